"""The connected pieces of a mesh: their sizes, and on which side of each the material is."""

import functools
from collections.abc import Iterator

import numpy as np

from cotree_core._jit.jit import entry
from cotree_core._structures.union_find import label_components
from cotree_core.model.arrays import Bytes, Floats, Ids, Indices, Mask
from cotree_core.repair.boxes import BoxTree, Scene, bounds_of, gather, triangle_at
from cotree_core.repair.collisions import crossing_triangles, segment_meets
from cotree_core.repair.half_edges import GONE, HOLE, SOLID, HalfEdges
from cotree_core.repair.vectors import dot, minus, norm, normal, point

#: Weights of a triangle's corners, and the slant of a ray, that no regular mesh lines up with.
_GENERIC_WEIGHTS = np.array([0.2718, 0.3141, 0.4141])
_GENERIC_RAY = np.array([1, 1.234e-3, 2.718e-3])


@entry
def _measure(
    points: Floats, triangles: Indices, states: Bytes, labels: Indices, boxes: Floats
) -> tuple[Floats, Floats]:
    """Widen the box of each piece, and return its area and its signed volume."""
    areas, volumes = np.zeros(len(boxes)), np.zeros(len(boxes))
    origins = np.full(len(boxes), -1, np.int64)
    for row in range(len(triangles)):
        piece, (a, b, c) = labels[triangles[row, 0]], triangle_at(points, triangles, row)
        low, high = bounds_of((a, b, c))
        if origins[piece] < 0:
            origins[piece] = triangles[row, 0]
        for axis in range(3):
            boxes[piece, 0, axis] = min(boxes[piece, 0, axis], low[axis])
            boxes[piece, 1, axis] = max(boxes[piece, 1, axis], high[axis])
        volumes[piece] += dot(minus(a, point(points, origins[piece])), normal(a, b, c)) / 6
        if states[row] == SOLID:
            areas[piece] += norm(normal(a, b, c)) / 2
    return areas, volumes


@entry
def _pierced(scene: Scene, holes: Ids, ray: Floats, bounds: Floats) -> Indices:
    """The solid triangles, and those of `holes`, that the segment `ray` in a box meets."""
    solid, count = gather(scene, point(bounds, 0), point(bounds, 1)), 0
    for place in range(solid + len(holes)):
        row = scene.found[place] if place < solid else holes[place - solid]
        triangle = triangle_at(scene.points, scene.triangles, row)
        if segment_meets(point(ray, 0), point(ray, 1), triangle, 0.0):
            scene.found[count] = row
            count += 1
    return scene.found[:count]


def volume_of(mesh: HalfEdges) -> float:
    """What all pieces enclose, as their faces are wound. Holes count as filled."""
    rows = np.flatnonzero(mesh.states != GONE)
    triangles, labels = mesh.triangles.take(rows, axis=0), np.zeros(mesh.vertex_count, np.int32)
    _, (volume,) = _measure(mesh.points, triangles, mesh.states[rows], labels, np.zeros((1, 2, 3)))
    return abs(float(volume))


class Pieces:
    """The components of a mesh that has not been cut since it was tied. Holes count as filled."""

    def __init__(self, mesh: HalfEdges) -> None:
        self._mesh = mesh
        triangles = mesh.triangles[: mesh.triangle_count]
        links = np.concatenate([triangles[:, :2], triangles[:, 1:]])
        labels = label_components(mesh.vertex_count, links)
        vertex_counts = np.bincount(labels)
        is_real = vertex_counts > 1
        #: The piece of each vertex that is in use.
        self.labels = (is_real.cumsum(dtype=np.int32) - 1)[labels]
        triangle_counts = np.bincount(self.labels[triangles[:, 0]])
        self.genera = 1 - (vertex_counts[is_real] - triangle_counts // 2) // 2
        self._boxes = np.tile([[np.inf], [-np.inf]], (len(self.genera), 1, 3))
        self.areas, self._volumes = _measure(
            mesh.points, triangles, mesh.states, self.labels, self._boxes
        )
        #: The diagonal of each piece's bounding box.
        self.sizes = np.linalg.norm(self._boxes[:, 1] - self._boxes[:, 0], axis=1)
        #: The middle of that box, in the mesh's coordinates and in the given ones.
        self.middles = self._boxes.mean(axis=1)
        self.centers = self.middles + mesh.origin
        self._holes = np.flatnonzero(mesh.states == HOLE)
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
        row, reach = mesh.leaving[vertex] // 3, self.sizes[around].max()
        return int(around[self._met(self.tree.scene, row, reach)].sum())

    def _met(self, scene: Scene, row: int, reach: float) -> Indices:
        """The piece of each triangle that a ray from a triangle passes through."""
        start = _GENERIC_WEIGHTS @ scene.points[scene.triangles[row]]
        ray = np.array([start, start + reach * _GENERIC_RAY])
        return self.owners(scene, _pierced(scene, self._holes, ray, np.sort(ray, axis=0)))

    def owners(self, scene: Scene, rows: Ids | Indices) -> Indices:
        return np.asarray(self.labels[self._mesh.names[scene.triangles[rows, 0]]])

    def swallowed(self, before: Scene, is_suspect: Mask) -> Iterator[Ids]:
        """The triangles of each suspect that has passed whole into the material, or out of it."""
        now, reach = self.tree.scene, 2 * float(np.ptp(self._boxes[:, :, 0]))

        def rows_by_piece(scene: Scene) -> dict[int, Ids]:
            rows = np.flatnonzero(scene.states == SOLID)
            rows = rows[is_suspect[self.owners(scene, rows)]]
            owners = self.owners(scene, rows)
            return {piece: rows[owners == piece] for piece in np.unique(owners).tolist()}

        old = rows_by_piece(before)
        for piece, rows in rows_by_piece(now).items():
            both = (before, old[piece]), (now, rows)
            met = sum(np.count_nonzero(self._met(one, own[0], reach) != piece) for one, own in both)
            if met % 2 and not any(len(crossing_triangles(one, own)) for one, own in both):
                yield rows
