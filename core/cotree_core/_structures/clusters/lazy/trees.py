"""Lazy local trees: the set of arcs that leave a cluster, with the sum of their types and counts.

An arc enters the cluster's *buffer*, a balanced tree of polylogarithmic size. A full buffer becomes
a *bottom tree*, which only loses arcs, and the bottom trees are joined by the ranks of their
weights. Work above a bottom tree costs O(log n), but is done only when its rank, types or counts
fall, which they can do just polylogarithmically often. So each operation changes O(log log n) nodes
amortized, and an arc of weight w lies at depth O(log(W / w) + log log n) in a set of weight W.

Invariant: a cluster's `left` is its buffer, and its `right` the tree over its bottom trees.
"""

import math
from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type, zeros
from cotree_core._structures.clusters.lazy import counts

VERTEX, CLUSTER, ARC, BOTTOM, INNER = range(5)
#: The kinds of types. Three are sets of levels: of tree ends, of spare ends that are not counted,
#: and of those that are. The last is the set of the powers of arcs.
TREE, FRESH, COUNTED, POWER = range(4)
LEVELS, POWERS = 32, 5

#: `twice` has the types of two arcs or more. `head` is an arc's cluster, and a vertex's row in the
#: graph. `depth` is an arc's power. `following` and `origin` serve whoever lists nodes. An inner
#: node `is_loose` if it only chains trees of different ranks, or is about to go.
NODE = record_type(
    counts=(np.int64, counts.WORDS),
    types=(np.int32, POWER + 1),
    twice=(np.int32, POWER + 1),
    arcs=(np.int32, POWERS),
    parent=np.int32,
    left=np.int32,
    right=np.int32,
    weight=np.int32,
    head=np.int32,
    middle=np.int32,
    following=np.int32,
    origin=np.int32,
    role=np.uint8,
    rank=np.uint8,
    depth=np.uint8,
    is_loose=np.uint8,
)
WORKSPACE = record_type(
    buffer_rank=np.int64,
    random=np.int64,
    nodes_used=np.int64,
    free_node=np.int64,
    clusters=np.int64,
    pile=(np.int32, 2 * LEVELS),
    stack=(np.int32, 8 * LEVELS),
    path=(np.int32, LEVELS),
)


class Pool(NamedTuple):
    nodes: Records
    workspace: Records


def new_pool(size: int, buffer_rank: int) -> Pool:
    """A buffer is full at 2**`buffer_rank` arcs."""
    workspace = zeros(1, WORKSPACE)
    workspace["buffer_rank"], workspace["random"] = buffer_rank, 1
    return Pool(zeros(size, NODE), workspace)


@kernel
def allocate(pool: Pool, role: int) -> int:
    nodes, workspace = pool.nodes, pool.workspace[0]
    index = signed(workspace.free_node)
    if index:
        workspace.free_node = nodes[unsigned(index)].parent
    else:
        index = workspace.nodes_used = signed(workspace.nodes_used) + 1
    nodes[unsigned(index)] = nodes[0]
    nodes[unsigned(index)].role = role
    workspace.clusters += role <= CLUSTER
    return index


@kernel
def release(pool: Pool, index: int) -> None:
    node, workspace = pool.nodes[unsigned(index)], pool.workspace[0]
    node.parent, workspace.free_node = workspace.free_node, index
    workspace.clusters -= node.role <= CLUSTER


@kernel
def uniform(pool: Pool) -> float:
    """The next number in (0, 1) from Park and Miller's generator."""
    state = pool.workspace[0].random = signed(pool.workspace[0].random) * 48271 % (2**31 - 1)
    return state / 2**31


