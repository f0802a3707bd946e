"""A pruned tree decomposition that lists its bags a chunk at a time."""

import functools
from collections.abc import Iterator

import numpy as np

from cotree_core._jit.jit import entry, signed
from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.errors import LimitError
from cotree_core.model.pace import CHUNK_ENTRIES, number_count
from cotree_core.model.separators import BagChunk, TreeDecomposition
from cotree_core.model.surface import Surface
from cotree_core.separators.graph import Forest, Graph, Slots, search
from cotree_core.separators.implicit import triangle_tree
from cotree_core.separators.progress import Progress
from cotree_core.separators.prune import PrunedTree, inverse, prune, triangle_order
from cotree_core.separators.sweep import sweep_order

#: After the first two, roots are tried while their number times the edge count stays within this.
_ROOT_BUDGET = 400_000
_MAX_ROOTS = 8


def published(vertex_ids: Ids, graph: Graph, tree: PrunedTree) -> TreeDecomposition:
    """Chain the components' trees into one."""
    parents = tree.parents.copy()
    lasts = np.flatnonzero(tree.parents < 0)
    parents[lasts[:-1]] = lasts[1:]
    return TreeDecomposition(
        width=int(tree.sizes.max(initial=0)) - 1,
        entry_count=int(tree.sizes.sum()),
        parents=parents,
        vertex_ids=vertex_ids,
        _chunks=functools.partial(_bag_chunks, vertex_ids, graph, tree),
    )


def _bag_chunks(vertex_ids: Ids, graph: Graph, tree: PrunedTree) -> Iterator[BagChunk]:
    order, starts, sizes, parents = tree
    ranks = inverse(order)
    ids_by_rank = vertex_ids[order]
    offsets = np.append(0, np.cumsum(sizes))
    # A bag leaves what it shares with its parent on a stack, until the parent's turn.
    shared = sizes - np.diff(starts)
    taken = np.zeros_like(sizes)
    np.add.at(taken, parents, shared)
    heights = np.append(0, np.cumsum(shared - taken))
    stack = np.empty(heights.max(), np.int32)
    listed_in = np.full(len(order), -1, np.int32)
    first = 0
    while first < len(sizes):
        stop = min(len(sizes), int(offsets.searchsorted(offsets[first] + CHUNK_ENTRIES)))
        members = np.empty(offsets[stop] - offsets[first], np.int32)
        _list_bags(
            graph.offsets,
            graph.heads,
            order,
            ranks,
            starts,
            heights,
            taken,
            first,
            stop,
            stack,
            listed_in,
            members,
        )
        yield BagChunk(
            first=first,
            offsets=offsets[first : stop + 1] - offsets[first],
            vertices=ids_by_rank[members],
        )
        first = stop


def _forests(graph: Graph, count: int) -> Iterator[Forest]:
    """The implicit decomposition's forest, one from the middle of a long path, then others."""
    plain = search(graph)
    yield plain
    far = search(graph, roots=plain.deepest)
    middles = far.deepest
    _climb_halfway(graph.offsets, graph.heads, far.depths, middles)
    central = search(graph, roots=middles)
    yield central
    for step in range(1, count - 1):
        picks = central.starts[:-1] + central.sizes.astype(np.int64) * step // (count - 1)
        yield search(graph, roots=central.order[picks])


def decompose(
    surface: Surface, graph: Graph, max_entries: int, progress: Progress
) -> TreeDecomposition:
    """Prune and sweep from a few roots. Keep the narrowest that fits both bound and limit."""
    ids = surface.vertex_ids
    missing = number_count(ids) - len(ids)
    attempts = max(2, min(_MAX_ROOTS, _ROOT_BUDGET // max(1, len(surface.ends))))
    candidates = []
    for attempt, forest in enumerate(_forests(graph, attempts)):
        progress.report((attempt + 0.1) / attempts)
        triangles = triangle_tree(surface, forest)
        for done, order in (
            (0.5, triangle_order(triangles)),
            (0.75, sweep_order(surface, graph, triangles)),
        ):
            progress.report((attempt + done) / attempts)
            candidates.append(published(ids, graph, prune(graph, order)))
    # The first candidate lies within the implicit decomposition, so it carries the width's bound.
    candidates = [found for found in candidates if found.width <= candidates[0].width]
    fitting = [found for found in candidates if found.entry_count + missing <= max_entries]
    if not fitting:
        entries = min(found.entry_count for found in candidates) + missing
        gaps = f" ({missing:,} of them for missing vertex ids)" if missing else ""
        raise LimitError(
            f"the explicit bags would hold {entries:,} entries{gaps}, more than the limit of "
            f"{max_entries:,}: ask for the implicit decomposition, whose size is linear"
        )
    return min(fitting, key=lambda found: (found.width, found.entry_count))


@entry
def _climb_halfway(offsets: Slots, heads: Slots, depths: Indices, vertices: Slots) -> None:
    for index in range(len(vertices)):
        for _ in range(depths[vertices[index]] // 2):
            slot = signed(offsets[vertices[index]])
            while depths[heads[slot]] >= depths[vertices[index]]:
                slot += 1
            vertices[index] = heads[slot]


@entry
def _list_bags(
    offsets: Slots,
    heads: Slots,
    order: Indices,
    ranks: Indices,
    starts: Ids,
    heights: Ids,
    taken: Ids,
    first: int,
    stop: int,
    stack: Indices,
    listed_in: Indices,
    members: Indices,
) -> None:
    """A bag holds its own vertices, their later neighbours and what its children share."""
    count = 0
    for bag in range(first, stop):
        for rank in range(starts[bag], starts[bag + 1]):
            members[count] = rank
            count += 1
        later, shared_from = starts[bag + 1], count
        height = heights[bag] - taken[bag]
        for index in range(height, heights[bag]):
            member = signed(stack[index])
            if member >= later and listed_in[member] != bag:
                listed_in[member] = bag
                members[count] = member
                count += 1
        for rank in range(starts[bag], later):
            for slot in range(offsets[order[rank]], offsets[order[rank] + 1]):
                member = signed(ranks[heads[slot]])
                if member >= later and listed_in[member] != bag:
                    listed_in[member] = bag
                    members[count] = member
                    count += 1
        for index in range(shared_from, count):
            stack[height + index - shared_from] = members[index]
