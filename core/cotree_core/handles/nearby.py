"""The searches that stay near an edit or a loop."""

import math
from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core.handles.view import Edit, View, flags_of_cells
from cotree_core.loops.basis import BASIS_SLACK, basis_cycles
from cotree_core.loops.cycles import CycleSearch
from cotree_core.loops.graph import Graph
from cotree_core.loops.heap import pop, push
from cotree_core.loops.search import Arrays
from cotree_core.loops.signatures import EdgeClasses
from cotree_core.loops.traversal import FACES, VERTICES
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.kernels.gem import label_cycles

#: Of the longest loops that `basis_among` finds, which cost the most to shorten.
LAST_SLACK = 1.2
_NO_TARGET, _ALL = -1, 2**62
#: A class is compared on a ball with this many vertices for each edge whose crossings changed.
_BALL_AN_EDGE = 8


@entry
def _spread(
    graph: Arrays,
    states: Records,
    scratch: tuple[Records, Records, Indices],
    sources: Indices,
    radii: tuple[float, float],
    most: int,
    toll: float,
    target: int,
) -> tuple[int, float]:
    """Dijkstra's search, with a `toll` on edges that have no signature. Count what it settles.

    Without a toll, it ends between the `radii`, at half the shortest way with an odd signature from
    a source to a source. Return that radius too.
    """
    least, radius = radii
    (se, tails, weights, first_flags, signatures), (nodes, heap, settled) = graph, scratch
    states[0]["stamp"] += 2
    stamp, size, count = states[0]["stamp"], 0, 0
    for source in sources:
        here = nodes[source]
        if here["stamp"] != stamp:
            here["distance"], here["stamp"], here["arrival"] = 0.0, stamp, -1
            here["signature"], size = 0, push(heap, size, 0.0, signed(source))
    while size > 0 and heap[0]["key"] <= radius and count < most:
        distance, vertex = heap[0]["key"], heap[0]["item"]
        size = pop(heap, size)
        if nodes[unsigned(vertex)]["stamp"] != stamp:
            continue
        nodes[unsigned(vertex)]["stamp"], settled[count] = stamp + 1, vertex
        count += 1
        first = flag = signed(first_flags[vertex])
        so_far = nodes[unsigned(vertex)]["signature"]
        while vertex != target:
            head, edge = signed(tails[unsigned((flag >> 1) ^ 1)]), unsigned(flag >> 2)
            there, through = nodes[unsigned(head)], distance + weights[edge]
            through += toll if toll and not signatures[edge] else 0.0
            parity = 0 if toll else so_far ^ signatures[edge]
            if there["stamp"] < stamp or (there["stamp"] == stamp and through < there["distance"]):
                there["distance"], there["stamp"], there["arrival"] = through, stamp, flag
                there["signature"], size = parity, push(heap, size, through, head)
            elif there["stamp"] > stamp and there["signature"] != parity:
                radius = max(least, min(radius, (through + there["distance"]) / 2))
            flag = signed(se[unsigned(flag ^ 1)])
            if flag == first:
                break
        size = 0 if vertex == target else size
    return count, radius


@entry
def _fence(
    signatures: Ids, tails: Indices, bounds: Floats, crossed: Indices
) -> tuple[Indices, Indices]:
    """See `Fence`. The `signatures` and `bounds` serve as marks, and are left 0."""
    odd, sources = [np.int32(0) for _ in range(0)], [np.int32(0) for _ in range(0)]
    for flag in crossed:
        signatures[unsigned(flag >> 2)] ^= 1
        bounds[unsigned(tails[unsigned(flag >> 1)])] = -1
    for flag in crossed:
        if signatures[unsigned(flag >> 2)]:
            signatures[unsigned(flag >> 2)] = 0
            odd.append(flag)
        if bounds[unsigned(tails[unsigned(flag >> 1)])]:
            bounds[unsigned(tails[unsigned(flag >> 1)])] = 0
            sources.append(tails[unsigned(flag >> 1)])
    return np.array(odd, np.int32), np.array(sources, np.int32)


