"""The clients that load a map and record its history."""

import collections
import contextlib
import itertools
import threading
import time

import grpc

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2, watch_pb2
from cotree.v1.map_service_pb2_grpc import MapServiceStub
from cotree.wire.values import surface_of
from cotree_cli.load._workload import Workload, torus
from cotree_client import Client, Topic
from tests.faults import patches
from tests.faults.history import History, Read, Seen, Write
from tests.faults.launch import PATIENCE

NAMES = "weighted", "unweighted", "patched"
_SIDE, _WRITERS, _WATCHERS, _WINDOW, _BATCH = 7, 2, 2, 4, 6
_MIX = {"reweight": 4, "insert": 2, "expand": 2, "handle": 1, "flip": 2}
_LOGGED = watch_pb2.TOPIC_SURFACE, watch_pb2.TOPIC_CUTSET, watch_pb2.TOPIC_HANDLES
#: With so small a window, a watcher that stops reading soon blocks the server's writes.
_WATCH_OPTIONS = [
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 1024),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
]


class Subject:
    """One map under load: pipelined writers, watchers on bare stubs, and a `Mirror`.

    Its name is one of `NAMES`. Nobody follows the surface, cutset or handles of the "weighted" one,
    so its batches are applied in runs. The "patched" one is a mesh with lengths for weights.
    """

    def __init__(self, addresses, name, seed):
        weighted, follows_surface = name != "unweighted", name != "weighted"
        if name == "patched":
            source, workloads = patches.MESH, [patches.Patches(seed)]
        else:
            source = torus(_SIDE, seed)
            workloads = [Workload(_SIDE, _MIX, i, _WRITERS, seed) for i in range(_WRITERS)]
        self._stack = contextlib.ExitStack()
        self._stopping = threading.Event()
        self._failures = []
        self._lock = threading.Lock()
        self._told = 0
        self._clients = [
            self._stack.enter_context(Client(_rotated(addresses, i), retry_seconds=PATIENCE))
            for i in range(len(workloads))
        ]
        self._map = self._clients[0].create(name, source, weighted=weighted)
        self.history = History(name, weighted, self._map.snapshot(), follows_surface)
        self.topics = [
            t for t in watch_pb2.Topic.values()[1:] if follows_surface or t not in _LOGGED
        ]
        self.acknowledged = 0
        mirrored = list(Topic) if follows_surface else [Topic.SUMMARY, Topic.TREE]
        self._mirror = self._stack.enter_context(self._map.mirror(*mirrored))
        self.watchers = [Watcher(self, _rotated(addresses, i + 1)) for i in range(_WATCHERS)]
        self.history.watchers = [watcher.seen for watcher in self.watchers]
        self._watching = [self._start(watcher.run) for watcher in self.watchers]
        self._writing = [self._start(self._write, *numbered) for numbered in enumerate(workloads)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for watcher in self.watchers:
            watcher.stop()
        self._stack.close()
        for thread in self._watching + self._writing:
            thread.join(PATIENCE)

    def _start(self, function, *arguments):
        def run():
            try:
                function(*arguments)
            except Exception as failure:
                self._failures.append(failure)

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        return thread

    def note(self, revision):
        """A client has been told of this revision, so it must never be lost."""
        with self._lock:
            self._told = max(self._told, revision)

    def _write(self, writer, workload):
        sent = collections.deque()
        with self._clients[writer].open(self._map.name).edit() as stream:
            for number in itertools.count():
                while len(sent) >= (1 if self._stopping.is_set() else _WINDOW):
                    write, draft, pending = sent.popleft()
                    write.result = pending.result()
                    workload.acknowledge(draft, write.result)
                    self.note(write.result.revision)
                    with self._lock:
                        self.acknowledged += 1
                if self._stopping.is_set() and not sent:
                    return
                draft = workload.draft(_BATCH)
                write = Write(writer, f"{writer}/{number}", draft.columns)
                self.history.writes.append(write)
                sent.append((write, draft, stream.submit(write.columns, key=write.key)))

    def wait_for(self, condition, what):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if self._failures:
                raise self._failures[0]
            assert time.monotonic() < deadline, f"{self._map.name}: waited in vain for {what}"
            time.sleep(0.002)

    def advance(self, batches):
        """Wait until so many more batches are acknowledged."""
        goal = self.acknowledged + batches
        self.wait_for(lambda: self.acknowledged >= goal, "acknowledgements")

    def read(self):
        """Record the whole map. The client's own `snapshot` does not give the revision."""
        floor, request = self._told, pb.GetSurfaceRequest(map=self._map._ref)
        response = self._map._mode._run(self._map._connection.joined("GetSurface", request))
        self.history.reads.append(Read(floor, response.revision, surface_of(response.surface)))
        self.note(response.revision)
        if self.history.follows_surface:
            self.history.listings.append(self._map.tracked_handles())

    def read_mirror(self, floor=0):
        if not self.history.follows_surface:
            return
        with self._mirror.frozen():
            self.history.reads.append(Read(floor, self._mirror.revision, self._mirror.snapshot()))
            self.history.listings.append(self._mirror.tracked_handles())

    def repeat_a_write(self, random):
        """Send a recent batch that was acknowledged once more, with its key."""
        if answered := [write for write in self.history.writes[-200:] if write.result]:
            write = random.choice(answered)
            write.repeats.append(self._map.apply(write.columns, key=write.key).revision)

    def stop_writing(self):
        self._stopping.set()

    def finish(self):
        """Let the writers end and the watchers catch up, and give the history."""
        self.stop_writing()
        self.wait_for(lambda: not any(each.is_alive() for each in self._writing), "the writers")
        head = self._map.info().revision
        self.wait_for(lambda: all(each.revision == head for each in self.watchers), "the watchers")
        self._mirror.wait(head, timeout=PATIENCE)
        self.read_mirror(head)
        self.read()
        self._map.check()
        if self._failures:
            raise self._failures[0]
        return self.history


class Watcher:
    """Records events as they arrive. It checks nothing, and shares no code with the client."""

    def __init__(self, subject, addresses):
        self._subject = subject
        self._addresses = addresses
        self._call = None
        self._stopped = False
        self.seen = []
        self.revision = None
        #: While this is clear, it reads nothing and does not subscribe.
        self.running = threading.Event()
        self.running.set()

    def hang_up(self):
        if self._call is not None:
            self._call.cancel()

    def stop(self):
        self._stopped = True
        self.running.set()
        self.hang_up()

    def run(self):
        for address in itertools.cycle(self._addresses):
            self.running.wait()
            if self._stopped:
                return
            with grpc.insecure_channel(address, _WATCH_OPTIONS) as channel:
                try:
                    self._follow(MapServiceStub(channel))
                except grpc.RpcError:
                    time.sleep(0.05)

    def _follow(self, stub):
        wish = watch_pb2.Subscribe(
            map=self._subject._map._ref,
            topics=self._subject.topics,
            after_revision=self.revision,
        )
        self._call = stub.Watch(iter([pb.WatchRequest(subscribe=wish)]))
        if self._stopped:
            return
        whole = watch_pb2.Event()
        for response in self._call:
            kind = response.WhichOneof("kind")
            if kind == "started" and self.revision is not None:
                self.seen.append(Seen("resume", self.revision))
            elif kind in ("synced", "progress"):
                self.seen.append(Seen("mark", getattr(response, kind).revision))
            elif kind == "ended":
                self._ended(response.ended.error)
            for part in [response.snapshot] if kind == "snapshot" else response.changes.events:
                whole.MergeFrom(part)
                if not part.more:
                    self._record(kind, whole)
                    whole = watch_pb2.Event()
            self.running.wait()

    def _ended(self, error):
        assert error.reason in (types_pb2.REASON_COMPACTED, types_pb2.REASON_UNAVAILABLE), error
        if error.reason == types_pb2.REASON_COMPACTED:
            self.seen.append(Seen("compacted", self.revision))
            self.revision = None

    def _record(self, kind, event):
        name = "event" if kind == "changes" else "snapshot" if self.revision is None else "loops"
        self.seen.append(Seen(name, event.revision, event))
        self._subject.note(event.revision)
        self.revision = event.revision


def _rotated(addresses, steps):
    steps %= len(addresses)
    return addresses[steps:] + addresses[:steps]
