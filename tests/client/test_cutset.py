"""Loops from the cutset topic: in mirrors and in events."""

import asyncio
from itertools import pairwise
from random import Random

import pytest

import cotree_client as cc
from cotree_client import Update
from cotree_core import Map, formats
from cotree_core.model._forest import RootedForest
from tests.client.checks import walks
from tests.model import Model
from tests.scans import moves, scan
from tests.surfaces import random_surface


def by_key(loops):
    return {walk[3:]: walk for walk in walks(loops)}


def difference(before, after):
    return [walk for key, walk in after.items() if before.get(key) != walk], before.keys() - after


def told(changes):
    gone = {(edge, None) for edge in changes.removed_edges.tolist()}
    return walks(changes.loops), gone | {(None, hole) for hole in changes.removed_holes.tolist()}


def random_batches(seed):
    """A surface, and batches of primitive updates for it."""
    random, surface = Random(seed), random_surface(12, seed)
    model, batches = Model(surface), [[] for _ in range(40)]
    for batch in batches:
        for _ in range(random.randrange(1, 4)):
            batch.append(model.random_update(random, 16, wildness=0.4))
            model.apply(batch[-1])
    return surface, batches


def scan_batches(seed):
    """A scan, and moves of its vertices while holes come and go."""
    positions, triangles = scan(16)
    vertices, targets = moves(positions, 800, seed)
    moved = list(map(Update.move_vertex, vertices.tolist(), targets.tolist()))
    holes = [
        edit(face) for edit in (Update.remove_face, Update.fill_hole) for face in (9, 600, 900)
    ]
    batches = [moved[start : start + 20] for start in range(0, len(moved), 20)]
    for batch, edit in zip(batches[::6], holes, strict=False):
        batch.append(edit)
    return formats.from_mesh((positions, triangles)).surface, batches


def histories(surface, batches):
    """The loops at each revision, after none."""
    local = Map.from_surface(surface)
    states = [{}, by_key(local.generators())]
    for batch in batches:
        local.apply(batch)
        states.append(by_key(local.generators()))
    return states


@pytest.mark.parametrize("make", [random_batches, scan_batches])
def test_a_mirror_is_current_and_tells_the_changes_at_every_revision(address, client, name, make):
    surface, batches = make(0)
    remote, states, seen = client.create(name, surface), histories(surface, batches), []

    async def follow():
        def note(event):
            changed, gone = mirror.changed_generators()
            seen.append((by_key(mirror.generators()), (walks(changed), set(by_key(gone)))))
            if event.generators is not None:
                assert told(event.generators) == seen[-1][1] and not event.generators.pending

        async with cc.AsyncClient(address) as other:
            far = await other.open(remote.name)
            mirror = far.mirror("generators", on_event=note)
            async with mirror:
                for batch in batches:
                    await mirror.wait((await far.apply(batch)).revision, timeout=60)

    asyncio.run(follow())
    assert seen == [(after, difference(before, after)) for before, after in pairwise(states)]


@pytest.mark.parametrize("make", [random_batches, scan_batches])
def test_kept_events_can_be_read_late_and_in_any_order(client, name, make):
    surface, batches = make(1)
    remote, states, random = client.create(name, surface), histories(surface, batches), Random(0)
    kept = []
    with remote.watch("generators", "cutset") as watch:
        for batch in [*batches, []]:
            if (event := next(watch)).snapshot or random.random() < 0.5:
                kept.append(event)
            remote.apply(batch or Update.add_vertex((0, 0, 0) if make is scan_batches else None))
    random.shuffle(kept)
    for event in kept:
        changes = ([], set()) if event.generators is None else told(event.generators)
        assert changes == difference(*states[event.revision : event.revision + 2])
        assert event.generators is None or event.generators.replace == event.snapshot


def test_a_loop_is_traced_only_when_asked_for(torus, monkeypatch):
    paths, path = [], RootedForest.path
    monkeypatch.setattr(RootedForest, "path", lambda *ends: paths.append(ends) or path(*ends))
    events = []
    with torus.mirror("cutset", on_event=events.append) as mirror:
        mirror.wait(torus.apply(Update.add_cross_cap(0)).revision)
        assert len(events) == 2 and paths == []
        edge = int(torus.edges(cc.Role.LEFTOVER)[0])
        (loop,) = mirror.generators(which=[edge])
        assert (loop.edge, len(paths)) == (edge, 1)
        assert mirror.generators() == mirror.generators() and len(paths) == 3
        with pytest.raises(cc.UnknownIdError, match="not a leftover"):
            mirror.generators(which=[-1])


def test_loops_chosen_by_an_array_are_named_by_plain_integers(torus):
    with torus.mirror("generators", "leftover") as mirror:
        chosen = mirror.generators(which=mirror.edges(cc.Role.LEFTOVER))
        assert [type(loop.edge) for loop in chosen + mirror.generators()] == [int] * 4
        with pytest.raises(cc.InvalidInputError, match="which must hold integers"):
            mirror.generators(which=[float(chosen[0].edge)])


def test_a_watch_of_the_cutset_feeds_a_cutset_from_an_empty_one(client, name):
    remote, cutset = client.create(name, cc.RotationSystem([[0, 0]])), cc.Cutset()
    with remote.watch("cutset") as watch:
        assert (event := next(watch)).cutset is not None and not event.cutset
        remote.apply(Update.insert(0, 1))
        cutset.apply((event := next(watch)).cutset)
    assert (
        event.generators is None and walks(cutset.generators()) == walks(remote.generators()) != []
    )
