"""Changes to one side's forest, and to X, that keep the marks and the skeleton in step (Lemma 4).

A *mark* is XORed onto the two ends of a path, and each node knows the XOR of its subtree, so a
link knows the XOR of the marked paths that use it. While X is small, each of its edges marks its
loop with a bit of its own:

    1 -a- 2 -b- 3 -c- 4 -d- 5        x joins 1 and 3, with the bit 01
                                     y joins 2 and 4, with the bit 10

Then a has the marks 01, b has 11 and c has 10: just the edges that could replace each. The link d
has none, so it needs no search. With a larger X, a mark is the number of a skeleton edge.

Invariant: the marks are exactly those of the listed edges of X.
"""

from cotree_core._dynamic import undo
from cotree_core._dynamic.forests import ALIVE, IN_TREE, Forests, set_rank
from cotree_core._dynamic.gem import script
from cotree_core._dynamic.nodes import NO_LINK, Link, end_nodes, side_of, slot_of
from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._mesh.flags import DUAL, PRIMAL, middle_node
from cotree_core._structures import exact_sum, link_cut, skeleton


@inlined
def set_member(forests: Forests, slot: int, member: int) -> None:
    """Change where an edge belongs, and note it for the update's report."""
    key, status = forests.keys[unsigned(slot)], forests.status[0]
    if (key.member ^ member) & IN_TREE:
        sign = 1 if member & IN_TREE else -1
        status.totals.tree_edges += sign
        status.totals.weight_is_stale = True
        exact_sum.add(forests.tree_weight, sign * key.weight)
    key.member = member
    forests.changes[unsigned(status.cursor.changes_written)].slot = slot
    status.cursor.changes_written += 1


@kernel
def exchange(forests: Forests, removed: Link, added: Link, entering: int, odd: bool) -> None:
    """Remove a link, add one, or both. The new one is the edge `entering` or, for 0, a tie."""
    nodes, keys, status = forests.nodes, forests.keys, forests.status[0]
    contracted, (first, second), (start, end) = forests.skeleton, removed, added
    side, middle = side_of(start if start else first), 0
    leaving = slot_of(first) if first == second else 0
    if len(forests.undo):
        made = (middle_node(entering, side), middle_node(entering, side)) if entering else added
        if leaving:
            undo.write(forests.undo, script.EXCHANGE, leaving, end_nodes(leaving, side), made)
        else:
            undo.write_relinking(forests.undo, nodes, keys, script.EXCHANGE, removed, made)
    link = link_cut.lower_of(nodes, keys, first, second) if first else 0
    if entering:
        set_member(forests, entering, signed(keys[unsigned(entering)].member) | 1 << side | ALIVE)
        middle = set_rank(nodes, keys, status.settings.weighted, entering, side)
    is_marked = first == 0 or link_cut.marks_across(nodes, keys, link) != 0
    status.cursor.loops_changed |= is_marked and side_of(link) == PRIMAL
    status.cursor.components_changed |= not (link and start)
    on_skeleton = is_marked and status.listing.has_skeleton
    start_vertex = end_vertex = upper_vertex = lower_vertex = 0
    if on_skeleton and start:
        start_vertex = skeleton.pin(nodes, keys, contracted, start)
        end_vertex = skeleton.pin(nodes, keys, contracted, end)
    if on_skeleton and link:
        path = link_cut.marks_across(nodes, keys, link)
        upper_vertex, lower_vertex = skeleton.remove_path(nodes, keys, contracted, path)

    if link and start:
        link_cut.swap(nodes, keys, link, start, end, middle, odd)
    elif start:
        link_cut.join(nodes, keys, start, end, middle, odd)
    else:
        if leaving:
            tail, head = end_nodes(leaving, side)
            link_cut.expose(nodes, keys, tail, head)
        link_cut.cut(nodes, keys, link)
    if leaving:
        set_member(forests, leaving, signed(keys[unsigned(leaving)].member) & ~(1 << side))

    if on_skeleton:
        if start:
            skeleton.add_path(nodes, keys, contracted, start_vertex, end_vertex)
        for vertex in (start_vertex, end_vertex, upper_vertex, lower_vertex):
            if vertex and start == 0:
                link_cut.make_root(nodes, keys, contracted.vertices[unsigned(vertex)].node)
            skeleton.unpin(nodes, keys, contracted, vertex)


@inlined
def link_edge(forests: Forests, side: int, entering: int, replaced: Link) -> None:
    """Put an edge in a forest: in place of a link of its cycle, or between two trees."""
    exchange(forests, replaced, end_nodes(entering, side), entering, False)


@inlined
def link_tie(forests: Forests, tie: Link, odd: bool, replaced: Link) -> None:
    """Link two edge ends of one cell: in place of a link of their path, or between two trees."""
    exchange(forests, replaced, tie, 0, odd)


@inlined
def cut_link(forests: Forests, link: Link) -> None:
    """Split a tree at a link that no edge of X crosses."""
    exchange(forests, link, NO_LINK, 0, False)


@inlined
def _list(forests: Forests, slot: int) -> int:
    listing = forests.status[0].listing
    place = signed(listing.free_place)
    if place:
        listing.free_place = -forests.leftovers[place].slot
    else:
        place = listing.places_used = signed(listing.places_used) + 1
    forests.leftovers[place].slot, forests.keys[unsigned(slot)].place = slot, place
    return place


@inlined
def _unlist(forests: Forests, place: int) -> None:
    keys, listing, row = forests.keys, forests.status[0].listing, forests.leftovers[place]
    slot = signed(row.slot)
    if listing.has_skeleton:
        forests.leftovers[place] = forests.leftovers[listing.places_used]
        keys[unsigned(row.slot)].place = place
        listing.places_used -= 1
    else:
        row.slot, listing.free_place = -listing.free_place, place
    keys[unsigned(slot)].place = 0


@kernel
def toggle_leftover(forests: Forests, slot: int) -> None:
    """List an edge in X, or take it off the list. Both forests must connect its ends."""
    nodes, keys, contracted = forests.nodes, forests.keys, forests.skeleton
    key, listing = keys[unsigned(slot)], forests.status[0].listing
    if len(forests.undo):
        undo.write_on_edge(forests.undo, script.RELIST, slot)
    place, is_new = signed(key.place), key.place == 0
    if is_new:
        place = _list(forests, slot)
    row = forests.leftovers[place]
    listing.count += 1 if is_new else -1
    forests.status[0].cursor.loops_changed = True
    for side in range(DUAL + 1):
        tail, head = end_nodes(slot, side)
        if not listing.has_skeleton:
            link_cut.toggle(nodes, keys, tail, head, 1 << place)
        elif is_new:
            first = skeleton.pin(nodes, keys, contracted, tail)
            second = skeleton.pin(nodes, keys, contracted, head)
            row.skeleton_edges[side] = skeleton.add_edge(
                contracted, first, second, skeleton.SPARE, middle_node(slot, side)
            )
        else:
            spare = contracted.edges[unsigned(row.skeleton_edges[side])]
            skeleton.free_edge(contracted, row.skeleton_edges[side])
            for vertex in (spare.first, spare.second):
                skeleton.unpin(nodes, keys, contracted, vertex)
    if not is_new:
        _unlist(forests, place)
