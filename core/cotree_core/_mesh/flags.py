"""Arithmetic on flags, for either side.

The PRIMAL side's cells are the vertices, and the DUAL side's the faces. On each side an edge has
two *ends* of two flags each, and a cell is a cycle of ends, joined by the *ties* of S_E. Flags
here are those of storage slots, so 0 is no flag.
"""

from cotree_core._jit.jit import inlined

PRIMAL, DUAL = 0, 1

#: An edge has three forest nodes on each side: its two ends, then its middle.
NODES_PER_EDGE = 6


@inlined
def turned(flag: int, side: int) -> int:
    """The other flag of the same end: S_C on the primal side, S_V on the dual."""
    return flag ^ (1 + side)


@inlined
def crossed(flag: int, side: int) -> int:
    """The matching flag of the edge's other end."""
    return flag ^ (2 - side)


@inlined
def end_of(flag: int, side: int) -> int:
    return flag >> (1 - side) & 1


@inlined
def bit_of(flag: int, side: int) -> bool:
    """Which of its end's two flags this is."""
    return bool(flag >> side & 1)


@inlined
def cycle_item(flag: int, side: int) -> int:
    return (flag & ~3) + 2 * side + end_of(flag, side)


@inlined
def forest_node(flag: int, side: int) -> int:
    return NODES_PER_EDGE * (flag >> 2) + 3 * side + end_of(flag, side)


@inlined
def middle_node(slot: int, side: int) -> int:
    """The ends are the two nodes before it."""
    return NODES_PER_EDGE * slot + 3 * side + 2


@inlined
def tie_is_odd(flag: int, other: int) -> bool:
    """Whether a tie reverses the orientation that flag numbers give to each edge."""
    both = flag ^ other
    return not (both ^ both >> 1) & 1
