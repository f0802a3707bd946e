"""VTK's file formats, through its own readers and writers."""

import contextlib
import math
import operator
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cotree_core.formats.sources.cell_types import Cells, Faces
from cotree_core.formats.sources.content import narrowed, plain_text, raw_bytes
from cotree_core.formats.sources.isolation import isolated
from cotree_core.formats.sources.libraries import DamagedError, File, Surfaces, library, on_disk
from cotree_core.formats.sources.values import Appearance, check_declared
from cotree_core.formats.sources.vtk_cells import cells_of, vtk_class
from cotree_core.model.arrays import Floats
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.polygons import Polygons

#: The class and the module of each format's writer.
_WRITERS = {
    "vtk": ("PolyDataWriter", "IOLegacy"),
    "vtp": ("XMLPolyDataWriter", "IOXML"),
    "vtu": ("XMLUnstructuredGridWriter", "IOXML"),
}


def read_legacy(file: File) -> Surfaces:
    is_binary = re.search(rb"[\r\n]\s*BINARY\s", file.data[:1024], re.IGNORECASE)
    data = file.data if is_binary else plain_text(file.data).lstrip() + b"\n"
    return _read(file, data, ("GenericDataObjectReader", "IOLegacy"))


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
    reader = "XMLGenericDataObjectReader", "IOXML"
    return _read(file, None if names_files else data, reader, piece_count)


def read_hdf(file: File) -> Surfaces:
    return _read(file, file.data, ("HDFReader", "IOHDF"))


def _read(file: File, data: bytes | None, reader: tuple[str, str], pieces: int = 1) -> Surfaces:
    """Without `data`, the file is read where it lies."""
    from cotree_core.formats.sources.cells import surface_of  # This loads the kernels.

    library("vtkmodules")
    with contextlib.nullcontext(str(file.path)) if data is None else on_disk(data) as path:
        cells = isolated(_parse, path, reader, pieces or 1, file.max_edges)
    return [lambda: surface_of(cells, file.join)]


def _parse(path: str, kind: tuple[str, str], pieces: int, max_edges: int) -> list[Cells]:
    """VTK does not raise: it prints its complaints, and goes on with what it has."""
    complaints = vtk_class("StringOutputWindow", "CommonCore")()
    vtk_class("OutputWindow", "CommonCore").SetInstance(complaints)
    (reader := vtk_class(*kind)()).SetFileName(path)
    if reader.IsA("vtkDataReader"):
        reader.ReadAllScalarsOn()
        reader.ReadAllVectorsOn()
    found = []
    for piece in range(pieces):
        reader.UpdatePiece(piece, pieces, 0)
        if complaints.GetOutput():
            raise DamagedError
        if (output := reader.GetOutputDataObject(0)) is None:
            raise InvalidInputError("the file holds a kind of data that VTK does not read")
        (dataset := output.NewInstance()).ShallowCopy(output)
        found += cells_of(dataset, max_edges)
    return [cells._replace(flats=list(map(_narrow, cells.flats))) for cells in found]


def _narrow(faces: Faces) -> Any:
    """Most of the time goes into sending the arrays, so send them in the least type that fits."""
    return tuple(
        each.astype(np.min_scalar_type(each.max(initial=0))) if each.min(initial=0) >= 0 else each
        for each in faces
    )


def vtk_file(format: str, points: Floats, polygons: Polygons, looks: Appearance) -> bytes:
    to_vtk = library("vtkmodules.util.numpy_support").numpy_to_vtk
    data = vtk_class("PolyData", "CommonDataModel")()
    data.SetPoints(vtk_class("Points", "CommonCore")())
    data.GetPoints().SetData(to_vtk(points, deep=True))
    data.SetPolys(vtk_class("CellArray", "CommonDataModel")())
    indices = polygons.offsets, polygons.corners.astype(np.int64)
    data.GetPolys().SetData(*(to_vtk(each, deep=True) for each in indices))
    for fields, name, rows in _fields(data, looks):
        (array := to_vtk(rows.astype(rows.dtype.newbyteorder("=")), deep=True)).SetName(name)
        fields.AddArray(array)
    if looks.corner_uvs is not None:
        uvs = np.empty((len(points), 2))
        uvs[polygons.corners] = looks.corner_uvs
        (array := to_vtk(uvs, deep=True)).SetName("TCoords")
        data.GetPointData().SetTCoords(array)
    if format == "vtu":
        (caster := vtk_class("AppendFilter", "FiltersCore")()).AddInputData(data)
        caster.Update()
        data = caster.GetOutput()
    (writer := vtk_class(*_WRITERS[format])()).SetInputData(data)
    if format == "vtk":
        writer.SetFileTypeToBinary()
        writer.SetFileVersion(42)  # Many programs do not read version 5.1.
    with on_disk(b"") as path:
        writer.SetFileName(path)
        if not writer.Write():
            raise OSError("there is no room for a temporary file")
        return Path(path).read_bytes()


def _fields(data: Any, looks: Appearance) -> Iterator[tuple[Any, str, Any]]:
    for fields, colours, arrays in (
        (data.GetPointData(), looks.vertex_colours, looks.vertex_data),
        (data.GetCellData(), looks.face_colours, looks.face_data),
    ):
        if colours is not None:
            yield fields, "RGBA"[: colours.shape[1]], np.rint(colours * 255).astype(np.uint8)
        for name, rows in arrays.items():
            yield fields, name.encode(errors="replace").decode(), rows
