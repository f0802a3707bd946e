"""The skeleton of a link-cut forest: the paper's contracted trees T' and C' (Lemmas 3 and 4).

Its *vertices* are the pinned nodes and the branch points between them. A PATH edge stands for the
forest path between two vertices, and marks that path with its own number, so the link-cut trees
tell which skeleton edge, if any, crosses a link. A SPARE edge lies outside the forest. With k pins
there are fewer than 2k vertices, and each operation changes O(1) edges in O(log n) amortized.

    1 - 2 - 3 - 4 - 5        With 1, 5 and 7 pinned, the vertices are those and the branch
            |                point 3, and the edges are 1-3, 3-5 and 3-7. The link 7-8 is
            6 - 7 - 8        unmarked. Unpinning 7 leaves the one edge 1-5.

Invariant: a tree with skeleton vertices is rooted at one. No node may have more than four links.

Structures built on the skeleton are *readers*: each has a list of the edges that changed since it
last looked, and catches up only when it is asked something. On request the skeleton also keeps
a *log* of its steps, until that is full; and *notes* on the weighted edges of the forest itself:
which lie on its paths, and for which that has changed. It notes only trees in the plain order of
keys, at a cost of O(log n) for each such edge.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, grown, record_type, zeros
from cotree_core._structures import link_cut
from cotree_core.model.arrays import Bytes, Indices

FREE, PATH, SPARE = 0, 1, 2

#: Number 0 is null. A free vertex's `node`, and a free edge's `owner`, is the next free one. A
#: free vertex has neither pins nor edges.
VERTEX = record_type(node=np.int32, pins=np.int32, degree=np.int32, edges=(np.int32, 4))
EDGE = record_type(
    first=np.int32, second=np.int32, owner=np.int32, kind=np.uint8, odd=np.bool_, unread=np.uint8
)
#: The bits of a key's note.
IS_NOTED, IS_ON_PATH = 1, 2
TALLY = record_type(
    vertices_used=np.int64,
    free_vertex=np.int64,
    edges_used=np.int64,
    free_edge=np.int64,
    events=np.int64,
    #: How many events the log's reader took last. They stay there until the next step.
    events_taken=np.int64,
    is_logging=np.bool_,
)

#: The path `edge` joins the vertices `first` and `second`, or is gone.
LINKED, CUT = 0, 1
#: The vertex `first` is new on the path `edge`, whose part beyond it is the path `second`.
DIVIDED = 2
#: The vertex `first` is gone, and with it the path `edge`, unless that is 0.
DROPPED = 3
#: The spare `edge` between `first` and `second` is new or has a new key, or is gone.
SPARE_SET, SPARE_FREED = 4, 5
EVENT = record_type(kind=np.int32, edge=np.int32, first=np.int32, second=np.int32, owner=np.int32)


class Skeleton(NamedTuple):
    vertices: Records
    edges: Records
    tally: Records
    #: A column for each reader: its length in row 0, then the changed edges.
    changes: Indices
    #: One for each key, or none at all.
    notes: Bytes
    #: The number of the keys that are noted, then those keys.
    noted: Indices
    log: Records


def new_skeleton(size: int, readers: int) -> Skeleton:
    """Room for `size` - 1 vertices and as many edges."""
    changes = np.zeros((size, readers), np.int32)
    notes, noted = np.zeros(0, np.uint8), np.zeros(0, np.int32)
    vertices, edges = zeros(size, VERTEX), zeros(size, EDGE)
    return Skeleton(vertices, edges, zeros(1, TALLY), changes, notes, noted, zeros(0, EVENT))


def grown_skeleton(skeleton: Skeleton, size: int) -> Skeleton:
    return skeleton._replace(
        vertices=grown(skeleton.vertices, size),
        edges=grown(skeleton.edges, size),
        changes=grown(skeleton.changes, size),
    )


def report_all(skeleton: Skeleton, reader: int) -> None:
    """Tell a reader that starts afresh of every edge."""
    count = int(skeleton.tally[0].edges_used)
    skeleton.edges["unread"][1 : count + 1] |= 1 << reader
    skeleton.changes[: count + 1, reader] = np.arange(count + 1)
    skeleton.changes[0, reader] = count


@kernel
def _log(skeleton: Skeleton, kind: int, edge: int, first: int, second: int) -> None:
    tally = skeleton.tally[0]
    tally.is_logging &= tally.events < len(skeleton.log)
    if tally.is_logging:
        event = skeleton.log[unsigned(tally.events)]
        event.kind, event.edge, event.first, event.second = kind, edge, first, second
        event.owner = skeleton.edges[unsigned(edge)].owner
        tally.events += 1


@kernel
def report_change(skeleton: Skeleton, edge: int) -> None:
    changes, record = skeleton.changes, skeleton.edges[unsigned(edge)]
    if record.kind == SPARE:
        _log(skeleton, SPARE_SET, edge, record.first, record.second)
    for reader in range(changes.shape[1]):
        if not record.unread >> reader & 1:
            record.unread |= 1 << reader
            changes[0, reader] += 1
            changes[changes[0, reader], reader] = edge


@inlined
def take_change(skeleton: Skeleton, reader: int) -> int:
    """Take the last edge off a reader's list, which is not empty."""
    changes = skeleton.changes
    edge = signed(changes[changes[0, reader], reader])
    changes[0, reader] -= 1
    skeleton.edges[unsigned(edge)].unread &= 0xFF ^ (1 << reader)
    return edge


