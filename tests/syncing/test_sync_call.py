"""The call `Sync`, as a client in any language sees it."""

import contextlib
import gzip
import sqlite3
import time
from pathlib import Path

import grpc
import numpy as np
import pytest

import cotree
from cotree_core import _bulk
from cotree_server._storage.sqlite import FILE_NAME
from cotree_server._writer import syncing
from tests.server.harness import (
    Api,
    fails,
    reweight,
    reweights,
    running,
    server_process,
    service,
    watch,
)
from tests.surfaces import grid_triangles, torus_positions
from tests.syncing.checks import renumbered
from tests.syncing.test_command import obj
from tests.values import assert_same

CASES = Path(__file__).parents[1] / "core" / "formats" / "cases"
V, F = torus_positions(6, 8), grid_triangles(6, 8)


@pytest.fixture(scope="module")
def api():
    with running(max_edges=5000) as connection:
        yield connection


@pytest.fixture
def name(api, request):
    """That of a new torus."""
    name = request.node.originalname + str(len(api.names()))
    api.create(name, *chunks(V, F))
    return name


@pytest.fixture(params=["updates", "bulk"])
def path(request, monkeypatch):
    monkeypatch.setattr(_bulk.Chooser, "prefers_bulk", lambda *_: request.param == "bulk")


def chunks(positions, faces, size=50):
    columns = {
        "positions": np.ravel(positions).tolist(),
        "vertices": [int(corner) for face in faces for corner in face],
        "sizes": list(map(len, faces)),
    }
    return [
        {"polygons": {column: values[start : start + size]}}
        for column, values in columns.items()
        for start in range(0, len(values), size)
    ]


def sync(api, name, *steps, commit=True, **header):
    steps = [{"header": {"map": {"name": name}, **header}}, *steps, *[{"commit": {}}] * commit]
    whole = service.SyncResponse()
    for part in api.maps.Sync((service.SyncRequest(**step) for step in steps), **api.options):
        whole.MergeFrom(part)
    return whole


def snapshot(address, name):
    with cotree.Client(address) as client:
        return client.open(name).snapshot()


def meshes(count):
    """Moves, holes, non-manifold vertices, new numbers, another torus, and nothing."""
    random = np.random.default_rng(0)
    for step in range(count):
        rows = 6 + step // 4
        positions, faces = torus_positions(rows, 8), grid_triangles(rows, 8)
        positions[random.random(len(positions)) < 0.2] += 0.01
        faces = faces[random.random(len(faces)) < (0 if step == 5 else 0.8 + step % 2)]
        yield renumbered(positions, faces, random)[:2] if step % 3 else (positions, faces)


@pytest.mark.parametrize("weighted", [True, False])
def test_it_is_the_sync_of_the_library_and_every_subscriber_goes_on(api, path, weighted, request):
    name, twin = f"all/{request.node.callspec.id}", cotree.Map(weighted=weighted)
    api.create(name, unweighted=not weighted)
    stream = api.watch(name)
    stream.subscribe(1, name, [watch.TOPIC_GENERATORS_WITH_POSITIONS])
    stream.reach(0), stream.reach(0, 1)
    for revision, mesh in enumerate(meshes(9), 1):
        answer, expected = sync(api, name, *chunks(*mesh)), twin.sync(*mesh)
        assert answer.has_ids and answer.revision == revision
        for field in "vertex_ids", "face_ids", "moved", "removed", "added":
            assert np.array_equal(getattr(answer, field), getattr(expected, field))
        stream.reach(revision).assert_equals_server(api, name)
        assert stream.reach(revision, 1).loops == stream.mirrors[0].loops
        assert not weighted or np.array_equal(api.surface(name).se, twin.snapshot().se)
    assert len(stream.mirrors[0].events) == 9
    stream.call.cancel()


