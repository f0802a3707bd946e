"""The limits that a container sets, under versions 2 and 1 of control groups."""

import math
from contextlib import suppress
from pathlib import Path

_CONTROL_GROUP = Path("/sys/fs/cgroup")


def _numbers(*names: str) -> list[float]:
    """The words of those files that exist. "max" and "-1" are no limit."""
    words = []
    for name in names:
        with suppress(OSError):
            words += (_CONTROL_GROUP / name).read_text(encoding="ascii").split()
    return [int(word) if word.isdigit() else math.inf for word in words]


def cores() -> float:
    match _numbers("cpu.max", "cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"):
        case [quota, period]:
            return quota / period
    return math.inf


def memory_bytes() -> float:
    return min(_numbers("memory.max", "memory/memory.limit_in_bytes"), default=math.inf)
