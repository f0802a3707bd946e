"""Euler tours in `blocks`: each operation is O(log n) amortized.

A tour holds an item for each vertex, two *arcs* for each tree edge, and an *end* beside each vertex
of a spare edge. A vertex with no edge may have no item. A spare edge crosses a tree edge when just
one of its ends lies between the arcs:

    1 a 2 x b 3 y b a x y        The tree is 1 -a- 2 -b- 3. The spare edge x joins 1 and 2, and y
                                 joins 1 and 3. Between the arcs of b lies an end of y alone.

The tours grow and shrink as a skeleton does, and then mostly inside single blocks.
"""

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._structures import blocks as sequence
from cotree_core._structures import tours as euler
from cotree_core._structures.blocks import ITEMS_A_NUMBER, Blocks

#: No change below takes more new blocks.
BLOCKS_A_CHANGE = 6


@inlined
def edge_item(edge: int, is_second: bool) -> int:
    """The end at an edge's first or second vertex, or the arc that leaves it."""
    return ITEMS_A_NUMBER * edge + is_second


@inlined
def vertex_item(vertex: int) -> int:
    return ITEMS_A_NUMBER * vertex + 2


@inlined
def _placed(blocks: Blocks, vertex: int) -> int:
    """A vertex's item, made if need be."""
    item = vertex_item(vertex)
    if blocks.homes[unsigned(item)] == 0:
        sequence.append(blocks, sequence.new_block(blocks), item)
    return item


@kernel
def _start_at(blocks: Blocks, item: int) -> int:
    before, rest = sequence.split_before(blocks, item)
    return sequence.join(blocks, rest, before)


@kernel
def link(blocks: Blocks, edge: int, first: int, second: int) -> None:
    is_turned = blocks.homes[unsigned(vertex_item(first))] == 0
    outer, inner = (second, vertex_item(first)) if is_turned else (first, vertex_item(second))
    down, up = edge_item(edge, is_turned), edge_item(edge, not is_turned)
    sequence.insert(blocks, down, _placed(blocks, outer), True)
    sequence.insert(blocks, up, down, True)
    if blocks.homes[unsigned(inner)] == 0:
        sequence.insert(blocks, inner, down, True)
        return
    visit = _start_at(blocks, inner)
    before, rest = sequence.split_before(blocks, up)
    sequence.join(blocks, sequence.join(blocks, before, visit), rest)


@kernel
def cut(blocks: Blocks, edge: int) -> None:
    down, up = edge_item(edge, False), edge_item(edge, True)
    _start_at(blocks, down)
    sequence.split_before(blocks, up)
    sequence.remove(blocks, down)
    sequence.remove(blocks, up)


@inlined
def divide(blocks: Blocks, edge: int, half: int, vertex: int) -> None:
    """Put a new vertex on a tree edge. The new edge `half` leads from it to the second vertex."""
    sequence.insert(blocks, vertex_item(vertex), edge_item(edge, False), True)
    sequence.insert(blocks, edge_item(half, False), vertex_item(vertex), True)
    sequence.insert(blocks, edge_item(half, True), edge_item(edge, True), False)


@inlined
def remove_edge(blocks: Blocks, edge: int) -> None:
    """Remove a spare edge, or contract a tree edge."""
    sequence.remove(blocks, edge_item(edge, False))
    sequence.remove(blocks, edge_item(edge, True))


@inlined
def drop(blocks: Blocks, vertex: int, edge: int) -> None:
    """Contract a vertex into the far end of a tree edge or, for 0, remove a lone one."""
    if edge:
        remove_edge(blocks, edge)
    if blocks.homes[unsigned(vertex_item(vertex))]:
        sequence.remove(blocks, vertex_item(vertex))


@inlined
def end_entry(blocks: Blocks, edge: int, is_second: bool) -> int:
    return sequence.least_entry(blocks.keys[unsigned(edge)].weight) | edge_item(edge, is_second)


@inlined
def set_spare(
    blocks: Blocks, edge: int, first: int, second: int, weight: float, edge_id: int
) -> None:
    """Add a spare edge, or give it a new key."""
    if blocks.homes[unsigned(edge_item(edge, False))]:
        remove_edge(blocks, edge)
    key = blocks.keys[unsigned(edge)]
    key.weight, key.id = weight, edge_id
    for is_second, vertex in ((False, first), (True, second)):
        sequence.insert(blocks, end_entry(blocks, edge, is_second), _placed(blocks, vertex), True)
    for is_second in (False, True):
        block = signed(blocks.homes[unsigned(edge_item(edge, is_second))])
        is_shown = blocks.homes[unsigned(edge_item(edge, not is_second))] != block
        sequence.account_for(blocks, block, end_entry(blocks, edge, is_second), is_shown)


@kernel
def are_apart(blocks: Blocks, edge: int, first: int, second: int) -> bool:
    """Whether the path between two vertices of one tree, any tree, uses a tree edge."""
    down, up = edge_item(edge, False), edge_item(edge, True)
    start, end = vertex_item(first), vertex_item(second)
    one, other = sequence.position_of(blocks, start), sequence.position_of(blocks, end)
    low, high = sequence.position_of(blocks, down), sequence.position_of(blocks, up)
    if ((one < low) != (one < high)) == ((other < low) != (other < high)):
        return False
    nodes, notes, _ = blocks.tree
    return euler.connected(nodes, notes, blocks.homes[unsigned(up)], blocks.homes[unsigned(end)])
