"""Any node serves any map."""

import contextlib
import signal

import grpc
import pytest

from cotree.v1 import peer_service_pb2, peer_service_pb2_grpc
from cotree_client import Client, PermissionDeniedError, Tls, Update
from cotree_server import Settings, SetupError
from cotree_server._cluster.peers import Peer
from cotree_server._errors import ServiceError
from cotree_server._security import exposure_of_tokens
from tests.cluster import postgres
from tests.cluster.nodes import Cluster, wait_until
from tests.server.harness import (
    ALL_TOPICS,
    Api,
    churn,
    fails,
    reweight,
    reweights,
    running,
    types,
    watch,
)
from tests.server.test_deletion import delete_under_load
from tests.server.test_security import ADMIN, METHODS, TEAM, TOKENS, issue
from tests.surfaces import grid_surface


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    flags = "--lease-seconds", 10, "--progress-seconds", 0.2
    with Cluster(postgres.shared(), tmp_path_factory.mktemp("nodes"), *flags) as started:
        with contextlib.ExitStack() as stack:
            for node in started.nodes:
                node.api = Api(stack.enter_context(grpc.insecure_channel(node.address)))
            yield started
        assert started.errors() == []


@pytest.fixture
def torus(cluster, request):
    """A map's name, its owner and another node."""
    name = request.function.__name__
    cluster.nodes[0].api.create_gem(name, grid_surface(4, 4))
    owner = cluster.owner(name)
    return name, owner, cluster.others(owner)[0]


def test_a_forwarded_stream_keeps_no_memory_for_its_first_request(torus):
    name, _, other = torus
    stream = other.api.edit(name)
    stream.send(columns=reweights([0] * 100_000, [1] * 100_000))
    assert stream.next().result.revision == 1
    assert other.metric("memory_bytes") < 10**7
    stream.finish()


def test_every_query_has_the_same_outcome_on_another_node(torus):
    name, owner, other = torus

    arguments = {"ListEdges": {"role": types.ROLE_TREE}, "FindSeparator": {"epsilon": 0.5}}

    def outcome(node, method):
        try:
            answer = node.api.call(method, name, **arguments.get(method, {}))
        except grpc.RpcError as error:
            return error.code(), error.details(), error.trailing_metadata()
        if "progress" in answer.DESCRIPTOR.fields_by_name:
            answer.ClearField("progress")
        return answer

    changes = {"CreateMap", "ListMaps", "DeleteMap", "Apply", "Edit", "UploadBatch", "Watch"}
    changes.add("Sync")
    queries = [method.name for method in METHODS if method.name not in changes]
    before = other.metric("forwarded_total")
    for method in queries:
        assert outcome(other, method) == outcome(owner, method), method
    assert other.metric("forwarded_total") - before == len(queries)


def test_edits_and_their_rejections_are_passed_on(torus):
    name, owner, other = torus
    assert other.api.apply(name, reweight(0, 1), idempotency_key="k").revision == 1
    assert owner.api.apply(name, reweight(0, 1), idempotency_key="k").duplicate
    with fails("BAD_UPDATE") as error:
        other.api.apply(name, reweight(0, 1), reweight(999, 1))
    assert error.position == 1
    stream = other.api.edit(name)
    for edge in 1, 999, 2:
        stream.send(reweight(edge, 3))
    assert [answer.result.revision for answer in stream.finish()] == [2, 0, 3]


def test_subscribers_share_an_upstream_with_loops_and_one_without(torus):
    name, owner, other = torus
    streams = [other.api.watch(name, [topic]) for topic in ALL_TOPICS] + [other.api.watch(name)]
    for stream in streams:
        stream.reach(0)
    churn(owner.api, name, 30)
    head, direct = owner.api.info(name), owner.api.watch(name)
    resumed = other.api.watch(head, [ALL_TOPICS[0]], after_revision=3)
    assert len(resumed.reach(head.revision).events) == head.revision - 3
    *_, relayed = [stream.reach(head.revision) for stream in streams]
    truth = direct.reach(head.revision)
    for part in "summary", "sets", "loops", "edges":
        assert getattr(relayed, part) == getattr(truth, part)
    assert streams[-2].mirrors[0].cutset.loops() == truth.loops
    resumed.until(lambda mirror: head.revision in mirror.progress)
    direct.call.cancel()
    wait_until(lambda: owner.metric("streams") == 2, "the upstreams alone")
    assert other.metric("relays") == 2
    for stream in [*streams, resumed]:
        stream.call.cancel()
    wait_until(lambda: owner.metric("streams") == 0, "the end of the upstream")


def test_an_owner_logs_a_topic_while_a_relays_subscriber_follows_it():
    settings = {"store": postgres.shared().new_database()}
    settings |= {"retained_revisions": 10, "resume_seconds": 0, "lease_seconds": 1000}

    def logged():
        return postgres.query(settings["store"], "SELECT logs_cutset FROM cotree.maps")[0][0]

    with running(**settings) as owner:
        owner.create_gem("m", grid_surface(4, 4))
        with running(**settings) as other:
            stream = other.watch("m", [watch.TOPIC_CUTSET])
            stream.subscribe(1, "m", [watch.TOPIC_SUMMARY])
            stream.reach(0)
            for seed in range(3):
                stream.reach(churn(owner, "m", 15, seed))
            assert logged()
            stream.unsubscribe(0)
            stream.ending()
            wait_until(lambda: owner.apply("m") and not logged(), "the end of the logging")
            stream.reach(owner.info("m").revision, 1)


