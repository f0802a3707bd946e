"""Closing an opening with triangles that meet no other."""

import math
from collections.abc import Iterator

import numpy as np

from cotree_core._jit.jit import entry, inlined
from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.repair.collisions import BoxTree, Scene, collisions_with
from cotree_core.repair.half_edges import GONE, SOLID, HalfEdges
from cotree_core.repair.vectors import Vector, cross, dot, minus, moved, norm, normal, point

#: A triangle costs its area and this share of its squared sides, which breaks ties in a plane.
_SIDE_COST = 0.02
#: A triangle is flat if its area is under this share of its squared sides.
_FLAT = 1e-4
#: In units of the rim's squared length, which is more than any sound cap costs.
_FLAT_COST, _COLLISION_COST = 1.0, 1e3
#: For each diagonal, this many triangles on it are tested for collisions, cheapest first.
_TESTED_APEXES = 8
#: Those tests stop after looking at this many triangles for each corner of the polygon.
_TESTS_A_CORNER = 5_000
#: A longer polygon is halved first, as the best triangulation takes cubic time.
_MOST_CORNERS = 150
#: Moving a rim a little does not free a triangulation with more collisions, so none is tried again.
_MOST_MENDABLE = 8


@inlined
def _cost(a: Vector, b: Vector, c: Vector, facing: Vector, scale: float) -> float:
    if dot(normal(a, b, c), facing) < 0:
        return math.inf
    sides = minus(b, a), minus(c, b), minus(a, c)
    squares = dot(sides[0], sides[0]) + dot(sides[1], sides[1]) + dot(sides[2], sides[2])
    area = norm(normal(a, b, c)) / 2
    return (area + _SIDE_COST * squares) / scale + (area <= _FLAT * squares) * _FLAT_COST


@entry
def _cheapest_triangles(
    scene: Scene, polygon: Ids, is_edge: Mask, facing: Vector, avoiding: bool
) -> Ids:
    """Triangulate a polygon in space by dynamic programming, after Barequet and Sharir.

    No diagonal doubles an edge and no triangle faces away from `facing`, which may be zero. If that
    cannot be helped, there are no triangles.
    """
    points, size = scene.points, len(polygon)
    length = 0.0
    for corner in range(size):
        length += norm(minus(point(points, polygon[corner]), point(points, polygon[corner - 1])))
    scale = length * length if length * length else 1.0
    costs, apexes = np.zeros((size, size)), np.zeros((size, size), np.int64)
    offers, budget = np.empty(size), avoiding * _TESTS_A_CORNER * size
    for span in range(2, size):
        for first in range(size - span):
            last = first + span
            costs[first, last] = math.inf
            if is_edge[first, last] and span < size - 1:
                continue
            start, end = point(points, polygon[first]), point(points, polygon[last])
            for apex in range(first + 1, last):
                own = _cost(start, point(points, polygon[apex]), end, facing, scale)
                offers[apex] = costs[first, apex] + costs[apex, last] + own
            for _ in range(_TESTED_APEXES):
                best = first + 1
                for apex in range(first + 2, last):
                    best = apex if offers[apex] < offers[best] else best
                cost, offers[best] = offers[best], math.inf
                if cost >= costs[first, last]:
                    break
                if budget > 0:
                    corners = polygon[first], polygon[best], polygon[last]
                    collisions, tested = collisions_with(scene, corners, -1)
                    cost, budget = cost + _COLLISION_COST * collisions, budget - tested
                if cost < costs[first, last]:
                    costs[first, last], apexes[first, last] = cost, best
    triangles = np.empty((size - 2 if costs[0, size - 1] < math.inf else 0, 3), np.int64)
    chords = np.empty((2 * size, 2), np.int64)
    chords[0, 0], chords[0, 1] = 0, size - 1
    done = 0
    for row in range(len(triangles)):
        while chords[done, 1] - chords[done, 0] < 2:
            done += 1
        first, last = chords[done, 0], chords[done, 1]
        apex, done = apexes[first, last], done + 1
        triangles[row, 0], triangles[row, 1] = polygon[first], polygon[apex]
        triangles[row, 2] = polygon[last]
        chords[2 * row + 1, 0], chords[2 * row + 1, 1] = first, apex
        chords[2 * row + 2, 0], chords[2 * row + 2, 1] = apex, last
    return triangles


@entry
def _first_clear_chord(points: Floats, axis: Vector, firsts: Ids, lasts: Ids) -> int:
    """The first chord that crosses no side of the polygon, seen along the axis; or else 0."""
    for chord in range(len(firsts)):
        start, end = point(points, firsts[chord]), point(points, lasts[chord])
        for corner in range(len(points)):
            tail, head = point(points, corner), point(points, (corner + 1) % len(points))
            left, right = cross(axis, minus(end, start)), cross(axis, minus(head, tail))
            if (
                dot(left, minus(tail, start)) * dot(left, minus(head, start)) <= 0
                and dot(right, minus(start, tail)) * dot(right, minus(end, tail)) < 0
                and corner != lasts[chord]
                and corner != firsts[chord]
                and corner + 1 != lasts[chord]
                and (corner + 1) % len(points) != firsts[chord]
            ):
                break
        else:
            return chord
    return 0


