"""The cutset topic is exact at every revision, and a map logs it only while that may be of use."""

import random

import numpy as np
import pytest

from cotree.wire import packing, parts
from cotree_core import Batch, InvalidInputError, Map, Op, Update
from cotree_server._writer.state import MapState
from tests.model import Model
from tests.server.harness import churn, loops_by_key, reweight, running, types, updates, watch
from tests.surfaces import grid_surface, random_surface

CUTSET, SURFACE, GENERATORS = watch.TOPIC_CUTSET, watch.TOPIC_SURFACE, watch.TOPIC_GENERATORS


def edit_with_holes(api, name, local, draw):
    """Apply one random batch to the hosted map and to its twin, and give the revision."""
    while True:
        surface = local.snapshot()
        if len(surface.face_ids) and draw.random() < 0.3:
            update = Update(Op.REMOVE_FACE, [draw.choice(surface.face_ids.tolist())])
        else:
            update = Model(surface).random_update(draw, 40, 0.3)
        try:
            local.apply([update])
        except InvalidInputError:
            continue
        batch = Batch.of([update])
        columns = {name: getattr(batch, name).tolist() for name in ("ops", "ids", "values")}
        return api.apply(name, columns=updates.UpdateColumns(**columns)).revision


def listed(api, name):
    return loops_by_key(api.call("ListGenerators", name).loops)


@pytest.mark.parametrize("seed", range(2))
def test_the_walked_loops_are_the_generators_at_every_revision(api, name, seed):
    surface, draw, kinds = random_surface(30, seed), random.Random(seed), set()
    api.create_gem(name, surface)
    local, stream = Map.from_surface(surface), api.watch(name, [CUTSET])
    stream.reach(0)
    for revision in range(80):
        if revision == 30:
            stream.subscribe(1, name, [GENERATORS])
        mirror = stream.reach(edit_with_holes(api, name, local, draw))
        loops = mirror.cutset.loops()
        assert loops == listed(api, name)
        assert revision < 30 or stream.reach(mirror.revision, 1).loops == loops
        kinds |= {(kind, one_sided) for (kind, _), (_, _, one_sided) in loops.items()}
    assert kinds == {("edge", False), ("edge", True), ("hole", False)}
    assert not all(event.HasField("cutset") for event in mirror.events)
    stream.call.cancel()


@pytest.mark.parametrize("unweighted", [False, True])
def test_changes_from_before_and_after_a_restart_make_one_history(tmp_path, unweighted):
    with running(data=tmp_path) as api:
        info = api.create_gem("m", random_surface(40, 5), unweighted=unweighted)
        stream = api.watch(info, [CUTSET])
        mirror = stream.reach(0)
        stream.call.cancel()
        churn(api, "m", 20)
    with running(data=tmp_path) as api:
        head = churn(api, "m", 20, seed=1)
        resumed = api.watch(info, [CUTSET], mirror=mirror, after_revision=0).reach(head)
        fresh = api.watch(info, [CUTSET]).reach(head)
        assert resumed.cutset.edges == fresh.cutset.edges
        assert resumed.cutset.loops() == listed(api, "m")


@pytest.fixture
def reported(monkeypatch):
    """Whether each batch that is applied by itself had to work out any changes."""
    found, apply = [], MapState.apply

    def noting(state, proposal, reports):
        found.append(any(reports))
        return apply(state, proposal, reports)

    monkeypatch.setattr(MapState, "apply", noting)
    return found


def edit(api, count):
    return [api.apply("m", reweight(0, weight)).revision for weight in range(count)][-1]


def follow_and_leave(api, topic, edits=0):
    stream = api.watch(api.create_gem("m", grid_surface(4, 4)), [topic])
    mirror = stream.reach(0)
    if edits:
        stream.reach(edit(api, edits))
    stream.unsubscribe(0)
    stream.ending()
    return stream, mirror.info


@pytest.mark.parametrize("topic", [SURFACE, CUTSET])
def test_a_topic_is_logged_while_it_is_followed_or_may_be_resumed(topic, reported, tap, eventually):
    with running(retained_revisions=5, resume_seconds=0) as api:
        stream, info = follow_and_leave(api, topic, edits=12)
        edit(api, 4)
        stream.subscribe(1, info, [topic], after_revision=12)
        assert len(stream.reach(16, 1).events) == 4
        stream.unsubscribe(1)
        stream.ending(1)
        edit(api, 8)
        assert reported == [True] * (16 + 5) + [False] * 3
        eventually(lambda: not (tap.find("m").logs_surface or tap.find("m").logs_cutset))
        stream.subscribe(2, info, [topic], after_revision=16)
        assert stream.ending(2).reason == types.REASON_COMPACTED


@pytest.mark.parametrize(
    ("settings", "logged"),
    [
        ({"retained_bytes": 1, "resume_seconds": 0}, 1),
        ({"retained_revisions": 0, "resume_seconds": 1000}, 4),
    ],
)
def test_bytes_end_the_logging_too_but_not_within_the_least_time(settings, logged, reported):
    with running(**settings) as api:
        follow_and_leave(api, CUTSET)
        edit(api, 4)
    assert sum(reported) == logged


def test_the_generators_cost_nothing_once_nobody_follows_them(reported):
    with running() as api:
        follow_and_leave(api, GENERATORS, edits=2)
        edit(api, 3)
    # The first commit after the last subscriber has left finds that out.
    assert reported == [True] * 3 + [False] * 2


@pytest.mark.parametrize("count", [0, 5, 12_000, 250_000])
def test_columns_are_packed_as_protobuf_would(count):
    draw = np.random.default_rng(count)
    columns = {
        "edges": draw.integers(-(2**63), 2**63 - 1, count) >> draw.integers(64, size=count),
        "se": draw.integers(300, size=(count, 4), dtype=np.int32),
        "weights": draw.normal(size=count),
        "faces": np.zeros(count, np.int64),
        "is_hole": draw.random(count) < 0.5,
    }
    expected = [
        watch.SurfaceChanges(**{name: column.tolist() for name, column in part.items()})
        for part in parts.slice_columns(columns)
    ]
    packed = packing.packed_messages(watch.SurfaceChanges, columns)
    assert list(packed) == [message.SerializeToString() for message in expected]
