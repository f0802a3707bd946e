"""Watch streams and their subscriptions."""

import asyncio
import itertools
import time
from collections.abc import Iterable, Iterator
from typing import Any

import grpc

from cotree.v1 import map_service_pb2
from cotree.v1 import watch_pb2 as pb
from cotree.wire.events import event_parts
from cotree.wire.parts import PART_BYTES, field, grouped, varint
from cotree_server._errors import ServiceError, explain, invalid, stopping
from cotree_server._feed.changes import PLACED_LOOPS, PLAIN_LOOPS, Change, Topics, changes_response
from cotree_server._feed.feed import Feed
from cotree_server._feed.loops import LoopSet
from cotree_server._feed.source import Source
from cotree_server._memory.budget import BULK, Grant
from cotree_server._rpc.calls import Call, StalledError

_Response = map_service_pb2.WatchResponse
_TOPICS = frozenset(pb.Topic.values()) - {pb.TOPIC_UNSPECIFIED}
#: A lagging subscriber gets at most this many revisions a turn, to spare the event loop.
_MERGED_REVISIONS = 256
#: A change is copied as it is encoded.
_COPIES = 3


async def watch(call: Call) -> None:
    await _WatchStream(call).run()


class _WatchStream:
    def __init__(self, call: Call) -> None:
        self.call = call
        #: Held while a subscription makes and writes messages, which bounds what a stall holds.
        self.turn = asyncio.Lock()
        self.subscriptions: dict[int, _Subscription] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._outcome: asyncio.Future[BaseException | None] = call.resources.loop.create_future()

    async def run(self) -> None:
        self._start(asyncio.create_task(self._read()))
        try:
            ends: list[asyncio.Future[Any]] = [self._outcome, self.call.node.stopping]
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            failure = self._outcome.result() if self._outcome.done() else stopping()
            if failure is not None:
                raise failure
        finally:
            for task in self._tasks:
                task.cancel()

    def _start(self, task: asyncio.Task[None]) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._finished)

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._tasks.remove(task)
        failure = None if task.cancelled() else task.exception()
        if (failure is not None or not self._tasks) and not self._outcome.done():
            self._outcome.set_result(failure)

    async def _read(self) -> None:
        quota = self.call.node.subscriptions
        while (data := await self.call.read()) is not None:
            request: map_service_pb2.WatchRequest = await self.call.decode(data)
            self.call.request_grant = None
            number = request.subscription_id
            if request.HasField("unsubscribe"):
                if number in self.subscriptions:
                    self.subscriptions[number].drop()
                continue
            if not request.HasField("subscribe"):
                raise invalid("a watch request must subscribe or unsubscribe")
            if number in self.subscriptions:
                raise invalid(f"the subscription id {number} is in use")
            subscription = _Subscription(self, number, request.subscribe)
            try:
                quota.take()
            except ServiceError as refusal:
                await subscription.end(refusal)
                continue
            self.subscriptions[number] = subscription
            task = asyncio.create_task(subscription.run())
            task.add_done_callback(lambda _: quota.give_back())
            self._start(task)


