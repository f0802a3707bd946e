import os
from pathlib import Path

import pytest

from cotree_core import formats
from cotree_server import embedded
from tests.surfaces import grid_triangles, torus_positions


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    """Keep the user's settings and store out of the tests."""
    for name in list(os.environ):
        if name.startswith("COTREE_") and name != "COTREE_CACHE_DIR":
            monkeypatch.delenv(name)
    monkeypatch.setenv("COTREE_DATA", str(tmp_path / "store"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def torus():
    """The name of a file in the current folder: 96 vertices, 288 edges and 192 triangles."""
    surface = formats.from_mesh((torus_positions(8, 12), grid_triangles(8, 12))).surface
    Path("torus.obj").write_bytes(formats.write(surface, "obj"))
    return "torus.obj"


@pytest.fixture
def address():
    with embedded() as address:
        yield address
