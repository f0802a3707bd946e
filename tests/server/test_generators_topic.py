"""The generators are traced away from the writer, and `pending` is short."""

import random
import threading

import pytest

from cotree_core import Map
from cotree_server._feed import loops
from cotree_server._hosting import tracing
from tests.server.harness import churn, loops_by_key, reweight, running, types, watch
from tests.server.test_cutset_topic import edit_with_holes
from tests.surfaces import grid_surface, random_surface

TOPICS = [watch.TOPIC_GENERATORS, watch.TOPIC_CUTSET]


@pytest.fixture
def gate(monkeypatch):
    """Tracing waits while this is clear."""
    gate, after = threading.Event(), loops.LoopEncoder.after
    gate.set()

    def held(encoder, deltas):
        assert gate.wait(120)
        return after(encoder, deltas)

    monkeypatch.setattr(loops.LoopEncoder, "after", held)
    yield gate
    gate.set()


def test_a_slow_trace_holds_up_neither_edits_nor_other_topics(api, torus, gate):
    gate.clear()
    slow, quick = api.watch(torus), api.watch(torus, [watch.TOPIC_CUTSET])
    quick.reach(0)
    head = churn(api, torus, 30)
    quick.reach(head)
    gate.set()
    slow.reach(head).assert_equals_server(api, torus)
    for stream in slow, quick:
        stream.call.cancel()


@pytest.mark.parametrize("buffer", [0, 1 << 20])
def test_pending_is_sent_only_once_its_end_is_ready(gate, buffer):
    with running(watch_buffer_bytes=buffer) as api:
        api.create_gem("m", grid_surface(4, 4))
        stream = api.watch("m")
        mirror = stream.reach(0)
        stream.subscribe(1, "m", [watch.TOPIC_SUMMARY])
        stream.reach(0, 1)
        gate.clear()
        head = churn(api, "m", 30)
        stream.reach(head, 1)
        assert mirror.revision < head and not mirror.pending
        gate.set()
        stream.reach(head).assert_equals_server(api, "m")
        assert any(event.generators.pending for event in mirror.events)
        assert not buffer or not any(event.generators.replace for event in mirror.events)


def test_one_trace_takes_in_many_changes_of_edges_and_holes(api, name, gate):
    surface, draw, kinds = random_surface(30, 0), random.Random(0), set()
    api.create_gem(name, surface)
    local, stream = Map.from_surface(surface), api.watch(name)
    stream.reach(0)
    for _ in range(8):
        gate.clear()
        *_, head = (edit_with_holes(api, name, local, draw) for _ in range(10))
        gate.set()
        mirror = stream.reach(head)
        mirror.assert_equals_server(api, name)
        kinds |= {kind for kind, _ in mirror.loops}
    assert kinds == {"edge", "hole"}
    stream.call.cancel()


def test_no_cost_of_tracing_earns_a_longer_rest_than_the_bound(api, torus, monkeypatch):
    """Each trace is charged an hour. Its rests would add up to more than the calls' timeout."""
    timed = tracing._timed
    monkeypatch.setattr(tracing, "_LULL_SECONDS", 3600.0)
    monkeypatch.setattr(tracing, "_timed", lambda *given: (timed(*given)[0], 3600.0))
    stream = api.watch(torus)
    stream.reach(0)
    for seed in range(3):
        stream.reach(churn(api, torus, 10, seed)).assert_equals_server(api, torus)
    stream.call.cancel()


def test_only_the_loops_that_changed_are_encoded_and_sent(api, name, monkeypatch):
    api.create_gem(name, random_surface(60, 2))
    stream = api.watch(name, TOPICS)
    mirror, encoded, pieces = stream.reach(0), [], loops.loop_pieces
    monkeypatch.setattr(loops, "loop_pieces", lambda loop: encoded.append(loop) or pieces(loop))
    changed = 0
    for edge in range(40):
        before = dict(mirror.loops)
        event = stream.reach(api.apply(name, reweight(edge, -edge)).revision).events[-1]
        differing = {key for key, loop in mirror.cutset.loops().items() if before.get(key) != loop}
        assert set(loops_by_key(event.generators.loops)) == differing
        changed += len(differing)
    assert 0 < len(encoded) == changed < 40 * len(mirror.loops)
    stream.call.cancel()


def test_subscribers_that_join_a_busy_map_start_from_exact_loops(api, name):
    api.create_gem(name, random_surface(40, 1))
    editor = threading.Thread(target=churn, args=(api, name, 400))
    editor.start()
    streams = []
    while not streams or (editor.is_alive() and len(streams) < 24):
        streams += [api.watch(name, TOPICS), api.watch(name, TOPICS)]
        streams[-1].reach(0)
    editor.join()
    for stream in streams[-4:] + streams[:2]:
        stream.reach(400)  # A mirror compares the two topics at each revision.
    for stream in streams:
        stream.call.cancel()


def test_tracing_starts_anew_after_it_passed_the_limit():
    with running(max_result_ids=5) as api:
        api.create("m")
        api.apply("m", {"add_vertex": {}}, {"insert": {"p": -1, "q": -2}})
        api.apply("m", {"insert": {"p": 0, "q": 1}})
        stream = api.watch("m", TOPICS)
        assert stream.ending().reason == types.REASON_LIMIT
        api.apply("m", {"delete": {"edge": 1}})
        stream.subscribe(0, "m", TOPICS)
        assert stream.reach(3).loops == {}


def test_the_limit_counts_the_loops_that_there_are_now():
    """A cross-cap's loop has 3 ids."""
    cross_cap = {"insert": {"p": 0, "q": 0}}
    with running(max_result_ids=7) as api:
        api.create("m")
        api.apply("m", {"add_vertex": {}}, {"insert": {"p": -1, "q": -1}})
        stream = api.watch("m", TOPICS)
        assert len(stream.reach(1).loops) == 1
        for edge in range(1, 5):
            api.apply("m", cross_cap)
            assert len(stream.reach(2 * edge).loops) == 2
            api.apply("m", {"delete": {"edge": edge}})
            assert len(stream.reach(2 * edge + 1).loops) == 1
        api.apply("m", cross_cap, cross_cap)
        assert stream.ending().reason == types.REASON_LIMIT
