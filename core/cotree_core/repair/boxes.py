"""A tree of boxes over the triangles of a changing mesh."""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.records import grown
from cotree_core.model.arrays import Bytes, Floats, Ids, Indices
from cotree_core.repair.half_edges import SOLID, HalfEdges
from cotree_core.repair.vectors import Vector, point

_LEAF_SIZE = 8
_MORTON_BITS = 10

Triangle = tuple[Vector, Vector, Vector]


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
    #: Where `gather` leaves the triangles that it finds, and their boxes.
    found: Indices
    found_boxes: Floats


@inlined
def triangle_at(points: Floats, triangles: Indices, triangle: int) -> Triangle:
    row = unsigned(triangle)
    first, second, third = triangles[row, 0], triangles[row, 1], triangles[row, 2]
    return point(points, first), point(points, second), point(points, third)


@inlined
def bounds_of(triangle: Triangle) -> tuple[Vector, Vector]:
    a, b, c = triangle
    low = min(a[0], b[0], c[0]), min(a[1], b[1], c[1]), min(a[2], b[2], c[2])
    return low, (max(a[0], b[0], c[0]), max(a[1], b[1], c[1]), max(a[2], b[2], c[2]))


@inlined
def meets_box(boxes: Floats, index: int, low: Vector, high: Vector) -> bool:
    row, meets = unsigned(index), True
    for axis in range(3):
        meets &= (boxes[row, 0, axis] <= high[axis]) & (low[axis] <= boxes[row, 1, axis])
    return meets


@entry
def _morton_codes(points: Floats, extent: float) -> Ids:
    codes = np.zeros(len(points), np.int64)
    for vertex in range(len(points)):
        for axis in range(3):
            cell = int(min(max(points[vertex, axis] / extent, 0.0), 1.0) * (2**_MORTON_BITS - 1))
            for bit in range(_MORTON_BITS):
                codes[vertex] |= (cell >> bit & 1) << (3 * bit + axis)
    return codes


@entry
def _link(first_in_leaf: Indices, next_in_leaf: Indices, leaves: Indices, added: Ids) -> None:
    for triangle in added:
        next_in_leaf[triangle] = first_in_leaf[leaves[triangle]]
        first_in_leaf[leaves[triangle]] = triangle


@entry
def _enclose(scene: Scene, leaves: Indices, changed: Ids) -> None:
    """Widen the boxes above each solid triangle. No box ever shrinks."""
    boxes = scene.boxes
    for triangle in changed:
        if scene.states[triangle] != SOLID:
            continue
        low, high = bounds_of(triangle_at(scene.points, scene.triangles, triangle))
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
    """Put the solid triangles whose boxes meet a box in `scene.found`, and return their number."""
    leaf_count, found_boxes = len(scene.first_in_leaf), scene.found_boxes
    node, count = 1, 0
    while True:
        if meets_box(scene.boxes, node, low, high):
            if node < leaf_count:
                node *= 2
                continue
            triangle = signed(scene.first_in_leaf[node - leaf_count])
            while triangle >= 0:
                if scene.states[unsigned(triangle)] == SOLID:
                    row = unsigned(count)
                    box = bounds_of(triangle_at(scene.points, scene.triangles, triangle))
                    for axis in range(3):
                        found_boxes[row, 0, axis] = box[0][axis]
                        found_boxes[row, 1, axis] = box[1][axis]
                    scene.found[row] = triangle
                    count += meets_box(found_boxes, count, low, high)
                triangle = signed(scene.next_in_leaf[unsigned(triangle)])
        while node & 1:
            node >>= 1
        if not node:
            return count
        node += 1


class BoxTree:
    """The tree of a mesh, which must be told of each triangle that is added or moved."""

    def __init__(self, mesh: HalfEdges) -> None:
        self.mesh = mesh
        self.rebuild()

    def rebuild(self) -> None:
        mesh, count = self.mesh, self.mesh.triangle_count
        leaf_count = 1 << (count // _LEAF_SIZE).bit_length()
        self._boxes = np.tile([[np.inf], [-np.inf]], (2 * leaf_count, 1, 3))
        self._first_in_leaf = np.full(leaf_count, -1, np.int32)
        self._leaves, self._next_in_leaf = np.zeros((2, len(mesh.states)), np.int32)
        self._found = self._scratch()
        codes = _morton_codes(mesh.points[: mesh.vertex_count], mesh.extent or 1.0)
        #: The triangles that there were then, with near ones together. A fan's go by its apex.
        self.order = np.sort(codes[mesh.triangles[:count, 2]] << 32 | np.arange(count)) & 2**32 - 1
        self._leaves[self.order] = np.arange(count) // _LEAF_SIZE
        _link(self._first_in_leaf, self._next_in_leaf, self._leaves, self.order)
        self.enclose(self.order)

    def _scratch(self) -> tuple[Indices, Floats]:
        return np.empty(len(self._leaves), np.int32), np.empty((len(self._leaves), 2, 3))

    @property
    def scene(self) -> Scene:
        mesh, lists = self.mesh, (self._first_in_leaf, self._next_in_leaf)
        return Scene(mesh.points, mesh.triangles, mesh.states, self._boxes, *lists, *self._found)

    def snapshot(self) -> Scene:
        """A scene that later changes leave alone."""
        return Scene._make([*(array.copy() for array in self.scene[:-2]), *self._scratch()])

    def add_triangles(self, beside: Ids) -> Ids:
        """Add rows to the mesh. Each joins the leaf of the triangle `beside` it."""
        added = self.mesh.add_triangles(beside)
        if (room := len(self.mesh.states)) > len(self._leaves):
            self._leaves = grown(self._leaves, room)
            self._next_in_leaf, self._found = grown(self._next_in_leaf, room), self._scratch()
        self._leaves[added] = self._leaves[beside]
        _link(self._first_in_leaf, self._next_in_leaf, self._leaves, added)
        return added

    def enclose(self, changed: Ids) -> None:
        _enclose(self.scene, self._leaves, changed)
