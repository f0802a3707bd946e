"""The results of the long queries. Vertices, edges and faces are named by id.

They stay apart from the library's results of the same names: most have a `revision`, all take
their fields by position, and some hold lists where those hold flat arrays.
"""

from dataclasses import dataclass

from cotree_client._values import Loop
from cotree_core.model.arrays import Ids
from cotree_core.model.repairs import RepairReport
from cotree_core.model.reprs import brief_repr
from cotree_core.model.surface import Surface
from cotree_core.model.values import Summary


@dataclass(frozen=True, eq=False)
class Presentation:
    """The fundamental group of one component. Its generators are `edges`, then `holes`."""

    #: The component's lowest vertex.
    vertex: int
    #: Such as "torus".
    name: str
    euler_genus: int
    orientable: bool
    boundaries: int
    edges: Ids
    holes: Ids
    #: With no holes, the word that equals 1: k is the k-th generator, from 1, and -k its inverse.
    relation: Ids

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class WalkClass:
    """What a closed walk is."""

    revision: int
    #: The lowest vertex of its component.
    component: int
    #: A coefficient for each generator of that component's `Presentation`.
    homology: Ids
    #: 1 for the zero class, 2 for the torsion class, None for infinite order.
    homology_order: int | None
    one_sided: bool
    contractible: bool

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class _NewSurface:
    revision: int
    summary: Summary
    #: The new surface, unless a format was asked for.
    surface: Surface | None
    #: The new surface as a file, if a format was asked for.
    data: bytes | None
    #: For each new vertex, in the order of ids, the vertex that it is or copies.
    original_vertices: Ids


@dataclass(frozen=True, eq=False)
class Cut(_NewSurface):
    """A surface cut open into one disk for each component."""

    edges: Ids
    length: float

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class Repair(_NewSurface):
    """A surface without its small handles and cross-caps."""

    #: The loops that were cut and capped.
    loops: list[Loop]

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class Repaired(_NewSurface):
    """A repaired mesh of triangles, and what was done to it."""

    report: RepairReport
    #: For each triangle, the face that it is, is a part of or was added next to.
    original_faces: Ids

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class PlanarizingSet:
    """Vertices whose removal leaves a planar graph."""

    revision: int
    vertices: Ids
    #: The proven limit on their number.
    bound: int

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class Separator:
    """Vertices whose removal leaves only small components."""

    revision: int
    vertices: Ids
    parts: list[Ids]
    #: The most vertices that a part may have.
    part_limit: int
    #: The size of the separator with the proof, before shrinking.
    guaranteed_size: int
    #: The proven limit on that.
    bound: int

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class TreeDecomposition:
    """A tree decomposition with explicit bags."""

    revision: int
    width: int
    #: The parent of each bag, always a later one; -1 for the last.
    parents: Ids
    bags: list[Ids]

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class ImplicitDecomposition:
    """A tree decomposition in linear space.

    A node's bag holds the paths to the root from its corners and from the ends of the leftover
    edges of its component.
    """

    revision: int
    width_bound: int
    vertex_ids: Ids
    #: The breadth-first parent of each of those; -1 for a root.
    vertex_parents: Ids
    #: Shape (nodes, 3).
    corners: Ids
    #: The parent of each node, always a later one; -1 for the last.
    parents: Ids
    #: Component c has the nodes from `node_offsets[c]` up to `node_offsets[c + 1]`.
    node_offsets: Ids
    #: Shape (leftover edges, 2).
    leftover_ends: Ids
    leftover_offsets: Ids

    __repr__ = brief_repr
