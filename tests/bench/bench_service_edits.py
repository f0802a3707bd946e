"""Whether the service keeps up with its engine. Each figure is a ratio within one run.

    python -m tests.bench.bench_service_edits [torus] [late] [submit] [stubs] [flood] [claims]

The server is durable, with default settings, in a process of its own. The edits have idempotency
keys, and unless it says otherwise they are moves on the large scan. The peer is a bare grpc.aio
echo of the same bytes. Rounds of the two alternate, and a ratio is the median over the rounds.

- torus: pipelined batches of 1,000, and one edit at a time, as in `bench_service`.
- submit: single moves through `edit().submit`, until a mirror of the generators has the last.
- stubs: the same with generated stubs, a batch in each message, and a watch of the cutset.
- late: at 1,000 moves a second, from when one was due until a subscriber of TOPIC_GENERATORS has
  current loops at its revision or a later one.
- flood: a bystander's p99 in the storm of `bench_memory`, here for 8 s, against its quiet value.
- claims: what requests claim of the memory on the small scan, against their traced peak.
"""

import asyncio
import contextlib
import gc
import itertools
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import grpc
import numpy as np
import psutil

from cotree.v1.map_service_pb2_grpc import MapServiceStub
from cotree_cli.load._processes import child
from cotree_client import Client
from cotree_core import Map, Op, Update, warm_up
from tests.bench import bench_memory, bench_service, claims
from tests.bench.report import Report
from tests.scans import LARGE, SMALL, moves, scan
from tests.server.harness import Api, server_process, service, watch
from tests.surfaces import grid_surface

ROUNDS, MOVES, RATE, SECONDS = 3, 10_000, 1000, 5
numbers = itertools.count()


def request_of(vertex, target):
    batch = {"columns": {"ops": [Op.MOVE_VERTEX], "ids": [vertex], "values": target}}
    batch["idempotency_key"] = f"key-{next(numbers):018}"
    return service.EditRequest(map={"name": "scan"}, batch=batch)


def subscription(topic):
    subscribe = {"map": {"name": "scan"}, "topics": [watch.TOPIC_SUMMARY, topic]}
    return service.WatchRequest(subscribe=subscribe)


def follow(parent, address, topic):
    """For each revision that it is told, give the times of the events with current loops."""
    times, news = {}, threading.Condition()

    def read():
        for response in call:
            with news:
                for event in response.changes.events or [response.snapshot]:
                    if not (event.more or event.generators.pending):
                        times.setdefault(event.revision, time.monotonic())
                news.notify()

    with grpc.insecure_channel(address) as channel:
        call = MapServiceStub(channel).Watch(iter([subscription(topic)]))
        while not next(call).HasField("synced"):
            pass
        threading.Thread(target=read, daemon=True).start()
        parent.send("ready")
        while head := parent.recv():
            with news:
                news.wait_for(lambda: head in times)
                parent.send(times)
                times.clear()


