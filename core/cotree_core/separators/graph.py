"""A map's graph as adjacency arrays, and breadth-first forests in it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core.model.arrays import Indices, Mask
from cotree_core.model.surface import Surface

#: Indices that are never negative. Stored unsigned, they index faster.
Slots = NDArray[np.uint32]

NO_ROOTS: Slots = np.empty(0, np.uint32)
_UNSEEN = -2


class Graph(NamedTuple):
    """Vertex `v` owns the slots from `offsets[v]` up to `offsets[v + 1]`, one for each edge end."""

    offsets: Slots
    #: The vertex at the far end.
    heads: Slots

    @property
    def vertex_count(self) -> int:
        return len(self.offsets) - 1


class Forest(NamedTuple):
    """Component `t` is `order[starts[t]:starts[t + 1]]`: its root, then its levels in turn."""

    order: Slots
    starts: Indices
    #: -1 for a blocked vertex.
    depths: Indices

    @property
    def sizes(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    @property
    def roots(self) -> Slots:
        return self.order[self.starts[:-1]]

    @property
    def deepest(self) -> Slots:
        return self.order[self.starts[1:] - 1]

    def components(self) -> Indices:
        """The component of each vertex; -1 for a blocked one."""
        labels = np.full(len(self.depths), -1, np.int32)
        labels[self.order] = np.repeat(np.arange(len(self.sizes), dtype=np.int32), self.sizes)
        return labels


class Links(NamedTuple):
    """The edges of a breadth-first forest."""

    #: A root, or a blocked vertex, is its own parent.
    parents: Slots
    in_tree: Mask


def graph_of(surface: Surface) -> Graph:
    graph = Graph(
        np.zeros(len(surface.vertex_ids) + 1, np.uint32), np.empty(surface.ends.size, np.uint32)
    )
    _fill_graph(flat_slots(surface.ends), *graph)
    return graph


def flat_slots(indices: Indices) -> Slots:
    """View one of a surface's arrays in the one type that the kernels are compiled for."""
    return np.require(indices, np.int32, ["C", "W"]).reshape(-1).view(np.uint32)


def search(graph: Graph, blocked: Mask | None = None, roots: Slots = NO_ROOTS) -> Forest:
    """Span what is not blocked: from `roots` in turn, then from the lowest vertex left."""
    count = graph.vertex_count
    order = np.empty(count, np.uint32)
    starts = np.empty(count + 1, np.int32)
    depths = np.full(count, _UNSEEN, np.int32)
    if blocked is not None:
        depths[blocked] = -1
    trees = _search(graph.offsets, graph.heads, roots, order, starts, depths)
    return Forest(order[: starts[trees]], starts[: trees + 1], depths)


def link(surface: Surface, forest: Forest) -> Links:
    """Give each vertex a parent one level up. A pass in edge order spares the search's cache."""
    parents = np.arange(len(forest.depths), dtype=np.uint32)
    links = Links(parents, np.zeros(len(surface.ends), np.bool_))
    _link(flat_slots(surface.ends), forest.depths, *links)
    return links


@entry
def _fill_graph(ends: Slots, offsets: Slots, heads: Slots) -> None:
    for end in range(len(ends)):
        offsets[ends[end]] += 1
    for vertex in range(len(offsets) - 1):
        offsets[vertex + 1] += offsets[vertex]
    for end in range(len(ends) - 1, -1, -1):
        tail = ends[unsigned(end)]
        offsets[tail] -= 1
        slot = offsets[tail]
        heads[slot] = ends[unsigned(end ^ 1)]


@entry
def _search(
    offsets: Slots,
    heads: Slots,
    roots: Slots,
    order: Slots,
    starts: Indices,
    depths: Indices,
) -> int:
    trees = done = reached = 0
    for attempt in range(len(roots) + len(depths)):
        root = signed(roots[attempt]) if attempt < len(roots) else attempt - len(roots)
        if depths[root] != _UNSEEN:
            continue
        starts[trees] = reached
        trees += 1
        depths[root] = 0
        order[reached] = root
        reached += 1
        while done < reached:
            vertex = order[unsigned(done)]
            done += 1
            below = depths[vertex] + 1
            for slot in range(offsets[vertex], offsets[unsigned(vertex + 1)]):
                head = heads[unsigned(slot)]
                if depths[head] == _UNSEEN:
                    depths[head] = below
                    order[unsigned(reached)] = head
                    reached += 1
    starts[trees] = reached
    return trees


@entry
def _link(ends: Slots, depths: Indices, parents: Slots, in_tree: Mask) -> None:
    for edge in range(len(in_tree)):
        upper, lower = ends[2 * edge], ends[2 * edge + 1]
        if depths[upper] > depths[lower]:
            upper, lower = lower, upper
        if 0 <= depths[upper] < depths[lower] and parents[lower] == lower:
            parents[lower] = upper
            in_tree[edge] = True
