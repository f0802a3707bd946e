"""The tree-cotree decomposition of a `Surface`, from scratch."""

import numpy as np

from cotree_core._structures.boruvka import minimum_forest
from cotree_core.model.arrays import Bytes, Floats
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.surface import Surface
from cotree_core.model.values import Role


def optimal_roles(surface: Surface) -> Bytes:
    """Return the `Role` of each edge: T is minimum and C maximum by (weight, id)."""
    return _roles_by(surface, surface.weights)


def nearest_roles(surface: Surface) -> Bytes:
    """Return a decomposition that keeps what it can of the surface's roles, which may be 0."""
    roles = np.asarray(surface.roles)
    return _roles_by(surface, 1.0 * (roles == Role.COTREE) - (roles == Role.TREE))


def checked_roles(surface: Surface) -> Bytes:
    """Return a copy of the surface's own roles, which must be a tree-cotree decomposition."""
    roles = np.asarray(surface.roles)
    if roles.shape == surface.weights.shape:
        rebuilt = nearest_roles(surface)
        if np.array_equal(rebuilt, roles):
            return rebuilt
    raise InvalidInputError("the roles are not a tree-cotree decomposition of the surface")


def _roles_by(surface: Surface, weights: Floats) -> Bytes:
    everything = np.arange(len(weights))
    in_tree = minimum_forest(len(surface.vertex_ids), surface.ends, weights, everything, 1)
    others = np.flatnonzero(~in_tree)[::-1].copy()
    in_cotree = minimum_forest(len(surface.face_ids), surface.sides, weights, others, -1)
    roles = np.full(len(in_tree), Role.LEFTOVER, np.uint8)
    roles -= in_tree * np.uint8(Role.LEFTOVER - Role.TREE)
    roles -= in_cotree * np.uint8(Role.LEFTOVER - Role.COTREE)
    return roles
