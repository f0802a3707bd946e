import dataclasses
import functools
import math
from concurrent.futures import ThreadPoolExecutor, wait
from types import SimpleNamespace

import numpy as np
import pytest

from cotree_core import InvalidInputError, loops
from cotree_core._mesh.polygons import surface_from_polygons
from cotree_core.loops import cycles
from cotree_core.loops.shortest_handles import HandleCutter
from tests.core.loops import checks, model
from tests.scans import scan
from tests.surfaces import random_surface


@pytest.mark.parametrize("approximate", [False, True])
def test_exactly_the_handles_below_the_length_go(approximate):
    for seed in range(150):
        surface, below = model.small_map(seed, 10), seed % 11
        repair = loops.remove_handles(surface, below, approximate=approximate)
        checks.check_repair(surface, repair)
        assert all(handle.length < below for handle in repair.removed)
        left = model.shortest_length(repair.surface, non_separating=True)
        assert left is None or left >= below


def test_surveys_on_two_threads_change_no_length(monkeypatch):
    positions, faces = scan(44)
    subject, lengths = surface_from_polygons(faces, positions)[0], []
    for few_edges, budget in (10**9, 500_000), (0, 500_000), (0, 2_000):
        monkeypatch.setattr(cycles, "_FEW_EDGES", few_edges)
        monkeypatch.setattr(cycles, "_BUDGET", budget)
        found = loops.handles(subject) + loops.homology_basis(subject, exact=True)
        lengths.append([loop.length for loop in [*found, loops.shortest_cycle(subject)]])
    assert lengths[1] == pytest.approx(lengths[0]) == lengths[2]


def test_surveys_find_the_shortest_cycles_of_any_map(monkeypatch):
    monkeypatch.setattr(cycles, "_FEW_EDGES", 0)
    monkeypatch.setattr(cycles, "_FEW_SOURCES", 2)
    for seed in range(48):
        surface = model.small_map(seed, 12)
        for non_separating in False, True:
            found = loops.shortest_cycle(surface, non_separating=non_separating)
            least = model.shortest_length(surface, non_separating=non_separating)
            assert (found and found.length) == pytest.approx(least)
            near = loops.shortest_cycle(surface, non_separating=non_separating, approximate=True)
            assert near is None if least is None else near.length <= 1.25 * least + 1e-9


def test_the_loops_do_not_depend_on_which_thread_is_first(monkeypatch):
    class Lazy(ThreadPoolExecutor):
        def submit(self, *call):
            return SimpleNamespace(result=functools.partial(*call))

    class Eager(ThreadPoolExecutor):
        def submit(self, *call):
            wait([running := super().submit(*call)])
            return running

    positions, faces = scan(44)
    subject, edges = surface_from_polygons(faces, positions.round())[0], []
    monkeypatch.setattr(cycles, "_FEW_EDGES", 0)
    for pool in Lazy, Eager:
        monkeypatch.setattr(cycles, "ThreadPoolExecutor", pool)
        edges.append([loop.edges.tolist() for loop in loops.homology_basis(subject)])
    assert edges[0] == edges[1]


def test_a_cycle_that_ties_with_the_length_hides_no_shorter_one():
    """Summed in the search's order, the last loop here rounds to just below its own length."""
    random = np.random.default_rng(5771)
    surface = model.decorated(random_surface(13, 5771), random, 3)
    surface = dataclasses.replace(surface, weights=random.random(13))
    *shorter, last = loops.handles(surface)
    found = loops.handles(surface, below=last.length, approximate=True)
    assert [handle.length for handle in found] == [handle.length for handle in shorter]


def test_each_handle_is_the_shortest_cycle_that_is_left():
    for seed in range(48):
        surface = model.small_map(seed, 12)
        weights = np.random.default_rng(seed).integers(1, 2**30, len(surface.ends))
        surface = dataclasses.replace(surface, weights=weights.astype(float))
        for handle in loops.handles(surface):
            rest = loops.remove_handles(surface, handle.length).surface
            assert model.shortest_length(rest, non_separating=True) == handle.length


