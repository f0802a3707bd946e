"""The second pass over a batch: carry out its script on T, C and X, as in Theorem 1.

It cannot fail, but it stops for what only Python can do, and goes on when it is called again:

    stops with            in the state      and needs
    NEEDS_REPLACEMENT     REPLACING_LINK    a levelled structure's best edge across a link
    NEEDS_SIDEDNESS       STARTING_ORDER    the double cover's count of one-sided components
    NEEDS_RESIZE          STARTING_ORDER    X listed anew, for its new size
    PAUSED                STARTING_ORDER    nothing: its caller asked to see changed loops

Invariant: an order that is stopped in the state STARTING_ORDER has changed nothing.
"""

import numpy as np

from cotree_core._dynamic import orientability, prefetching, swaps, undo
from cotree_core._dynamic.forests import ALIVE, Forests, role_of
from cotree_core._dynamic.gem import script
from cotree_core._dynamic.nodes import NO_LINK, end_nodes, slot_of
from cotree_core._dynamic.side import exchange, link_tie, set_member, toggle_leftover
from cotree_core._dynamic.skeleton_tours import SkeletonTours
from cotree_core._dynamic.status import REPLACING_LINK, STARTING_ORDER
from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import middle_node
from cotree_core._structures import exact_sum, link_cut
from cotree_core.model.arrays import Ids

FINISHED, NEEDS_REPLACEMENT, NEEDS_SIDEDNESS, NEEDS_RESIZE, PAUSED = range(5)
#: In place of an order's REPORT: report, and then pause if the loops may have changed.
REPORT_AND_PAUSE = script.REPORT + 1

#: The most rows of `changes` that one order writes.
CHANGES_AN_ORDER = 4


@inlined
def _change_member(forests: Forests, slot: int, member: int) -> None:
    if len(forests.undo):
        restoring = undo.write_on_edge(forests.undo, script.RESTORE_MEMBER, slot)
        restoring.first = forests.keys[unsigned(slot)].member
    set_member(forests, slot, member)


@inlined
def _offer_new_edge(forests: Forests, order: Records, edge_ids: Ids) -> None:
    nodes, keys, status = forests.nodes, forests.keys, forests.status[0]
    side, slot = signed(order.side), signed(order.slot)
    key = keys[unsigned(slot)]
    key.weight = keys[unsigned(order.first)].weight if order.first else order.weight
    key.id = edge_ids[unsigned(slot)]
    _change_member(forests, slot, ALIVE)
    swaps.leave_unplaced(forests, swaps.offer(forests, side, slot))
    # An offer that ends the update raised the genus, unless it joined two components.
    raised_genus = order.then and status.swap.unplaced
    status.sidedness.closed_odd_cycle = False
    if raised_genus:
        tail, head = end_nodes(status.swap.unplaced, side)
        if link_cut.toggle(nodes, keys, tail, head, 0):
            status.sidedness.closed_odd_cycle, status.sidedness.witness = True, status.swap.unplaced


