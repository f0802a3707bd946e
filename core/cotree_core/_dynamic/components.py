"""Kernels that find the components of an edited map, and the holes and the edges of X in one.

Until the next update, a component is named by its root in T or, if it has no edge, by a negative
number. Some kernels fill `found` as far as it reaches and return the length that it needs.
"""

import numpy as np

from cotree_core._dynamic.forests import ALIVE, IN_COTREE
from cotree_core._dynamic.gem.darts import along_face, edge_of, round_vertex, tail_flag, tied
from cotree_core._dynamic.gem.state import cell_of
from cotree_core._dynamic.nodes import end_nodes, slot_of
from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import DUAL, PRIMAL, forest_node
from cotree_core._structures import link_cut
from cotree_core._structures.union_find import find, unite
from cotree_core.model.arrays import Ids, Indices, Mask

#: What `holes_round` returns when it runs out of steps.
GAVE_UP = -1


@entry
def components_of(nodes: Records, keys: Records, anchors: Indices) -> Ids:
    """The component of each face, given its anchor. With no edge, that anchor names it."""
    roots = np.empty(len(anchors), np.int64)
    for index, anchor in enumerate(anchors):
        roots[index] = anchor
        if anchor > 0:
            roots[index] = link_cut.root_of(nodes, keys, forest_node(anchor, PRIMAL))
    return roots


@entry
def are_odd(nodes: Records, keys: Records, slots: Ids) -> Mask:
    """Whether the loop of each edge of X is one-sided."""
    is_odd = np.empty(len(slots), np.bool_)
    for index, slot in enumerate(slots):
        tail, head = end_nodes(slot, PRIMAL)
        is_odd[index] = link_cut.toggle(nodes, keys, tail, head, 0)
    return is_odd


@entry
def leftovers_round(
    nodes: Records, keys: Records, vertices: Records, edges: Records, root: int, found: Ids
) -> int:
    """The slots of X in a component, by a walk round its skeleton, which pins their ends."""
    start = link_cut.tag_of(nodes, root)
    vertex, place, count = start, 0, 0
    while vertex:
        record = vertices[unsigned(vertex)]
        slot = slot_of(record.node)
        is_tail = record.node == end_nodes(slot, PRIMAL)[0]
        if place == 0 and is_tail and keys[unsigned(slot)].member == ALIVE:
            if count < len(found):
                found[count] = slot
            count += 1
        if record.degree:
            path = record.edges[place]
            vertex ^= signed(edges[unsigned(path)].first ^ edges[unsigned(path)].second)
            record, place = vertices[unsigned(vertex)], 0
            while record.edges[place] != path:
                place += 1
            place = (place + 1) % signed(record.degree)
        if vertex == start and place == 0:
            break
    return count


@entry
def holes_round(
    ties: Indices,
    cycles: Records,
    anchors: Indices,
    is_hole: Mask,
    keys: Records,
    start: int,
    most_steps: int,
    found: Ids,
) -> int:
    """The holes in a flag's component, by a walk round C, which meets each corner once."""
    dart, count = start, 0
    for _ in range(most_steps):
        face = cell_of(cycles, dart, DUAL)
        anchor = anchors[unsigned(face)]
        if is_hole[unsigned(face)] and (anchor == dart or anchor == tied(ties, dart)):
            if count < len(found):
                found[count] = face
            count += 1
        in_cotree = keys[unsigned(edge_of(dart))].member & IN_COTREE
        dart = round_vertex(ties, dart) if in_cotree else along_face(ties, dart)
        if dart == start:
            return count
    return GAVE_UP


@entry
def label_all(
    ties: Indices,
    anchors: Indices,
    cell_keys: Ids,
    sets: Indices,
    of_slots: Indices,
    of_cells: Indices,
    lowest_vertices: Ids,
) -> None:
    """Number the components from 0, in near-linear time. `sets` and `of_slots` start as -1."""
    for flag in range(tail_flag(1), len(ties)):
        if 0 < tied(ties, flag) < flag:
            unite(sets, edge_of(flag), edge_of(tied(ties, flag)))
    count = 0
    for cell in range(len(anchors)):
        if anchors[cell] == 0 or cell_keys[cell] & 1 != PRIMAL:
            continue
        vertex_id = cell_keys[cell] >> 1
        root = find(sets, edge_of(anchors[cell])) if anchors[cell] > 0 else 0
        if root == 0 or of_slots[root] < 0:
            of_slots[root], lowest_vertices[count], count = count, vertex_id, count + 1
        component = of_cells[cell] = of_slots[root]
        lowest_vertices[component] = min(lowest_vertices[component], vertex_id)
    for slot in range(len(sets)):
        of_slots[slot] = of_slots[unsigned(find(sets, slot))]
