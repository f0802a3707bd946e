"""Finding the caller's faces among a ledger's, whatever their first corners."""

import numpy as np

from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.polygons import Polygons
from cotree_core.sync.ledger import Ledger
from cotree_core.sync.pairing import NO_MATCH

#: The corners and offsets of `Polygons`, and the ledger's index of each vertex or NO_MATCH.
_Faces = tuple[Indices, Ids, Indices]


def match_faces(given: Polygons, vertices: Indices, ledger: Ledger) -> Indices:
    """Return the place in the ledger of each face, or NO_MATCH. `vertices` matches the corners.

    A reversed face matches only those that were given no winding.
    """
    held, match = ledger.polygons, np.arange(len(given.face_ids), dtype=np.int32)
    own, other = (*given[:2], vertices), (*held[:2], np.arange(len(ledger.degrees), dtype=np.int32))
    start, end = _common_ends(own, other)
    match[start : len(match) - end] = NO_MATCH
    match[len(match) - end :] += len(held.face_ids) - len(match)
    is_unwound = np.zeros(len(held.face_ids) - end, np.bool_)
    is_unwound[ledger.unwound[ledger.unwound < len(is_unwound)]] = True
    if vertices.max(initial=NO_MATCH) != NO_MATCH:
        _match_rest(own, other, ledger.degrees, is_unwound, start, match[: len(match) - end])
    return match


@inlined
def _vertex(faces: _Faces, corner: int) -> int:
    return signed(faces[2][unsigned(faces[0][unsigned(corner)])])


@inlined
def _offset(faces: _Faces, face: int) -> int:
    return signed(faces[1][unsigned(face)])


@entry
def _common_ends(given: _Faces, held: _Faces) -> tuple[int, int]:
    """How many faces at the start, and then at the end, are written alike in both lists."""
    count, held_count, corners = len(given[1]) - 1, len(held[1]) - 1, held[0]
    most, shift = min(count, held_count), len(corners) - len(given[0])
    low, high, start, end = 0, len(given[0]), 0, 0
    while low < min(high, high + shift) and _vertex(given, low) == corners[unsigned(low)]:
        low += 1
    while high > max(0, -shift) and _vertex(given, high - 1) == corners[unsigned(high - 1 + shift)]:
        high -= 1
    while start < most and _offset(held, start + 1) == _offset(given, start + 1) <= low:
        start += 1
    while start + end < most:
        if (
            not high
            <= _offset(given, count - 1 - end)
            == _offset(held, held_count - 1 - end) - shift
        ):
            break
        end += 1
    return start, end


@inlined
def _key(faces: _Faces, face: int, degrees: Indices) -> tuple[int, int]:
    """The corner of least degree, so that few faces share it, and a checksum of all corners.

    The corner is NO_MATCH if any has no match.
    """
    least, total = 2**63 - 1 if _offset(faces, face) < _offset(faces, face + 1) else NO_MATCH, 0
    for corner in range(_offset(faces, face), _offset(faces, face + 1)):
        vertex = _vertex(faces, corner)
        least = min(least, signed(degrees[unsigned(max(vertex, 0))]) << 32 | vertex)
        total += vertex
    return least & 2**32 - 1 if least >= 0 else NO_MATCH, total & 2**31 - 1


@inlined
def _runs_alike(given: _Faces, face: int, held: _Faces, other: int, first: int, step: int) -> bool:
    """Whether a face, read from its corner `first` in the direction `step`, is a held one."""
    start, held_start = _offset(given, face), _offset(held, other)
    size, corner = _offset(given, face + 1) - start, first
    if size != _offset(held, other + 1) - held_start:
        return False
    for held_corner in range(held_start, held_start + size):
        if _vertex(given, start + corner) != held[0][unsigned(held_corner)]:
            return False
        corner += step
        corner = 0 if corner == size else size - 1 if corner < 0 else corner
    return True


@kernel
def _is_rotation(given: _Faces, face: int, held: _Faces, other: int, step: int) -> bool:
    first, size = 0, _offset(given, face + 1) - _offset(given, face)
    while first < size and not _runs_alike(given, face, held, other, first, step):
        first += 1
    return first < size


@entry
def _match_rest(
    given: _Faces, held: _Faces, degrees: Indices, is_unwound: Mask, start: int, match: Indices
) -> None:
    """Match the faces from `start` on. Each vertex chains the held faces whose key it is.

    A link has its face's checksum, so that passing a face that differs reads nothing else.
    """
    count, following, checksum = len(is_unwound), 0, 1
    firsts, links = np.empty(len(degrees), np.int32), np.empty((count, 2), np.int32)
    is_free, guess = np.ones(count, np.bool_), start
    firsts[:] = NO_MATCH
    for other in range(count - 1, start - 1, -1):
        key, total = _key(held, other, degrees)
        links[other, following], links[other, checksum] = firsts[unsigned(key)], total
        firsts[unsigned(key)] = other
    is_in_order = True
    for face in range(start, len(match)):
        found = guess
        is_guess_free = is_in_order and guess < count and is_free[guess]
        if not (is_guess_free and _runs_alike(given, face, held, guess, 0, 1)):
            found, (key, total) = NO_MATCH, _key(given, face, degrees)
            other = NO_MATCH if key == NO_MATCH else signed(firsts[unsigned(key)])
            while other != NO_MATCH:
                if links[other, checksum] == total and is_free[other]:
                    if _is_rotation(given, face, held, other, 1):
                        found = other
                        break
                    if is_unwound[other] and _is_rotation(given, face, held, other, -1):
                        found = other
                other = signed(links[other, following])
        if found != NO_MATCH:
            match[face], is_free[found] = found, False
            is_in_order, guess = found == guess, found + 1
