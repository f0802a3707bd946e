"""Triangles that span a polygon in space, by dynamic programming after Barequet and Sharir."""

import math
from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, inlined, kernel
from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.model.polygons import edge_keys
from cotree_core.repair.boxes import Scene, Triangle
from cotree_core.repair.collisions import CROSSING, faults_of_trial, is_flat
from cotree_core.repair.vectors import Vector, cross, dot, minus, moved, norm, normal, point

#: A triangle costs its area and this share of its squared sides, which breaks ties in a plane.
_SIDE_COST = 0.02
#: In units of the rim's squared length, which is more than any sound cap costs.
_BLEMISH_COST, _CROSSING_COST = 1.0, 1e3
#: Only a triangle whose area is under this share of its squared sides can be flat.
_THIN = 0.01
#: For each diagonal, this many triangles on it are tested for faults, cheapest first.
_TESTED_APEXES = 8
#: Those tests stop after looking at this many triangles for each corner of the polygon.
_TESTS_PER_CORNER = 2_000
#: A longer polygon is halved first, as the best triangulation takes cubic time.
_MOST_CORNERS = 150
#: About this many of its corners are tried as the ends of the chord that halves it.
_CHORD_ENDS = 70
ANY_WAY = (0.0, 0.0, 0.0)


class Outline(NamedTuple):
    """A polygon, which may pass a vertex more than once."""

    points: Floats
    vertices: Ids
    #: The sorted keys of edges that are there already. No diagonal may double one.
    edges: Ids

    def part(self, corners: Ids) -> "Outline":
        return Outline(self.points[corners], self.vertices[corners], self.edges)


@inlined
def _cost(triangle: Triangle, facing: Vector, scale: float) -> float:
    a, b, c = triangle
    if dot(normal(a, b, c), facing) < 0:
        return math.inf
    sides = minus(b, a), minus(c, b), minus(a, c)
    squares = dot(sides[0], sides[0]) + dot(sides[1], sides[1]) + dot(sides[2], sides[2])
    area = norm(normal(a, b, c)) / 2
    cost = (area + _SIDE_COST * squares) / scale
    return cost + _BLEMISH_COST if area <= _THIN * squares and is_flat(triangle) else cost


@kernel
def _is_taken(outline: Outline, first: int, last: int) -> bool:
    """Whether a diagonal would double an edge, or join a vertex to itself."""
    one, other, edges = outline.vertices[first], outline.vertices[last], outline.edges
    key, low, high = min(one, other) << 32 | max(one, other), 0, len(edges)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if edges[middle] < key else (low, middle)
    return one == other or (low < len(edges) and edges[low] == key)


