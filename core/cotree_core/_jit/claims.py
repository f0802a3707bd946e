"""Locks by which the processes that share a cache divide the compiling."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

if sys.platform != "win32":
    import fcntl


@contextmanager
def claim(path: Path) -> Iterator[bool | None]:
    """Try to hold a file's lock: True, False if another has it, None if it cannot be locked.

    The system releases the lock of a process that dies.
    """
    if sys.platform == "win32":
        yield None
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab")
    except OSError:
        yield None
        return
    with file:
        held: bool | None = True
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            held = False if isinstance(error, BlockingIOError) else None
        try:
            yield held
        finally:
            if held:
                # Closing is not enough if the process has forked meanwhile.
                fcntl.flock(file, fcntl.LOCK_UN)
