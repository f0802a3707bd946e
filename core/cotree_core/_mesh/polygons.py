"""From polygon lists to surfaces, and back.

Edges are numbered as the faces first meet them, and the first face on edge `e` runs along it from
flag `4e`. So a consistently wound mesh leaves every edge from flag `4e` or `4e + 3`, and one
surviving edge is enough to recover the winding of its component.
"""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from cotree_core._mesh import stitching
from cotree_core._mesh.cleaning import clean_polygons, without_doubled_corners
from cotree_core._mesh.mending import pair_by_angle
from cotree_core._mesh.non_manifold import NonManifoldEdges, mates_of
from cotree_core._mesh.welding import weld_points
from cotree_core._resources.claims import claim, stage
from cotree_core.model.arrays import Floats, Ids, Indices
from cotree_core.model.errors import InvalidInputError, LimitError
from cotree_core.model.notes import Note, NoteKind
from cotree_core.model.polygons import Polygons, checked_points, flat_lists
from cotree_core.model.surface import Surface
from cotree_core.model.surface_arrays import MAX_EDGES, MAX_ID, check_edge_count, check_finite
from cotree_core.model.wording import counted, listed

#: What stitching a closed manifold takes, and what each fault that is found adds.
_BYTES_A_CORNER, _BYTES_A_FACE, _BYTES_A_VERTEX = 34, 30, 50
_BYTES_A_LONE_SIDE, _BYTES_A_COPY = 50, 100
_MENDING_A_CORNER, _MENDING_A_SIDE, _WELDING_A_VERTEX = 30, 200, 320


@stage()
def surface_from_polygons(
    faces: ArrayLike | Sequence[Sequence[int]],
    positions: ArrayLike | None = None,
    *,
    face_sizes: ArrayLike | None = None,
    weld: float | None = None,
    merge_into: Indices | None = None,
    mend: bool = False,
    cut_non_manifold: bool = False,
    max_edges: int = MAX_EDGES,
) -> tuple[Surface, list[Note]]:
    """Stitch polygons along their shared edges. Return the surface and notes on the repairs.

    `faces` is an (F, k) array, a list of lists, or a flat array that `face_sizes` divides.
    `weld` merges each vertex into the first kept one within that distance; or `merge_into` gives
    the vertex that each becomes. An edge that has more than two faces after `clean_polygons` is
    refused, unless `mend` pairs its faces or `cut_non_manifold` detaches them all.
    """
    notes: list[Note] = []
    max_edges = min(max_edges, MAX_EDGES)
    indices, sizes = flat_lists(faces, face_sizes, "faces", "face_sizes")
    if len(indices) > 2 * max_edges:
        raise LimitError(f"{len(indices)} corners need more than the limit of {max_edges} edges")
    points = None if positions is None else checked_points(positions)
    count = len(points) if points is not None else min(indices.max(initial=0), 4 * len(indices))
    claim(_BYTES_A_CORNER * len(indices) + _BYTES_A_FACE * len(sizes))
    claim(_BYTES_A_VERTEX * int(count))
    corners, vertex_ids, next_vertex = _dense_corners(indices, sizes, points)
    polygons = Polygons.of(corners, sizes)
    if weld is not None:
        merge_into = weld_targets(corners, points, weld, notes)
    welded = np.zeros(len(vertex_ids), np.bool_)
    if merge_into is not None:
        welded = merge_into != vertex_ids
        # A side that shrinks to a point goes, so a quadrilateral can live on as a triangle.
        polygons = without_doubled_corners(polygons._replace(corners=merge_into[corners]))

    mates = mates_of(polygons, len(vertex_ids)) if are_sound(polygons, len(vertex_ids)) else None
    lowest_mate = stitching.NON_MANIFOLD if mates is None else mates.min(initial=0)
    if mates is None or lowest_mate <= stitching.NON_MANIFOLD:
        polygons = clean_polygons(polygons, notes, mending=mend)
        mates = mates_of(polygons, len(vertex_ids))
        found = NonManifoldEdges.among(mates)
        if found.edge_count:
            notes.append(non_manifold_note(polygons, found, vertex_ids, mend, cut_non_manifold))
            if mend:
                with stage(_MENDING_A_CORNER * len(mates) + _MENDING_A_SIDE * len(found.sides)):
                    pair_by_angle(polygons, points, found, mates)

    corners, offsets, face_ids = polygons
    del polygons
    lone_sides = int(np.count_nonzero(mates < 0)) if lowest_mate < 0 else 0
    edge_count = (len(corners) + lone_sides) // 2
    check_edge_count(edge_count, max_edges)
    claim(_BYTES_A_LONE_SIDE * lone_sides)
    se, first_flags = np.empty(4 * edge_count, np.int32), np.empty(len(face_ids), np.int32)
    ends, sides = np.empty((edge_count, 2), np.int32), np.empty((edge_count, 2), np.int32)
    stitching.tie_faces(corners, offsets, mates, se, ends, sides, first_flags)
    del corners, offsets  # What follows reuses their memory, which is quicker than new pages.
    holes = stitching.cap_holes(se, sides, len(face_ids)) if lone_sides else 0
    if holes:
        face_ids = np.append(face_ids, len(sizes) + np.arange(holes))
        first_flags = np.append(first_flags, np.full(holes, -1, np.int32))

    used, copied, originals = np.zeros(len(vertex_ids), np.bool_), mates, None
    copies = stitching.split_pinches(se, ends.ravel(), used, np.zeros(ends.size, np.bool_), copied)
    if copies or not used.all():
        claim(_BYTES_A_COPY * copies)
        copied = copied[:copies]
        _note_vertices(notes, vertex_ids[~used & ~welded], np.unique(vertex_ids[copied]), copies)
        ends = (np.append(used, np.ones(copies, np.bool_)).cumsum(dtype=np.int32) - 1)[ends]
        originals = np.append(vertex_ids[used], vertex_ids[copied]) if copies else None
        vertex_ids = np.append(vertex_ids[used], next_vertex + np.arange(copies))
        points = None if points is None else np.concatenate([points[used], points[copied]])
    surface = Surface(
        se=se,
        weights=np.ones(edge_count) if points is None else edge_lengths(ends, points, vertex_ids),
        ends=ends,
        sides=sides,
        isolated=np.empty((0, 2), np.int32),
        edge_ids=np.arange(edge_count),
        vertex_ids=vertex_ids,
        face_ids=face_ids,
        is_hole=first_flags < 0,
        next_ids=(edge_count, next_vertex + copies, len(sizes) + holes),
        positions=points,
        weights_are_lengths=points is not None,
        originals=originals,
        first_flags=first_flags,
    )
    return surface, notes


