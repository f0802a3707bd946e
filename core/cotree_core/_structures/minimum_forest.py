"""Holm, de Lichtenberg and Thorup's reduction of dynamic minimum forests to decremental ones.

The caller links and cuts a forest and adds and removes spare edges. The guarantee is that the
lightest spare edge that leaves a tree is always in a short *waiting list*. Every other spare edge
sits in one of O(log n) *tiers*, of geometrically growing size. A tier is a decremental structure
on its own spare edges and on the forest as it was when the tier was built, contracted to their
ends. There each spare edge is the heaviest on a cycle of edges that still exist, so it cannot be
the lightest across a cut. A replacement that a tier finds goes back to the waiting list, and
`settle` merges a long list with the lowest tiers, as in a counter.

An update returns O(log n) edges to the list, each is rebuilt O(log n) times, and a place in a tier
costs O(log**2 n): O(log**4 n) amortized.

Each tier has a copy of the forest, whose marks say which contracted edge a link lies on.

Kernels cannot allocate, so the caller asks `has_room` before each `cut` or `remove_spare`.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import inlined, kernel, signed
from cotree_core._jit.records import Records, record_type, zeros
from cotree_core._structures import connectivity, link_cut, skeleton
from cotree_core._structures import tours as euler
from cotree_core._structures.skeleton import Skeleton
from cotree_core._structures.tours import Tours, note_of
from cotree_core.model.arrays import Indices

_LONGEST_WAIT = 32
_GROWTH = 8
#: A tier contracts to at most four vertices and four edges for each spare edge.
_ROOM = 4

#: The stages of `settle`. The first three empty a tier, and the others fill it.
_SETTLED, _FREEING_SPARES, _FREEING_PATHS, _FREEING_VERTICES = range(4)
_PINNING, _ADDING_VERTICES, _ADDING_PATHS, _ADDING_SPARES = range(4, 8)
_SETTLING = record_type(stage=np.int64, tier=np.int64, done=np.int64)

_TIER = record_type(capacity=np.int64, offset=np.int64, members=np.int64)
_SPARE = record_type(
    weight=np.float64, id=np.int64, first=np.int32, second=np.int32, waiting_at=np.int32
)
#: Row `offset + i` of a tier: its i-th spare edge, and the tour pairs of its vertex and edge i.
_CONTENT = record_type(member=np.int32, vertex=np.int32, edge=np.int32)


class MinimumForest(NamedTuple):
    tours: Tours
    tiers: Records
    copies: Records
    #: The skeletons of all tiers, one after another.
    contracted: Skeleton
    contents: Records
    spares: Records
    #: For each spare edge and tier, its edge there, or 0.
    handles: Indices
    #: The length, then the spare edges.
    waiting: Indices
    settling: Records


def new_minimum_forest(size: int, most_spares: int) -> MinimumForest:
    """Vertices and spare edges are numbered from 1 to `size` - 1."""
    capacities = [most_spares]
    while capacities[0] > _GROWTH * _LONGEST_WAIT:
        capacities.insert(0, capacities[0] // _GROWTH)
    tiers = zeros(len(capacities), _TIER)
    rows = _ROOM * np.array(capacities) + 1
    tiers["capacity"], tiers["offset"] = capacities, rows.cumsum() - rows
    contracted = skeleton.new_skeleton(int(rows.sum()), readers=0)
    return MinimumForest(
        euler.new_tours(0),
        tiers,
        zeros(len(tiers) * size, link_cut.NODE).reshape(len(tiers), size),
        contracted._replace(tally=zeros(len(tiers), skeleton.TALLY)),
        zeros(int(rows.sum()), _CONTENT),
        zeros(size, _SPARE),
        np.zeros((size, len(tiers)), np.int32),
        np.zeros(size, np.int32),
        zeros(1, _SETTLING),
    )


def with_room(forest: MinimumForest, more_pairs: int) -> MinimumForest:
    """Make `has_room` hold until the tours have taken `more_pairs`, or a tier has grown."""
    live, vertices = forest.tours.pool["pairs_live"], forest.contracted.tally["vertices_used"]
    needed = connectivity.PAIRS_A_VERTEX * vertices + connectivity.MOST_LEVELS
    pairs = int(live[0] + needed.sum()) + more_pairs
    if pairs < len(forest.tours.nodes) // 2:
        return forest
    return forest._replace(tours=euler.grown_tours(forest.tours, pairs + pairs // 16))


@kernel
def has_room(forest: MinimumForest) -> bool:
    """Whether the tours can take a deletion in each tier, whatever it raises."""
    needed = 0
    for tally in forest.contracted.tally:
        needed += connectivity.PAIRS_A_VERTEX * tally.vertices_used + connectivity.MOST_LEVELS
    return needed <= euler.free_pairs(forest.tours)


@inlined
def _skeleton_of(forest: MinimumForest, tier: int) -> Skeleton:
    vertices, edges, tally, changes, notes, noted, log = forest.contracted
    offset = forest.tiers[tier].offset
    return Skeleton(vertices[offset:], edges[offset:], tally[tier:], changes, notes, noted, log)


@kernel
def _wait(spares: Records, waiting: Indices, spare: int) -> None:
    waiting[0] += 1
    waiting[waiting[0]] = spare
    spares[spare].waiting_at = waiting[0]


@kernel
def _delete(forest: MinimumForest, edge: int) -> None:
    replacement = connectivity.delete(forest.tours, edge)
    if replacement:
        _wait(forest.spares, forest.waiting, note_of(forest.tours.notes, replacement).owner)


@kernel
def link(forest: MinimumForest, keys: Records, first: int, second: int) -> None:
    """Join two trees. `keys` is any array of link-cut keys: the copies have no weights."""
    for tier in range(len(forest.tiers)):
        link_cut.join(forest.copies[tier], keys, first, second, 0, False)


@kernel
def cut(forest: MinimumForest, keys: Records, first: int, second: int) -> None:
    for tier in range(len(forest.tiers)):
        nodes = forest.copies[tier]
        lower = link_cut.lower_of(nodes, keys, first, second)
        path = link_cut.marks_across(nodes, keys, lower)
        if path:
            skeleton.remove_path(nodes, keys, _skeleton_of(forest, tier), path)
            _delete(forest, forest.contents[forest.tiers[tier].offset + path].edge)
        link_cut.cut(nodes, keys, lower)


@kernel
def add_spare(
    forest: MinimumForest, spare: int, first: int, second: int, weight: float, edge_id: int
) -> None:
    record = forest.spares[spare]
    record.first, record.second, record.weight, record.id = first, second, weight, edge_id
    _wait(forest.spares, forest.waiting, spare)


@kernel
def remove_spare(forest: MinimumForest, spare: int) -> None:
    waiting, place = forest.waiting, forest.spares[spare].waiting_at
    if place:
        last = waiting[place] = waiting[waiting[0]]
        forest.spares[last].waiting_at = place
        forest.spares[spare].waiting_at = 0
        waiting[0] -= 1
    for tier in range(len(forest.tiers)):
        if forest.handles[spare, tier]:
            _delete(forest, forest.handles[spare, tier])
            forest.handles[spare, tier] = 0


@inlined
def _empty_one(forest: MinimumForest, keys: Records, tier: int, stage: int, number: int) -> None:
    """Take one thing out of a tier. A spare edge goes back to the waiting list."""
    nodes, contracted = forest.copies[tier], _skeleton_of(forest, tier)
    content = forest.contents[forest.tiers[tier].offset + number]
    if stage == _FREEING_SPARES:
        edge = forest.handles[content.member, tier]
        if edge:
            if not note_of(forest.tours.notes, edge).in_forest:
                _wait(forest.spares, forest.waiting, content.member)
            euler.release(forest.tours, edge)
            forest.handles[content.member, tier] = 0
    elif stage == _FREEING_VERTICES:
        link_cut.set_tag(nodes, contracted.vertices[number].node, 0)
        euler.release(forest.tours, content.vertex)
    elif contracted.edges[number].kind:
        skeleton.remove_path(nodes, keys, contracted, number)
        euler.release(forest.tours, content.edge)


@inlined
def _fill_one(forest: MinimumForest, keys: Records, tier: int, stage: int, number: int) -> None:
    """Put one thing in a tier, for the spare edges of the waiting list."""
    nodes, contracted = forest.copies[tier], _skeleton_of(forest, tier)
    contents = forest.contents[forest.tiers[tier].offset :]
    content = contents[number]
    if stage == _PINNING:
        content.member = forest.waiting[number]
        spare = forest.spares[content.member]
        spare.waiting_at = 0
        for vertex in (spare.first, spare.second):
            skeleton.pin(nodes, keys, contracted, vertex)
    elif stage == _ADDING_VERTICES:
        content.vertex = euler.new_vertex(forest.tours)
    elif stage == _ADDING_PATHS:
        path = contracted.edges[number]
        first, second = contents[path.first].vertex, contents[path.second].vertex
        content.edge = connectivity.insert(forest.tours, first, second, 0.0, 0, 0)
    else:
        spare = forest.spares[content.member]
        first = contents[link_cut.tag_of(nodes, spare.first)].vertex
        second = contents[link_cut.tag_of(nodes, spare.second)].vertex
        forest.handles[content.member, tier] = connectivity.insert(
            forest.tours, first, second, spare.weight, spare.id, content.member
        )


@inlined
def _steps_of(forest: MinimumForest, tier: int, stage: int) -> int:
    if stage in (_FREEING_PATHS, _ADDING_PATHS):
        return signed(forest.contracted.tally[tier].edges_used)
    if stage in (_FREEING_VERTICES, _ADDING_VERTICES):
        return signed(forest.contracted.tally[tier].vertices_used)
    return signed(forest.tiers[tier].members)


@inlined
def _end_stage(forest: MinimumForest) -> None:
    settling = forest.settling[0]
    record, tally = forest.tiers[settling.tier], forest.contracted.tally[settling.tier]
    settling.stage, settling.done = (settling.stage + 1) % (_ADDING_SPARES + 1), 0
    if settling.stage != _PINNING:
        return
    tally.vertices_used = tally.edges_used = tally.free_edge = record.members = 0
    if forest.waiting[0] > record.capacity:
        settling.stage, settling.tier = _FREEING_SPARES, settling.tier + 1
    else:
        record.members, forest.waiting[0] = forest.waiting[0], 0


@inlined
def is_settling(forest: MinimumForest) -> bool:
    return bool(forest.settling[0].stage != _SETTLED)


@kernel
def settle(forest: MinimumForest, keys: Records, most_steps: int) -> int:
    """Empty the waiting list if it is long. Each spare edge must have both ends in one tree.

    Return the steps taken, each O(log n) amortized. It stops short after `most_steps`, or if the
    tours are full. For as long as it then `is_settling`, nothing else may be called.
    """
    settling, steps = forest.settling[0], 0
    if settling.stage == _SETTLED and forest.waiting[0] > _LONGEST_WAIT:
        settling.stage, settling.tier = _FREEING_SPARES, 0
    while is_settling(forest) and steps < most_steps and euler.free_pairs(forest.tours):
        stage, tier = signed(settling.stage), signed(settling.tier)
        if settling.done == _steps_of(forest, tier, stage):
            _end_stage(forest)
            continue
        settling.done, steps = settling.done + 1, steps + 1
        if stage < _PINNING:
            _empty_one(forest, keys, tier, stage, settling.done)
        else:
            _fill_one(forest, keys, tier, stage, settling.done)
    return steps
