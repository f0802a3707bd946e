"""Planners of the mesh edits that open and close holes, add a cross-cap or cut.

A cross-cap holds the paper's cell-twisting insertion (section 4.1). A hole is a face with a mark,
which the paper's algorithms never see.
"""

from cotree_core._dynamic.edits import mesh, requests
from cotree_core._dynamic.edits.handles import simple_rim
from cotree_core._dynamic.edits.mesh import (
    failed,
    on_hole,
    point_at,
    weight_between,
)
from cotree_core._dynamic.edits.requests import MARK, Plan, add_step, public_flag, refuse
from cotree_core._dynamic.edits.steps import ADD_VERTEX, DELETE, EXPAND, INSERT, REMOVE_VERTEX
from cotree_core._dynamic.gem.darts import (
    along_face,
    edge_of,
    head_flag,
    lone_flag,
    lower_of_end,
    other_face,
    other_vertex,
    round_vertex,
    tail_flag,
)
from cotree_core._dynamic.gem.primitives import BOTH_HOLES, COPY_WEIGHT, NEW_AT_P
from cotree_core._dynamic.gem.state import Gem, cell_of, public_cell
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core.model.arrays import Ids


@kernel
def _named_face(gem: Gem, plan: Plan, face_id: int, is_hole: bool) -> int:
    """Find a face that is a hole, or is none, and plan to make it the opposite."""
    face = mesh.named_cell(gem, plan, DUAL, face_id)
    if gem.is_hole[face] != is_hole:
        refuse(plan.progress, requests.NOT_A_HOLE if is_hole else requests.IS_A_HOLE, face_id, 0)
    anchor = signed(gem.anchors[face])
    flag = (
        public_flag(gem.edges, anchor) if anchor > 0 else lone_flag(public_cell(gem.cells, -anchor))
    )
    add_step(plan, MARK, flag, 0 if is_hole else 1, 0.0)
    return face


@inlined
def fill_hole(gem: Gem, plan: Plan, face_id: int) -> None:
    _named_face(gem, plan, face_id, True)


@kernel
def _is_open(gem: Gem, flag: int, removed_face: int) -> bool:
    face = cell_of(gem.cycles, flag, DUAL)
    return bool(face == removed_face or gem.is_hole[unsigned(face)])


@inlined
def _loses_all_edges(gem: Gem, start: int, face: int) -> bool:
    dart = start
    while True:
        touches = face in (
            cell_of(gem.cycles, dart, DUAL),
            cell_of(gem.cycles, other_face(dart), DUAL),
        )
        if not (touches and _is_open(gem, dart, face) and _is_open(gem, other_face(dart), face)):
            return False
        dart = round_vertex(gem.ties, dart)
        if dart == start:
            return True


@inlined
def remove_face(gem: Gem, plan: Plan, face_id: int) -> None:
    face = _named_face(gem, plan, face_id, False)
    if failed(plan):
        return
    dart, corners = mesh.first_dart(gem, face)
    for _ in range(corners):
        met_twice = cell_of(gem.cycles, other_face(dart), DUAL) == face
        if _is_open(gem, other_face(dart), face) and not (met_twice and dart != lower_of_end(dart)):
            add_step(plan, DELETE, gem.edges.ids[edge_of(dart)], 0, 0.0).options = BOTH_HOLES
        dart = along_face(gem.ties, dart)
    stamp = mesh.fresh_stamp(plan)
    for _ in range(corners):
        vertex = cell_of(gem.cycles, dart, PRIMAL)
        if plan.marks[vertex] != stamp and _loses_all_edges(gem, dart, face):
            add_step(plan, REMOVE_VERTEX, public_cell(gem.cells, vertex), 0, 0.0)
        plan.marks[vertex] = stamp
        dart = along_face(gem.ties, dart)


