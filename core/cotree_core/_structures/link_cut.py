"""Link-cut trees whose path operations stay local.

`expose` climbs from both ends of a path in turn and stops where they meet, so a short path costs
a few cache lines however deep it lies. That is a prefix of Sleator and Tarjan's two accesses, and
their analysis holds: each operation is O(log n) amortized.

A weighted edge is a node of degree two with a rank; other links have no weight. A link is named
by its lower node, and a weighted edge by its own. Besides the heaviest edge of a path, the trees
answer two questions, each from a value that a change of preferred child leaves alone:

* *Marks.* `toggle` XORs a mark onto both ends of a path. `total` is the XOR over a node's whole
  subtree, dashed children included, so `marks_across` a link is the XOR of the paths that use it.
* *Parity.* Links are odd or even. A node's ODD bit is its parity relative to `parent`.
"""

import numpy as np

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.prefetch import prefetch
from cotree_core._jit.records import Records, record_type
from cotree_core._structures.order import NODE_MASK, packed, precedes, ranks_tie

#: Node 0 is null. `bits` holds REVERSED, ODD and a tag.
NODE = record_type(
    left=np.int32,
    right=np.int32,
    parent=np.int32,
    total=np.int32,
    rank=np.int32,
    bits=np.int32,
    heaviest=np.int64,
)
REVERSED, ODD, TAG_SHIFT = 1, 2, 2
NO_PATH = -1
#: A walk from edge to edge splays only after more steps, and so pays for them. Any constant keeps
#: the bound.
_FREE_STEPS = 48


@inlined
def tag_of(nodes: Records, index: int) -> int:
    """The caller's number for a node. An edge's is 2 * its key, plus 1 to reverse the order."""
    return signed(nodes[unsigned(index)].bits) >> TAG_SHIFT


@inlined
def key_of(nodes: Records, edge: int) -> int:
    return tag_of(nodes, edge) >> 1


@inlined
def is_reversed(nodes: Records, edge: int) -> bool:
    """Whether an edge's forest keeps the reverse of the order of keys."""
    return bool(tag_of(nodes, edge) & 1)


@inlined
def set_tag(nodes: Records, index: int, tag: int) -> None:
    node = nodes[unsigned(index)]
    node.bits = node.bits & (REVERSED | ODD) | tag << TAG_SHIFT


@kernel
def _break_tie(nodes: Records, keys: Records, first: int, second: int) -> int:
    tag = tag_of(nodes, first & NODE_MASK)
    key, other = keys[tag >> 1], keys[tag_of(nodes, second & NODE_MASK) >> 1]
    return first if precedes(key.weight, key.id, other.weight, other.id) == tag & 1 else second


@inlined
def _heavier(nodes: Records, keys: Records, first: int, second: int) -> int:
    return (
        _break_tie(nodes, keys, first, second) if ranks_tie(first, second) else max(first, second)
    )


@inlined
def refresh(nodes: Records, keys: Records, index: int) -> None:
    """Recompute `heaviest` from a node's children."""
    node = nodes[unsigned(index)]
    left, right = nodes[unsigned(node.left)], nodes[unsigned(node.right)]
    below = _heavier(nodes, keys, left.heaviest, right.heaviest)
    node.heaviest = _heavier(nodes, keys, below, packed(node.rank, index))


@inlined
def _push(nodes: Records, index: int) -> None:
    node = nodes[unsigned(index)]
    if node.bits & REVERSED:
        node.bits ^= REVERSED
        node.left, node.right = node.right, node.left
        nodes[unsigned(node.left)].bits ^= REVERSED
        nodes[unsigned(node.right)].bits ^= REVERSED


@inlined
def _is_splay_root(nodes: Records, index: int) -> bool:
    parent = nodes[unsigned(nodes[unsigned(index)].parent)]
    return bool((parent.left != index) & (parent.right != index))


@inlined
def _rotate(nodes: Records, keys: Records, index: int) -> None:
    node = nodes[unsigned(index)]
    above = signed(node.parent)
    parent = nodes[unsigned(above)]
    grandparent = nodes[unsigned(parent.parent)]
    grandparent.left = index if grandparent.left == above else grandparent.left
    grandparent.right = index if grandparent.right == above else grandparent.right
    if parent.left == index:
        inner = parent.left = node.right
        node.right = above
    else:
        inner = parent.right = node.left
        node.left = above
    moved = nodes[unsigned(inner)]
    node.parent, parent.parent, moved.parent = parent.parent, index, above
    odd = node.bits & ODD
    moved.bits ^= odd
    node.bits ^= parent.bits & ODD
    parent.bits = parent.bits & ~ODD | odd
    node.total, parent.total = parent.total, parent.total ^ node.total ^ moved.total
    node.heaviest = parent.heaviest
    refresh(nodes, keys, above)


