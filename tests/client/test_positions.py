"""Loops with their positions: in queries, in a watch and in a mirror."""

import contextlib
import threading

import numpy as np
import pytest

import cotree
from cotree import Update
from cotree_server import _positions
from cotree_server._feed.loops import LoopEncoder
from tests.surfaces import grid_triangles, torus_positions
from tests.values import assert_same

V, F = torus_positions(6, 8), grid_triangles(6, 8)


def assert_placed(loops, shape):
    assert loops
    for loop in loops:
        assert np.array_equal(loop.positions, [shape.position(one) for one in loop.vertices])


def edit_at_random(shape, random):
    """Move, collapse, split, open or sync."""
    surface = shape.snapshot()
    u, v = random.choice(surface.vertex_ids[surface.ends]).tolist()
    point = shape.position(u) + random.normal(0, 0.05, 3)
    edits = [
        lambda: shape.move_vertex(u, point),
        lambda: shape.move_vertex(v, point),
        lambda: shape.collapse_edge(u, v, position=point),
        lambda: shape.split_edge(u, v),
        lambda: shape.remove_face(random.choice(surface.face_ids)),
        lambda: shape.sync(V + random.normal(0, 0.05, V.shape), F[random.random(len(F)) < 0.9]),
    ]
    with contextlib.suppress(cotree.RejectedBatchError):
        edits[random.integers(len(edits))]()


def test_queries_give_positions_before_and_after_an_edit(torus):
    local = cotree.Map.from_polygons(F, V)
    for shape in local, torus:
        assert all(loop.positions is None for loop in shape.generators())
        assert_placed(shape.generators(positions=True), shape)
        shape.apply([Update.add_cross_cap(0), Update.remove_face(20), Update.remove_face(50)])
        assert_placed(shape.generators(positions=True, base=3), shape)
        assert_placed([shape.one_sided_loop(positions=True)], shape)
    assert_same(torus.generators(positions=True), local.generators(positions=True))
    assert_placed(torus.handles(), torus)


def test_a_map_without_positions_gives_none_until_it_gains_them(client, name):
    bare = client.create(f"{name}-bare", (None, F))
    with bare.mirror("generators", positions=True) as mirror:
        for loops in mirror.generators(), bare.generators(positions=True):
            assert [loop.positions for loop in loops] == [None, None]
    empty = client.create(name)
    with empty.mirror("generators", positions=True) as mirror:
        mirror.wait(empty.sync(V, F).revision, timeout=200)
        assert_placed(mirror.generators(), empty)


def test_a_move_sends_its_loops_again_only_to_those_who_have_positions(client, name):
    shape = client.create(name, (V, F), weighted=False)
    first, second = shape.generators()
    vertex = np.setdiff1d(first.vertices, second.vertices)[0]
    apart = np.setdiff1d(range(len(V)), np.append(first.vertices, second.vertices))[0]
    with shape.watch("generators", positions=True) as placed, shape.watch("generators") as plain:
        assert_placed(next(placed).generators.loops, shape)
        assert all(loop.positions is None for loop in next(plain).generators.loops)
        shape.move_vertex(vertex, [9, 9, 9])
        (loop,) = next(placed).generators.loops
        assert loop.edge == first.edge and [9, 9, 9] in loop.positions.tolist()
        shape.move_vertex(apart, [8, 8, 8])
        assert [next(events).generators for events in (plain, plain, placed)] == [None] * 3
    with pytest.raises(cotree.InvalidInputError, match="topic 'generators'"):
        shape.watch("cutset", positions=True)


def test_a_mirror_follows_any_edit(torus, monkeypatch):
    monkeypatch.setattr(_positions, "_LEAST_ROOM", 0)
    random, drawn = np.random.default_rng(0), {}
    with torus.mirror("generators", positions=True) as mirror:
        for _ in range(60):
            edit_at_random(torus, random)
            mirror.wait(torus.revision, timeout=200)
            expected = torus.generators(positions=True)
            assert_same(mirror.generators(), list(expected))
            changed, gone = mirror.changed_generators()
            for loop in gone:
                del drawn[loop.edge, loop.hole]
            drawn |= {(loop.edge, loop.hole): loop for loop in changed}
            assert_same([drawn[loop.edge, loop.hole] for loop in expected], list(expected))
            assert len(drawn) == len(expected)
        with pytest.raises(cotree.UnknownIdError):
            mirror.generators(which=[10**6])


def test_a_mirror_shows_no_revision_whose_loops_are_pending(torus, monkeypatch):
    gate, after, seen, mirrors = threading.Event(), LoopEncoder.after, [], []

    def look(event):
        if not event.snapshot:
            seen.append((event.generators.pending, mirrors[0].revision, mirrors[0].generators()))

    with torus.mirror("generators", positions=True, on_event=look) as mirror:
        mirrors.append(mirror)
        monkeypatch.setattr(LoopEncoder, "after", lambda *given: gate.wait(200) and after(*given))
        expected = {}
        for step in range(1, 6):
            torus.sync(V + step, F)
            expected[step] = list(torus.generators(positions=True))
        gate.set()
        mirror.wait(5, timeout=200)
    assert any(pending for pending, _, _ in seen)
    for _, revision, loops in seen:
        assert_same(loops, expected[revision])
