"""A map that another node owns, as this node's subscribers see it.

One upstream stream fills a local feed, whatever their number. Subscribers of the generators have a
relay apart, since their revisions wait for the tracing. A subscriber that is further behind reads
the shared store, and a new one gets its snapshot from the owner.
"""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cotree.v1 import peer_service_pb2 as pb
from cotree.v1 import types_pb2
from cotree_server._cluster.peers import Peer
from cotree_server._errors import ServiceError, explain, not_found
from cotree_server._feed.changes import LOGGED_TOPICS, PLACED_LOOPS, Change, Topics, compacted
from cotree_server._feed.feed import Feed
from cotree_server._feed.history import HeadCheck, stored_changes
from cotree_server._feed.loops import LoopSet
from cotree_server._feed.source import Identity, Opening
from cotree_server._memory.budget import Grant
from cotree_server._resources import Resources
from cotree_server._storage.records import Record
from cotree_server._storage.store import StoredMap, is_gone

_SERVICE = "/cotree.v1.PeerService"


def _loop_set(message: pb.RelayedLoops) -> LoopSet:
    difference, replacement = list(message.difference), list(message.replacement)
    nbytes = sum(map(len, difference + replacement))
    previous = message.previous_version or None
    return LoopSet(message.version, previous, difference, lambda: replacement, nbytes, nbytes)


@dataclass(frozen=True, kw_only=True)
class _RelayedOpening(Opening):
    encoded: list[bytes]

    def fragments(self, topics: Topics) -> Iterator[bytes]:
        return iter(self.encoded)


class Relay:
    """It lasts until the upstream ends, as it does when the map changes its owner."""

    def __init__(
        self, resources: Resources, peer: Peer, row: StoredMap, identity: Identity, *, loops: Topics
    ) -> None:
        self.feed = Feed(-1, resources)
        self.peer = peer
        self.last_used = time.monotonic()
        self._resources = resources
        self._row = row
        self._ref = types_pb2.MapRef(name=row.name, uid=row.uid)
        self._latest_loops: LoopSet | None = None
        self._wish_changed = asyncio.Event()
        self._loop_topics = loops
        self._unfollowed: Topics = frozenset()
        self._advanced = asyncio.Event()
        self._head_check = HeadCheck(resources, self._stored_head)
        self._task = resources.spawn(self._follow(identity))
        self._task.add_done_callback(self._ended)

    def feed_for(self, topics: Topics) -> Feed:
        return self.feed

    def close(self) -> None:
        self._task.cancel()

    async def _follow(self, identity: Identity) -> None:
        with self.peer.calling(f"{_SERVICE}/Follow", "stream_stream", identity) as upstream:
            wishes = asyncio.create_task(self._send_wishes(upstream))
            wishes.add_done_callback(lambda done: done.cancelled() or done.exception())
            try:
                async for data in upstream:
                    self._take(pb.FollowResponse.FromString(data))
            finally:
                wishes.cancel()

    async def _send_wishes(self, upstream: Any) -> None:
        while True:
            self._wish_changed.clear()
            request = pb.FollowRequest(
                map=self._ref,
                loops=bool(self._loop_topics),
                positions=PLACED_LOOPS in self._loop_topics,
                unfollowed=self._unfollowed,
            )
            await upstream.write(request.SerializeToString())
            await self._wish_changed.wait()

    def _ended(self, task: asyncio.Task[None]) -> None:
        error = None if task.cancelled() else task.exception()
        failure = None if error is None else explain(error)
        if failure is None or failure.code.name != "NOT_FOUND":
            cause = failure or "its relay has ended"
            failure = ServiceError(
                types_pb2.REASON_UNAVAILABLE, f"resume the subscription: {cause}"
            )
        self.feed.end(failure)
        self._advanced.set()

    def _take(self, response: pb.FollowResponse) -> None:
        feed = self.feed
        for one in response.revisions:
            edges = np.frombuffer(one.changed_edges, "<i8")
            roles = np.frombuffer(one.changed_roles, "u1")
            logged = list(one.surface), list(one.cutset), list(one.handles)
            change = Change(Record(one.revision, b"", b"", one.result, edges, roles, (), *logged))
            feed.publish(change)
            feed.loops = loops = self._loops(one)
            if loops is not None:
                feed.attach(change, loops)
        if response.head > feed.head:
            feed.skip_to(response.head)
        if response.HasField("loops_error"):
            feed.hold_loops(None, ServiceError.stating(response.loops_error))
        elif response.HasField("loops"):
            feed.hold_loops(None, self._loops(response))
        self._review_wish()
        self._advanced.set()

    def _loops(self, holder: pb.FollowResponse | pb.RelayedRevision) -> LoopSet | None:
        if not holder.HasField("loops"):
            return None
        if self._latest_loops is None or self._latest_loops.version != holder.loops.version:
            self._latest_loops = _loop_set(holder.loops)
        return self._latest_loops

    def _review_wish(self) -> None:
        unfollowed = frozenset(topic for topic in LOGGED_TOPICS if not self.feed.followers[topic])
        if unfollowed != self._unfollowed:
            self._unfollowed = unfollowed
            self._wish_changed.set()

    async def opening(self, topics: Topics, identity: Identity, *, resuming: bool) -> Opening:
        self._review_wish()
        request = pb.OpenRequest(map=self._ref, topics=topics, resuming=resuming)
        grant, responses = Grant(self._resources.memory), []
        with self.peer.calling(
            f"{_SERVICE}/Open", "unary_stream", identity, request.SerializeToString()
        ) as upstream:
            async for data in upstream:
                grant.take(2 * len(data))  # As it came, and as a fragment.
                responses.append(pb.OpenResponse.FromString(data))
        first, *rest = responses
        loops = _loop_set(first.loops) if first.HasField("loops") else None
        while self.feed.failure is None and self.feed.head < first.map.revision:
            self._advanced.clear()
            await self._advanced.wait()
        if self.feed.failure is not None:
            raise self.feed.failure.fresh()
        return _RelayedOpening(first.map, grant, loops, encoded=[part.fragment for part in rest])

    async def history(self, after: int) -> list[Change]:
        changes = await stored_changes(self._resources, self._row.name, self._row.key, after)
        if not changes:
            if await self._resources.offload(is_gone, self._resources.store, self._row.name):
                raise not_found(self._row.name)
            raise self.feed.failure.fresh() if self.feed.failure else compacted(after + 1)
        return changes

    def _stored_head(self) -> bool:
        row = self._resources.store.find(self._row.name)
        return row is not None and row.key == self._row.key and row.revision <= self.feed.head

    async def is_current(self) -> bool:
        return await self._head_check.passes()
