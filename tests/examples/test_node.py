import re
import shutil
import subprocess
from pathlib import Path

import pytest

from cotree_core import Map, Update
from cotree_server import embedded

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "node"
BATCHES = [
    [Update.add_handle(0, 1)],
    [Update.add_cross_cap(2)],
    [Update.remove_face(4), Update.remove_face(6)],
]


def prism():
    source = (EXAMPLE / "edit-and-watch.js").read_text()
    text = re.search(r"PRISM = `(.*?)`", source, re.DOTALL)[1].replace(r"\n", "\n")
    rows = [line.split() for line in text.splitlines()]
    faces = [[int(corner) - 1 for corner in row[1:]] for row in rows if row[0] == "f"]
    return faces, [list(map(float, row[1:])) for row in rows if row[0] == "v"]


def described(loop):
    name = f"edge {loop.edge}" if loop.hole is None else f"hole {loop.hole}"
    sides = "one" if loop.one_sided else "two"
    return f"{name}: {sides}-sided loop {' '.join(map(str, loop.vertices))}"


def output_of(script):
    if not shutil.which("node"):
        pytest.skip("node is not on PATH")
    if not (EXAMPLE / "node_modules").is_dir():
        pytest.skip("run `npm install` in examples/node first")
    with embedded() as address:
        command = ["node", script, address]
        done = subprocess.run(command, cwd=EXAMPLE, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_node_syncs_and_prints_loops_as_points():
    steps = re.findall(r"^(\S.*)\n((?:  .*\n)*)", output_of("sculpt.js"), re.MULTILINE)
    assert [(head, body.count("\n")) for head, body in steps] == [
        ("start: revision 1, genus 1", 2),
        ("pull a corner: revision 2, genus 1", 2),
        ("cut the frame: revision 3, genus 0", 1),
    ]
    for _, body in steps:
        for first, *_, last in (re.findall(r"\(.*?\)", loop) for loop in body.splitlines()):
            assert first == last
    rim = set(re.findall(r"\((.*?)\)", steps[-1][1]))
    assert rim in ({"1 1 0", "3 3 0", "2 2 3"}, {"-1 1 0", "-3 3 0", "-2 2 1"})


def test_node_edits_and_watches():
    lines = output_of("edit-and-watch.js").splitlines()
    first, rejected, *rest = (line for line in lines if line.startswith("editor"))
    assert [first, *rest] == [f"editor: revision {revision}" for revision in (1, 2, 3)]
    assert "rejected" in rejected and "999" in rejected

    watched = "\n".join(line for line in lines if line.startswith("watcher"))
    reports = watched.split("watcher: revision ")[1:]
    assert [report.splitlines()[0] for report in reports] == [
        "0: Euler genus 0, orientable",
        "1: Euler genus 2, orientable",
        "2: Euler genus 3, non-orientable",
        "3: Euler genus 3, non-orientable",
    ]
    twin, before = Map.from_polygons(*prism()), set()
    for report, batch in zip(reports[1:], BATCHES, strict=True):
        twin.apply(batch)
        loops = set(map(described, twin.generators()))
        assert loops - before <= set(re.findall(r"watcher:   (.*)", report)) <= loops
        before = loops
    assert len(loops) == 4
    assert reports[3].count("-sided loop") == 1
