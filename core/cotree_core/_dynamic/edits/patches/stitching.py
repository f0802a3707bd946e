"""Stitching a patch's polygons into its region, by the rules of `from_polygons`.

Sides with the same two names share an edge. Each fan of faces is then closed on itself, so a vertex
with several fans comes apart, and fans that a polygon joins become one vertex.
"""

import numpy as np

from cotree_core._dynamic.edits import requests
from cotree_core._dynamic.edits.patches.region import NO_HOLE, Region, stays
from cotree_core._dynamic.edits.requests import Plan, refuse
from cotree_core._dynamic.gem.darts import (
    edge_of,
    head_flag,
    other_face,
    other_vertex,
    round_vertex,
    tail_flag,
    tied,
)
from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type
from cotree_core._structures.registry import Registry, lookup, new_registry, register
from cotree_core.model.arrays import Ids, Indices

#: Of two names: how many sides of faces join them, and the edge for a further side.
_PAIR = record_type(sides=np.int32, edge=np.int32)


def stitch(
    plan: Plan, region: Region, first_new: int, names: Indices, offsets: Ids
) -> tuple[Region, Ids]:
    """Return the region with the edges that it needs, and the first flag of each polygon."""
    room, first_flags = len(region.edge_ids) + 1, np.empty(len(offsets) - 1, np.int64)
    index, pairs = new_registry(first_flags[:0], room), np.zeros(room, _PAIR)
    count = _stitch(plan.progress, region, first_new, names, offsets, index, pairs, first_flags)
    requests.raise_refusal(plan)
    vertices, edge_ids, *by_flag = region
    return Region(vertices, edge_ids[:count], *(one[: 4 * count] for one in by_flag)), first_flags


@kernel
def _pair_of(index: Registry, name: int, other: int) -> int:
    key = signed(min(name, other)) << 32 | signed(max(name, other))
    pair = lookup(index, key)
    return pair if pair else register(index, key)


@inlined
def _name_before(region: Region, dart: int) -> int:
    """The name of the corner before a dart, as its face was."""
    return signed(region.flags[other_vertex(tied(region.before, dart))].name)


@inlined
def _free_dart(region: Region, edge: int, tail: int, previous: int, following: int) -> int:
    """The dart of an edge for a side that leaves `tail`, between the given corners of its polygon.

    If both are free, take the one whose ties can stay, so that the edge need not be twisted.
    """
    flags = region.flags
    dart = tail_flag(edge) if flags[tail_flag(edge)].name == tail else other_face(head_flag(edge))
    if stays(flags, dart):
        return other_face(dart) if flags[dart].has_face else dart
    balance = 0
    for own, sign in ((dart, 1), (other_face(dart), -1)):
        balance += sign * (_name_before(region, own) == previous)
        balance += sign * (_name_before(region, other_vertex(own)) == following)
    return dart if balance >= 0 else other_face(dart)


@inlined
def _close_fans(progress: Records, region: Region, edge_count: int) -> None:
    _, edge_ids, flags, _, after = region
    for flag in range(tail_flag(1), tail_flag(edge_count)):
        if flags[flag].name == 0 or flags[flag].has_face:
            continue
        if stays(flags, flag):
            dart = flag
            while flags[unsigned(other_face(dart))].has_face:
                dart = round_vertex(after, dart)
            after[flag] = other_face(dart)
        elif not (flags[flag].had_face or flags[other_face(flag)].had_face):
            vertex_id = region.vertices[flags[flag].vertex].id
            refuse(progress, requests.FACELESS_EDGE, edge_ids[edge_of(flag)], vertex_id)


@entry
def _stitch(
    progress: Records,
    region: Region,
    first_new: int,
    names: Indices,
    offsets: Ids,
    index: Registry,
    pairs: Records,
    first_flags: Ids,
) -> int:
    """Return the number after that of the last edge."""
    vertices, _, flags, _, after = region
    for edge in range(1, first_new):
        tail, head = flags[tail_flag(edge)], flags[head_flag(edge)]
        if tail.name and head.name:
            pair = pairs[_pair_of(index, tail.name, head.name)]
            sides = int(tail.has_face) + int(flags[other_face(tail_flag(edge))].has_face)
            if sides or pair.edge == 0:
                pair.edge = edge
            pair.sides += sides
    count = first_new
    for polygon in range(len(first_flags)):
        own, arriving = names[offsets[polygon] : offsets[polygon + 1]], 0
        for corner, name in enumerate(own):
            if name == own[corner - 1]:
                return refuse(progress, requests.EMPTY_SIDE, polygon, vertices[name].original)
        for corner in range(len(own)):
            name, onward = signed(own[corner]), signed(own[(corner + 1) % len(own)])
            if onward == own[corner - 1]:
                return refuse(progress, requests.SPIKE, polygon, vertices[name].original)
            pair = pairs[_pair_of(index, name, onward)]
            if pair.sides >= 2:
                low, high = vertices[name].original, vertices[onward].original
                return refuse(progress, requests.CROWDED_EDGE, min(low, high), max(low, high))
            if pair.edge:
                following = own[(corner + 2) % len(own)]
                dart = _free_dart(region, pair.edge, name, own[corner - 1], following)
            else:
                pair.edge, dart, count = count, tail_flag(count), count + 1
                for flag in (dart, other_face(dart)):
                    near, far = flags[flag], flags[other_vertex(flag)]
                    near.name, far.name = name, onward
                    near.hole_id = far.hole_id = NO_HOLE
            pair.sides += 1
            flags[dart].has_face = flags[other_vertex(dart)].has_face = True
            if corner == 0:
                first_flags[polygon] = dart
            else:
                after[dart], after[arriving] = arriving, dart
            arriving = other_vertex(dart)
        after[first_flags[polygon]], after[arriving] = arriving, first_flags[polygon]
    _close_fans(progress, region, count)
    return count
