"""Reading surfaces from files and from other libraries' objects."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cotree_core._mesh.polygons import check_tolerance, surface_from_polygons
from cotree_core._mesh.rotation import surface_from_rotation_system
from cotree_core._resources.claims import attribute_bytes, claim, stage
from cotree_core.formats.cracks import rounding_merges, t_junction_notes, weld_hints
from cotree_core.formats.detection import READ_FORMATS, checked_format, detect_format
from cotree_core.formats.gem_json import read_json
from cotree_core.formats.lutz import lutz_mesh, split_lutz
from cotree_core.formats.obj import read_obj
from cotree_core.formats.off import read_off
from cotree_core.formats.planar_code import planar_surface, split_planar_code
from cotree_core.formats.ply import read_ply
from cotree_core.formats.sources import content
from cotree_core.formats.sources.content import Source, blamed_on
from cotree_core.formats.sources.foreign import FOREIGN_FORMATS, read_foreign
from cotree_core.formats.sources.libraries import File
from cotree_core.formats.sources.objects import graph_of, polygons_of
from cotree_core.formats.sources.values import Gem, PolygonList, check_has_faces, chosen_surface
from cotree_core.formats.stl import read_stl
from cotree_core.formats.writing import lost_in_a_map
from cotree_core.model.errors import InvalidInputError, LimitError
from cotree_core.model.notes import Note, NoteKind
from cotree_core.model.surface import Surface
from cotree_core.model.surface_arrays import MAX_EDGES, check_edge_count
from cotree_core.model.wording import counted

MAX_SURFACES = 100_000
_BYTES_A_PLANAR_ENTRY, _BYTES_A_LISTED_SURFACE = 200, 1000

#: The readers of one surface. They take the content and the limit on edges.
_READERS: dict[str, Callable[[bytes, int], PolygonList | tuple[Surface, list[Note]]]] = {
    "obj": read_obj,
    "off": read_off,
    "ply": read_ply,
    "stl": read_stl,
    "gem": read_json,
}
_Item = TypeVar("_Item")


class _ReadingItems(NamedTuple):
    #: The file's name; in a catalogue, the surface's own name or the file's with `#` and an index.
    name: str
    surface: Surface
    #: What was repaired or ignored, and what to try next.
    notes: list[Note]


class Reading(_ReadingItems):
    """One surface of a file, or that of an object. It unpacks as `name, surface, notes`."""

    #: The metres in one unit of length, if the file says. Positions are in the file's unit.
    unit: float | None = None

    def __repr__(self) -> str:
        return f"<Reading {self.name!r}: {self.surface!r}, {counted(len(self.notes), 'note')}>"


class Stitching(NamedTuple):
    """How polygons become a surface. `read` describes the fields."""

    weld: float | None = None
    mend: bool = False
    cut_non_manifold: bool = False
    max_edges: int = MAX_EDGES
    join: bool = True


class Guard(NamedTuple):
    """How a server takes an upload."""

    #: The most that a file may unpack to.
    max_bytes: float = math.inf
    #: Whether a file may reach another library.
    foreign: bool = True
    #: Whether a note names what the file holds beyond its shape, all of which a map loses.
    names_losses: bool = False


def read(
    source: Source,
    *,
    format: str | None = None,
    name: str | None = None,
    weld: float | None = None,
    mend: bool = False,
    cut_non_manifold: bool = False,
    join: bool = True,
    max_edges: int = MAX_EDGES,
) -> list[Reading]:
    r"""Read the surfaces, one or more, of a file.

    Duplicate and degenerate faces are dropped, non-manifold vertices are split, and the cracks that
    rounding leaves in STL files are closed. Each reading's notes say what was done.

    Polygons are never triangulated, and numbers in text become correctly rounded doubles. A decimal
    comma is refused except in Collada, and so is a file that goes on past its declared counts. A
    header may declare at most twice `max_edges` vertices or faces. Other libraries parse a whole
    file before any limit on edges applies. VTK and lib3mf do so in a second process, which starts
    with the first such file and ends with this process.

    - OBJ: lines, points and curves are ignored, with a note.
    - OFF: the prefixes ST, C, N, 4 and n are understood. Line breaks may come anywhere if the faces
      have no colours.
    - PLY: only the elements `face` and `tristrips` make faces. Undeclared values at the end of a
      line are ignored, with a note. The header may take 1 MiB.
    - STL: several solids make one surface. Vertices are numbered as their positions first appear.
      Corners that differ by up to 1e-6 of the largest coordinate are merged if that closes a crack.
    - A JSON list of faces counts from 1 if no face names 0, unless its vertices fit a count from 0.
    - glTF and Collada: boundary vertices that coincide are joined, first within each part, and then
      between parts that are still open.
    - VTK and gmsh: cells of higher order give their corners.

    Dropped vertices and faces leave gaps in the ids. Copies of vertices come after the file's last
    vertex, and holes after its last face.

    Cost: linear in the file's size; what needs mending or joining is also sorted.

    Args:
        source: A path, a file's bytes or an open file. It may be packed with gzip.
        format: One of `READ_FORMATS`, or its extension. By default the content tells.
        name: A label for the results and errors, whose extension is a hint. By default the file's.
        weld: Merge vertices within this distance; 0 merges equal positions alone.
        mend: At an edge with three or more faces, pair them so that solids stay closed and apart.
        cut_non_manifold: Detach all faces from such an edge instead, unless `mend` is set.
        join: Whether to join vertices by their positions where a format splits them: at the seams
            of glTF and Collada, between VTK's pieces, and at STL's cracks of rounding.
        max_edges: The most edges of the file's surfaces together.

    Returns:
        A `Reading` for each surface. `planar_code` and `lutz` files may hold several, and glTF and
        Collada have one for each scene, with the default scene first.

    Raises:
        InvalidInputError: The file cannot be read, is not a surface, or needs a library that is
            not installed. The message names the cause.
        LimitError: It is past a limit.

    Examples:
        >>> (reading,) = cotree.formats.read(b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3 3\n")
        >>> reading.surface
        <Surface: vertices=3 edges=3 faces=1 boundaries=1>
        >>> reading.notes
        [<Note repeated_corners: removed repeated corners from 1 face: 0>]
    """
    stitching = Stitching(weld, mend, cut_non_manifold, max_edges, join)
    name, readings, edge_count = content.name_of(source, name), [], 0
    builders = _builders(source, format, name, stitching, Guard())
    with blamed_on(name):
        for build in builders:
            readings.append(build())
            edge_count += len(readings[-1].surface.edge_ids)
            check_edge_count(edge_count, min(max_edges, MAX_EDGES))
    return readings


def read_chosen(
    source: Source,
    format: str | None,
    name: str,
    stitching: Stitching,
    surface_index: int,
    guard: Guard | None = None,
) -> tuple[Reading, int]:
    """Like `read`, but build only one surface. Give it, and how many the file holds."""
    builders = _builders(source, format, name, stitching, guard or Guard())
    build = chosen_surface(builders, surface_index)
    with blamed_on(name):
        return build(), len(builders)


def chosen_polygons(
    source: Source,
    format: str | None,
    name: str,
    stitching: Stitching,
    surface_index: int,
    guard: Guard | None = None,
) -> tuple[PolygonList, int]:
    """Like `read_chosen`, but give polygons that are yet to be welded, mended and stitched."""
    builders = _builders(source, format, name, stitching, guard or Guard())
    build = chosen_surface(builders, surface_index)
    with blamed_on(name):
        if isinstance(build, _Mesh):
            return build.unstitched(), len(builders)
        reading = build()
        mesh = polygons_of(tuple(reading.surface.to_mesh()), stitching.max_edges)
        return replace(mesh, notes=reading.notes), len(builders)


def _builders(
    source: Source, format: str | None, name: str, stitching: Stitching, guard: Guard
) -> list[Callable[[], Reading]]:
    """Parse a file as far as it takes to tell its surfaces apart."""
    max_edges = min(stitching.max_edges, MAX_EDGES)
    format = checked_format(format, READ_FORMATS) if format else None
    if stitching.weld is not None:
        check_tolerance(stitching.weld)
    with blamed_on(name):
        data = content.load(source, max_edges, guard.max_bytes)
        if not data or data.isspace():
            raise InvalidInputError("the file is empty")
        format = format or detect_format(data, name)
        if format in FOREIGN_FORMATS:
            if not guard.foreign:
                raise InvalidInputError(
                    f"the format {format} is read on the client's side: send its polygons, as the"
                    " Python client and the command do"
                )
            file = File(data, content.place_of(source), max_edges, stitching.join)
            meshes = _all_of(iter(read_foreign(file, format)))
            names = [f"{name}#{index}" for index in range(len(meshes))] if meshes[1:] else [name]
            return [_Mesh(*each, stitching) for each in zip(names, meshes, strict=True)]
        with stage(2 * len(data)):  # Text is copied as it is made plain.
            found = _READERS[format](data, max_edges) if format in _READERS else None
            if isinstance(found, PolygonList):
                found.notes.extend(lost_in_a_map(found) if guard.names_losses else [])
                found = found.bare()
        if isinstance(mesh := found, PolygonList):
            claim(attribute_bytes(mesh))
            return [_Mesh(name, lambda: mesh, stitching)]
        if stitching.weld is not None:
            raise InvalidInputError(f"welding applies to meshes, not to the format {format}")
        if mesh is not None:
            return [functools.partial(Reading, name, *mesh)]
        claim(2 * len(data))
        split, build = _CATALOGUES[format]
        pieces = _all_of(split(data))
        return [functools.partial(build, *piece, name, stitching) for piece in enumerate(pieces)]


@dataclass
class _Mesh:
    """The builder of a surface that a file has as polygons."""

    name: str
    polygons: Callable[[], PolygonList]
    stitching: Stitching

    def __call__(self) -> Reading:
        mesh = self.polygons().bare()
        reading = Reading(self.name, *stitched_file(mesh, self.stitching))
        reading.unit = mesh.unit
        return reading

    def unstitched(self) -> PolygonList:
        """Stitch them only to find the cracks of a soup, or if no face may be left."""
        mesh, weld = self.polygons().bare(), self.stitching.weld
        check_has_faces(mesh)
        first = mesh.corners[None, : mesh.sizes[0]]
        # Welding moves each of two corners by `weld` at most.
        alone, _ = surface_from_polygons(first, mesh.positions, weld=weld and min(2 * weld, 1e308))
        if (mesh.is_soup and weld is None) or not len(alone.edge_ids) == first.size > 0:
            surface, _, mesh = _stitched(mesh, self.stitching)
            _check_has_edges(surface, self.stitching)
        return mesh


def polygons_in(
    source: Source, format: str | None, surface_index: int = 0, join: bool = True
) -> PolygonList | None:
    """Return the polygons of a file that `read` takes, with their appearance, if it is a mesh."""
    data = content.load(source, MAX_EDGES)
    name = content.name_of(source, None)
    format = checked_format(format, READ_FORMATS) if format else detect_format(data, name)
    if format in FOREIGN_FORMATS:
        file = File(data, content.place_of(source), MAX_EDGES, join)
        return read_foreign(file, format)[surface_index]()
    found = _READERS[format](data, MAX_EDGES) if format in _READERS else None
    return found if isinstance(found, PolygonList) else None


def from_mesh(
    mesh: Any,
    *,
    weld: float | None = None,
    mend: bool = False,
    cut_non_manifold: bool = False,
    join: bool = True,
    max_edges: int = MAX_EDGES,
) -> Reading:
    """Take a mesh or an embedded graph that is in memory. Its library is not imported.

    The labels of a dict's vertices are numbered in ascending order if they are integers, and
    otherwise in the dict's order. A PyVista grid gives its outer surface.

    Cost: linear; what needs mending is also sorted.

    Args:
        mesh: `(V, F)`, where F is a table or a list of lists of indices into V, and V may be None;
            the result of `marching_cubes`; a mesh of trimesh, PyVista, VTK, Open3D, meshio or
            MeshLib; a dict of each vertex's neighbours in cyclic order, or networkx's
            `PlanarEmbedding`; a `Gem` or a `RotationSystem`.
        weld: Merge vertices within this distance.
        mend: At an edge with three or more faces, pair them so that solids stay closed and apart.
        cut_non_manifold: Detach all faces from such an edge instead, unless `mend` is set.
        join: Whether to join vertices by their positions where a format splits them: at the seams
            of glTF and Collada, between VTK's pieces, and at STL's cracks of rounding.
        max_edges: The most edges that the surface may have.

    Returns:
        A `Reading` with no name. Vertices and faces have their indices in `mesh` as ids.

    Raises:
        InvalidInputError: `mesh` is none of these, or is not a surface. The message says why.
        LimitError: It is past the limit.

    Examples:
        >>> cotree.formats.from_mesh((None, [[0, 1, 2], [0, 2, 3], [2, 3, 0]])).notes
        [<Note duplicate_faces: dropped 1 duplicate face: 2>]
    """
    embedded = graph_of(mesh)
    if embedded is None:
        stitching = Stitching(weld, mend, cut_non_manifold, max_edges, join)
        return Reading("", *stitched(polygons_of(mesh, max_edges, join), stitching))
    graph, notes = embedded
    if isinstance(graph, Gem):
        surface = Surface.from_gem(graph.se, graph.weights)
    else:
        surface = surface_from_rotation_system(**vars(graph), max_edges=max_edges)
    check_edge_count(len(surface.edge_ids), max_edges)
    return Reading("", surface, notes)


def stitched(mesh: PolygonList, stitching: Stitching) -> tuple[Surface, list[Note]]:
    """Return the surface of some polygons, and all the notes on it."""
    return _stitched(mesh, stitching)[:2]


def _stitched(mesh: PolygonList, stitching: Stitching) -> tuple[Surface, list[Note], PolygonList]:
    """Also return the polygons with their cracks closed."""

    def build(**changes: Any) -> tuple[Surface, list[Note]]:
        options = stitching._asdict() | changes
        del options["join"]
        made = surface_from_polygons(mesh.corners, mesh.positions, face_sizes=mesh.sizes, **options)
        claim(attribute_bytes(made[0]))
        return made

    (surface, notes), closed = build(), mesh
    closes_cracks = mesh.is_soup and stitching.join and stitching.weld is None
    merges = rounding_merges(surface, mesh) if closes_cracks else None
    if merges is not None:
        try:
            surface, notes = build(merge_into=merges)
        except InvalidInputError:
            pass  # The merges would leave duplicate faces where they cannot be dropped.
        else:
            merged = int(np.count_nonzero(merges != np.arange(len(merges))))
            text = (
                f"closed cracks by joining {counted(merged, 'vertex')} to others that differ only"
                " by rounding; --no-join (join=False) keeps them apart"
            )
            note = Note(NoteKind.JOINED_VERTICES, merged, text)
            closed = replace(
                mesh, corners=merges[mesh.corners].astype(np.int64), notes=[*mesh.notes, note]
            )
    hints = weld_hints(surface, lambda weld: build(weld=weld)[0])
    return surface, closed.notes + notes + hints + t_junction_notes(surface), closed


def stitched_file(mesh: PolygonList, stitching: Stitching) -> tuple[Surface, list[Note]]:
    """Like `stitched`, but a file must hold something."""
    check_has_faces(mesh)
    surface, notes = stitched(mesh, stitching)
    _check_has_edges(surface, stitching)
    return surface, notes


def _check_has_edges(surface: Surface, stitching: Stitching) -> None:
    if not len(surface.edge_ids):
        welded = "" if stitching.weld is None else f" after welding within {stitching.weld}"
        raise InvalidInputError(f"no face has three or more corners, all distinct{welded}")


def _lutz_surface(index: int, listed: Any, name: str, stitching: Stitching) -> Reading:
    title, mesh = lutz_mesh(listed)
    with blamed_on(title or f"surface {index}"):
        return Reading(title or f"{name}#{index}", *stitched_file(mesh, stitching))


def _planar_graph(index: int, entries: Any, name: str, stitching: Stitching) -> Reading:
    claim(_BYTES_A_PLANAR_ENTRY * len(entries))
    with blamed_on(f"graph {index}"):
        surface = planar_surface(entries.astype(np.int64), stitching.max_edges)
    return Reading(f"{name}#{index}", surface, [])


#: For a format that holds several surfaces: how to tell them apart, and how to build one.
_CATALOGUES: dict[str, tuple[Callable[[bytes], Iterator[Any]], Callable[..., Reading]]] = {
    "lutz": (split_lutz, _lutz_surface),
    "planar_code": (split_planar_code, _planar_graph),
}


def _all_of(surfaces: Iterator[_Item]) -> list[_Item]:
    """Split the whole file first, so that a refusal comes before the work of building."""
    listed = []
    for surface in itertools.islice(surfaces, MAX_SURFACES + 1):
        claim(_BYTES_A_LISTED_SURFACE)
        listed.append(surface)
    if len(listed) > MAX_SURFACES:
        raise LimitError(f"the file has more surfaces than the limit of {MAX_SURFACES}")
    if not listed:
        raise InvalidInputError("the file has no surfaces")
    return listed
