"""The *region* of a patch: the vertices that it touches, with all their edges.

A vertex is touched if it is on a removed face or an added polygon, or is a namesake of such a one.
No tie changes elsewhere, so nothing here walks a rim or an untouched face.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.edits import mesh, requests
from cotree_core._dynamic.edits.requests import Plan, refuse
from cotree_core._dynamic.gem import copies
from cotree_core._dynamic.gem.darts import (
    along_face,
    edge_of,
    on_edge,
    other_face,
    other_vertex,
    round_vertex,
)
from cotree_core._dynamic.gem.state import NEXT_VERTEX, Gem, cell_of, public_cell
from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._resources.claims import claim
from cotree_core.model.arrays import Ids, Indices

#: Row 0 is null, the new vertices follow, with no `cell`, and then the touched ones. Namesakes
#: share their `name`, the row of the lowest of them. An id that `is_spent` goes to no further fan.
VERTEX = record_type(
    id=np.int64, original=np.int64, cell=np.int32, name=np.int32, is_spent=np.bool_
)
#: One for each end at a touched vertex. `previous` is the dart before it round that vertex.
DART = record_type(
    edge_id=np.int64,
    hole_id=np.int64,
    flag=np.int32,
    vertex=np.int32,
    face=np.int32,
    previous=np.int32,
    keeps_face=np.bool_,
)
#: `name` is 0 at an untouched vertex, and `vertex` on a new edge as well. `hole_id` is that of the
#: hole that the flag was on, or NO_HOLE. `had_face` and `has_face` are known at both ends.
FLAG = record_type(
    hole_id=np.int64, vertex=np.int32, name=np.int32, had_face=np.bool_, has_face=np.bool_
)
NO_HOLE = -1


class Region(NamedTuple):
    """Its edges are numbered from 1 in the order of their ids, so the new ones come last."""

    vertices: Records
    edge_ids: Ids
    flags: Records
    #: S_E at the touched vertices, before the patch and after it.
    before: Indices
    after: Indices


@inlined
def public_flag(edge_ids: Ids, flag: int) -> int:
    return on_edge(edge_ids[unsigned(edge_of(flag))], flag)


@inlined
def stays(flags: Records, flag: int) -> bool:
    """Whether a flag's edge has a face after the patch."""
    return bool(flags[unsigned(flag)].has_face or flags[unsigned(other_face(flag))].has_face)


def survey(
    gem: Gem, plan: Plan, removed: Ids, named: Ids, new_vertices: int
) -> tuple[Records, Records, Indices]:
    """Return the rows of VERTEX and DART, and the name of each of the vertex ids `named`."""
    room, names = 16 + new_vertices + len(named) + 4 * len(removed), np.empty(len(named), np.int32)
    while True:
        plan.progress[0].refusal = 0
        claim(room * VERTEX.itemsize)
        vertices = np.zeros(room, VERTEX)
        count, darts = _survey(gem, plan, removed, named, new_vertices, vertices, names)
        if plan.progress[0].refusal != requests.NO_ROOM:
            requests.raise_refusal(plan)
            return vertices[:count], darts.view(DART), names
        room *= 4


def region_of(
    vertices: Records, darts: Records, next_edge: int, most_new_edges: int
) -> tuple[Region, int]:
    """Return the region with no polygon in it yet, and the number of its first new edge."""
    old_ids, places = np.unique(darts["edge_id"], return_inverse=True)
    edge_ids = np.concatenate([[0], old_ids, np.arange(next_edge, next_edge + most_new_edges)])
    before, after = np.zeros((2, 4 * len(edge_ids)), np.int32)
    region = Region(vertices, edge_ids, np.zeros(len(before), FLAG), before, after)
    _copy_darts(region, darts, places + 1)
    return region, 1 + len(old_ids)


@kernel
def _touch(gem: Gem, plan: Plan, stamp: int, vertices: Records, count: int, cell: int) -> int:
    """List a vertex and its namesakes, marking each with `stamp` plus its row. Return the count."""
    if plan.marks[unsigned(cell)] > stamp:
        return count
    first_row = name = count
    original, cell = copies.original_of(gem, cell), copies.first_namesake(gem, cell)
    while cell:
        if count == len(vertices):
            refuse(plan.progress, requests.NO_ROOM, 0, 0)
            return count
        row = vertices[count]
        row.id, row.original, row.cell = public_cell(gem.cells, cell), original, cell
        plan.marks[unsigned(cell)] = stamp + count
        if row.id < vertices[name].id:
            name = count
        count, cell = count + 1, copies.next_namesake(gem, cell)
    for index in range(first_row, count):
        vertices[index].name = name
    return count


