"""`RemoteMap.sync`, and the upload of a batch in parts."""

import asyncio
import concurrent.futures
import queue

import grpc
import numpy as np
import pytest

import cotree
from cotree.v1 import map_service_pb2 as service
from cotree.wire import parts
from cotree_client import _batches
from cotree_server._rpc import batch_uploads
from tests.faults.proxy import Proxy
from tests.server.harness import Api, fails, reweight, running
from tests.surfaces import grid_surface, grid_triangles, torus_positions
from tests.syncing.checks import assert_synced, renumbered
from tests.values import assert_same

V, F = torus_positions(6, 8), grid_triangles(6, 8)


@pytest.fixture(scope="module")
def address():
    with cotree.embedded(cotree.Settings(memory=True, max_batch_updates=10)) as served:
        yield served


@pytest.fixture
def client(address):
    with cotree.Client(address) as connected:
        yield connected


@pytest.fixture
def torus(client, request):
    return client.create(request.function.__name__, (V, F))


@pytest.fixture
def small_messages(monkeypatch):
    monkeypatch.setattr(_batches, "MAX_MESSAGE_BYTES", 200)
    monkeypatch.setattr(_batches, "PART_NUMBERS", 7)
    monkeypatch.setattr(parts, "PART_NUMBERS", 7)


def sync(remote, positions, faces):
    synced = remote.sync(positions, faces)
    assert remote.check() == synced.revision
    assert_synced(remote.snapshot(), synced, positions, faces)
    return synced


def test_each_sync_is_one_revision(torus):
    positions, faces, *_ = renumbered(V, F, np.random.default_rng(0))
    assert sync(torus, positions, faces).revision == 0
    # These are more moves than a batch may have updates.
    moved = sync(torus, positions + 1, faces[1:])
    assert (moved.revision, moved.moved, moved.removed, moved.added) == (1, 48, 1, 0)
    assert sync(torus, V + 1, F).revision == sync(torus, V + 1, F).revision == 2


def test_pinches_come_and_go(torus):
    for faces in F[::3], F[::2], F[1::3], F:
        sync(torus, V, faces)


def test_edits_by_others_are_undone_and_a_new_client_takes_over(torus, client):
    sync(torus, V, F[1:])
    other = client.open(torus.name)
    other.apply([cotree.Update.add_cross_cap(50), cotree.Update.set_weight(9, -1)])
    assert sync(torus, V, F[1:]).revision == 3
    sync(other, *renumbered(V * 2, F[9:], np.random.default_rng(0))[:2])
    assert sync(torus, V, F[2:]).revision == 5


def test_syncs_that_race_each_get_their_own_mesh(torus, client):
    def work(first):
        remote = client.open(torus.name) if first else torus
        return [(remote.sync(V, F[count:]), count) for count in range(first + 1, 10, 3)]

    with concurrent.futures.ThreadPoolExecutor() as pool:
        done = [one for results in pool.map(work, range(3)) for one in results]
    assert sorted(synced.revision for synced, _ in done) == list(range(1, 10))
    assert all(synced.summary.faces == 96 - count for synced, count in done)
    last, count = max(done, key=lambda one: one[0].revision)
    assert_synced(torus.snapshot(), last, V, F[count:])


@pytest.mark.parametrize("options", [{"weld": 0.9}, {"mend": True}, {"cut_non_manifold": True}])
def test_it_takes_what_a_map_takes(client, options, small_messages):
    remote, local = client.create("".join(options)), cotree.Map()
    for faces in [*F, [0, 1, 20]] if "weld" not in options else F[:9], F[:30:3], []:
        found, expected = (shape.sync(V, faces, **options) for shape in (remote, local))
        assert_same(found, expected)
        ids = local.snapshot().vertex_ids
        assert_same(found.vertex_indices(ids), expected.vertex_indices(ids))


def test_a_refusal_makes_no_revision(torus):
    with pytest.raises(cotree.InvalidInputError, match="vertices 0 and 1 has 3 faces"):
        torus.sync(V, [*F, [0, 1, 20]])
    with pytest.raises(cotree.InvalidInputError, match="this map has positions"):
        torus.sync(None, F)
    assert sync(torus, V, F[1:]).revision == 1


