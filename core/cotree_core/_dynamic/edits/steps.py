"""Carrying out primitive steps on the gem: the paper's five updates (Theorem 1), and our own."""

import math

import numpy as np

from cotree_core._dynamic.edits import requests
from cotree_core._dynamic.edits.requests import find_corner, find_edge, refuse
from cotree_core._dynamic.gem import primitives, script, state
from cotree_core._dynamic.gem.orders import emit_on_edge
from cotree_core._dynamic.gem.state import Gem, Log
from cotree_core._jit.jit import inlined, signed
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._structures.registry import free_slots
from cotree_core.model.updates import Op
from cotree_core.model.values import Kind

SET_WEIGHT, INSERT, DELETE, EXPAND, CONTRACT, ADD_VERTEX, REMOVE_VERTEX = map(int, list(Op)[:7])
_REWEIGHT = int(Kind.REWEIGHT)
#: By the side of the update, then by what `primitives` says of the other side's cells.
_KINDS = np.array(
    [
        [Kind.FACE_MERGING, Kind.FACE_SPLITTING, Kind.FACE_TWISTING],
        [Kind.VERTEX_MERGING, Kind.VERTEX_SPLITTING, Kind.VERTEX_TWISTING],
    ]
)
_VERTEX_ADDED, _VERTEX_REMOVED = int(Kind.VERTEX_ADDED), int(Kind.VERTEX_REMOVED)
#: The most slots that one step takes.
MOST_NEW_EDGES, MOST_NEW_CELLS = 1, 2


@inlined
def has_room(gem: Gem, log: Log, op: int) -> bool:
    """For one step."""
    cursor = log.cursor[0]
    if cursor.orders + primitives.MOST_ORDERS > len(log.script):
        return False
    if cursor.entries + primitives.MOST_ENTRIES > len(log.journal):
        return False
    if op <= SET_WEIGHT:
        return True
    return free_slots(gem.edges) >= MOST_NEW_EDGES and free_slots(gem.cells) >= MOST_NEW_CELLS


@inlined
def _edit_edge(gem: Gem, log: Log, progress: Records, step: Records) -> int:
    slot = find_edge(gem.edges, gem.ties, step.first)
    if slot == 0:
        return refuse(progress, requests.UNKNOWN_EDGE, step.first, 0)
    if step.op == DELETE or step.op == CONTRACT:
        side = PRIMAL if step.op == DELETE else DUAL
        return signed(_KINDS[side, primitives.delete(gem, log, side, slot, step)])
    emit_on_edge(log, script.REWEIGH, PRIMAL, slot).weight = step.value
    return _REWEIGHT


@inlined
def _edit_corners(gem: Gem, log: Log, progress: Records, step: Records) -> int:
    p = find_corner(gem.edges, gem.ties, gem.cells, gem.anchors, step.first)
    if p == 0:
        return refuse(progress, requests.UNKNOWN_FLAG, step.first, 0)
    if step.op < 0:
        cell = primitives.cell_at(gem, p, PRIMAL if step.op == requests.PLACE else DUAL)
        if step.op == requests.PLACE:
            state.set_coordinate(gem.positions, log, 3 * cell + step.second, step.value)
        else:
            state.set_hole(gem.is_hole, gem.counts, log, cell, step.second == 1)
            state.set_first_flag(gem.first_flags, log, cell, p if step.op == requests.WIND else 0)
        return 0
    q = find_corner(gem.edges, gem.ties, gem.cells, gem.anchors, step.second)
    if q == 0:
        return refuse(progress, requests.UNKNOWN_FLAG, step.second, 0)
    side = PRIMAL if step.op == INSERT else DUAL
    return signed(_KINDS[side, primitives.insert(gem, log, side, p, q, step)])


@inlined
def _edit_vertex(gem: Gem, log: Log, progress: Records, step: Records) -> int:
    if step.op == ADD_VERTEX:
        vertex = state.new_cell(gem.cells, gem.counts, log, PRIMAL)
        face = state.new_cell(gem.cells, gem.counts, log, DUAL)
        state.set_anchor(gem.anchors, log, vertex, -face)
        state.set_anchor(gem.anchors, log, face, -vertex)
        return _VERTEX_ADDED
    vertex = requests.find_cell(gem.cells, gem.anchors, PRIMAL, step.first)
    if gem.anchors[vertex] >= 0:
        refusal = requests.NOT_ISOLATED if vertex else requests.UNKNOWN_VERTEX
        return refuse(progress, refusal, step.first, 0)
    state.remove_cell(gem, log, DUAL, -signed(gem.anchors[vertex]))
    state.remove_cell(gem, log, PRIMAL, vertex)
    return _VERTEX_REMOVED


@inlined
def take_step(gem: Gem, log: Log, progress: Records, step: Records) -> int:
    """Return the step's `Kind`. A refused step changes nothing."""
    op = step.op
    if not has_room(gem, log, op):
        return refuse(progress, requests.NO_ROOM, 0, 0)
    if not math.isfinite(step.value):
        return refuse(progress, requests.NOT_FINITE, 0, 0)
    if op in (ADD_VERTEX, REMOVE_VERTEX):
        return _edit_vertex(gem, log, progress, step)
    if op < 0 or op in (INSERT, EXPAND):
        return _edit_corners(gem, log, progress, step)
    return _edit_edge(gem, log, progress, step)
