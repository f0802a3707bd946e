"""Connectivity on T' + X and C' + X, kept in cluster forests.

* Theorem 3, unweighted maps. The cluster forest has a spanning forest of its own: merging and
  splitting cells force swaps on T', which it can follow only on level 0. While the two are alike,
  the replacement that it names serves T' too. If it does not, bisecting its tour finds one that
  does, in O(log**2 g).
* Theorem 4, orientability: connectivity on the double cover, where an odd edge changes sheets. A
  component is one-sided exactly when the two copies of a vertex are connected.

With s sheets, the copy of vertex or edge k on sheet i has the number s * k + i.

Invariant: each is built when it is first asked, and differs from the skeleton only in the edges on
its reader's list of changes.
"""

import numpy as np

from cotree_core._dynamic.forests import COVER_READER, HOLM_READER, Forests
from cotree_core._dynamic.nodes import side_of, slot_of
from cotree_core._dynamic.skeleton_tours import SkeletonTours, are_apart
from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core._jit.pinning import as_last_called
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import PRIMAL
from cotree_core._structures import link_cut, sequences, skeleton
from cotree_core._structures.clusters import forest as clusters
from cotree_core._structures.clusters.connectivity import Connectivity
from cotree_core._structures.clusters.forest import ClusterForest, vertex_of
from cotree_core._structures.skeleton import FREE, Skeleton
from cotree_core.model.arrays import Indices

_COVER_SHEETS = 2


class Levelled:
    """The structures that exist so far for one skeleton."""

    def __init__(self) -> None:
        self._by_reader: dict[int, Connectivity] = {}

    def arrays(self) -> tuple[object, ...]:
        return tuple(copy.arrays() for copy in self._by_reader.values())

    def catch_up(self, contracted: Skeleton, reader: int, most_changes: int) -> bool:
        """Act on so many of a reader's changes, after a look at all. Return if none is left."""
        if reader not in self._by_reader:
            self._by_reader[reader] = Connectivity()
        if not contracted.changes[0, reader]:
            return True
        copy, tally = self._by_reader[reader], contracted.tally[0]
        sheets = _COVER_SHEETS if reader == COVER_READER else 1
        vertices, edges = int(tally.vertices_used) + 1, int(tally.edges_used) + 1
        copy.make_room(sheets * vertices, sheets * edges)
        if reader == HOLM_READER and contracted.changes[0, reader] <= most_changes:
            copy.follow(contracted.log[: tally.events_taken])
        rows = as_last_called(_read_changes)(copy.forest, contracted, reader, sheets, most_changes)
        if len(rows):
            copy.apply(rows)
        return not contracted.changes[0, reader]

    def _caught_up(self, contracted: Skeleton, reader: int) -> Connectivity:
        self.catch_up(contracted, reader, len(contracted.edges))
        return self._by_reader[reader]

    def best_across(self, forests: Forests, halves: SkeletonTours, cut: int) -> int:
        """Any edge of X to replace a skeleton edge; 0 if there is none."""
        copy = self._caught_up(forests.skeleton, HOLM_READER)
        replacement = copy.apply(np.array([[cut, 0, 0]], np.int32))
        any_across = as_last_called(_any_across)
        return any_across(copy.forest, halves, forests.skeleton, cut, replacement)

    def is_one_sided(self, forests: Forests, vertex: int) -> bool:
        """Whether the component of a primal skeleton vertex is."""
        return bool(self._ask_cover(forests, vertex, find=False))

    def odd_leftover(self, forests: Forests, vertex: int) -> int:
        """An edge of X with a one-sided loop in the component of such a vertex, or 0."""
        return self._ask_cover(forests, vertex, find=True)

    def _ask_cover(self, forests: Forests, vertex: int, *, find: bool) -> int:
        cover = self._caught_up(forests.skeleton, COVER_READER).forest
        odd_edge = as_last_called(_odd_edge)
        return odd_edge(cover, forests.nodes, forests.keys, forests.skeleton, vertex, find)


