"""The owner's side of a relay."""

import asyncio
import functools
from collections.abc import Iterator

from cotree.v1 import peer_service_pb2 as pb
from cotree.v1 import types_pb2, watch_pb2
from cotree.wire.parts import PART_BYTES
from cotree_server._errors import ServiceError, stopping
from cotree_server._feed.changes import LOGGED_TOPICS, Change, Topics, loop_topics
from cotree_server._feed.loops import LoopSet
from cotree_server._feed.source import Opening
from cotree_server._hosting.hosted import HostedMap
from cotree_server._memory.budget import Grant
from cotree_server._rpc.calls import Call
from cotree_server._rpc.edits import first_request

#: What goes to a relay is one message, which is copied as it is built, serialised and sent.
_COPIES = 4


def _loops_message(loops: LoopSet) -> pb.RelayedLoops:
    return pb.RelayedLoops(
        version=loops.version,
        previous_version=loops.previous_version or 0,
        difference=loops.difference,
        replacement=loops.replacement(),
    )


async def open_subscription(call: Call, request: pb.OpenRequest) -> None:
    topics = frozenset(request.topics)
    hosted = await call.open(request.map)

    async def attempt() -> Opening:
        opening = await hosted.source.opening(topics, (), resuming=request.resuming)
        if opening.loops is not None:
            opening.grant.take(_COPIES * opening.loops.whole_bytes)
        return opening

    opening = await call.resources.memory.patiently(attempt)

    def responses() -> Iterator[pb.OpenResponse]:
        loops = None if opening.loops is None else _loops_message(opening.loops)
        yield pb.OpenResponse(map=opening.info, loops=loops)
        if not request.resuming:
            yield from (pb.OpenResponse(fragment=one) for one in opening.fragments(topics))

    await call.send(responses(), opening.grant)


async def follow(call: Call) -> None:
    if (data := await first_request(call)) is not None:
        request: pb.FollowRequest = await call.decode(data)
        await _Follower(call, await call.open(request.map), request.positions).run(request)


class _Follower:
    """A cursor that skips what has left the buffer, since the relay can read the store itself."""

    def __init__(self, call: Call, hosted: HostedMap, positions: bool) -> None:
        self._call = call
        self._hosted = hosted
        self._positions = positions
        self._feed = hosted.source.feed_for(loop_topics(loops=False, positions=positions))
        self._news = asyncio.Event()
        self._revision = -1
        self._topics: Topics = frozenset()
        #: Whether the relay has been told the loops at `_revision`, or why there are none.
        self._told_loops = False
        self._version_sent: int | None = None

    async def run(self, first: pb.FollowRequest) -> None:
        call, feed = self._call, self._feed
        reader = asyncio.create_task(self._read(first))

        def wake(_: object) -> None:
            self._news.set()

        reader.add_done_callback(wake)
        call.node.stopping.add_done_callback(wake)
        feed.listeners.add(self._news)
        try:
            await self._write(pb.FollowResponse(head=self._skip()))
            while not reader.done():
                self._news.clear()
                if self._revision < self._last:
                    await self._send_changes()
                elif feed.failure is not None:
                    raise feed.failure.fresh()
                elif call.node.stopping.done():
                    raise stopping()
                elif not await self._send_loops():
                    await self._news.wait()
            reader.result()
        finally:
            reader.cancel()
            call.node.stopping.remove_done_callback(wake)
            feed.listeners.remove(self._news)
            feed.followers.subtract(self._topics)

    @property
    def _wants_loops(self) -> bool:
        return watch_pb2.TOPIC_GENERATORS in self._topics

    @property
    def _last(self) -> int:
        return self._feed.last_with_loops if self._wants_loops else self._feed.head

    async def _read(self, first: pb.FollowRequest) -> None:
        await self._take(first)
        while (data := await self._call.read()) is not None:
            await self._take(await self._call.decode(data))

    async def _take(self, request: pb.FollowRequest) -> None:
        loops = loop_topics(loops=request.loops, positions=self._positions)
        starts_loops = request.loops and not self._wants_loops
        self._feed.followers.subtract(self._topics)
        self._topics = LOGGED_TOPICS.difference(request.unfollowed) | loops
        self._feed.followers.update(self._topics)
        self._told_loops = False
        if starts_loops:
            attempt = functools.partial(self._hosted.source.opening, loops, (), resuming=True)
            try:
                await self._call.resources.memory.patiently(attempt)
            except ServiceError as error:
                # The feed tells the relay of that one, which ends only its subscribers of loops.
                if error.reason != types_pb2.REASON_LIMIT:
                    raise
        self._news.set()

    def _skip(self) -> int:
        self._revision, self._told_loops = self._last, False
        return self._revision

    async def _send_changes(self) -> None:
        response, size = pb.FollowResponse(), 0
        while size < PART_BYTES and self._revision < self._last:
            if (change := self._feed.recent(self._revision + 1)) is None:
                break
            response.revisions.append(await self._relayed(change))
            size += response.revisions[-1].ByteSize()
        response.head = self._revision if size else self._skip()
        await self._write(response)

    async def _relayed(self, change: Change) -> pb.RelayedRevision:
        record, loops = change.record, change.loops if self._wants_loops else None
        self._revision, self._told_loops = record.revision, loops is not None
        return pb.RelayedRevision(
            revision=record.revision,
            result=record.result,
            changed_edges=record.changed_edges.astype("<i8", copy=False).tobytes(),
            changed_roles=record.changed_roles.astype("u1", copy=False).tobytes(),
            surface=record.surface,
            cutset=record.cutset,
            handles=record.handles,
            loops=None if loops is None else await self._encoded(loops),
        )

    async def _encoded(self, loops: LoopSet) -> pb.RelayedLoops:
        if loops.version == self._version_sent:
            return pb.RelayedLoops(version=loops.version)
        self._version_sent = loops.version
        return await self._call.resources.offload(_loops_message, loops)

    async def _send_loops(self) -> bool:
        """Send the loops at `_revision` if they are owed and known, and say whether it did."""
        loops = self._feed.loops
        owed = self._wants_loops and not self._told_loops and self._revision == self._last
        if loops is None or not owed:
            return False
        self._told_loops = True
        response = pb.FollowResponse(head=self._revision)
        if isinstance(loops, ServiceError):
            response.loops_error.CopyFrom(loops.detail)
        else:
            response.loops.CopyFrom(await self._encoded(loops))
        await self._write(response)
        return True

    async def _write(self, response: pb.FollowResponse) -> None:
        data, grant = response.SerializeToString(), Grant(self._call.resources.memory)
        grant.hold(_COPIES * len(data))  # A relay serves many subscribers, and so never waits.
        await self._call.write(data)
