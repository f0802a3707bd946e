"""A lone update: both passes and the commit in one crossing from Python.

It does what a batch of one does, on buffers that stay. Whatever needs Python is left to the engine.
"""

import struct
from typing import Any, NamedTuple

import numpy as np

from cotree_core._dynamic.edits.editor import Editor
from cotree_core._dynamic.edits.first_pass import edit_gem
from cotree_core._dynamic.edits.requests import Plan
from cotree_core._dynamic.forests import Forests
from cotree_core._dynamic.gem import journal
from cotree_core._dynamic.gem.state import CELL_DIED, EDGE_DIED, Gem, Log
from cotree_core._dynamic.maintainer import Maintainer
from cotree_core._dynamic.second_pass import CHANGES_AN_ORDER, run_script
from cotree_core._dynamic.skeleton_tours import SkeletonTours
from cotree_core._dynamic.status import rewind
from cotree_core._jit.jit import entry, inlined, kernel, signed
from cotree_core._jit.pinning import Pinned, address_of, call, unpinned
from cotree_core._jit.records import Records, zeros
from cotree_core.model import update_result
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.batch import Batch
from cotree_core.model.records import CHANGE, COUNTS, REPORT
from cotree_core.model.surface_arrays import MAX_EDGES
from cotree_core.model.updates import OPERATIONS, Update

_MOST_IDS, _MOST_VALUES, _MOST_CHANGES = 16, 3, 64

#: Unless it returns the size of its result, the kernel stops: in the first pass, or with the second
#: pass or the result unfinished. Then it returns UNFINISHED less the need of `run_script`, if any.
IN_FIRST_PASS, UNFINISHED = 0, -1


def _packer(ids: int, values: int) -> Any:
    """Writes the op, the two counts, the ids and the values over the columns of `Buffers`."""
    return struct.Struct(f"=q 8xq 8xq {ids}q {8 * (_MOST_IDS - ids)}x {values}d").pack_into


#: By the op, the number of ids and that of values, for each shape that is right and fits.
_PACKERS = {
    (op, ids, values): _packer(ids, values)
    for op, (_, _, arity) in OPERATIONS.items()
    for ids in range(arity.fewest_ids, min(arity.most_ids, _MOST_IDS) + 1)
    for values in range(arity.fewest_values, min(arity.most_values, _MOST_VALUES) + 1, 3)
}


class Buffers(NamedTuple):
    """The columns of a batch of one, then the parts of its packed result."""

    ops: Ids
    id_offsets: Ids
    value_offsets: Ids
    ids: Ids
    values: Floats
    revision: Ids
    history: Records
    reports: Records
    changes: Records
    #: The number of one-sided components, for a roll-back.
    one_sided_before: Ids
    #: The editor's count of them.
    commits: Ids
    #: The lengths of the script and the journal of the last update that the kernel committed.
    written: Ids


class _State(NamedTuple):
    gem: Gem
    log: Log
    plan: Plan
    forests: Forests
    tours: SkeletonTours
    buffers: Buffers
    first_pass: Any
    second_pass: Any
    release_slots: Any


