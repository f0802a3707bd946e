"""Writing surfaces and loops."""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cotree_core._mesh.stitching import measure_edges
from cotree_core.formats import materials, positions, writers
from cotree_core.formats.carrying import carried
from cotree_core.formats.companions import Companions, library_names
from cotree_core.formats.detection import checked_format
from cotree_core.formats.gem_json import write_gem
from cotree_core.formats.sources import neuro, vtk_files
from cotree_core.formats.sources.content import shown
from cotree_core.formats.sources.values import Appearance, PolygonList
from cotree_core.model.arrays import Floats, Ids, Mask, integer_array
from cotree_core.model.errors import InvalidInputError, LimitError, UnknownIdError
from cotree_core.model.kernels.exporting import cannot_hold, layout_of
from cotree_core.model.kernels.triangulating import Layout, triangulated
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.notes import Note, NoteKind
from cotree_core.model.polygons import Polygons, edge_keys
from cotree_core.model.surface import Surface, SurfaceLike, as_surface
from cotree_core.model.values import Loop
from cotree_core.model.wording import counted, unit_name

_VTK = ("vtk", "vtp", "vtu")
WRITE_FORMATS = ("obj", "off", "ply", "gem", "stl", "glb", *_VTK, "freesurfer", "gifti")

_WRITERS: dict[str, Callable[[Floats, Polygons, Appearance], bytes]] = {
    "obj": writers.obj_file,
    "off": writers.off_file,
    "ply": writers.ply_file,
    "stl": writers.stl_file,
    "freesurfer": neuro.freesurfer_file,
    "gifti": neuro.gifti_file,
    **{name: functools.partial(vtk_files.vtk_file, name) for name in _VTK},
}
#: These hold triangles in single precision.
_SINGLE = ("stl", "glb", "freesurfer", "gifti")
#: For each field of an `Appearance`, its name in notes and the formats that hold it.
_HELD = {
    "vertex_colours": ("vertex colours", ("obj", "off", "ply", "glb", *_VTK)),
    "face_colours": ("face colours", ("off", "ply", *_VTK)),
    "corner_uvs": ("texture coordinates", ("obj", "off", "ply", "glb", *_VTK)),
    "face_materials": ("materials", ("obj", "glb")),
    "images": ("the texture image", ("ply",)),
    "vertex_data": ("the vertex data", ("ply", "gifti", *_VTK)),
    "face_data": ("the face data", ("ply", *_VTK)),
}


class Origin(NamedTuple):
    """The file that a surface was made from, whose appearance is to be kept."""

    polygons: PolygonList
    folder: Path | None
    #: See `carried`.
    original_faces: Ids | None = None


class Written(NamedTuple):
    data: bytes
    notes: list[Note]
    #: New files that must lie beside it, by name. No file there has any of these names.
    companions: dict[str, bytes]


def write(surface: SurfaceLike, format: str, *, apart: bool = False) -> bytes:
    r"""Give a surface as the bytes of a file.

    A gem keeps everything but roles. The mesh formats hold what `Surface.to_mesh` gives, and read
    back with the same topology. STL, GLB, FreeSurfer and GIFTI take triangles in single
    precision. GLB carries the offset of a mesh that is far from the origin in its nodes. These four
    are refused if rounding would move a vertex by 1/10,000 of the mesh's extent, or change an edge
    that is not among the shortest by 1/20 of its length. Vertices that coincide in them, as along a
    cut, are moved apart by about 4e-6 of the largest coordinate.

    Weights are not written to a mesh format, so they are lengths again when the file is read. STL
    is binary, and so is a PLY whose faces all have one size.

    Cost: linear, and one sort of the edges.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.
        format: One of `WRITE_FORMATS`, or a file name that shows it.
        apart: Whether to write for programs that join vertices by position, as trimesh does. The
            commands do so. Vertices that coincide then move by about 1e-7 in the exact formats,
            and a polygon is divided if they would fail on it, or double an edge in dividing it.

    Returns:
        The file's content.

    Raises:
        InvalidInputError: The format is unknown, cannot hold this surface, or needs an extra that
            is not installed.

    Examples:
        >>> sail = cotree.load(([[0, 0], [1, 0], [0, 1]], [[1, 2, 0]]))
        >>> cotree.formats.write(sail, "obj")
        b'v 0.0 0.0 0.0\nv 1.0 0.0 0.0\nv 0.0 1.0 0.0\nf 2 3 1\n'
    """
    return encode(as_surface(surface), format, apart=apart).data