def test_under_asyncio(address, small_messages):
    async def work():
        async with cotree.AsyncClient(address) as client:
            shape = await client.create("asyncio")
            for faces in F, F[::3]:
                synced = await shape.sync(V, faces)
                assert_synced(await shape.snapshot(), synced, V, faces)
            return synced.revision

    assert asyncio.run(work()) == 2


@pytest.mark.parametrize("is_overtaken", [False, True])
def test_a_sync_whose_answer_is_lost_is_applied_again_only_after_another_edit(
    client, address, is_overtaken
):
    torus = client.create(f"lost-{is_overtaken}", (V, F))
    proxy = Proxy(int(address.rpartition(":")[2]))
    with cotree.Client(proxy.address) as far, concurrent.futures.ThreadPoolExecutor() as pool:
        remote = far.open(torus.name)
        remote.sync(V, F)
        with torus.mirror() as mirror:
            proxy.lose_replies()
            pending = pool.submit(remote.sync, V + 1, F[5:])
            mirror.wait(1, timeout=200)
        if is_overtaken:
            torus.move_vertex(20, [0, 0, 0])
        proxy.drop()
        synced = pending.result()
    proxy.close()
    assert (synced.revision, synced.moved) == ((3, 1) if is_overtaken else (1, 48))
    assert torus.revision == synced.revision
    assert_synced(torus.snapshot(), synced, V + 1, F[5:])


def test_a_mesh_larger_than_a_message_is_one_revision_and_outlasts_a_restart(tmp_path):
    positions, faces = torus_positions(300, 320), grid_triangles(300, 320)
    settings = cotree.Settings(data=tmp_path)
    with cotree.embedded(settings) as address, cotree.Client(address) as client:
        synced = client.create("large", weighted=False).sync(positions, faces)
    assert (synced.revision, synced.summary.genus, synced.added) == (1, 1, len(faces))
    # Each vertex takes 24 bytes, and each corner at least 2.
    assert positions.nbytes + 3 * faces.size > _batches.MAX_MESSAGE_BYTES * 0.9
    with cotree.embedded(settings) as address, cotree.Client(address) as client:
        again = client.open("large").sync(positions, faces)
    assert (again.revision, again.summary) == (1, synced.summary)


def test_apply_sends_a_large_patch_in_parts(client, small_messages):
    result = client.create("patch").apply(cotree.Update.replace_faces([], F, V))
    assert (result.revision, result.summary.genus) == (1, 1)
    assert result[0].new_faces == range(96)


def upload(api, name, *pieces, commit=True):
    requests = [service.UploadBatchRequest(map={"name": name}, part=part) for part in pieces]
    requests[-1].commit = commit
    return list(api.maps.UploadBatch(iter(requests), **api.options))[-1].result


def test_only_a_commit_applies_an_upload(address):
    with grpc.insecure_channel(address) as channel:
        api = Api(channel)
        api.create_gem("raw", grid_surface(4, 4))
        part = {"updates": [reweight(0, 2)]}
        with fails("INVALID_INPUT", "without a commit"):
            upload(api, "raw", part, part, commit=False)
        requests = queue.SimpleQueue()
        requests.put(service.UploadBatchRequest(map={"name": "raw"}, part=part))
        with pytest.raises(grpc.RpcError, match="DEADLINE"):
            list(api.maps.UploadBatch(iter(requests.get, None), timeout=0.3))
        requests.put(None)
        with fails("BAD_UPDATE") as error:
            upload(api, "raw", part, {"updates": [reweight(999, 2)]})
        assert error.position == 1
        assert upload(api, "raw", part, part, {"idempotency_key": "k"}).revision == 1
        assert api.apply("raw", reweight(0, 2), reweight(0, 2), idempotency_key="k").duplicate


def test_an_upload_is_held_to_the_limits(monkeypatch):
    with running(max_upload_bytes=20_000, max_batch_updates=10) as api:
        api.create_gem("m", grid_surface(4, 4))
        with fails("LIMIT", "max_batch_updates"):
            upload(api, "m", *[{"updates": [reweight(0, 2)] * 6}] * 2)
        with fails("LIMIT", "max_upload_bytes"):
            upload(api, "m", *[{"columns": {"ids": [0] * 1000}}] * 3)
        monkeypatch.setattr(batch_uploads, "MAX_BATCH_BYTES", 10_000)
        with fails("LIMIT", "limit of 10000 bytes"):
            upload(api, "m", *[{}] * 50)
        assert upload(api, "m", *[{}] * 30).revision == 1
