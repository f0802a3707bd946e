"""The PACE text formats, in which a vertex's number is its id plus one."""

from collections.abc import Iterator

import numpy as np

from cotree_core.model.arrays import Ids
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
    """Write a table with a row of bytes for each number, and then drop the zero bytes."""
    lines, has_labels = np.arange(len(offsets) - 1), first_bag >= 0
    if has_labels:
        values = np.insert(values, offsets[:-1], first_bag + lines)
        offsets = offsets + np.arange(len(offsets))
    highest = int(values.max(initial=0)) + 1
    rest, digits = (values + 1).astype(np.min_scalar_type(highest)), len(str(highest))
    table = np.zeros((len(values), 2 + digits + 1), np.uint8)
    for place in range(digits + 1, 1, -1):
        tens = rest // 10
        table[:, place] = (rest - 10 * tens + _ZERO) * (rest > 0)
        rest = tens
    table[:, -1] = _SPACE
    table[offsets[1:] - 1, -1] = _NEWLINE
    if has_labels:
        table[offsets[:-1], :2] = _BAG, _SPACE
    return table.tobytes().translate(None, b"\0").decode("ascii")
