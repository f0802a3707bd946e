"""Giving the vertices and faces of a patched region their ids.

Each fan inherits the lowest id that it holds an end of. One fan always has the id by which callers
name the vertex, and further fans are new copies. The polygons take the next face ids in order. A
hole inherits the lowest id whose rim it still follows. Ties go to the lowest flag.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.edits import mesh
from cotree_core._dynamic.edits.patches.region import NO_HOLE, Region, public_flag, stays
from cotree_core._dynamic.edits.requests import Plan
from cotree_core._dynamic.gem import chains, copies, state
from cotree_core._dynamic.gem.darts import (
    edge_of,
    lower_of_end,
    on_edge,
    public_flags,
    round_vertex,
    tail_flag,
)
from cotree_core._dynamic.gem.state import Gem, Log, cell_key, cell_of, public_cell
from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type
from cotree_core._mesh.flags import DUAL, PRIMAL, cycle_item
from cotree_core._structures.registry import lookup, register, release
from cotree_core.model.arrays import Floats, Ids, Mask

#: A vertex after the patch, by a public flag. `name` and `heir_of` are rows of the region's
#: vertices; `heir_of` is 0 for a new copy.
FAN = record_type(
    flag=np.int64, id=np.int64, original=np.int64, name=np.int32, heir_of=np.int32, is_new=np.bool_
)


class Names(NamedTuple):
    """The cells that a patch leaves, by public flags."""

    fans: Records
    #: The position of each name, or none at all.
    points: Floats
    first_flags: Ids
    face_ids: Ids
    is_wound: Mask
    #: Flags on holes, with the id that each would hand on, or NO_HOLE. The first to claim wins.
    hole_flags: Ids
    hole_ids: Ids


def name_fans(region: Region, next_vertex: int) -> tuple[Records, int]:
    """Return the rows of FAN, and the next vertex id after them."""
    fans, is_walked = np.empty(len(region.flags) // 2, FAN), np.zeros(len(region.flags), np.bool_)
    count, next_vertex = _name_fans(region, next_vertex, is_walked, fans)
    return fans[:count], next_vertex


def hole_claims(region: Region) -> tuple[Ids, Ids]:
    """Return `hole_flags` and `hole_ids`: the old rims by id, then all rims by flag."""
    has_face = region.flags["has_face"]
    is_rim = ~has_face & has_face.reshape(-1, 2)[:, ::-1].ravel() & (region.flags["name"] != 0)
    rim = np.flatnonzero(is_rim)
    flags, ids = public_flags(region.edge_ids, rim), region.flags["hole_id"][rim]
    old = np.flatnonzero(ids != NO_HOLE)
    old = old[np.argsort(ids[old], kind="stable")]
    return np.concatenate([flags[old], flags]), np.concatenate(
        [ids[old], np.full_like(ids, NO_HOLE)]
    )


@inlined
def _lowest_heir(region: Region, start: int, is_walked: Mask) -> int:
    """Walk a fan, and return the row of the lowest id in it that is not spent, or 0."""
    vertices, lowest, dart = region.vertices, 0, start
    while not is_walked[unsigned(lower_of_end(dart))]:
        is_walked[unsigned(lower_of_end(dart))] = True
        row = signed(region.flags[unsigned(dart)].vertex)
        if (
            row
            and not vertices[row].is_spent
            and (lowest == 0 or vertices[row].id < vertices[lowest].id)
        ):
            lowest = row
        dart = round_vertex(region.after, dart)
    return lowest


@entry
def _name_fans(region: Region, next_vertex: int, is_walked: Mask, fans: Records) -> tuple[int, int]:
    vertices, flags, count = region.vertices, region.flags, 0
    for flag in range(tail_flag(1), len(flags), 2):
        if flags[flag].name and stays(flags, flag) and not is_walked[flag]:
            fan = fans[count]
            fan.flag, fan.name = public_flag(region.edge_ids, flag), flags[flag].name
            fan.heir_of = _lowest_heir(region, flag, is_walked)
            vertices[fan.heir_of].is_spent = True
            count += 1
    # An original that no fan inherits goes to a fan with no id, or else takes the place of a copy.
    for displacing in range(2):
        for index in range(count):
            fan = fans[index]
            name = vertices[fan.name]
            if name.id == name.original and not name.is_spent and (displacing or fan.heir_of == 0):
                fan.heir_of, name.is_spent = fan.name, True
    for index in range(count):
        fan = fans[index]
        fan.original, fan.is_new = vertices[fan.name].original, vertices[fan.heir_of].cell == 0
        fan.id = vertices[fan.heir_of].id if fan.heir_of else next_vertex
        next_vertex += fan.heir_of == 0
    return count, next_vertex


@kernel
def _stored_flag(gem: Gem, flag: int) -> int:
    return on_edge(lookup(gem.edges, edge_of(flag)), flag)


@kernel
def _give_id(gem: Gem, log: Log, side: int, flag: int, cell_id: int) -> int:
    """Make a flag's cycle that of the cell with this id, and return the cell.

    The cell may be new, or have been removed on the way. If it holds another cycle, the two swap.
    """
    cycles, anchors, key = gem.cycles, gem.anchors, cell_key(cell_id, side)
    holder, cell = cell_of(cycles, flag, side), lookup(gem.cells, key)
    if cell == holder:
        return cell
    if cell == 0 and public_cell(gem.cells, holder) >= state.FIRST_SCRATCH_ID:
        # The slot that was freed last is the next to be taken.
        release(gem.cells, holder)
        return register(gem.cells, key)
    if cell == 0:
        cell = register(gem.cells, key)
        state.remember(log, state.CELL_BORN, cell, 0.0)
    anchor, other_anchor = signed(anchors[holder]), signed(anchors[cell])
    # The mark of a hole goes with its cycle, so that the journal tells of each rim that changes.
    is_hole = gem.is_hole[holder]
    if other_anchor:
        state.set_hole(gem.is_hole, gem.counts, log, holder, gem.is_hole[cell])
        cell_of(cycles, other_anchor, side)
        chains.close(cycles, anchors, log, holder, cycle_item(other_anchor, side), other_anchor)
    else:
        state.remove_cell(gem, log, side, holder)
        gem.counts[0].cells[side] += 1
    state.set_hole(gem.is_hole, gem.counts, log, cell, is_hole)
    chains.close(cycles, anchors, log, cell, cycle_item(flag, side), anchor)
    return cell


@entry
def give_names(gem: Gem, log: Log, plan: Plan, names: Names, next_face: int) -> int:
    """Name the cells once the route is taken. Return the next face id after the new holes."""
    for index in range(len(names.fans)):
        fan = names.fans[index]
        cell = _give_id(gem, log, PRIMAL, _stored_flag(gem, fan.flag), fan.id)
        if fan.is_new and fan.id != fan.original:
            copies.add_copy(gem.copies, cell, fan.original)
        if fan.is_new and len(gem.positions):
            for axis in range(3):
                gem.positions[3 * cell + axis] = names.points[fan.name, axis]
    for index in range(len(names.face_ids)):
        flag = _stored_flag(gem, names.first_flags[index])
        cell = _give_id(gem, log, DUAL, flag, names.face_ids[index])
        state.set_hole(gem.is_hole, gem.counts, log, cell, False)
        state.set_first_flag(gem.first_flags, log, cell, flag if names.is_wound[index] else 0)
    stamp = mesh.fresh_stamp(plan)
    for index in range(len(names.hole_ids)):
        flag, hole_id = _stored_flag(gem, names.hole_flags[index]), names.hole_ids[index]
        if plan.marks[cell_of(gem.cycles, flag, DUAL)] == stamp:
            continue
        if hole_id == NO_HOLE:
            hole_id, next_face = next_face, next_face + 1
        elif plan.marks[lookup(gem.cells, cell_key(hole_id, DUAL))] == stamp:
            continue
        cell = _give_id(gem, log, DUAL, flag, hole_id)
        state.set_hole(gem.is_hole, gem.counts, log, cell, True)
        state.set_first_flag(gem.first_flags, log, cell, 0)
        plan.marks[cell] = stamp
    return next_face
