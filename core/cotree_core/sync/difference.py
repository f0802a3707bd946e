"""The moves and the patch that lead from a ledger to the caller's mesh."""

import numpy as np

from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note
from cotree_core.model.polygons import Polygons, offsets_of, spans
from cotree_core.model.updates import Op
from cotree_core.model.values import Summary
from cotree_core.sync.ledger import NO_ID, Ledger, Target
from cotree_core.sync.matching import best_match
from cotree_core.sync.pairing import NO_MATCH
from cotree_core.sync.synced import Synced

#: The ops, ids, values, id counts and value counts of a batch.
BatchColumns = tuple[Ids, Ids, Floats, Ids, Ids]
#: Nearer to the origin, no length overflows.
_SAFE_COORDINATE = 1e300


class Difference:
    """What it takes to bring the map of a ledger to a target. Making it refuses a bad target."""

    def __init__(self, ledger: Ledger, target: Target) -> None:
        _check_positions(ledger, target)
        self._notes: list[Note] = []
        match = best_match(ledger, target)
        cleaned = _cleaned(target, np.flatnonzero(match.faces == NO_MATCH), self._notes)
        if cleaned is not target.polygons:
            target = target._replace(polygons=cleaned)
            match = best_match(ledger, target)
        self._before, self._target = ledger, target

        added = np.flatnonzero(match.faces == NO_MATCH)
        self._added = _some_faces(target.polygons, added)
        # A vertex that moved and keeps no face may have been matched by mistake, so it is new.
        is_named = np.zeros(target.vertex_count, np.bool_)
        is_named[self._added.corners] = True
        np.subtract.at(match.degrees, self._added.corners, 1)
        keeps_face = match.degrees[match.moved] > 0
        self._moved = match.moved[keeps_face]
        match.vertices[match.moved[~keeps_face]] = NO_MATCH
        self._new = np.flatnonzero(is_named & (match.vertices == NO_MATCH))
        if target.points is not None:
            _check_points(target.points, target.polygons, np.append(self._moved, self._new))

        # NO_MATCH picks the last item.
        self._vertex_ids = np.append(ledger.vertex_ids, NO_ID).take(match.vertices)
        self._vertex_ids[self._new] = ledger.next_vertex + np.arange(len(self._new))
        self._face_ids = np.append(ledger.polygons.face_ids, NO_ID).take(match.faces)
        self._face_ids[added] = ledger.next_face + np.arange(len(added))
        is_removed = np.ones(len(ledger.polygons.face_ids) + 1, np.bool_)
        is_removed[match.faces] = False
        self._removed = np.append(ledger.polygons.face_ids[is_removed[:-1]], ledger.misfits)

    @property
    def is_empty(self) -> bool:
        return not (len(self._moved) or self._has_patch)

    @property
    def _has_patch(self) -> bool:
        return bool(len(self._removed) or len(self._added.face_ids))

    @property
    def new_vertex_count(self) -> int:
        """Any further vertex that the batch makes is a copy."""
        return len(self._new)

    def columns(self) -> BatchColumns:
        holes, moved, added = self._before.misfit_holes, self._moved, self._added
        points = self._target.points
        placed = np.append(moved, self._new)
        values = np.empty(0) if points is None else points.take(placed, axis=0).ravel()
        patch = np.concatenate(
            [
                [len(self._removed), len(added.face_ids)],
                self._removed,
                added.sizes,
                self._vertex_ids[added.corners],
            ]
        )
        repeats = [len(holes), len(moved), self._has_patch]
        return (
            np.repeat([Op.FILL_HOLE, Op.MOVE_VERTEX, Op.REPLACE_FACES], repeats),
            np.concatenate(
                [holes, self._vertex_ids[moved], patch if self._has_patch else patch[:0]]
            ),
            values,
            np.repeat([1, 1, len(patch)], repeats),
            np.repeat([0, 3, len(values) - 3 * len(moved)], repeats),
        )

    def ledger_after(self, next_vertex: int, next_face: int, copies: Ids) -> Ledger:
        """Describe the map once the batch is applied."""
        return Ledger(
            points=self._target.points,
            vertex_ids=self._vertex_ids,
            polygons=self._target.polygons._replace(face_ids=self._face_ids),
            next_vertex=next_vertex,
            next_face=next_face,
            copies=copies,
        )

    def report(self, copies: Ids, summary: Summary, revision: int | None) -> Synced:
        if len(self._face_ids) == self._target.face_count:
            face_ids = self._face_ids.copy()
        else:
            face_ids = np.full(self._target.face_count, NO_ID)
            face_ids[self._target.polygons.face_ids] = self._face_ids
        return Synced(
            vertex_ids=self._vertex_ids.copy(),
            face_ids=face_ids,
            summary=summary,
            revision=revision,
            moved=len(self._moved),
            removed=len(self._removed) - len(self._before.misfit_holes),
            added=len(self._added.face_ids),
            notes=self._notes,
            _copies=copies,
        )


