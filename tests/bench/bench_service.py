"""The service against what it is built on, with raw stubs over loopback.

The map is a triangulated torus of 1e6 edges with random weights, in a durable server with default
settings, in a process of its own. Updates are random reweights with idempotency keys. The watcher
follows the summary, the generators, the tree and the cotree.

- Throughput: pipelined batches of 1,000, until the watcher has the last, against `Map.apply` on the
  same batches. Rounds of the two alternate, and are long enough together to include a compaction.
- Round trip: the median for one update, against a bare grpc.aio echo plus one SQLite commit.
- Fan-out: one update pushed to 1,000 streams, against a bare server sending the same bytes.
- Restart: from starting the process to the first summary, against building the dynamic map from
  arrays, both in this process and in a new one, which has to import and load kernels as well.
"""

import asyncio
import contextlib
import itertools
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import grpc
import numpy as np
import psutil

from cotree_core import Batch, Map, Op, warm_up
from tests.bench.report import Report, median_seconds
from tests.server.harness import Api, reweights, server_process, service, watch
from tests.surfaces import grid_surface

SIDE, BATCH, ROUNDS, BATCHES, TRIPS, WATCHERS, PUSHES = 578, 1000, 3, 500, 500, 1000, 10
EDGES = 3 * SIDE**2
TOPICS = [watch.TOPIC_SUMMARY, watch.TOPIC_GENERATORS, watch.TOPIC_TREE, watch.TOPIC_COTREE]
SERVICE = "/cotree.v1.MapService/"
BUILD = (
    "import sys, numpy; from cotree_core import Map;"
    "Map.from_gem(*map(numpy.load, sys.argv[1:])).prepare()"
)

random, keys = np.random.default_rng(0), itertools.count()


def draw(size):
    return random.integers(EDGES, size=size), random.random(size)


def request(edges, weights):
    """Apply and Edit take the same bytes."""
    batch = {"columns": reweights(edges, weights), "idempotency_key": str(next(keys))}
    return service.EditRequest(map={"name": "m"}, batch=batch).SerializeToString()


class Watcher:
    def __init__(self, channel):
        self.call = channel.stream_stream(SERVICE + "Watch")()
        self.revision = -1

    async def start(self, topics):
        subscribe = {"map": {"name": "m"}, "topics": topics}
        await self.call.write(service.WatchRequest(subscribe=subscribe).SerializeToString())
        while not (response := await self.next()).HasField("synced"):
            assert not response.HasField("ended"), response
        self.revision = response.synced.revision
        return self

    async def next(self):
        return service.WatchResponse.FromString(await self.call.read())

    async def reach(self, revision):
        while self.revision < revision:
            response = await self.next()
            assert not response.HasField("ended"), response
            for event in response.changes.events:
                assert event.revision == self.revision + 1
                self.revision += not event.more
        return response


async def pipeline(channel, watcher, requests):
    start = time.perf_counter()
    watching = asyncio.create_task(watcher.reach(watcher.revision + len(requests)))
    async for response in channel.stream_stream(SERVICE + "Edit")(iter(requests)):
        result = service.EditResponse.FromString(response).result
    await watching
    return time.perf_counter() - start, result.summary.mst_weight


async def throughput(report, channel, watcher, local):
    own = served = 0
    for count in [20] + [BATCHES] * ROUNDS:
        drawn = [draw(BATCH) for _ in range(count)]
        batches = [Batch.from_columns([Op.SET_WEIGHT] * BATCH, *columns) for columns in drawn]
        start = time.perf_counter()
        for batch in batches:
            local.apply(batch)
        in_process = time.perf_counter() - start
        seconds, weight = await pipeline(channel, watcher, [request(*columns) for columns in drawn])
        assert weight == local.mst_weight
        if count == BATCHES:
            own, served = own + in_process, served + seconds
    report.add("updates in process", ROUNDS * BATCHES * BATCH / own, "/s")
    report.add("updates pipelined, durable, watched", ROUNDS * BATCHES * BATCH / served, "/s")
    report.add("pipelined against in process", 100 * own / served, "%", at_least=85)


async def round_trips(report, channel, watcher, bare, folder):
    database = sqlite3.connect(folder / "peer.db", isolation_level=None)
    database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE log(a)")

    async def commit(message):
        database.execute("INSERT INTO log VALUES (?)", (message,))

    def on_stream(call):
        async def exchange(message):
            await call.write(message)
            await call.read()

        return exchange

    trips = {
        "one commit": commit,
        "bare echo, on a stream": on_stream(bare.stream_stream("/Bare/EchoStream")()),
        "bare echo, unary": bare.unary_unary("/Bare/Echo"),
        "one update, on a stream": on_stream(channel.stream_stream(SERVICE + "Edit")()),
        "one update, unary": channel.unary_unary(SERVICE + "Apply"),
    }
    times = {name: [] for name in trips}
    watching = asyncio.create_task(watcher.reach(watcher.revision + 2 * ROUNDS * TRIPS))
    for _, (name, trip) in itertools.product(range(ROUNDS), trips.items()):
        for message in [request(*draw(1)) for _ in range(TRIPS)]:
            start = time.perf_counter()
            await trip(message)
            times[name].append(time.perf_counter() - start)
    await watching
    database.close()
    medians = {name: statistics.median(values) for name, values in times.items()}
    for name, seconds in medians.items():
        report.add(name, 1e6 * seconds, "µs")
    for how in "on a stream", "unary":
        ratio = medians[f"one update, {how}"] / (
            medians[f"bare echo, {how}"] + medians["one commit"]
        )
        report.add(f"one update against echo plus commit, {how}", ratio, "x", at_most=1.3)


