"""`sync` through a server with a store on disk, against `create` of the same mesh.

Times are interleaved. Memory is the peak of a new server, whole and above what it takes when idle.
For a sync, both include the map that it starts from. Give the widths of the scans as arguments, or
none for about 30,000 and a million edges. `make test-blender` saves the meshes of Blender's edits,
which are measured too.
"""

import contextlib
import itertools
import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import cotree
from cotree_core.formats.sources.values import PolygonList
from tests import blender, scans
from tests.bench.bench_sync import meshes
from tests.bench.report import Report
from tests.server.harness import server_process

TIME, MEMORY, REPEATS = 1.5, 2, 3
_names = map(str, itertools.count())


def listed(positions, faces, face_sizes=None):
    sizes = np.full(len(faces), 3) if face_sizes is None else face_sizes
    return PolygonList(faces.ravel().astype(np.int64), sizes, positions.astype(np.float64))


def sync(shape, mesh):
    shape.sync(mesh.positions, mesh.corners, face_sizes=mesh.sizes)


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


@contextlib.contextmanager
def warm_server():
    """Give a client, and a function that gives the server's peak, whole and above idle."""
    with (
        tempfile.TemporaryDirectory() as folder,
        server_process("--data", folder, "--log-level", "error") as (process, address),
        cotree.Client(address) as client,
    ):

        def kilobytes(field):
            return int(re.search(rf"{field}:\s*(\d+)", (status / "status").read_text())[1])

        first, *later = (listed(*mesh) for mesh in meshes(20, "diffusing", [1, 0.01]))
        shape = client.create(next(_names), first)
        sync(shape, later[0])
        shape.set_weights([shape.edges(cotree.Role.TREE)[0]], [1.0])
        sync(shape, later[1])
        status = Path("/proc", str(process.pid))
        (status / "clear_refs").write_text("5")
        idle = kilobytes("VmRSS")
        yield client, lambda: kilobytes("VmHWM") - np.array([0, idle])


def compare(report, name, sequence, memory=True):
    """Make a map of the first mesh, which may be None, and sync it to each of the others."""
    first, *later = sequence
    with warm_server() as (client, peaks):
        ratios = []
        for _ in range(REPEATS):
            created, synced = next(_names), client.create(next(_names), first)
            times = [seconds(sync, synced, mesh) for mesh in later]
            if not ratios:
                peak = peaks()
            client.delete(synced)
            ratios.append(np.array(times) / seconds(client.create, created, later[-1]))
            client.delete(created)
    steps = np.median(ratios, axis=0)
    if len(steps) > 1:
        report.add(f"{name}: time, median", statistics.median(steps), "x", at_most=TIME)
    report.add(f"{name}: time" + ", slowest" * (len(steps) > 1), steps.max(), "x", at_most=TIME)
    if memory:
        with warm_server() as (client, peaks):
            client.create("created", later[-1])
            for what, ratio in zip(("memory", "memory above idle"), peak / peaks(), strict=True):
                report.add(f"{name}: {what}", ratio, "x", at_most=MEMORY)


def on_a_scan(report, width):
    scan = listed(*scans.scan(width))
    size, is_large = f"{len(scan.corners) // 2:,} edges", len(scan.corners) > 200_000
    compare(report, f"{size}: into an empty map", [None, scan], is_large)
    for workload, shares in ("moving", [1]), ("diffusing", [1]), ("moving", [0.001] * 8):
        sequence = [listed(*mesh) for mesh in meshes(width, workload, shares)]
        compare(report, f"{size}: {workload} {shares[0]:.1%}", sequence, is_large)


def in_blender(report):
    steps = {step: listed(**mesh) for step, mesh in blender.saved_meshes().items()}

    def rebuild(mesh):
        cotree.Map.from_polygons(mesh.corners, mesh.positions, face_sizes=mesh.sizes).generators()

    def follow(shape, mesh):
        sync(shape, mesh)
        shape.generators()

    def ratios(shape, change, anew):
        first, *later = steps.values()
        sync(shape, first)
        return [seconds(change, shape, mesh) / seconds(anew, mesh) for mesh in later]

    with warm_server() as (client, _):
        ways = {
            "in process": lambda: ratios(cotree.Map(), follow, rebuild),
            "through a server": lambda: ratios(
                client.create(next(_names)), sync, lambda mesh: client.create(next(_names), mesh)
            ),
        }
        for way, run in ways.items():
            medians = np.median([run() for _ in range(1 + 2 * REPEATS)], axis=0)
            for step, ratio in zip(blender.STEPS[1:], medians, strict=True):
                report.add(f"Blender, {way}: {step}", ratio, "x", at_most=TIME)


def main():
    report = Report("sync_service")
    for width in map(int, sys.argv[1:] or [47, scans.LARGE]):
        on_a_scan(report, width)
    if blender.SAVED.exists():
        in_blender(report)


if __name__ == "__main__":
    main()