@kernel
def add_edge(skeleton: Skeleton, first: int, second: int, kind: int, owner: int) -> int:
    tally = skeleton.tally[0]
    edge = signed(tally.free_edge)
    if edge:
        tally.free_edge = skeleton.edges[unsigned(edge)].owner
    else:
        edge = tally.edges_used = signed(tally.edges_used) + 1
    record = skeleton.edges[unsigned(edge)]
    record.first, record.second, record.owner = first, second, owner
    record.kind, record.odd = kind, False
    report_change(skeleton, edge)
    return edge


@kernel
def free_edge(skeleton: Skeleton, edge: int) -> None:
    record, tally = skeleton.edges[unsigned(edge)], skeleton.tally[0]
    if record.kind == SPARE:
        _log(skeleton, SPARE_FREED, edge, 0, 0)
    record.kind, record.owner, tally.free_edge = FREE, tally.free_edge, edge
    report_change(skeleton, edge)


@inlined
def _add_vertex(nodes: Records, skeleton: Skeleton, node: int) -> int:
    tally = skeleton.tally[0]
    vertex = signed(tally.free_vertex)
    if vertex:
        tally.free_vertex = skeleton.vertices[unsigned(vertex)].node
    else:
        vertex = tally.vertices_used = signed(tally.vertices_used) + 1
    record = skeleton.vertices[unsigned(vertex)]
    record.node, record.pins, record.degree = node, 0, 0
    link_cut.set_tag(nodes, node, vertex)
    return vertex


@kernel
def _exchange(vertices: Records, vertex: int, old_edge: int, new_edge: int) -> None:
    """Change a vertex's list of edges, where 0 is no edge."""
    record = vertices[unsigned(vertex)]
    if old_edge == 0:
        record.edges[record.degree] = new_edge
        record.degree += 1
        return
    place = 0
    while record.edges[place] != old_edge:
        place += 1
    if new_edge == 0:
        record.degree -= 1
    record.edges[place] = new_edge if new_edge else signed(record.edges[record.degree])


@inlined
def _far_end(skeleton: Skeleton, edge: int, vertex: int) -> int:
    record = skeleton.edges[unsigned(edge)]
    return signed(record.first ^ record.second) ^ vertex


@kernel
def _toggle(
    nodes: Records, keys: Records, vertices: Records, first: int, second: int, mark: int
) -> bool:
    start, end = vertices[unsigned(first)].node, vertices[unsigned(second)].node
    return link_cut.toggle(nodes, keys, start, end, mark)


@inlined
def note(notes: Bytes, noted: Indices, key: int) -> None:
    if not notes[unsigned(key)] & IS_NOTED:
        notes[unsigned(key)] |= IS_NOTED
        noted[0] += 1
        noted[unsigned(noted[0])] = key


@kernel
def note_path(nodes: Records, keys: Records, skeleton: Skeleton, edge: int) -> None:
    """Note that the weighted edges of a path have come onto the skeleton, or left it."""
    record = skeleton.edges[unsigned(edge)]
    start, end = skeleton.vertices[record.first].node, skeleton.vertices[record.second].node
    for branch in link_cut.expose(nodes, keys, start, end)[1:]:
        found = link_cut.first_edge(nodes, keys, branch, True)
        while found and not link_cut.is_reversed(nodes, found):
            key = link_cut.key_of(nodes, found)
            skeleton.notes[unsigned(key)] ^= IS_ON_PATH
            note(skeleton.notes, skeleton.noted, key)
            found = link_cut.next_edge(nodes, keys, found, True)


@kernel
def add_path(nodes: Records, keys: Records, skeleton: Skeleton, first: int, second: int) -> None:
    """Make an edge of the unmarked path between two vertices."""
    edge = add_edge(skeleton, first, second, PATH, 0)
    _log(skeleton, LINKED, edge, first, second)
    skeleton.edges[unsigned(edge)].odd = _toggle(
        nodes, keys, skeleton.vertices, first, second, edge
    )
    if len(skeleton.notes):
        note_path(nodes, keys, skeleton, edge)
    _exchange(skeleton.vertices, first, 0, edge)
    _exchange(skeleton.vertices, second, 0, edge)


