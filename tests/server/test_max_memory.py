"""Servers in processes of their own, with little memory and requests that would take much."""

import contextlib
import functools
import json
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

from cotree.wire.fields import SUMMARY
from cotree_core import Map, Surface, load
from tests.bench.workloads import with_handles
from tests.server import hogs
from tests.server.harness import (
    Api,
    fails,
    reweight,
    reweights,
    running,
    server_process,
    service,
    updates,
    watch,
)
from tests.surfaces import grid_surface, grid_triangles, random_surface

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")

MAX_MEMORY = 128 << 20
#: What a server's base still grows by once it is ready: threads, gRPC's buffers and late imports.
LATE_BASE = 48 << 20
#: It takes a third of the memory once it is edited, and each copy a fifth.
LARGE = functools.partial(grid_surface, 180, 180)


@contextlib.contextmanager
def small_server(folder, stall_seconds=60):
    """At the end, it must not have grown by more than its limit."""
    flags = "--data", folder / "store", "--max-memory", MAX_MEMORY, "--stall-seconds", stall_seconds
    flags += "--metrics-listen", "127.0.0.1:0"
    # Or glibc keeps some 20 to 100 MB of freed arrays, by chance. That belongs to a server's base.
    env = os.environ | {"MALLOC_MMAP_THRESHOLD_": "131072"}
    with (
        (folder / "log").open("w") as log,
        server_process(*flags, stderr=log, env=env) as (process, address),
        grpc.insecure_channel(address) as channel,
    ):
        hogs.wait_until_ready(channel)
        api, base = Api(channel), hogs.resident_peak(process.pid)
        lines = (folder / "log").read_text().splitlines()
        port = next(json.loads(line)["metrics_port"] for line in lines if "metrics_port" in line)
        api.address, api.metric = address, functools.partial(hogs.metric, port)
        yield api
        assert hogs.resident_peak(process.pid) - base <= MAX_MEMORY + LATE_BASE


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with small_server(tmp_path_factory.mktemp("small")) as api:
        yield api


@pytest.fixture
def api(server, eventually):
    """All that a test takes must come back."""
    yield server
    for name in server.names():
        server.call("DeleteMap", name)
    eventually(lambda: server.metric("memory_bytes") == 0)


def together(works):
    with ThreadPoolExecutor(len(works)) as pool:
        return list(pool.map(hogs.outcome, works))


def test_a_batch_at_a_hub_is_refused_whole(api):
    api.create("m", hogs.wheel(1000))
    before = api.surface("m")
    for cause in "max_memory", "a batch may work in about a quarter":
        with fails("LIMIT", cause):
            api.apply("m", columns=hogs.hub_moves(100_000), detail="DETAIL_COLUMNS")
    assert api.surface("m") == before
    assert api.apply("m", columns=hogs.hub_moves(20)).revision == 1
    # Without details it goes in bulk, which measures each edge once.
    assert api.apply("m", columns=hogs.hub_moves(100_000)).revision == 2


def test_a_log_replays_though_its_batches_would_not_fit_together(tmp_path):
    with small_server(tmp_path) as api:
        api.create("m", hogs.wheel(1000))
        stream = api.edit("m")
        for seed in range(200):
            stream.send(columns=hogs.hub_moves(25, seed))
        assert stream.finish()[-1].result.revision == 200
        before = api.surface("m")
    with small_server(tmp_path) as api:
        assert api.surface("m") == before


def test_uploads_that_unpack_to_much(api):
    packed = hogs.packed_obj(150)
    assert (
        together([functools.partial(api.create, name, *packed) for name in "abcd"]) == ["LIMIT"] * 4
    )
    packed = hogs.packed_obj(1)
    assert together([functools.partial(api.create, name, *packed) for name in "abcd"]) == ["OK"] * 4
    with running(max_upload_bytes=500_000) as other, fails("LIMIT", "max_upload_bytes"):
        other.create("m", *packed)


@pytest.mark.parametrize("compression", [grpc.Compression.Gzip, grpc.Compression.Deflate])
def test_a_compressed_message_stops_at_the_size_of_a_message(api, compression):
    call = api.channel.unary_unary("/cotree.v1.MapService/Apply")
    assert hogs.outcome(lambda: call(bytes(150 << 20), compression=compression)) == (
        "RESOURCE_EXHAUSTED"
    )


def test_large_batches_take_turns(api):
    api.create_gem("m", grid_surface(10, 10))
    columns = reweights(np.zeros(15_000, int), np.ones(15_000))
    assert together([lambda: api.apply("m", columns=columns)] * 10) == ["OK"] * 10


@pytest.mark.parametrize("method", ["GetSurface", "ListGenerators"])
def test_slow_readers_of_one_revision_share_a_copy(api, method):
    api.create_gem("m", with_handles(LARGE(), 2000))
    with contextlib.ExitStack() as stack:
        readers = [stack.enter_context(hogs.reader(api.address, method, "m")) for _ in range(8)]
        firsts = {next(reader) for reader in readers}
        assert (len(firsts), api.metric("streams")) == (1, 8)
        assert len({b"".join(reader) for reader in readers}) == 1


