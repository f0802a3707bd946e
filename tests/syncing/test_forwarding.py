"""A sync through a node that does not own the map."""

import grpc

import cotree
from cotree.wire import parts
from tests.cluster import postgres
from tests.server.harness import Api, fails, reweight, running
from tests.surfaces import grid_triangles, torus_positions
from tests.syncing.checks import assert_synced
from tests.syncing.test_remote_sync import upload
from tests.values import assert_same


def test_an_upload_in_parts_is_passed_on_whole_or_not_at_all(monkeypatch):
    monkeypatch.setattr(parts, "PART_NUMBERS", 7)
    V, F = torus_positions(6, 8), grid_triangles(6, 8)
    settings = {"store": postgres.shared().new_database(), "lease_seconds": 1000}
    with running(**settings) as owner:
        owner.create("m")
        with cotree.embedded(cotree.Settings(**settings)) as other, cotree.Client(other) as client:
            remote = client.open("m")
            with (
                remote.mirror("generators", positions=True) as placed,
                remote.watch("generators") as plain,
            ):
                next(plain)
                for revision, mesh in enumerate([(V, F), (V + 1, F), (V + 1, F[::3])], 1):
                    synced = remote.sync(*mesh)
                    assert synced.revision == owner.info("m").revision == revision
                    assert_synced(remote.snapshot(), synced, *mesh)
                    placed.wait(revision, timeout=200)
                    assert_same(placed.generators(), list(remote.generators(positions=True)))
                assert [loop.positions for loop in next(plain).generators.loops] == [None, None]
            with (
                grpc.insecure_channel(other) as channel,
                fails("INVALID_INPUT", "without a commit"),
            ):
                upload(Api(channel), "m", *[{"updates": [reweight(0, 2)]}] * 2, commit=False)
        assert owner.info("m").revision == 3
