"""`Surface`: a map at one moment, as plain arrays."""

import importlib
import inspect
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cotree_core.model.arrays import Bytes, Floats, Ids, Indices, Mask
from cotree_core.model.errors import InvalidInputError

if TYPE_CHECKING:
    from cotree_core.model.mesh import Mesh


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface:
    """A map at one moment, as read from a file or given by a `snapshot()`. Do not change it.

    The arrays use dense *indices*; `edge_ids`, `vertex_ids` and `face_ids` ascend and turn an
    index into its public id. The edge of index `e` owns the flags `4e` to `4e + 3`.

    Examples:
        >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]]).snapshot()
        >>> square
        <Surface: vertices=4 edges=5 faces=2 boundaries=1>
        >>> square.vertex_ids[square.ends].shape  # the two vertex ids of each edge
        (5, 2)
    """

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
    #: The id by which callers name each vertex: its own, or for a copy made by splitting a pinch,
    #: that of the vertex that was split, which may be gone. None if no vertex is a copy.
    originals: Ids | None = None
    #: The flag by which each face leaves its first corner, which gives its winding too. It is -1
    #: for a face that was not given as a polygon, and None if no face was.
    first_flags: Indices | None = None

    @classmethod
    def from_gem(cls, se: ArrayLike, weights: ArrayLike | None = None) -> "Surface":
        """Build from S_E. Vertices and faces are numbered by their lowest flags.

        Cost: linear.

        Args:
            se: For each flag, the flag across its corner. Edge `e` owns `4e` to `4e + 3`.
            weights: A finite number for each edge. By default, 1.

        Raises:
            InvalidInputError: `se` does not pair off all flags, or the weights do not fit.
        """
        # A client must not have to load the kernels before it needs them.
        made: Surface = importlib.import_module("cotree_core._mesh.building").surface_from_gem(
            se, weights
        )
        return made

    def __repr__(self) -> str:
        holes = np.count_nonzero(self.is_hole)
        return (
            f"<Surface: vertices={len(self.vertex_ids)} edges={len(self.edge_ids)}"
            f" faces={len(self.face_ids) - holes} boundaries={holes}>"
        )

    def to_mesh(self, *, triangles: bool = False) -> "Mesh":
        """Give the vertices and the faces that are not holes, as other mesh tools take them.

        Both come in the order of their ids. Faces keep their first corner, and an orientable
        component is wound as most of its faces were given. Vertices are added only where the
        faces alone would stitch into another surface: where the boundary passes a vertex twice,
        and in the middle of an edge that has the same ends as another.

        Cost: one sort of the edges. It loads the compiled kernels, in a client too.

        Args:
            triangles: Whether to divide larger polygons into triangles.

        Returns:
            A `Mesh`, which unpacks as `V, F` and has the source index of each vertex and face.

        Raises:
            InvalidInputError: Polygons cannot hold the map: it has a loop, an isolated vertex, or
                an edge that ends inside a face or has a hole on both sides.

        Examples:
            >>> mesh = cotree.Map.from_polygons([[7, 2, 4, 5]]).snapshot().to_mesh(triangles=True)
            >>> mesh.source_vertices[mesh.faces].tolist(), mesh.source_faces.tolist()
            ([[7, 2, 4], [7, 4, 5]], [0, 0])
        """
        exporting = importlib.import_module("cotree_core._mesh.exporting")
        mesh: Mesh = exporting.mesh_of(self, bool(triangles))
        return mesh

    def polygons(self) -> tuple[Ids, Ids]:
        """Give the vertex indices round all faces, holes included, and each face's count of them.

        A face starts at its lowest flag, so neighbours need not wind the same way.
        Cost: O(n log(largest face)).

        Returns:
            The corners of all faces in one flat array, and the size of each face.

        Examples:
            >>> corners, sizes = cotree.Map.from_polygons([[0, 1, 2, 3]]).snapshot().polygons()
            >>> sizes.tolist()  # the square and the hole round it
            [4, 4]
        """
        flags = np.arange(len(self.se))
        lowest, steps = lowest_ahead(self.se[flags ^ 2])
        # A face has one cycle of flags for each direction.
        chosen = np.flatnonzero(lowest < lowest[flags ^ 2])
        faces = self.sides[chosen >> 2, chosen & 1]
        sizes = np.bincount(faces, minlength=len(self.face_ids))
        places = (sizes.cumsum() - sizes)[faces] + -steps[chosen] % sizes[faces]
        corners = np.empty(len(chosen), np.int64)
        corners[places] = self.ends.reshape(-1)[chosen >> 1]
        return corners, sizes


def lowest_ahead(successor: Indices) -> tuple[Indices, Indices]:
    """For a permutation, give the lowest member of each one's cycle, and the steps to it.

    Each round doubles the stretch looked at, so it takes O(n log(longest cycle)).
    """
    lowest = np.arange(len(successor), dtype=np.int32)
    steps = np.zeros_like(lowest)
    stretch = 1
    while (better := (ahead := lowest[successor]) < lowest).any():
        steps = np.where(better, steps[successor] + stretch, steps)
        lowest = np.minimum(lowest, ahead)
        successor, stretch = successor[successor], 2 * stretch
    return lowest, steps


class _TakesSnapshots(Protocol):
    def snapshot(self) -> Surface: ...


class _HoldsSurface(Protocol):
    @property
    def surface(self) -> Surface | None: ...


#: A `Surface`; a `Map`, `RemoteMap` or `Mirror`; or a `Reading`, `Cut` or `Repair`.
SurfaceLike = Surface | _TakesSnapshots | _HoldsSurface


def as_surface(source: SurfaceLike) -> Surface:
    """The surface that `source` is or holds, or a snapshot of it."""
    if isinstance(source, Surface):
        return source
    snapshot = getattr(source, "snapshot", None)
    found = snapshot() if callable(snapshot) else getattr(source, "surface", None)
    if isinstance(found, Surface):
        return found
    hint = "; pick one of its items" if isinstance(source, list) else ""
    if inspect.iscoroutine(found):
        found.close()
        hint = "; pass `await remote.snapshot()`"
    raise InvalidInputError(
        f"expected a Surface, a Map or a Reading, not {type(source).__name__}{hint}"
    )
