"""The child processes of a run. Each ends by itself once its parent is gone."""

import multiprocessing
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from time import monotonic
from typing import Any

import cotree_server
from cotree_cli._options import own_settings
from cotree_cli._terminal import CommandError


def _run_child(function: Callable[..., None], *arguments: Any) -> None:
    def follow_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    # Ctrl-C reaches the whole process group, and is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        function(*arguments)


@contextmanager
def child(function: Callable[..., None], *arguments: Any) -> Iterator[Connection]:
    """Run a function, whose first argument is its end of the pipe, until the block ends."""
    # gRPC does not survive a fork.
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_run_child, args=(function, theirs, *arguments), daemon=True)
    process.start()
    theirs.close()
    try:
        yield ours
    finally:
        process.kill()
        process.join()
        ours.close()


def gather(children: Sequence[Connection], seconds: float, stage: str) -> list[Any]:
    """Take one message from each child, in any order. One that is an exception is raised."""
    deadline, waiting, messages = monotonic() + seconds, set(children), []
    while waiting:
        if not (ready := wait(list(waiting), max(deadline - monotonic(), 0))):
            raise CommandError(f"{stage} took more than {seconds:g} s; see --patience")
        for pipe in waiting.intersection(ready):
            waiting.remove(pipe)
            try:
                messages.append(pipe.recv())
            except (EOFError, ConnectionError):
                raise CommandError(f"a process of the harness died while {stage}") from None
            if isinstance(messages[-1], Exception):
                raise messages[-1]
    return messages


def _serve(parent: Connection, settings: cotree_server.Settings) -> None:
    try:
        with cotree_server.embedded(settings) as address:
            parent.send((address, os.getpid()))
            parent.recv()
    except cotree_server.SetupError as error:
        parent.send(error)


@contextmanager
def own_server(
    *, memory: bool, folder: Path | str | None, patience: float
) -> Iterator[tuple[str, int]]:
    """Run a server on loopback, with a temporary store inside `folder`. Give address and pid."""
    with ExitStack() as stack:
        store = None
        if not memory:
            store = Path(stack.enter_context(tempfile.TemporaryDirectory("-load", dir=folder)))
        server = stack.enter_context(child(_serve, own_settings(store)))
        yield gather([server], patience, "starting the server")[0]
