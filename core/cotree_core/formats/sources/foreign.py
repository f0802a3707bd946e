"""The formats that other libraries read. Each library is imported when a file needs it."""

import importlib
import io
import json
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cotree_core.formats.sources import content
from cotree_core.formats.sources.cells import from_meshio, from_polydata
from cotree_core.formats.sources.objects import polygons_of
from cotree_core.formats.sources.scenes import from_scene
from cotree_core.formats.sources.values import PolygonList
from cotree_core.model.errors import CotreeError, InvalidInputError

_SNIFFED_BYTES = 1 << 14
_COMPRESSED_GLTF = ("KHR_draco_mesh_compression", "EXT_meshopt_compression")


class _File(NamedTuple):
    data: bytes
    #: Where the files that it names are looked for.
    folder: Path | None
    max_edges: int


def library(module: str, purpose: str) -> Any:
    """Import a library, or refuse with what to install."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        if package == "vtkmodules":
            package, remedy = "VTK", "install it (pip install vtk), or export the mesh as PLY"
        else:
            remedy = "install Cotree with its extra [formats]"
        cause = "" if isinstance(error, ModuleNotFoundError) else f" ({error})"
        raise InvalidInputError(f"{purpose} needs {package}{cause}: {remedy}") from None


def _scene(file: _File, title: str, file_type: str, *helpers: str) -> Any:
    trimesh, *_ = (library(name, f"reading {title}") for name in ("trimesh", *helpers))
    nearby = trimesh.resolvers.FilePathResolver(file.folder) if file.folder else None
    return trimesh.load_scene(io.BytesIO(file.data), file_type, nearby, process=False)


def _read_gltf(file: _File) -> PolygonList:
    is_binary = file.data.startswith(b"glTF")
    if is_binary:
        text = file.data[20 : 20 + int.from_bytes(file.data[12:16], "little")]
    else:
        text = _text(file.data)
        file = file._replace(data=text)
    header = json.loads(text)
    if set(_COMPRESSED_GLTF) & set(header.get("extensionsRequired", ())):
        raise InvalidInputError("compressed glTF is not read; export it without Draco or meshopt")
    for buffer in header.get("buffers", ()):
        if file.folder is None and not buffer.get("uri", "data:").startswith("data:"):
            raise InvalidInputError(
                f"the mesh is in the file {content.shown(buffer['uri'])}: give the glTF file by its"
                " path, or export it as GLB"
            )
    scene = _scene(file, "glTF", "glb" if is_binary else "gltf")
    return from_scene(scene, file.max_edges, joins_seams=True)


def _read_3mf(file: _File) -> PolygonList:
    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    content.check_unpacked(size, len(file.data), file.max_edges, "the 3MF archive")
    return from_scene(_scene(file, "3MF", "3mf", "lxml", "networkx"), file.max_edges)


def _read_collada(file: _File) -> PolygonList:
    scene = _scene(file._replace(data=_xml(file.data)), "Collada", "dae", "collada")
    return from_scene(scene, file.max_edges, joins_seams=True)


def _text(data: bytes) -> bytes:
    """Only names and comments can be in another code page, but the libraries want UTF-8."""
    return content.plain_text(data).decode(errors="replace").encode()


def _xml(data: bytes) -> bytes:
    """An editor that saves as UTF-16 leaves the declared encoding as it was."""
    text = content.narrowed(data).lstrip()
    if b"<AppendedData" not in text:
        text = text.decode(errors="replace").encode()
    return re.sub(rb"\A<\?xml.*?\?>", b"", text) if content.wide_encoding(data) else text


def _by_path(reader: Callable[[str], Any], data: bytes, suffix: str = "") -> Any:
    """Some readers take only a path, and the content may be unpacked or decoded by now."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"mesh{suffix}")
        path.write_bytes(data)
        return reader(str(path))


def _meshio(module: str, title: str, data: bytes, suffix: str = "") -> PolygonList:
    reader = getattr(library("meshio", f"reading {title}"), module).read
    return from_meshio(_by_path(reader, data, suffix))


def _polydata(module: str, reader_name: str, data: bytes) -> PolygonList:
    reader = getattr(library(f"vtkmodules.{module}", "reading VTK's polydata"), reader_name)()
    core = library("vtkmodules.vtkCommonCore", "reading VTK's polydata")

    def read(path: str) -> Any:
        reader.SetFileName(path)
        reader.Update()
        return reader.GetOutput()

    # VTK does not raise: it prints its complaints, and goes on with what it has.
    window, complaints = core.vtkOutputWindow.GetInstance(), core.vtkStringOutputWindow()
    core.vtkOutputWindow.SetInstance(complaints)
    try:
        found = _by_path(read, data)
    finally:
        core.vtkOutputWindow.SetInstance(window)
    if said := complaints.GetOutput().strip():
        raise ValueError(re.sub(r"\A.*\n(vtk\w+ \(\w+\): )?", "", said))
    return from_polydata(found)


