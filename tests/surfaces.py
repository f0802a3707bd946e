"""Surfaces that tests and benchmarks make for themselves."""

import numpy as np

from cotree_core import Surface
from cotree_core.model.kernels.walking import face_walks


def grid_triangles(rows, columns, klein=False):
    """The triangles of a torus, or of a Klein bottle, on rows * columns vertices."""
    row, column = np.divmod(np.arange(rows * columns), columns)

    def vertex(down, right):
        across = column + right
        if klein:
            across = np.where(row + down == rows, -across, across)
        return (row + down) % rows * columns + across % columns

    here, right, below, diagonal = vertex(0, 0), vertex(0, 1), vertex(1, 0), vertex(1, 1)
    return np.stack([here, right, diagonal, here, diagonal, below], axis=1).reshape(-1, 3)


def torus_positions(rows, columns):
    row, column = np.divmod(np.arange(rows * columns), columns)
    tube, ring = 2 * np.pi * row / rows, 2 * np.pi * column / columns
    radius = 2 + 0.8 * np.cos(tube)
    return np.stack([radius * np.cos(ring), radius * np.sin(ring), 0.8 * np.sin(tube)], axis=1)


def closed_triangles_gem(triangles):
    """S_E of a closed triangulation."""
    tails, heads = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    order = np.lexsort((np.maximum(tails, heads), np.minimum(tails, heads)))
    rank = np.argsort(order)
    tail_flags = (4 * (rank // 2) + rank % 2 + 2 * (tails > heads)).reshape(-1, 3)
    following = np.roll(tail_flags, -1, axis=1)
    se = np.empty(2 * len(tails), np.int32)
    se[tail_flags ^ 2] = following
    se[following] = tail_flags ^ 2
    return se


def grid_surface(rows, columns, klein=False, seed=0):
    """A triangulated torus or Klein bottle with random weights."""
    se = closed_triangles_gem(grid_triangles(rows, columns, klein))
    return Surface.from_gem(se, np.random.default_rng(seed).random(len(se) // 4))


def random_surface(edge_count, seed):
    """Any gem at all: loops, parallel edges, high genus, perhaps several components."""
    random = np.random.default_rng(seed)
    pairs = random.permutation(4 * edge_count).reshape(-1, 2)
    se = np.empty(4 * edge_count, np.int32)
    se[pairs] = pairs[:, ::-1]
    return Surface.from_gem(se, random.integers(-3, 8, edge_count))


def surface_polygons(surface):
    """Return the vertex indices of the faces that are not holes, flat, and the faces' sizes.

    Faces come in the order of `surface.face_ids[~surface.is_hole]`, as `face_walks` walks them.
    """
    flags, sizes = face_walks(surface)
    if surface.is_hole.any():
        flags, sizes = flags[np.repeat(~surface.is_hole, sizes)], sizes[~surface.is_hole]
    return surface.ends.ravel()[flags >> 1], sizes
