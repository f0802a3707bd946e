"""Commits, restarts, damage and backups."""

import json
import shutil
import signal
import sqlite3
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import grpc
import pytest
from google.protobuf import json_format

from cotree_server import Settings, SetupError, backup, embedded, restore
from cotree_server._hosting import registry
from cotree_server._storage import snapshots
from cotree_server._storage.store import StoreError
from tests.server.harness import (
    ALL_TOPICS,
    Api,
    churn,
    fails,
    random_batches,
    reweight,
    reweights,
    running,
    server_process,
    types,
    updates,
)
from tests.server.test_edits import MESH_EDITS, create_mesh
from tests.surfaces import grid_surface, random_surface

FIXTURE = Path(__file__).parent / "fixtures"
VERTEX = {"add_vertex": {}}


def sql(folder, statement):
    with closing(sqlite3.connect(folder / "cotree.db", isolation_level=None)) as database:
        return database.execute(statement).fetchall()


@pytest.mark.parametrize("unweighted", [False, True])
@pytest.mark.parametrize("snapshot_updates", [1, 10**6])
def test_ids_and_roles_come_back(tmp_path, monkeypatch, unweighted, snapshot_updates):
    monkeypatch.setattr(snapshots, "_PART_BYTES", 100)
    with running(data=tmp_path) as api:
        api.create_gem("m", random_surface(40, 2), unweighted=unweighted)
        state = api.info("m"), api.surface("m")
    for seed in range(3):
        with running(data=tmp_path, snapshot_updates=snapshot_updates) as api:
            assert (api.info("m"), api.surface("m")) == state
            churn(api, "m", 50, seed)
            api.call("CheckMap", "m")
            state = api.info("m"), api.surface("m")
    assert sql(tmp_path, "SELECT snapshot_revision FROM maps") == [(150 * (snapshot_updates == 1),)]


@pytest.mark.parametrize("unweighted", [False, True])
def test_a_log_that_starts_with_reweights_comes_back(tmp_path, unweighted):
    with running(data=tmp_path) as api:
        api.create_gem("m", grid_surface(4, 4), unweighted=unweighted)
        for weights in [5, 6, 7, 8], [-1, 9, -2, 0]:
            api.apply("m", columns=reweights([3, 47, 3, 0], weights))
        before = api.surface("m")
    with running(data=tmp_path) as api:
        assert api.surface("m") == before
        churn(api, "m", 5)
        api.apply("m", columns=reweights([3], [4]))
        before = api.surface("m")
    with running(data=tmp_path) as api:
        assert api.surface("m") == before


def test_mesh_edits_and_empty_maps_come_back(tmp_path):
    with running(data=tmp_path) as api:
        api.create("empty", unweighted=True)
        create_mesh(api, "mesh")
        stream = api.edit("mesh")
        for op, fields, _, _ in [step for steps in MESH_EDITS for step in steps]:
            stream.send({op: fields})
            stream.send(columns=reweights([100], [3]))
        assert stream.finish()[-1].result.revision > 25
        state = [api.surface(name) for name in ("empty", "mesh")]
    with running(data=tmp_path) as api:
        assert [api.surface(name) for name in ("empty", "mesh")] == state


def test_keys_outlast_restarts_and_compaction(tmp_path):
    batch = {"idempotency_key": "k", "detail": updates.DETAIL_UPDATES}
    with running(data=tmp_path) as api:
        api.create("m")
        first = api.apply("m", VERTEX, **batch)
        first.duplicate = True
    with running(data=tmp_path, snapshot_updates=1, retained_revisions=0) as api:
        assert api.apply("m", VERTEX, **batch) == first
    with running(data=tmp_path, retained_keys=2) as api:
        assert api.apply("m", VERTEX, **batch) == updates.BatchResult(revision=1, duplicate=True)
        revisions = [api.apply("m", VERTEX, idempotency_key=key).revision for key in "akbak"]
        assert revisions == [2, 1, 3, 2, 4]


def test_nothing_is_seen_before_its_commit_and_commits_are_grouped(tap):
    with running() as api, ThreadPoolExecutor() as pool:
        api.create_gem("m", grid_surface(4, 4))
        api.create("other")
        watch, stream = api.watch("m"), api.edit("m")
        watch.reach(0)
        tap.hold()
        for weight in range(20):
            stream.send(reweight(0, weight))
        tap.entered.wait()
        signs = [
            pool.submit(stream.next),
            pool.submit(watch.reach, 1),
            pool.submit(api.info, "m"),
            pool.submit(api.apply, "m", expected_revision=0),
            pool.submit(api.watch("m").next),
        ]
        assert api.info("other").revision == 0
        assert not wait(signs, timeout=0.3).done
        tap.open.set()
        assert signs[0].result().result.revision == 1
        assert stream.finish()[-1].result.revision == 20
        assert signs[3].exception().code() == grpc.StatusCode.ABORTED
        assert len(tap.groups) < 10


