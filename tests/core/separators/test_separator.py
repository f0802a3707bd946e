import math

import networkx as nx
import numpy as np
import pytest

from cotree_core import CancelledError, InvalidInputError, separators
from cotree_core.separators.graph import graph_of as arrays_of
from cotree_core.separators.graph import search
from cotree_core.separators.lipton_tarjan import cut_large_pieces
from tests.core.separators import maps
from tests.core.separators.checks import check_separator
from tests.surfaces import grid_surface


@pytest.mark.parametrize("name", maps.assorted_maps())
def test_parts_are_small_and_no_vertex_is_spare(name):
    for epsilon in 0.999, 2 / 3, 0.5, 0.3, 0.07, 0.01, 1e-320:
        check_separator(maps.assorted_maps()[name], epsilon)


def check_one_round(surface, blocked):
    """Return whether a cycle was needed: levels alone cut at two depths of a piece at most."""
    arrays, graph = arrays_of(surface), maps.graph_of(surface)
    forest = search(arrays, blocked)
    cut = set(np.flatnonzero(cut_large_pieces(surface, forest, 1)).tolist())
    used_cycle = False
    for piece in nx.connected_components(maps.without(graph, np.flatnonzero(blocked))):
        if len(piece) > 1:
            assert len(cut & piece) <= math.sqrt(8 * len(piece))
            rest = nx.connected_components(graph.subgraph(piece - cut))
            assert 3 * max(map(len, rest)) <= 2 * len(piece)
            depths = {forest.depths[vertex] for vertex in cut & piece}
            used_cycle |= any(forest.depths[vertex] in depths for vertex in piece - cut)
    return used_cycle


def test_one_round_of_lipton_tarjan_keeps_its_promise():
    cycles = 0
    for seed in range(20):
        for surface in (
            maps.stacked_sphere(10 + 25 * seed, seed),
            maps.globe(1 + seed % 5, 20 + 5 * seed),
            maps.grown_map(10 + 30 * seed, 0, seed),
            maps.side_by_side(maps.stacked_sphere(150, seed), maps.globe(2, 60)),
            maps.grown_map(500, 2, seed),
        ):
            blocked = np.random.default_rng(seed).random(len(surface.vertex_ids)) < seed % 3 / 20
            blocked[separators.planarizing_set(surface).vertices] = True
            cycles += check_one_round(surface, blocked)
    assert cycles >= 30


@pytest.mark.parametrize("epsilon", [0, 1, -0.5, 7, math.nan, math.inf, "0.5", None, True])
def test_a_bad_epsilon_is_refused(epsilon):
    with pytest.raises(InvalidInputError, match="epsilon must be"):
        separators.separator(grid_surface(4, 4), epsilon)


@pytest.mark.parametrize(
    "query",
    [
        separators.planarizing_set,
        separators.implicit_decomposition,
        separators.tree_decomposition,
        separators.separator,
        lambda surface, progress: separators.separator(surface, 0.03, progress=progress),
    ],
)
def test_progress_rises_to_one_and_can_cancel(query):
    surface = grid_surface(20, 20)
    seen = []
    query(surface, progress=lambda fraction: seen.append(fraction) or True)
    assert seen == sorted(seen) and (seen[0], seen[-1]) == (0, 1) and len(set(seen)) > 2
    with pytest.raises(CancelledError):
        query(surface, progress=lambda fraction: fraction < 0.3)


@pytest.mark.parametrize("klein", [False, True])
def test_two_loops_halve_a_grid(klein):
    found = check_separator(grid_surface(60, 40, klein), 0.5)
    assert len(found.vertices) <= 1.15 * 80 < found.bound


def test_read_only_arrays_serve_and_answers_repeat():
    surface = maps.torus_with_tube(8, 20)
    before = separators.separator(surface, 0.2).vertices.tolist()
    for array in surface.se, surface.ends, surface.sides, surface.vertex_ids:
        array.flags.writeable = False
    assert separators.separator(surface, 0.2).vertices.tolist() == before
