"""Loading what the next updates will read, all at once.

An update on a large map mostly waits for memory, one cache line after another. Walking round
the cells of several updates in step makes those waits overlap. The walks change nothing, and those
of an update that names something unknown stay in the null slot.
"""

from cotree_core._dynamic.edits import steps
from cotree_core._dynamic.gem.darts import edge_of, other_face, other_vertex, tail_flag
from cotree_core._dynamic.gem.state import NEXT_EDGE, NEXT_FACE, NEXT_VERTEX, Gem, cell_key
from cotree_core._jit.jit import inlined, signed, unsigned
from cotree_core._jit.prefetch import prefetch
from cotree_core._mesh import flags
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._structures.registry import home_of
from cotree_core.model.arrays import Ids
from cotree_core.model.updates import Op

#: Updates prefetched together, and the walks that each starts: round both ends, on both sides.
WINDOW, WALKS_AN_UPDATE = 16, 4
_STEPS = 7
_LAST_BY_VERTEX = int(Op.SPLIT_VERTEX)


@inlined
def _load_edge(gem: Gem, flag: int) -> None:
    prefetch(gem.ties, flag)
    prefetch(gem.windings, edge_of(flag))
    prefetch(gem.cycles, tail_flag(edge_of(flag)))


@inlined
def prefetch_updates(gem: Gem, walks: Ids, ops: Ids, ids: Ids, id_offsets: Ids) -> None:
    """A walk is at 2 * flag + side. Only the first place of each id's hash chain is followed."""
    edges, cells, next_ids = gem.edges, gem.cells, gem.counts[0].next_ids
    for index in range(len(ops)):
        op, first = ops[index], id_offsets[index]
        key = ids[first] & (2**60 - 1) if first < id_offsets[index + 1] else 0
        if op > steps.REMOVE_VERTEX:
            walks[index] = home_of(cells, cell_key(key, PRIMAL))
            prefetch(cells.table, walks[index])
        else:
            names_flag = op == steps.INSERT or op == steps.EXPAND
            walks[index] = home_of(edges, edge_of(key) if names_flag else key)
            prefetch(edges.table, walks[index])
        if op != steps.SET_WEIGHT:
            prefetch(edges.table, home_of(edges, next_ids[NEXT_EDGE] + index))
            new_vertex, new_face = next_ids[NEXT_VERTEX] + index, next_ids[NEXT_FACE] + index
            prefetch(cells.table, home_of(cells, cell_key(new_vertex, PRIMAL)))
            prefetch(cells.table, home_of(cells, cell_key(new_face, DUAL)))
    for index in range(len(ops)):
        if ops[index] > steps.REMOVE_VERTEX:
            cell = walks[index] = cells.table[unsigned(walks[index])]
            prefetch(cells.ids, cell)
            prefetch(gem.anchors, cell)
        else:
            slot = walks[index] = edges.table[unsigned(walks[index])]
            prefetch(edges.ids, slot)
            prefetch(gem.ties, tail_flag(slot))
    first = count = WINDOW
    for index in range(len(ops)):
        op, flag = ops[index], tail_flag(walks[index])
        if op == steps.SET_WEIGHT or op > _LAST_BY_VERTEX:
            continue
        if op > steps.REMOVE_VERTEX:
            flag = max(signed(gem.anchors[unsigned(walks[index])]), 0)
        _load_edge(gem, flag)
        for start in (flag, other_face(other_vertex(flag))):
            walks[count], walks[count + 1] = 2 * start + PRIMAL, 2 * start + DUAL
            count += 2
    for _ in range(_STEPS):
        for index in range(first, count):
            flag, side = walks[index] >> 1, walks[index] & 1
            # A root holds minus its cell. Any other item leads to a line that is loaded already.
            cell = max(-signed(gem.cycles[unsigned(flags.cycle_item(flag, side))].parent), 0)
            prefetch(gem.anchors, cell)
            prefetch(cells.ids, cell)
            if side == PRIMAL:
                prefetch(gem.positions, 3 * cell)
            else:
                prefetch(gem.is_hole, cell)
                prefetch(gem.first_flags, cell)
            flag = signed(gem.ties[unsigned(flags.turned(flag, side))])
            _load_edge(gem, flag)
            walks[index] = 2 * flag + side
