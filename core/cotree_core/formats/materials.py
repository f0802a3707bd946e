"""Writing through trimesh: GLB, and the files that define an OBJ's materials."""

import contextlib
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cotree_core.formats.companions import Companions, plain_name
from cotree_core.formats.sources.content import plain_text, raw_bytes, shown
from cotree_core.formats.sources.libraries import File, library
from cotree_core.formats.sources.values import Appearance, Material
from cotree_core.formats.writers import colour_bytes, distinct_rows
from cotree_core.model.arrays import Floats
from cotree_core.model.polygons import Polygons

_OTHER_MAPS = re.compile(rb"(?im)^[ \t]*(?!map_kd\s)(map_\w+|bump|disp|decal|refl|norm)\s")


def glb_file(
    points: Floats, polygons: Polygons, looks: Appearance, offset: Floats, metres: float
) -> bytes:
    """Write one mesh for each material, in a node that is moved by `offset`, then scaled to metres.

    glTF has vertices split wherever the texture has a seam.
    """
    trimesh = library("trimesh", "writing GLB")
    scene, count = trimesh.Scene(), len(polygons.face_ids)
    placement = trimesh.transformations.compose_matrix([metres] * 3, translate=metres * offset)
    materials = np.full(count, -1) if looks.face_materials is None else looks.face_materials
    for number in np.unique(materials).tolist():
        corners = np.flatnonzero(np.repeat(materials == number, 3))
        vertices, faces = np.unique(polygons.corners[corners], return_inverse=True)
        uvs = None
        if looks.corner_uvs is not None and np.isfinite(looks.corner_uvs[corners]).any():
            uvs = np.nan_to_num(looks.corner_uvs[corners])
            firsts, faces = distinct_rows(np.column_stack([faces, uvs]))
            vertices, uvs = polygons.corners[corners[firsts]], uvs[firsts]
        mesh = trimesh.Trimesh(points[vertices], faces.reshape(-1, 3), process=False)
        colours = None
        if looks.vertex_colours is not None:
            colours = trimesh.visual.to_rgba(colour_bytes(looks.vertex_colours[vertices]))
        if number >= 0 or uvs is not None:
            name, definition = looks.materials[number] if number >= 0 else Material("default")
            material = definition or trimesh.visual.material.PBRMaterial(name, metallicFactor=0)
            mesh.visual = trimesh.visual.TextureVisuals(uvs, material)
            if colours is not None:
                mesh.visual.vertex_attributes["color"] = colours
        elif colours is not None:
            mesh.visual.vertex_colors = colours
        scene.add_geometry(mesh, transform=placement)
    return bytes(scene.export(file_type="glb"))


def defined(looks: Appearance, folder: Path | None) -> tuple[list[Material], list[str]]:
    """Return the materials as the libraries in `folder` define them, and what is lost of them."""
    trimesh, found, lost = library("trimesh", "writing GLB"), dict[str, Any](), list[str]()
    for path in (folder / name for name in looks.libraries) if folder else ():
        if path.suffix.lower() != ".mtl" or not os.path.isfile(path):
            continue
        text = plain_text(raw_bytes(path))
        images = _Images(File(text, path, 0, False), lost)
        with contextlib.suppress(ValueError):
            found |= trimesh.exchange.obj.parse_mtl(text.decode(errors="surrogateescape"), images)
        maps = dict.fromkeys(_OTHER_MAPS.findall(text))
        lost += [f"the texture map {shown(name)}" for name in maps]
    materials = [
        Material(name, _from_mtl(trimesh, name, found[name]) if name in found else definition)
        for name, definition in looks.materials
    ]
    return materials, lost


class _Images(NamedTuple):
    """Finds a library's images for trimesh, which by itself drops those in other folders."""

    library: File
    lost: list[str]

    def get(self, name: str) -> bytes:
        self.library.image(name, self.lost)  # trimesh says nothing of one that it cannot open.
        return self.library.named(name, anywhere=True)


def _from_mtl(trimesh: Any, name: str, fields: dict[str, Any]) -> Any:
    material = trimesh.visual.material.SimpleMaterial(**fields).to_pbr()
    material.name, material.metallicFactor = name, 0.0
    return material


def material_library(
    materials: list[Material], stem: str, companions: Companions
) -> tuple[list[Material], str]:
    """Add an MTL file and its images. Return the materials as it names them, and its own name."""
    renamed, texts = [], []
    for number, (title, definition) in enumerate(materials):
        name = plain_name(f"{stem}_{number}_{title[:40]}")
        simple = definition.to_simple() if hasattr(definition, "to_simple") else definition
        files, _ = simple.to_obj(name)
        text = files.pop(f"{name}.mtl")
        for image, data in files.items():
            text = text.replace(image.encode(), companions.add(image, data).encode())
        texts.append(text + b"\n")
        renamed.append(Material(name))
    return renamed, companions.add(f"{stem}.mtl", b"\n".join(texts))
