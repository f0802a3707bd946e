"""What the safeguards of a map cost: taking turns, `keep_topology` and `dry_run`.

Each ratio is of the same work on two copies of a scan, in alternating turns, and is the median of
the turns. Strokes are those of `bench_patches`.
"""

import copy
import statistics

import numpy as np

import cotree
from cotree_core._dynamic.engine import Engine
from tests import scans
from tests.bench import bench_patches, bench_updates
from tests.bench.bench_patches import timed
from tests.bench.report import Report, median_seconds

CALLS_A_TURN = 200


class Unguarded(cotree.Map):
    """Its lone updates take no turn."""

    def _apply_one(self, update):
        state = self._state
        result = (state if isinstance(state, Engine) else self._engine()).apply_one(update)
        return None if self._is_tracking else result


def run(method, calls):
    for arguments in calls:
        method(*arguments)


def dearer(own, other, calls):
    """In percent. Who goes second finds some memory in the cache, so that alternates too."""
    ratios = []
    for start in range(0, len(calls), 2 * CALLS_A_TURN):
        first, second = (calls[start + at :][:CALLS_A_TURN] for at in (0, CALLS_A_TURN))
        turns = (own, first), (other, first), (other, second), (own, second)
        seconds = [timed(run, *turn)[0] for turn in turns]
        ratios.append((seconds[0] + seconds[3]) / (seconds[1] + seconds[2]))
    return 100 * statistics.median(ratios) - 100


def turns(report):
    surface = bench_updates.scan_surface(scans.LARGE)
    guarded, bare = (kind.from_surface(surface) for kind in (cotree.Map, Unguarded))
    for name, calls in bench_updates.lone_streams(surface).items():
        cost = dearer(getattr(guarded, name), getattr(bare, name), calls)
        report.add(f"Taking turns, added to a lone `{name}`", cost, "%", at_most=5)
    pairs = np.random.default_rng(0).choice(guarded.snapshot().vertex_ids, (20_000, 2))
    for name, calls in ("connected", pairs.tolist()), ("vertex_flags", pairs[:, :1].tolist()):
        unwrapped = getattr(cotree.Map, name).__wrapped__.__get__(bare)
        cost = dearer(getattr(guarded, name), unwrapped, calls)
        report.add(f"Taking turns, added to the query `{name}`", cost, "%")


def strokes(report, name, width):
    meshes, _, boxes = bench_patches.sculpted(width)
    plain, guarded = (bench_patches.rebuild(*meshes[0]) for _ in range(2))
    passed, refused, tried = [], [], []
    for patch in bench_patches.patches(plain, boxes):
        own, _ = timed(plain.replace_faces, *patch)
        tried.append(
            timed(lambda patch=patch: guarded.replace_faces(*patch, dry_run=True))[0] / own
        )

        def is_kept(patch=patch):
            try:
                return guarded.replace_faces(*patch, keep_topology=True)
            except cotree.RejectedBatchError:
                return None

        seconds, result = timed(is_kept)
        (passed if result else refused).append((seconds / own, own))
        if not result:
            guarded.replace_faces(*patch)
    assert plain.summary() == guarded.summary()
    report.add(f"A stroke that `keep_topology` passes, {name} scan", np.median(passed, 0)[0], "×")
    report.add(f"A stroke that it refuses, {name} scan", np.median(refused, 0)[0], "×")
    report.add(f"Strokes that it passes, {name} scan", len(passed), f"of {len(boxes)}")
    report.add(f"A dry run of a stroke, {name} scan", np.median(tried), "×")
    copying = median_seconds(lambda: copy.copy(plain).prepare(), 1)
    report.add(
        f"A copy to try it on, {name} scan", copying / np.median(passed + refused, 0)[1], "×"
    )


def main():
    cotree.warm_up()
    report = Report("guards")
    turns(report)
    for name, width in ("small", scans.SMALL), ("large", scans.LARGE):
        strokes(report, name, width)


if __name__ == "__main__":
    main()
