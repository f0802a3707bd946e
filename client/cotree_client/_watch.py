"""A subscription that resumes by itself."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Self, cast

from cotree.v1 import map_service_pb2, types_pb2
from cotree.v1 import watch_pb2 as pb
from cotree_client._arrays import optional_id
from cotree_client._connection import Caller, Connection, only
from cotree_client._errors import CompactedError, UnavailableError, from_detail
from cotree_client._events import Event, Topic, event_of
from cotree_client._modes import Async, Blocking, M, Resource
from cotree_client._tracing import LoopHistory
from cotree_core.model.cutset import CutsetDelta
from cotree_core.model.errors import CotreeError, InvalidInputError

#: How a server from before the cutset topic ends a subscription to it.
_NO_CUTSET = f"unknown topic {pb.TOPIC_CUTSET}"


class Watch(Resource[M]):
    """The events of one map, from `RemoteMap.watch`: use `for` or `async for`, until `close`.

    Each revision comes once and in order, also across reconnections. If the revisions that it
    needs are compacted it goes on from a new snapshot, unless it began `after` a revision: then
    it raises `CompactedError`.
    """

    def __init__(
        self,
        connection: Connection,
        ref: types_pb2.MapRef,
        topics: Iterable[Topic | str],
        after: int | None,
        *,
        reports_loops: bool = True,
    ) -> None:
        try:
            self._topics = frozenset(map(Topic, topics))
        except ValueError as error:
            raise InvalidInputError(f"{error}: use {', '.join(Topic)}") from None
        #: What the server is asked for.
        self._asked = self._topics
        if Topic.CUTSET in self._topics and after is None:
            self._asked -= {Topic.GENERATORS}
        #: Whether events get generators from their cutset.
        self._traces = reports_loops and self._asked != self._topics
        self._history: LoopHistory | None = None
        self._mode = cast(M, connection.mode)
        self._caller = Caller(connection)
        self._ref = ref
        self._takes_snapshots = after is None
        #: The last whole revision received, or None while a snapshot is due.
        self._revision = optional_id(after, "after")
        #: The map as it was when the latest subscription started.
        self._started = types_pb2.MapInfo()
        self._parts: pb.Event | None = None
        self._ready: deque[tuple[pb.Event, bool]] = deque()
        self._subscribed = False
        self._closed = False

    def __iter__(self) -> Self:
        self._require(Blocking, "async for")
        return self

    def __next__(self) -> Event:
        event: Event | None = self._mode._run(self._next())
        if event is None:
            raise StopIteration
        return event

    def __aiter__(self) -> Self:
        self._require(Async, "for")
        return self

    async def __anext__(self) -> Event:
        if (event := await self._next()) is None:
            raise StopAsyncIteration
        return event

    async def _close(self) -> None:
        self._closed = True
        self._caller.cancel()

    async def _next(self) -> Event | None:
        try:
            while not (self._ready or self._closed):
                await self._caller.retry(self._receive)
        except CotreeError:
            if not self._closed:
                raise
        if self._closed:
            return None
        message, snapshot = self._ready.popleft()
        event = event_of(message, snapshot=snapshot)
        if not self._traces or (delta := event.cutset) is None:
            return event
        if snapshot or self._history is None:
            self._history, delta = LoopHistory(delta), CutsetDelta()
        return replace(event, generators=self._history.add(delta))

    async def _receive(self) -> None:
        """Take one response. After any failure, the next call subscribes again."""
        if not self._subscribed:
            self._subscribe()
        self._subscribed = False
        response = await self._caller.read()
        if response is not None and response.ended.error.message == _NO_CUTSET:
            self._do_without_cutset()
            return
        try:
            self._take(response)
        except CompactedError:
            if not self._takes_snapshots:
                raise
            self._caller.hang_up()
            self._revision = None
        else:
            self._subscribed = True

    def _do_without_cutset(self) -> None:
        """Have the server trace the loops. In a cluster being upgraded, a resume can come here."""
        if Topic.GENERATORS not in self._topics or Topic.CUTSET not in self._asked:
            raise InvalidInputError("this server lacks the topic 'cutset': use 'generators'")
        self._caller.hang_up()
        self._asked, self._traces, self._history = self._topics - {Topic.CUTSET}, False, None
        if self._takes_snapshots:
            self._revision = None

    def _subscribe(self) -> None:
        topics = [pb.Topic.Value(f"TOPIC_{topic.name}") for topic in self._asked]
        wish = pb.Subscribe(map=self._ref, topics=topics, after_revision=self._revision)
        self._parts = None
        self._caller.start("Watch", only(map_service_pb2.WatchRequest(subscribe=wish)))

    def _take(self, response: map_service_pb2.WatchResponse | None) -> None:
        if response is None:
            raise UnavailableError("the watch stream ended")
        match response.WhichOneof("kind"):
            case "started":
                self._started = response.started.map
            case "snapshot":
                self._join(response.snapshot, step=0)
            case "changes":
                for part in response.changes.events:
                    self._join(part, step=1)
            case "synced" | "progress" as kind:
                self._expect(getattr(response, kind).revision, step=0)
                self._caller.made_progress()
            case "ended":
                raise from_detail(response.ended.error)

    def _join(self, part: pb.Event, step: int) -> None:
        """Gather an event, which must be `step` revisions after the last."""
        if self._parts is None:
            self._parts = part
        else:
            self._parts.MergeFrom(part)
        if not part.more:
            event, self._parts = self._parts, None
            snapshot = self._revision is None and step == 0
            if not snapshot:
                self._expect(event.revision, step)
            elif Topic.CUTSET in self._asked:
                event.cutset.SetInParent()
            self._revision = event.revision
            self._ready.append((event, snapshot))
            self._caller.made_progress()

    def _expect(self, revision: int, step: int) -> None:
        if self._revision is None or revision != self._revision + step:
            raise CotreeError(f"the server sent revision {revision} after {self._revision}")
