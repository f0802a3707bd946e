"""The gem in mesh terms, for the planners of mesh edits.

Where a planner has a free choice it takes the lowest public flag, so that results depend on the
surface and not its history.
"""

import math

from cotree_core._dynamic.edits import requests
from cotree_core._dynamic.edits.requests import Plan, add_step, public_flag, refuse
from cotree_core._dynamic.edits.steps import SET_WEIGHT
from cotree_core._dynamic.gem import copies
from cotree_core._dynamic.gem.darts import (
    along_face,
    edge_of,
    lower_of_end,
    other_vertex,
    round_vertex,
)
from cotree_core._dynamic.gem.state import Gem, cell_of, public_cell
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._mesh.lengths import length_of
from cotree_core.model.arrays import Floats, Ids

Point = tuple[float, float, float]


@inlined
def failed(plan: Plan) -> bool:
    return bool(plan.progress[0].refusal)


@inlined
def fresh_stamp(plan: Plan) -> int:
    """A stamp that no cell has. The next two are free as well."""
    plan.progress[0].stamp += 3
    return signed(plan.progress[0].stamp)


@kernel
def offer_choice(plan: Plan, choice: int) -> None:
    progress = plan.progress[0]
    if progress.choice_count < len(plan.choices):
        plan.choices[progress.choice_count] = choice
    progress.choice_count += 1


@kernel
def named_cell(gem: Gem, plan: Plan, side: int, cell_id: int) -> int:
    cell = requests.find_cell(gem.cells, gem.anchors, side, cell_id)
    if cell == 0 and side == PRIMAL:
        cell = copies.lowest_copy(gem, cell_id)
    if cell == 0:
        refuse(
            plan.progress, requests.UNKNOWN_FACE if side else requests.UNKNOWN_VERTEX, cell_id, 0
        )
    return cell


@kernel
def dart_between(gem: Gem, plan: Plan, tail: int, head: int, edge_id: int) -> int:
    """A dart from one vertex to another, or 0, in O(least degree).

    If `edge_id` is not negative, only that edge counts. Those found join the choices.
    """
    from_tail, from_head = signed(gem.anchors[unsigned(tail)]), signed(gem.anchors[unsigned(head)])
    if from_tail < 0 or from_head < 0:
        return 0
    dart, other = round_vertex(gem.ties, from_tail), round_vertex(gem.ties, from_head)
    while dart != from_tail and other != from_head:
        dart, other = round_vertex(gem.ties, dart), round_vertex(gem.ties, other)
    start, goal = (from_tail, head) if dart == from_tail else (from_head, tail)
    found, dart = 0, start
    while True:
        if cell_of(gem.cycles, other_vertex(dart), PRIMAL) == goal:
            found_id = gem.edges.ids[unsigned(edge_of(dart))]
            if edge_id < 0 or edge_id == found_id:
                found = lower_of_end(dart if start == from_tail else other_vertex(dart))
                offer_choice(plan, found_id)
        dart = round_vertex(gem.ties, dart)
        if dart == start:
            return found


@kernel
def named_dart(gem: Gem, plan: Plan, tail_id: int, head_id: int, edge_id: int) -> int:
    """The dart of the one edge between two different vertices, or 0 with a refusal."""
    tail, head = named_cell(gem, plan, PRIMAL, tail_id), named_cell(gem, plan, PRIMAL, head_id)
    if tail == head:
        refuse(plan.progress, requests.REPEATED_VERTEX, tail_id, 0)
    if failed(plan):
        return 0
    plan.progress[0].choice_count = 0
    dart = dart_between(gem, plan, tail, head, edge_id)
    # Failing that, the edge may be on another fan of a pinch.
    tail = 0 if dart else copies.first_namesake(gem, tail)
    while tail:
        other = copies.first_namesake(gem, head)
        while other:
            dart = max(dart, dart_between(gem, plan, tail, other, edge_id) if other != tail else 0)
            other = copies.next_namesake(gem, other)
        tail = copies.next_namesake(gem, tail)
    count = plan.progress[0].choice_count
    if count != 1:
        refusal = requests.SEVERAL_EDGES if count else requests.NOT_JOINED
        return refuse(plan.progress, refusal, tail_id, head_id)
    return dart


