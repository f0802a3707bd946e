"""Disjoint sets in one array: a root holds minus its size, any other item its parent."""

import numpy as np

from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core.model.arrays import Ids, Indices, Mask


@inlined
def find(sets: Indices, item: int) -> int:
    """Return the root of an item's set, halving the path."""
    root = signed(item)
    while sets[unsigned(root)] >= 0:
        parent = signed(sets[unsigned(root)])
        if sets[unsigned(parent)] < 0:
            return parent
        sets[unsigned(root)] = sets[unsigned(parent)]
        root = signed(sets[unsigned(parent)])
    return root


@inlined
def unite(sets: Indices, first: int, second: int) -> bool:
    """Merge two sets. Return False if they were one."""
    large, small = find(sets, first), find(sets, second)
    if large == small:
        return False
    if sets[unsigned(large)] > sets[unsigned(small)]:
        large, small = small, large
    sets[unsigned(large)] += sets[unsigned(small)]
    sets[unsigned(small)] = large
    return True


@entry
def greedy_forest(node_count: int, ends: Indices, order: Ids) -> Mask:
    """Kruskal: try the edges `order` in turn, and mark those that join two trees."""
    sets = np.empty(node_count, np.int32)
    sets[:] = -1
    chosen = np.zeros(len(ends), np.bool_)
    for edge in order:
        chosen[edge] = unite(sets, ends[edge, 0], ends[edge, 1])
    return chosen


@entry
def label_components(node_count: int, ends: Indices) -> Indices:
    """Number the components of a graph from 0, in the order of their first nodes."""
    sets = np.empty(node_count, np.int32)
    sets[:] = -1
    labels = sets.copy()
    for edge in range(len(ends)):
        unite(sets, ends[edge, 0], ends[edge, 1])
    count = 0
    for node in range(node_count):
        root = find(sets, node)
        if labels[root] < 0:
            labels[root] = count
            count += 1
        labels[node] = labels[root]
    return labels
