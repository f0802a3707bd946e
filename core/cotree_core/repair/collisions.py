"""Which triangles of a changing mesh touch or cross one another."""

import math
from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.records import grown
from cotree_core.model.arrays import Bytes, Floats, Ids, Indices
from cotree_core.repair.half_edges import SOLID, HalfEdges
from cotree_core.repair.vectors import Vector, cross, dot, minus, norm, normal, point, unit

_LEAF_SIZE = 8
_MORTON_BITS = 10
#: What is closer than this share of a triangle's size touches it.
_TOUCHING = 1e-9
#: Two triangles on one edge lie on each other if the cosine of their angle is above this.
_FOLDED = math.cos(1e-3)

Corners = tuple[int, int, int]


class Scene(NamedTuple):
    """A mesh in a complete binary tree of boxes. Node 1 is the root, and the leaves come last."""

    points: Floats
    triangles: Indices
    states: Bytes
    #: Shape (nodes, 2, 3): the lowest and the highest corner.
    boxes: Floats
    #: Each leaf's triangles are a linked list, which ends with -1.
    first_in_leaf: Indices
    next_in_leaf: Indices
    #: Where `gather` leaves its result.
    found: Indices


@inlined
def corners_of(triangles: Indices, triangle: int) -> Corners:
    row = unsigned(triangle)
    return signed(triangles[row, 0]), signed(triangles[row, 1]), signed(triangles[row, 2])


@inlined
def _bounds(points: Floats, corners: Corners) -> tuple[Vector, Vector]:
    a, b, c = point(points, corners[0]), point(points, corners[1]), point(points, corners[2])
    low = min(a[0], b[0], c[0]), min(a[1], b[1], c[1]), min(a[2], b[2], c[2])
    return low, (max(a[0], b[0], c[0]), max(a[1], b[1], c[1]), max(a[2], b[2], c[2]))


@inlined
def _at_most(low: Vector, high: Vector) -> bool:
    return low[0] <= high[0] and low[1] <= high[1] and low[2] <= high[2]


@entry
def _morton_codes(points: Floats, low: Floats, extent: float) -> Ids:
    codes = np.zeros(len(points), np.int64)
    for vertex in range(len(points)):
        for axis in range(3):
            cell = int((points[vertex, axis] - low[axis]) / extent * (2**_MORTON_BITS - 1))
            for bit in range(_MORTON_BITS):
                codes[vertex] |= (cell >> bit & 1) << (3 * bit + axis)
    return codes


@entry
def _link(scene: Scene, leaves: Indices, added: Ids) -> None:
    for triangle in added:
        scene.next_in_leaf[triangle] = scene.first_in_leaf[leaves[triangle]]
        scene.first_in_leaf[leaves[triangle]] = triangle


@entry
def _enclose(scene: Scene, leaves: Indices, changed: Ids) -> None:
    """Widen the boxes above each solid triangle. No box ever shrinks."""
    boxes = scene.boxes
    for triangle in changed:
        if scene.states[triangle] != SOLID:
            continue
        low, high = _bounds(scene.points, corners_of(scene.triangles, triangle))
        node, widened = len(scene.first_in_leaf) + signed(leaves[triangle]), True
        while node and widened:
            widened = False
            for axis in range(3):
                if low[axis] < boxes[node, 0, axis]:
                    boxes[node, 0, axis], widened = low[axis], True
                if high[axis] > boxes[node, 1, axis]:
                    boxes[node, 1, axis], widened = high[axis], True
            node >>= 1


@kernel
def gather(scene: Scene, low: Vector, high: Vector) -> int:
    """Put the solid triangles whose bounds meet a box in `scene.found`, and return their number."""
    boxes, leaf_count = scene.boxes, len(scene.first_in_leaf)
    node, count = 1, 0
    while True:
        row = unsigned(node)
        lowest = boxes[row, 0, 0], boxes[row, 0, 1], boxes[row, 0, 2]
        highest = boxes[row, 1, 0], boxes[row, 1, 1], boxes[row, 1, 2]
        if _at_most(lowest, high) and _at_most(low, highest):
            if node < leaf_count:
                node *= 2
                continue
            triangle = signed(scene.first_in_leaf[node - leaf_count])
            while triangle >= 0:
                if scene.states[unsigned(triangle)] == SOLID:
                    lowest, highest = _bounds(scene.points, corners_of(scene.triangles, triangle))
                    if _at_most(lowest, high) and _at_most(low, highest):
                        scene.found[count] = triangle
                        count += 1
                triangle = signed(scene.next_in_leaf[unsigned(triangle)])
        while node & 1:
            node >>= 1
        if not node:
            return count
        node += 1


