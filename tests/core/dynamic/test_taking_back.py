"""A batch that has reached the forests is taken back without building them anew."""

import contextlib
import itertools
import random

import numpy as np
import pytest

from cotree_core import Batch, LimitError, Map, Op, RejectedBatchError, Update
from cotree_core._dynamic.search import Search
from cotree_core._resources import claims
from tests.core.dynamic.test_against_model import STARTS, STEPS, start
from tests.core.dynamic.test_cutset import walks
from tests.model import Model
from tests.surfaces import grid_triangles, torus_positions
from tests.syncing.checks import forced


def handles_between_new_triangles(next_ids):
    _, vertex, face = next_ids
    triangles = vertex + np.arange(12).reshape(4, 3)
    return [
        Update.replace_faces([], triangles),
        Update.add_handle(face, face + 1),
        Update.add_handle(face + 2, face + 3),
    ]


@pytest.mark.parametrize("search", [Search.AUTO, Search.HOLM])
@pytest.mark.parametrize("cutset", [False, True])
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("name", STARTS)
def test_a_batch_rejected_after_handles_is_undone_in_place(name, weighted, cutset, search):
    surface, size, wildness = STARTS[name]
    subject, dice = start(surface, weighted, search), random.Random(name)
    maintainer, followed = subject._engine().maintainer, subject.cutset()
    for _ in range(STEPS // 60):
        before, summary = subject.snapshot(), subject.summary()
        model, updates = Model(before), []
        for _ in range(dice.randrange(1, 90)):
            updates.append(model.random_update(dice, size, wildness))
            model.apply(updates[-1])
        rejected = [*updates, *handles_between_new_triangles(model.next_ids), Update.delete(-1)]
        with pytest.raises(RejectedBatchError) as caught:
            subject.apply(rejected, cutset=cutset)
        assert caught.value.position == len(rejected) - 1
        subject.check()
        assert Model(subject.snapshot()).state() == Model(before).state()
        assert np.array_equal(subject.snapshot().roles, before.roles)
        assert subject.summary() == summary
        result = subject.apply(updates[: len(updates) // 2], cutset=cutset)
        if cutset:
            followed.apply(result.cutset)
            assert walks(followed.generators()) == walks(subject.generators())
    assert subject._engine().maintainer is maintainer


def test_a_batch_that_outgrows_its_buffers_after_a_handle_goes_on():
    rows, columns = 12, 1500
    subject = Map.from_polygons(grid_triangles(rows, columns), torus_positions(rows, columns))
    maintainer, ring = subject._engine().maintainer, range(8 * columns, 9 * columns)
    updates = [Update.set_weight(0, 9.0), Update.add_handle(0, 50), Update.cut_loop(ring)]
    assert subject.apply(updates).boundaries[-1] == 2
    assert subject._engine().maintainer is maintainer
    subject.check()


def refusing_after(allowed):
    heard = itertools.count()

    def hear(_):
        if next(heard) == allowed:
            raise LimitError("no room")

    return claims.claims_go_to(hear)


def refuse_each_claim(subject, edit):
    """In turn, and see that nothing changes. Return the result of the edit that goes through."""
    before = subject.snapshot()
    subject.prepare()
    for allowed in itertools.count():
        with contextlib.suppress(LimitError), refusing_after(allowed):
            result = edit()
            break
        after = vars(subject.snapshot())
        assert all(np.array_equal(value, after[name]) for name, value in vars(before).items())
    assert allowed > 5
    subject.check()
    return result


def test_a_refused_claim_changes_nothing():
    subject = Map.from_polygons(grid_triangles(6, 500), torus_positions(6, 500))
    ring = range(4 * 500, 5 * 500)
    updates = [Update.set_weight(0, 9.0), Update.add_handle(0, 50), Update.cut_loop(ring)]
    assert refuse_each_claim(subject, lambda: subject.apply(updates)).boundaries[-1] == 2


@pytest.mark.parametrize("starts_empty", [False, True])
def test_a_refused_claim_of_a_patch_changes_nothing(starts_empty):
    old = grid_triangles(6, 50), torus_positions(6, 50)
    subject = forced(Map() if starts_empty else Map.from_polygons(*old), in_bulk=False)
    refuse_each_claim(subject, lambda: subject.sync(torus_positions(7, 60), grid_triangles(7, 60)))
    assert (subject.genus, subject.summary().vertices) == (1, 7 * 60)


def test_taking_back_a_rejected_batch_cannot_be_refused():
    updates = [Update.set_weight(0, 9.0), Update.add_handle(0, 70), Update.add_handle(120, 420)]
    updates += [*[Update.expand(0, 0, 1.0)] * 300, Update.delete(-1)]
    for allowed in itertools.count():
        subject = Map.from_polygons(grid_triangles(6, 50), torus_positions(6, 50))
        subject.prepare()
        before = subject.summary()
        with pytest.raises((LimitError, RejectedBatchError)) as caught, refusing_after(allowed):
            subject.apply(updates)
        subject.check()
        assert subject.summary() == before
        if caught.type is RejectedBatchError:
            break


def test_a_rejected_first_batch_leaves_the_very_same_snapshot():
    surface = Map.from_polygons(np.empty((0, 3), int)).snapshot()
    subject = Map.from_surface(surface)
    with pytest.raises(RejectedBatchError):
        subject.apply(Batch.from_columns([Op.DELETE], [0], []))
    assert (surface.first_flags, subject.snapshot().first_flags) == (None, None)
