"""The kernels of `EngineReader` that read single items and paths.

Those that read one item take a `Registry` as a plain tuple, which crosses from Python faster.
"""

import numpy as np

from cotree_core._dynamic.gem.darts import edge_of, other_face, other_vertex, tail_flag
from cotree_core._dynamic.gem.state import cell_of
from cotree_core._dynamic.nodes import end_nodes, side_of, slot_of
from cotree_core._dynamic.prefetching import prefetch_vertices
from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._mesh import flags
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._static.cycles import following, lowest_flag
from cotree_core._structures import link_cut
from cotree_core._structures.registry import Registry, lookup
from cotree_core.model.arrays import Ids, Indices, Mask

_FIRST_ROOM, _LEAST_STRETCH = 4096, 16
_BUCKETS_A_WALK, _MOST_BUCKETS = 64, 2**17
#: The stops, the slots, and by the low bits of a slot, a place that may have it and that one's row.
_Walks = tuple[Ids, Indices, Indices]


@inlined
def _cell_id(cycles: Records, cell_keys: Ids, flag: int, side: int) -> int:
    return signed(cell_keys[unsigned(cell_of(cycles, flag, side))]) >> 1


@entry
def lookup_one(registry: tuple[Records, ...], key: int) -> int:
    return lookup(Registry(*registry), key)


@entry
def read_edge(
    registry: tuple[Records, ...], keys: Records, cycles: Records, cell_keys: Ids, edge: int
) -> tuple[int, float, tuple[int, int], tuple[int, int]]:
    """An edge's role, weight, vertex ids and face ids. The role is 0 if there is no such edge."""
    slot = lookup(Registry(*registry), edge)
    if slot == 0:
        return 0, 0.0, (0, 0), (0, 0)
    key, flag = keys[unsigned(slot)], tail_flag(slot)
    tail = _cell_id(cycles, cell_keys, flag, PRIMAL)
    head = _cell_id(cycles, cell_keys, other_vertex(flag), PRIMAL)
    left = _cell_id(cycles, cell_keys, flag, DUAL)
    right = _cell_id(cycles, cell_keys, other_face(flag), DUAL)
    return signed(key.role), key.weight, (tail, head), (left, right)


@entry
def read_corners(ties: Indices, edge_ids: Ids, cycles: Records, cell_keys: Ids, start: int) -> Ids:
    """The vertex ids round the face of a flag."""
    flag, count = lowest_flag(ties, edge_ids, start, DUAL)
    corners = np.empty(count, np.int64)
    for index in range(count):
        corners[index] = _cell_id(cycles, cell_keys, flag, PRIMAL)
        flag = following(ties, flag, DUAL)
    return corners


@entry
def lookup_all(registry: Registry, keys: Ids) -> Ids:
    slots = np.empty(len(keys), np.int64)
    for index in range(len(keys)):
        slots[index] = lookup(registry, keys[index])
    return slots


