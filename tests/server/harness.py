"""Servers on loopback, and thin wrappers round the raw stubs."""

import contextlib
import itertools
import queue
import subprocess
import sys

import grpc
import numpy as np
import pytest
from grpc_status import rpc_status

from cotree.v1 import analysis_service_pb2 as analysis
from cotree.v1 import analysis_service_pb2_grpc, map_service_pb2_grpc
from cotree.v1 import map_service_pb2 as service
from cotree.v1 import types_pb2 as types
from cotree.v1 import updates_pb2 as updates
from cotree.v1 import watch_pb2 as watch
from cotree_server import Settings, embedded
from tests.server.cutsets import HeldCutset

#: Long enough for a first compile.
TIMEOUT = 300
#: But for two that have tests of their own.
ALL_TOPICS = sorted(
    set(watch.Topic.values()[1:]) - {watch.TOPIC_GENERATORS_WITH_POSITIONS, watch.TOPIC_HANDLES}
)


class Api:
    def __init__(self, channel, token=None):
        self.channel = channel
        self.maps = map_service_pb2_grpc.MapServiceStub(channel)
        self.analysis = analysis_service_pb2_grpc.AnalysisServiceStub(channel)
        self.options = {"timeout": TIMEOUT}
        if token is not None:
            self.options["metadata"] = [("authorization", f"Bearer {token}")]

    def create(self, name, *chunks, **header):
        steps = [{"header": {"name": name, **header}}, *chunks, {"commit": {}}]
        requests = (service.CreateMapRequest(**step) for step in steps)
        return self.maps.CreateMap(requests, **self.options)

    def create_gem(self, name, surface, **header):
        return self.create(name, *gem_chunks(surface), **header).map

    def call(self, method, name, **fields):
        """Call a method about one map. The parts of a streamed answer are merged."""
        module, stub = (service, self.maps)
        if not hasattr(stub, method):
            module, stub = (analysis, self.analysis)
        ref = {"name": name} if isinstance(name, str) else {"name": name.name, "uid": name.uid}
        request = getattr(module, f"{method}Request")(map=ref, **fields)
        answer = getattr(stub, method)(request, **self.options)
        if not isinstance(answer, grpc.Call):
            return answer
        whole, data = getattr(module, f"{method}Response")(), b""
        for part in answer:
            whole.MergeFrom(part)
            data += getattr(part, "data", b"")
        if data:
            whole.data = data
        return whole

    def info(self, name):
        return self.call("GetMap", name).map

    def surface(self, name):
        return self.call("GetSurface", name).surface

    def apply(self, name, *listed, **batch):
        return self.call("Apply", name, batch={"updates": listed, **batch}).result

    def names(self, **fields):
        listing = self.maps.ListMaps(service.ListMapsRequest(**fields), **self.options)
        return [info.name for info in listing.maps]

    def edit(self, name):
        return EditStream(self, name)

    def watch(self, name=None, topics=ALL_TOPICS, **fields):
        stream = WatchStream(self)
        if name is not None:
            stream.subscribe(0, name, topics, **fields)
        return stream


class _Stream:
    def __init__(self, method, options):
        self.requests = queue.SimpleQueue()
        self.call = method(iter(self.requests.get, None), **options)
        self.call.add_done_callback(lambda _, requests=self.requests: requests.put(None))

    def next(self):
        return next(self.call)

    def finish(self):
        self.requests.put(None)
        return list(self.call)


class EditStream(_Stream):
    def __init__(self, api, name):
        super().__init__(api.maps.Edit, api.options)
        self._ref = {"name": name}

    def send(self, *listed, **batch):
        self.requests.put(service.EditRequest(map=self._ref, batch={"updates": listed, **batch}))
        self._ref = None


class WatchStream(_Stream):
    def __init__(self, api):
        super().__init__(api.maps.Watch, api.options)
        self.mirrors = {}

    def subscribe(self, number, name, topics=ALL_TOPICS, mirror=None, **fields):
        ref = {"name": name} if isinstance(name, str) else {"name": name.name, "uid": name.uid}
        self.mirrors[number] = mirror or Mirror(fields.get("after_revision"))
        subscribe = {"map": ref, "topics": topics, **fields}
        self.requests.put(service.WatchRequest(subscription_id=number, subscribe=subscribe))

    def unsubscribe(self, number):
        self.requests.put(service.WatchRequest(subscription_id=number, unsubscribe={}))

    def until(self, done, number=0):
        while not done(self.mirrors[number]):
            response = self.next()
            self.mirrors[response.subscription_id].take(response)
        return self.mirrors[number]

    def reach(self, revision, number=0):
        mirror = self.until(lambda m: m.ended or m.is_current(revision), number)
        assert mirror.ended is None
        return mirror

    def ending(self, number=0):
        return self.until(lambda mirror: mirror.ended, number).ended.error


