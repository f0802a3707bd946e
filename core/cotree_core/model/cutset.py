"""The cutset of a map: all that its generators follow from, in far less space than they take."""

import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cotree_core.model._forest import RootedForest
from cotree_core.model.arrays import Ids, Mask
from cotree_core.model.errors import UnknownIdError
from cotree_core.model.values import Loop

#: The fields of a `CutsetDelta` that have a row for each of its `edges`.
EDGE_COLUMNS = "edges", "ends", "is_leftover", "is_odd"


def _no_ids() -> Ids:
    return np.empty(0, np.int64)


def _no_pairs() -> Ids:
    return np.empty((0, 2), np.int64)


def _no_mask() -> Mask:
    return np.empty(0, np.bool_)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CutsetDelta:
    """How a batch changed the `Cutset`. It is false if nothing changed.

    It has three tables, of edges, rims and holes, with rows in no particular order. A row is new
    or replaces the one with its key. All numbers are public ids or flags.
    """

    #: The leftover edges, and the least part of T that joins their ends in each component.
    edges: Ids = field(default_factory=_no_ids)
    #: Shape (edges, 2), as in `Edge.ends`.
    ends: Ids = field(default_factory=_no_pairs)
    is_leftover: Mask = field(default_factory=_no_mask)
    #: A cycle is one-sided exactly when an odd number of its edges are odd.
    is_odd: Mask = field(default_factory=_no_mask)
    removed_edges: Ids = field(default_factory=_no_ids)

    #: The sides of edges that lie on holes, each named by its flag 4e or 4e + 1.
    rim_flags: Ids = field(default_factory=_no_ids)
    #: Shape (rim flags, 2): the vertex of the flag, and that of `flag ^ 2`.
    rim_ends: Ids = field(default_factory=_no_pairs)
    #: Shape (rim flags, 2): S_E of the flag and of `flag ^ 2`, which lead on round the hole.
    rim_ties: Ids = field(default_factory=_no_pairs)
    removed_rim_flags: Ids = field(default_factory=_no_ids)

    #: Every hole whose rim changed is among these.
    holes: Ids = field(default_factory=_no_ids)
    #: Any flag of each rim. For a hole with no edge, a negative flag of its vertex.
    hole_flags: Ids = field(default_factory=_no_ids)
    #: True for all holes but the lowest of each component.
    is_generator: Mask = field(default_factory=_no_mask)
    removed_holes: Ids = field(default_factory=_no_ids)

    def __bool__(self) -> bool:
        return any(map(len, vars(self).values()))

    def __repr__(self) -> str:
        return (
            f"<CutsetDelta: edges +{len(self.edges)} -{len(self.removed_edges)},"
            f" holes +{len(self.holes)} -{len(self.removed_holes)}>"
        )


class _Edge(NamedTuple):
    tail: int
    head: int
    is_leftover: bool
    is_odd: bool


class _Traced(NamedTuple):
    loop: Loop
    edges: frozenset[int]


#: A generator's `Loop.edge` and `Loop.hole`.
_Key = tuple[int | None, int | None]


