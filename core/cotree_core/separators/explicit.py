"""A pruned tree decomposition that lists its bags a chunk at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cotree_core._jit.jit import entry, signed
from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.errors import LimitError
from cotree_core.model.reprs import brief_repr
from cotree_core.model.surface import Surface
from cotree_core.separators.graph import Forest, Graph, Slots, search
from cotree_core.separators.implicit import triangle_tree
from cotree_core.separators.pace import CHUNK_ENTRIES, bag_lines, number_count, pair_lines
from cotree_core.separators.progress import Progress
from cotree_core.separators.prune import PrunedTree, inverse, prune, triangle_order
from cotree_core.separators.sweep import sweep_order

#: After the first two, roots are tried while their number times the edge count stays within this.
_ROOT_BUDGET = 400_000
_MAX_ROOTS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class BagChunk:
    """Bag `first + i` is `vertices[offsets[i]:offsets[i + 1]]`: ids, in no special order."""

    first: int
    offsets: Ids
    vertices: Ids

    __repr__ = brief_repr


class TreeDecomposition:
    """A pruned tree decomposition, made by `tree_decomposition`. It holds no bag itself."""

    #: The size of the largest bag less one; -1 for the empty map.
    width: int
    #: The sum of the bags' sizes.
    entry_count: int
    #: The parent of each bag, always a later one; -1 for the last bag.
    parents: Ids

    def __init__(self, vertex_ids: Ids, graph: Graph, tree: PrunedTree) -> None:
        self._vertex_ids = vertex_ids
        self._graph = graph
        self._tree = tree
        self.width = int(tree.sizes.max(initial=0)) - 1
        self.entry_count = int(tree.sizes.sum())
        self.parents = tree.parents.copy()
        lasts = np.flatnonzero(tree.parents < 0)
        self.parents[lasts[:-1]] = lasts[1:]

    def __repr__(self) -> str:
        return f"<TreeDecomposition: width={self.width} bags={len(self.parents)}>"

    def bag_chunks(self) -> Iterator[BagChunk]:
        """List the bags in order. A chunk ends with the bag that takes it to 65,536 entries."""
        order, starts, sizes, parents = self._tree
        ranks = inverse(order)
        ids_by_rank = self._vertex_ids[order]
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
                self._graph.offsets,
                self._graph.heads,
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

    def bags(self) -> Iterator[Ids]:
        """List the bags in order, each as ascending ids."""
        for chunk in self.bag_chunks():
            yield from map(np.sort, np.split(chunk.vertices, chunk.offsets[1:-1]))

    def pace_text(self) -> Iterator[str]:
        """Write PACE `.td` text in chunks of whole lines. A missing id gets a bag to itself."""
        ids = self._vertex_ids
        numbers, own_bags = number_count(ids), len(self.parents)
        bag_count = own_bags + numbers - len(ids)
        yield f"s td {bag_count} {self.width + 1} {numbers}\n"
        for chunk in self.bag_chunks():
            yield bag_lines(chunk.first, chunk.offsets, chunk.vertices)
        missing_below = ids - np.arange(len(ids))
        for first in range(own_bags, bag_count, CHUNK_ENTRIES // 2):
            gaps = np.arange(first, min(bag_count, first + CHUNK_ENTRIES // 2)) - own_bags
            missing = gaps + missing_below.searchsorted(gaps, "right")
            yield bag_lines(first, np.arange(len(gaps) + 1), missing)
        for first in range(0, bag_count - 1, CHUNK_ENTRIES // 2):
            bags = np.arange(first, min(bag_count - 1, first + CHUNK_ENTRIES // 2))
            parents = bags + 1
            own = self.parents[:-1][first : first + len(bags)]
            parents[: len(own)] = own
            yield pair_lines(bags, parents)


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
            candidates.append(TreeDecomposition(ids, graph, prune(graph, order)))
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
