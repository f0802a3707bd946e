"""The search of `block_tours` for the lightest spare edge across a tree edge.

The two halves of a tree are what lies between an edge's arcs and what lies outside them, so the
search cuts nothing. It reads the smaller half, past every subtree that shows no edge lighter than
the best so far. First it *probes*, depth first, which is enough where many edges cross. Where few
do, it *sweeps* the half, breadth first, so that its waits for memory overlap.

Invariant: only blocks of that half are ever marked as visited, and its roots always are.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.prefetch import prefetch
from cotree_core._jit.records import Records, record_type, zeros
from cotree_core._structures import blocks as sequence
from cotree_core._structures import tours as euler
from cotree_core._structures.block_tours import edge_item
from cotree_core._structures.blocks import ITEMS_A_NUMBER, Blocks, content_of, key_of, place_in
from cotree_core._structures.order import NODE_MASK, precedes
from cotree_core._structures.tours import Tours, note_of
from cotree_core.model.arrays import Ids, Indices

#: The search gave up.
UNDECIDED = -1
#: A step is about one cache miss. Going through a block counts as several.
_STEPS_A_BLOCK = 3
_STEPS_TO_PROBE = 64
#: A sweep loads the far ends for a block so many places ahead.
_AHEAD = 4
#: The search splays a block that it found deeper than this, and so pays for the next climb.
_FREE_CLIMB = 48

#: Above every entry, so that nothing more is tried.
_NO_ENTRY = 2**63 - 1

#: The search under way. Its edge has the arcs `low` and `high`, in that order.
SEARCH = record_type(
    number=np.int64,
    low_block=np.int64,
    low_place=np.int64,
    high_block=np.int64,
    high_place=np.int64,
    is_between_arcs=np.bool_,
    takes_any=np.bool_,
    #: The best edge so far, the key to beat, and `least_entry` of that key.
    best=np.int64,
    weight=np.float64,
    id=np.int64,
    least=np.int64,
    steps=np.int64,
    deep_block=np.int64,
)


class SearchedTours(NamedTuple):
    blocks: Blocks
    search: Records
    #: For each block, the number of the last search that had it in its half.
    visits: Ids
    #: The stack of a probe, and the queue of a sweep.
    pending: Indices


def new_searched_tours(numbers: int, blocks: int) -> SearchedTours:
    """Vertices and edges are numbered from 1 to `numbers` - 1."""
    return SearchedTours(
        sequence.new_blocks(numbers, blocks),
        zeros(1, SEARCH),
        zeros(blocks + 1, np.int64),
        zeros(blocks + 2, np.int32),
    )


@inlined
def _is_in_half(tours: SearchedTours, end: int, block: int) -> bool:
    search, nodes = tours.search[0], tours.blocks.tree.nodes
    if block in (search.low_block, search.high_block):
        place = place_in(tours.blocks.contents, block, end)
        is_after_low = block != search.low_block or place > search.low_place
        is_before_high = block != search.high_block or place < search.high_place
        return bool((is_after_low and is_before_high) == search.is_between_arcs)
    above, steps = block, 1
    while above and tours.visits[unsigned(above >> 1)] != search.number:
        above, steps = signed(nodes[unsigned(above)].parent), steps + 1
    search.steps += steps
    if steps > _FREE_CLIMB:
        search.deep_block = block
    return above != 0


@inlined
def _try_end(tours: SearchedTours, entry: int, hiding_block: int) -> None:
    """Try an end in the half, unless the other one is in `hiding_block`."""
    search, far_end = tours.search[0], entry & NODE_MASK ^ 1
    far_block = signed(tours.blocks.homes[unsigned(far_end)])
    if far_block == hiding_block or tours.visits[unsigned(far_block >> 1)] == search.number:
        return
    key = key_of(tours.blocks.keys, entry)
    is_lighter = entry >> 32 > search.least >> 32 or precedes(
        key.weight, key.id, search.weight, search.id
    )
    if is_lighter and not _is_in_half(tours, far_end, far_block):
        search.best, search.weight, search.id = far_end // ITEMS_A_NUMBER, key.weight, key.id
        search.least = _NO_ENTRY if search.takes_any else entry & ~NODE_MASK


@kernel
def _try_places(tours: SearchedTours, block: int, start: int, stop: int) -> None:
    search, entries = tours.search[0], content_of(tours.blocks.contents, block).entries
    hiding_block = 0 if block in (search.low_block, search.high_block) else block
    search.steps += _STEPS_A_BLOCK
    for place in range(start, stop):
        if entries[unsigned(place)] >= search.least:
            _try_end(tours, entries[unsigned(place)], hiding_block)


@inlined
def _try_block(tours: SearchedTours, block: int) -> None:
    _try_places(tours, block, 0, content_of(tours.blocks.contents, block).count)


@inlined
def _may_be_lighter(notes: Records, search: Records, rank: int, block: int) -> bool:
    if rank != search.least >> 32:
        return bool(rank > search.least >> 32)
    note = note_of(notes, block)
    return precedes(note.weight, note.id, search.weight, search.id)


@inlined
def _is_worth_a_visit(tree: Tours, search: Records, subtree: int) -> bool:
    lightest = tree.nodes[unsigned(subtree)].lightest
    return _may_be_lighter(tree.notes, search, lightest >> 32, lightest & NODE_MASK)


@kernel
def _probe(tours: SearchedTours, root: int, most_steps: int) -> bool:
    """Go through a part of the half, lighter subtrees first. Return False if the steps run out."""
    tree, search, stack = tours.blocks.tree, tours.search[0], tours.pending
    nodes, notes, _ = tree
    lightest_block = signed(nodes[unsigned(root)].lightest & NODE_MASK)
    # Between long handles the lightest edge of all mostly leaves, and then nothing else is read.
    if _is_worth_a_visit(tree, search, root):
        _try_block(tours, lightest_block)
    stack[0], depth = root, 1
    while depth:
        depth -= 1
        block = signed(stack[unsigned(depth)])
        if not _is_worth_a_visit(tree, search, block):
            continue
        if search.steps >= most_steps:
            return False
        search.steps += 1
        node, tours.visits[unsigned(block >> 1)] = nodes[unsigned(block)], search.number
        if block != lightest_block and _may_be_lighter(notes, search, node.rank, block):
            _try_block(tours, block)
        later, sooner = signed(node.left), signed(node.right)
        if nodes[unsigned(later)].lightest > nodes[unsigned(sooner)].lightest:
            later, sooner = sooner, later
        for child in (later, sooner):
            stack[unsigned(depth)] = child
            depth += nodes[unsigned(child)].lightest >= search.least
    return True


@kernel
def _sweep(tours: SearchedTours, roots: tuple[int, int], most_steps: int) -> bool:
    """Visit all blocks that matter before trying any, so that no miss needs a climb."""
    blocks, search, queue = tours.blocks, tours.search[0], tours.pending
    nodes, notes, _ = blocks.tree
    visited = count = 0
    for root in roots:
        queue[count] = root
        count += root != 0
    while visited < count and search.steps + visited < most_steps:
        block = signed(queue[unsigned(visited)])
        node, tours.visits[unsigned(block >> 1)] = nodes[unsigned(block)], search.number
        prefetch(blocks.shown, block >> 1)
        for child in (node.left, node.right):
            queue[unsigned(count)] = child
            count += _is_worth_a_visit(blocks.tree, search, child)
        visited += 1
    search.steps += visited
    for place in range(count):
        if search.steps >= most_steps:
            return False
        ahead = content_of(blocks.shown, queue[unsigned(min(place + _AHEAD, count - 1))])
        for entry in ahead.entries[: min(ahead.count, len(ahead.entries))]:
            prefetch(blocks.homes, entry & NODE_MASK)
        block = signed(queue[unsigned(place)])
        if not _may_be_lighter(notes, search, nodes[unsigned(block)].rank, block):
            continue
        row = sequence.ends_shown(blocks, block)
        if row.count > len(row.entries):
            _try_block(tours, block)
            continue
        search.steps += 1
        for entry in row.entries[: row.count]:
            if entry >= search.least:
                _try_end(tours, entry, 0)
    return True


@inlined
def _try_smaller_half(
    tours: SearchedTours, before: int, between: int, after: int, most_steps: int
) -> bool:
    """The three are the sequences that the blocks of the arcs leave."""
    search, nodes, contents = tours.search[0], tours.blocks.tree.nodes, tours.blocks.contents
    low, high = signed(search.low_block), signed(search.high_block)
    outside = nodes[unsigned(before)].vertex_count + nodes[unsigned(after)].vertex_count
    search.is_between_arcs = nodes[unsigned(between)].vertex_count <= outside
    roots = (between, 0) if search.is_between_arcs else (before, after)
    for root in roots:
        tours.visits[unsigned(root >> 1)] = search.number
    if not search.is_between_arcs:
        _try_places(tours, low, 0, search.low_place)
        _try_places(tours, high, search.high_place, content_of(contents, high).count)
    elif low == high:
        _try_places(tours, low, search.low_place, search.high_place)
    else:
        _try_places(tours, low, search.low_place, content_of(contents, low).count)
        _try_places(tours, high, 0, search.high_place)
    probing = min(_STEPS_TO_PROBE, most_steps)
    is_decided = _probe(tours, roots[0], probing) and _probe(tours, roots[1], probing)
    return is_decided or _sweep(tours, roots, most_steps)


@kernel
def lightest_across(
    tours: SearchedTours, edge: int, weight: float, edge_id: int, takes_any: bool, most_steps: int
) -> tuple[int, int]:
    """The lightest spare edge across a tree edge, or any, of those lighter than a key.

    Return it, 0 if there is none, or UNDECIDED after about `most_steps`; and the steps taken. Each
    is O(1), and beyond them the search is O(log n) amortized.
    """
    (nodes, notes, _), contents, _, homes, _ = tours.blocks
    search, low_arc, high_arc = tours.search[0], edge_item(edge, False), edge_item(edge, True)
    search.number += 1
    search.best = search.steps = search.deep_block = 0
    search.weight, search.id, search.takes_any = weight, edge_id, takes_any
    search.least = sequence.least_entry(weight)
    low, high = signed(homes[unsigned(low_arc)]), signed(homes[unsigned(high_arc)])
    low_place, high_place = place_in(contents, low, low_arc), place_in(contents, high, high_arc)
    before = between = after = 0
    is_turned = low_place > high_place
    if low != high:
        before, after = euler.extract(nodes, notes, low)
        root = high
        while nodes[unsigned(root)].parent:
            root = signed(nodes[unsigned(root)].parent)
        is_turned = root == before
        if is_turned:
            before, between = euler.extract(nodes, notes, high)
        else:
            between, after = euler.extract(nodes, notes, high)
    if is_turned:
        low, low_place, high, high_place = high, high_place, low, low_place
    search.low_block, search.low_place = low, low_place
    search.high_block, search.high_place = high, high_place
    is_decided = _try_smaller_half(tours, before, between, after, most_steps)
    if low != high:
        euler.adopt(nodes, notes, before, low, euler.adopt(nodes, notes, between, high, after))
    if search.deep_block:
        euler.splay(nodes, notes, search.deep_block)
    return signed(search.best) if is_decided else UNDECIDED, signed(search.steps)
