"""Planners of the mesh edits that keep the topology.

Each is a few of the paper's update operations (section 4.1), found in time linear in the degrees
of the vertices that it names.
"""

from cotree_core._dynamic.edits import mesh, requests
from cotree_core._dynamic.edits.mesh import (
    Point,
    apex_dart,
    failed,
    point_at,
    weight_between,
)
from cotree_core._dynamic.edits.requests import Plan, add_step, public_flag, refuse
from cotree_core._dynamic.edits.steps import CONTRACT, DELETE, EXPAND, INSERT, SET_WEIGHT
from cotree_core._dynamic.gem import copies
from cotree_core._dynamic.gem.darts import (
    along_face,
    edge_of,
    lone_flag,
    lower_of_end,
    other_face,
    other_vertex,
    round_vertex,
    tail_flag,
    tied,
)
from cotree_core._dynamic.gem.primitives import NEW_AT_P
from cotree_core._dynamic.gem.state import Gem, cell_of, enters, public_cell
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core.model.arrays import Floats, Ids


@inlined
def _named_edge(gem: Gem, plan: Plan, ids: Ids) -> int:
    if len(ids) > 2 and ids[2] < 0:
        return refuse(plan.progress, requests.UNKNOWN_EDGE, ids[2], 0)
    return mesh.named_dart(gem, plan, ids[0], ids[1], ids[2] if len(ids) > 2 else -1)


@inlined
def _given(values: Floats, default: Point) -> Point:
    return (values[0], values[1], values[2]) if len(values) else default


@kernel
def _next_dart(gem: Gem, vertex: int, dart: int) -> tuple[int, int]:
    """Step through the darts of a vertex and its copies: from (first namesake, 0), until (0, 0)."""
    if dart:
        dart = round_vertex(gem.ties, dart)
        if dart != gem.anchors[unsigned(vertex)]:
            return vertex, dart
        vertex = copies.next_namesake(gem, vertex)
    while gem.anchors[unsigned(vertex)] < 0:
        vertex = copies.next_namesake(gem, vertex)
    return vertex, signed(gem.anchors[unsigned(vertex)])


@kernel
def _only_corner(gem: Gem, plan: Plan, named: int, face: int) -> int:
    vertex, dart = _next_dart(gem, copies.first_namesake(gem, named), 0)
    found = 0
    while dart:
        if cell_of(gem.cycles, dart, DUAL) == face:
            if found:
                face_id, vertex_id = public_cell(gem.cells, face), public_cell(gem.cells, named)
                refuse(plan.progress, requests.SEVERAL_CORNERS, face_id, vertex_id)
            found = dart
        vertex, dart = _next_dart(gem, vertex, dart)
    return found


@inlined
def _shared_face(gem: Gem, plan: Plan, first: int, second: int, wanted: int) -> int:
    """List the faces that two vertices share as the choices, and return one."""
    stamp, shared = mesh.fresh_stamp(plan), 0
    plan.progress[0].choice_count = 0
    for named in (first, second):
        vertex, dart = _next_dart(gem, copies.first_namesake(gem, named), 0)
        while dart:
            face = cell_of(gem.cycles, dart, DUAL)
            if named == first:
                plan.marks[face] = stamp
            elif plan.marks[face] == stamp and not gem.is_hole[face] and wanted in (0, face):
                plan.marks[face], shared = 0, face
                mesh.offer_choice(plan, public_cell(gem.cells, face))
            vertex, dart = _next_dart(gem, vertex, dart)
    return shared


@kernel
def _move_namesakes(gem: Gem, plan: Plan, named: int, skipped: int, point: Point) -> None:
    vertex = copies.first_namesake(gem, named)
    while vertex:
        dart = signed(gem.anchors[unsigned(vertex)])
        if vertex != skipped:
            lone = lone_flag(public_cell(gem.cells, vertex))
            mesh.place(gem, plan, public_flag(gem.edges, dart) if dart > 0 else lone, point)
            if dart > 0:
                mesh.remeasure(gem, plan, dart, dart, point)
        vertex = copies.next_namesake(gem, vertex)