@kernel
def _adopt(nodes: Records, index: int, left: int, right: int) -> bool:
    """Give a node its children. Return whether its types or counts changed."""
    node, first, second = nodes[unsigned(index)], nodes[unsigned(left)], nodes[unsigned(right)]
    node.left, node.right, changed = left, right, False
    first.parent, second.parent = index if left else 0, index if right else 0
    if node.role != CLUSTER:
        node.weight = first.weight + second.weight
    if node.types[COUNTED] | first.types[COUNTED] | second.types[COUNTED]:
        for word in range(counts.WORDS):
            total = counts.add(signed(first.counts[word]), signed(second.counts[word]))
            changed |= total != node.counts[word]
            node.counts[word] = total
    for kind in range(POWER + 1):
        types = first.types[kind] | second.types[kind]
        twice = first.twice[kind] | second.twice[kind] | first.types[kind] & second.types[kind]
        changed |= types != node.types[kind] or twice != node.twice[kind]
        node.types[kind], node.twice[kind] = types, twice
    return changed


@kernel
def _refresh(nodes: Records, index: int) -> bool:
    return _adopt(nodes, index, nodes[unsigned(index)].left, nodes[unsigned(index)].right)


@kernel
def _rebuild(pool: Pool, first: int, second: int, without: int) -> int:
    """Make one tree of the leaves of two, by pairing equal ranks and chaining what is left."""
    nodes, workspace, ranks = pool.nodes, pool.workspace[0], 0
    index = signed(nodes[unsigned(without)].parent)
    while nodes[unsigned(index)].role == INNER:
        nodes[unsigned(index)].is_loose, index = 1, signed(nodes[unsigned(index)].parent)
    workspace.stack[0], workspace.stack[1], depth = first, second, 2
    while depth:
        depth -= 1
        index = signed(workspace.stack[depth])
        node = nodes[unsigned(index)]
        if node.is_loose:
            workspace.stack[depth], workspace.stack[depth + 1] = node.left, node.right
            depth += 2
            release(pool, index)
        elif index and index != without:
            rank = signed(node.rank)
            ranks += 1 << rank
            while not ranks >> rank & 1:
                pair = allocate(pool, INNER)
                _adopt(nodes, pair, workspace.pile[rank], index)
                index, rank = pair, rank + 1
                nodes[unsigned(pair)].rank = rank
            workspace.pile[rank] = index
    top = 0
    while ranks:
        rank = int(math.log2(ranks & -ranks))
        lighter, top = top, signed(workspace.pile[rank])
        if lighter:
            heavier, top = top, allocate(pool, INNER)
            _adopt(nodes, top, heavier, lighter)
            nodes[unsigned(top)].rank, nodes[unsigned(top)].is_loose = rank, 1
        ranks &= ranks - 1
    return top


@inlined
def _rank_by_weight(nodes: Records, bottom: int) -> int:
    return int(math.log2(nodes[unsigned(bottom)].weight))


@kernel
def _settle(pool: Pool, cluster: int, buffer: int, bottoms: int) -> None:
    nodes = pool.nodes
    if nodes[unsigned(buffer)].rank < pool.workspace[0].buffer_rank:
        _adopt(nodes, cluster, buffer, bottoms)
        return
    bottom = allocate(pool, BOTTOM)
    _adopt(nodes, bottom, buffer, 0)
    nodes[unsigned(bottom)].rank = _rank_by_weight(nodes, bottom)
    _adopt(nodes, cluster, 0, _rebuild(pool, bottoms, bottom, 0))


@kernel
def put(pool: Pool, cluster: int, arc: int) -> None:
    node = pool.nodes[unsigned(cluster)]
    _settle(pool, cluster, _rebuild(pool, node.left, arc, 0), node.right)


@kernel
def meld(pool: Pool, cluster: int, other: int) -> None:
    """Move all arcs of another cluster to one."""
    node, giver = pool.nodes[unsigned(cluster)], pool.nodes[unsigned(other)]
    bottoms = signed(node.right | giver.right)
    if node.right and giver.right:
        bottoms = _rebuild(pool, node.right, giver.right, 0)
    _settle(pool, cluster, _rebuild(pool, node.left, giver.left, 0), bottoms)


