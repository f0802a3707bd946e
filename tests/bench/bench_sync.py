"""`sync` against building the map anew, on scans. Each figure is a ratio of interleaved times.

A step is `sync` and `generators`; a rebuild is `from_polygons` and `generators`. Give the widths of
the scans as arguments, or none for about 30,000 and a million edges.
"""

import statistics
import sys
import time

import numpy as np

from cotree_core import Map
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
SETTLING, TIMED = 3, 3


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


def ratios(sequence, weighted):
    """Of each step. The steps go to and fro, since meshing takes longer than all else."""
    shape = built(sequence[0], weighted)
    order = [1, 2, 1, 0] * 2
    for mesh in (sequence[place] for place in order[: SETTLING + TIMED]):
        yield seconds(step, shape, mesh) / seconds(rebuild, mesh, weighted)


def shares(report, width, size):
    for workload in "moving", "diffusing":
        for share in SHARES:
            sequence = meshes(width, workload, [share] * 2)
            for weighted in True, False:
                first, *later = ratios(sequence, weighted)
                name = f"{size}: {workload} {share:.1%}" + ("" if weighted else ", unweighted")
                target = TARGETS.get((workload, share), 1.5) if width == scans.LARGE else 1.5
                report.add(name, statistics.median(later[-TIMED:]), "x", at_most=target)
                if weighted:
                    report.add(f"{name}, first sync", first, "x", at_most=1.5)


def preparing(report, width, size):
    mesh = scans.scan(width)
    found = [seconds(built(mesh).prepare) / seconds(rebuild, mesh) for _ in range(3)]
    report.add(f"{size}: preparing", statistics.median(found), "x", at_most=2)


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
    warm = meshes(20, "diffusing", [0.1])
    for in_bulk in True, False:
        step(forced(built(warm[0]), in_bulk), warm[1])
    for width in map(int, sys.argv[1:] or [47, scans.LARGE]):
        size = f"{len(scans.scan(width)[1]) * 3 // 2:,} edges"
        for part in shares, preparing, hindsight:
            part(report, width, size)


if __name__ == "__main__":
    main()
