"""Finds the guaranteed separator, then looks for smaller ones."""

import numpy as np

from cotree_core._arrays import Mask
from cotree_core._gem.surface import Surface
from cotree_core._static.separators.graph import Forest, Graph
from cotree_core._static.separators.lipton_tarjan import separate_planar
from cotree_core._static.separators.planarize import level_set, tree_cotree
from cotree_core._static.separators.progress import Progress
from cotree_core._static.separators.shrink import give_back


def separate(
    surface: Surface, graph: Graph, forest: Forest, limit: int, progress: Progress
) -> tuple[Mask, int]:
    """Return the smallest separator found, and the size of the guaranteed one."""
    planarizing = level_set(surface, tree_cotree(surface, graph, forest))
    guaranteed = separate_planar(surface, graph, planarizing, limit, progress)
    return give_back(graph, guaranteed, limit), int(np.count_nonzero(guaranteed))
