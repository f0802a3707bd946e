"""The cutset as it was last reported, and the kernels that compare it with the map.

An edge of the cutset or of a rim has a *row*, and each vertex lists the row ends at it. The edges
whose rows may be out of date are *noted*: the skeleton notes those that came onto its paths or left
them, and `gather` the rest.

A vertex turns the way of its lowest edge end in the cutset, and an edge is odd if its two vertices
turn differently along it. So parities depend on the map alone, and change only beside a change.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.gem import state
from cotree_core._dynamic.gem.darts import along_face, edge_of, other_vertex, tail_flag, tied
from cotree_core._dynamic.gem.state import cell_of, enters
from cotree_core._dynamic.nodes import side_of
from cotree_core._dynamic.prefetching import prefetch_vertices
from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.prefetch import prefetch
from cotree_core._jit.records import Records, record_type
from cotree_core._mesh.flags import DUAL, PRIMAL, end_of
from cotree_core._structures import skeleton
from cotree_core._structures.skeleton import IS_ON_PATH, Skeleton, note
from cotree_core.model.arrays import Bytes, Ids, Indices, Mask
from cotree_core.model.values import Role

_TREE, _LEFTOVER = int(Role.TREE), int(Role.LEFTOVER)
_LOOKAHEAD = 8

#: The end `k` of row `r` is `2 * r + k`. The null row 0, and each free row, has minus the next free
#: one as its `slot`. Pairs are by end, but for `is_rim`, which is by side.
ROW = record_type(
    slot=np.int32,
    vertices=(np.int32, 2),
    following=(np.int32, 2),
    preceding=(np.int32, 2),
    ties=(np.int32, 4),
    #: 0 for an edge that is only on a rim.
    role=np.uint8,
    is_odd=np.bool_,
    has_changed=np.bool_,
    #: Whether the vertex's sequence runs the way that the edge's flags are numbered.
    runs_forward=(np.uint8, 2),
    is_rim=(np.uint8, 2),
)
#: `runs_forward` is that of the vertex's lowest end in the cutset.
VERTEX = record_type(first_end=np.int32, runs_forward=np.uint8, is_queued=np.bool_)

#: The columns of a report: slots that left the cutset, changed sides of rims as `2 * row + side`,
#: their holes, and the flags of sides that left a rim.
_COLUMNS = 4
REMOVED_SLOTS, CHANGED_RIMS, TOUCHED_HOLES, REMOVED_RIMS = range(_COLUMNS)


class Rows(NamedTuple):
    rows: Records
    #: By slot: its row or 0, and the bit 1 << side for each side that is on a hole now.
    row_of: Indices
    rim_sides: Bytes
    #: By cell.
    vertices: Records


class GemView(NamedTuple):
    """What the kernels read of the gem."""

    ties: Indices
    cycles: Records
    anchors: Indices
    is_hole: Mask


@entry
def note_paths(nodes: Records, keys: Records, contracted: Skeleton) -> None:
    """Note all of the skeleton of T."""
    for number in range(1, contracted.tally[0].edges_used + 1):
        edge = contracted.edges[number]
        if edge.kind == skeleton.PATH and side_of(contracted.vertices[edge.first].node) == PRIMAL:
            skeleton.note_path(nodes, keys, contracted, number)


@inlined
def _is_rim(rim_sides: Bytes, flag: int) -> bool:
    return bool(rim_sides[unsigned(edge_of(flag))] >> end_of(flag, DUAL) & 1)


@kernel
def _spread_rim(gem: GemView, rim_sides: Bytes, notes: Bytes, noted: Indices, flag: int) -> None:
    """Set right the sides of a face that are wrongly on a rim or off it, both ways from one."""
    if tied(gem.ties, flag) == 0:
        return
    is_hole = gem.is_hole[unsigned(cell_of(gem.cycles, flag, DUAL))]
    if _is_rim(rim_sides, flag) == is_hole:
        return
    for start in (flag, along_face(gem.ties, other_vertex(flag))):
        dart = start
        while _is_rim(rim_sides, dart) != is_hole:
            rim_sides[unsigned(edge_of(dart))] ^= 1 << end_of(dart, DUAL)
            note(notes, noted, edge_of(dart))
            dart = along_face(gem.ties, dart)


@kernel
def _note_vertex(kept: Rows, notes: Bytes, noted: Indices, vertex: int) -> None:
    end = kept.vertices[unsigned(vertex)].first_end
    while end:
        row = kept.rows[unsigned(end >> 1)]
        note(notes, noted, row.slot)
        end = row.following[end & 1]


@entry
def gather(
    gem: GemView,
    kept: Rows,
    notes: Bytes,
    noted: Indices,
    journal: Records,
    changes: Records,
    has_holes: bool,
) -> None:
    """Note every edge whose row a batch may have outdated.

    A run of sides with unchanged ties is on a hole all along or not at all, both before and after.
    So a side that came onto a rim or left one is joined by such sides to a changed tie, or else
    its whole face became a hole or ceased to be one.
    """
    for index in range(len(changes)):
        change = changes[index]
        if change.role == _LEFTOVER or change.old_role == _LEFTOVER:
            note(notes, noted, change.slot)
    for index in range(len(journal)):
        what, place = journal[index].what, signed(journal[index].place)
        if what == state.ANCHOR and not kept.vertices[unsigned(place)].is_queued:
            kept.vertices[unsigned(place)].is_queued = True
            _note_vertex(kept, notes, noted, place)
        elif has_holes and (what == state.TIE or what == state.HOLE):
            flag = place if what == state.TIE else max(signed(gem.anchors[unsigned(place)]), 0)
            _spread_rim(gem, kept.rim_sides, notes, noted, flag)
    for index in range(len(journal)):
        if journal[index].what == state.ANCHOR:
            kept.vertices[unsigned(journal[index].place)].is_queued = False


@inlined
def _append(lists: Ids, column: int, value: int) -> None:
    """Row 0 has the lengths."""
    lists[0, column] += 1
    lists[lists[0, column], column] = value


@inlined
def _queue(vertices: Records, queue: Indices, vertex: int) -> None:
    if vertex and not vertices[unsigned(vertex)].is_queued:
        vertices[unsigned(vertex)].is_queued = True
        queue[0] += 1
        queue[queue[0]] = vertex


@kernel
def _move_end(rows: Records, vertices: Records, end: int, vertex: int) -> None:
    """Move a row end from the list of its vertex to that of another. Vertex 0 has no list."""
    row, own = rows[unsigned(end >> 1)], end & 1
    before, after = row.preceding[own], row.following[own]
    if row.vertices[own]:
        rows[unsigned(after >> 1)].preceding[after & 1] = before
        if before:
            rows[unsigned(before >> 1)].following[before & 1] = after
        else:
            vertices[unsigned(row.vertices[own])].first_end = after
    row.vertices[own] = vertex
    if vertex:
        first = vertices[unsigned(vertex)].first_end
        row.preceding[own], row.following[own] = 0, first
        rows[unsigned(first >> 1)].preceding[first & 1] = end
        vertices[unsigned(vertex)].first_end = end


@inlined
def _compare_rims(
    gem: GemView, row: Records, number: int, sides: int, moved: bool, report: Ids
) -> None:
    for side in range(2):
        flag, is_rim = tail_flag(row.slot) + side, bool(sides >> side & 1)
        if is_rim:
            differs = moved or not row.is_rim[side]
            for own in (flag, other_vertex(flag)):
                differs |= row.ties[own & 3] != tied(gem.ties, own)
                row.ties[own & 3] = tied(gem.ties, own)
            if differs:
                _append(report, CHANGED_RIMS, 2 * number + side)
                _append(report, TOUCHED_HOLES, cell_of(gem.cycles, flag, DUAL))
        elif row.is_rim[side]:
            _append(report, REMOVED_RIMS, flag)
        row.is_rim[side] = is_rim


@inlined
def _compare_row(
    gem: GemView, kept: Rows, slot: int, role: int, queue: Indices, report: Ids
) -> None:
    """Bring a row up to date but for its parity, and queue the vertices that may turn anew."""
    rows, number = kept.rows, signed(kept.row_of[unsigned(slot)])
    sides = signed(kept.rim_sides[unsigned(slot)])
    if sides and tied(gem.ties, tail_flag(slot)) == 0:
        sides = kept.rim_sides[unsigned(slot)] = 0
    stays = role != 0 or sides != 0
    if number == 0:
        if not stays:
            return
        number = kept.row_of[unsigned(slot)] = -signed(rows[0].slot)
        rows[0].slot, rows[unsigned(number)].slot = rows[unsigned(number)].slot, slot
    row, moved = rows[unsigned(number)], False
    for end in range(2):
        # These two flags of an edge lie on the same sheet.
        flag = tail_flag(slot) + 3 * end
        vertex = cell_of(gem.cycles, flag, PRIMAL) if stays else 0
        runs_forward = stays and enters(gem.cycles, flag, PRIMAL)
        old_vertex = signed(row.vertices[end])
        turned = vertex != old_vertex or runs_forward != row.runs_forward[end]
        if turned or (role == 0) != (row.role == 0):
            _queue(kept.vertices, queue, old_vertex)
            _queue(kept.vertices, queue, vertex)
        if vertex != old_vertex:
            _move_end(rows, kept.vertices, 2 * number + end, vertex)
            moved = True
        row.runs_forward[end] = runs_forward
    if row.role and not role:
        _append(report, REMOVED_SLOTS, slot)
    row.has_changed, row.role = moved or role != row.role, role
    _compare_rims(gem, row, number, sides, moved, report)
    if not stays:
        kept.row_of[unsigned(slot)], row.slot, rows[0].slot = 0, rows[0].slot, -number


@inlined
def _turn_vertex(kept: Rows, edge_ids: Ids, vertex: int) -> bool:
    """Follow the vertex's lowest end in the cutset. Return whether that reverses it."""
    record, lowest = kept.vertices[unsigned(vertex)], -1
    end, before = record.first_end, record.runs_forward
    while end:
        row = kept.rows[unsigned(end >> 1)]
        order = 2 * edge_ids[unsigned(row.slot)] + (end & 1)
        if row.role and (lowest < 0 or order < lowest):
            lowest, record.runs_forward = order, row.runs_forward[end & 1]
        end = row.following[end & 1]
    record.is_queued = False
    return bool(record.runs_forward != before)