@kernel
def tail_of(nodes: Records, arc: int) -> int:
    index = arc
    while nodes[unsigned(index)].role != CLUSTER:
        index = signed(nodes[unsigned(index)].parent)
    return index


@kernel
def _splice_out(pool: Pool, arc: int, bottom: int) -> bool:
    """Take an arc from a bottom tree. Return whether that tree's types or counts changed."""
    nodes = pool.nodes
    gone, sibling = arc, 0
    if nodes[unsigned(arc)].parent != bottom:
        gone = signed(nodes[unsigned(arc)].parent)
        sibling = signed(nodes[unsigned(gone)].left ^ nodes[unsigned(gone)].right) ^ arc
    index = signed(nodes[unsigned(gone)].parent)
    above = nodes[unsigned(index)]
    if above.left == gone:
        above.left = sibling
    else:
        above.right = sibling
    if gone != arc:
        release(pool, gone)
    while index != bottom:
        _refresh(nodes, index)
        index = signed(nodes[unsigned(index)].parent)
    return _refresh(nodes, bottom)


@kernel
def take(pool: Pool, arc: int) -> None:
    """Take an arc out of its cluster's set, if it is in one."""
    nodes = pool.nodes
    index = signed(nodes[unsigned(arc)].parent)
    while nodes[unsigned(index)].role == INNER:
        index = signed(nodes[unsigned(index)].parent)
    holder = nodes[unsigned(index)]
    if holder.role == CLUSTER:
        _adopt(nodes, index, _rebuild(pool, holder.left, 0, arc), holder.right)
    elif holder.role == BOTTOM:
        changed = _splice_out(pool, arc, index)
        if holder.weight >> signed(holder.rank) == 0:
            cluster = tail_of(nodes, index)
            bottoms = _rebuild(pool, nodes[unsigned(cluster)].right, 0, index)
            if holder.left:
                holder.rank = _rank_by_weight(nodes, index)
                bottoms = _rebuild(pool, bottoms, index, 0)
            else:
                release(pool, index)
            _adopt(nodes, cluster, nodes[unsigned(cluster)].left, bottoms)
        else:
            while changed and nodes[unsigned(index)].role != CLUSTER:
                index = signed(nodes[unsigned(index)].parent)
                changed = _refresh(nodes, index)
    nodes[unsigned(arc)].parent = 0


@kernel
def collect(pool: Pool, cluster: int, kind: int, bit: int, listed: int) -> int:
    """Put a cluster's arcs of one type before a list, each with the cluster as its `origin`."""
    nodes, stack, first = pool.nodes, pool.workspace[0].stack, listed
    stack[0], depth = cluster, 1
    while depth:
        depth -= 1
        index = signed(stack[depth])
        node = nodes[unsigned(index)]
        if node.types[kind] & bit and node.role == ARC:
            node.following, node.origin, first = first, cluster, index
        elif node.types[kind] & bit:
            stack[depth], stack[depth + 1] = node.left, node.right
            depth += 2
    return first


@kernel
def any_arc(nodes: Records, cluster: int, kind: int, bit: int) -> int:
    """An arc of a type that the cluster has."""
    index = cluster
    while nodes[unsigned(index)].role != ARC:
        node = nodes[unsigned(index)]
        index = signed(node.left if nodes[unsigned(node.left)].types[kind] & bit else node.right)
    return index


@kernel
def sample(pool: Pool, cluster: int, level: int) -> int:
    """A nearly uniform choice among the counted vertices of a level in a cluster that has some."""
    nodes, index = pool.nodes, cluster
    while nodes[unsigned(index)].role != VERTEX:
        node = nodes[unsigned(index)]
        if node.role == ARC:
            index = signed(node.head)
            continue
        left = counts.value(nodes[unsigned(node.left)].counts, level)
        right = counts.value(nodes[unsigned(node.right)].counts, level)
        index = signed(node.left if uniform(pool) * (left + right) < left else node.right)
    return index
