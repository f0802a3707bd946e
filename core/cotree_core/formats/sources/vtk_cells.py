"""VTK's datasets, which PyVista's are too, and all files that VTK's own readers take."""

import contextlib
import functools
import math
import operator
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from cotree_core.formats.sources import cells
from cotree_core.formats.sources.content import narrowed, plain_text, raw_bytes
from cotree_core.formats.sources.libraries import DamagedError, File, Surfaces, library, on_disk
from cotree_core.formats.sources.values import (
    Appearance,
    PolygonList,
    check_declared,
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


def _vtk(name: str, module: str) -> Any:
    return getattr(library(f"vtkmodules.vtk{module}"), f"vtk{name}")


def read_legacy(file: File) -> Surfaces:
    is_binary = re.search(rb"[\r\n]\s*BINARY\s", file.data[:1024], re.IGNORECASE)
    data = file.data if is_binary else plain_text(file.data).lstrip() + b"\n"
    reader = _vtk("GenericDataObjectReader", "IOLegacy")()
    reader.ReadAllScalarsOn()
    with on_disk(data) as path, _complaints_raised():
        reader.SetFileName(path)
        reader.Update()
    return [lambda: from_vtk(reader.GetOutputDataObject(0), file.max_edges, file.join)]


def read_xml(file: File) -> Surfaces:
    end = file.data.find(b"<AppendedData")  # What follows that may be binary.
    markup = narrowed(file.data if end < 0 else file.data[:end], "replace").lstrip()
    data = markup if end < 0 else markup + file.data[end:]
    tags = b" ".join(re.findall(rb"<(?:VTKFile|Piece|DataSet)\s[^>]*>", markup))
    for items in b"Points", b"Cells", b"Polys":
        declared = re.findall(rb"NumberOf%b\s*=\s*.\s*(\d+)" % items, tags)
        check_declared(sum(map(int, declared)), items.decode().lower(), file.max_edges)
    extents = [list(map(int, found.split())) for found in re.findall(rb"Extent=.([-\d\s]*)", tags)]
    sizes = (math.prod(map(operator.sub, extent[1::2], extent[::2])) for extent in extents)
    check_declared(sum(sizes), "cells", file.max_edges)
    piece_count = 1 if extents else tags.count(b"<Piece")  # VTK itself joins those of a grid.
    names_files = re.search(rb"\s(Source|file)\s*=", tags)
    if names_files and (file.path is None or raw_bytes(file.path) != file.data):
        raise InvalidInputError(
            "the mesh is in other files, so give this one, unpacked, by its path"
        )
    if re.search(rb"<VTKFile[^>]*type=.Collection", tags):
        raise InvalidInputError("the file lists the steps of a series; give the file of one step")
    reader, datasets = _vtk("XMLGenericDataObjectReader", "IOXML")(), []
    place = contextlib.nullcontext(str(file.path)) if names_files else on_disk(data)
    with place as path, _complaints_raised():
        reader.SetFileName(path)
        for piece in range(piece_count or 1):
            reader.UpdatePiece(piece, piece_count or 1, 0)
            if (output := reader.GetOutputDataObject(0)) is None:
                raise InvalidInputError("the file holds a kind of data that VTK does not read")
            datasets.append(output.NewInstance())
            datasets[-1].ShallowCopy(output)
    return [lambda: from_vtk(datasets, file.max_edges, file.join)]


def read_hdf(file: File) -> Surfaces:
    reader = _vtk("HDFReader", "IOHDF")()
    with on_disk(file.data) as path, _complaints_raised():
        reader.SetFileName(path)
        reader.Update()
    return [lambda: from_vtk(reader.GetOutputDataObject(0), file.max_edges, file.join)]


@contextlib.contextmanager
def _complaints_raised() -> Iterator[None]:
    """VTK does not raise: it prints its complaints, and goes on with what it has."""
    windows, logger = _vtk("OutputWindow", "CommonCore"), _vtk("Logger", "CommonCore")
    window, complaints = windows.GetInstance(), _vtk("StringOutputWindow", "CommonCore")()
    verbosity = logger.GetCurrentVerbosityCutoff()
    windows.SetInstance(complaints)
    logger.SetStderrVerbosity(logger.VERBOSITY_OFF)
    try:
        yield
    finally:
        windows.SetInstance(window)
        logger.SetStderrVerbosity(verbosity)
    if said := complaints.GetOutput():
        said = said.decode(errors="replace") if isinstance(said, bytes) else said
        raise DamagedError(re.sub(r"\A.*\n(vtk\w+ \(\w+\): )?|\S*/mesh\b", "", said.strip()))


def from_vtk(source: Any, max_edges: int, join: bool) -> PolygonList:
    """Take a dataset, a composite of them or a list of either."""
    return cells.surface_of([_piece(leaf, max_edges) for leaf in _leaves(source)], join)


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


def _piece(data: Any, max_edges: int) -> cells.Piece:
    check_declared(data.GetNumberOfPoints(), "points", max_edges)
    is_polydata = data.IsA("vtkPolyData")
    is_structured = not is_polydata and not data.IsA("vtkUnstructuredGrid")
    if data.IsA("vtkImageData") and data.GetNumberOfCells() > _MOST_VOXELS:
        raise InvalidInputError(
            "this is a large image, whose outline is only a box; mesh it first, for example with"
            " scikit-image's marching_cubes"
        )
    if is_structured:
        (caster := _vtk("AppendFilter", "FiltersCore")()).AddInputData(data)
        caster.Update()
        data = caster.GetOutput()
    points = checked_points(
        np.asarray(data.GetPoints().GetData()) if data.GetNumberOfPoints() else []
    )
    is_shown = np.ones(data.GetNumberOfCells(), np.bool_)
    if (ghosts := data.GetCellGhostArray()) is not None:
        is_shown = np.asarray(ghosts) & _DUPLICATE_OR_HIDDEN == 0
    looks = functools.partial(_appearance, data)
    if not is_polydata:
        return _grid(data, points, is_shown, looks)._replace(wraps=is_structured)
    thin = data.GetNumberOfVerts() + data.GetNumberOfLines()
    first_strip = thin + data.GetNumberOfPolys()
    polygons = _chosen(*_cell_array(data.GetPolys()), is_shown[thin:first_strip])
    strips = _chosen(*_cell_array(data.GetStrips()), is_shown[first_strip:])
    return cells.piece_of(points, [polygons, cells.faces_of(unstripped(*strips))], {}, thin, looks)


def _grid(data: Any, points: Any, is_shown: Mask, looks: Any) -> cells.Piece:
    if not len(is_shown):
        return cells.piece_of(points, [], {}, 0, looks)
    items, offsets = _cell_array(data.GetCells())
    starts, sizes = offsets[:-1], np.diff(offsets)
    if (ghosts := data.GetPointGhostArray()) is not None:
        hidden = np.append(0, (np.asarray(ghosts)[items] & _HIDDEN_POINT > 0).cumsum())
        is_shown &= np.diff(hidden[offsets]) == 0
    types = np.asarray(data.GetCellTypesArray())
    flat_sizes, thin, polyhedra = np.zeros_like(sizes), 0, None
    solids: dict[str, Ids] = {}
    strips = []
    for code in np.flatnonzero(np.bincount(types[is_shown])):
        is_own = is_shown & (types == code)
        name = _vtk("CellTypeUtilities", "CommonDataModel").GetClassNameFromTypeId(int(code))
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
            strips = [cells.faces_of(unstripped(*_chosen(items, offsets, is_own)))]
        elif kind == "polyhedron":
            faces, _ = _chosen(*_cell_array(data.GetPolyhedronFaceLocations()), is_own)
            polyhedra = _chosen(*_cell_array(data.GetPolyhedronFaces()), faces), int(is_own.sum())
        elif kind not in cells.FLATS and kind not in cells.SOLIDS:
            raise cells.unread_cells(name if name.startswith("vtk") else str(code))
        elif sizes[is_own].min() < (count := cells.corner_count(kind)):
            raise InvalidInputError(f"a cell of the type {name} has fewer than {count} points")
        elif kind in cells.SOLIDS:
            table = items[starts[is_own, None] + np.arange(count)]
            solids[kind] = np.concatenate([solids[kind], table]) if kind in solids else table
        else:
            flat_sizes[is_own] = count
            if kind == "pixel":
                places, items = starts[is_own, None], items.copy()
                items[places + np.arange(4)] = items[places + cells.FLATS[kind]]
    corners = items if np.array_equal(flat_sizes, sizes) else items[spans(starts, flat_sizes)]
    flats = [(corners, flat_sizes[flat_sizes > 0]), *strips]
    return cells.piece_of(points, flats, solids, thin, looks, polyhedra)


def _cell_array(array: Any) -> tuple[Ids, Ids]:
    """Return the items, and the offsets that divide them."""
    items = np.array(array.GetConnectivityArray(), np.int64)
    offsets: Ids = np.array(array.GetOffsetsArray(), np.int64)
    if not len(offsets):
        offsets = np.zeros(1, np.int64)
    if (np.diff(offsets) < 0).any() or offsets[0] != 0 or offsets[-1] != len(items):
        raise InvalidInputError("the offsets of the cells do not fit their vertices")
    return items, offsets


def _chosen(items: Ids, offsets: Ids, which: Mask | Ids) -> cells.Faces:
    if which.dtype == np.bool_ and which.all():
        return items, np.diff(offsets)
    sizes = np.diff(offsets)[which]
    return items[spans(offsets[:-1][which], sizes)], sizes


def _appearance(data: Any, corners: Ids) -> Appearance:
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
                found.others += cells.field_names([array.GetName()])
    return found
