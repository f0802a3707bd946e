"""The arrays of an editable gem, and the writes that a rejected batch can take back.

This is the augmented gem of the paper's section 2: S_E, and a search tree for the cycle of each
vertex and face, which finds a flag's cell and its direction there in O(log n) amortised time.
A *cell* here is a vertex or a face, since each is a face of the other's map.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.gem.darts import (
    tied,
)
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type
from cotree_core._mesh import flags
from cotree_core._structures import sequences
from cotree_core._structures.registry import Registry, register
from cotree_core.model.arrays import Floats, Indices, Mask

NEXT_EDGE, NEXT_VERTEX, NEXT_FACE = range(3)
RECENT_HOLES = 64
#: How much of the script and the journal is written. The cells that last became holes, in a ring
#: that outlasts batches, spare the list of holes a scan.
CURSOR = record_type(
    orders=np.int64, entries=np.int64, holes_made=np.int64, recent_holes=(np.int32, RECENT_HOLES)
)
ENTRY = record_type(what=np.int32, place=np.int32, old=np.float64)
#: A cell that has died may be in use again when the batch ends: then its anchor is not 0.
TIE, ANCHOR, HOLE, COORDINATE, FIRST_FLAG, EDGE_BORN, EDGE_DIED, CELL_BORN, CELL_DIED = range(9)
#: Ids from here on are given to edges and cells that do not outlast their update.
FIRST_SCRATCH_ID = 3 * 2**59


class Gem(NamedTuple):
    """Edges and cells live in slots. What a batch removes keeps its slot until the batch ends."""

    #: S_E; 0 for the flags of a removed edge.
    ties: Indices
    #: A sequence of ends for each cell, labelled with the cell. An item's bit says by which of
    #: its flags the sequence enters it.
    cycles: Records
    #: One for each edge: see `windings`.
    windings: Mask
    #: The flag by which each cell's sequence begins, so that its tie is the gap. With no edge,
    #: minus the other cell of the component. 0 for a removed cell.
    anchors: Indices
    is_hole: Mask
    #: Three coordinates for each cell, or none at all.
    positions: Floats
    #: For a face that was given as a polygon and has kept its shape, the dart from its first
    #: corner. Otherwise 0.
    first_flags: Indices
    #: See `copies`. Empty until the first copy is made.
    copies: Records
    edges: Registry
    #: Keyed by `cell_key`.
    cells: Registry
    counts: Records


class Log(NamedTuple):
    """What one batch writes."""

    script: Records
    journal: Records
    cursor: Records


@inlined
def remember(log: Log, what: int, place: int, old: float) -> None:
    cursor = log.cursor[0]
    entry = log.journal[unsigned(cursor.entries)]
    entry.what, entry.place, entry.old = what, place, old
    cursor.entries += 1


@kernel
def tie(ties: Indices, log: Log, flag: int, other: int) -> None:
    remember(log, TIE, flag, float(tied(ties, flag)))
    remember(log, TIE, other, float(tied(ties, other)))
    ties[unsigned(flag)], ties[unsigned(other)] = other, flag


@kernel
def set_anchor(anchors: Indices, log: Log, cell: int, anchor: int) -> None:
    """Every change to a cell's sequence comes through here, which tells a rollback of it."""
    remember(log, ANCHOR, cell, float(anchors[unsigned(cell)]))
    anchors[unsigned(cell)] = anchor


@kernel
def set_hole(is_hole: Mask, counts: Records, log: Log, cell: int, value: bool) -> None:
    if is_hole[unsigned(cell)] != value:
        remember(log, HOLE, cell, 0.0 if value else 1.0)
        is_hole[unsigned(cell)] = value
        counts[0].holes += 1 if value else -1
        if value:
            cursor = log.cursor[0]
            cursor.recent_holes[cursor.holes_made % RECENT_HOLES] = cell
            cursor.holes_made += 1


@kernel
def set_first_flag(first_flags: Indices, log: Log, face: int, flag: int) -> None:
    if first_flags[unsigned(face)] != flag:
        remember(log, FIRST_FLAG, face, float(first_flags[unsigned(face)]))
        first_flags[unsigned(face)] = flag


@kernel
def set_coordinate(positions: Floats, log: Log, place: int, value: float) -> None:
    remember(log, COORDINATE, place, positions[place])
    positions[place] = value


@inlined
def cell_key(cell_id: int, side: int) -> int:
    return 2 * cell_id + side


@inlined
def public_cell(cells: Registry, cell: int) -> int:
    return signed(cells.ids[unsigned(cell)]) >> 1


@kernel
def new_cell(cells: Registry, counts: Records, log: Log, side: int) -> int:
    record, counter = counts[0], NEXT_VERTEX if side == flags.PRIMAL else NEXT_FACE
    cell = register(cells, cell_key(record.next_ids[counter], side))
    record.next_ids[counter] += 1
    record.cells[side] += 1
    remember(log, CELL_BORN, cell, 0.0)
    return cell


@inlined
def remove_cell(gem: Gem, log: Log, side: int, cell: int) -> None:
    set_hole(gem.is_hole, gem.counts, log, cell, False)
    if side == flags.DUAL:
        set_first_flag(gem.first_flags, log, cell, 0)
    set_anchor(gem.anchors, log, cell, 0)
    remember(log, CELL_DIED, cell, float(side))
    gem.counts[0].cells[side] -= 1


@inlined
def cell_of(cycles: Records, flag: int, side: int) -> int:
    """The vertex or face of a flag. Its end becomes the root of the sequence."""
    return sequences.splay(cycles, flags.cycle_item(flag, side))


@kernel
def enters(cycles: Records, flag: int, side: int) -> bool:
    """Whether the cell's sequence comes to the flag's end by this flag."""
    item = flags.cycle_item(flag, side)
    sequences.splay(cycles, item)
    return bool(cycles[unsigned(item)].bit == flags.bit_of(flag, side))
