"""An oriented mesh of triangles that can be cut and capped in place.

Triangle `t` owns the half-edges `3t` to `3t + 2`, and lies to the left of each. A hole is closed
by a fan of triangles that only stand for it, so that every half-edge has a twin.
"""

import numpy as np

from cotree_core._jit.jit import entry, inlined, signed
from cotree_core._jit.records import grown
from cotree_core._mesh.stitching import pair_sides
from cotree_core._structures.union_find import label_components
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.errors import InvalidInputError, LimitError
from cotree_core.model.polygons import Polygons

#: What a triangle is. A row that is not in use is GONE.
GONE, SOLID, HOLE = 0, 1, 2
#: A float32 holds this, and no product in the geometric tests overflows.
_LARGEST = 1e38


@inlined
def following(half_edge: int) -> int:
    return half_edge - 2 if half_edge % 3 == 2 else half_edge + 1


@inlined
def preceding(half_edge: int) -> int:
    return half_edge + 2 if half_edge % 3 == 0 else half_edge - 1


@entry
def _wedges(twins: Indices, firsts: Ids, lasts: Ids) -> tuple[Ids, Ids]:
    """For each pair, the half-edges that leave a vertex from `first` until `last` arrives there."""
    offsets = np.zeros(len(firsts) + 1, np.int64)
    for index in range(len(firsts)):
        half_edge, size = firsts[index], 1
        while preceding(half_edge) != lasts[index]:
            half_edge, size = signed(twins[preceding(half_edge)]), size + 1
        offsets[index + 1] = offsets[index] + size
    leaving = np.empty(offsets[-1], np.int64)
    for index in range(len(firsts)):
        half_edge = firsts[index]
        for place in range(offsets[index], offsets[index + 1]):
            leaving[place] = half_edge
            half_edge = signed(twins[preceding(half_edge)])
    return leaving, offsets


@entry
def _traced(
    tails: Indices, twins: Indices, names: Ids, is_diagonal: Mask, walk: Ids, leaving: int
) -> Ids:
    """Follow a walk from the tail of `leaving`, for as long as there is a way."""
    path = np.empty(len(walk) - 1, np.int64)
    for step in range(len(path)):
        way = leaving
        while is_diagonal[way] or names[tails[following(way)]] != walk[step + 1]:
            way = signed(twins[preceding(way)])
            if way == leaving:
                return path[:step]
        path[step], leaving = way, signed(twins[way])
    return path


def twins_of(tails: Indices, vertex_count: int) -> Indices:
    twins, scratch = np.empty_like(tails), np.empty_like(tails)
    latest, met_from, first_to = np.full((3, vertex_count), -1, np.int32)
    pair_sides(tails, np.arange(0, len(tails) + 1, 3), latest, met_from, first_to, scratch, twins)
    return twins


