"""The loops of a tracker, and the linear algebra that keeps them a short basis.

With the holes filled, as many loops as the Euler genus are a basis modulo 2 exactly when the matrix
of their crossings is regular. That matrix falls into *blocks* of loops that cross, so only the
blocks that an edit touched need the test, and it trusts nothing of how the loops were found.

Each loop has a *witness*: a set of loops that it crosses an odd number of times, and no clearly
shorter loop does. Every basis has a cycle for each witness that crosses it so. If none of those is
much shorter than the witness's own loop, then no basis is much shorter than this one (de Pina).
"""

import contextlib
import copy
import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from cotree_core._resources.claims import claims_pass
from cotree_core.handles import blocks
from cotree_core.handles.blocks import MOST_EXCESS, NO_ZONE, Cycle
from cotree_core.handles.nearby import LAST_SLACK, Fence, Nearby
from cotree_core.handles.view import Edit, EngineView, View
from cotree_core.handles.watch import Watch
from cotree_core.loops.basis import BASIS_SLACK, ROUGH_CYCLES
from cotree_core.loops.crossing import CrossingSearch
from cotree_core.loops.cycles import Reporter
from cotree_core.loops.signatures import pushed_aside
from cotree_core.loops.traversal import NO_INDICES
from cotree_core.model.arrays import Indices
from cotree_core.model.errors import InvariantError

#: The ball in which missing loops are sought starts with this many more vertices than the edit, and
#: grows by this factor.
_FIRST_BALL, _BALL_GROWTH = 32, 3
#: A loop gives way to one that is shorter by this factor, which every rival is, rounded or not.
_HEAD_START = 0.999 * BASIS_SLACK
#: Rivals of a loop with more edges are sought by branch and bound.
_FEW_EDGES = 12
#: A loop that one search shows to be within this factor of the shortest is spared the others.
_QUICK_SLACK = 1.16


class _Borrowed(dict[int, Cycle]):
    """Another basis's loops. It keeps a copy of each that is looked up, and of its mate."""

    def __init__(self, cycles: dict[int, Cycle]) -> None:
        super().__init__(cycles)
        self.originals: dict[Cycle, Cycle] = {}

    def __getitem__(self, row: int) -> Cycle:
        found = super().__getitem__(row)
        for cycle in found, found.mate:
            if cycle and cycle not in self.originals:
                self.originals[cycle] = dataclasses.replace(cycle, crossers=set(cycle.crossers))
        return found


