"""The planner of `add_face` for a polygon that extends its neighbours and makes no pinch.

That is the usual case, and it takes one insertion for each new edge. Any other goes on as a patch.
"""

from cotree_core._dynamic.edits import mesh, requests
from cotree_core._dynamic.edits.mesh import (
    failed,
    on_hole,
    weight_between,
)
from cotree_core._dynamic.edits.requests import MARK, Plan, add_step, public_flag, refuse
from cotree_core._dynamic.edits.steps import INSERT
from cotree_core._dynamic.gem import copies
from cotree_core._dynamic.gem.darts import (
    along_face,
    head_flag,
    lone_flag,
    other_face,
    other_vertex,
    round_vertex,
    tail_flag,
    tied,
)
from cotree_core._dynamic.gem.primitives import BOTH_HOLES, NEW_AT_P
from cotree_core._dynamic.gem.state import Gem, cell_of, enters, public_cell
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core.model.arrays import Ids


@kernel
def _boundary_dart(gem: Gem, plan: Plan, polygon: Ids, index: int) -> int:
    """The dart along the hole for one side of a polygon; 0 if that side has no edge yet."""
    tail_id, head_id = polygon[index % len(polygon)], polygon[(index + 1) % len(polygon)]
    tail, head = (
        mesh.named_cell(gem, plan, PRIMAL, tail_id),
        mesh.named_cell(gem, plan, PRIMAL, head_id),
    )
    if failed(plan):
        return 0
    plan.progress[0].choice_count = 0
    dart = mesh.dart_between(gem, plan, tail, head, -1)
    if plan.progress[0].choice_count > 1:
        return refuse(plan.progress, requests.SEVERAL_EDGES, tail_id, head_id)
    if dart and on_hole(gem, dart) == on_hole(gem, other_face(dart)):
        return refuse(plan.progress, requests.NOT_ALONG_BOUNDARY, tail_id, 0)
    return other_face(dart) if dart and on_hole(gem, other_face(dart)) else dart


@kernel
def _lone_corner(gem: Gem, plan: Plan, vertex_id: int, guide: int) -> int:
    """The public dart that leaves a vertex along the hole of `guide`, in the same direction."""
    dart = start = signed(gem.anchors[mesh.named_cell(gem, plan, PRIMAL, vertex_id)])
    if start <= 0:
        return lone_flag(vertex_id)
    hole, found, count = cell_of(gem.cycles, guide, DUAL) if guide else 0, 0, 0
    while True:
        if cell_of(gem.cycles, dart, DUAL) == hole:
            found, count = dart, count + 1
        dart = round_vertex(gem.ties, dart)
        if dart == start:
            break
    if count != 1:
        return refuse(plan.progress, requests.NOT_ALONG_BOUNDARY, vertex_id, 0)
    alike = enters(gem.cycles, found, DUAL) == enters(gem.cycles, guide, DUAL)
    return public_flag(gem.edges, found if alike else tied(gem.ties, found))


@inlined
def _along_boundary(gem: Gem, plan: Plan, polygon: Ids, new_edge: int) -> int:
    """Plan the new face, and return the public dart from its first corner."""
    mesh.require_distinct(gem, plan, polygon)
    size, guide, start = len(polygon), 0, 0
    for index in range(size):
        if guide == 0:
            guide, start = _boundary_dart(gem, plan, polygon, index), index
    # `arrival` is the flag inside the new face by which its boundary reaches the current vertex.
    closing = public_flag(gem.edges, guide) if guide else tail_flag(new_edge)
    arrival = 0 if guide else _lone_corner(gem, plan, polygon[start], 0)
    dart, edge, first_flag = guide, new_edge, 0
    for index in range(start, start + size):
        following = _boundary_dart(gem, plan, polygon, index + 1)
        tail_id, head_id = polygon[index % size], polygon[(index + 1) % size]
        if index % size == 0:
            first_flag = public_flag(gem.edges, dart) if dart else tail_flag(edge)
        if dart:
            arrival = public_flag(gem.edges, other_vertex(dart))
            if following and along_face(gem.ties, dart) != following:
                refuse(plan.progress, requests.NOT_ALONG_BOUNDARY, head_id, 0)
        else:
            onward = closing if index + 1 == start + size else public_flag(gem.edges, following)
            if following == 0 and index + 1 < start + size:
                onward = _lone_corner(gem, plan, head_id, guide)
            tail = mesh.point_of(gem.positions, mesh.named_cell(gem, plan, PRIMAL, tail_id))
            head = mesh.point_of(gem.positions, mesh.named_cell(gem, plan, PRIMAL, head_id))
            step = add_step(plan, INSERT, arrival, onward, weight_between(plan, tail, head))
            step.options = BOTH_HOLES | NEW_AT_P
            arrival, edge = head_flag(edge), edge + 1
        dart = following
    add_step(plan, MARK, closing, 0, 0.0)
    if guide == 0:
        add_step(plan, MARK, other_face(closing), 1, 0.0)
    return first_flag


@inlined
def _extends_each_fan(gem: Gem, polygon: Ids) -> bool:
    """Whether each vertex is isolated, or is no pinch and has a side of the polygon already."""
    for index in range(len(polygon)):
        vertex = requests.find_cell(gem.cells, gem.anchors, PRIMAL, polygon[index])
        if vertex == 0 or copies.is_copy(gem.copies, vertex) or copies.next_namesake(gem, vertex):
            return False
        beside = (polygon[index - 1], polygon[(index + 1) % len(polygon)])
        dart = start = signed(gem.anchors[unsigned(vertex)])
        gaps, has_side = 0, False
        while start > 0:
            gaps += on_hole(gem, dart)
            has_side |= (
                public_cell(gem.cells, cell_of(gem.cycles, other_vertex(dart), PRIMAL)) in beside
            )
            dart = round_vertex(gem.ties, dart)
            if dart == start:
                break
        if start > 0 and not (gaps == 1 and has_side):
            return False
    return True


@inlined
def add_face(gem: Gem, plan: Plan, polygon: Ids, new_edge: int) -> None:
    progress = plan.progress[0]
    first_flag = _along_boundary(gem, plan, polygon, new_edge)
    if progress.format == 1 or progress.refusal == requests.NO_ROOM:
        return
    if progress.refusal or not _extends_each_fan(gem, polygon):
        progress.refusal = requests.ASK_PATCH
    else:
        add_step(plan, requests.WIND, first_flag, 0, 0.0)
