"""Tracked handles under random edits of every kind, against a model that starts from scratch."""

import dataclasses
import random
from functools import partial

import numpy as np
import pytest

from cotree_core import LimitError, Map, RejectedBatchError, Surface, Update
from cotree_core._jit.jit import JIT_ENABLED
from cotree_core.model.updates import Op
from tests.core.handles.follower import Follower, as_lists, loops_of
from tests.core.test_turns import traced
from tests.model import Model
from tests.surfaces import grid_surface, grid_triangles, random_surface, torus_positions
from tests.syncing.checks import forced

STEPS = 150 if JIT_ENABLED else 15

#: A surface, the size to steer toward, and the share of updates that raise the genus.
STARTS = {
    "from nothing": (Surface.from_gem([]), 8, 0.4),
    "torus": (grid_surface(6, 6), 110, 0.1),
    "Klein bottle": (grid_surface(3, 4, klein=True), 50, 0.5),
    "falling genus": (random_surface(40, seed=1), 20, 0.0),
}


@pytest.mark.parametrize("name", STARTS)
def test_primitive_updates(name, seed=0):
    surface, size, wildness = STARTS[name]
    surface = dataclasses.replace(surface, is_hole=surface.face_ids % 5 == 0)
    subject, model = Map.from_surface(surface, weighted=seed % 2 == 0), Model(surface)
    follower, dice, compared = Follower(subject), random.Random(f"{name} {seed}"), 0
    for step in range(STEPS):
        if step % 3 == 0:
            follower.store(subject.generators())
        updates = []
        for _ in range(dice.choice([1, 1, 1, 2, 6])):
            updates.append(model.random_update(dice, size, wildness))
            model.apply(updates[-1])
        is_kept, edit = follower.is_kept(updates), partial(subject.apply, updates)
        alone = partial(subject._apply_one, *updates) if len(updates) == 1 else None
        changes = follower.try_and_follow(edit, alone).handles
        assert not (is_kept and (changes.born or changes.died))
        follower.check()
        compared += follower.check_stored()
    assert compared or not JIT_ENABLED


def ids(handles):
    return [handle.id for handle in handles]


def mesh_update(subject, dice, *, keeps_topology):
    surface = subject.snapshot()
    u, v = surface.vertex_ids[dice.choice(surface.ends)].tolist()
    faces = dice.sample(surface.face_ids.tolist(), 2)
    choices = [
        Update.flip_edge(u, v),
        Update.split_edge(u, v),
        Update.collapse_edge(u, v),
        Update.move_vertex(u, subject.position(u) + [dice.gauss(0, 0.3) for _ in range(3)]),
        Update.set_weight(dice.choice(surface.edge_ids), dice.uniform(0, 3)),
        Update.remove_face(faces[0]),
        Update.fill_hole(dice.choice([*subject.holes().tolist(), 0])),
    ]
    if not keeps_topology:
        loops = [loop for handle in subject.tracked_handles() for loop in handle.loops]
        choices += [Update.add_handle(*faces, twisted=dice.random() < 0.1)]
        choices += [Update.add_cross_cap(faces[0])] * (dice.random() < 0.3)
        choices += [Update.cut_loop(dice.choice(loops).vertices[:-1].tolist())] if loops else []
    return dice.choice(choices)


def topology(result):
    return result.summary.euler_genus, result.summary.components


@pytest.mark.parametrize("keeps_topology", [True, False])
@pytest.mark.parametrize("klein", [False, True])
def test_mesh_edits(klein, keeps_topology, seed=0):
    subject = Map.from_polygons(grid_triangles(7, 8, klein), torus_positions(7, 8))
    last = subject.add_handle(3, 60)
    follower, dice = Follower(subject), random.Random(seed)
    for step in range(STEPS):
        if step % 5 == 0:
            follower.store(subject.generators())
        update = mesh_update(subject, dice, keeps_topology=keeps_topology)
        try:
            edits = partial(subject.apply, update), partial(subject._apply_one, update)
            result = follower.try_and_follow(*edits)
        except RejectedBatchError:
            assert as_lists(subject.tracked_handles()) == as_lists(follower.handles.values())
            continue
        follower.check()
        follower.check_stored()
        if topology(result) == topology(last):
            assert not result.handles.born and not result.handles.died
        last = result


