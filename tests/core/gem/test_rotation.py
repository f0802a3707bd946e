import random

import pytest

from cotree_core import InvalidInputError, LimitError
from cotree_core._mesh.rotation import surface_from_rotation_system
from tests.core.formats import naive


def traced_faces(rotations, signs):
    """Trace faces with Mohar and Thomassen's rule; each is met once in either direction."""
    darts = [(v, i) for v, edges in enumerate(rotations) for i in range(len(edges))]
    unvisited = {(dart, way) for dart in darts for way in (1, -1)}
    walks = 0
    while unvisited:
        state = next(iter(unvisited))
        walks += 1
        while state in unvisited:
            unvisited.remove(state)
            dart, way = state
            edge = rotations[dart[0]][dart[1]]
            v, i = next(d for d in darts if d != dart and rotations[d[0]][d[1]] == edge)
            way *= signs[edge]
            state = (v, (i + way) % len(rotations[v])), way
    return walks // 2 + rotations.count([])


@pytest.mark.parametrize("seed", range(3))
def test_random_systems_agree_with_face_tracing(seed):
    rng = random.Random(seed)
    for _ in range(100):
        edge_count, rotations = rng.randint(0, 9), [[] for _ in range(rng.randint(1, 6))]
        for edge in rng.sample(list(range(edge_count)) * 2, 2 * edge_count):
            rng.choice(rotations).append(edge)
        signs = rng.choices((1, -1) if seed else (1,), k=edge_count)
        surface = surface_from_rotation_system(rotations, signs)
        found = naive.counts(surface)
        assert found["vertices"] == len(rotations)
        assert found["faces"] == traced_faces(rotations, signs)
        assert found["orientable"] or -1 in signs
        assert surface.ends.tolist() == [
            [v for v, edges in enumerate(rotations) for other in edges if other == edge]
            for edge in range(edge_count)
        ]


@pytest.mark.parametrize(
    ("rotations", "signs", "genus", "orientable"),
    [
        ([], None, 0, True),
        ([[]], None, 0, True),
        ([[0, 0]], None, 0, True),
        ([[0, 0]], [-1], 1, False),
        ([[0], [0]], [-1], 0, True),
        ([[0, 1, 0, 1]], None, 2, True),
        ([[0, 1, 0, 1]], [1, -1], 2, False),
        ([[0, 1, 2], [2, 1, 0]], None, 0, True),
        ([[0, 1, 2], [0, 1, 2]], None, 2, True),
        ([[0, 1, 2], [0, 1, 2]], [-1, -1, -1], 0, True),
    ],
)
def test_known_surfaces(rotations, signs, genus, orientable):
    found = naive.counts(surface_from_rotation_system(rotations, signs))
    assert (found["euler_genus"], found["orientable"]) == (genus, orientable)


def test_flat_arrays_weights_and_positions():
    options = {"degrees": [1, 0, 1], "positions": [[0, 0, 0], [9, 9, 9], [0, 3, 4]]}
    measured = surface_from_rotation_system([0, 0], **options)
    assert (measured.weights.tolist(), measured.weights_are_lengths) == ([5], True)
    assert measured.isolated.tolist() == [[1, 1]]
    weighted = surface_from_rotation_system([0, 0], None, [-2], **options)
    assert (weighted.weights.tolist(), weighted.weights_are_lengths) == ([-2], False)


@pytest.mark.parametrize(
    ("rotations", "options", "message"),
    [
        ([[0]], {}, "count for edge 0 is 1"),
        ([[0, 0, 0, 1]], {}, "count for edge 0 is 3"),
        ([[5], [5]], {}, "name edge 5"),
        ([[-1], [-1]], {}, "name edge -1"),
        ([[0, 0]], {"signs": [0]}, "sign of edge 0 is 0"),
        ([[0, 0]], {"signs": [1, 1]}, "as many signs"),
        ([[0, 0]], {"weights": [float("nan")]}, "not finite"),
        ([[0, 0]], {"positions": [[0, 0, 0]] * 2}, "as many positions"),
        ([0, 0], {"degrees": [1]}, "add up to"),
    ],
)
def test_refusals(rotations, options, message):
    with pytest.raises(InvalidInputError, match=message):
        surface_from_rotation_system(rotations, **options)


def test_the_edge_limit():
    with pytest.raises(LimitError):
        surface_from_rotation_system([[0, 1, 0, 1]], max_edges=1)
