"""Matching the caller's vertices to a ledger's, one to one."""

import itertools
from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.polygons import Polygons
from cotree_core.sync.pairing import HASH_MASK, NO_MATCH, pair_in_order, scramble

#: A shorter run of equal rows may be chance, and would then mix up coincident vertices.
_SHORTEST_RUN = 64
#: Many guesses that mostly have the wrong degree would cost time, and keep next to no face.
_MOST_BLIND_GUESSES = 1000


class Side(NamedTuple):
    """The caller's mesh, or the ledger's."""

    points: Floats
    polygons: Polygons
    degrees: Indices
    #: The vertices that are in use and have no match yet.
    is_open: Mask

    def hashes(self, vertices: Ids, *, rounded: bool, with_corners: bool = False) -> Ids:
        """Hash positions, perhaps in single precision, and perhaps those of the neighbours too."""
        with np.errstate(over="ignore"):
            hashes = _hash_positions(self.points, vertices, rounded)
            if with_corners:
                rows = np.full(len(self.points), NO_MATCH, np.int32)
                rows[vertices] = np.arange(len(vertices))
                _add_corners(self.points, *self.polygons[:2], rows, rounded, hashes)
        return hashes


def match_by_position(given: Side, held: Side) -> tuple[Indices, Ids]:
    """Return the ledger's index of each vertex or NO_MATCH, and the vertices that moved."""
    match = np.full(len(given.points), NO_MATCH, np.int32)
    _match_common_ends(given.points, held.points, given.is_open, held.is_open, match)

    def take(own: Ids, other: Ids, places: Indices) -> None:
        found = np.flatnonzero(places != NO_MATCH)
        own, other = own.take(found), other.take(places.take(found))
        match[own], given.is_open[own], held.is_open[other] = other, False, False

    unsure, other = np.flatnonzero(given.is_open), np.flatnonzero(held.is_open)
    hashes = given.hashes(unsure, rounded=True), held.hashes(other, rounded=True)
    places, own_ties, other_ties = pair_in_order(*hashes)
    places[own_ties] = NO_MATCH
    take(unsure, other, places)
    # Of several vertices at one place, those with like neighbours go together.
    own, other = unsure[own_ties], other[other_ties]
    for rounded, with_corners in itertools.product((False, True), (True, False)):
        own, other = own[given.is_open[own]], other[held.is_open[other]]
        if len(own) and len(other):
            own_hashes = given.hashes(own, rounded=rounded, with_corners=with_corners)
            other_hashes = held.hashes(other, rounded=rounded, with_corners=with_corners)
            take(own, other, pair_in_order(own_hashes, other_hashes)[0])

    guessed = np.flatnonzero(given.is_open)
    agreeing = _continue_runs(guessed, given.degrees, held.degrees, held.is_open, match)
    if len(guessed) > _MOST_BLIND_GUESSES + 2 * agreeing:
        match[guessed] = NO_MATCH
    return match, moved_among(unsure, given.points, held.points, match)


@entry
def moved_among(vertices: Ids, points: Floats, held: Floats, match: Indices) -> Ids:
    """Those that have a match at another position."""
    moved, count = np.empty(len(vertices), np.int64), 0
    for vertex in vertices:
        other = signed(match[unsigned(vertex)])
        if other != NO_MATCH:
            moved[unsigned(count)] = vertex
            count += not _coincide(points, vertex, held, other)
    return moved[:count]


@inlined
def _coincide(points: Floats, vertex: int, held: Floats, other: int) -> bool:
    one, two = unsigned(vertex), unsigned(other)
    x, y = points[one, 0] == held[two, 0], points[one, 1] == held[two, 1]
    return bool(x & y & (points[one, 2] == held[two, 2]))


@entry
def _match_common_ends(
    points: Floats, held: Floats, is_open: Mask, is_free: Mask, match: Indices
) -> None:
    """Most tools keep the order of what they leave alone, which spares hashing it."""
    most = min(len(points), len(held))
    for first, shift, step in ((0, 0, 1), (len(points) - 1, len(held) - len(points), -1)):
        run, vertex = 0, first
        while run < most and _coincide(points, vertex, held, vertex + shift):
            run, vertex = run + 1, vertex + step
        if run >= _SHORTEST_RUN:
            most -= run
            for index in range(first, vertex, step):
                own, other = unsigned(index), unsigned(index + shift)
                if is_open[own] & is_free[other]:
                    match[own], is_open[own], is_free[other] = other, False, False


@entry
def _continue_runs(
    vertices: Ids, degrees: Indices, held_degrees: Indices, is_free: Mask, match: Indices
) -> int:
    """Guess that a vertex that moved is still as far after the last one that did not.

    Return how many of the guesses keep their degree.
    """
    shift = agreeing = 0
    for vertex in vertices:
        if vertex and match[vertex - 1] != NO_MATCH:
            shift = signed(match[vertex - 1]) - (vertex - 1)
        if vertex + shift < len(is_free) and is_free[vertex + shift]:
            match[vertex], is_free[vertex + shift] = vertex + shift, False
            agreeing += degrees[vertex] == held_degrees[vertex + shift]
    return agreeing


@inlined
def _hash(points: Floats, vertex: int, rounded: bool) -> int:
    total = 0
    for axis in range(3):
        value = points[unsigned(vertex), axis] + 0.0  # -0.0 becomes 0.0.
        value = np.float64(np.float32(value) if rounded else value)
        total = scramble(total ^ signed(value.view(np.int64)))
    return scramble(total)


@entry
def _hash_positions(points: Floats, vertices: Ids, rounded: bool) -> Ids:
    hashes = np.empty(len(vertices), np.int64)
    for place in range(len(vertices)):
        hashes[place] = _hash(points, vertices[place], rounded)
    return hashes


@entry
def _add_corners(
    points: Floats, corners: Indices, offsets: Ids, rows: Indices, rounded: bool, hashes: Ids
) -> None:
    for face in range(len(offsets) - 1):
        start, stop = offsets[face], offsets[face + 1]
        for corner in range(start, stop):
            row = rows[unsigned(corners[unsigned(corner)])]
            if row != NO_MATCH:
                before = _hash(points, corners[corner - 1 if corner > start else stop - 1], rounded)
                after = _hash(points, corners[corner + 1 if corner + 1 < stop else start], rounded)
                hashes[row] = signed(hashes[row]) + scramble(before ^ after) & HASH_MASK
