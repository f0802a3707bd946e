"""Finds the guaranteed separator, then looks for smaller ones.

The guaranteed separator starts from the planarizing set. Lipton and Tarjan's method then cuts each
piece of p > epsilon n vertices, at up to two breadth-first levels and one fundamental cycle between
them. That removes at most sqrt(8p) vertices, and leaves pieces of at most 2p/3. Summed over the
recursion, the cuts come to at most sqrt(8) / (1 - sqrt(2/3)) sqrt(n / epsilon), where the factor is
just under 15.42.

Three more candidates compete with it: the same construction from a root at the far end of each
component, the same from the loops of X in place of S(i, k), and multilevel bisection, which usually
wins on meshes. Each gives back the vertices that it does not need. Those near the smallest are
refined, by letting the parts grow into the separator in turn.
"""

import numpy as np

from cotree_core.model.arrays import Mask
from cotree_core.model.surface import Surface
from cotree_core.separators.bisect import bisect_repeatedly
from cotree_core.separators.coarsen import stack_of
from cotree_core.separators.graph import NO_ROOTS, Forest, Graph, search
from cotree_core.separators.grow import scratch_for
from cotree_core.separators.lipton_tarjan import separate_planar
from cotree_core.separators.planarize import level_set, loop_cutset, tree_cotree
from cotree_core.separators.progress import Progress
from cotree_core.separators.shrink import give_back, refine

#: A candidate this many times the smallest is not worth refining.
_WITHIN_REACH = 1.25


def separate(
    surface: Surface, graph: Graph, forest: Forest, limit: int, progress: Progress
) -> tuple[Mask, int]:
    """Return the smallest separator found, and the size of the guaranteed one."""
    split = tree_cotree(surface, forest)
    guaranteed = separate_planar(
        surface, graph, level_set(surface, split), NO_ROOTS, limit, progress.stage(0.05, 0.1)
    )
    nodes, arcs = stack_of(graph)
    scratch = scratch_for(graph)
    bisected = bisect_repeatedly(graph, nodes, arcs, scratch, limit, progress.stage(0.1, 0.75))
    candidates = [give_back(graph, removed, limit) for removed in (bisected, guaranteed)]

    progress.report(0.75)
    far_roots = forest.deepest
    far_split = tree_cotree(surface, search(graph, roots=far_roots))
    alternatives = [(level_set(surface, far_split), progress.stage(0.8, 0.85))]
    if len(split.leftover):
        alternatives.append((loop_cutset(surface, split), progress.stage(0.85, 0.9)))
    for planarizing, stage in alternatives:
        if _size(planarizing) < min(map(_size, candidates)):
            removed = separate_planar(surface, graph, planarizing, far_roots, limit, stage)
            candidates.append(give_back(graph, removed, limit))

    reach = _WITHIN_REACH * min(map(_size, candidates))
    refined = []
    for index, removed in enumerate(candidates):
        progress.report(0.9 + 0.1 * index / len(candidates))
        if _size(removed) <= reach:
            refined.append(refine(graph, nodes, arcs, scratch, removed, limit))
    return give_back(graph, min(refined, key=_size), limit), _size(guaranteed)


def _size(removed: Mask) -> int:
    return int(np.count_nonzero(removed))
