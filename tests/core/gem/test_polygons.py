import dataclasses
import math
import random

import numpy as np
import pytest

from cotree_core import InvalidInputError, LimitError
from cotree_core._mesh.polygons import surface_from_polygons
from cotree_core._mesh.rotation import surface_from_rotation_system
from cotree_core._mesh.welding import weld_points
from cotree_core.model.kernels.validation import validate_surface
from tests.core.formats import naive
from tests.core.formats.samples import FACES, POINTS
from tests.surfaces import grid_triangles, random_surface, surface_polygons, torus_positions


@pytest.mark.parametrize("seed", range(4))
def test_random_polygons_agree_with_the_naive_model(seed):
    rng = random.Random(seed)
    for _ in range(100):
        vertex_count = rng.randint(5, 12)
        faces = [
            rng.sample(range(vertex_count), k=rng.randint(0, 5)) for _ in range(rng.randint(0, 20))
        ]
        faces = list({frozenset(face): face for face in faces}.values())
        sound = [index for index, face in enumerate(faces) if len(face) > 2]
        points = np.arange(3.0 * vertex_count).reshape(-1, 3)
        surface, _ = surface_from_polygons(faces, points, cut_non_manifold=True)
        assert naive.counts(surface) == naive.polygon_counts([faces[index] for index in sound])
        assert surface.face_ids[~surface.is_hole].tolist() == sound
        assert (surface.face_ids[surface.is_hole] >= len(faces)).all()
        corners, sizes = surface_polygons(surface)
        names = surface.vertex_ids if surface.originals is None else surface.originals
        assert (surface.positions == points[names]).all()
        originals = np.split(names[corners], sizes.cumsum())
        for index, face in zip(sound, originals, strict=False):
            given = faces[index]
            assert face.tolist() in (given, given[:1] + given[:0:-1])


