"""A durable server over a long run, and under a large map.

- Memory: 1e7 inserts and deletes on a watched torus of 3e4 edges, in batches that split 500 faces
  and join them again. The resident size after the last fifth is set against that after the first.
  It swings from one batch to the next, so each fifth's mean and range are given too.
- Health: the slowest answer to a health check, asked every 10 ms while a torus of 1e7 edges is
  uploaded and built, and while a restarted server loads it and applies its first update.
"""

import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from grpc_health.v1 import health_pb2, health_pb2_grpc

from tests.bench.bench_service import TOPICS, connected
from tests.bench.report import Report
from tests.server.harness import gem_chunks, reweight, service, updates
from tests.surfaces import grid_surface

UPDATES, PAIRS, STAGES = 10_000_000, 500, 5


def churn_requests(first_edge, edge_count, batches):
    random = np.random.default_rng(first_edge)
    ops = [updates.OP_INSERT] * PAIRS + [updates.OP_DELETE] * PAIRS
    for first in range(first_edge, first_edge + batches * PAIRS, PAIRS):
        flags = 4 * random.choice(edge_count, PAIRS, replace=False)
        ids = np.append(np.stack([flags, flags ^ 2], axis=1), first + np.arange(PAIRS))
        columns = {"ops": ops, "ids": ids.tolist(), "values": random.random(PAIRS).tolist()}
        batch = {"columns": columns, "idempotency_key": str(first)}
        yield service.EditRequest(map={"name": "m"}, batch=batch)


def memory(report, folder):
    with connected(folder) as (process, _, api), ThreadPoolExecutor(1) as pool:
        start = api.create_gem("m", grid_surface(100, 100))
        stream = api.watch("m", TOPICS)
        stream.reach(0)
        pool.submit(lambda: sum(1 for _ in stream.call))
        readings, batches = [], UPDATES // STAGES // (2 * PAIRS)
        server = psutil.Process(process.pid)
        try:
            for _ in range(STAGES):
                requests = churn_requests(api.info("m").next_ids.edge, start.summary.edges, batches)
                for response in api.maps.Edit(requests):
                    assert response.HasField("result")
                    readings.append(server.memory_info().rss)
        finally:
            stream.call.cancel()
        assert api.info("m").summary == start.summary
    stages = np.reshape(readings, (STAGES, batches))
    sizes = stages[:, -1]
    report.add("resident after 2e6 inserts and deletes", sizes[0] / 2**20, "MiB")
    report.add("resident after 1e7, against that", sizes[-1] / sizes[0], "x", at_most=1.1)
    for number, stage in enumerate(stages / 2**20, 1):
        report.add(
            f"mean of fifth {number} ({min(stage):.0f} to {max(stage):.0f})", stage.mean(), "MiB"
        )


def slowest_health_check(api, work):
    check, done = health_pb2_grpc.HealthStub(api.channel).Check, threading.Event()

    def probe():
        slowest = 0
        while not done.wait(0.01):
            start = time.perf_counter()
            check(health_pb2.HealthCheckRequest())
            slowest = max(slowest, time.perf_counter() - start)
        return slowest

    with ThreadPoolExecutor(1) as pool:
        probing, start = pool.submit(probe), time.perf_counter()
        try:
            work()
        finally:
            done.set()
        return time.perf_counter() - start, probing.result()


def health(report, folder):
    chunks = [service.CreateMapRequest(**chunk) for chunk in gem_chunks(grid_surface(1826, 1826))]
    steps = {
        "is created": lambda api: api.create("big", *({"gem": chunk.gem} for chunk in chunks)),
        "loads": lambda api: api.apply("big", reweight(0, 1)),
    }
    for doing, step in steps.items():
        with connected(folder) as (_, _, api):
            seconds, slowest = slowest_health_check(api, lambda step=step: step(api))
        report.add(f"a map of 1e7 edges {doing} in", seconds, "s")
        # Kubernetes gives a probe one second by default.
        report.add(f"slowest health check while it {doing}", 1e3 * slowest, "ms", at_most=1000)


def main():
    report = Report("service_scale")
    for measure in memory, health:
        with tempfile.TemporaryDirectory() as folder:
            measure(report, Path(folder))


if __name__ == "__main__":
    main()
