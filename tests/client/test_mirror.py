"""Watches and mirrors on a real server."""

import threading
from random import Random

import pytest

import cotree_client as cc
from cotree_client import Topic, Update
from tests.client.checks import assert_mirrors
from tests.model import Model
from tests.surfaces import random_surface
from tests.values import assert_same


@pytest.mark.parametrize("weighted", [True, False])
def test_a_mirror_follows_random_updates_from_nothing_and_from_any_gem(client, name, weighted):
    for seed, size in enumerate([0, 12]):
        random, surface = Random(seed), random_surface(size, seed)
        remote, model = client.create(f"{name}/{seed}", surface, weighted=weighted), Model(surface)
        with remote.mirror(*Topic) as mirror:
            for _ in range(40):
                batch = []
                for _ in range(random.randrange(1, 8)):
                    batch.append(model.random_update(random, size + 4, wildness=0.4))
                    model.apply(batch[-1])
                remote.apply(batch)
                assert_mirrors(mirror, remote)


def test_a_watch_gives_a_snapshot_and_then_each_revision(torus):
    with torus.watch("summary", "leftover") as watch:
        first = next(watch)
        assert (first.snapshot, first.revision, len(first.leftover.added)) == (True, 0, 2)
        torus.apply(Update.add_cross_cap(0))
        event = next(watch)
        assert (event.snapshot, event.revision, event.summary.euler_genus) == (False, 1, 3)
        assert event.tree is event.surface is None
        threading.Timer(0.05, watch.close).start()
        assert list(watch) == []
    with torus.watch(after=0) as resumed:
        assert (event := next(resumed)).revision == 1 and not event.snapshot


def compact(remote):
    """Edit until revision 1 is no longer kept."""
    for _ in range(100):
        for _ in range(10):
            remote.apply(Update.insert(0, 2))
        try:
            with remote.watch(after=1) as watch:
                next(watch)
        except cc.CompactedError:
            return
    pytest.fail("the log was never compacted")


def test_a_mirror_resumes_and_takes_a_new_snapshot_only_after_compaction(torus, far_torus, proxy):
    events = []
    with far_torus.mirror(*Topic, on_event=events.append) as mirror:
        port, proxy.target = proxy.target, None
        proxy.drop()
        torus.apply(Update.add_cross_cap(0))
        proxy.target = port
        assert_mirrors(mirror, torus)
        assert sum(event.snapshot for event in events) == 1

        proxy.target = None
        proxy.drop()
        torus.apply(Update.collapse_edge(20, 21))
        compact(torus)
        proxy.target = port
        assert_mirrors(mirror, torus)
        assert sum(event.snapshot for event in events) == 2


def test_a_map_that_is_made_again_is_not_taken_for_the_old_one(client, torus, far_torus, proxy):
    with far_torus.mirror() as cut_off, torus.mirror() as connected:
        port, proxy.target = proxy.target, None
        proxy.drop()
        client.delete(torus)
        client.create(torus.name).apply(Update.add_vertex())
        proxy.target = port
        with pytest.raises(cc.MapReplacedError):
            cut_off.wait(1)
        with pytest.raises(cc.MapNotFoundError):
            connected.wait(1)
        assert (cut_off.revision, cut_off.summary.edges) == (0, 144)


@pytest.mark.parametrize("listens", [False, True])
def test_a_mirror_that_lags_misses_no_change(torus, listens):
    dice, heard = Random(0), []
    with torus.mirror("tree", "generators", on_event=heard.append if listens else None) as mirror:
        with mirror.frozen(), torus.edit() as stream:
            for _ in range(400):
                last = stream.submit(Update.set_weight(dice.randrange(144), dice.random()))
        assert mirror.wait(400, timeout=60) == 400
        assert mirror.summary == last.result().summary
        assert mirror.edges(cc.Role.TREE).tolist() == torus.edges(cc.Role.TREE).tolist()
        assert_same(mirror.generators(), list(torus.generators()))
    assert [event.revision for event in heard] == list(range(401 * listens))


def test_frozen_holds_one_revision(torus):
    with torus.mirror() as mirror:
        with mirror.frozen():
            torus.apply(Update.delete(0))
            with pytest.raises(cc.DeadlineError):
                mirror.wait(1, timeout=0.1)
            assert mirror.summary.edges == 144
        assert mirror.wait(1) == 1


def test_misuse_is_named(torus):
    with pytest.raises(cc.InvalidInputError, match="use summary, generators"):
        torus.mirror("trees")
    with torus.mirror("tree") as mirror, pytest.raises(cc.InvalidInputError, match="'surface'"):
        mirror.snapshot()
    with pytest.raises(cc.CotreeError, match="closed"):
        mirror.wait(1)
    with pytest.raises(ZeroDivisionError), torus.mirror(on_event=lambda _: 1 / 0):
        pass


def test_a_mirror_of_the_surface_alone_equals_the_server_in_every_field(client, name):
    corners = [[0, 0, 0], [3, 0, 0], [0, 4, 0], [9, 9, 9]]
    batches = [
        [],
        # The map gains positions, and is empty again when the batch ends.
        [Update.replace_faces([], [[0, 1, 2]], corners[:3]), Update.replace_faces([0], [])],
        # No polygon names the last vertex, which only uses up its id.
        [Update.replace_faces([], [[3, 4, 5]], corners)],
        [Update.replace_faces([], [[3, 7, 8]], corners[1:3])],
        [Update.move_vertex(4, corners[3])],
    ]
    remote = client.create(name)
    with remote.mirror("surface") as early:
        for batch in batches:
            early.wait(remote.apply(batch).revision, timeout=60)
            with remote.mirror("surface") as late:
                for mirror in early, late:
                    assert_same(mirror.snapshot(), remote.snapshot())
        assert early.snapshot().weights_are_lengths and early.snapshot().originals is not None
