"""The limits that control groups, of versions 2 and 1, set on this process."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CONTROL_GROUP = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's group and of its ancestors, whose limits all hold.

    A container may show only its own group, at the root, so some of these do not exist.
    """
    own = {"": "/", controller: "/"}  # Version 2 names no controller.
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text("utf-8", "surrogateescape").splitlines():
            _, controllers, path = line.split(":", 2)
            own |= dict.fromkeys(own.keys() & controllers.split(","), path)
    for mount, path in own.items():
        group = Path(path.lstrip("/"))
        yield from (_CONTROL_GROUP / mount / level for level in (group, *group.parents))


def _numbers(group: Path, *names: str) -> list[float]:
    """The words of those files that exist. "max" and "-1" are no limit."""
    words = []
    for name in names:
        with suppress(OSError):
            words += (group / name).read_text(encoding="ascii").split()
    return [int(word) if word.isdigit() else math.inf for word in words]


def cores() -> float:
    files = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    quotas = [_numbers(group, *files) for group in _groups("cpu")]
    return min((pair[0] / pair[1] for pair in quotas if len(pair) == 2), default=math.inf)


def memory_bytes() -> float:
    files = "memory.max", "memory.limit_in_bytes"
    limits = [limit for group in _groups("memory") for limit in _numbers(group, *files)]
    return min(limits, default=math.inf)
