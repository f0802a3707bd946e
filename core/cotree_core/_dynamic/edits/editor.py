"""`Editor`: an editable gem with the buffers of a batch, and the running of its first pass."""

from collections.abc import Callable

import numpy as np

from cotree_core._dynamic.edits import prefetching, requests, steps
from cotree_core._dynamic.edits.first_pass import edit_gem
from cotree_core._dynamic.edits.orientation import runs_forward
from cotree_core._dynamic.edits.patches.naming import give_names
from cotree_core._dynamic.edits.patches.patch import patch_of
from cotree_core._dynamic.edits.patches.planning import plan_patch
from cotree_core._dynamic.gem import journal, primitives, script, state, storage
from cotree_core._dynamic.gem.state import Gem, Log
from cotree_core._jit.growth import extended, growable
from cotree_core._jit.pinning import as_last_called
from cotree_core._jit.records import Records, fields_of, total_bytes, zeros
from cotree_core._mesh.flags import PRIMAL
from cotree_core._resources.claims import claim, stage
from cotree_core._structures.registry import Registry
from cotree_core.model.batch import Batch
from cotree_core.model.errors import LimitError, RejectedBatchError
from cotree_core.model.records import COUNTS
from cotree_core.model.surface import Surface
from cotree_core.model.surface_arrays import MAX_EDGES

_MOST_CHOICES = 32
#: The steps that a plan and a log hold at first. Both grow geometrically.
_FIRST_STEPS = 256
#: Buffers for more steps than this go with their batch, so that it leaves no lasting cost.
_KEPT_STEPS = 16384
#: The most slots that are added beyond the need: few enough to go unnoticed in one update.
_MOST_SPARE_SLOTS = 8192
#: What the second pass and the results take for an update, an order and an entry, at most.
_LATER_BYTES_AN_UPDATE, _LATER_BYTES_AN_ORDER, _LATER_BYTES_AN_ENTRY = 200, 160, 24
#: The share of a log that growing adds.
_SLACK = 4


def _first_log(cursor: Records) -> Log:
    orders, entries = primitives.MOST_ORDERS * _FIRST_STEPS, primitives.MOST_ENTRIES * _FIRST_STEPS
    return Log(zeros(orders, script.ORDER), zeros(entries, state.ENTRY), cursor)


