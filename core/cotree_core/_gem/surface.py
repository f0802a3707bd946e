"""`Surface`: a map at one moment, as plain arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cotree_core._arrays import Bytes, Floats, Ids, Indices, Mask
from cotree_core._errors import InvalidInputError, LimitError
from cotree_core._jit import entry, signed, unsigned

#: Six forest nodes an edge, with room to grow, must fit 32-bit indices.
MAX_EDGES = 200_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface:
    """A map at one moment. Treat the arrays as read-only.

    The arrays use dense *indices*; `edge_ids`, `vertex_ids` and `face_ids` ascend and turn an
    index into its public id. The edge of index `e` owns the flags `4e` to `4e + 3`.
    """

    #: S_E of each flag. S_C(f) is `f ^ 1` and S_V(f) is `f ^ 2`.
    se: Indices
    weights: Floats
    #: Shape (edges, 2): the vertex of flags 4e and 4e+1, then that of 4e+2 and 4e+3.
    ends: Indices
    #: Shape (edges, 2): the face of flags 4e and 4e+2, then that of 4e+1 and 4e+3.
    sides: Indices
    #: Shape (count, 2): the vertex and the face of each component that has no edge.
    isolated: Indices
    edge_ids: Ids
    vertex_ids: Ids
    #: Holes are faces too.
    face_ids: Ids
    is_hole: Mask
    #: The next unused edge, vertex and face id.
    next_ids: tuple[int, int, int]
    #: Shape (vertices, 3).
    positions: Floats | None = None
    #: Whether mesh edits set the weights of the edges that they make or move to their lengths.
    weights_are_lengths: bool = False
    #: The `Role` of each edge, in a snapshot of a `Map`.
    roles: Bytes | None = None

    @classmethod
    def from_gem(cls, se: ArrayLike, weights: ArrayLike | None = None) -> "Surface":
        """Build from S_E. Vertices and faces are numbered by their lowest flags."""
        ties = checked_ties(se)
        ends, vertex_count = label_cycles(ties, 1)
        sides, face_count = label_cycles(ties, 2)
        return cls(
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


def integer_array(values: ArrayLike, name: str) -> Ids:
    """Convert to 64-bit integers, refusing what a cast would change."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InvalidInputError(f"{name} must be a regular array of integers") from None
    kind = array.dtype.kind
    if kind != "i" and array.size and (kind != "u" or int(array.max()) >= 2**63):
        raise InvalidInputError(f"{name} must hold integers that fit 64 signed bits")
    return np.asarray(array, np.int64, order="C")


def float_array(values: ArrayLike, name: str) -> Floats:
    """Copy to doubles, refusing text."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "iufO":
            return np.array(array, np.float64, order="C")
    except (ValueError, TypeError, OverflowError):
        pass
    raise InvalidInputError(f"{name} must be a regular array of numbers")


def checked_ties(se: ArrayLike) -> Indices:
    """Return a copy of S_E, which must pair off all flags."""
    ties = integer_array(se, "se")
    if ties.ndim != 1 or len(ties) % 4:
        raise InvalidInputError(f"se must list four flags an edge, but its shape is {ties.shape}")
    if len(ties) > 4 * MAX_EDGES:
        raise LimitError(f"{len(ties) // 4} edges are more than the limit of {MAX_EDGES}")
    flag = _first_bad_tie(ties)
    if flag >= 0:
        raise InvalidInputError(
            f"se[{flag}] is {ties[flag]}, but se must tie each flag to another that is tied back"
        )
    return ties.astype(np.int32)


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
def _first_bad_tie(ties: Ids) -> int:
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
