"""The arrays of a tree-cotree decomposition (section 3 of the paper), and how they are built.

Invariant between updates: T is a spanning forest of the graph, C one of its dual, and X lists the
other edges. On a weighted map T is minimum and C maximum, which by Lemma 1 keeps them disjoint.
Each is a link-cut forest in which a vertex or face is a chain of its edge ends.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.gem.state import Gem
from cotree_core._dynamic.gem.storage import label_ends
from cotree_core._dynamic.nodes import NODES_PER_SIDE
from cotree_core._dynamic.status import STATUS
from cotree_core._dynamic.undo import NO_JOURNAL
from cotree_core._jit.growth import growable
from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core._jit.records import Records, record_type, zeros
from cotree_core._mesh import flags
from cotree_core._mesh.flags import DUAL, NODES_PER_EDGE, PRIMAL
from cotree_core._structures import exact_sum, heavy_paths, link_cut
from cotree_core._structures.order import MAX_RANK, key_rank, packed, precedes
from cotree_core._structures.rooting import END_UP, rooted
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
    for side, role in ((PRIMAL, Role.TREE), (DUAL, Role.COTREE)):
        cells = np.flatnonzero((gem.anchors > 0) & (gem.cells.ids & 1 == side))
        label_ends(gem.ties, gem.anchors, cells, labels, side, ends)
        children, table = rooted(len(gem.anchors), ends, np.flatnonzero(roles == int(role)))
        is_root = np.ones(len(gem.anchors), np.bool_)
        is_root[children] = False
        cells = np.concatenate([cells[is_root.take(cells)], children], dtype=np.int32)
        roots = len(cells) - len(children)
        _link(
            forests.nodes, forests.keys, weighted, gem.ties, gem.anchors, cells, roots, table, side
        )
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


@entry
def _link(
    nodes: Records,
    keys: Records,
    weighted: bool,
    ties: Indices,
    anchors: Indices,
    cells: Indices,
    roots: int,
    table: Indices,
    side: int,
) -> None:
    """Hang each cell's chain from the edge to its parent, and balance the paths of one side.

    `cells` has the roots and then the other cells, parents first. `table` is that of `rooted`.
    """
    order, count = np.empty(NODES_PER_SIDE * len(keys), np.int32), 0
    for place in range(len(cells)):
        start = anchor = signed(anchors[unsigned(cells[place])])
        if place >= roots:
            end = signed(table[unsigned(cells[place]), END_UP])
            start = (end >> 1 << 2) + (end & 1) * (2 - side)
            middle = set_rank(nodes, keys, weighted, end >> 1, side)
            above = flags.forest_node(flags.crossed(start, side), side)
            link_cut.attach_leaf(nodes, middle, above, False)
            link_cut.attach_leaf(nodes, flags.forest_node(start, side), middle, False)
            order[unsigned(count)], count = middle, count + 1
        order[unsigned(count)], count = flags.forest_node(start, side), count + 1
        for first in (start, flags.turned(start, side)):
            flag, other = first, signed(ties[unsigned(first)])
            while (flag != anchor) & (other != anchor):
                node, below = flags.forest_node(flag, side), flags.forest_node(other, side)
                link_cut.attach_leaf(nodes, below, node, flags.tie_is_odd(flag, other))
                order[unsigned(count)], count = below, count + 1
                flag = flags.turned(other, side)
                other = signed(ties[unsigned(flag)])
    heavy_paths.balance(nodes, keys, order[:count])
