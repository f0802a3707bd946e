"""Bringing a stored map to the mesh in a file, once or at each save."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cotree_cli import _files
from cotree_cli._access import Link, connected
from cotree_cli._meshes import MeshFile
from cotree_cli._options import AsJson, Reading, Server, map_argument
from cotree_cli._progress import working
from cotree_cli._reports import summary_json, topology
from cotree_cli._terminal import CommandError, counted, say, say_json, tell
from cotree_core.model.errors import InvalidInputError

if TYPE_CHECKING:
    from cotree_client import RemoteMap, Surface, Synced


def sync(
    name: Annotated[str, map_argument("A stored map. It is created if there is none.")],
    file: Annotated[str, typer.Argument(metavar="FILE", help="A mesh file, or - for stdin.")],
    reading: Reading,
    server: Server,
    follow: Annotated[
        bool, typer.Option("--follow", help="Do it again at each save, until Ctrl-C.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Bring a stored map to the mesh in a file, as one revision.

    Only the difference is applied, so what is unchanged keeps its ids, even if the file numbers it
    anew. With --follow, a save counts once the program that writes the file has closed or renamed
    it. A save that cannot be used is reported, and the map stays as it was.
    """
    if follow and file == _files.STREAM:
        raise CommandError("--follow needs a file, not stdin")
    if follow and not os.path.isfile(file):
        raise CommandError(f"there is no file {file}")
    with connected(server) as link:
        target, label = _Target(link, name, reading, as_json), _files.label(file)
        if not follow:
            target.take(MeshFile.of(file, reading).surfaces(server)[0].surface, label)
            return
        from cotree_cli._saves import saves

        tell(f"Following {label} until Ctrl-C; to see it: {link.command('view', name)}")
        for save in saves(file):
            try:
                saved = MeshFile.of(file, reading)
                if save.is_current:
                    target.take(saved.surfaces(server)[0].surface, label)
            except (CommandError, InvalidInputError) as error:
                tell(f"error: {error}; waiting for the next save")


class _Target:
    """The map of a name, which the first good mesh creates if need be."""

    def __init__(self, link: Link, name: str, reading: Reading, as_json: bool) -> None:
        from cotree_client import MapNotFoundError

        self._link, self._name, self._reading, self._as_json = link, name, reading, as_json
        self._map: RemoteMap | None
        try:
            self._map = link.client.open(name)
        except MapNotFoundError:
            self._map = None

    def take(self, surface: Surface, label: str) -> None:
        is_new = self._map is None
        with working(f"syncing {label}"):
            mesh = _mesh_of(surface, self._reading)
            if self._map is None:
                self._map = self._link.client.create(self._name, surface)
            synced = self._map.sync(**mesh)
        if self._as_json:
            counts = {
                key: getattr(synced, key) for key in ("revision", "moved", "removed", "added")
            }
            say_json(
                {"name": self._name, "created": is_new} | counts | summary_json(synced.summary)
            )
            return
        state = f"{counted(synced.summary.edges, 'edge')}, {topology(synced.summary)}"
        if is_new:
            say(f"created {self._name}: {state}")
        else:
            say(f"revision {synced.revision}: {state}; {_changes(synced)}")


def _mesh_of(surface: Surface, reading: Reading) -> dict[str, Any]:
    """The arguments of `sync`. Pinches are joined again, unless that would undo a mending."""
    import numpy as np

    from cotree_core.model.polygons import flat_lists
    from cotree_core.sync.ledger import ledger_of

    is_mended = reading.mend or reading.cut_non_manifold
    if not is_mended:
        # `to_mesh` would wind all faces alike, and so reverse some that the map has already.
        given = ledger_of(surface, None, 0)
        if not (len(given.faces_to_rebuild) or len(given.unwound)):
            faces = given.polygons
            return {"positions": given.points, "faces": faces.corners, "face_sizes": faces.sizes}
    mesh = surface.to_mesh()
    positions, (corners, sizes) = mesh.vertices, flat_lists(mesh.faces, None, "faces", "sizes")
    if not is_mended and len(mesh.vertex_ids) == len(surface.vertex_ids):
        _, first, joined = np.unique(mesh.source_vertices, return_index=True, return_inverse=True)
        positions, corners = None if positions is None else positions[first], joined[corners]
    return {"positions": positions, "faces": corners, "face_sizes": sizes}


def _changes(synced: Synced) -> str:
    changes = [
        f"{verb} {counted(count, *nouns)}"
        for verb, count, *nouns in (
            ("moved", synced.moved, "vertex", "vertices"),
            ("removed", synced.removed, "face"),
            ("added", synced.added, "face"),
        )
        if count
    ]
    return ", ".join(changes) or "no change"
