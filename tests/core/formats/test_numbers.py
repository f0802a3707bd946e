import math
import random
import struct
from decimal import Decimal, localcontext

import numpy as np
import pytest

from cotree_core import InvalidInputError
from cotree_core.formats.table import Table


def assert_read_like_python(words):
    table = Table(" ".join(words).encode())
    numbers = table.numbers(np.arange(len(words)))
    assert [number.hex() for number in numbers.tolist()] == [float(word).hex() for word in words]
    return table


def random_doubles(rng, count):
    return [rng.uniform(-1, 1) * 10.0 ** rng.randint(-30, 10) for _ in range(count)]


@pytest.mark.parametrize("style", ["%r", "%.6f", "%g", "%.17g", "%.18e", "%+.25E", "%.60f"])
def test_usual_styles_are_rounded_correctly_in_the_kernel(style):
    table = assert_read_like_python([style % x for x in random_doubles(random.Random(0), 3000)])
    assert not np.isnan(table.values).any()


def test_all_exponents():
    rng = random.Random(1)
    doubles = struct.unpack("5000d", rng.randbytes(40000))
    assert_read_like_python([repr(x) for x in doubles if math.isfinite(x)])


@pytest.mark.parametrize("digits", [17, 19, 22, 27, 30, 40, 200])
def test_values_close_to_halfway_between_two_doubles(digits):
    with localcontext(prec=400):
        halves = [
            (Decimal(x) + Decimal(math.nextafter(x, math.inf))) / 2
            for x in random_doubles(random.Random(digits), 1000)
        ]
        assert_read_like_python([f"{half:.{digits}e}" for half in halves])


def test_extremes():
    words = "0 -0 -0.0 .5 5. +1 007 1e23 9007199254740993 9007199254740992.5 1e-400 1e400 5e-324"
    words += " 2.2250738585072011e-308 0e999999999999 1e000000000000000002 -inf Infinity"
    assert_read_like_python([*words.split(), "1" + "0" * 300, "0." + "0" * 400 + "1e401"])


def test_fortran_exponents():
    assert Table(b"1.5D+02").numbers(np.arange(1)).tolist() == [150]


@pytest.mark.parametrize("word", ["-", ".", "e5", "1e", "1e+", "1.2.3", "1,5", "1_0", "0x1", "1/2"])
def test_other_words_are_refused(word):
    with pytest.raises(InvalidInputError, match=r"line 2: .* is not a number"):
        Table(f"1\n{word}\n".encode()).numbers(np.arange(2))