def are_sound(polygons: Polygons, vertex_count: int) -> bool:
    last_face = np.full(vertex_count, -1, np.int32)
    return stitching.are_faces_sound(polygons.corners, polygons.offsets, last_face)


def non_manifold_note(
    polygons: Polygons, found: NonManifoldEdges, vertex_ids: Ids, mend: bool, cut: bool
) -> Note:
    """Refuse the edges with three or more faces, or say what is done with them."""
    edges = counted(found.edge_count, "non-manifold edge")
    if not (mend or cut):
        raise InvalidInputError(
            f"{found.refusal(polygons, vertex_ids)}. Use --mend (mend=True) to pair the faces at"
            f" its {edges} so that solids stay closed, or --cut-non-manifold"
            " (cut_non_manifold=True) to detach them"
        )
    action = "paired the faces at" if mend else "cut along"
    text = f"{action} {edges}, the first {found.first_ends(polygons, vertex_ids)}"
    return Note(NoteKind.NON_MANIFOLD_EDGES, found.edge_count, text)


def edge_lengths(ends: Indices, points: Floats, vertex_ids: Ids) -> Floats:
    """Return the lengths of the edges, which must be finite like the points."""
    check_finite(points, vertex_ids)
    lengths = np.empty(len(ends))
    with np.errstate(over="ignore"):
        stitching.measure_edges(ends, points, lengths)
    if lengths.max(initial=0) == math.inf:
        tail, head = vertex_ids[ends[lengths.argmax()]]
        raise InvalidInputError(f"the edge from vertex {tail} to {head} is too long for a double")
    return lengths


def _dense_corners(indices: Ids, sizes: Ids, points: Floats | None) -> tuple[Indices, Ids, int]:
    """Return the corners as vertex indices, the id of each index, and the next unused id."""
    bound = MAX_ID if points is None else len(points)
    # A negative index is a huge unsigned one.
    top = int(indices.view(np.uint64).max()) + 1 if len(indices) else 0
    if top > bound:
        corner = int((indices.view(np.uint64) >= bound).argmax())
        face = np.searchsorted(sizes.cumsum(), corner, side="right")
        known = f"there are {bound} vertices" if points is not None else "ids are below 2**60"
        raise InvalidInputError(
            f"face {face} names vertex {indices[corner]}, but {known}, numbered from 0"
        )
    if points is None and top > 4 * len(indices) + 1024:
        vertex_ids, corners = np.unique(indices, return_inverse=True)
        return corners.astype(np.int32), vertex_ids, top
    count = top if points is None else bound
    return indices.astype(np.int32), np.arange(count), count


@stage()
def weld_targets(
    corners: Indices, points: Floats | None, tolerance: float, notes: list[Note]
) -> Indices:
    check_tolerance(tolerance)
    if points is None:
        raise InvalidInputError("welding needs positions, and this mesh has none")
    claim(_WELDING_A_VERTEX * len(points))
    used = np.flatnonzero(np.bincount(corners, minlength=len(points)))
    check_finite(points[used], used)
    targets = np.arange(len(points), dtype=np.int32)
    targets[used] = used[weld_points(points[used], float(tolerance))]
    welded = int(np.count_nonzero(targets[used] != used))
    text = f"welded {counted(welded, 'vertex')} into others within {tolerance}"
    notes.append(Note(NoteKind.WELDED_VERTICES, welded, text))
    return targets


def check_tolerance(tolerance: object) -> None:
    """Refuse what is no distance."""
    if isinstance(tolerance, bool) or not (
        isinstance(tolerance, Real) and 0 <= float(tolerance) < math.inf
    ):
        raise InvalidInputError(f"weld must be a finite distance of 0 or more, not {tolerance!r}")


def _note_vertices(notes: list[Note], unused: Ids, pinched: Ids, copies: int) -> None:
    if len(unused):
        text = f"dropped {counted(len(unused), 'unused vertex')}: {listed(unused)}"
        notes.append(Note(NoteKind.UNUSED_VERTICES, len(unused), text))
    if copies:
        text = (
            f"split {counted(len(pinched), 'non-manifold vertex')}, which made"
            f" {counted(copies, 'new vertex')}: {listed(pinched)}"
        )
        notes.append(Note(NoteKind.NON_MANIFOLD_VERTICES, len(pinched), text))