async def fan_out(report, channel, bare, processes):
    watchers = [await Watcher(channel).start(TOPICS[:1]) for _ in range(WATCHERS)]
    listeners = [bare.stream_stream("/Bare/Listen")() for _ in range(WATCHERS)]
    await asyncio.gather(*(call.read() for call in listeners))
    pushed = b""
    while psutil.Process(processes[0].pid).cpu_percent(1.5) > 20:
        pass  # The snapshot of the earlier edits is no cost of the fan-out.

    async def push():
        nonlocal pushed
        await channel.unary_unary(SERVICE + "Apply")(request(*draw(1)))
        responses = await asyncio.gather(*(one.reach(one.revision + 1) for one in watchers))
        pushed = responses[0].SerializeToString()

    async def receive(call):
        return service.WatchResponse.FromString(await call.read())

    async def push_bare():
        await bare.unary_unary("/Bare/Broadcast")(pushed)
        await asyncio.gather(*map(receive, listeners))

    costs = np.zeros((2, 2))
    for _, (side, work) in itertools.product(range(ROUNDS), enumerate([push, push_bare])):
        process = psutil.Process(processes[side].pid)
        costs[side] -= time.perf_counter(), sum(process.cpu_times()[:2])
        for _ in range(PUSHES):
            await work()
        costs[side] += time.perf_counter(), sum(process.cpu_times()[:2])
    for call in listeners + [one.call for one in watchers]:
        call.cancel()
    report.add("one event to 1,000 watchers", 1e3 * costs[0, 0] / ROUNDS / PUSHES, "ms")
    for measure, ratio in zip(("time", "server CPU"), costs[0] / costs[1], strict=True):
        report.add(f"fan-out against bare streams, {measure}", ratio, "x", at_most=1.5)


async def measure_live(report, addresses, processes, local, folder):
    async with (
        grpc.aio.insecure_channel(addresses[0]) as channel,
        grpc.aio.insecure_channel(addresses[1]) as bare,
    ):
        watcher = await Watcher(channel).start(TOPICS)
        await throughput(report, channel, watcher, local)
        await round_trips(report, channel, watcher, bare, folder)
        watcher.call.cancel()
        await fan_out(report, channel, bare, processes)


@contextlib.contextmanager
def connected(folder):
    with (
        server_process("--data", folder / "store", "--log-level", "warning") as (process, address),
        grpc.insecure_channel(address) as channel,
    ):
        yield process, address, Api(channel)


def restarts(report, surface, folder):
    build = median_seconds(lambda: Map.from_gem(surface.se, surface.weights).prepare())
    files = folder / "se.npy", folder / "weights.npy"
    np.save(files[0], surface.se)
    np.save(files[1], surface.weights)
    cold = median_seconds(lambda: subprocess.run([sys.executable, "-c", BUILD, *files], check=True))
    report.add("building the map", build, "s")
    report.add("building it in a new process", cold, "s")
    # The log that a kill finds is anywhere up to one update an edge: take the middle.
    half = EDGES // BATCH // 2
    for stop, batches, first in (
        ("SIGTERM", 0, []),
        ("kill -9 amid reweights", half, []),
        ("kill -9 amid other edits too", half, [{"add_vertex": {}}]),
    ):
        with connected(folder) as (process, _, api):
            api.apply("m", *first)
            requests = [request(*draw(BATCH)) for _ in range(batches)]
            list(api.channel.stream_stream(SERVICE + "Edit")(iter(requests)))
            before = api.info("m")
            process.kill() if batches else process.terminate()
            process.wait()
        start = time.perf_counter()
        with connected(folder) as (process, _, api):
            assert api.info("m") == before
            seconds = time.perf_counter() - start
            process.terminate()  # It leaves a snapshot, and so no log for the next case.
            process.wait()
        report.add(f"restart after {stop}", seconds, "s")
        report.add(f"restart after {stop} against building", seconds / build, "x", at_most=3)
        report.add("the same against building in a new process", seconds / cold, "x", at_most=3)


def main():
    report, surface = Report("service"), grid_surface(SIDE, SIDE)
    warm_up()
    local = Map.from_surface(surface)
    local.prepare()
    command = [sys.executable, "-m", "tests.bench.bare_server"]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        with (
            connected(folder) as (process, address, api),
            subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as bare,
        ):
            try:
                api.create_gem("m", surface)
                addresses = address, bare.stdout.readline().strip()
                asyncio.run(measure_live(report, addresses, (process, bare), local, folder))
            finally:
                bare.kill()
        restarts(report, surface, folder)


if __name__ == "__main__":
    main()
