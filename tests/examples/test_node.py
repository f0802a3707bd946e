import shutil
import subprocess
from pathlib import Path

import pytest

from cotree_server import embedded

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "node"


@pytest.mark.skipif(not shutil.which("node"), reason="node is not on PATH")
@pytest.mark.skipif(
    not (EXAMPLE / "node_modules").is_dir(), reason="run `npm install` in examples/node first"
)
def test_node_edits_and_watches():
    with embedded() as address:
        command = ["node", "edit-and-watch.js", address]
        done = subprocess.run(command, cwd=EXAMPLE, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    lines = done.stdout.splitlines()
    assert [line for line in lines if line.startswith("watcher")] == [
        "watcher: revision 0: Euler genus 0, orientable, 0 leftover edges",
        "watcher: revision 1: Euler genus 2, orientable, 2 leftover edges",
        "watcher: revision 2: Euler genus 3, non-orientable, 3 leftover edges",
    ]
    first, rejected, second = (line for line in lines if line.startswith("editor"))
    assert (first, second) == ("editor: revision 1", "editor: revision 2")
    assert "rejected" in rejected and "999" in rejected
