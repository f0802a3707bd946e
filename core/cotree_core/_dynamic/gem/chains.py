"""Changes to the cells of one side, each with the orders that keep its forest in step.

These are the splits and splices of cycles in the paper's section 4.1, and the same on the dynamic
trees of Theorem 1, in which a cell is a chain so that its degree does not matter.

An insertion gives two new ends to one side's cells (`add_end`) and rewires the cells of the other
(`split_cell`, `splice_cells`). A deletion is the reverse. Expansion and contraction are the same
with the sides exchanged.

Names for the flags of the edge, as its ends lie on the side that only gains or loses them:
`near` and `near_turned` are the end at p, and `far` and `far_turned` the end at q. On the rewired
side `near` and `far` share one end, and the two turned flags the other.
"""

from cotree_core._dynamic.gem import script
from cotree_core._dynamic.gem.darts import edge_of, tied
from cotree_core._dynamic.gem.orders import NO_LINK, attach, detach, emit, emit_on_edge
from cotree_core._dynamic.gem.state import Log, cell_of, enters, set_anchor, tie
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import bit_of, crossed, cycle_item, turned
from cotree_core._structures import sequences
from cotree_core.model.arrays import Indices


@kernel
def _surround(cycles: Records, side: int, before: int, entry: int, after: int) -> int:
    return sequences.surround(cycles, before, cycle_item(entry, side), bit_of(entry, side), after)


@kernel
def open_at(
    ties: Indices, cycles: Records, anchors: Indices, log: Log, side: int, flag: int
) -> int:
    """Make a cell's sequence begin by a flag. Return its root, which is that flag's end."""
    cell, item = cell_of(cycles, flag, side), cycle_item(flag, side)
    anchor = signed(anchors[unsigned(cell)])
    if not enters(cycles, flag, side):
        sequences.reverse(cycles, item)
        anchor = tied(ties, anchor)
    if anchor != flag:
        emit(log, script.SLIDE, side, (anchor, tied(ties, anchor)), (flag, tied(ties, flag)))
    before, after = sequences.extract(cycles, item)
    _surround(cycles, side, 0, flag, sequences.concatenate(cycles, after, before))
    sequences.set_label(cycles, item, cell)
    set_anchor(anchors, log, cell, flag)
    return item


@kernel
def close(cycles: Records, anchors: Indices, log: Log, cell: int, root: int, anchor: int) -> None:
    """Give a cell its sequence."""
    sequences.set_label(cycles, root, cell)
    set_anchor(anchors, log, cell, anchor)


@kernel
def add_end(
    ties: Indices, cycles: Records, anchors: Indices, log: Log, side: int, corner: int, flag: int
) -> None:
    """Put a flag's end at a corner: a flag, or minus a cell that has no edge."""
    other = turned(flag, side)
    if corner < 0:
        close(cycles, anchors, log, -corner, _surround(cycles, side, 0, flag, 0), flag)
        tie(ties, log, flag, other)
        return
    opposite, cell = tied(ties, corner), cell_of(cycles, corner, side)
    anchor = signed(anchors[unsigned(cell)])
    attach(log, side, flag, corner)
    if anchor != corner and anchor != opposite:
        emit(log, script.SHIFT, side, (other, opposite), (corner, opposite))
    comes_first = enters(cycles, corner, side)
    before, after = sequences.extract(cycles, cycle_item(corner, side))
    if comes_first:
        root = _surround(cycles, side, before, other, _surround(cycles, side, 0, corner, after))
    else:
        before = _surround(cycles, side, before, turned(corner, side), 0)
        root = _surround(cycles, side, before, flag, after)
    close(cycles, anchors, log, cell, root, other if anchor == corner else anchor)
    tie(ties, log, corner, flag)
    tie(ties, log, opposite, other)


@kernel
def drop_end(
    ties: Indices, cycles: Records, anchors: Indices, log: Log, side: int, flag: int
) -> int:
    """Take a flag's end out of its cell. Return the cell if that leaves it with no edge, or 0."""
    other, cell = turned(flag, side), cell_of(cycles, flag, side)
    neighbour, other_neighbour = tied(ties, flag), tied(ties, other)
    if neighbour == other:
        return cell
    anchor = signed(anchors[unsigned(cell)])
    if anchor in (flag, neighbour):
        detach(log, side, other, other_neighbour)
    else:
        if anchor != other and anchor != other_neighbour:
            emit(log, script.SHIFT, side, (neighbour, other_neighbour), (other, other_neighbour))
        detach(log, side, flag, neighbour)
    if anchor in (flag, other):
        anchor = tied(ties, turned(anchor, side))
    before, after = sequences.extract(cycles, cycle_item(flag, side))
    close(cycles, anchors, log, cell, sequences.concatenate(cycles, before, after), anchor)
    tie(ties, log, neighbour, other_neighbour)
    return 0