class Mirror:
    """Follows one subscription as the schema says, and asserts its guarantees on the way."""

    def __init__(self, revision=None):
        self.revision, self.synced, self.pending = revision, False, False
        self.info = self.ended = self.summary = self._part = None
        self.sets = {"tree": set(), "cotree": set(), "leftover": set()}
        self.loops, self.edges, self.vertices, self.faces = {}, {}, {}, {}
        self.events, self.progress = [], []
        self.cutset, self._has_both_snapshots = HeldCutset(), False

    def is_current(self, revision):
        return self.synced and self.revision >= revision and not self.pending

    def take(self, response):
        assert self.ended is None
        match response.WhichOneof("kind"):
            case "started":
                self.info, self.synced = response.started.map, False
            case "snapshot":
                if event := self._whole(response.snapshot):
                    assert self.revision in (None, event.revision)
                    if event.HasField("generators") and event.HasField("cutset"):
                        self._has_both_snapshots = True
                    self._apply(event)
            case "changes":
                for event in filter(None, map(self._whole, response.changes.events)):
                    assert event.revision == self.revision + 1
                    self.events.append(event)
                    self._apply(event)
            case "synced":
                assert (response.synced.revision, self.pending) == (self.revision, False)
                self.synced = True
            case "progress":
                assert response.progress.revision == self.revision
                self.progress.append(self.revision)
            case "ended":
                self.ended = response.ended

    def _whole(self, part):
        event, self._part = self._part or watch.Event(), None
        event.MergeFrom(part)
        if not part.more:
            return event
        self._part = event
        return None

    def _apply(self, event):
        self.revision = event.revision
        if event.HasField("summary"):
            self.summary = event.summary
        for name, members in self.sets.items():
            members -= set(getattr(event, name).removed)
            members |= set(getattr(event, name).added)
        if event.HasField("generators"):
            changes = event.generators
            self.pending = changes.pending
            if changes.replace:
                self.loops.clear()
            for key in [("edge", edge) for edge in changes.removed_edges]:
                del self.loops[key]
            for key in [("hole", hole) for hole in changes.removed_holes]:
                del self.loops[key]
            self.loops |= loops_by_key(changes.loops)
        self._apply_surface(event.surface)
        self.cutset.apply(event.cutset)
        if self._has_both_snapshots and not self.pending:
            assert self.loops == self.cutset.loops()

    def _apply_surface(self, delta):
        se = np.array(delta.se).reshape(-1, 4).tolist()
        points = np.array(delta.positions).reshape(-1, 3).tolist() or itertools.repeat(None)
        self.edges.update(zip(delta.edges, zip(se, delta.weights, strict=True), strict=True))
        self.vertices.update(zip(delta.vertices, zip(delta.vertex_flags, points), strict=True))  # noqa: B905
        faces = zip(delta.face_flags, delta.is_hole, strict=True)
        self.faces.update(zip(delta.faces, faces, strict=True))
        for name in "edges", "vertices", "faces":
            for gone in getattr(delta, f"removed_{name}"):
                getattr(self, name).pop(gone, None)

    def assert_equals_server(self, api, name):
        """For a subscription to all topics."""
        info, surface = api.info(name), api.surface(name)
        assert (self.revision, self.summary) == (info.revision, info.summary)
        ids, roles = np.array(surface.edge_ids), np.array(surface.roles)
        for topic, members in self.sets.items():
            assert members == set(ids[roles == types.Role.Value(f"ROLE_{topic.upper()}")].tolist())
        assert self.loops == loops_by_key(api.call("ListGenerators", name).loops)
        assert self.cutset.loops() == self.loops
        se = np.array(surface.se)
        ties = (4 * ids[se // 4] + se % 4).reshape(-1, 4).tolist()
        weighted_ties = zip(ties, surface.weights, strict=True)
        assert self.edges == dict(zip(ids.tolist(), weighted_ties, strict=True))
        index = {edge: place for place, edge in enumerate(ids.tolist())}
        assert sorted(self.vertices) == list(surface.vertex_ids)
        points = np.array(surface.positions).reshape(-1, 3).tolist()
        for place, (vertex, (flag, point)) in enumerate(sorted(self.vertices.items())):
            if flag < 0:
                assert (-flag - 1) // 2 == vertex
            else:
                assert surface.ends[2 * index[flag // 4] + flag // 2 % 2] == place
            assert point == (points[place] if points else None)
        assert sorted(self.faces) == list(surface.face_ids)
        for place, (_, (flag, is_hole)) in enumerate(sorted(self.faces.items())):
            assert flag < 0 or surface.sides[2 * index[flag // 4] + flag % 2] == place
            assert is_hole == surface.is_hole[place]


def joined(pieces):
    """Undo `continued`."""
    items = []
    for piece in pieces:
        if not piece.continued:
            items.append(type(piece)())
        items[-1].MergeFrom(piece)
    return items


def loops_by_key(pieces):
    return {
        (kind := loop.WhichOneof("generator"), getattr(loop, kind)): (
            list(loop.vertices),
            list(loop.edges),
            loop.one_sided,
        )
        for loop in joined(pieces)
    }


def gem_chunks(surface, edges=50_000):
    for start in range(0, len(surface.weights), edges):
        se, weights = surface.se[4 * start :][: 4 * edges], surface.weights[start:][:edges]
        yield {"gem": {"se": se.tolist(), "weights": weights.tolist()}}


def reweight(edge, weight):
    return {"set_weight": {"edge": edge, "weight": weight}}


def reweights(edges, weights):
    """As columns."""
    return updates.UpdateColumns(
        ops=[updates.OP_SET_WEIGHT] * len(edges),
        ids=np.asarray(edges).tolist(),
        values=np.asarray(weights, float).tolist(),
    )


def random_batches(info, edges, count, seed):
    """Valid batches of the five edge operations. `edges` lists the live ids, and follows them."""
    random, next_edge = np.random.default_rng(seed), info.next_ids.edge
    for _ in range(count):
        batch = []
        for _ in range(random.integers(1, 5)):
            op = random.choice(["set_weight", "insert", "expand", "delete", "contract"])
            weight = float(random.integers(-5, 20))
            if op in ("delete", "contract") and len(edges) > 4:
                batch.append({op: {"edge": edges.pop(random.integers(len(edges)))}})
            elif op in ("insert", "expand"):
                p, q = (4 * random.choice(edges, 2) + random.integers(4, size=2)).tolist()
                batch.append({op: {"p": p, "q": q, "weight": weight}})
                edges.append(next_edge)
                next_edge += 1
            else:
                batch.append(reweight(int(random.choice(edges)), weight))
        yield batch


def churn(api, name, count, seed=0):
    """Apply random batches, pipelined, and return the last revision."""
    stream = api.edit(name)
    for batch in random_batches(api.info(name), list(api.surface(name).edge_ids), count, seed):
        stream.send(*batch)
    responses = stream.finish()
    assert [response.WhichOneof("outcome") for response in responses] == ["result"] * count
    return responses[-1].result.revision


@contextlib.contextmanager
def fails(reason, match=""):
    """Expect a call to fail for this reason, and give its `Error`."""
    detail = types.Error()
    with pytest.raises(grpc.RpcError) as caught:
        yield detail
    status = rpc_status.from_call(caught.value)
    assert status is not None, caught.value
    assert status.details[0].Unpack(detail)
    assert types.Reason.Name(detail.reason) == f"REASON_{reason}", detail
    assert detail.code == caught.value.code().value[0]
    assert match in caught.value.details()


@contextlib.contextmanager
def running(**settings):
    """A server in this process, and a connection to it."""
    with (
        embedded(Settings(memory=not {"data", "store"} & set(settings), **settings)) as address,
        grpc.insecure_channel(address) as channel,
    ):
        api = Api(channel)
        api.address = address
        yield api


@contextlib.contextmanager
def server_process(*flags, **popen):
    """A server in a process of its own. Give the process and its address."""
    command = [sys.executable, "-m", "cotree_server", "--listen", "127.0.0.1:0", *map(str, flags)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **popen) as process:
        try:
            address = process.stdout.readline().strip()
            assert address, "the server did not start"
            yield process, address
        finally:
            process.kill()
