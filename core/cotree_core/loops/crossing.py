"""The shortest cycle that crosses given ones, by branch and bound along them.

With the edges of a stretch of them free of cost, one search bounds all cycles through the stretch.
Short cycles cross it squarely and gain little from that, so the bound is close, even where many
nearly tie. The search also tells which edges a shorter cycle could take, and the searches for the
two parts of the stretch keep to those.
"""

import copy
import functools
import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core.loops.cycles import CycleSearch, Reporter
from cotree_core.loops.graph import Graph
from cotree_core.loops.heap import pop, push
from cotree_core.loops.search import Arrays
from cotree_core.loops.signatures import crossed_edges
from cotree_core.loops.traversal import NO_INDICES
from cotree_core.model.arrays import Floats, Indices


class _Stretch(NamedTuple):
    bound: float
    number: int
    #: A tree in preorder: a row for each vertex, with the edge to its parent and its depth.
    tree: Indices
    #: The edges that a cycle through it must keep to, if it is short enough. None for all.
    corridor: Indices | None


@entry
def _corridor(
    graph: Arrays,
    nodes: Records,
    heap: Records,
    settled: Indices,
    detours: Floats,
    below: float,
) -> Indices:
    """The edges of the odd loops below a length through the last search's source.

    A vertex's *detour* is the shortest way to it of the other parity than its shortest path, so the
    two make the shortest odd loop through it. `detours` is infinite before and after.
    """
    se, tails, weights, first_flags, signatures = graph
    stamp, size, done = nodes[settled[0]]["stamp"], 0, 0
    reached, edges = [0 for _ in range(0)], [np.int32(0) for _ in range(0)]
    while done < len(settled) or size > 0:
        # First each path steps to the other parity where it can. Then the detours spread.
        is_detour = done == len(settled)
        if is_detour:
            distance, vertex = heap[0]["key"], heap[0]["item"]
            size = pop(heap, size)
            if distance > detours[unsigned(vertex)]:
                continue
            reached.append(vertex)
        else:
            vertex, done = signed(settled[done]), done + 1
            distance = nodes[unsigned(vertex)]["distance"]
        first = flag = signed(first_flags[unsigned(vertex)])
        while True:
            head, edge = unsigned(tails[unsigned((flag >> 1) ^ 1)]), unsigned(flag >> 2)
            there, through = nodes[head], distance + weights[edge]
            parity = nodes[unsigned(vertex)]["signature"] ^ signatures[edge] ^ there["signature"]
            if (
                there["stamp"] == stamp
                and parity != is_detour
                and through + there["distance"] < below
            ):
                edges.append(np.int32(edge))
                if through < detours[head]:
                    detours[head], size = through, push(heap, size, through, signed(head))
            flag = signed(se[unsigned(flag ^ 1)])
            if flag == first:
                break
    for vertex in reached:
        detours[vertex] = np.inf
    return np.array(edges, np.int32)


def _trees(ends: Indices, edges: Indices) -> Iterator[Indices]:
    """A spanning forest of some edges, as in `_Stretch`."""
    neighbours = defaultdict(list)
    for edge, (tail, head) in zip(edges.tolist(), ends[edges].tolist(), strict=True):
        neighbours[tail].append((head, edge))
        neighbours[head].append((tail, edge))
    while neighbours:
        rows, pending = [], [(next(iter(neighbours)), -1, 0)]
        while pending:
            vertex, _, depth = row = pending.pop()
            if vertex in neighbours:
                rows.append(row)
                pending += [(*step, depth + 1) for step in neighbours.pop(vertex)]
        yield np.array(rows, np.int32)


def _parts(tree: Indices, row: int) -> tuple[Indices, Indices]:
    """What is left of a tree without the edge of one row."""
    stop = row + 1 + int(np.append(tree[row + 1 :, 2] <= tree[row, 2], True).argmax())
    return np.concatenate([tree[:row], tree[stop:]]), tree[row:stop]


def _ruled_out(stretches: list[_Stretch], below: float, count: int) -> float:
    return 1 - sum(len(stretch.tree) for stretch in stretches if stretch.bound < below) / count


