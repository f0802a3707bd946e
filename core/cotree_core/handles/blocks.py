"""Linear algebra modulo 2 on a *block*: a list of loops that cross none outside it.

A set of the block's loops is an integer, with a bit for each place in the list.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from cotree_core.loops.traversal import NO_INDICES
from cotree_core.loops.witnesses import lowest, members, witnesses
from cotree_core.model.arrays import Indices

#: A loop is searched again before it can be this many times as long as it need be.
MOST_EXCESS = 1.24
#: A loop of more edges has no zone, which might be most of the map.
MOST_WATCHED_EDGES = 100


@dataclass(eq=False, slots=True)
class Cycle:
    """A loop in slots, as `pushed_aside` gives it. Other loops are named by their rows."""

    row: int
    flags: Indices = field(default_factory=NO_INDICES.copy)
    crossed: Indices = field(default_factory=NO_INDICES.copy)
    zone: Indices = field(default_factory=NO_INDICES.copy)
    one_sided: bool = False
    length: float = 0.0
    #: Its length when its block was last paired.
    paired_at: float = 0.0
    #: The loops that it crosses an odd number of times.
    crossers: set[int] = field(default_factory=set)
    witness: frozenset[int] = frozenset()
    mate: "Cycle | None" = field(default=None, repr=False)
    #: The id of its handle, and its own if its class is still the one that was reported.
    handle: int | None = None
    id: int | None = None
    #: Its place among its handle's loops, as they were reported.
    rank: int = 0

    @property
    def is_long(self) -> bool:
        return len(self.flags) > MOST_WATCHED_EDGES


def _matrix(block: list[Cycle]) -> list[int]:
    bit_of = {cycle.row: 1 << place for place, cycle in enumerate(block)}
    return [sum(map(bit_of.__getitem__, cycle.crossers)) for cycle in block]


def dependent(block: list[Cycle]) -> list[Cycle]:
    """The loops that cross all others as a sum of earlier ones does."""
    return [
        cycle
        for cycle, (_, first) in zip(block, witnesses(_matrix(block)), strict=True)
        if first < 0
    ]


def witnessed(block: list[Cycle]) -> Iterator[tuple[Cycle, frozenset[int]]]:
    """For each loop of a regular block, the rows of a sum that it is the first to cross."""
    for terms, first in witnesses(_matrix(block)):
        yield block[first], frozenset(block[place].row for place in members(terms))


def groups(block: list[Cycle]) -> Iterator[list[Cycle]]:
    """Part a regular block, sorted by length, into handles and cross-caps.

    The shortest two-sided loop takes the shortest that crosses it. The others then count as if they
    went round that handle, which is the symplectic Gram-Schmidt process. So a short loop that only
    lies in the way of a long one does not pass for its girth. An old pair that is nearly as short
    comes first.
    """
    matrix, places = _matrix(block), {cycle: place for place, cycle in enumerate(block)}
    two_sided = sum(1 << place for cycle, place in places.items() if not cycle.one_sided)
    left, paired = deque(members(two_sided)), set[int]()

    def partners(place: int) -> int:
        return matrix[place] & two_sided or matrix[place]

    def next_pair() -> tuple[int, int]:
        for place in left:
            if block[place].length > MOST_EXCESS * block[left[0]].length:
                break
            mate, crossers = places.get(block[place].mate or block[place], place), partners(place)
            most = MOST_EXCESS * block[lowest(crossers)].length
            if crossers >> mate & 1 and block[mate].length <= most:
                return place, mate
        return left[0], lowest(partners(left[0]))

    while left:
        first, second = next_pair()
        one, other = matrix[first], matrix[second]
        for place in members(one):
            matrix[place] ^= other ^ (one if other >> second & 1 else 0)
        for place in members(other):
            matrix[place] ^= one
        paired |= {first, second}
        yield [block[first], block[second]]
        while left and left[0] in paired:
            left.popleft()
    yield from ([cycle] for cycle, place in places.items() if place not in paired)