class _Subscription:
    """A cursor over one map's revisions."""

    _feed: Feed

    def __init__(self, stream: _WatchStream, number: int, request: pb.Subscribe) -> None:
        self._stream = stream
        self._call = stream.call
        self._number = number
        self._memory = stream.call.resources.memory
        self._request = request
        self._topics: Topics = frozenset(request.topics or [pb.TOPIC_SUMMARY])
        if PLACED_LOOPS in self._topics:
            self._topics |= {PLAIN_LOOPS}
        self._follows_loops = PLAIN_LOOPS in self._topics
        self._address = b"\x08" + varint(number)
        self._news = asyncio.Event()
        self._dropped = False
        #: The last revision sent, the version of the loops last sent, and whether they are stale.
        self._revision = 0
        self._loops_held: int | None = None
        self._pending = self._follows_loops
        self._last_sent = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def drop(self) -> None:
        self._dropped = True
        self._news.set()

    async def run(self) -> None:
        failure = None
        try:
            if unknown := self._topics - _TOPICS:
                raise invalid(f"unknown topic {min(unknown)}")
            if self._request.HasField("after_revision") and not self._request.map.uid:
                raise invalid("to resume, give the map's uid")
            await self._listen(await self._call.source(self._request.map, self._topics))
        except (StalledError, grpc.aio.BaseError):
            raise
        except Exception as error:
            failure = explain(error)
        await self.end(failure)

    async def end(self, failure: ServiceError | None) -> None:
        async with self._stream.turn:
            self._stream.subscriptions.pop(self._number, None)
            await self._tell(_Response(ended=pb.Ended(error=failure.detail if failure else None)))

    async def _listen(self, source: Source) -> None:
        feed = self._feed = source.feed_for(self._topics)
        feed.listeners.add(self._news)
        feed.followers.update(self._topics)
        try:
            await self._open(source)
            self._remind()
            await self._follow(source)
        finally:
            feed.listeners.remove(self._news)
            feed.followers.subtract(self._topics)
            if self._timer is not None:
                self._timer.cancel()

    async def _open(self, source: Source) -> None:
        request, resuming = self._request, self._request.HasField("after_revision")
        async with self._stream.turn:
            opening = await self._memory.patiently(
                lambda: source.opening(self._topics, self._call.identity(), resuming=resuming)
            )
            head, loops = opening.info.revision, opening.loops
            if resuming and not 0 <= request.after_revision <= head:
                raise invalid(f"cannot resume after {request.after_revision}: the map is at {head}")
            telling = self._tell(_Response(started=pb.Started(map=opening.info)))
            await (telling if resuming else self._call.promptly(telling))
            self._revision = request.after_revision if resuming else head
            if not resuming:
                await self._send_snapshot(opening.fragments(self._topics), loops, opening.grant)
            del opening
        await self._catch_up(source, head, loops)
        if not self._dropped:
            async with self._stream.turn:
                await self._tell(_Response(synced=pb.Synced(revision=head)))

    async def _follow(self, source: Source) -> None:
        feed = self._feed
        while not self._dropped:
            self._news.clear()
            if feed.failure is not None and feed.recent(self._revision + 1) is None:
                raise feed.failure.fresh()
            last, loops = feed.head, None
            if self._follows_loops:
                last = feed.last_with_loops
                loops = feed.loops if isinstance(feed.loops, LoopSet) else None
            if self._revision < last or (self._pending and loops is not None):
                await self._catch_up(source, last, loops)
            elif time.monotonic() - self._last_sent >= self._call.settings.progress_seconds:
                await self._send_progress(source)
            if feed.failure is None and not self._dropped:
                if self._pending and isinstance(feed.loops, ServiceError):
                    raise feed.loops.fresh()
                await self._news.wait()

    async def _send_progress(self, source: Source) -> None:
        async with self._stream.turn:
            if self._revision == self._feed.head and await source.is_current():
                await self._tell(_Response(progress=pb.Progress(revision=self._revision)))

    async def _catch_up(self, source: Source, last: int, loops: LoopSet | None) -> None:
        """Send the revisions up to `last`. If `loops` has its generators, leave none pending."""
        while self._revision < last and not self._dropped:
            async with self._stream.turn:
                await self._send_changes(source, last, loops)
        if self._pending and loops is not None and self._revision == last and not self._dropped:
            async with self._stream.turn:
                grant = await self._memory.granted(loops.whole_bytes)
                await self._send_snapshot(_replacement(loops), loops, grant)

    def _remind(self) -> None:
        """Wake up when a progress notice is due. This spares a timer for each event."""
        interval = self._call.settings.progress_seconds
        delay = self._last_sent + interval - time.monotonic()
        if delay <= 0:
            self._news.set()
        loop = self._call.resources.loop
        self._timer = loop.call_later(delay if delay > 0 else interval, self._remind)

    async def _send_changes(self, source: Source, last: int, loops: LoopSet | None) -> None:
        """Send the next revisions, up to `last` at most, in as few messages as they fit."""
        if last == self._revision + 1 and (response := self._shared_response(self._feed, last)):
            await self._write(response, 0, loops)
            return
        parts, grant = await self._memory.patiently(lambda: self._next_parts(source, last, loops))
        for message in grouped(parts, 2 * PART_BYTES):
            await self._write(changes_response(message), grant.nbytes, loops)

    def _shared_response(self, feed: Feed, revision: int) -> bytes | None:
        """In a fan-out, all subscribers but the first need nothing more than this."""
        if (latest := feed.recent(revision)) is None:
            return None
        response = latest.alone(latest.view(self._topics, self._loops_held, self._pending))
        if response is not None:
            self._pass(latest)
        return response

    async def _write(self, response: bytes, held: int, loops: LoopSet | None) -> None:
        """A subscriber may stall for any time, unless it holds much more than a message."""
        writing = self._call.write(self._address + response)
        if held > BULK or (loops is not None and loops.whole_bytes > BULK):
            writing = self._call.promptly(writing, bulky=True)
        await writing
        self._last_sent = time.monotonic()

    async def _next_parts(
        self, source: Source, last: int, loops: LoopSet | None
    ) -> tuple[list[bytes], Grant]:
        """Pass the revisions that make about a message, or one that is larger."""
        feed, after, grant = self._feed, self._revision, Grant(self._memory)
        changes: Iterable[Change | None] = map(feed.recent, range(after + 1, last + 1))
        if feed.recent(after + 1) is None:
            changes = stored = (await source.history(after))[: last - after]
            if stored[-1].record.revision == last:
                stored[-1].loops = loops
        parts: list[bytes] = []
        size = 0
        for change in itertools.islice(changes, _MERGED_REVISIONS):
            if change is None or size > PART_BYTES:
                break
            view = change.view(self._topics, self._loops_held, self._pending)
            if (most := change.most_bytes(view)) > PART_BYTES:
                if parts:
                    break
                grant.take(_COPIES * most)
            self._pass(change)
            if change.slow_to_encode(view):
                encoded = await self._call.resources.offload(change.encoded, view)
            else:
                encoded = change.encoded(view)
            parts += encoded
            size += sum(map(len, encoded))
        # Less may be stalled on for ever, and so counts among the buffers of its call.
        grant.hold(min(grant.nbytes, size) if size > BULK else 0)
        return parts, grant

    def _pass(self, change: Change) -> None:
        self._revision += 1
        self._hold(change.loops)

    def _hold(self, loops: LoopSet | None) -> None:
        self._pending = self._follows_loops and loops is None
        if loops is not None:
            self._loops_held = loops.version

    async def _send_snapshot(
        self, fragments: Iterator[bytes], loops: LoopSet | None, grant: Grant
    ) -> None:
        parts = itertools.takewhile(
            lambda _: not self._dropped, event_parts(self._revision, fragments)
        )
        await self._call.send((self._address + field(3, part) for part in parts), grant)
        self._hold(loops)

    async def _tell(self, response: _Response) -> None:
        await self._call.write(self._address + response.SerializeToString())
        self._last_sent = time.monotonic()


def _replacement(loops: LoopSet) -> Iterator[bytes]:
    """Lazy, so that the encoding happens off the event loop."""
    yield from loops.replacement()
