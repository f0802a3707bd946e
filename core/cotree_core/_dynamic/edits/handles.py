"""The planner of `add_handle`. Its first step is the paper's cell-merging insertion (section 4.1).

The tube is a ring of triangles between two rims, the *low* and the *high*, joined by *rungs*.
"""

from cotree_core._dynamic.edits import mesh, requests
from cotree_core._dynamic.edits.mesh import (
    failed,
    point_at,
    weight_between,
)
from cotree_core._dynamic.edits.requests import MARK, Plan, add_step, public_flag, refuse
from cotree_core._dynamic.edits.steps import INSERT
from cotree_core._dynamic.gem.darts import (
    along_face,
    other_face,
    other_vertex,
    tail_flag,
    tied,
)
from cotree_core._dynamic.gem.state import Gem, cell_of, public_cell
from cotree_core._jit.jit import inlined, kernel
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core.model.arrays import Ids

#: The most corners of the low rim that are tried for the first rung, so that its cost is linear.
_MOST_TRIED = 64


@kernel
def simple_rim(gem: Gem, plan: Plan, face_id: int, stamp: int) -> tuple[int, int]:
    """The first dart and size of a polygon, none of whose vertices is marked. Mark them."""
    face = mesh.named_cell(gem, plan, DUAL, face_id)
    dart, corners = mesh.first_dart(gem, face)
    if corners < 3:
        refuse(plan.progress, requests.TOO_FEW_CORNERS, face_id, 0)
    for _ in range(corners):
        vertex = cell_of(gem.cycles, dart, PRIMAL)
        vertex_id = public_cell(gem.cells, vertex)
        if plan.marks[vertex] == stamp:
            refuse(plan.progress, requests.SEVERAL_CORNERS, face_id, vertex_id)
        elif plan.marks[vertex] == stamp - 1:
            refuse(plan.progress, requests.FACES_TOUCH, vertex_id, 0)
        plan.marks[vertex] = stamp
        dart = along_face(gem.ties, dart)
    return dart, corners


@kernel
def _add_rung(gem: Gem, plan: Plan, p: int, q: int, low: int, high: int) -> None:
    """Insert between public flags that are at the vertices of the darts `low` and `high`."""
    mesh.require_apart(
        gem, plan, cell_of(gem.cycles, low, PRIMAL), cell_of(gem.cycles, high, PRIMAL)
    )
    add_step(plan, INSERT, p, q, weight_between(plan, point_at(gem, low), point_at(gem, high)))


@inlined
def _nearest_corners(
    gem: Gem, plan: Plan, low: int, low_size: int, high: int, stride: int
) -> tuple[int, int]:
    """The first of the shortest rungs from every `stride`th corner of the low rim."""
    best, least = (low, high), mesh.distance(plan, point_at(gem, low), point_at(gem, high))
    for index in range(low_size):
        origin, dart = point_at(gem, low), high
        while index % stride == 0:
            length = mesh.distance(plan, origin, point_at(gem, dart))
            if length < least:
                best, least = (low, dart), length
            dart = along_face(gem.ties, dart)
            if dart == high:
                break
        low = along_face(gem.ties, low)
    return best


@kernel
def _length(gem: Gem, plan: Plan, dart: int, is_measured: bool) -> float:
    return (
        mesh.distance(plan, point_at(gem, dart), point_at(gem, other_vertex(dart)))
        if is_measured
        else 1.0
    )


@kernel
def _perimeter(gem: Gem, plan: Plan, dart: int, size: int) -> float:
    total = 0.0
    for _ in range(size):
        total, dart = total + _length(gem, plan, dart, True), along_face(gem.ties, dart)
    return total


@inlined
def _add_tube(
    gem: Gem, plan: Plan, low: int, high: int, sizes: tuple[int, int], new_edge: int
) -> None:
    """Go round both rims at the same pace: by length between components, or else by corners."""
    low_size, high_size = sizes
    low_total, high_total = (
        _perimeter(gem, plan, low, low_size),
        _perimeter(gem, plan, high, high_size),
    )
    is_measured = low_total > 0 and high_total > 0 and plan.progress[0].joins_components
    if not is_measured:
        low_total, high_total = float(low_size), float(high_size)
    _add_rung(gem, plan, public_flag(gem.edges, low), public_flag(gem.edges, high), low, high)
    ahead = tail_flag(new_edge)
    add_step(plan, MARK, ahead, 0, 0.0)
    low_done, high_done, low_way, high_way = 0, 0, 0.0, 0.0
    # The last corner of each rim that is joined to the other's first. No rung may repeat those.
    low_joined = high_joined = 0
    for edge in range(new_edge + 1, new_edge + low_size + high_size):
        low_side, high_side = (
            _length(gem, plan, low, is_measured),
            _length(gem, plan, high, is_measured),
        )
        low_may = low_done + 1 < low_size or (low_done < low_size and high_done > high_joined)
        high_may = high_done + 1 < high_size or (high_done < high_size and low_done > low_joined)
        low_lags = (2 * low_way + low_side) * high_total <= (2 * high_way + high_side) * low_total
        p, q = ahead, other_vertex(ahead)
        if low_may and (low_lags or not high_may):
            p, low = public_flag(gem.edges, other_vertex(low)), along_face(gem.ties, low)
            low_done, low_way = low_done + 1, low_way + low_side
        else:
            q, high = public_flag(gem.edges, other_vertex(high)), along_face(gem.ties, high)
            high_done, high_way = high_done + 1, high_way + high_side
        low_joined = low_joined if high_done else low_done
        high_joined = high_joined if low_done else high_done
        _add_rung(gem, plan, p, q, low, high)
        ahead = other_face(tail_flag(edge))


@inlined
def add_handle(gem: Gem, plan: Plan, ids: Ids, new_edge: int) -> None:
    twisted, progress = ids[2] if len(ids) > 2 else 0, plan.progress[0]
    if twisted not in (0, 1):
        refuse(plan.progress, requests.BAD_TWIST, twisted, 0)
    stamp = mesh.fresh_stamp(plan)
    low, low_size = simple_rim(gem, plan, ids[0], stamp)
    high, high_size = simple_rim(gem, plan, ids[1], stamp + 1)
    if failed(plan):
        return
    if progress.winding == 0:
        refuse(plan.progress, requests.ASK_WINDING, low, high)
        return
    # Within a component the nearest corners are often joined already, so the first one is kept.
    stride = 1 + (low_size - 1) // _MOST_TRIED if progress.joins_components else low_size
    low, high = _nearest_corners(gem, plan, low, low_size, high, stride)
    # The two rims of a plain tube run side by side, and so wind oppositely on the surface.
    if (progress.winding > 0) != twisted:
        high = tied(gem.ties, high)
    progress.winding = 0
    _add_tube(gem, plan, low, high, (low_size, high_size), new_edge)
