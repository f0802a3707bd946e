"""`keep_topology` and `dry_run` on a server leave nothing for anyone to see."""

import numpy as np
import pytest

import cotree
from cotree import RejectedBatchError, Update
from tests.surfaces import grid_triangles, torus_positions
from tests.values import assert_same

POINTS, FACES = torus_positions(6, 8), grid_triangles(6, 8)


def test_they_answer_as_in_process_and_make_no_revision(client, name):
    remote, local = client.create(name, (POINTS, FACES)), cotree.load((POINTS, FACES))
    with remote.watch("cutset", "surface") as events:
        assert next(events).revision == 0
        for call in (
            lambda m, **flags: m.apply([Update.flip_edge(0, 9), Update.add_cross_cap(60)], **flags)[
                1
            ],
            lambda m, **flags: m.replace_faces([3], [], **flags),
            lambda m, **flags: m.sync(POINTS, FACES[1:], **flags),
        ):
            with pytest.raises(RejectedBatchError, match="topology would change") as here:
                call(local, keep_topology=True)
            with pytest.raises(RejectedBatchError) as there:
                call(remote, keep_topology=True)
            assert str(there.value) == str(here.value)
            assert_same(call(remote, dry_run=True), call(local, dry_run=True))
        assert (remote.revision, remote.next_ids) == (0, local.next_ids)
        synced = remote.sync(2 * POINTS, FACES, keep_topology=True)
        assert (synced.revision, next(events).revision) == (1, 1)
    assert np.array_equal(remote.snapshot().positions, 2 * POINTS)
    remote.check()


def test_a_whole_remesh_is_guarded(client, name):
    remote = client.create(name, (torus_positions(30, 30), grid_triangles(30, 30)))
    points, faces = torus_positions(31, 33), grid_triangles(31, 33)
    with pytest.raises(RejectedBatchError, match="boundaries from 0 to 1"):
        remote.sync(points, faces[1:], keep_topology=True)
    tried = remote.sync(points, faces, keep_topology=True, dry_run=True)
    done = remote.sync(points, faces, keep_topology=True)
    assert (tried.revision, done.revision, tried.summary) == (0, 1, done.summary)
    assert np.array_equal(tried.face_ids, done.face_ids)


def test_a_dry_run_neither_uses_nor_finds_a_key(client, name):
    remote, update = client.create(name, (POINTS, FACES)), Update.add_cross_cap(0)
    remote.apply(update, key="once", dry_run=True)
    assert not remote.apply(update, key="once").duplicate
    assert remote.apply(Update.add_cross_cap(40), key="once", dry_run=True).summary.euler_genus == 4


def test_batches_of_a_stream_are_guarded_one_by_one(client, name):
    remote = client.create(name, (POINTS, FACES))
    with remote.edit() as stream:
        pending = [
            stream.submit(Update.remove_face(face), keep_topology=face % 2, dry_run=not face % 2)
            for face in range(40)
        ]
        for tried, refused in zip(pending[::2], pending[1::2], strict=True):
            assert tried.result().summary.boundaries == 1
            with pytest.raises(RejectedBatchError):
                refused.result()
    assert remote.revision == 0