def test_stalled_readers_give_way(tmp_path):
    with small_server(tmp_path, stall_seconds=3) as api, contextlib.ExitStack() as stack:
        api.create_gem("m", LARGE())
        readers = []
        for revision in range(1, 6):
            assert api.apply("m", reweight(0, revision)).revision == revision
            readers.append(stack.enter_context(hogs.reader(api.address, "GetSurface", "m")))
            assert service.GetSurfaceResponse.FromString(next(readers[-1])).revision == revision
        assert hogs.outcome(lambda: list(readers[-1])) == "OK"
        assert hogs.outcome(lambda: list(readers[0])) == "UNAVAILABLE"


def test_more_subscribers_and_checks_than_fit_take_turns(api):
    api.create_gem("m", LARGE())
    api.apply("m", reweight(0, 1))

    def subscribe():
        stream = api.watch("m", [watch.TOPIC_SURFACE])
        while not (response := stream.next()).HasField("synced"):
            assert not response.HasField("ended")
        stream.call.cancel()

    assert together([subscribe, lambda: api.call("CheckMap", "m")] * 5) == ["OK"] * 10
    with fails("LIMIT", "can ever have"):
        api.call("RemoveHandles", "m", below=1)


def test_idle_maps_make_room_for_others(api):
    evictions = api.metric("evictions_total")
    for name in "abc":
        api.create_gem(name, LARGE())
    for name in "abca":
        api.apply(name, reweight(0, 1))
    assert api.metric("evictions_total") > evictions


def test_a_map_is_accepted_and_grows_only_while_it_can_be_loaded_and_edited(tmp_path):
    with small_server(tmp_path) as api:
        for surface in grid_surface(230, 230), random_surface(25_000, 0):
            with fails("LIMIT", "editing this map"):
                api.create_gem("m", surface)
        api.create_gem("m", grid_surface(200, 200))
        more = updates.UpdateColumns(
            ops=[updates.OP_INSERT] * 2000, ids=[0, 2] * 2000, values=[1] * 2000
        )
        with fails("LIMIT", "all that fits in max_memory"):
            for _ in range(100):
                edges = api.apply("m", columns=more).summary.edges
    with small_server(tmp_path) as api:
        assert api.apply("m", reweight(0, 1)).summary.edges == edges > 120_000


def test_many_components_and_many_surfaces(api):
    api.create("m", *hogs.isolated_vertices(80_000))
    listed = api.call("ListComponents", "m").components
    assert [one.vertex for one in listed] == list(range(80_000))
    made = api.create("n", {"file": hogs.catalogue(20_000)}, read_options={"surface_index": 7})
    assert (made.surface_count, made.map.summary.edges) == (20_000, 6)


@pytest.mark.parametrize("weighted", [True, False])
def test_components_are_the_librarys(api, weighted):
    pieces = random_surface(60, 3), grid_surface(3, 3), grid_surface(3, 3, klein=True)
    starts = np.cumsum([0] + [len(piece.se) for piece in pieces])
    se = np.concatenate([piece.se + start for piece, start in zip(pieces, starts, strict=False)])
    holed = Map.from_polygons(grid_triangles(4, 4)[5:]).snapshot()
    api.create_gem("m", Surface.from_gem(se, -np.arange(len(se) // 4)), unweighted=not weighted)
    api.create("n", {"polygons": {"vertices": grid_triangles(4, 4)[5:].ravel()}})
    for name, expected in (
        ("m", Map.from_gem(se, -np.arange(len(se) // 4), weighted=weighted)),
        ("n", Map.from_surface(holed)),
    ):
        assert list(api.call("ListComponents", name).components) == [
            service.Component(vertex=one.vertex, summary=SUMMARY.write(one.summary))
            for one in expected.components()
        ]


def test_only_the_chosen_surface_of_a_file_is_built():
    non_manifold = b"bad=[[1,2,3],[1,2,4],[1,2,5]]\n"
    assert load(hogs.catalogue(1) + non_manifold).notes[0].text.startswith("took the first of 2")
    assert load(non_manifold + hogs.catalogue(1), surface_index=1).summary().faces == 4


def test_slow_calls_take_no_worker(monkeypatch):
    entered, may_end = threading.Semaphore(0), threading.Event()
    monkeypatch.setattr(Map, "check", lambda _: (entered.release(), may_end.wait(120)))
    with running(workers=1) as api, ThreadPoolExecutor(3) as pool:
        for name in "abcd":
            api.create_gem(name, grid_surface(80, 80))
        checks = [pool.submit(api.call, "CheckMap", name) for name in "abc"]
        try:
            assert entered.acquire(timeout=120) and entered.acquire(timeout=120)
            assert api.apply("d", reweight(0, 1)).revision == 1
            assert not any(check.done() for check in checks)
        finally:
            may_end.set()
        assert [check.result().revision for check in checks] == [0] * 3
