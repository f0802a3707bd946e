"""Finding the caller's faces among a ledger's, whatever their first corners."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cotree_core.model.arrays import Ids, Indices, Mask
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


class _Rings(NamedTuple):
    """Faces of one size, in a form that depends on neither first corner nor winding."""

    #: A column for each face.
    corners: Indices
    #: Whether the column runs against the face's winding.
    is_backward: Mask


def match_faces(given: Polygons, held: Polygons, unwound: Ids) -> Ids:
    """Return the place in `held` of each face, or NO_MATCH. Both use the ledger's indices.

    A reversed face matches only those at the places `unwound`.
    """
    count, held_count = len(given.face_ids), len(held.face_ids)
    start, end = _common_faces(given, held)
    match = np.arange(count)
    match[start : count - end] = NO_MATCH
    match[count - end :] += held_count - count
    tables = {
        len(rings.corners): (faces, rings) for faces, rings in _rings(held, start, held_count - end)
    }
    for faces, rings in _rings(given, start, count - end):
        if len(rings.corners) in tables:
            held_faces, held_rings = tables[len(rings.corners)]
            places = _match_rings(rings, held_rings)
            found = np.where(places == NO_MATCH, NO_MATCH, held_faces.take(places))
            opposed = np.flatnonzero(rings.is_backward != held_rings.is_backward.take(places))
            found[opposed[~np.isin(found[opposed], unwound)]] = NO_MATCH
            match[faces] = found
    return match


def _common_faces(given: Polygons, held: Polygons) -> tuple[int, int]:
    """How many faces at the start, and then at the end, are written alike in both lists."""
    corners = common_start(given.corners, held.corners)
    start = int(given.offsets.searchsorted(corners, side="right")) - 1
    start = common_start(given.offsets[: start + 1], held.offsets) - 1
    first = given.offsets[start]
    corners = common_end(given.corners[first:], held.corners[first:])
    last = max(int(given.offsets.searchsorted(len(given.corners) - corners)), start)
    shift = len(held.corners) - len(given.corners)
    return start, common_end(given.offsets[last:] + shift, held.offsets[start:]) - 1


def _rings(polygons: Polygons, start: int, stop: int) -> Iterator[tuple[Ids, _Rings]]:
    """Give the places of the faces of each size, and their rings."""
    offsets = polygons.offsets[start : stop + 1]
    sizes = np.diff(offsets)
    if len(sizes) and sizes.min() == sizes.max() >= 3:
        table = polygons.corners[offsets[0] : offsets[-1]].reshape(len(sizes), -1)
        yield np.arange(start, stop), _canonical(table)
        return
    order = np.argsort(sizes, kind="stable")
    for faces in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        if len(faces) and (size := sizes[faces[0]]) >= 3:
            yield (
                start + faces,
                _canonical(polygons.corners[offsets[faces, None] + np.arange(size)]),
            )


def _canonical(table: Indices) -> _Rings:
    """Start each row at its lowest vertex, go on to the lowest neighbour, and transpose."""
    size = table.shape[1]
    if size == 3:
        first, second, third = rings = table.T.copy()
        is_backward = (first > second) ^ (second > third) ^ (first > third)
        for low, high in ((first, second), (second, third), (first, second)):
            low[:], high[:] = np.minimum(low, high), np.maximum(low, high)
        return _Rings(rings, is_backward)
    before, after = np.roll(table, 1, axis=1), np.roll(table, -1, axis=1)
    starts = ((table.astype(np.int64) << 32) + np.minimum(before, after)).argmin(axis=1)
    rows = np.arange(len(table))
    steps = np.where(after[rows, starts] < before[rows, starts], 1, -1)
    return _Rings(table[rows, (starts + steps * np.arange(size)[:, None]) % size], steps < 0)


def _hashes(rings: Indices) -> Hashes:
    factors = scramble(scramble(np.arange(1, len(rings) + 1, dtype=np.uint64))) | np.uint64(1)
    hashes: Hashes = np.einsum("i,ij->j", factors, rings, dtype=np.uint64, casting="unsafe")
    return scramble(hashes)


def _match_rings(rings: _Rings, held_rings: _Rings) -> Ids:
    hashes, held_hashes = _hashes(rings.corners), _hashes(held_rings.corners)
    pairs, ties, held_ties = pair_unique(hashes, held_hashes)
    places = np.full(len(hashes), NO_MATCH)
    places[pairs.given] = pairs.held
    # Of two faces that lie back to back, each goes with the one that is wound like it.
    ties = ties[np.argsort(rings.is_backward[ties], kind="stable")]
    held_ties = held_ties[np.argsort(held_rings.is_backward[held_ties], kind="stable")]
    pairs = pair_in_order(hashes[ties], held_hashes[held_ties])
    places[ties[pairs.given]] = held_ties[pairs.held]
    places[(held_rings.corners.take(places, axis=1) != rings.corners).any(axis=0)] = NO_MATCH
    return places
