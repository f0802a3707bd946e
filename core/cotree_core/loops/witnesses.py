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


def reductions(matrix: Iterable[int]) -> Iterator[list[tuple[int, int]]]:
    """For each loop, sums of it and earlier ones, each with the first loop that crosses it oddly.

    That loop comes later from sum to sum, until it is one that no other loop ended with. The last
    sum is that one's *witness*, and in a regular matrix each loop has one. The loop is -1 if none
    crosses the sum.
    """
    pivots: dict[int, tuple[int, int]] = {}
    for place, row in enumerate(matrix):
        terms, first = 1 << place, lowest(row)
        steps = [(terms, first)]
        while first in pivots:
            row, terms = row ^ pivots[first][0], terms ^ pivots[first][1]
            steps.append((terms, first := lowest(row)))
        if row:
            pivots[first] = row, terms
        yield steps
