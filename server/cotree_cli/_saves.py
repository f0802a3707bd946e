"""Noticing that a file has been saved, however the editor goes about it."""

import os
import time

_POLL_SECONDS = 0.05
#: A save may take several writes, or a removal and a rename. It is over after this much quiet.
_QUIET_SECONDS = 0.3

_Version = tuple[int, int, int, int] | None


class Saves:
    """It polls the path, which follows renames and links, and works on network drives too."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._seen = self._version()

    def _version(self) -> _Version:
        try:
            status = os.stat(self._path)
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    @property
    def exists(self) -> bool:
        return self._seen is not None

    @property
    def has_changed(self) -> bool:
        """Whether the file was written since the last `wait`, so that a reading may be torn."""
        return self._version() != self._seen

    def wait(self) -> None:
        """Wait until the file has changed, and has then been left alone."""
        while not self.has_changed:
            time.sleep(_POLL_SECONDS)
        while self.has_changed:
            self._seen = self._version()
            time.sleep(_QUIET_SECONDS)