@pytest.mark.skipif(not JIT_ENABLED, reason="the mesh is too large")
@pytest.mark.parametrize("klein", [False, True])
def test_loops_of_dozens_of_edges_stay_short_while_a_path_sinks(klein, seed=0):
    subject = Map.from_polygons(grid_triangles(16, 20, klein))
    follower, dice, surface = Follower(subject), random.Random(seed), subject.snapshot()
    edges = {frozenset(ends): edge for edge, ends in enumerate(surface.ends.tolist())}
    replaced = 0
    for row in dice.sample(range(1, 15), 3):
        ring = [edges[frozenset({20 * row + at, 20 * row + (at + 1) % 20})] for at in range(20)]
        for edge in dice.sample(2 * ring, 40):
            update = Update.set_weight(edge, subject.edge(edge).weight * dice.uniform(0.3, 0.9))
            replaced += bool(follower.try_and_follow(partial(subject.apply, update)).handles)
            follower.check()
    assert replaced


def test_a_rejected_batch_changes_nothing():
    subject = Map.from_polygons(grid_triangles(7, 8), torus_positions(7, 8))
    follower, (handle,) = Follower(subject), subject.tracked_handles()
    cut = Update.cut_loop(handle.loops[0].vertices[:-1].tolist())
    with pytest.raises(RejectedBatchError):
        subject.apply([Update.add_handle(0, 50), cut, Update.delete(10**6)])
    assert not follower.follow(subject.apply([]).handles)
    assert np.array_equal(follower.follow(subject.apply(cut).handles).died, [handle])


