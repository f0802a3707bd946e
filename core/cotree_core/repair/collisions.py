"""Which triangles cross or touch one another, or come close to it.

The test is conservative: each triangle is made slightly thick, by far more than rounding. Corners
in the same place count as one, so two triangles may meet there, and along an edge between two such.
"""

import numpy as np

from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.repair.boxes import Scene, Triangle, bounds_of, gather, meets_box, triangle_at
from cotree_core.repair.half_edges import SOLID
from cotree_core.repair.tolerances import CLEARANCE, FLAT, FOLDED, NEARLY_FOLDED, TOUCHING
from cotree_core.repair.vectors import Vector, cross, dot, minus, moved, norm, normal, point, unit

#: The weights of a triangle's faults: for each triangle that it crosses, and for a lesser fault.
CROSSING, BLEMISH = 1 << 20, 1
#: So many triangles share one descent of the tree.
_BATCH = 24
_ONES = (1.0, 1.0, 1.0)


@kernel
def segment_meets(start: Vector, end: Vector, triangle: Triangle, clearance: float) -> bool:
    """Clip the segment by the five planes round the thickened triangle."""
    a, b, c = triangle
    across = normal(a, b, c)
    area, size = norm(across), norm(minus(b, a)) + norm(minus(c, a))
    if not area:
        return False
    slack = max(TOUCHING * size, clearance * min(area / size, norm(minus(end, start))))
    across, enters, leaves = unit(across), 0.0, 1.0
    for plane in range(5):
        if plane < 2:
            origin, inward = a, across if plane else minus((0.0, 0.0, 0.0), across)
        else:
            origin, head = (a, b) if plane == 2 else (b, c) if plane == 3 else (c, a)
            inward = unit(cross(across, minus(head, origin)))
        first = dot(minus(start, origin), inward) + slack
        last = dot(minus(end, origin), inward) + slack
        if first < 0 and last < 0:
            return False
        if first < 0:
            enters = max(enters, first / (first - last))
        elif last < 0:
            leaves = min(leaves, first / (first - last))
    return enters <= leaves


@inlined
def _same(one: Vector, other: Vector) -> bool:
    return (one[0] == other[0]) & (one[1] == other[1]) & (one[2] == other[2])


@inlined
def _has(triangle: Triangle, corner: Vector) -> bool:
    return _same(triangle[0], corner) | _same(triangle[1], corner) | _same(triangle[2], corner)


@inlined
def _is_collapsed(triangle: Triangle) -> bool:
    a, b, c = triangle
    return _same(a, b) | _same(b, c) | _same(c, a)


@kernel
def is_flat(triangle: Triangle) -> bool:
    a, b, c = triangle
    first, second, third = unit(minus(b, a)), unit(minus(c, b)), unit(minus(a, c))
    straightest = max(dot(first, second), dot(second, third), dot(third, first))
    return straightest > -FLAT or _is_collapsed(triangle)


@kernel
def _side_meets(one: Triangle, other: Triangle, clearance: float) -> bool:
    """Whether `other` meets a side of `one` that shares no corner with it."""
    for side in range(3):
        start, end = one[side], one[(side + 1) % 3]
        if not (_has(other, start) or _has(other, end)):  # noqa: SIM102
            if segment_meets(start, end, other, clearance):
                return True
    return False


@kernel
def _contact(one: Triangle, other: Triangle, clearance: float) -> int:
    """The fault between two triangles with at most one corner in common."""
    if _is_collapsed(other):
        return 0
    if not (_side_meets(one, other, clearance) or _side_meets(other, one, clearance)):
        return 0
    return CROSSING if _side_meets(one, other, 0.0) or _side_meets(other, one, 0.0) else BLEMISH


@inlined
def _fold(across: Vector, start: Vector, end: Vector, apex: Vector, one: Triangle) -> int:
    """The fault between a triangle of normal `across`, and another on its edge."""
    own = one[0] if not (_same(one[0], start) or _same(one[0], end)) else one[1]
    own = own if not (_same(own, start) or _same(own, end)) else one[2]
    cosine = dot(across, unit(normal(start, end, apex)))
    cosine = cosine if dot(across, normal(start, end, own)) > 0 else -cosine
    return CROSSING if cosine > FOLDED else BLEMISH if cosine > NEARLY_FOLDED else 0


@inlined
def _is_behind(
    first: Vector, second: Vector, third: Vector, origin: Vector, inward: Vector, slack: float
) -> bool:
    nearest = max(dot(minus(first, origin), inward), dot(minus(second, origin), inward))
    return max(nearest, dot(minus(third, origin), inward)) < -slack


@inlined
def _reach(triangle: Triangle, clearance: float) -> tuple[Vector, Vector, float]:
    """The box that holds all that is in contact with a triangle, and its margin."""
    low, high = bounds_of(triangle)
    slack = max(clearance, TOUCHING) * norm(minus(high, low))
    return moved(low, _ONES, -slack), moved(high, _ONES, slack), slack


