"""The map as the tracker reads it: a `Surface`, or the slots of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.engine import Engine, Written
from cotree_core._dynamic.gem import state
from cotree_core._dynamic.gem.darts import public_flags
from cotree_core._dynamic.gem.journal import touched_cells, touched_slots
from cotree_core._dynamic.reading import lookup_all
from cotree_core._jit.growth import extended, growable
from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._static.reader import SurfaceReader
from cotree_core.loops.graph import Graph
from cotree_core.loops.traversal import FACES, NO_INDICES, VERTICES
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.surface import Surface

#: A weight counts as at most this, so that no length overflows.
MOST_WEIGHT = 1e280


def _indices(known: Ids | Indices, wanted: Ids | Indices) -> Ids:
    """Places in an ascending array, or -1."""
    places = known.searchsorted(wanted)
    return np.where(known.searchsorted(wanted, "right") > places, places, -1)


class Edit(NamedTuple):
    """Where a batch changed the structure, in slots."""

    #: The edges with lower ids were there before.
    first_new_edge: int
    vertices: Indices
    #: A flag of each face that changed.
    faces: Indices
    #: The darts that leave `vertices`, ascending, and the vertex that each left before, if known.
    darts: Indices
    old_tails: Indices

    def old_tails_of(self, darts: Indices) -> Ids:
        """0 where it is not known."""
        return np.append(self.old_tails, 0)[_indices(self.darts, darts)]


@entry
def flags_of_cells(se: Indices, starts: Indices, turn: int) -> tuple[Indices, Indices]:
    """The flags that turn as each start does round its vertex or face, and how many each has."""
    flags, sizes = [np.int32(0) for _ in range(0)], np.zeros(len(starts), np.int32)
    for row in range(len(starts)):
        flag = signed(starts[row])
        while sizes[row] == 0 or flag != starts[row]:
            flags.append(np.int32(flag))
            sizes[row] += 1
            flag = signed(se[unsigned(flag ^ turn)])
    return np.array(flags, np.int32), sizes


@entry
def _windings(se: Indices, flags: Indices, first_flags: Indices) -> int:
    """Bit 0 says that some flags run as their faces were given, and bit 1 that some do not."""
    found = 0
    for row in range(len(flags)):
        flag = first = signed(first_flags[row])
        while first >= 0 and flag | 2 != flags[row] | 2:
            flag = signed(se[flag ^ FACES])
        if first >= 0:
            found |= 1 if flag == flags[row] else 2
    return found


@entry
def _faces_at(cycles: Records, flags: Indices) -> Indices:
    faces = np.empty(len(flags), np.int32)
    for row in range(len(flags)):
        faces[row] = state.cell_of(cycles, signed(flags[row]), DUAL)
    return faces


def lengths_of(weights: Floats) -> Floats:
    return np.clip(weights, 0, MOST_WEIGHT)


class View(Graph, ABC):
    """A graph whose weights are its own copy, so that they tell what an edit changed."""

    source: SurfaceReader | Engine
    edge_ids: Ids
    positions: Floats | None

    def has_edges(self, vertices: Ids) -> Mask:
        return self.first_flags[vertices] >= 0

    @abstractmethod
    def are_there(self, edges: Indices) -> Mask:
        """Whether edges are alive, which their ids do not tell before a commit."""

    @abstractmethod
    def surface(self) -> Surface: ...

    @abstractmethod
    def saved(self, log: Written | None) -> Callable[[], None]:
        """A function that takes back what a dry run will write here. One in bulk has no log."""

    @abstractmethod
    def vertex_ids(self, vertices: Indices) -> Ids: ...

    @abstractmethod
    def vertex_slots(self, ids: Ids) -> Ids:
        """-1 for an unknown id."""

    @abstractmethod
    def edge_slots(self, ids: Ids) -> Ids:
        """Likewise."""

    @abstractmethod
    def face_starts(self, flags: Indices | None = None) -> Indices:
        """The first flag of each flag's face, or of every face; -1 if it was not given one."""

    def winding(self, flags: Indices) -> int:
        """1 if a walk's flags are on its left, by the faces beside it; -1 if on its right.

        0 if those faces do not tell, or disagree.
        """
        both_sides = np.concatenate([flags, flags ^ 3])
        return (0, 1, -1, 0)[_windings(self.se, both_sides, self.face_starts(both_sides))]

    @property
    def next_edge_id(self) -> int:
        source = self.source
        return (source if isinstance(source, Engine) else source.surface).next_ids[0]

    def flags_left(self, public: Ids) -> Indices:
        """Those of some public flags whose edges are there, in slots."""
        edges = self.edge_slots(public >> 2)
        return (4 * edges + (public & 3))[edges >= 0].astype(np.int32)

    def public_flags(self, flags: Indices) -> Ids:
        return public_flags(self.edge_ids, flags)

    def wear_since(self, before: "View") -> float:
        """What the weights have lost since another view, and those of the new edges."""
        edges = np.flatnonzero(before.edge_ids >= 0)
        slots = self.edge_slots(before.edge_ids[edges])
        old, new = before.weights[edges[slots >= 0]], self.weights[slots[slots >= 0]]
        return float((old - new).clip(0).sum() + self.weights.sum() - new.sum())

    def edit_since(self, first_new_edge: int) -> Edit:
        """What is known of an edit that has left no journal."""
        return Edit(first_new_edge, *[NO_INDICES] * 4)