@inlined
def move_vertex(gem: Gem, plan: Plan, vertex_id: int, values: Floats) -> None:
    vertex = mesh.named_cell(gem, plan, PRIMAL, vertex_id)
    if not failed(plan):
        _move_namesakes(gem, plan, vertex, 0, (values[0], values[1], values[2]))


@inlined
def split_face(gem: Gem, plan: Plan, ids: Ids) -> None:
    tail, head = (
        mesh.named_cell(gem, plan, PRIMAL, ids[0]),
        mesh.named_cell(gem, plan, PRIMAL, ids[1]),
    )
    wanted = mesh.named_cell(gem, plan, DUAL, ids[2]) if len(ids) > 2 else 0
    if tail == head:
        refuse(plan.progress, requests.REPEATED_VERTEX, ids[0], 0)
    if failed(plan):
        return
    face = _shared_face(gem, plan, tail, head, wanted)
    if plan.progress[0].choice_count != 1:
        refusal = requests.SEVERAL_FACES if face else requests.NO_SHARED_FACE
        refuse(plan.progress, refusal, ids[0], ids[1])
        return
    p, q = _only_corner(gem, plan, tail, face), _only_corner(gem, plan, head, face)
    if failed(plan):
        return
    mesh.require_apart(gem, plan, cell_of(gem.cycles, p, PRIMAL), cell_of(gem.cycles, q, PRIMAL))
    if public_flag(gem.edges, tied(gem.ties, p)) < public_flag(gem.edges, p):
        p = tied(gem.ties, p)
    if enters(gem.cycles, p, DUAL) == enters(gem.cycles, q, DUAL):
        q = tied(gem.ties, q)
    weight = weight_between(plan, point_at(gem, p), point_at(gem, q))
    add_step(plan, INSERT, public_flag(gem.edges, p), public_flag(gem.edges, q), weight)


@inlined
def split_edge(gem: Gem, plan: Plan, ids: Ids, values: Floats, new_edge: int) -> None:
    dart = _named_edge(gem, plan, ids)
    if dart == 0:
        return
    tail, head = point_at(gem, dart), point_at(gem, other_vertex(dart))
    point, moved = (
        _given(values, mesh.between(tail, head, 0.5)),
        public_flag(gem.edges, other_vertex(dart)),
    )
    add_step(
        plan, EXPAND, moved, other_face(moved), weight_between(plan, point, head)
    ).options = NEW_AT_P
    mesh.place(gem, plan, tail_flag(new_edge), point)
    if plan.progress[0].weights_are_lengths:
        add_step(plan, SET_WEIGHT, edge_of(moved), 0, mesh.distance(plan, tail, point))
    left, right = apex_dart(gem, dart), apex_dart(gem, other_face(dart))
    if left and right and plan.progress[0].format > 1:
        vertex = cell_of(gem.cycles, left, PRIMAL)
        if vertex == cell_of(gem.cycles, right, PRIMAL):
            refuse(plan.progress, requests.ONE_APEX, edge_of(moved), public_cell(gem.cells, vertex))
    for apex, at_middle in ((left, moved), (right, other_face(moved))):
        if apex:
            weight = weight_between(plan, point_at(gem, apex), point)
            add_step(plan, INSERT, public_flag(gem.edges, apex), at_middle, weight)


@inlined
def flip_edge(gem: Gem, plan: Plan, ids: Ids) -> None:
    dart = _named_edge(gem, plan, ids)
    if dart == 0:
        return
    p, q = apex_dart(gem, dart), apex_dart(gem, other_face(dart))
    if p == 0 or q == 0:
        refuse(plan.progress, requests.NOT_BETWEEN_TRIANGLES, ids[0], ids[1])
        return
    mesh.require_apart(gem, plan, cell_of(gem.cycles, p, PRIMAL), cell_of(gem.cycles, q, PRIMAL))
    add_step(plan, DELETE, gem.edges.ids[unsigned(edge_of(dart))], 0, 0.0)
    weight = weight_between(plan, point_at(gem, p), point_at(gem, q))
    add_step(plan, INSERT, public_flag(gem.edges, p), public_flag(gem.edges, q), weight)