@kernel
def _shared_stretch(
    nodes: Records, keys: Records, middle: int, slots: Indices, place: int, step: int, most: int
) -> int:
    """How many of the `most` edges after `slots[place]` lie on the branch of that edge's `middle`.

    Two paths of a tree share one stretch at most, so a galloping search finds its end.
    """
    low, high, reach = 0, most + 1, _LEAST_STRETCH
    while high - low > 1:
        probe = min(low + reach, (low + high) // 2)
        other = flags.middle_node(signed(slots[place + step * probe]), side_of(middle))
        if link_cut.share_path(nodes, keys, middle, other):
            low, reach = probe, 4 * reach
        else:
            high = probe
    return low


@kernel
def _list_edges(
    nodes: Records, keys: Records, corners: Ids, side: int, walks: _Walks, row: int, start: int
) -> int:
    """Write a path's k edges from `start`, in O(k log n). Return where they end, or `slots` do.

    Long loops run side by side for most of their way, so it copies what an earlier one has.
    """
    first, last = flags.forest_node(corners[0], side), flags.forest_node(corners[1], side)
    _, rising, falling = link_cut.expose(nodes, keys, first, last)
    (stops, slots, seen), stop, previous = walks, start, 0
    for branch, downward in ((rising, False), (falling, True)):
        if branch:
            link_cut.splay(nodes, keys, branch)
        middle = link_cut.first_edge(nodes, keys, branch, downward)
        while middle and stop < len(slots):
            slot = slots[unsigned(stop)] = slot_of(middle)
            bucket, step, most = unsigned(slot & (len(seen) - 1)), 1, 0
            place, earlier = signed(seen[bucket, 0]), signed(seen[bucket, 1])
            begin = stops[earlier - 1] if earlier else 0
            if earlier >= row or slots[unsigned(place)] != slot:
                seen[bucket, 0], seen[bucket, 1] = stop, row
            elif place > begin and slots[place - 1] == previous:
                most = stops[earlier] - 1 - place
            elif place + 1 < stops[earlier] and slots[place + 1] == previous:
                step, most = -1, place - begin - 1
            most = min(most, len(slots) - 1 - stop)
            if most >= _LEAST_STRETCH:
                for _ in range(_shared_stretch(nodes, keys, middle, slots, place, step, most)):
                    stop, place = stop + 1, place + step
                    slots[unsigned(stop)] = slots[unsigned(place)]
                middle = flags.middle_node(signed(slots[unsigned(stop)]), side)
                link_cut.splay(nodes, keys, middle)
            previous, stop = slot_of(middle), stop + 1
            middle = link_cut.next_edge(nodes, keys, middle, downward)
    return stop


@entry
def trace(
    nodes: Records,
    keys: Records,
    cycles: Records,
    corners: Ids,
    side: int,
    closed: bool,
    is_orientable: bool,
    most_edges: int,
) -> tuple[Ids, Indices, Indices, Mask]:
    """The path of T, or of C, between each two flags, as `Cycles` of slots and cells.

    If `closed`, both flags are of one edge, with which the walk starts. It stops after the path
    with which they reach `most_edges`.
    """
    stops, is_odd = np.empty(len(corners), np.int64), np.zeros(len(corners), np.bool_)
    slots, row, start = np.empty(_FIRST_ROOM, np.int32), 0, 0
    buckets = 1
    while buckets < min(_BUCKETS_A_WALK * (len(corners) - 1), _MOST_BUCKETS):
        buckets *= 2
    seen = np.zeros((buckets, 2), np.int32)
    while row < len(corners) and start < most_edges:
        walks = stops, slots, seen
        stop = _list_edges(nodes, keys, corners[row], side, walks, row, start + closed)
        if stop >= len(slots):
            kept, slots = slots, np.empty(4 * stop, np.int32)
            for index in range(start):
                slots[index] = kept[index]
            continue
        if closed:
            slots[start] = edge_of(corners[row, 1])
        if closed and not is_orientable:
            tail, head = end_nodes(slots[start], side)
            is_odd[row] = link_cut.toggle(nodes, keys, tail, head, 0)
        stops[row], start, row = stop, stop, row + 1
    stops, is_odd = stops[:row], is_odd[:row]
    slots, cells = slots[:start], np.empty(start, np.int32)
    # The XOR of each edge's two cells.
    crossings, start = np.empty(start, np.int32), 0
    for row in range(len(stops)):
        cell = cell_of(cycles, corners[row, 1 if closed else 0], side)
        for index in range(start, stops[row]):
            place = signed(seen[unsigned(slots[index] & (buckets - 1)), 0])
            if place < index and slots[place] == slots[index]:
                crossings[index] = crossings[place]
            else:
                if side == PRIMAL:
                    prefetch_vertices(cycles, slots, index)
                flag = tail_flag(slots[index])
                far = cell_of(cycles, flag, side)
                far = cell_of(cycles, flags.crossed(flag, side), side) if far == cell else far
                crossings[index] = cell ^ far
            cells[index], cell = cell, cell ^ crossings[index]
        start = stops[row]
    return stops, slots, cells, is_odd
