"""The cost of an update against the genus, for each search and both modes.

The map is a triangulated torus of 1e6 edges with random weights, plus handles between random
faces, built afresh for each stream. The stream's first updates go one a call, for p99 and the
maximum, which so include Python's overhead. The rest go in batches of 1,000, for the mean; the
skeleton stream, which depends on the map, is recorded one by one and replayed. Only the maximum
has the first 50 updates, in which the search structures are first built. A stream has
100,000 updates, and the skeleton stream max(20,000, |X| / 2). Once a second has passed, the scan
stops, since it has nothing to rebuild, and so does HOLM after |X| / 2 updates.

One more map has 10,000 small handles, between faces that lie close, as a scan's are.

* reweight: a random edge gets a random weight.
* mix: all five operations, as in the benchmark of updates.
* skeleton: the heaviest edge of a random path of the skeleton of T is raised above all weights.
  On an unweighted map it is deleted and inserted again.
* handles, cross-cap: one is added at random and removed.

The maps of one stream take turns, so that a change in the machine's speed meets them all. That
needs about 13 GB, and an hour. `--streams` picks some, and `--default-only` leaves out the forced
searches, which take nearly all of that. `--plot` only draws the saved results.
"""

import argparse
import ctypes
import itertools
import json
import math
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import cotree_core
from cotree_core import Batch, Map, Op
from cotree_core._dynamic.search import Search
from cotree_core._jit.jit import entry
from cotree_core._mesh.flags import NODES_PER_EDGE
from cotree_core._structures import link_cut, skeleton
from tests.bench import workloads
from tests.bench.report import RESULTS, Report

LEVELS = [2, 20, 200, 2_000, 20_000, 200_000]
STREAMS = ["reweight", "mix", "skeleton", "handles", "cross-cap"]
MODES = ["weighted", "unweighted"]
HOSTILE = STREAMS[2:]
SMALL = "small"
WARM_UP, SINGLES, UPDATES, TURNS = 50, 2000, 100_000, 10
SAVED = RESULTS / "genus_points.json"


@entry
def _skeleton_edge(nodes, keys, vertices, edges, leftovers, draws):
    """The heaviest edge of a random skeleton edge of T or, with no skeleton, of a random loop."""
    for draw in draws:
        if len(edges) > 1:
            path = edges[draw % len(edges)]
            start, end = vertices[path.first].node, vertices[path.second].node
            if path.kind != skeleton.PATH or start % NODES_PER_EDGE > 2:
                continue
        else:
            start = NODES_PER_EDGE * leftovers[draw % len(leftovers)].slot
            end = start + 1
        edge = link_cut.heaviest_between(nodes, keys, start, end) if start > 0 else 0
        if edge > 0:
            return edge // NODES_PER_EDGE
    return 0


