"""Theorem 2: Holm, de Lichtenberg and Thorup's minimum forest on T' + X and C' + X.

It names the lightest edge across a cut in O(log**4 g) amortized. It catches up in pieces, and
until it has, it declines to answer.

Invariant: it differs from the skeleton only in the edges on its reader's list of changes.
"""

import numpy as np

from cotree_core._dynamic import skeleton_tours
from cotree_core._dynamic.forests import HOLM_READER, Forests, is_better
from cotree_core._dynamic.nodes import side_of, slot_of
from cotree_core._dynamic.search import DECLINED
from cotree_core._dynamic.skeleton_tours import SkeletonTours, are_apart
from cotree_core._jit.jit import entry, inlined, signed
from cotree_core._jit.pinning import as_last_called
from cotree_core._jit.records import Records, record_type, zeros
from cotree_core._resources.claims import claim
from cotree_core._structures import minimum_forest, skeleton
from cotree_core._structures.minimum_forest import MinimumForest
from cotree_core._structures.skeleton import FREE, PATH, Skeleton

#: A skeleton edge as it was last read.
_COPY = record_type(first=np.int32, second=np.int32, kind=np.uint8)
#: What removing an edge counts as, in steps of `minimum_forest.settle`.
_STEPS_TO_REMOVE = 32
_LEAST_PIECE = 2048
_BYTES_A_NUMBER = 320


class Lightest:
    def __init__(self, forests: Forests) -> None:
        size = len(forests.skeleton.edges)
        claim(_BYTES_A_NUMBER * size)
        self._forest = minimum_forest.new_minimum_forest(size, 2 * len(forests.leftovers))
        self._copies = zeros(size, _COPY)
        skeleton.report_all(forests.skeleton, HOLM_READER)

    def arrays(self) -> tuple[object, ...]:
        return self._forest, self._copies

    def best_across(self, forests: Forests, halves: SkeletonTours, cut: int) -> int:
        """The edge of X to replace a skeleton edge, 0 if there is none, or DECLINED.

        It declines only after Ω(g) steps, or after it has taken as many pairs of its tours.
        """
        piece = max(int(forests.status[0].listing.count) // 2, _LEAST_PIECE)
        forest = self._forest = minimum_forest.with_room(self._forest, piece)
        contracted, keys = forests.skeleton, forests.keys
        lightest_across = as_last_called(_lightest_across)
        return lightest_across(forest, self._copies, halves, contracted, keys, cut, piece)


@inlined
def _is_current(copy: Records, edge: Records) -> bool:
    """Whether a reported edge is as it was. A spare one is reported when its key changes."""
    same_ends = copy.first == edge.first and copy.second == edge.second
    return bool(copy.kind == PATH and edge.kind == PATH and same_ends)


@inlined
def _catch_up(
    forest: MinimumForest, copies: Records, contracted: Skeleton, keys: Records, piece: int
) -> bool:
    """Remove all that is stale, then add what is new, then settle. Return whether that is done."""
    changes, steps = contracted.changes, 0
    if minimum_forest.is_settling(forest):
        steps = minimum_forest.settle(forest, keys, piece)
        if minimum_forest.is_settling(forest):
            return False
    for row in range(1, changes[0, HOLM_READER] + 1):
        number = signed(changes[row, HOLM_READER])
        copy = copies[number]
        if copy.kind and not _is_current(copy, contracted.edges[number]):
            if steps >= piece or not minimum_forest.has_room(forest):
                return False
            if copy.kind == PATH:
                minimum_forest.cut(forest, keys, copy.first, copy.second)
            else:
                minimum_forest.remove_spare(forest, number)
            copy.kind, steps = FREE, steps + _STEPS_TO_REMOVE
    while changes[0, HOLM_READER]:
        if steps >= piece:
            return False
        number = skeleton.take_change(contracted, HOLM_READER)
        copy, edge = copies[number], contracted.edges[number]
        if edge.kind and not copy.kind:
            copy.kind, copy.first, copy.second = edge.kind, edge.first, edge.second
            steps += len(forest.tiers)
            if edge.kind == PATH:
                minimum_forest.link(forest, keys, edge.first, edge.second)
            else:
                weight, edge_id = skeleton_tours.key_of(keys, True, edge.owner)
                minimum_forest.add_spare(forest, number, edge.first, edge.second, weight, edge_id)
    minimum_forest.settle(forest, keys, piece)
    return not minimum_forest.is_settling(forest)


@entry
def _lightest_across(
    forest: MinimumForest,
    copies: Records,
    halves: SkeletonTours,
    contracted: Skeleton,
    keys: Records,
    cut: int,
    piece: int,
) -> int:
    if not (_catch_up(forest, copies, contracted, keys, piece) and minimum_forest.has_room(forest)):
        return DECLINED
    minimum_forest.cut(forest, keys, copies[cut].first, copies[cut].second)
    copies[cut].kind = FREE
    skeleton.report_change(contracted, cut)
    best = 0
    for place in range(1, forest.waiting[0] + 1):
        edge = contracted.edges[forest.waiting[place]]
        slot = slot_of(edge.owner)
        worth_a_test = best == 0 or is_better(keys, side_of(edge.owner), slot, best)
        if worth_a_test and are_apart(halves, cut, edge.first, edge.second):
            best = slot
    return best
