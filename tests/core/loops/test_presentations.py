import dataclasses

import numpy as np
import pytest

from cotree_core import InvalidInputError, Role, Surface, loops
from cotree_core._mesh.decomposition import optimal_roles
from tests.core.loops import model
from tests.surfaces import random_surface


@pytest.mark.parametrize(
    ("schema", "holes", "name"),
    [
        ("aA", 0, "sphere"),
        ("aA", 1, "disk"),
        ("aA", 2, "annulus"),
        ("aA", 3, "sphere with 3 holes"),
        ("aa", 0, "projective plane"),
        ("aa", 1, "Möbius strip"),
        ("abAB", 0, "torus"),
        ("abAB", 1, "torus with 1 hole"),
        ("abaB", 0, "Klein bottle"),
        ("abABcc", 0, "non-orientable surface of genus 3"),
        ("abcdABCD", 2, "orientable surface of genus 2 with 2 holes"),
    ],
)
def test_names(schema, holes, name):
    surface = model.refined(model.glued(schema), 12, np.random.default_rng(0))
    (found,) = loops.presentations(model.with_holes(surface, range(holes)))
    assert found.name == name
    assert (found.relation is None) == (holes > 0)


def test_components_match_the_model():
    for seed in range(100):
        surface = model.small_map(seed) if seed % 2 else random_surface(1 + seed // 8, seed)
        found = loops.presentations(surface)
        assert [(one.euler_genus, one.boundaries) for one in found] == model.shapes(surface)
        for one in found:
            assert (len(one.edges), len(one.holes)) == (one.euler_genus, max(one.boundaries - 1, 0))


def test_the_relation_glues_a_polygon_into_the_same_surface():
    for seed in range(100):
        for one in loops.presentations(model.small_map(seed)):
            if one.euler_genus and not one.boundaries:
                word = "".join(chr(96 + k) if k > 0 else chr(64 - k) for k in one.relation)
                assert model.shapes(model.glued(word)) == [(one.euler_genus, 0)]
                assert one.orientable == (len(set(word)) == len(word))


def test_given_roles_choose_the_generators():
    surface = model.torus_mesh(5, 6)
    roles = optimal_roles(dataclasses.replace(surface, weights=-surface.weights))
    (own,) = loops.presentations(surface)
    (given,) = loops.presentations(dataclasses.replace(surface, roles=roles))
    assert given.edges.tolist() == np.flatnonzero(roles == Role.LEFTOVER).tolist()
    assert given.edges.tolist() != own.edges.tolist()


@pytest.mark.parametrize("role", range(5))
def test_roles_that_are_no_decomposition_are_refused(role):
    surface = model.torus_mesh(3, 3)
    with pytest.raises(InvalidInputError, match="role"):
        loops.presentations(dataclasses.replace(surface, roles=np.full(27, role, np.uint8)))


def test_every_query_takes_the_empty_surface():
    empty = Surface.from_gem([])
    assert loops.presentations(empty) == loops.shortest_loops(empty) == loops.handles(empty) == []
    assert loops.shortest_cycle(empty) is None
    assert len(loops.cut(empty).surface.vertex_ids) == 0


@pytest.mark.parametrize(
    "query",
    [
        loops.presentations,
        loops.shortest_loops,
        loops.shortest_cycle,
        loops.cut,
        loops.handles,
        lambda surface: loops.classify_walk(surface, [0]),
    ],
)
def test_every_query_refuses_a_malformed_surface(query):
    surface = model.torus_mesh(3, 3)
    with pytest.raises(InvalidInputError, match="se"):
        query(dataclasses.replace(surface, se=surface.se + 1000))
