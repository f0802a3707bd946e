"""Reports how far a long query has come, and lets the caller stop it."""

from collections.abc import Callable

from cotree_core.model.errors import CancelledError

Callback = Callable[[float], bool]


class Progress:
    """Maps one stage's fraction done into its share of the whole. It never goes back."""

    def __init__(self, callback: Callback | None, start: float = 0.0, stop: float = 1.0) -> None:
        self._callback = callback
        self._start = self._reached = start
        self._stop = stop

    def _overall(self, fraction: float) -> float:
        return min(self._stop, self._start + fraction * (self._stop - self._start))

    def stage(self, start: float, stop: float) -> "Progress":
        return Progress(self._callback, self._overall(start), self._overall(stop))

    def report(self, fraction: float) -> None:
        if self._callback is None:
            return
        self._reached = max(self._reached, self._overall(fraction))
        answer: object = self._callback(self._reached)
        if answer is not None and not answer:
            raise CancelledError("the progress callback stopped the query")
