"""The tree decomposition whose bags are unions of root paths.

Cut along T and X, a component is a polygon in which the edges of C are chords that do not cross.
More chords split it into triangles. The triangles, joined across chords, are the at most 2(n + |X|)
nodes of the tree. A node's bag holds the root paths of its three corners and of the ends of X, so
it has at most 2|X| + 3 paths, which share the root.

Every edge is a side of some triangle. A vertex that occurs on both sides of a chord lies on the
root path of one of the chord's ends or of an end of X, so the bags that hold it are connected.
"""

from dataclasses import dataclass

import numpy as np

from cotree_core._jit.jit import entry, unsigned
from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.separators import ImplicitDecomposition
from cotree_core.model.surface import Surface
from cotree_core.separators.disc import triangulate
from cotree_core.separators.graph import Forest, Slots
from cotree_core.separators.planarize import tree_cotree


@dataclass(frozen=True, eq=False)
class TriangleTree:
    """The decomposition by dense indices, with a tree for each component."""

    forest: Forest
    vertex_parents: Slots
    leftover: Slots
    starts: Indices
    #: Shape (nodes, 3): vertices.
    corners: Ids
    parents: Ids


def triangle_tree(surface: Surface, forest: Forest) -> TriangleTree:
    _, parents, on_rim, leftover = tree_cotree(surface, forest)
    on_rim[leftover] = True
    discs = triangulate(surface, forest.roots, on_rim, np.zeros(len(on_rim), np.bool_))
    _look_up(discs.corners, discs.triangles.reshape(-1))
    return TriangleTree(forest, parents, leftover, discs.starts, discs.triangles, discs.parents)


def publish(surface: Surface, tree: TriangleTree) -> ImplicitDecomposition:
    """Turn indices into ids, and chain the components' trees into one. This uses up `tree`."""
    forest, ids = tree.forest, surface.vertex_ids
    roots, sizes = forest.roots, forest.sizes
    vertex_parents = ids[tree.vertex_parents]
    vertex_parents[roots] = -1
    parents = tree.parents
    lasts = tree.starts[1:] - 1
    parents[lasts[:-1]] = lasts[1:]
    ends = surface.ends[tree.leftover]
    owners = forest.components()[ends[:, 0]] if len(roots) > 1 else np.zeros(len(ends), np.int32)
    genera = np.bincount(owners, minlength=len(roots))
    widths = np.minimum((2 * genera + 3) * forest.depths[forest.deepest], sizes - 1)
    has_gaps = len(ids) > 0 and ids[-1] >= len(ids)
    return ImplicitDecomposition(
        vertex_ids=ids,
        vertex_parents=vertex_parents,
        corners=ids[tree.corners] if has_gaps else tree.corners,
        parents=parents,
        node_offsets=tree.starts.astype(np.int64),
        leftover_ends=ids[ends[np.argsort(owners, kind="stable")]],
        leftover_offsets=np.append(0, np.cumsum(genera)),
        width_bound=int(widths.max(initial=-1)),
    )


@entry
def _look_up(table: Slots, values: Ids) -> None:
    for index in range(len(values)):
        values[index] = table[unsigned(values[index])]
