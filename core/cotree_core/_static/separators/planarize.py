"""The level sets S(i, k), whose removal leaves a planar graph."""

import math
from typing import NamedTuple

import numpy as np

from cotree_core._arrays import Floats, Indices, Mask
from cotree_core._gem.surface import Surface
from cotree_core._jit import entry, signed, unsigned
from cotree_core._static.separators.graph import Forest, Graph, Slots, flat_slots, tree_edges
from cotree_core._structures.union_find import unite

#: The periods k to try, as multiples of sqrt(n / |X|). The bound needs the first. The last is
#: longer than any tree is deep, so one of its sets is the plain loop cutset.
_PERIODS: Floats = np.array([1.0, 0.5, 0.7, 1.4, 2.0, 3.0, np.inf])
_FAR = 2**30


class TreeCotree(NamedTuple):
    forest: Forest
    in_tree: Mask
    #: The edges of X.
    leftover: Slots


def euler_genus(surface: Surface, forest: Forest) -> int:
    characteristic = len(surface.vertex_ids) - len(surface.ends) + len(surface.face_ids)
    return 2 * (len(forest.starts) - 1) - characteristic


def tree_cotree(surface: Surface, graph: Graph, forest: Forest) -> TreeCotree:
    """Complete a breadth-first forest with the cotree that prefers the deepest edges."""
    in_tree = tree_edges(graph, forest)
    if euler_genus(surface, forest) == 0:
        return TreeCotree(forest, in_tree, np.empty(0, np.uint32))
    spare = len(in_tree) - graph.vertex_count + len(forest.starts) - 1
    queue = np.empty(spare, np.uint32)
    tallies = np.zeros(int(forest.depths.max(initial=0)) + 1, np.int32)
    _sort_by_depth(flat_slots(surface.ends), in_tree, forest.depths, tallies, queue)
    faces = np.full(len(surface.face_ids), -1, np.int32)
    count = _drop_cotree(flat_slots(surface.sides), faces, queue)
    return TreeCotree(forest, in_tree, queue[:count].copy())


def level_set(surface: Surface, split: TreeCotree) -> Mask:
    """Mark the smallest S(i, k) of each component that is not a sphere."""
    forest = split.forest
    count = len(forest.depths)
    removed = np.zeros(count, np.bool_)
    if len(split.leftover):
        leftover_at = np.bincount(surface.ends[split.leftover, 0], minlength=count)
        genera = np.add.reduceat(leftover_at[forest.order], forest.starts[:-1]).astype(np.int32)
        order, gaps = forest.order, _gaps(surface, split)
        chosen = np.zeros(count, np.bool_)
        _choose_levels(forest.starts, genera, forest.depths[order], gaps[order], _PERIODS, chosen)
        removed[order[chosen]] = True
    return removed


def loop_cutset(surface: Surface, split: TreeCotree) -> Mask:
    """Mark the paths to the root from the ends of X."""
    return _gaps(surface, split) < _FAR


def _gaps(surface: Surface, split: TreeCotree) -> Indices:
    gaps = np.full(len(split.forest.depths), _FAR, np.int32)
    gaps[surface.ends[split.leftover]] = 0
    _measure_gaps(split.forest.order, split.forest.parents, gaps)
    return gaps


def level_set_bound(vertex_count: int, genus: int) -> int:
    """The floor of 2 sqrt(|X| n), and no more than n."""
    return min(vertex_count, math.isqrt(4 * genus * vertex_count))


@entry
def _sort_by_depth(
    ends: Slots, in_tree: Mask, depths: Indices, tallies: Indices, queue: Slots
) -> None:
    """Counting sort of the edges off the tree, deepest first, by their deeper ends."""
    for edge in range(len(in_tree)):
        if not in_tree[edge]:
            tallies[unsigned(max(depths[ends[2 * edge]], depths[ends[2 * edge + 1]]))] += 1
    before = 0
    for depth in range(len(tallies) - 1, -1, -1):
        tally = signed(tallies[depth])
        tallies[depth] = before
        before += tally
    for edge in range(len(in_tree)):
        if not in_tree[edge]:
            level = unsigned(max(depths[ends[2 * edge]], depths[ends[2 * edge + 1]]))
            queue[unsigned(tallies[level])] = edge
            tallies[level] += 1


@entry
def _drop_cotree(sides: Slots, faces: Indices, queue: Slots) -> int:
    """Kruskal on the dual. Move the edges that it refuses to the front, and count them."""
    count = 0
    for index in range(len(queue)):
        edge = signed(queue[index])
        if not unite(faces, sides[2 * edge], sides[2 * edge + 1]):
            queue[count] = edge
            count += 1
    return count


@entry
def _measure_gaps(order: Slots, parents: Slots, gaps: Indices) -> None:
    """Find how far below each vertex the nearest end of an edge of X lies."""
    for index in range(len(order) - 1, -1, -1):
        vertex = order[index]
        if gaps[vertex] < _FAR:
            gaps[parents[vertex]] = min(gaps[parents[vertex]], gaps[vertex] + 1)


@entry
def _choose_levels(
    starts: Indices, genera: Indices, depths: Indices, gaps: Indices, periods: Floats, chosen: Mask
) -> None:
    """Size every S(i, k) exactly. The arrays run in the forest's order.

    A vertex is in S(i, k) when level i is its own, or is none of the next `gap` levels. Those i
    form one cyclic run that ends at its own level, so differences count them all in one pass.
    """
    steps = np.empty(2 * len(depths) + 3, np.int32)
    for tree in range(len(genera)):
        if genera[tree] == 0:
            continue
        start, stop = signed(starts[tree]), signed(starts[tree + 1])
        best_size, best_period, best_level = stop - start + 1, 1, 0
        for multiple in periods:
            wanted = multiple * math.sqrt((stop - start) / genera[tree])
            period = signed(math.ceil(min(wanted, depths[stop - 1] + 2.0)))
            for level in range(2 * period + 1):
                steps[level] = 0
            for index in range(start, stop):
                after = depths[index] % period + period + 1
                steps[after - max(1, period - gaps[index])] += 1
                steps[after] -= 1
            for level in range(2 * period):
                steps[level + 1] += steps[level]
            for level in range(period):
                size = signed(steps[level] + steps[level + period])
                if size < best_size:
                    best_size, best_period, best_level = size, period, level
        for index in range(start, stop):
            above = (depths[index] - best_level) % best_period
            chosen[index] = above < max(1, best_period - gaps[index])
