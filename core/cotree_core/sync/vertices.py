"""Matching the caller's vertices to a ledger's, one to one."""

from typing import NamedTuple

import numpy as np

from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.polygons import Polygons
from cotree_core.sync.pairing import (
    NO_MATCH,
    Hashes,
    common_end,
    common_start,
    pair_in_order,
    pair_unique,
    scramble,
)

#: A shorter run of equal rows may be chance, and would then mix up coincident vertices.
_SHORTEST_RUN = 64


class Side(NamedTuple):
    """The caller's mesh, or the ledger's."""

    points: Floats
    polygons: Polygons
    is_used: Mask


def match_by_position(given: Side, held: Side) -> tuple[Indices, slice]:
    """Return the ledger's index of each vertex or NO_MATCH, and the range in which any moved."""
    match = np.full(len(given.points), NO_MATCH, np.int32)
    # Most tools keep the order of what they leave alone, which spares sorting it.
    start = _if_long(common_start(given.points, held.points))
    end = _if_long(common_end(given.points[start:], held.points[start:]))
    stop, held_stop = len(match) - end, len(held.points) - end
    is_free = held.is_used.copy()
    for first, held_first, count in ((0, 0, start), (stop, held_stop, end)):
        own, other = slice(first, first + count), slice(held_first, held_first + count)
        both = given.is_used[own] & is_free[other]
        np.copyto(match[own], np.arange(other.start, other.stop, dtype=np.int32), where=both)
        is_free[other] &= ~both

    matching = _Matching(match, given.is_used & (match == NO_MATCH), is_free)
    for precision in (np.float64, np.float32):
        matching.pair_positions(given, held, precision)
    matching.continue_runs()
    late = np.flatnonzero(matching.is_open_at_first)
    return match, slice(late[0], late[-1] + 1) if len(late) else slice(0, 0)


def _if_long(run: int) -> int:
    return run if run >= _SHORTEST_RUN else 0


class _Matching:
    def __init__(self, match: Indices, is_open: Mask, is_free: Mask) -> None:
        self.is_open_at_first = is_open.copy()
        self._match, self._is_open, self._is_free = match, is_open, is_free

    def _pair(self, given: Ids, held: Ids) -> None:
        self._match[given] = held
        self._is_open[given] = self._is_free[held] = False

    def pair_positions(self, given: Side, held: Side, precision: type[np.floating]) -> None:
        """Pair the vertices that are at one place. Of several there, those with like corners."""
        own, other = np.flatnonzero(self._is_open), np.flatnonzero(self._is_free)
        pairs, own_ties, other_ties = pair_unique(
            _hashes(given.points, own, precision), _hashes(held.points, other, precision)
        )
        self._pair(own[pairs.given], other[pairs.held])
        own, other = own[own_ties], other[other_ties]
        for hashes in (_corner_hashes, _place_hashes):
            if len(own) and len(other):
                pairs = pair_in_order(hashes(given, own, precision), hashes(held, other, precision))
                self._pair(own[pairs.given], other[pairs.held])
                own, other = own[self._is_open[own]], other[self._is_free[other]]

    def continue_runs(self) -> None:
        """Guess that a vertex that moved is still as far after the last one that did not."""
        own, matched = np.flatnonzero(self._is_open), np.flatnonzero(self._match != NO_MATCH)
        guesses = own.copy()
        anchored = np.flatnonzero(own > matched[0]) if len(matched) else matched
        anchors = matched[matched.searchsorted(own[anchored]) - 1]
        guesses[anchored] += self._match[anchors] - anchors
        possible = np.flatnonzero(guesses < len(self._is_free))
        possible = possible[self._is_free[guesses[possible]]]
        held, first = np.unique(guesses[possible], return_index=True)
        self._pair(own[possible[first]], held)


def _hashes(points: Floats, vertices: Ids | Indices, precision: type[np.floating]) -> Hashes:
    with np.errstate(over="ignore"):
        rounded = points.take(vertices, axis=0).astype(precision, copy=False)
    rounded += 0.0  # -0.0 becomes 0.0.
    hashes = np.zeros(len(vertices), np.uint64)
    for bits in rounded.view(f"u{rounded.itemsize}").T:
        hashes += bits
        scramble(hashes)
    return scramble(hashes)


def _place_hashes(side: Side, vertices: Ids, precision: type[np.floating]) -> Hashes:
    return _hashes(side.points, vertices, precision)


def _corner_hashes(side: Side, vertices: Ids, precision: type[np.floating]) -> Hashes:
    """Hash each vertex's place together with those of its neighbours round each of its faces."""
    corners, offsets, _ = side.polygons
    is_wanted = np.zeros(len(side.points), np.bool_)
    is_wanted[vertices] = True
    places = np.flatnonzero(is_wanted.take(corners))
    faces = offsets.searchsorted(places, side="right") - 1
    starts, sizes = offsets[faces], offsets[faces + 1] - offsets[faces]
    before, after = (
        _hashes(side.points, corners[starts + (places - starts + step) % sizes], precision)
        for step in (-1, 1)
    )
    hashes = _place_hashes(side, vertices, precision)
    np.add.at(hashes, vertices.searchsorted(corners[places]), scramble(before + after))
    return hashes
