"""Linear algebra modulo 2 on a *block*: a list of loops that cross none outside it.

A set of the block's loops is an integer, with a bit for each place in the list.
"""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

from cotree_core.loops.basis import BASIS_SLACK
from cotree_core.loops.traversal import NO_INDICES
from cotree_core.loops.witnesses import lowest, members, reductions
from cotree_core.model.arrays import Ids, Indices

#: A loop is searched again before it can be this many times as long as it need be.
MOST_EXCESS = 1.24
#: A loop of more edges has no zone, which might be most of the map.
MOST_WATCHED_EDGES = 100
#: Lengths within this factor nearly tie. Times BASIS_SLACK, it must be below MOST_EXCESS.
_TIE = 1.1
NO_ZONE = NO_INDICES.reshape(2, 0)


@dataclass(eq=False, slots=True)
class Cycle:
    """A loop in slots, as `pushed_aside` gives it. Other loops are named by their rows."""

    row: int
    flags: Indices = field(default_factory=NO_INDICES.copy)
    crossed: Indices = field(default_factory=NO_INDICES.copy)
    #: As the words of a `Watch`.
    zone: Indices = field(default_factory=NO_ZONE.copy)
    #: Its vertices, and then its vertices, edges and flags in public ids, once it was described.
    walk: tuple[Indices, Ids, Ids, Ids] | None = None
    one_sided: bool = False
    length: float = 0.0
    #: Its length when its block was last paired.
    paired_at: float = 0.0
    #: The loops that it crosses an odd number of times.
    crossers: set[int] = field(default_factory=set)
    witness: frozenset[int] = frozenset()
    #: The shortest loop that crosses its witness is this share of its own length.
    tie: float = 1.0
    mate: "Cycle | None" = field(default=None, repr=False)
    #: The id of its handle, and its own if its class is still the one that was reported.
    handle: int | None = None
    id: int | None = None
    #: Its place among its handle's loops, as they were reported; more if it took one's place.
    rank: int = 0
    #: If it did, the handles of the blocks in which that happened.
    kin: frozenset[int | None] = frozenset()

    @property
    def rivals_below(self) -> float:
        """A cycle that crosses its witness is clearly shorter than some loop, if below this."""
        return self.length * self.tie / BASIS_SLACK

    @property
    def is_long(self) -> bool:
        return len(self.flags) > MOST_WATCHED_EDGES


def _matrix(block: list[Cycle]) -> list[int]:
    bit_of = {cycle.row: 1 << place for place, cycle in enumerate(block)}
    return [sum(map(bit_of.__getitem__, cycle.crossers)) for cycle in block]


def dependent(block: list[Cycle]) -> list[tuple[Cycle, int]]:
    """The loops that cross all others as a sum of earlier ones does, each with that sum."""
    rows = zip(block, reductions(_matrix(block)), strict=True)
    return [(cycle, steps[-1][0]) for cycle, steps in rows if steps[-1][1] < 0]


def hand_on(block: list[Cycle], going: list[tuple[Cycle, int]]) -> None:
    """Give the handle of each `dependent` loop to a new loop that makes it needless, one each."""
    named = [(cycle, terms) for cycle, terms in going if cycle.handle is not None]
    new = sum(1 << place for place, cycle in enumerate(block) if cycle.handle is None)
    kin = frozenset(cycle.handle for cycle in block).union(*(c.kin for c, _ in named if c.rank > 1))
    for (cycle, _), steps in zip(named, reductions(terms & new for _, terms in named), strict=True):
        if (heir := steps[-1][1]) >= 0:
            block[heir].handle, block[heir].rank = cycle.handle, cycle.rank + 2
            block[heir].kin = kin


def witnessed(block: list[Cycle]) -> Iterator[tuple[Cycle, frozenset[int], float]]:
    """Each loop of a regular block, sorted by length, with the rows of its witness and its `tie`.

    The witnesses need only be independent. So where many loops nearly tie, a sum of few will do.
    """
    for steps in reductions(_matrix(block)):
        cycle = block[steps[-1][1]]
        terms, first = next(step for step in steps if _TIE * block[step[1]].length >= cycle.length)
        tie = block[first].length / cycle.length if cycle.length else 1.0
        yield cycle, frozenset(block[place].row for place in members(terms)), tie


def groups(block: list[Cycle]) -> Iterator[list[Cycle]]:
    """Part a regular block, sorted by length, into handles and cross-caps.

    The shortest two-sided loop takes the shortest that crosses it. The others then count as if they
    went round that handle, which is the symplectic Gram-Schmidt process. So a short loop that only
    lies in the way of a long one does not pass for its girth. An old pair that is nearly as short
    comes first.
    """
    matrix, places = _matrix(block), {cycle: place for place, cycle in enumerate(block)}
    two_sided = sum(1 << place for cycle, place in places.items() if not cycle.one_sided)
    left = dict.fromkeys(members(two_sided))
    alone = {place for place in places.values() if place not in left}

    def partners(place: int) -> int:
        return matrix[place] & two_sided or matrix[place]

    def take(first: int, second: int) -> list[Cycle]:
        one, other = matrix[first], matrix[second]
        for place in members(one):
            matrix[place] ^= other ^ (one if other >> second & 1 else 0)
        for place in members(other):
            matrix[place] ^= one
        del left[first]
        left.pop(second, None)
        alone.discard(second)
        return [block[first], block[second]]

    lengths = [cycle.length for cycle in block]
    while left:
        shortest, count = next(iter(left)), len(left)
        stop = bisect.bisect(lengths, MOST_EXCESS * lengths[shortest])
        for place in list(itertools.takewhile(stop.__gt__, left)):
            mate, crossers = places.get(block[place].mate or block[place], place), partners(place)
            nearest = block[lowest(crossers)]
            if crossers >> mate & 1 and block[mate].length <= MOST_EXCESS * nearest.length:
                yield take(place, mate)
        if len(left) == count:
            yield take(shortest, lowest(partners(shortest)))
    yield from ([block[place]] for place in sorted(alone))