@inlined
def add_cross_cap(gem: Gem, plan: Plan, face_id: int, new_edge: int, new_vertex: int) -> None:
    """Replace a face by the six-vertex projective plane less one triangle.

    Three of the face's corners are each joined to three new vertices, which are joined in turn.
    """
    first, size = simple_rim(gem, plan, face_id, mesh.fresh_stamp(plan))
    if failed(plan):
        return
    if on_hole(gem, first):
        refuse(plan.progress, requests.IS_A_HOLE, face_id, 0)
    second = third = first
    for _ in range(size // 3):
        second, third = (
            along_face(gem.ties, second),
            along_face(gem.ties, along_face(gem.ties, third)),
        )
    darts = (first, second, third)
    outer = (point_at(gem, first), point_at(gem, second), point_at(gem, third))
    inner = (
        mesh.between(mesh.between(outer[0], outer[1], 0.5), outer[2], 0.2),
        mesh.between(mesh.between(outer[1], outer[2], 0.5), outer[0], 0.2),
        mesh.between(mesh.between(outer[2], outer[0], 0.5), outer[1], 0.2),
    )
    # The first ids of four triples of edges. Edge i of a triple leaves corner i for the new
    # vertex i, i + 2 or i + 1; in the last it leaves the new vertex i for i + 1.
    own, back, across = new_edge, new_edge + 3, new_edge + 6
    for index in range(3):
        lone = lone_flag(new_vertex + index)
        add_step(plan, ADD_VERTEX, 0, 0, 0.0)
        mesh.place(gem, plan, lone, inner[index])
        weight = weight_between(plan, outer[index], inner[index])
        add_step(plan, INSERT, public_flag(gem.edges, darts[index]), lone, weight)
    for number in range(9):
        index, following, previous = number % 3, (number + 1) % 3, (number + 2) % 3
        p, start, end = other_face(tail_flag(own + index)), outer[index], inner[following]
        if number < 3:
            q, end = other_face(head_flag(own + previous)), inner[previous]
        elif number < 6:
            q = head_flag(back + previous)
        else:
            p, q, start = (
                other_face(head_flag(own + index)),
                head_flag(across + index),
                inner[index],
            )
        add_step(plan, INSERT, p, q, weight_between(plan, start, end))


@inlined
def _next_on_side(gem: Gem, plan: Plan, dart: int, onward: int) -> int:
    """Carry one side of a loop through a vertex: the flag of `onward`'s end on that side."""
    start, found = along_face(gem.ties, dart), 0
    spoke = start
    while True:
        if lower_of_end(spoke) == onward:
            found = spoke
        if on_hole(gem, spoke):
            vertex_id = public_cell(gem.cells, cell_of(gem.cycles, spoke, PRIMAL))
            refuse(plan.progress, requests.ON_BOUNDARY, vertex_id, 0)
        spoke = round_vertex(gem.ties, spoke)
        if spoke == start:
            return found


@inlined
def cut_loop(gem: Gem, plan: Plan, ids: Ids, new_edge: int) -> None:
    """Double each edge, then split each vertex between the two slits that meet there."""
    size = len(ids) - 1 if ids[0] == ids[len(ids) - 1] else len(ids)
    if size < 3:
        refuse(plan.progress, requests.SHORT_LOOP, 0, 0)
        return
    mesh.require_distinct(gem, plan, ids[:size])
    first, dart, stamp = 0, 0, mesh.fresh_stamp(plan)
    for index in range(size + 1):
        onward = mesh.named_dart(gem, plan, ids[index % size], ids[(index + 1) % size], -1)
        if failed(plan):
            return
        dart = _next_on_side(gem, plan, dart, onward) if index else onward
        if dart == 0:
            refuse(plan.progress, requests.ACROSS_PINCH, ids[index % size], 0)
            return
        first = first if index else dart
        if index < size:
            # Two names of a pinch may have led to the same fan.
            vertex = cell_of(gem.cycles, dart, PRIMAL)
            if plan.marks[vertex] == stamp:
                refuse(plan.progress, requests.REPEATED_VERTEX, ids[index], 0)
            plan.marks[vertex] = stamp
            flag = public_flag(gem.edges, dart)
            add_step(plan, INSERT, flag, other_vertex(flag), 0.0).options = NEW_AT_P | COPY_WEIGHT
    for index in range(size):
        copy = new_edge + index
        onward = tail_flag(copy + 1)
        if index == size - 1:
            # A one-sided loop comes back on the other side, where the original edge lies.
            onward = tail_flag(new_edge) if dart == first else public_flag(gem.edges, first)
        add_step(plan, EXPAND, head_flag(copy), onward, 0.0).options = NEW_AT_P
        add_step(plan, DELETE, new_edge + size + index, 0, 0.0)
    add_step(plan, MARK, public_flag(gem.edges, first), 1, 0.0)
    add_step(plan, MARK, tail_flag(new_edge), 1, 0.0)
