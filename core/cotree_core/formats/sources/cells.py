"""The surface of a mesh of cells: the boundary of its solids, and the flat cells beside them."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cotree_core._mesh.cleaning import without_doubled_corners
from cotree_core._mesh.welding import DOUBLE_ROUNDING, weld_points
from cotree_core.formats.sources import joining
from cotree_core.formats.sources.cell_types import SOLIDS, Cells, Faces, faces_of
from cotree_core.formats.sources.values import PolygonList, check_indices
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.notes import Note, NoteKind, ignored
from cotree_core.model.polygons import Polygons
from cotree_core.model.wording import counted


class _Piece(NamedTuple):
    """Cells on one array of points. Its mesh has the walls of its solids, then its flat cells."""

    mesh: PolygonList
    walls: int
    on_solid: Mask
    solids: int


def _piece_of(given: Cells) -> _Piece:
    points, flats, solids, _, looks, polyhedra, _ = given
    points = points.astype(np.float64, copy=False)
    on_solid, walls, count = np.zeros(len(points), np.bool_), [], 0
    for kind, cells in solids.items():
        check_indices(cells, len(points))
        # gmsh lists a cell once for each physical group that it is in.
        numbers = joining.vertex_sets(Polygons.of(*faces_of(cells)), len(points))
        cells = cells[joining.first_of_each(numbers)].astype(np.int32)
        step = -1 if _volume(points, cells[:64], SOLIDS[kind]) < 0 else 1
        walls += [faces_of(cells[:, face[::step]]) for face in SOLIDS[kind]]
        count += len(cells)
    if polyhedra is not None:
        check_indices(polyhedra[0][0], len(points))
        walls, count = [*walls, polyhedra[0]], count + polyhedra[1]
    outer = without_doubled_corners(Polygons.of(*_together(walls)))
    on_solid[outer.corners] = True
    outer = outer.with_faces(_are_unshared(outer, len(points)))
    corners, sizes = _together([(outer.corners.astype(np.int64), outer.sizes), *flats])
    check_indices(corners, len(points))
    corners, sizes = corners.astype(np.int64, copy=False), sizes.astype(np.int64, copy=False)
    appearance = functools.partial(looks.with_rows, corner=lambda rows: rows[corners])
    mesh = PolygonList(corners, sizes, points, appearance=appearance)
    return _Piece(mesh, len(outer.face_ids), on_solid, count)


def _together(lists: Sequence[Faces]) -> Faces:
    filled = [faces for faces in lists if len(faces[1])] or [(np.arange(0), np.arange(0))]
    if len(filled) == 1:
        return filled[0]
    return np.concatenate([c for c, _ in filled]), np.concatenate([s for _, s in filled])


def _volume(points: Floats, cells: Ids, faces: list[list[int]]) -> float:
    """Six times the signed volume. Formats differ in which way they number a cell's corners."""
    places = points[cells] - points[cells[:, :1]]
    fans = [[face[0], face[i - 1], face[i]] for face in faces for i in range(2, len(face))]
    return float(np.linalg.det(places[:, fans]).sum())


def _are_unshared(walls: Polygons, vertex_count: int) -> Mask:
    """Solvers write a wedge as a hexahedron with repeated nodes, so some walls have no area."""
    is_unshared = walls.sizes >= 3
    proper = walls if is_unshared.all() else walls.with_faces(is_unshared)
    numbers = joining.vertex_sets(proper, vertex_count)
    is_unshared[is_unshared] = np.bincount(numbers)[numbers] == 1
    return is_unshared


def surface_of(given: Sequence[Cells], join: bool) -> PolygonList:
    """Join the pieces where they meet. A flat cell on the vertices of solids only marks a wall."""
    pieces = list(map(_piece_of, given))
    own = [dataclasses.replace(p.mesh, positions=p.mesh.points[:]) for p in pieces]
    mesh, _ = joining.concatenated(own)
    solids, lower = sum(piece.solids for piece in pieces), sum(cells.thin for cells in given)
    count = len(mesh.points)
    targets = np.arange(count, dtype=np.int32)
    joins = join and (len(pieces) > 1 or any(cells.wraps for cells in given))
    names = [joining.SPLIT if cells.wraps else place for place, cells in enumerate(given)]
    labels = np.repeat(names, [len(piece.on_solid) for piece in pieces]) if joins else None
    notes = []
    if solids:
        is_wall = np.concatenate([np.arange(len(p.mesh.sizes)) < p.walls for p in pieces])
        on_solid = np.concatenate([piece.on_solid for piece in pieces])
        if labels is not None:
            targets = _touching(mesh, labels)
            on_solid[targets[on_solid]] = True
        faces = Polygons.of(targets[mesh.corners], mesh.sizes)
        is_kept = np.bincount(faces.owners(), ~on_solid[faces.corners], len(is_wall)) > 0
        lower += int(np.count_nonzero(~is_kept & ~is_wall))
        is_kept[is_wall] = _are_unshared(without_doubled_corners(faces.with_faces(is_wall)), count)
        mesh = joining.with_faces(mesh, is_kept)
        text = f"took the boundary of {counted(solids, 'volume cell')}"
        notes.append(Note(NoteKind.VOLUME_CELLS, solids, text))
    elif labels is not None:
        faces = Polygons.of(mesh.corners, mesh.sizes)
        targets = joining.seam_targets(faces, mesh.points, labels, poles=True)
    mesh = joining.merged(mesh, targets) if joins else mesh
    notes += ignored(lower, "cell", "of lower dimension")
    return dataclasses.replace(mesh, notes=notes + joining.joined_note(count - len(mesh.points)))


def _touching(mesh: PolygonList, labels: Ids) -> Indices:
    """Send each vertex of a face to the first in its place, if that belongs to another piece."""
    targets = np.arange(len(labels), dtype=np.int32)
    used = np.flatnonzero(np.bincount(mesh.corners, minlength=len(labels)))
    places = np.nan_to_num(mesh.points[used])
    firsts = used[weld_points(places, DOUBLE_ROUNDING * float(np.abs(places).max(initial=0)))]
    is_joined = (labels[firsts] != labels[used]) | (labels[used] == joining.SPLIT)
    targets[used[is_joined]] = firsts[is_joined]
    return targets
