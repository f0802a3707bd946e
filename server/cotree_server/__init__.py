"""Hosts maps over gRPC. Importing this package is quick: gRPC and numba load when a server runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from cotree_server._settings import Settings, SetupError
from cotree_server._storage.backup import backup, restore
from cotree_server._storage.transfer import copy_store

__all__ = ["Settings", "SetupError", "backup", "copy_store", "embedded", "restore", "serve"]


def serve(settings: Settings, on_ready: Callable[[str], None] | None = None) -> None:
    """Run a server, logging to stderr, until SIGTERM or SIGINT. Call it on the main thread.

    `on_ready` gets the address once calls are accepted. Raises `SetupError` if it cannot start.
    """
    from cotree_server._running import run_until_signal

    run_until_signal(settings, on_ready)


@contextmanager
def embedded(settings: Settings | None = None) -> Iterator[str]:
    """Run a server on a thread and a free loopback port, and give its address.

    By default it keeps maps in memory only. Of `settings`, all but `listen` are used.
    """
    from cotree_server._running import run_on_thread

    with run_on_thread(replace(settings or Settings(memory=True), listen="127.0.0.1:0")) as address:
        yield address
