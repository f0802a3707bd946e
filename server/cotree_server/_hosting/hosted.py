"""A map that this server writes: a queue of jobs that run one at a time, off the event loop."""

import asyncio
import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from cotree.v1 import types_pb2, watch_pb2
from cotree_core import InvalidInputError
from cotree_server._errors import ServiceError, explain, not_found
from cotree_server._hosting.commits import Committed, Outcome
from cotree_server._hosting.feed import Change, Feed, Identity, Opening, Topics, compacted
from cotree_server._hosting.history import PAGE_BYTES, HeadCheck, stored_changes
from cotree_server._hosting.jobs import Job, JobQueue
from cotree_server._hosting.resources import Resources
from cotree_server._hosting.state import Applied, Duplicate, MapState
from cotree_server._storage.snapshots import encode_snapshot
from cotree_server._storage.store import DamagedError, FencedError, Lease, StoredMap, StoreError
from cotree_server._wire.batches import Proposal
from cotree_server._wire.events import EDGE_SETS

#: The size of a map is measured after a batch larger than this, or after this long.
_SMALL_BATCH, _MEASURE_SECONDS = 16, 0.05

_Value = TypeVar("_Value")
_log = logging.getLogger("cotree.server")


class HostedMap:
    """It lasts as long as its lease; its state is loaded on demand and may be evicted.

    Once memory may differ from the store, it fails for good, with all that is queued on it. The
    next request makes a new one, under a new lease, from what the store holds.
    """

    def __init__(
        self,
        resources: Resources,
        lease: Lease,
        row: StoredMap,
        on_failure: Callable[["HostedMap"], None],
    ) -> None:
        self.name, self.uid, self.lease = row.name, row.uid, lease
        self.feed = Feed(row.revision, resources.settings.watch_buffer_bytes)
        self.failure: ServiceError | None = None
        self.last_used = time.monotonic()
        #: As of the last commit, or load.
        self.edge_count = 0
        self.nbytes = 0
        self.compacting = False
        self._resources = resources
        self._on_failure = on_failure
        self._logs_surface = row.logs_surface
        self._state: MapState | None = None
        self._damage: ServiceError | None = None
        self._jobs = JobQueue(resources.writers)
        self._lock = threading.Lock()
        self._head_check = HeadCheck(resources, self._holds_lease)
        self._loops_wanted = False
        self._measure_after = 0.0

    @property
    def idle(self) -> bool:
        return not self._jobs.working

    @property
    def backlog(self) -> int:
        state = self._state
        return 0 if state is None else state.backlog

    def read(self, query: Callable[[MapState], _Value]) -> asyncio.Future[_Value]:
        """Run a query on the writer. The answer comes once the state that it saw is committed."""
        self.last_used = time.monotonic()
        return self._submit(lambda: query(self._loaded()), optional=True)

    def apply(
        self, proposal: Proposal, *, in_stream: bool
    ) -> asyncio.Future[Committed | Duplicate]:
        """Queue a batch. One of a stream is never left out, since later ones would overtake it."""
        self.last_used = time.monotonic()
        return self._submit(lambda: self._apply([proposal])[0], proposal, optional=not in_stream)

    def info(self, state: MapState) -> types_pb2.MapInfo:
        info = state.info()
        info.name, info.uid = self.name, self.uid
        return info

    def adopt(self, state: MapState) -> asyncio.Future[None]:
        """Take the state that the map was created from, which spares a load."""

        def work() -> None:
            if self._state is None and self.feed.head == state.revision:
                self._keep(state)

        return self._submit(work)

    def evict(self) -> asyncio.Future[None]:
        def work() -> None:
            if self._state is not None and self._all_committed() and not self._jobs:
                self._state, self.nbytes = None, 0
                self._resources.metrics.evictions.inc()
                _log.info("map evicted", extra={"map": self.name})

        return self._submit(work)

    async def delete(self) -> None:
        deleted = False

        def work() -> None:
            nonlocal deleted
            try:
                self._resources.store.delete(self.lease)
            except Exception as error:
                self.fail(explain(error))
                raise
            deleted = True
            self.fail(not_found(self.name))

        try:
            await self._submit(work)
        except ServiceError:
            if not deleted:
                raise

    async def compact(self, give_up: threading.Event) -> None:
        """Store a new snapshot and trim the log. Edits wait only for the copy."""
        resources, settings = self._resources, self._resources.settings

        def capture() -> tuple[int, int, Any]:
            state = self._loaded()
            return state.revision, state.backlog, state.capture_for_store()

        def parts() -> Iterator[bytes]:
            for part in encode_snapshot(snapshot(), self.lease.key, revision):
                if give_up.is_set():
                    raise FencedError("the server is stopping")
                yield part

        def settle() -> None:
            self._loaded().backlog -= backlog

        if self.compacting:
            return
        self.compacting = True
        try:
            revision, backlog, snapshot = await self._submit(capture)
            if backlog:
                retained = settings.retained_revisions, settings.retained_bytes
                store = resources.store
                await resources.offload(store.compact, self.lease, revision, parts(), *retained)
                resources.metrics.snapshots.inc()
                await self._submit(settle)
        finally:
            self.compacting = False

    async def opening(self, topics: Topics, identity: Identity, *, resuming: bool) -> Opening:
        def query(state: MapState) -> Opening:
            if watch_pb2.TOPIC_SURFACE in topics and not self._logs_surface:
                self._resources.store.start_logging_surface(self.lease)
                self._logs_surface = True
            wanted = frozenset() if resuming else topics
            return Opening(
                self.info(state),
                state.tracer.trace() if watch_pb2.TOPIC_GENERATORS in topics else None,
                {
                    name: state.map.edges(role)
                    for topic, (role, name) in EDGE_SETS.items()
                    if topic in wanted
                },
                state.capture() if watch_pb2.TOPIC_SURFACE in wanted else None,
            )

        return await self.read(query)

    async def is_current(self) -> bool:
        return await self._head_check.passes()

    async def history(self, after: int, max_bytes: int = PAGE_BYTES) -> list[Change]:
        changes = await stored_changes(self._resources, self.name, self.lease.key, after, max_bytes)
        if self.failure is not None:
            raise self.failure.fresh()
        if not changes:
            raise compacted(after + 1)
        return changes

    def want_loops(self) -> None:
        if not self._loops_wanted:
            self._loops_wanted = True
            self._resources.spawn(self._trace_when_due())

    async def _trace_when_due(self) -> None:
        feed = self.feed
        try:
            due = 0.0 if self._state is None else self._state.tracer.due
            await asyncio.sleep(due - time.monotonic())
            if feed.loops is None:
                revision, loops = await self.read(lambda s: (s.revision, s.tracer.trace()))
                if revision == feed.head:
                    feed.loops = loops
        except ServiceError as error:
            feed.loops = error.fresh()
        finally:
            self._loops_wanted = False
            feed.wake()

    def publish(self, committed: Committed) -> None:
        self.feed.publish(committed.change)
        self.edge_count = committed.applied.info.summary.edges
        self._resources.metrics.batches.inc()
        self._resources.metrics.updates.inc(len(committed.applied.result))

    def fail(self, failure: ServiceError) -> None:
        with self._lock:
            if self.failure is not None:
                return
            self.failure, self._state, self.nbytes = failure, None, 0
        self._resources.loop.call_soon_threadsafe(self._on_failure, self)

    def _submit(
        self, work: Callable[[], Any], proposal: Proposal | None = None, *, optional: bool = False
    ) -> asyncio.Future[Any]:
        future = self._resources.loop.create_future()
        self._jobs.add(Job(work, future, optional, proposal), self._run_all)
        return future

    # What follows runs on the writer.

    def _run_all(self, jobs: list[Job]) -> None:
        if len(jobs) == 1 or not self._run_together(jobs):
            for job in jobs:
                if job.wanted:
                    self._run(job, is_last=job is jobs[-1])

    def _run_together(self, jobs: list[Job]) -> bool:
        """Apply all of these batches or, giving False, none."""
        if self._state is None or self._logs_surface:
            return False
        try:
            applied = self._apply([job.proposal for job in jobs if job.proposal])
        except ServiceError:
            return False  # The map has failed, as each job will find.
        if applied:
            outcomes = [Outcome(self, j.future, one) for j, one in zip(jobs, applied, strict=True)]
            self._resources.committer.submit(outcomes, can_help=not self._jobs)
        return bool(applied)

    def _run(self, job: Job, *, is_last: bool) -> None:
        try:
            value = self.failure or job.work()
        except Exception as error:
            value = explain(error)
        if self.failure is None and not isinstance(value, Applied | None):
            value = self._confirmed(value)
        outcome = Outcome(self, job.future, value)
        if self._all_committed():
            # `fail` sets `failure` before it drops the state, so this order misses none.
            outcome.value = self.failure or value
            self._resources.loop.call_soon_threadsafe(outcome.deliver)
        else:
            self._resources.committer.submit([outcome], can_help=is_last and not self._jobs)

    def _holds_lease(self) -> bool:
        if self._resources.store.lost([self.lease]):
            self.fail(explain(FencedError("the map has been deleted or has another writer")))
        return self.failure is None

    def _confirmed(self, answer: Any) -> Any:
        """No commit fences a read or a rejection, so the store must vouch for the lease."""
        try:
            return answer if self._holds_lease() else self.failure
        except StoreError as error:
            # Later batches of a stream must not overtake one whose rejection is in doubt.
            if isinstance(answer, ServiceError):
                self.fail(explain(error))
            return explain(error)

    def _all_committed(self) -> bool:
        state = self._state
        return state is None or state.revision == self.feed.head

    def _apply(self, proposals: list[Proposal]) -> Sequence[Applied | Duplicate]:
        try:
            state = self._loaded()
        except StoreError as error:
            # Or a later batch of the stream could find the store back, and overtake this one.
            self.fail(explain(error))
            raise
        revision = state.revision
        try:
            applied: Sequence[Applied | Duplicate] = (
                [state.apply(proposals[0], with_surface=self._logs_surface)]
                if len(proposals) == 1
                else state.apply_together(proposals)
            )
            if applied and isinstance(last := applied[-1], Applied):
                if self.feed.loop_followers and state.tracer.affordable(bool(self._jobs)):
                    # Subscribers that are left pending ask again, and get the error themselves.
                    with contextlib.suppress(ServiceError):
                        last.loops = state.tracer.trace()
                # Measuring costs a good part of a small batch, which can add little.
                if len(last.result) > _SMALL_BATCH or self.last_used > self._measure_after:
                    self.nbytes = state.nbytes
                    self._measure_after = self.last_used + _MEASURE_SECONDS
            return applied
        except Exception as error:
            if state.revision == revision and isinstance(error, InvalidInputError | ServiceError):
                raise
            _log.exception("batch failed", extra={"map": self.name})
            cause = f"the server failed with {type(error).__name__}, and the batch was not applied"
            self.fail(ServiceError(types_pb2.REASON_INTERNAL, cause))
            raise ServiceError(types_pb2.REASON_INTERNAL, cause) from None

    def _loaded(self) -> MapState:
        state = self._state
        if state is not None:
            return state
        if failure := self.failure or self._damage:
            raise failure.fresh()
        resources, start = self._resources, time.monotonic()
        row = resources.store.find(self.name)
        if row is None or (row.key, row.revision) != (self.lease.key, self.feed.head):
            failure = explain(FencedError("the map has been deleted or has another writer"))
            self.fail(failure)
            raise failure.fresh()
        try:
            state = MapState.load(resources.store, row, resources.settings)
        except DamagedError as error:
            resources.metrics.damaged.inc()
            _log.error("map damaged", extra={"map": self.name, "cause": str(error)})
            self._damage = explain(DamagedError(f"map {self.name!r} is damaged: {error}"))
            raise self._damage.fresh() from None
        resources.metrics.loads.inc()
        seconds = round(time.monotonic() - start, 3)
        _log.info("map loaded", extra={"map": self.name, "seconds": seconds})
        self._keep(state)
        return state

    def _keep(self, state: MapState) -> None:
        self._state, self.nbytes = state, state.nbytes
        self.edge_count, self._measure_after = state.map.summary().edges, 0.0
        self.last_used = time.monotonic()
