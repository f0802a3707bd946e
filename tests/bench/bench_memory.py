"""All the requests that take much memory, at once, on a server that is capped at its stated peak.

The server is durable, with `--max-memory` of 3 GiB and `--max-upload-bytes` of 20 MB. The kernel
refuses it more private memory than the peak that docs/operations.md states (RLIMIT_DATA, which also
counts what is mapped and never touched). For 20 s, each of these is sent again as soon as it ends:

- one batch of 100,000 moves of a vertex of degree 1,000;
- four gzip uploads of 4 MB, which unpack to 700 MB;
- 16 slow readers of the generators of a map of 1e6 edges and genus 5,000;
- 24 slow readers of the surface of an edited torus of 1e6 edges, each after an edit of its own, so
  that they seldom share a copy;
- a listing of the components of 2e6 isolated vertices;
- an upload of the first of 100,000 surfaces;
- a check of each of eight edited maps of 2.5e5 edges.

A bystander edits a small map of its own 100 times a second. The other clients run at a low
priority, since they would have machines of their own.
"""

import collections
import contextlib
import functools
import itertools
import math
import multiprocessing
import os
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import grpc
import numpy as np

from cotree_server._memory.machine import BASE_BYTES
from tests.bench.report import Report
from tests.bench.workloads import torus, with_handles
from tests.server import hogs
from tests.server.harness import Api, reweight, server_process

MAX_MEMORY, SECONDS, EDITS_A_SECOND = 3 << 30, 20, 100
PEAK = MAX_MEMORY + BASE_BYTES
CHECKED = [f"checked-{number}" for number in range(8)]


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (PEAK, PEAK))
    # Each thread's stack counts in full, and is as large as this.
    resource.setrlimit(resource.RLIMIT_STACK, (2 << 20, 2 << 20))


@contextlib.contextmanager
def connected(folder, *flags, **popen):
    flags = "--data", folder, "--log-level", "warning", *flags
    with (
        server_process(*flags, **popen) as (process, address),
        grpc.insecure_channel(address) as channel,
    ):
        hogs.wait_until_ready(channel)
        yield process, address, Api(channel)


def make_maps(api):
    api.create("hub", hogs.wheel(1000))
    api.create("isolated", *hogs.isolated_vertices(2_000_000))
    api.create_gem("handles", with_handles(torus(10**6), 4999))
    for name, edges in {
        "torus": 10**6,
        "bystander": 10**4,
        **dict.fromkeys(CHECKED, 250_000),
    }.items():
        api.create_gem(name, torus(edges))


def cases(address, api, seconds=math.inf):
    """For each name, what each of its clients does."""
    moves, packed, surfaces = hogs.hub_moves(100_000), hogs.packed_obj(700), hogs.catalogue(100_000)
    names = map("upload-{}".format, itertools.count())

    read = functools.partial(hogs.read_slowly, address, until=time.monotonic() + seconds)

    def upload(*chunks):
        api.call("DeleteMap", api.create(next(names), *chunks).map.name)

    def read_own_copy():
        api.apply("torus", reweight(0, 0.5))
        read("GetSurface", "torus", 0.2)

    halves = surfaces[: len(surfaces) // 2], surfaces[len(surfaces) // 2 :]
    return {
        "moves at a hub": [lambda: api.apply("hub", columns=moves)],
        "gzip uploads": [lambda: upload(*packed)] * 4,
        "generators": [lambda: read("ListGenerators", "handles", 0.05)] * 16,
        "surfaces": [read_own_copy] * 24,
        "components": [lambda: read("ListComponents", "isolated", 0)],
        "first of a catalogue": [lambda: upload(*({"file": half} for half in halves))],
        "checks": [functools.partial(api.call, "CheckMap", name) for name in CHECKED],
    }


def alone(report, address, api):
    for name, (work, *_) in cases(address, api).items():
        if name not in ("generators", "surfaces"):
            hogs.outcome(work)
            start, outcome = time.perf_counter(), hogs.outcome(work)
            report.add(f"alone: {name}, {outcome}", time.perf_counter() - start, "s")


def storm(address, started, seconds):
    """Count the outcomes of each case."""
    os.nice(10)
    with grpc.insecure_channel(address) as channel:
        by_name = cases(address, Api(channel), seconds)
        clients = [(name, work) for name, works in by_name.items() for work in works]
        started.set()
        end = time.monotonic() + seconds

        def repeat(client):
            name, work = client
            outcomes = []
            while time.monotonic() < end:
                outcomes.append((name, hogs.outcome(work)))
            return outcomes

        with ThreadPoolExecutor(len(clients)) as pool:
            return collections.Counter(itertools.chain(*pool.map(repeat, clients)))


def edit_times(api, seconds):
    random, times, end = np.random.default_rng(0), [], time.monotonic() + seconds
    while time.monotonic() < end:
        update, start = reweight(int(random.integers(9000)), random.random()), time.perf_counter()
        api.apply("bystander", update)
        times.append(time.perf_counter() - start)
        time.sleep(max(1 / EDITS_A_SECOND - times[-1], 0))
    return 1e3 * np.array(times)


def measure(report, folder, seconds):
    flags = "--max-memory", MAX_MEMORY, "--max-upload-bytes", 20_000_000
    spawning = multiprocessing.get_context("spawn")
    with (
        connected(folder, *flags, preexec_fn=cap) as (process, address, api),
        spawning.Manager() as manager,
        ProcessPoolExecutor(1, spawning) as others,
    ):
        for name in "torus", "bystander", *CHECKED:
            api.apply(name, reweight(0, 0.5))
        if seconds == SECONDS:
            alone(report, address, api)
        quiet = edit_times(api, seconds / 2)
        storming = others.submit(storm, address, started := manager.Event(), seconds)
        assert started.wait(60)
        busy = edit_times(api, seconds)
        outcomes = storming.result()
        peak = hogs.resident_peak(process.pid)
    for (name, outcome), count in sorted(outcomes.items()):
        report.add(f"together: {name}, {outcome}", count, "calls")
    faults = sum(
        count for (_, outcome), count in outcomes.items() if outcome not in ("OK", "LIMIT")
    )
    report.add("calls that ended in neither OK nor LIMIT", faults, at_most=0)
    report.add("peak resident size", peak / 2**20, "MiB", at_most=PEAK // 2**20)
    for name, times in ("quiet", quiet), ("beside them all", busy):
        for percent in 50, 99, 100:
            report.add(f"bystander, {name}: p{percent}", np.percentile(times, percent), "ms")
    ratio = np.percentile(busy, 99) / np.percentile(quiet, 99)
    report.add("bystander's p99 against its quiet value", ratio, "x", at_most=5)


def flood(report, seconds=SECONDS):
    """A shorter one does not first time each request alone."""
    with tempfile.TemporaryDirectory() as folder:
        with connected(folder) as (_, _, api):
            make_maps(api)
        measure(report, folder, seconds)


if __name__ == "__main__":
    flood(Report("memory"))
