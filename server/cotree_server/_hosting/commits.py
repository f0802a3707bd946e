"""Group commit: the one way from the writers to the store, and from there back to callers.

Every outcome that shows uncommitted state, be it a result, a rejection or an answer to a query,
waits here behind the batches before it.
"""

import asyncio
import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from cotree_server._errors import ServiceError, explain
from cotree_server._hosting.feed import Change
from cotree_server._hosting.state import Applied
from cotree_server._storage.records import encode_record
from cotree_server._storage.seal import DESCRIPTION, seal
from cotree_server._storage.store import Append, FencedError, Lease, Store
from cotree_server._telemetry import Metrics

_log = logging.getLogger("cotree.server")


class Writer(Protocol):
    """A map, as the committer sees it."""

    lease: Lease
    failure: ServiceError | None

    def fail(self, failure: ServiceError) -> None:
        """Give up the state in memory, which may be ahead of the store. Safe on any thread."""

    def publish(self, committed: "Committed") -> None:
        """Take note of a commit, on the event loop."""


class Committed(NamedTuple):
    """A batch that is durable."""

    applied: Applied
    change: Change


@dataclass(slots=True)
class Outcome:
    """What a job gave: a value, a `ServiceError`, or an `Applied` that becomes `Committed`."""

    writer: Writer
    future: asyncio.Future[Any]
    value: Any

    def deliver(self) -> None:
        if not self.future.cancelled():
            if isinstance(self.value, ServiceError):
                self.future.set_exception(self.value.fresh())
                self.future.exception()  # A caller that has left is no fault to be logged.
            else:
                self.future.set_result(self.value)
        if isinstance(self.value, Committed):
            self.writer.publish(self.value)


class Committer:
    def __init__(self, store: Store, metrics: Metrics, loop: asyncio.AbstractEventLoop) -> None:
        self._store = store
        self._metrics = metrics
        self._loop = loop
        self._thread = ThreadPoolExecutor(1, "cotree-commit")
        self._lock = threading.Lock()
        self._waiting: list[Outcome] = []
        self._busy = False

    def submit(self, outcomes: list[Outcome], *, can_help: bool) -> None:
        """Queue outcomes. A writer with nothing else to do commits them, saving a thread switch."""
        with self._lock:
            self._waiting += outcomes
            if self._busy:
                return
            self._busy = True
        if not can_help or self._commit_waiting():
            self._thread.submit(self._commit_all)

    def close(self) -> None:
        self._thread.shutdown()

    def _commit_all(self) -> None:
        while self._commit_waiting():
            pass

    def _commit_waiting(self) -> bool:
        """Commit one group, and say whether another is waiting."""
        with self._lock:
            group, self._waiting = self._waiting, []
        batches: dict[Writer, list[Outcome]] = {}
        for outcome in group:
            if isinstance(outcome.value, Applied) and outcome.writer.failure is None:
                batches.setdefault(outcome.writer, []).append(outcome)
        if batches:
            self._commit(batches)
        for outcome in group:
            if outcome.writer.failure is not None and not isinstance(outcome.value, Committed):
                outcome.value = outcome.writer.failure
        self._loop.call_soon_threadsafe(_deliver, group)
        with self._lock:
            self._busy = bool(self._waiting)
            return self._busy

    def _commit(self, batches: dict[Writer, list[Outcome]]) -> None:
        try:
            changes = [
                [Change(one.value.record(), one.value.loops) for one in outcomes]
                for outcomes in batches.values()
            ]
            appends = [
                _append(writer.lease, own, outcomes[-1].value)
                for (writer, outcomes), own in zip(batches.items(), changes, strict=True)
            ]
            start = time.monotonic()
            accepted = self._store.append(appends)
            self._metrics.commit_seconds.observe(time.monotonic() - start)
        except Exception as error:
            self._metrics.commit_failures.inc()
            _log.error("commit failed", extra={"cause": str(error)})
            failure = explain(error)
            for writer in batches:
                writer.fail(failure)
            return
        for (writer, outcomes), own, written in zip(
            batches.items(), changes, accepted, strict=True
        ):
            if written:
                for outcome, change in zip(outcomes, own, strict=True):
                    outcome.value = Committed(outcome.value, change)
            else:
                writer.fail(explain(FencedError("the map has another writer")))


def _append(lease: Lease, changes: list[Change], last: Applied) -> Append:
    return Append(
        lease,
        changes[0].record.revision - 1,
        [encode_record(change.record, lease.key) for change in changes],
        seal([last.info.SerializeToString()], lease.key, last.info.revision, DESCRIPTION),
    )


def _deliver(group: list[Outcome]) -> None:
    for outcome in group:
        outcome.deliver()
