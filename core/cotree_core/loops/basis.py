"""A short homology basis: again and again, the shortest cycle outside the span of those before.

Independent sets of cycles form a matroid, so this gives the minimum, and cycles that are each
within a factor of the shortest give a total within that factor.
"""

import copy
import math

import numpy as np

from cotree_core._jit.jit import entry, unsigned
from cotree_core.loops.crossing import CrossingSearch
from cotree_core.loops.cycles import ANY_LENGTH, CycleSearch, GreedyCycles
from cotree_core.loops.graph import Graph
from cotree_core.loops.matching import UNMATCHED, maximum_matching
from cotree_core.loops.signatures import EdgeClasses, crossed_edges, spread
from cotree_core.loops.traversal import (
    Orientation,
    center_of,
    grouped,
    measured_loop,
    require_lengths,
)
from cotree_core.loops.witnesses import members, reductions
from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.errors import LimitError
from cotree_core.model.loops import BasisLoop, Progress
from cotree_core.model.surface import SurfaceLike, as_surface

#: The span takes a bit for each pair of loops: 512 MiB for this many.
MAX_BASIS_LOOPS = 65_536
#: A basis that is not exact is at most this many times as long as the minimum.
BASIS_SLACK = 1.1
#: So many of the longest cycles are first found roughly.
ROUGH_CYCLES = 2


@entry
def _eliminate(cocycles: Ids, terms: Indices, cycle_labels: Indices, values: Ids) -> bool:
    """Take a cocycle that is 1 on a cycle, and add it to all that are, itself included.

    Leave its value for each label in `values`. Return False if there is none.
    """
    word_count, first_sum = cocycles.shape
    values[:] = 0
    for label in cycle_labels:
        values[label] ^= 1
    for row in range(len(terms) - 1, -1, -1):
        if values[unsigned(first_sum + row)]:
            values[terms[row, 0]] ^= 1
            values[terms[row, 1]] ^= 1
    on_cycle = np.zeros(word_count, np.int64)
    for generator in range(first_sum):
        if values[unsigned(generator)]:
            for word in range(word_count):
                on_cycle[word] ^= cocycles[word, generator]
    found = False
    for word in range(word_count):
        bits = on_cycle[word]
        if bits == 0:
            continue
        row_of_bits = cocycles[word]
        if not found:
            found = True
            for generator in range(first_sum):
                values[unsigned(generator)] = row_of_bits[unsigned(generator)] & bits & -bits != 0
        for generator in range(first_sum):
            row_of_bits[unsigned(generator)] ^= bits * values[unsigned(generator)]
    spread(terms, values)
    return found


@entry
def _add_signature(values: Ids, offsets: Ids, edges: Ids, signature: int, signatures: Ids) -> None:
    """Add to the signatures of the edges whose labels have a value."""
    for label in range(len(values)):
        if values[unsigned(label)]:
            for index in range(offsets[label], offsets[label + 1]):
                signatures[unsigned(edges[unsigned(index)])] ^= signature


