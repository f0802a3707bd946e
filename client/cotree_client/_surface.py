"""A `Surface` from its message, and the cycles of its vertices and faces."""

import numpy as np

from cotree.v1 import types_pb2 as pb
from cotree_client._arrays import ids_of
from cotree_client._values import next_ids_of
from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.surface import Surface


def label_cycles(se: Indices, turn: int, one_flag_each: Ids) -> Indices:
    """Give `ends` (`turn` 1) or `sides` (`turn` 2). A negative flag belongs to no cycle."""
    from cotree_core.model.kernels import gem

    cycles, count = gem.label_cycles(se, turn)
    cells = np.flatnonzero(one_flag_each >= 0)
    flags, labels = one_flag_each[cells], np.full(count, -1, np.int32)
    labels[cycles[flags >> 2, flags >> (2 - turn) & 1]] = cells
    return labels[cycles]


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
        originals=ids_of(surface.originals) if surface.originals else None,
        first_flags=np.array(surface.first_flags, np.int32) if surface.first_flags else None,
    )