def test_a_map_made_again_is_not_taken_for_the_old(torus):
    name, _, other = torus
    old, stream = other.api.info(name), other.api.watch(name)
    stream.reach(0)
    other.api.call("DeleteMap", name)
    assert stream.ending().reason == types.REASON_MAP_NOT_FOUND
    other.api.create(name)
    stream.subscribe(1, old, after_revision=0)
    assert stream.ending(1).reason == types.REASON_MAP_REPLACED
    stream.call.cancel()


def test_maps_spread_are_handed_over_and_come_back(cluster):
    leaver, stayer = cluster.nodes[2], cluster.nodes[0]
    names = [f"spread/{number}" for number in range(45)]
    for name in names:
        stayer.api.create(name)
    placed = cluster.owners()
    assert {placed[name] for name in names} == set(cluster.addresses)
    assert leaver.stop(signal.SIGTERM) == 0
    assert len(postgres.query(cluster.url, "SELECT 1 FROM cotree.nodes")) == 2
    with Client(stayer.address) as client:
        for name in names:
            assert client.open(name).apply(Update.add_vertex()).revision == 1
        moved = {name for name, owner in cluster.owners().items() if owner != placed[name]}
        assert moved == {name for name in names if placed[name] == leaver.address}
        leaver.start()
        wait_until(lambda: cluster.owners() == placed, "the maps' return")
        assert {client.open(name).info().revision for name in names} == {1}


def test_forwarding_keeps_mutual_tls_and_the_callers_scope(tmp_path):
    authority = issue(tmp_path, "ca")
    for holder in "node", "client":
        issue(tmp_path, holder, authority)
    (tmp_path / "tokens").write_text(TOKENS)
    settings = {"store": postgres.shared().new_database(), "tokens": tmp_path / "tokens"}
    settings |= {"tls_cert": tmp_path / "node.crt", "tls_key": tmp_path / "node.key"}
    settings |= {"tls_client_ca": tmp_path / "ca.crt"}
    tls = Tls(ca=tmp_path / "ca.crt", cert=tmp_path / "client.crt", key=tmp_path / "client.key")
    with running(**settings) as first, running(**settings) as second:
        with Client(first.address, token=ADMIN, tls=tls) as admin:
            admin.create("team/a")
            admin.create("public/a")
        for revision, node in enumerate([first, second], 1):
            with Client(node.address, token=TEAM, tls=tls) as team:
                shape = team.open("team/a")
                with shape.mirror("generators") as mirror, shape.edit() as stream:
                    stream.submit(Update.add_vertex())
                    mirror.wait(revision, timeout=120)
                with pytest.raises(PermissionDeniedError):
                    team.open("public/a").apply(Update.add_vertex())


def test_no_token_goes_to_another_machine_in_the_clear(tmp_path):
    """The address is one that is kept for documents, and nothing connects to it."""
    (tmp_path / "tokens").write_text(TOKENS)
    far, metadata = "192.0.2.1:7447", (("authorization", f"Bearer {ADMIN}"),)
    settings = {"store": postgres.shared().new_database(), "tokens": tmp_path / "tokens"}
    with pytest.raises(SetupError, match="unencrypted"), running(**settings, advertise=far):
        pass
    peer = Peer(far, None, exposure_of_tokens(Settings(), far))
    with pytest.raises(ServiceError, match="unencrypted"), peer.calling("", "", metadata):
        pass
    assert exposure_of_tokens(Settings(allow_cleartext_token=True), far) is None


def test_the_peer_service_checks_the_token_and_its_scope(tmp_path):
    (tmp_path / "tokens").write_text(TOKENS)
    with running(store=postgres.shared().new_database(), tokens=tmp_path / "tokens") as api:
        Api(api.channel, ADMIN).create("private/a")
        stub, ref = peer_service_pb2_grpc.PeerServiceStub(api.channel), {"name": "private/a"}
        for token, reason in (None, "UNAUTHENTICATED"), (TEAM, "PERMISSION_DENIED"):
            options = Api(api.channel, token).options
            with fails(reason):
                next(stub.Open(peer_service_pb2.OpenRequest(map=ref), **options))
            with fails(reason):
                next(stub.Follow(iter([peer_service_pb2.FollowRequest(map=ref)]), **options))


def test_a_crashed_owner_is_replaced_before_its_lease_ends(tmp_path):
    cluster = Cluster(postgres.shared(), tmp_path, "--lease-seconds", 1000, size=2)
    with cluster, Client(cluster.addresses, retry_seconds=30) as client:
        shape = client.create("a")
        cluster.owner("a").stop()
        assert shape.apply(Update.add_vertex()).revision == 1


def test_a_deletion_under_load_is_reported_by_every_node(cluster):
    for attempt in range(9):
        first, second = (cluster.nodes[(attempt + step) % 3].api for step in range(2))
        delete_under_load(first, second, f"deleted-{attempt}")
