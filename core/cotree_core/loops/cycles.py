"""Shortest non-trivial cycles: one alone, or one after another."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

import numpy as np

from cotree_core.loops.graph import Graph
from cotree_core.loops.heap import HEAP_ENTRY
from cotree_core.loops.homotopy import Quadrangulation
from cotree_core.loops.search import NODE, STATE, Arrays, Scratch, advance, dequeue, enqueue, survey
from cotree_core.loops.signatures import EdgeClasses
from cotree_core.loops.surgery import Workpiece, with_room
from cotree_core.loops.traversal import (
    NO_INDICES,
    Orientation,
    measured_loop,
    require_lengths,
)
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.errors import CancelledError
from cotree_core.model.loops import Progress, ShortLoop
from cotree_core.model.surface import SurfaceLike, as_surface

#: An approximate cycle is at most this many times as long as the shortest.
APPROXIMATION = 1.25
#: A slack with which the first cycle that is found will do.
ANY_LENGTH = 1e6
#: About how many flags are looked at between two calls of a progress callback.
_BUDGET = 500_000
#: A survey takes one in so many sources, but no fewer than so many. A graph of few edges has none.
_SURVEYED_ONE_IN, _FEW_SOURCES, _FEW_EDGES = 64, 16, 50_000
_NO_TABLE = np.empty((0, 2), np.int32)
_Piece = TypeVar("_Piece", bound=Graph)


class Reporter:
    """Maps the fraction done of the current `stage` into the whole, never going back."""

    def __init__(self, progress: Progress | None) -> None:
        self._progress = progress
        self._reached = 0.0
        self.stage = (0.0, 1.0)

    def report(self, fraction: Callable[[], float]) -> None:
        if self._progress is None:
            return
        start, stop = self.stage
        self._reached = max(self._reached, min(stop, start + fraction() * (stop - start)))
        answer = self._progress(self._reached)
        if answer is not None and not answer:
            raise CancelledError("the progress callback stopped the query")

    def repeat(self) -> None:
        """Report no more than the start of the stage, which still lets the caller cancel."""
        self.report(lambda: 0.0)

    def finish(self) -> None:
        self.stage = (0.0, 1.0)
        self.report(lambda: 1.0)


class CycleSearch(Generic[_Piece]):
    """The arrays of the search kernels, over a surface that may be cut between searches."""

    def __init__(
        self,
        piece: _Piece,
        signatures: Ids | None = None,
        bounds: Floats | None = None,
        quads: Quadrangulation | None = None,
    ) -> None:
        room = len(piece.first_flags)
        self.piece = piece
        self.signatures: Ids = np.zeros(len(piece.ends), np.int64)
        if signatures is not None:
            self.signatures[: len(signatures)] = signatures
        #: For each vertex, a length that no non-trivial loop through it is below.
        self.bounds = np.zeros(room) if bounds is None else with_room(bounds, room - len(bounds))
        #: About how many flags have been looked at since the sources were set.
        self.work = 0
        self.states = np.zeros(1, STATE)
        self._queue = np.empty(room + 1, HEAP_ENTRY)
        self._cycle = np.empty(room, np.int32)
        self.scratch: Scratch = (
            np.zeros(room, NODE),
            np.empty(2 * len(piece.ends) + room + 2, HEAP_ENTRY),
            np.empty(room, np.int32),
            np.empty(2 * room + 1, np.int32),
            np.empty((4 * room + 2, 2), np.int32) if quads else _NO_TABLE,
            quads.chords if quads else _NO_TABLE,
            quads.corners if quads else _NO_TABLE,
        )
        self._quads = quads
        #: For each vertex, once `watch` has chosen the sources.
        self.is_source = np.zeros(0, np.bool_)

    @functools.cached_property
    def _aside(self) -> "tuple[CycleSearch[_Piece], ThreadPoolExecutor]":
        """The second search of a survey, and its thread, which ends when this search is dropped."""
        # The first call loads the kernel, which may claim memory, in the caller's thread.
        survey(self.states, NO_INDICES, self.bounds, self.arrays, self.scratch)
        return CycleSearch(self.piece, quads=self._quads), ThreadPoolExecutor(1)

    @property
    def arrays(self) -> Arrays:
        piece = self.piece
        return piece.se, piece.tails, piece.weights, piece.first_flags, self.signatures

    def set_sources(self, sources: Indices) -> None:
        """Every non-trivial cycle must pass one of these distinct vertices."""
        self.work, self.states[0]["queued"], self.states[0]["level"] = 0, 0, math.inf
        self.add_sources(sources)

    def add_sources(self, sources: Indices) -> None:
        enqueue(self.states, self._queue, self.bounds, sources)

    def watch(self, edges: Mask) -> None:
        """Set the sources, given edges of which every non-trivial cycle has one."""
        ends = self.piece.ends.take(np.flatnonzero(edges), axis=0)
        ends.sort(axis=1)
        counts, self.is_source = np.bincount(ends.ravel())[ends], np.zeros(len(self.bounds), bool)
        # The end with more of these edges makes for fewer sources.
        self.is_source[np.where(counts[:, 0] >= counts[:, 1], *ends.T)] = True
        self.set_sources(np.flatnonzero(self.is_source).astype(np.int32))
        self.states["level"] = -1 if self.piece.edge_count >= _FEW_EDGES else math.inf

    def watch_signatures(self) -> None:
        self.watch(self.signatures[: self.piece.edge_count] != 0)

    def ruled_out(self) -> float:
        """The fraction of the sources that need no more searching."""
        state = self.states[0]
        done = self.bounds[self._queue["item"][: state["queued"]]] >= state["best"] / state["slack"]
        return float(done.mean()) if len(done) else 1.0

    def _survey(self, pause: Callable[[], None]) -> None:
        """Search ahead from the sources of lowest bound, in the order of memory, on two threads.

        Each thread takes half of them, with bounds of its own, so no race decides the outcome.
        """
        state, bounds = self.states[0], self.bounds[: self.piece.vertex_count]
        count = max(_FEW_SOURCES, state["queued"] // _SURVEYED_ONE_IN)
        self.add_sources(left := np.sort(dequeue(self.states, self._queue, self.bounds, count)))
        other, pool = self._aside
        for field in "best", "cycle_size", "slack", "level":
            other.states[field] = state[field]

        def rest(search: CycleSearch[_Piece], half: Indices) -> Indices:
            search._refill()
            return half[survey(search.states, half, search.bounds, self.arrays, search.scratch) :]

        while len(left := left[bounds[left] <= state["level"]]):
            running = pool.submit(rest, other, left[len(left) // 2 :])
            left = np.append(rest(self, left[: len(left) // 2]), running.result())
            np.maximum(bounds, other.bounds[: len(bounds)], out=bounds)
            self.work += _BUDGET - int(other.states[0]["budget"])
            pause()

    def _refill(self) -> None:
        self.work += _BUDGET - int(self.states[0]["budget"])
        self.states["budget"] = _BUDGET

    def shortest(self, below: float, slack: float, pause: Callable[[], None]) -> Indices:
        """The darts of a cycle within `slack` times the shortest; none unless it is below `below`.

        `pause` is called now and then. It may replace the signatures by equivalent ones.
        """
        piece, state = self.piece, self.states[0]
        state["best"], state["slack"], state["cycle_size"] = below, slack, 0
        graph, scratch = self.arrays, self.scratch
        while not advance(self.states, self._queue, self.bounds, graph, scratch, self._cycle):
            if state["budget"] > 0:
                self._survey(pause)
            else:
                pause()
                self._refill()
        darts = self._cycle[: state["cycle_size"]].copy()
        if len(darts) and piece.length(darts) >= below:
            # Only rounding put it below, and its slack may have hidden a cycle that truly is.
            return self.shortest(float(state["best"]), slack, pause)
        return darts

    def shortest_odd(self, flags: Indices, below: float, slack: float) -> tuple[Indices, float]:
        """As `shortest`, for cycles that take an odd number of these flags' edges.

        Also return a length that no such cycle is below. All signatures are 0 before and after.
        """
        tails, edges = self.piece.tails[flags >> 1].tolist(), flags >> 2
        sources = np.array(list(dict.fromkeys(tails)), np.int32)
        np.bitwise_xor.at(self.signatures, edges, 1)
        self.bounds[sources] = 0
        self.set_sources(sources)
        darts = self.shortest(below, slack, lambda: None)
        self.signatures[edges] = 0
        return darts, float(self._queue[0]["key"])


class GreedyCycles(ABC, Generic[_Piece]):
    """Shortest cycles in turn. A subclass makes each one trivial, and lowers `_rank` to match.

    The search keeps its bounds from turn to turn, so a turn looks only near its own cycle.
    """

    #: Sources are chosen afresh once the searches have looked at this many flags for each edge,
    #: which pays for the choice, and the rank has fallen to this share, which makes them fewer.
    _renewal_work, _renewal_share = 4, 0.5

    def __init__(self, search: CycleSearch[_Piece], rank: int, progress: Progress | None) -> None:
        self._search, self._reporter = search, Reporter(progress)
        #: The dimension of the homology that is not trivial yet.
        self._rank = self._first_rank = self._renewed_rank = rank
        search.watch_signatures()

    @abstractmethod
    def _renew_signatures(self) -> None:
        """Leave few edges with a signature, and every cycle as trivial or not as it was."""

    def _pause(self) -> None:
        search = self._search
        self._reporter.report(search.ruled_out)
        is_paid_for = search.work > self._renewal_work * search.piece.edge_count
        if is_paid_for and self._rank <= self._renewal_share * self._renewed_rank:
            self._renewed_rank = self._rank
            self._renew_signatures()
            search.watch_signatures()

    def _next_cycle(self, below: float, slack: float) -> Indices:
        if self._rank == 0:
            return NO_INDICES
        done = self._first_rank - self._rank
        self._reporter.stage = (done / self._first_rank, (done + 1) / self._first_rank)
        self._reporter.repeat()
        return self._search.shortest(below, slack, self._pause)

    def report_done(self) -> None:
        self._reporter.finish()


def shortest_cycle(
    surface: SurfaceLike,
    *,
    non_separating: bool = False,
    approximate: bool = False,
    progress: Progress | None = None,
) -> ShortLoop | None:
    """Find the shortest simple cycle that cannot shrink to a point.

    A cycle cannot contract across a hole, and a cycle round holes separates.

    Cost: up to one shortest-path search for each vertex of a cut graph.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.
        non_separating: Whether the cycle must also leave its component in one piece.
        approximate: Whether a loop may be up to 1.25 times as long as the shortest. That is
            quicker where many nearly tie.
        progress: Called with the fraction done. It returns False to stop.

    Returns:
        The cycle, or None if there is none.

    Raises:
        InvalidInputError: A weight is negative.
        CancelledError: `progress` returned False.

    Examples:
        >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
        >>> cotree.loops.shortest_cycle(torus).length
        2.0
    """
    surface = as_surface(surface)
    require_lengths(surface)
    orientation, piece = Orientation(surface.se), Workpiece(surface, 0, 0)
    if non_separating:
        search = CycleSearch(piece, EdgeClasses(surface.se).signatures())
        search.watch_signatures()
    else:
        quads = Quadrangulation(surface)
        search = CycleSearch(piece, orientation.twisted.astype(np.int64), quads=quads)
        # A cycle with no twisted edge lifts to these flags and their reverses.
        flags = np.arange(0, len(surface.se), 4, dtype=np.int32) + orientation.forward[1::4]
        search.watch(orientation.twisted | quads.is_essential(flags))
    reporter = Reporter(progress)
    slack = APPROXIMATION if approximate else 1.0
    darts = search.shortest(math.inf, slack, lambda: reporter.report(search.ruled_out))
    reporter.finish()
    return measured_loop(surface, orientation, darts) if len(darts) else None
