"""A binary min-heap in a record array. The caller keeps its size and provides the room."""

import numpy as np

from cotree_core._jit.jit import inlined, unsigned
from cotree_core._jit.records import Records

HEAP_ENTRY = np.dtype([("key", np.float64), ("item", np.int64)])


@inlined
def _place(heap: Records, slot: int, key: float, item: int) -> None:
    heap[unsigned(slot)]["key"] = key
    heap[unsigned(slot)]["item"] = item


@inlined
def push(heap: Records, size: int, key: float, item: int) -> int:
    """Add an item, and return the new size."""
    slot = size
    while slot > 0:
        parent = heap[unsigned((slot - 1) >> 1)]
        if parent["key"] <= key:
            break
        _place(heap, slot, parent["key"], parent["item"])
        slot = (slot - 1) >> 1
    _place(heap, slot, key, item)
    return size + 1


@inlined
def pop(heap: Records, size: int) -> int:
    """Drop `heap[0]`, and return the new size."""
    size -= 1
    slot = size - size  # Not a literal, for which numba would compile `_place` again.
    # The gap sinks to a leaf without a branch, and the last item seldom rises far from there.
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += heap[unsigned(child + 1)]["key"] < heap[unsigned(child)]["key"]
        _place(heap, slot, heap[unsigned(child)]["key"], heap[unsigned(child)]["item"])
        slot = child
    push(heap, slot, heap[unsigned(size)]["key"], heap[unsigned(size)]["item"])
    return size
