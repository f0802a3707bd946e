"""The faults of a cluster, and a run of them under the history checker and `cotree load`.

The faults are `kill -9` of an owner, SIGSTOP past the lease, a rolling restart, a crash of the
primary with its restart or a promotion, and a loss of the standby. A lost network is not among
them, and no failover manager or pooler is tested.
"""

import contextlib
import functools
import json
import signal
import subprocess
import sys
import threading
import time

import grpc

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import updates_pb2
from cotree.v1.map_service_pb2_grpc import MapServiceStub
from cotree_client._batches import Options, fill_batch
from tests.cluster.nodes import Cluster, wait_until
from tests.cluster.postgres import query
from tests.faults import scenario
from tests.faults.launch import PATIENCE


def faulty_cluster(postgres, folder, **options):
    return Cluster(postgres, folder, "--lease-seconds", 1.5, *scenario.EAGER_COMPACTION, **options)


def _nudge(node, name):
    """A map is taken over by the first call that needs it, and all clients may be stuck."""
    with _stub(node) as stub, contextlib.suppress(grpc.RpcError):
        stub.GetMap(pb.GetMapRequest(map={"name": name}), timeout=0.3)


@contextlib.contextmanager
def _stub(node):
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    with grpc.insecure_channel(node.address, options) as channel:
        yield MapServiceStub(channel)


def kill_owner(cluster, run):
    """SIGKILL in the middle of writes. The others must go on without it."""
    node = cluster.owner(run.random.choice(run.subjects).history.name)
    time.sleep(run.random.uniform(0, 0.05))
    node.stop()
    run.advance(20)
    node.start()


def pause_owner(cluster, run):
    """SIGSTOP until a new owner has written, and SIGCONT with a read and a retry waiting."""
    subject = run.random.choice(run.subjects)
    name = subject.history.name
    while True:
        node = cluster.owner(name)
        with _stub(node) as stub:
            with contextlib.suppress(grpc.RpcError):
                stub.GetMap(pb.GetMapRequest(map={"name": name}), timeout=30)
            node.process.send_signal(signal.SIGSTOP)
            try:
                if cluster.owner(name) is not node:
                    continue
                wait_until(lambda node=node: _taken_over(cluster, node, name), "the takeover")
                # More than the log retains, so that no row of it stands in a stale owner's way.
                subject.advance(80)
                write = next(w for w in reversed(subject.history.writes) if w.result)
                ref, batch = {"name": name}, updates_pb2.Batch()
                fill_batch(batch, write.columns, Options(key=write.key, details=False))
                read = stub.GetMap.future(pb.GetMapRequest(map=ref), timeout=PATIENCE)
                retry = stub.Apply.future(pb.ApplyRequest(map=ref, batch=batch), timeout=PATIENCE)
                time.sleep(0.05)
            finally:
                node.process.send_signal(signal.SIGCONT)
            return _judge_woken_owner(write.result.revision, read, retry)


def _taken_over(cluster, node, name):
    _nudge(cluster.others(node)[0], name)
    return cluster.owner(name) is not node


def _judge_woken_owner(revision, read, retry):
    """Each call must be refused as retryable, or answered as the new owner would."""
    broken = []
    if read.code() != grpc.StatusCode.UNAVAILABLE and read.result().map.revision < revision:
        broken.append(f"a stale read of {read.result().map.revision} after {revision}")
    if retry.code() != grpc.StatusCode.UNAVAILABLE:
        result = None if retry.exception() else retry.result().result
        if not (result and result.duplicate and result.revision == revision):
            broken.append(f"a stale write of batch {revision}: {result or retry.details()}")
    assert not broken, broken


def restart_database(cluster, run):
    cluster.postgres.primary.stop()
    time.sleep(run.random.uniform(0, 2.5))
    cluster.postgres.primary.start()


def promote_standby(cluster, run):
    cluster.postgres.fail_over()


def lose_standby_and_then_primary(cluster, run):
    """Commits that no standby has show once the primary restarts, and then go with it."""
    pair = cluster.postgres
    pair.standby.stop()
    time.sleep(run.random.uniform(0.2, 4))
    pair.primary.stop()
    pair.primary.start()
    time.sleep(1)
    pair.fail_over()


def rolling_restart(cluster, run):
    for node in cluster.nodes:
        assert node.stop(signal.SIGTERM) == 0
        node.start()
        run.advance(5)


#: Those of the database need a `Pair`.
FAULTS = [
    kill_owner,
    pause_owner,
    restart_database,
    rolling_restart,
    promote_standby,
    lose_standby_and_then_primary,
]


def run_checked(cluster, faults, seed, before_each=lambda fault: None):
    """Give the histories of the maps that went through the faults."""

    def inject(fault, run):
        before_each(fault)
        fault(cluster, run)

    bound = [functools.partial(inject, fault) for fault in faults]
    return scenario.run_faults(cluster.nodes, bound, seed)


class Load:
    """`cotree load` on all nodes, run after run until the block ends. Each must verify."""

    def __init__(self, cluster, seconds):
        self._command = [sys.executable, "-m", "cotree_cli", "load", "--json"]
        self._command += ["--server", ",".join(cluster.addresses), "--seconds", str(seconds)]
        self._command += ["--maps", "3", "--edges", "300", "--writers", "2", "--watchers", "3"]
        self._command += ["--batch", "10", "--rate", "30"]
        self._command += ["--topics", "generators,cutset,tree,surface"]
        self._url = cluster.url
        self._enough = threading.Event()
        self._thread = threading.Thread(target=self._repeat)
        self._failure = None
        self.reports = []

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, kind, *_):
        self._enough.set()
        self._thread.join()
        assert kind or self._failure is None, self._failure

    def _repeat(self):
        while not self._enough.is_set():
            done = subprocess.run(self._command, capture_output=True, text=True)
            if done.returncode:
                self._failure = f"cotree load failed: {done.stdout} {done.stderr}"
                return
            self.reports.append(json.loads(done.stdout))

    def wait_until_editing(self):
        edited = "SELECT count(*) FROM cotree.maps WHERE revision > 2 AND name LIKE 'scratch/%'"
        wait_until(lambda: self._failure or query(self._url, edited) == [(3,)], "a load", PATIENCE)
        assert self._failure is None, self._failure
