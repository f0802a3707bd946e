"""The preview of a repair: its picture, its file, and the command that makes the same."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path

import numpy as np

from cotree_cli import _files
from cotree_cli._access import Opened
from cotree_cli._drawing.scene import Piece, Scene
from cotree_cli._drawing.viewer import Answer, Viewer
from cotree_cli._saves import Save
from cotree_cli._terminal import counted
from cotree_client import CancelledError, Handle, Repair, TrackedHandle
from cotree_core._drawing.geometry import surface_triangles
from cotree_core.formats import writing
from cotree_core.formats.sources.content import folder_of
from cotree_core.model.arrays import Mask
from cotree_core.model.repairs import HANDLE, TUNNEL

_FORMATS = "obj", "off", "ply", "stl", "glb"
_DEEDS = {HANDLE: "cut", TUNNEL: "filled"}
#: In the frame. A repair parts coincident vertices by less.
_LEAST_SHIFT = 1e-5


class Previews:
    """`save` is the state in which the map's file was read, if it has one."""

    def __init__(self, viewer: Viewer, found: Opened, save: Save | None) -> None:
        self._viewer, self._found, self._save = viewer, found, save
        self._last: tuple[tuple[str, int, int], Repair] | None = None
        label = Path(re.sub(r"[^\w.]+", "-", found.label.removesuffix(".gz")).lstrip("-."))
        extension = _files.extension(found.label)
        self._format = extension if extension in _FORMATS else "obj"
        self._file_name = f"{label.stem or 'mesh'}-repaired.{self._format}"

    def _scene_at(self, revision: int) -> Scene:
        scene = self._viewer.scene
        if scene is None or scene.revision != revision:
            raise CancelledError("the map has been edited since")
        return scene

    def _repair(self, revision: int, genus: int) -> Repair:
        """An edit cancels it."""
        with self._viewer.lock:
            scene, remote = self._scene_at(revision), self._viewer.remote
        assert remote is not None
        last, key = self._last, (remote.uid, revision, genus)
        if last is None or last[0] != key:
            made = remote.repair(
                genus=genus, allow_crossings=True, progress=lambda _: scene.revision == revision
            )
            self._scene_at(made.revision or 0)
            self._scene_at(revision)
            last = self._last = key, made
        return last[1]

    def answer(self, revision: int, genus: int) -> Answer:
        made = self._repair(revision, genus)
        with self._viewer.lock:
            scene = self._scene_at(revision)
            scene.settle()
            points, fates = scene.place(made.surface.positions), _fates(made.removed, scene.handles)
            shifts = points - scene.place_vertices(made.original_vertices)
        triangles = surface_triangles(made.surface, points).reshape(-1, 9)
        is_cap = _caps(made, abs(shifts).max(axis=1) > _LEAST_SHIFT)
        kinds = [loop.kind for loop in made.removed]
        deeds = [f"{counted(kinds.count(kind), kind)} {deed}" for kind, deed in _DEEDS.items()]
        options = ["--genus", str(genus), "-o", self._file_name]
        if crossing := made.report.colliding_triangles:
            deeds.append(f"but it adds a self-intersection at {counted(crossing, 'triangle')}")
            options.append("--allow-crossings")
        facts = {
            "deeds": ", ".join(deeds),
            "fates": fates,
            "command": self._command(revision, options),
            "fileName": self._file_name,
        }
        layers = {"repaired": {0: Piece(triangles[~is_cap])}, "caps": {0: Piece(triangles[is_cap])}}
        return Answer(facts, layers)

    def file(self, revision: int, genus: int) -> bytes:
        made, file, origin = self._repair(revision, genus), self._found.file, None
        if file and revision == 0 and (mesh := file.polygons()):
            origin = writing.Origin(mesh, folder_of(file.open()), made.original_faces)
        return writing.encode(made.surface, self._format, origin, apart=True).data

    def _command(self, revision: int, rest: list[str]) -> str:
        """Name the file while it is what the page shows, since a temporary map does not last."""
        file = self._found.file
        path = str(Path(file.path).absolute()) if file else ""
        if not (
            file and revision == 0 and self._save and self._save.is_current and path.isprintable()
        ):
            return f"{self._found.link.command('repair', self._found.map.name)} {shlex.join(rest)}"
        words = ["cotree", "repair", path]
        for option in fields(file.options):
            flag, value = "--" + option.name.replace("_", "-"), getattr(file.options, option.name)
            if value is not option.default:
                words += [flag] if value is True else [flag, str(value)]
        return shlex.join(words + rest)


def _caps(made: Repair, is_moved: Mask) -> Mask:
    """Mark the triangles with a new or moved corner, or with all corners on a loop that was cut."""
    surface = made.surface

    def has_corner(is_chosen: Mask) -> Mask:
        faces = surface.sides[is_chosen[surface.ends].any(axis=1)]
        return np.isin(np.flatnonzero(~surface.is_hole), faces)

    rims = np.concatenate([np.empty(0, np.int64), *(loop.vertices for loop in made.removed)])
    return has_corner(is_moved) | ~has_corner(~np.isin(made.original_vertices, rims))


def _fates(removed: Sequence[Handle], handles: Mapping[int, TrackedHandle]) -> dict[int, str]:
    """A repair finds loops of its own, so each is matched to the nearest tracked handle left."""
    loops = [(name, loop) for name, handle in handles.items() for loop in handle.loops]
    names = np.array([name for name, _ in loops])
    centres = np.array([np.asarray(loop.positions)[:-1].mean(axis=0) for _, loop in loops])
    fates, is_taken = dict.fromkeys(handles, "kept"), np.zeros(len(loops), np.bool_)
    for loop in removed[: len(handles)]:
        distances = abs(centres - np.asarray(loop.center)).max(axis=1)
        name = names[np.where(is_taken, np.inf, distances).argmin()]
        fates[int(name)] = _DEEDS[loop.kind or HANDLE]
        is_taken |= names == name
    return fates
