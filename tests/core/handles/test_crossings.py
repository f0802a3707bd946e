"""The classes of walks against the tracked loops."""

import dataclasses
import random

import numpy as np
import pytest

from cotree_core import InvalidInputError, Map, RejectedBatchError, UnknownIdError, Update, loops
from tests.core.handles.follower import filled, loops_of
from tests.core.loops.model import HomologyMod2, small_map
from tests.surfaces import grid_triangles, torus_positions

ROW, COLUMN = [*range(8), 0], [*range(0, 56, 8), 0]


def torus():
    return Map.from_polygons(grid_triangles(7, 8), torus_positions(7, 8))


def matrix(subject, walks):
    names = [(handle.id, loop.id) for handle in subject.tracked_handles() for loop in handle.loops]
    rows = [
        [found.get(h, {}).get(loop, 0) for h, loop in names] for found in subject.crossings(walks)
    ]
    return np.array(rows, int).reshape(len(walks), len(names))


@pytest.mark.parametrize("seed", range(30))
def test_a_walk_crosses_nothing_exactly_when_it_bounds(seed):
    subject = Map.from_surface(filled(small_map(seed)))
    walks, surface = subject.generators(), subject.snapshot()
    rows, homology = matrix(subject, walks) % 2, HomologyMod2(surface)
    for chosen in np.random.default_rng(seed).random((20, len(walks))) < 0.5:
        edges = [e for place in np.flatnonzero(chosen) for e in walks[place].edges]
        bounds = homology.spans(surface.edge_ids.searchsorted(edges).tolist())
        assert bounds == (not (rows[chosen].sum(axis=0) % 2).any())


def test_counts_have_signs_and_add_up():
    subject = torus()
    triangle = [*subject.face_vertices(0), subject.face_vertices(0)[0]]
    walks = [ROW, COLUMN, ROW[::-1], ROW + ROW[1:] + COLUMN[::-1][1:], triangle, [5], [0, 1, 0]]
    row, column, back, mixed, *nothing = matrix(subject, walks)
    assert abs(round(np.linalg.det([row, column]))) == 1
    assert back.tolist() == (-row).tolist() and mixed.tolist() == (2 * row - column).tolist()
    assert not np.any(nothing)


def test_the_signs_are_those_of_the_intersection_form():
    subject = torus()
    subject.add_handle(3, 60)
    crossed = matrix(subject, subject.generators())
    own = matrix(subject, loops_of(subject.tracked_handles()))
    form = crossed @ np.linalg.inv(own) @ crossed.T
    assert np.allclose(form, loops.intersection_form(subject))


@pytest.mark.parametrize("in_bulk", [False, True])
def test_flips_and_splits_keep_the_classes(in_bulk):
    subject, dice = torus(), random.Random(0)
    subject._chooser.prefers_bulk = lambda *_: in_bulk
    edits = [Update.flip_edge, Update.split_edge] + [Update.collapse_edge] * (not in_bulk)
    walks = [ROW, COLUMN]
    before, rerouted = subject.crossings(walks), 0
    for _ in range(80):
        loop = dice.choice(loops_of(subject.tracked_handles()))
        step = dice.randrange(len(loop.edges))
        ends = loop.vertices[step : step + 2].tolist()
        if not set(ends) & {*ROW, *COLUMN}:
            edit = dice.choice(edits)
            try:
                changes = subject.apply(edit(*ends), details=False).handles
            except RejectedBatchError:
                continue
            rerouted += len(changes.changed)
            assert not changes.reclassed
    assert rerouted > 10 and subject.crossings(walks) == before


@pytest.mark.parametrize("is_prepared", [False, True])
def test_a_bad_walk_is_named(is_prepared):
    subject = torus()
    if is_prepared:
        subject.prepare()
    loop = subject.generators()[0]
    for walk, error, text in [
        ([0, 1], InvalidInputError, "last equals its first"),
        ([], InvalidInputError, "last equals its first"),
        (3, InvalidInputError, "last equals its first"),
        ([0.5, 0.5], InvalidInputError, "integers"),
        ([0, 1, 20, 0], InvalidInputError, "step 1: no edge joins vertices 1 and 20"),
        ([0, 2**63 - 1, 0], UnknownIdError, "no vertex"),
        ([0, -1, 0], UnknownIdError, "no vertex -1"),
        (dataclasses.replace(loop, edges=loop.edges + 999), UnknownIdError, "no edge"),
        (dataclasses.replace(loop, edges=loop.edges[1:]), InvalidInputError, "needs"),
        (dataclasses.replace(loop, edges=np.roll(loop.edges, 1)), InvalidInputError, "not lead"),
    ]:
        with pytest.raises(error, match=f"walk 1: .*{text}"):
            subject.crossings([ROW, walk])
    with pytest.raises(InvalidInputError, match="several ways"):
        Map.from_rotation_system([[0, 1, 0, 1]]).crossings([[0, 0]])
