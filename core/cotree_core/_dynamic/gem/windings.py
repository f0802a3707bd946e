"""A proof of orientability that costs O(1) an update.

It is a short cut before the paper's test (section 4.4), which needs the forests.

Each edge is given a winding when it is made, and keeps it. A tie *clashes* if the windings of its
two edges disagree across it. With no clash the windings orient the surface, so undoing a twist
needs no search. Clashes prove nothing: other windings might have none.
"""

import numpy as np

from cotree_core._dynamic.gem.darts import (
    edge_of,
    tail_flag,
    tied,
)
from cotree_core._dynamic.gem.state import Gem
from cotree_core._jit.jit import inlined, kernel, unsigned
from cotree_core._mesh.flags import tie_is_odd
from cotree_core.model.arrays import Indices, Mask


def count_clashes(gem: Gem) -> int:
    colours = (gem.windings[:, None] ^ np.array([False, True, True, False])).ravel()
    return int(np.count_nonzero((colours == colours[gem.ties]) & (gem.ties != 0))) // 2


def set_windings(gem: Gem, windings: Mask, orientable: bool) -> None:
    """Wind the edges of a new gem. Those of an orientable one must not clash."""
    gem.windings[1 : len(windings) + 1] = windings
    gem.counts[0].clashes = 0 if orientable else count_clashes(gem)


@inlined
def _clashes(ties: Indices, windings: Mask, flag: int) -> bool:
    other = tied(ties, flag)
    differ = windings[unsigned(edge_of(flag))] != windings[unsigned(edge_of(other))]
    return bool(differ != tie_is_odd(flag, other))


@kernel
def clashes_at_corners(ties: Indices, windings: Mask, first: int, second: int) -> int:
    """Count the clashes at two flags, which may share a tie or be 0."""
    count = 1 if first and _clashes(ties, windings, first) else 0
    if second and second != first and second != tied(ties, first):
        count += _clashes(ties, windings, second)
    return count


@kernel
def clashes_at_edge(ties: Indices, windings: Mask, slot: int) -> int:
    count = 0
    for flag in range(tail_flag(slot), tail_flag(slot + 1)):
        counted_already = tail_flag(slot) <= tied(ties, flag) < flag
        count += _clashes(ties, windings, flag) and not counted_already
    return count


@inlined
def wind_new_edge(ties: Indices, windings: Mask, slot: int) -> int:
    """Give an edge the winding with fewer clashes, and return their number."""
    clashes = clashes_at_edge(ties, windings, slot)
    windings[unsigned(slot)] = not windings[unsigned(slot)]
    other_clashes = clashes_at_edge(ties, windings, slot) if clashes else 1
    if clashes < other_clashes:
        windings[unsigned(slot)] = not windings[unsigned(slot)]
    return min(clashes, other_clashes)
