"""Tracked handles on a server: what subscribers and editors are told, and what the store keeps."""

import contextlib
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest

import cotree
from cotree import Update
from cotree.wire import handles as wire
from cotree.wire import parts
from cotree_core.handles.tracker import Tracker
from cotree_server import backup, copy_store, restore
from cotree_server._storage.store import StoreFullError
from cotree_server._writer import tracking
from tests.cluster import postgres
from tests.server import handles
from tests.server.harness import fails, running, server_process
from tests.server.test_durability import sql
from tests.surfaces import grid_triangles, torus_positions
from tests.values import assert_same

TORUS = torus_positions(8, 12), grid_triangles(8, 12)
TUBE = {"add_handle": {"first_face": 0, "second_face": 60}}


@contextlib.contextmanager
def served(**settings):
    with running(**settings) as api, cotree.Client(api.address, retry_seconds=0) as client:
        yield api, client


def ids(listed):
    return [handle.id for handle in listed]


def grow_and_cut(remote):
    """Handles 1 and 2 are born, and 2 dies. So the highest id that was used is not alive."""
    assert ids(remote.tracked_handles()) == [0]
    assert ids(remote.add_handle(0, 60).handles.born) == [1]
    (second,) = remote.add_handle(100, 160).handles.born
    assert ids(remote.cut_loop(second.loops[0].vertices[:-1]).handles.died) == [2]
    return remote.tracked_handles()


def assert_goes_on(remote, before):
    assert_same(remote.tracked_handles(), before)
    quiet = remote.apply([]).handles
    assert quiet is not None and not quiet
    changes = remote.add_cross_cap(130).handles
    assert (ids(changes.born), ids(changes.died)) == ([3], [])


def test_a_map_that_never_asks_tracks_and_stores_nothing(tmp_path, monkeypatch):
    monkeypatch.delattr(Tracker, "follow")
    for _ in range(2):
        with served(data=tmp_path, snapshot_updates=1) as (api, client):
            remote = client.open("m") if api.names() else client.create("m", TORUS)
            with remote.mirror("generators", "surface"):
                assert remote.add_vertex((0, 0, 0)).handles is None
                assert remote.sync(*TORUS).handles is None
    assert sql(tmp_path, "SELECT * FROM handles") == []


def test_the_columns_say_what_the_schema_says():
    with served() as (api, client):
        remote = client.create("m", TORUS)
        remote.apply([Update.add_handle(0, 60), Update.add_cross_cap(130)])
        listed, answer = remote.tracked_handles(), api.call("ListTrackedHandles", "m")
        assert listed.revision == answer.revision == remote.revision == 1
        columns = handles.read_columns(answer.handles)
        assert columns == handles.read_objects(listed)
        assert handles.are_a_basis(remote.snapshot(), 5, columns)
        assert list(answer.handles.girths) == [handle.length for handle in listed]
        assert list(answer.handles.centers) == [x for handle in listed for x in handle.center]


def test_a_result_has_the_changes_only_if_its_batch_asks_and_so_has_its_duplicate():
    with served() as (api, client):
        client.create("m", TORUS).tracked_handles()
        first, again = (
            api.apply("m", TUBE, idempotency_key="k", report_handles=True) for _ in range(2)
        )
        assert list(first.handles.born.ids) == [1] and not first.more
        assert again.duplicate and again.handles == first.handles
        cap = {"add_cross_cap": {"face": 130}}
        assert not api.apply("m", cap, dry_run=True).HasField("handles")
        assert not api.apply("m", cap).HasField("handles")
        with fails("INVALID_INPUT", "must have no updates"):
            api.apply("m", cap, tighten_handles=True)


def test_large_changes_come_in_parts(monkeypatch):
    monkeypatch.setattr(parts, "PART_NUMBERS", 40)
    twin = cotree.load(TORUS)
    tubes = [Update.add_handle(face, face + 60) for face in (0, 30, 100)]
    with served() as (_, client), (remote := client.create("m", TORUS)).mirror("handles") as seen:
        assert_same(remote.tracked_handles(), twin.tracked_handles())
        expected = twin.apply(tubes).handles
        for dry_run in True, False:
            assert_same(remote.apply(tubes, dry_run=dry_run).handles, expected)
        mesh = 2 * TORUS[0], TORUS[1]
        expected = twin.sync(*mesh).handles
        assert len(wire.change_parts(expected)) > 3 and expected.died and expected.changed
        for dry_run in True, False:
            assert_same(remote.sync(*mesh, dry_run=dry_run).handles, expected)
        seen.wait(2)
        assert_same(seen.tracked_handles(), twin.tracked_handles())


