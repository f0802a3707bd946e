"""`Engine`: an editable gem with its maintainer, and the two passes of a batch over them."""

from collections.abc import Callable

import numpy as np

from cotree_core._arrays import Records, total_bytes, zeros
from cotree_core._dynamic import second_pass
from cotree_core._dynamic.maintainer import Maintainer
from cotree_core._dynamic.results import BatchResult, summary_of
from cotree_core._dynamic.search import Search
from cotree_core._errors import LimitError, RejectedBatchError
from cotree_core._gem import flags, journal, primitives, requests, scouts, script, state, storage
from cotree_core._gem.batch import Batch
from cotree_core._gem.first_pass import edit_gem
from cotree_core._gem.flags import PRIMAL
from cotree_core._gem.state import Log
from cotree_core._gem.surface import MAX_EDGES, Surface
from cotree_core._gem.values import Summary

_MOST_CHOICES = 32
#: Steps that the buffers of a batch always hold. They start from an estimate, and double if short.
_LEAST_STEPS = 256
#: By `Op`: the steps that rewire cells, and the edges and cells made, on a triangle mesh.
_ESTIMATES = np.array(
    [(0, 0, 0), (0, 0, 0), (1, 1, 1), (1, 0, 1), (1, 1, 1), (1, 0, 1), (1, 0, 2), (1, 0, 0)]
    + [(4, 3, 3)] * 12
).T.copy()


