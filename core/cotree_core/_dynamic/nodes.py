"""Between edges and their nodes in the link-cut forests: on each side, two ends and a middle."""

from cotree_core._jit.jit import inlined
from cotree_core._mesh.flags import NODES_PER_EDGE

NODES_PER_SIDE = NODES_PER_EDGE // 2

#: Two neighbouring nodes. An edge's link is its middle node twice.
Link = tuple[int, int]
NO_LINK = (0, 0)


@inlined
def slot_of(node: int) -> int:
    return node // NODES_PER_EDGE


@inlined
def side_of(node: int) -> int:
    return node // NODES_PER_SIDE & 1


@inlined
def end_nodes(slot: int, side: int) -> Link:
    tail = NODES_PER_EDGE * slot + NODES_PER_SIDE * side
    return tail, tail + 1


def primal_end_nodes(slot: int) -> Link:
    """`end_nodes` for Python, which cannot call an inner kernel."""
    return NODES_PER_EDGE * slot, NODES_PER_EDGE * slot + 1
