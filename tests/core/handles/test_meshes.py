"""Tracked handles on scans, a gyroid, plates and an arch, as an editor would change them."""

import dataclasses

import numpy as np
import pytest

from cotree_core import HandleColumns, Map, hosting, loops
from cotree_core._jit.jit import JIT_ENABLED
from tests import scans
from tests.core.handles import solids
from tests.core.handles.follower import Follower, as_lists, loops_of

pytest.importorskip("skimage")
pytestmark = pytest.mark.skipif(not JIT_ENABLED, reason="the meshes are too large")

HOLES = [(8.2, 11.3, 2.2), (17.3, 7.4, 1.3), (26.1, 14.2, 3.1), (37.2, 9.1, 1.8)]


def following(mesh):
    subject = Map.from_polygons(mesh[1], mesh[0])
    return subject, Follower(subject)


def assert_short(subject):
    tracked = subject.tracked_handles()
    total = sum(loop.length for loop in loops_of(tracked))
    assert total <= 1.25 * sum(loop.length for loop in loops.homology_basis(subject))
    girths = sorted(handle.length for handle in tracked)
    for girth, handle in zip(girths, loops.handles(subject), strict=True):
        assert handle.length / 1.25 <= girth <= 1.25 * handle.length


@pytest.mark.parametrize("name", ["scan", "gyroid"])
def test_strokes_change_only_the_handles_near_them(name):
    volume = scans.scan_volume(44) if name == "scan" else solids.gyroid(3)
    (subject, follower), random = following(scans.mesh_of(volume)), np.random.default_rng(0)
    follower.store(subject.generators())
    births = deaths = compared = 0
    for step in range(12):
        before = volume.copy()
        scans.stroke(volume, random)
        cells = 1 + np.argwhere(volume != before)
        changes = follower.follow(subject.sync(*scans.mesh_of(volume)).handles)
        for handle in (*changes.born, *changes.died):
            points = np.concatenate([loop.positions for loop in handle.loops])
            gaps = np.maximum(cells.min(axis=0) - points, points - cells.max(axis=0))
            assert gaps.max(axis=1).min() < 8
        births, deaths = births + len(changes.born), deaths + len(changes.died)
        compared += follower.check_stored()
        if step % 6 == 5:
            follower.check(short=False)
            follower.follow(subject.tighten_handles())
            assert_short(subject)
    assert births and deaths and compared


def test_moving_every_vertex_keeps_the_ids_and_the_classes():
    (positions, faces), random = scans.scan(44), np.random.default_rng(0)
    subject, follower = following((positions, faces))
    walks = subject.generators()
    crossings = subject.crossings(walks)
    for _ in range(5):
        positions = positions + random.normal(0, 0.001, positions.shape)
        changes = follower.follow(subject.sync(positions, faces).handles)
        assert len(changes.changed) == subject.genus
        assert not (changes.born or changes.died or changes.reclassed)
    assert subject.crossings(walks) == crossings
    for scale in ([1, 1, 0.3], [0.2, 1, 3]):
        changes = follower.follow(subject.sync(positions * scale, faces).handles)
        assert not (changes.born or changes.died)
        assert_short(subject)


def test_thousands_of_moves_are_quiet_and_leave_the_loops_short():
    positions, _ = mesh = scans.scan(44)
    subject, follower = following(mesh)
    for vertex, position in zip(*scans.moves(positions, 4000), strict=True):
        changes = subject.move_vertex(int(vertex), position).handles
        assert not (changes.born or changes.died)
        for handle in changes.changed:
            old = follower.handles[handle.id]
            is_touched = any(vertex in loop.vertices for loop in old.loops)
            pairs = zip(handle.loops, old.loops, strict=True)
            assert is_touched or any(1.1 * new.length <= loop.length for new, loop in pairs)
        changes.apply_to(follower.handles)
    follower.check(short=False)
    assert_short(subject)


