"""A surface that is kept from the changes of a watch."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.surface import Surface
from cotree_core.model.values import SurfaceDelta

#: What one change costs besides its rows, and the least backlog worth folding, in rows.
_CHANGE_ROWS, _LEAST_BACKLOG = 16, 4096


class _Table:
    """Columns by id, the first being the ids. Changes are logged, and folded in when needed.

    Ids are never reused, so a removal is final wherever it stands in the log.
    """

    def __init__(self, *empty_columns: NDArray[Any]) -> None:
        self._parts = [(np.empty(0, np.int64), *empty_columns)]
        self._removed: list[Ids] = []
        self._backlog = 0

    def change(self, removed: Ids, *columns: NDArray[Any]) -> None:
        if len(removed) or len(columns[0]):
            self._parts.append(columns)
            self._removed.append(removed)
            self._backlog += _CHANGE_ROWS + len(removed) + len(columns[0])
            if self._backlog > _LEAST_BACKLOG + len(self._parts[0][0]):
                self.columns()

    def columns(self) -> tuple[NDArray[Any], ...]:
        """Give the live rows, by ascending id."""
        if self._backlog:
            logged = [np.concatenate(column) for column in zip(*self._parts, strict=True)]
            removed = np.concatenate(self._removed)
            order = np.argsort(logged[0], kind="stable")
            ids = logged[0][order]
            live = order[(np.diff(ids, append=-1) != 0) & ~np.isin(ids, removed)]
            self._parts = [tuple(column[live] for column in logged)]
            self._removed, self._backlog = [], 0
        return self._parts[0]


def _cells(se: Indices, turn: int, one_flag_each: Ids) -> Indices:
    """Give `ends` (`turn` 1) or `sides` (`turn` 2). A negative flag belongs to no cycle."""
    from cotree_core.model.kernels import gem

    cycles, count = gem.label_cycles(se, turn)
    cells = np.flatnonzero(one_flag_each >= 0)
    flags, labels = one_flag_each[cells], np.full(count, -1, np.int32)
    labels[cycles[flags >> 2, flags >> (2 - turn) & 1]] = cells
    return labels[cycles]


class Replica:
    """S_E by edge id, and one flag of each vertex and face."""

    def __init__(self, snapshot: SurfaceDelta, next_ids: tuple[int, int, int]) -> None:
        flags = np.empty(0, np.int64)
        self._has_positions = snapshot.positions is not None
        self._weights_are_lengths = snapshot.weights_are_lengths
        self._edges = _Table(np.empty((0, 4), np.int64), np.empty(0))
        self._vertices = _Table(flags, flags, np.empty((0, 3 * self._has_positions)))
        self._faces = _Table(flags, flags, np.empty(0, np.bool_))
        self.apply(snapshot, next_ids)

    def apply(self, changes: SurfaceDelta, next_ids: tuple[int, int, int]) -> None:
        self._next_ids, positions = next_ids, changes.positions
        if positions is None:
            positions = np.empty((len(changes.vertices), 3 * self._has_positions))
        elif not self._has_positions:
            # A map gains positions only when it has no vertex, so none that is held survives.
            flags = changes.vertices[:0]
            self._vertices = _Table(flags, flags, positions[:0])
            self._has_positions = self._weights_are_lengths = True
        originals = changes.vertices if changes.originals is None else changes.originals
        first_flags = changes.first_flags
        if first_flags is None:
            first_flags = np.full(len(changes.faces), -1)
        self._edges.change(changes.removed_edges, changes.edges, changes.se, changes.weights)
        self._vertices.change(
            changes.removed_vertices, changes.vertices, changes.vertex_flags, originals, positions
        )
        self._faces.change(
            changes.removed_faces, changes.faces, changes.face_flags, first_flags, changes.is_hole
        )

    def surface(self) -> Surface:
        edge_ids, ties, weights = self._edges.columns()
        vertex_ids, vertex_flags, originals, positions = self._vertices.columns()
        face_ids, face_flags, first_flags, is_hole = self._faces.columns()

        def dense(flags: Ids) -> Ids:
            return np.where(flags < 0, -1, 4 * edge_ids.searchsorted(flags >> 2) + (flags & 3))

        se = dense(ties.reshape(-1)).astype(np.int32)
        bare_faces = np.flatnonzero(face_flags < 0)
        bare_vertices = vertex_ids.searchsorted(~face_flags[bare_faces] >> 1)
        isolated = np.column_stack([bare_vertices, bare_faces])[bare_vertices.argsort()]
        return Surface(
            se=se,
            weights=weights.copy(),
            ends=_cells(se, 1, dense(vertex_flags)),
            sides=_cells(se, 2, dense(face_flags)),
            isolated=isolated.astype(np.int32),
            edge_ids=edge_ids.copy(),
            vertex_ids=vertex_ids.copy(),
            face_ids=face_ids.copy(),
            is_hole=is_hole.copy(),
            next_ids=self._next_ids,
            weights_are_lengths=self._weights_are_lengths,
            positions=positions.copy() if self._has_positions else None,
            originals=originals.copy() if (originals != vertex_ids).any() else None,
            first_flags=dense(first_flags).astype(np.int32) if (first_flags >= 0).any() else None,
        )
