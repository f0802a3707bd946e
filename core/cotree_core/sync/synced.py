"""`Synced`: what a sync did, and the way between the caller's indices and the map's ids."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cotree_core.model.arrays import Ids, integer_array
from cotree_core.model.errors import UnknownIdError
from cotree_core.model.handles import HandleChanges
from cotree_core.model.notes import Note
from cotree_core.model.reprs import brief_repr
from cotree_core.model.values import Summary

Faces = ArrayLike | Sequence[Sequence[int]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Synced:
    """The map's ids for the mesh that `sync` was given, and what had to change.

    Attributes:
        vertex_ids: The id of each of the caller's vertices, or -1 if no face uses it. Vertices
            that were welded share an id.
        face_ids: The id of each of the caller's faces, or -1 if cleaning dropped it.
        summary: The map's counts afterwards.
        revision: The revision at which the map is this mesh.
        handles: What happened to the tracked handles. None if the map tracks none.
        moved: How many vertices moved.
        removed: How many faces went.
        added: How many faces came.
        notes: What was welded, mended or dropped, such as degenerate or duplicate faces.
    """

    vertex_ids: Ids
    face_ids: Ids
    summary: Summary
    revision: int
    handles: HandleChanges | None = None
    moved: int
    removed: int
    added: int
    notes: list[Note]
    _copies: Ids = field(repr=False)

    __repr__ = brief_repr

    def vertex_indices(self, ids: ArrayLike) -> Ids:
        """Turn the map's vertex ids into the caller's indices, as for drawing a `Loop`.

        Each copy of a non-manifold vertex gives that vertex's index. A vertex that mending added
        gives that of a neighbour.
        Cost: O(log n) an id, after one sort of the vertices.

        Args:
            ids: Vertex ids of the map as this sync left it, in an array of any shape.

        Raises:
            UnknownIdError: One of them is not a vertex of this mesh.

        Examples:
            >>> sail = cotree.Map.from_polygons([[0, 1, 2]], [[0, 0, 0], [3, 0, 0], [0, 4, 0]])
            >>> synced = sail.sync([[0, 4, 0], [0, 0, 0], [3, 0, 0]], [[1, 2, 0]])
            >>> synced.vertex_indices([0, 1, 2, 0]).tolist()
            [1, 2, 0, 1]
        """
        wanted = integer_array(ids, "ids")
        known, indices = self._index
        places = known.searchsorted(wanted)
        is_unknown = (known.take(places, mode="clip") != wanted) if len(known) else places == 0
        if is_unknown.any():
            raise UnknownIdError(f"vertex {wanted[is_unknown][0]} is not in the mesh of this sync")
        return indices[places]

    @functools.cached_property
    def _index(self) -> tuple[Ids, Ids]:
        """The ids of all vertices and copies, ascending, and the caller's index of each."""
        indices = np.flatnonzero(self.vertex_ids >= 0)
        indices = indices[np.argsort(self.vertex_ids[indices], kind="stable")]
        known = self.vertex_ids[indices]
        copies, originals = self._copies[np.isin(self._copies[:, 1], known)].T
        indices = np.append(indices, indices[known.searchsorted(originals)])
        known = np.append(known, copies)
        order = np.argsort(known, kind="stable")
        return known[order], indices[order]
