"""The guarantees of a watch."""

import grpc
import numpy as np
import pytest

from cotree.wire import events, parts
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
from tests.surfaces import grid_surface, random_surface

HISTORIC = [watch.TOPIC_SUMMARY, watch.TOPIC_TREE]
COMPACTING = {"snapshot_updates": 1, "retained_revisions": 5}


@pytest.mark.parametrize("unweighted", [False, True])
def test_mirrors_that_join_at_any_time_end_up_exact(api, name, unweighted):
    api.create_gem(name, random_surface(30, 1), unweighted=unweighted)
    stream = api.watch()
    for number in range(4):
        stream.subscribe(number, name)
        head = churn(api, name, 40, seed=number)
    for number in range(4):
        stream.reach(head, number).assert_equals_server(api, name)
    stream.call.cancel()


def test_a_swap_in_the_tree_reroutes_a_loop(api, torus):
    stream = api.watch(torus)
    mirror = stream.reach(0)
    for revision in range(1, 30):
        leftover, loops = set(mirror.sets["leftover"]), dict(mirror.loops)
        on_loops = {edge for _, edges, _ in loops.values() for edge in edges} - leftover
        api.apply(torus, reweight(sorted(on_loops)[revision % len(on_loops)], revision / 20))
        stream.reach(revision).assert_equals_server(api, torus)
        if mirror.sets["leftover"] == leftover and mirror.loops != loops:
            break
    else:
        pytest.fail("no loop was rerouted")
    stream.call.cancel()


def test_only_the_topics_asked_for_are_sent(api, torus):
    stream = api.watch()
    fields = ["summary", "generators", "tree", "cotree", "leftover", "surface", "cutset"]
    for topic in ALL_TOPICS:
        stream.subscribe(topic, torus, [topic])
        stream.reach(0, topic)
    stream.subscribe(-5, torus, [])
    stream.reach(0, -5)
    head = churn(api, torus, 10)
    for number, field in [*zip(ALL_TOPICS, fields, strict=True), (-5, "summary")]:
        sent = stream.reach(head, number).events
        assert {found.name for e in sent for found, _ in e.ListFields()} == {"revision", field} | (
            {"next_ids"} if field == "surface" else set()
        )
    stream.call.cancel()


def test_subscriptions_come_and_go_on_one_stream(api, torus):
    stream = api.watch(torus)
    stream.subscribe(1, "missing")
    stream.subscribe(2, torus, [99])
    stream.subscribe(3, torus, after_revision=0)
    stream.subscribe(4, api.info(torus), after_revision=1)
    assert stream.ending(1).reason == types.REASON_MAP_NOT_FOUND
    assert {stream.ending(number).reason for number in (2, 3, 4)} == {types.REASON_INVALID_INPUT}
    stream.reach(0)
    stream.unsubscribe(0)
    stream.unsubscribe(77)
    assert not stream.ending(0).reason
    api.apply(torus, reweight(0, 5))
    stream.subscribe(0, torus)
    assert stream.reach(1).events == []
    stream.subscribe(0, torus)
    with fails("INVALID_INPUT", "in use"):
        stream.finish()


def test_a_half_closed_stream_lasts_until_its_map_is_deleted(api, torus):
    old, stream = api.info(torus), api.watch(torus)
    stream.requests.put(None)
    stream.reach(0)
    api.apply(torus, reweight(0, 5))
    api.call("DeleteMap", torus)
    assert stream.ending().reason == types.REASON_MAP_NOT_FOUND
    assert stream.mirrors[0].revision == 1
    assert list(stream.call) == []
    api.create_gem(torus, grid_surface(4, 4))
    stream = api.watch(old, after_revision=0)
    assert stream.ending().reason == types.REASON_MAP_REPLACED
    stream.finish()


def test_resuming_from_every_revision_gives_the_same_events(api, torus):
    topics = [topic for topic in ALL_TOPICS if topic != watch.TOPIC_GENERATORS]
    stream = api.watch(torus, topics)
    info = stream.reach(0).info
    live = stream.reach(churn(api, torus, 12)).events
    for after in range(13):
        stream.subscribe(1 + after, info, topics, after_revision=after)
        assert stream.reach(12, 1 + after).events == live[after:]
    stream.call.cancel()


def test_a_mirror_resumes_across_a_restart(tmp_path):
    with running(data=tmp_path) as api:
        info = api.create_gem("m", grid_surface(4, 4), unweighted=True)
        stream = api.watch(info)
        mirror = stream.reach(churn(api, "m", 10))
        stream.call.cancel()
    with running(data=tmp_path) as api:
        head = churn(api, "m", 20, seed=1)
        stream = api.watch(info, mirror=mirror, after_revision=mirror.revision)
        stream.reach(head).assert_equals_server(api, "m")


