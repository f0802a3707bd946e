"""Generators that the client traces from a cutset, and only when they are asked for."""

import itertools
import threading
from collections import deque
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np

from cotree_client._events import GeneratorChanges
from cotree_client._values import Loop
from cotree_core.model.cutset import Cutset, CutsetDelta

#: How many deltas may wait behind changes that someone keeps, and has not read.
_LONGEST_BACKLOG = 1024
_TRACED_FIELDS = frozenset(["loops", "removed_edges", "removed_holes", "__dict__"])


def trace_changes(cutset: Cutset) -> GeneratorChanges:
    """How the loops differ from those at the last call."""
    changed, gone = cutset.changed_generators()
    return GeneratorChanges(
        pending=False,
        replace=False,
        loops=[Loop(**vars(loop)) for loop in changed],
        removed_edges=np.array([loop.edge for loop in gone if loop.hole is None], np.int64),
        removed_holes=np.array([loop.hole for loop in gone if loop.hole is not None], np.int64),
    )


class LoopHistory:
    """Turns the deltas of a cutset into `GeneratorChanges` that trace when read.

    They may be read late, in any order and on any thread. So this cutset stays at the revision
    before the oldest changes that are unread and that someone still holds.
    """

    def __init__(self, snapshot: CutsetDelta) -> None:
        self._lock = threading.Lock()
        self._cutset = Cutset()
        self._cutset.apply(snapshot)
        #: Whether the cutset has moved on since its loops were traced.
        self._has_skipped = False
        self._numbers = itertools.count()
        self._backlog: deque[tuple[int, CutsetDelta]] = deque()
        self._unread = WeakValueDictionary[int, _DeferredChanges]()

    def add(self, delta: CutsetDelta) -> GeneratorChanges:
        """Give the changes of the next delta. The first, which may be empty, has all loops."""
        with self._lock:
            while self._backlog and (
                self._backlog[0][0] not in self._unread
                or len(self._backlog) > len(self._unread) + _LONGEST_BACKLOG
            ):
                self._advance()
            number = next(self._numbers)
            self._backlog.append((number, delta))
            changes = self._unread[number] = _DeferredChanges.of(self, number)
            return changes

    def trace_through(self, number: int) -> None:
        with self._lock:
            while number in self._unread:
                self._advance()

    def _advance(self) -> None:
        number, delta = self._backlog.popleft()
        changes = self._unread.get(number)
        if changes is not None and self._has_skipped:
            self._cutset.changed_generators()
        self._cutset.apply(delta)
        self._has_skipped = changes is None
        if changes is not None:
            changes.fill(trace_changes(self._cutset))
            del self._unread[number]


class _DeferredChanges(GeneratorChanges):
    __slots__ = ("_history", "_number")
    _history: LoopHistory | None
    _number: int

    @classmethod
    def of(cls, history: LoopHistory, number: int) -> Self:
        changes = object.__new__(cls)
        changes._set(_history=history, _number=number, pending=False, replace=number == 0)
        return changes

    def fill(self, traced: GeneratorChanges) -> None:
        self._set(**vars(traced) | {"replace": self.replace}, _history=None)

    def _set(self, **attributes: object) -> None:
        for name, value in attributes.items():
            object.__setattr__(self, name, value)

    def __getattribute__(self, name: str) -> Any:
        if name in _TRACED_FIELDS and (history := getattr(self, "_history", None)) is not None:
            history.trace_through(self._number)
        return object.__getattribute__(self, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return GeneratorChanges, tuple(vars(self).values())

    def __repr__(self) -> str:
        return repr(GeneratorChanges(**vars(self)))