@kernel
def _fill_cost_table(
    scene: Scene,
    outline: Outline,
    facing: Vector,
    budget: int,
    costs: Floats,
    apexes: Ids,
    no_marks: Mask,
) -> None:
    """For each chord, the cheapest triangles on the corners between its ends, and the first's apex.

    The last row of `costs` is scratch.
    """
    points, size, length = outline.points, len(outline.points), 0.0
    for corner in range(size):
        length += norm(minus(point(points, corner), point(points, (corner + 1) % size)))
    scale, offers = length * length if length * length else 1.0, costs[size]
    for span in range(2, size):
        for first in range(size - span):
            last = first + span
            costs[first, last] = math.inf
            if span < size - 1 and _is_taken(outline, first, last):
                continue
            start, end = point(points, first), point(points, last)
            for apex in range(first + 1, last):
                own = _cost((start, point(points, apex), end), facing, scale)
                offers[apex] = costs[first, apex] + costs[apex, last] + own
            for _ in range(_TESTED_APEXES):
                best = first + 1
                for apex in range(first + 2, last):
                    best = apex if offers[apex] < offers[best] else best
                cost, offers[best] = offers[best], math.inf
                if cost >= costs[first, last]:
                    break
                if budget > 0:
                    trial = start, point(points, best), end
                    faults, tested = faults_of_trial(scene, trial, no_marks)
                    cost += _CROSSING_COST * (faults // CROSSING)
                    cost, budget = cost + _BLEMISH_COST * (faults % CROSSING), budget - tested
                if cost < costs[first, last]:
                    costs[first, last], apexes[first, last] = cost, best


@kernel
def _backtrack(apexes: Ids, triangles: Ids) -> None:
    """Each row of `triangles` gets its chord from an earlier one, and then its apex."""
    triangles[0, 0], triangles[0, 2], count = 0, len(apexes) - 1, 1
    for row in range(len(triangles)):
        triangles[row, 1] = apexes[triangles[row, 0], triangles[row, 2]]
        for side in range(2):
            first, last = triangles[row, side], triangles[row, side + 1]
            if last - first > 1:
                triangles[count, 0], triangles[count, 2] = first, last
                count += 1


@entry
def _cheapest_triangles(scene: Scene, outline: Outline, facing: Vector, budget: int) -> Ids:
    size = len(outline.points)
    costs, apexes = np.zeros((size + 1, size)), np.zeros((size, size), np.int64)
    _fill_cost_table(scene, outline, facing, budget, costs, apexes, np.zeros(0, np.bool_))
    triangles = np.empty((size - 2 if costs[0, size - 1] < math.inf else 0, 3), np.int64)
    if len(triangles):
        _backtrack(apexes, triangles)
    return triangles


@entry
def first_clear_chord(
    points: Floats, heads: Ids, axis: Vector, firsts: Ids, lasts: Ids
) -> int | None:
    """The first chord that crosses no side from a point to its head, seen along the axis."""
    for chord in range(len(firsts)):
        start, end = point(points, firsts[chord]), point(points, lasts[chord])
        for corner in range(len(points)):
            tail, head = point(points, corner), point(points, heads[corner])
            left, right = cross(axis, minus(end, start)), cross(axis, minus(head, tail))
            if (
                dot(left, minus(tail, start)) * dot(left, minus(head, start)) <= 0
                and dot(right, minus(start, tail)) * dot(right, minus(end, tail)) < 0
                and corner != lasts[chord]
                and corner != firsts[chord]
                and heads[corner] != lasts[chord]
                and heads[corner] != firsts[chord]
            ):
                break
        else:
            return chord
    return None


@entry
def swept_areas(points: Floats) -> Floats:
    """Twice the vector area of a polygon's first corners, for each number of them."""
    swept, total = np.zeros((len(points), 3)), (0.0, 0.0, 0.0)
    for corner in range(2, len(points)):
        step = normal(point(points, 0), point(points, corner - 1), point(points, corner))
        total = moved(total, step, 1.0)
        swept[corner, 0], swept[corner, 1], swept[corner, 2] = total
    return swept


def _halving_chord(outline: Outline) -> tuple[int, int] | None:
    """A short chord inside a polygon, with an eighth of the corners or more on each side."""
    points, vertices, edges = outline
    size, swept = len(points), swept_areas(points)
    samples = np.arange(0, size, size // _CHORD_ENDS)
    firsts, lasts = (samples[places] for places in np.triu_indices(len(samples)))
    is_fit = np.abs(lasts - firsts - size / 2) <= size * 3 / 8
    is_single = np.isin(vertices, np.sort(vertices)[1:][np.diff(np.sort(vertices)) == 0]) == 0
    is_fit &= is_single[firsts] & is_single[lasts]
    is_fit &= ~np.isin(edge_keys(vertices[firsts], vertices[lasts]), edges)
    firsts, lasts = firsts[is_fit], lasts[is_fit]
    if not len(firsts):
        return None
    closing = np.cross(points[lasts] - points[0], points[firsts] - points[0])
    between = swept[lasts] - swept[firsts] + closing
    # A chord outside the polygon leaves one side wound the other way.
    is_outside = np.minimum(between @ swept[-1], (swept[-1] - between) @ swept[-1]) <= 0
    order = np.lexsort((np.square(points[lasts] - points[firsts]).sum(axis=1), is_outside))
    heads = np.roll(np.arange(size), -1)
    clear = first_clear_chord(points, heads, tuple(swept[-1]), firsts[order], lasts[order])
    best = order[0] if clear is None else order[clear]
    return int(firsts[best]), int(lasts[best])


def triangulated(
    scene: Scene, outline: Outline, facing: Vector = ANY_WAY, *, avoiding: bool = False
) -> Ids | None:
    """The triangles of least area on the corners 0, 1, ..., or None if there are none.

    None faces away from `facing`. With `avoiding`, they have the fewest faults in the scene.
    """
    size = len(outline.points)
    if size <= _MOST_CORNERS:
        budget = _TESTS_PER_CORNER * size if avoiding else 0
        triangles = _cheapest_triangles(scene, outline, facing, budget)
        return triangles if len(triangles) else None
    if (chord := _halving_chord(outline)) is None:
        return None
    halves = []
    for corners in np.arange(chord[0], chord[1] + 1), np.r_[chord[1] : size, : chord[0] + 1]:
        half = triangulated(scene, outline.part(corners), facing, avoiding=avoiding)
        if half is None:
            return None
        halves.append(corners[half])
    return np.concatenate(halves)
