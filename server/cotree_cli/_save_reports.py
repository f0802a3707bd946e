"""What became of the saves of a followed file.

A server knows nothing of a save that was never sent to it. So `sync --follow` posts its report in
the user's state folder, where a viewer of the same map on this machine finds it.
"""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote


@dataclass(frozen=True)
class SaveReport:
    """Saves are known by their time of day."""

    #: The file's name.
    label: str
    #: The last save that the map took, and the reader's notes on it.
    taken_at: str | None = None
    notes: list[str] | None = None
    #: Set if a later save could not be used.
    error: str | None = None
    failed_at: str | None = None
    #: Whether a still later one is on its way to the map.
    is_reading: bool = False
    #: Of the map, and of the command that follows the file.
    uid: str = ""
    process: int = field(default_factory=os.getpid)


def _path(uid: str) -> Path:
    import platformdirs

    return platformdirs.user_state_path("cotree") / "following" / f"{quote(uid, safe='')}.json"


def post(reports: Iterable[SaveReport]) -> None:
    """Keep the latest report posted until they end. A sync does not fail for want of a folder."""
    path = None
    try:
        for report in reports:
            path = _path(report.uid)
            with suppress(OSError):
                path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                draft = path.with_suffix(f".{report.process}")
                draft.write_text(json.dumps(vars(report)))
                draft.replace(path)
    finally:
        if path is not None:
            with suppress(OSError):
                path.unlink()


def posted(uid: str) -> SaveReport | None:
    """The report on a map, if a command that is still running has posted one."""
    import psutil

    with suppress(OSError, ValueError, TypeError):
        report = SaveReport(**json.loads(_path(uid).read_text()))
        return report if psutil.pid_exists(report.process) else None
    return None
