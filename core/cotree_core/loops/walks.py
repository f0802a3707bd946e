"""A caller's closed walk: reading it, and saying what it is."""

import numpy as np
from numpy.typing import ArrayLike

from cotree_core._jit.jit import entry
from cotree_core.loops.homotopy import Quadrangulation
from cotree_core.loops.presentation import Generators
from cotree_core.loops.traversal import indices_of
from cotree_core.model.arrays import Ids, Indices, Mask, integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.loops import WalkClass
from cotree_core.model.surface import Surface, SurfaceLike, as_surface

_CHOICES_SHOWN = 10


def _listed(values: ArrayLike, known: Ids, name: str, kind: str) -> Ids:
    ids = integer_array(values, name)
    if ids.ndim != 1:
        raise InvalidInputError(f"{name} must be a list of ids, but its shape is {ids.shape}")
    return indices_of(known, ids, kind)


def _edges_between(surface: Surface, stops: Ids) -> Ids:
    """The one edge from each stop to the next."""
    count = len(surface.vertex_ids)
    visited = np.zeros(count, np.bool_)
    visited[stops] = True
    near = np.flatnonzero(visited[surface.ends[:, 0]] & visited[surface.ends[:, 1]])
    keys = np.sort(surface.ends[near]).astype(np.int64) @ (count, 1)
    order = np.argsort(keys, kind="stable")
    wanted = np.minimum(stops[:-1], stops[1:]) * count + np.maximum(stops[:-1], stops[1:])
    first, last = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
    if (last - first != 1).any():
        step = np.argmax(last - first != 1)
        tail, head = surface.vertex_ids[stops[step : step + 2]]
        choices = surface.edge_ids[near[order[first[step] : last[step]]]]
        if not len(choices):
            raise InvalidInputError(f"step {step}: no edge joins vertices {tail} and {head}")
        shown = ", ".join(map(str, choices[:_CHOICES_SHOWN]))
        raise InvalidInputError(
            f"step {step}: {len(choices)} edges join vertices {tail} and {head} "
            f"({shown}{', ...' * (len(choices) > _CHOICES_SHOWN)}), so give the walk's edges"
        )
    return np.asarray(near[order[first]])


@entry
def _follow(ends: Indices, edges: Ids, stops: Ids) -> int:
    """Fill `stops` from its first; return how many edges could be followed."""
    for step in range(len(edges)):
        one, other = ends[edges[step], 0], ends[edges[step], 1]
        if stops[step] != one and stops[step] != other:
            return step
        stops[step + 1] = one + other - stops[step]
    return len(edges)


def _stops_along(surface: Surface, edges: Ids, backward: Mask | None) -> Ids:
    """The vertices of a walk: with its first edge forward if that closes, else backward."""
    attempts = []
    for end in (0, 1) if backward is None else (int(backward[0]),):
        stops = np.full(len(edges) + 1, surface.ends[edges[0], end], np.int64)
        steps = _follow(surface.ends, edges, stops)
        if steps == len(edges) and stops[0] == stops[-1]:
            return stops
        attempts.append((steps, stops))
    steps, stops = max(attempts, key=lambda attempt: attempt[0])
    if steps < len(edges):
        edge, vertex = surface.edge_ids[edges[steps]], surface.vertex_ids[stops[steps]]
        raise InvalidInputError(f"step {steps}: edge {edge} does not leave vertex {vertex}")
    return stops


def _directions(backward: ArrayLike | None, edges: Ids | None) -> Mask | None:
    if backward is None:
        return None
    try:
        mask = np.asarray(backward)
        if edges is not None and mask.shape == edges.shape and np.isin(mask, (0, 1)).all():
            return mask.astype(np.bool_)
    except (ValueError, TypeError):
        pass
    raise InvalidInputError("backward must hold one true or false for each of edges")


def _read_walk(
    surface: Surface,
    vertices: ArrayLike | None,
    edges: ArrayLike | None,
    backward: ArrayLike | None,
) -> tuple[int, Indices]:
    """Return the walk's first vertex and its darts."""
    steps = None if edges is None else _listed(edges, surface.edge_ids, "edges", "edge")
    against = _directions(backward, steps)
    stops = _listed(() if vertices is None else vertices, surface.vertex_ids, "vertices", "vertex")
    if not len(stops):
        if steps is None or not len(steps):
            raise InvalidInputError("a walk needs its vertices or its edges")
        stops = _stops_along(surface, steps, against)
    if stops[0] != stops[-1]:
        start, end = surface.vertex_ids[stops[[0, -1]]]
        raise InvalidInputError(f"the walk is not closed: it leads from vertex {start} to {end}")
    if steps is None:
        steps = _edges_between(surface, stops)
    if len(stops) != len(steps) + 1:
        raise InvalidInputError(
            f"a walk of {len(steps)} edges has {len(steps) + 1} vertices, not {len(stops)}"
        )
    darts = 2 * steps + (surface.ends[steps, 0] != stops[:-1] if against is None else against)
    tails = surface.ends.ravel()
    astray = (tails[darts] != stops[:-1]) | (tails[darts ^ 1] != stops[1:])
    if astray.any():
        step = np.argmax(astray)
        tail, head = surface.vertex_ids[stops[step : step + 2]]
        raise InvalidInputError(
            f"step {step}: edge {surface.edge_ids[steps[step]]} does not lead "
            f"{'' if against is None else 'in the given direction '}from vertex {tail} to {head}"
        )
    return int(stops[0]), darts.astype(np.int32)


def classify_walk(
    surface: SurfaceLike,
    vertices: ArrayLike | None = None,
    *,
    edges: ArrayLike | None = None,
    backward: ArrayLike | None = None,
) -> WalkClass:
    """Tell the homology class, sidedness and contractibility of a closed walk.

    Give `vertices`, or `edges`, or both. Where parallel edges join two vertices, `vertices` alone
    are refused, and the message lists the edges to choose from.

    All answers are exact. A walk cannot contract across a hole, and a boundary loop has a homology
    class. On a closed non-orientable component, `homology` is defined only up to multiples of the
    relation. To make it unique, the lowest generator that the relation holds twice with one sign
    gets 0 or 1.

    Cost: O(m log m), where m counts the edges of the surface and of the walk.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.
        vertices: The walk's vertex ids, the last equal to the first.
        edges: Its edge ids. Where an edge's direction is open, it leads from its first end.
        backward: For each of `edges`, whether it leads from its second end instead.

    Raises:
        InvalidInputError: The walk is broken or not closed, or parallel edges make it
            ambiguous.
        UnknownIdError: It names a vertex or an edge that the surface lacks.

    Examples:
        >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
        >>> cotree.loops.classify_walk(torus, edges=[0]).contractible
        False
        >>> cotree.loops.classify_walk(torus, edges=[0, 0], backward=[False, True]).contractible
        True
    """
    surface = as_surface(surface)
    validate_surface(surface)
    start, darts = _read_walk(surface, vertices, edges, backward)
    generators = Generators(surface)
    component = int(generators.component_of[start])
    homology, order = generators.homology(component, darts)
    return WalkClass(
        component=int(generators.lowest_ids[component]),
        homology=homology,
        homology_order=order,
        one_sided=generators.orientation.is_one_sided(darts),
        # A walk that is zero in homology is two-sided, so its lift closes.
        contractible=order == 1
        and Quadrangulation(surface).contracts(generators.orientation.lift(darts)),
    )
