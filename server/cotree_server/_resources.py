"""What all maps of one server share."""

import asyncio
import math
import threading
import time
from collections.abc import Callable, Coroutine, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from cotree_core._resources.claims import claims_go_to
from cotree_server._memory.budget import Budget, Grant
from cotree_server._memory.machine import default_max_memory
from cotree_server._process import lower_priority
from cotree_server._settings import Settings
from cotree_server._storage.store import Store
from cotree_server._telemetry import Metrics

#: Long work in Python holds the GIL for a slice, and then leaves it to edits for a pause.
_SLICE_SECONDS, _PAUSE_SECONDS = 0.001, 0.003
#: It does so until this long after an edit.
_BUSY_SECONDS = 0.1
#: The share of `max_memory` for decoding requests. It is apart, so that they cannot starve work.
_REQUESTS_SHARE = 1 / 16

_Value = TypeVar("_Value")


class Resources:
    """Each kind of work has threads of its own, so that no kind can starve another."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings = settings
        self.store = store
        self.metrics = Metrics()
        self.loop = asyncio.get_running_loop()
        limit = settings.max_memory or default_max_memory()
        # A waiter outlasts any client that has stalled.
        terms = 2 * settings.stall_seconds, f"the limit max_memory is {limit}"
        #: For large requests, from their arrival to their answer.
        self.request_memory = Budget(int(limit * _REQUESTS_SHARE), *terms)
        #: For maps, and all other work.
        self.memory = Budget(limit - self.request_memory.nbytes, *terms)
        budgets = self.memory, self.request_memory
        self.metrics.memory_bytes.set_function(lambda: sum(one.used for one in budgets))
        self.metrics.memory_waiters.set_function(lambda: sum(one.waiting for one in budgets))
        #: Group commits.
        self.commits = ThreadPoolExecutor(1, "cotree-commit")
        self.commits.submit(int)  # Its thread starts now, and so inherits no low priority.
        #: Quick jobs on a map's state.
        self.writers = ThreadPoolExecutor(settings.workers, "cotree-writer")
        #: Slow jobs on a map's state: loads, first edits, large batches, queries of a whole map.
        self.slow_writers = ThreadPoolExecutor(
            settings.workers + settings.analysis_workers, "cotree-slow-writer", lower_priority
        )
        #: A query of a whole map waits here, and not in the way of that map's edits.
        self.slow_query_turns = asyncio.Semaphore(settings.analysis_workers)
        #: Building new maps.
        self.builders = ThreadPoolExecutor(settings.workers, "cotree-builder", lower_priority)
        #: Long queries.
        self.analysts = ThreadPoolExecutor(
            settings.analysis_workers, "cotree-analyst", lower_priority
        )
        self.analyst_turns = asyncio.Semaphore(settings.analysis_workers)
        #: Encoding large results.
        self.encoders = ThreadPoolExecutor(
            settings.analysis_workers, "cotree-encoder", lower_priority
        )
        #: Calls to the store, and encoding small results.
        self.helpers = ThreadPoolExecutor(2 * settings.workers, "cotree-helper")
        #: When a batch for any map last came, by `time.monotonic`.
        self.last_edit = -math.inf
        self._pacing = threading.local()
        self._tasks: set[asyncio.Task[Any]] = set()

    def offload(self, work: Callable[..., _Value], *arguments: Any) -> asyncio.Future[_Value]:
        return self.loop.run_in_executor(self.helpers, work, *arguments)

    def give_way(self) -> None:
        """Pause now and then while edits are coming in. Call it often, off the event loop.

        An edit takes the GIL some twenty times, and a thread that never blocks makes it wait a
        whole switch interval each time.
        """
        now, pacing = time.monotonic(), self._pacing
        if now - self.last_edit < _BUSY_SECONDS and now > getattr(pacing, "slice_end", 0.0):
            time.sleep(_PAUSE_SECONDS)
            pacing.slice_end = time.monotonic() + _SLICE_SECONDS

    def paced(self, steps: Iterable[_Value]) -> Iterator[_Value]:
        for step in steps:
            yield step
            self.give_way()

    def claimed_from(self, grant: Grant) -> AbstractContextManager[None]:
        """For long work on this thread: its claims go to the grant, and it gives way at each."""

        def take(nbytes: int) -> None:
            grant.take(nbytes)
            self.give_way()

        return claims_go_to(take)

    def spawn(self, work: Coroutine[Any, Any, _Value]) -> asyncio.Task[_Value]:
        """Start a task that belongs to no call."""
        task = self.loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def close(self) -> None:
        """Let the writes that have begun end. Builds and long queries write nothing."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for pool in self.builders, self.analysts, self.encoders:
            pool.shutdown(wait=False, cancel_futures=True)
        for pool in self.writers, self.slow_writers, self.helpers:
            pool.shutdown(cancel_futures=True)
        self.commits.shutdown()
