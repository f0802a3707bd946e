"""A graph of bounded degree with a spanning forest, which is kept as Euler tours.

Edge e has the *ends* 2e and 2e + 1, each in the list of its vertex. The ends of a tree edge are
also its two arcs in the tour, each leading away from its vertex. An end's *type* is its edge's
level, plus SPARE if the edge is not in the forest. A set of types is a word with those bits.

`vertices` is any record array with a `first_end`. Lists take O(degree), tours O(log n) amortized.
"""

import numpy as np

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type
from cotree_core._structures import sequences
from cotree_core._structures.clusters import arcs

SPARE = 32

#: An item of `sequences`, and more. An end that is not in the graph has the vertex 0.
END = record_type(
    left=np.int32,
    right=np.int32,
    parent=np.int32,
    to_reverse=np.bool_,
    bit=np.bool_,
    type=np.uint8,
    vertex=np.int32,
    following=np.int32,
)


@inlined
def far_vertex(ends: Records, end: int) -> int:
    return signed(ends[unsigned(end ^ 1)].vertex)


@kernel
def _attach(vertices: Records, ends: Records, end: int, vertex: int) -> None:
    record, owner = ends[unsigned(end)], vertices[unsigned(vertex)]
    record.vertex, record.type, record.following = vertex, SPARE, owner.first_end
    owner.first_end = end


@kernel
def _detach(vertices: Records, ends: Records, end: int) -> None:
    record = ends[unsigned(end)]
    owner = vertices[unsigned(record.vertex)]
    record.vertex = 0
    if owner.first_end == end:
        owner.first_end = record.following
        return
    before = ends[unsigned(owner.first_end)]
    while before.following != end:
        before = ends[unsigned(before.following)]
    before.following = record.following


@inlined
def types_at(vertices: Records, ends: Records, vertex: int) -> int:
    types, end = 0, signed(vertices[unsigned(vertex)].first_end)
    while end:
        types |= 1 << signed(ends[unsigned(end)].type)
        end = signed(ends[unsigned(end)].following)
    return types


@inlined
def only_other_end(vertices: Records, ends: Records, end: int) -> int:
    """The other end at an end's vertex, if that has just two; else 0."""
    first = signed(vertices[unsigned(ends[unsigned(end)].vertex)].first_end)
    second = signed(ends[unsigned(first)].following)
    return 0 if ends[unsigned(second)].following else first ^ second ^ end


@inlined
def _arc_from(vertices: Records, ends: Records, vertex: int) -> int:
    """Some arc that leaves a vertex, or 0 if it is alone in its tree."""
    end = signed(vertices[unsigned(vertex)].first_end)
    while end and ends[unsigned(end)].type >= SPARE:
        end = signed(ends[unsigned(end)].following)
    return end


@kernel
def connected(vertices: Records, ends: Records, first: int, second: int) -> bool:
    arc, other = _arc_from(vertices, ends, first), _arc_from(vertices, ends, second)
    if arc == 0 or other == 0 or first == second:
        return first == second
    return arcs.share_a_tour(ends, arc, other)


@kernel
def _tour_from(vertices: Records, ends: Records, vertex: int) -> int:
    arc = _arc_from(vertices, ends, vertex)
    before = arcs.split_before(ends, arc)
    return sequences.concatenate(ends, arc, before) if before else arc


@kernel
def link(vertices: Records, ends: Records, end: int) -> None:
    """Put the spare edge of an end, which joins two trees, in the forest. It keeps its level."""
    after = _arc_from(vertices, ends, ends[unsigned(end)].vertex)
    beyond = _arc_from(vertices, ends, far_vertex(ends, end))
    if (after == 0) != (beyond == 0):
        to_leaf = end if after else end ^ 1
        arcs.insert_beside(ends, to_leaf, after | beyond, False)
        arcs.insert_beside(ends, to_leaf ^ 1, to_leaf, True)
    else:
        visit = _tour_from(vertices, ends, far_vertex(ends, end))
        before = sequences.surround(ends, arcs.split_before(ends, after), end, False, visit)
        sequences.surround(ends, before, end ^ 1, False, after)
    ends[unsigned(end)].type -= SPARE
    ends[unsigned(end ^ 1)].type -= SPARE


@kernel
def insert(vertices: Records, ends: Records, edge: int, first: int, second: int) -> None:
    """Add an edge of level 0, in the forest if it joins two trees."""
    _attach(vertices, ends, 2 * edge, first)
    _attach(vertices, ends, 2 * edge + 1, second)
    if not connected(vertices, ends, first, second):
        link(vertices, ends, 2 * edge)


@kernel
def delete(vertices: Records, ends: Records, edge: int) -> int:
    """Remove an edge, and return its type. The caller replaces a tree edge."""
    record = ends[unsigned(2 * edge)]
    old_type, first, second = signed(record.type), signed(record.vertex), far_vertex(ends, 2 * edge)
    _detach(vertices, ends, 2 * edge)
    _detach(vertices, ends, 2 * edge + 1)
    if old_type >= SPARE:
        return old_type
    if _arc_from(vertices, ends, first) and _arc_from(vertices, ends, second):
        arcs.cut(ends, 2 * edge)
    else:
        arcs.remove(ends, 2 * edge)
        arcs.remove(ends, 2 * edge + 1)
    return old_type


@inlined
def _add_tree_end(vertices: Records, ends: Records, end: int, vertex: int) -> None:
    _attach(vertices, ends, end, vertex)
    ends[unsigned(end)].type = 0


@kernel
def divide(vertices: Records, ends: Records, edge: int, half: int, vertex: int) -> None:
    """Put a lone vertex on a tree edge of level 0. The new edge `half` leads on to the second."""
    forth, back = 2 * edge, 2 * edge + 1
    _add_tree_end(vertices, ends, 2 * half + 1, far_vertex(ends, forth))
    _detach(vertices, ends, back)
    _add_tree_end(vertices, ends, back, vertex)
    _add_tree_end(vertices, ends, 2 * half, vertex)
    arcs.insert_beside(ends, 2 * half, forth, True)
    arcs.insert_beside(ends, 2 * half + 1, back, False)


@kernel
def smooth(vertices: Records, ends: Records, kept: int, lost: int) -> None:
    """Make one edge of the only two ends at a vertex, which are of tree edges of level 0."""
    far = far_vertex(ends, lost)
    for end in (lost, lost ^ 1):
        _detach(vertices, ends, end)
        arcs.remove(ends, end)
    _detach(vertices, ends, kept)
    _add_tree_end(vertices, ends, kept, far)


@inlined
def raise_tree_ends(vertices: Records, ends: Records, vertex: int, level: int) -> None:
    """Raise a vertex's tree ends of a level. The caller does so at their other vertices too."""
    end = signed(vertices[unsigned(vertex)].first_end)
    while end:
        record = ends[unsigned(end)]
        record.type += record.type == level
        end = signed(record.following)


@kernel
def begin_bisection(vertices: Records, ends: Records, start: int, goal: int) -> int:
    """Return the root of a search tree over the arcs from one vertex to another of its tree.

    If the two differ in some colour, bisecting on the colour of each arc's `vertex` finds an edge
    whose ends differ. The caller splays the last arc that it visits.
    """
    _tour_from(vertices, ends, start)
    arc = _arc_from(vertices, ends, goal)
    sequences.splay(ends, arc)
    return signed(ends[unsigned(arc)].left)