@inlined
def _touch_face(
    gem: Gem, plan: Plan, stamp: int, vertices: Records, count: int, face_id: int
) -> int:
    """The same for the corners of a face, which gets the mark `stamp`."""
    face = mesh.named_cell(gem, plan, DUAL, face_id)
    if gem.is_hole[face]:
        refuse(plan.progress, requests.IS_A_HOLE, face_id, 0)
    if plan.marks[face] == stamp:
        refuse(plan.progress, requests.REPEATED_FACE, face_id, 0)
    plan.marks[face] = stamp
    dart = start = signed(gem.anchors[face])
    while not mesh.failed(plan):
        vertex = cell_of(gem.cycles, dart, PRIMAL) if start > 0 else -start
        count = _touch(gem, plan, stamp, vertices, count, vertex)
        dart = along_face(gem.ties, dart) if start > 0 else start
        if dart == start:
            break
    return count


@inlined
def _list_darts(gem: Gem, plan: Plan, stamp: int, vertices: Records, darts: Records) -> int:
    """Return how many there are. With no rows to fill, only count."""
    count = 0
    for vertex in range(len(vertices)):
        first = count
        dart = start = signed(gem.anchors[unsigned(vertices[vertex].cell)])
        while start > 0 and (count == first or dart != start):
            if len(darts):
                row, face = darts[count], cell_of(gem.cycles, dart, DUAL)
                row.edge_id = gem.edges.ids[unsigned(edge_of(dart))]
                row.flag, row.vertex, row.face = dart, vertex, face
                row.previous, darts[first].previous = count - 1, count
                is_hole = gem.is_hole[unsigned(face)]
                row.hole_id = public_cell(gem.cells, face) if is_hole else NO_HOLE
                row.keeps_face = not is_hole and plan.marks[unsigned(face)] != stamp
            count, dart = count + 1, round_vertex(gem.ties, dart)
    return count


@entry
def _survey(
    gem: Gem,
    plan: Plan,
    removed: Ids,
    named: Ids,
    new_vertices: int,
    vertices: Records,
    names: Indices,
) -> tuple[int, Records]:
    stamp, next_vertex = mesh.fresh_stamp(plan), gem.counts[0].next_ids[NEXT_VERTEX]
    plan.progress[0].stamp += len(vertices)
    count = 1 + new_vertices
    for row in range(1, count):
        vertices[row].id = vertices[row].original = next_vertex + row - 1
        vertices[row].name = row
    for face_id in removed:
        count = _touch_face(gem, plan, stamp, vertices, count, face_id)
    for index, vertex_id in enumerate(named):
        if next_vertex <= vertex_id < next_vertex + new_vertices:
            names[index] = 1 + vertex_id - next_vertex
            continue
        if vertex_id >= next_vertex and len(gem.positions):
            refuse(plan.progress, requests.UNPLACED_VERTEX, vertex_id, next_vertex)
        cell = mesh.named_cell(gem, plan, PRIMAL, vertex_id)
        if not mesh.failed(plan):
            count = _touch(gem, plan, stamp, vertices, count, cell)
        if mesh.failed(plan):
            break
        names[index] = vertices[plan.marks[cell] - stamp].name
    darts = np.empty(0, DART)
    for _ in range(2):
        found = _list_darts(gem, plan, stamp, vertices[:count], darts)
        if found != len(darts):
            darts = np.empty(found, DART)
    return count, darts


@entry
def _copy_darts(region: Region, darts: Records, edges: Ids) -> None:
    vertices, _, flags, before, after = region
    for index in range(len(darts)):
        dart = darts[index]
        leaving = on_edge(edges[index], dart.flag)
        arriving = other_face(on_edge(edges[dart.previous], darts[dart.previous].flag))
        for flag, other in ((leaving, arriving), (arriving, leaving)):
            before[unsigned(flag)] = after[unsigned(flag)] = other
            own, far = flags[unsigned(flag)], flags[unsigned(other_vertex(flag))]
            own.vertex, own.name, own.hole_id = (
                dart.vertex,
                vertices[dart.vertex].name,
                dart.hole_id,
            )
            own.had_face = far.had_face = dart.hole_id == NO_HOLE
            own.has_face = far.has_face = dart.keeps_face