class CrossingSearch:
    """Searches a graph, which may be cut between searches. Its weights change during one."""

    def __init__(self, search: CycleSearch[Any], reporter: Reporter) -> None:
        """All signatures of the `search` are 0 between searches."""
        self._piece: Graph = search.piece
        self._search, self._reporter = search, reporter
        #: No cycle of the kind that was last sought is shorter.
        self.floor = 0.0

    @functools.cached_property
    def _detours(self) -> Floats:
        return np.full(len(self._piece.first_flags), np.inf)

    @functools.cached_property
    def _narrowed(self) -> Graph:
        """With no edge of finite weight, but those of a corridor that is being searched."""
        narrowed = copy.copy(self._piece)
        narrowed.weights = np.full(len(narrowed.weights), np.inf)
        return narrowed

    def _through(
        self, stretch: _Stretch, below: float, slack: float
    ) -> tuple[float, Indices, Indices | None]:
        """A bound on the loops through a stretch, and the cycle of the shortest.

        Then the corridor of those that are shorter than `below`, and clearly so than that cycle.
        """
        search, source, free = self._search, stretch.tree[:1, 0].copy(), stretch.tree[1:, 1]
        graph = search.piece = self._piece if stretch.corridor is None else self._narrowed
        opened = NO_INDICES if stretch.corridor is None else stretch.corridor
        saved, graph.weights[opened] = graph.weights[free], self._piece.weights[opened]
        graph.weights[free] = search.bounds[source] = 0
        search.set_sources(source)
        search.states[0]["reach"] = below if below < math.inf else 0
        found, corridor = search.shortest(below, 1.0, self._reporter.repeat), None
        if len(found) and below < math.inf:
            graph.weights[free] = saved
            below, graph.weights[free] = min(below, self._piece.length(found) / slack), 0
            nodes, heap, settled = search.scratch[:3]
            settled = settled[: search.states[0]["settled"]]
            corridor = _corridor(search.arrays, nodes, heap, settled, self._detours, below)
        graph.weights[free], graph.weights[opened] = saved, np.inf
        search.piece, search.states[0]["reach"] = self._piece, 0
        return float(search.bounds[source[0]]), found, corridor

    def shortest(self, walks: Sequence[Indices], below: float, slack: float) -> Indices:
        """A cycle that crosses closed walks an odd number of times, within `slack` of the shortest.

        None is found unless it is shorter than `below`.
        """
        piece, search, numbers = self._piece, self._search, itertools.count()
        crossed = np.concatenate([crossed_edges(piece.se, darts) for darts in walks])
        np.bitwise_xor.at(search.signatures, crossed, 1)
        trees = sorted(_trees(piece.ends, np.concatenate(walks) >> 1), key=len, reverse=True)
        stretches = [_Stretch(-math.inf, next(numbers), tree, None) for tree in trees]
        search.bounds[vertices := np.concatenate(trees)[:, 0]] = 0
        best, goal, self.floor = NO_INDICES, below, math.inf
        while stretches and stretches[0].bound < goal:
            self._reporter.report(functools.partial(_ruled_out, stretches, goal, len(vertices)))
            stretch = heapq.heappop(stretches)
            # The whole trees come first, and the search from one bounds the others near it.
            if stretch.bound < 0 and (bound := search.bounds[stretch.tree[:, 0]].min()) >= goal:
                self.floor = min(self.floor, bound)
                continue
            bound, found, corridor = self._through(stretch, goal, slack)
            if len(found) and (length := piece.length(found)) < below:
                below, goal, best = length, min(goal, length / slack), found
            self.floor = min(self.floor, max(bound, goal))
            taken = set((found >> 1).tolist())
            if used := [
                row for row, edge in enumerate(stretch.tree[:, 1].tolist()) if edge in taken and row
            ]:
                # Parting the stretch where the cycle ran along it rules that cycle out.
                for part in _parts(stretch.tree, used[len(used) // 2]):
                    heapq.heappush(stretches, _Stretch(bound, next(numbers), part, corridor))
        search.signatures[crossed] = 0
        self.floor = min(self.floor, stretches[0].bound) if stretches else self.floor
        return best