@pytest.mark.parametrize(
    "options", [{}, {"weld": 1e-4}, {"mend": True}, {"cut_non_manifold": True}]
)
def test_a_file_is_taken_or_refused_as_it_is_for_a_new_map(api, options):
    name, taken = "files" + "".join(options), 0
    api.create(name)
    for path in sorted(CASES.iterdir()):
        steps = [{"file": gzip.compress(path.read_bytes())}]
        header = {"read_options": {"file_name": path.name, **options}}
        try:
            expected = api.create(f"{name}/{path.name}", *steps, **header).map
        except grpc.RpcError as refusal:
            with fails("INVALID_INPUT") as error:
                sync(api, name, *steps, **header)
            assert error.message == refusal.details()
            continue
        sync(api, name)  # Only an empty map takes a mesh with positions or without.
        if expected.has_positions:
            found, taken = sync(api, name, *steps, **header).summary, taken + 1
            for count in "faces", "components", "boundaries", "euler_genus", "orientable":
                assert getattr(found, count) == getattr(expected.summary, count), path.name
            assert sync(api, name, *steps, **header).revision == api.info(name).revision
    assert taken > 10


BAD = {
    "a third face": (chunks(V, [*F, [0, 1, 20]]), {}),
    "a third face in a file": ([{"file": obj([*F, [0, 1, 20]]).encode()}], {"file_name": "a.obj"}),
    "no such vertex": (chunks(V, [*F, [0, 1, 48]]), {"file_name": "a"}),
    "a negative index": (chunks(V, [[0, 1, -1]]), {}),
    "NaN": (chunks(np.vstack([V[:-1], [0, np.nan, 0]]), F), {}),
    "a length that overflows": (chunks(np.vstack([V[:-2], [[1e308] * 3, [-1e308] * 3]]), F), {}),
    "ragged positions": ([*chunks(V, F), {"polygons": {"positions": [1]}}], {}),
    "wrong sizes": ([*chunks(V, F), {"polygons": {"sizes": [3]}}], {}),
    "a negative size": ([*chunks(V, F), {"polygons": {"sizes": [3, -3]}}], {}),
    "a negative weld": (chunks(V, F), {"weld": -1}),
    "mixed chunks": ([*chunks(V, F), {"file": b"v"}], {}),
    "a second header": ([{"header": {}}], {}),
    "an empty file": ([{"file": b""}], {}),
    "a file with no face": ([{"file": obj([]).encode()}], {"file_name": "a.obj"}),
    "a file of degenerate faces": ([{"file": obj([[0, 1, 1]]).encode()}], {}),
    "a file that is welded away": ([{"file": obj(F).encode()}], {"weld": 100}),
    "no such surface": ([{"file": obj(F).encode()}], {"surface_index": 1}),
    "too many corners": (chunks(V, np.tile(F, (40, 1)), 5000), {}),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_gets_the_error_of_a_new_map_and_changes_nothing(api, name, case):
    (steps, options), before = BAD[case], api.surface(name)
    with pytest.raises(grpc.RpcError) as expected:
        api.create("bad", *steps, read_options=options)
    with pytest.raises(grpc.RpcError) as found:
        sync(api, name, *steps, read_options=options)
    assert found.value.details() == expected.value.details()
    assert found.value.code() == expected.value.code()
    assert (api.info(name).revision, api.surface(name)) == (0, before)


def test_what_only_a_sync_refuses(api, name, monkeypatch):
    mesh = chunks(V, F[1:])
    with fails("INVALID_INPUT", "without a commit"):
        sync(api, name, *mesh, commit=False)
    with fails("INVALID_INPUT", "takes no weights"):
        sync(api, name, *mesh, {"polygons": {"weights": [1]}})
    with fails("INVALID_INPUT", "this map has positions"):
        sync(api, name, *chunks([], F))
    with fails("MAP_NOT_FOUND"):
        sync(api, "none", *mesh)
    with fails("REVISION_MISMATCH"):
        sync(api, name, *mesh, expected_revision=1)
    with fails("BAD_UPDATE", "topology"):
        sync(api, name, *mesh, keep_topology=True)
    with fails("LIMIT", "5000"):
        fan = [[0, 2 * spoke + 1, 2 * spoke + 2] for spoke in range(1700)]
        sync(api, name, *chunks(np.ones((3401, 3)), fan, 5000))
    assert sync(api, name, *mesh, dry_run=True).summary.boundaries == 1
    with monkeypatch.context() as patch, fails("LIMIT", "create a new map"):
        patch.setattr(syncing, "MAX_RECORD_BYTES", 10)
        sync(api, name, *mesh)
    assert sync(api, name, *mesh, expected_revision=0).revision == 1


def test_a_retry_is_a_duplicate_with_ids_until_the_map_moves_on(api, name):
    mesh = renumbered(V, [*F[5:], F[5]], np.random.default_rng(0))[:2]
    first = sync(api, name, *chunks(*mesh), idempotency_key="k")
    assert (first.revision, first.removed, first.notes[0].kind) == (1, 5, "duplicate_faces")
    first.duplicate = True
    assert sync(api, name, *chunks(*mesh, size=7), idempotency_key="k") == first
    with fails("INVALID_INPUT", "idempotency key"):
        sync(api, name, *chunks(V, F), idempotency_key="k")
    api.apply(name, reweight(100, 9))
    for field in "vertex_ids", "face_ids", "copies", "has_ids":
        first.ClearField(field)
    assert sync(api, name, *chunks(*mesh), idempotency_key="k") == first
    assert api.info(name).revision == 2


def test_a_large_batch_goes_in_bulk_unless_its_details_are_wanted(api, name, monkeypatch):
    twin, in_bulk, edited = cotree.Map.from_polygons(F, V), [], _bulk.edited
    monkeypatch.setattr(_bulk, "edited", lambda *given: in_bulk.append(1) or edited(*given))
    stream, random = api.watch(name), np.random.default_rng(0)
    stream.reach(0)
    for detail, count in (0, 1), (3, 1), (1, 2):
        edges, weights = random.integers(144, size=5000), random.random(5000)
        result = api.apply(name, columns=reweights(edges, weights), detail=detail)
        assert result.summary.mst_weight == twin.set_weights(edges, weights).summary.mst_weight
        assert len(in_bulk) == count
        stream.reach(result.revision).assert_equals_server(api, name)
    stream.call.cancel()


def test_small_syncs_build_no_dynamic_structures(api, monkeypatch):
    monkeypatch.setattr(cotree.Map, "_engine", None)
    positions, faces = torus_positions(40, 40), grid_triangles(40, 40)
    api.create("strokes", *chunks(positions, faces, 10**5))
    for vertex in range(20):
        positions[vertex] += 0.01
        assert sync(api, "strokes", *chunks(positions, faces, 10**5)).moved == 1


@pytest.mark.parametrize("compaction", [10**9, 1])
def test_the_very_map_comes_back_after_a_kill(tmp_path, compaction):
    flags = "--data", tmp_path, "--snapshot-updates", compaction
    names, last = {"weighted": False, "unweighted": True}, chunks(2 * V, F[3:])
    with server_process(*flags) as (_, address), grpc.insecure_channel(address) as channel:
        api = Api(channel)
        for name, unweighted in names.items():
            api.create(name, unweighted=unweighted)
            for mesh in meshes(9):
                sync(api, name, *chunks(*mesh))
        deadline = time.monotonic() + 60
        while compaction == 1 and snapshot_revisions(tmp_path).count(0):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        answers = [sync(api, name, *last, idempotency_key="k") for name in names]
        before = [snapshot(address, name) for name in names]
    with server_process(*flags) as (_, address), grpc.insecure_channel(address) as channel:
        for name, answer, surface in zip(names, answers, before, strict=True):
            assert_same(snapshot(address, name), surface)
            answer.duplicate = True
            assert sync(Api(channel), name, *last, idempotency_key="k") == answer


def snapshot_revisions(folder):
    store = folder / FILE_NAME
    with contextlib.closing(sqlite3.connect(f"file:{store}?mode=ro", uri=True)) as database:
        return [row[0] for row in database.execute("SELECT snapshot_revision FROM maps")]
