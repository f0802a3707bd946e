"""A node and its database: the schema, outages, fencing, and copying a store into it."""

import errno
import re
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import grpc
import pytest

from cotree_cli._progress import COMPILING
from cotree_client import Client, Update
from cotree_server import Settings, SetupError, copy_store
from tests.cli.running import interrupt, process
from tests.cluster import postgres
from tests.cluster.nodes import wait_until
from tests.server.harness import ALL_TOPICS, churn, fails, reweight, running, types
from tests.server.test_durability import FIXTURE, assert_serves_format_1
from tests.surfaces import grid_surface


@pytest.fixture
def url():
    return postgres.shared().new_database()


def test_nodes_may_make_the_schema_together(url):
    from cotree_server._storage.schema import prepare_schema

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(prepare_schema, [url] * 8))
    assert postgres.query(url, "SELECT version FROM cotree.format") == [(3,)]
    postgres.query(url, "UPDATE cotree.format SET version = 4")
    with pytest.raises(SetupError, match="has format 4"), running(store=url):
        pass


def test_a_store_is_not_upgraded_under_the_nodes_of_an_earlier_release(url):
    from cotree_server._storage.schema import prepare_schema

    prepare_schema(url)
    postgres.query(url, "DROP TABLE cotree.handles")
    postgres.query(url, "UPDATE cotree.format SET version = 2")
    postgres.query(url, "INSERT INTO cotree.nodes VALUES ('a:1', now() + '1 hour', 1, now())")
    with pytest.raises(SetupError, match="stop them all"):
        prepare_schema(url)
    assert postgres.query(url, "SELECT version FROM cotree.format") == [(2,)]
    postgres.query(url, "UPDATE cotree.nodes SET expires = now()")
    prepare_schema(url)
    assert postgres.query(url, "SELECT version FROM cotree.format") == [(3,)]


def test_a_database_on_another_host_is_verified_unless_the_user_says_otherwise(monkeypatch):
    """Only the parameters are made: nothing is looked up or reached."""
    pytest.importorskip("psycopg_pool")
    from cotree_server._storage.database import _conninfo

    def is_verified(rest):
        return "sslmode=verify-full" in _conninfo(f"postgresql://{rest}")

    assert all(map(is_verified, ["db.invalid/c", "127.0.0.1,192.0.2.1/c", "/c?hostaddr=192.0.2.1"]))
    local = "/c", "localhost/c", "[::1]/c", "/c?host=/run/postgresql"
    assert not any(map(is_verified, [*local, "db.invalid/c?sslmode=disable"]))
    monkeypatch.setenv("PGHOST", "db.invalid")
    assert is_verified("/c")
    monkeypatch.setenv("PGSSLMODE", "require")
    assert not is_verified("/c")


def test_a_database_of_format_1_is_upgraded(url):
    """Its tables are the released ones, and its rows are those of the SQLite fixture."""
    import psycopg

    source = sqlite3.connect(f"{(FIXTURE / 'format_1.db').as_uri()}?immutable=1", uri=True)
    with closing(source), psycopg.connect(url) as connection:
        connection.execute((FIXTURE / "format_1.sql").read_text())
        for table, values in [
            ("maps", "%s, %s, %s, convert_to(%s, 'utf8'), %s, %s, %s, %s = 1"),
            ("snapshots", "%s, %s, %s, %s"),
            ("log", "%s, %s, %s"),
        ]:
            rows = source.execute(f"SELECT * FROM {table}").fetchall()
            connection.cursor().executemany(f"INSERT INTO cotree.{table} VALUES ({values})", rows)
    with running(store=url) as api:
        assert_serves_format_1(api)
    assert postgres.query(url, "SELECT version FROM cotree.format") == [(3,)]


def test_bad_settings_are_refused_without_showing_the_password(url):
    assert "hush" not in repr(Settings(store="postgresql://a:hush@127.0.0.1/b"))
    for settings, cause in [
        ({"store": "mysql://a:hush@127.0.0.1/b"}, "postgresql:// URL"),
        ({"store": "postgresql://a:hush%zz@127.0.0.1/b"}, "not one that PostgreSQL accepts"),
        ({"store": url.replace("cotree@", "cotree:hush@") + "_none"}, "does not exist"),
        ({"store": url, "data": "folder"}, "excludes"),
        ({"store": url, "advertise": "0.0.0.0:7447"}, "give --advertise"),
        ({"store": url, "lease_seconds": 0.1}, "at least 1"),
    ]:
        with pytest.raises(SetupError, match=cause) as caught, running(**settings):
            pass
        assert "hush" not in str(caught.value)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda api: api.info("a"),
        lambda api: api.apply("a", reweight(0, 1)),
        lambda api: api.apply("a", reweight(999, 1)),
        lambda api: api.apply("a", reweight(0, 1), expected_revision=7),
        lambda api: api.call("DeleteMap", "a"),
        lambda api: api.info(types.MapInfo(name="a", uid="of-a-later-map")),
    ],
    ids=["read", "write", "rejection", "mismatch", "delete", "uid"],
)
def test_an_owner_that_has_not_noticed_its_fence_answers_nothing(url, attempt):
    with running(store=url, lease_seconds=1000) as api:
        api.create_gem("a", grid_surface(3, 3))
        postgres.query(url, "UPDATE cotree.maps SET epoch = epoch + 1")
        with fails("UNAVAILABLE"):
            attempt(api)
        assert api.info("a").revision == 0


