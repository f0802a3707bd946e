"""The arrays of a tree-cotree decomposition (section 3 of the paper), and how they are built.

Invariant between updates: T is a spanning forest of the graph, C one of its dual, and X lists the
other edges. On a weighted map T is minimum and C maximum, which by Lemma 1 keeps them disjoint.
Each is a link-cut forest in which a vertex or face is a chain of its edge ends.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.gem.state import Gem
from cotree_core._dynamic.gem.storage import label_ends
from cotree_core._dynamic.status import STATUS
from cotree_core._dynamic.undo import NO_JOURNAL
from cotree_core._jit.growth import growable
from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core._jit.records import Records, record_type, zeros
from cotree_core._mesh import flags
from cotree_core._mesh.flags import DUAL, NODES_PER_EDGE, PRIMAL
from cotree_core._structures import exact_sum, heavy_paths, link_cut
from cotree_core._structures.order import MAX_RANK, key_rank, packed, precedes
from cotree_core._structures.rooting import END_UP, PARENT, rooted
from cotree_core._structures.skeleton import Skeleton, new_skeleton
from cotree_core.model.arrays import Bytes, Floats, Ids, Indices
from cotree_core.model.records import CHANGE
from cotree_core.model.values import Role

#: `member` has the bit 1 << side for each forest that holds the edge, and ALIVE. `role` is the one
#: last reported. `place` is the edge's row of `leftovers`, or 0.
KEY = record_type(weight=np.float64, id=np.int64, place=np.int32, member=np.uint8, role=np.uint8)
IN_TREE, IN_COTREE, ALIVE = 1 << PRIMAL, 1 << DUAL, 4
#: The `member` of each `Role`.
MEMBERS = np.array([0, ALIVE | IN_TREE, ALIVE | IN_COTREE, ALIVE], np.uint8)
_LEFTOVER_ROLE = int(Role.LEFTOVER)
#: There is a skeleton edge for each side. On the skeleton the rows have no gaps. With bit marks a
#: row cannot move, and a free one has minus the next free one as its `slot`.
LEFTOVER = record_type(slot=np.int32, skeleton_edges=(np.int32, 2))


#: The readers of the skeleton.
HOLM_READER, COVER_READER = 0, 1
READERS = 2
#: Subtrees of fewer nodes are cheaper to climb one by one than to splay.
_LEAST_BALANCED = 512


class Forests(NamedTuple):
    nodes: Records
    keys: Records
    leftovers: Records
    #: Of T and of C together.
    skeleton: Skeleton
    tree_weight: Ids
    changes: Records
    #: See `undo`.
    undo: Records
    status: Records


@inlined
def role_of(member: int) -> int:
    """The roles TREE and COTREE are the bits of their forests."""
    return _LEFTOVER_ROLE if member == ALIVE else signed(member) & ~ALIVE


@inlined
def is_better(keys: Records, side: int, slot: int, other_slot: int) -> bool:
    """Whether a side's forest prefers one edge to another: T the lighter, C the heavier."""
    key, other = keys[unsigned(slot)], keys[unsigned(other_slot)]
    return precedes(key.weight, key.id, other.weight, other.id) == (side == PRIMAL)


@inlined
def set_rank(nodes: Records, keys: Records, weighted: bool, slot: int, side: int) -> int:
    """Rank an edge's middle node, a splay root, and return it. Unweighted, any order will do."""
    key = keys[unsigned(slot)]
    middle, rank = flags.middle_node(slot, side), key_rank(key.weight, key.id)
    if not weighted:
        rank = signed(key.id) % MAX_RANK + 1
    elif side == DUAL:
        rank = MAX_RANK - rank
    nodes[unsigned(middle)].rank, nodes[unsigned(middle)].heaviest = rank, packed(rank, middle)
    link_cut.set_tag(nodes, middle, 2 * slot + side)
    return middle


