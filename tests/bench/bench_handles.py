"""Tracked handles on a scan, beside an untracked map and beside finding them anew.

The *recompute* is `from_polygons` plus `homology_basis` on the same arrays. A tracked and an
untracked map take the same edits in turns. Times are CPU times. An argument gives another width
than the large scan's.
"""

import sys
import time

import numpy as np

import cotree
from tests import scans
from tests.bench.bench_patches import patches, sculpted
from tests.bench.report import Report
from tests.core.handles.solids import gyroid

STROKES, MOVES, MOVES_A_TURN, STEPS, REMESHES = 100, 100_000, 1_000, 12, 2


def timed(work, *arguments, **options):
    start = time.process_time()
    work(*arguments, **options)
    return time.process_time() - start


def recompute(positions, faces):
    return cotree.loops.homology_basis(cotree.Map.from_polygons(faces, positions))


def pair(positions, faces):
    plain, tracked = (cotree.Map.from_polygons(faces, positions) for _ in range(2))
    tracked.tracked_handles()
    return plain, tracked


def length_rows(report, tracked, after):
    handles = tracked.tracked_handles()
    total = sum(loop.length for handle in handles for loop in handle.loops)
    best = sum(loop.length for loop in cotree.loops.homology_basis(tracked))
    report.add(f"all loops against homology_basis, after {after}", total / best, "×", at_most=1.25)
    girths = [handle.length for handle in cotree.loops.handles(tracked)]
    excess = np.max(np.sort([handle.length for handle in handles]) / girths)
    report.add(f"worst girth against handles, after {after}", excess, "×", at_most=1.25)


def stroke_rows(report, shapes, boxes, anew):
    turns = zip(*(patches(shape, boxes) for shape in shapes), strict=True)
    seconds = [
        [timed(shape.replace_faces, *patch) for shape, patch in zip(shapes, turn, strict=True)]
        for turn in turns
    ]
    plain, tracked = np.transpose(seconds[1:])
    median = np.median(tracked)
    report.add("a stroke as a patch, tracked", 1e3 * median, "ms")
    report.add("  faster than the recompute", anew / median, "×", at_least=200)
    report.add("  against an untracked one", median / np.median(plain), "×", at_most=2)
    report.add("  at p99", 1e3 * np.percentile(tracked, 99), "ms")
    report.add("  at worst", 1e3 * tracked.max(), "ms")
    report.add("  untracked, at p99", 1e3 * np.percentile(plain, 99), "ms")


def dry_rows(report, tracked, boxes):
    ratios = [
        timed(tracked.replace_faces, *patch, dry_run=True) / timed(tracked.replace_faces, *patch)
        for patch in patches(tracked, boxes)
    ]
    report.add("a dry run of a stroke, tracked, against the stroke", np.median(ratios), "×")


def move_rows(report, shapes, count, where=""):
    surface, seconds = shapes[0].snapshot(), np.zeros(2)
    vertices, positions = scans.moves(surface.positions, count)
    moves = list(zip(surface.vertex_ids[vertices].tolist(), positions.tolist(), strict=True))

    def turn(shape, start):
        for vertex, position in moves[start : start + MOVES_A_TURN]:
            _ = shape.move_vertex(vertex, position).summary

    for start in range(0, count, MOVES_A_TURN):
        seconds += [timed(turn, shape, start) for shape in shapes]
    report.add(f"a lone move{where}, tracked, on average", 1e6 * seconds[1] / count, "µs")
    report.add("  against an untracked one", seconds[1] / seconds[0], "×", at_most=2)
    report.add("  more memory", 100 * (shapes[1].nbytes / shapes[0].nbytes - 1), "%", at_most=25)


def walk_rows(report, tracked):
    longest = max(
        (handle.loops[-1] for handle in tracked.tracked_handles()), key=lambda x: x.length
    )
    path = longest.vertices[:51].tolist()
    walk = path + path[-2::-1]
    seconds = np.median([timed(tracked.crossings, [walk]) for _ in range(50)])
    report.add("the class of a walk of 100 edges", 1e3 * seconds, "ms", at_most=1)


def sync_rows(report, name, first, meshes, anew, target):
    shapes = pair(*first)
    for shape in shapes:
        shape.sync(*first)
    plain, tracked = np.transpose(
        [[timed(shape.sync, *mesh) for shape in shapes] for mesh in meshes]
    )
    report.add(f"{name}, tracked", 1e3 * np.median(tracked), "ms")
    report.add("  faster than the recompute", anew / np.median(tracked), "×", at_least=target)
    report.add("  at worst", 1e3 * tracked.max(), "ms")
    report.add("  untracked", 1e3 * np.median(plain), "ms")
    return shapes[1]


def main(width=scans.LARGE):
    cotree.warm_up()
    report, random = Report("handles"), np.random.default_rng(0)
    small = scans.scan(44)
    cotree.loops.handles(warm := pair(*small)[1])
    warm.crossings(warm.generators())
    warm.add_handle(0, 99)
    (first, *_), _, boxes = sculpted(44, 20)
    for patch in patches(warm := pair(*first)[1], boxes):
        warm.replace_faces(*patch)
    (first, *_), _, boxes = sculpted(width, STROKES)
    anew = np.median([timed(recompute, *first) for _ in range(3)])
    report.add("the recompute", 1e3 * anew, "ms")
    fresh = cotree.Map.from_polygons(first[1], first[0])
    report.add("the first tracked_handles", 1e3 * timed(fresh.tracked_handles), "ms")

    _, tracked = shapes = pair(*first)
    stroke_rows(report, shapes, boxes, anew)
    move_rows(report, shapes, MOVES)
    walk_rows(report, tracked)
    length_rows(report, tracked, "the strokes and moves")
    dry_rows(report, fresh, boxes)

    for shape in (shapes := pair(*scans.mesh_of(gyroid(4, 11)))):
        shape.prepare()
    move_rows(report, shapes, MOVES // 10, " on a gyroid")

    positions, faces = first
    steps = positions + random.normal(0, 0.01, (STEPS, *positions.shape)).cumsum(axis=0)
    meshes = [(step, faces) for step in steps]
    length_rows(report, sync_rows(report, "every vertex moved", first, meshes, anew, 10), "that")

    volume = scans.scan_volume(width)
    meshes = [scans.mesh_of(volume + 0.01 * step) for step in range(1, 1 + REMESHES)]
    meshes = [(positions[::-1], len(positions) - 1 - faces) for positions, faces in meshes]
    sync_rows(report, "a whole remesh", first, meshes, anew, 1)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
