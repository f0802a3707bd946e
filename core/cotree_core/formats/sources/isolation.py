"""A process of its own for the parsers written in C++, which a damaged file can crash.

One such process serves all calls, so that each library is loaded once. It ends with this one.
What it runs must need no kernel, as loading numba there would slow every first file.
"""

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from cotree_core.formats.sources.libraries import DamagedError
from cotree_core.model.errors import CotreeError, InvalidInputError

_Result = TypeVar("_Result")
_START = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as own; own.serve()"


class _Parser:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.process: subprocess.Popen[bytes] | None = None

    def ask(self, call: object) -> Any:
        """If the process dies, try a new one, as an earlier file may have corrupted it."""
        if self.process is not None:
            with contextlib.suppress(DamagedError):
                return self._exchange(call)
        command, pipe = [sys.executable, "-c", _START, *map(str, sys.path)], subprocess.PIPE
        try:
            self.process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
            )
            self._exchange((int, ()))
        except (OSError, DamagedError):
            raise InvalidInputError(
                f"this format is read by a second process, but {sys.executable!r} does not start"
            ) from None
        return self._exchange(call)

    def _exchange(self, call: object) -> Any:
        assert self.process and self.process.stdin and self.process.stdout
        try:
            pickle.dump(call, self.process.stdin, 5)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except BaseException as error:
            self.stop()  # After Ctrl-C it is still at work.
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise DamagedError from None
            raise

    def stop(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            with contextlib.suppress(OSError), process:
                process.kill()


#: By the id of the process that asks, as a forked one must not share its parent's.
_parsers: dict[int, _Parser] = {}
atexit.register(lambda: _parsers.get(os.getpid(), _Parser()).stop())


def isolated(function: Callable[..., _Result], *arguments: object) -> _Result:
    """Call a module's function there. Any failure but a `CotreeError` is a `DamagedError`."""
    parser = _parsers.setdefault(os.getpid(), _Parser())
    with parser.lock:
        answer = parser.ask((function, arguments))
    if isinstance(answer, Exception):
        raise answer
    return cast(_Result, answer)


def _answer() -> object:
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        return function(*arguments)
    except (CotreeError, DamagedError) as error:
        return error


def serve() -> None:
    """Answer calls until the pipe is closed. What the libraries print goes nowhere."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)
        while True:
            pickle.dump(_answer(), answers, 5)
            answers.flush()
