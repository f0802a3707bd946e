"""The queue of one map's jobs, which run in order on whichever thread of a pool is free."""

import asyncio
import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cotree_server._memory.budget import ShortageError
from cotree_server._resources import Resources
from cotree_server._wire.batches import Proposal

#: After this long, a busy map lets other maps have its thread.
_TURN_SECONDS = 0.05
#: The most updates in a run of batches.
_RUN_UPDATES = 16_384
#: A run of this many takes far longer than starting one.
_AMPLE_UPDATES = 1024


@dataclass(slots=True)
class Job:
    work: Callable[[], Any]
    future: asyncio.Future[Any]
    #: Whether it may be left out once its caller has gone.
    optional: bool
    #: The batch that `work` would apply.
    proposal: Proposal | None
    slow: bool
    #: When it was queued, by `time.monotonic`.
    since: float
    #: Whether it will wait for memory no longer.
    has_given_up: bool = False

    @property
    def wanted(self) -> bool:
        return not (self.optional and self.future.cancelled())


class JobQueue:
    """It hands `run` one job at a time, or a run of batches. Its length is the jobs that wait.

    A slow job runs on other threads than the quick ones, so that it holds up no other map.
    """

    def __init__(
        self,
        resources: Resources,
        run: Callable[[list[Job]], bool],
        is_slow: Callable[[Job], bool],
    ) -> None:
        """`run` gives False if it has called `pause`."""
        self._resources, self._run, self._is_slow = resources, run, is_slow
        self._jobs: deque[Job] = deque()
        self._lock = threading.Lock()
        self._pause: asyncio.Task[None] | None = None
        self.working = False

    def __len__(self) -> int:
        return len(self._jobs)

    @property
    def updates(self) -> int:
        """Those of the batches that wait."""
        with self._lock:
            return sum(job.proposal.lengths.ops for job in self._jobs if job.proposal)

    def add(self, job: Job) -> None:
        with self._lock:
            self._jobs.append(job)
            if self.working:
                return
            self.working = True
        self._start(self._is_slow(job))

    def pause(self, jobs: list[Job], shortage: ShortageError) -> None:
        """Put these jobs back, and go on once the first has room or has waited long enough."""
        with self._lock:
            self._jobs.extendleft(reversed(jobs))
        self._resources.loop.call_soon_threadsafe(self._wait, jobs[0], shortage)

    def end_pause(self) -> None:
        if self._pause is not None:
            self._pause.cancel()

    def _wait(self, job: Job, shortage: ShortageError) -> None:
        memory = self._resources.memory

        def go_on(pause: asyncio.Task[None]) -> None:
            self._pause = None
            job.has_given_up = not pause.cancelled() and pause.exception() is not None
            self._start(self._is_slow(job))

        self._pause = self._resources.spawn(memory.room(shortage, job.since + memory.patience))
        self._pause.add_done_callback(go_on)
        if job.optional:
            job.future.add_done_callback(lambda _: self.end_pause())

    def _start(self, slow: bool) -> None:
        pool = self._resources.slow_writers if slow else self._resources.writers
        with contextlib.suppress(RuntimeError):  # The server has stopped.
            pool.submit(self._work, slow)

    def _work(self, on_slow_thread: bool) -> None:
        end_of_turn = time.monotonic() + _TURN_SECONDS
        while True:
            with self._lock:
                if not self._jobs:
                    self.working = False
                    return
                slow = self._is_slow(self._jobs[0])
                if on_slow_thread and not slow:
                    # A thread that this one started would inherit its low priority for good.
                    self._resources.loop.call_soon_threadsafe(self._start, slow)
                    return
                if slow != on_slow_thread or time.monotonic() > end_of_turn:
                    self._start(slow)
                    return
                jobs = [self._jobs.popleft() for _ in range(max(self._run_length(), 1))]
            if not self._run(jobs):
                return

    def _run_length(self) -> int:
        """Each return from a kernel may wait for the GIL, and each commit costs, so runs are quick.

        Half of a long queue stays, to be worked on while the clients answer the run with more.
        """
        count = updates = 0
        for job in self._jobs:
            if updates >= _AMPLE_UPDATES and 2 * count >= len(self._jobs):
                break
            if job.proposal is None or job.slow or not job.wanted:
                break
            if job.proposal.keep_topology or job.proposal.dry_run:
                break
            updates += job.proposal.lengths.ops + 1
            if updates > _RUN_UPDATES:
                break
            count += 1
        return count