@pytest.mark.parametrize("klein", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_grids_with_holes_and_mixed_winding(seed, klein):
    rng = random.Random(seed)
    faces = [face[:: rng.choice((1, -1))] for face in grid_triangles(6, 7, klein).tolist()]
    faces = rng.sample(faces, len(faces) - 4 * seed)
    surface, _ = surface_from_polygons(faces)
    found = naive.counts(surface)
    assert found == naive.polygon_counts(faces)
    assert naive.is_consistently_wound(naive.polygons(surface)) == found["orientable"]
    if seed == 0:
        assert (found["euler_genus"], found["orientable"]) == (2, not klein)


@pytest.mark.parametrize("direction", [1, -1])
def test_winding_is_kept_in_every_component(direction):
    torus = grid_triangles(4, 5)
    faces = np.concatenate([torus[2:, ::direction], torus[:, ::-direction] + 20]).tolist()
    random.Random(1).shuffle(faces)
    surface, _ = surface_from_polygons(faces)
    assert naive.polygons(surface) == [naive.least_rotation(face) for face in faces]


def test_the_three_forms_of_faces_agree():
    table, points = grid_triangles(3, 4), torus_positions(3, 4)
    surface, notes = surface_from_polygons(table, points)
    assert notes == []
    for faces, sizes in [
        (table.tolist(), None),
        (np.asfortranarray(table.astype(np.uint16)), None),
        (table.ravel(), [3] * len(table)),
    ]:
        naive.assert_same_surface(
            surface, surface_from_polygons(faces, points, face_sizes=sizes)[0]
        )


def test_ids_and_notes_after_repairs():
    points = [[vertex, 0, 0] for vertex in range(7)]
    surface, notes = surface_from_polygons([[1, 2, 3], [4, 4, 1], [1, 4, 5]], points)
    assert surface.vertex_ids.tolist() == [1, 2, 3, 4, 5, 7]
    assert surface.positions[:, 0].tolist() == [1, 2, 3, 4, 5, 1]
    assert surface.face_ids.tolist() == [0, 2, 3, 4]
    assert surface.next_ids == (6, 8, 5)
    assert naive.polygons(surface) == [[1, 2, 3], [4, 5, 7]]
    assert surface.weights.tolist() == [1, 1, 2, 3, 1, 4]
    assert surface.weights_are_lengths
    assert [(note.kind, note.count) for note in notes] == [
        ("degenerate_faces", 1),
        ("unused_vertices", 2),
        ("non_manifold_vertices", 1),
    ]


def test_sparse_ids_cost_no_memory():
    surface, _ = surface_from_polygons([[5, 10**15, 7]])
    assert naive.polygons(surface) == [[5, 10**15, 7]]
    assert surface.weights.tolist() == [1, 1, 1]
    assert not surface.weights_are_lengths


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_lengths_neither_overflow_nor_vanish(scale):
    surface, _ = surface_from_polygons([[0, 1, 2]], np.array([[0, 0], [3, 0], [3, 4]]) * scale)
    assert surface.weights / scale == pytest.approx([3, 4, 5], rel=1e-15)


def test_an_unused_vertex_may_be_nan():
    surface, _ = surface_from_polygons(FACES, [*POINTS, [math.nan] * 3])
    assert surface.positions.tolist() == POINTS


@pytest.mark.parametrize(
    ("faces", "options", "message"),
    [
        ([[0, 1, 2], [0, 1, 3], [1, 0, 4]], {}, "vertices 0 and 1 has 3 faces.*--cut-non-manifold"),
        ([[0, 1, 2], [0, 1, 5]], {"positions": POINTS}, "face 1 names vertex 5"),
        ([[0, 1, -1]], {}, "face 0 names vertex -1"),
        ([[0, 1, 2**62]], {}, "face 0 names vertex"),
        ([[0, 1, 2.5]], {}, "integers"),
        ([0, 1, 2], {}, "lists of integers"),
        ([[[0], [1], [2]]], {}, "lists of integers"),
        (np.zeros((2, 2, 2), int), {}, "lists of integers"),
        ([0, 1, 2], {"face_sizes": [4]}, "add up to"),
        ([0, 1, 2], {"face_sizes": [4, -1]}, "add up to"),
        ([[0, 1, 2]], {"positions": [1, 2, 3]}, "shape"),
        ([[0, 1, 2]], {"positions": [[0, 0], [0, math.inf], [1, 1]]}, "vertex 1 .* not finite"),
        ([[0, 1, 2]], {"positions": [[1e308, 0], [-1e308, 0], [0, 0]]}, "too long"),
        ([[0, 1, 2]], {"weld": 0}, "needs positions"),
        (FACES, {"positions": POINTS, "weld": -1}, "finite distance"),
        (FACES, {"positions": POINTS, "weld": math.nan}, "finite distance"),
    ],
)
def test_refusals(faces, options, message):
    with pytest.raises(InvalidInputError, match=message):
        surface_from_polygons(faces, **options)


def test_the_edge_limit_is_exact():
    assert len(surface_from_polygons(FACES[1:], max_edges=8)[0].edge_ids) == 8
    for faces in (FACES, FACES[1:]):
        with pytest.raises(LimitError, match="limit of 7"):
            surface_from_polygons(faces, max_edges=7)


@pytest.mark.parametrize("tolerance", [0, 5e-324, 0.01, 0.13, 0.6, 1e308])
def test_welding_agrees_with_comparing_all_pairs(tolerance):
    rng = np.random.default_rng(3)
    points = rng.uniform(-1, 1, (100, 3))[rng.integers(100, size=300)]
    points[::2] += rng.normal(0, 0.005, (150, 3))
    points[:2] = [[0.0, 0.0, 0.0], [-0.0, 0.0, -0.0]]
    kept, expected = [], []
    for index, point in enumerate(points):
        near = (other for other in kept if math.dist(point, points[other]) <= tolerance)
        expected.append(next(near, index))
        kept += [index] * (expected[-1] == index)
    assert weld_points(points, tolerance).tolist() == expected


def test_welding_turns_a_thin_quadrilateral_into_a_triangle():
    surface, notes = surface_from_polygons(
        [[0, 1, 2, 3]], [[0, 0], [1, 0], [1, 1e-9], [0, 1]], weld=1e-6
    )
    assert naive.polygons(surface) == [[0, 1, 3]]
    assert list(map(str, notes)) == ["welded 1 vertex into others within 1e-06"]


@pytest.mark.parametrize("seed", range(20))
def test_the_polygons_of_any_gem_use_each_edge_twice(seed):
    surface = random_surface(8, seed)
    validate_surface(surface)
    faces = naive.polygons(surface)
    sides = [sorted(side) for face in faces for side in zip(face, face[1:] + face[:1], strict=True)]
    assert sorted(sides) == sorted(np.sort(surface.ends).tolist() * 2)


def _varied_surface():
    """Two loops, a path and two isolated vertices."""
    rotations = [[0, 0, 1], [], [1, 2], [2, 3, 3], []]
    return surface_from_rotation_system(rotations, positions=POINTS)


@pytest.mark.parametrize("name", ["se", "ends", "sides", "isolated"])
def test_validation_catches_any_one_wrong_index(name):
    surface = _varied_surface()
    validate_surface(surface)
    for place, right in np.ndenumerate(getattr(surface, name)):
        for wrong in {-1, *range(17), 2**31 - 1} - {right}:
            array = getattr(surface, name).copy()
            array[place] = wrong
            with pytest.raises(InvalidInputError):
                validate_surface(dataclasses.replace(surface, **{name: array}))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("se", lambda se: se.astype(np.int64)),
        ("se", lambda se: se.tolist()),
        ("se", lambda se: se[:-4]),
        ("se", lambda se: np.repeat(se, 2)[::2]),
        ("ends", np.ravel),
        ("ends", np.zeros_like),
        ("isolated", lambda isolated: isolated[:1]),
        ("weights", lambda weights: weights + math.nan),
        ("positions", lambda positions: positions + math.inf),
        ("positions", lambda positions: positions[1:]),
        ("positions", lambda _: None),
        ("edge_ids", lambda ids: ids[::-1].copy()),
        ("edge_ids", lambda _: np.array(4)),
        ("vertex_ids", lambda ids: ids - 1),
        ("face_ids", lambda ids: ids + 1),
        ("is_hole", lambda holes: holes[1:]),
        ("next_ids", lambda ids: ids[:2]),
        ("next_ids", lambda ids: (2**63, *ids[1:])),
        ("originals", lambda _: np.array([0, 1, 3, 3, 4])),
        ("originals", lambda _: np.array([0, 1, 2, 3, -1])),
        ("first_flags", lambda _: np.zeros(5, np.int32)),
        ("first_flags", lambda _: np.full(5, 16, np.int32)),
        ("first_flags", lambda _: np.full(5, -2, np.int32)),
        ("roles", lambda _: np.zeros(1, np.uint8)),
    ],
)
def test_validation_refuses(name, change):
    surface = _varied_surface()
    with pytest.raises(InvalidInputError):
        validate_surface(dataclasses.replace(surface, **{name: change(getattr(surface, name))}))