@kernel
def segment_meets(start: Vector, end: Vector, a: Vector, b: Vector, c: Vector) -> bool:
    """Clip the segment by the five planes round the triangle, made slightly thick."""
    across = normal(a, b, c)
    if not norm(across):
        return False
    across, slack = unit(across), _TOUCHING * (norm(minus(b, a)) + norm(minus(c, a)))
    enters, leaves = 0.0, 1.0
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
def _has(corners: Corners, vertex: int) -> bool:
    return vertex == corners[0] or vertex == corners[1] or vertex == corners[2]


@kernel
def _side_meets(points: Floats, one: Corners, other: Corners) -> bool:
    """Whether `other` meets a side of `one` that shares no vertex with it, or is folded on it."""
    a, b, c = point(points, other[0]), point(points, other[1]), point(points, other[2])
    for side in range(3):
        tail, head, apex = one[side], one[(side + 1) % 3], one[(side + 2) % 3]
        start, end = point(points, tail), point(points, head)
        if _has(other, tail) and _has(other, head):
            other_apex = other[0] + other[1] + other[2] - tail - head
            own = unit(normal(start, end, point(points, apex)))
            if dot(own, unit(normal(start, end, point(points, other_apex)))) > _FOLDED:
                return True
        elif not (_has(other, tail) or _has(other, head)) and segment_meets(start, end, a, b, c):
            return True
    return False


@inlined
def _on_one_side(
    points: Floats, corners: Corners, origin: Vector, across: Vector, slack: float
) -> bool:
    first = dot(minus(point(points, corners[0]), origin), across)
    second = dot(minus(point(points, corners[1]), origin), across)
    third = dot(minus(point(points, corners[2]), origin), across)
    return min(first, second, third) > slack or max(first, second, third) < -slack


@kernel
def collisions_with(scene: Scene, corners: Corners, itself: int) -> tuple[int, int]:
    """Count the triangles, but `itself`, that meet this one beyond the vertices that they share.

    Also return how many were looked at.
    """
    points = scene.points
    low, high = _bounds(points, corners)
    origin, slack = point(points, corners[0]), _TOUCHING * norm(minus(high, low))
    across = unit(normal(origin, point(points, corners[1]), point(points, corners[2])))
    count, nearby = 0, gather(scene, low, high)
    for place in range(nearby):
        other = corners_of(scene.triangles, scene.found[place])
        if scene.found[place] != itself and not _on_one_side(points, other, origin, across, slack):
            count += _side_meets(points, corners, other) or _side_meets(points, other, corners)
    return count, nearby


@entry
def _count_colliding(scene: Scene, chosen: Ids) -> int:
    count = 0
    for triangle in chosen:
        if scene.states[triangle] == SOLID:
            count += collisions_with(scene, corners_of(scene.triangles, triangle), triangle)[0] > 0
    return count


class BoxTree:
    """The tree of a mesh, which must be told of each triangle that is added or moved."""

    def __init__(self, mesh: HalfEdges) -> None:
        self._mesh = mesh
        count, points = mesh.triangle_count, mesh.points[: mesh.vertex_count]
        leaf_count = 1 << (count // _LEAF_SIZE).bit_length()
        self._boxes = np.tile([[np.inf], [-np.inf]], (2 * leaf_count, 1, 3))
        self._first_in_leaf = np.full(leaf_count, -1, np.int32)
        self._leaves, self._next_in_leaf, self._found = np.zeros((3, len(mesh.states)), np.int32)
        low, high = np.array([(axis.min(), axis.max()) for axis in points.T]).T.copy()
        codes = _morton_codes(points, low, (high - low).max() or 1.0)[mesh.triangles[:count, 0]]
        order = np.sort(codes << 32 | np.arange(count)) & (2**32 - 1)
        self._leaves[order] = np.arange(count) // _LEAF_SIZE
        _link(self.scene, self._leaves, order)
        self.enclose(order)

    @property
    def scene(self) -> Scene:
        mesh = self._mesh
        lists = self._first_in_leaf, self._next_in_leaf, self._found
        return Scene(mesh.points, mesh.triangles, mesh.states, self._boxes, *lists)

    def add_triangles(self, beside: Ids) -> Ids:
        """Add rows to the mesh. Each joins the leaf of the triangle `beside` it."""
        added = self._mesh.add_triangles(beside)
        if (room := len(self._mesh.states)) > len(self._leaves):
            self._leaves, self._found = grown(self._leaves, room), grown(self._found, room)
            self._next_in_leaf = grown(self._next_in_leaf, room)
        self._leaves[added] = self._leaves[beside]
        _link(self.scene, self._leaves, added)
        return added

    def enclose(self, changed: Ids) -> None:
        _enclose(self.scene, self._leaves, changed)

    def count_colliding(self, chosen: Ids) -> int:
        """How many of these triangles touch or cross another."""
        return _count_colliding(self.scene, chosen)
