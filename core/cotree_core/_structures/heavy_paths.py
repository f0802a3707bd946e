"""Giving a new link-cut forest balanced paths, so that its first operations are already fast."""

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._structures.link_cut import ODD, refresh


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
def add_node(nodes: Records, keys: Records, index: int) -> int:
    """Take in a lone unmarked node after all its children that ever will be. Return its parent.

    Each node prefers its largest child. Until its path is built, `right` holds that child and
    `total` the size of its subtree.
    """
    node = nodes[unsigned(index)]
    above, top = signed(node.parent), index
    node.total += 1
    if above:
        parent = nodes[unsigned(above)]
        parent.total += node.total
        if node.total > nodes[unsigned(parent.right)].total:
            top, parent.right = signed(parent.right), index
    if top:
        _build_path(nodes, keys, top)
    return above
