"""Calls on one map take turns, and one that is cut short does the next no harm.

Ctrl-C can stop Python anywhere, also while it tidies up after Ctrl-C. So nothing is tidied: the
map is only marked as *torn*, and the next call first builds it anew from what was committed. Code
that runs in a turn must only make each commit a single assignment, or a single kernel.
"""

import functools
import inspect
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

from cotree_core.model.errors import CotreeError

_Work = TypeVar("_Work", bound=Callable[..., Any])
_Owner = TypeVar("_Owner", bound="TakesTurns")

#: These are raised on purpose, by code that leaves all in order.
REFUSALS = CotreeError, TypeError
#: The error is no refusal: if it leaves the handler, it cuts the edit short.
IN_MID_EDIT = "a map cannot be called in the middle of its own edit, as from a signal handler"


class TakesTurns(ABC):
    def __init__(self) -> None:
        self._turn, self._is_torn = threading.RLock(), False
        #: A turn may be taken again by its own thread, but not while this is set.
        self._is_editing = False

    @abstractmethod
    def _recover(self) -> None:
        """Go back to the last commit, and clear `_is_torn`. This too may be cut short."""


def raise_unwrapped(error: BaseException) -> NoReturn:
    """numba calls Python to box a kernel's result, and an interrupt there is a SystemError."""
    while isinstance(error, SystemError) and error.__cause__:
        error = error.__cause__
    raise error from error.__cause__


def in_turn(work: _Work) -> _Work:
    """For a function whose first argument takes turns."""

    @functools.wraps(work)
    def call(*args: Any, **kwargs: Any) -> Any:
        owner: TakesTurns = args[0]
        with owner._turn:
            if owner._is_editing:
                raise RuntimeError(IN_MID_EDIT)
            try:
                if owner._is_torn:
                    owner._recover()
                return work(*args, **kwargs) if kwargs else work(*args)
            except REFUSALS:
                raise
            except BaseException as error:
                owner._is_torn = True
                raise_unwrapped(error)

    return cast(_Work, call)


def taking_turns(owner: type[_Owner]) -> type[_Owner]:
    """Put `in_turn` on every public method and property in the body of a class."""
    for name, member in list(vars(owner).items()):
        if name.startswith("_"):
            continue
        if isinstance(member, property) and member.fget:
            setattr(owner, name, member.getter(in_turn(member.fget)))
        elif inspect.isfunction(member):
            setattr(owner, name, in_turn(member))
    return owner
