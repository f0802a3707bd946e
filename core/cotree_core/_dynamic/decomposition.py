"""The tree-cotree decomposition of a `Surface`, from scratch."""

import numpy as np

from cotree_core._arrays import Bytes, Floats, Ids
from cotree_core._errors import InvalidInputError
from cotree_core._gem.surface import Surface
from cotree_core._gem.values import Role
from cotree_core._structures.union_find import greedy_forest


def optimal_roles(surface: Surface) -> Bytes:
    """Return the `Role` of each edge: T is minimum and C maximum by (weight, id)."""
    return _greedy_roles(surface, _ascending(surface.weights))


def checked_roles(surface: Surface) -> Bytes:
    """Return a copy of the surface's own roles, which must be a tree-cotree decomposition."""
    roles = np.asarray(surface.roles)
    if roles.shape == surface.weights.shape:
        preferred = [Role.TREE, Role.LEFTOVER, Role.COTREE]
        order = np.concatenate([np.flatnonzero(roles == role) for role in preferred])
        rebuilt = _greedy_roles(surface, order)
        if len(order) == len(roles) and np.array_equal(rebuilt, roles):
            return rebuilt
    raise InvalidInputError("the roles are not a tree-cotree decomposition of the surface")


def _greedy_roles(surface: Surface, order: Ids) -> Bytes:
    in_tree = greedy_forest(len(surface.vertex_ids), surface.ends, order)
    descending = order[::-1]
    in_cotree = greedy_forest(
        len(surface.face_ids), surface.sides, descending[~in_tree[descending]]
    )
    roles = np.full(len(in_tree), Role.LEFTOVER, np.uint8)
    roles -= in_tree * np.uint8(Role.LEFTOVER - Role.TREE)
    roles -= in_cotree * np.uint8(Role.LEFTOVER - Role.COTREE)
    return roles


def _ascending(weights: Floats) -> Ids:
    """A stable argsort, by numpy's unstable sorts, which are several times faster."""
    order = np.argsort(weights)
    in_order = weights[order]
    rises = in_order[1:] != in_order[:-1]
    if not rises.all():
        order[1:] |= rises.cumsum() << 32
        order.sort()
        order &= 2**32 - 1
    return order
