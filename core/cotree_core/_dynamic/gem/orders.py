"""Writing the orders of the script. A link of a chain is named by the flags at its two ends."""

from cotree_core._dynamic.gem import script
from cotree_core._dynamic.gem.state import Log
from cotree_core._jit.jit import inlined, kernel, unsigned
from cotree_core._jit.records import Records
from cotree_core._mesh import flags

Link = tuple[int, int]
NO_LINK = (0, 0)


@kernel
def emit(log: Log, code: int, side: int, made: Link, removed: Link) -> Records:
    """Append an order, and return it."""
    cursor = log.cursor[0]
    order = log.script[unsigned(cursor.orders)]
    cursor.orders += 1
    (start, end), (first, second) = made, removed
    order.code, order.side, order.then = code, side, script.GO_ON
    order.odd = flags.tie_is_odd(start, end)
    order.start, order.end = flags.forest_node(start, side), flags.forest_node(end, side)
    order.first = flags.forest_node(first, side) if first else 0
    order.second = flags.forest_node(second, side) if second else 0
    return order


@inlined
def attach(log: Log, side: int, lone: int, neighbour: int) -> None:
    emit(log, script.ATTACH, side, (lone, neighbour), NO_LINK)


@inlined
def detach(log: Log, side: int, leaf: int, neighbour: int) -> None:
    emit(log, script.DETACH, side, NO_LINK, (leaf, neighbour))


@inlined
def emit_on_edge(log: Log, code: int, side: int, slot: int) -> Records:
    order = emit(log, code, side, NO_LINK, NO_LINK)
    order.slot = slot
    return order


@inlined
def follow_last(log: Log, then: int) -> None:
    """Say what comes after the latest order."""
    log.script[unsigned(log.cursor[0].orders - 1)].then = then
