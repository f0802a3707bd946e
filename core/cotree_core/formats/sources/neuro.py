"""FreeSurfer and GIFTI surfaces, through nibabel."""

from cotree_core.formats.sources.content import narrowed
from cotree_core.formats.sources.libraries import File, Surfaces, library, on_disk
from cotree_core.formats.sources.objects import polygons_of
from cotree_core.model.errors import InvalidInputError


def read_freesurfer(file: File) -> Surfaces:
    with on_disk(file.data) as path:
        pair = library("nibabel.freesurfer").read_geometry(path)
    return [lambda: polygons_of(pair, file.max_edges)]


def read_gifti(file: File) -> Surfaces:
    image = library("nibabel.gifti").GiftiImage.from_bytes(narrowed(file.data, "replace").lstrip())
    points, triangles = map(image.get_arrays_from_intent, ("pointset", "triangle"))
    if not triangles:
        raise InvalidInputError("this GIFTI file holds values and no triangles; give the .surf.gii")
    pair = points[0].data if points else None, triangles[0].data
    return [lambda: polygons_of(pair, file.max_edges)]