@inlined
def _lifted(contracted: Skeleton, number: int, sheets: int) -> tuple[int, int]:
    """The vertices of an edge's first copy, or zeros if it should have none."""
    edge = contracted.edges[unsigned(number)]
    if edge.kind == FREE:
        return 0, 0
    if sheets == 1:
        return signed(edge.first), signed(edge.second)
    if side_of(contracted.vertices[unsigned(edge.first)].node) != PRIMAL:
        return 0, 0
    return sheets * signed(edge.first), sheets * signed(edge.second) + signed(edge.odd)


@inlined
def _copied(copy: ClusterForest, number: int, sheets: int) -> tuple[int, int]:
    return vertex_of(copy, 2 * sheets * number), vertex_of(copy, 2 * sheets * number + 1)


@entry
def _read_changes(
    copy: ClusterForest, contracted: Skeleton, reader: int, sheets: int, most: int
) -> Indices:
    """Rows that delete up to `most` stale edges and then, if that is all, insert up to `most`.

    So no vertex has more edges than in the skeleton. Paths come first, so that a new forest is T'.
    """
    changed = contracted.changes[1 : contracted.changes[0, reader] + 1, reader]
    taken = changed[max(len(changed) - most, 0) :]
    rows, filled = np.zeros((2 * sheets * len(taken), 3), np.int32), 0
    for number in changed:
        ends = _copied(copy, number, sheets)
        if ends[0] and ends != _lifted(contracted, number, sheets):
            if filled == sheets * most:
                return rows[:filled]
            for sheet in range(sheets):
                rows[filled, 0], filled = sheets * number + sheet, filled + 1
    for kind in (skeleton.PATH, skeleton.SPARE):
        for number in taken:
            first, second = _lifted(contracted, number, sheets)
            is_new = first and (first, second) != _copied(copy, number, sheets)
            for sheet in range(sheets if is_new and contracted.edges[number].kind == kind else 0):
                row, filled = rows[filled], filled + 1
                row[0], row[1], row[2] = sheets * number + sheet, first ^ sheet, second ^ sheet
    for _ in range(len(taken)):
        skeleton.take_change(contracted, reader)
    return rows[:filled]


@entry
def _any_across(
    copy: ClusterForest, halves: SkeletonTours, contracted: Skeleton, cut: int, replacement: int
) -> int:
    """The forest has just lost the edge `cut`, and taken `replacement` or 0 for it."""
    start, goal = signed(contracted.edges[cut].first), signed(contracted.edges[cut].second)
    named = contracted.edges[replacement]
    skeleton.report_change(contracted, cut)
    if named.kind == skeleton.SPARE and are_apart(halves, cut, named.first, named.second):
        return slot_of(named.owner)
    if not clusters.connected(copy, start, goal):
        return 0
    arc, last, index = 0, 0, clusters.begin_bisection(copy, start, goal)
    while index:
        last = index
        if are_apart(halves, cut, start, vertex_of(copy, index)):
            index = signed(copy.ends[index].left)
        else:
            arc, index = index, signed(copy.ends[index].right)
    sequences.splay(copy.ends, last)
    return slot_of(contracted.edges[arc // 2].owner)


@entry
def _odd_edge(
    cover: ClusterForest,
    nodes: Records,
    keys: Records,
    contracted: Skeleton,
    vertex: int,
    find: bool,
) -> int:
    """0 if a vertex's component is two-sided; else the edge of an odd loop, or 1 if not `find`."""
    start = _COVER_SHEETS * vertex
    is_one_sided = clusters.connected(cover, start, start + 1)
    if not (is_one_sided and find):
        return 1 if is_one_sided else 0
    # T lifts to two trees, and only the edge of an odd loop leads from one to the other.
    arc, last, index = 0, 0, clusters.begin_bisection(cover, start, start + 1)
    while index:
        last, (reached, sheet) = index, divmod(vertex_of(cover, index), _COVER_SHEETS)
        origin, node = contracted.vertices[vertex].node, contracted.vertices[reached].node
        if link_cut.toggle(nodes, keys, origin, node, 0) != sheet:
            index = signed(cover.ends[index].left)
        else:
            arc, index = index, signed(cover.ends[index].right)
    sequences.splay(cover.ends, last)
    return slot_of(contracted.edges[arc // (2 * _COVER_SHEETS)].owner)
