"""What the cotree holds: the dual generators, their cocycles, and the intersection form."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from cotree_core._mesh.decomposition import checked_roles, optimal_roles
from cotree_core._static import generators
from cotree_core._static.duality import dual_surface
from cotree_core._static.reader import SurfaceReader
from cotree_core.loops.presentation import leftover_round
from cotree_core.loops.traversal import (
    FACES,
    NO_INDICES,
    VERTICES,
    breadth_first,
    face_flags,
)
from cotree_core.model.arrays import Bytes, Floats
from cotree_core.model.errors import LimitError
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.kernels.walking import face_walks
from cotree_core.model.loops import Cocycle
from cotree_core.model.surface import Surface, SurfaceLike, as_surface
from cotree_core.model.values import DualLoop, Role

#: The form takes a byte for each pair of generators: 256 MiB for this many.
MAX_FORM_SIZE = 16_384


def _decomposed(source: SurfaceLike) -> tuple[Surface, Bytes, SurfaceReader]:
    surface = as_surface(source)
    validate_surface(surface)
    roles = optimal_roles(surface) if surface.roles is None else checked_roles(surface)
    return surface, roles, SurfaceReader(dataclasses.replace(surface, roles=roles), weighted=False)


def _face_centers(surface: Surface, positions: Floats) -> Floats:
    # Each corner is at the ends of two sides of edges, so the mean of their middles is the same.
    faces = np.append(surface.sides, surface.isolated[:, 1])
    middles = (positions[surface.ends] / 2).sum(axis=1).repeat(2, axis=0)
    shares = np.concatenate([middles, positions[surface.isolated[:, 0]]])
    shares /= np.bincount(faces)[faces, None]
    return np.column_stack([np.bincount(faces, axis) for axis in shares.T]).astype(np.float64)


def dual(surface: SurfaceLike) -> Surface:
    """Exchange the vertices and the faces. Each keeps its id, and each edge its id and weight.

    A hole becomes a vertex like any other, so the dual has no holes. A new vertex lies at the mean
    of its face's corners. If the surface has roles, T and C change places.

    Cost: linear.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.

    Examples:
        >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
        >>> cotree.loops.dual(square)
        <Surface: vertices=3 edges=5 faces=4 boundaries=0>
    """
    surface = as_surface(surface)
    validate_surface(surface)
    if surface.positions is None:
        return dual_surface(surface)
    centers = _face_centers(surface, surface.positions)
    return dataclasses.replace(dual_surface(surface), positions=centers)


def dual_generators(surface: SurfaceLike) -> list[DualLoop]:
    """Give, for each generator, the walk through the cotree that crosses it and no other.

    That of an edge of X is a simple cycle of faces. That of a hole is a path to it from its
    component's first hole. T, C and X are as in `presentations`.

    Cost: O(n log n) for n edges, plus the walks' edges. `Map.dual_generators` pays only for those.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.

    Returns:
        The walks, in the order of `Map.generators`.

    Examples:
        >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
        >>> cotree.loops.dual_generators(torus)[0]
        DualLoop(faces=[0, 0], edges=[0], one_sided=False, edge=0)
    """
    return generators.dual_generators(_decomposed(surface)[2], None)


def cocycles(surface: SurfaceLike) -> list[Cocycle]:
    """Give, for each generator, a cocycle that sums to 1 along it and to 0 along the others.

    It is 1 or -1 on the edges that the dual generator crosses, and it sums to 0 round each face
    that is not a hole. Where the dual generator is one-sided, all this holds modulo 2.

    To make a sparse matrix of them in scipy, take each cocycle's `values` as a row, in the columns
    `surface.edge_ids.searchsorted(cocycle.edges)`.

    Cost: O(n log n) for n edges, and O(log n) for each edge of the cocycles.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.

    Returns:
        The cocycles, in the order of `Map.generators`.

    Examples:
        >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
        >>> cotree.loops.cocycles(torus)[0]
        Cocycle(edges=[0], values=[1], modulo_2=False, edge=0)
    """
    surface, roles, reader = _decomposed(surface)
    passable = np.repeat(roles == Role.COTREE, 4)
    _, forward = breadth_first(surface.se, FACES, passable, NO_INDICES, False)
    rim_flags, found = face_flags(surface), []
    for loop in generators.dual_generators(reader, None):
        edges = surface.edge_ids.searchsorted(loop.edges)
        side_left = surface.face_ids[surface.sides[edges, 0]] != loop.faces[:-1]
        # The faces turn alike along C. Round each, the way out counts 1 and the way in -1.
        is_positive = forward[4 * edges + side_left]
        if loop.hole is None:
            is_positive = is_positive == is_positive[0]
        else:
            is_positive ^= forward[rim_flags[surface.face_ids.searchsorted(loop.hole)]]
        found.append(
            Cocycle(
                edges=loop.edges,
                values=np.where(is_positive | loop.one_sided, 1, -1),
                modulo_2=loop.one_sided,
                edge=loop.edge,
                hole=loop.hole,
            )
        )
    return found


def intersection_form(surface: SurfaceLike) -> NDArray[np.int8]:
    """Count how the generators cross one another, with signs.

    Entry (i, j) is 1 if generator j crosses generator i from its right to its left, seen from the
    side where `Surface.to_mesh` winds the faces anticlockwise; -1 if the other way; else 0. In a
    non-orientable component the count is modulo 2, and a one-sided loop crosses itself. A loop
    round a hole crosses nothing.

    Cost: O(n log n + k**2) for n edges and k generators.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.

    Returns:
        A square array of 8-bit integers, in the order of `Map.generators`.

    Raises:
        LimitError: There are more than 16,384 generators.

    Examples:
        >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
        >>> abs(cotree.loops.intersection_form(torus)).tolist()
        [[0, 1], [1, 0]]
    """
    surface, roles, reader = _decomposed(surface)
    leftovers = np.flatnonzero(roles == Role.LEFTOVER)
    size = len(leftovers) + len(generators.later_holes(reader)[1])
    if size > MAX_FORM_SIZE:
        raise LimitError(f"there are {size} generators, more than the limit of {MAX_FORM_SIZE}")
    form = np.zeros((size, size), np.int8)
    has_face_on_left = np.zeros(len(surface.se), np.bool_)
    has_face_on_left[face_walks(surface)[0]] = True
    by_component: dict[int, list[int]] = {}
    for row, vertex in enumerate(surface.vertex_ids[surface.ends[leftovers, 0]].tolist()):
        by_component.setdefault(reader.component(vertex), []).append(row)
    for rows in map(np.array, by_component.values()):
        edges = leftovers[rows]
        one_sided = [reader.is_one_sided(edge) for edge in surface.edge_ids[edges].tolist()]
        # With T contracted the loops meet at one vertex, and two cross if their ends alternate.
        anticlockwise = int(4 * edges[0] + has_face_on_left[4 * edges[0]])
        darts = leftover_round(surface.se, roles, VERTICES, anticlockwise, 2 * len(edges))
        leaves, returns = np.argsort(darts).reshape(-1, 2).T
        is_orientable = not any(one_sided)
        for row, start, stop in zip(rows, leaves, returns, strict=True):
            leaves_on_left = (leaves > start).astype(np.int8) - (leaves > stop)
            signs = leaves_on_left - (returns > start) + (returns > stop)
            form[row, rows] = signs if is_orientable else abs(signs)
        form[rows, rows] = one_sided
    return form
