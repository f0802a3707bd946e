"""Loops that stay current through a durable server, under single moves at a fixed rate.

    python -m tests.bench.bench_cutset_service [scan] [handles] [latency] [tracing] [pending]

The surfaces are the large scan, and a jittered torus of 1e6 edges with 500 handles between random
faces. Both have lengths as weights. The server has default settings. It, the editor and each
subscriber have a process of their own. Times run from when an edit was due, however late it went.

- latency: to a `Mirror` of the summary before the map has a cutset, to one of the generators in its
  place, whose loops are checked at the end, and to the two side by side. The hold-up is the
  slowest answer to an edit while a subscriber gets its snapshot: first the map's first, and then a
  later one, which counts the bytes of its events, with the summary and gRPC's framing.
- tracing: what it costs the client to trace the loops that changed, after each move or after 300.
- pending: how long TOPIC_GENERATORS stays pending, under the moves and after the last.
"""

import gc
import sys
import tempfile
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import grpc
import numpy as np
import psutil

from cotree_cli.load._processes import child
from cotree_client import Client, Update
from cotree_core import warm_up
from tests.bench.report import Report
from tests.client.checks import walks
from tests.scans import LARGE, moves, scan
from tests.server.harness import server_process, service, watch
from tests.surfaces import grid_triangles, torus_positions

RATES, SECONDS, JOIN_SECONDS = (300, 1000), 5, 2
ROWS, COLUMNS, HANDLES = 356, 936, 500
SERVICE, GRPC_FRAMING = "/cotree.v1.MapService/", 5


def make_scan(client):
    return client.create("m", scan(LARGE)), scan(LARGE)[0]


def make_handles(client):
    """Its edges are about 1 long, like the scan's, so a move is as large against them."""
    random, triangles = np.random.default_rng(0), np.array(grid_triangles(ROWS, COLUMNS))
    positions = np.array(torus_positions(ROWS, COLUMNS))
    positions /= np.median(np.linalg.norm(np.subtract(*positions[triangles.T[:2]]), axis=1))
    positions += random.uniform(-0.3, 0.3, positions.shape)
    remote = client.create("m", (positions, triangles))
    faces = random.permutation(len(triangles))[: 2 * HANDLES].reshape(-1, 2).tolist()
    remote.apply([Update.add_handle(*pair) for pair in faces])
    return remote, positions


def mirror_of(parent, address, *topics):
    """Report when each revision was shown with current loops, and the loops."""
    arrivals = {}

    def note(event):
        arrivals[event.revision] = time.monotonic()

    with Client(address) as client:
        remote = client.open("m")
        parent.send("ready")
        parent.recv()
        mirror = remote.mirror(*topics, on_event=note)
        parent.send(mirror.wait())
        while (head := parent.recv()) != "loops":
            mirror.wait(head)
            parent.send(arrivals)
        parent.send(walks(mirror.generators()))


def byte_counter(parent, address):
    """Report the bytes of the snapshot, and then the mean for a revision."""
    subscribe = {"map": {"name": "m"}, "topics": [watch.TOPIC_SUMMARY, watch.TOPIC_CUTSET]}
    request = service.WatchRequest(subscribe=subscribe).SerializeToString()
    messages = []
    with grpc.insecure_channel(address) as channel:
        grpc.channel_ready_future(channel).result()
        parent.send("ready")
        parent.recv()
        call, size = channel.stream_stream(SERVICE + "Watch")(iter([request])), 0
        while not (response := service.WatchResponse.FromString(next(call))).HasField("synced"):
            size += response.ByteSize()
        parent.send(size)
        threading.Thread(target=messages.extend, args=[call], daemon=True).start()
        parent.recv()
        taken = list(messages)
        events = [e for m in taken for e in service.WatchResponse.FromString(m).changes.events]
        size = sum(len(message) + GRPC_FRAMING for message in taken)
        parent.send(size / len({event.revision for event in events}))
        parent.recv()


