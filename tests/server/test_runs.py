"""Batches that go to the kernels together give what they would one by one."""

import random
import threading

import pytest

from cotree_core import Batch, InvalidInputError, Map, Update
from cotree_server import Settings
from cotree_server._storage.records import encode_record
from cotree_server._wire.batches import decode_batch
from cotree_server._writer.state import MapState, Reports
from tests.model import Model
from tests.server.harness import reweight, types, updates, watch
from tests.surfaces import grid_surface, random_surface


def proposal(listed, **fields):
    batch = Batch.of(listed)
    columns = {
        "ops": batch.ops.tolist(),
        "ids": batch.ids.tolist(),
        "values": batch.values.tolist(),
    }
    return decode_batch(updates.Batch(columns=columns, **fields), 100)


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_run_leaves_the_same_records(seed, weighted):
    surface, draw = random_surface(20, seed), random.Random(seed)
    together, apart = (
        MapState(Map.from_surface(surface, weighted=weighted), Settings()) for _ in range(2)
    )
    model = Model(surface)

    def next_update():
        update = model.random_update(draw, 25, 0.3)
        model.apply(update)
        return update

    for _ in range(15):
        run = [
            proposal(
                [next_update() for _ in range(draw.randint(1, 5))],
                idempotency_key=str(revision),
                expected_revision=revision,
                detail=updates.DETAIL_UPDATES,
            )
            for revision in range(apart.revision, apart.revision + draw.randint(2, 6))
        ]
        for found, one in zip(together.apply_together(run, Reports()), run, strict=True):
            expected = apart.apply(one, Reports())
            assert list(found.result) == list(expected.result)
            assert encode_record(found.record(), 1) == encode_record(expected.record(), 1)
    assert (together.info(), together.backlog) == (apart.info(), apart.backlog)


@pytest.mark.parametrize(
    "odd_one",
    [
        {"updates": [reweight(999, 1)]},
        {"updates": [reweight(1, 1)], "expected_revision": 1},
        {"updates": [reweight(0, 7)], "idempotency_key": "earlier"},
        {"updates": [{"delete": {"edge": 2}}], "idempotency_key": "in this run"},
        {"updates": [{"add_vertex": {}}] * 30},
        {},
    ],
)
def test_a_run_with_an_odd_batch_changes_nothing_or_stops_before_it(odd_one, monkeypatch):
    state = MapState(Map.from_surface(grid_surface(3, 3)), Settings(max_edges=30))
    earlier, first, last = (
        decode_batch(updates.Batch(**fields), 100)
        for fields in (
            {"updates": [reweight(0, 7)], "idempotency_key": "earlier"},
            {"updates": [{"delete": {"edge": 2}}], "idempotency_key": "in this run"},
            odd_one,
        )
    )
    state.apply(earlier, Reports())
    before = state.info(), Model(state.map.snapshot()).state()
    assert state.apply_together([first, last], Reports()) == []
    assert (state.info(), Model(state.map.snapshot()).state()) == before
    monkeypatch.setattr("cotree_server._writer.state._RUN_SECONDS", 60)
    in_turn = state.apply_in_turn([first, last, proposal([Update.set_weight(3, 1)])], Reports())
    assert [one.result.revision for one in in_turn] == ([2] if odd_one else [2, 3, 4])
    assert state.revision == in_turn[-1].result.revision


@pytest.mark.parametrize(
    "pair",
    [
        ({"ids": [0, 1], "values": [1]}, {"values": [2]}),
        ({"ids": [0], "values": [1, 2]}, {"ids": [1]}),
        ({"ids": [0], "values": [1], "id_counts": [1, 1]}, {"ids": [1], "values": [2]}),
        ({"ids": [0], "values": [1]}, {"ids": [1], "values": [2], "value_counts": [1, 1]}),
    ],
)
def test_bad_columns_do_not_mend_each_other_in_a_run(pair):
    state = MapState(Map.from_surface(grid_surface(3, 3)), Settings())
    ops = [updates.OP_SET_WEIGHT]
    run = [decode_batch(updates.Batch(columns=one | {"ops": ops}), 9) for one in pair]
    assert state.apply_together(run, Reports()) == []
    with pytest.raises(InvalidInputError, match="need"):
        [state.apply(one, Reports()) for one in run]


def test_a_run_takes_batches_with_counts_and_without():
    state = MapState(Map.from_surface(grid_surface(3, 3)), Settings())
    counted = decode_batch(updates.Batch(updates=[reweight(0, 7)]), 9)
    assert len(state.apply_together([counted, proposal([Update.set_weight(1, 8)])], Reports())) == 2
    assert state.map.snapshot().weights[:2].tolist() == [7, 8]


def test_a_run_logs_each_revision_s_own_change_of_the_cutset():
    together, apart = (MapState(Map.from_surface(grid_surface(5, 5)), Settings()) for _ in range(2))
    draw, reports = random.Random(0), Reports(cutset=True)
    run = [proposal([Update.set_weight(draw.randrange(75), draw.random())]) for _ in range(60)]
    assert together.apply_together([*run, proposal([Update.delete(0)])], reports) == []
    found = [applied.record() for applied in together.apply_together(run, reports)]
    expected = [apart.apply(one, reports).record() for one in run]
    assert [encode_record(one, 1) for one in found] == [encode_record(one, 1) for one in expected]
    assert len({one.cutset[0] for one in found}) > 2


def test_a_stream_is_applied_in_runs_round_its_rejection(api, torus, monkeypatch):
    apply, apply_together = MapState.apply, MapState.apply_together
    queued, lengths = threading.Event(), []

    def held_up(state, *arguments, **named):
        queued.wait(30)
        return apply(state, *arguments, **named)

    def counted(state, run, reports):
        applied = apply_together(state, run, reports)
        lengths.append(len(applied))
        return applied

    def decoding(batch, limit):
        if batch.idempotency_key == "99":
            queued.set()
        return decode_batch(batch, limit)

    monkeypatch.setattr("cotree_server._writer.jobs._AMPLE_UPDATES", 0)
    monkeypatch.setattr("cotree_server._rpc.edits._GATHERED_BATCHES", 50)
    monkeypatch.setattr(MapState, "apply", held_up)
    monkeypatch.setattr(MapState, "apply_together", counted)
    monkeypatch.setattr("cotree_server._rpc.edits.decode_batch", decoding)
    topics = [watch.TOPIC_SUMMARY, watch.TOPIC_GENERATORS, watch.TOPIC_TREE, watch.TOPIC_COTREE]
    watcher, stream, draw = api.watch(torus, topics), api.edit(torus), random.Random(0)
    watcher.reach(0)
    stream.send(reweight(999, 1))
    for number in range(100):
        edge = 999 if number == 60 else draw.randrange(27)
        stream.send(reweight(edge, draw.random()), idempotency_key=str(number))
    responses = stream.finish()[1:]
    assert responses.pop(60).rejection.reason == types.REASON_BAD_UPDATE
    assert [response.result.revision for response in responses] == list(range(1, 100))
    assert max(lengths) > 1 and 0 in lengths
    mirror = watcher.reach(99)
    assert [event.summary for event in mirror.events] == [r.result.summary for r in responses]
    whole = api.watch(torus, topics)
    assert whole.reach(99).loops == mirror.loops
    for call in watcher.call, whole.call:
        call.cancel()
