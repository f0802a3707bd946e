"""An elimination order that sweeps each component outwards from its shortest loop of X.

Its bags are the fronts of the sweep. On a plain handle those are two loops, where root paths
need about three. It has no bound of its own, so it only competes with the pruned root paths.
"""

import numpy as np

from cotree_core._jit.jit import entry, signed
from cotree_core.model.arrays import Indices, Mask
from cotree_core.model.surface import Surface
from cotree_core.separators.graph import Graph, Slots
from cotree_core.separators.implicit import TriangleTree


def sweep_order(surface: Surface, graph: Graph, tree: TriangleTree) -> Indices:
    """List the vertices from the last that the sweep reaches. A sphere starts at its deepest."""
    forest = tree.forest
    ends = surface.ends[tree.leftover]
    ends = ends[np.argsort(forest.depths[ends].sum(axis=1), kind="stable")]
    components, shortest = np.unique(forest.components()[ends[:, 0]], return_index=True)
    feet = np.repeat(forest.deepest, 2).reshape(-1, 2)
    feet[components] = ends[shortest]
    order = np.empty(graph.vertex_count, np.int32)
    reached = np.zeros(graph.vertex_count, np.bool_)
    _sweep(graph.offsets, graph.heads, tree.vertex_parents, forest.depths, feet, reached, order)
    return order[::-1].copy()


@entry
def _sweep(
    offsets: Slots,
    heads: Slots,
    parents: Slots,
    depths: Indices,
    feet: Slots,
    reached: Mask,
    order: Indices,
) -> None:
    """Search breadth first from the tree path between each pair of feet."""
    count = 0
    for component in range(len(feet)):
        left, right = feet[component, 0], feet[component, 1]
        while True:
            if depths[left] < depths[right]:
                left, right = right, left
            order[count] = left
            reached[left] = True
            count += 1
            if left == right:
                break
            left = parents[left]
    for index in range(len(order)):
        vertex = signed(order[index])
        for slot in range(offsets[vertex], offsets[vertex + 1]):
            if not reached[heads[slot]]:
                reached[heads[slot]] = True
                order[count] = heads[slot]
                count += 1