@kernel
def _has_two_edges(gem: Gem, dart: int) -> bool:
    return round_vertex(gem.ties, round_vertex(gem.ties, dart)) == dart


@kernel
def _check_keyhole(gem: Gem, plan: Plan, dart: int, apex: int) -> None:
    """If one face goes round a triangle's two other sides, they would become a spike in it."""
    ends_are_bare = _has_two_edges(gem, dart) and _has_two_edges(gem, other_vertex(dart))
    if apex and (ends_are_bare or _has_two_edges(gem, apex)):
        face = public_cell(gem.cells, cell_of(gem.cycles, other_face(apex), DUAL))
        refuse(plan.progress, requests.WOULD_SPIKE, gem.edges.ids[unsigned(edge_of(dart))], face)


@inlined
def _check_collapse(gem: Gem, plan: Plan, dart: int, left: int, right: int) -> None:
    """The link condition: the ends share only the edge's own faces and the apexes of those."""
    edge_id, stamp = gem.edges.ids[unsigned(edge_of(dart))], mesh.fresh_stamp(plan)
    left_apex = cell_of(gem.cycles, left, PRIMAL) if left else 0
    right_apex = cell_of(gem.cycles, right, PRIMAL) if right else 0
    if left and left_apex == right_apex:
        refuse(plan.progress, requests.SHARED_NEIGHBOUR, edge_id, public_cell(gem.cells, left_apex))
    for apex in (left, right):
        if (
            apex
            and mesh.on_hole(gem, other_face(apex))
            and mesh.on_hole(gem, other_face(tied(gem.ties, apex)))
        ):
            refuse(plan.progress, requests.WOULD_DANGLE, edge_id, 0)
    if plan.progress[0].format > 2:
        _check_keyhole(gem, plan, dart, left)
        _check_keyhole(gem, plan, other_face(dart), right)
    plan.marks[cell_of(gem.cycles, dart, PRIMAL)] = stamp
    own_hole = mesh.on_hole(gem, dart) or mesh.on_hole(gem, other_face(dart))
    first_on_hole = False
    for start in (dart, other_vertex(dart)):
        is_second, spoke = start != dart, round_vertex(gem.ties, start)
        while spoke != start:
            neighbour = cell_of(gem.cycles, other_vertex(spoke), PRIMAL)
            if not is_second:
                plan.marks[neighbour] = stamp
            elif plan.marks[neighbour] == stamp and neighbour not in (left_apex, right_apex):
                other_id = public_cell(gem.cells, neighbour)
                refuse(plan.progress, requests.SHARED_NEIGHBOUR, edge_id, other_id)
            following = round_vertex(gem.ties, spoke)
            if following != start:
                face = cell_of(gem.cycles, following, DUAL)
                if not is_second:
                    plan.marks[face] = stamp
                    first_on_hole |= gem.is_hole[face]
                elif plan.marks[face] == stamp or (
                    gem.is_hole[face] and first_on_hole and not own_hole
                ):
                    refuse(
                        plan.progress, requests.WOULD_PINCH, edge_id, public_cell(gem.cells, face)
                    )
            spoke = following


