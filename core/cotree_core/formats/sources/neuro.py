"""FreeSurfer and GIFTI surfaces, read and written through nibabel."""

import dataclasses
import hashlib
import html
import re
from pathlib import Path
from typing import Any

import numpy as np

from cotree_core.formats.sources.content import narrowed
from cotree_core.formats.sources.libraries import File, Surfaces, library, on_disk
from cotree_core.formats.sources.objects import polygons_of
from cotree_core.formats.sources.values import Appearance
from cotree_core.model.arrays import Floats
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.polygons import Polygons

_EXTERNAL = re.compile(rb"""ExternalFileName\s*=\s*(["'])((?:(?!\1).)+)\1""")


def read_freesurfer(file: File) -> Surfaces:
    read_geometry = library("nibabel.freesurfer").read_geometry
    with on_disk(file.data) as path:
        try:
            *pair, volume = read_geometry(path, read_metadata=True)
            looks = Appearance(headers={"freesurfer": volume} if volume else {})
        except (OSError, ValueError):
            pair, looks = read_geometry(path), Appearance(others=["the damaged volume geometry"])
    mesh = polygons_of(pair, file.max_edges)
    return [lambda: dataclasses.replace(mesh, appearance=lambda: looks)]


def freesurfer_file(points: Floats, polygons: Polygons, looks: Appearance) -> bytes:
    triangles, volume = polygons.corners.reshape(-1, 3), looks.headers.get("freesurfer")
    with on_disk(b"") as path:
        nibabel = library("nibabel.freesurfer")
        nibabel.write_geometry(path, points, triangles, "created by cotree", volume)
        return Path(path).read_bytes()


def read_gifti(file: File) -> Surfaces:
    text = narrowed(file.data, "replace").lstrip()
    with on_disk(b"", ".gii") as path:

        def beside(match: re.Match[bytes]) -> bytes:
            """nibabel would open any path, so it gets a copy of what lies in the file's folder."""
            copy = Path(path).with_name(hashlib.sha256(match[2]).hexdigest())
            if not copy.exists():
                copy.write_bytes(file.named(html.unescape(match[2].decode())))
            return b'ExternalFileName="%b"' % copy.name.encode()

        Path(path).write_bytes(_EXTERNAL.sub(beside, text) if b"ExternalFileB" in text else text)
        image = library("nibabel.gifti").GiftiImage.from_filename(path, mmap=False)
    points, triangles = map(image.get_arrays_from_intent, ("pointset", "triangle"))
    if not triangles:
        raise InvalidInputError("this GIFTI file holds values and no triangles; give the .surf.gii")
    mesh = polygons_of((points[0].data if points else None, triangles[0].data), file.max_edges)
    looks = Appearance(headers={"gifti": image})
    for number, array in enumerate(image.darrays):
        if array in points[:1] + triangles[:1]:
            continue
        if points and array not in triangles and len(array.data) == len(points[0].data):
            name = array.meta.get("Name") or f"array{number}"
            looks.vertex_data[name + f"_{number}" * (name in looks.vertex_data)] = array.data
        else:
            looks.others.append(f"the data array {number}")
    return [lambda: dataclasses.replace(mesh, appearance=lambda: looks)]


def gifti_file(points: Floats, polygons: Polygons, looks: Appearance) -> bytes:
    gifti, source = library("nibabel.gifti"), looks.headers.get("gifti")
    image = gifti.GiftiImage(meta=source and source.meta, labeltable=source and source.labeltable)
    triangles = polygons.corners.reshape(-1, 3)
    arrays: list[tuple[str, str, Any]] = [("pointset", "", points), ("triangle", "", triangles)]
    for intent, name, rows in arrays + [("none", *item) for item in looks.vertex_data.items()]:
        # The format has no wider types.
        fits = rows.dtype.kind in "iu" and (rows.astype(np.int32) == rows).all()
        values = rows.astype(np.int32 if fits else np.float32)
        array = gifti.GiftiDataArray(values, intent, meta={"Name": name} if name else None)
        for given in source.darrays if source else ():
            if given.meta.get("Name") == name if name else given.intent == array.intent:
                array.intent, array.meta, array.coordsys = given.intent, given.meta, given.coordsys
                break
        image.add_gifti_data_array(array)
    return bytes(image.to_bytes())
