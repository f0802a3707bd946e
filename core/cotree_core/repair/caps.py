"""Closing an opening with triangles that meet no other."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.polygons import edge_keys
from cotree_core.repair.boxes import BoxTree
from cotree_core.repair.collisions import CROSSING, faults_of
from cotree_core.repair.half_edges import GONE, SOLID
from cotree_core.repair.triangulation import ANY_WAY, Outline, swept_areas, triangulated

#: The heights of a fan's apex above the rim, as shares of the rim's radius, in the order of trial.
_LIFTS = (0.0, 0.3, -0.3, 1.0, -1.0)
#: Moving a rim a little does not free a cap with more crossings, so no other is sought then.
_MOST_MENDABLE = 8
#: On a rim so rough that its taut cap has more crossings, no choice of diagonals avoids them all.
_MOST_AVOIDED = 64
#: A cap's k triangles crowd a few leaves. A new tree of k * k / this costs as much as testing them.
_REBUILDING, _SMALL_CAP = 20, 200
_NO_POINTS = np.empty((0, 3))


class Cap(NamedTuple):
    #: On the corners of an outline, which the inner points follow.
    triangles: Ids
    inner_points: Floats = _NO_POINTS
    faults: int = 0


def fan(size: int, apex: Floats) -> Cap:
    corners = np.arange(size)
    return Cap(np.stack([corners, np.roll(corners, -1), np.full(size, size)], axis=1), apex[None])


def fans(points: Floats) -> Iterator[Cap]:
    """Caps with one inner vertex, which a polygon that passes no vertex twice always has."""
    area = swept_areas(points)[-1]
    up = area / (np.sqrt(2 * np.pi * np.linalg.norm(area)) or 1)
    for lift in _LIFTS:
        yield fan(len(points), points.mean(axis=0) + lift * up)


class Trials:
    """Room in the mesh for one cap after another, on the same corners."""

    def __init__(self, tree: BoxTree, corners: Ids, beside: Ids) -> None:
        """`beside` has a triangle at each corner."""
        self._tree, self._mesh, self._beside = tree, tree.mesh, beside
        self._vertices, self._size, self._rows = corners, len(corners), beside[:0]
        self._best: Cap | None = None

    def place(self, cap: Cap) -> Ids:
        """Put a cap in the mesh, in place of any other, and return its rows."""
        mesh, count = self._mesh, len(cap.triangles)
        vertex_count = self._size + len(cap.inner_points)
        if vertex_count > len(self._vertices):
            nearest = self._nearest_corners(cap)[len(self._vertices) :]
            self._vertices = np.append(self._vertices, mesh.add_vertices(self._vertices[nearest]))
        if len(cap.inner_points):
            mesh.points[self._vertices[self._size : vertex_count]] = cap.inner_points
        if count > len(self._rows):
            nearest = self._nearest_corners(cap)[cap.triangles[len(self._rows) :, 0]]
            self._rows = np.append(self._rows, self._tree.add_triangles(self._beside[nearest]))
        self.clear()
        rows = self._rows[:count]
        mesh.triangles[rows], mesh.states[rows] = self._vertices[cap.triangles], SOLID
        if count * count > _REBUILDING * mesh.triangle_count + _SMALL_CAP**2:
            self._tree.rebuild()
        else:
            self._tree.enclose(rows)
        return rows

    def _nearest_corners(self, cap: Cap) -> Ids:
        """For each vertex of a cap, a corner that is fewest edges away."""
        nearest = np.arange(self._size + len(cap.inner_points))
        while len(cap.inner_points) and nearest.max() >= self._size:
            tails, heads = cap.triangles.ravel(), cap.triangles[:, [1, 2, 0]].ravel()
            is_front = (nearest[tails] < self._size) & (nearest[heads] >= self._size)
            nearest[heads[is_front]] = nearest[tails[is_front]]
        return nearest

    def clear(self) -> None:
        self._mesh.states[self._rows] = GONE

    def taut_caps(self, outline: Outline, most_avoided: float = math.inf) -> Iterator[Cap]:
        """The cap of least area without folds, and with; then the least that avoids the scene.

        That is not sought if the best so far has more crossings than `most_avoided`.
        """
        facing = tuple(swept_areas(outline.points)[-1])
        for side, avoiding in (facing, False), (ANY_WAY, False), (ANY_WAY, True):
            if avoiding and self._best and self._best.faults // CROSSING > most_avoided:
                return
            found = triangulated(self._tree.scene, outline, side, avoiding=avoiding)
            if found is not None:
                yield Cap(found)

    def best(self, caps: Iterator[Cap], good_below: int = 1) -> Cap | None:
        """Place the first cap whose faults are below a weight, or else the one with the least."""
        self._best = None
        self.clear()
        for cap in caps:
            rows = self.place(cap)
            cap = cap._replace(faults=int(faults_of(self._tree.scene, rows).sum()))
            if cap.faults < good_below:
                return cap
            if self._best is None or cap.faults < self._best.faults:
                self._best = cap
            self.clear()
        if self._best is not None:
            self.place(self._best)
        return self._best


class Opening(Trials):
    """A simple rim of half-edges with nothing on their right."""

    def __init__(self, tree: BoxTree, rim: Ids) -> None:
        mesh, self._rim = tree.mesh, rim
        super().__init__(tree, mesh.tails[rim[::-1]].astype(np.int64), rim[::-1] // 3)
        leaving = mesh.wedges(rim)[0]
        self._edges = np.sort(edge_keys(mesh.tails[leaving], mesh.heads(leaving)))
        self._stuck: Cap | None = None

    def cap(self, good_below: int = 1) -> Cap:
        """Place the best cap for the rim as it lies now."""
        best = self.best(self._candidates(), good_below)
        assert best is not None
        self._stuck = best if best.faults > _MOST_MENDABLE * CROSSING else None
        return best

    def _candidates(self) -> Iterator[Cap]:
        if self._stuck:
            yield self._stuck
            return
        corners = self._vertices[: self._size]
        points = self._mesh.points[corners]
        yield from self.taut_caps(Outline(points, corners, self._edges), _MOST_AVOIDED)
        yield from fans(points)

    def close(self, cap: Cap) -> Ids:
        """Tie a cap into the mesh, and return its rows."""
        rows = self.place(cap)
        self._mesh.stitch(self._rim, rows)
        return rows
