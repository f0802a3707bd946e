"""Shortest-path forests, and Erickson and Whittlesey's shortest system of loops."""

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._structures.union_find import greedy_forest, label_components
from cotree_core.loops.heap import HEAP_ENTRY, pop, push
from cotree_core.loops.traversal import (
    NO_INDICES,
    Orientation,
    indices_of,
    measured_loop,
    require_lengths,
    vertex_flags,
)
from cotree_core.model.arrays import Floats, Ids, Indices, Mask, integer_array
from cotree_core.model.errors import InvalidInputError, LimitError
from cotree_core.model.loops import ShortLoop
from cotree_core.model.surface import Surface, SurfaceLike, as_surface

#: The most edges that the loops of one system may have together.
MAX_SYSTEM_EDGES = 100_000_000


@entry
def _dijkstra(
    se: Indices,
    tails: Indices,
    weights: Floats,
    first_flags: Indices,
    seeds: Indices,
    heap: Records,
    distances: Floats,
    arrivals: Indices,
    depths: Indices,
    order: Indices,
) -> None:
    size = settled = next_root = len(heap) - len(heap)
    for seed in seeds:
        distances[seed] = 0.0
        size = push(heap, size, 0.0, signed(seed))
    while settled < len(order):
        if size == 0:
            while distances[next_root] < np.inf:
                next_root += 1
            distances[next_root] = 0.0
            size = push(heap, size, 0.0, next_root)
        distance, vertex = heap[0]["key"], unsigned(heap[0]["item"])
        size = pop(heap, size)
        if distance > distances[vertex]:
            continue
        order[settled] = vertex
        settled += 1
        first = flag = signed(first_flags[vertex])
        while flag >= 0:
            head = unsigned(tails[unsigned((flag >> 1) ^ 1)])
            through = distance + weights[unsigned(flag >> 2)]
            if through < distances[head]:
                distances[head] = through
                arrivals[head] = flag >> 1
                depths[head] = depths[vertex] + 1
                size = push(heap, size, through, signed(head))
            flag = signed(se[unsigned(flag ^ 1)])
            if flag == first:
                break


class PathForest:
    """Shortest paths from the distinct `seeds`; in a component with none, from its first vertex."""

    def __init__(self, surface: Surface, weights: Floats, seeds: Indices) -> None:
        count = len(surface.vertex_ids)
        self._ends = surface.ends
        self._weights = weights
        self.distances = np.full(count, np.inf)
        #: The dart from each vertex's parent; -1 at a root.
        self.arrivals = np.full(count, -1, np.int32)
        self.depths = np.zeros(count, np.int32)
        #: The vertices, parents first. Each component without a seed is one run.
        self.order = np.empty(count, np.int32)
        heap = np.empty(count + len(weights) + 1, HEAP_ENTRY)
        _dijkstra(
            surface.se,
            surface.ends.ravel(),
            weights,
            vertex_flags(surface),
            seeds,
            heap,
            self.distances,
            self.arrivals,
            self.depths,
            self.order,
        )
        self.in_tree = np.zeros(len(weights), np.bool_)
        self.in_tree[self.arrivals[self.arrivals >= 0] >> 1] = True

    def leftover(self, sides: Indices, face_count: int, eligible: Mask) -> Ids:
        """The `eligible` edges that the cotree of the longest loops leaves, shortest first."""
        candidates = np.flatnonzero(eligible & ~self.in_tree)
        reach = self.distances.take(self._ends.take(candidates, axis=0))
        lengths = reach[:, 0] + reach[:, 1] + self._weights[candidates]
        longest_first = candidates[np.argsort(-lengths)]
        in_cotree = greedy_forest(face_count, sides, longest_first)
        return longest_first[~in_cotree[longest_first]][::-1]


@entry
def _based_loop(tails: Indices, arrivals: Indices, depths: Indices, edge: int) -> Indices:
    start, end = tails[2 * edge], tails[2 * edge + 1]
    middle = depths[start]
    darts = np.empty(middle + 1 + depths[end], np.int32)
    darts[middle] = 2 * edge
    for step in range(middle - 1, -1, -1):
        darts[step] = arrivals[start]
        start = tails[arrivals[start]]
    for step in range(middle + 1, len(darts)):
        darts[step] = arrivals[end] ^ 1
        end = tails[arrivals[end]]
    return darts


def shortest_loops(surface: SurfaceLike, base: int | None = None) -> list[ShortLoop]:
    """Find the shortest loops through `base` that generate its component's fundamental group.

    They share that base point, so they are usually much longer than those of `homology_basis`.

    Cost: O(n log n) for n edges, plus the loops' edges.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.
        base: A vertex. Without it, every component's loops pass through its lowest vertex.

    Returns:
        The loops, shortest first: `euler_genus` of them, and one more for each hole but one.

    Raises:
        InvalidInputError: A weight is negative.
        UnknownIdError: `base` is not a vertex of the surface.
        LimitError: The loops have more than 100 million edges in all.

    Examples:
        >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
        >>> [loop.length for loop in cotree.loops.shortest_loops(torus)]
        [2.0, 5.0]
    """
    surface = as_surface(surface)
    require_lengths(surface)
    seeds, eligible = NO_INDICES, np.ones(len(surface.ends), np.bool_)
    if base is not None:
        wanted = integer_array(base, "base")
        if wanted.ndim:
            raise InvalidInputError("base must be one vertex id")
        seeds = indices_of(surface.vertex_ids, wanted.reshape(1), "vertex").astype(np.int32)
        components = label_components(len(surface.vertex_ids), surface.ends)
        eligible = components[surface.ends[:, 0]] == components[seeds[0]]
    forest = PathForest(surface, surface.weights, seeds)
    # With all holes as one dual node, the cotree cannot join two of them: a loop parts them.
    face_count = len(surface.face_ids)
    sides = np.where(surface.is_hole[surface.sides], np.int32(face_count), surface.sides)
    leftover = forest.leftover(sides, face_count + 1, eligible)
    total = int(forest.depths[surface.ends[leftover]].sum()) + len(leftover)
    if total > MAX_SYSTEM_EDGES:
        raise LimitError(f"the loops have {total} edges, more than the limit of {MAX_SYSTEM_EDGES}")
    tails, orientation = surface.ends.ravel(), Orientation(surface.se)
    loops = [
        measured_loop(
            surface,
            orientation,
            _based_loop(tails, forest.arrivals, forest.depths, edge),
            int(surface.edge_ids[edge]),
        )
        for edge in leftover.tolist()
    ]
    return sorted(loops, key=lambda loop: (loop.length, loop.edge))