class Lone(Pinned):
    """`take` an update, `run`, and read the start of `result`."""

    def __init__(self, editor: Editor, maintainer: Maintainer, weighted: bool) -> None:
        request = np.zeros(5 + _MOST_IDS + _MOST_VALUES, np.int64)
        result = zeros(update_result.PACKED_HEAD + _MOST_CHANGES * CHANGE.itemsize, np.uint8)
        self._request, self.result = request.data, result.data
        ops, id_offsets, value_offsets, ids, values = np.split(request, [1, 3, 5, 5 + _MOST_IDS])
        head, history, reports, changes = np.split(result, update_result.PACKED_STARTS)
        head[0] = weighted
        self.buffers = own = Buffers(
            *(ops, id_offsets, value_offsets, ids, values.view(np.float64)),
            *(
                head[8:].view(np.int64),
                history.view(COUNTS),
                reports.view(REPORT),
                changes.view(CHANGE),
            ),
            np.zeros(1, np.int64),
            editor.revision,
            np.zeros(2, np.int64),
        )
        gem, log, plan = editor.gem, editor.log, editor.plan
        forests, tours = maintainer.forests, maintainer.tours
        columns = own.ops, own.ids, own.values, own.id_offsets, own.value_offsets
        released = gem.edges, gem.cells, gem.anchors, gem.copies, log.journal
        self._entries = (
            address_of(edit_gem, gem, log, plan, *columns, own.history, 0),
            address_of(run_script, forests, tours, log.script, gem.edges.ids, own.reports),
            address_of(journal.release_slots, *released, EDGE_DIED, CELL_DIED),
        )
        self._followed = gem, log, plan, forests, tours
        super().__init__(_apply, _State(*self._followed, own, *self._entries))

    def take(self, update: Update, editor: Editor, maintainer: Maintainer) -> bool:
        """Return False for an update that is long or misshapen, which a batch must take."""
        op, ids, values = update
        id_count, value_count = len(ids), len(values)
        try:
            pack = _PACKERS[op, id_count, value_count]
            pack(self._request, 0, op, id_count, value_count, *ids, *values)
        except (KeyError, TypeError, OverflowError, struct.error):
            return False
        self.follow(editor, maintainer)
        # Unlike numpy, `struct` takes True for an id.
        return not ids or ids[0].__class__ is not bool

    def follow(self, editor: Editor, maintainer: Maintainer) -> None:
        """Pin the arrays anew if any were replaced."""
        gem, log, plan, forests, tours = self._followed
        if not (
            gem is editor.gem
            and log is editor.log
            and plan is editor.plan
            and forests is maintainer.forests
            and tours is maintainer.tours
        ):
            followed = editor.gem, editor.log, editor.plan, maintainer.forests, maintainer.tours
            self.pin(_State(*followed, self.buffers, *self._entries))
            self._followed = followed


_PACKED_HEAD, _CHANGE_SIZE, _FORMAT = update_result.PACKED_HEAD, CHANGE.itemsize, Batch.format
_rewind = inlined(rewind)


@kernel
def _apply_pinned(address: Any) -> int:
    gem, log, plan, forests, tours, own, first_pass, second_pass, release_slots = unpinned(address)
    progress, written, cursor = plan.progress[0], log.cursor[0], forests.status[0].cursor
    progress.most_items, progress.format, progress.winding = MAX_EDGES, _FORMAT, 0
    _rewind(cursor)
    own.one_sided_before[0] = forests.status[0].totals.one_sided_components
    columns = own.ops, own.ids, own.values, own.id_offsets, own.value_offsets
    if not call(first_pass, (gem, log, plan, *columns, own.history, signed(0))):
        return IN_FIRST_PASS
    if CHANGES_AN_ORDER * written.orders > len(forests.changes):
        return UNFINISHED
    orders = log.script[: written.orders]
    need = call(second_pass, (forests, tours, orders, gem.edges.ids, own.reports))
    if need or cursor.changes_reported > _MOST_CHANGES:
        return signed(UNFINISHED - need)
    for row in range(cursor.changes_reported):
        own.changes[row] = forests.changes[row]
    if written.entries:
        released = gem.edges, gem.cells, gem.anchors, gem.copies, log.journal[: written.entries]
        call(release_slots, (*released, signed(EDGE_DIED), signed(CELL_DIED)))
    own.written[0], own.written[1] = written.orders, written.entries
    written.orders = written.entries = cursor.next_order = 0
    own.revision[0] = own.commits[0] = own.commits[0] + 1
    return signed(_PACKED_HEAD + _CHANGE_SIZE * cursor.changes_reported)


@entry
def _apply(address: Any) -> int:
    # An entry would count references to each array.
    return _apply_pinned(address)
