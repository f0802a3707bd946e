"""The formats that other libraries read. Each library is imported when a file needs it."""

import contextlib
import dataclasses
import functools
import json
import re
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cotree_core.formats.sources import content
from cotree_core.formats.sources.libraries import DamagedError, File, Surfaces
from cotree_core.formats.sources.values import PolygonList
from cotree_core.model.errors import CotreeError, InvalidInputError

_SNIFFED_BYTES = 1 << 14


class _Format(NamedTuple):
    title: str
    #: What the start of a file matches.
    signature: bytes


_XML = rb"\s*+(?:<[?!](?:--.*?--|[^>\[]*+(?:\[[^\]]*+\])?)>\s*+)*+<"
_MESHB = rb"\x01\0\0\0[\x01-\x04]\0\0\0\x03\0\0\0|\0\0\0\x01\0\0\0[\x01-\x04]\0\0\0\x03"
_GLTF = rb'glTF|\s*+\{(?!.*"se"\s*+:).*?"(?:asset|accessors|bufferViews)"\s*+:'
_MEDIT = rb"(?:\s++|#[^\r\n]*+)*+MeshVersionFormatted"
_FORMATS = {
    "gltf": _Format("glTF", _GLTF),
    "3mf": _Format("3MF", rb"PK\x03\x04.*?(?i:3D/[^\0]{1,200}?\.model)"),
    "collada": _Format("Collada", _XML + rb"(?:\w+:)?COLLADA"),
    "vtk": _Format("VTK", rb"\s*+(?i:#\s*+vtk\s++DataFile)"),
    "vtp": _Format("VTK", _XML + rb"VTKFile[^>]*?type=.P?PolyData"),
    "vtu": _Format("VTK", _XML + rb"VTKFile"),
    "vtkhdf": _Format("VTK", rb"\x89HDF\r\n.*?VTKHDF"),
    "gmsh": _Format("gmsh", rb"\s*+\$(?:MeshFormat|Comments|NOD)"),
    "medit": _Format("Medit", _MEDIT + b"|" + _MESHB),
    "freesurfer": _Format("FreeSurfer", rb"\xff\xff\xfe"),
    "gifti": _Format("GIFTI", _XML + rb"GIFTI"),
}
FOREIGN_FORMATS = tuple(_FORMATS)
#: Other names for them, which are their extensions.
_ALIASES = {"glb": "gltf", "dae": "collada", "msh": "gmsh", "gii": "gifti", "pvtp": "vtp"}
_ALIASES |= {"mesh": "medit", "meshb": "medit"}
_ALIASES |= dict.fromkeys(("vti", "vtr", "vts", "vtm", "pvtu"), "vtu")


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
    starts = head, data[:_SNIFFED_BYTES]  # The second is for signatures that are no text.
    for format, (_, signature) in _FORMATS.items():
        if any(re.match(signature, start, re.S) for start in starts):
            return format
    return None


def read_foreign(file: File, format: str) -> Surfaces:
    """Parse unpacked data as far as it takes to tell its surfaces apart."""
    # These load the kernels, which importing a client must not.
    from cotree_core.formats.sources import collada, gltf, meshio_cells, neuro, three_mf, vtk_files

    readers: dict[str, Callable[[File], Surfaces]] = {
        "gltf": gltf.read,
        "3mf": three_mf.read,
        "collada": collada.read,
        "vtk": vtk_files.read_legacy,
        "vtp": vtk_files.read_xml,
        "vtu": vtk_files.read_xml,
        "vtkhdf": vtk_files.read_hdf,
        "gmsh": meshio_cells.read_gmsh,
        "medit": meshio_cells.read_medit,
        "freesurfer": neuro.read_freesurfer,
        "gifti": neuro.read_gifti,
    }
    title = _FORMATS[format].title
    with _plain_errors(title):
        surfaces = readers[format](file)
    if not surfaces:
        raise InvalidInputError("the file has no faces")

    def checked(surface: Callable[[], PolygonList]) -> PolygonList:
        with _plain_errors(title):
            mesh = surface()
        return dataclasses.replace(mesh, appearance=_plain_errors(title)(mesh.appearance))

    return [functools.partial(checked, surface) for surface in surfaces]


@contextlib.contextmanager
def _plain_errors(title: str) -> Iterator[None]:
    """Whatever a library raises becomes an `InvalidInputError`, and its warnings go unheard."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except CotreeError:
        raise
    except Exception as error:
        cause = ""
        if isinstance(error, DamagedError | SyntaxError | json.JSONDecodeError) and error.args:
            said = str(error).strip().partition("\n")[0][:200]
            cause = f" ({said if said.isprintable() else ascii(said)})"
        raise InvalidInputError(
            f"the file is truncated or is not valid {title}{cause}; export it again, or if it is"
            " text that was edited, save it in UTF-8"
        ) from error
