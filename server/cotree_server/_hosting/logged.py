"""Which of the topics that cost its edits time a map logs.

A topic is logged from a subscription to it on. Once nobody follows it, that goes on for as long as
compaction would keep the point where the last subscriber left, and for `resume_seconds` at least.
The store knows which topics are logged, but not who follows: a new tenure starts the count anew.
"""

import asyncio
import contextlib
import time
from dataclasses import dataclass

from cotree.v1 import watch_pb2 as pb
from cotree_server._feed.changes import LOGGED_TOPICS, Change, Topics
from cotree_server._feed.feed import Feed
from cotree_server._resources import Resources
from cotree_server._storage.store import FencedError, Lease, StoredMap, StoreError, StoreFullError


@dataclass(slots=True)
class _Unfollowed:
    """What has been logged since a topic lost its last subscriber."""

    since: float
    revisions: int = 0
    nbytes: int = 0


class LoggedTopics:
    """It belongs to the event loop."""

    def __init__(self, resources: Resources, lease: Lease, row: StoredMap, feed: Feed) -> None:
        stored = {pb.TOPIC_SURFACE: row.logs_surface, pb.TOPIC_CUTSET: row.logs_cutset}
        self._topics = frozenset(topic for topic, logged in stored.items() if logged)
        #: None while it is in doubt.
        self._stored: Topics | None = self._topics
        self._unfollowed: dict[pb.Topic.ValueType, _Unfollowed] = {}
        self._storing = asyncio.Lock()
        self._resources = resources
        self._lease = lease
        self._feed = feed

    def __contains__(self, topic: pb.Topic.ValueType) -> bool:
        return topic in self._topics

    async def start(self, topics: Topics) -> None:
        """Add those of a subscription's topics that need logging."""
        if wanted := topics & LOGGED_TOPICS:
            self._topics |= wanted
            for topic in wanted:
                self._unfollowed.pop(topic, None)
            # Reads go on while the disk is full. At worst, a resume after a restart is refused.
            # If the lease has ended, the subscription's first read says why.
            with contextlib.suppress(StoreFullError, FencedError):
                await self._store()

    def review(self, changes: list[Change]) -> None:
        """Count a commit against each topic that nobody follows."""
        settings = self._resources.settings
        for topic in self._topics:
            if self._feed.followers[topic]:
                self._unfollowed.pop(topic, None)
                continue
            now = time.monotonic()
            count = self._unfollowed.setdefault(topic, _Unfollowed(now))
            count.revisions += len(changes)
            count.nbytes += sum(change.record.nbytes for change in changes)
            past_retention = (
                count.revisions >= settings.retained_revisions
                or count.nbytes >= settings.retained_bytes
            )
            if past_retention and now - count.since >= settings.resume_seconds:
                self._topics -= {topic}
                self._resources.spawn(self._try_to_store())

    async def _try_to_store(self) -> None:
        with contextlib.suppress(StoreError):  # Then the next tenure logs for a while in vain.
            await self._store()

    async def _store(self) -> None:
        # A caller that leaves must not free the lock while its write is on the way.
        writing = self._resources.spawn(self._store_in_turn())
        writing.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.shield(writing)

    async def _store_in_turn(self) -> None:
        async with self._storing:
            if (topics := self._topics) != self._stored:
                self._stored = None
                flags = pb.TOPIC_SURFACE in topics, pb.TOPIC_CUTSET in topics
                await self._resources.offload(self._resources.store.set_logged, self._lease, *flags)
                self._stored = topics