def pending_timer(parent, address):
    """Report the longest time with pending loops, and the share of revisions that had them."""
    spells, stale = [0.0], []
    with Client(address) as client, client.open("m").watch("generators") as events:
        first, since = next(events).revision, None
        parent.send("ready")
        head = first + parent.recv()
        for event in events:
            is_pending = event.generators.pending if event.generators else since is not None
            if is_pending:
                since = since or time.monotonic()
                stale.append(event.revision)
            elif since is not None:
                spells.append(time.monotonic() - since)
                since = None
            if event.revision == head and not is_pending:
                parent.send((max(spells), len(set(stale)) / (head - first)))


def edit_request(update):
    op, ids, values = update
    columns = {"ops": [op], "ids": ids, "values": values}
    batch = {"columns": columns, "idempotency_key": uuid.uuid4().hex}
    return service.EditRequest(map={"name": "m"}, batch=batch).SerializeToString()


class Editor:
    """It sends ready bytes on a raw stream, to leave the cores to what is measured."""

    def __init__(self, address, surface, remote, positions):
        self.address, self.surface, self.remote = address, surface, remote
        self.positions, self.rounds = positions, 0

    def moves(self, count):
        self.rounds += 1
        vertices, targets = moves(self.positions, count, self.rounds)
        return list(map(Update.move_vertex, vertices.tolist(), targets.tolist()))

    def run(self, rate, seconds, meanwhile=lambda: None):
        """Give each edit's revision, due time and time of answer, and what `meanwhile` gave."""
        requests = [edit_request(move) for move in self.moves(rate * seconds)]
        gc.collect()
        gc.freeze()
        due = time.monotonic() + 0.1 + np.arange(len(requests)) / rate

        def paced():
            for request, moment in zip(requests, due.tolist(), strict=True):
                time.sleep(max(moment - time.monotonic(), 0))
                yield request

        with grpc.insecure_channel(self.address) as channel, ThreadPoolExecutor(1) as pool:
            other = pool.submit(meanwhile)
            call = channel.stream_stream(SERVICE + "Edit")(paced())
            answers, answered = zip(*((answer, time.monotonic()) for answer in call), strict=True)
        revisions = [service.EditResponse.FromString(answer).result.revision for answer in answers]
        assert (np.diff(revisions) == 1).all() and len(revisions) == len(requests)
        return np.array(revisions), due, np.array(answered), other.result()

    def hold_up(self, rate, subscriber):
        """The slowest answer in ms while a subscriber joins, and the subscriber's word."""

        def join():
            time.sleep(0.5)
            return time.monotonic(), ask(subscriber, "join"), time.monotonic()

        _, due, answered, (start, word, end) = self.run(rate, JOIN_SECONDS + 1, join)
        assert end < due[-1], "the snapshot outlasted the edits"
        return 1e3 * (answered - due)[(answered >= start) & (due <= end)].max(), word

    def delays(self, rate, *mirrors):
        """For each mirror, its p99 in ms."""
        revisions, due, _, _ = self.run(rate, SECONDS)
        for mirror in mirrors:
            arrivals = ask(mirror, int(revisions[-1]))
            delays = [arrivals[revision] for revision in revisions] - due
            yield 1e3 * np.percentile(delays, 99)


def ask(subscriber, word):
    subscriber.send(word)
    return subscriber.recv()


@contextmanager
def ready(function, *arguments):
    with child(function, *arguments) as subscriber:
        assert subscriber.recv() == "ready"
        yield subscriber


