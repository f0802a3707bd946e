"""The graphs T' + X and C' + X of Theorems 2 and 3, copied from the skeleton into Euler tours.

The copy lags behind until it is asked something, and then follows the skeleton's log. If the log or
the blocks ran out, it is built anew in O(g), which the steps that used them up have paid for.

Invariant: while the skeleton is logging, the copy differs from it only by the log.
"""

import numpy as np

from cotree_core._dynamic.nodes import side_of, slot_of
from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, zeros
from cotree_core._mesh.flags import PRIMAL
from cotree_core._resources.claims import claim
from cotree_core._structures import block_tours, skeleton
from cotree_core._structures import blocks as sequence
from cotree_core._structures.block_search import SearchedTours, new_searched_tours
from cotree_core._structures.block_tours import edge_item, vertex_item
from cotree_core._structures.blocks import Blocks
from cotree_core._structures.skeleton import PATH, SPARE, Skeleton
from cotree_core._structures.tours import free_pairs
from cotree_core.model.arrays import Indices

SkeletonTours = SearchedTours

#: Following a longer log would take more time than building anew.
_NUMBERS_AN_EVENT = 4
#: Cuts and links leave blocks less full than a build does.
_ROOM_FOR_BLOCKS, _LEAST_BLOCKS = 3, 32
_BYTES_A_NUMBER, _BYTES_A_BLOCK = 50, 750


def no_tours() -> SkeletonTours:
    return new_searched_tours(1, 0)


def built_tours(
    contracted: Skeleton, keys: Records, weighted: bool
) -> tuple[SkeletonTours, Skeleton]:
    """A copy of the skeleton, and the skeleton with an empty log."""
    size, tally = len(contracted.edges), contracted.tally[0]
    kinds = contracted.edges["kind"][: tally.edges_used + 1]
    vertices = contracted.vertices[: tally.vertices_used + 1]
    vertex_count = np.count_nonzero(vertices["pins"] | vertices["degree"])
    trees = vertex_count - np.count_nonzero(kinds == PATH)
    items = vertex_count + 2 * np.count_nonzero(kinds)
    blocks = int(_ROOM_FOR_BLOCKS * (items // sequence.FULL_ENOUGH + trees) + _LEAST_BLOCKS)
    claim(_BYTES_A_NUMBER * size + _BYTES_A_BLOCK * blocks)
    tours = new_searched_tours(size, blocks)
    _build(tours.blocks, contracted, keys, weighted)
    return tours, contracted._replace(log=zeros(size // _NUMBERS_AN_EVENT, skeleton.EVENT))


@inlined
def scattered(number: int) -> float:
    """A weight below 1, for where any order will do."""
    return ((number & 0x7FFFFFFF) * 2654435769 & 0xFFFFFFFF) / 2**32


@inlined
def key_of(keys: Records, weighted: bool, middle: int) -> tuple[float, int]:
    """An edge's key on the side of its middle node, such that the best edge is the lightest."""
    key = keys[unsigned(slot_of(middle))]
    if not weighted:
        return scattered(key.id), signed(key.id)
    weight = key.weight
    return (weight, signed(key.id)) if side_of(middle) == PRIMAL else (-weight, -signed(key.id))


@kernel
def _append(blocks: Blocks, last_block: int, entry: int) -> int:
    """Add to a new tour, and return its last block."""
    is_full = sequence.content_of(blocks.contents, last_block).count == sequence.FULL_ENOUGH
    block = sequence.new_block(blocks) if is_full else last_block
    sequence.append(blocks, block, entry)
    return block


@inlined
def _build_tour(
    blocks: Blocks, contracted: Skeleton, ends: Indices, next_ends: Indices, root: int
) -> None:
    """Walk round a tree, leaving each vertex by the edge after the one that led there."""
    first_block = block = sequence.new_block(blocks)
    vertex, place = root, 0
    while True:
        record = contracted.vertices[unsigned(vertex)]
        if place == 0:
            block, end = _append(blocks, block, vertex_item(vertex)), signed(ends[unsigned(vertex)])
            while end:
                block = _append(
                    blocks, block, block_tours.end_entry(blocks, end >> 1, end % 2 == 1)
                )
                end = signed(next_ends[unsigned(end)])
        if record.degree == 0:
            break
        edge = signed(record.edges[place])
        path = contracted.edges[unsigned(edge)]
        block = _append(blocks, block, edge_item(edge, path.second == vertex))
        vertex ^= signed(path.first ^ path.second)
        record, place = contracted.vertices[unsigned(vertex)], 0
        while record.edges[place] != edge:
            place += 1
        place = place + 1 if place + 1 < record.degree else 0
        if vertex == root and place == 0:
            break
    sequence.balance(blocks, first_block, block)


@entry
def _build(blocks: Blocks, contracted: Skeleton, keys: Records, weighted: bool) -> None:
    tally = contracted.tally[0]
    # Each vertex's list of ends. The ends of the spare edge n are 2n and 2n + 1.
    ends = np.zeros(tally.vertices_used + 1, np.int32)
    next_ends = np.zeros(2 * tally.edges_used + 2, np.int32)
    for number in range(1, tally.edges_used + 1):
        edge, key = contracted.edges[number], blocks.keys[number]
        if edge.kind == SPARE:
            key.weight, key.id = key_of(keys, weighted, edge.owner)
            for end, vertex in ((2 * number, edge.first), (2 * number + 1, edge.second)):
                next_ends[end], ends[vertex] = ends[vertex], end
    for root in range(1, tally.vertices_used + 1):
        record = contracted.vertices[root]
        if (record.pins or record.degree) and blocks.homes[vertex_item(root)] == 0:
            _build_tour(blocks, contracted, ends, next_ends, root)


@inlined
def catch_up(tours: SkeletonTours, contracted: Skeleton, keys: Records, weighted: bool) -> bool:
    """Follow the log. Return False if the tours must be built anew."""
    blocks, tally = tours.blocks, contracted.tally[0]
    for row in range(tally.events):
        tally.is_logging &= free_pairs(blocks.tree) >= block_tours.BLOCKS_A_CHANGE
        if not tally.is_logging:
            break
        event = contracted.log[unsigned(row)]
        edge, first, second = signed(event.edge), signed(event.first), signed(event.second)
        if event.kind == skeleton.LINKED:
            block_tours.link(blocks, edge, first, second)
        elif event.kind == skeleton.CUT:
            block_tours.cut(blocks, edge)
        elif event.kind == skeleton.DIVIDED:
            block_tours.divide(blocks, edge, second, first)
        elif event.kind == skeleton.DROPPED:
            block_tours.drop(blocks, first, edge)
        elif event.kind == skeleton.SPARE_SET:
            # If the key has changed since, a later event sets it again.
            weight, edge_id = key_of(keys, weighted, event.owner)
            block_tours.set_spare(blocks, edge, first, second, weight, edge_id)
        else:
            block_tours.remove_edge(blocks, edge)
    tally.events_taken, tally.events = tally.events, 0
    return bool(tally.is_logging)


@inlined
def are_apart(tours: SkeletonTours, cut: int, first: int, second: int) -> bool:
    """Whether a path of the skeleton lies between two vertices of one tree: O(log g) amortized."""
    return block_tours.are_apart(tours.blocks, cut, first, second)