class Cutset:
    """The leftover edges, the tree edges between them and the rims of holes, kept by deltas.

    It depends on the map and its roles alone, so copies stay equal through any history. It traces
    a loop only when asked, and again only if the loop changed. One thread at a time may use it.

    Args:
        whole: A cutset as a delta from nothing, such as `as_delta` gives. The default is empty.

    >>> import cotree
    >>> torus = cotree.Map.from_rotation_system([[0, 1, 2], [0, 1, 2]], weights=[1, 2, 3])
    >>> cutset = torus.cutset()
    >>> [loop.edges.tolist() for loop in cutset.generators()]
    [[1, 0], [2, 0]]
    >>> cutset.apply(torus.apply([cotree.Update.set_weight(0, 9)], cutset=True).cutset)
    >>> [loop.edges.tolist() for loop in cutset.generators()]
    [[0, 1], [2, 1]]
    """

    def __init__(self, whole: CutsetDelta | None = None) -> None:
        #: Until the tables are needed, which on a server is never.
        self._unread = whole
        self._edges: dict[int, _Edge] = {}
        self._leftovers: set[int] = set()
        self._tree = RootedForest()
        #: For both flags of each side on a hole: its vertex, and S_E.
        self._rims: dict[int, tuple[int, int]] = {}
        self._holes: dict[int, tuple[int, bool]] = {}
        #: A traced loop is current unless one of its edges is stale.
        self._traced: dict[int, _Traced] = {}
        self._stale_edges: set[int] = set()
        self._traced_holes: dict[int, Loop] = {}
        self._last_listed: dict[_Key, Loop] = {}

    def __repr__(self) -> str:
        self._read()
        return (
            f"<Cutset: {len(self._edges):,} edges, {len(self._leftovers):,} of them leftover,"
            f" {len(self._holes):,} holes>"
        )

    def _read(self) -> None:
        whole, self._unread = self._unread, None
        if whole is not None:
            self.apply(whole)

    def apply(self, delta: CutsetDelta) -> None:
        """Take in the changes of the next batch.

        Args:
            delta: The `cutset` of that batch's result, or of its event.

        Cost: the size of the delta, and the length of the cycles along which T changed.
        """
        self._read()
        if len(delta.edges) or len(delta.removed_edges):
            self._apply_edges(delta)
        if len(delta.holes) or len(delta.removed_holes):
            self._apply_holes(delta)

    def _apply_edges(self, delta: CutsetDelta) -> None:
        columns = *delta.ends.T.tolist(), delta.is_leftover.tolist(), delta.is_odd.tolist()
        rows = dict(zip(delta.edges.tolist(), map(_Edge, *columns), strict=True))
        touched = delta.removed_edges.tolist() + list(rows)
        # All cuts come first, so that no link closes a cycle.
        for edge in touched:
            old = self._edges.pop(edge, None)
            if old is not None and old.is_leftover:
                self._leftovers.remove(edge)
            elif old is not None:
                self._tree.cut(edge, old.tail, old.head)
        self._edges.update(rows)
        for edge, row in rows.items():
            if row.is_leftover:
                self._leftovers.add(edge)
            else:
                self._tree.link(edge, row.tail, row.head)
        if self._traced:
            self._stale_edges.update(touched)
            if len(self._stale_edges) > len(self._edges):
                self._drop_stale_loops()

    def _apply_holes(self, delta: CutsetDelta) -> None:
        for flag in delta.removed_rim_flags.tolist():
            del self._rims[flag], self._rims[flag ^ 2]
        rims = delta.rim_flags.tolist(), delta.rim_ends.tolist(), delta.rim_ties.tolist()
        for flag, ends, ties in zip(*rims, strict=True):
            self._rims[flag], self._rims[flag ^ 2] = zip(ends, ties, strict=True)
        for hole in delta.removed_holes.tolist():
            del self._holes[hole]
            self._traced_holes.pop(hole, None)
        holes = delta.holes.tolist(), delta.hole_flags.tolist(), delta.is_generator.tolist()
        for hole, flag, is_generator in zip(*holes, strict=True):
            self._holes[hole] = flag, is_generator
            self._traced_holes.pop(hole, None)

    def as_delta(self) -> CutsetDelta:
        """The whole cutset, as a delta from an empty one.

        Cost: linear in its size.
        """
        if self._unread is not None:
            return self._unread
        edges = np.array(list(self._edges.values()), np.int64).reshape(-1, len(_Edge._fields))
        rim_flags = [flag for flag in self._rims if not flag & 2]
        rims = np.array([(self._rims[flag], self._rims[flag ^ 2]) for flag in rim_flags], np.int64)
        rim_ends, rim_ties = np.moveaxis(rims.reshape(-1, 2, 2), 2, 0)
        hole_flags, is_generator = np.array(list(self._holes.values()), np.int64).reshape(-1, 2).T
        tails, heads, is_leftover, is_odd = edges.T
        return CutsetDelta(
            edges=np.fromiter(self._edges, np.int64),
            ends=np.stack([tails, heads], axis=1),
            is_leftover=is_leftover.astype(np.bool_),
            is_odd=is_odd.astype(np.bool_),
            rim_flags=np.array(rim_flags, np.int64),
            rim_ends=rim_ends,
            rim_ties=rim_ties,
            holes=np.fromiter(self._holes, np.int64),
            hole_flags=hole_flags,
            is_generator=is_generator.astype(np.bool_),
        )

    def generators(self, *, which: Iterable[int] | None = None) -> list[Loop]:
        """The loops that `Map.generators` gives. Treat their arrays as read-only.

        Args:
            which: Leftover edges, to have only their loops.

        Raises:
            UnknownIdError: One of `which` is not a leftover edge.

        Cost: the number of loops, and the length of those that changed since they were asked for.
        """
        if which is None:
            return list(self)
        self._read()
        self._drop_stale_loops()
        return [self._leftover_loop(operator.index(edge)) for edge in which]

    def __iter__(self) -> Iterator[Loop]:
        """Trace the generators one by one. A loop with no changed edge is the same object."""
        self._read()
        self._drop_stale_loops()
        holes = sorted(hole for hole, (_, is_generator) in self._holes.items() if is_generator)
        yield from map(self._leftover_loop, sorted(self._leftovers))
        yield from map(self._hole_loop, holes)

    def changed_generators(self) -> tuple[list[Loop], list[Loop]]:
        """Tell which generators differ from those at the last call of this method.

        Returns:
            The loops that are new or changed, and those that are gone.

        Cost: that of `generators`.
        """
        before = self._last_listed
        now = self._last_listed = {(loop.edge, loop.hole): loop for loop in self}
        changed = [loop for key, loop in now.items() if not _same_walk(loop, before.get(key))]
        return changed, [loop for key, loop in before.items() if key not in now]

    def _drop_stale_loops(self) -> None:
        """A path of T that keeps all its edges is still the only one between its ends."""
        if stale := self._stale_edges:
            kept = (item for item in self._traced.items() if stale.isdisjoint(item[1].edges))
            self._traced, self._stale_edges = dict(kept), set()

    def _leftover_loop(self, edge: int) -> Loop:
        if edge not in self._traced:
            if edge not in self._leftovers:
                raise UnknownIdError(f"edge {edge} is not a leftover edge")
            rows = self._edges
            vertices, path = self._tree.path(rows[edge].head, rows[edge].tail)
            edges = [edge, *path]
            is_odd = sum(rows[each].is_odd for each in edges) % 2 == 1
            walk = np.array([rows[edge].tail, *vertices], np.int64), np.array(edges, np.int64)
            self._traced[edge] = _Traced(Loop(*walk, is_odd, edge=edge), frozenset(edges))
        return self._traced[edge].loop

    def _rim_from(self, start: int) -> list[int]:
        """The flags by which a walk round a hole leaves its vertices."""
        flags = [start]
        while (following := self._rims[flags[-1] ^ 2][1]) != start:
            flags.append(following)
        return flags

    def _hole_loop(self, hole: int) -> Loop:
        if hole not in self._traced_holes:
            lowest = min(flag & ~2 for flag in self._rim_from(self._holes[hole][0]))
            flags = self._rim_from(lowest)
            vertices = np.array([self._rims[flag][0] for flag in (*flags, lowest)], np.int64)
            edges = np.array(flags, np.int64) >> 2
            self._traced_holes[hole] = Loop(vertices, edges, False, hole=hole)
        return self._traced_holes[hole]


def _same_walk(loop: Loop, other: Loop | None) -> bool:
    return loop is other or (
        other is not None
        and loop.one_sided == other.one_sided
        and np.array_equal(loop.edges, other.edges)
        and np.array_equal(loop.vertices, other.vertices)
    )
