"""Choosing between a match by position and one by index."""

from typing import NamedTuple

import numpy as np

from cotree_core.model.arrays import Ids, Indices
from cotree_core.sync.faces import match_faces
from cotree_core.sync.ledger import NO_ID, Ledger
from cotree_core.sync.pairing import NO_MATCH
from cotree_core.sync.target import Target
from cotree_core.sync.vertices import Side, match_by_position, moved_among


class Match(NamedTuple):
    #: For each of the caller's vertices, and of its faces, the place in the ledger or NO_MATCH.
    vertices: Indices
    faces: Indices
    #: The caller's indices of the matched vertices that need a move.
    moved: Ids

    @property
    def cost(self) -> int:
        """A face that does not match means one to add, and about one to remove."""
        return len(self.moved) + 2 * int(np.count_nonzero(self.faces == NO_MATCH))


def best_match(ledger: Ledger, target: Target) -> Match:
    """Match by index if the faces are as they were, or if that leaves less to do."""
    given, held = target.polygons, ledger.polygons
    is_used, is_held = target.degrees > 0, ledger.vertex_ids != NO_ID
    shared = slice(min(len(is_used), len(is_held)))
    regraded = np.count_nonzero(target.degrees[shared] != ledger.degrees[shared])
    has_same_faces = (
        regraded == 0
        and np.array_equal(given.corners, held.corners)
        and np.array_equal(given.offsets, held.offsets)
    )

    def completed(vertices: Indices, moved: Ids) -> Match:
        if len(ledger.stale):
            moved = np.union1d(moved, np.flatnonzero(np.isin(vertices, ledger.stale)))
        if has_same_faces:
            return Match(vertices, np.arange(len(given.face_ids), dtype=np.int32), moved)
        return Match(vertices, match_faces(given, vertices, ledger), moved)

    def by_index() -> Match:
        indices = np.arange(len(is_used))
        vertices = indices.astype(np.int32)
        vertices[shared][~(is_used[shared] & is_held[shared])] = vertices[shared.stop :] = NO_MATCH
        if target.points is None or ledger.points is None:
            return completed(vertices, indices[:0])
        return completed(vertices, moved_among(indices, target.points, ledger.points, vertices))

    if target.points is None or ledger.points is None or has_same_faces:
        return by_index()
    own = Side(target.points, given, target.degrees, is_used.copy())
    other = Side(ledger.points, held, ledger.degrees, is_held.copy())
    by_position = completed(*match_by_position(own, other))
    # By index, each change of degree means about one face that does not match.
    if 2 * regraded >= min(by_position.cost, shared.stop):
        return by_position
    return min(by_position, by_index(), key=lambda match: match.cost)
