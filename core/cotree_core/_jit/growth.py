"""Arrays that grow in place, so that no update waits for a copy of the whole map.

Each is the start of a longer run of zeros. Pages that were never touched take addresses, but no
memory.
"""

import contextlib
import mmap
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cotree_core._jit.records import Records, zeros
from cotree_core._resources.claims import claim

#: A large array moves only when it has grown this many times. A small one is quickly copied.
_RESERVED_MULTIPLE, _LARGE_BYTES = 16, 2**20
#: From this size on, as in numpy.
_HUGE_PAGES_BYTES = 2**22


def _addresses_are_free() -> bool:
    """Windows charges for untouched pages, and so do these limits."""
    if sys.platform == "win32":
        return False
    import resource

    limits = resource.RLIMIT_AS, resource.RLIMIT_DATA
    return all(resource.getrlimit(limit)[0] == resource.RLIM_INFINITY for limit in limits)


def _run_of_zeros(size: int) -> NDArray[np.uint8]:
    multiple = _RESERVED_MULTIPLE if size >= _LARGE_BYTES and _addresses_are_free() else 0
    while multiple > 1:
        try:
            return np.frombuffer(mmap.mmap(-1, multiple * size, mmap.MAP_PRIVATE), np.uint8)
        except OSError:
            multiple //= 2
    return np.asarray(zeros(size + size // 4, np.uint8))


def _advise_huge_pages(run: Any, size: int) -> None:
    """They speed up reads, but the first write to one takes milliseconds.

    So they are only for what is written in bulk, or is written already: never for the room ahead.
    """
    if size >= _HUGE_PAGES_BYTES:
        with contextlib.suppress(AttributeError, OSError):
            run.base.obj.madvise(mmap.MADV_HUGEPAGE, 0, size)


def growable(count: int, dtype: Any, *, sparse: bool = False) -> Records:
    """Zeros that start on a cache line, and have room behind them. Most stay so if `sparse`."""
    size = count * np.dtype(dtype).itemsize
    run = _run_of_zeros(size)
    _advise_huge_pages(run, 0 if sparse else size)
    return run[:size].view(dtype)


def extended(array: Records, count: int, *, sparse: bool = False) -> Records:
    """A flat array with zeros added up to `count` rows: the same memory, if it has room.

    The array must be the longest view of its memory that was ever written to.
    """
    run, size = array.base, count * array.itemsize
    if isinstance(run, np.ndarray) and run.dtype == np.uint8 and len(array):
        start = array.ctypes.data - run.ctypes.data
        if start + size <= len(run):
            claim(size - array.nbytes)
            _advise_huge_pages(run, 0 if sparse else array.nbytes)
            return run[start : start + size].view(array.dtype)
    claim(size)
    moved = growable(count, array.dtype, sparse=sparse)
    moved.view(np.uint8)[: array.nbytes] = array.view(np.uint8)
    return moved
