"""Loading what the next orders or edges will read, all at once. It changes nothing.

The climbs from the edges of several updates go in step, so that their waits for memory overlap.
"""

from cotree_core._dynamic.forests import ALIVE
from cotree_core._dynamic.gem import script
from cotree_core._dynamic.gem.darts import tail_flag
from cotree_core._dynamic.nodes import end_nodes
from cotree_core._jit.jit import inlined, signed, unsigned
from cotree_core._jit.prefetch import prefetch
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import DUAL, NODES_PER_EDGE, PRIMAL, middle_node
from cotree_core.model.arrays import Indices

MOST_CLIMBS = 96
_STEPS = 16
_ENDS_PER_EDGE, _NODES_PER_CACHE_LINE = 4, 2
_EDGES_A_STAGE = 4


@inlined
def prefetch_vertices(cycles: Records, slots: Indices, current: int) -> None:
    """In a pass over edges, load what `cell_of` will read for their vertices, a level a stage."""
    if current + 3 * _EDGES_A_STAGE >= len(slots):
        return
    prefetch(cycles, tail_flag(slots[unsigned(current + 3 * _EDGES_A_STAGE)]))
    for end in range(2):
        item = cycles[unsigned(tail_flag(slots[unsigned(current + 2 * _EDGES_A_STAGE)]) + end)]
        prefetch(cycles, item.parent)
        item = cycles[unsigned(tail_flag(slots[unsigned(current + _EDGES_A_STAGE)]) + end)]
        prefetch(cycles, cycles[unsigned(max(item.parent, 0))].parent)


@inlined
def prefetch_nodes(
    nodes: Records, keys: Records, climbing: Indices, orders: Records, start: int
) -> int:
    """Return the first order whose nodes are not loaded."""
    stop, count = start, 0
    while stop < len(orders) and count + _ENDS_PER_EDGE <= MOST_CLIMBS:
        order = orders[unsigned(stop)]
        if order.code == script.REWEIGH or order.code == script.BEGIN_DELETION:
            prefetch(keys, order.slot)
            for offset in range(0, NODES_PER_EDGE, _NODES_PER_CACHE_LINE):
                prefetch(nodes, NODES_PER_EDGE * order.slot + offset)
            count += _ENDS_PER_EDGE
        elif order.code == script.ATTACH:
            prefetch(nodes, order.end)
            count += 1
        stop += 1
    count = 0
    for index in range(start, stop):
        order = orders[unsigned(index)]
        slot = signed(order.slot)
        if order.code == script.ATTACH:
            climbing[count] = order.end
            count += 1
        elif order.code == script.REWEIGH or order.code == script.BEGIN_DELETION:
            key = keys[unsigned(slot)]
            gaining = DUAL if order.weight > key.weight else PRIMAL
            if order.code == script.REWEIGH and key.member == ALIVE | 1 << gaining:
                climbing[count] = middle_node(slot, gaining)
                count += 1
                continue
            for side in range(DUAL + 1):
                climbing[count], climbing[count + 1] = end_nodes(slot, side)
                count += 2
    for _ in range(_STEPS):
        for index in range(count):
            node = nodes[unsigned(climbing[index])]
            prefetch(nodes, node.left)
            prefetch(nodes, node.right)
            prefetch(nodes, node.parent)
            climbing[index] = node.parent if node.parent else climbing[index]
    return stop