@kernel
def _unmark(nodes: Records, keys: Records, skeleton: Skeleton, edge: int) -> tuple[int, int]:
    record = skeleton.edges[unsigned(edge)]
    first, second = signed(record.first), signed(record.second)
    _toggle(nodes, keys, skeleton.vertices, first, second, edge)
    if len(skeleton.notes):
        note_path(nodes, keys, skeleton, edge)
    for vertex in (first, second):
        _exchange(skeleton.vertices, vertex, edge, 0)
        skeleton.vertices[unsigned(vertex)].pins += 1
    free_edge(skeleton, edge)
    return first, second


@inlined
def remove_path(nodes: Records, keys: Records, skeleton: Skeleton, edge: int) -> tuple[int, int]:
    """Unmark an edge's path. Return its vertices, each with a pin for the caller to take out."""
    _log(skeleton, CUT, edge, 0, 0)
    return _unmark(nodes, keys, skeleton, edge)


@inlined
def _divide(nodes: Records, keys: Records, skeleton: Skeleton, edge: int, vertex: int) -> None:
    record = skeleton.edges[unsigned(edge)]
    far = signed(record.second)
    half = add_edge(skeleton, vertex, far, PATH, 0)
    _log(skeleton, DIVIDED, edge, vertex, half)
    odd = _toggle(nodes, keys, skeleton.vertices, vertex, far, edge ^ half)
    skeleton.edges[unsigned(half)].odd = odd
    record.second, record.odd = vertex, record.odd != odd
    report_change(skeleton, edge)
    _exchange(skeleton.vertices, far, edge, half)
    _exchange(skeleton.vertices, vertex, 0, edge)
    _exchange(skeleton.vertices, vertex, 0, half)


@inlined
def _smooth(nodes: Records, keys: Records, skeleton: Skeleton, vertex: int) -> None:
    edges = skeleton.vertices[unsigned(vertex)].edges
    kept, lost = signed(edges[0]), signed(edges[1])
    far = _far_end(skeleton, lost, vertex)
    odd = _toggle(nodes, keys, skeleton.vertices, vertex, far, kept ^ lost)
    record = skeleton.edges[unsigned(kept)]
    # It keeps its direction, by which the log's reader tells its two sides apart.
    record.first = far if record.first == vertex else record.first
    record.second = far if record.second == vertex else record.second
    record.odd = record.odd != odd
    report_change(skeleton, kept)
    _exchange(skeleton.vertices, far, lost, kept)
    free_edge(skeleton, lost)


@kernel
def pin(nodes: Records, keys: Records, skeleton: Skeleton, node: int) -> int:
    """Keep a node in the skeleton until `unpin`. Return its vertex."""
    vertex = link_cut.tag_of(nodes, node)
    if vertex == 0:
        branch = link_cut.first_marked_above(nodes, keys, node)
        meeting = link_cut.tag_of(nodes, branch)
        if meeting == 0:
            edge = link_cut.marks_across(nodes, keys, branch)
            if edge == 0:
                link_cut.make_root(nodes, keys, node)
                branch = node
            meeting = _add_vertex(nodes, skeleton, branch)
            if edge:
                _divide(nodes, keys, skeleton, edge, meeting)
        vertex = meeting
        if branch != node:
            vertex = _add_vertex(nodes, skeleton, node)
            add_path(nodes, keys, skeleton, meeting, vertex)
    skeleton.vertices[unsigned(vertex)].pins += 1
    return vertex


@kernel
def unpin(nodes: Records, keys: Records, skeleton: Skeleton, pinned: int) -> None:
    """Take out one pin, and prune the vertices that nothing needs any more."""
    vertex, tally = pinned, skeleton.tally[0]
    while vertex:
        record = skeleton.vertices[unsigned(vertex)]
        record.pins -= 1
        if record.pins or record.degree > 2:
            return
        degree = record.degree
        neighbour = _far_end(skeleton, record.edges[0], vertex) if degree else 0
        if neighbour and link_cut.is_root(nodes, keys, record.node):
            link_cut.make_root(nodes, keys, skeleton.vertices[unsigned(neighbour)].node)
        _log(skeleton, DROPPED, record.edges[degree - 1] if degree else 0, vertex, 0)
        if degree == 2:
            _smooth(nodes, keys, skeleton, vertex)
        elif degree == 1:
            _unmark(nodes, keys, skeleton, record.edges[0])
        link_cut.set_tag(nodes, record.node, 0)
        record.node, tally.free_vertex = tally.free_vertex, vertex
        record.pins = record.degree = 0
        vertex = neighbour if degree == 1 else 0