@inlined
def _restructure(forests: Forests, order: Records, edge_ids: Ids) -> None:
    nodes, keys, status = forests.nodes, forests.keys, forests.status[0]
    code, side, slot = order.code, signed(order.side), signed(order.slot)
    start, end = signed(order.start), signed(order.end)
    first, second = signed(order.first), signed(order.second)
    status.cursor.loops_changed = True
    if code == script.ATTACH:
        if len(forests.undo):
            undo.write(forests.undo, script.DETACH, 0, NO_LINK, (start, end))
        link_cut.attach_leaf(nodes, start, end, order.odd)
    elif code == script.DETACH or code == script.SHIFT:
        if len(forests.undo):
            inverse = script.ATTACH if code == script.DETACH else script.SHIFT
            undo.write_relinking(forests.undo, nodes, keys, inverse, (first, second), (start, end))
        link = link_cut.lower_of(nodes, keys, first, second)
        if code == script.DETACH:
            link_cut.cut(nodes, keys, link)
        else:
            link_cut.swap(nodes, keys, link, start, end, 0, order.odd)
    elif code == script.SLIDE or code == script.FUSE:
        if code == script.FUSE:
            first = second = max(link_cut.heaviest_between(nodes, keys, start, end), 0)
        link_tie(forests, (start, end), order.odd, (first, second))
        if code == script.FUSE:
            swaps.leave_unplaced(forests, slot_of(first))
    elif code == script.SEVER:
        swaps.request_replacement(status, (first, second), False)
    elif code == script.OFFER:
        _offer_new_edge(forests, order, edge_ids)
    elif code == script.RETIRE:
        if keys[unsigned(slot)].member >> side & 1:
            middle = middle_node(slot, side)
            swaps.request_replacement(status, (middle, middle), False)
    elif code == script.EXCHANGE:
        exchange(forests, (first, second), (start, end), slot, order.odd)
    elif code == script.RESTORE_MEMBER:
        set_member(forests, slot, first)
    elif code != script.NOTHING:
        if code == script.BEGIN_DELETION:
            place = keys[unsigned(slot)].place
            status.swap.being_deleted = slot
            status.swap.was_newest_leftover = 0 < place == status.listing.places_used
            _change_member(forests, slot, signed(keys[unsigned(slot)].member) & ~ALIVE)
        if code == script.RELIST or keys[unsigned(slot)].place:
            toggle_leftover(forests, slot)
        if code == script.RELIST and len(forests.undo):
            # Listing X anew takes each edge out and puts it back, which needs no inverse.
            forests.undo[0].slot -= 1


@inlined
def _report(forests: Forests, report: Records) -> None:
    """Reduce the edges that the update touched to those whose role differs."""
    status, changes = forests.status[0], forests.changes
    cursor, totals = status.cursor, status.totals
    kept = signed(cursor.changes_reported)
    for row in range(kept, cursor.changes_written):
        slot = changes[unsigned(row)].slot
        key = forests.keys[unsigned(slot)]
        role = role_of(key.member)
        if role != key.role:
            change = changes[unsigned(kept)]
            change.edge, change.slot, change.role, change.old_role = key.id, slot, role, key.role
            key.role = role
            kept += 1
    cursor.changes_reported = cursor.changes_written = report.changes_end = kept
    if totals.weight_is_stale:
        totals.tree_weight, totals.weight_is_stale = exact_sum.rounded(forests.tree_weight), False
    report.tree_edges, report.leftovers = totals.tree_edges, status.listing.count
    report.one_sided, report.tree_weight = totals.one_sided_components, totals.tree_weight


@entry
def run_script(
    forests: Forests, tours: SkeletonTours, orders: Records, edge_ids: Ids, reports: Records
) -> int:
    """Go on from `status.cursor`, and return why it stopped."""
    status = forests.status[0]
    cursor, listing = status.cursor, status.listing
    climbing = np.empty(prefetching.MOST_CLIMBS, np.int32)
    while cursor.next_order < len(orders):
        if cursor.next_order >= cursor.prefetched_until:
            cursor.prefetched_until = prefetching.prefetch_nodes(
                forests.nodes, forests.keys, climbing, orders, cursor.next_order
            )
        order = orders[unsigned(cursor.next_order)]
        if cursor.state == STARTING_ORDER:
            if order.code == script.REWEIGH or order.code == script.RESTORE_WEIGHT:
                swaps.reweigh(forests, order)
            elif not script.COUNT_BEFORE <= order.code <= script.COUNT_AFTER_INSERTION:
                _restructure(forests, order, edge_ids)
            elif not orientability.recount(forests, order):
                return NEEDS_SIDEDNESS
        if cursor.state == REPLACING_LINK and not swaps.replace_link(forests, tours):
            return NEEDS_REPLACEMENT
        cursor.next_order += 1
        if order.then:
            swaps.leave_unplaced(forests, 0)
            status.swap.being_deleted, status.swap.was_newest_leftover = 0, False
            if len(forests.undo):
                undo.write_on_edge(forests.undo, script.NOTHING, 0).then = script.SETTLE
            if order.then >= script.REPORT:
                _report(forests, reports[unsigned(cursor.reports)])
                cursor.reports += 1
            if not listing.fewest <= listing.count <= listing.most:
                return NEEDS_RESIZE
            if order.then == REPORT_AND_PAUSE and cursor.loops_changed:
                return PAUSED
    return FINISHED
