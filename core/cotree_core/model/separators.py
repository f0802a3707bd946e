"""The values that the separator queries return. Vertices are given by id."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cotree_core.model.arrays import Ids
from cotree_core.model.errors import UnknownIdError
from cotree_core.model.pace import CHUNK_ENTRIES, bag_lines, number_count, pair_lines
from cotree_core.model.reprs import brief_repr
from cotree_core.model.values import Result

#: The default limit on the sum of the sizes of explicit bags.
MAX_BAG_ENTRIES = 100_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanarizingSet(Result):
    """Vertices whose removal leaves a planar graph."""

    #: Ascending.
    vertices: Ids
    #: The proven limit on their number: 2 sqrt(|X| n), and no more than n.
    bound: int

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False, kw_only=True)
class Separator(Result):
    """Vertices whose removal leaves only small components, the parts."""

    #: Ascending.
    vertices: Ids
    #: Part `p` is `part_vertices[part_offsets[p]:part_offsets[p + 1]]`, in no special order.
    part_vertices: Ids
    part_offsets: Ids
    #: The most vertices that a part may have: the floor of epsilon n.
    part_limit: int
    #: The size of the separator for which the bound is proven. `vertices` is never larger.
    guaranteed_size: int
    #: The proven limit on that: 2 sqrt(|X| n) + 15.42 sqrt(n / epsilon), and no more than n.
    bound: int

    __repr__ = brief_repr

    def parts(self) -> list[Ids]:
        """List the parts by their lowest ids, each ascending."""
        return [np.sort(part) for part in np.split(self.part_vertices, self.part_offsets[1:])[:-1]]


@dataclass(frozen=True, eq=False, kw_only=True)
class ImplicitDecomposition(Result):
    """A tree decomposition in linear space. Treat the arrays as read-only.

    A node's bag holds the paths to the root from its three corners and from the ends of the
    leftover edges of its component. Vertices are given by id.
    """

    #: Ascending.
    vertex_ids: Ids
    #: The breadth-first parent of each of `vertex_ids`; -1 for a root.
    vertex_parents: Ids
    #: Shape (nodes, 3). Corners may repeat.
    corners: Ids
    #: The parent of each node, always a later one; -1 for the last node.
    parents: Ids
    #: Component `c` has the nodes from `node_offsets[c]` up to `node_offsets[c + 1]`.
    node_offsets: Ids
    #: Shape (Euler genus, 2): the ends of the edges of X, component after component.
    leftover_ends: Ids
    #: Component `c` has the rows from `leftover_offsets[c]` up to `leftover_offsets[c + 1]`.
    leftover_offsets: Ids
    #: No bag has more than `width_bound + 1` vertices.
    width_bound: int

    __repr__ = brief_repr

    def bag(self, node: int) -> Ids:
        """List one node's bag, unpruned and ascending.

        Cost: O(log n) for each vertex of the bag.

        Args:
            node: Its index in `parents`.

        Raises:
            UnknownIdError: There is no such node.
        """
        if not isinstance(node, int | np.integer) or not 0 <= node < len(self.parents):
            raise UnknownIdError(f"there is no node {node!r} among {len(self.parents)}")
        component = int(np.searchsorted(self.node_offsets, node, "right")) - 1
        start, stop = self.leftover_offsets[component : component + 2]
        members: set[int] = set()
        for vertex in np.append(self.corners[node], self.leftover_ends[start:stop]).tolist():
            while vertex >= 0 and vertex not in members:
                members.add(vertex)
                vertex = int(self.vertex_parents[self.vertex_ids.searchsorted(vertex)])
        return np.array(sorted(members), np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class BagChunk:
    """Bag `first + i` is `vertices[offsets[i]:offsets[i + 1]]`: ids, in no special order."""

    first: int
    offsets: Ids
    vertices: Ids

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False, kw_only=True)
class TreeDecomposition(Result):
    """A pruned tree decomposition. If it was made in this process, bags are computed when read."""

    #: The size of the largest bag less one; -1 for the empty map.
    width: int
    #: The sum of the bags' sizes.
    entry_count: int
    #: The parent of each bag, always a later one; -1 for the last bag.
    parents: Ids
    #: All vertices, ascending.
    vertex_ids: Ids
    _chunks: Callable[[], Iterator[BagChunk]]

    def __repr__(self) -> str:
        return f"<TreeDecomposition: width={self.width} bags={len(self.parents)}>"

    def bag_chunks(self) -> Iterator[BagChunk]:
        """List the bags in order. A chunk ends with the bag that takes it to 65,536 entries."""
        return self._chunks()

    def bags(self) -> Iterator[Ids]:
        """List the bags in order, each as ascending ids."""
        for chunk in self.bag_chunks():
            yield from map(np.sort, np.split(chunk.vertices, chunk.offsets[1:-1]))

    def pace_text(self) -> Iterator[str]:
        """Write PACE `.td` text in chunks of whole lines. A missing id gets a bag to itself."""
        ids = self.vertex_ids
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
