"""Install Cotree from a wheel and from a git URL, and run it outside the checkout.

Run it as `python tests/examples/check_install.py`. The git URL gives what is committed.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
TETRAHEDRON = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 2 3 4\nf 3 1 4\n"
PACKAGES = "cotree.v1.types_pb2", "cotree_core", "cotree_server", "cotree_client", "cotree_cli"


def run(folder, *command):
    """Return stdout. Nothing of the checkout or of the user's settings reaches the command."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if name == "COTREE_CACHE_DIR" or not name.startswith(("PYTHON", "COTREE_"))
    }
    print("+", *command, flush=True)
    return subprocess.run(
        command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE, timeout=900
    ).stdout.decode()


def require(holds, what, output):
    if not holds:
        sys.exit(f"{what}:\n{output}")


def check(folder, requirement):
    venv.create(folder / "venv", with_pip=True)
    python, cotree = folder / "venv/bin/python", folder / "venv/bin/cotree"
    run(folder, python, "-m", "pip", "install", "--quiet", requirement)
    code = f"import {', '.join(PACKAGES)}\n" + "".join(f"print({p}.__file__)\n" for p in PACKAGES)
    places = run(folder, python, "-c", code)
    installed = all(Path(line).is_relative_to(folder) for line in places.splitlines())
    require(installed, "a package comes from outside the environment", places)

    (folder / "tetrahedron.obj").write_text(TETRAHEDRON)
    output = run(folder, cotree, "analyze", "tetrahedron.obj", "--json")
    found = json.loads(output)
    right = (found["edges"], found["euler_genus"], found["mst_weight"]) == (6, 0, 3)
    require(right, "analyze is wrong", output)

    output = run(folder, cotree, "demo", "--pause", "0")
    require("handle 0 born" in output and "cross-cap 1 died" in output, "no demo", output)


def main():
    with tempfile.TemporaryDirectory(prefix="cotree-install-") as name:
        folder = Path(name).resolve()
        run(folder, sys.executable, "-m", "build", "--outdir", folder / "dist", CHECKOUT)
        (wheel,) = (folder / "dist").glob("*.whl")
        check(folder / "wheel", wheel)
        check(folder / "git", f"git+{CHECKOUT.as_uri()}")
    print("Both installations work.")


if __name__ == "__main__":
    main()
