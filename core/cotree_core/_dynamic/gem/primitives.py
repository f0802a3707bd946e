"""Insertion and deletion on either side. On the dual side they are expansion and contraction.

These are the update operations of the paper's section 4.1, each in O(log n) amortised time. Beyond
the paper, an insertion may join two components, and a deletion may part them.

A *corner* is a flag, or for an isolated vertex in cell c, one of -2c and -2c - 1.
"""

from cotree_core._dynamic.gem import chains, script, state, windings
from cotree_core._dynamic.gem.darts import edge_of, head_flag, other_face, tail_flag, tied
from cotree_core._dynamic.gem.orders import NO_LINK, emit, emit_on_edge, follow_last
from cotree_core._dynamic.gem.state import (
    NEXT_EDGE,
    Gem,
    Log,
    cell_of,
    enters,
    remember,
    set_anchor,
)
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import DUAL, PRIMAL, crossed, turned
from cotree_core._structures import sequences
from cotree_core._structures.registry import register

#: What happens to the rewired side's cells: the paper's three cases of an insertion.
MERGING, SPLITTING, TWISTING = 0, 1, 2

#: Options. At a split the part at p is the new cell; a part split off a hole is a hole too; the
#: new edge takes the weight of p's; its id is the step's `edge_id`; its head is at p, not its tail.
NEW_AT_P, BOTH_HOLES, COPY_WEIGHT, NUMBERED, FROM_HEAD = 1, 2, 4, 8, 16

#: The most that one primitive update writes.
MOST_ORDERS, MOST_ENTRIES = 16, 30


@inlined
def cell_at(gem: Gem, corner: int, side: int) -> int:
    if corner > 0:
        return cell_of(gem.cycles, corner, side)
    vertex = -corner >> 1
    return vertex if side == PRIMAL else -signed(gem.anchors[unsigned(vertex)])


@inlined
def _split_off(gem: Gem, log: Log, side: int, parent: int, options: int) -> int:
    cell = state.new_cell(gem.cells, gem.counts, log, side)
    if options & BOTH_HOLES:
        state.set_hole(gem.is_hole, gem.counts, log, cell, True)
    if side == PRIMAL and len(gem.positions):
        for axis in range(3):
            gem.positions[3 * cell + axis] = gem.positions[3 * parent + axis]
    return cell


@inlined
def _survivor(gem: Gem, first: int, second: int, wanted: int) -> int:
    if wanted in (first, second):
        return wanted
    return first if gem.cells.ids[unsigned(first)] < gem.cells.ids[unsigned(second)] else second


@inlined
def _absorb(gem: Gem, log: Log, side: int, kept: int, lost: int) -> None:
    if gem.is_hole[unsigned(lost)]:
        state.set_hole(gem.is_hole, gem.counts, log, kept, True)
    state.remove_cell(gem, log, side, lost)


@inlined
def _reshape_faces(gem: Gem, log: Log, flag: int, other: int) -> None:
    """The faces of two flags, which may be 0, cease to be the polygons that were given."""
    for own in (flag, other):
        if own:
            state.set_first_flag(gem.first_flags, log, cell_of(gem.cycles, own, DUAL), 0)


@kernel
def _count_one_sided(log: Log, code: int, first: int, second: int, hint: int) -> None:
    if code != script.COUNT_BEFORE:
        follow_last(log, script.SETTLE)
    emit(log, code, PRIMAL, NO_LINK, (first, second)).start = hint


@kernel
def insert(gem: Gem, log: Log, side: int, p: int, q: int, step: Records) -> int:
    """Add an edge between two corners. If cells merge, `step.kept` or else the older is kept."""
    ties, cycles, anchors, counts = gem.ties, gem.cycles, gem.anchors, gem.counts[0]
    rewired, vertex_count = 1 - side, counts.cells[PRIMAL]
    if step.options & NUMBERED:
        counts.next_ids[NEXT_EDGE] = step.edge_id
    slot = register(gem.edges, counts.next_ids[NEXT_EDGE])
    counts.next_ids[NEXT_EDGE] += 1
    counts.edges += 1
    remember(log, state.EDGE_BORN, slot, 0.0)
    near = head_flag(slot) if step.options & FROM_HEAD else tail_flag(slot)
    p_flag, q_flag = max(p, 0), max(q, 0)
    p_cell, q_cell = cell_at(gem, p, rewired), cell_at(gem, q, rewired)
    p_corner = p if p > 0 else -cell_at(gem, p, side)
    q_corner = q if q > 0 else -cell_at(gem, q, side)
    _reshape_faces(gem, log, p_flag, q_flag)

    kind = MERGING
    if p_cell == q_cell:
        same_way = p == q if p < 0 else enters(cycles, p, rewired) == enters(cycles, q, rewired)
        kind = TWISTING if same_way else SPLITTING
        if p < 0:
            q_corner = turned(near, side) if same_way else near
    if kind != SPLITTING:
        _count_one_sided(log, script.COUNT_BEFORE, p_flag, q_flag, vertex_count)
    if p_flag:
        chains.open_at(ties, cycles, anchors, log, rewired, p)
    link = (0, 0)
    if kind == SPLITTING:
        at_p, rest = p_cell, _split_off(gem, log, rewired, p_cell, step.options)
        if step.options & NEW_AT_P:
            at_p, rest = rest, at_p
        link = chains.split_cell(
            ties, cycles, anchors, log, rewired, near, p_flag, q_flag, at_p, rest
        )
    else:
        kept = _survivor(gem, p_cell, q_cell, step.kept)
        chains.splice_cells(
            ties, cycles, anchors, log, rewired, near, p_flag, q_flag, kept, kind == TWISTING
        )
        if kind == MERGING:
            _absorb(gem, log, rewired, kept, q_cell if kept == p_cell else p_cell)

    counts.clashes -= windings.clashes_at_corners(ties, gem.windings, p_flag, q_flag)
    chains.add_end(ties, cycles, anchors, log, side, p_corner, near)
    chains.add_end(ties, cycles, anchors, log, side, q_corner, crossed(near, side))
    counts.clashes += windings.wind_new_edge(ties, gem.windings, slot)
    offer = emit_on_edge(log, script.OFFER, side, slot)
    offer.weight = step.value
    offer.first = edge_of(p) if step.options & COPY_WEIGHT else 0
    if kind == SPLITTING:
        emit(log, script.SEVER, rewired, NO_LINK, link)
    else:
        _count_one_sided(log, script.COUNT_AFTER_INSERTION, 0, 0, 0)
    return kind


