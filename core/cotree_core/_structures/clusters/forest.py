"""Connectivity with a spanning forest in linear space: O(log**2 n) amortized for an update.

Edges have the levels of Holm, de Lichtenberg and Thorup. A *cluster* of level i is a component of
the edges of level i or more, and the tree edges among those span it. Where they keep Euler tours
for each level, Thorup keeps only how the clusters nest, and so does `local_trees`.

A deleted tree edge parts the children of its cluster in two sides. Both are explored in turn, and
the lighter is *raised*: its tree edges go up a level, which merges its children, and so does each
spare edge that turns out not to leave it. If none leaves, the cluster splits and the level below
is searched. Each step of the search is paid for by an edge that rises, and costs O(log n).

Invariant: a cluster of level i > 0 has at most n / 2**(i - 1) vertices.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.growth import extended
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.prefetch import prefetch
from cotree_core._jit.records import Records, record_type, zeros
from cotree_core._structures.clusters import graph, local_trees
from cotree_core._structures.clusters.graph import SPARE, far_vertex
from cotree_core._structures.clusters.local_trees import LocalTrees, child_above, next_leaf
from cotree_core.model.arrays import Indices

#: The steps in which a search may find a replacement close by, and raise nothing.
FREE_STEPS = 256
#: The children by which raising prefetches, and the share of an array that growing adds.
_AHEAD, _SLACK = 4, 8

#: One side's search has `reached` so many children, and stands at a leaf of the first not `done`.
_SEARCH = record_type(reached=np.int64, done=np.int64, leaf=np.int64, weight=np.int64)
#: Searching a level costs as much as raising an edge, and counts as one.
_TALLY = record_type(raises=np.int64)


class ClusterForest(NamedTuple):
    trees: LocalTrees
    ends: Records
    searches: Records
    #: A row for each side: the children that its search has reached.
    children: Indices
    tally: Records


def new_cluster_forest(vertices: int, edges: int) -> ClusterForest:
    """The caller numbers vertices and edges, from 1 to one less than these."""
    trees, children = local_trees.new_local_trees(vertices), np.zeros((2, vertices), np.int32)
    ends = zeros(2 * edges, graph.END)
    return ClusterForest(trees, ends, zeros(2, _SEARCH), children, zeros(1, _TALLY))


def with_room(forest: ClusterForest, vertices: int, edges: int) -> ClusterForest:
    """The forest, grown if need be. No sequence of updates takes more than this sets aside."""
    if 2 * vertices > len(forest.trees.nodes):
        room = vertices + vertices // _SLACK
        forest = forest._replace(
            trees=forest.trees._replace(nodes=extended(forest.trees.nodes, 2 * room)),
            children=np.zeros((2, room), np.int32),
        )
    if 2 * edges > len(forest.ends):
        forest = forest._replace(ends=extended(forest.ends, 2 * (edges + edges // _SLACK)))
    return forest


@inlined
def vertex_of(forest: ClusterForest, end: int) -> int:
    """The vertex at an end, or 0 if its edge is not in the graph."""
    return signed(forest.ends[unsigned(end)].vertex) >> 1


@inlined
def is_lone(forest: ClusterForest, vertex: int) -> bool:
    return bool(forest.trees.nodes[unsigned(2 * vertex)].first_end == 0)


@inlined
def connected(forest: ClusterForest, first: int, second: int) -> bool:
    return graph.connected(forest.trees.nodes, forest.ends, 2 * first, 2 * second)


@inlined
def begin_bisection(forest: ClusterForest, start: int, goal: int) -> int:
    return graph.begin_bisection(forest.trees.nodes, forest.ends, 2 * start, 2 * goal)


@kernel
def refresh(nodes: Records, ends: Records, leaf: int) -> None:
    local_trees.set_types(nodes, leaf, graph.types_at(nodes, ends, leaf))


@kernel
def _refresh_ends(nodes: Records, ends: Records, end: int) -> None:
    refresh(nodes, ends, ends[unsigned(end)].vertex)
    refresh(nodes, ends, far_vertex(ends, end))


@kernel
def insert(forest: ClusterForest, edge: int, first: int, second: int) -> None:
    nodes, ends = forest.trees.nodes, forest.ends
    local_trees.plant(nodes, 2 * first)
    local_trees.plant(nodes, 2 * second)
    graph.insert(nodes, ends, edge, 2 * first, 2 * second)
    _refresh_ends(nodes, ends, 2 * edge)


@inlined
def _reach(forest: ClusterForest, side: int, child: int) -> None:
    search, node = forest.searches[side], forest.trees.nodes[unsigned(child)]
    forest.children[side, search.reached], node.side = child, side + 1
    search.reached += 1
    search.weight += node.weight
    prefetch(forest.ends, signed(node.first_end))
    prefetch(forest.trees.nodes, signed(node.parent))


@inlined
def _is_explored(forest: ClusterForest, side: int) -> bool:
    return bool(forest.searches[side].done == forest.searches[side].reached)


@kernel
def _step(forest: ClusterForest, side: int, level: int, tries_spares: bool) -> int:
    """Follow the edges of a side's next leaf. Return the end of a replacement, or 0."""
    nodes, ends, search = forest.trees.nodes, forest.ends, forest.searches[side]
    types = 1 << level | (1 << level + SPARE if tries_spares else 0)
    leaf = search.leaf = next_leaf(nodes, forest.children[side, search.done], search.leaf, types)
    search.done += leaf == 0
    end = signed(nodes[unsigned(leaf)].first_end)
    while end:
        record = ends[unsigned(end)]
        if types >> signed(record.type) & 1:
            far = far_vertex(ends, end)
            child = child_above(nodes, far, level)
            mark = nodes[unsigned(child)].side
            if record.type == level:
                if mark == 0:
                    _reach(forest, side, child)
            elif mark != side + 1 and (mark or not graph.connected(nodes, ends, far, leaf)):
                return end
        end = signed(record.following)
    return 0