def latency(add, editor):
    with ready(mirror_of, editor.address) as summary:
        ask(summary, "join")
        alone = {rate: next(editor.delays(rate, summary)) for rate in RATES}
    with ready(mirror_of, editor.address, "cutset") as loops:
        held, _ = editor.hold_up(RATES[0], loops)
        add(f"hold-up by the first subscriber, {RATES[0]}/s", held, "ms", at_most=50)
        for rate, lone in alone.items():
            (p99,) = editor.delays(rate, loops)
            add(f"p99 to current loops, {rate}/s", p99, "ms")
            add(f"against a summary in its place ({lone:.1f} ms)", p99 / lone, "x", at_most=2)
        with ready(mirror_of, editor.address) as summary:
            ask(summary, "join")
            for rate in RATES:
                beside, p99 = editor.delays(rate, summary, loops)
                measure = f"against a summary beside it, {rate}/s ({beside:.1f} ms)"
                add(measure, p99 / beside, "x", at_most=2)
        assert ask(loops, "loops") == walks(editor.remote.generators())
    for rate in RATES:
        with ready(byte_counter, editor.address) as counter:
            held, snapshot = editor.hold_up(rate, counter)
            add(f"hold-up by a later subscriber, {rate}/s", held, "ms", at_most=50)
            editor.run(rate, JOIN_SECONDS)
            limit = 300 if editor.surface == "scan" else None
            add(f"bytes an edit, {rate}/s", ask(counter, "count"), "B", at_most=limit)
    add("the snapshot", snapshot / 1e3, "kB")


def tracing(add, editor):
    def traced_after(updates):
        if updates:
            mirror.wait(editor.remote.apply(updates).revision)
        start = time.perf_counter()
        changed, _ = mirror.changed_generators()
        return 1e3 * (time.perf_counter() - start), sum(len(loop.edges) for loop in changed)

    with editor.remote.mirror("generators") as mirror:
        cost, edges = traced_after([])
        add(f"tracing all loops, of {edges:,} edges", cost, "ms")
        costs, edges = np.transpose([traced_after([move]) for move in editor.moves(1000)])
        add("moves that change a loop", 100 * np.mean(edges > 0), "%")
        add(f"tracing after each move ({edges.mean():,.0f} edges): mean", costs.mean(), "ms")
        add("tracing after each move: p99", np.percentile(costs, 99), "ms")
        costs, edges = np.transpose([traced_after(editor.moves(300)) for _ in range(3)])
        add(f"tracing after 300 moves ({edges.mean():,.0f} edges)", costs.mean(), "ms")


def pending(add, editor):
    for rate in RATES:
        with ready(pending_timer, editor.address) as timer:
            timer.send(rate * SECONDS)
            editor.run(rate, SECONDS)
            longest, share = timer.recv()
        add(f"the generators topic, {rate}/s: pending revisions", 100 * share, "%")
        add(f"the generators topic, {rate}/s: longest pending", longest, "s")


SURFACES = {"scan": make_scan, "handles": make_handles}
PARTS = {part.__name__: part for part in (latency, tracing, pending)}


def main(words):
    if unknown := set(words) - SURFACES.keys() - PARTS.keys():
        sys.exit(f"{min(unknown)} is none of: {', '.join([*SURFACES, *PARTS])}")
    report = Report("_".join(["cutset_service", *words]))
    # Or the server would compile kernels in the background, for minutes.
    warm_up()
    for surface in [name for name in SURFACES if name in words] or SURFACES:

        def add(measure, *figure, surface=surface, **target):
            report.add(f"{surface}: {measure}", *figure, **target)

        with (
            tempfile.TemporaryDirectory() as folder,
            server_process("--data", Path(folder), "--log-level", "warning") as (process, address),
            Client(address) as client,
        ):
            editor = Editor(address, surface, *SURFACES[surface](client))
            # The first edits build the dynamic map and its search structures. Let all that end.
            summary = editor.remote.apply(editor.moves(5000)).summary
            add(f"Euler genus, at {summary.edges:,} edges", summary.euler_genus)
            while psutil.Process(process.pid).cpu_percent(0.3) > 10:
                pass
            editor.run(RATES[-1], 1)
            for part in [name for name in PARTS if name in words] or PARTS:
                PARTS[part](add, editor)


if __name__ == "__main__":
    main(sys.argv[1:])