def encode(
    surface: Surface,
    format: str,
    origin: Origin | None = None,
    target: Path | None = None,
    *,
    apart: bool = False,
) -> Written:
    """Like `write`, but keep the origin's appearance, and note what is changed or dropped.

    `target` is where the file will lie, which the names of materials and images must allow for.
    """
    format = checked_format(format, WRITE_FORMATS)
    validate_surface(surface)
    title, notes = "FreeSurfer" if format == "freesurfer" else format.upper(), list[Note]()
    if format == "gem":
        return Written(write_gem(surface), lost_in_a_map(origin.polygons) if origin else [], {})
    origin = origin and origin._replace(polygons=_readable(origin.polygons))
    layout = layout_of(surface, format in _SINGLE, title)
    while apart and (is_unsafe := _unsafe_polygons(layout, format, origin, surface)).any():
        layout, count = triangulated(layout, is_unsafe), int(is_unsafe.sum())
        text = f"divided {counted(count, 'polygon')} that other programs would misread"
        notes.append(Note(NoteKind.DIVIDED_FACES, count, text))
    points, polygons = layout.positions, layout.polygons
    if points is None or not len(points):
        raise cannot_hold(title, "it has no positions" if points is None else "it is empty")
    if added := len(points) - len(surface.vertex_ids):
        text = f"added {counted(added, 'vertex')}, so that the faces keep the topology"
        notes.append(Note(NoteKind.ADDED_VERTICES, added, text))
    lengths = np.empty(len(surface.ends))
    measure_edges(surface.ends, points, lengths)
    if not np.allclose(surface.weights, lengths, atol=0):
        text = "dropped the weights, which are not the edges' lengths; a gem (.json) keeps them"
        notes.append(Note(NoteKind.DROPPED_ATTRIBUTES, 1, text))
    offset = positions.offset_of(points) if format == "glb" else np.zeros(3)
    if format in _SINGLE:
        points, moves = positions.rounded(points - offset, polygons, title)
    else:
        points, moves = positions.parted(points, polygons) if apart else (points, [])
    notes += moves
    looks, companions, unit = Appearance(), {}, origin and origin.polygons.unit
    if origin is not None:
        looks = carried(origin.polygons, surface, layout, origin.original_faces)
        looks.others = looks.others + _unit_words(None if format == "glb" else unit)
        _drop_unheld(looks, format, notes, polygons, has_target=target is not None)
        companions = _settle_files(looks, format, origin.folder, target, notes)
    if format == "glb":
        return Written(
            materials.glb_file(points, polygons, looks, offset, unit or 1.0), notes, companions
        )
    return Written(_WRITERS[format](points, polygons, looks), notes, companions)


def _unsafe_polygons(layout: Layout, format: str, origin: Origin | None, surface: Surface) -> Mask:
    """Mark the polygons that would not survive a reader which makes a fan of each."""
    corners, offsets, _ = polygons = layout.polygons
    sizes, owners = polygons.sizes, polygons.owners()
    if sizes.max(initial=3) == 3:
        return sizes > 3
    if format == "off" and sizes.max() > 4:
        return sizes > 4  # trimesh fails on these.
    if format == "ply" and origin and np.ptp(sizes):
        # trimesh fails on the lists of texture coordinates that seams need, if their sizes differ.
        uvs = carried(origin.polygons, surface, layout, origin.original_faces).corner_uvs
        if uvs is not None and writers.vertex_uvs(polygons, uvs) is None:
            return sizes > 3
    ranks = np.arange(len(corners)) - offsets[owners]
    inner = np.flatnonzero((ranks > 1) & (ranks < sizes[owners] - 1))
    tails, heads = corners[offsets[owners[inner]]], corners[inner]
    keys = edge_keys(tails, heads)
    known = np.sort(np.append(keys, edge_keys(corners, polygons.heads())))
    is_doubled = known.searchsorted(keys, "right") - known.searchsorted(keys) > 1
    return np.bincount(owners[inner], is_doubled | (tails == heads), len(sizes)) > 0


def lost_in_a_map(source: PolygonList) -> list[Note]:
    """Name what a source holds beyond its shape."""
    looks, notes = _readable(source).appearance(), list[Note]()
    looks.others = looks.others + _unit_words(source.unit)
    _drop_unheld(looks, "gem", notes)
    return notes


def _readable(source: PolygonList) -> PolygonList:
    """Read the appearance once. If it is damaged, the shape is still of use."""
    try:
        looks = source.appearance()
    except LimitError:
        raise
    except InvalidInputError as error:
        looks = Appearance(others=[f"the colours, textures and materials, because {error}"])
    return dataclasses.replace(source, appearance=lambda: dataclasses.replace(looks))


