"""Arrays, to and from messages."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError

#: At 10 bytes a number, a chunk stays far below the size of a message.
_CHUNK_NUMBERS = 100_000


def ids_of(field: Sequence[int]) -> Ids:
    return np.array(field, np.int64)


def integers(values: ArrayLike, name: str, bits: int = 64) -> Ids:
    """Convert, refusing what a cast to so many bits would change."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InvalidInputError(f"{name} must be a regular array of integers") from None
    limit = 1 << (bits - 1)
    if array.size and (
        array.dtype.kind not in "iu" or int(array.min()) < -limit or int(array.max()) >= limit
    ):
        raise InvalidInputError(f"{name} must hold integers that fit {bits} signed bits")
    return array.astype(np.int64, copy=False)


def floats(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "iufO":
            return array.astype(np.float64, copy=False)
    except (ValueError, TypeError, OverflowError):
        pass
    raise InvalidInputError(f"{name} must be a regular array of numbers")


def one_id(value: int, name: str) -> int:
    array = integers(value, name)
    if array.ndim:
        raise InvalidInputError(f"{name} must be one integer")
    return int(array)


def optional_id(value: int | None, name: str) -> int | None:
    return None if value is None else one_id(value, name)


def id_list(values: ArrayLike | None, name: str) -> list[int]:
    return [] if values is None else integers(values, name).ravel().tolist()


def chunks(columns: Mapping[str, NDArray[Any]]) -> Iterator[dict[str, Any]]:
    """Give lists which, appended by name, make the flattened columns."""
    for name, column in columns.items():
        flat = column.reshape(-1)
        for start in range(0, len(flat), _CHUNK_NUMBERS):
            yield {name: flat[start : start + _CHUNK_NUMBERS].tolist()}


def rows(flat: Sequence[int], sizes: Sequence[int]) -> list[Ids]:
    """Cut a column into rows of these sizes."""
    return np.split(ids_of(flat), ids_of(sizes).cumsum())[:-1]


def whole_items(pieces: Sequence[Any]) -> list[Any]:
    """Merge each `continued` message into the one before it."""
    items: list[Any] = []
    for piece in pieces:
        if piece.continued:
            items[-1].MergeFrom(piece)
        else:
            items.append(piece)
    return items