def test_a_subscriber_resumes_from_the_start_of_the_tracking_on(tmp_path):
    with served(data=tmp_path) as (_, client):
        remote = client.create("m", TORUS)
        remote.apply([])
        with remote.watch("handles") as events:
            snapshot, final = next(events), grow_and_cut(remote)
            seen = [snapshot, *(next(events) for _ in range(3))]
    with served(data=tmp_path) as (_, client):
        remote = client.open("m")
        with remote.watch("handles", after=1) as events:
            assert_same([next(events) for _ in range(3)], seen[1:])
        with remote.watch("handles", after=0) as events, pytest.raises(cotree.CompactedError):
            next(events)
    held = {}
    for event in seen:
        event.handles.apply_to(held)
    assert_same(list(held.values()), final)


@pytest.mark.parametrize("compacts", [False, True])
def test_ids_outlast_restarts_backups_and_a_copy_to_a_cluster(tmp_path, compacts):
    settings = {"snapshot_updates": 1, "retained_revisions": 1} if compacts else {}
    with served(data=tmp_path, **settings) as (_, client):
        before = grow_and_cut(client.create("m", TORUS))
    assert sql(tmp_path, "SELECT revision FROM handles") == [(3 * compacts,)]
    assert backup(tmp_path, tmp_path / "backup") == restore(tmp_path / "backup", tmp_path / "new")
    for folder in tmp_path / "new", tmp_path:
        if folder == tmp_path:
            copy_store(tmp_path, url := postgres.shared().new_database())
            with served(store=url) as (_, client):
                assert_goes_on(client.open("m"), before)
        with served(data=folder) as (api, client):
            assert_goes_on(client.open("m"), before)
            api.call("DeleteMap", "m")
        assert sql(folder, "SELECT * FROM handles") == []


def test_the_first_answer_outlasts_a_kill(tmp_path):
    """A search of the map as it is then would number the handles otherwise, or not track at all."""
    with server_process("--data", tmp_path) as (_, address), cotree.Client(address) as client:
        client.create("idle", TORUS).tracked_handles()
        before = grow_and_cut(client.create("m", TORUS))
    with served(data=tmp_path) as (_, client):
        assert ids(client.open("idle").add_handle(0, 60).handles.born) == [1]
        assert_goes_on(client.open("m"), before)


def test_handles_are_stored_only_once_their_revision_is(tap):
    with served() as (api, client), ThreadPoolExecutor() as pool:
        remote = client.create("m", TORUS)
        client.create("warm", TORUS).tracked_handles()
        tap.hold()
        edit = pool.submit(api.apply, "m", TUBE)
        tap.entered.wait(120)
        asking = pool.submit(remote.tracked_handles)
        assert not wait([asking], 0.5).done and not tap.read_handles(tap.find("m").key)
        tap.open.set()
        assert asking.result().revision == edit.result().revision == 1
        assert tap.read_handles(tap.find("m").key)[0] == 1


def test_a_start_that_cannot_be_stored_starts_nothing(tap):
    def refuse(*_):
        raise StoreFullError("full")

    with served() as (api, client):
        remote, tap.write_handles = client.create("m", TORUS), refuse
        with fails("STORE_FULL"):
            api.call("ListTrackedHandles", "m")
        assert remote.add_handle(0, 60).handles is None
        del tap.write_handles
        assert ids(remote.tracked_handles()) == [0, 1]


@pytest.mark.parametrize("snapshot_updates", [1, 10**6])
def test_after_a_limit_has_ended_the_tracking_no_id_comes_twice(
    tmp_path, monkeypatch, snapshot_updates
):
    def refuse(*_):
        raise cotree.LimitError("too many loops")

    with served(data=tmp_path, snapshot_updates=snapshot_updates) as (_, client):
        remote = client.create("m", TORUS)
        grow_and_cut(remote)
        with remote.mirror("handles") as mirror, monkeypatch.context() as patch:
            patch.setattr(Tracker, "follow", refuse)
            assert remote.add_cross_cap(130).handles is None
            with pytest.raises(cotree.LimitError, match="too many loops"):
                mirror.wait(4, timeout=60)
        assert remote.apply([]).handles is None
    with served(data=tmp_path) as (_, client):
        assert client.open("m").apply([]).handles is None
        assert ids(client.open("m").tracked_handles()) == [0, 1, 3]


