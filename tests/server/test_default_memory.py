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
        ({"a/b/memory.max": 8 * GIB, "a/memory.max": "max"}, 7 * GIB - machine.BASE_BYTES),
        ({"a/b/memory.max": 8 * GIB, "a/memory.max": GIB}, GIB // 4),
        ({"a/other/memory.max": GIB}, 14 * GIB - machine.BASE_BYTES),
        ({"memory/job/step:0/memory.limit_in_bytes": GIB}, GIB // 4),
        ({"memory/job/memory.limit_in_bytes": GIB}, GIB // 4),
        ({"memory/elsewhere/memory.limit_in_bytes": GIB}, 14 * GIB - machine.BASE_BYTES),
    ],
)
def test_it_follows_the_machine_and_the_container(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr(container, "_CONTROL_GROUP", tmp_path)
    monkeypatch.setattr(machine.os, "sysconf", lambda _: 2**17)
    monkeypatch.setattr(container, "_MEMBERSHIP", tmp_path / "own")
    (tmp_path / "own").write_text("4:blkio,memory:/job/step:0\n1:cpu:/elsewhere\n0::/a/b\n")
    for name, limit in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit}\n")
    assert machine.default_max_memory() == expected
