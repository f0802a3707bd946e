"""What a real server seldom or never does, from a scripted one."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest

import cotree_client as cc
from cotree.v1 import analysis_service_pb2 as analysis
from cotree.v1 import analysis_service_pb2_grpc, map_service_pb2_grpc
from cotree.v1 import map_service_pb2 as pb

BREAK = object()


class Scripted(
    map_service_pb2_grpc.MapServiceServicer, analysis_service_pb2_grpc.AnalysisServiceServicer
):
    """Each streaming call plays the next script, and then stays open."""

    def __init__(self, scripts):
        self.scripts = list(scripts)
        self.resumes = []
        self.hung_up = threading.Event()

    def play(self, context):
        ended = threading.Event()
        context.add_callback(ended.set)
        context.add_callback(self.hung_up.set)
        for response in self.scripts.pop(0):
            if response is BREAK:
                context.abort(grpc.StatusCode.UNAVAILABLE, "gone")
            if response is None:
                return
            yield response
        ended.wait(60)

    def GetMap(self, request, context):
        return pb.GetMapResponse(map={"name": "m", "uid": "u"})

    def Watch(self, requests, context):
        wish = next(requests).subscribe
        self.resumes.append(wish.after_revision if wish.HasField("after_revision") else None)
        return self.play(context)

    def Planarize(self, request, context):
        return self.play(context)


@contextmanager
def scripted(*scripts, **options):
    servicer, server = Scripted(scripts), grpc.server(ThreadPoolExecutor(4))
    map_service_pb2_grpc.add_MapServiceServicer_to_server(servicer, server)
    analysis_service_pb2_grpc.add_AnalysisServiceServicer_to_server(servicer, server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        with cc.Client(f"127.0.0.1:{port}", **options) as client:
            yield client.open("m"), servicer
    finally:
        server.stop(0).wait()


def event(revision, added=(), **fields):
    return {"revision": revision, "summary": {}, "tree": {"added": added}, **fields}


def snapshot(*arguments, **fields):
    return pb.WatchResponse(snapshot=event(*arguments, **fields))


def changes(*events):
    return pb.WatchResponse(changes={"events": events})


def test_parts_before_a_break_are_thrown_away():
    scripts = (
        [snapshot(4, [99], more=True), BREAK],
        [snapshot(5, [1], more=True), snapshot(5, [2]), changes(event(6, [98], more=True)), BREAK],
        [changes(event(6, [3], more=True)), changes(event(6, [4]), event(7, [5]))],
    )
    with scripted(*scripts) as (remote, server), remote.mirror("tree") as mirror:
        mirror.wait(7, timeout=30)
        assert mirror.edges(cc.Role.TREE).tolist() == [1, 2, 3, 4, 5]
        assert server.resumes == [None, None, 5]


@pytest.mark.parametrize(
    "wrong", [changes(event(7)), changes(event(5)), pb.WatchResponse(progress={"revision": 6})]
)
def test_a_gap_or_a_repeat_is_an_error(wrong):
    with scripted([snapshot(5), wrong]) as (remote, _), remote.watch() as watch:
        next(watch)
        with pytest.raises(cc.CotreeError, match="after 5"):
            next(watch)


def test_a_watch_passes_on_pending_loops_and_joins_their_pieces():
    pieces = [{"edge": 3, "vertices": [0, 1]}, {"continued": True, "vertices": [0]}]
    late = pb.WatchResponse(snapshot={"revision": 6, "generators": {"loops": pieces}})
    script = [snapshot(5), changes(event(6, generators={"pending": True})), late]
    with scripted(script) as (remote, _), remote.watch("generators") as watch:
        _, pending, traced = next(watch), next(watch), next(watch)
    assert pending.generators.pending and traced.revision == pending.revision == 6
    assert [loop.vertices.tolist() for loop in traced.generators.loops] == [[0, 1, 0]]


def test_a_new_snapshot_tells_which_loops_are_gone():
    def cutset(edge):
        return {"edges": [edge], "ends": [0, 0], "is_leftover": [True], "is_odd": [False]}

    compacted = pb.WatchResponse(ended={"error": {"reason": "REASON_COMPACTED"}})
    scripts = [snapshot(5, cutset=cutset(9)), compacted], [snapshot(8, cutset=cutset(3))]
    told, ready = [], threading.Event()

    def note(_):
        ready.wait(30)
        told.append([[loop.edge for loop in loops] for loops in mirror.changed_generators()])

    with scripted(*scripts) as (remote, _):
        mirror = remote.mirror("cutset", on_event=note)
        ready.set()
        with mirror:
            mirror.wait(8, timeout=30)
    assert told == [[[9], []], [[3], [9]]]


def test_a_streamed_result_starts_anew_after_a_break():
    part = analysis.PlanarizeResponse
    fractions = []
    first = [part(revision=1, vertices=[9]), BREAK]
    second = [part(progress=0), part(revision=2, vertices=[1]), part(vertices=[2]), None]
    with scripted(first, second) as (remote, _):
        found = remote.planarizing_set(progress=fractions.append)
    assert (found.revision, found.vertices.tolist(), fractions) == (2, [1, 2], [0, 0, 1])


def test_an_exception_from_progress_cancels_the_call():
    with scripted([analysis.PlanarizeResponse(progress=0.5)]) as (remote, server):
        with pytest.raises(ZeroDivisionError):
            remote.planarizing_set(progress=lambda fraction: 1 / (fraction - 0.5))
        assert server.hung_up.wait(20)


def test_a_timeout_is_not_retried():
    with scripted([], timeout=1) as (remote, _), pytest.raises(cc.DeadlineError):
        remote.planarizing_set()