@pytest.mark.parametrize(("when", "kept"), [("fail_before", 0), ("fail_after", 1)])
def test_after_a_failed_commit_memory_is_what_the_store_has(tap, when, kept):
    with running() as api:
        info = api.create("m").map
        watch, stream = api.watch("m"), api.edit("m")
        mirror = watch.reach(0)
        tap.hold()
        setattr(tap, when, StoreError("the store failed: I/O error"))
        stream.send(VERTEX, idempotency_key="a")
        tap.entered.wait()
        stream.send(VERTEX, idempotency_key="b")
        tap.open.set()
        with fails("UNAVAILABLE", "I/O error"):
            stream.next()
        assert (watch.ending().reason, mirror.revision) == (types.REASON_UNAVAILABLE, 0)
        assert api.info("m").summary.vertices == kept
        retries = [api.apply("m", VERTEX, idempotency_key=key) for key in "ab"]
        assert [(r.revision, r.duplicate) for r in retries] == [(1, bool(kept)), (2, False)]
        mirror.ended = None
        watch.subscribe(0, info, mirror=mirror, after_revision=0)
        watch.reach(2).assert_equals_server(api, "m")


def test_a_writer_that_lost_its_lease_cannot_commit(tap):
    with running() as api:
        api.create("m")
        tap.acquire("m")
        with fails("UNAVAILABLE", "another writer"):
            api.apply("m", VERTEX)
        assert api.apply("m", VERTEX).revision == 1


def test_a_full_disk_is_a_clear_error_and_reads_go_on(tmp_path, tap):
    with running(data=tmp_path) as api:
        api.create_gem("m", grid_surface(4, 4))
        api.apply("m", reweight(0, 7))
        before = api.surface("m")
        tap.store._run("PRAGMA max_page_count = 1")  # SQLite raises it to the present size.
        big = reweights([1] * 5000, range(5000))
        with fails("STORE_FULL", "full"):
            api.apply("m", columns=big)
        with fails("STORE_FULL", "full"):
            api.create_gem("n", grid_surface(20, 20))
        assert (api.names(), api.info("m").revision, api.surface("m")) == (["m"], 1, before)
        tap.store._run("PRAGMA max_page_count = 1000000")
        assert api.apply("m", columns=big).revision == 2


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE log SET data = substr(data, 1, 40) WHERE revision = 2 AND {}",
        "UPDATE log SET data = (SELECT data FROM log WHERE revision = 1 AND {0}) WHERE {0}",
        "UPDATE log SET data = 17 WHERE {}",
        "DELETE FROM log WHERE revision = 2 AND {}",
        "DELETE FROM log WHERE revision = 3 AND {}",
        "UPDATE snapshots SET data = CAST(data || x'00' AS BLOB) WHERE part = 1 AND {}",
        "DELETE FROM snapshots WHERE part = 1 AND {}",
        "UPDATE maps SET revision = 2 WHERE {}",
        "UPDATE maps SET snapshot_revision = 1 WHERE {}",
    ],
)
def test_a_damaged_map_is_named_and_the_others_serve(tmp_path, damage):
    with running(data=tmp_path) as api:
        for name in "bad", "good":
            api.create_gem(name, grid_surface(4, 4))
            churn(api, name, 3)
    sql(tmp_path, damage.format("key = (SELECT key FROM maps WHERE name = 'bad')"))
    with running(data=tmp_path) as api:
        for method in "GetMap", "Apply":
            with fails("MAP_DAMAGED", "'bad' is damaged"):
                api.call(method, "bad")
        assert api.watch("bad").ending().reason == types.REASON_MAP_DAMAGED
        assert api.names() == ["bad", "good"]
        assert api.apply("good", VERTEX).revision == 4
        api.call("DeleteMap", "bad")
        assert api.create("bad").map.revision == 0


def test_a_second_server_is_refused_the_folder_and_the_port(tmp_path):
    with running(data=tmp_path) as api:
        with pytest.raises(SetupError, match="another server"), running(data=tmp_path):
            pass
        for flags, cause in [
            (["--data", tmp_path], "another server"),
            (["--memory", "--listen", api.address], "in use"),
        ]:
            with (
                open(tmp_path / "errors", "w") as errors,
                pytest.raises(AssertionError, match="did not start"),
                server_process(*flags, stderr=errors),
            ):
                pass
            assert cause in (tmp_path / "errors").read_text()
        assert api.names() == []


def test_a_foreign_or_later_store_is_refused_untouched(tmp_path):
    with embedded(Settings(data=tmp_path)):
        pass
    sql(tmp_path, "PRAGMA user_version = 4")
    with pytest.raises(SetupError, match="has format 4"), running(data=tmp_path):
        pass
    (tmp_path / "cotree.db").write_text("someone's notes " * 20)
    with pytest.raises(SetupError, match="not a database"), running(data=tmp_path):
        pass
    assert (tmp_path / "cotree.db").read_text() == "someone's notes " * 20


