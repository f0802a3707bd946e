"""Reaching a server, and the map on it that an argument stands for."""

from __future__ import annotations

import os
import shlex
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import cotree_server
from cotree_cli import _files
from cotree_cli._meshes import MeshFile
from cotree_cli._options import (
    MAP_PREFIX,
    Reading,
    Server,
    Source,
    default_data_folder,
    own_settings,
    variable_for_elsewhere,
)
from cotree_cli._progress import on_compile, tell_of_compiling, working
from cotree_cli._terminal import CommandError, tell
from cotree_core.model.errors import (
    CotreeError,
    InvalidInputError,
    MapNotFoundError,
    PermissionDeniedError,
    UnavailableError,
)
from cotree_server._storage.backup import holds_map

if TYPE_CHECKING:
    from cotree_client import Client, RemoteMap
    from cotree_core import Note, Surface, formats

_INTERRUPTED_STOP_SECONDS = 1.0


@dataclass(frozen=True)
class Link:
    """A client of the given server, or of an embedded one."""

    client: Client
    address: str
    options: Server

    def command(self, verb: str, name: str) -> str:
        """A command line that reaches this map, whatever files there are. It shows no token."""
        words = ["cotree", verb, MAP_PREFIX + name, "--server", self.address]
        if self.options.address is not None:
            words += ["--tls"] * self.options.tls
            words += ["--allow-cleartext-token"] * self.options.allow_cleartext_token
            for option in "tls_ca", "tls_name", "client_cert", "client_key":
                if value := getattr(self.options, option):
                    words += ["--" + option.replace("_", "-"), str(value)]
        return shlex.join(words)

    def invite(self, name: str) -> None:
        """Say how other commands reach a map while this one runs."""
        if self.options.address is None:
            tell(f"To edit it meanwhile: {self.command('edit', name)} ...")

    @contextmanager
    def scratch(self, surface: object, label: str, weighted: bool = True) -> Iterator[RemoteMap]:
        """Make a map that lasts for the block."""
        name, reachable = self.options.scratch_prefix + os.urandom(6).hex(), True
        try:
            with working(f"making a map of {label}"):
                made = self.client.create(name, surface, weighted=weighted)
            yield made
        except PermissionDeniedError as error:
            raise CommandError(
                f"{error}; a file becomes a temporary map, and --scratch-prefix sets how its name"
                " starts"
            ) from None
        except UnavailableError:
            reachable = False
            raise
        finally:
            if reachable and self.options.address is not None:
                with suppress(CotreeError):
                    self.client.delete(name)


@contextmanager
def _embedded(options: Server, stored: bool) -> Iterator[str]:
    settings = own_settings(options.data or default_data_folder() if stored else None)
    with on_compile(tell_of_compiling), ExitStack() as stack:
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
    with ExitStack() as stack:
        if (address := options.address) is None:
            address = stack.enter_context(_embedded(options, stored))
            client = client_for(address, options, retry_seconds=5)
        else:
            client = client_for(address, options)
        yield Link(stack.enter_context(client), address, options)


def client_for(address: str, options: Server, **times: Any) -> Client:
    """A command's own server needs no credentials, and gets none."""
    from cotree_client import Client

    if options.address is None:
        return Client(address, **times)
    return Client(
        address,
        token=options.token,
        tls=options.tls_settings,
        allow_cleartext_token=options.allow_cleartext_token,
        **times,
    )


@dataclass(frozen=True)
class Opened:
    """A map to work on."""

    link: Link
    map: RemoteMap
    label: str
    #: The file that a temporary map was made from; None for a stored map.
    file: MeshFile | None = None
    #: What was read from that file. The map is the first.
    surfaces: list[formats.Reading] = field(default_factory=list)

    @property
    def notes(self) -> list[Note]:
        return self.surfaces[0].notes if self.surfaces else []

    def require_revision(self, revision: int | None) -> None:
        """Refuse to combine answers that another client's edit came between."""
        if self.map.info().revision != revision:
            raise CommandError(
                f"{self.label} was edited meanwhile; try again, or export the map and use the file"
            )


@contextmanager
def stored(name: str, options: Server) -> Iterator[Opened]:
    with connected(options) as link:
        with working(f"opening {name}"):
            found = link.client.open(name)
        yield Opened(link, found, found.name)


@contextmanager
def opened(source: Source, *, weighted: bool = True, every: bool = False) -> Iterator[Opened]:
    """Open a stored map, or make a temporary one of a file's chosen or first surface.

    With `every`, the file's other surfaces are read too.
    """
    if not _is_file(source.text):
        with _stored_instead(source) as found:
            yield found
        return
    with connected(source.server, stored=False) as link:
        file = _file_of(source, link.client if source.server.address else None)
        surfaces = file.surfaces(source.server, every=every)
        with link.scratch(surfaces[0].surface, file.label, weighted) as made:
            yield Opened(link, made, file.label, file, surfaces)


@contextmanager
def fetched(source: Source) -> Iterator[tuple[Surface, MeshFile | None]]:
    """For a command that does its own work on a surface, and so starts no server for a file."""
    if _is_file(source.text) and source.server.address is None:
        file = _file_of(source, None)
        surface = file.surfaces(source.server)[0].surface
        with on_compile(tell_of_compiling):
            yield surface, file
        return
    with opened(source) as found:
        with working("fetching the surface"):
            surface = found.map.snapshot()
        yield surface, found.file


def _is_file(text: str) -> bool:
    return not text.startswith(MAP_PREFIX) and (text == _files.STREAM or os.path.lexists(text))


def _file_of(source: Source, client: Client | None) -> MeshFile:
    """`client` is that of a running server, if one was given."""
    text = source.text
    may_be_a_map = text != _files.STREAM and not text.startswith(("/", "./", "../"))
    if may_be_a_map and text.isascii() and _has_map(client, source.server, text):
        raise CommandError(
            f"{text} is both a file and a stored map; write ./{text} for the file, or"
            f" {MAP_PREFIX}{text} for the map"
        )
    return MeshFile.of(text, source.reading)


def _has_map(client: Client | None, options: Server, name: str) -> bool:
    """Whether the name would open a map if there were no such file."""
    if client is not None:
        with suppress(MapNotFoundError, PermissionDeniedError, InvalidInputError):
            return client.open(name) is not None
        return False
    has_folder = options.data or not variable_for_elsewhere()
    return bool(has_folder) and holds_map(options.data or default_data_folder(), name)


@contextmanager
def _stored_instead(source: Source) -> Iterator[Opened]:
    text, options = source.text, source.server
    with ExitStack() as stack:
        try:
            if options.address is None and not (options.data or default_data_folder()).is_dir():
                raise CommandError("there is no store of maps")
            found = stack.enter_context(stored(text.removeprefix(MAP_PREFIX), options))
        except (CommandError, CotreeError) as error:
            if text.startswith(MAP_PREFIX):
                raise
            raise CommandError(
                f"there is no file {text}, and no such map can be opened: {error}"
            ) from None
        if source.reading != Reading():
            raise CommandError(f"{found.label} is a stored map, so it takes no options for files")
        yield found
