"""The committed changes of one map, as its subscribers read them.

A subscriber is only a cursor. It reads recent changes from a shared buffer and older ones from
the store, so one that stalls holds no queue, and nobody waits for it.
"""

import asyncio
from collections import Counter, deque

from cotree.v1 import watch_pb2 as pb
from cotree_server._errors import ServiceError
from cotree_server._feed.changes import Change
from cotree_server._feed.loops import LoopSet
from cotree_server._memory.budget import Grant
from cotree_server._resources import Resources

#: A change is kept beside its encodings.
_COPIES = 3


class Feed:
    """It belongs to the event loop; other threads may only read `head`."""

    def __init__(self, head: int, resources: Resources) -> None:
        #: The latest committed revision.
        self.head = head
        #: The generators at `last_with_loops` if they are known, or why they cannot be.
        self.loops: LoopSet | ServiceError | None = None
        #: How many subscriptions and relays follow each topic.
        self.followers: Counter[pb.Topic.ValueType] = Counter()
        #: Set once the feed is over.
        self.failure: ServiceError | None = None
        #: One for each subscription, set when there may be something to send.
        self.listeners: set[asyncio.Event] = set()
        self._max_bytes = resources.settings.watch_buffer_bytes
        self._grant = Grant(resources.memory)
        self._held_at: int | None = None
        self._last_attached: int | None = None
        self._recent: deque[Change] = deque()
        self._bytes = 0
        self._head_at_last_tick = head

    @property
    def last_with_loops(self) -> int:
        """The latest revision that a subscriber of the generators may be sent."""
        return self.head if self._held_at is None or self.failure else self._held_at

    def hold_loops(self, revision: int | None, loops: LoopSet | ServiceError | None) -> None:
        """Set `last_with_loops` and `loops`. With no revision, the former follows `head`."""
        self._held_at, self.loops = revision, loops
        self.wake()

    def publish(self, *changes: Change) -> None:
        self.head = changes[-1].record.revision
        self._recent += changes
        self._grow(sum([change.nbytes for change in changes]))
        self.wake()

    def attach(self, change: Change, loops: LoopSet) -> None:
        """Give a published change its loops. The buffer counts each set once."""
        change.loops = loops
        if loops.version != self._last_attached and self.recent(change.record.revision):
            self._last_attached = loops.version
            change.nbytes += loops.nbytes
            self._grow(loops.nbytes)

    def _grow(self, nbytes: int) -> None:
        self._bytes += nbytes
        room, least = (self._max_bytes, 1) if self.listeners else (0, 0)
        if self._grant.budget.is_full:
            room = min(room, self._grant.nbytes // _COPIES)
        while self._bytes > room and len(self._recent) > least:
            self._bytes -= self._recent.popleft().nbytes
        self._grant.hold(_COPIES * self._bytes)

    def skip_to(self, head: int) -> None:
        """Move on past revisions that subscribers must read from the store."""
        self.head = self._head_at_last_tick = head
        self.loops, self._bytes = None, 0
        self._recent.clear()
        self._grant.hold(0)
        self.wake()

    def recent(self, revision: int) -> Change | None:
        back = self.head - revision
        return self._recent[-1 - back] if 0 <= back < len(self._recent) else None

    def tick(self) -> None:
        """Drop the changes that have been buffered since the tick before."""
        while len(self._recent) > self.head - self._head_at_last_tick:
            self._bytes -= self._recent.popleft().nbytes
        self._grant.hold(_COPIES * self._bytes)
        self._head_at_last_tick = self.head

    def end(self, failure: ServiceError) -> None:
        self.failure = failure
        self.wake()

    def wake(self) -> None:
        for listener in self.listeners:
            listener.set()
