"""Turning the workers' logs into rates and latencies."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from hdrh.histogram import HdrHistogram
from numpy.typing import NDArray

from cotree_cli.load._usage import Usage
from cotree_cli.load._worker import WatcherLog, WriterLog
from cotree_cli.load.plan import Plan

PERCENTILES = (50, 90, 99, 99.9)
_LONGEST_MICROSECONDS = 4 * 3600 * 10**6
_DIGITS = 3
#: A writer's unsent batches are recorded as at most this many groups.
_UNSENT_GROUPS = 1000
_TIMELINE_STEPS = 100


class Latencies:
    """An HDR histogram of microseconds."""

    def __init__(self) -> None:
        self.histogram = HdrHistogram(1, _LONGEST_MICROSECONDS, _DIGITS)

    def record(self, seconds: NDArray[np.float64], times: int = 1) -> None:
        microseconds = np.clip(np.rint(seconds * 1e6), 1, _LONGEST_MICROSECONDS).astype(np.int64)
        values, counts = np.unique(microseconds, return_counts=True)
        for value, count in zip(values.tolist(), counts.tolist(), strict=True):
            self.histogram.record_value(value, count * times)

    def figures(self) -> dict[str, Any] | None:
        """In milliseconds, with the histogram in its standard compressed form."""
        histogram = self.histogram
        if not histogram.get_total_count():
            return None
        return {
            "count": histogram.get_total_count(),
            "mean": histogram.get_mean_value() / 1e3,
            **{f"p{rank}": histogram.get_value_at_percentile(rank) / 1e3 for rank in PERCENTILES},
            "max": histogram.get_max_value() / 1e3,
            "hdr_microseconds": histogram.encode().decode(),
        }


@dataclass(frozen=True)
class Outcome:
    """What a run measured, and what its verification found."""

    plan: Plan
    #: From the start to the last acknowledgement, and at least the planned time.
    seconds: float
    batches: int
    unsent: int
    duplicates: int
    events: int
    resnapshots: int
    acknowledgement: Latencies
    delivery: Latencies
    #: Updates a second, in equal steps of `seconds`.
    timeline: list[float]
    #: Empty if the verification passed.
    failures: list[str]
    #: While the writers ran, if the servers were metered.
    server: Usage | None

    def as_json(self) -> dict[str, Any]:
        updates = self.batches * self.plan.updates_a_batch
        shape = {"edges": self.plan.edge_count, "window": self.plan.in_flight}
        return {
            "plan": asdict(self.plan) | shape,
            "seconds": self.seconds,
            "batches": self.batches,
            "updates": updates,
            "batches_per_second": self.batches / self.seconds,
            "updates_per_second": updates / self.seconds,
            "unsent": self.unsent,
            "duplicates": self.duplicates,
            "events": self.events,
            "resnapshots": self.resnapshots,
            "acknowledgement_ms": self.acknowledgement.figures(),
            "delivery_ms": self.delivery.figures(),
            "server": self.server and asdict(self.server),
            "timeline": self.timeline,
            "verified": not self.failures,
            "failures": self.failures,
        }


def writers_of(plan: Plan, writers: Sequence[WriterLog], map_index: int) -> Sequence[WriterLog]:
    return writers[map_index * plan.writers : (map_index + 1) * plan.writers]


def measure(
    plan: Plan,
    start: float,
    writers: Sequence[WriterLog],
    watchers: Sequence[WatcherLog],
    failures: list[str],
    server: Usage | None,
) -> Outcome:
    """The writers are in the order of their numbers."""
    answered = np.concatenate([log.answered for log in writers]) - start
    seconds = float(answered.max(initial=plan.seconds))
    acknowledgement, delivery = Latencies(), Latencies()
    for log in writers:
        acknowledgement.record(np.subtract(log.answered, log.began))
        if plan.rate is not None and log.unsent:
            # Leaving these out would hide the worst waits. Each waited at least until the end.
            size = math.ceil(log.unsent / _UNSENT_GROUPS)
            turns = len(log.began) + np.arange(0, log.unsent, size)
            waits = seconds - (log.number + turns * len(writers)) / plan.rate
            for latencies, times in (acknowledgement, 1), (delivery, plan.watchers):
                if times:
                    latencies.record(waits[:-1], times * size)
                    latencies.record(waits[-1:], times * (log.unsent - size * (len(waits) - 1)))
    for watcher in watchers:
        own = writers_of(plan, writers, watcher.map_index)
        # A revision has arrived with the first current state at or past it, even a snapshot.
        events = np.searchsorted(watcher.revisions, np.concatenate([log.revisions for log in own]))
        began, seen = np.concatenate([log.began for log in own]), events < len(watcher.revisions)
        delivery.record(np.asarray(watcher.arrived)[events[seen]] - began[seen])
    steps = int(np.clip(len(answered) // 10, 1, _TIMELINE_STEPS))
    counts, _ = np.histogram(answered, steps, (0, seconds))
    return Outcome(
        plan,
        seconds,
        batches=len(answered),
        unsent=sum(log.unsent for log in writers),
        duplicates=sum(log.duplicates for log in writers),
        events=sum(len(log.revisions) - 1 for log in watchers),
        resnapshots=sum(log.snapshots - 1 for log in watchers),
        acknowledgement=acknowledgement,
        delivery=delivery,
        timeline=(counts * (plan.updates_a_batch * steps / seconds)).tolist(),
        failures=failures,
        server=server,
    )
