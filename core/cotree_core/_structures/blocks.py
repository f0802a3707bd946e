"""Sequences of items, kept in blocks under a splay tree: each operation is O(log n) amortized.

Most changes stay inside one block and never touch the tree. An item is a positive number, and a
sequence is named by its root block. Some items are the two *ends*, n and n ^ 1, of a keyed edge.
An edge is *hidden* while one block holds both its ends, and a block is keyed by its lightest end
that is not. So the tree leads a search past the short edges, of which a mesh has so many.

Invariant: no block is empty. Blocks merge only where sequences are joined, so a caller that runs
out of them must build anew.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type, zeros
from cotree_core._structures import tours as euler
from cotree_core._structures.order import MAX_RANK, NODE_MASK, precedes, rank_of
from cotree_core._structures.tours import Tours, note_of
from cotree_core.model.arrays import Indices

#: With its count, a block fills eight cache lines.
CAPACITY = 63
#: A new or a merged block leaves room for insertions.
FULL_ENOUGH = 52
#: Each number n has the items 4n to 4n + 3. Only the first two can be ends.
ITEMS_A_NUMBER = 4
#: An *entry* is `rank << 32 | item`. A lighter end has a higher rank, and any other item has 0.
LEAST_END = 1 << 32

CONTENT = record_type(count=np.int64, entries=(np.int64, CAPACITY))
#: A cache line with the ends of a block that are not hidden. It is filled when it is first read.
_MOST_SHOWN = 7
SHOWN = record_type(count=np.int32, is_current=np.uint8, entries=(np.int64, _MOST_SHOWN))
KEY = record_type(weight=np.float64, id=np.int64)


class Blocks(NamedTuple):
    #: A block is a vertex of these tours, of which only the splay tree is used.
    tree: Tours
    contents: Records
    shown: Records
    #: The block of each item, or 0.
    homes: Indices
    #: By number.
    keys: Records


def new_blocks(numbers: int, blocks: int) -> Blocks:
    homes = zeros(ITEMS_A_NUMBER * numbers, np.int32)
    contents, shown = zeros(blocks + 1, CONTENT), zeros(blocks + 1, SHOWN)
    return Blocks(euler.new_tours(blocks), contents, shown, homes, zeros(numbers, KEY))


@inlined
def content_of(contents: Records, block: int) -> Records:
    return contents[unsigned(block >> 1)]


@inlined
def key_of(keys: Records, entry: int) -> Records:
    return keys[unsigned((entry & NODE_MASK) // ITEMS_A_NUMBER)]


@inlined
def least_entry(weight: float) -> int:
    """No end with a lower entry is as light."""
    return (MAX_RANK - rank_of(weight)) << 32


@inlined
def place_in(contents: Records, block: int, item: int) -> int:
    entries, place = content_of(contents, block).entries, 0
    while entries[unsigned(place)] & NODE_MASK != item:
        place += 1
    return place


@kernel
def position_of(blocks: Blocks, item: int) -> int:
    """A number that rises along a sequence, and holds until the sequence changes."""
    nodes, block = blocks.tree.nodes, signed(blocks.homes[unsigned(item)])
    euler.splay(nodes, blocks.tree.notes, block)
    before = signed(nodes[unsigned(nodes[unsigned(block)].left)].vertex_count)
    return CAPACITY * before + place_in(blocks.contents, block, item)


@kernel
def _key_by(blocks: Blocks, block: int, entry: int) -> None:
    """Give a block the key of an entry, or none for 0. A block whose key changes is splayed."""
    nodes, notes, _ = blocks.tree
    node, note, key = nodes[unsigned(block)], note_of(notes, block), key_of(blocks.keys, entry)
    if node.rank != entry >> 32 or note.weight != key.weight or note.id != key.id:
        euler.splay(nodes, notes, block)
        node.rank, note.weight, note.id = entry >> 32, key.weight, key.id
        euler.adopt(nodes, notes, node.left, block, node.right)


@kernel
def _rekey(blocks: Blocks, block: int) -> None:
    _, contents, shown, homes, keys = blocks
    content_of(shown, block).is_current = False
    content, best, least = content_of(contents, block), 0, LEAST_END
    for place in range(content.count):
        entry = content.entries[unsigned(place)]
        if entry >= least and homes[unsigned(entry & NODE_MASK ^ 1)] != block:
            key, other = key_of(keys, entry), key_of(keys, best)
            if entry >> 32 > best >> 32 or precedes(key.weight, key.id, other.weight, other.id):
                best, least = entry, entry & ~NODE_MASK
    _key_by(blocks, block, best)


@kernel
def account_for(blocks: Blocks, block: int, end: int, is_shown: bool) -> None:
    """Due when the entry of an end has come into a block, become hidden there, or left it."""
    content_of(blocks.shown, block).is_current = False
    note, key = note_of(blocks.tree.notes, block), key_of(blocks.keys, end)
    has_key = blocks.tree.nodes[unsigned(block)].rank != 0
    if is_shown and (not has_key or precedes(key.weight, key.id, note.weight, note.id)):
        _key_by(blocks, block, end)
    elif not is_shown and note.id == key.id:
        _rekey(blocks, block)


@inlined
def ends_shown(blocks: Blocks, block: int) -> Records:
    """A block's row of `shown`. If its count exceeds its entries, the block itself must be read."""
    row, content = content_of(blocks.shown, block), content_of(blocks.contents, block)
    if not row.is_current:
        row.count, row.is_current = 0, True
        for place in range(content.count):
            entry = content.entries[unsigned(place)]
            if entry >= LEAST_END and blocks.homes[unsigned(entry & NODE_MASK ^ 1)] != block:
                row.entries[min(row.count, _MOST_SHOWN - 1)] = entry
                row.count += 1
    return row


