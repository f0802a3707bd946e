"""The cluster forest at an expected O(log n (log log n)**3) amortized, in O(n log n) space.

It searches as `clusters.forest` does, on the same graph, but never pays a whole path for one edge.
Tree edges are explored along the arcs of their type, and raised all at once. So are the spare
edges, whose two ends are both met unless they leave the side. Those that do leave become *counted*,
which pays for meeting them once. Counted edges are first tried at random, so that they are gone
through again only if many of them are likely to rise. Chance decides the time, never an answer.

A cluster has a node on each level, but a vertex has none for the levels on which it is alone.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.growth import extended
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type, zeros
from cotree_core._structures.clusters import graph
from cotree_core._structures.clusters.graph import SPARE, far_vertex
from cotree_core._structures.clusters.lazy import counts, shortcuts, trees
from cotree_core._structures.clusters.lazy.trees import CLUSTER, COUNTED, FRESH, LEVELS, TREE, Pool
from cotree_core.model.arrays import Indices

#: A cluster, its arcs, and an inner node and a bottom tree for each of those.
_NODES_A_CLUSTER = 1 + 3 * trees.POWERS
#: The share of the pool that growing adds.
_SLACK = 8
#: One side's search has `reached` so many children, and has a stack of `pending` nodes.
_SEARCH = record_type(pending=np.int64, reached=np.int64, weight=np.int64)


class LazyForest(NamedTuple):
    #: The graph. As in `clusters.forest`, vertex v has the row 2v.
    vertices: Records
    ends: Records
    pool: Pool
    #: For each row of `vertices`, its node or 0.
    node_of: Indices
    searches: Records
    #: A row for each side: the children that its search has reached, and later any vertices.
    found: Indices


def new_lazy_forest(vertices: Records, ends: Records, buffer_rank: int) -> LazyForest:
    """Take over a graph, whose edges go back to level 0. `adopt` must be called for each vertex."""
    ends["type"] &= SPARE
    pool, none = trees.new_pool(1, buffer_rank), np.zeros(0, np.int32)
    empty = LazyForest(vertices, ends, pool, none, zeros(2, _SEARCH), none.reshape(2, 0))
    return with_room(empty, vertices, ends)


def with_room(forest: LazyForest, vertices: Records, ends: Records) -> LazyForest:
    """Follow the graph's growth, and make `has_room` true even once all vertices have nodes."""
    if len(forest.node_of) < len(vertices):
        found = np.zeros((2, len(vertices) // 2), np.int32)
        forest = forest._replace(node_of=extended(forest.node_of, len(vertices)), found=found)
    nodes, workspace = forest.pool
    clusters = max(int(workspace[0].clusters), len(vertices) // 2) + 2 * LEVELS
    if len(nodes) <= _NODES_A_CLUSTER * clusters:
        # Most of the room is for the worst case, and is never touched.
        used, room = nodes[: workspace[0].nodes_used + 1], clusters + clusters // _SLACK
        nodes = extended(used, _NODES_A_CLUSTER * room, sparse=True)
    return forest._replace(vertices=vertices, ends=ends, pool=Pool(nodes, workspace))


@inlined
def has_room(forest: LazyForest) -> bool:
    """Whether any update fits. It adds at most two clusters on each level."""
    nodes, workspace = forest.pool
    return bool(len(nodes) > _NODES_A_CLUSTER * (workspace[0].clusters + 2 * LEVELS))


@kernel
def _read_types(forest: LazyForest, index: int) -> None:
    """Give a vertex's node the types of its ends. Spare ones are fresh unless they were counted."""
    node = forest.pool.nodes[unsigned(index)]
    types = graph.types_at(forest.vertices, forest.ends, node.head)
    counted = signed(node.types[COUNTED]) & types >> SPARE
    node.types[TREE], node.types[COUNTED] = types & (1 << SPARE) - 1, counted
    node.types[FRESH] = types >> SPARE ^ counted
    for word in range(counts.WORDS):
        node.counts[word] = counts.only(counted, word, counts.ONES)


@kernel
def adopt(forest: LazyForest, row: int) -> None:
    """Take in a change to the ends at a vertex."""
    if forest.node_of[row] == 0:
        forest.node_of[row] = trees.allocate(forest.pool, trees.VERTEX)
        node = forest.pool.nodes[unsigned(forest.node_of[row])]
        node.head, node.weight = row, 1
    _read_types(forest, forest.node_of[row])
    shortcuts.follow_vertex(forest.pool, forest.node_of[row])


@kernel
def insert(forest: LazyForest, edge: int, first: int, second: int) -> None:
    graph.insert(forest.vertices, forest.ends, edge, 2 * first, 2 * second)
    adopt(forest, 2 * first)
    adopt(forest, 2 * second)


@kernel
def _push(nodes: Records, search: Records, index: int, origin: int) -> None:
    node = nodes[unsigned(index)]
    node.following, node.origin, search.pending = search.pending, origin, index


@kernel
def _step(forest: LazyForest, side: int, level: int) -> None:
    """Visit one node of the tree that a side's tree edges form with the arcs of their type."""
    nodes, ends, search = forest.pool.nodes, forest.ends, forest.searches[side]
    index = signed(search.pending)
    node = nodes[unsigned(index)]
    search.pending, above = node.following, signed(node.parent)
    if node.role <= CLUSTER and node.depth == level:
        forest.found[side, search.reached] = index
        search.reached += 1
        search.weight += node.weight
    elif node.role <= CLUSTER:
        for arc in node.arcs:
            above = signed(arc) if nodes[unsigned(arc)].types[TREE] >> level & 1 else above
    below = signed(node.head if node.role == trees.ARC else node.left)
    for other in (above, below, signed(node.right)):
        if other != node.origin and nodes[unsigned(other)].types[TREE] >> level & 1:
            _push(nodes, search, other, index)
    end = signed(forest.vertices[unsigned(node.head)].first_end) if node.role == trees.VERTEX else 0
    while end:
        far = signed(forest.node_of[far_vertex(ends, end)])
        if ends[unsigned(end)].type == level and far != node.origin:
            _push(nodes, search, far, index)
        end = signed(ends[unsigned(end)].following)


@inlined
def _lighter_side(forest: LazyForest, first: int, second: int, level: int, parent: int) -> int:
    nodes, searches = forest.pool.nodes, forest.searches
    for side, start in enumerate((first, second)):
        searches[side].pending = searches[side].reached = searches[side].weight = 0
        _push(nodes, searches[side], start, 0)
    side = 1
    while searches[side].pending:
        side ^= 1
        _step(forest, side, level)
    if level and 2 * searches[side].weight > nodes[unsigned(parent)].weight:
        side ^= 1
        while searches[side].pending:
            _step(forest, side, level)
    return side


@inlined
def _merge(pool: Pool, children: Indices, depth: int) -> int:
    """Take children from their parent, and return them as one."""
    nodes = pool.nodes
    for child in children:
        trees.take(pool, nodes[unsigned(child)].arcs[0])
    if len(children) == 1:
        return signed(children[0])
    merged = trees.allocate(pool, CLUSTER)
    nodes[unsigned(merged)].depth = depth
    for child in children:
        node = nodes[unsigned(child)]
        nodes[unsigned(merged)].weight += node.weight
        if node.role == trees.VERTEX:
            node.depth += 1
            _hang(pool, merged, child)
            continue
        trees.meld(pool, merged, child)
        for arc in node.arcs:
            if arc:
                trees.release(pool, arc)
        trees.release(pool, child)
    return merged


@kernel
def _hang(pool: Pool, parent: int, child: int) -> None:
    """Make or update the arc of power 0 from an exposed cluster, unless that is 0."""
    if parent:
        shortcuts.follow_head(pool, parent, shortcuts.arc_into(pool, child, 0))


@kernel
def _gather(forest: LazyForest, top: int, kind: int, level: int) -> tuple[int, int]:
    """List the arcs of a type under a cluster, and put its vertices in `found[0]`: so many."""
    nodes, count = forest.pool.nodes, 0
    if nodes[unsigned(top)].role == trees.VERTEX:
        forest.found[0, 0] = top
        return 0, signed(nodes[unsigned(top)].types[kind]) >> level & 1
    listed = arc = shortcuts.arcs_below(forest.pool, top, kind, 1 << level)
    while arc:
        head = nodes[unsigned(arc)].head
        if nodes[unsigned(head)].role == trees.VERTEX:
            forest.found[0, count], count = head, count + 1
        arc = signed(nodes[unsigned(arc)].following)
    return listed, count


@kernel
def _retype(forest: LazyForest, listed: int, count: int) -> None:
    """Hand the gathered arcs over to the types that their vertices now have."""
    nodes, arc = forest.pool.nodes, listed
    for vertex in forest.found[0, :count]:
        _read_types(forest, vertex)
    while arc:
        shortcuts.follow_head(forest.pool, nodes[unsigned(arc)].origin, arc)
        arc = signed(nodes[unsigned(arc)].following)


@inlined
def _raise_tree_edges(forest: LazyForest, merged: int, level: int) -> None:
    listed, count = _gather(forest, merged, TREE, level)
    for vertex in forest.found[0, :count]:
        row = forest.pool.nodes[unsigned(vertex)].head
        graph.raise_tree_ends(forest.vertices, forest.ends, row, level)
    _retype(forest, listed, count)


@inlined
def _try_samples(forest: LazyForest, merged: int, level: int, sample_cost: int) -> int:
    """Try counted vertices. Before each, give up with the chance that makes doing so as dear."""
    nodes, ends = forest.pool.nodes, forest.ends
    count = counts.value(nodes[unsigned(merged)].counts, level)
    while trees.uniform(forest.pool) * count > sample_cost:
        row = signed(nodes[unsigned(trees.sample(forest.pool, merged, level))].head)
        end = signed(forest.vertices[unsigned(row)].first_end)
        while end:
            is_candidate = ends[unsigned(end)].type == level + SPARE
            far = far_vertex(ends, end)
            if is_candidate and not graph.connected(forest.vertices, ends, row, far):
                return end
            end = signed(ends[unsigned(end)].following)
    return 0


@inlined
def _raise_spares(forest: LazyForest, merged: int, level: int) -> int:
    """Raise the spare edges within a cluster and count the others. Return an end of one, or 0."""
    nodes, ends, leaving = forest.pool.nodes, forest.ends, 0
    listed, count = _gather(forest, merged, COUNTED, level)
    for vertex in forest.found[0, :count]:
        nodes[unsigned(vertex)].types[COUNTED] ^= 1 << level
    _retype(forest, listed, count)
    listed, count = _gather(forest, merged, FRESH, level)
    for vertex in forest.found[0, :count]:
        nodes[unsigned(vertex)].is_loose = 1
    for vertex in forest.found[0, :count]:
        end = signed(forest.vertices[unsigned(nodes[unsigned(vertex)].head)].first_end)
        while end:
            record = ends[unsigned(end)]
            if record.type == level + SPARE:
                stays = nodes[unsigned(forest.node_of[far_vertex(ends, end)])].is_loose
                record.type += stays
                leaving = leaving if stays else end
            end = signed(record.following)
    for vertex in forest.found[0, :count]:
        nodes[unsigned(vertex)].is_loose = 0
        nodes[unsigned(vertex)].types[COUNTED] |= 1 << level
    _retype(forest, listed, count)
    return leaving


@inlined
def _find_replacement(
    forest: LazyForest, first: int, second: int, top_level: int, sample_cost: int
) -> int:
    """Search upwards from two children of the deepest cluster of the exposed path."""
    pool = forest.pool
    nodes, path, starts = pool.nodes, pool.workspace[0].path, (first, second)
    for level in range(top_level, -1, -1):
        parent = signed(path[level - 1]) if level else 0
        side = _lighter_side(forest, starts[0], starts[1], level, parent)
        merged = _merge(pool, forest.found[side, : forest.searches[side].reached], level)
        _raise_tree_edges(forest, merged, level)
        found = _try_samples(forest, merged, level, sample_cost)
        found = found if found else _raise_spares(forest, merged, level)
        if found or level == 0:
            _hang(pool, parent, merged)
            for depth in range(level - 1, 0, -1):
                _hang(pool, path[depth - 1], path[depth])
            return found
        parted = trees.allocate(pool, CLUSTER)
        weight, above = nodes[unsigned(merged)].weight, path[level - 2] if level > 1 else 0
        nodes[unsigned(parted)].depth, nodes[unsigned(parted)].weight = level - 1, weight
        nodes[unsigned(parent)].weight -= weight
        _hang(pool, parted, merged)
        _hang(pool, above, parted)
        _hang(pool, above, parent)
        starts = parted, parent
    return 0


@kernel
def delete(forest: LazyForest, edge: int, sample_cost: int) -> int:
    """Remove an edge. Return the spare edge that took its place in the forest, or 0.

    `sample_cost` is what a sample costs against going through one counted vertex: about log n.
    """
    pool, ends, path = forest.pool, forest.ends, forest.pool.workspace[0].path
    rows = signed(ends[unsigned(2 * edge)].vertex), far_vertex(ends, 2 * edge)
    level = graph.delete(forest.vertices, ends, edge)
    for row in rows:
        adopt(forest, row)
    if level >= SPARE:
        return 0
    other_child = signed(path[level])
    shortcuts.trace(pool, forest.node_of[rows[0]])
    for depth in range(level):
        shortcuts.expose(pool, path[depth])
    found = _find_replacement(forest, path[level], other_child, level, sample_cost)
    for row in rows:
        shortcuts.trace(pool, forest.node_of[row])
        shortcuts.cover_path(pool, level)
    if found:
        graph.link(forest.vertices, ends, found)
        adopt(forest, ends[unsigned(found)].vertex)
        adopt(forest, far_vertex(ends, found))
    return found >> 1
