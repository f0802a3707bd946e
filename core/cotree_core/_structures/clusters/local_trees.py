"""The clusters of all levels as one binary forest of height O(log n), in fewer than 2n nodes.

The leaves are the vertices. The *local tree* of a cluster of level i is made of nodes of level i,
and joins the clusters of level i + 1 within it, its *children*. A cluster with one child is that
child, and those of level 0 have no node at all. A node's rank is the logarithm of its weight, the
number of its leaves. Local trees are built by pairing equal ranks, as in a binary counter, and then
chaining what is left, lightest first.

Invariant: of any two steps down a local tree, one lowers the rank. A node has the types of the ends
at its leaves, as far as their levels are below its own.
"""

import math
from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type, zeros
from cotree_core._structures.clusters.graph import SPARE
from cotree_core.model.arrays import Indices

LEAF_LEVEL = SPARE - 1

#: Leaves are even and the others odd. A free node's `parent` is the next free one. `side` is the
#: caller's mark.
NODE = record_type(
    types=np.int64,
    parent=np.int32,
    left=np.int32,
    right=np.int32,
    weight=np.int32,
    first_end=np.int32,
    level=np.uint8,
    rank=np.uint8,
    side=np.uint8,
)
#: `piles` has a tree for each rank of the two local trees that can be under construction.
WORKSPACE = record_type(
    nodes_used=np.int32,
    free_node=np.int32,
    ranks=(np.int64, 2),
    piles=(np.int32, 2 * SPARE),
    stack=(np.int32, 4 * SPARE),
)


class LocalTrees(NamedTuple):
    nodes: Records
    workspace: Records


def new_local_trees(vertices: int) -> LocalTrees:
    return LocalTrees(zeros(2 * vertices, NODE), zeros(1, WORKSPACE))


@inlined
def plant(nodes: Records, leaf: int) -> None:
    """Make sure that a node is a leaf."""
    nodes[unsigned(leaf)].weight, nodes[unsigned(leaf)].level = 1, LEAF_LEVEL


@inlined
def _types_below(nodes: Records, node: Records) -> int:
    levels = (1 << signed(node.level)) - 1
    types = signed(nodes[unsigned(node.left)].types | nodes[unsigned(node.right)].types)
    return types & (levels | levels << SPARE)


@kernel
def set_types(nodes: Records, leaf: int, leaf_types: int) -> None:
    node, types = nodes[unsigned(leaf)], leaf_types
    while node.types != types:
        node.types = types
        if node.parent == 0:
            return
        node = nodes[unsigned(node.parent)]
        types = _types_below(nodes, node)


@kernel
def child_above(nodes: Records, start: int, level: int) -> int:
    """The cluster of level `level` + 1 that holds a node."""
    index = start
    while nodes[unsigned(nodes[unsigned(index)].parent)].level > level:
        index = signed(nodes[unsigned(index)].parent)
    return index


@kernel
def next_leaf(nodes: Records, top: int, previous: int, types: int) -> int:
    """The first leaf under `top` with one of the types, after the leaf `previous` if not 0."""
    index = previous if previous else top
    if previous:
        while True:
            if index == top:
                return 0
            above = signed(nodes[unsigned(index)].parent)
            right = signed(nodes[unsigned(above)].right)
            if right != index and nodes[unsigned(right)].types & types:
                index = right
                break
            index = above
    elif not nodes[unsigned(top)].types & types:
        return 0
    while index & 1:
        node = nodes[unsigned(index)]
        index = signed(node.left if nodes[unsigned(node.left)].types & types else node.right)
    return index


@kernel
def _join(trees: LocalTrees, left: int, right: int, level: int) -> int:
    nodes, workspace = trees.nodes, trees.workspace[0]
    index = signed(workspace.free_node)
    if index:
        workspace.free_node = nodes[unsigned(index)].parent
    else:
        index = 2 * signed(workspace.nodes_used) + 1
        workspace.nodes_used += 1
    node, first, second = nodes[unsigned(index)], nodes[unsigned(left)], nodes[unsigned(right)]
    node.left, node.right, node.level, node.side = left, right, level, 0
    node.weight, node.types = first.weight + second.weight, _types_below(nodes, node)
    rank = signed(max(first.rank, second.rank))
    node.rank = rank + (signed(node.weight) >> rank + 1)
    first.parent = second.parent = index
    return index


@inlined
def _is_chained(nodes: Records, node: Records) -> bool:
    return bool(max(nodes[unsigned(node.left)].rank, nodes[unsigned(node.right)].rank) == node.rank)


@kernel
def _pile_up(trees: LocalTrees, top: int, level: int) -> None:
    """Add a tree to the pile of a level, less its marked nodes and the chain at its top."""
    nodes, workspace, pile = trees.nodes, trees.workspace[0], level & 1
    workspace.stack[0], depth = top, 1
    while depth:
        depth -= 1
        index = signed(workspace.stack[depth])
        node = nodes[unsigned(index)]
        if node.level == level and (node.side or _is_chained(nodes, node)):
            workspace.stack[depth], workspace.stack[depth + 1] = node.left, node.right
            node.parent, workspace.free_node = workspace.free_node, index
            depth += 2
        elif not node.side:
            rank = signed(node.rank)
            workspace.ranks[pile] += 1 << rank
            while not workspace.ranks[pile] >> rank & 1:
                index = _join(trees, workspace.piles[2 * rank + pile], index, level)
                rank += 1
            workspace.piles[2 * rank + pile] = index


@kernel
def _chain(trees: LocalTrees, level: int) -> int:
    """Empty the pile of a level into one local tree."""
    workspace, pile, top = trees.workspace[0], level & 1, 0
    ranks, workspace.ranks[pile] = signed(workspace.ranks[pile]), 0
    while ranks:
        tree = signed(workspace.piles[2 * int(math.log2(ranks & -ranks)) + pile])
        top = _join(trees, tree, top, level) if top else tree
        ranks &= ranks - 1
    trees.nodes[unsigned(top)].parent = 0
    return top


@kernel
def regroup(trees: LocalTrees, children: Indices, level: int, splits: bool) -> tuple[int, int]:
    """Merge some children of a cluster, which are marked, into one. Cost: O(log n) for each.

    If the cluster `splits`, the merged child and the rest become two children of a cluster of the
    level below; they are returned, and the next call must be for that level and take one of them.
    """
    nodes = trees.nodes
    top = child_above(nodes, children[0], level - 1) if level else 0
    above = signed(nodes[unsigned(top)].parent)
    if level:
        for child in children:
            index = signed(child)
            while index != top and not nodes[unsigned(nodes[unsigned(index)].parent)].side:
                index = signed(nodes[unsigned(index)].parent)
                nodes[unsigned(index)].side = 1
        _pile_up(trees, top, level)
    for child in children:
        nodes[unsigned(child)].side = 0
    merged, rest = signed(children[0]), 0
    if len(children) > 1:
        for child in children:
            _pile_up(trees, child, level + 1)
        merged = _chain(trees, level + 1)
    nodes[unsigned(merged)].parent = 0
    if level == 0:
        return merged, rest
    if splits:
        rest = _chain(trees, level)
        if level == 1:
            return merged, rest
        root = _join(trees, merged, rest, level - 1)
    else:
        _pile_up(trees, merged, level)
        root = _chain(trees, level)
    nodes[unsigned(root)].parent = above
    if above:
        parent = nodes[unsigned(above)]
        if parent.left == top:
            parent.left = root
        else:
            parent.right = root
    return merged, rest
