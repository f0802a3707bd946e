"""gmsh and Medit files, and other meshes that meshio holds."""

import contextlib
import io
import re
from typing import Any

import numpy as np

from cotree_core.formats.sources import cell_types, cells
from cotree_core.formats.sources.content import narrowed, plain_text, shown
from cotree_core.formats.sources.libraries import File, Surfaces, library, on_disk
from cotree_core.formats.sources.values import Appearance, PolygonList, field_names
from cotree_core.model.arrays import Ids, integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import ignored
from cotree_core.model.polygons import checked_points, flat_lists

_SECTION = re.compile(rb"\s*+\$(\w++)")
_GMSH_SHAPE = (b"MeshFormat", b"Nodes", b"Elements")


def from_meshio(mesh: Any, others: list[str] | None = None) -> PolygonList:
    flats, thin = [], 0
    solids: dict[str, list[Ids]] = {}
    polyhedra = []
    for block in (block for block in mesh.cells if len(block.data)):
        kind = re.sub(r"^vtk_(lagrange|bezier)_|\d+$", "", block.type.lower())
        kind = {"quadrilateral": "quad", "tetrahedron": "tetra"}.get(kind, kind)
        if kind in ("vertex", "line", "curve"):
            thin += len(block.data)
        elif kind == "polyhedron":
            polyhedra += block.data
        elif kind == "polygon" or kind in cell_types.FLATS:
            table = integer_array(block.data, "cells")
            is_plain = kind == "polygon" or (kind != "pixel" and kind == block.type)
            flats.append(
                cell_types.faces_of(table if is_plain else table[:, cell_types.FLATS[kind]])
            )
        elif kind in cell_types.SOLIDS:
            table = integer_array(block.data, "cells")[:, : cell_types.corner_count(kind)]
            solids.setdefault(kind, []).append(table)
        else:
            raise cell_types.unread_cells(block.type)
    walls = flat_lists([face for cell in polyhedra for face in cell], None, "cells", "sizes")
    fields = [name for name in (*mesh.point_data, *mesh.cell_data) if not name.startswith("gmsh:")]
    piece = cell_types.Cells(
        checked_points(mesh.points),
        flats,
        {kind: np.concatenate(tables) for kind, tables in solids.items()},
        thin,
        Appearance(others=field_names(fields) + (others or [])),
        (walls, len(polyhedra)),
    )
    return cells.surface_of([piece], False)


def _read(module: str, data: bytes | list[bytes | memoryview], suffix: str = "") -> tuple[Any, str]:
    """Return the mesh, and the remarks that meshio printed."""
    reader = getattr(library("meshio"), module).read
    with on_disk(data, suffix) as path, contextlib.redirect_stderr(io.StringIO()) as remarks:
        return reader(path), remarks.getvalue()


def read_gmsh(file: File) -> Surfaces:
    """meshio gets the nodes and elements alone, as it stumbles over much else that gmsh writes."""
    is_binary = re.match(rb"\s*\$MeshFormat\s+\S+\s+1\s", file.data)
    data = file.data if is_binary else plain_text(file.data)
    sections: dict[bytes, bytes | memoryview] = {}
    place = 0
    while found := _SECTION.match(data, place):
        if (name := found[1]) in (b"NOD", b"ParametricNodes"):
            raise _unread_gmsh("has parametric nodes" if name != b"NOD" else "is in version 1")
        if (end := data.find(b"$End" + name, found.end())) < 0:
            raise InvalidInputError(f"the file is truncated in its section {shown(name)}")
        if name in _GMSH_SHAPE and name in sections:
            raise _unread_gmsh(f"has the section {shown(name)} twice")
        place = end + len(b"$End" + name)
        sections[name] = memoryview(data)[found.start(1) - 1 : place]
    if data[place:].strip():
        raise InvalidInputError(f"expected a section of gmsh, not {shown(data[place:].lstrip())}")
    if missing := [name for name in _GMSH_SHAPE if name not in sections]:
        raise InvalidInputError(f"the file has no section {shown(missing[0])}; is it truncated?")
    # gmsh writes version 4.0 as 4, which meshio takes for 4.1.
    sections[b"MeshFormat"] = re.sub(rb"\n4 ", b"\n4.0 ", sections[b"MeshFormat"], count=1)
    try:
        mesh, _ = _read("gmsh", [part for name in _GMSH_SHAPE for part in (sections[name], b"\n")])
    except KeyError as error:
        raise _unread_gmsh(f"has elements of the type {error.args[0]}") from None
    except library("meshio").ReadError as error:
        if "parametric" not in str(error):
            raise
        raise _unread_gmsh("has parametric nodes") from None
    others = [f"the section {shown(name)}" for name in sections if name not in _GMSH_SHAPE]
    return [lambda: from_meshio(mesh, others)]


def _unread_gmsh(cause: str) -> InvalidInputError:
    return InvalidInputError(
        f"a file that {cause} is not read; save it in gmsh's version 4.1, with elements of"
        " order 1 or 2 and without Mesh.SaveParametric"
    )


def read_medit(file: File) -> Surfaces:
    if file.data.startswith((b"\x01\0\0\0", b"\0\0\0\x01")):
        parsed, remarks = _read("medit", file.data, ".meshb")
    else:
        parsed, remarks = _read("medit", narrowed(plain_text(file.data), "replace"), ".mesh")
    if "End-of-file" in remarks:
        raise InvalidInputError("the file is truncated before its keyword End")
    mesh = from_meshio(parsed)
    skipped = re.findall(r"\b(?:Gmf|keyword\s+)([A-Z]\w+)", remarks)
    mesh.notes.extend(ignored(len(skipped), "section", f"({', '.join(skipped[:5])})"))
    return [lambda: mesh]
