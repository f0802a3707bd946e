"""Gives back the vertices that a separator does not need."""

import numpy as np

from cotree_core._arrays import Indices, Mask
from cotree_core._jit import entry, signed
from cotree_core._static.separators.graph import Graph, Slots, search
from cotree_core._structures.union_find import find, unite


def give_back(graph: Graph, removed: Mask, limit: int) -> Mask:
    """Return a subset from which no single vertex can go back without overfilling a part."""
    forest = search(graph, removed)
    sizes, roots = forest.sizes, forest.roots
    sets = np.full(graph.vertex_count, -1, np.int32)
    sets[forest.order] = np.repeat(roots, sizes)
    sets[roots] = -sizes
    kept = removed.copy()
    _give_back(graph.offsets, graph.heads, sets, np.full_like(sets, -1), limit, kept)
    return kept


@entry
def _give_back(
    offsets: Slots, heads: Slots, sets: Indices, seen_from: Indices, limit: int, removed: Mask
) -> None:
    # Parts only grow, so a vertex that is refused once stays refused.
    for vertex in range(len(removed)):
        if not removed[vertex]:
            continue
        size = 1
        for slot in range(offsets[vertex], offsets[vertex + 1]):
            if not removed[heads[slot]]:
                part = find(sets, signed(heads[slot]))
                if seen_from[part] != vertex:
                    seen_from[part] = vertex
                    size -= signed(sets[part])
        if size <= limit:
            removed[vertex] = False
            for slot in range(offsets[vertex], offsets[vertex + 1]):
                if not removed[heads[slot]]:
                    unite(sets, vertex, signed(heads[slot]))