@kernel
def _unmark(forest: ClusterForest, side: int) -> None:
    for child in forest.children[side, : forest.searches[side].reached]:
        forest.trees.nodes[unsigned(child)].side = 0


@kernel
def _raise_tree_edges(nodes: Records, ends: Records, child: int, level: int) -> None:
    leaf = next_leaf(nodes, child, 0, 1 << level)
    while leaf:
        graph.raise_tree_ends(nodes, ends, leaf, level)
        refresh(nodes, ends, leaf)
        leaf = next_leaf(nodes, child, leaf, 1 << level)


@kernel
def _raise_spares(forest: ClusterForest, child: int, level: int) -> int:
    """Raise a child's spare edges until one leaves the marked children. Return its end, or 0."""
    nodes, ends = forest.trees.nodes, forest.ends
    leaf = next_leaf(nodes, child, 0, 1 << level + SPARE)
    while leaf:
        end = signed(nodes[unsigned(leaf)].first_end)
        while end:
            record = ends[unsigned(end)]
            if record.type == level + SPARE:
                if not nodes[unsigned(child_above(nodes, far_vertex(ends, end), level))].side:
                    return end
                record.type = ends[unsigned(end ^ 1)].type = level + 1 + SPARE
                forest.tally[0].raises += 1
                _refresh_ends(nodes, ends, end)
            end = signed(record.following)
        leaf = next_leaf(nodes, child, leaf, 1 << level + SPARE)
    return 0


@kernel
def _find_replacement(
    forest: ClusterForest, first: int, second: int, top_level: int, free_steps: int
) -> int:
    nodes, ends = forest.trees.nodes, forest.ends
    starts = child_above(nodes, first, top_level), child_above(nodes, second, top_level)
    for level in range(top_level, -1, -1):
        for side in range(2):
            search = forest.searches[side]
            search.reached = search.done = search.leaf = search.weight = 0
            _reach(forest, side, starts[side])
        # On the levels between, the split just made has to be regrouped anyway.
        side, found, tries = 1, 0, free_steps if level in (top_level, 0) else 0
        while not (found or _is_explored(forest, side)):
            side, tries = side ^ 1, tries - 1
            found = _step(forest, side, level, tries >= 0)
        if found:
            _unmark(forest, 0)
            _unmark(forest, 1)
            return found
        # The side that ended first has fewer edges, so the other can pay for both.
        whole = nodes[unsigned(child_above(nodes, starts[0], level - 1))].weight if level else 0
        if level and 2 * forest.searches[side].weight > whole:
            side ^= 1
            while not _is_explored(forest, side):
                _step(forest, side, level, False)
        _unmark(forest, side ^ 1)
        children = forest.children[side, : forest.searches[side].reached]
        for place, child in enumerate(children):
            if place + 2 * _AHEAD < len(children):
                prefetch(nodes, signed(children[place + 2 * _AHEAD]))
                prefetch(ends, signed(nodes[unsigned(children[place + _AHEAD])].first_end))
            _raise_tree_edges(nodes, ends, child, level)
            found = found if found else _raise_spares(forest, child, level)
        forest.tally[0].raises += len(children)
        starts = local_trees.regroup(forest.trees, children, level, found == 0)
        if found:
            return found
    return 0


@kernel
def take_out(forest: ClusterForest, edge: int) -> int:
    """Remove an edge, and return its type. The caller replaces a tree edge."""
    nodes, ends = forest.trees.nodes, forest.ends
    first, second = signed(ends[unsigned(2 * edge)].vertex), far_vertex(ends, 2 * edge)
    old_type = graph.delete(nodes, ends, edge)
    refresh(nodes, ends, first)
    refresh(nodes, ends, second)
    return old_type


@kernel
def reconnect(forest: ClusterForest, first: int, second: int, level: int, free_steps: int) -> int:
    """After `take_out` of a tree edge between two vertices: link and return a spare edge, or 0."""
    nodes, ends = forest.trees.nodes, forest.ends
    if level == 0 and (is_lone(forest, first) or is_lone(forest, second)):
        return 0
    found = _find_replacement(forest, 2 * first, 2 * second, level, free_steps)
    if found:
        graph.link(nodes, ends, found)
        _refresh_ends(nodes, ends, found)
    return found >> 1


@kernel
def delete(forest: ClusterForest, edge: int, free_steps: int) -> int:
    """Remove an edge. Return the spare edge that took its place in the forest, or 0."""
    first, second = vertex_of(forest, 2 * edge), vertex_of(forest, 2 * edge + 1)
    level = take_out(forest, edge)
    return 0 if level >= SPARE else reconnect(forest, first, second, level, free_steps)