@kernel
def _faults_among(
    scene: Scene, count: int, one: Triangle, itself: int, after: int, clearance: float, marks: Mask
) -> int:
    """Weigh a triangle's faults with those that were gathered, from the row `after` on.

    `marks`, unless it is empty, gets the triangles that cross.
    """
    faults = BLEMISH if clearance and is_flat(one) else 0
    if _is_collapsed(one):
        return faults
    (a, b, c), (low, high, slack) = one, _reach(one, clearance)
    up = unit(normal(a, b, c))
    down, from_ab = minus((0.0, 0.0, 0.0), up), unit(cross(up, minus(b, a)))
    from_bc, from_ca = unit(cross(up, minus(c, b))), unit(cross(up, minus(a, c)))
    for place in range(count):
        row = signed(scene.found[unsigned(place)])
        if not (meets_box(scene.found_boxes, place, low, high) & (row >= after) & (row != itself)):
            continue
        other = triangle_at(scene.points, scene.triangles, row)
        p, q, r = other
        has_p, has_q, has_r = _has(one, p), _has(one, q), _has(one, r)
        if (has_p & has_q) | (has_q & has_r) | (has_r & has_p):
            p, q, r = (q, r, p) if not has_p else (r, p, q) if not has_q else other
            fault = 0 if _is_collapsed(other) else _fold(up, p, q, r, one)
            fault = fault if clearance or fault == CROSSING else 0
        else:
            # A plane through a shared corner parts the two if it parts the other corners.
            at_a, at_b, at_c = _has(other, a), _has(other, b), _has(other, c)
            p, q, r = q if has_p else p, r if has_q else q, p if has_r else r
            if (
                _is_behind(p, q, r, a, up, slack)
                or _is_behind(p, q, r, a, down, slack)
                or (not at_c and _is_behind(p, q, r, a, from_ab, slack))
                or (not at_a and _is_behind(p, q, r, b, from_bc, slack))
                or (not at_b and _is_behind(p, q, r, c, from_ca, slack))
            ):
                continue
            fault = _contact(one, other, clearance)
        faults += fault
        if fault == CROSSING and len(marks):
            marks[row] = marks[itself] = True
    return faults


@kernel
def faults_of_trial(scene: Scene, triangle: Triangle, no_marks: Mask) -> tuple[int, int]:
    """The faults of a triangle that is not in the scene, and how many others were looked at."""
    low, high, _ = _reach(triangle, CLEARANCE)
    count = gather(scene, low, high)
    return _faults_among(scene, count, triangle, -1, 0, CLEARANCE, no_marks), count


@entry
def is_pierced(scene: Scene, corners: Floats) -> bool:
    """Whether a side of a polygon crosses a triangle, so that every cap on it does."""
    for side in range(len(corners)):
        start, end = point(corners, side), point(corners, (side + 1) % len(corners))
        for place in range(gather(scene, *bounds_of((start, end, end)))):
            other = triangle_at(scene.points, scene.triangles, signed(scene.found[place]))
            is_apart = not (_has(other, start) or _has(other, end))
            if is_apart and segment_meets(start, end, other, 0.0):
                return True
    return False


@entry
def _weigh(scene: Scene, rows: Ids, clearance: float, once: bool, marks: Mask) -> Ids:
    """With `once`, a pair is looked at only from its lower row."""
    faults, first = np.zeros(len(rows), np.int64), 0
    while first < len(rows):
        low, high = bounds_of(triangle_at(scene.points, scene.triangles, rows[first]))
        last, sizes = first, 0.0
        while last < min(first + _BATCH, len(rows)):
            own = _reach(triangle_at(scene.points, scene.triangles, rows[last]), clearance)
            lowest, highest = bounds_of((low, own[0], own[0]))[0], bounds_of((high, own[1], own[1]))
            sizes += norm(minus(own[1], own[0]))
            if last > first and norm(minus(highest[1], lowest)) > 2 * sizes:
                break
            low, high, last = lowest, highest[1], last + 1
        count = gather(scene, low, high)
        for place in range(first, last):
            row = rows[place]
            if scene.states[row] == SOLID:
                one, after = triangle_at(scene.points, scene.triangles, row), row if once else 0
                faults[place] = _faults_among(scene, count, one, row, after, clearance, marks)
        first = last
    return faults


_NO_MARKS = np.zeros(0, np.bool_)


def faults_of(scene: Scene, rows: Ids, *, blemishes: bool = True) -> Ids:
    """Weigh the faults of each solid triangle. It is quickest with near ones together.

    A blemish is a near miss, a sharp fold or a flat triangle.
    """
    return _weigh(scene, rows, CLEARANCE if blemishes else 0.0, False, _NO_MARKS)


def crossing_triangles(scene: Scene, rows: Ids, *, are_all: bool = False) -> Ids:
    """Those of these triangles that cross any, and those that they cross."""
    marks = np.zeros(len(scene.states), np.bool_)
    _weigh(scene, rows, 0.0, are_all, marks)
    return np.flatnonzero(marks)
