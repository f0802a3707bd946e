"""`Engine`: the paper's updates (section 4.1), as two passes over an editor and a maintainer.

Invariant: between batches the forests are those of the gem, whether the last one was accepted or
refused. After any other error, such as Ctrl-C, the engine is good only for `committed_surface`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cotree_core._dynamic import undo
from cotree_core._dynamic.cutset import NO_CHANGE, CutsetKeeper
from cotree_core._dynamic.edits.editor import Editor
from cotree_core._dynamic.edits.topology import change_of_topology, rejection
from cotree_core._dynamic.gem import journal, script, state, storage
from cotree_core._dynamic.gem.state import Gem
from cotree_core._dynamic.gem.windings import set_windings
from cotree_core._dynamic.lone import IN_FIRST_PASS, UNFINISHED, Lone
from cotree_core._dynamic.maintainer import Maintainer
from cotree_core._dynamic.nodes import primal_end_nodes
from cotree_core._dynamic.search import Search
from cotree_core._dynamic.status import REPLACING_LINK
from cotree_core._jit.records import Records, copied, zeros
from cotree_core._resources.claims import claims_pass
from cotree_core._static.reader import SurfaceReader
from cotree_core._turns import REFUSALS
from cotree_core.model.arrays import Bytes, Floats, Indices
from cotree_core.model.batch import Batch
from cotree_core.model.batch_result import BatchResult, split_result
from cotree_core.model.cutset import CutsetDelta
from cotree_core.model.handles import HandleChanges
from cotree_core.model.records import CHANGE
from cotree_core.model.surface import Surface
from cotree_core.model.update_result import UpdateResult, result_of, summary_of
from cotree_core.model.updates import Update
from cotree_core.model.values import Summary

_KEPT_CHANGES = 2**20
#: The script and the journal of a batch.
Written = tuple[Records, Records]


class _Overwritten(NamedTuple):
    """The orders that hold the old weights, and the changes that hold the old roles."""

    reweighings: Records
    changes: Records


class Engine:
    def __init__(self, start: SurfaceReader, weighted: bool, search: Search, revision: int) -> None:
        surface, one_sided = start.surface, start.one_sided_components()
        assert surface.roles is not None
        self._editor, self._weighted, self._search = Editor(surface, revision), weighted, search
        set_windings(self.gem, start.windings, one_sided == 0)
        self._maintain(np.pad(surface.weights, (1, 0)), np.pad(surface.roles, (1, 0)), one_sided)
        self._lone: Lone | None = None
        #: Whether `take_log` follows each commit, and the log of a batch that waits for it.
        self._keeps_logs = False
        self._last_log: Written | None = None
        #: The inverses of the batch's first orders, and how many orders those are.
        self._undo, self._undoable = undo.NO_JOURNAL, 0
        #: Kept while a batch is taken back, which uses the log and the cursor for itself.
        self._being_undone: _Overwritten | None = None

    def _maintain(self, weights: Floats, roles: Bytes, one_sided: int) -> None:
        self.cutset_keeper: CutsetKeeper | None = None
        self.maintainer = Maintainer(
            self.gem, weights, roles, self._weighted, one_sided, self._search
        )

    @property
    def gem(self) -> Gem:
        return self._editor.gem

    @property
    def nbytes(self) -> int:
        keeper = self.cutset_keeper
        return self._editor.nbytes + self.maintainer.nbytes + (keeper.nbytes if keeper else 0)

    @property
    def next_ids(self) -> tuple[int, int, int]:
        edge, vertex, face = self._editor.counts.next_ids
        return edge, vertex, face

    @property
    def revision(self) -> int:
        return self._editor.revision.item()

    @property
    def recent_holes(self) -> Indices:
        return np.asarray(self._editor.log.cursor["recent_holes"][0])

    def prepare_lone(self) -> Lone:
        self._lone = self._lone or Lone(self._editor, self.maintainer, self._weighted)
        return self._lone

    def summary(self) -> Summary:
        counts, totals = self._editor.counts, self.maintainer.totals
        vertices, faces_and_holes = counts.cells[:]
        return summary_of(
            self._weighted,
            counts.edges,
            vertices,
            faces_and_holes,
            counts.holes,
            totals.tree_edges,
            self.maintainer.listing.count,
            totals.one_sided_components,
            totals.tree_weight,
        )

    def capture(self) -> Callable[[], Surface]:
        gem, keys = storage.detached_copy(self.gem), self.maintainer.forests.keys
        weights, roles = keys["weight"].copy(), keys["role"].copy()
        are_lengths = self._editor.weights_are_lengths
        return lambda: storage.surface_of(gem, weights, roles, are_lengths)

    def committed_surface(self) -> Surface:
        """The map at `revision`, wherever a call was cut short. It changes nothing."""
        gem, are_lengths = self._editor.committed()
        return storage.surface_of(gem, *self._committed_keys(), are_lengths)

    def keep_cutset(self) -> CutsetKeeper:
        """Keep the cutset current from now on, until a batch does not ask for it."""
        if self.cutset_keeper is None:
            self.maintainer.begin_batch(0)
            try:
                self.cutset_keeper = CutsetKeeper(self.gem, self.maintainer)
            except REFUSALS:
                # X may be half listed.
                self._maintain(*self._committed_keys(), self.maintainer.totals.one_sided_components)
                raise
        return self.cutset_keeper

    def apply(
        self,
        batch: Batch,
        delta: bool,
        max_edges: int | None,
        cutset: bool = False,
        *,
        keep_topology: bool = False,
        dry_run: bool = False,
        after_first_pass: Callable[[], None] | None = None,
        handles_if_tried: Callable[[Written], HandleChanges | None] | None = None,
    ) -> BatchResult:
        if self.cutset_keeper and not (cutset or dry_run):
            self.cutset_keeper = None
            self.maintainer.stop_noting()
        if cutset:
            self.keep_cutset()
        editor, one_sided = self._editor, self.maintainer.totals.one_sided_components
        kept = self.summary() if keep_topology else None
        self.maintainer.begin_batch(len(batch))
        try:
            editor.edit(batch, max_edges, self._winding)
            self.maintainer.fit(len(self.gem.edges.ids))
            if after_first_pass:
                after_first_pass()
            if kept and (change := change_of_topology(self.gem, editor.entries)):
                raise rejection(change, kept, self._try_out(False))
            result = self._try_out(delta) if dry_run else self._finish(delta, self.cutset_keeper)
            if handles_if_tried:
                result.handles = handles_if_tried((editor.orders, editor.entries))
        except REFUSALS:
            self._roll_back(one_sided)
            raise
        if dry_run:
            self._roll_back(one_sided)
        else:
            self._commit()
            self._let_go()
        return result

    def _try_out(self, delta: bool) -> BatchResult:
        """Run the second pass so that it can be taken back."""
        self._catch_up_undoably()
        result = self._finish(delta, None)
        result.revision = self.revision
        return result

    def _commit(self) -> None:
        if self._keeps_logs:
            self._last_log = self._editor.orders, self._editor.entries
        self._editor.commit()

    def keep_logs(self) -> None:
        self._keeps_logs, self._last_log = True, None

    def take_log(self) -> Written:
        """Of what was just committed. The next edit overwrites them."""
        taken, self._last_log = self._last_log, None
        if taken is None:
            log, (orders, entries) = self._editor.log, self.prepare_lone().buffers.written.tolist()
            return log.script[:orders], log.journal[:entries]
        return taken

    def _let_go(self) -> None:
        """Of what only the last batch needed."""
        maintainer, self._undo, self._undoable = self.maintainer, undo.NO_JOURNAL, 0
        if len(maintainer.forests.changes) > _KEPT_CHANGES:
            maintainer.forests = maintainer.forests._replace(changes=zeros(0, CHANGE))
        if self._lone:
            self._lone.follow(self._editor, maintainer)

    def apply_one(self, update: Update) -> UpdateResult:
        """As a batch of one, but with next to no work in Python."""
        lone = self._lone or self.prepare_lone()
        if self.cutset_keeper or not lone.take(update, self._editor, self.maintainer):
            return self.apply(Batch.of([update]), False, None)[0]
        try:
            if (outcome := lone.run()) > 0:
                return result_of(lone.result[:outcome].tobytes())
            result = self._finish_lone(lone, outcome)
        except REFUSALS:
            self._roll_back(int(lone.buffers.one_sided_before[0]))
            raise
        except BaseException:
            self._editor.history = lone.buffers.history
            raise
        if result is None:
            return self.apply(Batch.of([update]), False, None)[0]
        self._commit()
        return result

    def _finish_lone(self, lone: Lone, outcome: int) -> UpdateResult | None:
        """Go on with the second pass; or take back the first, to try again as a batch."""
        self._editor.history, self.maintainer.reports = lone.buffers.history, lone.buffers.reports
        if outcome == IN_FIRST_PASS:
            self._editor.roll_back()
            return None
        if need := UNFINISHED - outcome:
            self.maintainer.serve(need, self.gem.edges.ids)
        return self._finish(False, None)[0]

    def apply_with_cutsets(
        self, run: Batch, sizes: Sequence[int], max_edges: int
    ) -> list[BatchResult]:
        """Apply joined batches, all or none, and give each its own cutset delta.

        They must only reweigh and move, so that after their one first pass the gem suits them all.
        """
        deltas: dict[int, CutsetDelta] = {}

        def follow_each() -> None:
            deltas.update(
                self.keep_cutset().deltas(self.gem, self._editor.orders, np.cumsum(sizes))
            )

        whole = self.apply(run, False, max_edges, True, after_first_pass=follow_each)
        results = list(split_result(whole, sizes))
        for result, delta in zip(results, deltas.values(), strict=True):
            result.cutset, result.loops_changed = delta, delta is not NO_CHANGE
        return results

    def _finish(self, delta: bool, keeper: CutsetKeeper | None) -> BatchResult:
        editor, maintainer = self._editor, self.maintainer
        maintainer.catch_up(editor.orders, self.gem.edges.ids)
        forests, cursor = maintainer.forests, maintainer.cursor
        changes = forests.changes[: cursor.changes_reported]
        entries = editor.entries
        loops_changed = cursor.loops_changed or (
            len(entries) > 0 and bool((entries["what"] != state.COORDINATE).any())
        )
        cutset = None
        if keeper:
            cutset = keeper.delta(self.gem, entries, changes) if loops_changed else NO_CHANGE
        result = BatchResult(
            editor.history,
            maintainer.reports,
            copied(changes),
            self._weighted,
            loops_changed,
            journal.delta_of(self.gem, editor.log, forests.keys["weight"]) if delta else None,
            cutset,
            self.summary(),
        )
        result.revision = self.revision + 1
        return result

    def _winding(self, flag: int, other: int) -> int:
        """1 if two flags wind alike on a two-sided component, 0 if they are on two, or else -1."""
        # Only the forests know, so they catch up early.
        self._catch_up_undoably()
        node, other_node = (primal_end_nodes(each >> 2)[0] for each in (flag, other))
        _, connected, odd = self.maintainer.relate(node, other_node)
        if not connected:
            return 0
        if self.maintainer.is_one_sided(node):
            return -1
        # On a two-sided component the two ends of an edge are an even path apart.
        return 1 if odd == ((flag ^ other) & 3).bit_count() % 2 else -1

    def _catch_up_undoably(self) -> None:
        maintainer, orders = self.maintainer, self._editor.orders
        maintainer.fit(len(self.gem.edges.ids))
        if len(orders) > self._undoable:
            self._undo = undo.with_room(self._undo, len(orders) - self._undoable)
            maintainer.forests = maintainer.forests._replace(undo=self._undo)
            try:
                maintainer.catch_up(orders, self.gem.edges.ids)
            finally:
                maintainer.forests = maintainer.forests._replace(undo=undo.NO_JOURNAL)
            self._undoable = len(orders)

    def _orders_begun(self) -> Records:
        cursor = self.maintainer.cursor
        return self._editor.orders[: cursor.next_order + (cursor.state == REPLACING_LINK)]

    def _roll_back(self, one_sided: int) -> None:
        """Take back a batch: at its own cost, unless a claim of its second pass was refused."""
        maintainer, begun = self.maintainer, len(self._orders_begun())
        self._being_undone, had_keeper = self._overwritten(), self.cutset_keeper is not None
        with claims_pass():
            self._editor.roll_back()
            if begun > self._undoable:
                self._maintain(*self._committed_keys(), one_sided)
            elif begun:
                maintainer.begin_batch(1)
                maintainer.catch_up(undo.script_of(self._undo), self.gem.edges.ids)
                maintainer.totals.one_sided_components = one_sided
            self._being_undone = None
            self.maintainer.fit(len(self.gem.edges.ids))
            if had_keeper:
                self.keep_cutset()
        self._let_go()

    def _overwritten(self) -> _Overwritten:
        orders, maintainer = self._orders_begun(), self.maintainer
        reported = maintainer.cursor.changes_reported if len(orders) else 0
        changes = copied(maintainer.forests.changes[:reported])
        return _Overwritten(orders[orders["code"] == script.REWEIGH], changes)

    def _committed_keys(self) -> tuple[Floats, Bytes]:
        """The weights and roles of the last commit, by slot."""
        keys = self.maintainer.forests.keys
        weights, roles = keys["weight"].copy(), keys["role"].copy()
        reweighings, changes = self._being_undone or self._overwritten()
        journal.restore(weights, reweighings["slot"], reweighings["weight"])
        journal.restore(roles, changes["slot"], changes["old_role"])
        return weights, roles
