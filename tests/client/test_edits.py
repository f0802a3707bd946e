"""Batches, singly and pipelined."""

import inspect
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import cotree_client as cc
import cotree_core
from cotree.v1 import updates_pb2
from cotree.wire import parts
from cotree_client import Batch, Update
from tests.client.checks import assert_mirrors, recomputed
from tests.model import ROLE_NAMES
from tests.shared_data import VECTORS, needs_shared

POINT = (0.5, 0.25, 2.0)


def test_every_form_of_a_batch(torus):
    core_update = cotree_core.Update(cotree_core.Op.SET_WEIGHT, [np.int32(2)], [12])
    torus.apply(Batch.set_weights(np.arange(2), [10, 11]))
    torus.apply(core_update)
    torus.apply(cotree_core.Batch.of([Update.set_weight(3, 13), Update.add_vertex(POINT)]))
    torus.apply(Update.set_weight(edge, 10 + edge) for edge in (4, 5))
    assert torus.snapshot().weights[:6].tolist() == [10, 11, 12, 13, 14, 15]
    assert tuple(torus.position(48)) == POINT


@pytest.mark.parametrize("count", [1_500, 20_000])
def test_details_that_come_in_several_messages(torus, count, monkeypatch):
    monkeypatch.setattr(parts, "PART_NUMBERS", 10_000)
    batch = Batch.set_weights(np.arange(count) % 144, np.random.default_rng(0).random(count))
    expected, result = recomputed(torus.snapshot()).apply(batch), torus.apply(batch)
    assert list(result) == list(expected) and result[-1].summary == result.summary
    assert (result.revision, result.duplicate, torus.revision) == (1, False, 1)


@pytest.mark.parametrize("details", [False, True])
def test_rejections_are_typed(torus, details):
    with pytest.raises(cc.RejectedBatchError) as caught:
        torus.apply([Update.set_weight(0, 1), Update.delete(999)], details=details)
    assert caught.value.position == 1
    torus.apply(Update.insert(0, 2), expected_revision=0, details=details)
    with pytest.raises(cc.RevisionMismatchError) as caught:
        torus.apply(Update.delete(0), expected_revision=0, details=details)
    assert caught.value.revision == 1
    with pytest.raises(cc.RejectedBatchError) as caught:
        torus.apply(Update.flip_edge(*torus.edge(0).ends), details=details)
    assert caught.value.choices == (0, 144)


def test_bad_batches_are_refused_before_they_are_sent(torus):
    with pytest.raises(cc.RejectedBatchError, match="update 1: a str is not an Update"):
        torus.apply([Update.delete(0), "delete"])
    with pytest.raises(cc.InvalidInputError, match="integers"):
        torus.apply(Update.delete(1.5))
    with torus.edit() as stream:
        with pytest.raises(cc.LimitError, match="bytes"):
            stream.submit(Batch.set_weights(np.zeros(600_000, int), np.ones(600_000)))
        assert stream.submit(Update.delete(0)).result().revision == 1


def test_a_key_of_ones_own_applies_once(torus):
    first, second = (torus.apply(Update.insert(0, 2), key="once") for _ in range(2))
    assert (first.duplicate, second.duplicate) == (False, True)
    assert first.new_edges == second.new_edges == range(144, 145)


def test_a_rejection_leaves_the_stream_open_and_is_never_lost(torus):
    with torus.edit() as stream:
        bad, good = stream.submit(Update.delete(999)), stream.submit(Update.delete(0))
        assert good.result().revision == 1
        with pytest.raises(cc.RejectedBatchError):
            bad.result()
    with pytest.raises(cc.RejectedBatchError), torus.edit() as stream:
        stream.submit(Update.delete(999))
        stream.submit(Update.delete(1))
    assert torus.info().revision == 2
    with pytest.raises(cc.CotreeError, match="closed"):
        stream.submit(Update.delete(2))


def test_threads_share_a_stream(torus):
    with torus.edit(window=2) as stream, ThreadPoolExecutor(4) as pool:
        pending = list(pool.map(stream.submit, [Update.insert(0, 2)] * 100))
    assert sorted(each.result().revision for each in pending) == list(range(1, 101))


def test_deleting_the_map_ends_the_stream(client, torus):
    with torus.edit() as stream:
        stream.submit(Update.delete(0)).result()
        client.delete(torus)
        with pytest.raises(cc.MapNotFoundError):
            stream.submit(Update.delete(1)).result()


@needs_shared
@pytest.mark.parametrize("gem", sorted(VECTORS.glob("*.gem.json")), ids=lambda path: path.name)
def test_the_vectors(client, name, gem):
    def lines(kind):
        path = gem.with_name(gem.name.replace("gem.json", f"{kind}.jsonl"))
        return [json.loads(line) for line in path.read_text().splitlines()]

    updates = [getattr(Update, line.pop("op"))(**line) for line in lines("updates")]
    remote = client.create(name, gem)
    # No handle of these maps is local, which makes tracking slow.
    with remote.mirror(*set(cc.Topic) - {"handles"}) as mirror:
        with remote.edit() as stream:
            batches = [updates[start : start + 13] for start in range(0, len(updates), 13)]
            pending = [stream.submit(batch, details=True) for batch in batches]
        results = [update for each in pending for update in each.result()]
        for result, expected in zip(results, lines("expected"), strict=True):
            changes = [[edge, ROLE_NAMES[role]] for edge, role in result.changes]
            assert changes == expected.pop("changes")
            assert {key: getattr(result.summary, key) for key in expected} == expected
        assert_mirrors(mirror, remote, handles=False)


@pytest.mark.parametrize("field", [*updates_pb2.Update.DESCRIPTOR.fields], ids=lambda one: one.name)
def test_an_argument_has_one_name_in_the_schema_the_client_and_the_library(field):
    names = [each.name for each in field.message_type.fields]
    assert list(inspect.signature(getattr(Update, field.name)).parameters) == names
    on_a_map = inspect.signature(getattr(cotree_core.Map(), field.name)).parameters
    assert [name for name in on_a_map if name not in ("keep_topology", "dry_run")] == names
