"""A hosted map: its edits, watches and quick queries."""

from collections.abc import Callable, Iterable, Sequence
from typing import cast

from numpy.typing import ArrayLike

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2
from cotree_client._analysis import Analysis
from cotree_client._arrays import id_list, ids_of, one_id, optional_id
from cotree_client._batch_uploads import fits_message, upload_batch
from cotree_client._connection import Caller, Connection, only
from cotree_client._edit_stream import EditStream, read_answer
from cotree_client._events import Event, Topic
from cotree_client._mirror import Mirror
from cotree_client._modes import Blocking, M, operation
from cotree_client._surface import surface_of
from cotree_client._sync import Syncer
from cotree_client._updates import BatchResult, Updates, fill_batch, result_of
from cotree_client._values import (
    Face,
    Listing,
    Loop,
    MapInfo,
    Vertex,
    edge_of,
    format_code,
    info_of,
    loops_of,
    point_of,
    summary_of,
)
from cotree_client._watch import Watch
from cotree_core._drawing.notebook import map_html
from cotree_core.model.arrays import Ids
from cotree_core.model.errors import CotreeError, InvalidInputError
from cotree_core.model.notes import Note
from cotree_core.model.surface import Surface
from cotree_core.model.values import Component, Edge, Role
from cotree_core.sync.ledger import Faces
from cotree_core.sync.synced import Synced

_EDGES_A_CALL = 10_000


