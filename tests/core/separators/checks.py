"""Outside checks of each result, by networkx and goatd."""

import math

import goatd
import networkx as nx

from cotree_core import separators
from tests.core.separators.maps import euler_genus, graph_of, without


def check_planarizing_set(surface):
    found = separators.planarizing_set(surface)
    graph = graph_of(surface)
    assert found.vertices.tolist() == sorted(set(found.vertices.tolist()) & set(graph))
    assert len(found.vertices) <= found.bound <= 2 * math.sqrt(euler_genus(surface) * len(graph))
    assert nx.is_planar(without(graph, found.vertices))
    return found


def check_separator(surface, epsilon):
    found = separators.separator(surface, epsilon)
    graph = graph_of(surface)
    removed = found.vertices.tolist()
    assert removed == sorted(set(removed) & set(graph))
    parts = sorted(sorted(part) for part in nx.connected_components(without(graph, removed)))
    assert [part.tolist() for part in found.parts()] == parts
    assert max(map(len, parts), default=0) <= found.part_limit <= epsilon * len(graph)
    stated = math.sqrt(len(graph)) * (2 * math.sqrt(euler_genus(surface)) + 15.42 / epsilon**0.5)
    assert len(removed) <= found.guaranteed_size <= found.bound <= min(stated, len(graph))

    owners = {vertex: index for index, part in enumerate(parts) for vertex in part}
    for vertex in removed:
        touched = {owners[other] for other in graph[vertex] if other in owners}
        assert 1 + sum(len(parts[index]) for index in touched) > found.part_limit
    return found


def check_tree_decomposition(surface):
    found = separators.tree_decomposition(surface)
    text = "".join(found.pace_text())
    parsed = goatd.TreeDecomposition.from_td(text)
    parsed.validate(goatd.Graph.from_gr("".join(separators.pace_graph_text(surface))))
    assert parsed.treewidth == found.width
    assert len(parsed.edges) == len(parsed.bags) - 1
    assert found.width <= separators.implicit_decomposition(surface).width_bound
    return found
