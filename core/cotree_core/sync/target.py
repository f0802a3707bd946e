"""The caller's mesh: checked, cleaned, and if asked welded and mended."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cotree_core._jit.jit import entry, unsigned
from cotree_core._mesh.cleaning import clean_polygons, without_doubled_corners
from cotree_core._mesh.non_manifold import NonManifoldEdges, mates_of
from cotree_core._mesh.polygons import (
    are_sound,
    non_manifold_note,
    surface_from_polygons,
    weld_targets,
)
from cotree_core._mesh.stitching import NON_MANIFOLD
from cotree_core._resources.claims import claim
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.errors import InvalidInputError, LimitError
from cotree_core.model.kernels.exporting import original_ids, undivided_layout
from cotree_core.model.notes import Note, NoteKind
from cotree_core.model.polygons import Polygons, checked_points, flat_lists
from cotree_core.sync.synced import Faces

#: Without positions, nothing else bounds the arrays that have a row for each vertex index.
_MOST_SKIPPED_INDICES = 1 << 24
_MENDED_BYTES_AN_EDGE = 220


class Target(NamedTuple):
    """It shares no memory with the caller's arrays. Mending adds vertices after the caller's."""

    points: Floats | None
    #: Its `face_ids` are places in the caller's list, which cleaning and mending change.
    polygons: Polygons
    #: The number of corners at each vertex.
    degrees: Indices
    #: The caller's counts.
    vertex_count: int
    face_count: int
    notes: tuple[Note, ...] = ()
    #: With `weld`, the vertex that each became.
    welded: Indices | None = None
    #: After mending, the caller's vertex that each added one copies or lies beside.
    sources: Ids | None = None

    def with_polygons(self, polygons: Polygons, notes: list[Note]) -> "Target":
        degrees = degrees_of(polygons.corners, len(self.degrees))
        return self._replace(polygons=polygons, degrees=degrees, notes=(*self.notes, *notes))


def target_of(
    positions: ArrayLike | None,
    faces: Faces,
    face_sizes: ArrayLike | None,
    weld: float | None = None,
    mend: bool = False,
    cut_non_manifold: bool = False,
) -> Target:
    corners, sizes = flat_lists(faces, face_sizes, "faces", "face_sizes")
    points = None if positions is None else checked_points(positions)
    bound = len(corners) + _MOST_SKIPPED_INDICES if points is None else len(points)
    count = bound if points is not None else min(int(corners.max(initial=-1)) + 1, bound)
    indices, degrees = np.empty(len(corners), np.int32), np.zeros(count, np.int32)
    if (corner := _narrow(corners, indices, degrees)) < len(corners):
        face = np.searchsorted(sizes.cumsum(), corner, side="right")
        cause = f"face {face} names vertex {corners[corner]}, but"
        if points is not None:
            raise InvalidInputError(f"{cause} there are {bound} vertices, numbered from 0")
        error = InvalidInputError if corners[corner] < 0 else LimitError
        raise error(f"{cause} this mesh's indices must be from 0 to {bound - 1}")
    polygons = Polygons.of(indices, sizes)
    notes: list[Note] = []
    welded = None if weld is None else weld_targets(polygons.corners, points, weld, notes)
    if welded is not None:
        polygons = without_doubled_corners(polygons._replace(corners=welded[polygons.corners]))
        degrees = degrees_of(polygons.corners, count)
    target = Target(points, polygons, degrees, count, len(sizes), tuple(notes), welded)
    return _mended(target, mend) if mend or cut_non_manifold else target


@entry
def _narrow(corners: Ids, indices: Indices, degrees: Indices) -> int:
    """Copy and count the corners up to the first that is out of range. Return how many."""
    for corner in range(len(corners)):
        if not 0 <= corners[corner] < len(degrees):
            return corner
        indices[corner] = corners[corner]
        degrees[unsigned(corners[corner])] += 1
    return len(corners)


def _mended(target: Target, mend: bool) -> Target:
    """Give each fan at a non-manifold edge a vertex of its own, as `Surface.to_mesh` does."""
    polygons, count = target.polygons, target.vertex_count
    sides = NonManifoldEdges.among(mates_of(polygons, count)).sides
    if not len(sides):
        return target
    surface, notes = surface_from_polygons(
        polygons.corners, target.points, face_sizes=polygons.sizes, mend=mend, cut_non_manifold=True
    )
    claim(_MENDED_BYTES_AN_EDGE * len(surface.edge_ids))
    layout, _ = undivided_layout(surface, "a list of polygons")
    indices = original_ids(surface)[layout.sources]
    is_added = np.isin(indices, [polygons.corners[sides], polygons.heads()[sides]])
    is_added[np.unique(indices, return_index=True)[1]] = False
    is_added[len(surface.vertex_ids) :] = True
    sources, points = indices[is_added], target.points
    indices[is_added] = count + np.arange(len(sources))
    if points is not None and layout.positions is not None:
        points = np.concatenate([points, layout.positions[is_added]])
    polygons = layout.polygons._replace(corners=indices.astype(np.int32)[layout.polygons.corners])
    degrees = degrees_of(polygons.corners, count + len(sources))
    notes = [*target.notes, *(note for note in notes if note.kind != NoteKind.UNUSED_VERTICES)]
    return target._replace(
        points=points, polygons=polygons, degrees=degrees, notes=tuple(notes), sources=sources
    )


def cleaned(target: Target, added: Polygons) -> Target:
    """Clean and refuse as `from_polygons` does. The polygons stay the same object if they can.

    The faces that the ledger has are clean among themselves, so only those beside the `added`
    ones need a look.
    """
    polygons, count = target.polygons, len(target.degrees)
    near, is_near = polygons, np.ones(len(polygons.face_ids), np.bool_)
    if 2 * len(added.corners) < len(polygons.corners) and added.sizes.all():
        is_touched, is_near[:] = np.zeros(count, np.bool_), False
        is_touched[added.corners] = True
        _mark_faces(polygons.corners, polygons.offsets, is_touched, is_near)
        near = some_faces(polygons, np.flatnonzero(is_near))
    if are_sound(near, count) and mates_of(near, count).min(initial=0) > NON_MANIFOLD:
        return target
    notes: list[Note] = []
    clean = clean_polygons(near, notes)
    if (non_manifold := NonManifoldEdges.of(clean)).edge_count:
        non_manifold_note(clean, non_manifold, np.arange(count), mend=False, cut=False)  # Refuses.
    if len(clean.corners) == len(near.corners) and len(clean.face_ids) == len(near.face_ids):
        return target._replace(notes=(*target.notes, *notes))
    far = polygons.with_faces(~is_near)
    joined = Polygons(
        np.append(far.corners, clean.corners),
        np.append(far.offsets, len(far.corners) + clean.offsets[1:]),
        np.append(far.face_ids, clean.face_ids),
    )
    in_order = some_faces(joined, np.argsort(joined.face_ids, kind="stable"))
    return target.with_polygons(in_order, notes)


def some_faces(polygons: Polygons, places: Ids) -> Polygons:
    return Polygons(*_copy_faces(*polygons[:2], places), polygons.face_ids.take(places))


@entry
def _copy_faces(corners: Indices, offsets: Ids, places: Ids) -> tuple[Indices, Ids]:
    copied, stops, count = np.empty_like(corners), np.zeros(len(places) + 1, np.int64), 0
    for row, face in enumerate(places):
        for corner in range(offsets[unsigned(face)], offsets[unsigned(face + 1)]):
            copied[unsigned(count)], count = corners[unsigned(corner)], count + 1
        stops[row + 1] = count
    return copied[:count], stops


@entry
def degrees_of(corners: Indices, vertex_count: int) -> Indices:
    degrees = np.zeros(vertex_count, np.int32)
    for vertex in corners:
        degrees[unsigned(vertex)] += 1
    return degrees


@entry
def _mark_faces(corners: Indices, offsets: Ids, is_touched: Mask, is_near: Mask) -> None:
    face = 0
    for corner in range(len(corners)):
        if is_touched[unsigned(corners[corner])]:
            while offsets[unsigned(face + 1)] <= corner:
                face += 1
            is_near[unsigned(face)] = True
