"""The cutset of a tree-cotree decomposition, and the surface cut open along it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._structures.union_find import greedy_forest, label_components
from cotree_core.loops.basis import BASIS_SLACK, basis_cycles
from cotree_core.loops.graph import Graph
from cotree_core.loops.paths import PathForest
from cotree_core.loops.signatures import EdgeClasses
from cotree_core.loops.surgery import Workpiece
from cotree_core.loops.traversal import indices_of
from cotree_core.model.arrays import Floats, Ids, Indices, Mask, integer_array
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.loops import Cut
from cotree_core.model.surface import Surface, SurfaceLike, as_surface

#: Unless it is told otherwise, `cut` is thorough up to this many edges.
_THOROUGH_EDGES = 100_000
#: Above this Euler genus, the short loops could take far longer than the rest.
_MOST_SHORT_LOOPS = 4096
_OTHER_ROOTS = 4
_MOST_STRAIGHTENINGS = 4
#: A cut replaces another only if it is shorter by more than rounding could make it.
_LEAST_GAIN = 1e-9


@entry
def _prune(tails: Indices, chosen: Mask, anchored: Mask) -> None:
    """Drop chosen edges that end in a leaf, unless it is `anchored`, until none is left."""
    degrees = np.zeros(len(anchored), np.int32)
    # At a leaf, the exclusive or of the darts that leave it is its only dart.
    darts = np.zeros(len(anchored), np.int32)
    for dart in range(len(tails)):
        if chosen[dart >> 1]:
            degrees[unsigned(tails[dart])] += 1
            darts[unsigned(tails[dart])] ^= dart
    for start in range(len(anchored)):
        leaf = unsigned(start)
        while degrees[leaf] == 1 and not anchored[leaf]:
            back = signed(darts[leaf]) ^ 1
            chosen[unsigned(back >> 1)] = False
            degrees[leaf] = 0
            leaf = unsigned(tails[unsigned(back)])
            degrees[leaf] -= 1
            darts[leaf] ^= back


class _Cutsets:
    """Tries cutsets, and keeps the shortest for each component."""

    def __init__(self, surface: Surface, interior: Mask, on_boundary: Mask) -> None:
        self._surface, self._interior, self._on_boundary = surface, interior, on_boundary
        # Any tree gives a valid cut, so weights that are no lengths are clipped, not refused.
        self._lengths = np.clip(surface.weights, 0, 1e290)
        self._components = label_components(len(surface.vertex_ids), surface.ends)
        self.best = self._grown(on_boundary, self._lengths)

    def _forest(self, roots: Mask, lengths: Floats) -> PathForest:
        seeds = np.flatnonzero(roots | self._on_boundary).astype(np.int32)
        return PathForest(self._surface, lengths, seeds)

    def _grown(self, roots: Mask, lengths: Floats) -> Mask:
        """The cutset that the shortest paths from the roots and the holes give."""
        surface, forest = self._surface, self._forest(roots, lengths)
        chosen = forest.in_tree.copy()
        chosen[forest.leftover(surface.sides, len(surface.face_ids), self._interior)] = True
        _prune(surface.ends.ravel(), chosen, self._on_boundary)
        return chosen

    def _degrees(self, edges: Mask) -> Ids:
        return np.bincount(self._surface.ends[edges].ravel(), minlength=len(self._on_boundary))

    def _straightened(self, chosen: Mask) -> Iterator[Mask]:
        """A cutset, and then those grown from the branch points of the one before."""
        yield chosen
        for _ in range(_MOST_STRAIGHTENINGS):
            before, chosen = chosen, self._grown(self._degrees(chosen) > 2, self._lengths)
            yield chosen
            if self._lengths[chosen].sum() >= self._lengths[before].sum():
                return

    def _starts(self) -> Iterator[Mask]:
        """Cutsets from the lowest vertices, through the short loops, and from other roots."""
        surface = self._surface
        yield self.best
        classes = EdgeClasses(surface.se)
        if 0 < classes.rank <= _MOST_SHORT_LOOPS:
            measured = Graph(surface.se, surface.ends, self._lengths, len(surface.vertex_ids))
            on_loop = np.zeros(len(surface.ends), np.bool_)
            on_loop[np.concatenate(basis_cycles(measured, classes, BASIS_SLACK, None)) >> 1] = True
            yield self._grown(self._degrees(on_loop) > 0, np.where(on_loop, 0, self._lengths))
        on_cut = np.flatnonzero(self._degrees(self.best))
        for root in on_cut[len(on_cut) // (2 * _OTHER_ROOTS) :: len(on_cut) // _OTHER_ROOTS + 1]:
            yield self._grown(np.arange(len(self._on_boundary)) == root, self._lengths)

    def improve(self) -> None:
        surface = self._surface
        components = self._components[surface.ends[:, 0]]
        for start in self._starts():
            for chosen in self._straightened(start):
                old, new = (
                    np.bincount(components, surface.weights * edges)
                    for edges in (self.best, chosen)
                )
                with np.errstate(invalid="ignore"):
                    is_shorter = new < old - _LEAST_GAIN * abs(old)
                self.best = np.where(is_shorter[components], chosen, self.best)

    def lead_through(self, stops: Mask) -> None:
        """Extend the cut to the stops. A sphere gets two stops, if need be, which lie far apart."""
        ends, components = self._surface.ends, self._components
        on_cut = (self._degrees(self.best) > 0) | self._on_boundary
        is_sphere = np.bincount(components, on_cut) == 0
        for count in range(2):
            if (is_short := is_sphere & (np.bincount(components, stops) == count)).any():
                order = self._forest(stops, self._lengths).order
                ranks = np.zeros(len(is_sphere), np.int64)
                np.maximum.at(ranks, components[order], np.arange(len(order)))
                stops[order[ranks[is_short]]] = True
        if not stops.any():
            return
        # Mehlhorn's Steiner tree: shortest paths, joined by the edges of the shortest links.
        forest = self._forest(stops | on_cut, self._lengths)
        links = forest.distances[ends].sum(axis=1) + self._lengths
        links[forest.in_tree], links[self.best | ~self._interior] = -1, -2
        self.best |= greedy_forest(len(stops), ends, np.argsort(links)) & self._interior
        _prune(ends.ravel(), self.best, stops | self._on_boundary)
        # One edge would open no vertex, and a polygon file would show the slit closed.
        owners, at_end = components[ends[:, 0]], stops[ends].sum(axis=1) == 1
        is_lone = is_sphere & (np.bincount(owners, self.best, len(is_sphere)) == 1)
        onward = np.flatnonzero(is_lone[owners] & at_end)
        self.best[onward[np.unique(owners[onward], return_index=True)[1]]] = True


def cut(surface: SurfaceLike, *, through: ArrayLike = (), thorough: bool | None = None) -> Cut:
    """Cut each component open into one disk, whose rim is its only hole.

    The seam is made of the leftover edges' loops in a shortest-path forest, without dead ends, and
    it joins the holes to one another. Negative weights count as 0. A thorough cut is often half as
    long, but it need not be the shortest. It uses a short basis only up to Euler genus 4,096.

    A disk is left as it is. A sphere is slit along a shortest path between two vertices that lie
    far apart, unless `through` names two of its vertices. One with a single vertex stays closed.
    Where holes touch, a vertex between them is split and an edge between them is dropped. If that
    separates the faces, each part becomes a disk.

    Cost: O(n log n) for n edges. A thorough cut takes up to 30 times as long, plus the time of
    `homology_basis`.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.
        through: Vertices that the seam must reach, such as the tips of fingers.
        thorough: Whether to try other roots, and routes through the short loops, too. That never
            makes the cut longer. By default it is done for up to 100,000 edges.

    Returns:
        The edges that were cut, and the opened surface.

    Raises:
        UnknownIdError: `through` names a vertex that the surface does not have.

    Examples:
        >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
        >>> cotree.loops.cut(torus).surface
        <Surface: vertices=4 edges=4 faces=1 boundaries=1>
    """
    surface = as_surface(surface)
    validate_surface(surface)
    stops = np.zeros(len(surface.vertex_ids), np.bool_)
    stops[indices_of(surface.vertex_ids, integer_array(through, "through").ravel(), "vertex")] = 1
    beside_hole = surface.is_hole.take(surface.sides)
    interior = ~(beside_hole[:, 0] | beside_hole[:, 1])
    boundary = np.flatnonzero(~interior)
    on_boundary = np.zeros(len(surface.vertex_ids), np.bool_)
    on_boundary[surface.ends[boundary]] = True

    cutsets = _Cutsets(surface, interior, on_boundary)
    if thorough is None:
        thorough = len(surface.ends) <= _THOROUGH_EDGES
    if thorough and cutsets.best.any():
        cutsets.improve()
    cutsets.lead_through(stops)
    edges = np.flatnonzero(cutsets.best)

    faceless = beside_hole[boundary].all(axis=1)
    rim_edges = boundary[~faceless]
    freed = 4 * rim_edges + beside_hole[rim_edges, 1]
    piece = Workpiece(surface, len(edges), 2 * len(edges) + len(rim_edges))
    piece.slit(edges, np.concatenate([freed, freed + 2]))
    opened, origins = piece.finish(as_holes=True, dropped=boundary[faceless])
    with np.errstate(over="ignore"):
        length = float(surface.weights[edges].sum())
    return Cut(
        edges=surface.edge_ids[edges],
        length=length,
        surface=opened,
        original_vertices=surface.vertex_ids[origins],
    )
