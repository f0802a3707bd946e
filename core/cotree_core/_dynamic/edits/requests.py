"""What the planners of updates share: finding public ids, refusing, and listing steps.

A planner checks one update against the gem, changes nothing, and lists its primitive *steps*.
Steps name public flags, as those of edges that earlier steps make are known beforehand.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.gem.darts import (
    edge_of,
    on_edge,
    tail_flag,
)
from cotree_core._dynamic.gem.state import cell_key
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type
from cotree_core._mesh.flags import PRIMAL
from cotree_core._structures.registry import Registry, lookup
from cotree_core.model.arrays import Ids, Indices

#: A step's `op` is a primitive `Op`, or one of these. MARK makes the face of the flag `first`
#: a hole if `second` is 1, and no hole if it is 0. PLACE sets the coordinate `second` of its
#: vertex. WIND makes it the first flag of its face.
MARK, PLACE, WIND = -1, -2, -3
#: `kept` is the cell that survives a merge, or 0 for the older one.
STEP = record_type(
    op=np.int16,
    options=np.int16,
    kept=np.int32,
    first=np.int64,
    second=np.int64,
    value=np.float64,
    edge_id=np.int64,
)

#: How a batch is going. `refusal` is 0 or a key of CAUSES, about `subject` and `other`.
PROGRESS = record_type(
    steps=np.int64,
    #: How many of them are taken, and the length of the script before the first.
    steps_taken=np.int64,
    orders_before=np.int64,
    position=np.int64,
    refusal=np.int64,
    subject=np.int64,
    other=np.int64,
    choice_count=np.int64,
    most_items=np.int64,
    weights_are_lengths=np.bool_,
    stamp=np.int64,
    #: The answer to ASK_WINDING, or 0: 1 if the two flags wind alike, and -1 if not.
    winding=np.int64,
    #: With that answer: whether the flags are in two components, and this is to be minded.
    joins_components=np.bool_,
    stage=np.int64,
    #: The batch's `format`.
    format=np.int64,
)
#: The stages of an update. A patch stops at ASK_PATCH to be planned, comes back as PLANNED to take
#: its steps, stops at ASK_NAMES, and comes back as NAMED to be reported.
UNPLANNED, PLANNED, NAMED = range(3)

(
    NO_ROOM,
    ASK_WINDING,
    ASK_PATCH,
    ASK_NAMES,
    TOO_LARGE,
    NOT_FINITE,
    UNKNOWN_EDGE,
    UNKNOWN_FLAG,
    UNKNOWN_VERTEX,
    UNKNOWN_FACE,
    NOT_ISOLATED,
    NO_POSITIONS,
    NEEDS_POSITION,
    REPEATED_VERTEX,
    NOT_JOINED,
    SEVERAL_EDGES,
    ALREADY_JOINED,
    NO_SHARED_FACE,
    SEVERAL_FACES,
    SEVERAL_CORNERS,
    NOT_BETWEEN_TRIANGLES,
    SHARED_NEIGHBOUR,
    WOULD_PINCH,
    WOULD_DANGLE,
    SEVERAL_FANS,
    NOT_IN_A_FAN,
    IS_A_HOLE,
    NOT_A_HOLE,
    TOO_FEW_CORNERS,
    NOT_ALONG_BOUNDARY,
    FACES_TOUCH,
    BAD_TWIST,
    SHORT_LOOP,
    ON_BOUNDARY,
    ACROSS_PINCH,
    ONE_APEX,
    MISCOUNTED,
    SHORT_POLYGON,
    EMPTY_SIDE,
    REPEATED_FACE,
    UNPLACED_VERTEX,
    CROWDED_EDGE,
    FACELESS_EDGE,
    NOT_ON_BOUNDARY,
    ON_ONE_FACE,
    SPIKE,
    WOULD_SPIKE,
) = range(1, 48)

CAUSES = {
    TOO_LARGE: "the map would pass its limit of {subject} edges or vertices",
    NOT_FINITE: "weights and coordinates must be finite, not NaN or infinity",
    UNKNOWN_EDGE: "edge {subject} does not exist, or was deleted",
    UNKNOWN_FLAG: "flag {subject} belongs to no edge and no isolated vertex of the map",
    UNKNOWN_VERTEX: "vertex {subject} does not exist, or was removed",
    UNKNOWN_FACE: "face {subject} does not exist, or was removed",
    NOT_ISOLATED: "vertex {subject} still has edges",
    NO_POSITIONS: "this map has no positions",
    NEEDS_POSITION: "this map has positions, so a new vertex needs one",
    REPEATED_VERTEX: "vertex {subject} comes twice",
    NOT_JOINED: "no such edge joins vertices {subject} and {other}",
    SEVERAL_EDGES: "several edges join vertices {subject} and {other}: {choices}",
    ALREADY_JOINED: "this would add a second edge between vertices {subject} and {other}",
    NO_SHARED_FACE: "vertices {subject} and {other} share no such face",
    SEVERAL_FACES: "vertices {subject} and {other} share several faces; name one of {choices}",
    SEVERAL_CORNERS: "face {subject} touches vertex {other} more than once; use flags instead",
    NOT_BETWEEN_TRIANGLES: "the edge from vertex {subject} to {other} is not between two triangles",
    SHARED_NEIGHBOUR: "collapsing edge {subject} would double the edge to vertex {other}",
    WOULD_PINCH: "collapsing edge {subject} would make a non-manifold vertex at face {other}",
    WOULD_DANGLE: "collapsing edge {subject} would leave an edge with no face",
    WOULD_SPIKE: "collapsing edge {subject} would leave an edge that ends inside face {other}",
    SEVERAL_FANS: "either side of vertex {subject} could move; name one of {choices} to move",
    NOT_IN_A_FAN: "vertex {other} is not a further neighbour of vertex {subject}",
    IS_A_HOLE: "face {subject} is a hole",
    NOT_A_HOLE: "face {subject} is not a hole",
    TOO_FEW_CORNERS: "face {subject} has fewer than three corners",
    NOT_ALONG_BOUNDARY: "the new face does not follow one boundary at vertex {subject}",
    FACES_TOUCH: "the faces of a handle must not meet, but vertex {subject} comes twice",
    BAD_TWIST: "twisted must be 0 or 1, not {subject}",
    SHORT_LOOP: "a loop to cut along needs at least three vertices",
    ON_BOUNDARY: "vertex {subject} of the loop is on a boundary",
    ACROSS_PINCH: "vertex {subject} is non-manifold, and these edges lie in different fans of it",
    ONE_APEX: "splitting edge {subject} would add two edges to vertex {other}",
    MISCOUNTED: "the counts at the start of the ids do not add up to the ids that follow",
    SHORT_POLYGON: "added face {subject} (counted from 0) has fewer than three corners",
    EMPTY_SIDE: "vertex {other} comes twice in a row in added face {subject} (counted from 0)",
    SPIKE: "added face {subject} (counted from 0) goes out to vertex {other} and straight back",
    REPEATED_FACE: "face {subject} is removed twice",
    UNPLACED_VERTEX: (
        "vertex {subject} does not exist; replace_faces makes a new vertex for each of its"
        " positions, from id {other} on"
    ),
    CROWDED_EDGE: "the edge between vertices {subject} and {other} would have three or more faces",
    FACELESS_EDGE: "edge {subject} at vertex {other} has no face, so a patch cannot go there",
    NOT_ON_BOUNDARY: "vertex {subject} is not on a boundary",
    ON_ONE_FACE: "vertices {subject} and {other} are on one face; collapse_edge merges neighbours",
}

#: Ids stay below this, so that flags and cell keys fit 64 bits.
MOST_ID = 2**61


class Plan(NamedTuple):
    steps: Records
    progress: Records
    #: The first few ids that would settle an ambiguous request.
    choices: Ids
    #: A cell is marked if this holds the planner's `stamp`, which is never used twice.
    marks: Ids
    #: Scratch for `prefetching`.
    walks: Ids


class RefusedError(Exception):
    """A refusal by a planner that runs in Python."""

    def __init__(self, refusal: int, subject: int = 0, other: int = 0) -> None:
        super().__init__(refusal, subject, other)


def raise_refusal(plan: Plan) -> None:
    """Raise what a kernel refused, if anything."""
    progress = plan.progress[0]
    if progress.refusal:
        raise RefusedError(int(progress.refusal), int(progress.subject), int(progress.other))


@kernel
def refuse(progress: Records, refusal: int, subject: int, other: int) -> int:
    """Record the first refusal. Return 0, which is no slot."""
    record = progress[0]
    if record.refusal == 0:
        record.refusal, record.subject, record.other = refusal, subject, other
    return 0


@kernel
def add_step(plan: Plan, op: int, first: int, second: int, value: float) -> Records:
    """Append a step and return it, for its options. The last row takes what does not fit."""
    progress = plan.progress[0]
    step = plan.steps[unsigned(progress.steps)]
    step.op, step.first, step.second, step.value = op, first, second, value
    step.kept = step.options = 0
    if progress.steps + 1 < len(plan.steps):
        progress.steps += 1
    else:
        refuse(plan.progress, NO_ROOM, 0, 0)
    return step


@kernel
def find_edge(edges: Registry, ties: Indices, edge_id: int) -> int:
    slot = lookup(edges, edge_id)
    return slot if ties[unsigned(tail_flag(slot))] else 0


@kernel
def find_cell(cells: Registry, anchors: Indices, side: int, cell_id: int) -> int:
    cell = lookup(cells, cell_key(cell_id, side)) if 0 <= cell_id < MOST_ID else 0
    return cell if anchors[unsigned(cell)] else 0


@kernel
def find_corner(
    edges: Registry, ties: Indices, cells: Registry, anchors: Indices, flag: int
) -> int:
    """The corner of a public flag, or 0."""
    if flag >= 0:
        slot = find_edge(edges, ties, edge_of(flag))
        return on_edge(slot, flag) if slot else 0
    cell = find_cell(cells, anchors, PRIMAL, ~flag >> 1)
    return -2 * cell - (flag & 1) if anchors[unsigned(cell)] < 0 else 0


@inlined
def public_flag(edges: Registry, flag: int) -> int:
    return on_edge(signed(edges.ids[unsigned(edge_of(flag))]), flag)