@kernel
def splay(nodes: Records, keys: Records, index: int) -> None:
    """Make a node the root of its path's splay tree."""
    while not _is_splay_root(nodes, index):
        above = signed(nodes[unsigned(index)].parent)
        parent = nodes[unsigned(above)]
        has_grandparent = not _is_splay_root(nodes, above)
        if has_grandparent:
            _push(nodes, parent.parent)
        _push(nodes, above)
        _push(nodes, index)
        if has_grandparent:
            straight = (nodes[unsigned(parent.parent)].left == above) == (parent.left == index)
            _rotate(nodes, keys, above if straight else index)
        _rotate(nodes, keys, index)
    _push(nodes, index)


@inlined
def _prefer(nodes: Records, keys: Records, index: int, below: int) -> None:
    nodes[unsigned(index)].right = below
    refresh(nodes, keys, index)


@kernel
def expose(nodes: Records, keys: Records, start: int, end: int) -> tuple[int, int, int]:
    """Split a path into its top node and a splay tree for each branch, 0 if that is empty.

    Return the top, the branch to `start` and the branch to `end`; zeros if there is no path.
    """
    splay(nodes, keys, start)
    _prefer(nodes, keys, start, 0)
    waiting, climbing, target, exchanged = start, 0, end, False
    while target:
        splay(nodes, keys, target)
        if target == waiting or not _is_splay_root(nodes, waiting):
            branch = signed(nodes[unsigned(target)].right)
            _prefer(nodes, keys, target, 0)
            return (target, climbing, branch) if exchanged else (target, branch, climbing)
        _prefer(nodes, keys, target, climbing)
        climbing = target
        if nodes[unsigned(waiting)].parent:
            waiting, climbing, exchanged = climbing, waiting, not exchanged
        target = signed(nodes[unsigned(climbing)].parent)
    return 0, 0, 0


@kernel
def heaviest_between(nodes: Records, keys: Records, start: int, end: int) -> int:
    """The heaviest edge of a path; 0 if it has none; or NO_PATH."""
    top, first, second = expose(nodes, keys, start, end)
    if top == 0:
        return NO_PATH
    best = _heavier(nodes, keys, nodes[unsigned(first)].heaviest, nodes[unsigned(second)].heaviest)
    return signed(best & NODE_MASK)


@kernel
def toggle(nodes: Records, keys: Records, start: int, end: int, mark: int) -> bool:
    """XOR a mark onto the path between two nodes of one tree. Return whether the path is odd."""
    top = expose(nodes, keys, start, end)[0]
    odd = False
    for index in (start, end):
        if index != top:
            splay(nodes, keys, index)
            node = nodes[unsigned(index)]
            node.total ^= mark
            odd ^= bool(node.bits & ODD)
    return odd


@kernel
def lower_of(nodes: Records, keys: Records, first: int, second: int) -> int:
    """Name the link between two neighbours. An edge, given twice, names itself."""
    splay(nodes, keys, first)
    if first == second or nodes[unsigned(first)].parent == second:
        return first
    splay(nodes, keys, second)
    if _is_splay_root(nodes, first):
        return second
    # The former root is now a child or a grandchild.
    above = nodes[unsigned(first)].parent
    child = first if above == second else signed(above)
    return second if nodes[unsigned(second)].left == child else first


@kernel
def marks_across(nodes: Records, keys: Records, link: int) -> int:
    splay(nodes, keys, link)
    node = nodes[unsigned(link)]
    return signed(node.total ^ nodes[unsigned(node.left)].total)


@kernel
def _splay_from(nodes: Records, keys: Records, index: int) -> int:
    """Splay a node, and return the root that it displaced."""
    root = index
    while not _is_splay_root(nodes, root):
        root = signed(nodes[unsigned(root)].parent)
    splay(nodes, keys, index)
    return root


@kernel
def path_uses(nodes: Records, keys: Records, start: int, end: int, link: int) -> bool:
    _, first, second = expose(nodes, keys, start, end)
    root = _splay_from(nodes, keys, link)
    return root in (first, second)


@kernel
def cut(nodes: Records, keys: Records, link: int) -> None:
    """Remove a link that no marks cross. An edge must lie on the path that was exposed last."""
    splay(nodes, keys, link)
    node = nodes[unsigned(link)]
    upper = nodes[unsigned(node.left)]
    upper.parent = node.parent
    upper.bits ^= node.bits & ODD
    node.total ^= upper.total
    node.left = node.parent = 0
    if node.rank:
        nodes[unsigned(node.right)].parent = 0
        node.right = node.total = 0
    refresh(nodes, keys, link)


@inlined
def _hang(nodes: Records, child: int, parent: int, edge: int, odd: bool) -> None:
    node = nodes[unsigned(child)]
    node.parent = edge if edge else parent
    node.bits = node.bits & ~ODD | (ODD if odd else 0)
    if edge:
        middle = nodes[unsigned(edge)]
        middle.parent, middle.total = parent, node.total
        middle.bits &= ~ODD


@kernel
def attach_leaf(nodes: Records, leaf: int, parent: int, odd: bool) -> None:
    """Link a node that is alone and unmarked."""
    _hang(nodes, leaf, parent, 0, odd)