@pytest.mark.parametrize("klein", [False, True])
def test_batches_in_bulk(klein, seed=0):
    subject = Map.from_polygons(grid_triangles(7, 8, klein), torus_positions(7, 8))
    subject.add_handle(3, 60)
    follower, dice = Follower(subject), random.Random(seed)
    for step in range(STEPS // 2):
        forced(subject, dice.random() < 0.7)
        if step % 5 == 0:
            follower.store(subject.generators())
        update, before = mesh_update(subject, dice, keeps_topology=False), subject.summary()
        try:
            edit = partial(subject.apply, update, details=update.op == Op.ADD_HANDLE)
            changes = follower.try_and_follow(edit).handles
        except RejectedBatchError:
            continue
        follower.check()
        follower.check_stored()
        if subject.euler_genus == before.euler_genus:
            assert not changes.born and not changes.died


@pytest.mark.skipif(not JIT_ENABLED, reason="only a compiled kernel is never cut short")
def test_an_interrupt_keeps_the_handles_right_and_their_ids():
    def tracking():
        subject = Map.from_polygons(grid_triangles(5, 5), torus_positions(5, 5))
        subject.tracked_handles()
        subject.prepare()
        return subject

    def edit(subject):
        subject.add_handle(4, 20)

    edit(tracking())
    calls = len(traced(edit, tracking()))
    for call in range(0, calls, calls // 40):
        traced(edit, subject := tracking(), call)
        follower = Follower(subject)
        follower.check()
        assert 0 in follower.handles
        follower.follow(subject.split_edge(0, 1).handles)
        follower.check()


def test_a_dry_run_uses_up_no_id():
    subject = Map.from_polygons(grid_triangles(7, 8), torus_positions(7, 8))
    follower = Follower(subject)
    assert ids(subject.apply(Update.add_handle(0, 50), dry_run=True).handles.born) == [1]
    assert ids(follower.follow(subject.add_cross_cap(9).handles).born) == [1]


def sheet(first_vertex, dice, tubes, twists):
    """A plate's face, with new vertices inside its rim and tubes between random triangles."""
    side, positions = 14, []

    def vertex(x, y):
        if x in (0, side) or y in (0, side):
            return x * (side + 1) + y
        return first_vertex + (x - 1) * (side - 1) + y - 1

    for x in range(1, side):
        positions += [(x + dice.random() / 2, y + dice.random() / 2, 0) for y in range(1, side)]
    mouths = dice.sample([(x, y) for x in range(1, side - 1, 2) for y in (1, 4, 8, 11)], 2 * tubes)
    faces = {}
    for x, y in np.ndindex(side, side):
        faces[x, y] = [vertex(x, y), vertex(x + 1, y), vertex(x + 1, y + 1), vertex(x, y + 1)]
    walls = []
    for number in range(tubes):
        low, high = faces.pop(mouths.pop()), faces.pop(mouths.pop())
        high = high if number < twists else high[::-1]
        walls += [[low[i - 1], low[i], high[i], high[i - 1]] for i in range(4)]
    return [*faces.values(), *walls], positions


@pytest.mark.skipif(not JIT_ENABLED, reason="the mesh is too large")
@pytest.mark.parametrize("in_bulk", [False, True])
@pytest.mark.parametrize("twists", [0, 1, 3])
def test_a_patch_that_the_guard_would_pass_makes_and_ends_no_id(twists, in_bulk, seed=0):
    dice = random.Random(seed)
    faces, inner = sheet(225, dice, 3, twists)
    subject = Map.from_polygons(faces, [*((x, y, 0) for x, y in np.ndindex(15, 15)), *inner])
    for _ in range(3):  # A skirt, so that the patch is no whole remesh.
        rim = subject.face_vertices(subject.holes()[0]).tolist()
        outer = list(range(subject.next_ids[1], subject.next_ids[1] + len(rim)))
        skirt = [[rim[i - 1], rim[i], outer[i], outer[i - 1]] for i in range(len(rim))]
        subject.replace_faces([], skirt, [subject.position(v) - (0, 0, 1) for v in rim])
    follower, old = Follower(forced(subject, in_bulk)), range(len(faces))
    for _ in range(8):
        faces, inner = sheet(subject.next_ids[1], dice, 3, twists)
        first_face = subject.next_ids[2]
        patch = Update.replace_faces(old, faces, inner)
        changes = follower.try_and_follow(partial(subject.apply, patch, details=False)).handles
        assert not changes.born and not changes.died
        follower.check()
        old = range(first_face, first_face + len(faces))


def test_a_cross_cap_that_has_a_neck_for_its_loop_says_so():
    subject = Map.from_polygons([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
    subject.add_cross_cap(0)
    follower = Follower(subject)
    follower.follow(subject.add_cross_cap(1).handles)
    edges, dice, seen = subject.snapshot().edge_ids, random.Random(0), set()
    for _ in range(STEPS // 2):
        follower.follow(subject.set_weights(edges, [dice.random() ** 3 for _ in edges]).handles)
        follower.check()
        handles = subject.tracked_handles()
        assert ids(handles) == [0, 1]
        assert all(one.is_cross_cap == one.loops[0].one_sided for one in handles)
        seen.add(sum(one.is_cross_cap for one in handles))
    assert seen == {1, 2} or not JIT_ENABLED


@pytest.mark.parametrize("caps", [1, 2, 3])
def test_cross_caps_keep_their_ids_and_give_way_only_to_necks(caps, seed=0):
    subject = Map.from_polygons(grid_triangles(4, 4), torus_positions(4, 4))
    subject.apply([Update.add_cross_cap(face) for face in (0, 13, 26)[:caps]])
    follower, dice, edges = Follower(subject), random.Random(seed), subject.snapshot().edge_ids
    sizes = {handle.id: len(handle.loops) for handle in follower.handles.values()}
    for _ in range(STEPS // 2):
        chosen = dice.sample(edges.tolist(), dice.choice([1, 4, 30]))
        follower.follow(subject.set_weights(chosen, [dice.random() ** 3 for _ in chosen]).handles)
        follower.check()
        handles = subject.tracked_handles()
        assert {handle.id: len(handle.loops) for handle in handles} == sizes
        lone = [handle for handle in handles if len(handle.loops) == 1]
        necks = [handle for handle in lone if not handle.is_cross_cap]
        assert len(necks) < caps
        if len(necks) > 1:
            assert not any(sum(loop.one_sided for loop in h.loops) == 2 for h in handles)


@pytest.mark.skipif(not JIT_ENABLED, reason="the mesh is too large")
def test_a_long_loop_is_tightened_at_rest():
    subject = Map.from_polygons(grid_triangles(110, 110))
    follower, surface = Follower(subject), subject.snapshot()
    used = {v for loop in loops_of(follower.handles.values()) for v in loop.vertices.tolist()}
    row = min(range(110), key=lambda row: len(used & {*range(110 * row, 110 * row + 110)}))
    ring = np.flatnonzero((surface.ends // 110 == row).all(axis=1))
    follower.follow(subject.set_weights(ring, np.full(110, 0.5)).handles)
    follower.follow(subject.tighten_handles())
    assert [(handle.id, handle.length) for handle in subject.tracked_handles()] == [(0, 55.0)]
    assert not subject.tighten_handles()


def test_too_many_loops_end_the_tracking_and_refuse_no_edit(monkeypatch):
    subject = Map.from_polygons(grid_triangles(5, 5), torus_positions(5, 5))
    subject.tracked_handles()
    with monkeypatch.context() as patch:
        patch.setattr("cotree_core.loops.basis.MAX_BASIS_LOOPS", 1)
        assert subject.add_handle(4, 20).handles is None
        with pytest.raises(LimitError):
            subject.tracked_handles()
    subject.split_edge(0, 1)
    subject.apply(Update.split_edge(1, 2))
    follower = Follower(subject)
    assert list(follower.handles) == [0, 1]
    # The log of the last batch that was not followed must not pass for that of a lone update.
    follower.follow(subject.set_weight(follower.handles[0].loops[0].edges[0], 0.0).handles)
    follower.check()
