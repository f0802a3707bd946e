"""Comparing the topology of the region that an edit changed, before and after.

Think of the surface as a disk for each vertex, a band for each edge and a disk for each face that
is no hole. The *region* is the faces that were touched, the edges that those have or that came or
went, and the vertices of all of these. The rest is the same before and after. So the topology
stays if each connected *part* of the region is replaced by one of the same genus and orientability,
with as many holes, that meets the rest along the same rims in the same directions.

A part meets the rest at its *rim flags*: those of a *stub*, which is an end of an edge outside the
region, and those of an untouched face that has only edges of the region.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.gem.journal import distinct
from cotree_core._jit.jit import entry, signed
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._resources.claims import claim
from cotree_core.model.arrays import Ids, Indices, Mask

_BYTES_AN_END = 400
#: The columns of a part's shape.
_EULER_GENUS, _ONE_SIDED, _RIMS, _HOLES = range(4)


class Moment(NamedTuple):
    """What an edit wrote to, before or after it, in the terms of a `Gem`."""

    flags: Ids
    ties: Indices
    #: Of each cell that was touched. Only faces need be there.
    is_face: Mask
    anchors: Indices
    is_hole: Mask


class Parts(NamedTuple):
    """The region at one moment. Parts are numbered from 0, and isolated vertices come last."""

    #: The Euler genus of each, whether it is one-sided, and its numbers of rims and holes.
    shapes: Ids
    #: The part of each rim flag, in ascending order of the flags.
    rim_parts: Ids
    #: For each rim flag, the first one in its part, in its direction, and on its face.
    rim_ties: Ids
    #: A flag of each vertex that has edges, and its part.
    vertex_flags: Ids
    vertex_parts: Ids
    #: The part of each touched cell that is in the region, or else -1.
    cell_parts: Ids


def parts_of(ties: Indices, before: Moment, after: Moment) -> tuple[Parts, Parts]:
    """`ties` are those of `after`. In between they are those of `before`.

    Cost: a sort of the region's edges, and a walk round its faces and vertices.
    """
    on_edges = [before.flags[(before.ties == 0) != (after.ties == 0)]]
    for moment in before, after:
        ties[moment.flags] = moment.ties
        faces = moment.anchors[moment.is_face & ~moment.is_hole].astype(np.int64)
        on_edges.append(_flags_round(ties, faces, 1 + DUAL)[::2])
    edges = distinct(np.concatenate(on_edges) >> 2)
    starts = np.concatenate([4 * edges, 4 * edges + 2, before.flags[before.ties != after.ties]])
    claim(2 * _BYTES_AN_END * len(edges))
    found = []
    for moment in before, after:
        ties[moment.flags] = moment.ties
        found.append(_parts(ties, moment, edges, _flags_round(ties, starts, 1 + PRIMAL)))
    return found[0], found[1]


def differences(old: Parts, new: Parts) -> Iterator[tuple[list[int], list[int]]]:
    """For each place where the topology differs, the parts that were there and those that are."""
    differs = (old.shapes[old.rim_parts] != new.shapes[new.rim_parts]).any(axis=1)
    differs |= (old.rim_ties != new.rim_ties).any(axis=1)
    while differs.any():
        is_linked = _linked(old.rim_parts, new.rim_parts, int(differs.argmax()))
        was, becomes = (distinct(one.rim_parts[is_linked]).tolist() for one in (old, new))
        yield was, becomes
        differs &= ~is_linked
    went, came = _unmatched(old, new), _unmatched(new, old)
    if went or came:
        yield went, came


def _parts(ties: Indices, moment: Moment, edges: Ids, flags: Ids) -> Parts:
    own = np.arange(len(flags))
    s_c, s_e, s_v = own ^ 1, np.empty_like(own), own.copy()
    places = _renumber(ties, flags, edges, moment.anchors, s_e, s_v)
    is_stub = s_v == own
    vertices, faces = _orbits(s_e, s_c, own), _orbits(s_e, s_v, own)
    lowest, circles = _orbits(s_e, s_c, s_v), _orbits(s_e, s_v, np.where(is_stub, s_c, own))
    directions = _orbits(s_e ^ 1, np.where(is_stub, own, s_v ^ 1), own)
    is_lowest = lowest == own
    parts, count = (is_lowest.cumsum() - 1)[lowest], np.count_nonzero(is_lowest)

    def tally(chosen: Mask | Ids) -> Ids:
        return np.bincount(parts[chosen], minlength=count)

    is_inside = places >= 0
    is_open, is_touched = np.zeros((2, len(flags)), np.bool_)
    is_open[faces[is_stub]] = is_touched[faces[places[is_inside & moment.is_face]]] = True
    holes = places[is_inside & moment.is_hole]
    rim = np.flatnonzero(is_stub | ~(is_open | is_touched)[faces])
    rim = rim[flags[rim].argsort()]
    firsts = np.flatnonzero(vertices == own)
    is_lone = moment.is_face & (moment.anchors < 0)

    shapes = np.zeros((count + np.count_nonzero(is_lone), 4), np.int64)
    capped_characteristic = tally(firsts) - tally(~is_stub) // 4 + tally(circles == own)
    shapes[:count, _EULER_GENUS] = 2 - capped_characteristic
    shapes[:count, _ONE_SIDED] = (directions == directions[s_c])[is_lowest]
    shapes[:count, _RIMS] = tally(distinct(circles[rim]))
    shapes[:count, _HOLES] = tally(holes[~is_open[faces[holes]]])
    shapes[count:, _HOLES] = moment.is_hole[is_lone]
    cell_parts = np.append(parts, -1)[places]
    cell_parts[is_lone] = np.arange(count, len(shapes))
    rim_ties = np.stack([_first_alike(labels[rim]) for labels in (lowest, directions, faces)], 1)
    return Parts(shapes, parts[rim], rim_ties, flags[firsts], parts[firsts], cell_parts)


def _first_alike(labels: Ids) -> Ids:
    _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return firsts[inverse]


def _linked(old_parts: Ids, new_parts: Ids, start: int) -> Mask:
    """The rim flags that one reaches through the parts before and after."""
    reached: Mask = np.arange(len(old_parts)) == start
    count = 0
    while count < (count := int(np.count_nonzero(reached))):
        for parts in (old_parts, new_parts):
            reached = np.isin(parts, parts[reached])
    return reached


def _unmatched(own: Parts, other: Parts) -> list[int]:
    """The parts with no rim, which are whole components, that have no like among the others."""
    likes = Counter(map(tuple, other.shapes[other.shapes[:, _RIMS] == 0].tolist()))
    left = []
    for part in np.flatnonzero(own.shapes[:, _RIMS] == 0).tolist():
        likes[shape := tuple(own.shapes[part].tolist())] -= 1
        if likes[shape] < 0:
            left.append(part)
    return left


@entry
def _flags_round(ties: Indices, starts: Ids, turn: int) -> Ids:
    """The flags of the cells at `starts`, each once. Meanwhile a negated tie marks one as seen."""
    count = 0
    for flag in starts:
        while flag > 0 and ties[flag] > 0:
            ties[flag], ties[flag ^ turn] = -ties[flag], -ties[flag ^ turn]
            flag, count = -signed(ties[flag ^ turn]), count + 2
    flags, count = np.empty(count, np.int64), 0
    for flag in starts:
        while flag > 0 and ties[flag] < 0:
            ties[flag], ties[flag ^ turn] = -ties[flag], -ties[flag ^ turn]
            flags[count], flags[count + 1] = flag, flag ^ turn
            flag, count = signed(ties[flag ^ turn]), count + 2
    return flags


@entry
def _renumber(ties: Indices, flags: Ids, edges: Ids, anchors: Indices, s_e: Ids, s_v: Ids) -> Ids:
    """Fill in the region's gem on the places in `flags`, but for S_V of the stubs.

    Return the place of each anchor, or -1. Meanwhile a flag's tie holds ~place.
    """
    for place in range(len(flags)):
        s_e[place], ties[flags[place]] = ties[flags[place]], ~place
    for place in range(len(flags)):
        s_e[place] = ~ties[s_e[place]]
    for edge in edges:
        for flag in range(4 * edge, 4 * edge + 4):
            if ties[flag]:
                s_v[~ties[flag]] = ~ties[flag ^ 2]
    places = np.empty(len(anchors), np.int64)
    for cell in range(len(anchors)):
        places[cell] = max(~signed(ties[max(anchors[cell], 0)]), -1)
    for place in range(len(flags)):
        ties[flags[place]] = flags[s_e[place]]
    return places


@entry
def _orbits(first: Ids, second: Ids, third: Ids) -> Ids:
    """For each place, the lowest that three permutations lead to from it."""
    lowest, stack = np.empty(len(first), np.int64), np.empty(len(first), np.int64)
    lowest[:] = -1
    for start in range(len(first)):
        waiting = 0
        if lowest[start] < 0:
            lowest[start], stack[0], waiting = start, start, 1
        while waiting:
            waiting -= 1
            place = stack[waiting]
            for other in (first[place], second[place], third[place]):
                if lowest[other] < 0:
                    lowest[other], stack[waiting] = start, other
                    waiting += 1
    return lowest