def _read_vtk(file: _File) -> PolygonList:
    is_binary = re.search(rb"[\r\n]\s*BINARY\s", file.data[:1024], re.IGNORECASE)
    data = file.data if is_binary else _text(file.data).lstrip() + b"\n"
    if re.search(rb"\n\s*DATASET\s+POLYDATA", data[:1024], re.IGNORECASE):
        return _polydata("vtkIOLegacy", "vtkPolyDataReader", data)
    return _meshio("vtk", "VTK", data)


def _read_vtp(file: _File) -> PolygonList:
    return _polydata("vtkIOXML", "vtkXMLPolyDataReader", _xml(file.data))


def _read_vtu(file: _File) -> PolygonList:
    return _meshio("vtu", "VTK", _xml(file.data))


def _read_gmsh(file: _File) -> PolygonList:
    is_binary = re.match(rb"\s*\$MeshFormat\s+\S+\s+1\s", file.data)
    return _meshio("gmsh", "gmsh", file.data if is_binary else _text(file.data).lstrip())


def _read_medit(file: _File) -> PolygonList:
    if re.match(_MESHB, file.data):
        return _meshio("medit", "Medit", file.data, ".meshb")
    return _meshio("medit", "Medit", _text(file.data), ".mesh")


def _read_freesurfer(file: _File) -> PolygonList:
    reader = library("nibabel.freesurfer", "reading FreeSurfer").read_geometry
    return polygons_of(_by_path(reader, file.data), file.max_edges)


def _read_gifti(file: _File) -> PolygonList:
    image = library("nibabel.gifti", "reading GIFTI").GiftiImage.from_bytes(_xml(file.data))
    points, triangles = map(image.get_arrays_from_intent, ("pointset", "triangle"))
    if not triangles:
        raise InvalidInputError("this GIFTI file holds values and no triangles; give the .surf.gii")
    return polygons_of((points[0].data if points else None, triangles[0].data), file.max_edges)


class _Format(NamedTuple):
    title: str
    #: What the start of a file matches.
    signature: bytes
    read: Callable[[_File], PolygonList]


_XML = rb"\s*+(?:<[?!](?:--.*?--|[^>\[]*+(?:\[[^\]]*+\])?)>\s*+)*+<"
_MESHB = rb"\x01\0\0\0[\x01-\x04]\0\0\0\x03\0\0\0|\0\0\0\x01\0\0\0[\x01-\x04]\0\0\0\x03"
_FORMATS = {
    "gltf": _Format(
        "glTF", rb'glTF|\s*+\{(?!.*"se"\s*+:).*?"(?:asset|accessors|bufferViews)"\s*+:', _read_gltf
    ),
    "3mf": _Format("3MF", rb"PK\x03\x04.*?(?i:3D/[^\0]{1,200}?\.model)", _read_3mf),
    "collada": _Format("Collada", _XML + rb"COLLADA", _read_collada),
    "vtk": _Format("VTK", rb"\s*+(?i:#\s*+vtk\s++DataFile)", _read_vtk),
    "vtp": _Format("VTK", _XML + rb"VTKFile[^>]*?type=.PolyData", _read_vtp),
    "vtu": _Format("VTK", _XML + rb"VTKFile[^>]*?type=.UnstructuredGrid", _read_vtu),
    "gmsh": _Format("gmsh", rb"\s*+\$(?:MeshFormat|Comments)", _read_gmsh),
    "medit": _Format("Medit", rb"(?:\s++|#[^\r\n]*+)*+MeshVersionFormatted|" + _MESHB, _read_medit),
    "freesurfer": _Format("FreeSurfer", rb"\xff\xff\xfe", _read_freesurfer),
    "gifti": _Format("GIFTI", _XML + rb"GIFTI", _read_gifti),
}
FOREIGN_FORMATS = tuple(_FORMATS)
#: Other names for them, which are their extensions.
_ALIASES = {"glb": "gltf", "dae": "collada", "msh": "gmsh", "gii": "gifti"}
_ALIASES |= {"mesh": "medit", "meshb": "medit"}


def foreign_named(name: str) -> str | None:
    """Return the format that a format's name, an extension or a file's name stands for."""
    word = content.extension_of(name)
    return word if word in _FORMATS else _ALIASES.get(word)


def detect_foreign(data: bytes, name: str) -> str | None:
    """Tell these formats by their signatures. The data may still be packed with gzip."""
    if content.is_binary_stl(data):
        return None
    head = content.head_of(data, _SNIFFED_BYTES)
    if head.lstrip().startswith((b"{", b"PK")):
        head = content.head_of(data)  # Their keys and members come in any order.
    if head.startswith(b"PK\x03\x04") and foreign_named(name) == "3mf":
        return "3mf"
    return next((key for key, own in _FORMATS.items() if re.match(own.signature, head, re.S)), None)


def read_foreign(data: bytes, format: str, folder: Path | None, max_edges: int) -> PolygonList:
    """Read unpacked data. Whatever a library raises becomes an `InvalidInputError`."""
    title, _, read = _FORMATS[format]
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return read(_File(data, folder, max_edges))
    except CotreeError:
        raise
    except Exception as error:
        said = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        cause = said if said.isprintable() else ascii(said)
        raise InvalidInputError(f"the file cannot be read as {title}: {cause}") from None
