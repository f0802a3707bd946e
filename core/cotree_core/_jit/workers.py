"""Compiling on several cores.

numba compiles on one thread, so worker processes fill the cache beside the process that waits.
They only save time: that process runs every job itself, and compiles what it does not find.
"""

import gc
import os
import pkgutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from cotree_core._jit.cache import cache_folder
from cotree_core._jit.claims import claim
from cotree_core._jit.dispatching import ALLOCATIONS_A_COLLECTION
from cotree_core._resources import container

#: A function of a module that reaches some kernels by running them on a tiny input.
Job = Callable[[], object]

#: What a process that compiles is allowed for, where a container limits memory.
_BYTES_A_PROCESS = 768 * 2**20
_PARENT_CHECK_SECONDS = 0.1
_WORKER_PROGRAM = f"""
import sys
parent, jobs, *sys.path[:] = sys.argv[1:]
from {__name__} import work
work(int(parent), jobs.split())
"""


def allowed_processes() -> int:
    """How many may compile at once. numba's number of threads follows the affinity."""
    fitting = container.memory_bytes() / _BYTES_A_PROCESS
    return int(min(numba.config.NUMBA_NUM_THREADS, container.cores(), fitting))


def _has_interpreter() -> bool:
    """In a frozen or embedding program, `sys.executable` would start that program again."""
    name = Path(sys.executable or "").name.lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


def _name(job: Job) -> str:
    return f"{job.__module__}:{job.__qualname__}"


def _run_unless_taken(job: Job) -> bool:
    with claim(cache_folder() / "claims" / _name(job).replace(":", ".")) as held:
        if held is not False:
            job()
        return held is not False


@contextmanager
def _worker(jobs: Sequence[Job]) -> Iterator[None]:
    arguments = [str(os.getpid()), " ".join(map(_name, jobs)), *map(str, sys.path)]
    process = subprocess.Popen(
        [sys.executable, "-c", _WORKER_PROGRAM, *arguments],
        # With one thread it starts no workers of its own.
        env=os.environ | {"NUMBA_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        yield
    finally:
        process.kill()
        process.wait()


class _Hiring(event.Listener):  # type: ignore[misc]
    """Starts workers on the waiting jobs once something has to be compiled, on whatever thread."""

    def __init__(self, waiting: list[Job]) -> None:
        self._waiting, self._workers = waiting, ExitStack()
        self._is_open, self._lock = _has_interpreter(), threading.Lock()

    def on_start(self, _: Any) -> None:
        with self._lock:
            if self._is_open:
                self._is_open = False
                with suppress(OSError):
                    self._hire(self._waiting[::-1])

    def on_end(self, _: Any) -> None:
        pass

    def _hire(self, jobs: list[Job]) -> None:
        # A seat for each spare core bounds the workers of all processes that share the cache.
        for seat in range(min(allowed_processes() - 1, len(jobs))):
            with ExitStack() as hired:
                if hired.enter_context(claim(cache_folder() / "claims" / f"seat-{seat}")):
                    hired.enter_context(_worker(jobs))
                    self._workers.push(hired.pop_all())

    def dismiss(self) -> None:
        with self._lock:
            self._is_open = False
            self._workers.close()


def run_jobs(*jobs: Job) -> None:
    """Run every job in this process, with the help of workers if the cache lacks a kernel.

    It begins at the first job and they at the last. Kernels share what they call only within a
    process, so put related jobs side by side.
    """
    waiting, taken = list(jobs), []
    hiring = _Hiring(waiting)
    try:
        with event.install_listener("numba:compile", hiring):
            while waiting:
                job = waiting.pop(0)
                if not _run_unless_taken(job):
                    taken.append(job)
            for job in taken:
                job()
    finally:
        hiring.dismiss()


def work(parent: int, jobs: Sequence[str]) -> None:
    """The life of a worker. It ends with its parent, however that ends."""

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_SECONDS)
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    gc.set_threshold(ALLOCATIONS_A_COLLECTION)
    for name in jobs:
        _run_unless_taken(pkgutil.resolve_name(name))
