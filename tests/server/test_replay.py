"""The stages of replaying a log lead to the surface that the edits made."""

import itertools

import numpy as np
import pytest

from cotree_core import Batch, Map, Op, Update
from cotree_core._dynamic.edits import replay
from cotree_server._writer.replay import _surface_after
from tests.model import Model
from tests.surfaces import grid_triangles, torus_positions

STAGES = [
    [Update(Op.SET_WEIGHT, [3], [7.0]), Update(Op.SET_WEIGHT, [3], [-1.0])],
    [Update(Op.CUT_LOOP, [30, 31, 39]), Update(Op.MOVE_VERTEX, [0], [1, 2, 3])],
    [Update(Op.ADD_HANDLE, [6, 102, 1])],
]


@pytest.mark.parametrize("piece_bytes", [replay.PIECE_BYTES, 0])
@pytest.mark.parametrize("order", [(), *itertools.permutations(range(3)), (0, 0), (1, 0)])
def test_each_order_of_stages(order, piece_bytes, monkeypatch):
    monkeypatch.setattr(replay, "PIECE_BYTES", piece_bytes)

    def fresh():
        return Map.from_polygons(grid_triangles(8, 8), torus_positions(8, 8))

    expected, batches = fresh(), [Batch.of(STAGES[stage]) for stage in order]
    for batch in batches:
        expected.apply(batch)
    replayed = _surface_after(fresh().snapshot(), iter(batches))
    assert Model(replayed).state() == Model(expected.snapshot()).state()
    assert np.array_equal(replayed.positions, expected.snapshot().positions)
