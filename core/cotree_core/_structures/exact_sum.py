"""A sum of doubles with no rounding error, read as the nearest double.

The array holds the magnitude in base 2**32, in units of the smallest subnormal, with two spare
digits below. Then come the sign, and the range of digits ever used, which bounds the work.
"""

import numpy as np

from cotree_core._jit.jit import inlined, kernel, signed
from cotree_core.model.arrays import Ids

_SIGN, _LOWEST, _HIGHEST = 70, 71, 72
_DIGIT = 2**32 - 1


def new_sum() -> Ids:
    digits = np.zeros(_HIGHEST + 1, np.int64)
    digits[_SIGN], digits[_LOWEST] = 1, _SIGN
    return digits


@kernel
def add(digits: Ids, value: float) -> None:
    """Add a finite value. Carries wait for `rounded`, which must come within 2**29 calls."""
    if value == 0:
        return
    bits = signed(np.float64(value).view(np.int64))
    exponent, mantissa = (bits >> 52) & 0x7FF, bits & (2**52 - 1)
    if exponent:
        mantissa |= 2**52
        exponent -= 1
    sign = -digits[_SIGN] if bits < 0 else digits[_SIGN]
    place, shift = 2 + (exponent >> 5), exponent & 31
    low, high = (mantissa & _DIGIT) << shift, (mantissa >> 32) << shift
    digits[place] += sign * (low & _DIGIT)
    digits[place + 1] += sign * ((low >> 32) + (high & _DIGIT))
    digits[place + 2] += sign * (high >> 32)
    digits[_LOWEST] = min(digits[_LOWEST], place)
    digits[_HIGHEST] = max(digits[_HIGHEST], place + 3)


@inlined
def _carry(digits: Ids) -> None:
    for place in range(digits[_LOWEST], digits[_HIGHEST]):
        digits[place + 1] += digits[place] >> 32
        digits[place] &= _DIGIT


@kernel
def rounded(digits: Ids) -> float:
    """The sum, correctly rounded; infinite past the largest double."""
    lowest, top = digits[_LOWEST], digits[_HIGHEST]
    _carry(digits)
    if digits[top] < 0:
        for place in range(lowest, top + 1):
            digits[place] = -digits[place]
        digits[_SIGN] = -digits[_SIGN]
        _carry(digits)
    while top >= lowest and digits[top] == 0:
        top -= 1
    if top < lowest:
        return 0.0
    sticky = 0.0
    for place in range(lowest, top - 2):
        if digits[place]:
            sticky = 0.5
    # Two exact halves of the top 96 bits: their one addition is the only rounding.
    upper = float(digits[top] << 16 | digits[top - 1] >> 16) * 2.0**48
    lower = float((digits[top - 1] & 0xFFFF) << 32 | digits[top - 2]) + sticky
    return float(digits[_SIGN] * np.ldexp(upper + lower, np.int32(32 * (top - 4) - 1074)))
