"""Group commit: the one way from the writers to the store, and from there back to callers.

Every outcome that shows uncommitted state, be it a result, a rejection or an answer to a query,
waits here behind the batches before it.
"""

import asyncio
import logging
import threading
import time
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from cotree.wire.results import result_messages
from cotree_server._errors import ServiceError, explain
from cotree_server._resources import Resources
from cotree_server._storage.records import Record, encode_record
from cotree_server._storage.seal import DESCRIPTION, seal
from cotree_server._storage.store import Append, Lease
from cotree_server._writer.state import Applied
from cotree_server._writer.tenure import Tenure

_log = logging.getLogger("cotree.server")


class Publisher(Protocol):
    """A map, as the committer sees it."""

    tenure: Tenure

    def publish(self, batches: list["Committed"]) -> None:
        """Take note of a commit, on the event loop."""


class Committed(NamedTuple):
    """A batch that is durable."""

    applied: Applied
    record: Record

    def results(self) -> list[bytes]:
        """The serialised `BatchResult`s that answer it."""
        return result_messages(self.record.result, self.applied.details, self.record.handles)


@dataclass(slots=True)
class Outcome:
    """What a job gave: a value, a `ServiceError`, or an `Applied` that becomes `Committed`."""

    writer: Publisher
    future: asyncio.Future[Any]
    value: Any

    def deliver(self) -> None:
        if not self.future.cancelled():
            if isinstance(self.value, ServiceError):
                self.future.set_exception(self.value.fresh())
                self.future.exception()  # A caller that has left is no fault to be logged.
            else:
                self.future.set_result(self.value)


class Committer:
    def __init__(self, resources: Resources) -> None:
        self._store = resources.store
        self._metrics = resources.metrics
        self._loop = resources.loop
        self._thread = resources.commits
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

    def _commit_all(self) -> None:
        while self._commit_waiting():
            pass

    def _commit_waiting(self) -> bool:
        """Commit one group, and say whether another is waiting."""
        with self._lock:
            group, self._waiting = self._waiting, []
        batches: dict[Publisher, list[Outcome]] = {}
        for outcome in group:
            if isinstance(outcome.value, Applied) and outcome.writer.tenure.failure is None:
                batches.setdefault(outcome.writer, []).append(outcome)
        if batches:
            self._commit(batches)
        for outcome in group:
            failure = outcome.writer.tenure.failure
            if failure is not None and not isinstance(outcome.value, Committed):
                outcome.value = failure
        self._loop.call_soon_threadsafe(_deliver, group)
        with self._lock:
            self._busy = bool(self._waiting)
            return self._busy

    def _commit(self, batches: dict[Publisher, list[Outcome]]) -> None:
        try:
            records = [[one.value.record() for one in outcomes] for outcomes in batches.values()]
            appends = [
                _append(writer.tenure.lease, own, outcomes[-1].value)
                for (writer, outcomes), own in zip(batches.items(), records, strict=True)
            ]
            start = time.monotonic()
            accepted = self._store.append(appends)
            self._metrics.commit_seconds.observe(time.monotonic() - start)
        except Exception as error:
            self._metrics.commit_failures.inc()
            _log.error("commit failed", extra={"cause": str(error)})
            failure = explain(error)
            for writer in batches:
                writer.tenure.fail(failure)
            return
        for (writer, outcomes), own, written in zip(
            batches.items(), records, accepted, strict=True
        ):
            if written:
                for outcome, record in zip(outcomes, own, strict=True):
                    outcome.value = Committed(outcome.value, record)
            else:
                writer.tenure.lose()


def _append(lease: Lease, records: list[Record], last: Applied) -> Append:
    assert last.info is not None, "a run is queued whole"
    return Append(
        lease,
        records[0].revision - 1,
        [encode_record(record, lease.key) for record in records],
        seal([last.info.SerializeToString()], lease.key, last.info.revision, DESCRIPTION),
    )


def _deliver(group: list[Outcome]) -> None:
    """Callers go on only after this, and so find their commits published."""
    commits: dict[Publisher, list[Committed]] = {}
    for outcome in group:
        outcome.deliver()
        if isinstance(outcome.value, Committed):
            commits.setdefault(outcome.writer, []).append(outcome.value)
    for writer, batches in commits.items():
        writer.publish(batches)
