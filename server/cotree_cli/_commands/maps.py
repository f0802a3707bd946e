"""Making, inspecting and deleting stored maps."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cotree_cli import _files
from cotree_cli._access import connected, fetched, opened, stored
from cotree_cli._meshes import MeshFile, notes_json, write_surface
from cotree_cli._options import (
    AsJson,
    MapName,
    Output,
    Reading,
    Server,
    Source,
    Unweighted,
    map_argument,
)
from cotree_cli._progress import working
from cotree_cli._reports import (
    SUMMARY_HEADINGS,
    summary_fields,
    summary_json,
    summary_row,
    topology,
)
from cotree_cli._terminal import CommandError, counted, say, say_fields, say_json, say_table
from cotree_core.model.notes import Note

if TYPE_CHECKING:
    from cotree_client import MapInfo


def _info_json(info: MapInfo) -> dict[str, object]:
    if info.damaged:
        return {"name": info.name, "uid": info.uid, "damaged": True}
    kept = ("name", "uid", "revision", "weighted", "has_positions")
    next_ids = dict(zip(("edge", "vertex", "face"), info.next_ids, strict=True))
    own = {name: getattr(info, name) for name in kept}
    return own | summary_json(info.summary) | {"next_ids": next_ids}


def create(
    name: Annotated[str, map_argument("A new name, of letters, digits and the signs . _ - /")],
    reading: Reading,
    server: Server,
    file: Annotated[
        str | None,
        typer.Argument(
            metavar="FILE", help="A mesh file, or - for stdin. Without one, the map is empty."
        ),
    ] = None,
    unweighted: Unweighted = False,
    as_json: AsJson = False,
) -> None:
    """Store the mesh in a file as a new map, which other commands can then edit."""
    if file is None and reading != Reading():
        raise CommandError("the options for reading a file need a FILE")
    surface, notes = None, list[Note]()
    with connected(server) as link:
        if file is not None:
            ((_, surface, notes),) = (source := MeshFile.of(file, reading)).surfaces(server)
            notes += source.lost_in_a_map()
        with working(f"creating {name}"):
            info = link.client.create(name, surface, weighted=not unweighted).info()
    if as_json:
        say_json(_info_json(info) | notes_json(notes))
    else:
        say(f"created {name}: {counted(info.summary.edges, 'edge')}, {topology(info.summary)}")


def list_(
    server: Server,
    prefix: Annotated[
        str, typer.Argument(metavar="PREFIX", help="List only the names that start with this.")
    ] = "",
    as_json: AsJson = False,
) -> None:
    """List the stored maps."""
    with connected(server) as link:
        infos = link.client.list_maps(prefix)
    if as_json:
        say_json(*map(_info_json, infos))
        return
    unknown = ["damaged"] + [None] * len(SUMMARY_HEADINGS)
    rows = (
        [info.name, *(unknown if info.damaged else [info.revision, *summary_row(info.summary)])]
        for info in infos
    )
    say_table(["map", "revision", *SUMMARY_HEADINGS], rows)


def _id_option(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="ID", help=text)


def show(
    source: Source,
    vertex: Annotated[
        int | None, _id_option("--vertex", "Show this vertex's flags and position.")
    ] = None,
    edge: Annotated[
        int | None, _id_option("--edge", "Show this edge's role, ends and faces.")
    ] = None,
    face: Annotated[
        int | None, _id_option("--face", "Show this face's flags and vertices.")
    ] = None,
    holes: Annotated[bool, typer.Option("--holes", help="Show the face ids of the holes.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show a map's revision and counts, or one of its vertices, edges or faces.

    With --json, it prints `revision`, a summary and `next_ids`, or the fields of the one item.
    """
    fields: dict[str, Any]
    with opened(source) as found:
        if vertex is not None:
            position = found.map.position(vertex) if found.map.has_positions else None
            fields = {"id": vertex, "flags": found.map.vertex_flags(vertex), "position": position}
        elif face is not None:
            fields = {
                "id": face,
                "flags": found.map.face_flags(face),
                "vertices": found.map.face_vertices(face),
                "is_hole": found.map.is_hole(face),
            }
        elif edge is not None:
            described = found.map.edge(edge)
            fields = vars(described) | {"role": described.role.name.lower()}
        elif holes:
            fields = {"holes": found.map.holes()}
        elif as_json:
            fields = _info_json(found.map.info()) | {"name": found.label}
        else:
            info = found.map.info()
            fields = {
                "name": found.label,
                "revision": info.revision,
                **summary_fields(info.summary),
            }
            fields["next ids"] = "edge {}, vertex {}, face {}".format(*info.next_ids)
    if as_json:
        say_json(fields)
    else:
        say_fields({name.replace("_", " "): _spelt(value) for name, value in fields.items()})


def _spelt(value: Any) -> object:
    is_list = hasattr(value, "__len__") and not isinstance(value, str)
    return " ".join(map(str, value)) if is_list else value


def export(
    source: Source,
    output: Annotated[
        str,
        typer.Argument(
            metavar="OUTPUT",
            parser=Output,
            help="An .obj, .off, .ply, .stl, .glb or .json file, or - for stdout.",
        ),
    ],
    to: Annotated[
        str | None,
        typer.Option(
            "--to", metavar="FORMAT", help="Write this format, whatever the extension is."
        ),
    ] = None,
) -> None:
    """Write a stored map as a mesh file, or convert a file to another format.

    A name that ends in .gz is compressed. An OBJ file may need a material library and images beside
    it. Those never replace a file, but get a name that is free.
    """
    format = _files.surface_format(output, to)
    with fetched(source) as (surface, file):
        write_surface(output, surface, file, format=format)


def check(name: MapName, server: Server, as_json: AsJson = False) -> None:
    """Check a stored map against a computation from scratch. Edits wait until this is done."""
    with stored(name, server) as found, working("checking"):
        revision = found.map.check()
    if as_json:
        say_json({"name": found.label, "revision": revision})
    else:
        say(f"{found.label} is sound at revision {revision}")


def delete(name: MapName, server: Server, as_json: AsJson = False) -> None:
    """Delete a stored map and its history."""
    with connected(server) as link:
        link.client.delete(name)
    if as_json:
        say_json({"deleted": name})
    else:
        say(f"deleted {name}")