@kernel
def swap(
    nodes: Records, keys: Records, link: int, start: int, end: int, edge: int, odd: bool
) -> None:
    """Replace a link of the path from `start` to `end` by one between them, through `edge`.

    `edge` is a lone node, or 0. The root stays, and marked paths follow the new link.
    """
    top, first, _ = expose(nodes, keys, start, end)
    moved, holder = (start, end) if _splay_from(nodes, keys, link) == first else (end, start)
    # Marks may cross here: they leave and return below `top`, whose total stays right.
    cut(nodes, keys, link)
    splay(nodes, keys, moved)
    nodes[unsigned(moved)].bits ^= REVERSED
    if holder != top:
        splay(nodes, keys, holder)
        nodes[unsigned(holder)].total ^= nodes[unsigned(moved)].total
    _hang(nodes, moved, holder, edge, odd)


@kernel
def _climb(nodes: Records, keys: Records, start: int, until_marked: bool) -> int:
    """Prefer the path up from a node. Return the root of its splay tree."""
    below, index = 0, start
    while True:
        splay(nodes, keys, index)
        _prefer(nodes, keys, index, below)
        node = nodes[unsigned(index)]
        if node.parent == 0 or (until_marked and node.total):
            return index
        below, index = index, signed(node.parent)


@kernel
def make_root(nodes: Records, keys: Records, index: int) -> None:
    _climb(nodes, keys, index, False)
    splay(nodes, keys, index)
    nodes[unsigned(index)].bits ^= REVERSED


@kernel
def is_root(nodes: Records, keys: Records, index: int) -> bool:
    splay(nodes, keys, index)
    return bool(nodes[unsigned(index)].left == 0 and nodes[unsigned(index)].parent == 0)


@kernel
def root_of(nodes: Records, keys: Records, start: int) -> int:
    index = _climb(nodes, keys, start, False)
    while nodes[unsigned(index)].left:
        index = signed(nodes[unsigned(index)].left)
        _push(nodes, index)
    splay(nodes, keys, start)
    splay(nodes, keys, index)
    return index


@kernel
def join(nodes: Records, keys: Records, child: int, parent: int, edge: int, odd: bool) -> None:
    """Link two trees, through the lone node `edge` or directly. That of `parent` keeps its root."""
    make_root(nodes, keys, child)
    _climb(nodes, keys, parent, False)
    splay(nodes, keys, parent)
    _hang(nodes, child, parent, edge, odd)


@kernel
def first_marked_above(nodes: Records, keys: Records, start: int) -> int:
    """The nearest of a node and its ancestors with marks across its link, or else the root.

    The marked links of the tree must be connected and reach the root.
    """
    index = _climb(nodes, keys, start, True)
    found, last, marks_below = 0, index, 0
    while index:
        _push(nodes, index)
        node = nodes[unsigned(index)]
        marks = marks_below ^ signed(node.total ^ nodes[unsigned(node.left)].total)
        last = index
        if marks or (found == 0 and node.left == 0):
            found, index = index, signed(node.right)
        else:
            marks_below, index = marks, signed(node.left)
    splay(nodes, keys, last)
    return found


@kernel
def share_path(nodes: Records, keys: Records, first: int, second: int) -> bool:
    """Whether two different nodes lie in one splay tree, such as a branch that `expose` gave."""
    splay(nodes, keys, first)
    splay(nodes, keys, second)
    return not _is_splay_root(nodes, first)


@inlined
def _children(node: Records, downward: bool) -> tuple[int, int]:
    """The child that a walk along the path meets first, and the other."""
    left, right = signed(node.left), signed(node.right)
    return (left, right) if downward else (right, left)


@kernel
def first_edge(nodes: Records, keys: Records, subtree: int, downward: bool) -> int:
    """The top (or bottom) edge of a branch that `expose` gave, or of a part; 0 if it has none."""
    if nodes[unsigned(subtree)].heaviest == 0:
        return 0
    index, steps = subtree, 0
    while True:
        _push(nodes, index)
        node = nodes[unsigned(index)]
        near, far = _children(node, downward)
        prefetch(nodes, far)
        if nodes[unsigned(near)].heaviest == 0 and node.rank:
            if steps > _FREE_STEPS:
                splay(nodes, keys, index)
            return index
        index, steps = near if nodes[unsigned(near)].heaviest else far, steps + 1


@kernel
def next_edge(nodes: Records, keys: Records, edge: int, downward: bool) -> int:
    """The edge after one that `first_edge` or this gave, or 0. It skips the chain between them."""
    index, steps, rest = edge, 0, _children(nodes[unsigned(edge)], downward)[1]
    while nodes[unsigned(rest)].heaviest == 0:
        if _is_splay_root(nodes, index):
            return 0
        if steps > _FREE_STEPS:
            splay(nodes, keys, edge)
            return first_edge(nodes, keys, _children(nodes[unsigned(edge)], downward)[1], downward)
        below, index, steps = index, signed(nodes[unsigned(index)].parent), steps + 1
        near, far = _children(nodes[unsigned(index)], downward)
        if near == below:
            if nodes[unsigned(index)].rank:
                return index
            rest = far
    return first_edge(nodes, keys, rest, downward)
