"""The kernels of `EngineReader` that read single items and paths.

Those that read one item take a `Registry` as a plain tuple, which crosses from Python faster.
"""

import numpy as np

from cotree_core._dynamic.gem.darts import edge_of, other_face, other_vertex, tail_flag
from cotree_core._dynamic.gem.state import cell_of
from cotree_core._dynamic.nodes import end_nodes, slot_of
from cotree_core._dynamic.prefetching import prefetch_vertices
from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._mesh import flags
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._static.cycles import following, lowest_flag
from cotree_core._structures import link_cut
from cotree_core._structures.registry import Registry, lookup
from cotree_core.model.arrays import Ids, Indices, Mask

_FIRST_ROOM = 4096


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
def _list_edges(
    nodes: Records, keys: Records, corners: Ids, side: int, slots: Indices, start: int
) -> int:
    """Write a path's k edges from `start`, in O(k log n). Return where they end, fit or not."""
    first, last = flags.forest_node(corners[0], side), flags.forest_node(corners[1], side)
    _, rising, falling = link_cut.expose(nodes, keys, first, last)
    stop = start
    for branch, downward in ((rising, False), (falling, True)):
        middle = link_cut.first_edge(nodes, keys, branch, downward)
        while middle:
            if stop < len(slots):
                slots[unsigned(stop)] = slot_of(middle)
            middle, stop = link_cut.next_edge(nodes, keys, middle, downward), stop + 1
    return stop


@entry
def trace(
    nodes: Records,
    keys: Records,
    cycles: Records,
    corners: Ids,
    side: int,
    closed: bool,
    most_edges: int,
) -> tuple[Ids, Indices, Indices, Mask]:
    """The path of T, or of C, between each two flags, as `Cycles` of slots and cells.

    If `closed`, both flags are of one edge, with which the walk starts. It stops after the path
    with which they reach `most_edges`.
    """
    stops, is_odd = np.empty(len(corners), np.int64), np.zeros(len(corners), np.bool_)
    slots, row, start = np.empty(_FIRST_ROOM, np.int32), 0, 0
    while row < len(corners) and start < most_edges:
        stop = _list_edges(nodes, keys, corners[row], side, slots, start + closed)
        if stop > len(slots):
            kept, slots = slots, np.empty(4 * stop, np.int32)
            for index in range(start):
                slots[index] = kept[index]
            continue
        if closed:
            slots[start] = edge_of(corners[row, 1])
            tail, head = end_nodes(slots[start], side)
            is_odd[row] = link_cut.toggle(nodes, keys, tail, head, 0)
        stops[row], start, row = stop, stop, row + 1
    stops, is_odd = stops[:row], is_odd[:row]
    slots, cells, start = slots[:start], np.empty(start, np.int32), 0
    for row in range(len(stops)):
        cell = cell_of(cycles, corners[row, 1 if closed else 0], side)
        for index in range(start, stops[row]):
            if side == PRIMAL:
                prefetch_vertices(cycles, slots, index)
            flag = tail_flag(slots[index])
            cells[index], first = cell, cell_of(cycles, flag, side)
            cell = cell_of(cycles, flags.crossed(flag, side), side) if first == cell else first
        start = stops[row]
    return stops, slots, cells, is_odd
