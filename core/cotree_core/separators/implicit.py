"""The tree decomposition whose bags are unions of root paths."""

from dataclasses import dataclass

import numpy as np

from cotree_core._jit.jit import entry, unsigned
from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.errors import UnknownIdError
from cotree_core.model.reprs import brief_repr
from cotree_core.model.surface import Surface
from cotree_core.separators.disc import triangulate
from cotree_core.separators.graph import Forest, Slots
from cotree_core.separators.planarize import tree_cotree


@dataclass(frozen=True, eq=False, kw_only=True)
class ImplicitDecomposition:
    """A tree decomposition in linear space. Treat the arrays as read-only.

    A node's bag holds the paths to the root from its three corners and from the ends of the
    leftover edges of its component. Vertices are given by id.
    """

    #: Ascending.
    vertex_ids: Ids
    #: The breadth-first parent of each of `vertex_ids`; -1 for a root.
    vertex_parents: Ids
    #: Shape (nodes, 3). Corners may repeat.
    corners: Ids
    #: The parent of each node, always a later one; -1 for the last node.
    parents: Ids
    #: Component `c` has the nodes from `node_offsets[c]` up to `node_offsets[c + 1]`.
    node_offsets: Ids
    #: Shape (Euler genus, 2): the ends of the edges of X, component after component.
    leftover_ends: Ids
    #: Component `c` has the rows from `leftover_offsets[c]` up to `leftover_offsets[c + 1]`.
    leftover_offsets: Ids
    #: No bag has more than `width_bound + 1` vertices.
    width_bound: int

    __repr__ = brief_repr

    def bag(self, node: int) -> Ids:
        """List one node's bag, unpruned and ascending.

        Cost: O(log n) for each vertex of the bag.

        Args:
            node: Its index in `parents`.

        Raises:
            UnknownIdError: There is no such node.
        """
        if not isinstance(node, int | np.integer) or not 0 <= node < len(self.parents):
            raise UnknownIdError(f"there is no node {node!r} among {len(self.parents)}")
        component = int(np.searchsorted(self.node_offsets, node, "right")) - 1
        start, stop = self.leftover_offsets[component : component + 2]
        members: set[int] = set()
        for vertex in np.append(self.corners[node], self.leftover_ends[start:stop]).tolist():
            while vertex >= 0 and vertex not in members:
                members.add(vertex)
                vertex = int(self.vertex_parents[self.vertex_ids.searchsorted(vertex)])
        return np.array(sorted(members), np.int64)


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
