"""Elimination modulo 2 on the matrix of crossings of some loops.

A set of loops is an integer, with a bit for each. So is each row of the matrix.
"""

from collections.abc import Iterable, Iterator


def lowest(bits: int) -> int:
    """-1 if there is none."""
    return (bits & -bits).bit_length() - 1


def members(bits: int) -> Iterator[int]:
    while bits:
        yield lowest(bits)
        bits &= bits - 1


def witnesses(matrix: Iterable[int]) -> Iterator[tuple[int, int]]:
    """For each loop, a sum of it and earlier ones, and the first loop that crosses that oddly.

    The sum is that one's *witness*. No loop has two, so in a regular matrix each has one. The
    first is -1 if the loop crosses all others as a sum of earlier ones does.
    """
    pivots: dict[int, tuple[int, int]] = {}
    for place, row in enumerate(matrix):
        terms = 1 << place
        while (first := lowest(row)) in pivots:
            row, terms = row ^ pivots[first][0], terms ^ pivots[first][1]
        if row:
            pivots[first] = row, terms
        yield terms, first
