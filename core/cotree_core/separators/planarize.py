"""The level sets S(i, k), whose removal leaves a planar graph.

S(i, k) holds every vertex whose breadth-first depth is i modulo k. For each end of an edge of X, it
also holds the tree path up to the next such level. Averaged over i it has at most n/k + |X|(k - 1)
vertices, which gives the bound at k = ceil(sqrt(n / |X|)). The paper sets k from |X| - 2, which is
zero on a torus. Each component gets its smallest set over all i, for that k and six others. One
choice takes no level at all, but only the paths from the ends of X to the root.

The rest is planar only for a suitable cotree. Here C is a maximum spanning cotree, in which an edge
ranks by its deeper end. To see that this is enough, drop all vertices from some level down. C
joined what it could through the dropped edges before it took any other, so its remaining edges
still form a forest in the dual of the map that is left. That map's leftover edges can therefore be
chosen from X. Their paths to the root cut it to a plane, and within the band just above the dropped
level, those paths are the ones in S(i, k). So every band is planar.
"""

import math
from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core._structures.union_find import unite
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.surface import Surface
from cotree_core.separators.graph import Forest, Slots, flat_slots, link

#: The periods k to try, as multiples of sqrt(n / |X|). The bound needs the first. The last is
#: longer than any tree is deep, so one of its sets is the plain loop cutset.
_PERIODS: Floats = np.array([1.0, 0.5, 0.7, 1.4, 2.0, 3.0, np.inf])
_FAR = 2**30


class TreeCotree(NamedTuple):
    forest: Forest
    parents: Slots
    in_tree: Mask
    #: The edges of X.
    leftover: Slots


def euler_genus(surface: Surface, forest: Forest) -> int:
    characteristic = len(surface.vertex_ids) - len(surface.ends) + len(surface.face_ids)
    return 2 * (len(forest.starts) - 1) - characteristic


def tree_cotree(surface: Surface, forest: Forest) -> TreeCotree:
    """Complete a breadth-first forest with the cotree that prefers the deepest edges."""
    parents, in_tree = link(surface, forest)
    if euler_genus(surface, forest) == 0:
        return TreeCotree(forest, parents, in_tree, np.empty(0, np.uint32))
    ends, sides = flat_slots(surface.ends), flat_slots(surface.sides)
    faces = np.full(len(surface.face_ids), -1, np.int32)
    placed = in_tree.copy()
    _take_deepest_sides(ends, sides, forest.depths, np.full(len(faces), -1), faces, placed)
    queue = np.flatnonzero(~placed).astype(np.uint32)
    tallies = np.zeros(2 * int(forest.depths.max()) + 1, np.int32)
    count = _complete_cotree(ends, sides, forest.depths, tallies, faces, queue.copy(), queue)
    return TreeCotree(forest, parents, in_tree, queue[:count].copy())


def level_set(surface: Surface, split: TreeCotree) -> Mask:
    """Mark the smallest S(i, k) of each component that is not a sphere."""
    order, starts, depths = split.forest
    removed = np.zeros(len(depths), np.bool_)
    if len(split.leftover):
        ends_at = np.zeros(len(depths), np.int32)
        np.add.at(ends_at, surface.ends[split.leftover], 1)
        gaps = np.full(len(depths), _FAR, np.int32)
        gaps[surface.ends[split.leftover]] = 0
        _choose_levels(order, starts, depths, split.parents, ends_at, gaps, _PERIODS, removed)
    return removed


def loop_cutset(surface: Surface, split: TreeCotree) -> Mask:
    """Mark the paths to the root from the ends of X."""
    removed = np.zeros(len(split.parents), np.bool_)
    _mark_root_paths(split.parents, flat_slots(surface.ends[split.leftover]), removed)
    return removed


def level_set_bound(vertex_count: int, genus: int) -> int:
    """The floor of 2 sqrt(|X| n), and no more than n."""
    return min(vertex_count, math.isqrt(4 * genus * vertex_count))


@inlined
def _depth(ends: Slots, depths: Indices, edge: int) -> int:
    """The ends' depths differ by one at most, so their sum orders edges by their deeper ends."""
    return signed(depths[ends[unsigned(2 * edge)]] + depths[ends[unsigned(2 * edge + 1)]])


