"""Lipton and Tarjan's planar separator, applied until every piece is small enough."""

import math

import numpy as np

from cotree_core._jit.jit import entry, signed
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.surface import Surface
from cotree_core.separators.disc import triangulate
from cotree_core.separators.graph import Forest, Graph, Slots, link, search
from cotree_core.separators.progress import Progress

# A piece of m vertices costs sqrt(8 m) and leaves pieces of 2 m / 3 at most. The pieces that are
# j cuts from their last are disjoint and exceed 1.5**j * epsilon * n, so they cost
# sqrt(8 n / epsilon / 1.5**j) together. This is the sum over j.
_RECURSION_FACTOR = math.sqrt(8) / (1 - math.sqrt(2 / 3))


def planar_bound(vertex_count: int, epsilon: float) -> float:
    """The most that `separate_planar` removes."""
    return _RECURSION_FACTOR * math.sqrt(vertex_count / epsilon)


def separate_planar(
    surface: Surface, graph: Graph, planarizing: Mask, roots: Slots, limit: int, progress: Progress
) -> Mask:
    """Extend a planarizing set until no component has more than `limit` vertices."""
    removed = planarizing.copy()
    blocked = planarizing.copy()
    count = graph.vertex_count
    while True:
        forest = search(graph, blocked, roots)
        largest = int(forest.sizes.max(initial=0))
        if largest <= limit:
            return removed
        progress.report(math.log(count / largest) / math.log(count / limit))
        cut = cut_large_pieces(surface, forest, limit)
        removed |= cut
        blocked |= cut
        blocked[forest.order[np.repeat(forest.sizes <= limit, forest.sizes)]] = True


def cut_large_pieces(surface: Surface, forest: Forest, limit: int) -> Mask:
    """Cut each tree's piece of m > `limit` vertices to 2 m / 3, with at most sqrt(8 m) of them.

    The map must embed each piece in a sphere.
    """
    cut = np.zeros(len(forest.depths), np.bool_)
    bands = np.zeros((len(forest.starts) - 1, 3), np.int32)
    _cut_levels(forest.order, forest.starts, forest.depths, limit, bands, cut)
    heavy = bands[:, 2] > 0
    if heavy.any():
        parents, on_rim = link(surface, forest)
        blocked = forest.depths < 0
        absent = blocked[surface.ends[:, 0]] | blocked[surface.ends[:, 1]]
        discs = triangulate(surface, forest.roots[heavy], on_rim, absent)
        _cut_cycles(
            discs.starts,
            discs.corners,
            discs.triangles,
            forest.depths,
            parents,
            bands[heavy],
            np.zeros(len(discs.corners) + 1, np.int32),
            np.zeros(len(forest.depths), np.bool_),
            cut,
        )
    return cut


@entry
def _cut_levels(
    order: Slots, starts: Indices, depths: Indices, limit: int, bands: Indices, cut: Mask
) -> None:
    """Cut a thin level on each side of the median one, or that alone if it is no dearer.

    If the band between them is still too heavy, note the two levels and its weight in `bands`.
    """
    widths = np.empty(len(order) + 1, np.int32)
    for tree in range(len(bands)):
        start, stop = signed(starts[tree]), signed(starts[tree + 1])
        if stop - start <= limit:
            continue
        end_level = signed(depths[order[stop - 1]]) + 1
        for level in range(end_level + 1):
            widths[level] = 0
        for index in range(start, stop):
            widths[depths[order[index]]] += 1
        median = signed(depths[order[(start + stop - 1) // 2]])
        # A level's cost counts the two vertices that a cycle may take from each level passed.
        upper, upper_cost = -1, 2 * (median + 1)
        for level in range(median + 1):
            if widths[level] + 2 * (median - level) <= upper_cost:
                upper, upper_cost = level, widths[level] + 2 * (median - level)
        lower, lower_cost = end_level, 2 * (end_level - median - 1)
        for level in range(median + 1, end_level):
            if widths[level] + 2 * (level - median - 1) < lower_cost:
                lower, lower_cost = level, widths[level] + 2 * (level - median - 1)
        if widths[median] <= upper_cost + lower_cost:
            upper = lower = median
        weight = 0
        for index in range(start, stop):
            depth = depths[order[index]]
            cut[order[index]] = (depth == upper) | (depth == lower)
            if upper < depth < lower:
                weight += 1
        if 3 * weight > 2 * (stop - start):
            bands[tree, 0] = upper
            bands[tree, 1] = lower
            bands[tree, 2] = weight


@entry
def _cut_cycles(
    starts: Indices,
    corners: Slots,
    triangles: Ids,
    depths: Indices,
    parents: Slots,
    bands: Indices,
    weight_before: Indices,
    weighed: Mask,
    cut: Mask,
) -> None:
    """Cut each band by a fundamental cycle that leaves two thirds of it at most on either side.

    A vertex off the cycle of a chord has all its corners on one side of the chord, so a vertex
    of the band is weighed at its first corner. A side of the centroid triangle always serves.
    """
    for disc in range(len(bands)):
        upper, lower, weight = bands[disc, 0], bands[disc, 1], signed(bands[disc, 2])
        for corner in range(starts[disc] + 2 * disc, starts[disc + 1] + 2 * disc + 2):
            vertex = corners[corner]
            weight_before[corner + 1] = weight_before[corner]
            if upper < depths[vertex] < lower and not weighed[vertex]:
                weighed[vertex] = True
                weight_before[corner + 1] += 1
        left = right = corners[starts[disc] + 2 * disc]
        best_length = best_side = 2**40
        for triangle in range(starts[disc], starts[disc + 1]):
            for side in range(3):
                low, high = triangles[triangle, side // 2], triangles[triangle, 1 + (side + 1) // 2]
                inside = signed(weight_before[high] - weight_before[low + 1])
                outside = weight - signed(weight_before[high + 1] - weight_before[low])
                heavier = max(inside, outside)
                if 3 * heavier > 2 * weight:
                    continue
                length = signed(depths[corners[low]]) + signed(depths[corners[high]])
                if length < best_length or (length == best_length and heavier < best_side):
                    best_length, best_side = length, heavier
                    left, right = corners[low], corners[high]
        while True:
            if depths[left] < depths[right]:
                left, right = right, left
            if upper < depths[left] < lower:
                cut[left] = True
            if left == right:
                break
            left = parents[left]