@entry
def _cut_out(se: Indices, edges: Indices) -> tuple[Indices, Mask]:
    """S_E of these ascending edges alone, and the flags at whose corners others were left out."""
    own, is_open = np.empty(4 * len(edges), np.int32), np.zeros(4 * len(edges), np.bool_)
    index_of = np.empty(len(se) // 4, np.int32)
    for index in range(len(edges)):
        index_of[edges[index]] = index
    for flag in range(len(own)):
        tied = signed(se[4 * edges[flag >> 2] + (flag & 3)])
        # What was never written to `index_of` is told by looking back.
        while not 0 <= index_of[tied >> 2] < len(edges) or edges[index_of[tied >> 2]] != tied >> 2:
            tied, is_open[flag] = signed(se[tied ^ 1]), True
        own[flag] = 4 * index_of[tied >> 2] + (tied & 3)
    return own, is_open


@entry
def _has_potential(darts: Indices, nodes: Ids, steps: Indices) -> bool:
    """Whether some numbers on the nodes rise along each dart by its count in `steps`, net.

    The darts ascend, and each leaves a node. One whose reverse is missing leads to one more node.
    """
    rises, beyond = np.zeros(len(darts), np.int64), len(darts)
    for step in steps:
        for dart in range(step & ~1, (step | 1) + 1):
            place = signed(np.searchsorted(darts, dart))
            if place < len(darts) and darts[place] == dart:
                rises[place] += 1 if dart == step else -1
    # A forest of the nodes that are joined so far, and the height of each above its parent.
    parents, heights = np.arange(beyond + 1), np.zeros(beyond + 1, np.int64)
    sizes = np.ones(beyond + 1, np.int64)
    for place in range(len(darts)):
        back = place + 1 - 2 * (darts[place] & 1)
        is_inner = 0 <= back < len(darts) and darts[back] == darts[place] ^ 1
        tail, head, rise = nodes[place], nodes[back] if is_inner else beyond, rises[place]
        while parents[tail] != tail:
            tail, rise = parents[tail], rise + heights[tail]
        while parents[head] != head:
            head, rise = parents[head], rise - heights[head]
        if tail == head and rise:
            return False
        if sizes[head] > sizes[tail]:
            tail, head, rise = head, tail, -rise
        if tail != head:
            parents[head], heights[head], sizes[tail] = tail, rise, sizes[tail] + sizes[head]
    return True


def _without_spurs(darts: list[int]) -> Indices:
    kept: list[int] = []
    for dart in darts:
        if kept and kept[-1] == dart ^ 1:
            kept.pop()
        else:
            kept.append(dart)
    stem = 0
    while 2 * stem < len(kept) and kept[stem] == kept[-1 - stem] ^ 1:
        stem += 1
    return np.array(kept[stem : len(kept) - stem], np.int32)


class Fence(NamedTuple):
    """Some loops, pushed aside. A cycle is *odd* if it crosses them an odd number of times."""

    #: A flag of each edge that they cross an odd number of times, and the vertices by all.
    flags: Indices
    vertices: Indices


class Nearby(CycleSearch[View]):
    def _spread(
        self, sources: Indices, radii: tuple[float, float], most: int, toll: float, target: int
    ) -> tuple[Indices, float]:
        graph, scratch = self.arrays, self.scratch[:3]
        count, radius = _spread(graph, self.states, scratch, sources, radii, most, toll, target)
        return scratch[2][:count].copy(), radius

    def ball(self, sources: Indices, most: int) -> Indices:
        """So many of the vertices nearest to the sources."""
        return self._spread(sources, (math.inf, math.inf), most, 0.0, _NO_TARGET)[0]

    def fence(self, crossed: Indices) -> Fence:
        return Fence(*_fence(self.signatures, self.piece.tails, self.bounds, crossed))

    def zone(self, fence: Fence, floor: float, most: float) -> tuple[Indices, float]:
        """The vertices that an odd cycle below a floor would keep to, and that floor.

        The search raises the given `floor` as far as it can tell, up to `most`.
        """
        self.signatures[fence.flags >> 2] = 1
        zone, radius = self._spread(fence.vertices, (floor / 2, most / 2), _ALL, 0.0, _NO_TARGET)
        self.signatures[fence.flags >> 2] = 0
        return zone, 2 * radius

    def _darts_from(self, vertices: Indices) -> Indices:
        view = self.piece
        return flags_of_cells(view.se, view.first_flags[vertices], VERTICES)[0] >> 1

    def rejoined(self, pieces: list[Indices], edit: Edit) -> list[Indices]:
        """Close what is left of some loops, along the edit's faces wherever those lead across.

        A loop has no darts if it cannot be closed.
        """
        view, tails = self.piece, self.piece.tails
        gaps = [np.flatnonzero(tails[darts ^ 1] != tails[np.roll(darts, -1)]) for darts in pieces]
        region = edit.faces[:0]
        if any(map(len, gaps)):
            region = flags_of_cells(view.se, edit.faces, FACES)[0] >> 2
        self.signatures[region], free = 1, float(view.weights[region].sum())
        closed = [self._closed(*loop, free) for loop in zip(pieces, gaps, strict=True)]
        self.signatures[region] = 0
        return closed

    def _closed(self, darts: Indices, gaps: Ids, free: float) -> Indices:
        tails, arrivals = self.piece.tails, self.scratch[0]["arrival"]
        walk, toll = darts.tolist(), (free + self.piece.length(darts)) or 1.0
        for gap in gaps[::-1].tolist():
            vertex, beyond = int(tails[darts[gap] ^ 1]), tails[darts[[(gap + 1) % len(darts)]]]
            # The way back along the loop is no bridge, so the search need not go so far.
            radius = toll * (1 + len(darts) / 2)
            if self._spread(beyond, (radius, radius), _ALL, toll, vertex)[0][-1] != vertex:
                return darts[:0]
            path = []
            while (arrival := int(arrivals[vertex])) >= 0:
                path.append(arrival >> 1 ^ 1)
                vertex = tails[arrival >> 1]
            walk[gap + 1 : gap + 1] = path
        return _without_spurs(walk)

    def _older(self, darts: Indices, edit: Edit) -> Indices:
        """Those whose edges were there before an edit, and still are."""
        view, edges = self.piece, darts >> 1
        return darts.compress(view.are_there(edges) & (view.edge_ids[edges] < edit.first_new_edge))

    def cross_alike(self, before: Indices, after: Indices, edit: Edit) -> bool:
        """Whether it is sure that every walk that outlasts an edit crosses two loops equally often.

        They are given by their crossed flags. The difference must be that of a potential on the
        vertices, which is sought on a ball, and is 0 beyond it.
        """
        view, tails = self.piece, self.piece.tails
        if np.array_equal(before, after):
            return True
        before, after = self._older(before >> 1, edit), self._older(after >> 1, edit)
        # A crossing that is gone counts as one the other way.
        steps = np.concatenate([before ^ 1, after])
        edges, places = np.unique(steps >> 1, return_inverse=True)
        changed = edges[np.bincount(places, 1 - 2 * (steps & 1)) != 0]
        if len(changed) == 0:
            return True
        ends = view.ends[changed].ravel()
        ball = np.union1d(ends, self.ball(ends, most=_BALL_AN_EDGE * len(changed)))
        darts = np.sort(self._older(self._darts_from(ball), edit))
        # Where an edit merged two vertices, no older walk passes from the one to the other.
        pairs = tails[darts].astype(np.int64) << 32 | edit.old_tails_of(darts)
        return _has_potential(darts, np.unique(pairs, return_inverse=True)[1], steps)

    def basis_among(self, vertices: Indices | None) -> list[Indices]:
        """A short basis of the faces with no other vertices than these, or of the whole map."""
        view = self.piece
        if vertices is None:
            edges = np.arange(view.edge_count, dtype=np.int32)
            edges = edges[view.are_there(edges)]
        else:
            darts = np.sort(self._darts_from(vertices))
            edges = darts[:-1][darts[:-1] ^ 1 == darts[1:]] >> 1
        se, is_cut = _cut_out(view.se, edges)
        is_open = None
        if len(cut := np.flatnonzero(is_cut)):
            sides, face_count = label_cycles(se, FACES)
            is_open = np.bincount(sides[cut >> 2, cut & 1], minlength=face_count)[sides] > 0
        if (classes := EdgeClasses(se, is_open)).rank == 0:
            return []
        ends, vertex_count = label_cycles(se, VERTICES)
        part = Graph(se, ends, view.weights[edges], vertex_count)
        cycles = basis_cycles(part, classes, BASIS_SLACK, None, LAST_SLACK)
        return [2 * edges[darts >> 1] + (darts & 1) for darts in cycles]
