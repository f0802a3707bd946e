"""Building a `Surface` from S_E, and the checks and walks that all builders share."""

import numpy as np
from numpy.typing import ArrayLike

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core.model.arrays import Floats, Ids, Indices, float_array, integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.surface_arrays import MAX_EDGES, SurfaceArrays, check_edge_count


def arrays_of_gem(se: ArrayLike, weights: ArrayLike | None = None) -> SurfaceArrays:
    """Build from S_E. Vertices and faces are numbered by their lowest flags."""
    given = integer_array(se, "se")
    if given.ndim != 1 or len(given) % 4:
        raise InvalidInputError(f"se must list four flags an edge, but its shape is {given.shape}")
    check_edge_count(len(given) // 4, MAX_EDGES)
    check_ties(given)
    ties = given.astype(np.int32)
    ends, vertex_count = label_cycles(ties, 1)
    sides, face_count = label_cycles(ties, 2)
    return SurfaceArrays(
        se=ties,
        weights=checked_weights(weights, len(ends)),
        ends=ends,
        sides=sides,
        isolated=np.empty((0, 2), np.int32),
        edge_ids=np.arange(len(ends)),
        vertex_ids=np.arange(vertex_count),
        face_ids=np.arange(face_count),
        is_hole=np.zeros(face_count, np.bool_),
        next_ids=(len(ends), vertex_count, face_count),
    )


def check_ties(se: Ids | Indices) -> None:
    """Refuse an S_E that does not pair off all flags."""
    if (flag := _first_bad_tie(se)) >= 0:
        raise InvalidInputError(
            f"se[{flag}] is {se[flag]}, but se must tie each flag to another that is tied back"
        )


def checked_weights(weights: ArrayLike | None, edge_count: int) -> Floats:
    """Return a copy of the weights, which must be finite; ones if there are none."""
    if weights is None:
        return np.ones(edge_count)
    array = float_array(weights, "weights")
    if array.shape != (edge_count,):
        raise InvalidInputError(f"{edge_count} edges need as many weights, not {array.shape}")
    if not np.isfinite(array).all():
        edge = int(np.argmin(np.isfinite(array)))
        raise InvalidInputError(f"the weight of edge {edge} is {array[edge]}, which is not finite")
    return array


@entry
def _first_bad_tie(ties: Ids | Indices) -> int:
    for flag in range(len(ties)):
        other = ties[flag]
        if other < 0 or other >= len(ties) or other == flag or ties[unsigned(other)] != flag:
            return flag
    return -1


@entry
def label_cycles(se: Indices, turn: int) -> tuple[Indices, int]:
    """Number the vertices (`turn` 1) or faces (`turn` 2) by their lowest flags.

    Return `Surface.ends` or `Surface.sides`, and the count.
    """
    labels = np.empty((len(se) // 4, 2), np.int32)
    labels[:] = -1
    shift = 2 - turn
    count = 0
    for start in range(len(se)):
        if labels[start >> 2, (start >> shift) & 1] >= 0:
            continue
        flag = start
        while labels[unsigned(flag >> 2), unsigned((flag >> shift) & 1)] < 0:
            labels[unsigned(flag >> 2), unsigned((flag >> shift) & 1)] = count
            flag = signed(se[unsigned(flag ^ turn)])
        count += 1
    return labels, count


@entry
def flags_round(se: Indices, start: int, turn: int) -> Ids:
    """All flags of a vertex (`turn` 1) or a face (`turn` 2), from `start` and `start ^ turn` on."""
    ends, flag = 1, signed(se[start ^ turn])
    while flag != start:
        ends, flag = ends + 1, signed(se[flag ^ turn])
    cycle = np.empty(2 * ends, np.int64)
    for end in range(ends):
        cycle[2 * end], cycle[2 * end + 1] = flag, flag ^ turn
        flag = signed(se[flag ^ turn])
    return cycle
