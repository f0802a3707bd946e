"""Pairing the equal hashes of two lists."""

import secrets

import numpy as np

from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core._jit.prefetch import prefetch
from cotree_core.model.arrays import Ids, Indices, Mask

NO_MATCH = -1
HASH_MASK = 2**63 - 1
_AHEAD = 16


@inlined
def scramble(bits: int) -> int:
    return (bits ^ bits >> 31) * 0x5851F42D4C957F2D & HASH_MASK


def pair_in_order(given: Ids, held: Ids) -> tuple[Indices, Mask, Mask]:
    """Pair the k-th given item that has a hash with the k-th held one, or else with NO_MATCH.

    Also mark the items of each list that are tied: a held item's hash comes twice in a list.
    """
    places, alike = np.empty((2, len(given)), np.int32)
    bits = len(held).bit_length() + 2
    # The pairs do not depend on the salt, which keeps a mesh from aiming at one bucket.
    salt, table = secrets.randbits(63) | 1, np.zeros(1 << bits, np.int32)
    following, is_tied = np.empty(len(held), np.int32), np.zeros(len(held) + 1, np.bool_)
    _pair(given, held, salt, 63 - bits, table, following, is_tied, places, alike)
    return places, is_tied.take(alike), is_tied[:-1]


@inlined
def _bucket(
    table: Indices, held: Ids, salt: int, shift: int, hashes: Ids, item: int, later: int
) -> int:
    """The bucket that has an item's hash, or else an empty one for it."""
    prefetch(table, (signed(hashes[later]) * salt & HASH_MASK) >> shift)
    wanted = signed(hashes[item])
    bucket = (wanted * salt & HASH_MASK) >> shift
    while table[unsigned(bucket)] and held[unsigned(abs(table[unsigned(bucket)]) - 1)] != wanted:
        bucket = (bucket + 1) & (len(table) - 1)
    return unsigned(bucket)


@entry
def _pair(
    given: Ids,
    held: Ids,
    salt: int,
    shift: int,
    table: Indices,
    following: Indices,
    is_tied: Mask,
    places: Indices,
    alike: Indices,
) -> None:
    """A bucket has 1 + the next free item of its hash. When all are taken, that is negated."""
    for item in range(len(held) - 1, -1, -1):
        bucket = _bucket(table, held, salt, shift, held, item, max(item - _AHEAD, 0))
        later = following[item] = table[bucket]
        table[bucket] = item + 1
        if later:
            is_tied[item] = is_tied[later - 1] = True
    for item in range(len(given)):
        bucket = _bucket(table, held, salt, shift, given, item, min(item + _AHEAD, len(given) - 1))
        found = signed(table[bucket])
        places[item], alike[item] = max(found - 1, NO_MATCH), abs(found) - 1
        if found > 0:
            table[bucket] = following[unsigned(found - 1)] or -found
        elif found:
            is_tied[-found - 1] = True
