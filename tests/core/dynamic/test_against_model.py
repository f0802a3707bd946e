"""Random updates of every kind, under every search, against the naive model."""

import dataclasses
import itertools
import random

import numpy as np
import pytest

from cotree_core import Kind, Map, Op, RejectedBatchError, Role, Surface, Update
from cotree_core._dynamic.search import Search
from cotree_core._jit.jit import JIT_ENABLED
from tests.model import ROLE_NAMES, Model
from tests.surfaces import grid_surface, random_surface

STEPS = 500 if JIT_ENABLED else 60


def with_holes(surface):
    return dataclasses.replace(surface, is_hole=surface.face_ids % 5 == 0)


#: A surface, the size to steer toward, and the share of updates that raise the genus.
STARTS = {
    "from nothing": (Surface.from_gem([]), 5, 0.4),
    "low genus": (with_holes(grid_surface(4, 4)), 40, 0.05),
    "Klein bottle": (with_holes(grid_surface(3, 4, klein=True)), 70, 0.6),
    "falling genus": (random_surface(50, seed=1), 20, 0.0),
    "high genus": (random_surface(110, seed=2), 130, 0.9),
}


def start(surface, weighted, search):
    subject = Map.from_surface(surface, weighted=weighted)
    subject._search = search
    return subject


def roles_of(subject):
    return {edge: ROLE_NAMES[role] for role in list(Role)[1:] for edge in subject.edges(role)}


def assert_loops_are_right(subject, model, roles):
    loops = subject.generators()
    assert [loop.edge for loop in loops if loop.hole is None] == sorted(
        edge for edge in roles if roles[edge] == "X"
    )
    expected = sum(
        part.summary.euler_genus + max(part.summary.boundaries - 1, 0)
        for part in subject.components()
    )
    assert len(loops) == expected
    for loop in loops:
        vertices, edges = loop.vertices.tolist(), loop.edges.tolist()
        assert vertices[0] == vertices[-1]
        for edge, step in zip(edges, itertools.pairwise(vertices), strict=True):
            assert model.ends(edge, 0) in (step, step[::-1])
        if loop.hole is None:
            assert len(set(vertices)) == len(edges)
            assert [roles[edge] for edge in edges] == ["X"] + ["T"] * (len(edges) - 1)
            assert loop.one_sided == model.is_one_sided(edges)


def assert_witnesses_are_right(subject, model, vertex):
    one_sided = model.one_sided_vertices()
    assert subject.is_orientable(vertex) == (vertex not in one_sided)
    for asked, exists in ((vertex, vertex in one_sided), (None, bool(one_sided))):
        loop = subject.one_sided_loop(asked)
        assert (loop is not None) == exists
        assert loop is None or model.is_one_sided(loop.edges.tolist())


@pytest.mark.parametrize("search", Search)
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("name", STARTS)
def test_each_update_matches_the_model(name, weighted, search):
    surface, size, wildness = STARTS[name]
    subject, model = start(surface, weighted, search), Model(surface)
    dice, roles = random.Random(f"{name} {weighted} {search}"), roles_of(subject)
    for step in range(STEPS):
        update, first_new = model.random_update(dice, size, wildness), list(model.next_ids)
        kind = model.apply(update)
        result = subject.apply([update])[0]
        assert result.kind == Kind[kind]
        made = [result.new_edges, result.new_vertices, result.new_faces]
        assert made == list(map(range, first_new, model.next_ids))
        assert result.changes == sorted(result.changes)
        for edge, role in result.changes:
            assert roles.get(edge) != ROLE_NAMES[role]
            roles[edge] = ROLE_NAMES[role]
        roles = {edge: role for edge, role in roles.items() if role}
        assert roles == model.roles() if weighted else model.is_decomposition(roles)
        expected = model.summary() | ({} if weighted else {"mst_weight": None})
        assert dataclasses.asdict(result.summary) == expected
        if step % 10 == 0:
            subject.check()
            assert Model(subject.snapshot()).state() == model.state()
        if step % 25 == 0 and model.se:
            assert roles == roles_of(subject)
            assert_loops_are_right(subject, model, roles)
            assert_witnesses_are_right(subject, model, dice.choice(list(model.cells[0].values())))


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("name", STARTS)
def test_a_rejected_batch_changes_nothing(name, weighted):
    surface, size, wildness = STARTS[name]
    subject, dice = start(surface, weighted, Search.AUTO), random.Random(name)
    for round_number in range(STEPS // 15):
        before = subject.snapshot()
        model, updates = Model(before), []
        for _ in range(dice.randrange(30)):
            updates.append(model.random_update(dice, size, wildness))
            model.apply(updates[-1])
        bad = [
            Update(Op.DELETE, [model.next_ids[0]]),
            Update(Op.INSERT, [0, 1], [float("nan")]),
            Update(Op.REMOVE_VERTEX, [-3]),
        ][round_number % 3]
        with pytest.raises(RejectedBatchError) as caught:
            subject.apply([*updates, bad, *updates])
        assert caught.value.position == len(updates)
        subject.check()
        assert Model(subject.snapshot()).state() == Model(before).state()
        assert np.array_equal(subject.snapshot().roles, before.roles)
        subject.apply(updates)
        subject.check()
        assert Model(subject.snapshot()).state() == model.state()
