"""Faults, and a run that injects them while maps are under load.

A fault is a function of the `Run`. For a cluster, give `run_faults` several nodes, and faults of
its own beside these.

The server runs behind a loopback proxy, and compacts every few batches. It hosts a weighted map, an
unweighted one, and one that takes moves and patches. The faults are `kill -9` under load and during
recovery, SIGTERM, dropped connections, lost replies, stalled watchers, and resumes from about where
the log is being cut. `kill -9` leaves the operating system's cache intact, so none of this tests a
loss of power.
"""

import signal
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from random import Random

from cotree_client import Op
from tests.faults.checker import Checker
from tests.faults.clients import NAMES, Subject
from tests.faults.node import Node

_RETAINED = 24
#: A snapshot every dozen batches, a short log, and next to no buffer, so watchers read the store.
EAGER_COMPACTION = [
    *("--snapshot-updates", 200),
    *("--retained-revisions", _RETAINED),
    *("--watch-buffer-bytes", 4096),
    *("--progress-seconds", 0.2),
]


@dataclass
class Run:
    nodes: list[Node]
    subjects: list[Subject]
    random: Random

    def advance(self, batches):
        for subject, goal in [(each, each.acknowledged + batches) for each in self.subjects]:
            subject.advance(goal - subject.acknowledged)


def single_node(folder):
    return Node(["--data", folder / "store", *EAGER_COMPACTION], folder / "server.log")


def kill(run):
    """SIGKILL in the middle of writes."""
    node = run.random.choice(run.nodes)
    time.sleep(run.random.uniform(0, 0.05))
    node.stop()
    node.start()


def kill_while_recovering(run):
    """SIGKILL, and again while the maps load and the clients come back."""
    node = run.random.choice(run.nodes)
    node.stop()
    node.start()
    time.sleep(run.random.uniform(0, 0.7))
    node.stop()
    node.start()


def terminate(run):
    node = run.random.choice(run.nodes)
    node.stop(signal.SIGTERM)
    node.start()


def drop_connections(run):
    run.random.choice(run.nodes).proxy.drop()


def lose_replies(run):
    """Batches are committed, but their writers never hear of it."""
    proxy = run.random.choice(run.nodes).proxy
    proxy.lose_replies()
    proxy.lost_reply.wait(1)
    time.sleep(0.05)
    proxy.drop()


def stall_watcher(run):
    """A watcher stops reading, and the writers must go on until compaction has passed it."""
    subject = run.random.choice(run.subjects)
    watcher = run.random.choice(subject.watchers)
    watcher.running.clear()
    subject.advance(6 * _RETAINED)
    watcher.running.set()


def resume_during_compaction(run):
    """A watcher comes back from about where the log is being cut."""
    subject = run.random.choice(run.subjects)
    watcher = run.random.choice(subject.watchers)
    for _ in range(3):
        watcher.running.clear()
        watcher.hang_up()
        subject.advance(run.random.randrange(_RETAINED // 4, 2 * _RETAINED))
        steps = len(watcher.seen)
        watcher.running.set()
        subject.wait_for(lambda steps=steps: len(watcher.seen) > steps + 1, "the resume")


def run_faults(nodes, faults, seed, on_fault=None):
    """Load one map of each kind through the faults, and give their histories."""
    addresses = [node.address for node in nodes]
    with ExitStack() as stack:
        subjects = [stack.enter_context(Subject(addresses, name, seed)) for name in NAMES]
        run = Run(nodes, subjects, Random(seed))
        run.advance(10)
        for fault in faults:
            fault(run)
            for subject in subjects:
                subject.read()
                subject.repeat_a_write(run.random)
                subject.read_mirror()
            run.advance(10)
            if on_fault is not None:
                on_fault(fault)
        for subject in subjects:
            subject.stop_writing()
        return [subject.finish() for subject in subjects]


def violations(histories):
    found = {history.name: Checker(history).violations() for history in histories}
    return {name: broken for name, broken in found.items() if broken}


def coverage(histories):
    """Count what happened, to show that the faults had their effect."""
    counts = Counter()
    for history in histories:
        counts["batches"] += len(history.writes)
        counts["patches"] += sum(
            list(w.columns.ops).count(Op.REPLACE_FACES) for w in history.writes
        )
        counts["retries answered as duplicates"] += sum(w.result.duplicate for w in history.writes)
        counts["batches repeated on purpose"] += sum(len(w.repeats) for w in history.writes)
        watched = {step.revision for steps in history.watchers for step in steps if step.event}
        counts["reads"] += len(history.reads)
        counts["reads that a watcher also saw"] += sum(r.revision in watched for r in history.reads)
        for steps in history.watchers:
            resuming = False
            for step in steps:
                counts["events"] += step.kind == "event"
                counts["events that change the cutset"] += step.kind == "event" and bool(
                    step.event.cutset.edges
                )
                if step.kind == "event":
                    counts["births of handles"] += len(step.event.handles.born.ids)
                    counts["deaths of handles"] += len(step.event.handles.died.ids)
                if step.kind == "compacted":
                    counts["resumes compacted" if resuming else "live watches compacted"] += 1
                counts["resumes completed"] += resuming and step.kind == "mark"
                resuming = step.kind == "resume" or (resuming and step.kind in ("event", "loops"))
    return counts
