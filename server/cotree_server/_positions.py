"""Where the vertices of a cutset are, so that its loops can be given with their positions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cotree_core import CutsetDelta, Map, SurfaceDelta
from cotree_core.hosting import Retracer, positions_of
from cotree_core.model.arrays import Floats, Ids

_LEAST_ROOM = 1024


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PlacedDelta(CutsetDelta):
    """With the position of each vertex that it names, and of any other that may have moved."""

    vertices: Ids
    positions: Floats


def placed(surface_map: Map, cutset: CutsetDelta, touched: SurfaceDelta | None) -> PlacedDelta:
    """Describe the map's latest batch, or with nothing `touched` its whole cutset."""
    vertices, positions = np.empty(0, np.int64), np.empty((0, 3))
    if surface_map.has_positions:
        vertices = np.union1d(cutset.ends, cutset.rim_ends)
        if touched is not None:
            vertices = np.union1d(vertices, touched.vertices)
        positions = positions_of(surface_map, vertices)
    return PlacedDelta(**vars(cutset), vertices=vertices, positions=positions)


class Positions:
    """Those of all vertices of a cutset. It forgets the others whenever it has doubled in size."""

    def __init__(self) -> None:
        self._vertices, self._positions = np.empty(0, np.int64), np.empty((0, 3))
        self._room = _LEAST_ROOM

    def apply(self, deltas: Sequence[PlacedDelta], cutset: Retracer) -> Ids:
        """Take in the deltas that led to the cutset, and give the vertices that have moved."""
        old_vertices, old_positions = self._vertices, self._positions
        latest_first = deltas[::-1]
        vertices = np.concatenate([*(one.vertices for one in latest_first), old_vertices])
        positions = np.concatenate([*(one.positions for one in latest_first), old_positions])
        self._vertices, rows = np.unique(vertices, return_index=True)
        self._positions = positions.take(rows, axis=0)
        now = self._positions.take(self._vertices.searchsorted(old_vertices), axis=0)
        if len(self._vertices) > self._room:
            is_kept = np.isin(self._vertices, cutset.vertices())
            self._vertices, self._positions = self._vertices[is_kept], self._positions[is_kept]
            self._room = 2 * len(self._vertices) + _LEAST_ROOM
        return np.asarray(old_vertices[(now != old_positions).any(axis=1)])

    def of(self, vertices: Ids) -> Floats | None:
        """None on a map without positions."""
        if not len(self._vertices):
            return None
        return self._positions.take(self._vertices.searchsorted(vertices), axis=0)
