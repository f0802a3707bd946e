"""The `load` command. It imports little until it runs."""

import os
from contextlib import ExitStack
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cotree_cli import _files
from cotree_cli._options import AsJson, Reading, Server, Source, Unweighted, output_option
from cotree_cli._progress import working
from cotree_cli._terminal import CommandError, say_json, tell
from cotree_cli.load.plan import (
    DEFAULT_MESH_MIX,
    DEFAULT_MIX,
    DEFAULT_TOPICS,
    MESH_OPERATIONS,
    OPERATIONS,
    Plan,
    parse_mix,
    width_for,
)

if TYPE_CHECKING:
    from cotree_client import Surface

_IMAGE_FORMATS = ("png", "svg", "pdf")
_FAILURES_SHOWN = 10
#: A scan's volume takes memory in the cube of its width: about 4 GB for this many edges.
_MOST_SCAN_EDGES = 5_000_000
_MIX_HELP = (
    f"Shares of {', '.join(OPERATIONS)}; by default {DEFAULT_MIX}."
    f" On a scan or a mesh, of {', '.join(MESH_OPERATIONS)}; by default {DEFAULT_MESH_MIX}."
    " On a scan, also stroke or sync alone."
)


def _option(text: str, metavar: str = "N") -> Any:
    return typer.Option(help=text, metavar=metavar)


def load(
    server: Server,
    reading: Reading,
    mesh: Annotated[
        str | None, _option("Edit copies of this surface, in place of tori.", "FILE-or-MAP")
    ] = None,
    scan: Annotated[
        bool, typer.Option("--scan", help="Edit a made-up scan. It needs scikit-image.")
    ] = False,
    maps: Annotated[int, _option("How many maps to make.")] = Plan.maps,
    edges: Annotated[int, _option("About how many edges each has.")] = Plan.edges,
    unweighted: Unweighted = False,
    writers: Annotated[int, _option("Edit streams for each map.")] = Plan.writers,
    watchers: Annotated[int, _option("Mirrors for each map.")] = Plan.watchers,
    topics: Annotated[
        str, _option("What they follow beside the summary.", "LIST")
    ] = DEFAULT_TOPICS,
    trace: Annotated[
        bool, typer.Option("--trace", help="Have them trace each changed loop, on the clock.")
    ] = False,
    batch: Annotated[int, _option("Updates in a batch.")] = Plan.batch,
    mix: Annotated[str | None, _option(_MIX_HELP, "LIST")] = None,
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
    metrics: Annotated[
        str | None,
        _option("With --server: the --metrics-listen of each, for CPU and memory.", "LIST"),
    ] = None,
    plot: Annotated[
        str | None, output_option("--plot", "Draw latencies and throughput: PNG, SVG or PDF.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Measure throughput and latency under load, and verify the outcome.

    Without --server it starts a durable server of its own, with a temporary store (inside --data,
    if given). With several addresses, its clients are spread over them and fail over between them.

    Throughput counts acknowledged updates. Making the maps and their first edit are not timed. One
    latency ends when the writer has its answer, and the other when a mirror has that revision with
    current loops. With --json, percentiles are in milliseconds, and the compressed HDR histograms
    are in microseconds.

    By default each writer keeps its window full, which measures throughput but hides stalls. With
    --rate, batches are due on a fixed schedule, and latency starts when a batch was due. Batches
    that are still unsent at the end count with their wait so far. The harness's own work counts as
    latency too, so raise --processes if one of its processes uses a whole core.

    On a torus, `reweight` gives an edge a random weight, `insert` doubles an edge, `expand`
    subdivides one, `handle` joins two random corners, and `flip` flips a diagonal. On a mesh,
    `move` shifts a vertex by up to a tenth of the median edge, and `split` splits an edge. Writers
    undo what they add, so a map keeps its size. On a scan, `stroke` sculpts the volume and sends
    the patch, and `sync` syncs to the new mesh. These go one at a time, and the harness meshes
    between them, so read the latency and the server's CPU. Try them with --topics handles.

    The command fails unless acknowledged batches and revisions match one to one, each watcher got
    each revision once and in order, and every mirror equals both the server and a recomputation.
    Tracked handles depend on the history, so they are compared only with the server's.
    """
    if metrics is not None and server.address is None:
        raise CommandError("--metrics needs --server: its own server is always measured")
    if mesh is None and reading != Reading():
        raise CommandError("the options for reading a file need --mesh")
    label = "the scan" if scan else None if mesh is None else _files.label(mesh)
    default_mix = DEFAULT_MIX if label is None else DEFAULT_MESH_MIX
    plan = Plan(
        maps=maps,
        mesh=label,
        scan_width=width_for(edges) if scan else None,
        edges=edges,
        weighted=not unweighted,
        writers=writers,
        watchers=watchers,
        topics=tuple(topic.strip() for topic in topics.split(",") if topic.strip()),
        trace=trace,
        batch=batch,
        mix=parse_mix(default_mix if mix is None else mix),
        rate=rate,
        window=window,
        seconds=seconds,
        patience=patience,
        processes=processes,
        seed=seed,
    )
    if plot is not None:
        _check_plot(plot)
    from cotree_cli.load import _report, _usage, harness

    surface = _scan(plan) if scan else None
    if mesh is not None:
        surface = _read(Source(mesh, reading, server))
    if surface is not None:
        plan = replace(plan, edges=max(len(surface.edge_ids), 1))
    with ExitStack() as stack:
        if server.address is None:
            folder = server.data or os.environ.get("COTREE_DATA") or None
            own = harness.own_server(memory=memory, folder=folder, patience=patience)
            address, pid = stack.enter_context(own)
            target, meters = harness.Target([address]), [_usage.process_meter(pid)]
        else:
            addresses = server.address.split(",")
            meters = list(map(_usage.metrics_meter, metrics.split(",") if metrics else ()))
            target = harness.Target(
                addresses,
                server.token,
                server.tls_settings,
                server.scratch_prefix,
                server.allow_cleartext_token,
            )
        outcome = harness.run(plan, target, working, surface, meters)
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


def _scan(plan: Plan) -> "Surface":
    if find_spec("skimage") is None:
        raise CommandError("--scan needs scikit-image: install it, or give a scan with --mesh")
    if plan.edges > _MOST_SCAN_EDGES:
        raise CommandError(f"--scan makes at most {_MOST_SCAN_EDGES:,} edges; --mesh takes more")
    from cotree_cli.load import scan
    from cotree_core import formats

    with working("making the scan"):
        volume = scan.scan_volume(width_for(plan.edges), plan.seed)
        return formats.from_mesh(scan.mesh_of(volume)).surface


def _read(source: Source) -> "Surface":
    from cotree_cli._access import opened

    with opened(source) as found, working("fetching the surface"):
        return found.map.snapshot()


def _check_plot(path: str) -> None:
    if _files.extension(path) not in _IMAGE_FORMATS:
        raise CommandError(f"the name of a plot must end in one of: {', '.join(_IMAGE_FORMATS)}")
    if find_spec("matplotlib") is None:
        raise CommandError("--plot needs matplotlib: install cotree[plot]")
