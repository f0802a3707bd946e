"""Keeping a map's generators current for the subscribers of that topic, away from its writer.

The tracer follows the cutset. Each pass takes in all revisions that wait, and traces the loops
that differ at the last. Those subscribers get no revision until its pass is over, so an event is
`pending` only if one with current loops is ready to follow it.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from cotree.v1 import types_pb2
from cotree_core import CutsetDelta
from cotree_server._errors import ServiceError, explain
from cotree_server._feed.changes import Change
from cotree_server._feed.feed import Feed
from cotree_server._feed.loops import LoopEncoder, LoopSet
from cotree_server._memory.budget import Grant, ShortageError
from cotree_server._positions import placed
from cotree_server._resources import Resources
from cotree_server._writer.state import MapState
from cotree_server._writer.writer import Writer

#: In a flood of edits, tracing rests to keep to this share of the time. Some can be saved up.
_SHARE, _BURST_SECONDS = 0.05, 0.02
#: The share gives way to this bound on one rest.
_MAX_REST_SECONDS = 1.0
#: A rest looks this often whether the flood is over: whether fewer updates than these wait.
_LULL_SECONDS, _FLOOD_UPDATES = 0.01, 100

_Value = TypeVar("_Value")


@dataclass(eq=False, slots=True)
class _Stop:
    """A revision that the tracer must not pass, since a subscription may start from it."""

    revision: int


class Tracer:
    """It belongs to the event loop. From its making on, the writer must report the cutset.

    With `positions`, it must report them too, and all deltas must be placed.
    """

    def __init__(self, resources: Resources, writer: Writer, feed: Feed, positions: bool) -> None:
        self.failure: ServiceError | None = None
        self._resources = resources
        self._writer = writer
        self._feed = feed
        #: The loops once they are known, and their revision.
        self._loops: LoopSet | None = None
        self._revision = feed.head
        self._waiting: deque[tuple[Change, CutsetDelta | None]] = deque()
        self._stops: set[_Stop] = set()
        self._moved = asyncio.Event()
        self._rest_until = self._looked = 0.0
        feed.hold_loops(feed.head, None)
        grant = writer.memory.new_grant()

        def start(state: MapState) -> tuple[int, CutsetDelta]:
            whole = state.whole_cutset()
            return state.revision, placed(state.map, whole, None) if positions else whole

        self._task = resources.spawn(self._run(writer.read(start, grant), grant))

    @property
    def opening(self) -> bool:
        """Whether a subscription is waiting for its first loops."""
        return bool(self._stops)

    def take(self, change: Change, delta: CutsetDelta | None) -> None:
        """Follow a revision that the feed has just been given.

        With no delta, its changes come with a later revision of the same commit.
        """
        if self._loops is not None and _is_empty(delta) and not self._waiting and not self._stops:
            self._feed.attach(change, self._loops)
            self._reach(change.record.revision, self._loops)
        else:
            self._waiting.append((change, delta))
            self._announce()

    async def read(
        self, query: Callable[[MapState], _Value], grant: Grant, *, slow: bool
    ) -> tuple[_Value, LoopSet]:
        """Run a query on the writer, and give its answer with the loops at the same revision."""
        stop = _Stop(self._feed.head)
        self._stops.add(stop)
        try:
            stop.revision, answer = await self._writer.read(
                lambda state: (state.revision, query(state)), grant, slow=slow
            )
            self._announce()
            while self._loops is None or self._revision < stop.revision:
                if self.failure is not None:
                    raise self.failure.fresh()
                await self._moved.wait()
            return answer, self._loops
        finally:
            self._stops.remove(stop)
            self._announce()

    def end(self, failure: ServiceError) -> None:
        """Let the revisions that wait go without loops, and tell subscribers why."""
        if self.failure is None:
            self.failure = failure
            self._task.cancel()
            self._waiting.clear()
            if isinstance(failure, ShortageError):
                # A resumed one waits for room, with no revisions piling up meanwhile.
                cause = f"resume the subscription: {failure}"
                failure = ServiceError(types_pb2.REASON_UNAVAILABLE, cause)
            self._feed.hold_loops(None, failure)
            self._announce()

    def _announce(self) -> None:
        self._moved.set()
        self._moved.clear()

    def _reach(self, revision: int, loops: LoopSet) -> None:
        self._revision, self._loops = revision, loops
        self._feed.hold_loops(revision, loops)

    async def _run(self, start: asyncio.Future[tuple[int, CutsetDelta]], grant: Grant) -> None:
        try:
            revision, whole = await start
            grant.hold(0)
            encoder = LoopEncoder(self._resources, whole, grant)
            del start, whole
            await self._trace(encoder, revision, [])
            while True:
                while not self._waiting:
                    await self._moved.wait()
                await self._rest()
                await self._pass(encoder, self._feed.head)
        except Exception as error:
            self.end(explain(error))

    async def _rest(self) -> None:
        while (now := time.monotonic()) < self._rest_until:
            await asyncio.sleep(min(self._rest_until, self._looked + _LULL_SECONDS) - now)
            self._looked = time.monotonic()
            if self._writer.updates_waiting < _FLOOD_UPDATES:
                self._rest_until = 0.0

    async def _pass(self, encoder: LoopEncoder, head: int) -> None:
        while self._revision < head:
            last = min([head, *(stop.revision for stop in self._stops)])
            if last > self._revision:
                waiting = (delta for c, delta in self._waiting if c.record.revision <= last)
                await self._trace(encoder, last, [delta for delta in waiting if delta])
            else:
                await self._moved.wait()

    async def _trace(self, encoder: LoopEncoder, last: int, deltas: list[CutsetDelta]) -> None:
        """Move on to the revision `last`, which the deltas lead to."""
        loops = unchanged = self._loops
        if loops is None or deltas:
            loops, seconds = await self._resources.offload(_timed, encoder, deltas)
            now = time.monotonic()
            rested = max(self._rest_until, now - seconds - _BURST_SECONDS / _SHARE)
            self._rest_until = min(rested + seconds / _SHARE, now + _MAX_REST_SECONDS)
        while self._waiting and self._waiting[0][0].record.revision <= last:
            change, delta = self._waiting.popleft()
            unchanged = unchanged if _is_empty(delta) else None
            if known := loops if change.record.revision == last else unchanged:
                self._feed.attach(change, known)
        self._reach(last, loops)
        self._announce()


def _is_empty(delta: CutsetDelta | None) -> bool:
    return delta is not None and not delta


def _timed(encoder: LoopEncoder, deltas: list[CutsetDelta]) -> tuple[LoopSet, float]:
    start = time.thread_time()
    return encoder.after(deltas), time.thread_time() - start