def test_a_fenced_owner_sends_no_progress(url):
    with running(store=url, lease_seconds=1000, progress_seconds=1.5) as api:
        stream = api.watch(api.create("a").map)
        mirror = stream.reach(0)
        postgres.query(url, "UPDATE cotree.maps SET epoch = epoch + 1")
        assert (stream.ending().reason, mirror.progress) == (types.REASON_UNAVAILABLE, [])
        stream.call.cancel()


def test_a_node_outlasts_its_database():
    def write():
        try:
            return api.apply("a", reweight(0, 2), idempotency_key="k")
        except grpc.RpcError as error:
            assert error.code() == grpc.StatusCode.UNAVAILABLE
            return None

    with postgres.Postgres() as database, running(store=database.new_database()) as api:
        api.create_gem("a", grid_surface(3, 3))
        api.apply("a", reweight(0, 1))
        database.stop()
        assert write() is None
        for attempt in lambda: api.info("a"), api.names, lambda: api.create("b"):
            with fails("UNAVAILABLE"):
                attempt()
        # A node that answers counts as reached, so a new client outlasts the outage too.
        with Client(api.address, connect_seconds=0) as client, ThreadPoolExecutor() as pool:
            listing = pool.submit(client.list_maps)
            assert not wait([listing], timeout=1.5).done
            database.start()
            assert [info.name for info in listing.result()] == ["a"]
        assert wait_until(write, "the recovery").revision == 2


def test_a_node_that_is_stopped_while_it_compiles_never_joins(url, tmp_path, monkeypatch):
    monkeypatch.setenv("COTREE_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("NUMBA_DISABLE_JIT", raising=False)
    with process("serve", "--listen", "127.0.0.1:0", "--store", url) as node:
        assert any(COMPILING in line for line in node.stderr)
        status, log = interrupt(node, signal.SIGTERM)
    assert status == 0 and "nodes changed" not in log


def test_a_node_outlasts_a_want_of_descriptors(url, monkeypatch):
    refused = threading.Event()

    def refuse(*_):
        if threading.current_thread().name.startswith("cotree-lease"):
            refused.set()
        raise OSError(errno.EMFILE, "Too many open files")

    with running(store=url) as api, Client(api.address) as client:
        shape = client.create("a")
        with monkeypatch.context() as patch:
            patch.setattr(socket, "fromfd", refuse)
            assert refused.wait(60)
            with fails("UNAVAILABLE"):
                api.apply("a")
        assert shape.apply(Update.add_vertex()).revision == 1


def test_a_node_may_act_as_another_role(url):
    """Such a session sees little in pg_stat_activity, even of itself."""
    name = url.rpartition("/")[2]
    postgres.query(url, f"CREATE ROLE {name}; GRANT CREATE ON DATABASE {name} TO {name}")
    with running(store=f"{url}?options=-crole%3D{name}") as api:
        api.create("a")
        assert api.apply("a").revision == 1


def test_a_copied_store_goes_on_where_it_was(url, tmp_path):
    with running(data=tmp_path, snapshot_updates=100) as api:
        for name in "a", "b":
            api.create_gem(name, grid_surface(4, 4), unweighted=name == "b")
            churn(api, name, 20)
        api.apply("a", idempotency_key="k")
        before = [(api.info(name), api.surface(name)) for name in "ab"]
        with pytest.raises(SetupError, match="another server"):
            copy_store(tmp_path, url)
    command = [sys.executable, "-m", "cotree_cli", "copy-store", url, "--data", tmp_path]
    assert subprocess.check_output(command, text=True) == "copied 2 maps\n"
    with pytest.raises(SetupError, match="has a map 'a'"):
        copy_store(tmp_path, url)
    with running(store=url) as api:
        assert [(api.info(name), api.surface(name)) for name in "ab"] == before
        assert api.apply("a", idempotency_key="k").duplicate
        stream = api.watch(before[1][0], ALL_TOPICS[:1], after_revision=0)
        assert len(stream.reach(20).events) == 20
        stream.call.cancel()


def test_a_damaged_or_missing_store_copies_nothing(url, tmp_path):
    with pytest.raises(SetupError, match="no store"):
        copy_store(tmp_path, url)
    with running(data=tmp_path) as api:
        for name in "a", "b":
            api.create(name)
    with closing(sqlite3.connect(tmp_path / "cotree.db", isolation_level=None)) as database:
        [(key,)] = database.execute("SELECT key FROM maps WHERE name = 'b'")
        database.execute("UPDATE snapshots SET data = 'x' WHERE key = ?", (key,))
    with pytest.raises(SetupError, match="'b' is damaged"):
        copy_store(tmp_path, url)
    assert postgres.query(url, "SELECT name FROM cotree.maps") == []


def test_the_documented_backup_restores_maps_under_new_uids(url, tmp_path):
    page = (Path(__file__).parents[2] / "docs/operations.md").read_text()
    dump, *restore = re.findall(r"^(?:pg_dump|pg_restore|psql) .*", page, re.MULTILINE)

    def run(command, store):
        variables = {"PATH": str(postgres.shared().binaries), "COTREE_STORE": store}
        subprocess.run(command, shell=True, env=variables, cwd=tmp_path, check=True)

    with running(store=url) as api:
        api.create_gem("a", grid_surface(4, 4))
        churn(api, "a", 5)
        before, surface = api.info("a"), api.surface("a")
        run(dump, url)
    restored = postgres.shared().new_database()
    for command in restore:
        run(command, restored)
    with running(store=restored) as api:
        assert api.surface("a") == surface
        with fails("MAP_REPLACED"):
            api.info(before)
