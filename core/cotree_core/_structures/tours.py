"""Euler tours of a forest on splay trees: each operation is O(log n) amortized.

A tour holds a node for each vertex, two *arcs* for each tree edge, and an *end* beside each vertex
of a spare edge. Nodes come in pairs, n and n ^ 1, and an edge is named by its even node. A root
knows its tree's size, its lightest spare end, and whether it holds a flagged arc.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.growth import extended
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type, zeros
from cotree_core._structures.order import MAX_RANK, NODE_MASK, packed, precedes, rank_of, ranks_tie

NODE = record_type(
    left=np.int32,
    right=np.int32,
    parent=np.int32,
    vertex_count=np.int32,
    lightest=np.int64,
    rank=np.int32,
    is_vertex=np.uint8,
    flagged=np.uint8,
    any_flagged=np.uint8,
)
#: What splaying does not read, once for a pair. `vertices` are an edge's.
NOTE = record_type(
    weight=np.float64,
    id=np.int64,
    vertices=(np.int32, 2),
    owner=np.int32,
    up=np.int32,
    following=np.int32,
    level=np.uint8,
    in_forest=np.bool_,
)
POOL = record_type(pairs_used=np.int64, free_pair=np.int64, pairs_live=np.int64)

#: `lightest_leaving` gave up.
UNDECIDED = -1


class Tours(NamedTuple):
    nodes: Records
    notes: Records
    pool: Records


def new_tours(pairs: int) -> Tours:
    return Tours(zeros(2 * pairs + 2, NODE), zeros(pairs + 1, NOTE), zeros(1, POOL))


def grown_tours(tours: Tours, pairs: int) -> Tours:
    nodes, notes = extended(tours.nodes, 2 * pairs + 2), extended(tours.notes, pairs + 1)
    return Tours(nodes, notes, tours.pool)


@inlined
def free_pairs(tours: Tours) -> int:
    return len(tours.nodes) // 2 - 1 - signed(tours.pool[0].pairs_live)


@inlined
def note_of(notes: Records, node: int) -> Records:
    return notes[unsigned(node >> 1)]


@kernel
def _break_tie(notes: Records, first: int, second: int) -> int:
    note, other = note_of(notes, first & NODE_MASK), note_of(notes, second & NODE_MASK)
    return first if precedes(note.weight, note.id, other.weight, other.id) else second


@inlined
def _lighter(notes: Records, first: int, second: int) -> int:
    if not ranks_tie(first, second) or first ^ second == 1:
        return max(first, second)
    return _break_tie(notes, first, second)


@inlined
def _refresh(nodes: Records, notes: Records, index: int) -> None:
    node = nodes[unsigned(index)]
    left, right = nodes[unsigned(node.left)], nodes[unsigned(node.right)]
    node.vertex_count = left.vertex_count + right.vertex_count + node.is_vertex
    node.any_flagged = left.any_flagged | right.any_flagged | node.flagged
    below = _lighter(notes, left.lightest, right.lightest)
    node.lightest = _lighter(notes, below, packed(node.rank, index))


@kernel
def adopt(nodes: Records, notes: Records, left: int, index: int, right: int) -> int:
    """Make a node the root over two sequences."""
    node = nodes[unsigned(index)]
    node.left, node.right, node.parent = left, right, 0
    nodes[unsigned(left)].parent = nodes[unsigned(right)].parent = index
    _refresh(nodes, notes, index)
    return index


@kernel
def splay(nodes: Records, notes: Records, index: int) -> None:
    """Bottom-up splaying that writes the node itself only once, at the end."""
    node = nodes[unsigned(index)]
    left, right, above, position = signed(node.left), signed(node.right), signed(node.parent), index
    if above == 0:
        return
    while above:
        parent = nodes[unsigned(above)]
        top = signed(parent.parent)
        grandparent = nodes[unsigned(top)]
        following = signed(grandparent.parent) if top else 0
        from_left, parent_is_left = parent.left == position, grandparent.left == above
        position = top
        if top and from_left == parent_is_left:
            if from_left:
                nodes[unsigned(parent.right)].parent = top
                grandparent.left, parent.right = parent.right, top
            else:
                nodes[unsigned(parent.left)].parent = top
                grandparent.right, parent.left = parent.left, top
            grandparent.parent = above
            _refresh(nodes, notes, top)
            top = 0
        if from_left:
            parent.left, nodes[unsigned(right)].parent, right = right, above, above
        else:
            parent.right, nodes[unsigned(left)].parent, left = left, above, above
        _refresh(nodes, notes, above)
        if top:
            if parent_is_left:
                grandparent.left, nodes[unsigned(right)].parent, right = right, top, top
            else:
                grandparent.right, nodes[unsigned(left)].parent, left = left, top, top
            _refresh(nodes, notes, top)
        above = following
    adopt(nodes, notes, left, index, right)


@kernel
def extract(nodes: Records, notes: Records, index: int) -> tuple[int, int]:
    """Take a node out. Return the sequences before and after it."""
    splay(nodes, notes, index)
    node = nodes[unsigned(index)]
    nodes[unsigned(node.left)].parent = nodes[unsigned(node.right)].parent = 0
    return signed(node.left), signed(node.right)


@kernel
def concatenate(nodes: Records, notes: Records, first: int, second: int) -> int:
    if first == 0 or second == 0:
        return first | second
    last = first
    while nodes[unsigned(last)].right:
        last = signed(nodes[unsigned(last)].right)
    splay(nodes, notes, last)
    return adopt(nodes, notes, nodes[unsigned(last)].left, last, second)


@kernel
def _start_at(nodes: Records, notes: Records, vertex: int) -> int:
    """Rotate a tour to begin at a vertex, which becomes the root."""
    before, after = extract(nodes, notes, vertex)
    return adopt(nodes, notes, 0, vertex, concatenate(nodes, notes, after, before))


@kernel
def connected(nodes: Records, notes: Records, first: int, second: int) -> bool:
    """Whether two nodes share a tour. Afterwards `second` is a root, and so is `first` if not."""
    splay(nodes, notes, first)
    splay(nodes, notes, second)
    return bool(first == second or nodes[unsigned(first)].parent)


@kernel
def new_pair(tours: Tours, first: int, second: int) -> int:
    """An edge between two vertices that is in no tour yet."""
    nodes, notes, pool = tours.nodes, tours.notes, tours.pool[0]
    pair = signed(pool.free_pair)
    if pair:
        pool.free_pair = note_of(notes, pair).up
    else:
        pool.pairs_used += 1
        pair = 2 * signed(pool.pairs_used)
    pool.pairs_live += 1
    for index in (pair, pair + 1):
        node = nodes[unsigned(index)]
        node.rank, node.is_vertex, node.flagged = 0, 0, 0
    note = note_of(notes, pair)
    note.up, note.level, note.in_forest = 0, 0, False
    note.vertices[0], note.vertices[1] = first, second
    return pair


@kernel
def new_vertex(tours: Tours) -> int:
    vertex = new_pair(tours, 0, 0)
    tours.nodes[unsigned(vertex)].is_vertex = 1
    return adopt(tours.nodes, tours.notes, 0, vertex, 0)


@kernel
def release(tours: Tours, first_pair: int) -> None:
    """Free a pair and those that `up` chains to it. No tour still in use may hold them."""
    pair, pool = first_pair, tours.pool[0]
    while pair:
        note = note_of(tours.notes, pair)
        above = signed(note.up)
        note.up, pool.free_pair = pool.free_pair, pair
        pool.pairs_live -= 1
        pair = above


@kernel
def link(nodes: Records, notes: Records, pair: int, first: int, second: int) -> None:
    """Join two trees by the arcs `pair`, from the vertex `first`, and `pair + 1`, back."""
    splay(nodes, notes, first)
    splay(nodes, notes, second)
    outer, inner, down = first, second, pair
    if nodes[unsigned(first)].vertex_count < nodes[unsigned(second)].vertex_count:
        outer, inner, down = second, first, pair + 1
    node = nodes[unsigned(outer)]
    visit = adopt(nodes, notes, 0, down, _start_at(nodes, notes, inner))
    adopt(nodes, notes, node.left, outer, adopt(nodes, notes, visit, down ^ 1, node.right))


@kernel
def cut(nodes: Records, notes: Records, pair: int) -> None:
    before, after = extract(nodes, notes, pair)
    root = pair + 1
    while nodes[unsigned(root)].parent:
        root = signed(nodes[unsigned(root)].parent)
    other_before, other_after = extract(nodes, notes, pair + 1)
    if root == before:
        concatenate(nodes, notes, other_before, after)
    else:
        concatenate(nodes, notes, before, other_after)


@inlined
def _rank(notes: Records, end: int) -> int:
    return MAX_RANK - rank_of(note_of(notes, end).weight)


@kernel
def set_key(notes: Records, pair: int, weight: float, edge_id: int, owner: int) -> None:
    note = note_of(notes, pair)
    note.weight, note.id, note.owner = weight, edge_id, owner


@kernel
def add_spare(nodes: Records, notes: Records, pair: int, first: int, second: int) -> None:
    """Put the ends of a keyed pair beside two vertices."""
    for end, vertex in ((pair, first), (pair + 1, second)):
        nodes[unsigned(end)].rank = _rank(notes, end)
        splay(nodes, notes, vertex)
        node = nodes[unsigned(vertex)]
        adopt(nodes, notes, node.left, vertex, adopt(nodes, notes, 0, end, node.right))


@kernel
def remove_spare(nodes: Records, notes: Records, pair: int) -> None:
    for end in (pair, pair + 1):
        before, after = extract(nodes, notes, end)
        concatenate(nodes, notes, before, after)
        nodes[unsigned(end)].rank = 0


@kernel
def set_flag(nodes: Records, notes: Records, arc: int, flagged: bool) -> None:
    splay(nodes, notes, arc)
    nodes[unsigned(arc)].flagged = flagged
    _refresh(nodes, notes, arc)


@kernel
def flagged_arc(nodes: Records, notes: Records, vertex: int) -> int:
    """Some flagged arc of a vertex's tree, or 0. The caller pays for the search by splaying it."""
    splay(nodes, notes, vertex)
    if not nodes[unsigned(vertex)].any_flagged:
        return 0
    index = vertex
    while not nodes[unsigned(index)].flagged:
        node = nodes[unsigned(index)]
        index = signed(node.left if nodes[unsigned(node.left)].any_flagged else node.right)
    return index


