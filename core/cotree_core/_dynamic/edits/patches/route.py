"""The primitive updates that lead from a region as it is to the region as it must be.

First the edges that lose their faces go. Then the ends that remain are put in their final order
round their vertices, which takes steps only where a pinch parts or joins. Last the new edges come.
So the genus only falls to that of what both surfaces share, and then only rises.

An end that is alone at its vertex goes by a contraction and comes by an expansion, so a vertex
costs no update of its own.
"""

import numpy as np

from cotree_core._dynamic.edits import requests
from cotree_core._dynamic.edits.patches.region import Region, public_flag, stays
from cotree_core._dynamic.edits.requests import Plan, add_step
from cotree_core._dynamic.edits.steps import (
    ADD_VERTEX,
    CONTRACT,
    DELETE,
    EXPAND,
    INSERT,
    REMOVE_VERTEX,
    SET_WEIGHT,
)
from cotree_core._dynamic.gem.darts import (
    head_flag,
    lone_flag,
    other_face,
    tail_flag,
    tied,
)
from cotree_core._dynamic.gem.primitives import FROM_HEAD, NUMBERED
from cotree_core._jit.jit import entry, inlined, kernel, unsigned
from cotree_core._resources.claims import claim
from cotree_core.model.arrays import Floats, Ids, Indices


def plan_route(
    plan: Plan,
    region: Region,
    first_new: int,
    weights: Floats,
    reweighed: Ids,
    isolated: Ids,
    scratch_id: int,
) -> Plan:
    """Return the plan with its steps, and use up the region's ties.

    `weights` is by edge. The old edges `reweighed` take theirs, and the vertices `isolated` go.
    New vertices and passing edges must be numbered from `scratch_id`.
    """
    # An edge takes a step, and one for a vertex. Or it stays, and each flag may take two.
    most = 9 * len(region.edge_ids) + len(isolated)
    claim(most * requests.STEP.itemsize)
    plan = plan._replace(steps=np.empty(most, requests.STEP))
    plan.progress[0].steps = 0
    _plan_route(plan, region, first_new, weights, reweighed, isolated, scratch_id)
    return plan


@inlined
def _is_alone(ties: Indices, flag: int) -> bool:
    return tied(ties, flag) == other_face(flag)


@kernel
def _take_out(ties: Indices, flag: int) -> bool:
    """Take an end from its vertex, and return whether it was alone. It keeps its own ties."""
    neighbour, other = tied(ties, flag), tied(ties, other_face(flag))
    ties[unsigned(neighbour)], ties[unsigned(other)] = other, neighbour
    return _is_alone(ties, flag)


@inlined
def _remove(plan: Plan, region: Region, edge: int) -> None:
    tail, head = (
        region.vertices[region.flags[tail_flag(edge)].vertex],
        region.vertices[region.flags[head_flag(edge)].vertex],
    )
    tail_alone = _take_out(region.before, tail_flag(edge))
    head_alone, is_loop = _take_out(region.before, head_flag(edge)), tail.cell == head.cell
    if is_loop or not (tail_alone or head_alone):
        add_step(plan, DELETE, region.edge_ids[edge], 0, 0.0)
    else:
        step = add_step(plan, CONTRACT, region.edge_ids[edge], 0, 0.0)
        step.kept = head.cell if tail_alone else tail.cell
    if head_alone and (tail_alone or is_loop):
        add_step(plan, REMOVE_VERTEX, head.id, 0, 0.0)


@kernel
def _add_edge(plan: Plan, op: int, p: int, q: int, weight: float, edge_id: int, how: int) -> None:
    step = add_step(plan, op, p, q, weight)
    step.edge_id, step.options = edge_id, NUMBERED | how


@inlined
def _retie(plan: Plan, region: Region, flag: int, edge_id: int) -> None:
    """Tie a flag to its final neighbour, and their two neighbours to each other."""
    _, edge_ids, _, before, after = region
    goal = tied(after, flag)
    _add_edge(
        plan, EXPAND, public_flag(edge_ids, flag), public_flag(edge_ids, goal), 0.0, edge_id, 0
    )
    add_step(plan, DELETE, edge_id, 0, 0.0)
    freed, other_freed = tied(before, flag), tied(before, goal)
    before[flag], before[goal] = goal, flag
    before[freed], before[other_freed] = other_freed, freed


@entry
def _plan_route(
    plan: Plan,
    region: Region,
    first_new: int,
    weights: Floats,
    reweighed: Ids,
    isolated: Ids,
    scratch_id: int,
) -> None:
    _, edge_ids, flags, before, after = region
    # Taking the new edges out backwards leaves each with the corners at which it must come in.
    for edge in range(len(edge_ids) - 1, first_new - 1, -1):
        tail_alone = _take_out(after, tail_flag(edge))
        if _take_out(after, head_flag(edge)) and tail_alone:
            add_step(plan, ADD_VERTEX, 0, 0, 0.0)
    for vertex_id in isolated:
        add_step(plan, REMOVE_VERTEX, vertex_id, 0, 0.0)
    # The newest go first, since undoing insertions moves the fewest gaps.
    for edge in range(first_new - 1, 0, -1):
        if not stays(flags, tail_flag(edge)):
            _remove(plan, region, edge)
    passing_edge = seed_vertex = scratch_id
    for flag in range(tail_flag(1), tail_flag(first_new)):
        if before[flag] != after[flag] and stays(flags, flag):
            _retie(plan, region, flag, passing_edge)
            passing_edge += 1
    for edge in reweighed:
        add_step(plan, SET_WEIGHT, edge_ids[edge], 0, weights[edge])
    for edge in range(first_new, len(edge_ids)):
        tail, head, op, how = tail_flag(edge), head_flag(edge), EXPAND, 0
        if _is_alone(after, tail):
            near, far, how = head, other_face(head), FROM_HEAD
        elif _is_alone(after, head):
            near, far = tail, other_face(tail)
        else:
            near, far, op = tail, head, INSERT
        p, q = public_flag(edge_ids, tied(after, near)), public_flag(edge_ids, tied(after, far))
        if _is_alone(after, near):
            p, q = lone_flag(seed_vertex), other_face(lone_flag(seed_vertex))
            seed_vertex += 1
        _add_edge(plan, op, p, q, weights[edge], edge_ids[edge], how)
