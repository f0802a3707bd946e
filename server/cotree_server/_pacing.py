"""Heavy work gives way to small edits.

A small edit takes the GIL some twenty times. Each time it waits for all other threads that want it,
and longest for one that lost its core while it held it. So while small edits come in, heavy work
runs one thread at a time, in turns with a pause before each. At other times nothing waits.
"""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from cotree_server._process import lower_priority

#: A turn ends at the first `give_way` after this long.
_TURN_SECONDS, _PAUSE_SECONDS = 0.002, 0.002
#: A thread that has not given way for this long, over the spare cores, is in a kernel or is
#: blocked. The next one starts beside it, so none waits for another's whole work.
_OVERDUE_SECONDS = 0.15
#: Turns are taken until this long after a small edit.
_BUSY_SECONDS = 0.1

_Value = TypeVar("_Value")


class _Thread(threading.local):
    #: None unless it does heavy work.
    pacer: "Pacer | None" = None
    end_of_turn = math.inf


_thread = _Thread()


def give_way() -> None:
    """Call it often in long work, with no lock that edits need. Only heavy work ever waits."""
    if _thread.pacer is not None and time.monotonic() > _thread.end_of_turn:
        _thread.pacer.next_turn()


def paced(steps: Iterable[_Value]) -> Iterator[_Value]:
    for step in steps:
        yield step
        give_way()


class Pacer:
    def __init__(self, cores: float) -> None:
        #: When a small edit for any map last came, by `time.monotonic`.
        self.last_edit = -math.inf
        self._overdue_seconds = _OVERDUE_SECONDS / max(cores - 1, 1)
        self._line = threading.Lock()
        self._is_over = threading.Event()
        #: The thread that has the latest turn, and when the next may start without it.
        self._holder, self._overdue = 0, 0.0

    def heavy(self, work: Callable[..., _Value], *arguments: Any) -> _Value:
        _thread.pacer = self
        try:
            self.next_turn()
            return work(*arguments)
        finally:
            _thread.pacer = None
            self._end_turn()

    def next_turn(self) -> None:
        self._end_turn()
        if time.monotonic() - self.last_edit < _BUSY_SECONDS:
            with self._line:
                self._is_over.wait(self._overdue - time.monotonic())
                time.sleep(_PAUSE_SECONDS)
                self._holder = threading.get_ident()
                self._overdue = time.monotonic() + self._overdue_seconds
                self._is_over.clear()
        _thread.end_of_turn = time.monotonic() + _TURN_SECONDS

    def _end_turn(self) -> None:
        if self._holder == threading.get_ident():
            self._is_over.set()


class HeavyPool(ThreadPoolExecutor):
    def __init__(self, pacer: Pacer, workers: int, name: str) -> None:
        super().__init__(workers, name, lower_priority)
        self._pacer = pacer

    def submit(self, work: Callable[..., _Value], /, *arguments: Any) -> Future[_Value]:  # type: ignore[override]
        return super().submit(self._pacer.heavy, work, *arguments)
