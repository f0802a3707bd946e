"""A subscription that resumes by itself."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Self, cast

import numpy as np

from cotree.v1 import map_service_pb2, types_pb2
from cotree.v1 import watch_pb2 as pb
from cotree.wire.arguments import one_id
from cotree.wire.errors import error_of
from cotree.wire.events import event_of
from cotree_client._connection import Caller, Connection, only
from cotree_client._modes import Async, Blocking, M, Resource
from cotree_core.model.cutset import Cutset
from cotree_core.model.errors import (
    CompactedError,
    CotreeError,
    InvalidInputError,
    UnavailableError,
)
from cotree_core.model.events import Event, GeneratorChanges, Topic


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
        positions: bool = False,
    ) -> None:
        try:
            self._topics = frozenset(map(Topic, topics))
        except ValueError as error:
            raise InvalidInputError(f"{error}: use {', '.join(Topic)}") from None
        if positions and Topic.GENERATORS not in self._topics:
            raise InvalidInputError("positions=True is for the topic 'generators'")
        self._positions = positions
        #: What the server is asked for.
        self._asked = self._topics
        if Topic.CUTSET in self._topics and after is None and not positions:
            self._asked -= {Topic.GENERATORS}
        #: Whether events get generators from their cutset.
        self._traces = self._asked != self._topics
        self._cutset = Cutset()
        self._mode = cast(M, connection.mode)
        self._caller = Caller(connection)
        self._ref = ref
        self._takes_snapshots = after is None
        #: The last whole revision received, or None while a snapshot is due.
        self._revision = None if after is None else one_id(after, "after")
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

    async def _next(self, *, skips: bool = False) -> Event | None:
        """With `skips`, leave out events of a summary alone that a later one outdates."""
        try:
            while not (self._ready or self._closed):
                await self._caller.retry(self._receive)
        except CotreeError:
            if not self._closed:
                raise
        if self._closed:
            return None
        message, snapshot = self._ready.popleft()
        while skips and self._ready and not snapshot and _is_only_summary(message):
            message, snapshot = self._ready.popleft()
        event = event_of(message, snapshot=snapshot)
        if not self._traces or (delta := event.cutset) is None:
            return event
        if snapshot:
            self._cutset = Cutset()
        self._cutset.apply(delta)
        changed, gone = self._cutset.changed_generators()
        generators = GeneratorChanges(
            pending=False,
            replace=snapshot,
            loops=changed,
            removed_edges=np.array([one.edge for one in gone if one.hole is None], np.int64),
            removed_holes=np.array([one.hole for one in gone if one.hole is not None], np.int64),
        )
        return replace(event, generators=generators)

    async def _receive(self) -> None:
        """Take one response. After any failure, the next call subscribes again."""
        if not self._subscribed:
            self._subscribe()
        self._subscribed = False
        response = await self._caller.read()
        try:
            self._take(response)
        except CompactedError:
            if not self._takes_snapshots:
                raise
            self._caller.hang_up()
            self._revision = None
        else:
            self._subscribed = True

    def _subscribe(self) -> None:
        topics = [pb.Topic.Value(f"TOPIC_{topic.name}") for topic in self._asked]
        if self._positions:
            topics.append(pb.TOPIC_GENERATORS_WITH_POSITIONS)
        wish = pb.Subscribe(map=self._ref, topics=topics, after_revision=self._revision)
        self._parts = None
        self._caller.start("Watch", only(map_service_pb2.WatchRequest(subscribe=wish)))

    def _take(self, response: map_service_pb2.WatchResponse | None) -> None:
        if response is None:
            raise UnavailableError("the watch stream ended")
        match response.WhichOneof("kind"):
            case "snapshot":
                self._join(response.snapshot, step=0)
            case "changes":
                for part in response.changes.events:
                    self._join(part, step=1)
            case "synced" | "progress" as kind:
                self._expect(getattr(response, kind).revision, step=0)
                self._caller.made_progress()
            case "ended":
                raise error_of(response.ended.error)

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
            else:
                for topic in self._asked & {Topic.CUTSET, Topic.SURFACE, Topic.HANDLES}:
                    getattr(event, topic).SetInParent()
            self._revision = event.revision
            self._ready.append((event, snapshot))
            self._caller.made_progress()

    def _expect(self, revision: int, step: int) -> None:
        if self._revision is None or revision != self._revision + step:
            raise CotreeError(f"the server sent revision {revision} after {self._revision}")


def _is_only_summary(event: pb.Event) -> bool:
    return event.HasField("summary") and len(event.ListFields()) == len(("revision", "summary"))
