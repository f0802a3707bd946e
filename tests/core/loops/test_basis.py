import dataclasses
import itertools
import math

import networkx as nx
import numpy as np
import pytest

from cotree_core import LimitError, Map, loops
from cotree_core._mesh.polygons import surface_from_polygons
from cotree_core.loops.matching import UNMATCHED, maximum_matching
from tests.core.loops import model
from tests.scans import scan
from tests.surfaces import random_surface


def check_basis(surface, found):
    assert len(found) == sum(genus + max(holes - 1, 0) for genus, holes in model.shapes(surface))
    homology = model.HomologyMod2(surface)
    for index, loop in enumerate(found):
        assert homology.add(model.edge_indices(surface, loop))
        assert len(set(loop.vertices.tolist())) == len(loop.edges)
        assert loop.partner is None or found[loop.partner].partner == index != loop.partner
    assert [loop.length for loop in found] == sorted(loop.length for loop in found)
    return math.fsum(loop.length for loop in found)


def minimum_of_all_cycles(surface):
    cycles = {tuple(sorted(dart >> 1 for dart in darts)) for darts in model.simple_cycles(surface)}
    homology = model.HomologyMod2(surface)
    by_length = sorted((surface.weights[list(edges)].sum(), edges) for edges in cycles)
    return sum(length for length, edges in by_length if homology.add(edges))


@pytest.mark.parametrize("unit", [False, True])
def test_the_basis_against_every_simple_cycle(unit):
    for seed in range(120):
        surface = model.small_map(seed, 9)
        if unit:
            surface = dataclasses.replace(surface, weights=np.ones(len(surface.ends)))
        minimum = minimum_of_all_cycles(surface)
        assert check_basis(surface, loops.homology_basis(surface, exact=True)) == minimum
        assert check_basis(surface, loops.homology_basis(surface)) <= 1.1 * minimum


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_the_basis_of_a_scan_is_near_the_minimum(seed):
    positions, triangles = scan(24, seed)
    surface, _ = surface_from_polygons(triangles, positions)
    minimum = model.minimum_basis_length(surface)
    found = loops.homology_basis(surface)
    assert len(found) > 4
    assert check_basis(surface, found) <= 1.1 * minimum
    assert check_basis(surface, loops.homology_basis(surface, exact=True)) == pytest.approx(minimum)


def test_a_basis_too_large_for_one_signature_is_the_minimum():
    random = np.random.default_rng(0)
    surface = model.decorated(model.refined(random_surface(150, 0), 300, random), random, 5)
    found = loops.homology_basis(surface, exact=True)
    assert len(found) > 128
    assert check_basis(surface, found) == model.minimum_basis_length(surface)


def test_each_handle_has_two_loops_that_cross():
    pairs = 0
    for seed in range(240):
        surface = model.small_map(seed, 30)
        found, summary = loops.homology_basis(surface), Map.from_surface(surface).summary()
        paired = [loop for loop in found if loop.partner is not None]
        assert len(paired) == summary.euler_genus or not summary.orientable
        for loop in paired:
            assert not loop.one_sided
            one, other = (model.edge_indices(surface, each) for each in (loop, found[loop.partner]))
            assert model.cross_oddly(surface, one, other)
        pairs += len(paired)
    assert pairs > 200


def test_the_matching_is_as_large_as_networkx_finds():
    for seed, density in itertools.product(range(60), (0.08, 0.15, 0.3)):
        graph = nx.gnp_random_graph(24, density, seed)
        mates = maximum_matching(24, graph.neighbors)
        matched = [(node, mate) for node, mate in enumerate(mates) if mate != UNMATCHED]
        assert all(graph.has_edge(node, mate) and mates[mate] == node for node, mate in matched)
        assert len(matched) == 2 * len(nx.max_weight_matching(graph))


def test_a_basis_past_the_limit_is_refused():
    bouquet = Map.from_rotation_system([list(range(65_538)) * 2], weighted=False)
    with pytest.raises(LimitError, match="65538 loops"):
        loops.homology_basis(bouquet)
