import dataclasses

import goatd
import networkx as nx
import numpy as np
import pytest

from cotree_core import InvalidInputError, LimitError, UnknownIdError, separators
from cotree_core.separators.explicit import published
from cotree_core.separators.graph import graph_of as arrays_of
from cotree_core.separators.graph import search
from cotree_core.separators.implicit import triangle_tree
from cotree_core.separators.prune import prune, triangle_order
from tests.core.separators import maps
from tests.core.separators.checks import check_tree_decomposition
from tests.surfaces import grid_surface, grid_triangles

NOT_EMPTY = [name for name in maps.assorted_maps() if name != "empty"]


def validate(surface, bags, parents):
    ids = surface.vertex_ids
    edges = ids.searchsorted(list(maps.graph_of(surface).edges)).tolist()
    graph = goatd.Graph(len(ids), [tuple(edge) for edge in edges])
    assert parents[-1] == -1 and (parents[:-1] > np.arange(len(parents) - 1)).all()
    links = list(enumerate(parents[:-1].tolist()))
    dense = [ids.searchsorted(bag).tolist() for bag in bags]
    assert all(ids[found].tolist() == bag.tolist() for found, bag in zip(dense, bags, strict=True))
    goatd.TreeDecomposition(graph, dense, links).validate(graph)


@pytest.mark.parametrize("name", NOT_EMPTY)
def test_the_implicit_form_is_valid_and_within_its_bound(name):
    surface = maps.assorted_maps()[name]
    found = separators.implicit_decomposition(surface)
    bags = [found.bag(node) for node in range(len(found.parents))]
    validate(surface, bags, found.parents)
    graph, genus = maps.graph_of(surface), maps.euler_genus(surface)
    roots = found.vertex_ids[found.vertex_parents < 0].tolist()
    depth = max(nx.multi_source_dijkstra_path_length(graph, roots).values())
    assert max(map(len, bags)) - 1 <= found.width_bound <= (2 * genus + 3) * depth
    assert len(found.leftover_ends) == genus
    assert len(bags) <= 2 * (len(graph) + genus)


@pytest.mark.parametrize("name", NOT_EMPTY)
def test_the_explicit_form_is_valid_and_pruned(name):
    surface = maps.assorted_maps()[name]
    found = check_tree_decomposition(surface)
    bags = list(found.bags())
    validate(surface, bags, found.parents)
    assert (found.width + 1, found.entry_count) == (max(map(len, bags)), sum(map(len, bags)))
    for bag, parent in zip(bags[:-1], found.parents, strict=False):
        assert set(bag) - set(bags[parent]) and set(bags[parent]) - set(bag)


@pytest.mark.parametrize("side, networkx_width", [(20, 65), (40, 133)])
def test_tori_are_narrower_than_by_minimum_degree(side, networkx_width):
    assert check_tree_decomposition(grid_surface(side, side)).width < networkx_width
    for seed in range(4):
        names = np.random.default_rng(seed).permutation(side * side)
        shuffled = maps.from_faces(names[grid_triangles(side, side)])
        assert check_tree_decomposition(shuffled).width < networkx_width


@pytest.mark.parametrize("name", NOT_EMPTY)
def test_every_pruned_bag_lies_in_an_implicit_one(name):
    surface = maps.assorted_maps()[name]
    graph = arrays_of(surface)
    order = triangle_order(triangle_tree(surface, search(graph)))
    pruned = published(surface.vertex_ids, graph, prune(graph, order))
    validate(surface, list(pruned.bags()), pruned.parents)
    implicit = separators.implicit_decomposition(surface)
    whole = [set(implicit.bag(node).tolist()) for node in range(len(implicit.parents))]
    assert all(any(set(bag.tolist()) <= other for other in whole) for bag in pruned.bags())
    assert separators.tree_decomposition(surface).width <= pruned.width


def test_the_empty_map_has_no_bag():
    found = separators.tree_decomposition(maps.empty_map())
    assert (found.width, list(found.bags())) == (-1, [])
    assert "".join(found.pace_text()) == "s td 0 0 0\n"
    assert "".join(separators.pace_graph_text(maps.empty_map())) == "p tw 0 0\n"
    assert separators.implicit_decomposition(maps.empty_map()).parents.size == 0


def test_a_missing_id_is_an_isolated_vertex_in_both_texts():
    surface = maps.from_faces([[1, 2, 4]])
    assert "".join(separators.pace_graph_text(surface)) == "p tw 5 3\n2 3\n2 5\n3 5\n"
    lines = "".join(separators.tree_decomposition(surface).pace_text()).splitlines()
    assert sorted(lines.pop(1).split()[2:]) == ["2", "3", "5"]
    assert lines == ["s td 3 3 5", "b 2 1", "b 3 4", "1 2", "2 3"]


def test_long_results_come_in_chunks_of_whole_lines():
    surface = grid_surface(110, 110)
    surface = dataclasses.replace(surface, vertex_ids=5 * surface.vertex_ids)
    found = check_tree_decomposition(surface)
    chunks = list(found.bag_chunks())
    assert len(chunks) > 1
    assert max(len(chunk.vertices) for chunk in chunks) <= 65_536 + found.width
    assert [chunk.first for chunk in chunks[1:]] == [
        chunk.first + len(chunk.offsets) - 1 for chunk in chunks[:-1]
    ]
    for texts in list(found.pace_text()), list(separators.pace_graph_text(surface)):
        assert len(texts) > 2 and all(text.endswith("\n") for text in texts)


def test_a_result_past_the_limit_is_refused():
    surface = grid_surface(12, 12)
    entries = separators.tree_decomposition(surface).entry_count
    assert separators.tree_decomposition(surface, max_entries=entries).entry_count == entries
    with pytest.raises(LimitError, match=r"limit of 500: .* implicit decomposition"):
        separators.tree_decomposition(surface, max_entries=500)
    sparse = dataclasses.replace(surface, vertex_ids=surface.vertex_ids + 10**12)
    with pytest.raises(LimitError, match="missing vertex ids"):
        separators.tree_decomposition(sparse)
    assert separators.implicit_decomposition(sparse).corners.min() == 10**12


def test_bad_arguments_are_named():
    surface = grid_surface(4, 4)
    for limit in -1, 2.5, None:
        with pytest.raises(InvalidInputError, match="max_entries"):
            separators.tree_decomposition(surface, max_entries=limit)
    for node in -1, 10**6, 0.5:
        with pytest.raises(UnknownIdError, match="no node"):
            separators.implicit_decomposition(surface).bag(node)
