"""A hosted map: its edits, watches and quick queries."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2
from cotree.wire.arguments import one_id, request_of
from cotree.wire.fields import POSITION, ROLE, read, read_items, read_lone_loop
from cotree.wire.handles import crossings_of, handles_of, walk_message
from cotree.wire.values import edge_of, format_code, info_of, surface_of
from cotree_client import _batches, _sync
from cotree_client._analysis import Analysis
from cotree_client._batches import Options
from cotree_client._connection import Connection
from cotree_client._edit_stream import EditStream
from cotree_client._mirror import Mirror
from cotree_client._modes import Blocking, M, attribute, operation
from cotree_client._watch import Watch
from cotree_core._drawing.notebook import map_html
from cotree_core.model.arrays import Floats, Ids, integer_array
from cotree_core.model.batch import Batch, Updates
from cotree_core.model.batch_result import BatchResult
from cotree_core.model.cutset import Cutset
from cotree_core.model.errors import CompactedError, InvalidInputError
from cotree_core.model.events import Event, MapInfo, Topic
from cotree_core.model.handles import Crossings, HandleChanges, TrackedHandle
from cotree_core.model.mesh import Mesh
from cotree_core.model.notes import Note
from cotree_core.model.surface import Surface
from cotree_core.model.update_result import UpdateResult
from cotree_core.model.updates import Edits, IdList, Polygons, Positions, Update
from cotree_core.model.values import Component, Edge, Listing, Loop, Role, Summary
from cotree_core.sync.synced import Faces, Synced

_EDGES_A_CALL = 10_000
_DEFAULTS = Options()


class RemoteMap(Analysis[M], Edits[Any]):
    """One map on a server, from `Client.create` or `Client.open`.

    It has the edits and queries of a `Map`, and as methods those of `loops` and `separators`, with
    the same arguments and results. The latter work on a copy of the map, and leave it as it is.
    Each edit makes one revision. Under asyncio, await each call and each property.

    Unless it says otherwise, a call costs one round trip, and on the server what it costs here.
    A result past the server's limits raises `LimitError`. Once the map is deleted, all calls fail
    with `MapNotFoundError`, also if its name is reused.

    Examples:
        >>> square = client.create("square", (None, [[0, 1, 2], [0, 2, 3]]))
        >>> square.add_cross_cap(0).revision, square.orientable
        (1, False)
        >>> square.presentations()[0].name
        'Möbius strip'
    """

    def __init__(
        self,
        connection: Connection,
        info: types_pb2.MapInfo,
        notes: Sequence[Note] = (),
        surface_count: int = 1,
    ) -> None:
        super().__init__(connection, types_pb2.MapRef(name=info.name, uid=info.uid))
        self._syncer = _sync.Syncer(connection)
        self.name = info.name
        self.uid = info.uid
        #: From `create`: what was mended or noticed in the input.
        self.notes = list(notes)
        #: From `create`: how many surfaces the file holds.
        self.surface_count = surface_count

    def __repr__(self) -> str:
        return f"<RemoteMap {self.name!r}>"

    def _repr_html_(self) -> str | None:
        if not isinstance(self._mode, Blocking):
            return None  # A notebook cannot await the answers, and shows the repr.
        own = cast("RemoteMap[Blocking]", self)
        info = own.info()
        snapshot = own.snapshot if info.has_positions else None
        return map_html(self.name, info.summary, self.notes, snapshot, own.generators)

    @operation
    async def apply(
        self,
        updates: Updates,
        *,
        expected_revision: int | None = None,
        key: str | None = None,
        details: bool = True,
        keep_topology: bool = False,
        dry_run: bool = False,
    ) -> BatchResult:
        """Apply updates in order, all or none and exactly once, as one revision.

        The batch is sent again with the same key after a lost reply, a restart or a failover. The
        result's `duplicate` says that an earlier attempt applied it. If that revision has been
        compacted since, the result has only its `revision`. After a cancellation,
        `UnavailableError` or `DeadlineError`, the batch may or may not have been applied.

        Cost: one round trip and one commit, and the updates themselves.

        Args:
            updates: One `Update`, several, or a `Batch`. They may take 128 MiB.
            expected_revision: Reject the batch unless the map is at this revision.
            key: An idempotency key of your own, which makes a repeat safe beyond the retries of
                this call too.
            details: Whether the result says what each update did. It is quicker without.
            keep_topology: Reject it if it changes the topology anywhere, as `Map.apply` says.
            dry_run: Give the result, but make no revision.

        Returns:
            What the batch did, and the revision that it made.

        Raises:
            RejectedBatchError: An update is bad. The error has its `position`.
            RevisionMismatchError: The map is not at `expected_revision`.
            LimitError: The batch or the map would be too large.

        Examples:
            >>> square = client.create("square", (None, [[0, 1, 2], [0, 2, 3]]))
            >>> square.apply(cotree.Update.split_edge(0, 2)).summary.faces
            4
        """
        options = Options(expected_revision, key, details, keep_topology, dry_run)
        return await self._apply(updates, options)

    async def _apply(self, updates: Updates, options: Options = _DEFAULTS) -> BatchResult:
        request = pb.ApplyRequest(map=self._ref)
        _batches.fill_batch(request.batch, updates, options)
        return await _batches.apply(self._connection, request)

    async def _apply_alone(self, update: Update, options: Options = _DEFAULTS) -> UpdateResult:
        result = await self._apply(update, options)
        if result.summary is None:
            cause = f"the update made revision {result.revision}, whose result is not kept"
            raise CompactedError(cause)
        object.__setattr__(alone := result[0], "handles", result.handles)
        return alone

    @operation
    async def _apply_one(self, update: Update) -> UpdateResult:
        return await self._apply_alone(update)

    @operation
    async def replace_faces(
        self,
        removed: IdList,
        added: Polygons,
        positions: Positions | None = None,
        *,
        keep_topology: bool = False,
        dry_run: bool = False,
    ) -> UpdateResult:
        """As `Map.replace_faces`."""
        patch = Update.replace_faces(removed, added, positions)
        return await self._apply_alone(patch, Options(keep_topology=keep_topology, dry_run=dry_run))

    @operation
    async def set_weights(self, edges: ArrayLike, weights: ArrayLike) -> BatchResult:
        """As `Map.set_weights`."""
        return await self._apply(Batch.set_weights(edges, weights))

    @operation
    async def sync(
        self,
        positions: ArrayLike | None,
        faces: Faces,
        *,
        face_sizes: ArrayLike | None = None,
        weld: float | None = None,
        mend: bool = False,
        cut_non_manifold: bool = False,
        keep_topology: bool = False,
        dry_run: bool = False,
    ) -> Synced:
        """As `Map.sync`. It sends what differs from the arrays of its last sync, which it keeps.

        It sends the whole mesh the first time, if the order is new, and if the server has lost the
        last one, as after a restart or another client's sync. The result is the same either way.
        If the answer is lost and another edit comes before the retry, it syncs a second time.
        """
        mesh = await self._mode._offload(lambda: _sync.columns_of(positions, faces, face_sizes))
        header = pb.SyncHeader(
            map=self._ref,
            read_options=request_of(
                pb.ReadOptions, weld=weld, mend=mend, cut_non_manifold=cut_non_manifold
            ),
            keep_topology=bool(keep_topology),
            dry_run=bool(dry_run),
        )
        return await self._syncer.sync(header, mesh)

    def edit(self, *, window: int = 512) -> EditStream[M]:
        """Open a stream that sends batches without waiting for their answers.

        Args:
            window: The most batches that may be unanswered. It is also full at 64 MiB.

        Returns:
            A stream to use in a `with` block, whose end waits for all answers.

        Raises:
            InvalidInputError: `window` is below 1.

        Examples:
            >>> points = client.create("points")
            >>> with points.edit() as stream:
            ...     pending = [stream.submit(cotree.Update.add_vertex()) for _ in range(3)]
            >>> pending[-1].result().summary.components
            3
        """
        return EditStream(self._connection, self._ref, window)

    def watch(
        self, *topics: Topic | str, after: int | None = None, positions: bool = False
    ) -> Watch[M]:
        """Follow the map: a snapshot, and then each revision in order.

        Cost: one open stream.

        Args:
            *topics: What to follow. By default, the summary. Given both "generators" and "cutset"
                and no `after`, the client traces the loops, so that they are never pending.
            after: Start after this revision, with no snapshot.
            positions: Whether the "generators" have their positions. A loop then also changes when
                one of its vertices moves, and the server always traces it.

        Returns:
            An iterator of events, to use in a `with` block.

        Raises:
            InvalidInputError: A topic is unknown.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> with torus.watch() as events:
            ...     next(events).summary.genus
            1
        """
        return Watch(self._connection, self._ref, topics or [Topic.SUMMARY], after, positions)

    def mirror(
        self,
        *topics: Topic | str,
        on_event: Callable[[Event], object] | None = None,
        positions: bool = False,
    ) -> Mirror[M]:
        """Keep a local copy of the summary and some topics, in the background.

        Cost: one open stream, and the memory of the copy.

        Args:
            *topics: What to copy beside the summary. For "generators" it keeps the cutset, and for
                "surface" also the tree and the leftover.
            on_event: Called after each change, on the mirror's own thread or task. With
                "generators", each event has the loops that it changed, which takes time on a busy
                map. With "cutset" instead, a loop is traced only when you ask the mirror for it.
            positions: As in `watch`. The mirror then skips the revisions at which the server did
                not trace the loops, and gives their events to `on_event` at the next one.

        Returns:
            The copy, to use in a `with` block, which starts at its first snapshot.

        Raises:
            InvalidInputError: A topic is unknown.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> with torus.mirror("generators") as mirror:
            ...     shown = mirror.wait(torus.apply(cotree.Update.delete(0)).revision)
            ...     mirror.summary.genus, mirror.generators()
            (0, [])
        """
        followed = {Topic.SUMMARY, *topics}
        if Topic.GENERATORS in followed and not positions:
            followed.add(Topic.CUTSET)
            if on_event is None:
                followed.remove(Topic.GENERATORS)
        if Topic.SURFACE in followed:
            followed |= {Topic.TREE, Topic.LEFTOVER}
        return Mirror(Watch[M](self._connection, self._ref, followed, None, positions), on_event)

    def _request(self, method: str, **arguments: Any) -> Any:
        return request_of(getattr(pb, f"{method}Request"), map=self._ref, **arguments)

    async def _ask(self, method: str, **arguments: Any) -> Any:
        return await self._connection.unary(method, self._request(method, **arguments))

    async def _gather(self, method: str, **arguments: Any) -> Any:
        return await self._connection.joined(method, self._request(method, **arguments))

    async def _info(self) -> MapInfo:
        return info_of((await self._ask("GetMap")).map)

    @operation
    async def info(self) -> MapInfo:
        """Give the current revision together with the summary and the next ids at it."""
        return await self._info()

    @operation
    async def summary(self) -> Summary:
        """As `Map.summary`."""
        return (await self._info()).summary

    @attribute
    async def revision(self) -> int:
        """0 when the map was created, and one more for each batch since."""
        return (await self._info()).revision

    @attribute
    async def weighted(self) -> bool:
        """As `Map.weighted`."""
        return (await self._info()).weighted

    @attribute
    async def has_positions(self) -> bool:
        """As `Map.has_positions`."""
        return (await self._info()).has_positions

    @attribute
    async def next_ids(self) -> tuple[int, int, int]:
        """As `Map.next_ids`."""
        return (await self._info()).next_ids

    @attribute
    async def mst_weight(self) -> float | None:
        """As `Map.mst_weight`."""
        return (await self._info()).summary.mst_weight

    @attribute
    async def genus(self) -> int | None:
        """As `Map.genus`."""
        return (await self._info()).summary.genus

    @attribute
    async def euler_genus(self) -> int:
        """As `Map.euler_genus`."""
        return (await self._info()).summary.euler_genus

    @attribute
    async def orientable(self) -> bool:
        """As `Map.orientable`."""
        return (await self._info()).summary.orientable

    @operation
    async def check(self) -> int:
        """Have the server check all invariants, and give the revision checked."""
        return int((await self._ask("CheckMap")).revision)

    @operation
    async def export(self, format: str) -> bytes:
        """Give the map as the bytes of a file.

        Args:
            format: "obj", "off", "ply", "stl", "glb" or "gem". `formats.write` has more.

        Raises:
            InvalidInputError: The format is unknown, or cannot hold this map.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> cotree.formats.read(torus.export("gem"))[0].surface
            <Surface: vertices=1 edges=2 faces=1 boundaries=0>
        """
        return bytes((await self._gather("ExportMap", format=format_code(format))).data)

    async def _snapshot(self) -> Surface:
        return surface_of((await self._gather("GetSurface")).surface)

    @operation
    async def snapshot(self) -> Surface:
        """As `Map.snapshot`."""
        return await self._snapshot()

    @operation
    async def to_mesh(self, *, triangles: bool = False) -> Mesh:
        """As `Map.to_mesh`, from a snapshot."""
        surface = await self._snapshot()
        return await self._mode._offload(lambda: surface.to_mesh(triangles=triangles))

    @operation
    async def holes(self) -> Ids:
        """As `Map.holes`."""
        return np.array((await self._gather("ListHoles")).ids, np.int64)

    @operation
    async def cutset(self) -> Cutset:
        """As `Map.cutset`. To keep one current, follow the topic "cutset"."""
        watch = Watch[M](self._connection, self._ref, [Topic.CUTSET], None)
        try:
            event = await watch._next()
        finally:
            await watch._close()
        return Cutset(event.cutset if event else None)

    @operation
    async def components(self) -> Listing[Component]:
        """As `Map.components`."""
        response = await self._gather("ListComponents")
        return Listing((read(Component, one) for one in response.components), response.revision)

    @operation
    async def connected(self, u: int, v: int) -> bool:
        """As `Map.connected`."""
        return bool((await self._ask("AreConnected", u=u, v=v)).connected)

    @operation
    async def edges(self, role: Role) -> Ids:
        """As `Map.edges`."""
        if role not in (Role.TREE, Role.COTREE, Role.LEFTOVER):
            raise InvalidInputError(f"{role!r} is not the role of any edge")
        return np.array((await self._gather("ListEdges", role=ROLE.write(role))).ids, np.int64)

    @operation
    async def edge(self, edge: int) -> Edge:
        """As `Map.edge`."""
        return edge_of((await self._ask("GetEdges", ids=[one_id(edge, "edge")])).edges[0])

    @operation
    async def describe_edges(self, edges: ArrayLike) -> list[Edge]:
        """Give many edges. Each 10,000 show one revision; `snapshot` shows all at one.

        Cost: a round trip for each 10,000.

        Args:
            edges: Their ids.

        Raises:
            UnknownIdError: One of them is not an edge of the map.
        """
        ids = integer_array(edges, "edges").ravel()
        found: list[Edge] = []
        for start in range(0, len(ids), _EDGES_A_CALL):
            response = await self._ask("GetEdges", ids=ids[start : start + _EDGES_A_CALL])
            found += map(edge_of, response.edges)
        return found

    @operation
    async def vertex_flags(self, vertex: int) -> Ids:
        """As `Map.vertex_flags`."""
        return np.array((await self._gather("GetVertex", vertex=vertex)).flags, np.int64)

    @operation
    async def position(self, vertex: int) -> Floats:
        """As `Map.position`."""
        response = await self._gather("GetVertex", vertex=vertex)
        if not response.HasField("position"):
            raise InvalidInputError("this map has no positions")
        return np.array(POSITION.read(response.position))

    @operation
    async def face_flags(self, face: int) -> Ids:
        """As `Map.face_flags`."""
        return np.array((await self._gather("GetFace", face=face)).flags, np.int64)

    @operation
    async def face_vertices(self, face: int) -> Ids:
        """As `Map.face_vertices`."""
        return np.array((await self._gather("GetFace", face=face)).vertices, np.int64)

    @operation
    async def is_hole(self, face: int) -> bool:
        """As `Map.is_hole`, at the cost of `face_flags`."""
        return bool((await self._gather("GetFace", face=face)).is_hole)

    @operation
    async def generators(
        self,
        *,
        base: int | None = None,
        which: Iterable[int] | None = None,
        positions: bool = False,
    ) -> Listing[Loop]:
        """As `Map.generators`."""
        edges = None if which is None else list(which)
        if edges == []:
            return Listing([], (await self._info()).revision)
        response = await self._gather("ListGenerators", base=base, edges=edges, positions=positions)
        return Listing(read_items(Loop, response.loops), response.revision)

    @operation
    async def tracked_handles(self) -> Listing[TrackedHandle]:
        """As `Map.tracked_handles`. The map then tracks them for all its clients, for good.

        A handle keeps its id across restarts, failovers and restores. The first call makes no
        revision, but edits wait for its search. To keep them current, mirror the topic "handles".
        """
        response = await self._gather("ListTrackedHandles")
        return Listing(handles_of(response.handles), response.revision)

    @operation
    async def tighten_handles(self) -> HandleChanges:
        """As `Map.tighten_handles`, but it makes a revision, so that subscribers are told."""
        await self._gather("CountCrossings")  # It starts the tracking.
        result = await self._apply([], Options(details=False, tighten_handles=True))
        if result.handles is None:
            raise CompactedError(f"revision {result.revision} has no changes of the handles")
        return result.handles

    @operation
    async def crossings(self, walks: Iterable[ArrayLike | Loop]) -> Listing[Crossings]:
        """As `Map.crossings`, all at one revision. The walks may hold about a million ids."""
        messages = [walk_message(*numbered) for numbered in enumerate(walks)]
        request = pb.CountCrossingsRequest(map=self._ref, walks=messages)
        response = await self._connection.joined("CountCrossings", request)
        return Listing(crossings_of(response, len(messages)), response.revision)

    @operation
    async def one_sided_loop(
        self, vertex: int | None = None, *, positions: bool = False
    ) -> Loop | None:
        """As `Map.one_sided_loop`."""
        response = await self._gather("GetOneSidedLoop", vertex=vertex, positions=positions)
        return read_lone_loop(Loop, response)

    @operation
    async def is_orientable(self, vertex: int) -> bool:
        """As `Map.is_orientable`, at the cost of `one_sided_loop`."""
        return not (await self._gather("GetOneSidedLoop", vertex=one_id(vertex, "vertex"))).loops
