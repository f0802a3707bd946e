"""The published vectors, under every search, as one batch each."""

import json

import pytest

from cotree_core import Map, formats
from cotree_core._dynamic.search import Search
from cotree_core._jit.jit import JIT_ENABLED
from tests.model import ROLE_NAMES
from tests.shared_data import VECTORS, needs_shared

NAMES = [
    "k6_projective",
    "k7_torus",
    "klein_wide_weights",
    "rising_genus",
    "sphere_planar",
    "tiny_degenerate",
]


@needs_shared
@pytest.mark.parametrize("search", Search)
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("name", NAMES)
def test_each_state_is_the_expected_one(name, weighted, search):
    gem = json.loads((VECTORS / f"{name}.gem.json").read_text())
    subject = Map.from_gem(gem["se"], gem["weights"], weighted=weighted)
    subject._search = search
    count = None if JIT_ENABLED else 50
    results = subject.apply(formats.read_updates(VECTORS / f"{name}.updates.jsonl")[:count])
    lines = (VECTORS / f"{name}.expected.jsonl").read_text().splitlines()[:count]
    for result, expected in zip(results, map(json.loads, lines), strict=True):
        found = vars(result.summary) | {"changes": [[e, ROLE_NAMES[r]] for e, r in result.changes]}
        keys = expected.keys() if weighted else expected.keys() - {"changes", "mst_weight"}
        assert {key: found[key] for key in keys} == {key: expected[key] for key in keys}
    subject.check()
