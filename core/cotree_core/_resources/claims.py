"""Asking for memory before taking it, where the size of a call's input does not tell how much.

Only a server listens. Without one, a claim does nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar


class _Account:
    """`take` hears only what passes the most that was in use so far."""

    __slots__ = "in_use", "most", "take"

    def __init__(self, take: Callable[[int], None]) -> None:
        self.take, self.in_use, self.most = take, 0, 0


_account: ContextVar[_Account | None] = ContextVar("account", default=None)


def claim(nbytes: int) -> None:
    """Say that this many more bytes are about to be taken, until the call or its `stage` ends.

    It may raise anything, so the caller must be able to stop here with nothing changed. It may also
    pause for more urgent work, so a long loop in Python does well to claim as it goes, if only 0.
    """
    if (account := _account.get()) is not None:
        account.in_use += nbytes
        more = max(account.in_use - account.most, 0)
        account.most += more
        try:
            account.take(more)
        except BaseException:
            _account.set(None)
            raise


@contextmanager
def stage(nbytes: int = 0) -> Iterator[None]:
    """Claim for a block. Later claims reuse all that it claimed, so claim again what it leaves."""
    account = _account.get()
    in_use = account.in_use if account else 0
    claim(nbytes)
    yield
    if account:
        account.in_use = in_use


@contextmanager
def claims_go_to(take: Callable[[int], None]) -> Iterator[None]:
    """Hear the claims of this thread. After a refusal they pass, so that work can be undone."""
    token = _account.set(_Account(take))
    try:
        yield
    finally:
        _account.reset(token)


def claims_pass() -> AbstractContextManager[None]:
    """For work whose memory is claimed already."""
    return claims_go_to(lambda _: None)


def attribute_bytes(value: object) -> int:
    """The size of the arrays among a value's attributes."""
    return sum(getattr(field, "nbytes", 0) for field in vars(value).values())