class Engine:
    def __init__(self, surface: Surface, weighted: bool, one_sided: int, search: Search) -> None:
        """The surface has its roles, and `one_sided` non-orientable components."""
        assert surface.roles is not None
        self.gem = storage.gem_of(surface)
        self._weighted, self._search = weighted, search
        self._weights_are_lengths = surface.weights_are_lengths
        weights, roles = np.pad(surface.weights, (1, 0)), np.pad(surface.roles, (1, 0))
        self.maintainer = Maintainer(self.gem, weights, roles, weighted, one_sided, search)
        self._log = Log(zeros(0, script.ORDER), zeros(0, state.ENTRY), zeros(1, state.CURSOR))
        self._plan = requests.Plan(
            zeros(_LEAST_STEPS, requests.STEP),
            zeros(1, requests.PROGRESS),
            zeros(_MOST_CHOICES, np.int64),
            zeros(len(self.gem.anchors), np.int64),
            zeros(scouts.WINDOW * (1 + scouts.SCOUTS_AN_UPDATE), np.int64),
        )
        self._progress, self._cursor = self._plan.progress[0], self._log.cursor[0]
        self._progress.weights_are_lengths = surface.weights_are_lengths

    @property
    def nbytes(self) -> int:
        return total_bytes(self.gem, self._log, self._plan) + self.maintainer.nbytes

    def summary(self) -> Summary:
        status = self.maintainer.status
        return summary_of(
            self.gem.counts[0],
            status.tree_edges,
            status.leftover_count,
            status.one_sided_components,
            status.tree_weight if self._weighted else None,
        )

    def capture(self) -> Callable[[], Surface]:
        gem, keys = storage.detached_copy(self.gem), self.maintainer.forests.keys
        weights, roles = keys["weight"].copy(), keys["role"].copy()
        return lambda: storage.surface_of(gem, weights, roles, self._weights_are_lengths)

    def apply(self, batch: Batch, delta: bool, max_edges: int | None) -> BatchResult:
        self._progress.most_items = MAX_EDGES if max_edges is None else min(max_edges, MAX_EDGES)
        history = np.empty(len(batch) + 1, state.COUNTS)
        reports = np.empty(len(batch), second_pass.REPORT)
        steps, edges, cells = (_ESTIMATES @ np.bincount(batch.ops, minlength=20)).tolist()
        while True:
            self._make_room(len(batch), steps, edges, cells)
            if self._run(batch, history, reports):
                break
            if self._progress.refusal != requests.NO_ROOM:
                raise self._refusal()
            steps, edges, cells = 2 * steps + _LEAST_STEPS, 2 * edges + 16, 2 * cells + 16
            if self._progress.steps + 1 == len(self._plan.steps):
                self._plan = self._plan._replace(
                    steps=zeros(4 * len(self._plan.steps), requests.STEP)
                )
        forests, status = self.maintainer.forests, self.maintainer.status
        described = journal.delta_of(self.gem, self._log, forests.keys["weight"]) if delta else None
        changes = forests.changes[: status.changes_reported].copy()
        loops_changed = bool(status.loops_changed or self._cursor.entries)
        journal.commit(self.gem, self._log)
        return BatchResult(history, reports, changes, self._weighted, loops_changed, described)

    def _make_room(self, updates: int, steps: int, edges: int, cells: int) -> None:
        """Size the buffers for a batch, and the slots for what it makes, beforehand."""
        steps += _LEAST_STEPS
        orders, entries = updates + primitives.MOST_ORDERS * steps, primitives.MOST_ENTRIES * steps
        log = self._log
        # A buffer much too large is let go, so that one large batch leaves no lasting cost.
        if not (orders <= len(log.script) <= 4 * orders and entries <= len(log.journal)):
            self._log = Log(zeros(orders, script.ORDER), zeros(entries, state.ENTRY), log.cursor)
        counts, gem = self.gem.counts[0], self.gem
        edges += int(counts.edges) + 2
        if edges > len(gem.edges.ids):
            gem = storage.with_edge_room(gem, edges + edges // 4)
            self.maintainer.grow(len(gem.edges.ids))
        cells += sum(counts.cells.tolist()) + 3
        if cells > len(gem.cells.ids):
            gem = storage.with_cell_room(gem, cells + cells // 4)
            self._plan = self._plan._replace(marks=zeros(len(gem.anchors), np.int64))
        self.gem = gem

    def _run(self, batch: Batch, history: Records, reports: Records) -> bool:
        """Apply the whole batch, or leave the map as it was."""
        gem, log, progress, maintainer = self.gem, self._log, self._progress, self.maintainer
        columns = batch.ops, batch.ids, batch.values, batch.id_offsets, batch.value_offsets
        self._cursor.orders = self._cursor.entries = progress.winding = start = 0
        one_sided_before = int(maintainer.status.one_sided_components)
        maintainer.begin_batch(len(log.script))
        while not edit_gem(gem, log, self._plan, *columns, history, start):
            if progress.refusal != requests.ASK_WINDING:
                journal.roll_back(gem, log, history[0])
                if maintainer.status.next_order:
                    self._rebuild_maintainer(one_sided_before)
                return False
            # Only the forests know how two distant faces wind, so they catch up early.
            maintainer.run(log.script[: self._cursor.orders], gem.edges.ids, reports)
            progress.winding = self._winding(int(progress.subject), int(progress.other))
            start = int(progress.position)
        maintainer.run(log.script[: self._cursor.orders], gem.edges.ids, reports)
        return True

    def _winding(self, flag: int, other: int) -> int:
        """1 if two flags wind alike on a two-sided component. Elsewhere -1, whatever T is."""
        node, other_node = (flags.NODES_PER_EDGE * (each >> 2) for each in (flag, other))
        _, connected, odd = self.maintainer.relate(node + PRIMAL, other_node + PRIMAL)
        if not connected or self.maintainer.is_one_sided(node):
            return -1
        # On a two-sided component the two ends of an edge are an even path apart.
        return 1 if odd == ((flag ^ other) & 3).bit_count() % 2 else -1

    def _rebuild_maintainer(self, one_sided: int) -> None:
        """Take back the part of a rejected batch that reached the forests: O(n)."""
        forests, status = self.maintainer.forests, self.maintainer.status
        weights, roles = forests.keys["weight"].copy(), forests.keys["role"].copy()
        orders = self._log.script[: status.next_order]
        undo = (
            (weights, orders[orders["code"] == script.REWEIGH], "weight"),
            (roles, forests.changes[: status.changes_reported], "old_role"),
        )
        for array, writes, field in undo:
            slots, first_writes = np.unique(writes["slot"], return_index=True)
            array[slots] = writes[field][first_writes]
        self.maintainer = Maintainer(
            self.gem, weights, roles, self._weighted, one_sided, self._search
        )

    def _refusal(self) -> Exception:
        progress = self._progress
        template, position = requests.CAUSES[int(progress.refusal)], int(progress.position)
        choices = self._plan.choices[: progress.choice_count if "{choices}" in template else 0]
        listed = tuple(sorted(choices.tolist()))
        text = ", ".join(map(str, listed)) + (
            ", ..." if progress.choice_count > len(listed) else ""
        )
        cause = template.format(subject=progress.subject, other=progress.other, choices=text)
        if progress.refusal == requests.TOO_LARGE:
            return LimitError(f"update {position}: {cause}")
        return RejectedBatchError(position, cause, listed)
