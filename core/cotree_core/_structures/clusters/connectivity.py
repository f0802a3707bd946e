"""`Connectivity`: a cluster forest that takes updates in rows, and hands over to a lazy one.

Raising an edge costs the plain forest O(log n). It may therefore raise (log log n)**3 edges for
each update, and Thorup's refinements take over for good once it has raised more. An edge rises at
most log n + 1 times, which is less than that for any n below 2**900: the plain forest is the faster
one at every size that fits in memory, and the lazy one runs only where it is asked for.
"""

import math

import numpy as np

from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core._jit.pinning import as_last_called
from cotree_core._jit.prefetch import prefetch
from cotree_core._jit.records import Records
from cotree_core._structures.clusters import forest as plain
from cotree_core._structures.clusters import reshaping
from cotree_core._structures.clusters.forest import ClusterForest
from cotree_core._structures.clusters.lazy import forest as lazy
from cotree_core._structures.clusters.lazy.forest import LazyForest
from cotree_core.model.arrays import Indices

_FEWEST_VERTICES = 2**8
#: The rows by which prefetching runs ahead.
_AHEAD = 4


class Connectivity:
    """`forest` answers the queries, whichever of the two makes the updates."""

    def __init__(self) -> None:
        self.forest = plain.new_cluster_forest(1, 1)
        self.lazy: LazyForest | None = None
        self._raises_allowed = 0
        self._size_up()

    def arrays(self) -> tuple[object, ...]:
        return self.forest, *(self.lazy[2:] if self.lazy else ())

    def _size_up(self) -> None:
        self._log_n = max(len(self.forest.trees.nodes) // 2, _FEWEST_VERTICES).bit_length()

    def raises_an_update(self) -> int:
        return int(math.log2(self._log_n) ** 3)

    def buffer_rank(self) -> int:
        """Buffers hold log**6 n arcs, which pays for all that can happen above a bottom tree."""
        return 6 * self._log_n.bit_length()

    def make_room(self, vertices: int, edges: int) -> None:
        """Admit vertices and edges numbered from 1 to one less than these."""
        self.forest = plain.with_room(self.forest, vertices, edges)
        self._size_up()

    def follow(self, log: Records) -> None:
        """Act on some events of a skeleton, or on none. `apply` must bring what is left."""
        if self.lazy is None and len(log):
            self._raises_allowed += len(log) * self.raises_an_update()
            as_last_called(reshaping.follow)(self.forest, log, self._raises_allowed)

    def apply(self, rows: Indices) -> int:
        """Insert each row's edge between its two vertices or, for zeros, delete it if it is there.

        Return the spare edge that took the place of the last one deleted, or 0.
        """
        nodes, ends, done, replacement = self.forest.trees.nodes, self.forest.ends, 0, 0
        if self.lazy is None:
            self._raises_allowed += len(rows) * self.raises_an_update()
            done, replacement = as_last_called(_apply)(self.forest, rows, self._raises_allowed)
            if done < len(rows):
                self.lazy = lazy.new_lazy_forest(nodes, ends, self.buffer_rank())
                _adopt_all(self.lazy)
        while self.lazy and done < len(rows):
            self.lazy = lazy.with_room(self.lazy, nodes, ends)
            self.lazy.pool.workspace["buffer_rank"] = self.buffer_rank()
            done, replacement = _apply_lazily(self.lazy, rows, done, self._log_n)
        return replacement


@inlined
def _prefetch(forest: ClusterForest, rows: Indices, done: int) -> None:
    """Load the edge and vertices of a later row, and the ends at the vertices of a sooner one."""
    if done + 2 * _AHEAD < len(rows):
        nodes, later, sooner = forest.trees.nodes, done + 2 * _AHEAD, done + _AHEAD
        prefetch(forest.ends, 2 * signed(rows[later, 0]))
        for end in range(2):
            prefetch(nodes, 2 * signed(rows[later, 1 + end]))
            vertex = signed(rows[sooner, 1 + end])
            if vertex:
                prefetch(forest.ends, signed(nodes[unsigned(2 * vertex)].first_end))
            else:
                prefetch(nodes, 2 * plain.vertex_of(forest, 2 * signed(rows[sooner, 0]) + end))


@entry
def _apply(forest: ClusterForest, rows: Indices, raises_allowed: int) -> tuple[int, int]:
    replacement = 0
    for done, (edge, first, second) in enumerate(rows):
        if forest.tally[0].raises > raises_allowed:
            return done, replacement
        _prefetch(forest, rows, done)
        if first:
            plain.insert(forest, signed(edge), signed(first), signed(second))
        elif plain.vertex_of(forest, 2 * signed(edge)):
            replacement = plain.delete(forest, signed(edge), plain.FREE_STEPS)
    return len(rows), replacement


@entry
def _adopt_all(forest: LazyForest) -> None:
    for row in np.flatnonzero(forest.vertices["first_end"]):
        lazy.adopt(forest, signed(row))


@entry
def _apply_lazily(forest: LazyForest, rows: Indices, start: int, log_n: int) -> tuple[int, int]:
    replacement = 0
    for done in range(start, len(rows)):
        edge, first, second = signed(rows[done, 0]), signed(rows[done, 1]), signed(rows[done, 2])
        if not lazy.has_room(forest):
            return done, replacement
        if first:
            lazy.insert(forest, edge, first, second)
        elif forest.ends[2 * edge].vertex:
            replacement = lazy.delete(forest, edge, log_n)
    return len(rows), replacement
