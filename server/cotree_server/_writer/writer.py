"""The only writer of one map: a queue of jobs that run one at a time, off the event loop."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from cotree.v1 import types_pb2
from cotree_server._errors import ServiceError, explain
from cotree_server._memory.budget import Grant, ShortageError
from cotree_server._memory.costs import Size
from cotree_server._resources import Resources
from cotree_server._storage.store import StoreError
from cotree_server._wire.batches import Proposal
from cotree_server._writer.commits import Committed, Committer, Outcome
from cotree_server._writer.jobs import Job, JobQueue
from cotree_server._writer.loading import Loader
from cotree_server._writer.state import REFUSALS, Applied, Duplicate, MapState, Reports, Tried
from cotree_server._writer.syncing import SyncJob
from cotree_server._writer.tenure import Tenure
from cotree_server._writer.tracking import Tracked

#: A pass over a map of more items, or a batch of more ids, takes some milliseconds.
_QUICK_ITEMS = 32_768
_COMMIT_POLL_SECONDS = 0.001

_Value = TypeVar("_Value")
_Edited = Applied | Duplicate | Tried
_log = logging.getLogger("cotree.server")


class Writer:
    """It knows nothing of subscribers: it hands each commit to `on_commit`, on the event loop."""

    def __init__(
        self,
        resources: Resources,
        committer: Committer,
        tenure: Tenure,
        head: int,
        on_commit: Callable[[list[Committed]], None],
    ) -> None:
        self.tenure = tenure
        self.loader = Loader(resources, tenure)
        self.memory = self.loader.memory
        #: The latest committed revision.
        self.head = head
        #: A change holds for all batches that are queued after it.
        self.reports = Reports()
        self._resources = resources
        self._committer = committer
        self._on_commit = on_commit
        self._jobs = JobQueue(resources, self._run_all, self._is_slow)

    @property
    def idle(self) -> bool:
        return not self._jobs.working

    @property
    def updates_waiting(self) -> int:
        return self._jobs.updates

    @property
    def size(self) -> Size:
        """As of the last commit, or load."""
        return Size.of(self.loader.counts)

    @property
    def is_large(self) -> bool:
        return self.size.items > _QUICK_ITEMS

    def read(
        self, query: Callable[[MapState], _Value], grant: Grant | None = None, *, slow: bool = False
    ) -> asyncio.Future[_Value]:
        """Run a query on the writer. The answer comes once the state that it saw is committed.

        Its claims go to `grant`. A shortage is its caller's to wait for, so that edits go on.
        """
        self.loader.last_used = time.monotonic()
        return self._submit(lambda: self._query(query, grant), optional=True, slow=slow)

    def maintain(
        self, work: Callable[[MapState], _Value], grant: Grant | None = None
    ) -> asyncio.Future[_Value]:
        """Do as `read` does, but never leave the work out, nor count it as a use of the map."""
        return self._submit(lambda: self._query(work, grant))

    def apply(
        self, proposal: Proposal, *, in_stream: bool
    ) -> asyncio.Future[Committed | Duplicate | Tried]:
        """Queue a batch. One of a stream is never left out, since later ones would overtake it."""
        now = self.loader.last_used = time.monotonic()
        slow = proposal.lengths.ids > _QUICK_ITEMS or proposal.tighten_handles
        if not slow:
            self._resources.pacer.last_edit = now
        return self._submit(
            lambda: self._edit(lambda state: [state.apply(proposal, self.reports)])[0],
            proposal,
            optional=not in_stream,
            slow=slow,
        )

    def sync(self, job: SyncJob) -> asyncio.Future[Committed | Duplicate | Tried]:
        self.loader.last_used = time.monotonic()
        slow = self.is_large or job.corner_count > _QUICK_ITEMS

        def work() -> _Edited:
            return self._edit(lambda state: [job.run(state, self.reports)], can_be_split=False)[0]

        return self._submit(work, optional=True, slow=slow)

    async def track(self) -> None:
        """Have the map track its handles from now on, unless it does."""

        def attempt() -> asyncio.Future[None]:
            grant = self.memory.new_grant()
            return self.read(lambda state: state.start_tracking(self._store), grant, slow=True)

        if (state := self.loader.state) is None or not state.is_tracking:
            await self._resources.memory.patiently(attempt)

    def stop_waiting(self) -> None:
        """Let the jobs that wait for memory find that the tenure has failed."""
        self._jobs.end_pause()

    def info(self, state: MapState) -> types_pb2.MapInfo:
        info = state.info()
        info.name, info.uid = self.tenure.name, self.tenure.uid
        return info

    def adopt(self, state: MapState) -> asyncio.Future[None]:
        """Take the state that the map was created from, which spares a load."""

        def work() -> None:
            if self.loader.state is None and self.head == state.revision:
                self.loader.keep(state)

        return self._submit(work)

    def evict(self) -> asyncio.Future[None]:
        def work() -> None:
            if self._all_committed() and not self._jobs:
                self.loader.evict()

        return self._submit(work)

    async def delete(self) -> None:
        tenure, deleted = self.tenure, False

        def work() -> None:
            nonlocal deleted
            try:
                tenure.delete()
            except Exception as error:
                tenure.fail(explain(error))
                raise
            deleted = True

        try:
            await self._submit(work)
        except ServiceError:
            if not deleted:
                raise

    def publish(self, batches: list[Committed]) -> None:
        self.head, metrics = batches[-1].record.revision, self._resources.metrics
        self._on_commit(batches)
        self.loader.counts = batches[-1].applied.result.summary
        metrics.batches.inc(len(batches))
        metrics.updates.inc(sum([one.applied.update_count for one in batches]))

    def _submit(
        self,
        work: Callable[[], Any],
        proposal: Proposal | None = None,
        *,
        optional: bool = False,
        slow: bool = False,
    ) -> asyncio.Future[Any]:
        future = self._resources.loop.create_future()
        self._jobs.add(Job(work, future, optional, proposal, slow, time.monotonic()))
        return future

    def _is_slow(self, job: Job) -> bool:
        state = self.loader.state
        if job.slow or state is None:
            return True
        return job.proposal is not None and not state.is_prepared and self.is_large

    # What follows runs on the writer's thread.

    def _loaded(self) -> MapState:
        return self.loader.load(self.head)

    def _query(self, query: Callable[[MapState], _Value], grant: Grant | None) -> _Value:
        state = self._loaded()
        if grant is None:
            return query(state)
        with self.memory.for_query(state, grant):
            return query(state)

    def _store(self, tracked: Tracked) -> None:
        """The store gets the handles after their revision's record, and before the next."""
        while not self._all_committed():
            time.sleep(_COMMIT_POLL_SECONDS)
        if self.tenure.failure is not None:
            raise self.tenure.failure.fresh()
        tracked.write(self._resources.store, self.tenure.lease)

    def _run_all(self, jobs: list[Job]) -> bool:
        done = self._run_some(jobs, MapState.apply_together)
        while done < len(jobs):
            if count := self._run_some(jobs[done:], MapState.apply_in_turn):
                done += count
                continue
            job = jobs[done]
            if job.wanted and (shortage := self._run(job, is_last=job is jobs[-1])):
                self._jobs.pause(jobs[done:], shortage)
                if self.tenure.failure is not None:  # It came too early to end this pause.
                    self._resources.loop.call_soon_threadsafe(self.stop_waiting)
                return False
            done += 1
        return True

    def _run_some(
        self, jobs: list[Job], apply: Callable[[MapState, list[Proposal], Reports], list[Applied]]
    ) -> int:
        """Apply the first batches of a run, and say how many. They share one commit."""
        if len(jobs) == 1 or self.loader.state is None:
            return 0
        try:
            run = [job.proposal for job in jobs if job.proposal]
            applied = self._edit(lambda state: apply(state, run, self.reports))
        except ServiceError:
            return 0  # Memory is short or the map has failed, as each job will find.
        if applied:
            outcomes = [Outcome(self, j.future, one) for j, one in zip(jobs, applied, strict=False)]
            self._committer.submit(outcomes, can_help=len(applied) == len(jobs) and not self._jobs)
        return len(applied)

    def _run(self, job: Job, *, is_last: bool) -> ShortageError | None:
        """Give the shortage, if the job must wait in its place: a batch, or any behind a load."""
        tenure = self.tenure
        try:
            value = tenure.failure or job.work()
        except Exception as error:
            value = explain(error)
            if isinstance(value, ShortageError) and value.need.urgent:
                if not job.has_given_up:
                    return value
                value = ServiceError(value.reason, str(value))
        if tenure.failure is None and not isinstance(value, Applied | None):
            value = self._confirmed(value)
        outcome = Outcome(self, job.future, value)
        if self._all_committed():
            # A tenure has its `failure` before the state is dropped, so this order misses none.
            outcome.value = tenure.failure or value
            self._resources.loop.call_soon_threadsafe(outcome.deliver)
        else:
            self._committer.submit([outcome], can_help=is_last and not self._jobs)
        return None

    def _confirmed(self, answer: Any) -> Any:
        """No commit fences a read or a rejection, so the store must vouch for the lease."""
        try:
            return answer if self.tenure.holds() else self.tenure.failure
        except StoreError as error:
            # Later batches of a stream must not overtake one whose rejection is in doubt.
            if isinstance(answer, ServiceError):
                self.tenure.fail(explain(error))
            return explain(error)

    def _all_committed(self) -> bool:
        state = self.loader.state
        return state is None or state.revision == self.head

    def _edit(
        self, apply: Callable[[MapState], Sequence[_Edited]], *, can_be_split: bool = True
    ) -> Sequence[_Edited]:
        """Apply a batch, a run or a sync. Any failure but a refusal ends the tenure."""
        try:
            state = self._loaded()
        except StoreError as error:
            # Or a later batch of the stream could find the store back, and overtake this one.
            self.tenure.fail(explain(error))
            raise
        revision = state.revision
        try:
            with self.memory.for_edit(state, can_be_split=can_be_split) as grant:
                outcomes = apply(state)
        except Exception as error:
            if state.revision == revision and isinstance(error, REFUSALS):
                raise
            _log.exception("batch failed", extra={"map": self.tenure.name})
            cause = f"the server failed with {type(error).__name__}, and the batch was not applied"
            reason = types_pb2.REASON_INTERNAL
            if isinstance(error, MemoryError):
                reason = types_pb2.REASON_UNAVAILABLE  # Not LIMIT, which would leave streams open.
            self.tenure.fail(ServiceError(reason, cause))
            raise ServiceError(reason, cause) from None
        if outcomes and isinstance(last := outcomes[-1], Applied):
            last.grant, last.info = grant, state.info()
        return outcomes
