"""The connected pieces of a mesh: their sizes, and on which side of each the material is."""

import functools

import numpy as np

from cotree_core._jit.jit import entry
from cotree_core._structures.union_find import label_components
from cotree_core.model.arrays import Floats, Indices
from cotree_core.repair.collisions import BoxTree, Scene, corners_of, gather, segment_meets
from cotree_core.repair.half_edges import HalfEdges
from cotree_core.repair.vectors import dot, minus, normal, point

#: Weights of a triangle's corners, and the slant of a ray, that no regular mesh lines up with.
_GENERIC_WEIGHTS = np.array([0.2718, 0.3141, 0.4141])
_GENERIC_RAY = np.array([1, 1.234e-3, 2.718e-3])


@entry
def _measure(
    points: Floats, triangles: Indices, labels: Indices, boxes: Floats, volumes: Floats
) -> None:
    for vertex in range(len(labels)):
        for axis in range(3):
            boxes[labels[vertex], 0, axis] = min(
                boxes[labels[vertex], 0, axis], points[vertex, axis]
            )
            boxes[labels[vertex], 1, axis] = max(
                boxes[labels[vertex], 1, axis], points[vertex, axis]
            )
    for triangle in range(len(triangles)):
        first, second, third = corners_of(triangles, triangle)
        piece, corner = labels[first], point(points, first)
        origin = boxes[piece, 0, 0], boxes[piece, 0, 1], boxes[piece, 0, 2]
        across = normal(corner, point(points, second), point(points, third))
        volumes[piece] += dot(minus(corner, origin), across) / 6


@entry
def _pierced(scene: Scene, ray: Floats, bounds: Floats) -> Indices:
    """The triangles that the segment `ray` meets. It lies in the box `bounds`."""
    points, count = scene.points, 0
    for place in range(gather(scene, point(bounds, 0), point(bounds, 1))):
        first, second, third = corners_of(scene.triangles, scene.found[place])
        a, b, c = point(points, first), point(points, second), point(points, third)
        if segment_meets(point(ray, 0), point(ray, 1), a, b, c):
            scene.found[count] = scene.found[place]
            count += 1
    return scene.found[:count]


class Pieces:
    """The components of a mesh that has not been cut yet. Holes count as filled."""

    def __init__(self, mesh: HalfEdges) -> None:
        self._mesh = mesh
        triangles = mesh.triangles[: mesh.triangle_count]
        links = np.concatenate([triangles[:, :2], triangles[:, 1:]])
        #: The piece of each vertex.
        self.labels = label_components(mesh.vertex_count, links)
        vertex_counts = np.bincount(self.labels)
        self.genera = 1 - (vertex_counts - np.bincount(self.labels[triangles[:, 0]]) // 2) // 2
        self._boxes = np.tile([[np.inf], [-np.inf]], (len(vertex_counts), 1, 3))
        self._volumes = np.zeros(len(vertex_counts))
        _measure(mesh.points, triangles, self.labels, self._boxes, self._volumes)
        #: The diagonal of each piece's bounding box.
        self.sizes = np.linalg.norm(self._boxes[:, 1] - self._boxes[:, 0], axis=1)
        #: The middle of that box, in the given coordinates.
        self.centers = self._boxes.mean(axis=1) + mesh.origin
        self._inward: dict[int, bool] = {}

    @functools.cached_property
    def tree(self) -> BoxTree:
        return BoxTree(self._mesh)

    def faces_inward(self, vertex: int) -> bool:
        """Whether the normals of this vertex's piece point into the material.

        A piece inside an odd number of others is the wall of a cavity, with the material outside.
        """
        piece = int(self.labels[vertex])
        if piece not in self._inward:
            is_cavity = self._depth(piece, vertex) % 2 == 1
            self._inward[piece] = bool(self._volumes[piece] < 0) != is_cavity
        return self._inward[piece]

    def _depth(self, piece: int, vertex: int) -> int:
        """How often a ray from a piece passes through those whose boxes hold its own."""
        mesh, (low, high) = self._mesh, self._boxes[piece]
        around = ((self._boxes[:, 0] < low) & (high < self._boxes[:, 1])).all(axis=1)
        if not around.any():
            return 0
        start = _GENERIC_WEIGHTS @ mesh.points[mesh.triangles[mesh.leaving[vertex] // 3]]
        ray = np.array([start, start + self.sizes[around].max() * _GENERIC_RAY])
        pierced = _pierced(self.tree.scene, ray, np.sort(ray, axis=0))
        return int(around[self.labels[mesh.sources[mesh.triangles[pierced, 0]]]].sum())
