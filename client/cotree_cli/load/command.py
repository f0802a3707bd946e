"""The `load` command. It imports little until it runs."""

from contextlib import ExitStack
from importlib.util import find_spec
from typing import Annotated, Any

import typer

from cotree_cli import _files
from cotree_cli._options import AsJson, Server, Unweighted, output_option
from cotree_cli._progress import working
from cotree_cli._terminal import CommandError, say_json, tell
from cotree_cli.load.plan import DEFAULT_MIX, DEFAULT_TOPICS, OPERATIONS, Plan, parse_mix

_IMAGE_FORMATS = ("png", "svg", "pdf")
_FAILURES_SHOWN = 10


def _option(text: str, metavar: str = "N") -> Any:
    return typer.Option(help=text, metavar=metavar)


def load(
    server: Server,
    maps: Annotated[int, _option("How many maps to make.")] = Plan.maps,
    edges: Annotated[int, _option("About how many edges each has.")] = Plan.edges,
    unweighted: Unweighted = False,
    writers: Annotated[int, _option("Edit streams for each map.")] = Plan.writers,
    watchers: Annotated[int, _option("Mirrors for each map.")] = Plan.watchers,
    topics: Annotated[
        str, _option("What they follow beside the summary.", "LIST")
    ] = DEFAULT_TOPICS,
    batch: Annotated[int, _option("Updates in a batch.")] = Plan.batch,
    mix: Annotated[str, _option(f"Shares of {', '.join(OPERATIONS)}.", "LIST")] = DEFAULT_MIX,
    rate: Annotated[
        float | None, _option("Open loop: batches a second, in all. By default, a closed loop.")
    ] = None,
    window: Annotated[
        int | None, _option("The most unanswered batches of a writer: 4, or 256 with --rate.")
    ] = None,
    seconds: Annotated[float, _option("How long to edit.")] = Plan.seconds,
    patience: Annotated[float, _option("The most seconds for any other step.")] = Plan.patience,
    processes: Annotated[int, _option("Processes for writers and watchers.")] = Plan.processes,
    seed: Annotated[int, _option("The seed of the weights and the updates.")] = Plan.seed,
    memory: Annotated[
        bool, typer.Option("--memory", help="Let its own server keep maps in memory only.")
    ] = False,
    plot: Annotated[
        str | None, output_option("--plot", "Draw latencies and throughput: PNG, SVG or PDF.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Measure throughput and latency under load, and verify the outcome.

    It fails unless every watcher's mirror equals the server and a recomputation. Without --server
    it starts a durable server of its own, with a temporary store (inside --data, if given).
    """
    plan = Plan(
        maps=maps,
        edges=edges,
        weighted=not unweighted,
        writers=writers,
        watchers=watchers,
        topics=tuple(topic.strip() for topic in topics.split(",") if topic.strip()),
        batch=batch,
        mix=parse_mix(mix),
        rate=rate,
        window=window,
        seconds=seconds,
        patience=patience,
        processes=processes,
        seed=seed,
    )
    if memory and server.address is not None:
        raise CommandError("--memory is for a server of its own, and excludes --server")
    if plot is not None:
        _check_plot(plot)
    from cotree_cli.load import _report, harness

    with ExitStack() as stack:
        if server.address is None:
            own = harness.own_server(memory=memory, folder=server.data, patience=patience)
            target = harness.Target([stack.enter_context(own)])
        else:
            addresses = server.address.split(",")
            target = harness.Target(addresses, server.token, _tls(server), server.scratch_prefix)
        outcome = harness.run(plan, target, working)
    if as_json:
        say_json(outcome.as_json())
    else:
        _report.say_outcome(outcome)
    if plot is not None:
        _files.write(plot, _report.draw(outcome, _files.extension(plot)))
    for failure in outcome.failures[:_FAILURES_SHOWN]:
        tell(failure)
    if outcome.failures:
        raise CommandError("the verification failed")


def _check_plot(path: str) -> None:
    if _files.extension(path) not in _IMAGE_FORMATS:
        raise CommandError(f"the name of a plot must end in one of: {', '.join(_IMAGE_FORMATS)}")
    if find_spec("matplotlib") is None:
        raise CommandError("--plot needs matplotlib: install cotree[plot]")
    _files.check_outputs([path])


def _tls(server: Server) -> Any:
    from cotree_client import Tls

    tls = Tls(
        ca=server.tls_ca,
        cert=server.client_cert,
        key=server.client_key,
        server_name=server.tls_name,
    )
    return tls if server.tls or tls != Tls() else None
