"""Bringing a stored map to the mesh in a file, once or at each save."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cotree_cli import _files
from cotree_cli._access import Link, connected
from cotree_cli._meshes import MeshFile, tell_notes
from cotree_cli._options import AsJson, Reading, Server, map_argument
from cotree_cli._progress import working
from cotree_cli._reports import summary_json, topology
from cotree_cli._save_reports import SaveReport, post
from cotree_cli._terminal import CommandError, counted, say, say_json, tell
from cotree_cli._tracking import changes_json, handle_lines, start_tracking
from cotree_core.model.errors import InvalidInputError

if TYPE_CHECKING:
    from cotree_cli._saves import Save
    from cotree_client import RemoteMap, Synced
    from cotree_core.formats.sources.values import PolygonList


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

    It tells which handles were born, died or changed if the map tracks them, as --follow makes it.
    """
    if follow:
        check_can_follow(file)
    with connected(server) as link:
        target, label = Target(link, name, reading, as_json, follow), _files.label(file)
        if not follow:
            target.take(MeshFile.of(file, reading).mesh(server), label)
            return
        tell(f"Following {label} until Ctrl-C; to see it: {link.command('view', name)}")
        post(target.follow(file))


def check_can_follow(file: str) -> None:
    if file == _files.STREAM:
        raise CommandError("--follow needs a file, not stdin")
    if not os.path.isfile(file):
        raise CommandError(f"there is no file {file}")


class Target:
    """The map of a name, which the first good mesh creates if need be."""

    def __init__(
        self, link: Link, name: str, reading: Reading, as_json: bool, tracks: bool
    ) -> None:
        from cotree_client import MapNotFoundError

        self._link, self._name, self._reading, self._as_json = link, name, reading, as_json
        self._must_start_tracking = tracks
        self._map: RemoteMap | None
        try:
            self._map = link.client.open(name)
        except MapNotFoundError:
            self._map = None

    def follow(self, file: str, taken: Save | None = None) -> Iterator[SaveReport]:
        """Take each save, but for one that is `taken` already, and say what became of it."""
        from cotree_cli._saves import saves

        report = SaveReport(_files.label(file), taken_at=taken.time if taken else None)
        for save in saves(file):
            if taken and taken.is_current:
                continue
            if self._map is not None:
                yield replace(report, uid=self._map.uid, is_reading=True)
            try:
                saved, server = MeshFile.of(file, self._reading), self._link.options
                if not save.is_current:
                    continue
                synced = self.take(mesh := saved.mesh(server), report.label)
                # A sync does not look for open seams.
                is_open = synced.summary.boundaries > 0
                notes = saved.notes_on(mesh, server) if is_open else mesh.notes + synced.notes
                report = SaveReport(report.label, save.time, list(map(str, notes)))
            except (CommandError, InvalidInputError) as error:
                tell(f"error: {error}; waiting for the next save")
                report = replace(report, error=str(error), failed_at=save.time)
            if self._map is not None:
                yield replace(report, uid=self._map.uid)

    def take(self, mesh: PolygonList, label: str) -> Synced:
        from cotree_core.formats.sources.content import blamed_on

        is_new, reading = self._map is None, self._reading
        options: dict[str, Any] = {
            name: getattr(reading, name) for name in ("weld", "mend", "cut_non_manifold")
        }
        if self._map is None:
            with working(f"syncing {label}"), blamed_on(label):
                self._map = self._link.client.create(self._name, mesh, **options)
        if self._must_start_tracking:
            self._must_start_tracking = False
            start_tracking(self._map)
        with working(f"syncing {label}"), blamed_on(label):
            synced = self._map.sync(mesh.positions, mesh.corners, face_sizes=mesh.sizes, **options)
        tell_notes(label, self._map.notes if is_new else mesh.notes + synced.notes)
        self._say(synced, is_new)
        return synced

    def _say(self, synced: Synced, is_new: bool) -> None:
        if self._as_json:
            counts = {
                key: getattr(synced, key) for key in ("revision", "moved", "removed", "added")
            }
            if synced.handles is not None:
                counts["handles"] = changes_json(synced.handles)
            say_json(
                {"name": self._name, "created": is_new} | counts | summary_json(synced.summary)
            )
            return
        state = f"{counted(synced.summary.edges, 'edge')}, {topology(synced.summary)}"
        if is_new:
            say(f"created {self._name}: {state}")
        else:
            say(f"revision {synced.revision}: {state}; {_changes(synced)}")
        for line in handle_lines(synced.handles):
            say(f"revision {synced.revision}: {line}")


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
