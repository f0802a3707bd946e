"""Pairing the sides of polygons, and finding the edges that have three or more."""

from typing import NamedTuple

import numpy as np

from cotree_core._mesh import stitching
from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.polygons import Polygons
from cotree_core.model.wording import listed


class NonManifoldEdges(NamedTuple):
    """The sides of the edges that have three or more."""

    #: Ascending.
    sides: Ids
    #: The edge of each, numbered from 0.
    edges: Indices
    edge_count: int

    @classmethod
    def of(cls, polygons: Polygons) -> "NonManifoldEdges":
        """Find them in linear time."""
        return cls.among(mates_of(polygons, int(polygons.corners.max(initial=-1)) + 1))

    @classmethod
    def among(cls, mates: Indices) -> "NonManifoldEdges":
        sides = np.flatnonzero(mates <= stitching.NON_MANIFOLD)
        leaders = stitching.NON_MANIFOLD - mates[sides]
        is_leader = leaders == sides
        numbers = np.empty_like(mates)
        numbers[sides] = is_leader.cumsum() - 1
        return cls(sides, numbers[leaders], int(np.count_nonzero(is_leader)))

    def first_ends(self, polygons: Polygons, vertex_ids: Ids | None = None) -> str:
        """Name the vertices of the first edge."""
        ends = np.array([polygons.corners[self.sides[0]], polygons.heads()[self.sides[0]]])
        low, high = sorted(ends if vertex_ids is None else vertex_ids[ends])
        return f"between vertices {low} and {high}"

    def refusal(self, polygons: Polygons, vertex_ids: Ids | None = None) -> str:
        faces = polygons.face_ids[polygons.owners()[self.sides[self.edges == self.edges[0]]]]
        return (
            f"the edge {self.first_ends(polygons, vertex_ids)} has {len(faces)} faces"
            f" ({listed(faces)}; all counted from 0), so the mesh is non-manifold"
        )


def mates_of(polygons: Polygons, vertex_count: int) -> Indices:
    """Return the other side on each side's edge, or a negative mark of `stitching`."""
    mates, far_ends = np.empty_like(polygons.corners), np.empty_like(polygons.corners)
    latest, met_from, first_to = np.full((3, vertex_count), -1, np.int32)
    stitching.pair_sides(
        polygons.corners, polygons.offsets, latest, met_from, first_to, far_ends, mates
    )
    return mates