def test_idle_maps_leave_memory_and_come_back(tap, monkeypatch, eventually):
    monkeypatch.setattr(registry, "_IDLE_SECONDS", 0.02)
    with running(memory_budget=0) as api:
        api.create_gem("m", random_surface(40, 3), unweighted=True)
        watch = api.watch("m")
        watch.reach(0)
        loads, read = [], tap.store.read_snapshot
        monkeypatch.setattr(tap.store, "read_snapshot", lambda *a: loads.append(a) or read(*a))

        def loads_after_a_pause():
            time.sleep(0.15)
            api.info("m")
            return loads

        for seed in range(3):
            churn(api, "m", 20, seed)
            before = api.surface("m")
            loads.clear()
            eventually(loads_after_a_pause)
            assert api.surface("m") == before
        head = churn(api, "m", 5)
        watch.reach(head).assert_equals_server(api, "m")


def test_a_live_store_is_backed_up_and_restored(tmp_path):
    live, copy, restored = (tmp_path / name for name in ("li?ve #", "copy.db", "restored"))
    with running(data=live) as api:
        old = api.create_gem("m", grid_surface(4, 4), unweighted=True)
        churn(api, "m", 20)
        surface = api.surface("m")
        assert backup(live, copy) == []
        churn(api, "m", 5, seed=1)
        with pytest.raises(SetupError, match="exists already"):
            backup(live, copy)
        with pytest.raises(SetupError, match="another server"):
            restore(copy, live)
    with pytest.raises(SetupError, match="already"):
        restore(copy, live)
    with pytest.raises(SetupError, match="no store"):
        backup(restored, tmp_path / "none.db")
    assert restore(copy, restored) == []
    with running(data=restored) as api:
        assert (api.info("m").revision, api.surface("m")) == (20, surface)
        assert api.watch(old, after_revision=20).ending().reason == types.REASON_MAP_REPLACED
    sql(restored, "UPDATE log SET data = x'00' WHERE revision = 4")
    (line,) = backup(restored, tmp_path / "damaged.db")
    assert "'m' is damaged" in line


def assert_serves_format_1(api):
    """fixtures/make_store.py made both files. They are never made again."""
    expected = json.loads((FIXTURE / "format_1.json").read_text())
    assert api.names() == sorted(expected)
    for name, state in expected.items():
        info = api.info(name)
        assert info == json_format.ParseDict(state["info"], types.MapInfo())
        assert api.surface(name) == json_format.ParseDict(state["surface"], types.Surface())
        api.call("CheckMap", name)
        for key, revision in state["keys"].items():
            again = api.apply(name, reweight(20, 2.5), idempotency_key=key)
            assert (again.revision, again.duplicate) == (revision, True)
        past = {"after_revision": info.revision - 3}
        assert len(api.watch(info, ALL_TOPICS[:-1], **past).reach(info.revision).events) == 3
        assert api.watch(info, ALL_TOPICS[-1:], **past).ending().reason == types.REASON_COMPACTED
        stream = api.watch(info)
        stream.reach(info.revision)
        stream.reach(churn(api, name, 5)).assert_equals_server(api, name)


def test_a_backup_of_format_1_is_restored(tmp_path):
    assert restore(FIXTURE / "format_1.db", tmp_path) == []
    with running(data=tmp_path) as api:
        assert api.call("CheckMap", "mesh").revision > 0


def test_the_store_of_format_1_is_upgraded(tmp_path):
    shutil.copy(FIXTURE / "format_1.db", tmp_path / "cotree.db")
    with running(data=tmp_path) as api:
        assert_serves_format_1(api)
        before = [api.surface(name) for name in api.names()]
    assert sql(tmp_path, "PRAGMA user_version") == [(3,)]
    with running(data=tmp_path) as api:
        assert [api.surface(name) for name in api.names()] == before


def test_a_kill_loses_nothing_acknowledged_and_sigterm_drains(tmp_path):
    flags = "--data", tmp_path, "--snapshot-updates", 500
    with server_process(*flags) as (process, address), grpc.insecure_channel(address) as channel:
        api = Api(channel)
        info = api.create_gem("m", grid_surface(6, 6))
        batches = list(random_batches(info, list(range(108)), 300, 0))
        stream = api.edit("m")
        for number, batch in enumerate(batches):
            stream.send(*batch, idempotency_key=str(number))
        acknowledged = [stream.next().result for _ in range(100)]
        process.kill()
        process.wait()
    with (
        server_process(*flags, stderr=subprocess.PIPE) as (process, address),
        grpc.insecure_channel(address) as channel,
    ):
        api = Api(channel)
        kept = api.info("m").revision
        assert kept >= len(acknowledged)
        stream, watch = api.edit("m"), api.watch("m")
        for number, batch in enumerate(batches):
            stream.send(*batch, idempotency_key=str(number))
        results = [stream.next().result for _ in batches]
        assert [(r.revision, r.duplicate) for r in results] == [
            (revision, revision <= kept) for revision in range(1, 301)
        ]
        assert [r.summary for r in results[:100]] == [r.summary for r in acknowledged]
        watch.reach(300).assert_equals_server(api, "m")
        process.send_signal(signal.SIGTERM)
        for ended in stream, watch:
            with fails("UNAVAILABLE", "stopping"):
                list(ended.call)
        assert process.wait(60) == 0
        logged = [json.loads(line)["event"] for line in process.stderr]
        assert logged == ["serving", "map loaded", "draining", "stopped"]
