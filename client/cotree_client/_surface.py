"""A whole map as arrays, and the cycles of its vertices and faces."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cotree.v1 import types_pb2 as pb
from cotree_client._arrays import Floats, Ids, Indices, Mask, ids_of
from cotree_client._values import next_ids_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface:
    """A map at one revision, with the fields of `cotree_core.Surface`.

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
    #: The `Role` of each edge.
    roles: NDArray[np.uint8] | None = None

    def polygons(self) -> tuple[Ids, Ids]:
        """Give the vertex indices round all faces, holes included, and each face's count of them.

        A face starts at its lowest flag, so neighbours need not wind the same way.
        """
        flags = np.arange(len(self.se))
        lowest, steps = _lowest_ahead(self.se[flags ^ 2])
        # A face has one cycle of flags for each direction.
        chosen = np.flatnonzero(lowest < lowest[flags ^ 2])
        faces = self.sides[chosen >> 2, chosen & 1]
        sizes = np.bincount(faces, minlength=len(self.face_ids))
        places = (sizes.cumsum() - sizes)[faces] + -steps[chosen] % sizes[faces]
        corners = np.empty(len(chosen), np.int64)
        corners[places] = self.ends.reshape(-1)[chosen >> 1]
        return corners, sizes


def _lowest_ahead(successor: Indices) -> tuple[Indices, Indices]:
    """For a permutation, give the lowest member of each one's cycle, and the steps to it.

    Each round doubles the stretch looked at, so it takes O(n log(longest cycle)).
    """
    lowest = np.arange(len(successor), dtype=np.int32)
    steps = np.zeros_like(lowest)
    stretch = 1
    while (better := (ahead := lowest[successor]) < lowest).any():
        steps = np.where(better, steps[successor] + stretch, steps)
        lowest = np.minimum(lowest, ahead)
        successor, stretch = successor[successor], 2 * stretch
    return lowest, steps


def label_cycles(se: Indices, turn: int, one_flag_each: Ids) -> Indices:
    """Give `ends` (`turn` 1) or `sides` (`turn` 2). A negative flag belongs to no cycle."""
    turned = np.arange(len(se)) ^ turn
    lowest, _ = _lowest_ahead(se[turned])
    lowest = np.minimum(lowest, lowest[turned])
    cells = np.flatnonzero(one_flag_each >= 0)
    labels = np.full(len(se), -1, np.int32)
    labels[lowest[one_flag_each[cells]]] = cells
    return np.ascontiguousarray(labels[lowest].reshape(-1, 4)[:, [0, 3 - turn]])


def surface_of(surface: pb.Surface) -> Surface:
    has_roles = len(surface.roles) == len(surface.edge_ids)
    return Surface(
        se=np.array(surface.se, np.int32),
        weights=np.array(surface.weights, np.float64),
        ends=np.array(surface.ends, np.int32).reshape(-1, 2),
        sides=np.array(surface.sides, np.int32).reshape(-1, 2),
        isolated=np.array(surface.isolated, np.int32).reshape(-1, 2),
        edge_ids=ids_of(surface.edge_ids),
        vertex_ids=ids_of(surface.vertex_ids),
        face_ids=ids_of(surface.face_ids),
        is_hole=np.array(surface.is_hole, np.bool_),
        next_ids=next_ids_of(surface.next_ids),
        positions=np.array(surface.positions).reshape(-1, 3) if surface.positions else None,
        weights_are_lengths=surface.weights_are_lengths,
        roles=ids_of(surface.roles).astype(np.uint8) if has_roles else None,
    )
