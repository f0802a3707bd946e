"""Prunes the bags of a triangle tree, and sizes them without listing them.

A vertex is needed no higher than the lowest node above all its triangles. Eliminating the
vertices in the order of those nodes gives each a bag inside that node's bag: itself, and the
later vertices that it reaches through earlier ones. A bag inside another one is then dropped.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, inlined, signed
from cotree_core.model.arrays import Ids, Indices
from cotree_core.separators.graph import Graph, Slots
from cotree_core.separators.implicit import TriangleTree


class PrunedTree(NamedTuple):
    """Bags in postorder. Bag `b` is the last to hold `order[starts[b]:starts[b + 1]]`."""

    order: Indices
    starts: Ids
    sizes: Ids
    #: -1 for the last bag of a component.
    parents: Ids


def triangle_order(tree: TriangleTree) -> Indices:
    """Order the vertices by the lowest node above all their triangles."""
    tops = np.full(len(tree.vertex_parents), -1, np.int32)
    _find_tops(tree.corners, tree.parents.astype(np.int32), np.empty_like(tops), tops)
    return np.argsort(tops, kind="stable").astype(np.int32)


def prune(graph: Graph, order: Indices) -> PrunedTree:
    """Find the maximal bags that eliminating the vertices in this order makes."""
    count = graph.vertex_count
    parents = np.full(count, -1, np.int32)
    _eliminate(graph.offsets, graph.heads, order, inverse(order), parents.copy(), parents)

    heirs = np.full(count, -1, np.int32)
    moves, parents = _to_postorder(parents, heirs)
    order = order[moves]
    sizes = np.zeros(count, np.int64)
    _count_bags(
        graph.offsets, graph.heads, order, inverse(order), parents, parents.copy(), heirs, sizes
    )

    # An heir's bag holds its parent's. Placed just before the parent, it stands for both.
    holds_parent = (parents >= 0) & (sizes == sizes[parents] + 1)
    heirs[:] = -1
    heirs[parents[holds_parent]] = np.flatnonzero(holds_parent)
    moves, parents = _to_postorder(parents, heirs)
    opens_bag = heirs[moves] < 0
    starts = np.append(np.flatnonzero(opens_bag), count)
    above = parents[starts[1:] - 1]
    bag_parents = np.where(above < 0, -1, np.cumsum(opens_bag)[above] - 1)
    return PrunedTree(order[moves], starts, sizes[moves][opens_bag], bag_parents)


def inverse(permutation: Indices) -> Indices:
    ranks = np.empty_like(permutation)
    ranks[permutation] = np.arange(len(permutation), dtype=np.int32)
    return ranks


def _to_postorder(parents: Indices, heirs: Indices) -> tuple[Indices, Indices]:
    """Return the old number and the new parent of each node, with an heir as the last child."""
    places = np.empty_like(parents)
    _place_in_postorder(parents, heirs, np.ones_like(parents), np.empty_like(parents), places)
    moves = inverse(places)
    return moves, np.where(parents < 0, parents, places[parents])[moves]


@inlined
def _first_ancestor_from(jumps: Indices, node: int, floor: int) -> int:
    """In postorder this is the common ancestor of `node` and `floor`, which must never fall."""
    ancestor = node
    while ancestor < floor:
        ancestor = signed(jumps[ancestor])
    while node < floor:
        above = signed(jumps[node])
        jumps[node] = ancestor
        node = above
    return ancestor


@entry
def _find_tops(corners: Ids, jumps: Indices, firsts: Indices, tops: Indices) -> None:
    for node in range(len(corners)):
        for corner in range(3):
            vertex = corners[node, corner]
            if tops[vertex] < 0:
                firsts[vertex] = node
            tops[vertex] = _first_ancestor_from(jumps, signed(firsts[vertex]), node)


@entry
def _eliminate(
    offsets: Slots, heads: Slots, order: Indices, ranks: Indices, jumps: Indices, parents: Indices
) -> None:
    """Build the elimination tree, by rank."""
    for rank in range(len(order)):
        vertex = order[rank]
        for slot in range(offsets[vertex], offsets[vertex + 1]):
            node = signed(ranks[heads[slot]])
            while 0 <= node < rank:
                above = signed(jumps[node])
                jumps[node] = rank
                if above < 0:
                    parents[node] = rank
                node = above


@entry
def _place_in_postorder(
    parents: Indices, heirs: Indices, sizes: Indices, free_below: Indices, places: Indices
) -> None:
    for node in range(len(parents)):
        if parents[node] >= 0:
            sizes[parents[node]] += sizes[node]
    free = len(parents)
    for node in range(len(parents) - 1, -1, -1):
        parent = parents[node]
        if parent < 0:
            places[node] = free - 1
            free -= signed(sizes[node])
        elif heirs[parent] == node:
            places[node] = places[parent] - 1
        else:
            places[node] = free_below[parent] - 1
            free_below[parent] -= sizes[node]
        free_below[node] = places[node]
        if heirs[node] >= 0:
            free_below[node] -= sizes[heirs[node]]


@entry
def _count_bags(
    offsets: Slots,
    heads: Slots,
    order: Indices,
    ranks: Indices,
    parents: Indices,
    jumps: Indices,
    last_seen: Indices,
    sizes: Ids,
) -> None:
    """A vertex lies in the bags on the paths from its earlier neighbours up to its own.

    Each path adds one at its foot and takes one where it meets the path before it, so that the
    sum over a subtree counts the vertex once.
    """
    for rank in range(len(order)):
        vertex = order[rank]
        for slot in range(offsets[vertex], offsets[vertex + 1]):
            later = ranks[heads[slot]]
            if later > rank:
                sizes[rank] += 1
                if last_seen[later] >= 0:
                    sizes[_first_ancestor_from(jumps, signed(last_seen[later]), rank)] -= 1
                last_seen[later] = rank
        if last_seen[rank] < 0:
            sizes[rank] += 1
        if parents[rank] >= 0:
            sizes[parents[rank]] += sizes[rank] - 1
