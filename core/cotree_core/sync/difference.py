"""The moves and the patch that lead from a ledger to the caller's mesh."""

import numpy as np

from cotree_core._jit.jit import entry, unsigned
from cotree_core._mesh.polygons import edge_lengths
from cotree_core._static.editing import are_safe
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.batch import Batch, unchecked
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.polygons import Polygons
from cotree_core.model.updates import Op
from cotree_core.model.values import Summary
from cotree_core.sync.ledger import NO_ID, Ledger
from cotree_core.sync.matching import Match, best_match
from cotree_core.sync.pairing import NO_MATCH
from cotree_core.sync.synced import Synced
from cotree_core.sync.target import Target, cleaned, degrees_of, some_faces


class Difference:
    """The `batch` that brings the map of a ledger to a target. Making it refuses a bad target."""

    def __init__(self, ledger: Ledger, target: Target, next_vertex: int, next_face: int) -> None:
        if ledger.points is not None and target.points is None:
            raise InvalidInputError("this map has positions, so the mesh needs them too")
        # An empty map can gain them.
        if ledger.points is None and target.points is not None and (ledger.vertex_ids >= 0).any():
            raise InvalidInputError("this map has no positions, so the mesh's must be None")
        match, given = best_match(ledger, target), target.polygons
        added = _unmatched(given, match.faces)
        if len(added.face_ids) and (target := cleaned(target, added)).polygons is not given:
            match = best_match(ledger, target)
            added = _unmatched(target.polygons, match.faces)

        moved, new = _moved_and_new(match, target.degrees, added)
        self._vertex_ids, _ = _inherit(match.vertices, ledger.vertex_ids, NO_ID, 0)
        self._vertex_ids[new] = np.arange(next_vertex, next_vertex + len(new))
        self._face_ids, is_removed = _inherit(match.faces, ledger.polygons.face_ids, next_face, 1)
        removed = np.append(ledger.polygons.face_ids[is_removed], ledger.faces_to_rebuild)
        points = np.empty(0)
        if target.points is not None:
            points = target.points.take(np.append(moved, new), axis=0).ravel()
            if not are_safe(points):
                _check_lengths(target.points, target.polygons)
        holes, self._target = ledger.holes_to_fill, target
        self._counts = len(moved), len(removed) - len(holes), len(added.face_ids)
        self.has_patch = bool(len(removed) or len(added.face_ids))
        self.batch = self._batch(holes, moved, removed, added, points)

    def _batch(
        self, holes: Ids, moved: Ids, removed: Ids, added: Polygons, points: Floats
    ) -> Batch:
        parts = [holes, self._vertex_ids.take(moved)]
        if self.has_patch:
            counts = np.array([len(removed), len(added.face_ids)])
            parts += [counts, removed, added.sizes, added.corners]
        ids = np.concatenate(parts)
        _to_ids(ids[len(ids) - len(added.corners) :], self._vertex_ids)
        ops = np.full(len(holes) + len(moved) + self.has_patch, int(Op.MOVE_VERTEX))
        ops[: len(holes)], ops[len(holes) + len(moved) :] = Op.FILL_HOLE, Op.REPLACE_FACES
        id_offsets = np.arange(len(ops) + 1)
        value_offsets = 3 * np.maximum(id_offsets - len(holes), 0)
        id_offsets[-1], value_offsets[-1] = len(ids), len(points)
        return unchecked(Batch, ops, ids, points, id_offsets, value_offsets)

    def ledger_after(self, copies: Ids) -> Ledger:
        """Describe the map once the batch is applied."""
        return Ledger(
            points=self._target.points,
            vertex_ids=self._vertex_ids,
            polygons=self._target.polygons._replace(face_ids=self._face_ids),
            degrees=self._target.degrees,
            copies=copies,
        )

    def report(self, copies: Ids, summary: Summary, revision: int) -> Synced:
        target, ids, face_ids = self._target, self._vertex_ids, self._face_ids.copy()
        if len(face_ids) != target.face_count:
            face_ids = np.full(target.face_count, NO_ID)
            face_ids[target.polygons.face_ids] = self._face_ids
        if target.sources is not None:
            mended = np.column_stack([ids[target.vertex_count :], ids[target.sources]])
            copies = np.concatenate([copies, mended])
        own, (moved, removed, added) = ids[: target.vertex_count], self._counts
        return Synced(
            vertex_ids=own.copy() if target.welded is None else own.take(target.welded),
            face_ids=face_ids,
            summary=summary,
            revision=revision,
            moved=moved,
            removed=removed,
            added=added,
            notes=list(target.notes),
            _copies=copies,
        )


def _unmatched(polygons: Polygons, match: Indices) -> Polygons:
    places = np.flatnonzero(match == NO_MATCH)
    return polygons if len(places) == len(match) else some_faces(polygons, places)


def _moved_and_new(match: Match, degrees: Indices, added: Polygons) -> tuple[Ids, Ids]:
    """A vertex that moved and keeps no face may have been matched by mistake, so it is new."""
    moved = match.moved
    if not len(added.face_ids):
        return moved, moved[:0]
    if len(moved):
        keeps_face = (degrees > degrees_of(added.corners, len(degrees))).take(moved)
        moved, match.vertices[match.moved[~keeps_face]] = moved[keeps_face], NO_MATCH
    return moved, np.flatnonzero((degrees > 0) & (match.vertices == NO_MATCH))


@entry
def _inherit(match: Indices, held_ids: Ids, next_id: int, step: int) -> tuple[Ids, Mask]:
    """Give each item its match's id, or else the next. Also mark the held items with no match."""
    ids, is_unmatched = np.empty(len(match), np.int64), np.ones(len(held_ids), np.bool_)
    for item in range(len(match)):
        if match[item] == NO_MATCH:
            ids[item], next_id = next_id, next_id + step
        else:
            ids[item], is_unmatched[unsigned(match[item])] = held_ids[unsigned(match[item])], False
    return ids, is_unmatched


@entry
def _to_ids(corners: Ids, vertex_ids: Ids) -> None:
    for corner in range(len(corners)):
        corners[corner] = vertex_ids[unsigned(corners[corner])]


def _check_lengths(points: Floats, polygons: Polygons) -> None:
    """Refuse a position that is in use, or a length, that is not finite."""
    used, corners = np.unique(polygons.corners, return_inverse=True)
    sides = polygons._replace(corners=corners.astype(np.int32))
    ends = np.column_stack([sides.corners, sides.heads()])
    edge_lengths(ends, points[used], used.astype(np.int64))