@entry
def compare(
    gem: GemView,
    kept: Rows,
    notes: Bytes,
    noted: Indices,
    keys: Records,
    edge_ids: Ids,
) -> tuple[Ids, Ids]:
    """Bring the rows of the noted edges up to date, and clear the notes.

    Return the changed rows, and the report of all else.
    """
    vertices, count = kept.vertices, signed(noted[0])
    slots = noted[1 : count + 1]
    report, queue = np.empty((2 * count + 1, _COLUMNS), np.int64), np.empty(4 * count + 1, np.int32)
    queue[0] = 0
    for column in range(_COLUMNS):
        report[0, column] = 0
    for index in range(count):
        slot, ahead = signed(slots[index]), slots[min(index + _LOOKAHEAD, count - 1)]
        prefetch_vertices(gem.cycles, slots, index)
        prefetch(keys, ahead)
        prefetch(edge_ids, ahead)
        prefetch(kept.row_of, ahead)
        role = _LEFTOVER if keys[unsigned(slot)].role == _LEFTOVER else 0
        role = _TREE if notes[unsigned(slot)] & IS_ON_PATH else role
        _compare_row(gem, kept, slot, role, queue, report)
    for place in range(1, queue[0] + 1):
        if _turn_vertex(kept, edge_ids, queue[place]):
            _note_vertex(kept, notes, noted, queue[place])

    changed, changed_count = np.empty(noted[0], np.int64), 0
    for slot in noted[1 : noted[0] + 1]:
        number = kept.row_of[unsigned(slot)]
        notes[unsigned(slot)] &= IS_ON_PATH
        row = kept.rows[unsigned(number)]
        is_odd = False
        for end in range(2):
            is_odd ^= row.runs_forward[end] != vertices[unsigned(row.vertices[end])].runs_forward
        if row.role and (row.has_changed or is_odd != row.is_odd):
            changed[changed_count], changed_count = number, changed_count + 1
        row.is_odd, row.has_changed = is_odd, False
    noted[0] = 0
    return changed[:changed_count], report


@entry
def edge_columns(
    rows: Records, numbers: Ids, edge_ids: Ids, cell_ids: Ids
) -> tuple[Ids, Ids, Mask, Mask]:
    """These rows as the EDGE_COLUMNS of a `CutsetDelta`."""
    edges, ends = np.empty(len(numbers), np.int64), np.empty((len(numbers), 2), np.int64)
    is_leftover, is_odd = np.empty(len(numbers), np.bool_), np.empty(len(numbers), np.bool_)
    for place in range(len(numbers)):
        row = rows[unsigned(numbers[place])]
        edges[place] = edge_ids[unsigned(row.slot)]
        is_leftover[place], is_odd[place] = row.role == _LEFTOVER, row.is_odd
        for end in range(2):
            ends[place, end] = cell_ids[unsigned(row.vertices[end])] >> 1
    return edges, ends, is_leftover, is_odd
