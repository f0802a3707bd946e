"""The fields of a `Surface` and their limits, which is all that its kernels know of it."""

from dataclasses import dataclass

import numpy as np

from cotree_core.model.arrays import Bytes, Floats, Ids, Indices, Mask
from cotree_core.model.errors import InvalidInputError, LimitError

#: Six forest nodes an edge, with room to grow, must fit 32-bit indices.
MAX_EDGES = 200_000_000
#: Ids leave room for the flags and the pseudo-flags that are made from them.
MAX_ID = 2**60


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SurfaceArrays:
    #: S_E of each flag. S_C(f) is `f ^ 1` and S_V(f) is `f ^ 2`.
    se: Indices
    weights: Floats
    #: Shape (edges, 2): the vertex of flags 4e and 4e+1, then that of 4e+2 and 4e+3.
    ends: Indices
    #: Shape (edges, 2): the face of flags 4e and 4e+2, then that of 4e+1 and 4e+3.
    sides: Indices
    #: Shape (count, 2): the vertex and the face of each component that has no edge.
    isolated: Indices
    edge_ids: Ids
    vertex_ids: Ids
    #: Holes are faces too.
    face_ids: Ids
    is_hole: Mask
    #: The next unused edge, vertex and face id.
    next_ids: tuple[int, int, int]
    #: Shape (vertices, 3).
    positions: Floats | None = None
    #: Whether mesh edits set the weights of the edges that they make or move to their lengths.
    weights_are_lengths: bool = False
    #: The `Role` of each edge, in a snapshot of a `Map`.
    roles: Bytes | None = None
    #: For each vertex, its own id, or if it is a copy of a non-manifold vertex, the id of the
    #: original, which may no longer exist. None if no vertex is a copy.
    originals: Ids | None = None
    #: The flag by which each face leaves its first corner, which gives its winding too. It is -1
    #: for a face that was not given as a polygon, and None if no face was.
    first_flags: Indices | None = None


def check_edge_count(edge_count: int, max_edges: int) -> None:
    """Refuse a map that is too large."""
    limit = min(max_edges, MAX_EDGES)
    if edge_count > limit:
        raise LimitError(f"{edge_count} edges are more than the limit of {limit}")


def check_finite(points: Floats, vertex_ids: Ids) -> None:
    """Refuse a position that is NaN or infinite."""
    if not np.isfinite(points).all():
        vertex = int(np.isfinite(points).all(axis=1).argmin())
        raise InvalidInputError(
            f"vertex {vertex_ids[vertex]} is at {points[vertex].tolist()}, which is not finite"
        )