@pytest.mark.parametrize("topic", [watch.TOPIC_SURFACE, watch.TOPIC_CUTSET])
def test_a_logged_topic_has_no_history_before_its_first_subscriber(api, torus, topic):
    api.apply(torus, reweight(0, 5))
    stream = api.watch(api.info(torus), [topic], after_revision=0)
    stream.subscribe(1, api.info(torus), ALL_TOPICS[:-2], after_revision=0)
    assert stream.ending().reason == types.REASON_COMPACTED
    assert len(stream.reach(1, 1).loops) == 2
    stream.call.cancel()


def test_a_compacted_revision_has_an_error_of_its_own(tap, eventually):
    with running(**COMPACTING) as api:
        info = api.create_gem("m", grid_surface(4, 4))
        churn(api, "m", 40)
        key = tap.find("m").key
        eventually(lambda: tap.read_log(key, 0, 1)[0][0] == 36)
        stream = api.watch(info, HISTORIC, after_revision=34)
        error = stream.ending()
        assert (error.reason, error.code) == (
            types.REASON_COMPACTED,
            grpc.StatusCode.OUT_OF_RANGE.value[0],
        )
        stream.subscribe(0, info, HISTORIC, after_revision=35)
        assert len(stream.reach(40).events) == 5


def test_an_idle_subscriber_gets_progress():
    with running(progress_seconds=0.02) as api:
        api.create("m")
        stream = api.watch("m")
        stream.until(lambda mirror: mirror.progress == [0, 0])
        api.apply("m", {"add_vertex": {}})
        assert stream.until(lambda mirror: 1 in mirror.progress).revision == 1


def test_events_past_one_message_are_atomic(api, name, monkeypatch):
    monkeypatch.setattr(parts, "PART_NUMBERS", 7)
    monkeypatch.setattr(events, "PART_BYTES", 40)
    api.create_gem(name, grid_surface(8, 8))
    stream = api.watch(name)
    stream.reach(0).assert_equals_server(api, name)
    mirror = stream.reach(churn(api, name, 20))
    assert all(event.more for event in mirror.events)
    mirror.assert_equals_server(api, name)
    stream.call.cancel()


def test_a_part_of_an_event_has_each_topic_once():
    """protobuf.js keeps only the last of two messages in one field."""
    tree, cotree = (watch.Event(**{name: {"added": [7]}}) for name in ("tree", "cotree"))
    fragments = [event.SerializeToString() for event in (tree, tree, cotree)]
    assert list(map(watch.Event.FromString, events.event_parts(1, fragments))) == [
        watch.Event(revision=1, more=True, tree=tree.tree),
        watch.Event(revision=1, tree=tree.tree, cotree=cotree.cotree),
    ]


def stalled_channel(api):
    options = [("grpc.http2.bdp_probe", 0), ("grpc.use_local_subchannel_pool", 1)]
    return grpc.insecure_channel(api.address, options)


def test_a_stalled_subscriber_holds_up_nobody_and_catches_up_from_the_store(tap, monkeypatch):
    with running(watch_buffer_bytes=50_000) as api, stalled_channel(api) as channel:
        api.create_gem("m", grid_surface(20, 20))
        stalled, lively = Api(channel).watch("m"), api.watch("m")
        stalled.reach(0)
        lively.reach(0)
        random = np.random.default_rng(0)
        for revision in range(1, 61):
            api.apply("m", columns=reweights(range(1200), random.random(1200)))
            lively.reach(revision)
        reads, read_log = [], tap.store.read_log
        monkeypatch.setattr(tap.store, "read_log", lambda *a: reads.append(a) or read_log(*a))
        stalled.reach(60).assert_equals_server(api, "m")
        assert reads


def test_a_subscriber_that_stalls_in_its_snapshot_is_let_go(eventually):
    with running(stall_seconds=0.2, max_subscriptions=1) as api, stalled_channel(api) as channel:
        api.create_gem("m", grid_surface(150, 150))
        stalled = Api(channel).watch("m")
        assert stalled.next().HasField("started")

        def has_room():
            stream = api.watch("m", [])
            accepted = stream.next().HasField("started")
            stream.call.cancel()
            return accepted

        eventually(has_room)
        with pytest.raises(grpc.RpcError) as caught:
            list(stalled.call)
        assert caught.value.code() == grpc.StatusCode.UNAVAILABLE
