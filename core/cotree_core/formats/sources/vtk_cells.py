"""The cells of VTK's datasets, which PyVista's are too."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from cotree_core.formats.sources import cell_types
from cotree_core.formats.sources.cell_types import Cells
from cotree_core.formats.sources.libraries import library
from cotree_core.formats.sources.values import (
    Appearance,
    check_declared,
    field_names,
    unit_colours,
    unstripped,
)
from cotree_core.model.arrays import Ids, Mask
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.polygons import checked_points, spans

#: A ghost cell with one of these bits repeats a cell of another piece, or is hidden.
_DUPLICATE_OR_HIDDEN = 1 | 32
_HIDDEN_POINT = 2
#: An image stores no cells, and making them takes hundreds of bytes for each.
_MOST_VOXELS = 1_000_000
_ORDERS = re.compile(r"^vtk|quadratic|bi(?=quadratic)|tri(?=quadratic)|linear|lagrange|bezier")


def vtk_class(name: str, module: str) -> Any:
    return getattr(library(f"vtkmodules.vtk{module}"), f"vtk{name}")


def cells_of(source: Any, max_edges: int) -> list[Cells]:
    """Take a dataset, a composite of them or a list of either."""
    return [_piece(leaf, max_edges) for leaf in _leaves(source)]


def _leaves(source: Any) -> Iterator[Any]:
    if isinstance(source, list):
        for item in source:
            yield from _leaves(item)
    elif source is not None and source.IsA("vtkCompositeDataSet"):
        (blocks := source.NewIterator()).InitTraversal()
        while not blocks.IsDoneWithTraversal():
            yield from _leaves(blocks.GetCurrentDataObject())
            blocks.GoToNextItem()
    elif source is not None and source.IsA("vtkDataSet"):
        yield source
    else:
        kind = "nothing" if source is None else f"a {source.GetClassName()}"
        raise InvalidInputError(f"VTK finds {kind} here, which is not a mesh")


def _piece(data: Any, max_edges: int) -> Cells:
    check_declared(data.GetNumberOfPoints(), "points", max_edges)
    is_polydata = data.IsA("vtkPolyData")
    is_structured = not is_polydata and not data.IsA("vtkUnstructuredGrid")
    if data.IsA("vtkImageData") and data.GetNumberOfCells() > _MOST_VOXELS:
        raise InvalidInputError(
            "this is a large image, whose outline is only a box; mesh it first, for example with"
            " scikit-image's marching_cubes"
        )
    if is_structured:
        (caster := vtk_class("AppendFilter", "FiltersCore")()).AddInputData(data)
        caster.Update()
        data = caster.GetOutput()
    points = checked_points(
        np.asarray(data.GetPoints().GetData()) if data.GetNumberOfPoints() else []
    )
    is_shown = np.ones(data.GetNumberOfCells(), np.bool_)
    if (ghosts := data.GetCellGhostArray()) is not None:
        is_shown = np.asarray(ghosts) & _DUPLICATE_OR_HIDDEN == 0
    if not is_polydata:
        return _grid(data, points, is_shown)._replace(wraps=is_structured)
    thin = data.GetNumberOfVerts() + data.GetNumberOfLines()
    first_strip = thin + data.GetNumberOfPolys()
    polygons = _chosen(*_cell_array(data.GetPolys()), is_shown[thin:first_strip])
    strips = _chosen(*_cell_array(data.GetStrips()), is_shown[first_strip:])
    is_face = np.zeros_like(is_shown)
    is_face[thin:first_strip] = is_shown[thin:first_strip]
    looks = _appearance(data, None if len(strips[1]) else is_face)
    return Cells(points, [polygons, cell_types.faces_of(unstripped(*strips))], {}, thin, looks)


def _grid(data: Any, points: Any, is_shown: Mask) -> Cells:
    if not len(is_shown):
        return Cells(points, [], {}, 0, Appearance())
    items, offsets = _cell_array(data.GetCells())
    starts, sizes = offsets[:-1], np.diff(offsets)
    if (ghosts := data.GetPointGhostArray()) is not None:
        hidden = np.append(0, (np.asarray(ghosts)[items] & _HIDDEN_POINT > 0).cumsum())
        is_shown &= np.diff(hidden[offsets]) == 0
    types = np.asarray(data.GetCellTypes())
    flat_sizes, thin, polyhedra = np.zeros_like(sizes), 0, None
    solids: dict[str, Ids] = {}
    strips = []
    for code in np.flatnonzero(np.bincount(types[is_shown])):
        is_own = is_shown & (types == code)
        name = vtk_class("CellTypeUtilities", "CommonDataModel").GetClassNameFromTypeId(int(code))
        kind = (
            _ORDERS.sub("", name.lower())
            .replace("quadrilateral", "quad")
            .replace("trahedron", "tra")
        )
        if re.search("vertex|line|edge$|curve|empty", kind) and kind != "wedge":
            thin += int(is_own.sum())
        elif kind == "polygon":
            flat_sizes[is_own] = sizes[is_own] // (1 if name == "vtkPolygon" else 2)
        elif kind == "trianglestrip":
            strips = [cell_types.faces_of(unstripped(*_chosen(items, offsets, is_own)))]
        elif kind == "polyhedron":
            faces, _ = _chosen(*_cell_array(data.GetPolyhedronFaceLocations()), is_own)
            polyhedra = _chosen(*_cell_array(data.GetPolyhedronFaces()), faces), int(is_own.sum())
        elif kind not in cell_types.FLATS and kind not in cell_types.SOLIDS:
            raise cell_types.unread_cells(name if name.startswith("vtk") else str(code))
        elif sizes[is_own].min() < (count := cell_types.corner_count(kind)):
            raise InvalidInputError(f"a cell of the type {name} has fewer than {count} points")
        elif kind in cell_types.SOLIDS:
            table = items[starts[is_own, None] + np.arange(count)]
            solids[kind] = np.concatenate([solids[kind], table]) if kind in solids else table
        else:
            flat_sizes[is_own] = count
            if kind == "pixel":
                places, items = starts[is_own, None], items.copy()
                items[places + np.arange(4)] = items[places + cell_types.FLATS[kind]]
    corners = items if np.array_equal(flat_sizes, sizes) else items[spans(starts, flat_sizes)]
    flats = [(corners, flat_sizes[flat_sizes > 0]), *strips]
    looks = _appearance(data, None if strips or solids or polyhedra else flat_sizes > 0)
    return Cells(points, flats, solids, thin, looks, polyhedra)


def _cell_array(array: Any) -> tuple[Ids, Ids]:
    """Return the items, and the offsets that divide them."""
    items = np.asarray(array.GetConnectivityArray(), np.int64)
    offsets: Ids = np.asarray(array.GetOffsetsArray(), np.int64)
    if not len(offsets):
        offsets = np.zeros(1, np.int64)
    if (offsets[1:] < offsets[:-1]).any() or offsets[0] != 0 or offsets[-1] != len(items):
        raise InvalidInputError("the offsets of the cells do not fit their vertices")
    return items, offsets


def _chosen(items: Ids, offsets: Ids, which: Mask | Ids) -> cell_types.Faces:
    if which.dtype == np.bool_ and which.all():
        return items, np.diff(offsets)
    sizes = np.diff(offsets)[which]
    return items[spans(offsets[:-1][which], sizes)], sizes


def _appearance(data: Any, is_face: Mask | None) -> Appearance:
    """`is_face` marks the cells that are faces, if each face is one cell."""
    found, points = Appearance(), data.GetPointData()
    for fields in (points, data.GetCellData()):
        for array in map(fields.GetAbstractArray, range(fields.GetNumberOfArrays())):
            name, on_points = array.GetName() or "data", fields is points
            count = data.GetNumberOfPoints() if on_points else data.GetNumberOfCells()
            is_numbers = array.IsNumeric() and not array.IsA("vtkBitArray")
            is_kept = is_numbers and array.GetNumberOfTuples() == count > 0
            is_kept &= isinstance(name, str) and array is not fields.GetNormals()
            if name == "vtkGhostType":
                continue
            if not is_kept or not (on_points or is_face is not None):
                found.others += field_names([name])
                continue
            rows, width = np.asarray(array), array.GetNumberOfComponents()
            if not on_points:
                found.face_data[name] = rows[is_face]
            elif width in (3, 4) and rows.dtype == np.uint8 and found.vertex_colours is None:
                found.vertex_colours = unit_colours(rows)
            elif array is points.GetTCoords() and width >= 2:
                found.corner_uvs = rows[:, :2].astype(np.float64)
            else:
                found.vertex_data[name] = rows
    return found
