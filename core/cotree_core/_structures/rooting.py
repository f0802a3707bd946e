"""Rooting a forest by taking off its leaves, which keeps to the cache where a search would not."""

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core.model.arrays import Ids, Indices

#: The columns of `rooted`'s table.
PARENT, END_UP, _DEGREE = 0, 1, 2


def rooted(node_count: int, ends: Indices, edges: Ids) -> tuple[Indices, Indices]:
    """Root each tree of the forest `edges` at its lowest node, in linear time.

    Return the nodes that are no roots, parents first. Also a row for each node, with its PARENT and
    its END_UP: its place in `ends.ravel()` on the edge to that parent.
    """
    order, table = np.empty(len(edges), np.int32), np.zeros((node_count, 3), np.int32)
    _peel(ends, edges, table, order)
    return order, table


@entry
def _peel(ends: Indices, edges: Ids, table: Indices, order: Indices) -> None:
    """A row has the XOR over the node's edges that are left, so that of a leaf names its last."""
    for edge in edges:
        for end in range(2):
            node = unsigned(ends[unsigned(edge), end])
            table[node, PARENT] ^= ends[unsigned(edge), 1 - end]
            table[node, END_UP] ^= 2 * edge + end
            table[node, _DEGREE] += 1
    count = len(order)
    for start in range(len(table) - 1, -1, -1):
        leaf = start
        while leaf >= start and table[unsigned(leaf), _DEGREE] == 1:
            parent = signed(table[unsigned(leaf), PARENT])
            table[unsigned(parent), PARENT] ^= leaf
            table[unsigned(parent), END_UP] ^= table[unsigned(leaf), END_UP] ^ 1
            table[unsigned(parent), _DEGREE] -= 1
            count -= 1
            order[unsigned(count)], leaf = leaf, parent