@inlined
def collapse_edge(gem: Gem, plan: Plan, ids: Ids, values: Floats) -> None:
    dart = _named_edge(gem, plan, ids)
    if dart == 0:
        return
    left, right = apex_dart(gem, dart), apex_dart(gem, other_face(dart))
    _check_collapse(gem, plan, dart, left, right)
    point, ties = _given(values, point_at(gem, dart)), gem.ties
    # The spokes of the removed vertex that survive lie between those of the two triangles.
    first, stop = (
        round_vertex(ties, other_vertex(dart)),
        other_face(along_face(ties, dart)) if left else other_vertex(dart),
    )
    if right:
        first = round_vertex(ties, first)
    if first != stop:
        mesh.remeasure(gem, plan, first, stop, point)
    kept = cell_of(gem.cycles, dart, PRIMAL)
    if len(values):
        _move_namesakes(gem, plan, kept, kept, point)
        mesh.place(gem, plan, public_flag(gem.edges, dart), point)
        if round_vertex(ties, dart) != dart:
            mesh.remeasure(gem, plan, round_vertex(ties, dart), dart, point)
    for apex in (left, right):
        if apex:
            doubled = tied(ties, apex)
            step = add_step(plan, DELETE, gem.edges.ids[unsigned(edge_of(doubled))], 0, 0.0)
            step.kept = cell_of(gem.cycles, other_face(doubled), DUAL)
    step = add_step(plan, CONTRACT, gem.edges.ids[unsigned(edge_of(dart))], 0, 0.0)
    step.kept = kept


@inlined
def _moving_fan(gem: Gem, plan: Plan, ids: Ids, left: int, right: int) -> tuple[int, int]:
    """Of the two fans between two edges at a vertex, the flags that face the one that moves."""
    named, empty = (0, 0), (0, 0)
    plan.progress[0].choice_count = 0
    for start in (left, other_face(left)):
        dart, is_named = tied(gem.ties, start), False
        if lower_of_end(dart) != right:
            mesh.offer_choice(
                plan, public_cell(gem.cells, cell_of(gem.cycles, other_vertex(dart), PRIMAL))
            )
        elif empty[0] == 0:
            empty = (start, dart)
        while lower_of_end(dart) != right:
            neighbour_id = public_cell(gem.cells, cell_of(gem.cycles, other_vertex(dart), PRIMAL))
            is_named |= len(ids) > 3 and neighbour_id == ids[3]
            dart = round_vertex(gem.ties, dart)
        if is_named:
            named = (start, dart)
    if len(ids) > 3:
        if named[0] == 0:
            refuse(plan.progress, requests.NOT_IN_A_FAN, ids[0], ids[3])
        return named
    if empty[0] == 0:
        refuse(plan.progress, requests.SEVERAL_FANS, ids[0], 0)
    return empty


@inlined
def split_vertex(gem: Gem, plan: Plan, ids: Ids, values: Floats, new_edge: int) -> None:
    left = mesh.named_dart(gem, plan, ids[0], ids[1], -1)
    right = mesh.named_dart(gem, plan, ids[0], ids[2], -1)
    if left == right:
        refuse(plan.progress, requests.REPEATED_VERTEX, ids[1], 0)
    if failed(plan):
        return
    if cell_of(gem.cycles, left, PRIMAL) != cell_of(gem.cycles, right, PRIMAL):
        refuse(plan.progress, requests.ACROSS_PINCH, ids[0], 0)
        return
    left, right = _moving_fan(gem, plan, ids, left, right)
    if failed(plan):
        return
    origin = point_at(gem, left)
    point = _given(values, origin)
    for dart in (left, right):
        flag, weight = (
            public_flag(gem.edges, dart),
            weight_between(plan, point, point_at(gem, other_vertex(dart))),
        )
        add_step(plan, INSERT, flag, other_vertex(flag), weight).options = NEW_AT_P
    weight = weight_between(plan, point, origin)
    add_step(plan, EXPAND, tail_flag(new_edge), tail_flag(new_edge + 1), weight).options = NEW_AT_P
    if len(values):
        mesh.place(gem, plan, tail_flag(new_edge), point)
        if tied(gem.ties, left) != right:
            mesh.remeasure(gem, plan, tied(gem.ties, left), right, point)
