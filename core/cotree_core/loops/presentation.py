"""The fundamental group and the first homology, in the generators of the map's own T, C and X."""

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._mesh.decomposition import checked_roles, optimal_roles
from cotree_core._structures.union_find import label_components
from cotree_core.loops.traversal import (
    FACES,
    Orientation,
    breadth_first,
    face_flags,
    grouped,
)
from cotree_core.model.arrays import Bytes, Ids, Indices
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.loops import Presentation
from cotree_core.model.surface import Surface, SurfaceLike, as_surface
from cotree_core.model.values import Role
from cotree_core.model.wording import surface_name

_TREE = int(Role.TREE)
_COTREE = int(Role.COTREE)
_LEFTOVER = int(Role.LEFTOVER)


@entry
def leftover_round(se: Indices, roles: Bytes, turn: int, flag: int, count: int) -> Ids:
    """The `count` leftover darts round the FACES merged along C, or the VERTICES along T."""
    darts = np.empty(count, np.int64)
    merging = _COTREE if turn == FACES else _TREE
    found = 0
    while found < count:
        role = roles[unsigned(flag >> 2)]
        if role == _LEFTOVER:
            darts[found] = flag >> 1
            found += 1
        flag = signed(se[unsigned(flag ^ (3 - turn if role == merging else turn))])
    return darts


@entry
def _clear_cotree(se: Indices, entries: Indices, flow: Ids) -> Ids:
    """Subtract face boundaries from `flow` until the cotree carries none; return how many each."""
    multiples = np.zeros(len(entries), np.int64)
    for index in range(len(entries)):
        first = flag = signed(entries[index])
        if first < 0:
            continue
        multiple = multiples[index] = flow[first >> 2] * (1 - (first & 2))
        while multiple != 0:
            flow[unsigned(flag >> 2)] -= multiple * (1 - (flag & 2))
            flag = signed(se[unsigned(flag ^ 2)])
            if flag == first:
                break
    return multiples


class Generators:
    """The generators of every component. Components count from 0, by their lowest vertices."""

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        self._roles = optimal_roles(surface) if surface.roles is None else checked_roles(surface)
        self.orientation = Orientation(surface.se)
        self.component_of = label_components(len(surface.vertex_ids), surface.ends)
        running_maximum = np.maximum.accumulate(self.component_of)
        self.lowest_ids = surface.vertex_ids[np.flatnonzero(np.diff(running_maximum, prepend=-1))]
        count = len(self.lowest_ids)
        of_edges = self.component_of[surface.ends[:, 0]]
        of_faces = np.empty(len(surface.face_ids), np.int32)
        of_faces[surface.sides] = of_edges[:, None]
        of_faces[surface.isolated[:, 1]] = self.component_of[surface.isolated[:, 0]]
        edges, holes = np.flatnonzero(self._roles == _LEFTOVER), np.flatnonzero(surface.is_hole)
        self._edges, self._edge_offsets = grouped(edges, of_edges[edges], count)
        self._holes, self._hole_offsets = grouped(holes, of_faces[holes], count)
        self._orientable = np.ones(count, np.bool_)
        self._orientable[of_edges[self.orientation.twisted]] = False

    def _edges_and_holes(self, component: int) -> tuple[Ids, Ids]:
        edges, holes = self._edge_offsets, self._hole_offsets
        return (
            self._edges[edges[component] : edges[component + 1]],
            self._holes[holes[component] : holes[component + 1]],
        )

    def _relation(self, edges: Ids) -> Ids:
        if not len(edges):
            return np.empty(0, np.int64)
        darts = leftover_round(self._surface.se, self._roles, FACES, 4 * edges[0], 2 * len(edges))
        letters = np.searchsorted(edges, darts >> 1) + 1
        return np.where(darts & 1, -letters, letters)

    def presentation(self, component: int) -> Presentation:
        edges, holes = self._edges_and_holes(component)
        orientable = bool(self._orientable[component])
        return Presentation(
            vertex=int(self.lowest_ids[component]),
            name=surface_name(len(edges), orientable, len(holes)),
            euler_genus=len(edges),
            orientable=orientable,
            boundaries=len(holes),
            edges=self._surface.edge_ids[edges],
            holes=self._surface.face_ids[holes[1:]],
            relation=None if len(holes) else self._relation(edges),
        )

    def homology(self, component: int, darts: Indices) -> tuple[Ids, int | None]:
        """A closed walk's canonical coefficients, and the order of its class."""
        surface = self._surface
        edges, holes = self._edges_and_holes(component)
        if len(edges) == 0 and len(holes) < 2:
            return np.empty(0, np.int64), 1
        uses = np.bincount(darts, minlength=2 * len(surface.ends))
        flow = uses[0::2] - uses[1::2]
        # The lowest hole is the root, so its boundary, which is no generator, is never used.
        hole_flags = face_flags(surface)[holes]
        passable = np.repeat(self._roles == _COTREE, 4)
        entries, forward = breadth_first(surface.se, FACES, passable, hole_flags[:1], False)
        multiples = _clear_cotree(surface.se, entries, flow)
        of_faces = np.zeros(len(surface.face_ids), np.int64)
        entered = entries[entries >= 0]
        of_faces[surface.sides[entered >> 2, entered & 1]] = multiples[entries >= 0]
        of_holes = np.where(forward[hole_flags], of_faces[holes], -of_faces[holes])
        coefficients = np.concatenate([flow[edges], of_holes[1:]])
        if len(holes) or self._orientable[component]:
            return coefficients, None if coefficients.any() else 1

        # Abelianised, the relation is twice the torsion class, whose entries are 0, 1 and -1.
        relation = self._relation(edges)
        torsion = np.bincount(abs(relation) - 1, np.sign(relation)).astype(np.int64) // 2
        pivot = np.flatnonzero(torsion)[0]
        torsion *= torsion[pivot]
        coefficients -= coefficients[pivot] // 2 * 2 * torsion
        if np.array_equal(coefficients, torsion):
            return coefficients, 2
        return coefficients, None if coefficients.any() else 1


def presentations(surface: SurfaceLike) -> list[Presentation]:
    """Give the fundamental group and the name of each component, by lowest vertex id.

    The generators come from `surface.roles`, or else from the minimum tree and the maximum cotree.
    The generator of a leftover edge runs along the tree to the edge's first end, crosses it, and
    returns along the tree. That of a hole runs along the tree to the hole's lowest flag, and round
    the boundary loop. A torus may have the relation [1, -2, -1, 2], and a sphere has an empty one.

    Cost: O(n log n) for n edges.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.

    Examples:
        >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
        >>> cotree.loops.presentations(torus)[0].name
        'torus'
    """
    surface = as_surface(surface)
    validate_surface(surface)
    generators = Generators(surface)
    return [generators.presentation(component) for component in range(len(generators.lowest_ids))]
