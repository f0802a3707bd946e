"""The second pass over joined batches, with the cutset compared after each, in one crossing.

A thread that came back to Python after each batch would have to win the GIL each time.
"""

from typing import Any

from cotree_core._dynamic import cutset_rows
from cotree_core._dynamic.cutset_rows import REMOVED_SLOTS, GemView, Rows
from cotree_core._dynamic.forests import Forests
from cotree_core._dynamic.second_pass import PAUSED, REPORT_AND_PAUSE
from cotree_core._dynamic.skeleton_tours import SkeletonTours
from cotree_core._dynamic.status import STARTING_ORDER
from cotree_core._jit.jit import entry
from cotree_core._jit.pinning import call
from cotree_core._jit.records import Records
from cotree_core.model.arrays import Ids

#: It stops with this, or with a need of `run_script`, and goes on when it is called again.
NEEDS_ROWS = PAUSED
#: What it counts across calls: the changes that are compared, and a bound on the rows in use.
COMPARED, ROW_COUNT = range(2)


@entry
def run_in_steps(
    run_script: Any,
    second_pass: tuple[Forests, SkeletonTours, Records, Ids, Records],
    gem: GemView,
    kept: Rows,
    cell_ids: Ids,
    no_journal: Records,
    counts: Ids,
) -> tuple[int, list[Any]]:
    """The orders must leave the gem as it is, and end each batch with REPORT_AND_PAUSE.

    Return why it stopped and, for each batch that may have changed the loops: the number of
    updates so far, the `edge_columns` of its changed rows, and the edges that left the cutset.
    """
    forests, _, orders, edge_ids, _ = second_pass
    cursor, notes, noted = forests.status[0].cursor, forests.skeleton.notes, forests.skeleton.noted
    need, steps = PAUSED, []
    while need == PAUSED:
        is_between = cursor.next_order > 0 and cursor.state == STARTING_ORDER
        is_between = is_between and orders[cursor.next_order - 1].then == REPORT_AND_PAUSE
        if is_between and cursor.loops_changed:
            changes = forests.changes[counts[COMPARED] : cursor.changes_reported]
            # No rim changes. For a constant, numba would compile `gather` a second time.
            cutset_rows.gather(gem, kept, notes, noted, no_journal, changes, bool(0))
            counts[COMPARED] = cursor.changes_reported
            if counts[ROW_COUNT] + noted[0] >= len(kept.rows):
                break
            counts[ROW_COUNT] += noted[0]
            changed, report = cutset_rows.compare(gem, kept, notes, noted, forests.keys, edge_ids)
            removed = report[1 : report[0, REMOVED_SLOTS] + 1, REMOVED_SLOTS].copy()
            for place in range(len(removed)):
                removed[place] = edge_ids[removed[place]]
            columns = cutset_rows.edge_columns(kept.rows, changed, edge_ids, cell_ids)
            steps.append((cursor.reports, columns, removed))
            cursor.loops_changed = False
        need = call(run_script, second_pass)
    return need, steps
