"""The committed changes of one map, as its subscribers read them.

A subscriber is only a cursor. It reads recent changes from a shared buffer and older ones from
the store, so one that stalls holds no queue, and nobody waits for it.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from cotree.v1 import types_pb2, updates_pb2
from cotree.v1 import watch_pb2 as pb
from cotree_core import Surface
from cotree_server._errors import ServiceError
from cotree_server._hosting.tracing import LoopSet
from cotree_server._storage.records import Record
from cotree_server._wire import events
from cotree_server._wire.parts import field

Topics = frozenset[pb.Topic.ValueType]
#: The metadata with which another node can tell who is calling.
Identity = tuple[tuple[str, str], ...]
#: What a subscriber needs of a revision: its topics, and the form in which it needs the loops.
View = tuple[Topics, Literal["none", "pending", "difference", "replacement"]]

_QUICK_BYTES = 1 << 20
_CHANGE_OVERHEAD = 1500
_CACHED_VIEWS = 4


class Change:
    """One revision. It is encoded once for each view that subscribers have of it."""

    def __init__(self, record: Record, loops: LoopSet | None = None) -> None:
        self.record = record
        #: The generators at this revision, if they were traced.
        self.loops = loops
        self.nbytes = (
            _CHANGE_OVERHEAD
            + len(record.updates)
            + 9 * len(record.changed_edges)
            + sum(map(len, [*record.details, *record.surface]))
        )
        self._views: dict[View, list[bytes]] = {}
        self._responses: dict[View, bytes] = {}

    def view(self, topics: Topics, loops_held: int | None) -> View:
        """`loops_held` is the version of the loops that the subscriber has, if they are current."""
        if pb.TOPIC_GENERATORS not in topics:
            return topics, "none"
        if self.loops is None:
            return topics, "pending"
        if loops_held == self.loops.version:
            return topics, "none"
        follows = loops_held is not None and loops_held == self.loops.previous_version
        return topics, "difference" if follows else "replacement"

    def slow_to_encode(self, view: View) -> bool:
        if view in self._views:
            return False
        loop_bytes = 0 if self.loops is None or view[1] == "none" else self.loops.nbytes
        return self.nbytes + loop_bytes > _QUICK_BYTES

    def encoded(self, view: View) -> list[bytes]:
        """Give the parts of the event, each as an entry of `Changes.events`."""
        parts = self._views.get(view)
        if parts is None:
            fragments = self._fragments(*view)
            parts = [field(1, part) for part in events.event_parts(self.record.revision, fragments)]
            if len(self._views) < _CACHED_VIEWS:
                self._views[view] = parts
        return parts

    def alone(self, view: View) -> bytes | None:
        """Give a `WatchResponse`, without its id, of this event only, if one has been encoded."""
        response = self._responses.get(view)
        if response is None and len(parts := self._views.get(view, ())) == 1:
            response = self._responses[view] = changes_response(parts)
        return response

    def _fragments(self, topics: Topics, loops: str) -> Iterator[bytes]:
        record = self.record
        if pb.TOPIC_SUMMARY in topics:
            yield events.summary_fragment(updates_pb2.BatchResult.FromString(record.result).summary)
        if loops == "pending":
            yield events.LOOPS_PENDING
        elif loops != "none":
            yield from getattr(self.loops, loops)
        for topic, (role, name) in events.EDGE_SETS.items():
            if topic in topics and len(record.changed_edges):
                edges, inside = record.changed_edges, record.changed_roles == int(role)
                yield from events.edge_set_fragments(
                    name, added=edges[inside], removed=edges[~inside]
                )
        if pb.TOPIC_SURFACE in topics:
            if not record.surface:
                raise compacted(record.revision)
            yield from record.surface


def changes_response(parts: Sequence[bytes]) -> bytes:
    return field(5, b"".join(parts))


def compacted(revision: int) -> ServiceError:
    return ServiceError(
        types_pb2.REASON_COMPACTED,
        f"the changes of revision {revision} are not kept: subscribe for a new snapshot",
    )


@dataclass(frozen=True)
class Opening:
    """The state that a subscription starts from."""

    info: types_pb2.MapInfo
    loops: LoopSet | None
    edge_sets: dict[str, np.ndarray]
    surface: Callable[[], Surface] | None

    def fragments(self, topics: Topics) -> Iterator[bytes]:
        if pb.TOPIC_SUMMARY in topics:
            yield events.summary_fragment(self.info.summary)
        if self.loops is not None:
            yield from self.loops.replacement
        for name, edges in self.edge_sets.items():
            yield from events.edge_set_fragments(name, added=edges)
        if self.surface is not None:
            yield from events.surface_fragments(events.whole_surface(self.surface()))


class Feed:
    """It belongs to the event loop; other threads may only read `head` and `loop_followers`."""

    def __init__(self, head: int, max_bytes: int) -> None:
        #: The latest committed revision.
        self.head = head
        #: The generators at `head` if they are known, or why they cannot be.
        self.loops: LoopSet | ServiceError | None = None
        self.loop_followers = 0
        #: Set once the feed is over.
        self.failure: ServiceError | None = None
        #: One for each subscription, set when there may be something to send.
        self.listeners: set[asyncio.Event] = set()
        self._max_bytes = max_bytes
        self._recent: deque[tuple[Change, int]] = deque()
        self._bytes = 0
        self._head_at_last_tick = head

    def publish(self, change: Change) -> None:
        size = change.nbytes
        if change.loops is not None and change.loops is not self.loops:
            size += change.loops.nbytes
        self.head, self.loops = change.record.revision, change.loops
        self._recent.append((change, size))
        self._bytes += size
        room, least = (self._max_bytes, 1) if self.listeners else (0, 0)
        while self._bytes > room and len(self._recent) > least:
            self._bytes -= self._recent.popleft()[1]
        self.wake()

    def skip_to(self, head: int) -> None:
        """Move on past revisions that subscribers must read from the store."""
        self.head = self._head_at_last_tick = head
        self.loops, self._bytes = None, 0
        self._recent.clear()
        self.wake()

    def recent(self, revision: int) -> Change | None:
        back = self.head - revision
        return self._recent[-1 - back][0] if 0 <= back < len(self._recent) else None

    def tick(self) -> None:
        """Drop the changes that have been buffered since the tick before."""
        while len(self._recent) > self.head - self._head_at_last_tick:
            self._bytes -= self._recent.popleft()[1]
        self._head_at_last_tick = self.head
        if not self.loop_followers:
            self.loops = None

    def end(self, failure: ServiceError) -> None:
        self.failure = failure
        self.wake()

    def wake(self) -> None:
        for listener in self.listeners:
            listener.set()


class Source(Protocol):
    """What a subscription needs of a map, wherever its writer is."""

    feed: Feed

    async def opening(self, topics: Topics, identity: Identity, *, resuming: bool) -> Opening:
        """Give a committed state. When resuming, only `info` and `loops` are needed."""

    async def history(self, after: int) -> list[Change]:
        """Give one or more changes from `after + 1` on, or raise `compacted`."""

    async def is_current(self) -> bool:
        """Say whether the store confirms that `feed.head` is the map's latest revision."""

    def want_loops(self) -> None:
        """Ask that `feed.loops` be set soon."""