class _Span:
    """The span of some cycles, kept as the cocycles that are zero on it (de Pina's method)."""

    def __init__(self, classes: EdgeClasses) -> None:
        self._classes = classes
        index = np.arange(classes.rank)
        #: Each bit of a row is a cocycle, and each column is a generator's label.
        self._cocycles = np.zeros(((classes.rank + 63) // 64, 1 + classes.rank), np.int64)
        self._cocycles[index // 64, 1 + index] = 1 << index % 64
        #: By label: a cocycle that is 1 on the last cycle added, and 0 on those before it.
        self.witness = np.empty(classes.label_count, np.int64)

    def add(self, darts: Indices) -> bool:
        """Return whether the cycle was outside the span."""
        labels = self._classes.labels[darts >> 1]
        return _eliminate(self._cocycles, self._classes.terms, labels, self.witness)


class _Basis(GreedyCycles[Graph]):
    _renewal_work, _renewal_share = 1, 0.8

    def __init__(self, graph: Graph, classes: EdgeClasses, progress: Progress | None) -> None:
        search = CycleSearch(graph, classes.signatures())
        super().__init__(search, classes.rank, progress)
        self._span = _Span(classes)
        labelled = np.flatnonzero(classes.labels)
        self._edges, self._offsets = grouped(
            labelled, classes.labels[labelled], classes.label_count
        )

    def _renew_signatures(self) -> None:
        """They are zero on the tree, and stay so: no others would be fewer."""

    def take(self, slack: float) -> Indices:
        """The next cycle, while there is one."""
        darts, signatures = self._next_cycle(math.inf, slack), self._search.signatures
        self._span.add(darts)
        signature = int(np.bitwise_xor.reduce(signatures[darts >> 1]))
        _add_signature(self._span.witness, self._offsets, self._edges, signature, signatures)
        self._rank -= 1
        return darts

    def shorten_last(self, cycles: list[Indices], slack: float) -> None:
        """Replace the last rough cycles of a basis of a closed surface by short ones.

        A scan's last handle is its true one, whose many long cycles nearly tie. Each gives way to
        the shortest that crosses its witness (de Pina). The longest goes first, because it is a
        part of the other's witness, and a search along a taut one has close bounds.
        """
        graph = copy.copy(self._search.piece)
        graph.weights = graph.weights.copy()
        search = CrossingSearch(CycleSearch(graph), self._reporter)
        last = range(len(cycles) - ROUGH_CYCLES, len(cycles))
        for cycle in sorted(last, key=lambda cycle: -graph.length(cycles[cycle])):
            walks = [cycles[term] for term in _witness(graph, cycles, cycle)]
            found = search.shortest(walks, graph.length(cycles[cycle]) / slack, slack)
            cycles[cycle] = found if len(found) else cycles[cycle]


def _witness(graph: Graph, basis: list[Indices], cycle: int) -> list[int]:
    """The cycles whose sum crosses one of a basis an odd number of times, and no other."""
    crossers, block, rows = _Crossers(graph, basis), [cycle], dict[int, list[int]]()
    for member in block:
        if member not in rows:
            rows[member] = crossers.of(basis[member])
            block += rows[member]
    # With this cycle last, no other crosses the sum that it is the first to cross.
    block = [*sorted(rows.keys() - {cycle}), cycle]
    bit_of = {member: 1 << place for place, member in enumerate(block)}
    matrix = (sum(map(bit_of.__getitem__, rows[member])) for member in block)
    sums = {steps[-1][1]: steps[-1][0] for steps in reductions(matrix)}
    return [block[term] for term in members(sums[len(block) - 1])]


class _Crossers:
    """Tells which of some cycles a closed walk crosses an odd number of times."""

    def __init__(self, graph: Graph, cycles: list[Indices]) -> None:
        owners = np.repeat(np.arange(len(cycles)), list(map(len, cycles)))
        self._users, self._offsets = grouped(owners, np.concatenate(cycles) >> 1, graph.edge_count)
        self._se = graph.se

    def of(self, darts: Indices) -> list[int]:
        edges, odd = crossed_edges(self._se, darts), set[int]()
        starts, stops = self._offsets[edges].tolist(), self._offsets[edges + 1].tolist()
        for start, stop in zip(starts, stops, strict=True):
            if start < stop:
                odd.symmetric_difference_update(self._users[start:stop].tolist())
        return sorted(odd)


def basis_cycles(
    graph: Graph,
    classes: EdgeClasses,
    slack: float,
    progress: Progress | None,
    last_slack: float | None = None,
) -> list[Indices]:
    """The darts of a basis of the homology that `classes` describes.

    The last ROUGH_CYCLES may be given another slack.
    """
    if classes.rank > MAX_BASIS_LOOPS:
        raise LimitError(
            f"the basis has {classes.rank} loops, more than the limit of {MAX_BASIS_LOOPS}"
        )
    basis = _Basis(graph, classes, progress)
    # With more cycles than vertices, their crossings cost more than any search.
    has_rough = classes.is_closed and ROUGH_CYCLES <= classes.rank <= graph.vertex_count
    cycles = [basis.take(slack) for _ in range(classes.rank - ROUGH_CYCLES * has_rough)]
    if has_rough:
        cycles += [basis.take(ANY_LENGTH) for _ in range(ROUGH_CYCLES)]
        basis.shorten_last(cycles, last_slack or slack)
    basis.report_done()
    return cycles


def _partners(graph: Graph, cycles: dict[int, Indices]) -> dict[int, int]:
    """Pair as many cycles as can be, each with one that it crosses an odd number of times."""
    if not cycles:
        return {}
    names, darts = list(cycles), list(cycles.values())
    crossers = _Crossers(graph, darts)
    mates = maximum_matching(len(darts), lambda cycle: crossers.of(darts[cycle]))
    return {name: names[mate] for name, mate in zip(names, mates, strict=True) if mate != UNMATCHED}


def homology_basis(
    surface: SurfaceLike, *, exact: bool = False, progress: Progress | None = None
) -> list[BasisLoop]:
    """Find short simple cycles that are a basis of the homology modulo 2.

    Together they are at most 1.1 times as long as the shortest basis. Over the integers they may
    generate only a subgroup of odd index, and on a closed non-orientable component they are not
    independent.

    On an orientable component each handle has two loops, which name each other as `partner`.
    Partners cross an odd number of times, usually once, and a loop may cross other loops too. The
    remaining loops each go round one or more holes. On a non-orientable component, only two-sided
    loops that cross have partners.

    Cost: about that of `handles`, plus at worst k**3 / 64 steps and k**2 bits for k loops.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.
        exact: Whether to find the shortest basis. That is slower where many cycles nearly tie.
        progress: Called with the fraction done. It returns False to stop.

    Returns:
        The loops, shortest first: `euler_genus` of them, and one more for each hole of a
        component but one.

    Raises:
        InvalidInputError: A weight is negative.
        LimitError: The basis has more than 65,536 loops.
        CancelledError: `progress` returned False.

    Examples:
        >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
        >>> [(loop.length, loop.partner) for loop in cotree.loops.homology_basis(torus)]
        [(2.0, 1), (5.0, 0)]
    """
    surface = as_surface(surface)
    require_lengths(surface)
    is_open = surface.is_hole[surface.sides] if surface.is_hole.any() else None
    classes = EdgeClasses(surface.se, is_open)
    graph = Graph(surface.se, surface.ends, surface.weights, len(surface.vertex_ids))
    cycles = basis_cycles(graph, classes, 1.0 if exact else BASIS_SLACK, progress)
    orientation = Orientation(surface.se)
    found = [(measured_loop(surface, orientation, darts), darts) for darts in cycles]
    found.sort(key=lambda pair: pair[0].length)
    # Cycles that stay a basis when the holes are filled have a regular matrix of crossings. On an
    # orientable surface its Pfaffian is then odd, so all of them can be paired.
    filled = None if is_open is None else _Span(EdgeClasses(surface.se))
    of_handles = {
        index: darts
        for index, (loop, darts) in enumerate(found)
        if (filled is None or filled.add(darts)) and not loop.one_sided
    }
    partners = _partners(graph, of_handles)
    return [
        BasisLoop(**vars(loop), center=center_of(surface, darts), partner=partners.get(index))
        for index, (loop, darts) in enumerate(found)
    ]