def _longer(records: Records, count: int) -> Records:
    """The caller lets go of the old array, so only the growth and its spare room stay."""
    with stage():
        longer = extended(records, count + count // _SLACK)
    claim((longer.nbytes - records.nbytes) * 5 // 4)
    return longer


def _room_for(slots: Registry, wanted: int) -> int:
    """The length at which a registry has this many free slots."""
    lacking, length = wanted - int(slots.tally[0].free), len(slots.ids)
    return length + lacking + min(length // 4, _MOST_SPARE_SLOTS) if lacking > 0 else length


class Editor:
    def __init__(self, surface: Surface, revision: int = 0) -> None:
        self.gem = storage.gem_of(surface)
        self.log = _first_log(zeros(1, state.CURSOR))
        self.plan = requests.Plan(
            zeros(_FIRST_STEPS, requests.STEP),
            zeros(1, requests.PROGRESS),
            zeros(_MOST_CHOICES, np.int64),
            growable(len(self.gem.anchors), np.int64),
            zeros(prefetching.WINDOW * (1 + prefetching.WALKS_AN_UPDATE), np.int64),
        )
        # No edit should wait for the first write to a page of these.
        self.plan.marks.fill(0)
        self.counts = fields_of(self.gem.counts)
        self._progress, self._cursor = fields_of(self.plan.progress), fields_of(self.log.cursor)
        self._progress.weights_are_lengths = surface.weights_are_lengths
        self._next_scratch_id = state.FIRST_SCRATCH_ID
        #: Not None while a batch that gave the map its positions can be taken back.
        self._lengths_before_positions: bool | None = None
        #: What `_claim` has claimed for the batch.
        self._claimed = 0
        #: The counts before the batch, and after each of its updates.
        self.history = zeros(1, COUNTS)
        #: Counts the commits. It is an array so that a lone update's kernel can count too.
        self.revision = np.array([revision], np.int64)

    @property
    def nbytes(self) -> int:
        return total_bytes(self.gem, self.log, self.plan)

    @property
    def weights_are_lengths(self) -> bool:
        return bool(self._progress.weights_are_lengths)

    @property
    def orders(self) -> Records:
        """The script of the batch, as far as it is written."""
        return self.log.script[: self._cursor.orders]

    @property
    def entries(self) -> Records:
        """The journal of the batch, likewise."""
        return self.log.journal[: self._cursor.entries]

    def edit(self, batch: Batch, max_edges: int | None, winding: Callable[[int, int], int]) -> None:
        """Run the first pass. Follow it with `commit` or, also if it raises, with `roll_back`.

        `winding` answers ASK_WINDING, with 0 across components.
        """
        progress = self._progress
        progress.most_items = MAX_EDGES if max_edges is None else min(max_edges, MAX_EDGES)
        progress.format = batch.format
        progress.winding = progress.position = 0
        self.history, self._claimed = np.empty(len(batch) + 1, COUNTS), 0
        while not self._run(batch, self.plan):
            if progress.refusal == requests.NO_ROOM:
                self._claim(progress.position, for_second_pass=False)
                self._make_room()
            elif progress.refusal == requests.ASK_WINDING:
                self._claim(progress.position, for_second_pass=True)
                self._answer(winding(progress.subject, progress.other))
            elif progress.refusal == requests.ASK_PATCH:
                try:
                    self._patch(batch)
                except requests.RefusedError as refused:
                    progress.refusal, progress.subject, progress.other = refused.args
                    raise self._refusal() from None
            else:
                raise self._refusal()
        self._claim(len(batch), for_second_pass=True)

    def _claim(self, updates: int, *, for_second_pass: bool) -> None:
        """Only for updates that have passed, so that a bad one is rejected for what it is."""
        cursor, total = self._cursor, updates * COUNTS.itemsize
        if for_second_pass:
            total += _LATER_BYTES_AN_UPDATE * updates + _LATER_BYTES_AN_ORDER * cursor.orders
            total += _LATER_BYTES_AN_ENTRY * cursor.entries
        if total > self._claimed:
            claim(total - self._claimed)
            self._claimed = total

    def commit(self) -> None:
        cursor, entries = self._cursor, self.entries
        after = 0, 0, None, self.revision.item() + 1
        # One statement with no call, so that no interrupt can part it.
        cursor.orders, cursor.entries, self._lengths_before_positions, self.revision[0] = after
        if len(entries):
            journal.release_removed(self.gem, entries)
        self._clear()

    def _clear(self) -> None:
        self._cursor.orders = self._cursor.entries = self._progress.steps_taken = 0
        self._progress.stage = requests.UNPLANNED
        log, kept_orders = self.log, primitives.MOST_ORDERS * _KEPT_STEPS
        if (
            len(log.script) > kept_orders
            or len(log.journal) > primitives.MOST_ENTRIES * _KEPT_STEPS
        ):
            self.log = _first_log(log.cursor)
        if len(self.plan.steps) > _KEPT_STEPS:
            self.plan = self.plan._replace(steps=zeros(_FIRST_STEPS, requests.STEP))

    @property
    def _has_written(self) -> bool:
        return bool(self._cursor.orders or self._cursor.entries or self._progress.stage)

    def committed(self) -> tuple[Gem, bool]:
        """The gem of the last commit, for `storage.surface_of`, and whether weights were lengths.

        It changes nothing, and holds wherever an edit, a commit or a roll-back was cut short.
        """
        gem = storage.detached_copy(self.gem)
        if self._has_written:
            journal.restore_arrays(gem, self.entries)
            gem.counts[0] = self.history[0]
        gem.edges.ids[gem.ties[::4] == 0] = gem.cells.ids[gem.anchors == 0] = -1
        if self._lengths_before_positions is None:
            return gem, self.weights_are_lengths
        return gem._replace(positions=zeros(0, np.float64)), self._lengths_before_positions

    def roll_back(self) -> None:
        """Take back what is written since the last `commit`, if anything."""
        if self._has_written:
            journal.roll_back(self.gem, self.entries, self.history[0])
        self._clear()
        if self._lengths_before_positions is not None:
            self.gem = self.gem._replace(positions=zeros(0, np.float64))
            self._progress.weights_are_lengths = self._lengths_before_positions
            self._lengths_before_positions = None

    def _run(self, batch: Batch, plan: requests.Plan) -> bool:
        columns = batch.ops, batch.ids, batch.values, batch.id_offsets, batch.value_offsets
        run = as_last_called(edit_gem)
        return run(self.gem, self.log, plan, *columns, self.history, self._progress.position)

    def _answer(self, winding: int) -> None:
        progress = self._progress
        progress.joins_components = winding == 0 and progress.format > 1
        if progress.joins_components:
            flags = progress.subject, progress.other
            first, second = (runs_forward(self.gem, self.plan, flag) for flag in flags)
            winding = 1 if first == second else -1
        progress.winding = winding or -1

    def _patch(self, batch: Batch) -> None:
        """Carry out the update that asked for it, all but its report."""
        progress, next_ids = self._progress, self.counts.next_ids
        here = slice(progress.position, progress.position + 2)
        ids = batch.ids[slice(*batch.id_offsets[here])]
        values = batch.values[slice(*batch.value_offsets[here])]
        if len(values) and len(self.gem.positions) == 0:
            self._gain_positions()
        patch = patch_of(self.gem, self.plan, batch.ops[progress.position], ids, values)
        scratch_id = self._next_scratch_id
        with stage():
            route, names, final_ids = plan_patch(self.gem, self.plan, patch, scratch_id)
        claim(total_bytes(route.steps, names))
        cells = len(names.fans) + len(names.face_ids) + len(names.hole_ids)
        self._next_scratch_id += progress.steps
        if len(self.gem.copies) == 0 and (names.fans["id"] != names.fans["original"]).any():
            self.gem = storage.with_copy_room(self.gem)
        progress.stage = requests.PLANNED
        next_ids[state.NEXT_VERTEX] = next_ids[state.NEXT_FACE] = scratch_id
        self._run(batch, self.plan._replace(steps=route.steps))
        while progress.refusal == requests.NO_ROOM:
            self._reserve_step()
            self._run(batch, self.plan._replace(steps=route.steps))
        if progress.refusal != requests.ASK_NAMES:
            requests.raise_refusal(self.plan)
        # Naming a cell takes a slot and under half the entries of a step. A step's room must stay.
        self._reserve_step(primitives.MOST_ENTRIES * cells // 2, cells)
        next_ids[:] = final_ids
        next_face = give_names(self.gem, self.log, self.plan, names, next_ids[state.NEXT_FACE])
        next_ids[state.NEXT_FACE], progress.stage = next_face, requests.NAMED
        progress.steps = progress.steps_taken = 0

    def _gain_positions(self) -> None:
        if self.counts.cells[PRIMAL]:
            raise requests.RefusedError(requests.NO_POSITIONS)
        self._lengths_before_positions = self.weights_are_lengths
        self._progress.weights_are_lengths = True
        self.gem = self.gem._replace(positions=growable(3 * len(self.gem.anchors), np.float64))

    def _make_room(self) -> None:
        """Serve NO_ROOM."""
        progress, planned = self._progress, len(self.plan.steps)
        if progress.steps + 1 == planned and progress.steps_taken == 0:
            claim(4 * self.plan.steps.nbytes)
            self.plan = self.plan._replace(steps=zeros(4 * planned, requests.STEP))
        self._reserve_step()

    def _reserve_step(self, more_entries: int = 0, more_cells: int = 0) -> None:
        """Make room in the log and the gem for a step, and for this much besides."""
        log, cursor = self.log, self._cursor
        orders = cursor.orders + primitives.MOST_ORDERS
        entries = cursor.entries + primitives.MOST_ENTRIES + more_entries
        if orders > len(log.script):
            log = self.log = log._replace(script=_longer(log.script, orders))
        if entries > len(log.journal):
            self.log = log._replace(journal=_longer(log.journal, entries))
        gem = self.gem
        if (room := _room_for(gem.edges, steps.MOST_NEW_EDGES)) > len(gem.edges.ids):
            gem = storage.with_edge_room(gem, room)
        if (room := _room_for(gem.cells, steps.MOST_NEW_CELLS + more_cells)) > len(gem.cells.ids):
            gem = storage.with_cell_room(gem, room)
        if gem is not self.gem:
            marks = extended(self.plan.marks, max(room, len(self.plan.marks)))
            self.plan = self.plan._replace(marks=marks)
            self.gem = gem
            storage.open_slots(gem)

    def _refusal(self) -> Exception:
        progress = self._progress
        template, position = requests.CAUSES[progress.refusal], progress.position
        choices = self.plan.choices[: progress.choice_count if "{choices}" in template else 0]
        listed = tuple(sorted(choices.tolist()))
        text = ", ".join(map(str, listed)) + (
            ", ..." if progress.choice_count > len(listed) else ""
        )
        cause = template.format(subject=progress.subject, other=progress.other, choices=text)
        if progress.refusal == requests.TOO_LARGE:
            return LimitError(f"update {position}: {cause}")
        return RejectedBatchError(position, cause, listed)
