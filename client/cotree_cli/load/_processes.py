"""The child processes of a run. Each ends by itself once its parent is gone."""

import multiprocessing
import signal
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from time import monotonic
from typing import Any

import cotree_server
from cotree_cli._terminal import CommandError

#: The harness's own server takes its limits from the environment, but none of these.
_PRIVATE = dict.fromkeys(["tokens", "tls_cert", "tls_key", "tls_client_ca", "metrics_listen"])


@contextmanager
def child(function: Callable[..., None], *arguments: Any) -> Iterator[Connection]:
    """Run a function, whose first argument is its end of the pipe, until the block ends."""
    # gRPC does not survive a fork.
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=function, args=(theirs, *arguments), daemon=True)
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
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, ConnectionError):
        try:
            with cotree_server.embedded(settings) as address:
                parent.send(address)
                parent.recv()
        except cotree_server.SetupError as error:
            parent.send(error)


@contextmanager
def own_server(*, memory: bool, folder: Path | None, patience: float) -> Iterator[str]:
    """Run a server on loopback, with a temporary store inside `folder`, and give its address."""
    with ExitStack() as stack:
        store = None
        if not memory:
            store = Path(stack.enter_context(tempfile.TemporaryDirectory("-load", dir=folder)))
        settings = cotree_server.Settings.from_environment(memory=memory, data=store, **_PRIVATE)
        server = stack.enter_context(child(_serve, settings))
        yield gather([server], patience, "starting the server")[0]
