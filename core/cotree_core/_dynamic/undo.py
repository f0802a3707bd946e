"""The undo journal of the second pass, which is a script to be carried out backwards.

The second pass normally begins when nothing can be refused any more. But `add_handle` asks the
forests a question, and a dry run wants their answers, so then each change writes its inverse here.
Row 0 has the number of rows in its `slot`. With no rows at all, nothing is written.
"""

import numpy as np

from cotree_core._dynamic.gem import script
from cotree_core._dynamic.nodes import NO_LINK, Link
from cotree_core._jit.growth import extended
from cotree_core._jit.jit import inlined, kernel, unsigned
from cotree_core._jit.records import Records, zeros
from cotree_core._structures import link_cut

#: The most that one order writes: a weight, two exchanges, three listings and the end of an update.
_ROWS_AN_ORDER = 7
NO_JOURNAL = zeros(0, script.ORDER)


def with_room(journal: Records, orders: int) -> Records:
    """A journal that can take the inverses of this many more orders."""
    rows = 1 + (int(journal[0].slot) if len(journal) else 0) + _ROWS_AN_ORDER * orders
    return extended(journal, rows) if rows > len(journal) else journal


def script_of(journal: Records) -> Records:
    """The orders that take back all that was written, and then report once."""
    orders = zeros(int(journal[0].slot) + 1, script.ORDER)
    whole_rows = np.dtype((np.void, script.ORDER.itemsize))
    orders[:-1].view(whole_rows)[:] = journal[1 : len(orders)].view(whole_rows)[::-1]
    orders[-1].then = script.REPORT
    return orders


@kernel
def write(journal: Records, code: int, slot: int, made: Link, removed: Link) -> Records:
    """Append an order, and return it."""
    journal[0].slot += 1
    order = journal[unsigned(journal[0].slot)]
    order.code, order.slot, order.then, order.odd = code, slot, script.GO_ON, False
    (order.start, order.end), (order.first, order.second) = made, removed
    return order


@inlined
def write_on_edge(journal: Records, code: int, slot: int) -> Records:
    return write(journal, code, slot, NO_LINK, NO_LINK)


@kernel
def write_relinking(
    journal: Records, nodes: Records, keys: Records, code: int, tie: Link, added: Link
) -> None:
    """Before a tie, or none, gives way to a link, or to none: write the order that restores it."""
    odd = tie[0] != 0 and link_cut.toggle(nodes, keys, tie[0], tie[1], 0)
    write(journal, code, 0, tie, added).odd = odd
