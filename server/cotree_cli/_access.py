"""Reaching a server, and the map on it that an argument stands for."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cotree_server
from cotree_cli import _files
from cotree_cli._options import Reading, Server, Source, default_data_folder
from cotree_cli._progress import COMPILING, on_compile, working
from cotree_cli._terminal import CommandError, tell
from cotree_core.model.notes import Note

if TYPE_CHECKING:
    from cotree_client import Client, RemoteMap, Surface
    from cotree_core import formats
    from cotree_core.model.arrays import Ids

#: No map's name has a colon, so this prefix tells a map from a file of the same name.
_MAP_PREFIX = "map:"
#: An embedded server takes its limits from the environment, but none of these.
_PRIVATE = dict.fromkeys(
    ["tokens", "tls_cert", "tls_key", "tls_client_ca", "metrics_listen", "allow_unauthenticated"]
)
_INTERRUPTED_STOP_SECONDS = 1.0


@dataclass(frozen=True)
class Link:
    """A client of the given server, or of an embedded one."""

    client: Client
    address: str
    options: Server

    def invite(self, name: str) -> None:
        """Say how other commands reach a map while this one runs."""
        if self.options.address is None:
            tell(f"To edit it meanwhile: cotree edit {name} --server {self.address} ...")

    def create(self, name: str, content: Any, label: str, reading: Reading, weighted: bool) -> Any:
        """Make a map of a file's `Content` or of a surface, and pass on the reader's notes."""
        if isinstance(content, _files.Content):
            content = content.open()
        with working(f"reading {label}"):
            made = self.client.create(
                name,
                content,
                weighted=weighted,
                format=reading.format,
                surface_index=reading.surface or 0,
                weld=reading.weld,
                mend=reading.mend,
                cut_non_manifold=reading.cut_non_manifold,
            )
        tell_notes(label, made.notes)
        return made

    @contextmanager
    def scratch(
        self, content: Any, label: str, reading: Reading | None = None, weighted: bool = True
    ) -> Iterator[RemoteMap]:
        """Make a map that lasts for the block."""
        from cotree_client import CotreeError, PermissionDeniedError, UnavailableError

        name, reachable = self.options.scratch_prefix + os.urandom(6).hex(), True
        try:
            yield self.create(name, content, label, reading or Reading(), weighted)
        except PermissionDeniedError as error:
            raise CommandError(f"{error}; --scratch-prefix places a file's temporary map") from None
        except UnavailableError:
            reachable = False
            raise
        finally:
            if reachable and self.options.address is not None:
                with suppress(CotreeError):
                    self.client.delete(name)


@contextmanager
def _embedded(options: Server, stored: bool) -> Iterator[str]:
    folder = options.data or default_data_folder() if stored else None
    settings = cotree_server.Settings.from_environment(memory=not stored, data=folder, **_PRIVATE)
    with on_compile(lambda: tell(COMPILING)), ExitStack() as stack:
        try:
            address = stack.enter_context(cotree_server.embedded(settings))
        except cotree_server.SetupError as error:
            raise CommandError(f"{error}; to use a running server, give --server") from None
        try:
            yield address
        except (KeyboardInterrupt, SystemExit):
            # A kernel may run for long yet, and a store is safe whenever the process ends.
            stopping = threading.Thread(target=stack.pop_all().close, daemon=True)
            stopping.start()
            stopping.join(_INTERRUPTED_STOP_SECONDS)
            raise


@contextmanager
def connected(options: Server, *, stored: bool = True) -> Iterator[Link]:
    """An embedded server opens the store if `stored`, and otherwise keeps its maps in memory."""
    from cotree_client import Client, Tls

    with ExitStack() as stack:
        if (address := options.address) is None:
            address = stack.enter_context(_embedded(options, stored))
            client = Client(address, retry_seconds=5)
        else:
            ca, name = options.tls_ca, options.tls_name
            cert, key = options.client_cert, options.client_key
            secure = options.tls or ca or name or cert or key
            tls = Tls(ca=ca, cert=cert, key=key, server_name=name) if secure else None
            client = Client(
                address,
                token=options.token,
                tls=tls,
                allow_cleartext_token=options.allow_cleartext_token,
            )
        yield Link(stack.enter_context(client), address, options)


@dataclass(frozen=True)
class Opened:
    """A map to work on."""

    link: Link
    map: RemoteMap
    label: str
    #: The file that a temporary map was made from, and its format if given; None for a stored map.
    content: _files.Content | None = None
    format: str | None = None

    def require_revision(self, revision: int) -> None:
        """Refuse to combine answers that another client's edit came between."""
        if self.map.info().revision != revision:
            raise CommandError(f"{self.label} was edited meanwhile: export it, and use the file")

    def write_surface(
        self, path: str, format: str, surface: Surface | None, original_faces: Ids | None = None
    ) -> None:
        """Write a surface that was made of this map, with the colours and textures of its file.

        `original_faces` gives, for each face that is no hole, the face that it is to look like.
        """
        from cotree_core.formats import reading, writing
        from cotree_core.formats.sources.content import folder_of

        assert surface is not None
        origin, target = None, None if path == _files.STREAM else Path(path).absolute()
        with working("writing"):
            if self.content and (mesh := reading.polygons_in(self.content.open(), self.format)):
                origin = writing.Origin(mesh, folder_of(self.content.open()), original_faces)
            data, notes, companions = writing.encode(surface, format, origin, target)
        for name, companion in companions.items():
            _files.write(os.path.join(os.path.dirname(path), name), companion)
        _files.write(path, data)
        tell_notes("stdout" if target is None else _files.label(path), notes)


