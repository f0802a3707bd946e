"""The client: its settings, and the calls that make, find and delete maps."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any

from cotree.v1 import map_service_pb2 as pb
from cotree.v1.types_pb2 import MapRef
from cotree.wire.arguments import one_id
from cotree.wire.notes import note_of
from cotree.wire.values import format_code, info_of
from cotree_client._connection import Caller, Connection, Tls
from cotree_client._map import RemoteMap
from cotree_client._modes import Async, Blocking, M, Resource, operation
from cotree_client._uploads import upload_of
from cotree_core.formats.sources.objects import Weights, holds_surface
from cotree_core.model.errors import MapNotFoundError
from cotree_core.model.events import MapInfo
from cotree_core.model.notes import took_first_surface
from cotree_core.model.surface import as_surface


class _Client(Resource[M]):
    _new_mode: Callable[[], M]

    def __init__(
        self,
        addresses: str | Sequence[str] = "127.0.0.1:7447",
        *,
        token: str | None = None,
        tls: Tls | None = None,
        timeout: float | None = None,
        connect_seconds: float = 3.0,
        retry_seconds: float = 60.0,
        allow_cleartext_token: bool = False,
    ) -> None:
        """Set up a client. It connects at its first call.

        All calls go to one address, and move to the next when it fails. A failed TLS handshake
        looks like a server that is away, so it ends in `UnavailableError`, with gRPC's reason in
        the message.

        A server that stops answering keepalive pings counts as failed after about 15 s. On a slow
        link, a ping can wait that long behind buffered data. So if a call fails twice in this way
        without making progress, it starts again, and the client allows its pings 300 s from then
        on.

        Args:
            addresses: One HOST:PORT, or several to fail over between, as a list or joined by
                commas.
            token: A bearer token. To send it to another machine, give `tls` too.
            tls: How to secure the connection. By default it is not secured.
            timeout: Seconds for each call with its retries. Edit streams and watches have none.
            connect_seconds: How long a call is retried, if no server has ever answered.
            retry_seconds: How long it is retried after that, while no server answers.
            allow_cleartext_token: Send the token to another machine even without `tls`, as inside
                a service mesh that encrypts the traffic itself.

        Raises:
            InvalidInputError: The addresses, the token, a TLS file or a time cannot be used.
        """
        self._mode = self._new_mode()
        self._connection = Connection(
            self._mode,
            addresses,
            token,
            tls,
            timeout,
            connect_seconds,
            retry_seconds,
            allow_cleartext_token,
        )

    async def _close(self) -> None:
        await self._connection.close()

    @operation
    async def create(
        self,
        name: str,
        source: object = None,
        *,
        weighted: bool = True,
        weights: Weights | None = None,
        format: str | None = None,
        surface_index: int | None = None,
        weld: float | None = None,
        mend: bool = False,
        cut_non_manifold: bool = False,
        join: bool = True,
    ) -> RemoteMap[M]:
        """Make a map on the server.

        A file is held in memory while it is sent. `weights` as a dict needs a mesh of polygons, and
        a file that the server parses takes no weights at all. In that case, send the result of
        `cotree.load`.

        Cost: an upload of the source, and O(n log n) there for n edges.

        Args:
            name: A name that no map has.
            source: What `cotree.load` takes: a path, bytes or an open file; `(V, F)`; a mesh of
                another library; neighbour lists; a `Gem` or a `RotationSystem`; a `Surface`, or
                what has one, such as a `Map`. With None the map is empty.
            weighted: Whether its tree and cotree are kept minimum and maximum.
            weights: For a mesh in memory: a weight for each edge, in the order in which the faces
                first meet them; or a dict from pairs of vertices to weights, for some edges.
            format: A file's format. By default it is detected.
            surface_index: Which surface of a file that holds several. By default, the first.
            weld: Merge a mesh's vertices within this distance.
            mend: Pair the faces at an edge that has three or more, so that solids stay closed.
            cut_non_manifold: Detach all faces from such an edge instead, unless `mend` is set.
            join: Whether to join vertices by their positions where a format splits them: at the
                seams of glTF and Collada, between VTK's pieces, and at STL's cracks of rounding.

        Returns:
            The new map. Its `notes` say what was mended in the source.

        Raises:
            MapExistsError: The name is taken.
            InvalidInputError: The name or the source cannot be used.
            LimitError: The source is larger than the server allows.

        Examples:
            >>> client.create("sail", cotree.Map.from_polygons([[0, 1, 2]]))
            <RemoteMap 'sail'>
        """
        if holds_surface(source) and not hasattr(source, "edge_ids"):
            # Not on another thread: the caller's may go on to edit a `Map`.
            source = as_surface(source)
        index = 0 if surface_index is None else one_id(surface_index, "surface_index")
        upload = await self._mode._offload(lambda: upload_of(source, format, weights, index, join))
        options = pb.ReadOptions(
            file_name=upload.file_name,
            format=format_code(upload.format),
            surface_index=0 if upload.surface_count else index,
            weld=weld,
            mend=mend,
            cut_non_manifold=cut_non_manifold,
            no_join=not join,
        )
        header = pb.CreateHeader(
            name=_text(name),
            unweighted=not weighted,
            read_options=options,
            idempotency_key=secrets.token_urlsafe(16),
        )
        caller = Caller(self._connection, self._connection.timeout)
        made = await caller.retry(
            lambda: caller.ask("CreateMap", upload.requests(pb.CreateMapRequest, header))
        )
        notes = [*upload.notes, *map(note_of, made.note_details)]
        count = upload.surface_count or made.surface_count
        if surface_index is None and count > 1:
            notes.insert(0, took_first_surface(count))
        return RemoteMap(self._connection, made.map, notes, count)

    @operation
    async def open(self, name: str) -> RemoteMap[M]:
        """Give the map that has this name now.

        Args:
            name: The map's name.

        Raises:
            MapNotFoundError: There is no such map.

        Examples:
            >>> client.create("empty").uid == client.open("empty").uid
            True
        """
        return RemoteMap(self._connection, await self._describe(name))

    @operation
    async def list_maps(self, prefix: str = "") -> list[MapInfo]:
        """Give the maps that this client may read, by name.

        Args:
            prefix: Only names that start with this are listed.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> [(one.name, one.summary.genus) for one in client.list_maps()]
            [('torus', 1)]
        """
        request = pb.ListMapsRequest(prefix=_text(prefix))
        maps: list[MapInfo] = []
        while True:
            page = await self._connection.unary("ListMaps", request)
            maps += map(info_of, page.maps)
            if not page.next_page_token:
                return maps
            request.page_token = page.next_page_token

    @operation
    async def delete(self, target: str | RemoteMap[M]) -> None:
        """Delete a map with its history. A retry never hits a later map of the same name.

        Args:
            target: The map, or its name. It may be damaged.

        Raises:
            MapNotFoundError: There is no such map.

        Examples:
            >>> client.delete(client.create("empty"))
            >>> client.list_maps()
            []
        """
        found = await self._find(target) if isinstance(target, str) else target
        request = pb.DeleteMapRequest(map=MapRef(name=found.name, uid=found.uid))
        caller = Caller(self._connection, self._connection.timeout)
        attempts = 0

        async def attempt() -> None:
            nonlocal attempts
            attempts += 1
            # After a lost reply, a missing map is the earlier attempt's success.
            try:
                await caller.ask("DeleteMap", request)
            except MapNotFoundError:
                if attempts == 1:
                    raise

        await caller.retry(attempt)

    async def _describe(self, name: str) -> Any:
        request = pb.GetMapRequest(map=MapRef(name=_text(name)))
        return (await self._connection.unary("GetMap", request)).map

    async def _find(self, name: str) -> Any:
        """Unlike `GetMap`, a listing also gives the uid of a damaged map."""
        request = pb.ListMapsRequest(prefix=_text(name), page_size=1)
        listed = (await self._connection.unary("ListMaps", request)).maps
        return listed[0] if listed and listed[0].name == name else await self._describe(name)


def _text(name: str) -> str:
    """Protobuf cannot carry the surrogates of an undecodable argument; the server refuses `?`."""
    return name.encode(errors="replace").decode()


class Client(_Client[Blocking]):
    """A blocking client. Threads may share it.

    Any call can raise `UnavailableError`, `DeadlineError`, `UnauthenticatedError` or
    `PermissionDeniedError`. In the examples of the methods, `client` is made as it is here.

    Examples:
        >>> with cotree.embedded() as address, cotree.Client(address) as client:
        ...     client.create("sail", (None, [[0, 1, 2]])).summary().boundaries
        1
    """

    _new_mode = Blocking


class AsyncClient(_Client[Async]):
    """A `Client` for one asyncio event loop: await each call, and use `async with`.

    `edit`, `watch`, `mirror` and the reads of a mirror are not awaited. In annotations, write
    `RemoteMap[Async]` or `Mirror[Async]`.

    Examples:
        >>> import asyncio
        >>> async def names(address):
        ...     async with cotree.AsyncClient(address) as client:
        ...         return [one.name for one in await client.list_maps()]
        >>> with cotree.embedded() as address:
        ...     asyncio.run(names(address))
        []
    """

    _new_mode = Async