@inlined
def _split_at(cycles: Records, side: int, flag: int, flag_enters: bool) -> tuple[int, int]:
    """Split a sequence at a flag's tie."""
    before, after = sequences.extract(cycles, cycle_item(flag, side))
    if flag_enters:
        return before, _surround(cycles, side, 0, flag, after)
    return _surround(cycles, side, before, turned(flag, side), 0), after


@kernel
def split_cell(
    ties: Indices,
    cycles: Records,
    anchors: Indices,
    log: Log,
    side: int,
    near: int,
    p: int,
    q: int,
    p_cell: int,
    other_cell: int,
) -> tuple[int, int]:
    """Split an opened cell between p and q, which are 0 if it has no edge.

    The forest's chain stays whole: return the flags of the link to sever once the edge is offered.
    """
    far, near_turned = turned(near, side), crossed(near, side)
    own, rest, link = 0, 0, (near, near_turned)
    if p:
        own, rest = _split_at(cycles, side, q, False)
        attach(log, side, near, p)
        link = (q, tied(ties, q) if rest else near_turned)
    attach(log, side, near_turned, tied(ties, p) if p else near)
    close(cycles, anchors, log, p_cell, _surround(cycles, side, 0, far, own), far)
    close(cycles, anchors, log, other_cell, _surround(cycles, side, rest, near_turned, 0), link[1])
    return link


@kernel
def splice_cells(
    ties: Indices,
    cycles: Records,
    anchors: Indices,
    log: Log,
    side: int,
    near: int,
    p: int,
    q: int,
    cell: int,
    twisting: bool,
) -> None:
    """Merge the cell of q into that of p, which is opened, or twist the one cell of both.

    Either way the new sequence is a head that begins by p, the turned end, a tail that stops at q,
    and the end of `near`. A corner with no edge is 0.
    """
    far, entry = turned(near, side), crossed(near, side)
    head, tail, head_exit, tail_entry = 0, 0, 0, 0
    if twisting:
        entry = turned(entry, side)
        if p:
            head, tail = _split_at(cycles, side, q, True)
            sequences.reverse(cycles, tail)
            head_exit, tail_entry = tied(ties, q), tied(ties, p)
    else:
        if p:
            head, head_exit = cycle_item(p, side), tied(ties, p)
        if q:
            tail_entry = tied(ties, q)
            tail = open_at(ties, cycles, anchors, log, side, tail_entry)
    leaving = turned(entry, side)
    if tail:
        attach(log, side, leaving, tail_entry)
    if head:
        code = script.ATTACH if tail == 0 else script.SLIDE if twisting else script.FUSE
        emit(log, code, side, (entry, head_exit), (q, head_exit))
    attach(log, side, far, q if tail else leaving)
    root = _surround(cycles, side, _surround(cycles, side, head, entry, tail), far, 0)
    close(cycles, anchors, log, cell, root, p if head else entry)


@kernel
def merge_across(
    ties: Indices, cycles: Records, anchors: Indices, log: Log, side: int, near: int, cell: int
) -> None:
    """Merge the two cells of an edge, that of `near` opened by `far`, into `cell`."""
    far, near_turned = turned(near, side), crossed(near, side)
    far_turned = turned(near_turned, side)
    head = sequences.extract(cycles, cycle_item(near, side))[1]
    tail = sequences.extract(cycles, open_at(ties, cycles, anchors, log, side, near_turned))[1]
    if head and tail:
        emit(log, script.FUSE, side, (tied(ties, far), tied(ties, far_turned)), NO_LINK)
    emit_on_edge(log, script.RETIRE, side, edge_of(near))
    if head:
        detach(log, side, near, tied(ties, near))
    if tail:
        detach(log, side, far_turned, tied(ties, far_turned))
    root = sequences.concatenate(cycles, head, tail)
    close(cycles, anchors, log, cell, root, tied(ties, near if head else far_turned))


@kernel
def remove_loop(
    ties: Indices, cycles: Records, log: Log, side: int, near: int, entry: int, twisting: bool
) -> tuple[int, int]:
    """Take both ends of an edge out of their one cell, which is opened by `far`.

    The sequence enters the second end by `entry`. Return the parts before and after that end.
    """
    leaving = turned(entry, side)
    sequences.extract(cycles, cycle_item(near, side))
    head, tail = sequences.extract(cycles, cycle_item(entry, side))
    detach(log, side, near, tied(ties, near))
    if head and tail:
        code, last = script.SLIDE if twisting else script.SEVER, tied(ties, turned(near, side))
        emit(log, code, side, (tied(ties, entry), last), (leaving, tied(ties, leaving)))
    if head or tail:
        flag = entry if head else leaving
        detach(log, side, flag, tied(ties, flag))
    return head, tail