@contextmanager
def stored(name: str, options: Server) -> Iterator[Opened]:
    with connected(options) as link:
        with working(f"opening {name}"):
            found = link.client.open(name.removeprefix(_MAP_PREFIX))
        yield Opened(link, found, found.name)


@contextmanager
def opened(source: Source, *, weighted: bool = True, whole: bool = False) -> Iterator[Opened]:
    """Open a stored map, or make a temporary one of a file.

    Of several surfaces it takes the first, and says so unless the caller reads the `whole` file.
    """
    text, reading = source.text, source.reading
    if text.startswith(_MAP_PREFIX) or not (text == _files.STREAM or os.path.lexists(text)):
        with _stored_instead(source) as found:
            yield found
        return
    content, label = _files.Content.of(text), _files.label(text)
    with (
        connected(source.server, stored=False) as link,
        link.scratch(content, label, reading, weighted) as made,
    ):
        if not whole:
            note_other_surfaces(made.surface_count, label, reading)
        yield Opened(link, made, label, content, reading.format)


def notes_json(notes: list[Note]) -> dict[str, object]:
    return {"notes": list(map(str, notes)), "note_details": list(map(vars, notes))}


def tell_notes(label: str, notes: Iterable[Note | str]) -> None:
    for note in notes:
        tell(f"note: {label}: {note}")


def note_other_surfaces(count: int, label: str, reading: Reading) -> None:
    if count > 1 and reading.surface is None:
        tell_notes(label, [f"took the first of {count} surfaces; see --surface"])


def read_surfaces(content: _files.Content, reading: Reading) -> list[formats.Reading]:
    """Read a file in this process, as a server would."""
    from cotree_core import formats

    label = _files.label(content.path)
    with working(f"reading {label}"):
        return formats.read(
            content.open(),
            name=label,
            format=reading.format,
            weld=reading.weld,
            mend=reading.mend,
            cut_non_manifold=reading.cut_non_manifold,
        )


def read_file(path: str, reading: Reading) -> formats.Reading:
    """Read the chosen surface of a file in this process, and pass on the notes."""
    from cotree_core.formats.reading import Stitching, read_chosen

    label, file = _files.label(path), _files.Content.of(path).open()
    stitching = Stitching(reading.weld, reading.mend, reading.cut_non_manifold)
    with working(f"reading {label}"):
        chosen, count = read_chosen(file, reading.format, label, stitching, reading.surface or 0)
    tell_notes(label, chosen.notes)
    note_other_surfaces(count, label, reading)
    return chosen


@contextmanager
def _stored_instead(source: Source) -> Iterator[Opened]:
    text, options = source.text, source.server
    no_file = "" if text.startswith(_MAP_PREFIX) else f"there is no file {text}, and "
    if options.address is None and not (options.data or default_data_folder()).is_dir():
        raise CommandError(f"{no_file}there is no store of maps")
    from cotree_client import CotreeError

    with ExitStack() as stack:
        try:
            found = stack.enter_context(stored(text, options))
        except (CommandError, CotreeError) as error:
            cause = f"no such map can be opened: {error}" if no_file else error
            raise CommandError(f"{no_file}{cause}") from None
        if source.reading != Reading():
            raise CommandError(f"{found.label} is a stored map, so it takes no options for files")
        yield found