def test_an_arch_keeps_its_id_while_its_waist_shrinks_and_moves():
    subject, follower = following(solids.arch(3.5))
    for radius, waist in zip(np.linspace(3.2, 0.9, 8), np.linspace(-0.7, 0.7, 8), strict=True):
        follower.follow(subject.sync(*solids.arch(radius, waist)).handles)
        (handle,), (best,) = subject.tracked_handles(), loops.handles(subject)
        assert (handle.id, handle.kind) == (0, "handle")
        assert handle.length <= 1.25 * best.length
    (died,) = follower.follow(subject.sync(*solids.arch(-1, 0.7)).handles).died
    assert np.allclose(
        died.center, [33.3 + 10 * np.cos(0.7), 18.1 + 10 * np.sin(0.7), 18.2], atol=2
    )


def test_a_remesh_keeps_the_ids_of_the_holes_that_stay():
    subject, follower = following(solids.plate(HOLES))
    before = subject.tracked_handles()
    changes = follower.follow(subject.sync(*solids.plate(HOLES, shift=0.37)).handles)
    assert not (changes.born or changes.died)
    for old, new in zip(before, subject.tracked_handles(), strict=True):
        assert np.allclose(old.center, new.center, atol=3)
    follower.check(short=False)


@pytest.mark.parametrize("shift", [0.0, 0.37])
def test_a_hole_that_closes_while_another_opens_is_a_death_and_a_birth(shift):
    subject, follower = following(solids.plate(HOLES))
    mesh = solids.plate([HOLES[0], *HOLES[2:], (40.3, 17.2, 1.2)], shift)
    changes = follower.follow(subject.sync(*mesh).handles)
    (born,), (died,) = changes.born, changes.died
    assert (born.id, born.kind, died.kind) == (4, "tunnel", "tunnel")
    assert np.allclose([born.center[:2], died.center[:2]], [(41.3, 18.2), (18.3, 8.4)], atol=1)


def test_a_handle_keeps_its_id_when_its_bridge_gives_way_to_another():
    """The hole is first nearest to the plate's end, and then to its long side."""
    subject, follower = following(solids.plate([(9.2, 11.3, 5.0)]))
    (before,) = subject.tracked_handles()
    changes = follower.follow(subject.sync(*solids.plate([(12.2, 8.6, 5.0)], shift=0.37)).handles)
    (after,) = changes.changed
    assert after.id == before.id and np.linalg.norm(np.subtract(after.center, before.center)) > 8


@pytest.mark.parametrize("turn", [1, -1])
def test_the_kinds_are_those_of_the_static_search(turn):
    positions, faces = scans.scan(44)
    subject, _ = following((positions, faces[:, ::turn]))
    kinds = {frozenset(handle.edges.tolist()): handle.kind for handle in loops.handles(subject)}
    pairs = [
        (handle.kind, kinds[edges])
        for handle in subject.tracked_handles()
        if (edges := frozenset(handle.loops[0].edges.tolist())) in kinds
    ]
    assert set(pairs) == {("handle", "handle"), ("tunnel", "tunnel")}


def test_tracking_resumes_from_columns():
    volume, random = scans.scan_volume(44), np.random.default_rng(1)
    subject, follower = following(scans.mesh_of(volume))
    for _ in range(6):
        stale = subject.tracked_handles(), subject._tracker.next_id
        scans.stroke(volume, random)
        follower.follow(subject.sync(*scans.mesh_of(volume)).handles)
        stored = dataclasses.asdict(HandleColumns.of(subject.tracked_handles()))
        restored, handles = Map.from_surface(subject), HandleColumns(**stored).listed()
        assert not hosting.resume_tracking(restored, handles, subject._tracker.next_id)
        restored.prepare()
        assert as_lists(restored.tracked_handles()) == as_lists(subject.tracked_handles())
        walks = subject.generators()
        assert restored.crossings(walks) == subject.crossings(walks)
    behind = Map.from_surface(subject)
    hosting.resume_tracking(behind, *stale)
    Follower(behind).check(short=False)
