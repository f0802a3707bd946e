"""What a sync claims from a server's budget covers what it allocates."""

import functools

import numpy as np
import pytest

from cotree import Map, Settings
from cotree_server._wire.batches import decode_batch
from cotree_server._wire.uploads import Upload
from cotree_server._writer.state import MapState, Reports
from cotree_server._writer.syncing import SyncJob
from tests.server.harness import service, updates
from tests.server.test_costs import assert_covered, nothing_mapped  # noqa: F401
from tests.surfaces import grid_triangles, torus_positions
from tests.syncing.test_sync_call import chunks

V, F = torus_positions(90, 90), grid_triangles(90, 90)
MESHES = {
    "the same": (V, F),
    "moved": (V + 1, F),
    "remeshed": (torus_positions(91, 90), grid_triangles(91, 90)),
    "a soup": (np.random.default_rng(0).random((F.size, 3)), np.arange(F.size).reshape(-1, 3)),
    "non-manifold vertices": (V, F[::3]),
    "nothing": ([], []),
}
pytestmark = pytest.mark.usefixtures("nothing_mapped")


def upload_of(positions, faces):
    upload = Upload(10**6)
    for chunk in chunks(positions, faces, 10**5):
        upload.add(service.SyncRequest(**chunk))
    return upload


@pytest.mark.parametrize("options", [{}, {"weld": 1e-9}, {"mend": True}])
def test_reading_the_mesh(options):
    uploads = [upload_of(V, [*F, [0, 1, 200]]) for _ in range(2)]
    peak, claimed = assert_covered(0, lambda: uploads.pop().target(service.ReadOptions(**options)))
    assert claimed < 4 * peak


@pytest.mark.parametrize("start", ["empty", "created", "prepared"])
@pytest.mark.parametrize("mesh", MESHES)
def test_the_work_on_the_writer(start, mesh):
    target = upload_of(*MESHES[mesh]).target(service.ReadOptions())
    make = Map if start == "empty" else functools.partial(Map.from_polygons, F, V)
    states = [MapState(make(), Settings(memory=True)) for _ in range(2)]
    for state in states * (start == "prepared"):
        state.map.prepare()
    job, reports = SyncJob(target, decode_batch(updates.Batch(), 0)), Reports(True, True)
    assert_covered(0, lambda: job.run(states.pop(), reports))


def test_a_kept_mesh_counts_towards_its_map():
    upload, states = upload_of(V, F), [MapState(Map(), Settings(memory=True)) for _ in range(2)]
    target, terms = upload.target(service.ReadOptions(), True), decode_batch(updates.Batch(), 0)
    for state, kept in zip(states, [None, {"a": upload.kept}], strict=True):
        SyncJob(target, terms, kept).run(state, Reports(True, True))
    assert states[1].nbytes - states[0].nbytes == V.nbytes + 4 * (F.size + len(F))
