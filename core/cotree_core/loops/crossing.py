"""The shortest cycle that crosses a given one, by branch and bound along the given one.

With the edges of a stretch of it free of cost, one search bounds all cycles through the stretch.
Short cycles cross it squarely and gain little from that, so the bound is close, even where many
nearly tie.
"""

import functools
import heapq

import numpy as np

from cotree_core.loops.cycles import CycleSearch, Reporter
from cotree_core.loops.signatures import crossed_edges
from cotree_core.loops.surgery import Workpiece
from cotree_core.loops.traversal import NO_INDICES
from cotree_core.model.arrays import Indices


def _ruled_out(stretches: list[tuple[float, int, int]], below: float, count: int) -> float:
    return 1 - sum(last + 1 - first for bound, first, last in stretches if bound < below) / count


class CrossingSearch:
    """Searches a workpiece, which may be cut between searches."""

    def __init__(self, piece: Workpiece, reporter: Reporter) -> None:
        self._piece, self._reporter = piece, reporter
        self._search = CycleSearch(piece)

    def _through(self, source: Indices, free: Indices, below: float) -> tuple[float, Indices]:
        """A bound on the loops through the path of `free` edges, and the cycle of the shortest."""
        search, weights = self._search, self._piece.weights
        saved = weights[free]
        weights[free] = search.bounds[source] = 0
        search.set_sources(source)
        found = search.shortest(below, 1.0, self._reporter.repeat)
        weights[free] = saved
        return float(search.bounds[source[0]]), found

    def shortest(self, darts: Indices, below: float, slack: float) -> Indices:
        """A cycle that crosses a simple one an odd number of times, within `slack` of the shortest.

        None is found unless it is shorter than `below`.
        """
        piece, signatures = self._piece, self._search.signatures
        crossed, vertices = crossed_edges(piece.se, darts), piece.ends.ravel()[darts]
        np.bitwise_xor.at(signatures, crossed, 1)
        best = NO_INDICES
        # Each has a lower bound, and the places in `vertices` of its first and its last.
        stretches = [(0.0, 0, len(darts) - 1)]
        while stretches and stretches[0][0] * (slack if len(best) else 1.0) < below:
            self._reporter.report(functools.partial(_ruled_out, stretches, below, len(darts)))
            _, first, last = heapq.heappop(stretches)
            free = darts[first:last] >> 1
            bound, found = self._through(vertices[first : first + 1], free, below)
            if len(found) and (length := piece.length(found)) < below:
                below, best = length, found
            used = np.flatnonzero(np.isin(free, found >> 1))
            if len(used):
                # Parting the stretch where the cycle ran along it rules that cycle out.
                middle = first + int(used[len(used) // 2])
                heapq.heappush(stretches, (bound, first, middle))
                heapq.heappush(stretches, (bound, middle + 1, last))
        signatures[crossed] = 0
        return best