def new_forests(gem: Gem, weights: Floats, roles: Bytes, weighted: bool) -> Forests:
    """Link T and C, given by slot. The edges of X are still to be enlisted."""
    room = len(gem.edges.ids)
    forests = Forests(
        nodes=growable(NODES_PER_EDGE * room, link_cut.NODE),
        keys=growable(room, KEY),
        leftovers=zeros(0, LEFTOVER),
        skeleton=new_skeleton(1, READERS),
        tree_weight=exact_sum.new_sum(),
        changes=zeros(0, CHANGE),
        undo=NO_JOURNAL,
        status=zeros(1, STATUS),
    )
    status = forests.status[0]
    status.settings.weighted, status.totals.tree_edges = (
        weighted,
        np.count_nonzero(roles == Role.TREE),
    )
    status.totals.tree_weight = _fill_keys(
        forests.keys, forests.tree_weight, gem.edges.ids, weights, roles
    )
    ends, labels = np.empty((room, 2), np.int32), np.arange(len(gem.anchors), dtype=np.int32)
    cycles = gem.ties, gem.anchors
    for side, role in ((PRIMAL, Role.TREE), (DUAL, Role.COTREE)):
        cells = np.flatnonzero((gem.anchors > 0) & (gem.cells.ids & 1 == side))
        label_ends(*cycles, cells, labels, side, ends)
        children, table = rooted(len(gem.anchors), ends, np.flatnonzero(roles == int(role)))
        sizes = _link(forests.nodes, forests.keys, weighted, *cycles, cells, table, side)
        roots = cells[table[:, END_UP].take(cells) == 0]
        order = np.concatenate([children[::-1], roots], dtype=np.int32)
        _balance(forests.nodes, forests.keys, *cycles, order, table, sizes, side)
    return forests


@entry
def _fill_keys(keys: Records, digits: Ids, ids: Ids, weights: Floats, roles: Bytes) -> float:
    for slot in range(len(roles)):
        key, role = keys[slot], roles[slot]
        key.weight, key.id, key.role = weights[slot], ids[slot], role
        key.member = MEMBERS[role]
        if key.member & IN_TREE:
            exact_sum.add(digits, weights[slot])
    return exact_sum.rounded(digits)


@inlined
def _top_node(anchor: int, end_up: int, side: int) -> int:
    """The node of a cell's chain that is nearest to the root."""
    on_edge_up = flags.middle_node(end_up >> 1, side) - 2 + (end_up & 1)
    return on_edge_up if end_up else flags.forest_node(anchor, side)


@entry
def _link(
    nodes: Records,
    keys: Records,
    weighted: bool,
    ties: Indices,
    anchors: Indices,
    cells: Ids,
    table: Indices,
    side: int,
) -> Indices:
    """Hang each cell's chain from the edge to its parent. Return the length of each chain.

    `table` is that of `rooted`.
    """
    lengths = np.zeros(len(anchors), np.int32)
    for cell in cells:
        flag = anchor = signed(anchors[unsigned(cell)])
        end_up = signed(table[unsigned(cell), END_UP])
        top, is_past_top, length = _top_node(anchor, end_up, side), False, 1
        if end_up:
            middle = nodes[unsigned(top)].parent = set_rank(
                nodes, keys, weighted, end_up >> 1, side
            )
            nodes[unsigned(middle)].parent = _top_node(anchor, end_up ^ 1, side)
        while ties[unsigned(flags.turned(flag, side))] != anchor:
            leaving = flags.turned(flag, side)
            flag, length = signed(ties[unsigned(leaving)]), length + 1
            earlier, later = flags.forest_node(leaving, side), flags.forest_node(flag, side)
            is_past_top |= earlier == top
            lower = later if is_past_top else earlier
            nodes[unsigned(lower)].parent = earlier + later - lower
            nodes[unsigned(lower)].bits = link_cut.ODD * flags.tie_is_odd(leaving, flag)
        lengths[unsigned(cell)] = length
    return lengths


@entry
def _balance(
    nodes: Records,
    keys: Records,
    ties: Indices,
    anchors: Indices,
    cells: Indices,
    table: Indices,
    sizes: Indices,
    side: int,
) -> None:
    """Balance the paths above large subtrees. `cells` has children first."""
    for cell in cells:
        size, end_up = sizes[unsigned(cell)], signed(table[unsigned(cell), END_UP])
        sizes[unsigned(table[unsigned(cell), PARENT])] += size + 1
        if size >= _LEAST_BALANCED:
            anchor = signed(anchors[unsigned(cell)])
            top = _top_node(anchor, end_up, side)
            for flag in (anchor, signed(ties[unsigned(anchor)])):
                node = flags.forest_node(flag, side)
                while node != top:
                    node = heavy_paths.add_node(nodes, keys, node)
            middle = heavy_paths.add_node(nodes, keys, top)
            if middle:
                heavy_paths.add_node(nodes, keys, middle)
