"""Choosing between a match by position and one by index."""

from typing import NamedTuple

import numpy as np

from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.polygons import Polygons
from cotree_core.sync.faces import match_faces
from cotree_core.sync.ledger import NO_ID, Ledger, Target
from cotree_core.sync.pairing import NO_MATCH, common_start
from cotree_core.sync.vertices import Side, match_by_position


class Match(NamedTuple):
    #: For each of the caller's vertices, and of its faces, the place in the ledger or NO_MATCH.
    vertices: Indices
    faces: Ids
    #: The caller's indices of the matched vertices that need a move.
    moved: Ids
    #: The number of corners at each of the caller's vertices.
    degrees: Ids

    @property
    def cost(self) -> int:
        """A face that does not match means one to add, and about one to remove."""
        return len(self.moved) + 2 * int(np.count_nonzero(self.faces == NO_MATCH))


def best_match(ledger: Ledger, target: Target) -> Match:
    """Match by index if the faces are as they were, or if that leaves less to do."""
    given, held = target.polygons, ledger.polygons
    degrees = np.bincount(given.corners, minlength=target.vertex_count)
    is_used, is_held = degrees > 0, ledger.vertex_ids != NO_ID

    def completed(vertices: Indices, is_moved: Mask) -> Match:
        renamed = given._replace(corners=vertices.take(given.corners))
        faces = match_faces(renamed, held, ledger.unwound)
        if len(ledger.stale):
            is_moved = is_moved | np.isin(vertices, ledger.stale)
        return Match(vertices, faces, np.flatnonzero(is_moved), degrees)

    shared = slice(min(len(is_used), len(is_held)))
    keeps_index, moves_at_index = np.zeros((2, len(is_used)), np.bool_)
    keeps_index[shared] = is_used[shared] & is_held[shared]

    def by_index() -> Match:
        indices = np.arange(len(is_used), dtype=np.int32)
        return completed(np.where(keeps_index, indices, NO_MATCH), moves_at_index)

    if target.points is None or ledger.points is None or not is_held.any():
        return by_index()
    moves_at_index[shared] = _differ(target.points[shared], ledger.points[shared])
    moves_at_index &= keeps_index
    if _are_equal(given, held):
        return by_index()

    sides = Side(target.points, given, is_used), Side(ledger.points, held, is_held)
    vertices, unsure = match_by_position(*sides)
    is_moved = np.zeros_like(is_used)
    is_moved[unsure] = _differ(target.points[unsure], ledger.points.take(vertices[unsure], axis=0))
    by_position = completed(vertices, is_moved & (vertices != NO_MATCH))
    if np.count_nonzero(moves_at_index) >= by_position.cost:
        return by_position
    return min(by_position, by_index(), key=lambda match: match.cost)


def _differ(points: Floats, others: Floats) -> Mask:
    x, y, z = (points != others).T
    differs: Mask = x | y | z
    return differs


def _are_equal(first: Polygons, second: Polygons) -> bool:
    return all(
        len(own) == len(other) == common_start(own, other)
        for own, other in ((first.corners, second.corners), (first.offsets, second.offsets))
    )
