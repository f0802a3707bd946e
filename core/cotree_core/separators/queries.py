"""The public queries, which turn ids into dense indices and back."""

import math
import numbers
from collections.abc import Callable, Iterator

import numpy as np

from cotree_core.model import pace as _pace
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.separators import (
    MAX_BAG_ENTRIES,
    ImplicitDecomposition,
    PlanarizingSet,
    Separator,
    TreeDecomposition,
)
from cotree_core.model.surface import SurfaceLike, as_surface
from cotree_core.separators import explicit as _explicit
from cotree_core.separators import graph as _graph
from cotree_core.separators import implicit as _implicit
from cotree_core.separators import lipton_tarjan as _lipton_tarjan
from cotree_core.separators import planarize as _planarize
from cotree_core.separators import separate as _separate
from cotree_core.separators.progress import Progress as _Progress


def planarizing_set(
    surface: SurfaceLike, *, progress: Callable[[float], bool] | None = None
) -> PlanarizingSet:
    """Find few vertices whose removal leaves a planar graph. Spheres lose none.

    They are the smallest level set S(i, k) of a breadth-first tree.

    Cost: near-linear.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.
        progress: Called with the fraction done. It returns False to stop.

    Returns:
        At most 2 sqrt(g n) of the n vertices, at Euler genus g.

    Raises:
        CancelledError: `progress` returned False.

    Examples:
        >>> ball = cotree.Map.from_polygons([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
        >>> cotree.separators.planarizing_set(ball)
        PlanarizingSet(vertices=[], bound=0)
    """
    surface = as_surface(surface)
    meter = _Progress(progress)
    meter.report(0)
    forest = _graph.search(_graph.graph_of(surface))
    meter.report(0.4)
    split = _planarize.tree_cotree(surface, forest)
    meter.report(0.8)
    removed = _planarize.level_set(surface, split)
    meter.report(1)
    return PlanarizingSet(
        vertices=surface.vertex_ids[removed],
        bound=_planarize.level_set_bound(len(removed), len(split.leftover)),
    )


def separator(
    surface: SurfaceLike, epsilon: float = 0.5, *, progress: Callable[[float], bool] | None = None
) -> Separator:
    """Find few vertices whose removal leaves no component of more than epsilon n vertices.

    No single vertex of the result can be put back without making a part too large. The result need
    not be the smallest possible, and need not leave a planar graph. If epsilon n is below 1, it
    holds every vertex.

    Cost: O(m (1 + log(1 / epsilon))) for m edges and vertices, then heuristic shrinking.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.
        epsilon: The largest share of the vertices that a part may have: above 0 and below 1.
        progress: Called with the fraction done. It returns False to stop.

    Returns:
        The separator, the parts that it leaves, and the proven bound on its size.

    Raises:
        InvalidInputError: `epsilon` is out of range.
        CancelledError: `progress` returned False.

    Examples:
        >>> path = cotree.Map.from_rotation_system([[0], [0, 1], [1, 2], [2, 3], [3]])
        >>> cotree.separators.separator(path, 0.5).vertices.tolist()
        [2]
    """
    given: object = epsilon
    if not isinstance(given, numbers.Real) or not 0 < epsilon < 1:
        raise InvalidInputError(f"epsilon must be a number above 0 and below 1, not {epsilon!r}")
    surface = as_surface(surface)
    meter = _Progress(progress)
    meter.report(0)
    graph = _graph.graph_of(surface)
    forest = _graph.search(graph)
    count = graph.vertex_count
    limit = math.floor(epsilon * count)
    if limit == 0 or forest.sizes.max() <= limit:
        removed = np.full(count, limit == 0)
        guaranteed_size = int(np.count_nonzero(removed))
    else:
        removed, guaranteed_size = _separate.separate(surface, graph, forest, limit, meter)
    parts = _graph.search(graph, removed)
    genus = _planarize.euler_genus(surface, forest)
    bound = 2 * math.sqrt(genus * count) + _lipton_tarjan.planar_bound(count, float(epsilon))
    meter.report(1)
    return Separator(
        vertices=surface.vertex_ids[removed],
        part_vertices=surface.vertex_ids[parts.order],
        part_offsets=parts.starts.astype(np.int64),
        part_limit=limit,
        guaranteed_size=guaranteed_size,
        bound=math.floor(min(bound, count)),
    )


def implicit_decomposition(
    surface: SurfaceLike, *, progress: Callable[[float], bool] | None = None
) -> ImplicitDecomposition:
    """Find a tree decomposition of width O(gD), in linear space: its bags are root paths.

    Each component is rooted at its lowest vertex, and the trees of the components are chained.

    Cost: near-linear.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.
        progress: Called with the fraction done. It returns False to stop.

    Returns:
        A decomposition of width at most (2g + 3) D, at Euler genus g and breadth-first depth D.

    Raises:
        CancelledError: `progress` returned False.

    Examples:
        >>> ball = cotree.Map.from_polygons([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
        >>> cotree.separators.implicit_decomposition(ball).width_bound
        3
    """
    surface = as_surface(surface)
    meter = _Progress(progress)
    meter.report(0)
    forest = _graph.search(_graph.graph_of(surface))
    meter.report(0.4)
    tree = _implicit.triangle_tree(surface, forest)
    meter.report(0.8)
    decomposition = _implicit.publish(surface, tree)
    meter.report(1)
    return decomposition


def tree_decomposition(
    surface: SurfaceLike,
    *,
    max_entries: int = MAX_BAG_ENTRIES,
    progress: Callable[[float], bool] | None = None,
) -> TreeDecomposition:
    """Find a pruned tree decomposition whose bags can be streamed.

    It prunes the bags of `implicit_decomposition`, from two to eight roots, and also tries a sweep
    outwards from a short loop. The narrowest result wins. This is not a search for the treewidth,
    and on a mesh with a few vertices of high degree, a general solver may do much better.

    Bags are made as you read them, and can be read again. A square torus passes the default
    `max_entries` at about 135,000 vertices. Use `implicit_decomposition` from there on.

    Cost: O(m log m) for m edges and vertices; listing the bags is linear in their sizes.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.
        max_entries: The most vertices that the bags may hold in all. Each missing id below the
            highest counts as one, as in the PACE text.
        progress: Called with the fraction done. It returns False to stop.

    Returns:
        A decomposition within the bound of `implicit_decomposition`.

    Raises:
        LimitError: The bags would pass `max_entries`. None has been listed.
        CancelledError: `progress` returned False.

    Examples:
        >>> ball = cotree.Map.from_polygons([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
        >>> [bag.tolist() for bag in cotree.separators.tree_decomposition(ball).bags()]
        [[0, 1, 2, 3]]
    """
    given: object = max_entries
    if not isinstance(given, numbers.Integral) or max_entries < 0:
        raise InvalidInputError(f"max_entries must be a whole number from 0, not {max_entries!r}")
    surface = as_surface(surface)
    meter = _Progress(progress)
    meter.report(0)
    decomposition = _explicit.decompose(surface, _graph.graph_of(surface), max_entries, meter)
    meter.report(1)
    return decomposition


def pace_graph_text(surface: SurfaceLike) -> Iterator[str]:
    """Write the graph as PACE `.gr` text, in chunks of whole lines.

    A vertex's number is its id plus one. Loops and repeats of an edge are left out.

    Cost: near-linear.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.

    Examples:
        >>> ball = cotree.Map.from_polygons([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
        >>> "".join(cotree.separators.pace_graph_text(ball)).splitlines()[0]
        'p tw 4 6'
    """
    return _pace.graph_text(as_surface(surface))
