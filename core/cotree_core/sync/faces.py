"""Finding the caller's faces among a ledger's, whatever their first corners."""

import numpy as np

from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.polygons import Polygons
from cotree_core.sync.ledger import Ledger
from cotree_core.sync.pairing import NO_MATCH, pair_in_order, scramble, unmatched
from cotree_core.sync.target import faces_at

#: The corners and offsets of `Polygons`.
_Faces = tuple[Indices, Ids]


def match_faces(given: Polygons, vertices: Indices, ledger: Ledger) -> Indices:
    """Return the place in the ledger of each face, or NO_MATCH. `vertices` matches the corners.

    A reversed face matches only those that were given no winding.
    """
    held, unwound = ledger.polygons, ledger.unwound
    match = np.arange(len(given.face_ids), dtype=np.int32)
    start, end = _common_ends(given[:2], vertices, held[:2])
    match[start : len(match) - end] = NO_MATCH
    match[len(match) - end :] += len(held.face_ids) - len(match)

    def pair(own: Ids, other: Ids, step: int) -> None:
        if len(own) and len(other):
            hashes = _hashes(given[:2], own, vertices, step), _hashes(held[:2], other, None, 1)
            places = pair_in_order(*hashes)[0]
            _match_pairs(given[:2], vertices, held[:2], own, other, places, step, match)

    # A face can match only if all its vertices do.
    is_gone = unmatched(vertices, len(ledger.vertex_ids))
    own, other = (
        start + np.flatnonzero(~faces_at(corners, offsets[start : len(offsets) - end], is_lost))
        for (corners, offsets, _), is_lost in ((given, vertices == NO_MATCH), (held, is_gone))
    )
    pair(own, other, 1)
    if len(unwound):
        pair(np.flatnonzero(match == NO_MATCH), unwound[~np.isin(unwound, match)], -1)
    return match


@entry
def _common_ends(given: _Faces, vertices: Indices, held: _Faces) -> tuple[int, int]:
    """How many faces at the start, and then at the end, are written alike in both lists."""
    (corners, offsets), (held_corners, held_offsets) = given, held
    most, most_faces = (
        min(len(corners), len(held_corners)),
        min(len(offsets), len(held_offsets)) - 1,
    )
    alike = start = end = 0
    while (
        alike < most
        and vertices[unsigned(corners[unsigned(alike)])] == held_corners[unsigned(alike)]
    ):
        alike += 1
    while (
        start < most_faces
        and held_offsets[unsigned(start + 1)] == offsets[unsigned(start + 1)] <= alike
    ):
        start += 1
    shift, first = len(held_corners) - len(corners), len(corners)
    while len(corners) - first < most:
        if (
            vertices[unsigned(corners[unsigned(first - 1)])]
            != held_corners[unsigned(first - 1 + shift)]
        ):
            break
        first -= 1
    while start + end < most_faces:
        offset = offsets[unsigned(len(offsets) - 2 - end)]
        if offset < first or held_offsets[unsigned(len(held_offsets) - 2 - end)] != offset + shift:
            break
        end += 1
    return start, end


@entry
def _hashes(faces: _Faces, chosen: Ids, vertices: Indices | None, step: int) -> Ids:
    """Hash the set of each face's sides, which run backwards if `step` is -1."""
    (corners, offsets), hashes = faces, np.empty(len(chosen), np.int64)
    for place in range(len(chosen)):
        start, stop = offsets[unsigned(chosen[place])], offsets[unsigned(chosen[place] + 1)]
        total = tail = 0
        for corner in range(start - 1, stop if stop > start else start - 1):
            head = signed(corners[unsigned(corner if corner >= start else stop - 1)])
            if vertices is not None:
                head = signed(vertices[unsigned(head)])
            if corner >= start:
                total ^= scramble(
                    scramble((tail << 32) + head if step > 0 else (head << 32) + tail)
                )
            tail = head
        hashes[place] = total
    return hashes


@inlined
def _is_rotation(ring: Indices, vertices: Indices, held_ring: Indices, step: int) -> bool:
    size = len(ring)
    for first in range(size if size == len(held_ring) else 0):
        alike, corner = 0, first
        while alike < size and vertices[unsigned(ring[corner])] == held_ring[alike]:
            alike, corner = alike + 1, corner + step
            corner = 0 if corner == size else size - 1 if corner < 0 else corner
        if alike == size:
            return True
    return False


@entry
def _match_pairs(
    given: _Faces,
    vertices: Indices,
    held: _Faces,
    own: Ids,
    other: Ids,
    places: Indices,
    step: int,
    match: Indices,
) -> None:
    """Accept the faces with equal hashes that really are equal."""
    (corners, offsets), (held_corners, held_offsets) = given, held
    for place in range(len(own)):
        if places[place] != NO_MATCH:
            face, held_face = own[place], other[unsigned(places[place])]
            ring = corners[offsets[face] : offsets[face + 1]]
            held_ring = held_corners[held_offsets[held_face] : held_offsets[held_face + 1]]
            if _is_rotation(ring, vertices, held_ring, step):
                match[face] = held_face
