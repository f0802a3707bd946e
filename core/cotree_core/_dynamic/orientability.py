"""Counting the one-sided components (Lemma 7 and Theorem 4).

A component is one-sided exactly when the loop of one of its edges of X is odd. The paper tests
them all after each update. Here an insertion tests only the loop that it closes, and a deletion
recounts only its own components. It first tests the *witness*, the last loop found to be odd. Then
it goes through X, if that is short or the recounts have saved up for it, at one test each. Else it
asks the double cover in `levelled`.

Invariant between primitive updates: `totals.one_sided_components` is exact.
"""

from cotree_core._dynamic.forests import Forests
from cotree_core._dynamic.gem import script
from cotree_core._dynamic.nodes import end_nodes
from cotree_core._dynamic.search import ASK, AUTO, DECLINED, SCAN, TOUR
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import PRIMAL
from cotree_core._structures import link_cut

#: A list of X with no more places is gone through. Without a skeleton, every list is so short.
SHORT_LIST = 30
#: The most that can be saved, in passes through X. Making room for X pays for as many.
SCANS_SAVED = 2


@kernel
def closes_odd_loop(nodes: Records, keys: Records, slot: int, root: int) -> bool:
    """Whether an edge of X has a one-sided loop, in the tree of a root or, for 0, in any."""
    tail, head = end_nodes(slot, PRIMAL)
    is_odd = link_cut.toggle(nodes, keys, tail, head, 0)
    return is_odd and (root == 0 or link_cut.root_of(nodes, keys, tail) == root)


@inlined
def _is_one_sided(forests: Forests, root: int, must_decide: bool) -> int:
    """1 or 0 for the tree of a root, or ASK."""
    nodes, keys, status = forests.nodes, forests.keys, forests.status[0]
    sidedness, listing, search = status.sidedness, status.listing, status.settings.search
    witness, places = signed(sidedness.witness), signed(listing.places_used)
    if listing.has_skeleton and search != SCAN and link_cut.tag_of(nodes, root) == 0:
        return 0
    if search == AUTO:
        sidedness.tests_saved = min(sidedness.tests_saved + 1, SCANS_SAVED * len(forests.leftovers))
        if keys[unsigned(witness)].place and closes_odd_loop(nodes, keys, witness, root):
            return 1
    is_paid_for = search == AUTO and places <= max(sidedness.tests_saved, SHORT_LIST)
    if not (must_decide or is_paid_for or search == SCAN):
        return ASK
    for place in range(1, places + 1):
        slot = forests.leftovers[place].slot
        sidedness.tests_saved = max(sidedness.tests_saved - 1, 0)
        if slot > 0 and closes_odd_loop(nodes, keys, slot, root):
            sidedness.witness = slot
            return 1
    return 0


@inlined
def _count_one_sided(forests: Forests, first: int, second: int) -> int:
    """Of the components of two primal nodes, how many are one-sided; or ASK."""
    nodes, keys, question = forests.nodes, forests.keys, forests.status[0].question
    was_asked, question.is_answered = question.is_answered, False
    if was_asked and question.answer != DECLINED:
        return signed(question.answer)
    count, previous, must_ask = 0, 0, False
    for index, node in enumerate((first, second)):
        root = link_cut.root_of(nodes, keys, node) if node else 0
        question.vertices[index] = 0
        if root and root != previous:
            question.vertices[index] = link_cut.tag_of(nodes, root)
            answer = ASK if must_ask else _is_one_sided(forests, root, was_asked)
            count, must_ask = count + answer, answer == ASK
        previous = root
    return ASK if must_ask else count


@inlined
def recount(forests: Forests, order: Records) -> bool:
    """Carry out an order to count. Return False to ask the double cover."""
    status, is_before = forests.status[0], order.code == script.COUNT_BEFORE
    totals, sidedness = status.totals, status.sidedness
    if order.code == script.COUNT_AFTER_INSERTION:
        totals.one_sided_components += sidedness.one_sided_before > 0 or sidedness.closed_odd_cycle
        return True
    if is_before:
        is_connected = order.start - totals.tree_edges == 1
        count = signed(totals.one_sided_components) if is_connected else 0
        is_known = is_connected or totals.one_sided_components == 0
    else:
        # The forced searches leave the windings' proof aside, to be tested on their own.
        is_proved = order.start == 0 and status.settings.search in (AUTO, TOUR)
        count, is_known = 0, is_proved or sidedness.one_sided_before == 0
    if not is_known:
        count = _count_one_sided(forests, order.first, order.second)
        if count == ASK:
            return False
    sidedness.one_sided_before = count
    totals.one_sided_components += -count if is_before else count
    return True