def test_loops_that_a_loaded_map_replaces_are_told_with_the_next_revision(tmp_path, monkeypatch):
    """As a later release might. Here its tracker is given only one of the handles."""
    with served(data=tmp_path) as (_, client):
        held = {handle.id: handle for handle in grow_and_cut(client.create("m", TORUS))}
    resume = tracking.resume_tracking
    monkeypatch.setattr(tracking, "resume_tracking", lambda m, given, n: resume(m, given[:1], n))
    with served(data=tmp_path) as (_, client):
        remote = client.open("m")
        assert_same(remote.tracked_handles(), list(held.values()))
        tried, changes = (remote.apply([], dry_run=dry).handles for dry in (True, False))
        assert (ids(changes.born), ids(changes.died)) == ([3], [1]) and tried == changes
        changes.apply_to(held)
        assert_same(remote.tracked_handles(), list(held.values()))


def test_damaged_handles_are_found(tmp_path):
    with served(data=tmp_path) as (_, client):
        client.create("m", TORUS).tracked_handles()
    sql(tmp_path, "UPDATE handles SET data = substr(data, 1, 40)")
    assert "the list of handles" in backup(tmp_path, tmp_path / "backup")[0]
    with running(data=tmp_path) as api, fails("MAP_DAMAGED", "the list of handles"):
        api.call("ListTrackedHandles", "m")


def test_crossings_stay_comparable_until_an_event_says_otherwise(tmp_path):
    rings = [[*range(12 * row, 12 * row + 12), 12 * row] for row in range(8)]
    walks = [*rings, [*range(5, 96, 12), 5], [0, 1, 0]]
    random = np.random.default_rng(0)
    with served(data=tmp_path) as (_, client):
        first = client.create("m", TORUS).crossings(walks)
        assert first.revision == 0 and first[:8] == first[:1] * 8 and first[8] != first[0]
        assert [bool(one) for one in first[7:]] == [True, True, False]
    with served(data=tmp_path) as (api, client):
        remote = client.open("m")
        with remote.watch("handles", after=0) as events:
            for revision in range(1, 4):
                remote.sync(TORUS[0] + random.normal(0, 0.02, (96, 3)), TORUS[1])
                assert not next(events).handles.reclassed
                assert (now := remote.crossings(walks)) == first and now.revision == revision
            # Each diagonal becomes so short that a loop along them replaces one of the two.
            surface = remote.snapshot()
            rows, columns = np.divmod(surface.ends, 12)
            diagonals = np.flatnonzero((np.diff(rows) * np.diff(columns)).ravel())
            remote.set_weights(diagonals, np.full(len(diagonals), 0.01))
            assert next(events).handles.reclassed == [0]
            assert remote.crossings(walks) != first
        with fails("INVALID_INPUT", "walk 1: it has 3 vertices, so it needs 2 edges"):
            bad = {"vertices": [20, 21, 20], "flags": [4]}
            api.call("CountCrossings", "m", walks=[{"vertices": [20]}, bad])


def test_pipelined_batches_each_have_their_own_changes():
    twin = cotree.load(TORUS)
    twin.tracked_handles()
    moves = [Update.move_vertex(vertex, point * 1.01) for vertex, point in enumerate(TORUS[0])]
    with served() as (_, client):
        (remote := client.create("m", TORUS)).tracked_handles()
        with remote.edit() as stream:
            pending = [stream.submit(move) for move in moves]
        assert_same(
            [one.result().handles for one in pending], [twin.apply(m).handles for m in moves]
        )


@pytest.mark.parametrize("restarts", [False, True])
def test_a_long_loop_is_searched_after_enough_wear_or_a_restart(tmp_path, restarts):
    side = 110
    grid = cotree.Map.from_polygons(grid_triangles(side, side))
    rows = grid.snapshot().ends // side
    with served(data=tmp_path) as (_, client):
        remote = client.create("m", grid)
        used = [v // side for loop in remote.tracked_handles()[0].loops for v in loop.vertices]
        ring = np.flatnonzero((rows == np.bincount(used, minlength=side).argmin()).all(axis=1))
        assert remote.set_weights(ring, np.full(side, 0.5)).handles is not None
        assert remote.tracked_handles()[0].length > 100
        if not restarts:  # These edges lose a sixteenth of all length in the end, and get it back.
            worn = np.flatnonzero(rows[:, 0] != rows[:, 1])[: len(rows) // 16]
            remote.set_weights(worn, np.full(len(worn), 0.75))
            for _ in range(3):
                remote.set_weights(worn, np.ones(len(worn)))
                assert remote.tracked_handles()[0].length > 100
                remote.set_weights(worn, np.full(len(worn), 0.75))
            assert remote.tracked_handles()[0].length == side / 2
    with served(data=tmp_path) as (_, client):
        remote = client.open("m")
        assert ids(remote.apply([]).handles.changed) == [0] * restarts
        assert remote.tracked_handles()[0].length == side / 2
