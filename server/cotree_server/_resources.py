"""What all maps of one server share."""

import asyncio
import os
from collections.abc import Callable, Coroutine
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

from cotree_core._resources import container
from cotree_server._memory.budget import Budget
from cotree_server._memory.machine import default_max_memory
from cotree_server._pacing import HeavyPool, Pacer
from cotree_server._settings import Settings
from cotree_server._storage.store import Store
from cotree_server._telemetry import Metrics

#: The share of `max_memory` for decoding requests. It is apart, so that they cannot starve work.
_REQUESTS_SHARE = 1 / 16
_SNAPSHOTS_AT_ONCE = 4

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
        self.pacer = Pacer(min(os.cpu_count() or 1, container.cores()))
        #: Slow jobs on a map's state: loads, first edits, large batches, queries of a whole map.
        self.slow_writers = HeavyPool(
            self.pacer, settings.workers + settings.analysis_workers, "cotree-slow-writer"
        )
        #: A query of a whole map waits here, and not in the way of that map's edits.
        self.slow_query_turns = asyncio.Semaphore(settings.analysis_workers)
        #: Building new maps.
        self.builders = HeavyPool(self.pacer, settings.workers, "cotree-builder")
        #: Long queries.
        self.analysts = HeavyPool(self.pacer, settings.analysis_workers, "cotree-analyst")
        self.analyst_turns = asyncio.Semaphore(settings.analysis_workers)
        #: Encoding large results.
        self.encoders = HeavyPool(self.pacer, settings.analysis_workers, "cotree-encoder")
        #: Calls to the store, and encoding small results.
        self.helpers = ThreadPoolExecutor(2 * settings.workers, "cotree-helper")
        #: Decoding large requests.
        self.decoders = HeavyPool(self.pacer, settings.workers, "cotree-decoder")
        #: Writing snapshots. Each may hold a connection to a database, and commits need one too.
        self.savers = HeavyPool(self.pacer, _SNAPSHOTS_AT_ONCE, "cotree-saver")
        self._tasks: set[asyncio.Task[Any]] = set()

    def offload(
        self, work: Callable[..., _Value], *arguments: Any, to: Executor | None = None
    ) -> asyncio.Future[_Value]:
        return self.loop.run_in_executor(to or self.helpers, work, *arguments)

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
        for readers in self.builders, self.analysts, self.decoders, self.encoders:
            readers.shutdown(wait=False, cancel_futures=True)
        for pool in self.writers, self.slow_writers, self.helpers, self.savers:
            pool.shutdown(cancel_futures=True)
        self.commits.shutdown()
