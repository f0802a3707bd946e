"""Following a skeleton's log in a cluster forest: O(1) updates for each event.

Most events put a vertex on a path, take one off, or swap one path for another. As deletions and
insertions, each would search for a replacement. But level 0 has no clusters, so there its tree
edges can change as the skeleton's do. That takes a few writes, and keeps the two forests alike.

An event that does not fit the graph as it is does nothing, so a log may have gaps.
"""

from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._structures import skeleton
from cotree_core._structures.clusters import forest as clusters
from cotree_core._structures.clusters import graph, local_trees
from cotree_core._structures.clusters.forest import FREE_STEPS, ClusterForest, is_lone, vertex_of


@inlined
def _is_there(forest: ClusterForest, edge: int) -> bool:
    return vertex_of(forest, 2 * edge) != 0


@inlined
def _is_lowest_tree_end(forest: ClusterForest, end: int) -> bool:
    return bool(forest.ends[unsigned(end)].type == 0)


@kernel
def _divide(forest: ClusterForest, edge: int, half: int, vertex: int) -> None:
    nodes, ends = forest.trees.nodes, forest.ends
    if not _is_there(forest, edge) or _is_there(forest, half) or not is_lone(forest, vertex):
        return
    if _is_lowest_tree_end(forest, 2 * edge):
        local_trees.plant(nodes, 2 * vertex)
        graph.divide(nodes, ends, edge, half, 2 * vertex)
        clusters.refresh(nodes, ends, 2 * vertex)
        return
    first, second = vertex_of(forest, 2 * edge), vertex_of(forest, 2 * edge + 1)
    clusters.delete(forest, edge, FREE_STEPS)
    clusters.insert(forest, edge, first, vertex)
    clusters.insert(forest, half, vertex, second)


@kernel
def _drop(forest: ClusterForest, edge: int, vertex: int) -> None:
    """Remove an edge. If just one other meets it at the vertex, that one takes its place too."""
    nodes, ends = forest.trees.nodes, forest.ends
    lost = 2 * edge + (vertex_of(forest, 2 * edge) != vertex)
    if vertex_of(forest, lost) != vertex:
        return
    kept = graph.only_other_end(nodes, ends, lost)
    if kept == 0 or kept == lost ^ 1:
        clusters.delete(forest, edge, FREE_STEPS)
    elif _is_lowest_tree_end(forest, kept) and _is_lowest_tree_end(forest, lost):
        graph.smooth(nodes, ends, kept, lost)
        clusters.refresh(nodes, ends, 2 * vertex)
    else:
        near, far = vertex_of(forest, kept ^ 1), vertex_of(forest, lost ^ 1)
        # If either is spare, it goes first, and then neither needs a search.
        spare = kept if ends[unsigned(kept)].type >= graph.SPARE else lost
        clusters.delete(forest, spare >> 1, FREE_STEPS)
        clusters.delete(forest, (spare ^ kept ^ lost) >> 1, FREE_STEPS)
        first, second = (near, far) if kept & 1 else (far, near)
        clusters.insert(forest, kept >> 1, first, second)


@kernel
def _swap(forest: ClusterForest, edge: int, link: Records) -> None:
    """Remove an edge. The next event, `link`, may spare it a search."""
    start, end = signed(link.first), signed(link.second)
    is_swap = link.kind == skeleton.LINKED and (
        link.edge == edge or not _is_there(forest, link.edge)
    )
    if is_swap and _is_lowest_tree_end(forest, 2 * edge) and clusters.connected(forest, start, end):
        first, second = vertex_of(forest, 2 * edge), vertex_of(forest, 2 * edge + 1)
        clusters.take_out(forest, edge)
        clusters.insert(forest, link.edge, start, end)
        if not _is_lowest_tree_end(forest, 2 * signed(link.edge)):
            clusters.reconnect(forest, first, second, 0, FREE_STEPS)
    else:
        clusters.delete(forest, edge, FREE_STEPS)


@entry
def follow(forest: ClusterForest, log: Records, raises_allowed: int) -> None:
    """Act on the events, until the forest has raised more edges than it may."""
    for row in range(len(log)):
        event = log[row]
        kind, edge, first = event.kind, signed(event.edge), signed(event.first)
        if forest.tally[0].raises > raises_allowed:
            return
        if kind == skeleton.DIVIDED:
            _divide(forest, edge, event.second, first)
        elif kind == skeleton.DROPPED:
            _drop(forest, edge, first)
        elif kind == skeleton.LINKED or kind == skeleton.SPARE_SET:
            if not _is_there(forest, edge):
                clusters.insert(forest, edge, first, event.second)
        elif _is_there(forest, edge):
            _swap(forest, edge, log[min(row + 1, len(log) - 1)])
