"""How a user says what goes: by a length, by a number in a list, or by a function."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from cotree_core.model.arrays import integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.loops import Handle
from cotree_core.model.surface import Surface

#: In the mesh's unit, or as a percentage of the diagonal of its bounding box, such as "2%".
Length = float | str
#: Gives "keep", "cut" or "fill" for a handle, or None to leave it to the other arguments.
Decide = Callable[[Handle], str | None]


@dataclass(frozen=True, kw_only=True)
class Hole:
    """A hole, as a repair sees it."""

    #: The length, the number of edges and the mean position of its boundary loop.
    length: float
    edges: int
    center: tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Piece:
    """A component, as a repair sees it."""

    #: The diagonal and the middle of its bounding box.
    diagonal: float
    center: tuple[float, float, float]
    genus: int


def parsed_length(length: object, name: str) -> tuple[float, bool]:
    """Give the number, and whether it is a percentage."""
    is_number = isinstance(length, Real) and not isinstance(length, bool)
    number = float(cast(float, length)) if is_number else math.nan
    if is_share := isinstance(length, str) and length.endswith("%"):
        with contextlib.suppress(ValueError):
            number = float(str(length)[:-1])
    if not number >= 0:
        raise InvalidInputError(
            f"{name} must be a length of 0 or more, or a percentage such as '2%', not {length!r}"
        )
    return number, is_share


def length_on(surface: Surface, length: Length, name: str) -> float:
    number, is_share = parsed_length(length, name)
    if not is_share:
        return number
    if surface.positions is None or not len(surface.positions):
        raise InvalidInputError(f"{name} cannot be a percentage: the surface has no positions")
    return number / 100 * math.dist(surface.positions.min(axis=0), surface.positions.max(axis=0))


def numbers_of(numbers: ArrayLike, noun: str, count: int) -> list[int]:
    """Check places in a list of `count` items."""
    found: list[int] = integer_array(numbers, f"the numbers of {noun}s").ravel().tolist()
    for number in found:
        if not 0 <= number < count:
            raise InvalidInputError(
                f"there is no {noun} {number}: the list has {count}, numbered from 0"
            )
    return found


def decided(
    handles: Sequence[Handle], decide: Decide | None, **numbers: ArrayLike
) -> dict[str, list[int]]:
    """Give the numbers for `keep`, `cut` and `fill`. `decide` is asked about those in none."""
    actions: dict[int, str | None] = {}
    for action, given in numbers.items():
        for number in numbers_of(given, "handle", len(handles)):
            if actions.setdefault(number, action) != action:
                raise InvalidInputError(f"handle {number} is in {actions[number]} and in {action}")
    for number, handle in enumerate(handles):
        if decide and number not in actions:
            actions[number] = answer = decide(handle)
            if answer is not None and not (isinstance(answer, str) and answer in numbers):
                raise InvalidInputError(
                    f'decide must return "keep", "cut", "fill" or None, not {answer!r}'
                )
    return {action: [n for n, own in actions.items() if own == action] for action in numbers}


def is_steered(decide: Decide | None, *numbers: ArrayLike) -> bool:
    return decide is not None or any(np.size(each) for each in numbers)
