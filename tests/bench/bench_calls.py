"""Each kind of call through the library, the client and the command, to find the worst gap.

The meshes are of Schwarz's P surface, closed at its sides, to which nothing was tuned. The client
calls a durable server in a process of its own. A command reads a PLY file or a map on that server,
and its time includes starting Python. Times are wall-clock, after one call on a smaller mesh.
Give the widths of the grids as arguments, or none for about 10,000 and 300,000 edges.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import cotree
from cotree import loops, separators
from cotree_cli._every_call import run_every_kernel
from cotree_cli.load.scan import mesh_of
from tests.bench.report import Report
from tests.server.harness import server_process

PERIOD = 11
#: A method with its arguments, then the command if there is one.
METHODS = [
    ("summary", (), "show map:NAME"),
    ("generators", (), "analyze FILE"),
    ("components", (), None),
    ("holes", (), None),
    ("connected", (0, 1), None),
    ("face_vertices", (0,), "show map:NAME --face 0"),
    ("one_sided_loop", (), None),
    ("cutset", (), None),
    ("snapshot", (), "export map:NAME out.ply"),
    ("to_mesh", (), None),
    ("check", (), "check NAME"),
    ("set_weight", (0, 1.0), None),
    ("set_weight", (1, 1.0), "edit NAME set_weight edge=2 weight=1"),
    ("tracked_handles", (), None),
    ("add_cross_cap", (30,), None),
]
FUNCTIONS = [
    (loops.presentations, {}, None),
    (loops.shortest_loops, {}, None),
    (loops.shortest_cycle, {}, None),
    (loops.homology_basis, {}, "loops basis FILE"),
    (loops.dual_generators, {}, None),
    (loops.handles, {}, "handles FILE"),
    (loops.cut, {}, "cut FILE -o out.ply"),
    (loops.repair, {"below": 30}, "repair FILE --below 30 -o out.ply"),
    (separators.planarizing_set, {}, "planarize FILE"),
    (separators.separator, {"epsilon": 0.5}, "separator FILE --epsilon 0.5"),
    (separators.implicit_decomposition, {}, None),
]


def lattice(width):
    x, y, z = np.cos(2 * np.pi / PERIOD * (np.indices((width,) * 3) + 0.3))
    return mesh_of(x + y + z + 0.4)


def measure(address, width, folder):
    """Give the name of each call with its milliseconds by interface."""
    name, file, (positions, faces) = f"lattice-{width}", Path(folder, "in.ply"), lattice(width)
    made = {}

    def timed(work, *arguments, **options):
        start = time.perf_counter()
        made["last"] = work(*arguments, **options)
        return 1000 * (time.perf_counter() - start)

    def command(line):
        words = line.replace("NAME", name).replace("FILE", str(file)).split()
        flags = ["--server", address] if "NAME" in line else []
        run = [sys.executable, "-m", "cotree_cli", *words, *flags]
        return timed(lambda: subprocess.run(run, cwd=folder, check=True, capture_output=True))

    with cotree.Client(address) as client:
        loading, local = timed(cotree.load, (positions, faces)), made["last"]
        creating, remote = timed(client.create, name, (positions, faces)), made["last"]
        file.write_bytes(cotree.formats.write(local, "ply"))
        yield "create", loading, creating, command("create NAME-2 FILE")
        moved = positions + 0.01, faces
        yield "sync", timed(local.sync, *moved), timed(remote.sync, *moved), None
        for function, options, line in FUNCTIONS:
            far = timed(getattr(remote, function.__name__), **options)
            yield function.__name__, timed(function, local, **options), far, line and command(line)
        for method, arguments, line in METHODS:
            near, far = (timed(getattr(one, method), *arguments) for one in (local, remote))
            yield f"{method}{list(arguments) or ''}", near, far, line and command(line)


def main():
    run_every_kernel()
    report = Report("calls")
    with (
        tempfile.TemporaryDirectory() as folder,
        server_process("--data", folder, "--log-level", "error") as (_, address),
    ):
        list(measure(address, 14, folder))
        for width in map(int, sys.argv[1:] or [20, 66]):
            size = f"{len(lattice(width)[1]) * 3 // 2:,} edges"
            for call, *times in measure(address, width, folder):
                for way, taken in zip(("library", "client", "command"), times, strict=True):
                    if taken is not None:
                        report.add(f"{size}: {call}, {way}", taken, "ms")


if __name__ == "__main__":
    main()