class SurfaceView(View):
    source: SurfaceReader

    def __init__(self, source: SurfaceReader) -> None:
        surface = source.surface
        weights = lengths_of(surface.weights)
        super().__init__(surface.se, surface.ends, weights, len(surface.vertex_ids))
        self.source, self.edge_ids, self.positions = source, surface.edge_ids, surface.positions

    def are_there(self, edges: Indices) -> Mask:
        return edges >= 0

    def surface(self) -> Surface:
        return self.source.surface

    def saved(self, log: Written | None) -> Callable[[], None]:
        fields = vars(self) | {"weights": self.weights.copy()}
        return lambda: vars(self).update(fields)

    def has_structure_of(self, other: SurfaceReader) -> bool:
        own, new = self.source.surface, other.surface
        columns = "edge_ids", "vertex_ids", "se", "ends"
        return all(np.array_equal(getattr(own, name), getattr(new, name)) for name in columns)

    def edit_since(self, first_new_edge: int) -> Edit:
        surface, first = self.source.surface, self.edge_ids.searchsorted(first_new_edge)
        is_touched, flags = (
            np.zeros(self.vertex_count, np.bool_),
            np.full(len(surface.face_ids), -1),
        )
        is_touched[self.ends[first:]] = True
        flags[surface.sides[first:]] = 4 * np.arange(first, self.edge_count)[:, None] + (0, 1)
        vertices, faces = np.flatnonzero(is_touched), flags[flags >= 0]
        touched = vertices.astype(np.int32), faces.astype(np.int32)
        return Edit(first_new_edge, *touched, NO_INDICES, NO_INDICES)

    def vertex_ids(self, vertices: Indices) -> Ids:
        return self.source.surface.vertex_ids[vertices]

    def vertex_slots(self, ids: Ids) -> Ids:
        return _indices(self.source.surface.vertex_ids, ids)

    def edge_slots(self, ids: Ids) -> Ids:
        return _indices(self.edge_ids, ids)

    def face_starts(self, flags: Indices | None = None) -> Indices:
        surface = self.source.surface
        if surface.first_flags is None:
            return np.full(0 if flags is None else len(flags), -1, np.int32)
        if flags is None:
            return surface.first_flags.copy()
        return np.asarray(surface.first_flags[surface.sides[flags >> 2, flags & 1]])


