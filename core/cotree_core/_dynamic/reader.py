"""Queries on the editable structures, by public id: among them the loops of Lemma 2.

Invariant: they rearrange splay trees, but change no link, mark or role.
"""

import numpy as np

from cotree_core._dynamic import components, reading
from cotree_core._dynamic.edits.requests import MOST_ID
from cotree_core._dynamic.engine import Engine
from cotree_core._dynamic.holes import HoleList, holes_by_walk
from cotree_core._dynamic.nodes import primal_end_nodes
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._static.components import ComponentColumns, Labelling, columns_of
from cotree_core._static.cycles import lone_cycle, public_cycle
from cotree_core._static.generators import Cycles
from cotree_core.model.arrays import Floats, Ids, Indices
from cotree_core.model.errors import UnknownIdError
from cotree_core.model.values import Edge, Role

_ROLES = tuple(Role)


class EngineReader:
    """It stays valid through updates, which replace the engine's arrays."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._holes = engine, HoleList()

    def _slot(self, edge: int) -> int:
        slot = reading.lookup_one(self._engine.gem.edges[:], edge) if 0 <= edge < MOST_ID else 0
        if slot == 0:
            raise UnknownIdError(f"edge {edge} does not exist")
        return slot

    def _cell(self, side: int, cell_id: int) -> int:
        cells = self._engine.gem.cells
        cell = reading.lookup_one(cells[:], 2 * cell_id + side) if 0 <= cell_id < MOST_ID else 0
        if cell == 0:
            raise UnknownIdError(f"{('vertex', 'face')[side]} {cell_id} does not exist")
        return cell

    def _anchor(self, side: int, cell_id: int) -> int:
        return int(self._engine.gem.anchors.item(self._cell(side, cell_id)))

    def _node(self, vertex: int) -> int:
        """A forest node of a vertex, or 0 if it is isolated."""
        anchor = self._anchor(PRIMAL, vertex)
        return primal_end_nodes(anchor >> 2)[anchor >> 1 & 1] if anchor > 0 else 0

    def _components_of(self, anchors: Ids | Indices) -> Ids:
        forests = self._engine.maintainer.forests
        return components.components_of(forests.nodes, forests.keys, anchors.astype(np.int32))

    def edge(self, edge: int) -> Edge:
        if 0 <= edge < MOST_ID:
            gem, keys = self._engine.gem, self._engine.maintainer.forests.keys
            role, weight, ends, faces = reading.read_edge(
                gem.edges[:], keys, gem.cycles, gem.cells.ids, edge
            )
            if role:
                return Edge(edge, _ROLES[role], float(weight), ends, faces)
        raise UnknownIdError(f"edge {edge} does not exist")

    def edges(self, role: Role) -> Ids:
        maintainer, ids = self._engine.maintainer, self._engine.gem.edges.ids
        if role == Role.LEFTOVER:
            return np.sort(ids[maintainer.leftover_slots()])
        return np.sort(ids[np.flatnonzero(maintainer.forests.keys["role"] == role)])

    def leftovers_with(self, vertex: int) -> Ids:
        maintainer, root = self._engine.maintainer, self.component(vertex)
        if root > 0 and maintainer.listing.has_skeleton:
            forests = maintainer.forests
            walk = forests.nodes, forests.keys, forests.skeleton.vertices, forests.skeleton.edges
            count = components.leftovers_round(*walk, root, np.empty(0, np.int64))
            components.leftovers_round(*walk, root, slots := np.empty(count, np.int64))
        else:
            # X is short, or the vertex is isolated.
            slots = maintainer.leftover_slots() if root > 0 else np.empty(0, np.int64)
            slots = slots[self._components_of(4 * slots) == root]
        return np.sort(self._engine.gem.edges.ids[slots])

    def _hole_cells(self) -> Ids:
        return self._holes.cells(self._engine.gem, self._engine.recent_holes)

    def holes(self) -> Ids:
        return self._engine.gem.cells.ids[self._hole_cells()] >> 1

    def holes_with(self, vertex: int) -> Ids:
        """Walk round the component if it is small, and else try each hole of the map."""
        gem, anchor = self._engine.gem, self._anchor(PRIMAL, vertex)
        if anchor < 0:
            return gem.cells.ids[[-anchor] if gem.is_hole[-anchor] else []] >> 1
        faces = holes_by_walk(gem, self._engine.maintainer.forests, anchor, gem.counts[0].holes)
        if faces is None:
            return self.holes().compress(self.hole_components() == self.component(vertex))
        return np.sort(gem.cells.ids[faces] >> 1)

    def hole_components(self) -> Ids:
        return self._components_of(self._engine.gem.anchors[self._hole_cells()])

    def is_hole(self, face: int) -> bool:
        return bool(self._engine.gem.is_hole[self._cell(DUAL, face)])

    def position(self, vertex: int) -> Floats:
        cell = self._cell(PRIMAL, vertex)
        return self._engine.gem.positions[3 * cell : 3 * cell + 3].copy()

    def positions(self, vertices: Ids) -> Floats:
        gem = self._engine.gem
        cells = reading.lookup_all(gem.cells, 2 * vertices + PRIMAL)
        return gem.positions.reshape(-1, 3).take(cells, axis=0)

    def flags(self, side: int, cell_id: int) -> Ids:
        gem, anchor = self._engine.gem, self._anchor(side, cell_id)
        if anchor < 0:
            return lone_cycle(cell_id if side == PRIMAL else gem.cells.ids.item(-anchor) >> 1)
        return public_cycle(gem.ties, gem.edges.ids, anchor, side)

    def face_vertices(self, face: int) -> Ids:
        gem, anchor = self._engine.gem, self._anchor(DUAL, face)
        if anchor < 0:
            return gem.cells.ids[[-anchor]] >> 1
        return reading.read_corners(gem.ties, gem.edges.ids, gem.cycles, gem.cells.ids, anchor)

    def component(self, vertex: int) -> int:
        node = self._node(vertex)
        return self._engine.maintainer.relate(node, node)[0] if node else -1 - vertex

    def component_columns(self) -> ComponentColumns:
        gem, maintainer, summary = self._engine.gem, self._engine.maintainer, self._engine.summary()
        nodes, keys = maintainer.forests.nodes, maintainer.forests.keys[: len(gem.edges.ids)]
        sets, of_slots = np.full((2, len(gem.edges.ids)), -1, np.int32)
        of_cells, lowest = np.empty_like(gem.anchors), np.empty(summary.components, np.int64)
        components.label_all(gem.ties, gem.anchors, gem.cells.ids, sets, of_slots, of_cells, lowest)
        anchors = gem.anchors[self._hole_cells()]
        of_holes = np.append(of_slots[anchors[anchors > 0] >> 2], of_cells[-anchors[anchors < 0]])
        odd_slots = np.empty(0, np.int64)
        if not summary.orientable:
            slots = maintainer.leftover_slots()
            odd_slots = slots[components.are_odd(nodes, keys, slots)]
        weights = None if summary.mst_weight is None else keys["weight"].copy()
        labelling = Labelling(lowest, of_slots, of_holes, of_slots[odd_slots])
        return columns_of(labelling, keys["role"].copy(), weights)

    def is_one_sided(self, edge: int) -> bool:
        return self._engine.maintainer.relate(*primal_end_nodes(self._slot(edge)))[2]

    def is_orientable(self, vertex: int) -> bool:
        node = self._node(vertex)
        return node == 0 or not self._engine.maintainer.is_one_sided(node)

    def odd_leftover(self, vertex: int | None) -> int | None:
        gem, maintainer = self._engine.gem, self._engine.maintainer
        node = 0 if vertex is None else self._node(vertex)
        if vertex is not None and node == 0:
            return None
        if vertex is None and self._engine.summary().components == 1:
            node = primal_end_nodes(maintainer.any_leftover())[0]
        slot = maintainer.odd_leftover(node)
        return int(gem.edges.ids[slot]) if slot else None

    def tree_path(self, start: int, end: int, side: int = PRIMAL) -> tuple[Ids, Ids]:
        anchors = [self._anchor(side, cell) for cell in (start, end)]
        if start == end:
            return np.array([start]), np.empty(0, np.int64)
        path = self._paths(np.array([anchors], np.int64), side, closed=False, most_edges=1)
        return np.append(path.cells, end), path.edges

    def leftover_cycles(self, edges: Ids, most_edges: int, side: int = PRIMAL) -> Cycles:
        tail_flags = 4 * reading.lookup_all(self._engine.gem.edges, edges)
        head_flags = tail_flags ^ (2 if side == PRIMAL else 1)
        corners = np.stack([head_flags, tail_flags], axis=1)
        return self._paths(corners, side, closed=True, most_edges=most_edges)

    def _paths(self, corners: Ids, side: int, closed: bool, most_edges: int) -> Cycles:
        gem, forests = self._engine.gem, self._engine.maintainer.forests
        is_orientable = self._engine.maintainer.totals.one_sided_components == 0
        stops, slots, cells, is_odd = reading.trace(
            forests.nodes,
            forests.keys,
            gem.cycles,
            corners,
            side,
            closed,
            is_orientable,
            most_edges,
        )
        return Cycles(stops, gem.edges.ids.take(slots), gem.cells.ids.take(cells) >> 1, is_odd)