def skeleton_updates(subject, count):
    """Choose each update from the map as it then is."""
    random, engine = np.random.default_rng(0), subject._engine()
    for step in range(count if subject.weighted else count // 2):
        forests, slot = engine.maintainer.forests, 0
        vertices, edges = forests.skeleton.vertices, forests.skeleton.edges
        while not slot:
            draws = random.integers(2**40, size=32)
            slot = _skeleton_edge(
                forests.nodes, forests.keys, vertices, edges, forests.leftovers, draws
            )
        edge = int(engine.gem.edges.ids[slot])
        if subject.weighted:
            yield (Op.SET_WEIGHT, edge, 0), 1.0 + step
            continue
        p, _, q, _ = engine.gem.ties[4 * slot : 4 * slot + 4].tolist()
        p, q = (4 * int(engine.gem.edges.ids[flag >> 2]) + (flag & 3) for flag in (p, q))
        yield (Op.DELETE, edge, 0), 0.0
        yield (Op.INSERT, p, q), 1.0


def fixed_stream(name, surface, count):
    if name in ("reweight", "mix"):
        return (workloads.reweights if name == "reweight" else workloads.mix)(surface, count)
    p, q = np.random.default_rng(1).choice(workloads.wound_corners(surface), (2, count // 2))
    return workloads.added_and_removed(
        p, surface.se[q] if name == "handles" else p, len(surface.weights)
    )


class Trial:
    """One stream on one map. Making it takes the single calls; `take_turn` runs the batches."""

    def __init__(self, surface, weighted, search, stream):
        def fresh():
            subject = Map._from_valid(surface, weighted)
            subject._search = search
            subject.prepare()
            return subject

        self.subject, self.times, done, spent = fresh(), [], [], 0.0
        count = max(20_000, self.subject.euler_genus // 2)
        least = {Search.SCAN: 0, Search.HOLM: self.subject.euler_genus // 2}
        self._least = least.get(search, math.inf)
        for row, weight in (
            skeleton_updates(self.subject, count) if stream is None else zip(*stream, strict=True)
        ):
            op, *ids = row
            values = [weight] * (op not in (Op.DELETE, Op.CONTRACT))
            batch = Batch.from_columns([op], ids[: 1 + (op % 2 == 0)], values)
            start = time.perf_counter()
            self.subject.apply(batch)
            self.times.append(time.perf_counter() - start)
            done.append((row, weight))
            spent += self.times[-1] * (len(done) > WARM_UP)
            enough = (stream and len(done) == SINGLES) or (spent > 1 and len(done) >= self._least)
            if enough and len(done) % 2 == 0:
                break
        rows, weights = stream or map(np.array, zip(*done, strict=True))
        skipped = len(done)
        if stream is None:
            del self.subject
            self.subject, skipped = fresh(), WARM_UP
            self.subject.apply(*workloads.batches(rows[:WARM_UP], weights[:WARM_UP]))
        size = 1000 if spent < 1e-3 * (len(done) - WARM_UP) else 50
        self._batches = workloads.batches(rows[skipped:], weights[skipped:], size)
        self._seconds = self._applied = 0

    def take_turn(self, turn):
        first, stop = (len(self._batches) * each // TURNS for each in (turn, turn + 1))
        for batch in self._batches[first:stop]:
            if self._seconds > 1 and self._applied >= self._least:
                return
            start = time.perf_counter()
            self._applied += len(self.subject.apply(batch))
            self._seconds += time.perf_counter() - start

    def point(self):
        """The mean, p99 and maximum in µs, the updates behind the mean, and bytes an edge."""
        seconds = self._seconds / self._applied, np.percentile(self.times[WARM_UP:], 99)
        size = self.subject.nbytes / self.subject.summary().edges
        return [1e6 * one for one in (*seconds, max(self.times))] + [self._applied, size]


def in_turns(mode, name, cases):
    """The points of one stream, for pairs of a level and a search."""
    cotree_core.warm_up()
    # Let glibc keep freed memory (M_MMAP_MAX, M_TRIM_THRESHOLD): dozens of maps are built.
    for option, value in ((-4, 0), (-1, -1)):
        getattr(ctypes.CDLL(None), "mallopt", lambda *_: 0)(option, value)
    trials = {}
    for level, searches in itertools.groupby(cases, lambda case: case[0]):
        size = 20_000 if level == SMALL else level
        surface = workloads.with_handles(workloads.torus(1_000_000), size // 2 - 1, level == SMALL)
        stream = None if name == "skeleton" else fixed_stream(name, surface, UPDATES)
        for _, search in searches:
            key = f"{mode} {name} {level} {search.name.lower()}"
            trials[key] = Trial(surface, mode == "weighted", search, stream)
    for turn, trial in itertools.product(range(TURNS), trials.values()):
        trial.take_turn(turn)
    return {key: trial.point() for key, trial in trials.items()}


def run(mode, name, searches):
    cases = list(itertools.product([*LEVELS, SMALL], searches))
    # HOLM is far from the best there, and too large to keep beside the others.
    alone = [case for case in cases if case[1] == Search.HOLM and case[0] not in LEVELS[:-2]]
    for group in [case for case in cases if case not in alone], *([case] for case in alone):
        with ProcessPoolExecutor(1) as process:
            points = process.submit(in_turns, mode, name, group).result()
        for key, point in points.items():
            print(key, *(f"{value:,.1f}" for value in point), flush=True)
            yield key, point


def judge(points):
    def mean(mode, name, level, search="auto"):
        return points[f"{mode} {name} {level} {search}"][0]

    report = Report("genus")
    ratios = {
        case: mean(*case.split())
        / min(mean(*case.split(), other) for other in ("scan", "tour", "holm"))
        for case in {key.rsplit(" ", 1)[0] for key in points}
    }
    worst = max(ratios, key=ratios.get)
    report.add(
        f"Default against the best search, at worst ({worst})", ratios[worst], "×", at_most=1.3
    )
    report.add(
        f"  points of {len(ratios)} past 1.3×", sum(ratio > 1.3 for ratio in ratios.values())
    )
    for mode, name in sorted({tuple(key.split()[:2]) for key in points}, reverse=True):
        high, small = mean(mode, name, 20_000), mean(mode, name, SMALL)
        if name in HOSTILE:
            gain, growth = mean(mode, name, 20_000, "scan") / high, mean(mode, name, 200_000) / high
            report.add(f"{name}, {mode}: faster than the scan at 20,000", gain, "×", at_least=30)
            gain = mean(mode, name, SMALL, "scan") / small
            report.add("  with small handles", gain, "×", at_least=30)
            report.add(f"{name}, {mode}: 200,000 against 20,000", growth, "×", at_most=3)
        else:
            low = mean(mode, name, 2)
            report.add(f"{name}, {mode}: 20,000 against 2", high / low, "×", at_most=5)
            report.add("  with small handles", small / low, "×", at_most=5)


def plot(points):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(15, 6.4), layout="constrained")
    grid = figure.subplots(2, len(STREAMS), sharex=True, sharey=True)
    for mode, row in zip(MODES, grid, strict=True):
        for name, axes in zip(STREAMS, row, strict=True):
            if f"{mode} {name} 2 auto" not in points:
                axes.axis("off")
                continue
            for search, colour in (
                ("scan", "C3"),
                ("holm", "C1"),
                ("tour", "C0"),
                ("auto", "black"),
            ):
                if f"{mode} {name} 2 {search}" not in points:
                    continue
                means, p99, most, *_ = np.array(
                    [points[f"{mode} {name} {x} {search}"] for x in LEVELS]
                ).T
                axes.loglog(
                    LEVELS, means, "o-", color=colour, label=f"{search}, mean", markersize=3
                )
            axes.loglog(LEVELS, p99, "--", color="grey", label="auto, p99")
            axes.loglog(LEVELS, most, ":", color="grey", label="auto, maximum")
            axes.set_title(f"{name}, {mode}")
            axes.grid(alpha=0.3)
    grid[1][1].tick_params(labelleft=True)
    grid[1][0].legend(*grid[0][0].get_legend_handles_labels(), loc="center")
    figure.supxlabel("|X|, the Euler genus")
    figure.supylabel("µs an update")
    figure.savefig(RESULTS / "genus.png", dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", nargs="+", choices=STREAMS, default=STREAMS)
    parser.add_argument("--default-only", action="store_true")
    parser.add_argument("--plot", action="store_true")
    arguments = parser.parse_args()
    RESULTS.mkdir(parents=True, exist_ok=True)
    points = json.loads(SAVED.read_text()) if SAVED.exists() else {}
    searches = [Search.AUTO] if arguments.default_only else list(Search)
    if not arguments.plot:
        for name in arguments.streams:
            for mode in MODES[: 1 if name == "reweight" else 2]:
                points.update(run(mode, name, searches))
                SAVED.write_text(json.dumps(points))
    if all(f"weighted {name} 2 scan" in points for name in STREAMS):
        judge(points)
    if all(f"weighted {name} 2 auto" in points for name in STREAMS):
        plot(points)


if __name__ == "__main__":
    main()
