"""The swaps of Theorem 1, which keep T minimum and C maximum.

An edge whose weight rises can only gain a place in C, and only lose one in T; a fall is the same
with the sides exchanged. So the edge is first *offered* to the forest that it gains on, which may
leave another edge *unplaced*. Then the forest that it loses on looks for a *replacement*: by
Lemma 1, the unplaced edge or an edge of X.

Four edges between two vertices make a torus with two faces. With the weights 1, 2, 3 and 4, T is
edge 0, C is edge 3, and X is edges 1 and 2.

>>> from cotree_core import Map
>>> def changes(edge, weight):
...     torus = Map.from_rotation_system([[0, 1, 2, 3], [0, 1, 2, 3]], weights=[1, 2, 3, 4])
...     return {moved: role.name for moved, role in torus.set_weight(edge, weight).changes}
>>> changes(0, 1.5)  # C refuses it, and no edge of X is lighter.
{}
>>> changes(0, 2.5)  # C refuses it, and T finds a replacement in X.
{0: 'LEFTOVER', 1: 'TREE'}
>>> changes(1, 5)  # C takes it from X, and the edge that is left unplaced goes there.
{1: 'COTREE', 3: 'LEFTOVER'}
>>> changes(0, 5)  # C takes it, so T must replace it: edge 1 beats the unplaced edge 3.
{0: 'COTREE', 1: 'TREE', 3: 'LEFTOVER'}

Insertions and deletions come to the same two steps. Invariant: at most one edge is unplaced, and
none once a primitive update has settled.
"""

from cotree_core._dynamic import search, undo
from cotree_core._dynamic.forests import ALIVE, IN_TREE, Forests, is_better, set_rank
from cotree_core._dynamic.gem import script
from cotree_core._dynamic.nodes import Link, end_nodes, side_of, slot_of
from cotree_core._dynamic.side import cut_link, link_edge, toggle_leftover
from cotree_core._dynamic.skeleton_tours import SkeletonTours
from cotree_core._dynamic.status import REPLACING_LINK, STARTING_ORDER
from cotree_core._jit.jit import inlined, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import DUAL, PRIMAL, middle_node
from cotree_core._structures import exact_sum, link_cut, skeleton


@inlined
def leave_unplaced(forests: Forests, slot: int) -> None:
    """Make an edge, or none, the unplaced one. The one before it goes to X."""
    swap = forests.status[0].swap
    if swap.unplaced:
        toggle_leftover(forests, swap.unplaced)
    swap.unplaced = 0 if slot == swap.being_deleted else slot


@inlined
def request_replacement(status: Records, link: Link, may_stay: bool) -> None:
    status.swap.first, status.swap.second = link
    status.swap.may_stay, status.cursor.state = may_stay, REPLACING_LINK


@inlined
def offer(forests: Forests, side: int, slot: int) -> int:
    """Put an edge in a forest if that improves it. Return the edge left out, or 0."""
    tail, head = end_nodes(slot, side)
    worst = link_cut.heaviest_between(forests.nodes, forests.keys, tail, head)
    joins_trees, worst = worst == link_cut.NO_PATH, max(worst, 0)
    rival = slot_of(worst)
    improves = (
        rival and forests.status[0].settings.weighted and is_better(forests.keys, side, slot, rival)
    )
    if not (joins_trees or improves):
        return slot
    link_edge(forests, side, slot, (worst, worst))
    return rival


@inlined
def _set_weight(forests: Forests, slot: int, weight: float) -> None:
    """Change an edge's key wherever it is kept, and make no swap."""
    nodes, keys, status = forests.nodes, forests.keys, forests.status[0]
    key = keys[unsigned(slot)]
    old, held = key.weight, signed(key.member) & ~ALIVE
    if len(forests.undo):
        undo.write_on_edge(forests.undo, script.RESTORE_WEIGHT, slot).weight = old
    if not status.settings.weighted or weight == old:
        key.weight = weight
        return
    holder = PRIMAL if held == IN_TREE else DUAL
    if held:
        link_cut.splay(nodes, keys, middle_node(slot, holder))
    key.weight = weight
    if held:
        link_cut.refresh(nodes, keys, set_rank(nodes, keys, True, slot, holder))
    elif status.listing.has_skeleton:
        row = forests.leftovers[key.place]
        for side in range(DUAL + 1):
            skeleton.report_change(forests.skeleton, row.skeleton_edges[side])
    if held == IN_TREE:
        exact_sum.add(forests.tree_weight, -old)
        exact_sum.add(forests.tree_weight, weight)
        status.totals.weight_is_stale = True


@inlined
def reweigh(forests: Forests, order: Records) -> None:
    """Exchange an edge's weight with the order's, and begin the swaps that this calls for."""
    status, slot = forests.status[0], signed(order.slot)
    key = forests.keys[unsigned(slot)]
    old, new, held = key.weight, order.weight, signed(key.member) & ~ALIVE
    order.weight = old
    _set_weight(forests, slot, new)
    if order.code == script.RESTORE_WEIGHT or not status.settings.weighted or new == old:
        return
    holder = PRIMAL if held == IN_TREE else DUAL
    gaining = DUAL if new > old else PRIMAL
    if held and holder == gaining:
        return
    left_out = offer(forests, gaining, slot)
    if left_out != slot:
        status.swap.unplaced = left_out
        if not held:
            toggle_leftover(forests, slot)
    if held:
        middle = middle_node(slot, holder)
        request_replacement(status, (middle, middle), left_out == slot)


@inlined
def replace_link(forests: Forests, tours: SkeletonTours) -> bool:
    """Replace the requested link by the best edge across it. Return False to ask for that edge."""
    nodes, keys, status = forests.nodes, forests.keys, forests.status[0]
    swap = status.swap
    first, second = signed(swap.first), signed(swap.second)
    side, link = side_of(first), link_cut.lower_of(nodes, keys, first, second)
    marks = link_cut.marks_across(nodes, keys, link)
    incumbent = slot_of(first) if swap.may_stay else 0
    best = incumbent if incumbent else signed(swap.unplaced)
    # An edge is unplaced only when a replacement exists, so with no marks it must be the one.
    candidate = best if swap.unplaced else search.first_guess(forests)
    if marks and candidate:
        tail, head = end_nodes(candidate, side)
        best = candidate if link_cut.path_uses(nodes, keys, tail, head, link) else 0
    if marks and (status.settings.weighted or best == 0):
        found = search.best_across(forests, tours, side, marks, best)
        if found == search.ASK:
            return False
        if found and (best == 0 or is_better(keys, side, found, best)):
            best = found
    status.cursor.state = STARTING_ORDER
    if incumbent and best == incumbent:
        return True
    if best:
        link_edge(forests, side, best, (first, second))
    else:
        cut_link(forests, (first, second))
    if best == swap.unplaced:
        swap.unplaced = 0
    elif best:
        toggle_leftover(forests, best)
    if incumbent:
        swap.unplaced = incumbent
    return True
