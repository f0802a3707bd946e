"""Messages of packed columns, serialised without holding up other threads.

Protobuf holds the GIL while it converts a long list, and an edit needs the GIL several times.
Numpy's loops release it.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from google.protobuf import message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from cotree.wire.parts import Columns, field, slice_columns

#: Up to this many numbers, protobuf holds the GIL for less than numpy would wait to get it back.
_FEW_NUMBERS = 10_000
_DIGIT_BITS, _MORE_DIGITS = 7, 0x80
#: Wire types.
_FIXED, _DELIMITED = 1, 2

#: A row of bytes for each value, and which of them count.
_Table = tuple[np.ndarray, np.ndarray]


def packed_messages(kind: type[Message], columns: Columns) -> Iterator[bytes]:
    """Give one or more messages, whose fields appended in order make the flattened columns."""
    for part in slice_columns({name: column for name, column in columns.items() if len(column)}):
        yield packed(kind, part)


def packed(kind: type[Message], fields: Mapping[str, Any]) -> bytes:
    """Serialise a message. A field may be a flat array, and a dict may stand for a message."""
    described: Mapping[str, Any] = kind.DESCRIPTOR.fields_by_name
    plain, pieces = {}, []
    for name, value in fields.items():
        items = value if isinstance(value, list) else [value]
        if items and isinstance(items[0], dict):
            inner = message_factory.GetMessageClass(described[name].message_type)
            pieces += [field(described[name].number, packed(inner, item)) for item in items]
        elif not isinstance(value, np.ndarray):
            plain[name] = value
        elif len(value) <= _FEW_NUMBERS:
            plain[name] = value.tolist()
        else:
            pieces.append(field(described[name].number, _PACKERS[described[name].type](value)))
    return b"".join([kind(**plain).SerializeToString(), *pieces])


def packed_rows(number: int, kind: type[Message], columns: Mapping[str, Any]) -> bytes:
    """Serialise a repeated field with a message, of under 128 bytes, for each row of the columns.

    A dict of columns stands for a message in the message.
    """
    cells, used = _row_bytes(number, kind.DESCRIPTOR, columns)
    return cells[used].tobytes()


def _row_bytes(number: int, kind: Any, columns: Mapping[str, Any]) -> _Table:
    tables = []
    for name, column in columns.items():
        described = kind.fields_by_name[name]
        if isinstance(column, dict):
            tables.append(_row_bytes(described.number, described.message_type, column))
            continue
        if described.type == FieldDescriptor.TYPE_DOUBLE:
            cells = column.astype("<f8").view(np.uint8).reshape(-1, 8)
            tag, used = described.number << 3 | _FIXED, np.ones(cells.shape, np.bool_)
        else:
            tag, (cells, used) = described.number << 3, _digits(column)
            used[:, 0] = column != 0
        tables += (np.full((len(cells), 1), tag, np.uint8), used[:, :1]), (cells, used)
    cells, used = (np.hstack(side) for side in zip(*tables, strict=True))
    head = np.empty((len(cells), 2), np.uint8)
    head[:, 0], head[:, 1] = number << 3 | _DELIMITED, np.count_nonzero(used, axis=1)
    return np.hstack([head, cells]), np.hstack([np.ones(head.shape, np.bool_), used])


def _varints(column: np.ndarray) -> bytes:
    digits, used = _digits(column)
    return digits[used].tobytes()


def _signed_varints(column: np.ndarray) -> bytes:
    """In protobuf's zigzag order: 0, -1, 1, -2 and so on."""
    signed = column.astype(np.int64)
    return _varints(signed << 1 ^ signed >> 63)


def _digits(column: np.ndarray) -> _Table:
    rest = column.astype(np.int64).view(np.uint64)
    width = max(-(-int(rest.max(initial=0)).bit_length() // _DIGIT_BITS), 1)
    digits = np.empty((len(rest), width), np.uint8)
    used = np.ones((len(rest), width + 1), np.bool_)
    for place in range(width):
        lowest_byte = rest.astype(np.uint8)
        rest >>= _DIGIT_BITS
        used[:, place + 1] = goes_on = rest != 0
        digits[:, place] = lowest_byte | goes_on.view(np.uint8) * _MORE_DIGITS
    return digits, used[:, :width]


_PACKERS: dict[int, Callable[[np.ndarray], bytes]] = {
    FieldDescriptor.TYPE_INT32: _varints,
    FieldDescriptor.TYPE_ENUM: _varints,
    FieldDescriptor.TYPE_INT64: _varints,
    FieldDescriptor.TYPE_SINT64: _signed_varints,
    FieldDescriptor.TYPE_BOOL: _varints,
    FieldDescriptor.TYPE_DOUBLE: lambda column: column.astype("<f8").tobytes(),
}
