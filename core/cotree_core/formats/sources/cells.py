"""The surface of a mesh of cells: the boundary of its solids, and the flat cells beside them."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cotree_core._mesh.cleaning import without_doubled_corners
from cotree_core._mesh.welding import DOUBLE_ROUNDING, weld_points
from cotree_core.formats.sources import joining
from cotree_core.formats.sources.content import shown
from cotree_core.formats.sources.values import Appearance, PolygonList, check_indices
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note, NoteKind, ignored
from cotree_core.model.polygons import Polygons
from cotree_core.model.wording import counted


def _prism(sides: int) -> list[list[int]]:
    ring = [(side, (side + 1) % sides) for side in range(sides)]
    ends = [[0, *range(sides - 1, 0, -1)], list(range(sides, 2 * sides))]
    return ends + [[tail, head, head + sides, tail + sides] for tail, head in ring]


#: The faces of each kind of solid, wound alike. In cells of higher order, the corners come first.
SOLIDS = {
    "tetra": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]],
    "pyramid": [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "wedge": _prism(3),
    "hexahedron": _prism(4),
    "voxel": [[(0, 1, 3, 2, 4, 5, 7, 6)[corner] for corner in face] for face in _prism(4)],
    "pentagonalprism": _prism(5),
    "hexagonalprism": _prism(6),
}
FLATS = {"triangle": [0, 1, 2], "quad": [0, 1, 2, 3], "pixel": [0, 1, 3, 2]}
#: Vertex indices, and the sizes that divide them into faces.
Faces = tuple[Ids, Ids]


class Piece(NamedTuple):
    """Cells on one array of points. Its mesh has the walls of its solids, then its flat cells."""

    mesh: PolygonList
    walls: int
    on_solid: Mask
    solids: int
    #: How many cells are points or lines.
    thin: int
    #: Whether it is a structured grid, which can close up only by repeating points.
    wraps: bool = False


def corner_count(kind: str) -> int:
    return len(FLATS[kind]) if kind in FLATS else max(map(max, SOLIDS[kind])) + 1


def unread_cells(kind: str) -> InvalidInputError:
    return InvalidInputError(f"cells of the type {shown(kind)} are not read; export the surface")


def faces_of(table: Ids) -> Faces:
    return table.ravel(), np.full(len(table), table.shape[1])


def piece_of(
    points: Floats,
    flats: Iterable[Faces],
    solids: dict[str, Ids],
    thin: int,
    appearance: Callable[[Ids], Appearance],
    polyhedra: tuple[Faces, int] | None = None,
) -> Piece:
    """`solids` has a row of corners for each cell. `appearance` takes the corners of all faces."""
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
    mesh = PolygonList(corners, sizes, points, appearance=lambda: appearance(corners))
    return Piece(mesh, len(outer.face_ids), on_solid, count, thin)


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


def surface_of(pieces: Sequence[Piece], join: bool) -> PolygonList:
    """Join the pieces where they meet. A flat cell on the vertices of solids only marks a wall."""
    own = [dataclasses.replace(p.mesh, positions=p.mesh.points[:]) for p in pieces]
    mesh, _ = joining.concatenated(own)
    solids, lower = sum(piece.solids for piece in pieces), sum(piece.thin for piece in pieces)
    count = len(mesh.points)
    targets = np.arange(count, dtype=np.int32)
    joins = join and (len(pieces) > 1 or any(piece.wraps for piece in pieces))
    names = [joining.SPLIT if piece.wraps else place for place, piece in enumerate(pieces)]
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
    mesh = joining.merged(mesh, targets)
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


def field_names(names: Iterable[object]) -> list[str]:
    return [f"the field {shown(str(name))}" for name in names]
