"""Reversible sequences on splay trees: each operation is O(log n) amortized.

A sequence is named by its root, and 0 is the empty one. It carries a label, and each item one bit
that every reversal toggles. The label is stored, negated, where the root's parent would be.
"""

import numpy as np

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type

ITEM = record_type(
    left=np.int32, right=np.int32, parent=np.int32, to_reverse=np.bool_, bit=np.bool_
)


@inlined
def reverse(items: Records, root: int) -> None:
    item = items[unsigned(root)]
    item.to_reverse = not item.to_reverse


@inlined
def _push(items: Records, index: int) -> None:
    item = items[unsigned(index)]
    if item.to_reverse:
        item.left, item.right = item.right, item.left
        item.to_reverse, item.bit = False, not item.bit
        reverse(items, item.left)
        reverse(items, item.right)


@inlined
def _rotate(items: Records, index: int) -> None:
    item = items[unsigned(index)]
    above = item.parent
    parent = items[unsigned(above)]
    if parent.left == index:
        moved = parent.left = item.right
        item.right = above
    else:
        moved = parent.right = item.left
        item.left = above
    items[unsigned(moved)].parent = above
    item.parent, parent.parent = parent.parent, index
    if item.parent > 0:
        grandparent = items[unsigned(item.parent)]
        if grandparent.left == above:
            grandparent.left = index
        else:
            grandparent.right = index


@kernel
def splay(items: Records, index: int) -> int:
    """Make an item the root, with its `bit` current. Return the sequence's label."""
    item = items[unsigned(index)]
    while item.parent > 0:
        above = signed(item.parent)
        parent = items[unsigned(above)]
        if parent.parent > 0:
            _push(items, parent.parent)
        _push(items, above)
        _push(items, index)
        if parent.parent > 0:
            straight = (items[unsigned(parent.parent)].left == above) == (parent.left == index)
            _rotate(items, above if straight else index)
        _rotate(items, index)
    _push(items, index)
    return -signed(item.parent)


@inlined
def set_label(items: Records, root: int, label: int) -> None:
    items[unsigned(root)].parent = -label


@kernel
def surround(items: Records, before: int, index: int, bit: bool, after: int) -> int:
    """Make `before`, a new item, and `after` one sequence. Return its root, labelled 0."""
    item = items[unsigned(index)]
    item.left, item.right, item.parent, item.to_reverse, item.bit = before, after, 0, False, bit
    items[unsigned(before)].parent = items[unsigned(after)].parent = index
    return index


@kernel
def extract(items: Records, index: int) -> tuple[int, int]:
    """Take an item out. Return the sequences before and after it, labelled 0."""
    splay(items, index)
    item = items[unsigned(index)]
    items[unsigned(item.left)].parent = items[unsigned(item.right)].parent = 0
    return signed(item.left), signed(item.right)


@kernel
def concatenate(items: Records, first: int, second: int) -> int:
    """Return the root of the joined sequence."""
    if first == 0:
        return second
    last = first
    _push(items, last)
    while items[unsigned(last)].right:
        last = signed(items[unsigned(last)].right)
        _push(items, last)
    splay(items, last)
    items[unsigned(last)].right = second
    items[unsigned(second)].parent = last
    return last
