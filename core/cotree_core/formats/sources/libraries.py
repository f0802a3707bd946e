"""What the readers that use other libraries share."""

import base64
import contextlib
import importlib
import io
import os
import tempfile
import urllib.parse
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cotree_core.formats.sources.content import shown
from cotree_core.formats.sources.values import Material, PolygonList
from cotree_core.model.errors import InvalidInputError

#: Reads each surface of a file.
Surfaces = Sequence[Callable[[], PolygonList]]

#: For each library, the package that holds it and Cotree's extra that installs it.
_PACKAGES = {
    "pygltflib": ("pygltflib", "gltf"),
    "trimesh": ("trimesh", "gltf"),
    "PIL": ("pillow", "gltf"),
    "collada": ("pycollada", "collada"),
    "lxml": ("lxml", "collada"),
    "lib3mf": ("lib3mf", "3mf"),
    "vtkmodules": ("vtk", "vtk"),
    "meshio": ("meshio", "gmsh"),
    "nibabel": ("nibabel", "neuro"),
}


class DamagedError(Exception):
    """A library refused a file, in words that can help its user."""


def library(module: str, purpose: str = "this format") -> Any:
    """Import a library, or refuse with what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package, extra = _PACKAGES[module.partition(".")[0]]
        cause = "" if isinstance(error, ModuleNotFoundError) else f" ({error})"
        raise InvalidInputError(
            f"{purpose} needs the package {package}{cause}: run `pip install {package}`, or"
            f" install Cotree with its extra [{extra}] or [formats]"
        ) from None


def material_of(name: str | None, **fields: Any) -> Material:
    """Define a material by the fields that glTF has."""
    definition = library("trimesh.visual.material", "keeping materials").PBRMaterial(name, **fields)
    return Material(name or "material", definition)


class File(NamedTuple):
    """A file to read, and how."""

    data: bytes
    #: Where it lies, if it came from a disk.
    path: Path | None
    max_edges: int
    #: Whether vertices may be joined by their positions.
    join: bool

    def named(self, uri: str, *, anywhere: bool = False) -> bytes:
        """Return what a URI holds or names: by default, only a file within this one's folder."""
        if uri.startswith("data:"):
            return base64.b64decode(uri.partition(",")[2])
        if self.path is None:
            raise InvalidInputError(
                f"a part of the mesh is in the file {shown(uri)}, so give this file by its path"
            )
        folder = self.path.parent.resolve()
        for name in urllib.parse.unquote(uri.removeprefix("file://")).replace("\\", "/"), uri:
            path = (folder / name).resolve()
            if (anywhere or path.is_relative_to(folder)) and os.path.isfile(path):
                return path.read_bytes()
        raise InvalidInputError(
            f"a part of the mesh is in the file {shown(uri)}, which is not in this file's folder"
        )

    def image(self, source: str | bytes, lost: list[str]) -> Any:
        """Return the image that some bytes or a URI stand for, or else add it to `lost`."""
        pillow = library("PIL.Image", "keeping textures")
        try:
            data = source if isinstance(source, bytes) else self.named(source, anywhere=True)
            (image := pillow.open(io.BytesIO(data))).load()
        except (OSError, ValueError, pillow.DecompressionBombError):
            name = "" if isinstance(source, bytes) else f" {shown(source)}"
            lost.append(f"the texture{name}, which is missing or is no image")
            return None
        return image


@contextlib.contextmanager
def on_disk(data: bytes | Sequence[bytes | memoryview], suffix: str = "") -> Iterator[str]:
    """Some readers take only a path, and the content may be unpacked or decoded by now."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"mesh{suffix}")
        with path.open("wb") as file:
            file.writelines([data] if isinstance(data, bytes) else data)
        yield str(path)
