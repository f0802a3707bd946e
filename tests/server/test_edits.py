"""Apply and the edit stream."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cotree_core import Kind, Map, Op, Update
from tests.server.harness import fails, joined, reweight, reweights, service, types, updates
from tests.shared_data import VECTORS, needs_shared
from tests.surfaces import grid_surface, grid_triangles, torus_positions

LETTERS = {types.ROLE_TREE: "T", types.ROLE_COTREE: "C", types.ROLE_LEFTOVER: "X"}
HERE = {"x": 0.5, "y": 1.5, "z": 2.5}
XYZ = tuple(HERE.values())


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def create_mesh(api, name):
    triangles, points = grid_triangles(6, 6), torus_positions(6, 6)
    api.create(name, {"polygons": {"vertices": triangles.ravel(), "positions": points.ravel()}})
    return Map.from_polygons(triangles, points)


@needs_shared
@pytest.mark.parametrize("path", sorted(VECTORS.glob("*.gem.json")), ids=lambda path: path.name)
@pytest.mark.parametrize("size", [1, 64])
def test_the_vectors(api, name, path, size):
    api.create(name, {"file": path.read_bytes()})
    stem = path.name.removesuffix(".gem.json")
    listed = [{line.pop("op"): line} for line in lines(VECTORS / f"{stem}.updates.jsonl")]
    expected = lines(VECTORS / f"{stem}.expected.jsonl")
    watch, stream = api.watch(name), api.edit(name)
    watch.reach(0)
    for start in range(0, len(listed), size):
        stream.send(*listed[start : start + size], detail=updates.DETAIL_UPDATES)
    responses = stream.finish()
    results = [update for response in responses for update in response.result.updates]
    assert len(results) == len(expected)
    for result, state in zip(results, expected, strict=True):
        roles = map(LETTERS.get, result.changed_roles)
        found = {"changes": [list(pair) for pair in zip(result.changed_edges, roles, strict=True)]}
        assert {key: found.get(key, getattr(result.summary, key, None)) for key in state} == state
    mirror = watch.reach(len(responses))
    assert [event.summary for event in mirror.events] == [r.result.summary for r in responses]
    mirror.assert_equals_server(api, name)
    watch.call.cancel()


def test_the_schema_numbers_operations_and_kinds_as_the_core_does():
    assert {op.name.lower(): op for op in Op} == {
        field.name: field.number for field in updates.Update.DESCRIPTOR.fields
    }
    assert {f"OP_{op.name}": op for op in Op} == dict(updates.Op.items()[1:])
    assert {f"KIND_{kind.name}": kind for kind in Kind} == dict(updates.Kind.items()[1:])


MESH_EDITS = [
    [("add_vertex", {"position": HERE}, (), XYZ), ("remove_vertex", {"vertex": 36}, (36,), ())],
    [("split_edge", {"u": 0, "v": 1}, (0, 1), ())],
    [("split_edge", {"u": 1, "v": 0, "position": HERE}, (1, 0), XYZ)],
    [("flip_edge", {"u": 0, "v": 7}, (0, 7), ())],
    [("collapse_edge", {"kept": 7, "removed": 0, "position": HERE}, (7, 0), XYZ)],
    [("split_vertex", {"vertex": 7, "left": 6, "right": 0}, (7, 6, 0), ())],
    [("split_vertex", {"vertex": 7, "left": 6, "right": 8, "moved": 0}, (7, 6, 8, 0), ())],
    [("remove_face", {"face": 3}, (3,), ()), ("fill_hole", {"face": 3}, (3,), ())],
    [("remove_face", {"face": 0}, (0,), ()), ("add_face", {"vertices": [0, 1, 7]}, (0, 1, 7), ())],
    [("add_handle", {"first_face": 0, "second_face": 40}, (0, 40), ())],
    [("add_handle", {"first_face": 0, "second_face": 40, "twisted": True}, (0, 40, 1), ())],
    [("add_cross_cap", {"face": 2}, (2,), ())],
    [("cut_loop", {"vertices": range(6)}, range(6), ())],
    [("move_vertex", {"vertex": 4, "position": HERE}, (4,), XYZ)],
]


@pytest.mark.parametrize("steps", MESH_EDITS, ids=lambda steps: steps[-1][0])
def test_messages_and_columns_do_what_the_library_does(api, name, steps):
    local = create_mesh(api, name)
    create_mesh(api, name + "c")
    watch = api.watch(name)
    watch.reach(0)
    listed = [Update(Op[op.upper()], ids, values) for op, _, ids, values in steps]
    expected = local.apply(listed)
    detail = updates.DETAIL_UPDATES
    result = api.apply(name, *({op: fields} for op, fields, _, _ in steps), detail=detail)
    columns = {
        "ops": [int(update.op) for update in listed],
        "ids": [item for update in listed for item in update.ids],
        "values": [item for update in listed for item in update.values],
        "id_counts": [len(update.ids) for update in listed],
        "value_counts": [len(update.values) for update in listed],
    }
    assert api.apply(name + "c", columns=columns, detail=detail) == result
    for index, update in enumerate(result.updates):
        own = expected[index]
        assert (update.kind, update.summary.mst_weight) == (own.kind, own.summary.mst_weight)
        assert update.changed_edges == [edge for edge, _ in own.changes]
        for made in "new_edges", "new_vertices", "new_faces":
            assert getattr(update, made) == list(getattr(own, made))
    surface, own = api.surface(name), local.snapshot()
    assert (surface.se, surface.positions) == (own.se.tolist(), own.positions.ravel().tolist())
    watch.reach(1).assert_equals_server(api, name)
    watch.call.cancel()


def test_an_ambiguous_edit_lists_its_choices(api, name):
    api.create(name, {"polygons": {"vertices": [0, 1, 2, 3, 3, 2, 1, 0], "sizes": [4, 4]}})
    with fails("BAD_UPDATE") as error:
        api.apply(name, {"split_face": {"u": 0, "v": 2}})
    assert (error.position, error.choices) == (0, [0, 1])
    assert api.apply(name, {"split_face": {"u": 0, "v": 2, "face": 0}}).summary.faces == 3


def test_a_result_says_no_more_than_was_asked(api, torus):
    result = api.apply(torus, {"insert": {"p": 0, "q": 50, "weight": 1}})
    assert (result.revision, result.first_ids.edge, result.next_ids.edge) == (1, 48, 49)
    assert (result.summary, result.next_ids) == (api.info(torus).summary, api.info(torus).next_ids)
    assert not result.updates
    assert api.apply(torus).revision == 2


@pytest.mark.parametrize(
    "bad", [reweight(48, 1), reweight(-1, 1), reweight(0, math.nan), {}, {"move_vertex": {}}]
)
def test_a_bad_update_rejects_its_whole_batch(api, torus, bad):
    before = api.surface(torus)
    with fails("BAD_UPDATE", "update 2") as error:
        api.apply(torus, reweight(0, 99), {"delete": {"edge": 5}}, bad)
    assert error.position == 2
    assert (api.info(torus).revision, api.surface(torus)) == (0, before)


def test_a_stream_answers_in_order_and_outlives_rejections(api, torus):
    stream = api.edit(torus)
    stream.send({"insert": {"p": 0, "q": 9, "weight": 1}}, expected_revision=0)
    stream.send(reweight(48, 2), reweight(49, 2))
    stream.send(reweight(48, 3), expected_revision=2)
    stream.send(columns={"ops": [1], "ids": [1, 2], "values": [1]})
    stream.send(reweight(0, 1), columns=reweights([0], [1]))
    stream.send(reweight(0, 1), detail=7)
    stream.send({"delete": {"edge": 48}}, expected_revision=1)
    first, *rejected, last = stream.finish()
    assert (first.result.revision, last.result.revision) == (1, 2)
    errors = [response.rejection for response in rejected]
    assert [error.reason for error in errors] == [
        types.REASON_BAD_UPDATE,
        types.REASON_REVISION_MISMATCH,
        *[types.REASON_INVALID_INPUT] * 3,
    ]
    assert (errors[0].position, errors[1].revision) == (1, 1)


def test_batches_that_share_a_request_are_answered_as_if_they_had_one_each(api, name):
    draw, outcomes = np.random.default_rng(0), []
    batches = [
        {"updates": [reweight(edge, draw.random())], "idempotency_key": str(number)}
        for number, edge in enumerate(draw.integers(50, size=1500).tolist())
    ]
    batches[700], batches[701], batches[702] = batches[3], {"detail": 7}, {}
    for shares in False, True:
        api.create_gem(own := f"{name}-{shares}", grid_surface(4, 4))
        stream = api.edit(own)
        stream.send(reweight(0, 1))
        assert stream.next().result.revision == 1
        if shares:
            stream.requests.put(service.EditRequest(batches=batches[:-1]))
        for batch in batches[-1:] if shares else batches:
            stream.requests.put(service.EditRequest(batch=batch))
        outcomes.append(stream.finish())
    apart, shared = outcomes
    assert [one for response in shared for one in response.answers.responses] == apart
    assert len(shared) < len(apart) / 4 and apart[700].result.duplicate
    assert sum(response.HasField("rejection") for response in apart) > 2
    stream = api.edit(own)
    stream.requests.put(service.EditRequest(map={"name": own}, batch={}, batches=[{}]))
    with fails("INVALID_INPUT", "not both"):
        stream.next()


def test_a_stream_keeps_to_one_map(api, torus):
    stream = api.edit(torus)
    stream.send(reweight(0, 1))
    stream.requests.put(service.EditRequest(map={"name": "other"}))
    assert stream.next().result.revision == 1
    with fails("INVALID_INPUT", "another map"):
        stream.next()
    assert api.edit(torus).finish() == []


def test_a_stream_does_not_edit_a_namesake_of_its_map(api, torus):
    stream = api.edit(torus)
    stream.send(reweight(0, 1))
    stream.next()
    api.call("DeleteMap", torus)
    api.create(torus)
    stream.send({"add_vertex": {}})
    with fails("MAP_NOT_FOUND"):
        stream.next()
    assert api.info(torus).revision == 0


def test_a_key_applies_once(api, torus):
    batch = {"idempotency_key": "k", "expected_revision": 0, "detail": updates.DETAIL_UPDATES}
    with fails("BAD_UPDATE"):
        api.apply(torus, reweight(99, 1), **batch)
    stream = api.edit(torus)
    for _ in range(2):
        stream.send({"add_vertex": {}}, **batch)
    first, second = (response.result for response in stream.finish())
    assert (first.duplicate, first.updates[0].new_vertices) == (False, [16])
    first.duplicate = True
    assert second == first == api.apply(torus, {"add_vertex": {}}, **batch)
    with fails("INVALID_INPUT", "for other updates"):
        api.apply(torus, reweight(0, 1), idempotency_key="k")
    with fails("INVALID_INPUT", "at most 200 bytes"):
        api.apply(torus, idempotency_key="é" * 101)
    assert api.info(torus).revision == 1


def test_racing_writers_get_a_revision_each(api, torus):
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda _: api.apply(torus, {"add_vertex": {}}), range(80)))
    assert sorted((r.revision, r.first_ids.vertex) for r in results) == [
        (1 + index, 16 + index) for index in range(80)
    ]


def test_the_results_of_a_big_batch_come_in_parts(api, torus):
    random = np.random.default_rng(0)
    columns = reweights(random.integers(48, size=15_000), random.random(15_000))
    stream = api.edit(torus)
    stream.send(columns=columns, detail=updates.DETAIL_UPDATES)
    parts = [response.result for response in stream.finish()]
    assert [part.more for part in parts] == [True] * (len(parts) - 1) + [False]
    results = joined(update for part in parts for update in part.updates)
    assert (len(results), results[-1].summary) == (15_000, parts[0].summary)
    cut_short = api.apply(torus, columns=columns, detail=updates.DETAIL_UPDATES)
    assert cut_short.more
    assert 0 < len(cut_short.updates) < 15_000
