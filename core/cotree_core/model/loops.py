"""The values that the loop queries return. All numbers in them are public ids."""

from collections.abc import Callable
from dataclasses import dataclass

from cotree_core.model.arrays import Ids
from cotree_core.model.reprs import brief_repr
from cotree_core.model.surface import Surface
from cotree_core.model.values import Loop, Result

#: Called with the fraction done, which never falls. Returning False raises `CancelledError`.
Progress = Callable[[float], bool | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Presentation:
    """The fundamental group of one component. Its generators are `edges`, then `holes`."""

    #: The component's lowest vertex id.
    vertex: int
    #: Such as "torus" or "Möbius strip".
    name: str
    euler_genus: int
    orientable: bool
    boundaries: int
    #: The leftover edges, ascending. Each is followed from its first end to its second.
    edges: Ids
    #: All holes but the lowest, ascending. Each is followed from its lowest flag along its edge.
    holes: Ids
    #: The word that equals 1: `k` is the k-th generator, from 1, and `-k` is its inverse.
    #: None with boundary, where the group is free.
    relation: Ids | None

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False, kw_only=True)
class ShortLoop(Loop):
    """A loop with the sum of its edges' weights."""

    length: float

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False, kw_only=True)
class Handle(ShortLoop):
    """The short loop of a handle, or of a cross-cap if it is one-sided."""

    #: The mean position of the loop's vertices. None on a surface without positions.
    center: tuple[float, float, float] | None
    #: "handle" if the loop goes round material, "tunnel" if round empty space, None if unknown.
    kind: str | None = None

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False, kw_only=True)
class BasisLoop(ShortLoop):
    """A simple cycle of a short homology basis."""

    #: The mean position of the loop's vertices. None on a surface without positions.
    center: tuple[float, float, float] | None
    #: The index in the basis of the other loop of its handle, which crosses it, if it has one.
    partner: int | None

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False, kw_only=True)
class Cocycle:
    """A sparse function of the directed edges, which sums to zero round each face."""

    #: The edges where it is not zero, each once.
    edges: Ids
    #: 1 or -1 for each, from its first end to its second. The way back has the other sign.
    values: Ids
    #: Whether its sums hold only modulo 2. All values are then 1.
    modulo_2: bool
    #: The leftover edge or the hole of the one generator along which it sums to 1.
    edge: int | None = None
    hole: int | None = None

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False, kw_only=True)
class WalkClass(Result):
    """What a closed walk is, topologically."""

    #: The lowest vertex id of the walk's component.
    component: int
    #: A coefficient for each generator of that component's `Presentation`. Two walks are
    #: homologous exactly when these are equal.
    homology: Ids
    #: The order of the homology class: 1 for zero, 2 for the torsion class, None for infinite.
    homology_order: int | None
    one_sided: bool
    contractible: bool

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False, kw_only=True)
class Cut(Result):
    """A surface cut open into disks."""

    #: The edges that were cut, ascending, and the sum of their weights.
    edges: Ids
    length: float
    surface: Surface
    #: For each of `surface.vertex_ids`, the vertex that it is or was copied from.
    original_vertices: Ids

    __repr__ = brief_repr
