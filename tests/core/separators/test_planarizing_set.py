import math

import networkx as nx
import numpy as np
import pytest

from cotree_core import separators
from cotree_core._structures.union_find import greedy_forest
from cotree_core.separators.graph import graph_of as arrays_of
from cotree_core.separators.graph import search
from cotree_core.separators.planarize import level_set, tree_cotree
from tests.core.separators import maps
from tests.core.separators.checks import check_planarizing_set


def split_of(surface):
    return tree_cotree(surface, search(arrays_of(surface)))


def naive_level_set(surface, split, level, period):
    depths, parents = split.forest.depths.tolist(), split.parents.tolist()
    chosen = {vertex for vertex, depth in enumerate(depths) if depth % period == level}
    for vertex in surface.ends[split.leftover].ravel().tolist():
        while vertex not in chosen:
            chosen.add(vertex)
            vertex = parents[vertex]
    return chosen


@pytest.mark.parametrize("name", maps.assorted_maps())
def test_the_rest_is_planar(name):
    check_planarizing_set(maps.assorted_maps()[name])


def test_a_sphere_loses_nothing():
    for sphere in maps.globe(9, 9), maps.stacked_sphere(80, 1), maps.grown_map(300, 0, 1):
        assert separators.planarizing_set(sphere).vertices.size == 0


@pytest.mark.parametrize("seed", range(8))
def test_no_level_set_of_the_proven_period_is_smaller_nor_the_loop_cutset(seed):
    surface = maps.grown_map(400, 1 + seed, seed) if seed % 2 else maps.torus_with_tube(5, 9 * seed)
    split, count = split_of(surface), len(surface.vertex_ids)
    period = math.ceil(math.sqrt(count / len(split.leftover)))
    sizes = [len(naive_level_set(surface, split, level, period)) for level in range(period)]
    sizes.append(len(naive_level_set(surface, split, count, count + 1)))
    assert len(separators.planarizing_set(surface).vertices) <= min(sizes)


@pytest.mark.parametrize("name", maps.assorted_maps())
def test_the_cotree_is_the_deepest_one(name):
    surface = maps.assorted_maps()[name]
    split = split_of(surface)
    depths = split.forest.depths[surface.ends].max(axis=1)
    spare = np.flatnonzero(~split.in_tree)
    in_cotree = greedy_forest(
        len(surface.face_ids), surface.sides, spare[np.argsort(-depths[spare])]
    )
    assert sorted(depths[split.leftover]) == sorted(depths[~split.in_tree & ~in_cotree])


@pytest.mark.parametrize("klein", [False, True])
def test_a_long_tube_needs_the_deepest_first_cotree(klein):
    surface = maps.torus_with_tube(7, 30, klein)
    graph, split = maps.graph_of(surface), split_of(surface)

    def all_planar(split):
        sets = (naive_level_set(surface, split, level, 14) for level in range(14))
        return all(nx.is_planar(maps.without(graph, list(chosen))) for chosen in sets)

    def with_random_cotree(seed):
        order = np.random.default_rng(seed).permutation(np.flatnonzero(~split.in_tree))
        in_cotree = greedy_forest(len(surface.face_ids), surface.sides, order)
        return split._replace(leftover=np.flatnonzero(~split.in_tree & ~in_cotree))

    assert not all(all_planar(with_random_cotree(seed)) for seed in range(20))
    assert all_planar(split)
    assert nx.is_planar(maps.without(graph, np.flatnonzero(level_set(surface, split))))
