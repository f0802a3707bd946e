"""Running a plan against a server, and verifying what comes of it."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress

import numpy as np

from cotree_cli._terminal import CommandError
from cotree_cli.load import _verify
from cotree_cli.load._measures import Outcome, measure, writers_of
from cotree_cli.load._mesh_workload import EditableMesh
from cotree_cli.load._processes import child, gather, own_server
from cotree_cli.load._usage import Meter, metered
from cotree_cli.load._worker import Job, Target, WatcherLog, WriterLog, work
from cotree_cli.load._workload import torus
from cotree_cli.load.plan import Plan
from cotree_client import (
    Client,
    MapNotFoundError,
    RemoteMap,
    Surface,
    Topic,
    UnavailableError,
    Update,
)

__all__ = ["Outcome", "Target", "own_server", "run"]

#: The time for the start to reach every worker.
_LEAD_SECONDS = 0.05
#: The time that a worker has, past its own deadline, to report missing it.
_REPORT_SECONDS = 10.0
_CLEANUP_SECONDS = 5.0
#: Revision 1 of each map is the warm-up.
_FIRST_TIMED_REVISION = 2


def run(
    plan: Plan,
    target: Target,
    stage: Callable[[str], AbstractContextManager[object]] = nullcontext,
    surface: Surface | None = None,
    meters: Sequence[Meter] = (),
) -> Outcome:
    """Make maps, load them, verify them and delete them. `stage` surrounds each step.

    Each map is a copy of `surface`, which the plan's `mesh` names, or else a torus.
    Processes are spawned, so a script must call this under `if __name__ == "__main__"`.
    """
    if unknown := sorted(set(plan.topics) - set(Topic)):
        raise CommandError(f"there is no topic {unknown[0]!r}: use {', '.join(Topic)}")
    stem = f"{target.prefix}load-{os.urandom(4).hex()}"
    names = [f"{stem}-{index}" for index in range(plan.maps)]
    job = Job(plan, target, names, None if surface is None else EditableMesh.of(surface, plan))
    warm_up = Update.set_weight(0, 0.5)
    if surface is not None:
        warm_up = Update.set_weight(int(surface.edge_ids[0]), float(surface.weights[0]))
    client = Client(target.addresses, **target.credentials, timeout=plan.patience)
    with client, _deleting(target) as maps, ExitStack() as processes:
        with stage("making the maps; a new server first compiles its kernels"):
            for index, name in enumerate(names):
                source = surface or torus(plan.side, plan.seed + index)
                maps.append(client.create(name, source, weighted=plan.weighted))
                # The first edit builds a map's dynamic structures.
                maps[-1].apply(warm_up)
                maps[-1].generators()
        with stage("connecting"):
            workers = [
                processes.enter_context(child(work, job, process))
                for process in range(plan.processes)
            ]
            gather(workers, plan.patience, "connecting")
        with stage(f"editing for {plan.seconds:g} s"), metered(meters) as usage:
            start = time.monotonic() + _LEAD_SECONDS
            for worker in workers:
                worker.send(start)
            logs = gather(workers, plan.seconds + plan.patience + _REPORT_SECONDS, "editing")
            writers = sorted((log for part in logs for log in part), key=lambda log: log.number)
        with stage("verifying"):
            heads = [remote.info().revision for remote in maps]
            for worker in workers:
                worker.send(heads)
            logs = gather(workers, plan.patience + _REPORT_SECONDS, "catching up")
            watchers = [log for part in logs for log in part]
            failures = [
                f"map {index}: {failure}"
                for index, remote in enumerate(maps)
                for failure in _failures(
                    remote,
                    writers_of(plan, writers, index),
                    [log for log in watchers if log.map_index == index],
                )
            ]
    return measure(plan, start, writers, watchers, failures, usage)


@contextmanager
def _deleting(target: Target) -> Iterator[list[RemoteMap]]:
    """Delete the maps in the list at the end, without a long wait for a server that is gone."""
    maps: list[RemoteMap] = []
    try:
        yield maps
    finally:
        client = Client(target.addresses, **target.credentials, timeout=_CLEANUP_SECONDS)
        with client, suppress(UnavailableError, TimeoutError):
            for remote in maps:
                with suppress(MapNotFoundError):
                    client.delete(remote)


def _failures(
    remote: RemoteMap, writers: Sequence[WriterLog], watchers: Sequence[WatcherLog]
) -> Iterator[str]:
    info = remote.info()
    revisions = np.sort(np.concatenate([log.revisions for log in writers]))
    if not np.array_equal(revisions, np.arange(_FIRST_TIMED_REVISION, info.revision + 1)):
        yield (
            f"its {len(revisions)} acknowledged batches do not match the revisions"
            f" {_FIRST_TIMED_REVISION} to {info.revision} one to one"
        )
    topics = set(Topic)
    if not any(isinstance(log.outcome, dict) and "handles" in log.outcome for log in watchers):
        topics.remove(Topic.HANDLES)  # To ask for them would start a search.
    served = _verify.fingerprints(remote, info.summary, topics)
    recomputed = _verify.recomputed(remote.snapshot(), info.weighted, Topic)
    references = {"the server": served}
    if isinstance(recomputed, str):
        yield f"the server's surface is invalid: {recomputed}"
    else:
        references["a recomputation"] = recomputed
        if wrong := _verify.differences(served, recomputed):
            yield f"the server differs from a recomputation in: {wrong}"
    for log in watchers:
        if isinstance(log.outcome, str):
            yield f"a watcher failed: {log.outcome}"
            continue
        for name, right in references.items():
            if wrong := _verify.differences(log.outcome, right):
                yield f"a watcher differs from {name} in: {wrong}"
