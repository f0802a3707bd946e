"""Euler tours as `sequences` of arcs, which are never reversed: O(log n) amortized for each step.

A single arc comes or goes without splaying. That adds O(log n) to the splay tree's potential, and
takes only a few writes. The arcs of an edge are n and n ^ 1.
"""

from cotree_core._jit.jit import kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._structures import sequences

#: The longest way that is gone without splaying. Any constant keeps the bound.
_LONGEST_CLIMB = 48


@kernel
def share_a_tour(ends: Records, arc: int, other: int) -> bool:
    # Climbing writes nothing, and waits for both paths' memory at once.
    top, other_top = arc, other
    for _ in range(_LONGEST_CLIMB):
        above, other_above = ends[unsigned(top)].parent, ends[unsigned(other_top)].parent
        if above == other_above:
            return bool(above or top == other_top)
        top = signed(above) if above else top
        other_top = signed(other_above) if other_above else other_top
    sequences.splay(ends, arc)
    sequences.splay(ends, other)
    return bool(ends[unsigned(arc)].parent)


@kernel
def split_before(ends: Records, arc: int) -> int:
    """Make an arc the first and the root of its sequence. Return what came before it."""
    if arc == 0:
        return 0
    sequences.splay(ends, arc)
    before = signed(ends[unsigned(arc)].left)
    ends[unsigned(arc)].left = ends[unsigned(before)].parent = 0
    return before


@kernel
def cut(ends: Records, end: int) -> None:
    before, after = sequences.extract(ends, end)
    sequences.splay(ends, end ^ 1)
    came_before = before == end ^ 1 or (before != 0 and ends[unsigned(before)].parent != 0)
    other_before, other_after = sequences.extract(ends, end ^ 1)
    if came_before:
        sequences.concatenate(ends, other_before, after)
    else:
        sequences.concatenate(ends, before, other_after)


@kernel
def insert_beside(ends: Records, arc: int, neighbour: int, is_after: bool) -> None:
    record, above = ends[unsigned(arc)], ends[unsigned(neighbour)]
    if is_after:
        record.left, record.right, above.right = 0, above.right, arc
    else:
        record.left, record.right, above.left = above.left, 0, arc
    record.parent, ends[unsigned(record.left | record.right)].parent = neighbour, arc


@kernel
def _replace_child(ends: Records, child: int, heir: int) -> None:
    above = ends[unsigned(heir)].parent = ends[unsigned(child)].parent
    if above and ends[unsigned(above)].left == child:
        ends[unsigned(above)].left = heir
    elif above:
        ends[unsigned(above)].right = heir


@kernel
def remove(ends: Records, arc: int) -> None:
    record = ends[unsigned(arc)]
    if record.left == 0 or record.right == 0:
        _replace_child(ends, arc, record.left | record.right)
        return
    following = signed(record.right)
    for _ in range(_LONGEST_CLIMB):
        heir = ends[unsigned(following)]
        if heir.left == 0:
            _replace_child(ends, following, heir.right)
            heir.left, heir.right = record.left, record.right
            ends[unsigned(heir.left)].parent = ends[unsigned(heir.right)].parent = following
            _replace_child(ends, arc, following)
            return
        following = signed(heir.left)
    before, after = sequences.extract(ends, arc)
    sequences.concatenate(ends, before, after)
