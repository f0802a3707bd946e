"""Approximate counts, one for each level, as short floats packed in words.

A lane has a guard bit, an exponent and a mantissa, O(log log n) bits in all. A sum is rounded down,
by less than one part in 2**9, so it never grows when a term shrinks.
"""

from cotree_core._jit.jit import inlined, kernel, signed
from cotree_core.model.arrays import Ids

LANES, WORDS = 4, 8
_MANTISSA_BITS, _EXPONENT_BITS = 9, 5
_GUARD_BIT = _MANTISSA_BITS + _EXPONENT_BITS
_LANE_BITS = _GUARD_BIT + 1
_UNIT, _LANE = 1 << _MANTISSA_BITS, (1 << _GUARD_BIT) - 1

#: The lowest bit of each lane. Times a number, it has that number in each.
_EACH = sum(1 << _LANE_BITS * lane for lane in range(LANES))
_MANTISSAS, _EXPONENTS = _EACH * (_UNIT - 1), _EACH * ((1 << _EXPONENT_BITS) - 1)
#: Moves bit k of a number to the lowest bit of lane k.
_SPREAD = sum(1 << (_LANE_BITS - 1) * lane for lane in range(LANES))
ONES = _EACH * _UNIT


@inlined
def _choose(flags: int, if_set: int, if_clear: int) -> int:
    """Lane by lane, by the lowest bit of each lane of `flags`."""
    mask = (flags & _EACH) * _LANE
    return if_set & mask | if_clear & ~mask


@kernel
def add(first: int, second: int) -> int:
    if first == 0 or second == 0:
        return first | second
    larger = _choose(((first | _EACH << _GUARD_BIT) - second) >> _GUARD_BIT, first, second)
    smaller = first ^ second ^ larger
    gap = (larger >> _MANTISSA_BITS & _EXPONENTS) - (smaller >> _MANTISSA_BITS & _EXPONENTS)
    term = _choose((smaller + _EACH * _LANE) >> _GUARD_BIT, smaller & _MANTISSAS | ONES, 0)
    for bit in range(_EXPONENT_BITS):
        shift = 1 << bit
        term = _choose(gap >> bit, term >> shift & _EACH * ((2 * _UNIT - 1) >> shift), term)
    total = (larger & _MANTISSAS) + term
    carries = (total | total >> 1) & ONES
    halved = (total - carries) >> 1 & _MANTISSAS
    return (larger & ~_MANTISSAS) + carries + _choose(carries >> _MANTISSA_BITS, halved, total)


@inlined
def only(levels: int, word: int, packed: int) -> int:
    """The word at that place of a vector, with the lanes of all other levels cleared."""
    return _choose((levels >> LANES * word & (1 << LANES) - 1) * _SPREAD, packed, 0)


@inlined
def value(vector: Ids, level: int) -> float:
    lane = signed(vector[level // LANES]) >> _LANE_BITS * (level % LANES) & _LANE
    return ((_UNIT + lane % _UNIT) << lane // _UNIT) / (2 * _UNIT) if lane else 0.0