def _unit_words(unit: float | None) -> list[str]:
    return [] if unit is None else [f"the unit of length ({unit_name(unit)})"]


def _drop_unheld(
    looks: Appearance,
    format: str,
    notes: list[Note],
    polygons: Polygons | None = None,
    has_target: bool = True,
) -> None:
    """Take from `looks` what the format cannot hold, and name it in a note."""
    unheld = {field for field, (_, formats) in _HELD.items() if format not in formats}
    if format in ("off", *_VTK) and polygons is not None and looks.corner_uvs is not None:
        unheld |= (
            {"corner_uvs"} if writers.vertex_uvs(polygons, looks.corner_uvs) is None else set()
        )
    if format == "obj" and not has_target and any(each.definition for each in looks.materials):
        unheld.add("face_materials")  # Their definitions need a file beside the mesh.
    lost = []
    for field, (what, _) in _HELD.items():
        if field in unheld and (value := getattr(looks, field)) is not None and len(value):
            lost.append(f"{what} {', '.join(map(shown, value))}" if type(value) is dict else what)
            setattr(looks, field, getattr(Appearance(), field))
    lost += [f"the {name} header" for name in looks.headers if name != format]
    colours = looks.vertex_colours
    if format == "obj" and colours is not None and (colours[:, 3:] < 1).any():
        lost.append("the opacity of vertices")
    if lost := lost + looks.others:
        notes.append(Note(NoteKind.DROPPED_ATTRIBUTES, len(lost), f"dropped {'; '.join(lost)}"))


def _settle_files(
    looks: Appearance, format: str, folder: Path | None, target: Path | None, notes: list[Note]
) -> dict[str, bytes]:
    """Make the files that `looks` names reachable from the target, and return any new ones."""
    looks.libraries = library_names(looks.libraries, folder)
    if looks.face_materials is not None and format == "glb":
        looks.materials, lost = materials.defined(looks, folder)
        if lost:
            notes.append(Note(NoteKind.DROPPED_ATTRIBUTES, len(lost), f"dropped {'; '.join(lost)}"))
        if undefined := sum(each.definition is None for each in looks.materials):
            text = f"found no definition of {counted(undefined, 'material')}; kept the name"
            notes.append(Note(NoteKind.DROPPED_ATTRIBUTES, undefined, text))
    if target is None:
        return {}
    companions = Companions(target)
    if format == "obj" and any(each.definition for each in looks.materials):
        stem = re.sub(r"(?i)\.obj(\.gz)?$", "", target.name)
        looks.materials, library = materials.material_library(looks.materials, stem, companions)
        looks.libraries = [library]
    elif format == "obj" and folder is not None:
        looks.libraries = [companions.reference(folder, name) for name in looks.libraries]
    elif folder is not None:
        looks.images = [companions.reference(folder, name) for name in looks.images]
    return companions.files


def write_loops_obj(surface: SurfaceLike, loops: Iterable[Loop]) -> bytes:
    r"""Give loops as an OBJ file, each a closed polyline in an object `loop_<index>`.

    Cost: O(log n) for each vertex of a loop.

    Args:
        surface: What has the positions: a `Surface`, a `Map` or a `Reading`.
        loops: Loops on it.

    Returns:
        The file's content.

    Raises:
        InvalidInputError: There are no positions, or a loop is not closed.
        UnknownIdError: A loop names a vertex that the surface does not have.

    Examples:
        >>> sail = cotree.load(([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]]))
        >>> cotree.formats.write_loops_obj(sail, sail.generators())  # a disk has none
        b''
    """
    surface = as_surface(surface)
    if surface.positions is None:
        raise InvalidInputError("loops cannot be written as OBJ: the surface has no positions")
    parts, written = [], 0
    for index, loop in enumerate(loops):
        ids = integer_array(loop.vertices, "a loop's vertices")
        if ids.ndim != 1 or not len(ids) or ids[0] != ids[-1]:
            raise InvalidInputError(f"loop {index} must end at the vertex where it starts")
        vertices = np.searchsorted(surface.vertex_ids, ids)
        known = vertices < len(surface.vertex_ids)
        known[known] = surface.vertex_ids[vertices[known]] == ids[known]
        if not known.all():
            raise UnknownIdError(f"loop {index} names the unknown vertex {ids[known.argmin()]}")
        count = max(len(ids) - 1, 1)
        line = written + 1 + np.arange(count + 1) % count
        parts += [
            b"o loop_%d\n" % index,
            writers.lines(b"v", b"%r %r %r", surface.positions[vertices[:count]]),
            writers.lines(b"l", b"%d", line, np.array([len(line)])),
        ]
        written += count
    return b"".join(parts)
