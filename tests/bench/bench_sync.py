"""`sync` against building the map anew, on scans. Each figure is a ratio of interleaved times.

A step is `sync` and `generators`; a rebuild is `from_polygons` and `generators`. Give the widths of
the scans as arguments, or none for about 30,000 and a million edges.
"""

import itertools
import sys
import time
from statistics import median

import numpy as np

from cotree_core import Map, warm_up
from cotree_core.hosting import is_prepared
from tests import scans
from tests.bench.report import Report
from tests.syncing.checks import forced

SHARES = 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1
#: At a million edges. Every other share, and every other size, has 1.5.
TARGETS = {
    ("moving", 0.001): 0.2,
    ("moving", 0.1): 0.7,
    ("moving", 1): 0.7,
    ("diffusing", 0.001): 0.2,
}
SETTLING = 3


def seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def rebuild(mesh, weighted=True):
    Map.from_polygons(mesh[1], mesh[0], weighted=weighted).generators()


def step(shape, mesh):
    shape.sync(*mesh)
    shape.generators()


def meshes(width, workload, shares):
    """The scan, and then the mesh after a step of each share."""
    random, volume, mesh = np.random.default_rng(0), scans.scan_volume(width), scans.scan(width)
    made = [mesh]
    for share in shares:
        if workload == "moving":
            mesh = scans.moving(mesh[0], share, random), mesh[1]
        else:
            scans.diffuse(volume, mesh[0], share, random)
            mesh = scans.mesh_of(volume)
        made.append(mesh)
    return made


def built(mesh, weighted=True):
    return Map.from_polygons(mesh[1], mesh[0], weighted=weighted)


def settled(sequence, weighted):
    """The steps go to and fro, since meshing takes longer than all else."""
    shape, order = built(sequence[0], weighted), itertools.cycle(sequence[1:] + sequence[1::-1])
    for mesh in itertools.islice(order, SETTLING):
        step(shape, mesh)
    return median(
        seconds(step, shape, mesh) / seconds(rebuild, mesh, weighted)
        for mesh in itertools.islice(order, repeats(mesh))
    )


def repeats(mesh):
    return 3 if len(mesh[1]) > 100_000 else 15


def shares(report, width, size):
    for workload, share in itertools.product(("moving", "diffusing"), SHARES):
        sequence, name = meshes(width, workload, [share] * 2), f"{size}: {workload} {share:.1%}"
        target = TARGETS.get((workload, share), 1.5) if width == scans.LARGE else 1.5
        report.add(name, settled(sequence, True), "x", at_most=target)
        if share in (0.001, 0.1, 1):
            report.add(f"{name}, unweighted", settled(sequence, False), "x", at_most=target)
            first = median(
                seconds(step, built(sequence[0]), sequence[1]) / seconds(rebuild, sequence[1])
                for _ in range(repeats(sequence[0]))
            )
            report.add(f"{name}, first sync", first, "x", at_most=1.5)


def preparing(report, width, size):
    mesh = scans.scan(width)
    found = [seconds(built(mesh).prepare) / seconds(rebuild, mesh) for _ in range(repeats(mesh))]
    report.add(f"{size}: preparing", median(found), "x", at_most=2)


def hindsight(report, width, size):
    """Runs of small steps between large ones, against the best of all choices for each step."""
    base, small, large = meshes(width, "moving", [0.001, 1])
    beside = scans.moving(large[0], 0.001, np.random.default_rng(1)), large[1]

    def cost(in_bulk, one, other):
        shape = forced(built(one), in_bulk)
        return min([seconds(step, shape, mesh) for mesh in (other, one, other)][1:])

    by_updates, small_bulk = cost(False, base, small), cost(True, base, small)
    large_bulk = cost(True, base, large)
    price = min(seconds(built(base).prepare) for _ in range(2))
    for run in 1, 2, 3, 4, 6, 12:
        shape, total = built(base), 0
        for pair in (large, beside), (base, small):
            total += sum(seconds(step, shape, pair[place % 2]) for place in range(1 + run))
            assert run < 12 or is_prepared(shape)
        best = 2 * (large_bulk + min(run * small_bulk, price + run * by_updates))
        name = f"{size}: a large step and {run} small, over the best in hindsight"
        report.add(name, total / best, "x", at_most=2)


def main():
    report = Report("sync")
    warm_up()
    for width in map(int, sys.argv[1:] or [47, scans.LARGE]):
        size = f"{len(scans.scan(width)[1]) * 3 // 2:,} edges"
        for part in shares, preparing, hindsight:
            part(report, width, size)


if __name__ == "__main__":
    main()
