"""The moves and the patch that lead from a ledger to the caller's mesh."""

import numpy as np

from cotree_core._jit.jit import entry, unsigned
from cotree_core._mesh.polygons import edge_lengths
from cotree_core._static.editing import SAFE_COORDINATE
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.batch import Batch, unchecked
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.polygons import Polygons
from cotree_core.model.updates import Op
from cotree_core.model.values import Summary
from cotree_core.sync.ledger import NO_ID, Ledger
from cotree_core.sync.matching import best_match
from cotree_core.sync.pairing import NO_MATCH
from cotree_core.sync.synced import Synced
from cotree_core.sync.target import Target, cleaned, degrees_of, some_faces


class Difference:
    """What it takes to bring the map of a ledger to a target. Making it refuses a bad target."""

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
        self._before, self._target, self._added = ledger, target, added

        self._moved, new = match.moved, match.moved[:0]
        if len(added.face_ids) and len(match.moved):
            # A vertex that moved and keeps no face may have been matched by mistake, so it is new.
            keeps_face = target.degrees > degrees_of(added.corners, len(target.degrees))
            is_kept = keeps_face.take(match.moved)
            self._moved, match.vertices[match.moved[~is_kept]] = match.moved[is_kept], NO_MATCH
        if len(added.face_ids):
            new = np.flatnonzero((target.degrees > 0) & (match.vertices == NO_MATCH))
        self._vertex_ids, _ = _inherit(match.vertices, ledger.vertex_ids, NO_ID, 0)
        self._vertex_ids[new] = next_vertex + np.arange(len(new))
        held_ids = ledger.polygons.face_ids
        self._face_ids, is_removed = _inherit(match.faces, held_ids, next_face, 1)
        self._removed = np.append(held_ids.compress(is_removed), ledger.faces_to_rebuild)
        self._coordinates = np.empty(0)
        if target.points is not None:
            placed = target.points.take(np.append(self._moved, new), axis=0).ravel()
            if not np.abs(placed).max(initial=0) < SAFE_COORDINATE:
                _check_lengths(target.points, target.polygons)
            self._coordinates = placed

    @property
    def is_empty(self) -> bool:
        return not (len(self._moved) or self.has_patch)

    @property
    def has_patch(self) -> bool:
        return bool(len(self._removed) or len(self._added.face_ids))

    def batch(self) -> Batch:
        holes, moved, added = self._before.holes_to_fill, self._moved, self._added
        patch: list[Ids] = []
        if self.has_patch:
            counts = np.array([len(self._removed), len(added.face_ids)])
            patch = [counts, self._removed, added.sizes, self._vertex_ids.take(added.corners)]
        ids = np.concatenate([holes, self._vertex_ids.take(moved), *patch])
        ops = np.full(len(holes) + len(moved) + self.has_patch, int(Op.MOVE_VERTEX))
        ops[: len(holes)], ops[len(holes) + len(moved) :] = Op.FILL_HOLE, Op.REPLACE_FACES
        id_offsets = np.arange(len(ops) + 1)
        value_offsets = 3 * np.maximum(id_offsets - len(holes), 0)
        id_offsets[-1], value_offsets[-1] = len(ids), len(self._coordinates)
        return unchecked(Batch, ops, ids, self._coordinates, id_offsets, value_offsets)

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
        if len(face_ids) != target.face_count or target.sources is not None:
            face_ids = np.full(target.face_count, NO_ID)
            face_ids[target.polygons.face_ids[::-1]] = self._face_ids[::-1]
        if target.sources is not None:
            added = np.column_stack([ids[target.vertex_count :], ids[target.sources]])
            copies = np.concatenate([copies, added])
        own = ids[: target.vertex_count]
        return Synced(
            vertex_ids=own.copy() if target.welded is None else own.take(target.welded),
            face_ids=face_ids,
            summary=summary,
            revision=revision,
            moved=len(self._moved),
            removed=len(self._removed) - len(self._before.holes_to_fill),
            added=len(self._added.face_ids),
            notes=list(target.notes),
            _copies=copies,
        )


def _unmatched(polygons: Polygons, match: Indices) -> Polygons:
    places = np.flatnonzero(match == NO_MATCH)
    return polygons if len(places) == len(match) else some_faces(polygons, places)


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


def _check_lengths(points: Floats, polygons: Polygons) -> None:
    """Refuse a position that is in use, or a length, that is not finite."""
    used, corners = np.unique(polygons.corners, return_inverse=True)
    sides = polygons._replace(corners=corners.astype(np.int32))
    edge_lengths(
        np.column_stack([sides.corners, sides.heads()]), points[used], used.astype(np.int64)
    )