@entry
def _take_deepest_sides(
    ends: Slots, sides: Slots, depths: Indices, deepest: Ids, faces: Indices, placed: Mask
) -> None:
    """One round of Boruvka on the dual. It settles most of the cotree in storage order."""
    for edge in range(len(placed)):
        left, right = sides[2 * edge], sides[2 * edge + 1]
        if not placed[edge] and left != right:
            key = (_depth(ends, depths, edge) << 32) + edge
            deepest[left] = max(deepest[left], key)
            deepest[right] = max(deepest[right], key)
    for key in deepest:
        if key >= 0:
            edge = signed(key) & 0xFFFF_FFFF
            placed[unsigned(edge)] = True
            unite(faces, signed(sides[unsigned(2 * edge)]), signed(sides[unsigned(2 * edge + 1)]))


@entry
def _complete_cotree(
    ends: Slots,
    sides: Slots,
    depths: Indices,
    tallies: Indices,
    faces: Indices,
    edges: Slots,
    queue: Slots,
) -> int:
    """Kruskal after a counting sort. Put the edges that it refuses in `queue`, and count them."""
    for edge in edges:
        tallies[_depth(ends, depths, signed(edge))] += 1
    for depth in range(len(tallies) - 1, 0, -1):
        tallies[depth - 1] += tallies[depth]
    for edge in edges:
        depth = _depth(ends, depths, signed(edge))
        tallies[depth] -= 1
        queue[tallies[depth]] = edge
    count = 0
    for edge in queue:
        if not unite(faces, signed(sides[2 * edge]), signed(sides[2 * edge + 1])):
            queue[count] = edge
            count += 1
    return count


@entry
def _mark_root_paths(parents: Slots, feet: Slots, marked: Mask) -> None:
    for vertex in feet:
        while not marked[vertex]:
            marked[vertex] = True
            vertex = parents[vertex]


@entry
def _choose_levels(
    order: Slots,
    starts: Indices,
    depths: Indices,
    parents: Slots,
    ends_at: Indices,
    gaps: Indices,
    periods: Floats,
    removed: Mask,
) -> None:
    """Size every S(i, k) exactly, and mark the smallest.

    A vertex's gap is how far below it the nearest end of X lies. It is on a path of S(i, k) when
    level i is none of its own and the next `gap` levels. Those i form one cyclic run, so
    differences count them all in one pass.
    """
    level_starts = np.empty(len(order) + 1, np.int32)
    on_paths = np.empty(len(order), np.int32)
    sizes = np.empty(2 * len(order) + 3, np.int32)
    for tree in range(len(starts) - 1):
        start, stop = signed(starts[tree]), signed(starts[tree + 1])
        levels = signed(depths[order[stop - 1]]) + 1
        level_starts[levels] = stop
        path_count = end_count = 0
        for index in range(stop - 1, start - 1, -1):
            vertex = order[unsigned(index)]
            level_starts[unsigned(depths[vertex])] = index
            if gaps[vertex] < _FAR:
                gaps[parents[vertex]] = min(gaps[parents[vertex]], gaps[vertex] + 1)
                end_count += signed(ends_at[vertex])
                on_paths[path_count] = vertex
                path_count += 1
        if end_count == 0:
            continue

        best_size, best_period, best_level = stop - start + 1, 1, 0
        for multiple in periods:
            wanted = multiple * math.sqrt(2 * (stop - start) / end_count)
            period = signed(math.ceil(min(wanted, levels + 1.0)))
            # Two turns of the cycle, so that no run wraps.
            for level in range(2 * period + 1):
                sizes[level] = 0
            for index in range(path_count):
                own = depths[on_paths[index]] % period + period
                sizes[own - max(0, period - 1 - gaps[on_paths[index]])] += 1
                sizes[own] -= 1
            for level in range(2 * period):
                sizes[level + 1] += sizes[level]
            for level in range(levels):
                sizes[level % period] += level_starts[level + 1] - level_starts[level]
            for level in range(period):
                size = signed(sizes[level] + sizes[level + period])
                if size < best_size:
                    best_size, best_period, best_level = size, period, level

        for index in range(path_count):
            above = (depths[on_paths[index]] - best_level) % best_period
            removed[on_paths[index]] = above < best_period - gaps[on_paths[index]]
        for level in range(best_level, levels, best_period):
            for index in range(level_starts[level], level_starts[level + 1]):
                removed[order[index]] = True