@entry
def _swept_areas(points: Floats) -> Floats:
    """Twice the vector area of a polygon's first corners, for each number of them."""
    swept, total = np.zeros((len(points), 3)), (0.0, 0.0, 0.0)
    for corner in range(2, len(points)):
        step = normal(point(points, 0), point(points, corner - 1), point(points, corner))
        total = moved(total, step, 1.0)
        swept[corner, 0], swept[corner, 1], swept[corner, 2] = total
    return swept


def _halving_chord(points: Floats) -> tuple[int, int]:
    """A short chord inside a polygon, with an eighth of the corners or more on each side."""
    size, swept = len(points), _swept_areas(points)
    samples = np.arange(0, size, size // _MOST_CORNERS)
    firsts, lasts = (samples[places] for places in np.triu_indices(len(samples)))
    is_even = np.abs(lasts - firsts - size / 2) <= size * 3 / 8
    firsts, lasts = firsts[is_even], lasts[is_even]
    closing = np.cross(points[lasts] - points[0], points[firsts] - points[0])
    between = swept[lasts] - swept[firsts] + closing
    # A chord outside the polygon leaves one side wound the other way.
    is_outside = np.minimum(between @ swept[-1], (swept[-1] - between) @ swept[-1]) <= 0
    order = np.lexsort((np.square(points[lasts] - points[firsts]).sum(axis=1), is_outside))
    best = order[_first_clear_chord(points, tuple(swept[-1]), firsts[order], lasts[order])]
    return int(firsts[best]), int(lasts[best])


class Opening:
    """A rim of half-edges with nothing on their right, and room in the mesh for its cap."""

    def __init__(self, mesh: HalfEdges, tree: BoxTree, rim: Ids, leaving: Ids) -> None:
        """`leaving` has the half-edges of the rim's wedges."""
        self._mesh, self._tree, self._rim = mesh, tree, rim
        self.vertices = mesh.tails[rim].astype(np.int64)
        self.rows = tree.add_triangles(rim // 3)
        (self._centre,) = mesh.add_vertices(self.vertices[:1])
        tails, heads = mesh.tails[leaving], mesh.heads(leaving)
        on_rim = set(self.vertices.tolist())
        pairs = zip(tails.tolist(), heads.tolist(), strict=True)
        #: The edges between vertices of the rim, both ways. The cap must not double them.
        self._edges = {way for a, b in pairs if b in on_rim for way in ((a, b), (b, a))}
        #: The best cap that was tried, if it was not mendable.
        self._stuck: Ids | None = None

    def place(self, cap: Ids) -> None:
        """Make these triangles the cap, in place of any other."""
        mesh, used = self._mesh, self.rows[: len(cap)]
        if len(cap) == len(self.vertices):
            mesh.points[self._centre] = mesh.points[self.vertices].mean(axis=0)
        mesh.states[self.rows] = GONE
        mesh.triangles[used], mesh.states[used] = cap, SOLID
        self._tree.enclose(used)

    def clear(self) -> None:
        self._mesh.states[self.rows] = GONE

    def cap(self) -> tuple[int, Ids]:
        """Place the best cap. Return how many of its triangles collide, and all of them."""
        tried = []
        for cap in self._candidates():
            if len(cap) >= len(self.vertices) - 2:
                self.place(cap)
                tried.append((self._tree.count_colliding(self.rows), cap))
                if not tried[-1][0]:
                    return tried[-1]
        best = min(tried, key=lambda attempt: attempt[0])
        self.place(best[1])
        self._stuck = best[1] if best[0] > _MOST_MENDABLE else None
        return best

    def close(self) -> None:
        """Tie the cap that was placed last into the mesh."""
        self._mesh.stitch(self._rim, self.rows[self._mesh.states[self.rows] == SOLID])

    def _candidates(self) -> Iterator[Ids]:
        """The least area without folds, and with; the least without collisions; and a fan."""
        polygon, anyway = self.vertices[::-1].copy(), (0.0, 0.0, 0.0)
        if self._stuck is None:
            facing = tuple(_swept_areas(self._mesh.points[polygon])[-1])
            yield self._triangulated(polygon, facing, False)
            yield self._triangulated(polygon, anyway, False)
            self.clear()
            yield self._triangulated(polygon, anyway, True)
        else:
            yield self._stuck
        yield np.stack([polygon, np.roll(polygon, -1), np.full(len(polygon), self._centre)], axis=1)

    def _triangulated(self, polygon: Ids, facing: Vector, avoiding: bool) -> Ids:
        """The result lacks triangles if there is no such triangulation."""
        if len(polygon) > _MOST_CORNERS:
            first, last = _halving_chord(self._mesh.points[polygon])
            if (polygon[first], polygon[last]) in self._edges:
                return np.empty((0, 3), np.int64)
            halves = polygon[first : last + 1], np.append(polygon[last:], polygon[: first + 1])
            return np.concatenate([self._triangulated(half, facing, avoiding) for half in halves])
        places = {vertex: place for place, vertex in enumerate(polygon.tolist())}
        is_edge = np.zeros((len(polygon), len(polygon)), np.bool_)
        for tail, head in self._edges:
            if tail in places and head in places:
                is_edge[places[tail], places[head]] = True
        return _cheapest_triangles(self._tree.scene, polygon, is_edge, facing, avoiding)
