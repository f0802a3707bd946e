"""The flags round a vertex or a face, in the order that queries give them: from the lowest."""

import numpy as np

from cotree_core._jit.jit import entry, kernel, signed, unsigned
from cotree_core._mesh.flags import turned
from cotree_core.model.arrays import Ids, Indices


@kernel
def public_flag(edge_ids: Ids, flag: int) -> int:
    return 4 * signed(edge_ids[unsigned(flag >> 2)]) + (flag & 3)


@kernel
def following(ties: Indices, flag: int, side: int) -> int:
    """The flag by which a walk round a cell enters its next edge end."""
    return signed(ties[unsigned(turned(flag, side))])


@kernel
def lowest_flag(ties: Indices, edge_ids: Ids, start: int, side: int) -> tuple[int, int]:
    """The flag of a cell that has the lowest public number, and the number of its edge ends."""
    lowest, flag, ends = start, start, 0
    while ends == 0 or flag != start:
        lower = min(flag, turned(flag, side))
        if public_flag(edge_ids, lower) < public_flag(edge_ids, lowest):
            lowest = lower
        flag, ends = following(ties, flag, side), ends + 1
    return lowest, ends


@entry
def public_cycle(ties: Indices, edge_ids: Ids, start: int, side: int) -> Ids:
    """The public flags of the cell of `start`, two for each edge end."""
    flag, ends = lowest_flag(ties, edge_ids, start, side)
    cycle = np.empty(2 * ends, np.int64)
    for end in range(ends):
        cycle[2 * end] = public_flag(edge_ids, flag)
        cycle[2 * end + 1] = public_flag(edge_ids, turned(flag, side))
        flag = following(ties, flag, side)
    return cycle


def lone_cycle(vertex_id: int) -> Ids:
    """The flags of an isolated vertex, and of its face."""
    return np.array([-2 - 2 * vertex_id, -1 - 2 * vertex_id])