class EngineView(View):
    """Its vertices are cells. It keeps the ends of the edges, which an engine must search for."""

    source: Engine

    def __init__(self, source: Engine) -> None:
        self.source, slots = source, len(source.gem.edges.ids)
        source.keep_logs()
        self._tails, self.weights = growable(2 * slots, np.int32), growable(slots, np.float64)
        self.fit()
        self._relabel(np.arange(self.vertex_count, dtype=np.int32))
        weights = source.maintainer.forests.keys["weight"][:slots]
        self.weights[:] = np.where(self.edge_ids < 0, 0, lengths_of(weights))

    def fit(self) -> None:
        """Go on with the engine's arrays as they are now."""
        gem = self.gem = self.source.gem
        self.se, self.first_flags, self.edge_ids = gem.ties, gem.anchors, gem.edges.ids
        self.edge_count, self.vertex_count = len(gem.edges.ids), len(gem.anchors)
        self._tails = extended(self._tails, 2 * self.edge_count)
        self.ends, self.weights = (
            self._tails.reshape(-1, 2),
            extended(self.weights, self.edge_count),
        )
        self.positions = gem.positions.reshape(-1, 3) if len(gem.positions) else None

    def are_there(self, edges: Indices) -> Mask:
        return np.asarray(self.se[4 * edges] != 0)

    def surface(self) -> Surface:
        return self.source.capture()()

    def saved(self, log: Written | None) -> Callable[[], None]:
        if log is None:
            return lambda: None
        edges = touched_slots(*log)
        vertices = self._living(touched_cells(log[1]), PRIMAL)
        darts = flags_of_cells(self.se, self.first_flags[vertices], VERTICES)[0] >> 1
        weights, tails = self.weights[edges], self._tails[darts]

        def restore() -> None:
            self.weights[edges], self._tails[darts] = weights, tails

        return restore

    def _living(self, cells: Indices, side: int) -> Indices:
        """Those of one side that have an edge."""
        return cells.compress(
            (self.first_flags[cells] > 0) & (self.gem.cells.ids[cells] & 1 == side)
        )

    def _relabel(self, cells: Indices) -> tuple[Indices, Indices, Indices]:
        vertices = self._living(cells, PRIMAL)
        flags, degrees = flags_of_cells(self.se, self.first_flags[vertices], VERTICES)
        darts = flags >> 1
        old_tails, self._tails[darts] = self._tails[darts], vertices.repeat(degrees)
        return vertices, darts, old_tails

    def take_in(self, cells: Indices, born: Indices, first_new_edge: int) -> Edit:
        """Follow a batch that changed these cells, but for the weights of the older edges."""
        self.weights[born] = lengths_of(self.source.maintainer.forests.keys["weight"][born])
        vertices, darts, old_tails = self._relabel(cells)
        faces = self.first_flags[self._living(cells, DUAL)]
        order = darts.argsort()
        return Edit(first_new_edge, vertices, faces, darts[order], old_tails[order])

    def vertex_ids(self, vertices: Indices) -> Ids:
        return self.gem.cells.ids[vertices] >> 1

    def vertex_slots(self, ids: Ids) -> Ids:
        keys = 2 * ids.clip(-1, state.FIRST_SCRATCH_ID) + PRIMAL
        slots = lookup_all(self.gem.cells, keys)
        return np.where(slots, slots, -1)

    def edge_slots(self, ids: Ids) -> Ids:
        slots = lookup_all(self.gem.edges, ids)
        return np.where(slots, slots, -1)

    def face_starts(self, flags: Indices | None = None) -> Indices:
        starts = self.gem.first_flags
        if flags is not None:
            starts = starts[_faces_at(self.gem.cycles, flags)]
        return np.where(starts, starts, -1)


def view_of(source: SurfaceReader | Engine) -> View:
    return EngineView(source) if isinstance(source, Engine) else SurfaceView(source)