def test_high_genus_comes_apart_into_spheres():
    for seed in range(4):
        random = np.random.default_rng(seed)
        surface = model.decorated(model.refined(random_surface(150, seed), 300, random), random, 2)
        repair = loops.remove_handles(surface, math.inf)
        assert checks.euler_genus(surface) > 128
        assert checks.euler_genus(repair.surface) == 0
        checks.check_repair(surface, repair)


@pytest.mark.parametrize("klein", [False, True])
@pytest.mark.parametrize("without", [[], [0, 40, 90]])
def test_a_repaired_mesh_exports(klein, without):
    surface = model.torus_mesh(8, 9, klein, without)
    repair = loops.remove_handles(surface, math.inf)
    checks.check_repair(surface, repair)
    assert model.shapes(repair.surface) == [(0, len(without))]
    checks.check_exports(repair.surface)


def test_a_handle_has_its_size_and_place():
    (handle,) = loops.handles(model.torus_mesh(12, 20))
    assert handle.length == pytest.approx(12 * 2 * 0.8 * math.sin(math.pi / 12))
    assert (math.hypot(*handle.center[:2]), handle.center[2]) == pytest.approx((2, 0))
    assert loops.handles(model.glued("aa"))[0].center is None


@pytest.mark.parametrize("below", [-1, math.nan, "1", None])
def test_a_bad_length_is_refused(below):
    with pytest.raises(InvalidInputError, match="below must be a length"):
        loops.remove_handles(model.glued("aa"), below)


@pytest.mark.parametrize("budget", [50, 500_000])
def test_each_handle_of_a_scan_is_what_a_fresh_search_finds(budget, monkeypatch):
    # A small budget has the sources renewed in the middle of a turn.
    monkeypatch.setattr(cycles, "_BUDGET", budget)
    positions, triangles = scan(32)
    surface, _ = surface_from_polygons(triangles, positions)
    weights = surface.weights * np.random.default_rng(0).uniform(1, 1.01, len(surface.ends))
    rest = surface = dataclasses.replace(surface, weights=weights, weights_are_lengths=False)
    found = loops.handles(surface)
    assert 2 * len(found) == checks.euler_genus(surface) > 10
    for handle in found:
        cutter = HandleCutter(rest)
        cutter.cut(cutter.shortest())
        assert cutter.removed[0].length == handle.length
        rest = cutter.finish().surface


def test_a_partner_is_the_shortest_cycle_across_its_handle():
    checked = 0
    for seed in range(96):
        surface = model.small_map(seed, 8)
        cutter = HandleCutter(surface)
        if (handle := cutter.shortest()) and (partner := cutter.partner(handle)):
            edges = model.edge_indices(surface, handle)
            assert model.cross_oddly(surface, edges, model.edge_indices(surface, partner))
            others = {frozenset(dart >> 1 for dart in one) for one in model.simple_cycles(surface)}
            for other in map(list, others):
                if surface.weights[other].sum() < partner.length:
                    assert not model.cross_oddly(surface, edges, other)
            checked += 1
    assert checked > 30


def test_cutting_either_loop_removes_a_handle():
    for seed in range(96):
        surface, random = model.small_map(seed, 20), np.random.default_rng(seed)
        cutter = HandleCutter(surface)
        while handle := cutter.shortest():
            cutter.cut((random.random() < 0.5 and cutter.partner(handle)) or handle)
        repair = cutter.finish()
        checks.check_repair(surface, repair)
        assert checks.euler_genus(repair.surface) == cutter.euler_genus == 0


@pytest.mark.parametrize("klein", [False, True])
@pytest.mark.parametrize("noise", [0, 0.1, 3])
def test_the_last_handle_is_exact_among_near_ties(klein, noise):
    for seed in range(8):
        surface = model.torus_mesh(12 + seed, 16, klein)
        weights = 1 + noise * np.random.default_rng(seed).random(len(surface.ends))
        surface = dataclasses.replace(surface, weights=weights, weights_are_lengths=False)
        expected = loops.shortest_cycle(surface, non_separating=True).length
        assert loops.handles(surface)[0].length == pytest.approx(expected, rel=1e-12)
