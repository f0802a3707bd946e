"""Splitting results into messages of bounded size, and joining serialised fields."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

#: The most numbers in one part. At 10 bytes each, two parts fit a message of 4 MiB with room left.
PART_NUMBERS = 100_000
PART_BYTES = 1 << 20
#: The numbers that one item of a list is counted as, besides its columns.
_ITEM_NUMBERS = 16

#: The fields of a message, as `packed` takes them.
Fields = dict[str, Any]
Columns = Mapping[str, np.ndarray]


def varint(number: int) -> bytes:
    if 0 <= number <= 127:
        return b"%c" % number
    number &= (1 << 64) - 1
    digits = bytearray()
    while number > 127:
        digits.append(number & 127 | 128)
        number >>= 7
    digits.append(number)
    return bytes(digits)


def field(number: int, message: bytes) -> bytes:
    """Wrap a serialised message as a field, so that it can be shared without being parsed."""
    if number < 16 and len(message) < 128:
        return b"%c%c%b" % (number << 3 | 2, len(message), message)
    return b"%b%b%b" % (varint(number << 3 | 2), varint(len(message)), message)


def slice_columns(columns: Columns) -> Iterator[dict[str, np.ndarray]]:
    """Give one or more sets of slices which, appended by name, make the flattened columns."""
    part: dict[str, np.ndarray] = {}
    room = PART_NUMBERS
    for name, column in columns.items():
        rest = column.reshape(-1)
        while len(rest) > room:
            yield part | {name: rest[:room]}
            part, room, rest = {}, PART_NUMBERS, rest[room:]
        part[name] = rest
        room -= len(rest)
    yield part


def split_items(items: Iterable[tuple[Fields, Columns]]) -> Iterator[list[Fields]]:
    """Give one or more lists of messages. An item with long columns becomes `continued` pieces."""
    part: list[Fields] = []
    room = PART_NUMBERS
    for singles, columns in items:
        for piece in slice_columns(columns):
            size = _ITEM_NUMBERS + sum(map(len, piece.values()))
            if part and size > room:
                yield part
                part, room = [], PART_NUMBERS
            part.append(singles | piece)
            room -= size
            singles = {"continued": True}
    yield part


def split_bytes(data: bytes) -> Iterator[bytes]:
    for start in range(0, max(len(data), 1), PART_BYTES):
        yield data[start : start + PART_BYTES]


def grouped(pieces: Iterable[bytes], max_bytes: int) -> Iterator[list[bytes]]:
    """Give one or more runs of the pieces. A run passes `max_bytes` only if it is one piece."""
    run: list[bytes] = []
    size = 0
    for piece in pieces:
        if run and size + len(piece) > max_bytes:
            yield run
            run, size = [], 0
        run.append(piece)
        size += len(piece)
    yield run


def whole_items(pieces: Iterable[Any]) -> list[Any]:
    """Merge each `continued` message into the one before it, which undoes `split_items`."""
    items: list[Any] = []
    for piece in pieces:
        if piece.continued:
            items[-1].MergeFrom(piece)
        else:
            items.append(piece)
    return items
