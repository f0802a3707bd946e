"""Multilevel bisection: cut a coarse copy of a piece, then refine the cut copy by copy."""

import math

import numpy as np

from cotree_core._jit.jit import entry, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.separators.coarsen import MAX_COPIES, SEPARATOR, coarsen, contract
from cotree_core.separators.graph import Graph, Slots, search
from cotree_core.separators.grow import PART, VERTEX_COST
from cotree_core.separators.progress import Progress
from cotree_core.separators.two_sides import refine_sides, set_caps

#: A copy of this many nodes is cut directly, by growing a side from each of `_SEEDINGS` nodes.
_COARSEST = 60
_SEEDINGS = 2
_SLACK_ROWS = 4
_MIN_FORK = 2000
_FAR_BEHIND = 1.1
#: Overflow is dear on a coarse copy, whose cuts are thick. At the end it costs a removal at worst.
_COARSE_PENALTY = 3 * VERTEX_COST
_FINAL_PENALTY = VERTEX_COST - 1
#: So few vertices past the limit are cheaper to remove than to cut off.
_SMALL_OVERFLOW = 8
#: Progress is reported after about this many vertices.
_BATCH = 50_000
_NO_COST = 2**60


def bisect_repeatedly(
    graph: Graph, nodes: Records, arcs: Records, scratch: Records, limit: int, progress: Progress
) -> Mask:
    """Bisect the pieces of more than `limit` vertices, round after round, until none is left."""
    count = graph.vertex_count
    removed, blocked = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    rounds = math.ceil(math.log2(count / limit))
    bases, sides = np.empty(MAX_COPIES + 2, np.int64), np.empty(2, PART)
    border, best_coarse, best = (np.empty(count, np.int32) for _ in range(3))
    done = 0
    while True:
        forest = search(graph, blocked)
        large = forest.sizes > limit
        if not large.any():
            return removed
        # Late rounds put off no overflow, so that the pieces are sure to shrink geometrically.
        may_put_off = done < rounds + 2
        pieces = np.flatnonzero(large)
        batches = np.flatnonzero(np.diff(forest.starts[pieces] // _BATCH)) + 1
        for batch in np.split(pieces, batches):
            progress.report((done + forest.starts[batch[0]] / len(forest.order)) / (rounds + 1))
            _bisect_pieces(
                forest.order,
                forest.starts,
                forest.depths,
                batch,
                limit,
                may_put_off,
                nodes,
                arcs,
                scratch,
                sides,
                bases,
                border,
                best_coarse,
                best,
                removed,
            )
        blocked |= removed
        blocked[forest.order[np.repeat(~large, forest.sizes)]] = True
        done += 1


@kernel
def _enter_piece(nodes: Records, piece: Slots, depths: Indices, base: int) -> int:
    """Name the nodes of a piece's first copy. Return the width of its median level."""
    median, width = depths[piece[len(piece) // 2]], 0
    for index in range(len(piece)):
        nodes[piece[index]]["coarse"] = base + index
        nodes[base + index]["fine"] = piece[index]
        nodes[base + index]["fine_mate"] = -1
        width += signed(depths[piece[index]] == median)
    return width


@kernel
def _leave_piece(
    nodes: Records, piece: Slots, sides: Records, limit: int, may_put_off: bool, removed: Mask
) -> None:
    """Remove the cut, and what overflows a side unless a later round can cut that off cheaper."""
    is_cut = sides[0]["load"] + sides[1]["load"] < len(piece)
    for side in range(2):
        cap = sides[side]["cap"]
        if may_put_off and is_cut and (cap > limit or sides[side]["load"] > cap + _SMALL_OVERFLOW):
            sides[side]["cap"] = len(piece)
    for index in range(len(piece)):
        label = nodes[len(removed) + index]["label"]
        nodes[piece[index]]["coarse"] = -1
        if label == SEPARATOR:
            removed[piece[index]] = True
        elif sides[label]["load"] > sides[label]["cap"]:
            sides[label]["load"] -= 1
            removed[piece[index]] = True


@kernel
def _seed_labels(nodes: Records, start: int, stop: int, attempt: int) -> None:
    """Start from one node. Golden-ratio steps spread the attempts, from the deepest node on."""
    for index in range(start, stop):
        nodes[index]["label"] = 1
    nodes[stop - 1 - ((attempt * 40_503 & 0xFFFF) * (stop - start) >> 16)]["label"] = SEPARATOR


@kernel
def _inherit_labels(nodes: Records, start: int, stop: int) -> None:
    for index in range(start, stop):
        node = nodes[unsigned(index)]
        node["label"] = nodes[unsigned(node["coarse"])]["label"]


@kernel
def _save_labels(nodes: Records, start: int, stop: int, labels: Indices) -> None:
    for index in range(start, stop):
        labels[index - start] = nodes[index]["label"]


@kernel
def _restore_labels(nodes: Records, start: int, stop: int, labels: Indices) -> None:
    for index in range(start, stop):
        nodes[index]["label"] = labels[index - start]


@entry
def _bisect_pieces(
    order: Slots,
    starts: Indices,
    depths: Indices,
    pieces: Ids,
    limit: int,
    may_put_off: bool,
    nodes: Records,
    arcs: Records,
    scratch: Records,
    sides: Records,
    bases: Ids,
    border: Indices,
    best_coarse: Indices,
    best: Indices,
    removed: Mask,
) -> None:
    """Cut each piece in several trials, and keep the cheapest.

    The fine copies cost the most and decide the least. So the trials share them, up to the copy
    `fork`, and a trial that arrives there far behind the best goes no further.
    """
    base = len(removed)
    zero, rows = signed(0), signed(_SLACK_ROWS)
    dear, final = signed(_COARSE_PENALTY), signed(_FINAL_PENALTY)
    for tree in pieces:
        piece = order[starts[tree] : starts[tree + 1]]
        size = len(piece)
        end = base + size
        set_caps(sides, size, limit, 1.1 * _enter_piece(nodes, piece, depths, base))
        contract(nodes, arcs, base, end)
        bases[0], bases[1] = base, end
        smaller_side = size - signed(sides[1]["cap"])
        heaviest = max(2, min(3 * size // (2 * _COARSEST), smaller_side // 3))
        fork = coarsen(nodes, arcs, bases, zero, max(size // 4, _MIN_FORK), heaviest, zero)
        # The first cuts of a large graph are the longest, so they get the most trials.
        trials = max(3, min(2 * signed(math.log2(size)) - 17, 12))
        least = least_at_fork = _NO_COST
        for trial in range(min(trials, 1 + 2 * trials * size // base)):
            last = coarsen(nodes, arcs, bases, fork, signed(_COARSEST), heaviest, trial)
            start, stop = signed(bases[last]), signed(bases[last + 1])
            cheapest = _NO_COST
            for attempt in range(trial * _SEEDINGS, (trial + 1) * _SEEDINGS):
                _seed_labels(nodes, start, stop, attempt)
                cost = refine_sides(nodes, arcs, scratch, sides, border, start, stop, zero, dear)
                if cost < cheapest:
                    cheapest = cost
                    _save_labels(nodes, start, stop, best_coarse)
            _restore_labels(nodes, start, stop, best_coarse)
            for copy in range(last - 1, -1, -1):
                start, stop = signed(bases[copy]), signed(bases[copy + 1])
                _inherit_labels(nodes, start, stop)
                cost = refine_sides(nodes, arcs, scratch, sides, border, start, stop, rows, dear)
                if copy == fork and fork > 0:
                    cost = refine_sides(
                        nodes, arcs, scratch, sides, border, start, stop, zero, dear
                    )
                    least_at_fork = min(least_at_fork, cost)
                    if cost > _FAR_BEHIND * least_at_fork:
                        break
            if start == base:
                cost = refine_sides(nodes, arcs, scratch, sides, border, base, end, zero, final)
                if cost < least:
                    least = cost
                    _save_labels(nodes, base, end, best)
        _restore_labels(nodes, base, end, best)
        refine_sides(nodes, arcs, scratch, sides, border, base, end, zero, final)
        _leave_piece(nodes, piece, sides, limit, may_put_off, removed)
