"""The kernels that split text into lines of correctly rounded numbers."""

import math
from fractions import Fraction

import numpy as np

from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core.model.arrays import Bytes, Floats, Ids

_NEWLINE, _SPACE, _HASH, _PLUS, _MINUS, _POINT, _SLASH, _ZERO, _BACKSLASH = b"\n #+-./0\\"
_UPPER_A, _UPPER_Z, _LOWER_E = b"AZe"
_CASE_BIT = 32
#: Within these powers of ten, no partial product overflows or is subnormal.
_MAX_POWER = 200
#: The keyword of a line whose first word is longer than eight bytes or is not ASCII.
OTHER_WORD = -1


def _powers_of_ten() -> Floats:
    """Each power as the sum of two doubles."""
    exact = [Fraction(10) ** power for power in range(-_MAX_POWER, _MAX_POWER + 1)]
    return np.array([(float(power), float(power - Fraction(float(power)))) for power in exact])


POWERS = _powers_of_ten()


def keyword(word: bytes) -> int:
    """Return the code that `scan_lines` gives to a word in either case."""
    return int.from_bytes(word, "big") if len(word) <= 8 else OTHER_WORD


@entry
def count_words(text: Bytes) -> tuple[int, int]:
    """Return upper bounds on the words, and on the lines that have any."""
    words = lines = 1
    for place in range(len(text) - 1):
        words += (text[place] <= _SPACE) & (text[place + 1] > _SPACE)
        lines += text[place] == _NEWLINE
    return words, lines if lines < words else words


@inlined
def _halves(value: float) -> tuple[float, float]:
    """Split a double in two of 26 bits, whose products are exact (Veltkamp)."""
    spread = value * 134217729.0
    high = spread - (spread - value)
    return high, value - high


@inlined
def _scaled(digits: int, fraction: float, power: int, powers: Floats) -> float:
    """Round (digits + fraction) * 10**power correctly, or give NaN where that is in doubt."""
    if digits == 0:
        return 0.0
    if abs(power) > _MAX_POWER:
        return math.nan
    whole = float(digits)
    if digits < 2**53 and -22 <= power <= 22:
        # Both operands are exact, so the one operation rounds correctly.
        exact = powers[unsigned(_MAX_POWER + abs(power)), 0]
        return float(whole * exact if power >= 0 else whole / exact)
    scale = powers[unsigned(_MAX_POWER + power), 0]
    product = whole * scale
    whole_high, whole_low = _halves(whole)
    scale_high, scale_low = _halves(scale)
    # Dekker's exact error of the product, then the parts that the two operands left out.
    error = whole_high * scale_high - product + whole_high * scale_low + whole_low * scale_high
    error += whole_low * scale_low
    error += whole * powers[unsigned(_MAX_POWER + power), 1]
    error += (float(digits - int(whole)) + fraction) * scale
    # product + error is right to about 2**-100 of its size, far inside this margin.
    margin = product * 1e-27
    low, high = product + (error - margin), product + (error + margin)
    return float(low) if low == high else math.nan


@inlined
def _number(text: Bytes, start: int, powers: Floats) -> tuple[float, int]:
    """Read a decimal number. Return its value, or NaN, and the place where it stops."""
    place = start
    sign = text[unsigned(place)]
    if sign == _MINUS or sign == _PLUS:  # noqa: SIM109
        place += 1
    digits = power = seen = after_point = 0
    fraction, unit = 0.0, 0.1
    while True:
        digit = signed(text[unsigned(place)]) - _ZERO
        if 0 <= digit <= 9:
            seen = 1
            if digits < 10**17:
                digits = digits * 10 + digit
                power -= after_point
            else:
                fraction += digit * unit
                unit *= 0.1
                power += 1 - after_point
        elif digit == _POINT - _ZERO and not after_point:
            after_point = 1
        else:
            break
        place += 1
    if text[unsigned(place)] | _CASE_BIT == _LOWER_E:
        place += 1
        direction = -1 if text[unsigned(place)] == _MINUS else 1
        if direction < 0 or text[unsigned(place)] == _PLUS:
            place += 1
        exponent, first = 0, place
        while _ZERO <= text[unsigned(place)] <= _ZERO + 9 and exponent < 10**6:
            exponent = exponent * 10 + signed(text[unsigned(place)]) - _ZERO
            place += 1
        power += direction * exponent
        if place == first:
            seen = 0
    value = _scaled(digits, fraction, power, powers) if seen else math.nan
    return -value if sign == _MINUS else value, place


@inlined
def _continuation_end(text: Bytes, start: int) -> int:
    """If only blanks follow a backslash on its line, return the newline's place; else 0."""
    if text[unsigned(start)] != _BACKSLASH:
        return 0
    place = start + 1
    while text[unsigned(place)] <= _SPACE and text[unsigned(place)] != _NEWLINE:
        place += 1
    return place if text[unsigned(place)] == _NEWLINE else 0


@entry
def scan_lines(
    text: Bytes,
    start: int,
    points: int,
    faces: int,
    powers: Floats,
    lines: Ids,
    values: Floats,
    places: Ids,
) -> int:
    """Read the words of each line that has any, up to a `#`. Return the number of those lines.

    `text` ends in a newline. Row `i` of `lines` gets line `i`'s place, keyword and first value;
    one more row closes the list. A word that this kernel cannot convert gets the value NaN.

    If `points` is 0, all words are values. Otherwise a line starts with a keyword, and is read
    on only if that is `points` or `faces`; in the latter, a slash ends a value.
    """
    place = start
    line_count = value_count = 0
    while place < len(text):
        if text[unsigned(place)] <= _SPACE:
            place += 1
            continue
        word = 0
        if text[unsigned(place)] != _HASH:
            lines[line_count, 0] = place
            lines[line_count, 2] = value_count
            while points and text[unsigned(place)] > _SPACE and not _continuation_end(text, place):
                letter = signed(text[unsigned(place)])
                if _UPPER_A <= letter <= _UPPER_Z:
                    letter |= _CASE_BIT
                word = word << 8 | letter if 0 <= word < 2**56 and letter < 128 else OTHER_WORD
                place += 1
            lines[line_count, 1] = word
            line_count += 1
        wanted = not points or (word == points) | (word == faces)
        while wanted and text[unsigned(place)] != _NEWLINE and text[unsigned(place)] != _HASH:
            if text[unsigned(place)] <= _SPACE:
                place += 1
                continue
            newline = _continuation_end(text, place)
            if newline:
                if newline + 1 == len(text):
                    break
                place = newline + 1
                continue
            places[unsigned(value_count)] = place
            value, place = _number(text, place, powers)
            ignored = word == faces and text[unsigned(place)] == _SLASH
            while (
                text[unsigned(place)] > _SPACE
                and text[unsigned(place)] != _HASH
                and not _continuation_end(text, place)
            ):
                if not ignored:
                    value = math.nan
                place += 1
            values[unsigned(value_count)] = value
            value_count += 1
        while text[unsigned(place)] != _NEWLINE:
            place += 1
    lines[line_count, 2] = value_count
    return line_count


@entry
def numbers_after_slashes(text: Bytes, places: Ids, powers: Floats) -> Floats:
    """Read the second number of each word such as 4/7/1, or give NaN if it has none."""
    numbers = np.empty(len(places))
    for word in range(len(places)):
        place = places[word]
        while text[place] > _SPACE and text[place] != _SLASH:
            place += 1
        numbers[word] = _number(text, place + 1, powers)[0] if text[place] == _SLASH else math.nan
    return numbers
