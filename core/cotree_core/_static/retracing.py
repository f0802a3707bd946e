"""`Retracer`: the loops of a changing cutset, traced by kernels that leave the GIL to other work.

A path of T that has no new row was in the old forest too, and so is the old path. So a loop can
differ only if its leftover edge has a new row, or the new rows of T part its two ends.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cotree_core._jit.jit import entry, inlined
from cotree_core._jit.records import Records, record_type
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.cutset import EDGE_COLUMNS, Cutset, CutsetDelta, _Key, _same_walk
from cotree_core.model.values import Loop

#: Loops are traced in slices, each ending with the loop that reaches this many edges.
_SLICE_EDGES = 2**16
#: 2**31 over the golden ratio, which spreads ids evenly over a table.
_SPREAD = 1_327_217_885
_NO_EDGES = {name: getattr(CutsetDelta(), name) for name in (*EDGE_COLUMNS, "removed_edges")}

#: An edge. Its `nodes` are its ends in the latest forest.
_ROW = record_type(
    ends=(np.int64, 2), nodes=(np.int32, 2), is_leftover=np.bool_, is_odd=np.bool_, is_new=np.bool_
)
#: A vertex. `row` leads to its parent, and `top` is as far up as rows that are not new lead.
_NODE = record_type(
    id=np.int64, degree=np.int32, row=np.int32, parent=np.int32, depth=np.int32, top=np.int32
)


class Retracer:
    """It has the generators that a `Cutset` would. One thread at a time may use it."""

    def __init__(self) -> None:
        self._edges, self._rows = np.empty(0, np.int64), np.empty(0, _ROW)
        self._holes = Cutset()
        #: As of the last `retraced`, by their edge and hole. Each call makes a new dict.
        self.loops: dict[_Key, Loop] = {}

    def __len__(self) -> int:
        return len(self._edges)

    def vertices(self) -> Ids:
        return np.union1d(self._rows["ends"], self._holes.as_delta().rim_ends)

    def apply(self, deltas: Sequence[CutsetDelta]) -> None:
        """Take in consecutive deltas, in time linear in the cutset."""
        if not deltas:
            return
        named = np.concatenate([ids for one in deltas for ids in (one.edges, one.removed_edges)])
        counts = [len(ids) for one in deltas for ids in (one.edges, one.removed_edges)]
        has_row = np.repeat([True, False] * len(deltas), counts)
        rows = np.zeros(len(named), _ROW)
        for name in EDGE_COLUMNS[1:]:
            rows[name][has_row] = np.concatenate([getattr(one, name) for one in deltas])
        rows["is_new"] = has_row
        edges, from_the_end = np.unique(named[::-1], return_index=True)
        rows = rows.take(len(named) - 1 - from_the_end)
        self._edges, self._rows = _merged(self._edges, self._rows, edges, rows)
        for delta in deltas:
            if len(delta.holes) or len(delta.removed_holes):
                self._holes.apply(replace(delta, **_NO_EDGES))

    def retraced(self) -> Iterator[Loop]:
        """Trace the generators that are new or have changed, in no order."""
        before = self.loops
        nodes, kept, stale = _forest(self._rows, np.empty(2 * len(self._rows), _NODE))
        keys: list[_Key] = list(zip(self._edges[kept].tolist(), itertools.repeat(None)))
        loops = dict(zip(keys, map(before.__getitem__, keys), strict=True))
        for loop in itertools.chain(self._traced(nodes, stale), self._holes):
            if _same_walk(loop, before.get(key := (loop.edge, loop.hole))):
                loops[key] = before[key]
            else:
                loops[key] = loop
                yield loop
        self.loops, self._rows["is_new"] = loops, False

    def _traced(self, nodes: Records, stale: Ids) -> Iterator[Loop]:
        while len(stale):
            stops, vertices, steps, one_sided = _trace(self._edges, self._rows, nodes, stale)
            stale, start = stale[len(stops) :], 0
            for stop, is_odd in zip(stops.tolist(), one_sided.tolist(), strict=True):
                # Copies, so that a loop that is kept does not keep its whole slice.
                walk = vertices[start:stop].copy(), steps[start : stop - 1].copy()
                yield Loop(*walk, is_odd, edge=steps.item(start))
                start = stop


@entry
def _merged(edges: Ids, rows: Records, named: Ids, changes: Records) -> tuple[Ids, Records]:
    """Both are ascending by edge. A change that is not new is a removal."""
    merged_edges = np.empty(len(edges) + len(named), np.int64)
    merged, count, old = np.empty(len(merged_edges), rows.dtype), 0, 0
    for place in range(len(named) + 1):
        while old < len(edges) and (place == len(named) or edges[old] < named[place]):
            merged_edges[count], merged[count] = edges[old], rows[old]
            count, old = count + 1, old + 1
        if place < len(named):
            if old < len(edges) and edges[old] == named[place]:
                old += 1
            if changes[place].is_new:
                merged_edges[count], merged[count] = named[place], changes[place]
                count += 1
    return merged_edges[:count], merged[:count]


@inlined
def _number_ends(rows: Records, nodes: Records, table: Indices) -> int:
    """Give each vertex a node, with its degree in T and the exclusive or of its rows there."""
    count = 0
    for number in range(len(rows)):
        row = rows[number]
        for end in range(2):
            vertex = row.ends[end]
            place = ((vertex ^ vertex >> 31) % 2**31 * _SPREAD % 2**31 * len(table)) >> 31
            while table[place] >= 0 and nodes[table[place]].id != vertex:
                place = place + 1 if place + 1 < len(table) else 0
            if table[place] < 0:
                node = nodes[count]
                node.id, node.degree, node.row, node.depth, node.top = vertex, 0, 0, 0, count
                table[place], count = count, count + 1
            row.nodes[end] = table[place]
            if not row.is_leftover:
                nodes[table[place]].degree += 1
                nodes[table[place]].row ^= number
    return count


@entry
def _forest(rows: Records, nodes: Records) -> tuple[Records, Ids, Ids]:
    """Root T by peeling off leaves. Give its nodes, and the leftover rows to keep and to trace."""
    table = np.empty(3 * len(rows), np.int32)
    table[:] = -1
    count = _number_ends(rows, nodes, table)
    order, peeled = table, 0
    for start in range(count):
        leaf = start
        while nodes[leaf].degree == 1:
            node = nodes[leaf]
            ends = rows[node.row].nodes
            node.degree, node.parent = 0, ends[0] ^ ends[1] ^ leaf
            order[peeled], peeled, leaf = leaf, peeled + 1, node.parent
            nodes[leaf].degree -= 1
            nodes[leaf].row ^= node.row
    for place in range(peeled - 1, -1, -1):
        node = nodes[order[place]]
        node.depth = nodes[node.parent].depth + 1
        if not rows[node.row].is_new:
            node.top = nodes[node.parent].top
    leftovers, kept, first_stale = np.empty(len(rows), np.int64), 0, len(rows)
    for number in range(len(rows)):
        row = rows[number]
        if row.is_leftover and (row.is_new or nodes[row.nodes[0]].top != nodes[row.nodes[1]].top):
            first_stale -= 1
            leftovers[first_stale] = number
        elif row.is_leftover:
            leftovers[kept], kept = number, kept + 1
    return nodes[:count], leftovers[:kept], leftovers[first_stale:]


@entry
def _trace(edges: Ids, rows: Records, nodes: Records, stale: Ids) -> tuple[Ids, Ids, Ids, Mask]:
    """Trace a slice: where each loop stops, its closed vertices, and the edge that leaves each."""
    room = _SLICE_EDGES + len(rows) + 1
    vertices, steps = np.empty(room, np.int64), np.empty(room, np.int64)
    stops, one_sided = np.empty(len(stale), np.int64), np.empty(len(stale), np.bool_)
    count = used = 0
    while count < len(stale) and used < _SLICE_EDGES:
        leftover = rows[stale[count]]
        tail, head, is_odd = leftover.nodes[0], leftover.nodes[1], leftover.is_odd
        vertices[used], steps[used] = leftover.ends[0], edges[stale[count]]
        # The climb from the head goes forwards, and that from the tail backwards from the end.
        used, back = used + 1, room - 1
        while head != tail:
            if nodes[head].depth >= nodes[tail].depth:
                node = nodes[head]
                vertices[used], steps[used] = node.id, edges[node.row]
                head, used = node.parent, used + 1
            else:
                node = nodes[tail]
                vertices[back], steps[back] = nodes[node.parent].id, edges[node.row]
                tail, back = node.parent, back - 1
            is_odd ^= rows[node.row].is_odd
        for place in range(back + 1, room):
            vertices[used], steps[used], used = vertices[place], steps[place], used + 1
        vertices[used], used = leftover.ends[0], used + 1
        stops[count], one_sided[count], count = used, is_odd, count + 1
    return stops[:count], vertices, steps, one_sided[:count]
