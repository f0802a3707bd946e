from collections import deque
from random import Random
from types import SimpleNamespace

import pytest

from cotree_cli.load._mesh_workload import EditableMesh, MeshWorkload
from cotree_cli.load._workload import Workload, torus
from cotree_cli.load.plan import MESH_OPERATIONS, OPERATIONS, Plan
from cotree_core import Map, formats
from tests.scans import scan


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
        assert len(surface.apply(draft.columns)) == size
        result = SimpleNamespace(new_edges=range(first, surface.next_ids[0]))
        unanswered[writer].append((draft, result))
        if len(unanswered[writer]) == window:
            workloads[writer].acknowledge(*unanswered[writer].popleft())
        assert 0 <= surface.summary().edges - 3 * side**2 <= 3 * writers * window * size
        genera.add(surface.euler_genus)
    assert (genera == {2}) == ("handle" not in mix)
    surface.check()


@pytest.mark.parametrize("names", [*([name] for name in MESH_OPERATIONS), MESH_OPERATIONS])
def test_mesh_edits_stay_valid_however_writers_interleave(names):
    writers, window, size, mix = 3, 3, 20, dict.fromkeys(names, 1)
    positions, triangles = scan(16)
    start = formats.from_mesh((positions, triangles[20:])).surface
    surface, random = Map.from_surface(start), Random(0)
    before = surface.summary()
    mesh = EditableMesh.of(start, Plan(mesh="scan", mix=mix, writers=writers))
    workloads = [MeshWorkload(mesh, mix, writer, writers, seed=0) for writer in range(writers)]
    unanswered = [deque() for _ in workloads]
    for _ in range(200):
        writer = random.randrange(writers)
        draft, first = workloads[writer].draft(size), surface.next_ids[1]
        assert len(surface.apply(draft.columns)) == size
        result = SimpleNamespace(new_vertices=range(first, surface.next_ids[1]))
        unanswered[writer].append((draft, result))
        if len(unanswered[writer]) == window:
            workloads[writer].acknowledge(*unanswered[writer].popleft())
    after = surface.summary()
    assert 0 <= after.vertices - before.vertices <= writers * window * size
    assert (after.euler_genus, after.boundaries) == (before.euler_genus, before.boundaries)
    assert after.mst_weight != before.mst_weight
    assert (surface.next_ids[1] > start.next_ids[1]) == ("split" in names)
    surface.check()
