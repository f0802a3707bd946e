"""When a kernel is compiled: once for each signature, and by one process at a time."""

import gc
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event, registry
from numba.core.compiler_lock import global_compiler_lock

from cotree_core._jit.cache import KernelCache

#: At Python's default, looking for garbage takes an eighth of a compile.
ALLOCATIONS_A_COLLECTION = 100_000
#: The process that claimed a kernel may have been suspended, so the wait for it ends.
_PATIENCE_SECONDS, _POLL_SECONDS = 90.0, 0.05


def _widened(argument: Any) -> Any:
    """Keep a kernel to one signature: numba would compile it anew for each constant and width."""
    plain = numba.types.unliteral(argument)
    return numba.int64 if isinstance(plain, numba.types.Integer) and plain.bitwidth < 64 else plain


class InnerDispatcher(registry.CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, named: Any) -> Any:
        return super().get_call_template(tuple(map(_widened, arguments)), named)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result


@contextmanager
def _rare_collections() -> Iterator[None]:
    thresholds = gc.get_threshold()
    # A threshold of 0 means never.
    gc.set_threshold(thresholds[0] and max(thresholds[0], ALLOCATIONS_A_COLLECTION))
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _signals_put_off() -> Iterator[None]:
    """LLVM calls back into Python, where a handler's exception is lost or leaves it corrupt."""
    is_main = threading.current_thread() is threading.main_thread()
    found = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    handlers = {number: one for number, one in found.items() if is_main and callable(one)}
    received: list[int] = []
    try:
        for number in handlers:
            signal.signal(number, lambda caught, _: received.append(caught))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for caught in received:
            handlers[signal.Signals(caught)](caught, None)


class EntryDispatcher(registry.CPUDispatcher):  # type: ignore[misc]
    def compile(self, signature: Any) -> Any:
        """Load the kernel, compile it, or wait for the process that is compiling it."""
        if signature in self.overloads:
            return self.overloads[signature].entry_point
        if found := self._compile_unless_claimed(signature):
            return found
        # Whoever tells the user of a compile should tell of this wait too.
        details = {"dispatcher": self, "args": signature, "return_type": None}
        with event.trigger_event("numba:compile", data=details):
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while time.monotonic() < deadline:
                time.sleep(_POLL_SECONDS)
                if found := self._compile_unless_claimed(signature):
                    return found
        with _signals_put_off():
            return super().compile(signature)

    def _compile_unless_claimed(self, signature: Any) -> Any:
        # Threads take numba's lock before a claim, so that two of them cannot wait for each other.
        with global_compiler_lock, _signals_put_off(), _rare_collections():
            cache = self._cache
            if not isinstance(cache, KernelCache) or cache.holds(signature, self.targetctx):
                return super().compile(signature)
            with cache.claim() as held:
                return None if held is False else super().compile(signature)