class RemoteMap(Analysis[M]):
    """One map on a server, from `Client.create` or `Client.open`.

    Once that map is deleted, all calls fail with `MapNotFoundError`, also if its name is reused.

    Unless it says otherwise, a call costs one round trip, and on the server what the same call
    costs on a `Map`, or in `loops` or `separators`. Those long queries work on a copy of the map.
    A result past the server's limits raises `LimitError`.
    """

    def __init__(
        self,
        connection: Connection,
        info: types_pb2.MapInfo,
        notes: Sequence[Note] = (),
        surface_count: int = 1,
    ) -> None:
        super().__init__(connection, types_pb2.MapRef(name=info.name, uid=info.uid))
        self.name = info.name
        self.uid = info.uid
        #: From `create`: what was mended or noticed in the input.
        self.notes = list(notes)
        #: From `create`: how many surfaces the file holds.
        self.surface_count = surface_count
        self._syncer = Syncer(connection, self._ref)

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
        details: bool = False,
    ) -> BatchResult:
        """Apply updates in order, all or none and exactly once, as one revision.

        Cost: one round trip and one commit, and the updates themselves.

        Args:
            updates: One `Update`, several, a `Batch` or `Columns`. They may take 128 MiB.
            expected_revision: Reject the batch unless the map is at this revision.
            key: An idempotency key of your own, which makes a repeat safe beyond the retries of
                this call too.
            details: Whether the result says what each update did.

        Returns:
            The revision, the summary after it, and the ids that the batch made.

        Raises:
            RejectedBatchError: An update is bad. The error has its `position`.
            RevisionMismatchError: The map is not at `expected_revision`.
            LimitError: The batch or the map would be too large.

        Examples:
            >>> square = client.create("square", (None, [[0, 1, 2], [0, 2, 3]]))
            >>> square.apply(cotree.Update.split_edge(0, 2)).summary.faces
            4
        """
        request = pb.ApplyRequest(map=self._ref)
        fill_batch(request.batch, updates, expected_revision, key, details)
        if not fits_message(request):
            return await upload_batch(self._connection, self._ref, request.batch)
        if not details:
            return result_of((await self._connection.unary("Apply", request)).result)
        # Only a stream can carry details of any length.
        edit = pb.EditRequest(map=self._ref, batch=request.batch)
        caller = Caller(self._connection, self._connection.timeout)

        async def attempt() -> BatchResult | CotreeError:
            caller.start("Edit", only(edit))
            return await read_answer(caller)

        answer = await caller.retry(attempt)
        if isinstance(answer, CotreeError):
            raise answer
        return answer

    @operation
    async def sync(
        self, positions: ArrayLike | None, faces: Faces, *, face_sizes: ArrayLike | None = None
    ) -> Synced:
        """Bring the map to this mesh as one revision, and send only the difference.

        It matches as `Map.sync` does. A mesh that the map has already makes no revision.
        Cost: O(n log n) here to compare, and a round trip. This object keeps a copy of the mesh.
        It fetches the map at its first sync, and after an edit by other means.

        Args:
            positions: The coordinates of each vertex, or None on a map that has none.
            faces: The vertex indices round each face, or one flat array that `face_sizes` divides.
            face_sizes: The number of corners of each face.

        Returns:
            The ids of the caller's vertices and faces, the revision, and the summary at it.

        Raises:
            InvalidInputError: The mesh is no surface. The message names its face or edge.
            LimitError: The map would be too large, or the difference takes over 128 MiB.
            RevisionMismatchError: Other edits came in between, ten times in a row.

        Examples:
            >>> corners = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
            >>> square = client.create("square", (corners, [[0, 1, 2], [0, 2, 3]]))
            >>> synced = square.sync(corners, [[0, 1, 3], [1, 2, 3]])
            >>> synced.revision, synced.face_ids.tolist()
            (1, [3, 4])
        """
        return await self._syncer.sync(positions, faces, face_sizes)

    def edit(self, *, window: int = 64) -> EditStream[M]:
        """Open a stream that sends batches without waiting for their answers.

        Args:
            window: The most batches that may be unanswered.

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

    def watch(self, *topics: Topic | str, after: int | None = None) -> Watch[M]:
        """Follow the map: a snapshot, and then each revision in order.

        Cost: one open stream.

        Args:
            *topics: What to follow. By default, the summary. Given both "generators" and "cutset"
                and no `after`, the client traces the loops, so that they are never pending.
            after: Start after this revision, with no snapshot.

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
        return Watch(self._connection, self._ref, topics or [Topic.SUMMARY], after)

    def mirror(
        self, *topics: Topic | str, on_event: Callable[[Event], object] | None = None
    ) -> Mirror[M]:
        """Keep a local copy of the summary and some topics, in the background.

        Cost: one open stream, and the memory of the copy.

        Args:
            *topics: What to copy beside the summary. For "generators" it keeps the cutset.
            on_event: Called after each change, on the mirror's own thread or task.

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
        followed = [Topic.SUMMARY, *topics, *[Topic.CUTSET] * (Topic.GENERATORS in topics)]
        watch: Watch[M] = Watch(
            self._connection, self._ref, followed, None, reports_loops=on_event is not None
        )
        return Mirror(watch, on_event)

    @operation
    async def info(self) -> MapInfo:
        """Give the current revision and summary."""
        response = await self._connection.unary("GetMap", pb.GetMapRequest(map=self._ref))
        return info_of(response.map)

    @operation
    async def check(self) -> int:
        """Have the server check all invariants, and give the revision checked."""
        response = await self._connection.unary("CheckMap", pb.CheckMapRequest(map=self._ref))
        return int(response.revision)

    @operation
    async def export(self, format: str) -> bytes:
        """Give the map as the bytes of a file.

        Args:
            format: One of `formats.WRITE_FORMATS`, such as "obj" or "gem".

        Raises:
            InvalidInputError: The format is unknown, or cannot hold this map.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> cotree.formats.read(torus.export("gem"))[0].surface
            <Surface: vertices=1 edges=2 faces=1 boundaries=0>
        """
        request = pb.ExportMapRequest(map=self._ref, format=format_code(format))
        return bytes((await self._connection.joined("ExportMap", request)).data)

    @operation
    async def snapshot(self) -> Surface:
        """Give the whole map as arrays, with roles.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> cotree.loops.presentations(torus.snapshot())[0].name
            'torus'
        """
        response = await self._connection.joined("GetSurface", pb.GetSurfaceRequest(map=self._ref))
        return surface_of(response.surface)

    @operation
    async def components(self) -> Listing[Component]:
        """Give the summary of each component."""
        request = pb.ListComponentsRequest(map=self._ref)
        response = await self._connection.joined("ListComponents", request)
        found = (Component(each.vertex, summary_of(each.summary)) for each in response.components)
        return Listing(found, response.revision)

    @operation
    async def connected(self, u: int, v: int) -> bool:
        """Tell whether two vertices lie in one component.

        A pinch joins nothing: each of its fans has a vertex of its own.

        Args:
            u: One vertex.
            v: The other.

        Raises:
            UnknownIdError: There is no such vertex.

        Examples:
            >>> pair = client.create("pair", (None, [[0, 1, 2], [3, 4, 5]]))
            >>> pair.connected(0, 2), pair.connected(2, 3)
            (True, False)
        """
        request = pb.AreConnectedRequest(map=self._ref, u=one_id(u, "u"), v=one_id(v, "v"))
        return bool((await self._connection.unary("AreConnected", request)).connected)

    @operation
    async def edges(self, role: Role) -> Ids:
        """Give the edge ids of the tree, the cotree or the leftover, ascending.

        Args:
            role: `Role.TREE`, `Role.COTREE` or `Role.LEFTOVER`.

        Raises:
            InvalidInputError: It is none of these.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> torus.edges(cotree.Role.LEFTOVER).tolist()
            [0, 1]
        """
        request = pb.ListEdgesRequest(map=self._ref, role=types_pb2.Role.ValueType(role))
        return ids_of((await self._connection.joined("ListEdges", request)).ids)

    @operation
    async def edge(self, edge: int) -> Edge:
        """Give an edge's role, weight, ends and faces.

        Args:
            edge: Its id.

        Raises:
            UnknownIdError: There is no such edge.
        """
        request = pb.GetEdgesRequest(map=self._ref, ids=[one_id(edge, "edge")])
        return edge_of((await self._connection.unary("GetEdges", request)).edges[0])

    @operation
    async def describe_edges(self, edges: ArrayLike) -> list[Edge]:
        """Give many edges. Each 10,000 show one revision; `snapshot` shows all at one.

        Cost: a round trip for each 10,000.

        Args:
            edges: Their ids.

        Raises:
            UnknownIdError: One of them is no edge of the map.
        """
        ids = id_list(edges, "edges")
        found: list[Edge] = []
        for start in range(0, len(ids), _EDGES_A_CALL):
            request = pb.GetEdgesRequest(map=self._ref, ids=ids[start : start + _EDGES_A_CALL])
            found += map(edge_of, (await self._connection.unary("GetEdges", request)).edges)
        return found

    @operation
    async def vertex(self, vertex: int) -> Vertex:
        """Give the flags round a vertex, and its position.

        Args:
            vertex: Its id.

        Raises:
            UnknownIdError: There is no such vertex.
        """
        request = pb.GetVertexRequest(map=self._ref, vertex=one_id(vertex, "vertex"))
        response = await self._connection.joined("GetVertex", request)
        position = point_of(response.position) if response.HasField("position") else None
        return Vertex(request.vertex, ids_of(response.flags), position)

    @operation
    async def face(self, face: int) -> Face:
        """Give the flags and vertices round a face, and whether it is a hole.

        Args:
            face: Its id.

        Raises:
            UnknownIdError: There is no such face.

        Examples:
            >>> square = client.create("square", (None, [[0, 1, 2], [0, 2, 3]]))
            >>> sorted(square.face(1).vertices.tolist())
            [0, 2, 3]
        """
        request = pb.GetFaceRequest(map=self._ref, face=one_id(face, "face"))
        response = await self._connection.joined("GetFace", request)
        flags, vertices = ids_of(response.flags), ids_of(response.vertices)
        return Face(request.face, flags, vertices, response.is_hole)

    @operation
    async def generators(
        self, *, base: int | None = None, which: Iterable[int] | None = None
    ) -> Listing[Loop]:
        """Give the generator loops: those of leftover edges by id, then those of holes.

        Args:
            base: With it, only the loops of this vertex's component come, each starting there.
                Without it, they are simple cycles.
            which: The leftover edges whose loops are wanted. By default, all loops come.

        Raises:
            InvalidInputError: `base` is no vertex, or `which` is empty or names another edge.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> [loop.edges.tolist() for loop in torus.generators()]
            [[0], [1]]
        """
        edges = [] if which is None else id_list(list(which), "which")
        if which is not None and not edges:
            raise InvalidInputError("which must name at least one edge, or be None for all")
        request = pb.ListGeneratorsRequest(
            map=self._ref, base=optional_id(base, "base"), edges=edges
        )
        return await self._loops("ListGenerators", request)

    @operation
    async def one_sided_loop(self, vertex: int | None = None) -> Loop | None:
        """Give a witness that the map, or one component, is not orientable; else None.

        Args:
            vertex: Any vertex of the component. By default, the whole map is searched.

        Raises:
            UnknownIdError: There is no such vertex.
        """
        request = pb.GetOneSidedLoopRequest(map=self._ref, vertex=optional_id(vertex, "vertex"))
        response = await self._connection.joined("GetOneSidedLoop", request)
        return next(iter(loops_of(response.loops)), None)
