"""Makes any separator smaller, without taking a part past the limit."""

import numpy as np

from cotree_core._jit.jit import entry, signed
from cotree_core._jit.records import Records
from cotree_core._structures.union_find import find, unite
from cotree_core.model.arrays import Indices, Mask
from cotree_core.separators.coarsen import SEPARATOR
from cotree_core.separators.graph import Graph, Slots, search
from cotree_core.separators.grow import PART, grow

_MAX_SWEEPS = 8
#: The sweeps stop once they have read each arc this often on average. Hubs would be read more.
_READS_PER_ARC = 20
#: A penalty that no gain can pay.
_FORBIDDEN = 2**34


def refine(
    graph: Graph, nodes: Records, arcs: Records, scratch: Records, removed: Mask, limit: int
) -> Mask:
    """Let each part grow in turn, wherever that shortens the separator or evens out the room."""
    forest = search(graph, removed)
    parts = np.empty(len(forest.sizes), PART)
    parts["load"], parts["cap"] = forest.sizes, limit
    labels = nodes["label"][: graph.vertex_count]
    labels[:] = np.where(removed, SEPARATOR, forest.components())
    border = np.flatnonzero(removed).astype(np.int32)
    seeds = np.empty(len(graph.heads), np.int32)
    budget = _READS_PER_ARC * len(graph.heads) + 10_000
    for _ in range(_MAX_SWEEPS):
        starts = np.zeros(len(parts) + 2, np.int32)
        budget = _sweep(nodes, arcs, scratch, parts, border, starts, seeds, budget)
        border = np.flatnonzero(labels == SEPARATOR).astype(np.int32)
        if budget <= 0:
            break
    return np.asarray(labels == SEPARATOR)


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


@entry
def _sweep(
    nodes: Records,
    arcs: Records,
    scratch: Records,
    parts: Records,
    border: Indices,
    starts: Indices,
    seeds: Indices,
    budget: int,
) -> int:
    """Grow each part from the separator beside it. Return the budget left; 0 if nothing moved."""
    for vertex in border:
        for slot in range(nodes[vertex]["first"], nodes[vertex + 1]["first"]):
            starts[nodes[arcs[slot]["head"]]["label"] + 1] += 1
    for part in range(len(parts) + 1):
        starts[part + 1] += starts[part]
    for vertex in border:
        for slot in range(nodes[vertex]["first"], nodes[vertex + 1]["first"]):
            bucket = nodes[arcs[slot]["head"]]["label"] + 1
            starts[bucket] -= 1
            seeds[starts[bucket]] = vertex
    moved = False
    for part in range(len(parts)):
        beside = seeds[starts[part + 1] : starts[part + 2]]
        if budget > 0 and parts[part]["load"] < parts[part]["cap"]:
            patience = min(len(beside), 300)
            kept, work = grow(
                nodes, arcs, scratch, parts, part, beside, signed(_FORBIDDEN), patience
            )
            moved |= kept > 0
            budget -= work
    return budget if moved else 0
