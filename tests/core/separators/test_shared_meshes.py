import itertools
import json

import pytest

from cotree_core import formats
from tests.core.separators import checks
from tests.shared_data import MESHES, needs_shared

pytestmark = needs_shared

ENTRIES = json.loads((MESHES / "expected.json").read_text()) if MESHES.is_dir() else []
MANIFOLD = [
    entry["file"] for entry in ENTRIES if not entry["malformed"] and entry["nonmanifold_edges"] == 0
]


def check_all(surface):
    checks.check_planarizing_set(surface)
    checks.check_separator(surface, 0.5)
    checks.check_separator(surface, 0.05)
    checks.check_tree_decomposition(surface)


@pytest.mark.parametrize("name", MANIFOLD)
def test_a_mesh(name):
    (reading,) = formats.read(MESHES / name)
    check_all(reading.surface)


@pytest.mark.parametrize("name", ["lutz_vertex_transitive.txt", "plantri_degree_8.planar"])
def test_a_catalogue(name):
    readings = list(itertools.islice(formats.read(MESHES / "maps" / name), 0, None, 5))
    assert readings
    for reading in readings:
        check_all(reading.surface)
