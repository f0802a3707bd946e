"""Noticing that a file has been saved, however the editor goes about it."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from watchdog import events
from watchdog.observers import Observer

#: An editor may save in several steps, such as a removal and a rename, with no longer pause.
_QUIET_SECONDS = 0.3

_Version = tuple[int, int, int, int] | None


def saves(path: str) -> Iterator["Save"]:
    """Give the file as it is, and again after each change, once its writer is done with it.

    It also polls, since no event comes from a network drive or from a link that is changed.
    """
    writer, observer = _Writer(path), Observer()
    observer.schedule(writer, os.path.dirname(os.path.realpath(path)))
    observer.start()
    try:
        taken = None
        while True:
            save = Save(path)
            if writer.stirred.wait(_QUIET_SECONDS):
                writer.stirred.clear()
            elif save.is_current and not (taken and taken.is_current) and writer.is_done():
                yield (taken := save)
    finally:
        observer.stop()


class Save:
    """One state of a file, which may be its absence."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._version = self._version_now()
        written = self._version[2] / 1e9 if self._version else None
        #: The time of day, by which people tell it from other saves.
        self.time = time.strftime("%H:%M:%S", time.localtime(written))

    @property
    def is_current(self) -> bool:
        """Whether the file is still in this state, so that what was read of it is whole."""
        return self._version_now() == self._version

    def _version_now(self) -> _Version:
        try:
            status = os.stat(self._path)
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class _Writer(events.FileSystemEventHandler):
    """What is known of whoever writes a file."""

    def __init__(self, path: str) -> None:
        self._path, self._watched = path, os.path.realpath(path)
        #: Set at each change of the file.
        self.stirred = threading.Event()
        #: Only Linux reports that a file is opened and closed. There it may be open already.
        self._may_be_open = sys.platform == "linux"
        self._is_writing = self._was_renamed = False

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        if self._watched not in (event.src_path, event.dest_path):
            return
        match event:
            case events.FileOpenedEvent():
                self._may_be_open = True
                return
            case events.FileClosedNoWriteEvent():
                return
            case events.FileModifiedEvent():
                self._is_writing, self._was_renamed = self._may_be_open, False
            case _:
                self._may_be_open = self._is_writing = False
                self._was_renamed = event.dest_path == self._watched
        self.stirred.set()

    def is_done(self) -> bool:
        """Whether the last writer has closed or renamed the file."""
        if self._was_renamed and os.path.realpath(self._path) == self._watched:
            return True
        is_open = _is_open_for_writing(self._path)
        return not (self._is_writing if is_open is None else is_open)


def _is_open_for_writing(path: str) -> bool | None:
    """Ask the kernel, which also knows of a writer that came before the first event.

    Linux grants a read lease only on a file that nobody has open for writing. It answers only the
    file's owner and only for local drives; otherwise this gives None.
    """
    if sys.platform != "linux":
        return None
    import fcntl

    with suppress(OSError), open(path, "rb", buffering=0) as file:
        # A writer that comes before the file is closed again signals us. SIGIO would end us.
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
        try:
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            return True
        return False
    return None
