"""The surface of a mesh of cells, as meshio and VTK hold them."""

import functools
import re
from typing import Any

import numpy as np

from cotree_core.formats.sources.values import Appearance, PolygonList, unit_colours
from cotree_core.model.arrays import Ids, integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note, NoteKind, ignored
from cotree_core.model.polygons import checked_points, offsets_of
from cotree_core.model.wording import counted

#: The faces of each kind of cell, wound outwards. Nodes of higher order follow the corners.
_SOLIDS = {
    "tetra": ["021", "013", "123", "032"],
    "pyramid": ["0321", "014", "124", "234", "304"],
    "wedge": ["021", "345", "0143", "1254", "2035"],
    "hexahedron": ["0321", "4567", "0154", "1265", "2376", "3047"],
}
_FLAT = {"triangle": 3, "quad": 4, "polygon": None}
_THIN = ("vertex", "line")


def from_meshio(mesh: Any) -> PolygonList:
    """Take the boundary of the volume cells if there are any, and otherwise the flat cells."""
    blocks = [
        (re.sub(r"\d+$", "", block.type), block.data) for block in mesh.cells if len(block.data)
    ]
    for kind, _ in blocks:
        if kind not in (*_SOLIDS, *_FLAT, *_THIN):
            raise InvalidInputError(f"cells of the type {kind!r} are not read; export the surface")
    solids = [(kind, integer_array(cells, "cells")) for kind, cells in blocks if kind in _SOLIDS]
    notes = []
    if solids:
        count = sum(len(cells) for _, cells in solids)
        text = f"took the boundary of {counted(count, 'volume cell')}"
        notes.append(Note(NoteKind.VOLUME_CELLS, count, text))
        tables = _unshared(solids)
    else:
        tables = [integer_array(c, "cells")[:, : _FLAT[k]] for k, c in blocks if k in _FLAT]
    taken = _SOLIDS if solids else _FLAT
    lower = sum(len(cells) for kind, cells in blocks if kind not in taken)
    notes += ignored(lower, "cell", "of lower dimension")
    fields = _field_names([*mesh.point_data, *mesh.cell_data])
    return PolygonList(
        np.concatenate([np.empty(0, np.int64), *(table.ravel() for table in tables)]),
        np.repeat([t.shape[1] for t in tables], [len(t) for t in tables] or 0).astype(np.int64),
        checked_points(mesh.points),
        notes,
        appearance=lambda: Appearance(others=fields),
    )


def _unshared(solids: list[tuple[str, Ids]]) -> list[Ids]:
    """Return the triangles and the quadrilaterals that belong to one cell alone."""
    triangles, quadrilaterals = (_faces(solids, size) for size in (3, 4))
    # Solvers write a wedge or a pyramid as a hexahedron with repeated nodes.
    is_corner = quadrilaterals != np.roll(quadrilaterals, -1, axis=1)
    sizes = is_corner.sum(axis=1)
    collapsed = quadrilaterals[is_corner & (sizes == 3)[:, None]].reshape(-1, 3)
    return [
        _unpaired(np.concatenate([triangles, collapsed])),
        _unpaired(quadrilaterals[sizes == 4]),
    ]


def _faces(solids: list[tuple[str, Ids]], size: int) -> Ids:
    faces = [np.empty((0, size), np.int64)]
    for kind, cells in solids:
        places = [list(map(int, face)) for face in _SOLIDS[kind] if len(face) == size]
        faces.append(cells[:, places].reshape(-1, size))
    return np.concatenate(faces)


def _unpaired(table: Ids) -> Ids:
    keys = np.sort(table, axis=1)
    order = np.lexsort(keys.T)
    is_twin = (keys[order[1:]] == keys[order[:-1]]).all(axis=1)
    is_shared = np.zeros(len(table), np.bool_)
    is_shared[order[1:][is_twin]] = is_shared[order[:-1][is_twin]] = True
    return table[~is_shared]


def _field_names(names: list[Any]) -> list[str]:
    return [f"the field {str(name)[:40]!r}" for name in names]


def from_polydata(data: Any) -> PolygonList:
    """Take VTK's polydata, which PyVista's is too. Triangles of strips follow the polygons."""
    corners, sizes = _cell_array(data.GetPolys())
    strips = unstripped(*_cell_array(data.GetStrips()))
    points = np.array(data.GetPoints().GetData()) if data.GetNumberOfPoints() else np.empty(0)
    corners = np.append(corners, strips)
    return PolygonList(
        corners,
        np.append(sizes, np.full(len(strips), 3)),
        checked_points(points),
        ignored(data.GetNumberOfVerts() + data.GetNumberOfLines(), "cell", "of lower dimension"),
        appearance=functools.partial(_polydata_appearance, data, corners),
    )


def _cell_array(cells: Any) -> tuple[Ids, Ids]:
    items = np.array(cells.GetConnectivityArray(), np.int64)
    offsets: Ids = np.array(cells.GetOffsetsArray(), np.int64)
    sizes = offsets[1:] - offsets[:-1]
    if (sizes < 0).any() or sizes.sum() != len(items):
        raise InvalidInputError("the offsets of the cells do not fit their vertices")
    return items, sizes


def _polydata_appearance(data: Any, corners: Ids) -> Appearance:
    found, points = Appearance(), data.GetPointData()
    for fields in (points, data.GetCellData()):
        for index in range(fields.GetNumberOfArrays()):
            array = fields.GetAbstractArray(index)
            width = array.GetNumberOfComponents()
            is_colour = width in (3, 4) and array.GetDataTypeAsString() == "unsigned char"
            if fields is points and is_colour and found.vertex_colours is None:
                found.vertex_colours = unit_colours(np.array(array))
            elif array is points.GetTCoords() and width >= 2:
                found.corner_uvs = np.array(array, np.float64)[corners, :2]
            else:
                found.others += _field_names([array.GetName()])
    return found


def unstripped(items: Ids, sizes: Ids) -> Ids:
    """Turn strips, which also end at each -1, into rows of triangles that are wound alike."""
    items = np.insert(items, offsets_of(sizes)[:-1], -1)
    places = np.arange(len(items))
    rank = places - np.maximum.accumulate(np.where(items < 0, places, 0))
    last = np.flatnonzero(rank >= 3)
    swap = 1 - rank[last] % 2
    return np.stack([items[last - 2 + swap], items[last - 1 - swap], items[last]], axis=1)