def _check_positions(ledger: Ledger, target: Target) -> None:
    if ledger.can_take(target):
        return
    if ledger.points is None:
        raise InvalidInputError("this map has no positions, so the mesh's must be None")
    raise InvalidInputError("this map has positions, so the mesh needs them too")


def _check_points(points: Floats, polygons: Polygons, vertices: Ids) -> None:
    """Refuse a position of these vertices, or a length, that is not finite."""
    placed = points.take(vertices, axis=0)
    if np.abs(placed).max(initial=0) < _SAFE_COORDINATE:
        return
    is_finite = np.isfinite(placed).all(axis=1)
    if not is_finite.all():
        vertex = vertices[~is_finite].min()
        raise InvalidInputError(
            f"vertex {vertex} is at {points[vertex].tolist()}, which is not finite"
        )
    tails, heads = polygons.corners, polygons.heads()
    with np.errstate(over="ignore"):
        is_long = np.isinf(np.hypot.reduce(points[tails] - points[heads], axis=1))
    if is_long.any():
        tail, head = tails[is_long][0], heads[is_long][0]
        raise InvalidInputError(f"the edge from vertex {tail} to {head} is too long for a double")


def _some_faces(polygons: Polygons, places: Ids) -> Polygons:
    corners, offsets, face_ids = polygons
    sizes = offsets[places + 1] - offsets[places]
    return Polygons(corners[spans(offsets[places], sizes)], offsets_of(sizes), face_ids[places])


def _cleaned(target: Target, added: Ids, notes: list[Note]) -> Polygons:
    """Clean and refuse as `from_polygons` does. Return the same object if nothing is dropped.

    The faces that the ledger has are clean among themselves, so only those beside the `added`
    ones need a look.
    """
    polygons = target.polygons
    if not len(added):
        return polygons
    # Importing the client loads this module, and must not load numba.
    from cotree_core._mesh.cleaning import clean_polygons
    from cotree_core._mesh.non_manifold import NonManifoldEdges

    is_touched = np.zeros(target.vertex_count, np.bool_)
    is_touched[_some_faces(polygons, added).corners] = True
    is_near = np.zeros(len(polygons.face_ids), np.bool_)
    touching = np.flatnonzero(is_touched.take(polygons.corners))
    is_near[polygons.offsets.searchsorted(touching, side="right") - 1] = is_near[added] = True
    near = _some_faces(polygons, np.flatnonzero(is_near))
    clean = clean_polygons(near, notes)
    if (non_manifold := NonManifoldEdges.of(clean)).edge_count:
        raise InvalidInputError(non_manifold.refusal(clean))
    if len(clean.corners) == len(near.corners) and len(clean.face_ids) == len(near.face_ids):
        return polygons
    far = polygons.with_faces(~is_near)
    joined = Polygons(
        np.append(far.corners, clean.corners),
        np.append(far.offsets, len(far.corners) + clean.offsets[1:]),
        np.append(far.face_ids, clean.face_ids),
    )
    return _some_faces(joined, np.argsort(joined.face_ids, kind="stable"))
