"""Asking for memory before taking it, where the size of a call's input does not tell how much.

Only a server listens. Without one, a claim does nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

#: Hears the claims of this thread, and refuses one by raising.
listener: ContextVar[Callable[[int], None] | None] = ContextVar("listener", default=None)


def claim(nbytes: int) -> None:
    """Say that this many more bytes are about to be taken, at most until the call returns.

    It may raise anything, so the caller must be able to stop here with nothing changed. It may also
    pause for more urgent work, so a long loop in Python does well to claim as it goes, if only 0.
    """
    if (hear := listener.get()) is not None:
        hear(nbytes)


@contextmanager
def claims_go_to(take: Callable[[int], None]) -> Iterator[None]:
    """Hear the claims of this thread. After a refusal they pass, so that work can be undone."""

    def hear(nbytes: int) -> None:
        try:
            take(nbytes)
        except BaseException:
            listener.set(None)
            raise

    token = listener.set(hear)
    try:
        yield
    finally:
        listener.reset(token)


def claims_pass() -> AbstractContextManager[None]:
    """For work whose memory is claimed already."""
    return claims_go_to(lambda _: None)