@kernel
def new_block(blocks: Blocks) -> int:
    block = euler.new_vertex(blocks.tree)
    content_of(blocks.contents, block).count = content_of(blocks.shown, block).is_current = 0
    return block


@inlined
def append(blocks: Blocks, block: int, entry: int) -> None:
    content = content_of(blocks.contents, block)
    content.entries[unsigned(content.count)] = entry
    content.count += 1
    blocks.homes[unsigned(entry & NODE_MASK)] = block


@kernel
def _move_tail(blocks: Blocks, source: int, start: int, target: int) -> None:
    content = content_of(blocks.contents, source)
    for place in range(start, content.count):
        append(blocks, target, content.entries[unsigned(place)])
    content.count = start


@kernel
def _divide(blocks: Blocks, block: int, place: int) -> int:
    """Split a block's sequence inside it. The block is the first root; return the second."""
    nodes, notes, _ = blocks.tree
    before, after = euler.extract(nodes, notes, block)
    tail = new_block(blocks)
    _move_tail(blocks, block, place, tail)
    _rekey(blocks, euler.adopt(nodes, notes, before, block, 0))
    _rekey(blocks, euler.adopt(nodes, notes, 0, tail, after))
    return tail


@kernel
def split_before(blocks: Blocks, item: int) -> tuple[int, int]:
    nodes, notes, _ = blocks.tree
    block = signed(blocks.homes[unsigned(item)])
    place = place_in(blocks.contents, block, item)
    if place:
        return block, _divide(blocks, block, place)
    before, after = euler.extract(nodes, notes, block)
    return before, euler.adopt(nodes, notes, 0, block, after)


@kernel
def join(blocks: Blocks, first: int, second: int) -> int:
    if first == 0 or second == 0:
        return first | second
    (nodes, notes, _), contents, last, head = blocks.tree, blocks.contents, first, second
    while nodes[unsigned(last)].right:
        last = signed(nodes[unsigned(last)].right)
    while nodes[unsigned(head)].left:
        head = signed(nodes[unsigned(head)].left)
    euler.splay(nodes, notes, last)
    euler.splay(nodes, notes, head)
    rest = head
    if content_of(contents, last).count + content_of(contents, head).count <= FULL_ENOUGH:
        _move_tail(blocks, head, 0, last)
        _rekey(blocks, last)
        rest = signed(nodes[unsigned(head)].right)
        euler.release(blocks.tree, head)
    return euler.adopt(nodes, notes, nodes[unsigned(last)].left, last, rest)


@kernel
def insert(blocks: Blocks, entry: int, neighbour: int, is_after: bool) -> None:
    """Put an entry next to an item."""
    (nodes, notes, _), contents, _, homes, _ = blocks
    block = signed(homes[unsigned(neighbour)])
    if content_of(contents, block).count == CAPACITY:
        tail = _divide(blocks, block, CAPACITY // 2)
        euler.adopt(nodes, notes, nodes[unsigned(block)].left, block, tail)
        block = signed(homes[unsigned(neighbour)])
    content = content_of(contents, block)
    place, shifted = signed(content.count), 0
    # One loop both finds the place and makes room, since each loop's exit is mispredicted.
    while shifted & NODE_MASK != neighbour:
        shifted = content.entries[unsigned(place)] = content.entries[unsigned(place - 1)]
        place -= 1
    content.entries[unsigned(place + is_after)] = entry
    homes[unsigned(entry & NODE_MASK)] = block
    content.count += 1


@kernel
def remove(blocks: Blocks, item: int) -> None:
    """After an end, the other end must go too."""
    (nodes, notes, _), contents, _, homes, _ = blocks
    block = signed(homes[unsigned(item)])
    content = content_of(contents, block)
    place = content.count = content.count - 1
    entry = content.entries[unsigned(place)]
    while entry & NODE_MASK != item:
        place -= 1
        entry, content.entries[unsigned(place)] = content.entries[unsigned(place)], entry
    homes[unsigned(item)] = 0
    if content.count == 0:
        before, after = euler.extract(nodes, notes, block)
        euler.concatenate(nodes, notes, before, after)
        euler.release(blocks.tree, block)
    elif entry >= LEAST_END:
        account_for(blocks, block, entry, False)


@kernel
def balance(blocks: Blocks, first: int, last: int) -> None:
    """Key a run of new blocks, and make them one sequence, with the least depth."""
    nodes, notes, _ = blocks.tree
    for block in range(first, last + 1, 2):
        _rekey(blocks, block)
    # A block's children are `reach` away. Where the run ends before that, the right one is nearer.
    reach = 2
    while first - 2 + 2 * reach <= last:
        for block in range(first - 2 + 2 * reach, last + 1, 4 * reach):
            step = reach
            while step > 1 and block + step > last:
                step //= 2
            euler.adopt(nodes, notes, block - reach, block, block + step if step > 1 else 0)
        reach *= 2
