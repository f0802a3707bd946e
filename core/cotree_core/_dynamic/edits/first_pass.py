"""The first pass over a batch: check each update, edit the gem and write the script."""

import math

from cotree_core._dynamic.edits import (
    adding_face,
    handles,
    mesh_edits,
    prefetching,
    requests,
    steps,
    surgery,
)
from cotree_core._dynamic.edits.requests import Plan, add_step, refuse
from cotree_core._dynamic.gem import script
from cotree_core._dynamic.gem.darts import (
    lone_flag,
)
from cotree_core._dynamic.gem.orders import NO_LINK, emit, follow_last
from cotree_core._dynamic.gem.state import NEXT_EDGE, NEXT_VERTEX, Gem, Log
from cotree_core._jit.jit import entry, inlined, unsigned
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import PRIMAL
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.updates import Op
from cotree_core.model.values import Kind

_MESH_EDIT = int(Kind.MESH_EDIT)


@inlined
def _plan_mesh_edit(gem: Gem, plan: Plan, op: int, ids: Ids, values: Floats) -> None:
    new_edge, new_vertex = gem.counts[0].next_ids[NEXT_EDGE], gem.counts[0].next_ids[NEXT_VERTEX]
    if op == Op.SPLIT_FACE:
        mesh_edits.split_face(gem, plan, ids)
    elif op == Op.SPLIT_EDGE:
        mesh_edits.split_edge(gem, plan, ids, values, new_edge)
    elif op == Op.FLIP_EDGE:
        mesh_edits.flip_edge(gem, plan, ids)
    elif op == Op.COLLAPSE_EDGE:
        mesh_edits.collapse_edge(gem, plan, ids, values)
    elif op == Op.SPLIT_VERTEX:
        mesh_edits.split_vertex(gem, plan, ids, values, new_edge)
    elif op == Op.MOVE_VERTEX:
        mesh_edits.move_vertex(gem, plan, ids[0], values)
    elif op == Op.REMOVE_FACE:
        surgery.remove_face(gem, plan, ids[0])
    elif op == Op.FILL_HOLE:
        surgery.fill_hole(gem, plan, ids[0])
    elif op == Op.ADD_FACE:
        adding_face.add_face(gem, plan, ids, new_edge)
    elif op == Op.ADD_HANDLE:
        handles.add_handle(gem, plan, ids, new_edge)
    elif op == Op.ADD_CROSS_CAP:
        surgery.add_cross_cap(gem, plan, ids[0], new_edge, new_vertex)
    elif op == Op.CUT_LOOP:
        surgery.cut_loop(gem, plan, ids, new_edge)
    else:
        refuse(plan.progress, requests.ASK_PATCH, 0, 0)


@inlined
def _plan(gem: Gem, plan: Plan, op: int, ids: Ids, values: Floats) -> None:
    for value in values:
        if not math.isfinite(value):
            refuse(plan.progress, requests.NOT_FINITE, 0, 0)
    if len(values) == 3 and len(gem.positions) == 0 and op != Op.REPLACE_FACES:
        refuse(plan.progress, requests.NO_POSITIONS, 0, 0)
    if op > steps.REMOVE_VERTEX:
        _plan_mesh_edit(gem, plan, op, ids, values)
        return
    first, second = ids[0] if len(ids) else 0, ids[1] if len(ids) > 1 else 0
    add_step(plan, op, first, second, values[0] if len(values) else 0.0)
    if op == steps.ADD_VERTEX:
        if len(gem.positions) and not len(values):
            refuse(plan.progress, requests.NEEDS_POSITION, 0, 0)
        for axis in range(len(values)):
            flag = lone_flag(gem.counts[0].next_ids[NEXT_VERTEX])
            add_step(plan, requests.PLACE, flag, axis, values[axis])


@entry
def edit_gem(
    gem: Gem,
    log: Log,
    plan: Plan,
    ops: Ids,
    ids: Ids,
    values: Floats,
    id_offsets: Ids,
    value_offsets: Ids,
    history: Records,
    start: int,
) -> bool:
    """Return whether all went well. `history` gets the counts before and after each update.

    After a stop for room or for an answer, it goes on at the same step of the update `start`.
    """
    progress, cursor, counts = plan.progress[0], log.cursor[0], gem.counts[0]
    progress.refusal = progress.choice_count = 0
    if start == 0 and progress.stage == requests.UNPLANNED and progress.steps_taken == 0:
        history[0] = counts
    for position in range(start, len(ops)):
        if (position - start) % prefetching.WINDOW == 0 and position + 1 < len(ops):
            ahead = ops[position : position + prefetching.WINDOW]
            prefetching.prefetch_updates(gem, plan.walks, ahead, ids, id_offsets[position:])
        progress.position = position
        if not steps.has_room(gem, log, steps.SET_WEIGHT):
            refuse(plan.progress, requests.NO_ROOM, 0, 0)
            return False
        if progress.steps_taken == 0:
            progress.orders_before, counts.kind = cursor.orders, _MESH_EDIT
            if progress.stage == requests.UNPLANNED:
                progress.steps = 0
                own_ids = ids[id_offsets[position] : id_offsets[position + 1]]
                own_values = values[value_offsets[position] : value_offsets[position + 1]]
                _plan(gem, plan, ops[position], own_ids, own_values)
        while progress.steps_taken < progress.steps and not progress.refusal:
            step = plan.steps[unsigned(progress.steps_taken)]
            kind = steps.take_step(gem, log, plan.progress, step)
            if progress.refusal:
                return False
            if progress.steps_taken == 0 and ops[position] <= steps.REMOVE_VERTEX:
                counts.kind = kind
            progress.steps_taken += 1
            if cursor.orders > progress.orders_before:
                follow_last(log, script.SETTLE)
        if progress.stage == requests.PLANNED:
            refuse(plan.progress, requests.ASK_NAMES, 0, 0)
        size_before = max(history[position].edges, history[position].cells[PRIMAL])
        if max(counts.edges, counts.cells[PRIMAL]) > max(progress.most_items, size_before):
            refuse(plan.progress, requests.TOO_LARGE, progress.most_items, 0)
        if progress.refusal:
            return False
        if cursor.orders == progress.orders_before:
            emit(log, script.NOTHING, PRIMAL, NO_LINK, NO_LINK)
        follow_last(log, script.REPORT)
        progress.stage, progress.steps_taken = requests.UNPLANNED, 0
        history[position + 1] = counts
    return True
