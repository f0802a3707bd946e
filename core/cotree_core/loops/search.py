"""The kernels that search for a shortest non-trivial cycle.

The shortest non-trivial loop through a source is two shortest paths and an edge, so Dijkstra's
search finds it within half its length. Only *sources*, which meet every non-trivial cycle, need
searching. If the loop through one has length L, then that through a vertex at distance d is at
least L - 2d. These bounds order the sources and spare most of them, and they stay true when the
surface is cut and capped, or more classes come to count as trivial. A *survey* searches ahead from
the next sources, only to raise the bounds, so its searches can run in any order.

A loop is non-trivial if the exclusive or of its edges' *signatures* is not zero, or, when there
are `chords`, if it does not contract.
"""

import numpy as np

from cotree_core._jit.jit import entry, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core.loops.heap import pop, push
from cotree_core.loops.homotopy import contracts
from cotree_core.model.arrays import Floats, Ids, Indices

#: A vertex in the search from one source.
NODE = np.dtype(
    [
        ("distance", np.float64),
        ("signature", np.int64),
        # Twice the number of the search that reached it, plus one once it is settled.
        ("stamp", np.int64),
        # The flag of the double cover that leads here from the parent; -1 at the source.
        ("arrival", np.int32),
        # The last vertex on the path here whose arrival is essential, or -1.
        ("crossing", np.int32),
    ]
)

STATE = np.dtype(
    [
        # The length to beat, and the number of darts in the cycle that has it, if one does.
        ("best", np.float64),
        ("cycle_size", np.int64),
        # A cycle is good enough if it is within this factor of the lowest bound.
        ("slack", np.float64),
        # A search goes on as far as loops of this length, even when it has found a shorter one.
        ("reach", np.float64),
        # The sources with bounds up to this have been surveyed.
        ("level", np.float64),
        ("queued", np.int64),
        ("stamp", np.int64),
        # The last search: its vertices, and the flag that closed its loop, or -1.
        ("settled", np.int64),
        ("closing", np.int64),
        # The flags that may still be looked at before returning to Python.
        ("budget", np.int64),
    ]
)

#: S_E, the darts' tails, the weights, a flag of each vertex, and the signatures.
Arrays = tuple[Indices, Indices, Floats, Indices, Ids]
#: The nodes, the heap and the settled vertices of a search, and room for a word and for a stack.
#: Then the chords and corners of a `Quadrangulation`, or none.
Scratch = tuple[Records, Records, Indices, Indices, Indices, Indices, Indices]

#: Searching this far past the length to beat gives bounds that spare the sources nearby.
_OVERSHOOT = 2.0
#: While no cycle is known, a search gives up once it has raised its source's bound by this factor
#: and settled this many vertices. Otherwise it would go on to the next handle, however far that is.
_GROWTH, _FEW_VERTICES = 3.0, 300


@kernel
def _loop_contracts(flag: int, tails: Indices, scratch: Scratch) -> bool:
    nodes, _, _, word, stack, chords, corners = scratch
    length = flag - flag
    for end in range(2):
        crossing = nodes[tails[(flag >> 1) ^ end]]["crossing"]
        while crossing >= 0:
            arrival = nodes[crossing]["arrival"]
            word[length] = arrival ^ (3 * end)
            length += 1
            crossing = nodes[tails[arrival >> 1]]["crossing"]
        if end == 0:
            for index in range(length >> 1):
                word[index], word[length - 1 - index] = word[length - 1 - index], word[index]
            word[length] = flag
            length += chords[flag, 0] != chords[flag, 1]
    return contracts(word, length, chords, corners, stack)


@kernel
def _search_from(
    source: int, enough: float, state: Records, graph: Arrays, scratch: Scratch
) -> float:
    """Return a lower bound on the non-trivial loops through `source`, exact if it is low.

    It may give up past the length `enough`, if it has found none.
    """
    se, tails, weights, first_flags, signatures = graph
    nodes, heap, settled, _, _, chords, corners = scratch
    state["stamp"] += 2
    stamp = state["stamp"]
    state["settled"] = 0
    state["closing"] = -1
    limit, found = _OVERSHOOT * state["best"], np.inf
    reach, by_homotopy = state["reach"], len(corners) > 0
    here = nodes[source]
    here["distance"], here["signature"], here["stamp"] = 0.0, 0, stamp
    here["arrival"] = here["crossing"] = -1
    size = push(heap, state["settled"], 0.0, source)
    while size > 0:
        distance, vertex = heap[0]["key"], heap[0]["item"]
        if 2 * distance > enough and found == np.inf and state["settled"] > _FEW_VERTICES:
            return float(2 * distance)
        if 2 * distance >= max(min(found, limit), reach):
            return float(min(found, limit))
        size = pop(heap, size)
        here = nodes[unsigned(vertex)]
        if here["stamp"] != stamp:
            continue
        here["stamp"] = stamp + 1
        settled[state["settled"]] = vertex
        state["settled"] += 1
        arrival = signed(here["arrival"])
        first = flag = arrival ^ 3 if arrival >= 0 else signed(first_flags[vertex])
        looked_at, so_far = 0, here["signature"]
        while True:
            looked_at += 1
            head = signed(tails[unsigned((flag >> 1) ^ 1)])
            there = nodes[unsigned(head)]
            through = distance + weights[unsigned(flag >> 2)]
            signature = so_far ^ signatures[unsigned(flag >> 2)]
            essential = by_homotopy and chords[unsigned(flag), 0] != chords[unsigned(flag), 1]
            if there["stamp"] <= stamp:
                if there["stamp"] < stamp or through < there["distance"]:
                    there["distance"], there["signature"] = through, signature
                    there["stamp"], there["arrival"] = stamp, flag
                    there["crossing"] = head if essential else here["crossing"]
                    size = push(heap, size, through, head)
            elif flag != arrival ^ 3 and through + there["distance"] < found:
                crosses = essential or here["crossing"] != there["crossing"]
                if signature != there["signature"] or (
                    crosses and not _loop_contracts(flag, tails, scratch)
                ):
                    found = through + there["distance"]
                    state["closing"] = flag
            flag = signed(se[unsigned(flag ^ 1)])
            if flag == first:
                break
        state["budget"] -= looked_at
    return found


