"""The first compile, into an empty cache, and `cotree analyze` on a small mesh after it."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from cotree_core import Map, formats
from tests.bench.report import Report, median_seconds
from tests.surfaces import grid_triangles, torus_positions


def main():
    report = Report("compile")
    with tempfile.TemporaryDirectory() as folder:
        mesh, updates = Path(folder, "torus.obj"), Path(folder, "updates.jsonl")
        torus = Map.from_polygons(grid_triangles(20, 20), torus_positions(20, 20))
        mesh.write_bytes(formats.write(torus.snapshot(), "obj"))
        updates.write_text('{"op": "delete", "edge": 0}\n')

        def seconds(*arguments, repeats=1):
            environment = os.environ | {"COTREE_CACHE_DIR": folder}
            command = [sys.executable, *arguments]
            return median_seconds(
                lambda: subprocess.run(command, env=environment, check=True, capture_output=True),
                repeats,
            )

        reading = seconds("-m", "cotree_cli", "analyze", mesh)
        editing = reading + seconds("-m", "cotree_cli", "replay", mesh, updates)
        everything = editing + seconds("-c", "import cotree_core; cotree_core.warm_up()")
        report.add("First `cotree analyze`", reading, "s")
        report.add("  and the first `cotree replay`", editing, "s", at_most=60)
        report.add("  and the kernels of high genus", everything, "s", at_most=90)
        warm = seconds("-m", "cotree_cli", "analyze", mesh, repeats=5)
        report.add("`cotree analyze` after that", warm, "s", at_most=2)


if __name__ == "__main__":
    main()
