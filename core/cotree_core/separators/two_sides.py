"""The two sides of a cut through one copy of a piece: their caps, and their refinement."""

import math

from cotree_core._jit.jit import kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core.model.arrays import Indices
from cotree_core.separators.coarsen import SEPARATOR
from cotree_core.separators.grow import VERTEX_COST, grow

_MAX_PASSES = 20


@kernel
def set_caps(sides: Records, size: int, limit: int, cut_guess: float) -> None:
    """Share out the fewest parts that the piece can make, given what its cuts will remove."""
    parts = max(2, -(-size // limit))
    if parts > 2 and size - (parts - 1) * limit <= cut_guess * math.sqrt(parts - 2):
        parts -= 1
    for side in range(2):
        share = (parts + side) // 2
        cap = min(size - 1, max(share * limit, share * size // parts))
        sides[side]["cap"] = limit if share == 1 else cap


@kernel
def refine_sides(
    nodes: Records,
    arcs: Records,
    scratch: Records,
    sides: Records,
    border: Indices,
    start: int,
    stop: int,
    slack_rows: int,
    penalty: int,
) -> int:
    """Grow the sides of one copy in turn. Return the cost, as `grow` counts it.

    A cut between full sides cannot move, so meanwhile the caps are raised by `slack_rows` times
    the separator, though by little against the smaller side.
    """
    sides[0]["load"] = sides[1]["load"] = 0
    length = total = 0
    for index in range(start, stop):
        node = nodes[unsigned(index)]
        total += signed(node["weight"])
        if node["label"] == SEPARATOR:
            border[length] = index
            length += 1
        else:
            sides[node["label"]]["load"] += node["weight"]
    cut = total - signed(sides[0]["load"] + sides[1]["load"])
    slack = min(slack_rows * cut, (total - signed(sides[1]["cap"])) // 20)
    sides[0]["cap"] += slack
    sides[1]["cap"] += slack
    side = signed(sides[0]["cap"] - sides[0]["load"] < sides[1]["cap"] - sides[1]["load"])
    idle = 0
    for _ in range(_MAX_PASSES):
        patience = max(3 * length, 20)
        kept = grow(nodes, arcs, scratch, sides, side, border[:length], penalty, patience)[0]
        idle = 0 if kept else idle + 1
        if idle == 2:
            break
        for change in range(kept):
            if scratch[change]["old_label"] != SEPARATOR:
                border[length] = scratch[change]["changed"]
                length += 1
        listed, length = length, 0
        for index in range(listed):
            if nodes[border[index]]["label"] == SEPARATOR:
                border[length] = border[index]
                length += 1
        side ^= 1
    cost = VERTEX_COST * total
    for side in range(2):
        sides[side]["cap"] -= slack
        load = signed(sides[side]["load"])
        cost += penalty * max(0, load - signed(sides[side]["cap"])) - VERTEX_COST * load
    return cost
