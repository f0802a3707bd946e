"""A graph and ever coarser copies of it, one after another in the same two arrays."""

import numpy as np

from cotree_core._jit.jit import entry, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core.model.arrays import Ids
from cotree_core.separators.graph import Graph, Slots

NODE = np.dtype(
    [
        # The node's arcs run from here to the next node's first.
        ("first", np.uint32),
        # How many vertices it stands for.
        ("weight", np.int32),
        # Its node in the next copy; -1 if it is left out.
        ("coarse", np.int32),
        # The one or two nodes of the previous copy that it merges; -1 for no second.
        ("fine", np.int32),
        ("fine_mate", np.int32),
        # While a copy is built: the latest arc that leads here.
        ("last_arc", np.int32),
        # Its part, or SEPARATOR.
        ("label", np.int32),
        # While it is queued: the weight that moving it would draw into the separator. Else -1.
        ("pull", np.int32),
    ]
)
#: `strength` counts the edges that an arc stands for.
ARC = np.dtype([("head", np.uint32), ("strength", np.int32)])

SEPARATOR = -1
MAX_COPIES = 64


def stack_of(graph: Graph) -> tuple[Records, Records]:
    """Return the nodes and arcs: the graph itself, then room for the copies of a piece."""
    nodes = np.empty(min(5 * graph.vertex_count + 2, 2**31 - 1), NODE)
    arcs = np.empty(min(5 * len(graph.heads), 2**31 - 1), ARC)
    _load(graph.offsets, graph.heads, nodes, arcs)
    return nodes, arcs


@entry
def _load(offsets: Slots, heads: Slots, nodes: Records, arcs: Records) -> None:
    for vertex in range(len(offsets)):
        node = nodes[vertex]
        node["first"] = offsets[vertex]
        node["weight"] = 1
        node["coarse"] = node["pull"] = -1
    for slot in range(len(heads)):
        arcs[slot]["head"] = heads[slot]
        arcs[slot]["strength"] = 1


@kernel
def _match(nodes: Records, arcs: Records, start: int, stop: int, heaviest: int, seed: int) -> int:
    """Pair the nodes of the last copy along strong arcs. Return where the next copy ends."""
    for index in range(start, stop):
        nodes[unsigned(index)]["coarse"] = -1
    made = stop
    noise = seed
    for index in range(start, stop):
        node = nodes[unsigned(index)]
        if node["coarse"] >= 0:
            continue
        node["coarse"] = made
        mate, best = -1, 0.0
        for slot in range(node["first"], nodes[unsigned(index + 1)]["first"]):
            other = nodes[arcs[slot]["head"]]
            if other["coarse"] < 0 and other["weight"] + node["weight"] <= heaviest:
                noise = (noise * 1_664_525 + 1_013_904_223) & 0xFFFF_FFFF
                rating = signed(arcs[slot]["strength"]) * (1024.0 + (noise >> 23)) / other["weight"]
                if rating > best:
                    mate, best = signed(arcs[slot]["head"]), rating
        if mate >= 0:
            nodes[unsigned(mate)]["coarse"] = made
        nodes[unsigned(made)]["fine"] = index
        nodes[unsigned(made)]["fine_mate"] = mate
        made += 1
    return made


@kernel
def contract(nodes: Records, arcs: Records, start: int, stop: int) -> None:
    """Build the copy whose nodes name their fine nodes. It has no loops or parallel arcs."""
    for index in range(start, stop):
        nodes[unsigned(index)]["last_arc"] = nodes[unsigned(index)]["pull"] = -1
    free = signed(nodes[start]["first"])
    for index in range(start, stop):
        node = nodes[unsigned(index)]
        first, weight = free, 0
        for fine in (node["fine"], node["fine_mate"]):
            if fine < 0:
                break
            weight += signed(nodes[unsigned(fine)]["weight"])
            for slot in range(nodes[unsigned(fine)]["first"], nodes[unsigned(fine + 1)]["first"]):
                head = nodes[arcs[slot]["head"]]["coarse"]
                if head < 0 or head == index:
                    continue
                other = nodes[unsigned(head)]
                if other["last_arc"] >= first:
                    arcs[unsigned(other["last_arc"])]["strength"] += arcs[slot]["strength"]
                else:
                    other["last_arc"] = free
                    arcs[unsigned(free)]["head"] = head
                    arcs[unsigned(free)]["strength"] = arcs[slot]["strength"]
                    free += 1
        node["weight"] = weight
        nodes[unsigned(index + 1)]["first"] = free


@kernel
def coarsen(
    nodes: Records, arcs: Records, bases: Ids, copy: int, target: int, heaviest: int, seed: int
) -> int:
    """Add copies after `copy` until one has `target` nodes or stops shrinking. Return the last.

    Copy `c` is the nodes from `bases[c]` up to `bases[c + 1]`.
    """
    while copy < MAX_COPIES and bases[copy + 1] - bases[copy] > target:
        start, stop = signed(bases[copy]), signed(bases[copy + 1])
        arc_end = 2 * signed(nodes[stop]["first"]) - signed(nodes[start]["first"])
        if 2 * stop - start >= len(nodes) or arc_end > len(arcs):
            break
        made = _match(nodes, arcs, start, stop, heaviest, seed * MAX_COPIES + copy)
        if 10 * (made - stop) > 9 * (stop - start):
            break
        contract(nodes, arcs, stop, made)
        copy += 1
        bases[copy + 1] = made
    return copy