class Basis:
    """A loop may be changed only once it or its mate was looked up in `cycles`. See `twin`."""

    def __init__(self, view: View) -> None:
        self.view, self.watch, self.nearby = view, Watch(view), Nearby(view)
        self.cycles: dict[int, Cycle] = {}
        #: The rows of the loops whose blocks must be tested, and of those that must be searched.
        self._unsettled, self.due = set[int](), set[int]()
        #: Since `take_news`: the rows that may have changed, and the loops that went.
        self._changed, self._dropped = set[int](), list[Cycle]()
        #: The loops that a search of the whole map has found since then.
        self._fresh: set[Cycle] = set()

    def fitted_view(self) -> View:
        """Make room for the slots of an engine that grew, even by a batch that it took back."""
        view = self.view
        if isinstance(view, EngineView) and view.source.gem is not view.gem:
            with claims_pass():
                view.fit()
                self.watch.fit()
                self.nearby = Nearby(view)
        return view

    @contextlib.contextmanager
    def twin(self) -> Iterator["Basis"]:
        """A basis to change in this one's place, which costs about what the changes do.

        It shares the loops and their lists, which are put back unless there is an error.
        """
        twin = copy.copy(self)
        for name in "_unsettled", "due", "_changed", "_dropped", "_fresh":
            setattr(twin, name, getattr(self, name).copy())
        twin.watch, twin.cycles = self.watch.twin(), (borrowed := _Borrowed(self.cycles))
        yield twin
        for row in sorted({cycle.row for cycle in borrowed.originals}):
            now, own = borrowed.get(row) or Cycle(row), self.cycles.get(row) or Cycle(row)
            before = borrowed.originals.get(own, own)
            if now.flags is not before.flags:
                self.watch.lay(row, now.flags, before.flags)
            if now.zone is not before.zone:
                self.watch.rezone(row, now.zone, before.zone)
            for name in Cycle.__slots__:
                setattr(own, name, getattr(before, name))

    def take_news(self) -> tuple[list[Cycle], list[Cycle]]:
        """The loops that may have changed, and those that went."""
        news = [self.cycles[row] for row in sorted(self._changed)], self._dropped
        self.watch.free_rows([cycle.row for cycle in self._dropped])
        self._changed, self._dropped, self._fresh = set(), [], set()
        return news

    def add(self, darts: Indices, side: int | None = None) -> Cycle:
        """By default the loop's left is that of the faces as they were given."""
        if side is None:
            side = int(self.view.winding(pushed_aside(self.view.se, darts, 0)[0]) < 0)
        row = self.watch.new_row()
        self.cycles[row] = Cycle(row)
        cycle = self.cycles[row]
        self._lay(cycle, *pushed_aside(self.view.se, darts, side))
        self._recross(cycle)
        self._unsettled.add(cycle.row)
        return cycle

    def _drop(self, cycle: Cycle) -> None:
        self.watch.lay(cycle.row, cycle.flags, NO_INDICES)
        self.watch.rezone(cycle.row, cycle.zone, NO_ZONE)
        self._set_crossers(cycle, set())
        self.pair([cycle])
        for rows in self._unsettled, self.due, self._changed:
            rows.discard(cycle.row)
        self._dropped.append(self.cycles.pop(cycle.row))

    def _lay(self, cycle: Cycle, flags: Indices, crossed: Indices, one_sided: bool) -> None:
        self.watch.lay(cycle.row, cycle.flags, flags)
        cycle.flags, cycle.crossed, cycle.one_sided, cycle.walk = flags, crossed, one_sided, None
        self.measure(cycle)

    def measure(self, cycle: Cycle) -> None:
        """Take note that a loop was touched, or that its floor has sunk."""
        cycle.length = self.view.length(cycle.flags >> 1)
        self.watch.needed[cycle.row] = needed = cycle.length / MOST_EXCESS
        self._changed.add(cycle.row)
        if not cycle.paired_at / BASIS_SLACK <= cycle.length <= cycle.paired_at * BASIS_SLACK:
            near = cycle.row, *cycle.crossers
            self._unsettled.update(row for row in near if len(self.cycles[row].crossers) > 1)
        if self.watch.floors[cycle.row] < needed or not (cycle.is_long or cycle.zone.size):
            self.due.add(cycle.row)

    def _recross(self, cycle: Cycle) -> None:
        counts = self.watch.crossings(cycle.crossed, of_loops=True)
        self._set_crossers(cycle, {row for row, count in counts.items() if count % 2})

    def _set_crossers(self, cycle: Cycle, crossers: set[int]) -> None:
        for row in cycle.crossers ^ crossers:
            self.cycles[row].crossers ^= {cycle.row}
            self._unsettled |= {row, cycle.row}
        cycle.crossers = crossers

    def reroute(self, cycles: list[Cycle], edit: Edit) -> None:
        """Lead loops through an edit, and drop those that cannot be."""
        view = self.view
        left = [cycle.flags[view.are_there(cycle.flags >> 2)] for cycle in cycles]
        closed = self.nearby.rejoined([flags >> 1 for flags in left], edit)
        for cycle, flags, darts in zip(cycles, left, closed, strict=True):
            if len(darts) == 0:
                self._drop(cycle)
                continue
            before, one_sided = cycle.crossed, cycle.one_sided
            self._lay(cycle, *pushed_aside(view.se, darts, self.side_like(darts, flags)))
            is_alike = self.nearby.cross_alike(before, cycle.crossed, edit)
            if not is_alike or one_sided != cycle.one_sided:
                cycle.id = None
        for cycle in cycles:
            if cycle.row in self.cycles:
                self._recross(cycle)

    def side_like(self, darts: Indices, flags: Indices) -> int:
        """The side of a walk's first edge on which it has some of these flags."""
        if darts[0] == flags[0] >> 1:
            return int(flags[0] & 1)
        return int(not np.isin(pushed_aside(self.view.se, darts, 0)[0], flags).any())

    def _blocks(self, key: Callable[[Cycle], float]) -> Iterator[list[Cycle]]:
        seen: set[int] = set()
        for start in sorted(self._unsettled):
            block = [] if start in seen else [start]
            seen.add(start)
            for row in block:
                block += (others := self.cycles[row].crossers - seen)
                seen |= others
            if block:
                yield sorted((self.cycles[row] for row in sorted(block)), key=key)

    def _settle(self, new: set[Cycle], euler_genus: int, *, hands_on: bool = False) -> bool:
        """Keep a basis of the loops, if they hold one. A `new` one must be clearly shorter."""
        preferred = self._blocks(lambda cycle: cycle.length / (1 if cycle in new else _HEAD_START))
        dependent = [(block, blocks.dependent(block)) for block in preferred]
        if len(self.cycles) - sum(len(going) for _, going in dependent) != euler_genus:
            return False
        for block, going in dependent:
            if hands_on:
                blocks.hand_on(block, going)
            for cycle, _ in going:
                self._drop(cycle)
        for block in self._blocks(lambda cycle: cycle.length):
            for cycle, witness, tie in blocks.witnessed(block):
                if witness != cycle.witness and not cycle.is_long:
                    self.due.add(cycle.row)
                cycle.witness, cycle.tie, cycle.paired_at = witness, tie, cycle.length
            for group in blocks.groups(block):
                self.pair(group)
        self._unsettled.clear()
        return True

    def pair(self, group: list[Cycle]) -> None:
        """Make two loops mates, or leave one alone."""
        for cycle, mate in zip(group, group[::-1] if len(group) == 2 else [None], strict=False):
            if cycle.mate is not mate:
                if cycle.mate:
                    self._changed.add(cycle.mate.row)
                    cycle.mate.mate = None
                self._changed.add(cycle.row)
                cycle.mate = mate

    def complete(self, near: Indices) -> bool:
        """Make the loops a basis again, and return whether they were one.

        What is missing is sought ever farther from `near`.
        """
        summary = self.view.source.summary()
        new: list[Cycle] = []
        size, is_whole = len(near) + len(near) // 2 + _FIRST_BALL, False
        while not self._settle(set(new), summary.euler_genus):
            if is_whole:
                raise InvariantError("the tracked loops are not a homology basis")
            for cycle in new:
                self._drop(cycle)
            is_whole = len(near) == 0 or _BALL_GROWTH * size > summary.vertices
            found = self.nearby.basis_among(None if is_whole else self.nearby.ball(near, most=size))
            new, size = [self.add(one) for one in found if not self._has(one)], _BALL_GROWTH * size
        rough, new = new[-ROUGH_CYCLES:], [cycle for cycle in new if cycle.row in self.cycles]
        if is_whole:
            for cycle in new:
                slack = LAST_SLACK if cycle in rough else BASIS_SLACK / cycle.tie
                if cycle not in rough or (cycle.is_long and cycle.tie == 1):
                    self._certify(
                        cycle, *self._zone(cycle, cycle.length / slack, self._fence(cycle))
                    )
            self._fresh.update(new)
        elif any(cycle.is_long for cycle in new):
            self.doubt_long_loops()
        return not (new or self._dropped)

    def _has(self, darts: Indices) -> bool:
        """Whether some loop has just these edges."""
        edges = sorted((darts >> 1).tolist())
        others = (self.cycles[row].flags for row in self.watch.loops_on(darts[:1] >> 1))
        return any(len(f) == len(edges) and sorted((f >> 2).tolist()) == edges for f in others)

    def unsettle_necks(self) -> None:
        """A two-sided loop may be alone only as long as its component is one-sided."""
        self._unsettled.update(c.row for c in self.cycles.values() if not (c.mate or c.one_sided))

    def trust(self, cycle: Cycle, floor: float) -> None:
        """Give a long loop the floor that it had."""
        self.watch.floors[cycle.row] = floor
        self.due.discard(cycle.row)
        self.measure(cycle)

    def doubt_long_loops(self) -> None:
        doubted = (c for c in self.cycles.values() if c.is_long and c not in self._fresh)
        self.due.update(cycle.row for cycle in doubted)

    def _fence(self, cycle: Cycle) -> Fence:
        """Of its witness."""
        crossed = [self.cycles[row].crossed for row in sorted(cycle.witness)]
        return self.nearby.fence(np.concatenate(crossed))

    def _zone(self, cycle: Cycle, floor: float, fence: Fence) -> tuple[Indices, float]:
        floor = min(floor, cycle.length)
        return (
            (NO_INDICES, floor) if cycle.is_long else self.nearby.zone(fence, floor, cycle.length)
        )

    def _certify(self, cycle: Cycle, zone: Indices, floor: float) -> None:
        """No cycle that crosses its witness is shorter than `floor`."""
        self.watch.floors[cycle.row] = floor
        cycle.zone = self.watch.cover(cycle.row, cycle.zone, zone, alone=True)
        self.due.discard(cycle.row)

    def widen_zones(self, rows: list[int], vertices: Indices) -> None:
        """Add the vertices of an edit, which may be new, to the zones that it lies in."""
        for cycle in map(self.cycles.__getitem__, rows):
            cycle.zone = self.watch.cover(cycle.row, cycle.zone, vertices, alone=False)

    def tighten(self, *, may_replace: bool = True) -> None:
        """Search for the loops that are due. One that has a rival stays due unless replaced."""
        while self.due or self._unsettled:
            rivals = []
            for cycle in [self.cycles[row] for row in sorted(self.due)]:
                fence = self._fence(cycle)
                if len(cycle.flags) > _FEW_EDGES and len(cycle.witness) == 1 and not cycle.is_long:
                    zone, floor = self._zone(cycle, 0.0, fence)
                    if floor >= min(cycle.rivals_below, cycle.length / _QUICK_SLACK):
                        self._certify(cycle, zone, floor)
                        continue
                darts, floor = self._rival(cycle, fence)
                if len(darts) == 0 or (may_replace and self._slide(cycle, darts)):
                    self._certify(cycle, *self._zone(cycle, floor, fence))
                else:
                    rivals.append(darts)
            if not (may_replace and (rivals or self._unsettled)):
                return
            euler_genus = len(self.cycles)
            if not self._settle(set(map(self.add, rivals)), euler_genus, hands_on=True):
                raise InvariantError("the tracked loops are not a homology basis")

    def _rival(self, cycle: Cycle, fence: Fence) -> tuple[Indices, float]:
        """A clearly shorter cycle that crosses a loop's witness, if there is one, and a floor."""
        below = cycle.rivals_below
        if len(cycle.flags) <= _FEW_EDGES:
            return self.nearby.shortest_odd(fence.flags, below, BASIS_SLACK)
        if cycle.is_long:
            below = min(below, cycle.length / _QUICK_SLACK)
        search = CrossingSearch(self.nearby, Reporter(None))
        walks = [self.cycles[row].flags >> 1 for row in sorted(cycle.witness)]
        return search.shortest(walks, below, BASIS_SLACK), search.floor

    def _slide(self, cycle: Cycle, darts: Indices) -> bool:
        """Put a walk in a loop's place, if it is of the same class modulo 2."""
        flags, crossed, one_sided = pushed_aside(self.view.se, darts, 0)
        counts = self.watch.crossings(crossed, of_loops=True)
        if {row for row, count in counts.items() if count % 2} != cycle.crossers:
            return False
        wanted = self.watch.crossings(cycle.crossed, of_loops=True)
        is_opposite = counts == {row: -count for row, count in wanted.items()}
        if not (one_sided or is_opposite or counts == wanted):
            cycle.id = None
        flags = flags ^ int(is_opposite)
        if self.view.winding(flags) < 0:
            flags = flags[::-1] ^ 2
        self._lay(cycle, *pushed_aside(self.view.se, flags >> 1, int(flags[0] & 1)))
        return True
