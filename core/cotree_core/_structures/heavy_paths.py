"""Giving a new link-cut forest balanced paths, so that its first operations are already fast."""

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._structures.link_cut import ODD, refresh
from cotree_core.model.arrays import Indices

#: Smaller subtrees are cheaper to climb node by node than to splay.
_LEAST_SIZE = 64


@inlined
def _finish(nodes: Records, keys: Records, index: int, parent: int) -> None:
    """Hang a node whose splay subtree is complete. Both still hold their parity from the top."""
    node = nodes[unsigned(index)]
    node.parent, node.total = parent, 0
    for child in (node.left, node.right):
        nodes[unsigned(child)].bits ^= node.bits & ODD
    refresh(nodes, keys, index)


@inlined
def _build_path(nodes: Records, keys: Records, top: int) -> None:
    """A Cartesian tree on the highest bit in which the subtree size falls at each node.

    That is a weight-balanced tree. `parent` links the right spine while it is open.
    """
    above, odd, spine, index = signed(nodes[unsigned(top)].parent), 0, 0, top
    while index:
        node = nodes[unsigned(index)]
        below = signed(node.right)
        odd ^= signed(node.bits) & ODD
        node.bits = node.bits & ~ODD | odd
        node.total ^= nodes[unsigned(below)].total
        closed = 0
        while spine and nodes[unsigned(spine)].total < node.total:
            closed, spine = spine, signed(nodes[unsigned(spine)].parent)
            stays = spine and nodes[unsigned(spine)].total < node.total
            _finish(nodes, keys, closed, spine if stays else index)
        node.left, node.right, node.parent = closed, 0, spine
        if spine:
            nodes[unsigned(spine)].right = index
        spine, index = index, below
    while spine:
        closed, spine = spine, signed(nodes[unsigned(spine)].parent)
        _finish(nodes, keys, closed, spine if spine else above)


@kernel
def balance(nodes: Records, keys: Records, order: Indices) -> None:
    """Prefer each node's largest child. `order` lists lone unmarked nodes, parents first.

    Meanwhile `total` holds the sizes of large subtrees, and `right` the largest child.
    """
    tops = len(order)
    for place in range(len(order) - 1, -1, -1):
        index = order[place]
        node = nodes[unsigned(index)]
        parent = nodes[unsigned(node.parent)]
        size = node.total + 1
        if node.parent:
            parent.total += size
        node.total = size if size >= _LEAST_SIZE else 0
        if node.total:
            top = index
            if node.parent and size > nodes[unsigned(parent.right)].total:
                top, parent.right = parent.right, index
            if top:
                # Each node read adds at most one top, so this never overtakes `place`.
                tops -= 1
                order[tops] = top
    for place in range(tops, len(order)):
        _build_path(nodes, keys, order[place])