class Bench:
    def __init__(self, report, folder, server, bare, remote):
        self.report, self.folder, self.remote = report, folder, remote
        (self.server, self.address), (self.bare, self.bare_address) = server, bare

    def moves(self, count):
        return moves(scan(LARGE)[0], count, next(numbers))

    def requests(self, count):
        return list(map(request_of, *(column.tolist() for column in self.moves(count))))

    @contextlib.contextmanager
    def watcher(self, topic):
        with child(follow, self.address, topic) as pipe:
            assert pipe.recv() == "ready"
            yield lambda head: pipe.send(head) or pipe.recv()

    def against_echo(self, name, prepare, at_least):
        """`prepare` gives the work of a round."""

        def timed(process, work):
            def clocks():
                served = sum(psutil.Process(process.pid).cpu_times()[:2])
                return np.array([time.perf_counter(), time.process_time(), served])

            start = clocks()
            work()
            return 1e6 * (clocks() - start) / MOVES

        async def echo():
            async with grpc.aio.insecure_channel(self.bare_address) as channel:
                async for _ in channel.stream_stream("/Bare/EchoStream")(iter(messages)):
                    pass

        messages = [request.SerializeToString() for request in self.requests(MOVES)]
        rounds = [
            (timed(self.server, prepare()), timed(self.bare, lambda: asyncio.run(echo())))
            for _ in range(ROUNDS)
        ]
        for side, (wall, client, server) in zip((name, "echo"), np.median(rounds, 0), strict=True):
            cpu = f"CPU for each: {client:.0f} µs in the client, {server:.0f} µs in the server"
            self.report.add(f"{side} ({cpu})", 1e6 / wall, "/s")
        ratio = statistics.median(bare[0] / own[0] for own, bare in rounds)
        self.report.add(f"{name} against the echo", ratio, "x", at_least=at_least)

    def submit(self):
        def prepare():
            vertices, targets = (column.tolist() for column in self.moves(MOVES))

            def work():
                with self.remote.edit() as stream:
                    for vertex, target in zip(vertices, targets, strict=True):
                        last = stream.submit(Update.move_vertex(vertex, target))
                mirror.wait(last.result().revision)

            return work

        with self.remote.mirror("generators") as mirror:
            self.against_echo("single moves through submit", prepare, 1)

    async def pipeline(self, requests):
        async with grpc.aio.insecure_channel(self.address) as channel:
            answers = [answer async for answer in MapServiceStub(channel).Edit(iter(requests))]
        assert answers[-1].result.revision - answers[0].result.revision == len(requests) - 1
        return answers[-1].result.revision

    def stubs(self):
        def prepare():
            requests = self.requests(MOVES)
            return lambda: reach(asyncio.run(self.pipeline(requests)))

        with self.watcher(watch.TOPIC_CUTSET) as reach:
            self.against_echo("single moves from stubs", prepare, 0.5)

    def torus(self):
        async def measure():
            async with (
                grpc.aio.insecure_channel(self.address) as channel,
                grpc.aio.insecure_channel(self.bare_address) as bare,
            ):
                watcher = await bench_service.Watcher(channel).start(bench_service.TOPICS)
                await bench_service.throughput(self.report, channel, watcher, local)
                await bench_service.round_trips(self.report, channel, watcher, bare, self.folder)

        surface = grid_surface(bench_service.SIDE, bench_service.SIDE)
        local = Map.from_surface(surface)
        with grpc.insecure_channel(self.address) as channel:
            (api := Api(channel)).create_gem("m", surface)
            asyncio.run(measure())
            api.call("DeleteMap", "m")

    def late(self):
        def paced():
            for request, moment in zip(requests, due.tolist(), strict=True):
                time.sleep(max(moment - time.monotonic(), 0))
                yield request

        requests = self.requests(RATE * SECONDS)
        with (
            self.watcher(watch.TOPIC_GENERATORS) as reach,
            grpc.insecure_channel(self.address) as channel,
        ):
            # A map's first edits with a cutset build search structures, once.
            reach(asyncio.run(self.pipeline(self.requests(RATE))))
            gc.collect()
            gc.freeze()
            due = time.monotonic() + 0.1 + np.arange(len(requests)) / RATE
            answers = MapServiceStub(channel).Edit(paced())
            timed = [(answer.result.revision, time.monotonic()) for answer in answers]
            revisions, answered = zip(*timed, strict=True)
            current, times = np.transpose(sorted(reach(revisions[-1]).items()))
        delays = 1e3 * (times[current.searchsorted(revisions)] - due)
        self.report.add(
            "the answers are late by: p99", 1e3 * np.percentile(answered - due, 99), "ms"
        )
        self.report.add("the generators are late by: p50", np.median(delays), "ms")
        self.report.add("the same: p99", np.percentile(delays, 99), "ms", at_most=50)


@contextlib.contextmanager
def bench(report):
    command = [sys.executable, "-m", "tests.bench.bare_server"]
    with (
        tempfile.TemporaryDirectory() as folder,
        server_process("--data", Path(folder) / "store", "--log-level", "warning") as server,
        Client(server[1]) as client,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as bare,
    ):
        try:
            peer = bare, bare.stdout.readline().strip()
            ready = Bench(report, Path(folder), server, peer, client.create("scan", scan(LARGE)))
            # The first edits build the dynamic map and its search structures.
            for _ in range(10):
                ready.remote.apply(list(map(Update.move_vertex, *ready.moves(300))))
            yield ready
        finally:
            bare.kill()


#: A map logs its cutset from the first subscriber on, so the parts that have one come last.
SERVED = "torus", "late", "submit", "stubs"
APART = {
    "flood": lambda report: bench_memory.flood(report, 8),
    "claims": lambda report: claims.report_on(
        report, Map.from_polygons(*scan(SMALL)[::-1]).snapshot()
    ),
}


def main(words):
    if unknown := set(words) - {*SERVED, *APART}:
        sys.exit(f"{min(unknown)} is none of: {', '.join([*SERVED, *APART])}")
    report, chosen = Report("_".join(["service_edits", *words])), words or [*SERVED, *APART]
    warm_up()  # Or the server would compile kernels in the background, for minutes.
    if parts := [name for name in SERVED if name in chosen]:
        with bench(report) as ready:
            for name in parts:
                while psutil.Process(ready.server.pid).cpu_percent(0.3) > 10:
                    pass  # Let the earlier work end.
                getattr(ready, name)()
    for name in filter(chosen.__contains__, APART):
        APART[name](report)


if __name__ == "__main__":
    main(sys.argv[1:])
