"""From rotation systems to surfaces."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cotree_core._mesh.polygons import edge_lengths
from cotree_core.model.arrays import Ids, Mask, integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.kernels.gem import checked_weights, label_cycles
from cotree_core.model.polygons import checked_points, flat_lists, next_corners, offsets_of
from cotree_core.model.surface import Surface
from cotree_core.model.surface_arrays import MAX_EDGES, check_edge_count, check_finite


def surface_from_rotation_system(
    rotations: ArrayLike | Sequence[Sequence[int]],
    signs: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    *,
    degrees: ArrayLike | None = None,
    positions: ArrayLike | None = None,
    max_edges: int = MAX_EDGES,
) -> Surface:
    """Build from the edges round each vertex, in cyclic order.

    `rotations` is a list of lists, a (V, d) array, or a flat array that `degrees` divides. It names
    each of the edges 0 to E - 1 twice: a loop twice at one vertex. An empty list is an isolated
    vertex. `signs[e]` is 1, or -1 for an edge with a half twist. Weights default to the lengths,
    or to 1 without positions.

    The first mention of edge `e` has the flags `4e` and `4e + 1`, of which `4e + 1` faces the next
    edge round the vertex. Faces are numbered by their lowest flags, those with no edge last.
    """
    edges, counts = flat_lists(rotations, degrees, "rotations", "degrees")
    edge_count = (len(edges) + 1) // 2
    check_edge_count(edge_count, max_edges)
    first, second = _mentions(edges, edge_count)
    # The flag of each mention that faces the previous edge round its vertex.
    backward = np.empty(len(edges), np.int32)
    backward[first] = 4 * np.arange(edge_count)
    backward[second] = backward[first] + 3 - _twists(signs, edge_count)
    ahead = backward[next_corners(offsets_of(counts))]
    se = np.empty(4 * edge_count, np.int32)
    se[backward ^ 1], se[ahead] = ahead, backward ^ 1

    vertex_ids = np.arange(len(counts))
    owners = np.repeat(vertex_ids.astype(np.int32), counts)
    ends = np.stack([owners[first], owners[second]], axis=1)
    sides, bounded_faces = label_cycles(se, 2)
    alone = np.flatnonzero(counts == 0)
    face_count = bounded_faces + len(alone)
    points = None if positions is None else checked_points(positions)
    if points is not None:
        if len(points) != len(counts):
            raise InvalidInputError(
                f"{len(counts)} vertices need as many positions, not {len(points)}"
            )
        check_finite(points, vertex_ids)
    return Surface(
        se=se,
        weights=edge_lengths(ends, points, vertex_ids)
        if weights is None and points is not None
        else checked_weights(weights, edge_count),
        ends=ends,
        sides=sides,
        isolated=np.stack([alone, np.arange(bounded_faces, face_count)], axis=1).astype(np.int32),
        edge_ids=np.arange(edge_count),
        vertex_ids=vertex_ids,
        face_ids=np.arange(face_count),
        is_hole=np.zeros(face_count, np.bool_),
        next_ids=(edge_count, len(counts), face_count),
        positions=points,
        weights_are_lengths=weights is None and points is not None,
    )


def _mentions(edges: Ids, edge_count: int) -> tuple[Ids, Ids]:
    """Return where each edge is named first, and where second."""
    rule = f"rotations must name each edge from 0 to {edge_count - 1} twice"
    unknown = (edges < 0) | (edges >= edge_count)
    if unknown.any():
        raise InvalidInputError(f"{rule}, but they name edge {edges[unknown.argmax()]}")
    times = np.bincount(edges, minlength=edge_count)
    if (times != 2).any():
        edge = (times != 2).argmax()
        raise InvalidInputError(f"{rule}, but the count for edge {edge} is {times[edge]}")
    first, second = np.full(edge_count, len(edges)), np.full(edge_count, 0)
    places = np.arange(len(edges))
    np.minimum.at(first, edges, places)
    np.maximum.at(second, edges, places)
    return first, second


def _twists(signs: ArrayLike | None, edge_count: int) -> Mask:
    if signs is None:
        return np.zeros(edge_count, np.bool_)
    array = integer_array(signs, "signs")
    if array.shape != (edge_count,):
        raise InvalidInputError(f"{edge_count} edges need as many signs, not {array.shape}")
    wrong = np.abs(array) != 1
    if wrong.any():
        edge = wrong.argmax()
        raise InvalidInputError(f"the sign of edge {edge} is {array[edge]}, not 1 or -1")
    return array < 0
