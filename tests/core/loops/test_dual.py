import dataclasses
import runpy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from cotree_core import InvalidInputError, LimitError, Map, Surface, loops
from cotree_core.model.kernels.validation import validate_surface
from tests.core.loops import model


def darts_of(surface, loop):
    """A generator's darts. Those of a hole follow its rim, as a vertex may not tell which."""
    if loop.hole is not None:
        return model.face_darts(surface)[surface.face_ids.searchsorted(loop.hole)]
    edges = surface.edge_ids.searchsorted(loop.edges)
    return (2 * edges + (surface.vertex_ids[surface.ends[edges, 0]] != loop.vertices[:-1])).tolist()


def sum_along(values, darts):
    return sum(-values[dart >> 1] if dart & 1 else values[dart >> 1] for dart in darts)


def test_the_dual_is_the_gem_with_vertices_and_faces_exchanged():
    for seed in range(48):
        surface = Map.from_surface(model.small_map(seed)).snapshot()
        dual = loops.dual(surface)
        validate_surface(dual)
        assert np.array_equal(dual.vertex_ids[dual.ends], surface.face_ids[surface.sides])
        assert sorted(model.shapes(dual)) == sorted((g, 0) for g, _ in model.shapes(surface))
        again = loops.dual(dual)
        for name in ("se", "ends", "sides", "isolated", "vertex_ids", "roles", "next_ids"):
            assert np.array_equal(getattr(again, name), getattr(surface, name))


def test_a_dual_vertex_is_at_the_center_of_its_face():
    surface = model.torus_mesh(4, 5, without=[0])
    corners, _ = surface.polygons()
    centers = surface.positions[corners.reshape(-1, 3)].mean(axis=1)
    assert loops.dual(surface).positions == pytest.approx(centers)
    empty = dataclasses.replace(Surface.from_gem([]), positions=np.empty((0, 3)))
    validate_surface(loops.dual(empty))


def test_each_cocycle_is_closed_and_counts_its_own_generator_alone():
    kinds = Counter()
    for seed in range(240):
        surface = model.small_map(seed, 25)
        primal, faces = Map.from_surface(surface).generators(), model.face_darts(surface)
        for own, cocycle in zip(primal, loops.cocycles(surface), strict=True):
            assert (own.edge, own.hole) == (cocycle.edge, cocycle.hole)
            values = np.zeros(len(surface.ends), int)
            values[surface.edge_ids.searchsorted(cocycle.edges)] = cocycle.values
            closed = [darts for face, darts in faces.items() if not surface.is_hole[face]]
            walks = closed + [darts_of(surface, loop) for loop in primal]
            sums = np.array([sum_along(values, darts) for darts in walks])
            expected = [0] * len(closed) + [loop is own for loop in primal]
            assert (sums % 2 if cocycle.modulo_2 else sums).tolist() == expected
            kinds[cocycle.modulo_2, cocycle.hole is None] += 1
    assert len(kinds) == 3 and min(kinds.values()) > 50


@pytest.mark.parametrize("weighted", [False, True])
def test_an_edited_map_gives_the_dual_generators_of_its_snapshot(weighted):
    for seed in range(48):
        random = np.random.default_rng(seed)
        live = Map.from_surface(model.small_map(seed, 20), weighted=weighted)
        for _ in range(4):
            edges = random.choice(live.snapshot().edge_ids, 2)
            live.insert(*(4 * edges + random.integers(4, size=2)).tolist(), 2.0)
            surface, found = live.snapshot(), live.dual_generators()
            dual = loops.dual(surface)
            for loop, expected in zip(found, loops.dual_generators(surface), strict=True):
                assert all(map(np.array_equal, vars(loop).values(), vars(expected).values()))
                edges = dual.edge_ids.searchsorted(loop.edges)
                darts = 2 * edges + (dual.vertex_ids[dual.ends[edges, 0]] != loop.faces[:-1])
                assert np.array_equal(dual.vertex_ids[dual.ends.flat[darts ^ 1]], loop.faces[1:])
                assert loop.hole or loop.one_sided == model.is_one_sided(dual, darts.tolist())


def test_a_map_gives_only_the_dual_generators_that_are_asked_for():
    torus = Map.from_surface(model.torus_mesh(4, 5, without=[0, 20]))
    _, second, _ = torus.dual_generators()
    (alone,) = torus.dual_generators(which=[second.edge])
    assert np.array_equal(alone.edges, second.edges)
    with pytest.raises(InvalidInputError, match="not a leftover edge"):
        torus.dual_generators(which=second.edges[1:2])


def pushed_aside(surface, darts, start):
    """How often each edge is crossed, away from a walk, by a copy of it on the side of `start`."""
    values, flag = Counter(), start
    for dart in [*darts[1:], darts[0]]:
        flag = surface.se[flag ^ 2]
        while flag >> 1 != dart:
            values[flag >> 2] += -1 if flag & 2 else 1
            flag = surface.se[flag ^ 1]
    values[flag >> 2] += int(flag != start)
    return values


def test_the_form_counts_the_crossings_of_a_loop_pushed_aside():
    for seed in range(240):
        surface = model.small_map(seed, 25)
        subject, form = Map.from_surface(surface), loops.intersection_form(surface)
        walks = [darts_of(surface, loop) for loop in subject.generators()]
        assert form.shape == (len(walks), len(walks))
        for row, walk in zip(form, walks, strict=True):
            values = pushed_aside(surface, walk, 2 * walk[0])
            counts = np.array([sum_along(values, other) for other in walks])
            assert np.array_equal(counts % 2, abs(row))
            if subject.orientable:
                assert np.array_equal(row, counts) or np.array_equal(row, -counts)
        if subject.orientable:
            assert np.array_equal(form, -form.T)


@pytest.mark.parametrize("winding", [1, -1])
def test_the_forms_sign_follows_the_winding(winding):
    """On a flat torus, it is the determinant of how far the two loops go along x and y."""
    side, anticlockwise = 5, [(0, 0), (1, 0), (1, 1), (0, 1)]
    squares = [
        [(x + right) % side * side + (y + up) % side for right, up in anticlockwise[::winding]]
        for x, y in np.ndindex(side, side)
    ]
    for seed in range(10):
        weights = np.random.default_rng(seed).random(2 * side * side)
        torus = dataclasses.replace(Map.from_polygons(squares).snapshot(), weights=weights)
        torus = Map.from_surface(torus)
        turns = [
            ((np.diff(np.divmod(loop.vertices, side)) + 1) % side - 1).sum(axis=1) // side
            for loop in torus.generators()
        ]
        assert loops.intersection_form(torus)[0, 1] == winding * round(np.linalg.det(turns))


def test_a_form_past_the_limit_is_refused():
    with pytest.raises(LimitError, match="16386 generators"):
        loops.intersection_form(Map.from_rotation_system([list(range(16_386)) * 2]))


def test_the_toric_code_has_its_known_parameters(capsys):
    example = runpy.run_path(Path(__file__).parents[3] / "examples/toric_code.py")
    assert capsys.readouterr().out.splitlines()[-1] == "[[48, 2, 4]]"
    logical_z, logical_x = example["logical_z"], example["logical_x"]
    shared = [[len(np.intersect1d(z.edges, x.edges)) for x in logical_x] for z in logical_z]
    assert shared == [[1, 0], [0, 1]]