@kernel
def require_apart(gem: Gem, plan: Plan, first: int, second: int) -> None:
    """Refuse to join a vertex to itself or to a neighbour: a mesh edit leaves a mesh."""
    first_id, second_id = public_cell(gem.cells, first), public_cell(gem.cells, second)
    if first == second:
        refuse(plan.progress, requests.REPEATED_VERTEX, first_id, 0)
    elif dart_between(gem, plan, first, second, -1):
        refuse(plan.progress, requests.ALREADY_JOINED, first_id, second_id)


@kernel
def require_distinct(gem: Gem, plan: Plan, vertex_ids: Ids) -> None:
    stamp = fresh_stamp(plan)
    for vertex_id in vertex_ids:
        vertex = named_cell(gem, plan, PRIMAL, vertex_id)
        if plan.marks[vertex] == stamp:
            refuse(plan.progress, requests.REPEATED_VERTEX, vertex_id, 0)
        plan.marks[vertex] = stamp


@kernel
def on_hole(gem: Gem, flag: int) -> bool:
    return bool(gem.is_hole[unsigned(cell_of(gem.cycles, flag, DUAL))])


@kernel
def apex_dart(gem: Gem, dart: int) -> int:
    """If a dart's face is a triangle and no hole, the dart from its third corner; else 0."""
    second = along_face(gem.ties, dart)
    third = along_face(gem.ties, second)
    distinct = edge_of(dart) != edge_of(second) != edge_of(third) != edge_of(dart)
    return (
        third if distinct and along_face(gem.ties, third) == dart and not on_hole(gem, dart) else 0
    )


@kernel
def first_dart(gem: Gem, face: int) -> tuple[int, int]:
    """The lowest flag of a face, and its number of corners; zeros if it has no edge."""
    start = signed(gem.anchors[unsigned(face)])
    lowest, dart, corners = start, start, 0
    while dart > 0 and (corners == 0 or dart != start):
        for flag in (dart, other_vertex(dart)):
            if public_flag(gem.edges, flag) < public_flag(gem.edges, lowest):
                lowest = flag
        dart, corners = along_face(gem.ties, dart), corners + 1
    return max(lowest, 0), corners


@kernel
def point_of(positions: Floats, vertex: int) -> Point:
    if len(positions) == 0:
        return 0.0, 0.0, 0.0
    return positions[3 * vertex], positions[3 * vertex + 1], positions[3 * vertex + 2]


@kernel
def point_at(gem: Gem, flag: int) -> Point:
    return point_of(gem.positions, cell_of(gem.cycles, flag, PRIMAL) if len(gem.positions) else 0)


@inlined
def between(start: Point, end: Point, share: float) -> Point:
    rest = 1 - share
    return (
        rest * start[0] + share * end[0],
        rest * start[1] + share * end[1],
        rest * start[2] + share * end[2],
    )


@kernel
def distance(plan: Plan, start: Point, end: Point) -> float:
    x, y, z = start[0] - end[0], start[1] - end[1], start[2] - end[2]
    return length_of(x, y, z) if plan.progress[0].format > 2 else math.sqrt(x * x + y * y + z * z)


@kernel
def weight_between(plan: Plan, start: Point, end: Point) -> float:
    """The weight of a new edge."""
    return distance(plan, start, end) if plan.progress[0].weights_are_lengths else 1.0


@kernel
def place(gem: Gem, plan: Plan, flag: int, point: Point) -> None:
    """Move the vertex of a public flag, if the map has positions."""
    if len(gem.positions):
        for axis in range(3):
            add_step(plan, requests.PLACE, flag, axis, point[axis])


@kernel
def remeasure(gem: Gem, plan: Plan, start: int, stop: int, point: Point) -> None:
    """Reweigh the edges round a vertex, from the dart `start` until `stop`, for a new position."""
    if not plan.progress[0].weights_are_lengths:
        return
    vertex, dart = cell_of(gem.cycles, start, PRIMAL), start
    while True:
        other = cell_of(gem.cycles, other_vertex(dart), PRIMAL)
        moves_too = other == vertex or (
            len(gem.copies) > 0
            and copies.original_of(gem, other) == copies.original_of(gem, vertex)
        )
        length = 0.0 if moves_too else distance(plan, point, point_of(gem.positions, other))
        add_step(plan, SET_WEIGHT, gem.edges.ids[unsigned(edge_of(dart))], 0, length)
        dart = round_vertex(gem.ties, dart)
        if dart == stop:
            return
