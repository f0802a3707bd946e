"""The one local search: a part grows into the separator, which retreats into the other parts.

This is a one-sided Fiduccia-Mattheyses pass. It makes the best move even at a loss, and then
goes back to the best state that it passed.
"""

import numpy as np

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core.model.arrays import Indices
from cotree_core.separators.coarsen import SEPARATOR
from cotree_core.separators.graph import Graph

PART = np.dtype([("load", np.int64), ("cap", np.int64)])
#: Three lists that share one array: a heap, the node of each push, and the changes to undo.
SCRATCH = np.dtype(
    [("key", np.int64), ("pushed", np.uint32), ("changed", np.uint32), ("old_label", np.int64)]
)

#: What a vertex of the separator costs, in the units of `penalty`.
VERTEX_COST = 8


def scratch_for(graph: Graph) -> Records:
    return np.empty(2 * graph.vertex_count + len(graph.heads) + 1, SCRATCH)


@kernel
def _push(nodes: Records, scratch: Records, vertex: int, size: int, pushes: int) -> None:
    """Queue a move by its gain. The latest wins a tie, so a run of moves follows the separator."""
    scratch[unsigned(pushes)]["pushed"] = vertex
    node = nodes[unsigned(vertex)]
    key = (signed(node["weight"] - node["pull"]) << 32) + pushes
    place = size
    while place > 0 and scratch[unsigned((place - 1) >> 1)]["key"] < key:
        scratch[unsigned(place)]["key"] = scratch[unsigned((place - 1) >> 1)]["key"]
        place = (place - 1) >> 1
    scratch[unsigned(place)]["key"] = key


@inlined
def _pop(scratch: Records, last: int) -> int:
    top, key = scratch[0]["key"], scratch[unsigned(last)]["key"]
    place = 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += signed(scratch[unsigned(child + 1)]["key"] > scratch[unsigned(child)]["key"])
        if scratch[unsigned(child)]["key"] <= key:
            break
        scratch[unsigned(place)]["key"] = scratch[unsigned(child)]["key"]
        place = child
    scratch[unsigned(place)]["key"] = key
    return signed(scratch[unsigned(top & 0xFFFF_FFFF)]["pushed"])


@kernel
def _measure_pull(nodes: Records, arcs: Records, vertex: int, part: int) -> int:
    """Set a node's pull. Return the number of arcs read."""
    first, stop = nodes[unsigned(vertex)]["first"], nodes[unsigned(vertex + 1)]["first"]
    pull = 0
    for slot in range(first, stop):
        other = nodes[arcs[slot]["head"]]
        pull += signed(other["weight"]) * ((other["label"] != SEPARATOR) & (other["label"] != part))
    nodes[unsigned(vertex)]["pull"] = pull
    return signed(stop - first)


@inlined
def _load(part: Records, change: int) -> tuple[int, int]:
    """Return how a change of load changes the overflow, and the square of the spare room."""
    before = signed(part["load"] - part["cap"])
    after = before + change
    part["load"] += change
    return max(after, 0) - max(before, 0), change * (after + before)


@kernel
def grow(
    nodes: Records,
    arcs: Records,
    scratch: Records,
    parts: Records,
    part: int,
    seeds: Indices,
    penalty: int,
    patience: int,
) -> tuple[int, int]:
    """Grow `part` from the seeds that lie in the separator.

    A state costs its separator, and `penalty` for each vertex past a cap. Of equal states the one
    whose spare room is spread most evenly wins. The search ends after `patience` moves in vain.
    Return how many changes of `scratch` were kept, and how many arcs were read.
    """
    size = pushes = work = signed(0)
    for seed in seeds:
        if nodes[seed]["label"] == SEPARATOR and nodes[seed]["pull"] < 0:
            work += _measure_pull(nodes, arcs, signed(seed), part)
            _push(nodes, scratch, signed(seed), size, pushes)
            size += 1
            pushes += 1
    cost = spread = best_cost = best_spread = changes = kept = in_vain = 0
    while size > 0 and in_vain < patience:
        size -= 1
        vertex = _pop(scratch, size)
        node = nodes[unsigned(vertex)]
        if node["label"] != SEPARATOR:
            continue
        node["label"], moved = part, signed(node["weight"])
        scratch[unsigned(changes)]["changed"] = vertex
        scratch[unsigned(changes)]["old_label"] = SEPARATOR
        changes += 1
        overflow, unevenness = _load(parts[part], moved)
        cost += penalty * overflow - VERTEX_COST * moved
        spread += unevenness
        for slot in range(node["first"], nodes[unsigned(vertex + 1)]["first"]):
            work += 1
            drawn = signed(arcs[slot]["head"])
            neighbour = nodes[unsigned(drawn)]
            label, weight = neighbour["label"], signed(neighbour["weight"])
            if label == SEPARATOR or label == part:  # noqa: SIM109
                continue
            scratch[unsigned(changes)]["changed"] = drawn
            scratch[unsigned(changes)]["old_label"] = label
            changes += 1
            overflow, unevenness = _load(parts[label], -weight)
            cost += penalty * overflow + VERTEX_COST * weight
            spread += unevenness
            # Gains only rise in a pass, so a node's newest entry comes up before its stale ones.
            for onward in range(neighbour["first"], nodes[unsigned(drawn + 1)]["first"]):
                other = nodes[arcs[onward]["head"]]
                if other["label"] == SEPARATOR and other["pull"] >= 0:
                    other["pull"] -= weight
                    _push(nodes, scratch, signed(arcs[onward]["head"]), size, pushes)
                    size += 1
                    pushes += 1
            neighbour["label"] = SEPARATOR
            work += _measure_pull(nodes, arcs, drawn, part)
            _push(nodes, scratch, drawn, size, pushes)
            size += 1
            pushes += 1
        in_vain += 1
        if cost < best_cost or (cost == best_cost and spread < best_spread):
            best_cost, best_spread, kept, in_vain = cost, spread, changes, 0
        elif parts[part]["load"] > parts[part]["cap"] and cost > best_cost + 4 * penalty * moved:
            break

    for push in range(pushes):
        nodes[scratch[push]["pushed"]]["pull"] = -1
    for change in range(changes - 1, kept - 1, -1):
        node, label = nodes[scratch[change]["changed"]], scratch[change]["old_label"]
        if label == SEPARATOR:
            parts[part]["load"] -= node["weight"]
        else:
            parts[label]["load"] += node["weight"]
        node["label"] = label
    return kept, work