@inlined
def _outside(gem: Gem, flag: int, side: int) -> int:
    """A flag of another edge that is tied to this flag's end, or 0."""
    for own in (flag, turned(flag, side)):
        if edge_of(tied(gem.ties, own)) != edge_of(flag):
            return tied(gem.ties, own)
    return 0


@kernel
def delete(gem: Gem, log: Log, side: int, slot: int, step: Records) -> int:
    """Remove an edge. If cells merge, `step.kept` or else the older one is kept."""
    ties, cycles, anchors, counts = gem.ties, gem.cycles, gem.anchors, gem.counts[0]
    rewired, near = 1 - side, tail_flag(slot)
    far, near_turned = crossed(near, side), turned(near, side)
    far_turned = turned(far, side)
    near_outside, far_outside = _outside(gem, near, side), _outside(gem, far, side)
    # The rewired cells that the two ends are left in.
    near_cell = far_cell = cell_of(cycles, near, rewired)
    other_cell = cell_of(cycles, near_turned, rewired)
    _reshape_faces(gem, log, near, other_face(near))

    kind = MERGING
    if near_cell == other_cell:
        same_way = enters(cycles, far, rewired) == enters(cycles, near_turned, rewired)
        kind = SPLITTING if same_way else TWISTING
        _count_one_sided(log, script.COUNT_BEFORE, near, 0, counts.cells[PRIMAL])
    emit_on_edge(log, script.BEGIN_DELETION, side, slot)
    chains.open_at(ties, cycles, anchors, log, rewired, far)
    if kind == MERGING:
        kept = _survivor(gem, near_cell, other_cell, step.kept)
        chains.merge_across(ties, cycles, anchors, log, rewired, near, kept)
        _absorb(gem, log, rewired, kept, other_cell if kept == near_cell else near_cell)
        near_cell = far_cell = kept
    else:
        entry = far_turned if kind == TWISTING else near_turned
        head, tail = chains.remove_loop(ties, cycles, log, rewired, near, entry, kind == TWISTING)
        if kind == TWISTING:
            sequences.reverse(cycles, tail)
            head, anchor = sequences.concatenate(cycles, head, tail), near if head else far
        else:
            anchor, far_cell = near, _split_off(gem, log, rewired, near_cell, step.options)
            if tail and not head:
                near_cell, far_cell = far_cell, near_cell
            chains.close(cycles, anchors, log, far_cell, tail, tied(ties, far_turned))
        chains.close(cycles, anchors, log, near_cell, head, tied(ties, anchor))

    emit_on_edge(log, script.RETIRE, side, slot)
    counts.clashes -= windings.clashes_at_edge(ties, gem.windings, slot)
    for flag, partner in ((far, far_cell), (near, near_cell)):
        emptied = chains.drop_end(ties, cycles, anchors, log, side, flag)
        if emptied:
            set_anchor(anchors, log, emptied, -partner)
            set_anchor(anchors, log, partner, -emptied)
    for flag in range(near, near + 4):
        remember(log, state.TIE, flag, float(tied(ties, flag)))
        ties[unsigned(flag)] = 0
    remember(log, state.EDGE_DIED, slot, 0.0)
    counts.edges -= 1
    counts.clashes += windings.clashes_at_corners(ties, gem.windings, near_outside, far_outside)
    if kind != MERGING:
        _count_one_sided(
            log, script.COUNT_AFTER_DELETION, near_outside, far_outside, min(counts.clashes, 1)
        )
    return kind
