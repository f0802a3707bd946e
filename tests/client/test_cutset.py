"""Loops from the cutset topic: in mirrors, in events, and from a server that lacks it."""

import asyncio
import copy
import dataclasses
import os
import pickle
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path
from random import Random

import pytest

import cotree_client as cc
from cotree_client import Topic, Update, _tracing
from cotree_core import Map, formats
from cotree_core.model._forest import RootedForest
from tests.client.checks import assert_mirrors, walks
from tests.model import Model
from tests.scans import moves, scan
from tests.server.harness import server_process
from tests.surfaces import grid_triangles, random_surface, torus_positions

RELEASE = "142538b"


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
            assert mirror.generators_current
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


@pytest.mark.parametrize("backlog", [0, 1024])
@pytest.mark.parametrize("make", [random_batches, scan_batches])
def test_kept_events_can_be_read_late_and_in_any_order(client, name, make, backlog, monkeypatch):
    monkeypatch.setattr(_tracing, "_LONGEST_BACKLOG", backlog)
    surface, batches = make(1)
    remote, states, random = client.create(name, surface), histories(surface, batches), Random(0)
    kept = []
    with remote.watch("generators", "cutset") as watch:
        for batch in [*batches, []]:
            if (event := next(watch)).snapshot or random.random() < 0.5:
                kept.append(event)
            remote.apply(batch or Update.add_vertex((0, 0, 0) if make is scan_batches else None))
        assert len(watch._history._backlog) <= len(kept) + backlog + 2
    random.shuffle(kept)
    for event in kept:
        changes = ([], set()) if event.generators is None else told(event.generators)
        assert changes == difference(*states[event.revision : event.revision + 2])
        assert event.generators is None or event.generators.replace == event.snapshot


def test_a_loop_is_traced_only_when_asked_for(torus, monkeypatch):
    paths, path = [], RootedForest.path
    monkeypatch.setattr(RootedForest, "path", lambda *ends: paths.append(ends) or path(*ends))
    events = []
    with torus.mirror("generators", on_event=events.append) as mirror:
        mirror.wait(torus.apply(Update.add_cross_cap(0)).revision)
        assert not any(event.generators.pending for event in events) and paths == []
        edge = int(torus.edges(cc.Role.LEFTOVER)[0])
        (loop,) = mirror.generators(which=[edge])
        assert (loop.edge, loop.length, len(paths)) == (edge, None, 1)
        assert mirror.generators() == mirror.generators() and len(paths) == 3
        with pytest.raises(cc.UnknownIdError, match="not a leftover"):
            mirror.generators(which=[-1])


def test_loops_chosen_by_an_array_are_named_by_plain_integers(torus):
    with torus.mirror("generators", "leftover") as mirror:
        chosen = mirror.generators(which=mirror.edges(cc.Role.LEFTOVER))
        assert [type(loop.edge) for loop in chosen + mirror.generators()] == [int] * 4
        with pytest.raises(cc.InvalidInputError, match="which must hold integers"):
            mirror.generators(which=[float(chosen[0].edge)])


@pytest.mark.parametrize(
    "duplicate",
    [
        copy.copy,
        dataclasses.replace,
        lambda changes: pickle.loads(pickle.dumps(changes)),
        lambda changes: cc.GeneratorChanges(**vars(changes)),
    ],
)
def test_untraced_changes_are_a_plain_value(torus, duplicate):
    with torus.watch("generators", "cutset") as watch:
        changes = duplicate(next(watch).generators)
    assert isinstance(changes, cc.GeneratorChanges) and isinstance(changes.loops[0], cc.Loop)
    assert walks(changes.loops) == walks(torus.generators())
    assert repr(changes).startswith("GeneratorChanges(pending=False, replace=True, loops=")


def test_a_watch_of_the_cutset_feeds_a_cutset_from_an_empty_one(client, name):
    remote, cutset = client.create(name, cc.RotationSystem([[0, 0]])), cc.Cutset()
    with remote.watch("cutset") as watch:
        assert (event := next(watch)).cutset is not None and not event.cutset
        remote.apply(Update.insert(0, 1))
        cutset.apply((event := next(watch)).cutset)
    assert (
        event.generators is None and walks(cutset.generators()) == walks(remote.generators()) != []
    )


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The address of the released server, from the history. Its small maps need no compiling."""
    folder, packages = tmp_path_factory.mktemp("release"), ["core", "server", "protos"]
    archive = ["git", "-C", Path(__file__).parents[2], "archive", RELEASE, *packages]
    if not shutil.which("git") or (tar := subprocess.run(archive, capture_output=True)).returncode:
        pytest.skip(f"the history lacks the release {RELEASE}")
    subprocess.run(["tar", "-x", "-C", folder], input=tar.stdout, check=True)
    path = os.pathsep.join(str(folder / package) for package in packages)
    environment = os.environ | {"PYTHONPATH": path, "NUMBA_DISABLE_JIT": "1"}
    with server_process("--memory", env=environment, cwd=folder) as (_, address):
        yield address


def test_the_released_server_sends_its_loops_instead(released, name):
    with cc.Client(released) as client:
        torus, events = client.create(name, (torus_positions(4, 5), grid_triangles(4, 5))), []
        with torus.mirror(*Topic, on_event=events.append) as mirror, torus.watch(*Topic) as watch:
            assert len(next(watch).generators.loops) == len(mirror.changed_generators()[0]) == 2
            for edit in Update.add_cross_cap(0), Update.remove_face(9), Update.remove_face(30):
                before = by_key(torus.generators())
                torus.apply(edit)
                assert_mirrors(mirror, torus)
                changed, gone = mirror.changed_generators()
                after = by_key(torus.generators())
                assert (walks(changed), set(by_key(gone))) == difference(before, after)
            first = mirror.generators()[0]
            assert mirror.generators(which=[first.edge]) == [first]
            with pytest.raises(cc.UnknownIdError, match="edge -1 is not a leftover"):
                mirror.generators(which=[-1])
        assert all(event.cutset is None for event in events)
        with torus.watch(*Topic, after=2) as resumed:
            assert next(resumed).revision == 3
        with pytest.raises(cc.InvalidInputError, match="lacks the topic"), torus.mirror("cutset"):
            pass
