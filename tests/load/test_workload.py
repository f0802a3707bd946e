from collections import deque
from random import Random
from types import SimpleNamespace

import pytest

from cotree_cli.load._workload import Workload, torus
from cotree_cli.load.plan import OPERATIONS
from cotree_core import Batch, Map


@pytest.mark.parametrize("mix", [*({name: 1} for name in OPERATIONS), dict.fromkeys(OPERATIONS, 1)])
def test_batches_stay_valid_and_the_map_small_however_writers_interleave(mix):
    side, writers, window, size = 5, 3, 3, 8
    system, random = torus(side, seed=0), Random(0)
    surface = Map.from_rotation_system(system.rotations, weights=system.weights)
    assert (surface.euler_genus, surface.orientable, surface.summary().faces) == (2, True, 50)
    workloads = [Workload(side, mix, writer, writers, seed=0) for writer in range(writers)]
    unanswered = [deque() for _ in workloads]
    genera = set()
    for _ in range(300):
        writer = random.randrange(writers)
        draft, first = workloads[writer].draft(size), surface.next_ids[0]
        assert len(surface.apply(Batch.from_columns(**vars(draft.columns)))) == size
        result = SimpleNamespace(new_edges=range(first, surface.next_ids[0]))
        unanswered[writer].append((draft, result))
        if len(unanswered[writer]) == window:
            workloads[writer].acknowledge(*unanswered[writer].popleft())
        assert 0 <= surface.summary().edges - 3 * side**2 <= 3 * writers * window * size
        genera.add(surface.euler_genus)
    assert (genera == {2}) == ("handle" not in mix)
    surface.check()
