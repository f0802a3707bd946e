"""Pairing the equal items of two lists."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cotree_core.model.arrays import Ids, Mask

Hashes = NDArray[np.uint64]
NO_MATCH = -1
_BLOCK = 1 << 16
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Pairs(NamedTuple):
    """Item `given[i]` of the caller's list goes with item `held[i]` of the ledger's."""

    given: Ids
    held: Ids


def scramble(hashes: Hashes) -> Hashes:
    """Make the high bits depend on all bits, in place."""
    hashes ^= hashes >> np.uint64(32)
    hashes *= _MULTIPLIER
    return hashes


def common_start(first: NDArray[Any], second: NDArray[Any]) -> int:
    """How many leading rows are equal. It stops soon after the first that is not."""
    count = min(len(first), len(second))
    for start in range(0, count, _BLOCK):
        block = slice(start, min(start + _BLOCK, count))
        differs = first[block] != second[block]
        if differs.any():
            return start + int(np.unravel_index(differs.argmax(), differs.shape)[0])
    return count


def common_end(first: NDArray[Any], second: NDArray[Any]) -> int:
    """How many trailing rows are equal."""
    count = min(len(first), len(second))
    first, second = first[len(first) - count :], second[len(second) - count :]
    for stop in range(count, 0, -_BLOCK):
        block = slice(max(stop - _BLOCK, 0), stop)
        differs = first[block] != second[block]
        if differs.any():
            return count - 1 - block.start - int(differs.nonzero()[0][-1])
    return count


def pair_unique(given: Hashes, held: Hashes) -> tuple[Pairs, Ids, Ids]:
    """Pair the hashes that each list has once. Also return each list's items that tie with more.

    Only high bits are compared: the low ones carry each item's place through a single sort.
    """
    keys = np.concatenate([held, given])
    low_bits = np.uint64((1 << len(keys).bit_length()) - 1)
    keys &= ~low_bits
    keys |= np.arange(len(keys), dtype=np.uint64)
    keys.sort()
    is_linked: Mask = np.zeros(len(keys) + 1, np.bool_)
    np.less_equal(keys[1:] ^ keys[:-1], low_bits, out=is_linked[1:-1])
    keys &= low_bits
    places = keys.view(np.int64)
    is_held = places < len(held)
    starts_pair = is_linked[1:-1] & ~is_linked[:-2] & ~is_linked[2:] & is_held[:-1] & ~is_held[1:]
    is_tied = is_linked[:-1] | is_linked[1:]
    is_tied[:-1] &= ~starts_pair
    is_tied[1:] &= ~starts_pair
    starts, tied = np.flatnonzero(starts_pair), np.sort(places[is_tied])
    pairs = Pairs(places[1:].take(starts) - len(held), places.take(starts))
    return pairs, tied[tied >= len(held)] - len(held), tied[tied < len(held)]


def pair_in_order(given: Hashes, held: Hashes) -> Pairs:
    """Pair the k-th item that has a hash with the k-th that has it in the other list."""
    given_order, held_order = np.argsort(given, kind="stable"), np.argsort(held, kind="stable")
    given, held = given[given_order], held[held_order]
    places = held.searchsorted(given) + np.arange(len(given)) - given.searchsorted(given)
    is_paired = places < held.searchsorted(given, side="right")
    return Pairs(given_order[is_paired], held_order[places[is_paired]])
