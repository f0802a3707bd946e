"""Cuts and short loops.

The cut: a triangulated torus of 1e6 edges, closed, and again with 100 holes. `loops.cut` is set
against libigl's `cut_to_disk`, by the median CPU time of three runs in one process. Each starts
from its own input (a `Surface`, a triangle array); a further row adds building the `Surface`.
Cotree's time includes the opened mesh, while libigl's gives the cut's edges only.

The searches run once each, after compiling, on that torus and on stein_pizza.obj if it is at hand.

Many handles: each kind of surface comes in two sizes, about ten times apart in edges and in
handles. `handles` is exact and `homology_basis` has its defaults. A time is CPU time: the median of
three runs on the small surface, and one run on the large. Growth is the ratio of the two times,
raised to the power that makes the ratio of the edges ten.

The argument `cuts` or `handles` runs that half alone.
"""

import math
import statistics
import sys
import time

import igl
import numpy as np
from scipy.ndimage import gaussian_filter

from cotree_core import Map, formats, loops
from cotree_core._mesh.polygons import surface_from_polygons
from tests.bench.report import Report
from tests.scans import LARGE, SMALL, mesh_of, scan_volume
from tests.shared_data import MESHES
from tests.surfaces import grid_triangles, torus_positions

SIDE = 578

QUERIES = {
    "presentation": loops.presentations,
    "shortest system of loops": loops.shortest_loops,
    "a face's boundary classified": lambda surface: loops.classify_walk(
        surface, edges=np.flatnonzero((surface.sides == 0).any(axis=1))
    ),
    "non-contractible cycle, approximate": lambda surface: loops.shortest_cycle(
        surface, approximate=True
    ),
    "non-separating cycle, approximate": lambda surface: loops.shortest_cycle(
        surface, non_separating=True, approximate=True
    ),
    "all handles, approximate": lambda surface: loops.handles(surface, approximate=True),
}
EXACT_QUERIES = {
    "non-contractible cycle, exact": loops.shortest_cycle,
    "non-separating cycle, exact": lambda surface: loops.shortest_cycle(
        surface, non_separating=True
    ),
    "all handles, exact": loops.handles,
}


def noise_volume(width):
    return gaussian_filter(np.random.default_rng(0).standard_normal((width,) * 3), 1.5)


def gyroid_volume(width):
    x, y, z = np.meshgrid(*[0.1 + np.arange(width) * 2 * np.pi / 8.3] * 3, sparse=True)
    return np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)


MANY_HANDLES = {
    "Scan": (scan_volume, SMALL, LARGE),
    "Smoothed noise": (noise_volume, 39, 87),
    "Gyroid": (gyroid_volume, 36, 76),
}


def surface_of(volume):
    positions, triangles = mesh_of(volume)
    return surface_from_polygons(triangles, positions)[0]


def cpu_seconds(work, *arguments, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    return statistics.median(times)


def compare_cuts(report, name, triangles, positions):
    surface, _ = surface_from_polygons(triangles, positions)
    assert [one.name for one in loops.presentations(loops.cut(surface).surface)] == ["disk"]
    ours = cpu_seconds(loops.cut, surface, repeats=3)
    building = cpu_seconds(surface_from_polygons, triangles, positions, repeats=3)
    peer = cpu_seconds(igl.cut_to_disk, triangles, repeats=3)
    report.add(f"{name}: cut", 1000 * ours, "ms")
    report.add(f"{name}: libigl's cut_to_disk", 1000 * peer, "ms")
    report.add(f"{name}: speed against libigl", peer / ours, "x", at_least=5)
    report.add(f"{name}: the same from triangle arrays", peer / (ours + building), "x")
    return surface


def time_queries(report, name, surface, queries):
    for measure, query in queries.items():
        report.add(f"{name}: {measure}", 1000 * cpu_seconds(query, surface), "ms")


def time_many_handles(report, name, volume, widths):
    edges, times = [], []
    for width, repeats in zip(widths, (3, 1), strict=True):
        surface = surface_of(volume(width))
        size = f"{name}, {len(surface.ends):,} edges, genus {Map.from_surface(surface).genus:,}"
        start = time.perf_counter(), time.process_time()
        handles = cpu_seconds(loops.handles, surface, repeats=repeats)
        basis = cpu_seconds(loops.homology_basis, surface, repeats=repeats)
        cores = (time.process_time() - start[1]) / (time.perf_counter() - start[0])
        report.add(f"{size}: cores that both keep busy", cores)
        report.add(f"{size}: handles", 1000 * handles, "ms")
        report.add(f"{size}: basis", 1000 * basis, "ms")
        report.add(f"{size}: basis against handles", basis / handles, "x", at_most=3)
        edges.append(len(surface.ends))
        times.append(handles)
    growth = (times[1] / times[0]) ** (1 / math.log10(edges[1] / edges[0]))
    report.add(f"{name}: growth of handles for ten times the size", growth, "x", at_most=15)


def cuts_and_searches(report):
    triangles, positions = grid_triangles(SIDE, SIDE), torus_positions(SIDE, SIDE)
    torus = compare_cuts(report, "Torus of 1e6 edges", triangles, positions)
    holed = np.delete(triangles, slice(None, None, len(triangles) // 100 + 1), axis=0)
    compare_cuts(report, "With 100 holes", holed, positions)
    time_queries(report, "Torus of 1e6 edges", torus, QUERIES)
    pizza = MESHES / "stein_pizza.obj"
    if pizza.is_file():
        time_queries(
            report, "Pizza, genus 73", formats.read(pizza)[0].surface, QUERIES | EXACT_QUERIES
        )


def many_handles(report):
    for name, (volume, *widths) in MANY_HANDLES.items():
        time_many_handles(report, name, volume, widths)


PARTS = {"cuts": cuts_and_searches, "handles": many_handles}


def main():
    report = Report("loops")
    small, _ = surface_from_polygons(grid_triangles(5, 5), torus_positions(5, 5))
    for query in (*QUERIES.values(), loops.handles, loops.homology_basis):
        query(small)
    for part in sys.argv[1:] or PARTS:
        PARTS[part](report)


if __name__ == "__main__":
    main()
