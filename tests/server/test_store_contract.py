"""What every `Store` must do. A new one joins the `store` fixture."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest

from cotree_server._storage.sqlite import SqliteStore
from cotree_server._storage.store import (
    Append,
    FencedError,
    NameTakenError,
    StoredMap,
    TooManyMapsError,
)
from tests.cluster import postgres

ALL = 1 << 30


@pytest.fixture(params=["sqlite", "memory", "postgres"])
def store(request, tmp_path):
    if request.param == "postgres":
        url = postgres.shared().new_database()
        from cotree_server._storage.postgres import PostgresStore

        opened = PostgresStore(url)
    else:
        opened = SqliteStore(tmp_path if request.param == "sqlite" else None)
    with closing(opened):
        yield opened


def row(name, key):
    return StoredMap(name=name, key=key, uid=f"uid-{key}", creation_key="k", description=b"\0d")


def make(store, name="a", key=2**62):
    store.create(row(name, key), [b"first", b"second"], 100)
    return store.acquire(name)[0]


def add(store, lease, after, count=1):
    records = [b"r%09d" % revision for revision in range(after + 1, after + count + 1)]
    return store.append([Append(lease, after, records, b"at %d" % (after + count))])[0]


def revisions(store, lease, after=0, size=ALL):
    return [revision for revision, _ in store.read_log(lease.key, after, size)]


def test_a_map_reads_back(store):
    lease = make(store)
    assert store.find("a") == row("a", lease.key)
    assert list(store.read_snapshot(lease.key, 0)) == [b"first", b"second"]
    assert (store.find("b"), store.acquire("b"), store.count()) == (None, None, 1)


def test_sqlite_copies_its_wal_between_commits_and_uses_it_again(tmp_path):
    record = bytes(3 << 20)
    with closing(SqliteStore(tmp_path)) as store:
        lease = make(store)
        for revision in range(5):
            assert store.append([Append(lease, revision, [record], b"")]) == [True]
            store._checkpointer._thread.submit(int).result()
            assert (tmp_path / "cotree.db").stat().st_size > (revision + 1) * len(record)
        assert (tmp_path / "cotree.db-wal").stat().st_size < 2 * len(record)


def test_a_refused_creation_leaves_nothing(store):
    make(store)
    with pytest.raises(NameTakenError):
        store.create(row("a", 2), [b"x", b"y"], 100)
    with pytest.raises(TooManyMapsError):
        store.create(row("b", 3), [b"x", b"y"], 1)
    assert [list(store.read_snapshot(key, 0)) for key in (2, 3)] == [[], []]
    assert store.count() == 1


def test_a_map_is_not_seen_before_its_snapshot_is_whole(store):
    def parts():
        for part in b"x", b"y", b"z":
            assert store.find("a") is None
            yield part
        raise RuntimeError

    with pytest.raises(RuntimeError):
        store.create(row("a", 1), parts(), 100)
    assert store.find("a") is None


def test_scan_treats_a_prefix_as_plain_text_and_goes_in_byte_order(store):
    for key, name in enumerate(["a_1", "aX1", "a_2", "A_3", "b", "a/z", "a_"]):
        make(store, name, key)

    def names(*arguments):
        return [found.name for found in store.scan(*arguments)]

    assert names("", "", 99) == ["A_3", "a/z", "aX1", "a_", "a_1", "a_2", "b"]
    assert names("a_", "", 99) == ["a_", "a_1", "a_2"]
    assert names("a_", "a_", 1) == ["a_1"]
    assert (names("a\0", "", 99), names("é", "", 99), names("", "a_2\0", 99)) == ([], [], ["b"])
    assert names("%", "", 99) == names("' OR ''='", "", 99) == []


def test_append_moves_the_head_and_the_description(store):
    lease = make(store)
    assert add(store, lease, 0, 2)
    assert add(store, lease, 2)
    assert store.find("a") == replace(row("a", lease.key), revision=3, description=b"at 3")
    assert store.read_log(lease.key, 2, ALL) == [(3, b"r000000003")]
    assert [revisions(store, lease, 0, size) for size in (1, 10, 11)] == [[1], [1], [1, 2]]


def test_append_needs_the_head_revision(store):
    lease = make(store)
    add(store, lease, 0, 2)
    assert not add(store, lease, 1)
    assert not add(store, lease, 3)
    assert revisions(store, lease) == [1, 2]


def test_a_new_lease_fences_every_write_of_the_old(store):
    old = make(store)
    add(store, old, 0)
    new, found = store.acquire("a")
    assert found.revision == 1
    assert store.lost([new, old]) == [old]
    assert not add(store, old, 1)
    with pytest.raises(FencedError):
        store.compact(old, 1, [b"s"], 0, 0)
    for write in (
        store.delete,
        lambda lease: store.set_logged(lease, True, True),
        lambda lease: store.write_handles(lease, 1, b"h"),
    ):
        with pytest.raises(FencedError):
            write(old)
    assert store.find("a") == found and store.read_handles(new.key) is None
    assert add(store, new, 1)


def test_a_compacted_revision_cannot_be_written_again(store):
    lease = make(store)
    add(store, lease, 0, 5)
    store.compact(lease, 5, [b"s"], 0, 0)
    assert not add(store, lease, 2)
    assert revisions(store, lease) == []


def test_a_fenced_map_does_not_spoil_its_group(store):
    stale, good = make(store, "a", 1), make(store, "b", 2)
    store.acquire("a")
    group = [Append(lease, 0, [b"r"], b"d") for lease in (stale, good)]
    assert store.append(group) == [False, True]
    assert (revisions(store, stale), revisions(store, good)) == ([], [1])


@pytest.mark.parametrize(
    ("count", "size", "first"), [(3, ALL, 6), (99, 25, 7), (0, ALL, 9), (99, ALL, 1)]
)
def test_compaction_keeps_a_tail_of_the_log(store, count, size, first):
    lease = make(store)
    add(store, lease, 0, 10)
    store.compact(lease, 8, [b"new", b"er"], count, size)
    assert store.find("a").snapshot_revision == 8
    assert list(store.read_snapshot(lease.key, 8)) == [b"new", b"er"]
    assert list(store.read_snapshot(lease.key, 0)) == []
    assert revisions(store, lease) == list(range(first, 11))


def test_appends_go_on_during_a_compaction_and_its_failure_costs_nothing(store):
    lease = make(store)
    add(store, lease, 0)

    def parts():
        for after in 1, 2, 3:
            assert add(store, lease, after)
            yield b"part"
        raise RuntimeError

    with pytest.raises(RuntimeError):
        store.compact(lease, 1, parts(), 0, 0)
    assert store.find("a").snapshot_revision == 0
    assert list(store.read_snapshot(lease.key, 0)) == [b"first", b"second"]
    assert revisions(store, lease) == [1, 2, 3, 4]
    for retry in b"shorter", b"needless":
        store.compact(lease, 1, [retry], 0, 0)
        assert list(store.read_snapshot(lease.key, 1)) == [b"shorter"]


def test_a_compaction_that_was_overtaken_does_not_take_the_snapshot_back(store):
    lease = make(store)
    add(store, lease, 0, 5)

    def slow_parts():
        store.compact(lease, 5, [b"later"], 0, 0)
        yield b"earlier"

    store.compact(lease, 2, slow_parts(), 0, 0)
    assert store.find("a").snapshot_revision == 5
    assert list(store.read_snapshot(lease.key, 5)) == [b"later"]


def test_the_surface_flag_is_kept(store):
    lease = make(store)
    for flags in (True, False), (False, True):
        store.set_logged(lease, *flags)
        lease, row = store.acquire("a")
        assert (row.logs_surface, row.logs_cutset) == flags


def test_the_latest_handles_are_kept_until_the_map_goes(store):
    lease = make(store)
    for revision, data in (0, b"first"), (5, b"second"), (5, b"third"), (4, b"late"):
        store.write_handles(lease, revision, data)
    assert store.read_handles(lease.key) == (5, b"third")
    store.delete(lease)
    assert store.read_handles(lease.key) is None


def test_deletion_frees_the_name_and_the_data(store):
    old = make(store, "a", 1)
    add(store, old, 0)
    store.delete(old)
    assert (store.find("a"), revisions(store, old)) == (None, [])
    assert list(store.read_snapshot(1, 0)) == []
    make(store, "a", 2)
    assert not add(store, old, 0)


def test_one_of_many_racing_writers_wins_each_revision(store):
    lease = make(store)
    with ThreadPoolExecutor(4) as pool:
        for after in range(10):
            assert sum(pool.map(lambda n: add(store, lease, n), [after] * 4)) == 1