@kernel
def _raise_bounds(
    source: int, state: Records, bounds: Floats, graph: Arrays, scratch: Scratch
) -> None:
    is_blind = state["cycle_size"] == 0 and bounds[source] > 0
    enough = _GROWTH * state["slack"] * bounds[source] if is_blind else np.inf
    bound, (nodes, _, settled) = _search_from(source, enough, state, graph, scratch), scratch[:3]
    for index in range(state["settled"]):
        vertex = unsigned(settled[index])
        bounds[vertex] = max(bounds[vertex], bound - 2 * nodes[vertex]["distance"])


@kernel
def _is_simple(closing: int, tails: Indices, nodes: Records) -> bool:
    """Whether the two paths of the last search's loop leave its source by different edges."""
    firsts = 0
    for end in range(2):
        first, arrival = -1, signed(nodes[tails[(closing >> 1) ^ end]]["arrival"])
        while arrival >= 0:
            first, arrival = arrival, signed(nodes[tails[arrival >> 1]]["arrival"])
        firsts ^= first
    return firsts != 0


@kernel
def _offer_cycle(state: Records, graph: Arrays, scratch: Scratch, cycle: Indices) -> None:
    """Keep the last search's loop, without the stem that its two paths share, if it is the best."""
    tails, weights, nodes, path = graph[1], graph[2], scratch[0], scratch[3]
    closing = state["closing"] >> 1
    size = middle = 0
    for end in range(2):
        middle = size
        arrival = nodes[tails[closing ^ end]]["arrival"]
        while arrival >= 0:
            path[size] = arrival >> 1
            size += 1
            arrival = nodes[tails[arrival >> 1]]["arrival"]
    down, up = middle, size - middle
    while down > 0 and up > 0 and path[down - 1] == path[middle + up - 1]:
        down -= 1
        up -= 1
    length = weights[closing >> 1]
    for step in range(down + up):
        length += weights[path[step if step < down else middle + step - down] >> 1]
    if length < state["best"]:
        state["best"] = length
        state["cycle_size"] = down + 1 + up
        for step in range(down):
            cycle[step] = path[down - 1 - step]
        cycle[down] = closing
        for step in range(up):
            cycle[down + 1 + step] = path[middle + step] ^ 1


@entry
def enqueue(states: Records, queue: Records, bounds: Floats, sources: Indices) -> None:
    for source in sources:
        states[0]["queued"] = push(queue, states[0]["queued"], bounds[source], signed(source))


@entry
def dequeue(states: Records, queue: Records, bounds: Floats, count: int) -> Indices:
    """Take so many sources of the lowest bounds, and those that tie. That bound is the level."""
    state, taken = states[0], [np.int32(0) for _ in range(0)]
    while state["queued"] > 0 and (len(taken) < count or queue[0]["key"] <= state["level"]):
        key, source = queue[0]["key"], queue[0]["item"]
        if key >= _OVERSHOOT * state["best"]:
            break
        state["queued"] = pop(queue, state["queued"])
        if key == bounds[source]:
            state["level"] = key
            taken.append(np.int32(source))
        else:
            state["queued"] = push(queue, state["queued"], bounds[source], source)
    return np.array(taken, np.int32)


@entry
def survey(
    states: Records, sources: Indices, bounds: Floats, graph: Arrays, scratch: Scratch
) -> int:
    """Search from those that are not above the level, within the budget. Count those passed."""
    state = states[0]
    for index in range(len(sources)):
        if state["budget"] <= 0:
            return index
        source = signed(sources[index])
        if bounds[source] <= state["level"]:
            _raise_bounds(source, state, bounds, graph, scratch)
            if state["closing"] >= 0 and _is_simple(state["closing"], graph[1], scratch[0]):
                # Its turn comes as soon as its cycle is good enough, which spares many searches.
                bounds[source] /= state["slack"]
    return len(sources)


@entry
def advance(
    states: Records, queue: Records, bounds: Floats, graph: Arrays, scratch: Scratch, cycle: Indices
) -> bool:
    """Search from the sources of lowest bound, within the budget and the level. True if done."""
    state = states[0]
    while state["queued"] > 0:
        key, source = queue[0]["key"], queue[0]["item"]
        if key * (state["slack"] if state["cycle_size"] else 1.0) >= state["best"]:
            break
        if state["budget"] <= 0 or (key > state["level"] and state["best"] < np.inf):
            return False
        state["queued"] = pop(queue, state["queued"])
        if key == bounds[source]:
            _raise_bounds(source, state, bounds, graph, scratch)
            if state["closing"] >= 0:
                _offer_cycle(state, graph, scratch, cycle)
                # Summed in another order, the cycle may seem longer than its loop.
                bounds[source] = max(bounds[source], state["best"])
        state["queued"] = push(queue, state["queued"], bounds[source], source)
    return True
