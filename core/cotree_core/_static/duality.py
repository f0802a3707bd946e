"""The dual of a surface: the same gem, with S_V and S_C exchanged."""

import numpy as np

from cotree_core.model.surface import Surface
from cotree_core.model.values import Role

#: Where each of an edge's flags goes.
_EXCHANGED = np.array([0, 2, 1, 3], np.int32)


def dual_surface(surface: Surface) -> Surface:
    """It has no holes and no positions. T and C, if it has them, change places."""
    ties = surface.se.reshape(-1, 4).take(_EXCHANGED, axis=1).ravel()
    roles = surface.roles
    if roles is not None:
        roles = roles.copy()
        roles[surface.roles == Role.TREE] = Role.COTREE
        roles[surface.roles == Role.COTREE] = Role.TREE
    next_edge, next_vertex, next_face = surface.next_ids
    return Surface(
        se=ties & ~3 | _EXCHANGED[ties & 3],
        weights=surface.weights,
        ends=surface.sides,
        sides=surface.ends,
        isolated=surface.isolated[:, ::-1].copy(),
        edge_ids=surface.edge_ids,
        vertex_ids=surface.face_ids,
        face_ids=surface.vertex_ids,
        is_hole=np.zeros(len(surface.vertex_ids), np.bool_),
        next_ids=(next_edge, next_face, next_vertex),
        roles=roles,
    )
