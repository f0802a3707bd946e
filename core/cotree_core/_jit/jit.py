"""The decorators that compile kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from cotree_core._jit.cache import KernelCache
from cotree_core._jit.linking import InnerKernel, entry_dispatcher

_Function = TypeVar("_Function", bound=Callable[..., Any])


JIT_ENABLED: bool = not numba.config.DISABLE_JIT

#: Converts an array index. An unsigned index spares numba its test for negative ones.
unsigned: Callable[[Any], int] = numba.uint64 if JIT_ENABLED else int
#: Widens a stored integer, so that arithmetic neither wraps nor turns to floats.
signed: Callable[[Any], int] = numba.int64 if JIT_ENABLED else int


def entry(function: _Function) -> _Function:
    """Compile a kernel that only Python calls. It is cached, frees the GIL and may allocate."""
    if not JIT_ENABLED:
        return function
    dispatcher = entry_dispatcher(function)
    dispatcher._cache = KernelCache(function)
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """Compile a kernel that only kernels call. It counts no references, so it cannot allocate."""
    return cast(_Function, InnerKernel(function, always_inline=False)) if JIT_ENABLED else function


def inlined(function: _Function) -> _Function:
    """Compile a small `kernel` that is always inlined in its callers."""
    return cast(_Function, InnerKernel(function, always_inline=True)) if JIT_ENABLED else function
