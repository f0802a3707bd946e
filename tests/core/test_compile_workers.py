"""Processes that share a cache divide the compiling, and workers end with their parent."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from cotree_core._jit import dispatching, workers
from cotree_core._jit.claims import claim
from cotree_core._jit.jit import JIT_ENABLED, entry

pytestmark = pytest.mark.skipif(not JIT_ENABLED, reason="nothing is compiled")

JOBS = """
import os, pathlib, time
from cotree_core._jit.jit import entry
from cotree_core._jit import workers

workers.allowed_processes = lambda: int(os.environ["NUMBA_NUM_THREADS"])
near, far = entry(lambda: 1), entry(lambda value: 2 * value)
begun = pathlib.Path("begun")

def first():
    near()
    while os.environ.get("AWAIT_WORKER") and not begun.exists():
        time.sleep(0.01)

def last():
    pathlib.Path("pid").write_text(str(os.getpid()))
    if not begun.exists():
        if not os.environ.get("HANG"):
            assert far(2) == 4
        begun.touch()
    time.sleep(float(os.environ.get("HANG", 0)))
    assert far(2) == 4
"""
#: It has no guard for `__main__`.
PROGRAM = """
import jobs, sys
{setup}
jobs.workers.run_jobs(jobs.first, jobs.last)
print("loaded" if jobs.far.stats.cache_hits else "compiled")
"""
NO_PROCESSES = "jobs.workers.subprocess = None"


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COTREE_CACHE_DIR", str(tmp_path / "cache"))
    Path("jobs.py").write_text(JOBS)


def start(setup="", **variables):
    Path("program.py").write_text(PROGRAM.format(setup=setup))
    environment = os.environ | {"NUMBA_NUM_THREADS": "2"} | variables
    return subprocess.Popen(
        [sys.executable, "program.py"], env=environment, stdout=subprocess.PIPE, text=True
    )


def outcome(setup="", **variables):
    with start(setup, **variables) as process:
        return process.communicate(timeout=200)[0].strip()


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_worker_compiles_the_last_job_and_a_full_cache_starts_none():
    assert outcome(AWAIT_WORKER="1") == "loaded"
    assert outcome(NO_PROCESSES) == "loaded"


@pytest.mark.parametrize(
    ("setup", "variables"),
    [
        (NO_PROCESSES, {"NUMBA_NUM_THREADS": "1"}),
        (NO_PROCESSES, {"COTREE_CACHE_DIR": "jobs.py/cache"}),
        (f"{NO_PROCESSES}; sys.frozen = True", {}),
        ("sys.executable = 'missing/python'", {}),
    ],
)
def test_without_a_worker_the_process_compiles_alone(setup, variables):
    assert outcome(setup, **variables) == "compiled"


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_worker_ends_with_its_parent(ending):
    def job_is_free():
        with claim(Path("cache/claims/jobs.last")) as held:
            return held

    with start("jobs.first = lambda: (jobs.near(), jobs.time.sleep(300))", HANG="300") as parent:
        wait_until(Path("begun").exists)
        assert int(Path("pid").read_text()) != parent.pid and not job_is_free()
        parent.send_signal(ending)
    wait_until(job_is_free)


def test_other_processes_have_taken_the_spare_core():
    with claim(Path("cache/claims/seat-0")):
        assert outcome(NO_PROCESSES) == "compiled"


@pytest.mark.parametrize(
    ("files", "allowed"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000", "memory.max": "max"}, 8),
        ({"cpu.max": "250000 100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ({"memory.max": str(2**30)}, 1),
    ],
)
def test_a_container_limits_the_workers(tmp_path, monkeypatch, files, allowed):
    monkeypatch.setattr(workers.container, "_CONTROL_GROUP", tmp_path)
    monkeypatch.setattr(workers.numba.config, "NUMBA_NUM_THREADS", 8)
    Path("cpu").mkdir()
    for name, text in files.items():
        Path(name).write_text(text + "\n")
    assert workers.allowed_processes() == allowed


def total(values):
    return values[0] + values[1]


def test_a_claimed_kernel_is_awaited_and_then_loaded():
    waiting, compiling, sums = entry(total), entry(total), []
    with compiling._cache.claim():
        thread = threading.Thread(target=lambda: sums.append(waiting(np.ones(2))))
        thread.start()
        thread.join(0.3)
        assert not waiting.signatures
        dispatching.registry.CPUDispatcher.compile(compiling, (workers.numba.float64[::1],))
        thread.join()
    assert sums == [2] and waiting.stats.cache_hits


def test_the_wait_for_a_suspended_process_ends(monkeypatch):
    monkeypatch.setattr(dispatching, "_PATIENCE_SECONDS", 0.1)
    kernel = entry(total)
    with kernel._cache.claim():
        assert kernel(np.ones(2)) == 2
