"""3MF, through lib3mf: all items of the build."""

import ctypes
import dataclasses
import functools
import io
import re
import zipfile
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cotree_core.formats.sources.content import check_unpacked, shown
from cotree_core.formats.sources.isolation import isolated
from cotree_core.formats.sources.libraries import DamagedError, File, Surfaces, library, on_disk
from cotree_core.formats.sources.values import Appearance, PolygonList
from cotree_core.model.arrays import Floats
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note, NoteKind, ignored
from cotree_core.model.wording import counted

#: In metres, in the order of lib3mf's numbers for them.
_UNITS = (1e-6, 1e-3, 1e-2, 0.0254, 0.3048, 1.0)
#: The objects that another one holds, each with its matrix.
_Links = list[tuple[Hashable, Floats]]
#: lib3mf's codes for the warnings that have a say in the shape.
_BAD_UNIT, _UNKNOWN_EXTENSION, _UNKNOWN_ELEMENT = 0x801E, 0x8092, 0x80A6
_DEGENERATE = re.compile(
    rb'<triangle\s[^>]*?\bv\d="(\d+)"[^>]*?\bv\d="\1"[^>]*?(?:/>|>\s*</triangle>)'
)


def read(file: File) -> Surfaces:
    from cotree_core.formats.sources import scenes  # This loads the kernels.

    size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(file.data)).infolist())
    check_unpacked(size, len(file.data), file.max_edges, "the 3MF archive")
    library("lib3mf")
    objects, fields = isolated(_objects, file.data)

    def contents(key: int | None) -> list[tuple[Hashable, Floats]]:
        if isinstance(found := objects[key], PolygonList):
            return [(scenes.part_of([(found, False)], file.max_edges, False), scenes.UNMOVED)]
        return found

    # Each object is a solid with indices of its own, so nothing is joined by position.
    mesh = scenes.placed(None, contents, file.max_edges, False)
    return [lambda: dataclasses.replace(mesh, **fields)]


def _objects(data: bytes) -> tuple[dict[int | None, PolygonList | _Links], dict[str, Any]]:
    """Give the build, as None, and all objects that it uses; then what holds for the whole file."""
    archive, notes = zipfile.ZipFile(io.BytesIO(data)), []
    try:
        model, warnings = _parsed(data)
    except DamagedError:
        data, dropped = _without_degenerates(archive)
        if not dropped:
            raise
        model, warnings = _parsed(data)
        text = f"dropped {counted(dropped, 'degenerate face')} with fewer than 3 distinct corners"
        notes.append(Note(NoteKind.DEGENERATE_FACES, dropped, text))
    if _UNKNOWN_EXTENSION in warnings:
        raise _unread(f"data of a required extension ({_required(archive)})")
    notes += ignored(warnings.count(_UNKNOWN_ELEMENT), "unknown element")
    used: dict[int, Any] = {}

    def link(user: Any, transform: Any) -> tuple[Hashable, Floats]:
        used[user.GetObjectResourceID()] = user.GetObjectResource()
        matrix = np.eye(4)
        matrix[:3] = np.ctypeslib.as_array(transform.Fields).T
        return user.GetObjectResourceID(), matrix[None]

    build, items = [], model.GetBuildItems()
    while items.MoveNext():
        build.append(link(item := items.GetCurrent(), item.GetObjectTransform()))
    objects: dict[int | None, PolygonList | _Links] = {None: build}
    while used:
        key, found = used.popitem()
        if key not in objects and found.IsComponentsObject():
            parts = map(found.GetComponent, range(found.GetComponentCount()))
            objects[key] = [link(part, part.GetTransform()) for part in parts]
        elif key not in objects:
            objects[key] = _mesh(found)
    if not build and model.GetObjects().Count():
        raise InvalidInputError("the file has objects, but its build holds none of them")
    groups = model.GetBaseMaterialGroups(), model.GetColorGroups(), model.GetTexture2Ds()
    others = ["colours and materials"] if any(group.Count() for group in groups) else []
    unit = None if _BAD_UNIT in warnings else _UNITS[model.GetUnit()]
    looks = functools.partial(Appearance, others=others)
    return objects, {"notes": notes, "unit": unit, "appearance": looks}


def _parsed(data: bytes) -> tuple[Any, list[int]]:
    lib3mf = library("lib3mf")
    model = lib3mf.get_wrapper().CreateModel()
    reader = model.QueryReader("3mf")
    with on_disk(data) as path:
        try:
            reader.ReadFromFile(path)
        except lib3mf.ELib3MFException as error:
            raise DamagedError(str(error).partition(": ")[2]) from None
    return model, [reader.GetWarning(index)[0] for index in range(reader.GetWarningCount())]


def _without_degenerates(archive: zipfile.ZipFile) -> tuple[bytes, int]:
    """Scanners write triangles that repeat a vertex, and lib3mf refuses a file for one of them."""
    dropped = 0
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            data, count = _DEGENERATE.subn(b"", archive.read(name))
            copy.writestr(name, data)
            dropped += count
    return packed.getvalue(), dropped


def _required(archive: zipfile.ZipFile) -> str:
    """Name the extensions that the models require."""
    spaces: dict[bytes, None] = {}
    for name in (name for name in archive.namelist() if name.lower().endswith(".model")):
        head = archive.open(name).read(1 << 14)
        for prefix in b" ".join(re.findall(rb"requiredextensions=.([\w ]*)", head)).split():
            for space in re.findall(rb"xmlns:%b=.(?:\w+://[^/]*/)?([^\"']*)" % prefix, head):
                spaces[space.removeprefix(b"3dmanufacturing/")] = None
    return ", ".join(map(shown, spaces))


def _mesh(found: Any) -> PolygonList:
    if not found.IsMeshObject():
        raise _unread("a level set")
    if (lattice := found.BeamLattice()).GetBeamCount() or lattice.GetBallCount():
        raise _unread("a beam lattice")
    if not found.GetTriangleCount() and found.HasSlices(False):
        raise _unread("a stack of slices")
    points = _triples(found, "getvertices", found.GetVertexCount(), np.float32)
    triangles = _triples(found, "gettriangleindices", found.GetTriangleCount(), np.uint32)
    sizes = np.full(len(triangles), 3)
    return PolygonList(triangles.astype(np.int64).ravel(), sizes, points.astype(np.float64))


def _unread(kind: str) -> InvalidInputError:
    return InvalidInputError(f"the file holds {kind}, which is not read; export it as a mesh")


def _triples(mesh: Any, getter: str, count: int, kind: type) -> NDArray[Any]:
    """Call lib3mf's C function, as its wrapper would make a Python object of each row."""
    rows: NDArray[Any] = np.empty((count, 3), kind)
    function = getattr(mesh._wrapper.lib, f"lib3mf_meshobject_{getter}")
    code = function(
        mesh._handle, count, ctypes.c_uint64(), rows.ctypes.data_as(function.argtypes[3])
    )
    mesh._wrapper.checkError(mesh, code)
    return rows
