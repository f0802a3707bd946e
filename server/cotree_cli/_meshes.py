"""Reading and writing mesh files. The command does both itself, and a server sees only surfaces."""

from __future__ import annotations

import io
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from cotree_cli import _files
from cotree_cli._options import Reading, Server, own_settings
from cotree_cli._progress import on_compile, tell_of_compiling, working
from cotree_cli._terminal import tell
from cotree_core.model.notes import Note, NoteKind

if TYPE_CHECKING:
    from cotree_core import Surface, formats
    from cotree_core.formats.reading import Stitching
    from cotree_core.formats.sources.values import PolygonList
    from cotree_core.model.arrays import Ids


class MeshFile(NamedTuple):
    """A file that is in memory already, since stdin can be read only once."""

    path: str
    data: bytes
    options: Reading

    @classmethod
    def of(cls, path: str, options: Reading) -> MeshFile:
        return cls(path, _files.read(path), options)

    @property
    def label(self) -> str:
        return _files.label(self.path)

    def open(self) -> io.BytesIO:
        """Its name leads to the files that it names, such as a glTF's buffers."""
        file = io.BytesIO(self.data)
        file.name = "stdin" if self.path == _files.STREAM else self.path
        return file

    def _stitching(self, server: Server) -> Stitching:
        from cotree_core.formats.reading import Stitching

        options = self.options
        stitching = Stitching(
            options.weld, options.mend, options.cut_non_manifold, join=not options.no_join
        )
        if server.address is None:
            stitching = stitching._replace(max_edges=own_settings(None).max_edges)
        return stitching

    def _choice_notes(self, count: int) -> list[Note]:
        text = f"took the first of {count} surfaces; --surface chooses another"
        is_unsaid = count > 1 and self.options.surface is None
        return [Note(NoteKind.SEVERAL_SURFACES, count, text)] if is_unsaid else []

    def mesh(self, server: Server) -> PolygonList:
        """Read the chosen surface as polygons that are yet to be welded and mended."""
        from cotree_core.formats.reading import chosen_polygons

        format, index, label = self.options.format, self.options.surface or 0, self.label
        with on_compile(tell_of_compiling), working(f"reading {label}"):
            mesh, count = chosen_polygons(
                self.open(), format, label, self._stitching(server), index
            )
        mesh.notes.extend(self._choice_notes(count))
        return mesh

    def notes_on(self, mesh: PolygonList, server: Server) -> list[Note]:
        """All that `surfaces` would note of this file's `mesh`, which takes stitching it."""
        from cotree_core.formats.reading import stitched

        return stitched(mesh, self._stitching(server))[1]

    def surfaces(self, server: Server, *, every: bool = False) -> list[formats.Reading]:
        """Read the chosen surface, or `every` one if none was chosen, and print the notes."""
        from cotree_core.formats.reading import read, read_chosen

        options, label, stitching = self.options, self.label, self._stitching(server)
        with on_compile(tell_of_compiling), working(f"reading {label}"):
            if every and options.surface is None:
                found = read(self.open(), name=label, format=options.format, **stitching._asdict())
            else:
                index = options.surface or 0
                chosen, count = read_chosen(self.open(), options.format, label, stitching, index)
                found = [chosen]
                chosen.notes.extend(self._choice_notes(count))
        for each in found:
            tell_notes(each.name if len(found) > 1 else label, each.notes)
        return found

    def polygons(self) -> PolygonList | None:
        """Read the chosen surface again, for its appearance."""
        from cotree_core.formats.reading import polygons_in

        format, index, join = self.options.format, self.options.surface, not self.options.no_join
        return polygons_in(self.open(), format, index or 0, join)

    def lost_in_a_map(self) -> list[Note]:
        """Print what the file holds beyond the shape, which is all that a map stores."""
        from cotree_core.formats.writing import lost_in_a_map

        notes = lost_in_a_map(mesh) if (mesh := self.polygons()) else []
        tell_notes(self.label, notes)
        return notes


def write_surface(
    path: str,
    surface: Surface,
    file: MeshFile | None = None,
    original_faces: Ids | None = None,
    format: str | None = None,
) -> list[Note]:
    """Write a surface, with the colours and textures of the file that it was made from.

    `original_faces` gives, for each face that is no hole, the face that it is to look like.
    """
    from cotree_core.formats import writing
    from cotree_core.formats.sources.content import folder_of

    origin, target = None, Path(path).absolute() if _files.is_regular(path) else None
    with working("writing"):
        if file and (mesh := file.polygons()):
            origin = writing.Origin(mesh, folder_of(file.open()), original_faces)
        format = _files.surface_format(path, format)
        written = writing.encode(surface, format, origin, target, apart=True)
    for name, companion in written.companions.items():
        _files.write(str(Path(path).with_name(name)), companion)
    _files.write(path, written.data)
    tell_notes("stdout" if path == _files.STREAM else _files.label(path), written.notes)
    return written.notes


def notes_json(notes: list[Note]) -> dict[str, object]:
    return {"notes": list(map(str, notes)), "note_details": list(map(vars, notes))}


def tell_notes(label: str, notes: Iterable[Note]) -> None:
    for note in notes:
        tell(f"note: {label}: {note}")
