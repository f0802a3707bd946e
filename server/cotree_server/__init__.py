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

    It tunes the whole process for serving: the switch interval, the collector and the allocator.
    To serve beside other work, use `embedded`. A SIGINT while it stops ends the process at once.

    Cost: no map is loaded until a call needs it. Stopping takes about `drain_seconds` at most.

    Args:
        settings: Where to listen, where to keep maps, and the limits.
        on_ready: Called with the address, as HOST:PORT, once calls are accepted.

    Raises:
        SetupError: The address or the store is in use or cannot be opened, a certificate or the
            file of tokens is bad, or other hosts could call with no authentication.
    """
    from cotree_server._running import run_until_signal

    run_until_signal(settings, on_ready)


@contextmanager
def embedded(settings: Settings | None = None) -> Iterator[str]:
    """Run a server on a thread and a free loopback port, for the length of a `with` block.

    As with `serve`, only programs of the same account get in, unless the settings admit others.

    Cost: the first use imports gRPC and numba. The server shares the GIL with its caller.

    Args:
        settings: All but `listen` are used. By default, maps are kept in memory only.

    Yields:
        The address, as HOST:PORT.

    Raises:
        SetupError: The server cannot start, as for `serve`.

    Examples:
        >>> from cotree_client import Client
        >>> with embedded() as address, Client(address) as client:
        ...     client.list_maps()
        []
    """
    from cotree_server._running import run_on_thread

    with run_on_thread(replace(settings or Settings(memory=True), listen="127.0.0.1:0")) as address:
        yield address
