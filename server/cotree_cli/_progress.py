"""Progress on stderr. Work that is soon done shows nothing."""

import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from cotree_cli._terminal import plain, tell

COMPILING = "compiling kernels; they are cached, so only the first run waits"

_TERMINAL_DELAY, _FRAME_SECONDS = 0.7, 0.1
_LOG_DELAY, _LOG_SECONDS = 3.0, 10.0


@functools.cache
def tell_of_compiling() -> None:
    """Say it once, however many parts of a command compile."""
    tell(COMPILING)


@contextmanager
def on_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` when this process first compiles a kernel that is not in the cache."""
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        notified = False

        def on_start(self, _: object) -> None:
            if not self.notified:
                self.notified = True
                notify()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


class _Task:
    def __init__(self, label: str) -> None:
        self.label = plain(label, sys.stderr)
        self.fraction: float | None = None
        self.done = threading.Event()
        self._started = time.monotonic()

    def report(self, fraction: float) -> None:
        self.fraction = fraction

    def show(self) -> None:
        with suppress(OSError):
            if not sys.stderr.isatty():
                self._log()
            elif not self.done.wait(_TERMINAL_DELAY):
                self._animate()

    def _status(self) -> str:
        share = "" if self.fraction is None else f"{self.fraction:.0%}, "
        return f"{self.label} ({share}{time.monotonic() - self._started:.0f} s)"

    def _log(self) -> None:
        pause = _LOG_DELAY
        while not self.done.wait(pause):
            tell(self._status())
            pause = _LOG_SECONDS

    def _animate(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner
        from rich.text import Text

        spinner, console = Spinner("line"), Console(stderr=True)
        with Live(
            spinner, console=console, transient=True, auto_refresh=False, redirect_stdout=False
        ) as live:
            while not self.done.wait(_FRAME_SECONDS):
                spinner.update(text=Text(self._status()))
                live.refresh()


@contextmanager
def working(label: str) -> Iterator[Callable[[float], None]]:
    """Show that work goes on, and give a function that takes the fraction done.

    Print no result meanwhile: on a terminal it would mix with the animation.
    """
    task = _Task(label)
    thread = threading.Thread(target=task.show, name="cotree-progress", daemon=True)
    thread.start()
    try:
        yield task.report
    finally:
        task.done.set()
        thread.join()
