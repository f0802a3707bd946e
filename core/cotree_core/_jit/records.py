"""Record arrays, in which kernels keep their state."""

import ctypes
import functools
import operator
from typing import Any

import numpy as np

#: A record array, or one of its records.
Records = Any
_CACHE_LINE = 64


def _field(name: str) -> property:
    return property(
        operator.itemgetter(name), lambda record, value: record.__setitem__(name, value)
    )


def record_type(**fields: Any) -> np.dtype[Any]:
    """An aligned record whose fields are attributes, with the JIT on or off."""
    # np.record would do, but takes microseconds for each attribute.
    scalar = type("Record", (np.void,), {name: _field(name) for name in fields})
    return np.dtype((scalar, np.dtype(list(fields.items()), align=True)))


@functools.cache
def _structure(dtype: np.dtype[Any]) -> Any:
    if dtype.names is None:
        return np.ctypeslib.as_ctypes_type(dtype)
    fields = [(name, _structure(dtype[name])) for name in dtype.names]
    return type("Fields", (ctypes.Structure,), {"_fields_": fields, "__slots__": ()})


def fields_of(records: Records) -> Any:
    """The first record, for Python: numpy takes ten times as long to reach a field."""
    return _structure(records.dtype).from_buffer(records.view(np.uint8))


def zeros(count: int, dtype: Any) -> Records:
    """Zeros that start on a cache line, so that no small record lies across two."""
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype)


def copied(records: Records) -> Records:
    """`copy` goes field by field, which is many times slower."""
    return np.frombuffer(records.tobytes(), records.dtype)


def grown(array: Records, count: int) -> Records:
    """A copy with `count` rows, the new ones zero."""
    row_size = int(np.prod(array.shape[1:]))
    larger = zeros(count * row_size, array.dtype)
    larger.view(np.uint8)[: array.nbytes] = array.reshape(-1).view(np.uint8)
    return larger.reshape(count, *array.shape[1:])


def total_bytes(*parts: Any) -> int:
    """The size of arrays, and of those in nested tuples."""
    return sum(total_bytes(*part) if isinstance(part, tuple) else part.nbytes for part in parts)