@kernel
def smaller_tree(nodes: Records, notes: Records, first: int, second: int) -> int:
    """Of two vertices in different trees, the one whose tree has fewer vertices, as its root."""
    splay(nodes, notes, first)
    splay(nodes, notes, second)
    fewer = nodes[unsigned(first)].vertex_count <= nodes[unsigned(second)].vertex_count
    return first if fewer else second


@kernel
def lightest_end(nodes: Records, notes: Records, index: int) -> int:
    splay(nodes, notes, index)
    return signed(nodes[unsigned(index)].lightest & NODE_MASK)


@inlined
def _hide(nodes: Records, notes: Records, pair: int) -> None:
    for end in (pair, pair + 1):
        splay(nodes, notes, end)
        nodes[unsigned(end)].rank = 0
        _refresh(nodes, notes, end)


@inlined
def _show(nodes: Records, notes: Records, end: int) -> None:
    """Shown lightest first, the hidden ends climb once over the nodes that hiding them splayed."""
    rank = nodes[unsigned(end)].rank = _rank(notes, end)
    index, own = end, packed(rank, end)
    while index:
        node = nodes[unsigned(index)]
        if _lighter(notes, node.lightest, own) != own:
            return
        node.lightest, index = own, signed(node.parent)


@kernel
def lightest_leaving(nodes: Records, notes: Records, vertex: int, most_misses: int) -> int:
    """Try a tree's spare edges, lightest first, for one that leaves it.

    Return it, 0 if there is none, or UNDECIDED after `most_misses`. Each try is O(log n) amortized.
    """
    found, misses, hidden, last = 0, 0, 0, 0
    end = lightest_end(nodes, notes, vertex)
    while end:
        pair = end & ~1
        if not connected(nodes, notes, pair + 1, pair):
            found = pair
            break
        if misses == most_misses:
            found = UNDECIDED
            break
        misses += 1
        _hide(nodes, notes, pair)
        note_of(notes, last).following, note_of(notes, pair).following = pair, 0
        hidden, last = hidden if hidden else pair, pair
        end = lightest_end(nodes, notes, pair + 1)
    while hidden:
        for end in (hidden, hidden + 1):
            _show(nodes, notes, end)
        hidden = signed(note_of(notes, hidden).following)
    return found
