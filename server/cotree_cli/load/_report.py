"""An outcome as a table, and as a plot."""

import io

import numpy as np

from cotree_cli._terminal import counted, say, say_fields, say_table
from cotree_cli.load._measures import PERCENTILES, Outcome

_LATENCIES = {"acknowledgement": "acknowledgement", "delivery": "edit to subscriber"}


def _setup(outcome: Outcome) -> str:
    plan = outcome.plan
    edits = f"each batch is a {min(plan.mix)}" if plan.sculpts else f"batches of {plan.batch:,}"
    return (
        f"{counted(plan.maps, 'map')} of {plan.edge_count:,} edges, each with"
        f" {counted(plan.writers, 'writer')} and {counted(plan.watchers, 'watcher')};"
        f" {edits}"
    )


def say_outcome(outcome: Outcome) -> None:
    plan, figures = outcome.plan, outcome.as_json()
    loop = f"closed, {plan.in_flight} in flight" if plan.rate is None else f"open, {plan.rate:g}/s"
    fields = {
        "load": _setup(outcome),
        "loop": loop,
        "acknowledged": f"{outcome.batches:,} batches in {outcome.seconds:.2f} s",
        "throughput": f"{figures['updates_per_second']:,.0f} updates/s,"
        f" {figures['batches_per_second']:,.1f} batches/s",
        "events": f"{outcome.events:,}",
    }
    if server := outcome.server:
        each = 1e3 * server.cpu_seconds / max(outcome.batches, 1)
        fields["server"] = (
            f"{server.cores:.2f} cores, {each:.3g} ms of CPU a batch,"
            f" {server.peak_resident_bytes / 2**20:,.0f} MiB resident at most"
        )
    if outcome.unsent:
        fields["unsent"] = (
            f"{outcome.unsent:,}: the rate was not met, so latencies are lower bounds"
        )
    if outcome.duplicates or outcome.resnapshots:
        fields["recoveries"] = (
            f"{counted(outcome.duplicates, 'duplicate')},"
            f" {counted(outcome.resnapshots, 'new snapshot')}"
        )
    say_fields(fields | {"verified": "FAILED" if outcome.failures else "yes"})
    say()
    columns = ["count", "mean", *(f"p{rank}" for rank in PERCENTILES), "max"]
    rows = [
        [label, *(round(latencies[column], 2) for column in columns)]
        for name, label in _LATENCIES.items()
        if (latencies := figures[f"{name}_ms"])
    ]
    say_table(["latency, ms", *columns], rows)


def draw(outcome: Outcome, image_format: str) -> bytes:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle(_setup(outcome))
    tails, rates = figure.subplots(1, 2)
    # The usual axis for HDR histograms: each further nine takes the same width.
    nines = np.linspace(0, 4, 81)
    for name, label in _LATENCIES.items():
        histogram = getattr(outcome, name).histogram
        if histogram.get_total_count():
            ranks = (100 - 100 / 10**nines).tolist()
            values = histogram.get_percentile_to_value_dict(ranks)
            tails.plot(nines, [values[rank] / 1e3 for rank in ranks], label=label)
    tails.set_xticks(range(5), ["0", "90", "99", "99.9", "99.99"])
    tails.set(xlabel="percentile", ylabel="latency, ms", ylim=(0, None))
    if tails.lines:
        tails.legend()
    rates.stairs(outcome.timeline, np.linspace(0, outcome.seconds, len(outcome.timeline) + 1))
    rates.set(xlabel="seconds", ylabel="acknowledged updates a second", ylim=(0, None))
    image = io.BytesIO()
    figure.savefig(image, format=image_format, dpi=120)
    return image.getvalue()
