"""Holm, de Lichtenberg and Thorup's levelled spanning forests, for the tiers of `minimum_forest`.

Edges have levels, and the forest of level i, a set of Euler tours, holds the tree edges of level
i or more. Its trees have at most n / 2**i vertices. Deleting a tree edge searches the smaller
half from the edge's level down, and what it tries in vain rises a level, which pays for the try.

Spare edges are tried lightest first. So if all insertions come before the first deletion, tree
edges first, this is their decremental minimum spanning forest: `delete` returns the lightest
replacement, in O(log**2 n) amortized.

A vertex or an edge is its pair of level 0, and `up` leads to its copy on the next level. A spare
edge has one pair, which moves between levels.
"""

from cotree_core._jit.jit import kernel, signed, unsigned
from cotree_core._structures import tours as euler
from cotree_core._structures.tours import Tours, note_of

#: Tries that cost less than raising the tree. Any constant keeps the bound.
_FREE_MISSES = 16
#: A deletion needs so many free pairs for each vertex of its graph, and one for each level. On
#: each level it may copy the vertices and the edges of a tree, and those trees halve in size.
PAIRS_A_VERTEX, MOST_LEVELS = 2, 32


@kernel
def _on_level(tours: Tours, base: int, level: int) -> int:
    """A vertex's copy on a level, made if need be."""
    vertex = base
    for _ in range(level):
        note = note_of(tours.notes, vertex)
        if note.up == 0:
            note.up = euler.new_vertex(tours)
        vertex = signed(note.up)
    return vertex


@kernel
def _ends(tours: Tours, edge: int, level: int) -> tuple[int, int]:
    vertices = note_of(tours.notes, edge).vertices
    return _on_level(tours, vertices[0], level), _on_level(tours, vertices[1], level)


@kernel
def _link_on(tours: Tours, edge: int, level: int, below: int, is_top: bool) -> int:
    """Link an edge on one level, above its arcs `below`. The arc of its top level is flagged."""
    first, second = _ends(tours, edge, level)
    arcs = edge
    if level:
        arcs = note_of(tours.notes, below).up = euler.new_pair(tours, first, second)
    note_of(tours.notes, arcs).following = edge
    tours.nodes[unsigned(arcs)].flagged = is_top
    euler.link(tours.nodes, tours.notes, arcs, first, second)
    return arcs


@kernel
def _make_tree_edge(tours: Tours, edge: int) -> None:
    note, arcs = note_of(tours.notes, edge), 0
    note.in_forest = True
    for level in range(note.level + 1):
        arcs = _link_on(tours, edge, level, arcs, level == note.level)


@kernel
def insert(tours: Tours, first: int, second: int, weight: float, edge_id: int, owner: int) -> int:
    """Add an edge between two vertices, and return it."""
    edge = euler.new_pair(tours, first, second)
    euler.set_key(tours.notes, edge, weight, edge_id, owner)
    if euler.connected(tours.nodes, tours.notes, first, second):
        euler.add_spare(tours.nodes, tours.notes, edge, first, second)
    else:
        _make_tree_edge(tours, edge)
    return edge


@kernel
def _search_and_raise(tours: Tours, vertex: int, level: int) -> int:
    nodes, notes = tours.nodes, tours.notes
    arc = euler.flagged_arc(nodes, notes, vertex)
    while arc:
        euler.set_flag(nodes, notes, arc, False)
        edge = signed(note_of(notes, arc).following)
        note_of(notes, edge).level = level + 1
        _link_on(tours, edge, level + 1, arc, True)
        arc = euler.flagged_arc(nodes, notes, arc)
    while True:
        edge = euler.lightest_end(nodes, notes, vertex) & ~1
        if edge == 0 or not euler.connected(nodes, notes, edge, edge + 1):
            return edge
        euler.remove_spare(nodes, notes, edge)
        note_of(notes, edge).level = level + 1
        first, second = _ends(tours, edge, level + 1)
        euler.add_spare(nodes, notes, edge, first, second)


@kernel
def delete(tours: Tours, edge: int) -> int:
    """Remove an edge. Return the spare edge that took its place in the forest, or 0."""
    nodes, notes = tours.nodes, tours.notes
    note = note_of(notes, edge)
    if not note.in_forest:
        euler.remove_spare(nodes, notes, edge)
        euler.release(tours, edge)
        return 0
    top_level, arcs = signed(note.level), edge
    first, second = signed(note.vertices[0]), signed(note.vertices[1])
    while arcs:
        euler.cut(nodes, notes, arcs)
        arcs = signed(note_of(notes, arcs).up)
    euler.release(tours, edge)
    for level in range(top_level, -1, -1):
        smaller = euler.smaller_tree(
            nodes, notes, _on_level(tours, first, level), _on_level(tours, second, level)
        )
        found = euler.lightest_leaving(nodes, notes, smaller, _FREE_MISSES)
        if found == euler.UNDECIDED:
            found = _search_and_raise(tours, smaller, level)
        if found:
            euler.remove_spare(nodes, notes, found)
            _make_tree_edge(tours, found)
            return found
    return 0
