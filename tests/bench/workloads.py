"""Maps and streams of updates for the benchmarks of edits."""

import functools

import numba
import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import minimum_spanning_tree

from cotree_core import Batch, Op, Surface
from cotree_core._mesh.decomposition import optimal_roles
from cotree_core.model.kernels.walking import face_walks
from tests.bench.report import median_seconds
from tests.surfaces import grid_surface


@functools.cache
def torus(edge_count):
    side = round((edge_count / 3) ** 0.5)
    return grid_surface(side, side)


def own_recompute_seconds(surface):
    """The core's T and C from scratch. Like scipy, it is given the graph and its dual ready."""
    optimal_roles(surface)  # Loading the kernel is off the clock.
    return median_seconds(lambda: optimal_roles(surface), 5)


def scipy_recompute_seconds(surface):
    """scipy's T and C: two spanning trees, on matrices that are made beforehand."""

    def matrix(ends, weights, size):
        return csr_matrix((weights, (ends[:, 0], ends[:, 1])), shape=(size, size))

    primal = matrix(surface.ends, 1 + surface.weights, len(surface.vertex_ids))
    dual = matrix(surface.sides, 3 - surface.weights, len(surface.face_ids))
    return median_seconds(lambda: (minimum_spanning_tree(primal), minimum_spanning_tree(dual)), 5)


def wound_corners(surface):
    """A dart of each face, all wound alike."""
    darts, sizes = face_walks(surface)
    return darts[sizes.cumsum() - sizes].astype(np.int64)


def with_handles(surface, count, small=False):
    """Add edges between random faces or, if `small`, faces that lie close. Each adds 2 to |X|."""
    random, corners = np.random.default_rng(count), wound_corners(surface)
    if small:
        starts = 8 * random.permutation(len(corners) // 8)[:count]
        faces = np.stack([starts, starts + 5])
    else:
        faces = random.permutation(len(corners))[: 2 * count].reshape(2, count)
    p, q = corners[faces[0]], surface.se[corners[faces[1]]]
    new = len(surface.se) + 4 * np.arange(count)
    se = np.concatenate([surface.se, np.empty(4 * count, np.int32)])
    for offset, old in enumerate((p, surface.se[p], q, surface.se[q])):
        se[new + offset], se[old] = old, new + offset
    return Surface.from_gem(se, np.concatenate([surface.weights, random.random(count)]))


def with_twists(surface, count):
    """Give random edges a half twist. Nearly each merges two faces, and adds 1 to |X|."""
    edges = np.random.default_rng(count).permutation(len(surface.weights))[:count]
    renamed = np.arange(len(surface.se))
    renamed[4 * edges + 2], renamed[4 * edges + 3] = 4 * edges + 3, 4 * edges + 2
    return Surface.from_gem(renamed[surface.se[renamed]], surface.weights)


def batches(rows, weights, size=1000):
    """Split rows of (op, first, second) into batches."""
    made = []
    for start in range(0, len(rows), size):
        part = rows[start : start + size]
        ops = part[:, 0]
        has_two = (ops == Op.INSERT) | (ops == Op.EXPAND)
        ids = part[:, 1:][np.stack([np.ones_like(has_two), has_two], axis=1)]
        values = weights[start : start + size][has_two | (ops == Op.SET_WEIGHT)]
        made.append(Batch.from_columns(ops, ids, values))
    return made


def reweights(surface, count):
    random, rows = np.random.default_rng(1), np.zeros((count, 3), np.int64)
    rows[:, 0], rows[:, 1] = Op.SET_WEIGHT, random.integers(len(surface.weights), size=count)
    return rows, random.random(count)


def mix(surface, count):
    """A fifth of each operation, on random edges and corners, leaving the genus as it is.

    Once in a thousand, an edge between any two corners comes and goes.
    """
    se = np.concatenate([surface.se, np.zeros(4 * count, np.int32)]).astype(np.int64)
    return _mix(se, len(surface.weights), count), np.random.default_rng(2).random(count)


def added_and_removed(p, q, first_edge, op=Op.INSERT):
    """Make an edge between each two corners, and undo it."""
    rows = np.zeros((len(p), 2, 3), np.int64)
    rows[:, 0, 0], rows[:, 0, 1], rows[:, 0, 2] = op, p, q
    rows[:, 1, 0], rows[:, 1, 1] = op + 1, first_edge + np.arange(len(p))
    return rows.reshape(-1, 3), np.random.default_rng(3).random(2 * len(p))


@numba.njit(cache=True)
def _tie(se, flag, other):
    se[flag], se[other] = other, flag


@numba.njit(cache=True)
def _mix(se, edge_count, count):
    np.random.seed(4)
    live, size = np.arange(edge_count + count), edge_count
    rows, done, exits = np.zeros((count + 1, 3), np.int64), 0, np.empty(len(se), np.int64)
    while done < count:
        op, place = np.random.randint(1, 6), np.random.randint(size)
        edge, turn = live[place], 1 if op < 4 else 2
        p, corners, met_twice = 4 * edge + np.random.randint(4), 0, False
        flag = p
        while corners == 0 or flag != p:
            met_twice |= corners > 0 and flag >> 2 == edge
            exits[corners] = flag ^ (3 - turn)
            flag, corners = se[exits[corners]], corners + 1
        if done % 1000 == 998:
            rows[done] = 2, p, 4 * live[np.random.randint(size)]
            done += 1
            rows[done] = 3, edge_count, 0
            edge_count += 1
        elif op == 1:
            rows[done] = op, edge, 0
        elif op % 2 == 0:
            q = exits[np.random.randint(max(corners - 1, 1))]
            rows[done] = op, p, q
            for corner, new in ((p, 4 * edge_count), (q, 4 * edge_count + 3 - turn)):
                _tie(se, se[corner], new + turn)
                _tie(se, corner, new)
            live[size], size, edge_count = edge_count, size + 1, edge_count + 1
        elif met_twice:
            continue
        else:
            rows[done] = op, edge, 0
            for own in (4 * edge + 3 - turn, 4 * edge):
                _tie(se, se[own], se[own + turn])
            live[place], size = live[size - 1], size - 1
        done += 1
    return rows[:count]