class HalfEdges:
    """The arrays have spare rows, and adding to the mesh may replace them."""

    def __init__(self, polygons: Polygons, points: Floats | None) -> None:
        """Take over triangles whose boundary passes no vertex twice. Refuse what has no inside."""
        if points is None or not len(points):
            raise InvalidInputError("a repair needs a mesh with positions")
        if max(points.max(), -points.min()) > _LARGEST:
            raise LimitError(f"a repair needs coordinates of at most {_LARGEST:g}")
        self.vertex_count, self.triangle_count = len(points), len(polygons.face_ids)
        self._given, self.origin = points, np.array([axis.min() for axis in points.T])
        #: Measured from the lowest corner of the bounding box, so they are alike wherever it lies.
        self.points = points - self.origin
        #: The longest side of that box.
        self.extent = float(self.points.max())
        #: The given vertex that each vertex is, copies or was added next to.
        self.sources = np.arange(len(points))
        #: The vertex that each half-edge leaves.
        self.tails: Indices = polygons.corners
        self.states = np.full(self.triangle_count, SOLID, np.uint8)
        #: The id of the face that each triangle is a part of, or was added next to.
        self.face_ids: Ids = polygons.face_ids
        #: The row that each triangle was given in, or -1.
        self.given_rows = np.arange(self.triangle_count, dtype=np.int32)
        self._tie()

    def _tie(self) -> None:
        self.twins = twins_of(self.tails, self.vertex_count)
        if ((self.tails[self.twins] == self.tails) & (self.twins >= 0)).any():
            raise InvalidInputError("the surface is not orientable, so it has no inside")
        #: What each vertex was, or was beside, when the mesh was tied. Walks go by these names.
        self.names = np.arange(len(self.points))
        #: A half-edge that leaves each vertex.
        self.leaving = np.zeros(len(self.points), np.int32)
        self.leaving[self.tails] = np.arange(len(self.tails), dtype=np.int32)
        #: The half-edges inside caps.
        self._is_diagonal = np.zeros(len(self.tails), np.bool_)
        self._close_holes()

    def retie(self, joined: Ids) -> None:
        """Number the solid triangles anew, and tie them with `joined[v]` for each vertex `v`."""
        kept = np.flatnonzero(self.states == SOLID)
        self.tails = joined[self.triangles[kept].ravel()].astype(np.int32)
        self.states, self.face_ids = self.states[kept], self.face_ids[kept]
        self.given_rows, self.triangle_count = self.given_rows[kept], len(kept)
        self._tie()

    def changed_triangles(self) -> Ids:
        """The solid triangles that are not as they were given."""
        is_changed, count = np.ones(len(self.points), np.bool_), len(self._given)
        is_moved = self.points[:count] != self._given - self.origin
        is_changed[:count] = is_moved[:, 0] | is_moved[:, 1] | is_moved[:, 2]
        at = is_changed[self.triangles]
        is_new = at[:, 0] | at[:, 1] | at[:, 2] | (self.given_rows < 0)
        return np.flatnonzero(is_new & (self.states == SOLID))

    @property
    def triangles(self) -> Indices:
        return self.tails.reshape(-1, 3)

    def positions(self, vertices: Ids) -> Floats:
        """In the given coordinates. A given vertex that has not moved keeps every bit."""
        given = self._given.take(vertices, axis=0, mode="clip")
        points = self.points.take(vertices, axis=0)
        is_unmoved = (points == given - self.origin) & (vertices < len(self._given))[:, None]
        return np.where(is_unmoved, given, points + self.origin)

    def heads(self, half_edges: Ids) -> Indices:
        return self.tails[half_edges - half_edges % 3 + (half_edges + 1) % 3]

    def add_vertices(self, beside: Ids | Indices) -> Ids:
        """Copy vertices, and return the copies."""
        added = self.vertex_count + np.arange(len(beside))
        self.vertex_count += len(beside)
        if self.vertex_count > len(self.points):
            room = self.vertex_count * 9 // 8
            self.points, self.sources = grown(self.points, room), grown(self.sources, room)
            self.leaving, self.names = grown(self.leaving, room), grown(self.names, room)
        self.points[added], self.sources[added] = self.points[beside], self.sources[beside]
        self.names[added] = self.names[beside]
        return added

    def add_triangles(self, beside: Ids) -> Ids:
        """Return a row that is GONE for each of the triangles `beside`."""
        added = self.triangle_count + np.arange(len(beside))
        self.triangle_count += len(beside)
        if self.triangle_count > len(self.states):
            room = self.triangle_count * 9 // 8
            self.tails, self.twins = grown(self.tails, 3 * room), grown(self.twins, 3 * room)
            self.states, self.face_ids = grown(self.states, room), grown(self.face_ids, room)
            self._is_diagonal = grown(self._is_diagonal, 3 * room)
            self.given_rows = grown(self.given_rows, room)
        self.face_ids[added], self.given_rows[added] = self.face_ids[beside], -1
        return added

    def _close_holes(self) -> None:
        rims = np.flatnonzero(self.twins < 0)
        tails, heads, places = self.tails[rims], self.heads(rims), np.arange(len(rims))
        place_of = np.empty(self.vertex_count, np.int32)
        place_of[tails] = places
        holes = label_components(len(rims), np.stack([place_of[tails], place_of[heads]], axis=1))
        _, firsts, sizes = np.unique(holes, return_index=True, return_counts=True)
        centres, fans = self.add_vertices(tails[firsts]), self.add_triangles(rims // 3)
        self.points[centres], self.names[centres] = 0, centres
        np.add.at(self.points, centres[holes], self.points[tails] / sizes[holes, None])
        self.triangles[fans] = np.stack([heads, tails, centres[holes]], axis=1)
        self.states[fans] = HOLE
        along, inward, outward = 3 * fans, 3 * fans + 1, 3 * fans + 2
        for one, other in ((along, rims), (outward, inward[place_of[heads]])):
            self.twins[one], self.twins[other] = other, one
        self.leaving[centres] = outward[firsts]

    def star(self, vertex: int) -> Ids:
        """The half-edges that leave a vertex, anticlockwise."""
        first = int(self.leaving[vertex])
        return _wedges(self.twins, np.array([first]), np.array([int(self.twins[first])]))[0]

    def boundary(self) -> Ids:
        """The half-edges of solid triangles that have a hole on their right."""
        return self.twins[3 * np.flatnonzero(self.states == HOLE)].astype(np.int64)

    def wedges(self, rim: Ids) -> tuple[Ids, Ids]:
        """The half-edges that leave each vertex of a closed path on its left, and their offsets.

        Each run starts with the path's own half-edge.
        """
        return _wedges(self.twins, rim, np.concatenate([rim[-1:], rim[:-1]]))

    def stitch(self, rim: Ids, cap: Ids) -> None:
        """Tie the triangles `cap` to one another and to the half-edges `rim`."""
        half_edges = np.append(rim, 3 * cap[:, None] + np.arange(3))
        tails, heads = self.tails[half_edges].astype(np.int64), self.heads(half_edges)
        forward = np.argsort(tails * self.vertex_count + heads)
        backward = np.argsort(heads.astype(np.int64) * self.vertex_count + tails)
        self.twins[half_edges[forward]] = half_edges[backward]
        self.leaving[tails] = half_edges
        self._is_diagonal[half_edges[len(rim) :]] = True
        self._is_diagonal[self.twins[rim]] = False

    def traced(self, walk: Ids, start: int) -> Ids | None:
        """The half-edges of a closed walk on the surface, from one copy of its first vertex.

        A cut doubles an edge and both its ends, so each step has one way at most. The result is
        None if the walk does not close from this start.
        """
        first = int(self.leaving[start])
        path = _traced(self.tails, self.twins, self.names, self._is_diagonal, walk, first)
        is_closed = len(path) == len(walk) - 1 and self.tails[self.twins[path[-1]]] == start
        return path if is_closed else None
