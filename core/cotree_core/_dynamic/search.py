"""The search for a swap: which edge of X best replaces a link that lies on a loop.

By Lemmas 5 and 6 it is enough to search the skeleton, whose size follows X and not the map.

* With few edges in X, the link's marks name all that cross it, and none needs a test.
* SCAN goes through all of X, as in Theorem 1, testing those that would be better: O(g log g).
* TOUR goes through the smaller half of the skeleton's Euler tour, past all that is too heavy or too
  short to matter. It mostly ends within a few blocks, but its worst case is O(g) steps.
* HOLM asks a levelled structure, as in Theorems 2 and 3: a polylogarithmic bound, and a large
  constant.

AUTO uses marks, then TOUR for as long as its steps stay within an allowance for each search. When
they do not, HOLM takes over for enough searches to pay for catching up. It catches up in pieces of
Ω(g) steps, and each pays for a search by TOUR meanwhile. Invariant: TOUR's steps cost at most a
constant times HOLM's bound, so AUTO has that bound.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from cotree_core._dynamic import skeleton_tours
from cotree_core._dynamic.forests import Forests, is_better
from cotree_core._dynamic.nodes import slot_of
from cotree_core._dynamic.skeleton_tours import SkeletonTours, are_apart, key_of
from cotree_core._jit.jit import inlined, signed, unsigned
from cotree_core._mesh.flags import middle_node
from cotree_core._structures import block_search


class Search(IntEnum):
    AUTO = 0
    SCAN = 1
    TOUR = 2
    HOLM = 3


AUTO, SCAN, TOUR, HOLM = map(int, Search)

#: A levelled structure must answer, or else the tours must be built first.
ASK = -1
#: Its answer while it is still catching up. Then the asker goes through X itself.
DECLINED = -2

#: The steps that cost as much as HOLM's catching up does for each edge of X.
_STEPS_TO_CATCH_UP = 1024
_HOLM_SEARCHES_AN_EDGE = 4
_UNLIMITED = 2**62


def set_budget(budget: Any, places: int, weighted: bool) -> None:
    """Allow the steps that cost about one search by HOLM, when X has room for so many edges."""
    bits = places.bit_length()
    budget.allowance = bits**4 if weighted else 2 * bits * bits.bit_length() ** 3
    budget.saved = budget.most = _STEPS_TO_CATCH_UP * places


@inlined
def first_guess(forests: Forests) -> int:
    """An edge of X to test before any search, or 0.

    To undo a handle on an unweighted map, the edge that came into X along with it will do.
    """
    status = forests.status[0]
    is_free_to_guess = status.settings.search == AUTO and not status.settings.weighted
    if is_free_to_guess and status.listing.has_skeleton and status.swap.was_newest_leftover:
        return signed(forests.leftovers[status.listing.places_used].slot)
    return 0


@inlined
def _best_marked(forests: Forests, side: int, marks: int) -> int:
    best, place = 0, 0
    while marks >> place:
        if marks >> place & 1:
            slot = signed(forests.leftovers[place].slot)
            if best == 0 or (
                forests.status[0].settings.weighted and is_better(forests.keys, side, slot, best)
            ):
                best = slot
        place += 1
    return best


@inlined
def _scan(forests: Forests, tours: SkeletonTours, side: int, cut: int) -> int:
    best = 0
    for place in range(1, forests.status[0].listing.places_used + 1):
        row = forests.leftovers[place]
        spare = forests.skeleton.edges[unsigned(row.skeleton_edges[side])]
        worth_a_test = best == 0 or is_better(forests.keys, side, row.slot, best)
        if worth_a_test and are_apart(tours, cut, spare.first, spare.second):
            best = signed(row.slot)
            if not forests.status[0].settings.weighted:
                break
    return best


@inlined
def _tour(forests: Forests, tours: SkeletonTours, cut: int, rival: int, must_decide: bool) -> int:
    """The best edge that beats the middle node `rival`, 0, or ASK."""
    status = forests.status[0]
    budget, weighted = status.budget, status.settings.weighted
    weight, edge_id = key_of(forests.keys, weighted, rival) if rival else (np.inf, 0)
    budget.saved = min(budget.saved + budget.allowance, budget.most)
    edge, steps = block_search.lightest_across(
        tours, cut, weight, edge_id, not weighted, _UNLIMITED if must_decide else budget.saved
    )
    if edge == block_search.UNDECIDED:
        budget.holm_searches_left = _HOLM_SEARCHES_AN_EDGE * status.listing.count
        budget.saved = budget.most
        return ASK
    budget.saved -= 0 if must_decide else steps
    return slot_of(forests.skeleton.edges[unsigned(edge)].owner) if edge else 0


@inlined
def best_across(forests: Forests, tours: SkeletonTours, side: int, marks: int, rival: int) -> int:
    """The best edge of X across a link with these marks, 0 if there is none, or ASK.

    An edge that is no better than the edge `rival` may be passed over.
    """
    status, contracted = forests.status[0], forests.skeleton
    question, budget = status.question, status.budget
    if not status.listing.has_skeleton:
        return _best_marked(forests, side, marks)
    was_asked, question.is_answered = question.is_answered, False
    if was_asked and question.answer != DECLINED:
        return signed(question.answer)
    if not skeleton_tours.catch_up(tours, contracted, forests.keys, status.settings.weighted):
        return ASK
    # On the skeleton, the marks are the number of the edge to cut.
    question.edge = marks
    if status.settings.search == SCAN:
        return _scan(forests, tours, side, marks)
    if not was_asked and (status.settings.search == HOLM or budget.holm_searches_left):
        budget.holm_searches_left = max(budget.holm_searches_left - 1, 0)
        return ASK
    must_decide = was_asked or status.settings.search == TOUR
    return _tour(forests, tours, marks, middle_node(rival, side) if rival else 0, must_decide)
