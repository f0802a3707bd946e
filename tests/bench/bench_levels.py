"""The steps that an update of the connectivity structure takes, as the graph grows.

`streams` says what is updated and `counting` what a step is; the mean is over a whole stream.
`--largest` and `--largest-lazy` give the powers of two to go to. euler_tour_steps.json has the same
counts for Holm et al.'s Euler tours on every level, with the bytes of their nodes in use for each
spare edge: `insert` and `delete` of `_structures/connectivity.py` at commit 064ac03, with a pool
that never filled.
"""

import argparse
import json
import mmap
from pathlib import Path

import numpy as np

from cotree_core._jit import growth
from cotree_core._jit.linking import entry_dispatcher
from cotree_core._jit.records import total_bytes
from cotree_core._structures import sequences
from cotree_core._structures.clusters import arcs, connectivity, forest, graph, local_trees
from cotree_core._structures.clusters.lazy import counts, shortcuts, trees
from cotree_core._structures.clusters.lazy import forest as lazy_forest
from tests.bench import counting
from tests.bench.report import RESULTS, Report
from tests.bench.streams import STREAMS

TOURS, PLAIN, LAZY = "Euler tours on every level", "cluster forest", "lazy cluster forest"
SAVED = RESULTS / "levels_points.json"


class LazyAtOnce(connectivity.Connectivity):
    def raises_an_update(self):
        return -1


def unreserved_zeros(_size):
    """At 2**20 the lazy pool has more room than the machine has memory, and touches little."""
    no_reserve = 0x4000
    return np.frombuffer(mmap.mmap(-1, 2**36, mmap.MAP_PRIVATE | no_reserve), np.uint8)


def count_steps(largest):
    """For each structure, stream and power of two: steps an update, and bytes a spare edge."""
    counting.count_steps_in(sequences, arcs, graph, local_trees, forest)
    counting.count_steps_in(counts, trees, shortcuts, lazy_forest)
    growth._run_of_zeros = unreserved_zeros
    for name in ("_apply", "_adopt_all", "_apply_lazily"):
        setattr(connectivity, name, entry_dispatcher(getattr(connectivity, name).py_func))
    points = {TOURS: json.loads(Path(__file__).with_name("euler_tour_steps.json").read_text())}
    for structure, kind in ((PLAIN, connectivity.Connectivity), (LAZY, LazyAtOnce)):
        points[structure] = {name: {} for name in STREAMS}
        for power in range(8, largest[structure] + 1, 2):
            for name, stream in STREAMS.items():
                subject, rows, counting.STEPS[0] = kind(), stream(2**power), 0
                subject.make_room(2 * 2**power + 1, 3 * 2**power)
                subject.apply(rows)
                point = counting.STEPS[0] / len(rows), total_bytes(subject.arrays()) / 2**power
                points[structure][name][str(power)] = point
                print(structure, name, power, *map(round, point), flush=True)
    return points


def plot(points):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    for name, axes in zip(STREAMS, figure.subplots(1, len(STREAMS), sharey=True), strict=True):
        for structure, colour in ((LAZY, "C1"), (TOURS, "C0"), (PLAIN, "black")):
            curve = points[structure][name]
            sizes, steps = (
                [2 ** int(power) for power in curve],
                [each[0] for each in curve.values()],
            )
            axes.loglog(sizes, steps, "o-", color=colour, label=structure, markersize=3)
        axes.set_xscale("log", base=2)
        axes.set(title=name, xticks=2 ** np.arange(8, 21, 4))
        axes.grid(alpha=0.3, which="both")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel("|X|, the edges beyond a spanning tree")
    figure.supylabel("steps an update")
    figure.savefig(RESULTS / "levels.png", dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=16)
    parser.add_argument("--largest-lazy", type=int, default=12)
    arguments, report = parser.parse_args(), Report("levels")
    points = count_steps({PLAIN: arguments.largest, LAZY: arguments.largest_lazy})
    SAVED.write_text(json.dumps(points))
    for name, curve in points[PLAIN].items():
        power = max(curve, key=int)
        steps, size = np.divide(points[TOURS][name][power], curve[power])
        report.add(f"{name} at 2**{power}: fewer steps than Euler tours", steps, "×")
        report.add("  smaller", size, "×")
    plot(points)


if __name__ == "__main__":
    main()
