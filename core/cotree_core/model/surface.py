"""`Surface`: a map at one moment, as plain arrays."""

import inspect
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from cotree_core.model.arrays import Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.mesh import Mesh
from cotree_core.model.surface_arrays import SurfaceArrays


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface(SurfaceArrays):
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
        from cotree_core.model.kernels.gem import arrays_of_gem

        return cls(**vars(arrays_of_gem(se, weights)))

    def __repr__(self) -> str:
        holes = np.count_nonzero(self.is_hole)
        return (
            f"<Surface: vertices={len(self.vertex_ids)} edges={len(self.edge_ids)}"
            f" faces={len(self.face_ids) - holes} boundaries={holes}>"
        )

    def to_mesh(self, *, triangles: bool = False) -> Mesh:
        """Give the vertices and the faces that are not holes, as other mesh tools take them.

        Both come in the order of their ids. Faces keep their first corner, and an orientable
        component is wound as most of its faces were given. Vertices are added only where the
        faces alone would stitch into another surface: where the boundary passes a vertex twice,
        and in the middle of an edge that has the same ends as another.

        Triangles are made by clipping ears, which takes quadratic time in the size of a face that
        is not convex. A face whose outline crosses itself, or whose diagonals would double an edge,
        gets a ring of new vertices.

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
        from cotree_core.model.kernels.exporting import mesh_of

        return mesh_of(self, bool(triangles))

    def polygons(self) -> tuple[Ids, Ids]:
        """Give the vertex indices round all faces, holes included, and each face's count of them.

        A face starts at its lowest flag, so neighbours need not wind the same way.
        Cost: linear. It loads the compiled kernels, in a client too.

        Returns:
            The corners of all faces in one flat array, and the size of each face.

        Examples:
            >>> corners, sizes = cotree.Map.from_polygons([[0, 1, 2, 3]]).snapshot().polygons()
            >>> sizes.tolist()  # the square and the hole round it
            [4, 4]
        """
        from cotree_core.model.kernels.validation import validate_surface
        from cotree_core.model.kernels.walking import walks_from_lowest_flags

        validate_surface(self)
        flags, sizes = walks_from_lowest_flags(self)
        return self.ends.ravel()[flags >> 1].astype(np.int64), sizes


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
