"""The memory limit of a server that was given none."""

import pytest

from cotree_core._resources import container
from cotree_server._memory import machine

GIB = 2**30


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 14 * GIB - machine.BASE_BYTES),
        ({"memory.max": "max"}, 14 * GIB - machine.BASE_BYTES),
        ({"memory.max": 8 * GIB}, 7 * GIB - machine.BASE_BYTES),
        ({"memory.max": GIB}, GIB // 4),
        ({"memory/memory.limit_in_bytes": 2**63 - 4096}, 14 * GIB - machine.BASE_BYTES),
        ({"memory/memory.limit_in_bytes": 8 * GIB}, 7 * GIB - machine.BASE_BYTES),
    ],
)
def test_it_follows_the_machine_and_the_container(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr(container, "_CONTROL_GROUP", tmp_path)
    monkeypatch.setattr(machine.os, "sysconf", lambda _: 2**17)
    (tmp_path / "memory").mkdir()
    for name, limit in files.items():
        (tmp_path / name).write_text(f"{limit}\n")
    assert machine.default_max_memory() == expected
