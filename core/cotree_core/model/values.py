"""The values that queries and updates return."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeVar

from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.model.reprs import brief_repr

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class Result:
    """The answer to an edit or a long query."""

    #: The revision that it shows, or None if it was worked out from a `Surface`.
    revision: int | Any = field(default=None, kw_only=True, compare=False)


class Listing(list[_Item]):
    """A list from a `RemoteMap`, with the `revision` that it shows."""

    def __init__(self, items: Iterable[_Item], revision: int) -> None:
        super().__init__(items)
        self.revision = revision


class Role(IntEnum):
    """An edge's part in the decomposition."""

    #: Only in a list of changes: the edge is gone.
    REMOVED = 0
    #: In T, the spanning forest.
    TREE = 1
    #: In C, the spanning forest of the dual.
    COTREE = 2
    #: In X. Each such edge closes one generator loop with T.
    LEFTOVER = 3


class Kind(IntEnum):
    """What an update did to the faces (insert, delete) or the vertices (expand, contract)."""

    REWEIGHT = 1
    FACE_MERGING = 2
    FACE_SPLITTING = 3
    #: One face before and after, with a part of its boundary reversed.
    FACE_TWISTING = 4
    VERTEX_MERGING = 5
    VERTEX_SPLITTING = 6
    VERTEX_TWISTING = 7
    VERTEX_ADDED = 8
    VERTEX_REMOVED = 9
    MESH_EDIT = 10


@dataclass(frozen=True)
class Summary:
    """The counts of a map, or of one of its components.

    Examples:
        >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]]).summary()
        >>> torus.genus, torus.euler_genus, torus.euler_characteristic
        (1, 2, 0)
    """

    vertices: int
    edges: int
    #: Holes are left out.
    faces: int
    components: int
    #: The number of holes.
    boundaries: int
    #: Twice the handles, or the cross-caps, summed over the components.
    euler_genus: int
    #: Whether every component is two-sided.
    orientable: bool
    #: The weight of the minimum spanning forest; None on an unweighted map.
    mst_weight: float | None

    @property
    def genus(self) -> int | None:
        """The number of handles of all components; None if the surface is not orientable."""
        return self.euler_genus // 2 if self.orientable else None

    @property
    def euler_characteristic(self) -> int:
        """The number of vertices, minus the edges, plus the faces."""
        return self.vertices - self.edges + self.faces


@dataclass(frozen=True)
class Component:
    """A component, named by its lowest vertex id."""

    vertex: int
    summary: Summary


@dataclass(frozen=True)
class Edge:
    """An edge, with its vertices and faces in the order of `Surface.ends` and `Surface.sides`."""

    id: int
    role: Role
    weight: float
    ends: tuple[int, int]
    faces: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Loop:
    """A closed walk: `edges[i]` leads from `vertices[i]` to `vertices[i + 1]`."""

    #: Vertex ids. The last equals the first.
    vertices: Ids
    edges: Ids
    #: Whether going round it once exchanges left and right.
    one_sided: bool
    #: The leftover edge that this generator passes through. None for any other loop.
    edge: int | None = None
    #: The hole that this generator goes round. None for any other loop.
    hole: int | None = None
    #: A row for each of `vertices`, on a map with positions. A generator or a one-sided loop has
    #: them only if they were asked for.
    positions: Floats | None = None
    #: The revision that it shows, if a `RemoteMap` gave it alone. A list of loops has its own.
    revision: int | None = None

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class DualLoop:
    """A walk across edges: `edges[i]` lies between `faces[i]` and `faces[i + 1]`.

    It crosses one generator once, and each other one as often one way as the other, or if it is
    one-sided an even number of times.
    """

    #: Face ids, holes included. The last equals the first, unless it is `hole`.
    faces: Ids
    edges: Ids
    #: Whether going round it once exchanges left and right.
    one_sided: bool
    #: If its generator has a leftover edge: that edge, which it crosses first, from its first face.
    edge: int | None = None
    #: If its generator goes round a hole: that hole, to which it leads from the component's first.
    hole: int | None = None

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False, kw_only=True)
class SurfaceDelta:
    """The state, after a batch, of everything that it touched. All numbers are public ids.

    A copy that keeps S_E and one flag of each vertex and face stays exact by applying these.
    """

    edges: Ids
    #: Shape (edges, 4).
    se: Ids
    weights: Floats
    vertices: Ids
    #: One flag of each vertex; negative if the vertex is isolated.
    vertex_flags: Ids
    positions: Floats | None
    faces: Ids
    #: One flag of each face; a flag of the isolated vertex if the face has no edge.
    face_flags: Ids
    is_hole: Mask
    #: These may name items that the same batch made.
    removed_edges: Ids
    removed_vertices: Ids
    removed_faces: Ids
    #: The id that names each of `vertices`, as in `Surface`. None if none of them is a copy.
    originals: Ids | None = None
    #: The first flag of each of `faces`, or -1. None if none of them has one.
    first_flags: Ids | None = None
    #: In the snapshot of a watch: as in `Surface`. It becomes True when a map gains positions.
    weights_are_lengths: bool = False

    __repr__ = brief_repr
