"""The PACE text formats, in which a vertex's number is its id plus one."""

from collections.abc import Iterator

import numpy as np

from cotree_core._jit.jit import entry
from cotree_core.model.arrays import Bytes, Ids
from cotree_core.model.surface import Surface

#: How many numbers a chunk of a stream aims at.
CHUNK_ENTRIES = 1 << 16

_SPACE, _NEWLINE, _ZERO, _BAG = b" \n0b"


def number_count(vertex_ids: Ids) -> int:
    """PACE numbers run from 1 without gaps, so a missing id counts as an isolated vertex."""
    return int(vertex_ids[-1]) + 1 if len(vertex_ids) else 0


def graph_text(surface: Surface) -> Iterator[str]:
    ids = surface.vertex_ids
    ends = surface.ends[surface.ends[:, 0] != surface.ends[:, 1]].astype(np.int64)
    keys = np.sort(ends.min(axis=1) * len(ids) + ends.max(axis=1))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    yield f"p tw {number_count(ids)} {len(keys)}\n"
    for start in range(0, len(keys), CHUNK_ENTRIES // 2):
        low, high = np.divmod(keys[start : start + CHUNK_ENTRIES // 2], len(ids))
        yield pair_lines(ids[low], ids[high])


def pair_lines(firsts: Ids, seconds: Ids) -> str:
    """Write a line for each pair, counting from one."""
    values = np.stack([firsts, seconds], axis=1).ravel()
    return _lines(-1, np.arange(0, len(values) + 1, 2), values)


def bag_lines(first_bag: int, offsets: Ids, vertices: Ids) -> str:
    """Write a `b` line for each bag, counting bags and vertices from one."""
    return _lines(first_bag, offsets, vertices)


def _lines(first_bag: int, offsets: Ids, values: Ids) -> str:
    digits = len(str(max(int(values.max(initial=0)) + 1, first_bag + len(offsets))))
    text = np.empty((digits + 1) * (len(values) + 2 * len(offsets)), np.uint8)
    return text[_write_backwards(first_bag, offsets, values, text) :].tobytes().decode("ascii")


@entry
def _write_backwards(first_bag: int, offsets: Ids, values: Ids, text: Bytes) -> int:
    """Fill the end of `text`, since digits come out last first. Return where it starts."""
    cursor = len(text)
    labels = 1 if first_bag >= 0 else 0
    for line in range(len(offsets) - 2, -1, -1):
        start, stop = offsets[line], offsets[line + 1]
        for index in range(stop - 1, start - 1 - labels, -1):
            cursor -= 1
            text[cursor] = _NEWLINE if index == stop - 1 else _SPACE
            number = np.uint64(values[index] if index >= start else first_bag + line) + np.uint64(1)
            while number:
                cursor -= 1
                text[cursor] = np.uint64(_ZERO) + number % np.uint64(10)
                number //= np.uint64(10)
        if labels:
            cursor -= 2
            text[cursor] = _BAG
            text[cursor + 1] = _SPACE
    return cursor
