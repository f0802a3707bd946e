import dataclasses
import math

import numpy as np
import pytest

from cotree_core import InvalidInputError, loops
from tests.core.loops import checks, model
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
