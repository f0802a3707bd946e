"""A lone update takes its own way into the kernels, and must do what a batch of one does."""

import copy
import dataclasses
import pickle
import random

import numpy as np
import pytest

from cotree_core import InvalidInputError, Map, RejectedBatchError, Update, UpdateResult
from cotree_core._dynamic.engine import Engine
from cotree_core._dynamic.maintainer import Maintainer
from cotree_core._dynamic.search import Search
from tests.core.dynamic.test_against_model import STARTS, STEPS, start
from tests.model import Model
from tests.surfaces import grid_triangles, random_surface, torus_positions


@pytest.mark.parametrize("search", [Search.AUTO, Search.HOLM])
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("name", STARTS)
def test_it_does_what_a_batch_of_one_does(name, weighted, search):
    surface, size, wildness = STARTS[name]
    subject, twin = (start(surface, weighted, search) for _ in range(2))
    model, dice = Model(surface), random.Random(name)
    results = []
    for step in range(STEPS):
        update = model.random_update(dice, size + step // 4, wildness)
        model.apply(update)
        is_lone = dice.random() < 0.9
        own = subject._apply_one(update) if is_lone else subject.apply(update, cutset=step % 2)[0]
        results.append((own, twin.apply(update, cutset=not is_lone and step % 2)[0]))
    subject.check()
    # They are read only now, when the buffers have long been used again.
    assert all(own == expected for own, expected in results)


def test_moves_of_a_hub_outgrow_the_buffers():
    spokes = np.arange(1, 6001)
    positions = np.random.default_rng(0).random((6001, 3))
    fan = np.c_[0 * spokes, spokes, np.roll(spokes, 1)]
    subject, twin = (Map.from_polygons(fan, positions) for _ in range(2))
    for position in positions[:4] * 2:
        assert subject.move_vertex(0, position) == twin.apply(Update.move_vertex(0, position))[0]
    subject.check()


def test_ordinary_edits_never_become_batches(monkeypatch):
    subject = Map.from_polygons(grid_triangles(6, 6), torus_positions(6, 6))
    subject.split_edge(0, 1)
    monkeypatch.setattr(Engine, "apply", None)
    subject.set_weight(np.int32(5), np.float32(9))
    subject.move_vertex(8, np.zeros(3))
    subject.flip_edge(14, 15)
    assert subject.collapse_edge(27, 28).summary.vertices == 36


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ((True, 1.0), InvalidInputError),
        ((1.0, 1.0), InvalidInputError),
        ((2**63, 1.0), InvalidInputError),
        ((0, "1"), InvalidInputError),
        ((0, 10**400), InvalidInputError),
        ((0, float("nan")), RejectedBatchError),
        ((5, 1.0), RejectedBatchError),
    ],
)
def test_it_refuses_what_a_batch_refuses(arguments, error):
    square = Map.from_polygons([[0, 1, 2], [0, 2, 3]])
    with pytest.raises(error) as alone:
        square.set_weight(*arguments)
    with pytest.raises(error) as batched:
        square.apply(Update.set_weight(*arguments))
    assert (str(alone.value), square.mst_weight) == (str(batched.value), 3)


def test_an_interrupt_in_the_second_pass_changes_nothing(monkeypatch):
    subject = start(random_surface(40, 0), True, Search.HOLM)
    before = subject.snapshot()
    on_a_loop = max((loop.edges for loop in subject.generators()), key=len)[-1]

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Maintainer, "_best_across", interrupted)
    with pytest.raises(KeyboardInterrupt):
        subject.set_weight(on_a_loop, 99)
    monkeypatch.undo()
    subject.check()
    assert Model(subject.snapshot()).state() == Model(before).state()
    assert subject.delete(0).summary.edges == 39


def test_a_result_is_an_ordinary_dataclass():
    def result():
        return Map.from_polygons([[0, 1, 2], [0, 2, 3]]).split_edge(0, 2)

    plain = UpdateResult(
        **{own.name: getattr(result(), own.name) for own in dataclasses.fields(result())}
    )
    assert plain == result() == copy.deepcopy(result()) == pickle.loads(pickle.dumps(result()))
    assert dataclasses.replace(result(), changes=[]).summary == plain.summary
    assert repr(plain) == repr(result())
    with pytest.raises(dataclasses.FrozenInstanceError):
        result().summary = None
