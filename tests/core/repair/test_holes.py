"""Filling holes gives the surface that was meant."""

import numpy as np
import pytest
import trimesh

import cotree
from cotree_core import formats, loops
from tests.core.formats.test_cases import CASES
from tests.core.repair.solids import box, pierced_triangles, surface_of, torus, volume
from tests.shared_data import MESHES, needs_shared


def counts(made):
    summary = cotree.Map.from_surface(made).summary()
    return summary.components, summary.boundaries, summary.genus


def filled(surface, holes_below=np.inf, **options):
    made = loops.repair(surface, **{"below": 0} | options, holes_below=holes_below)
    points, triangles = made.surface.to_mesh()
    assert pierced_triangles(points, triangles, np.arange(len(triangles))) == 0
    return made


@pytest.mark.parametrize(
    ("name", "holes_below", "expected", "vertices"),
    [
        ("touching_holes.obj", 100, (1, 0, 0), 642),
        ("nested_rims.obj", 1000, (1, 0, 1), 640),
        ("island.obj", 10, (1, 0, 0), None),
        ("t_junctions.stl", 100, (1, 0, 1), 52),
        ("t_junctions.stl", 0, (1, 0, 1), 52),
        ("stray_triangle.obj", 2, (2, 1, 0), 165),
    ],
)
def test_cases(name, holes_below, expected, vertices):
    made = filled(formats.read(CASES / name)[0], holes_below)
    assert counts(made) == expected
    assert vertices in (None, len(made.surface.vertex_ids))
    assert made.report.kept_holes == expected[1]


def test_t_junctions_are_named_and_a_thin_triangle_is_none():
    assert "t_junctions" in [note.kind for note in formats.read(CASES / "t_junctions.stl")[0].notes]
    assert cotree.load(([[0, 0, 0], [1, 0, 0], [0.5, 1e-6, 0]], [[0, 1, 2]])).notes == []


def test_an_edge_is_stitched_at_many_vertices():
    below = [[x, -1, 0] for x in (0, 9)]
    points = np.array([*([x, 0, 0] for x in range(10)), [4, 1, 0], *below], float)
    faces = [[0, 9, 10], [0, 11, 12, *range(9, 0, -1)]]
    made = loops.repair(cotree.load((points, faces)), below=0)
    assert (counts(made), made.report.stitched_vertices) == ((1, 1, 0), 8)
    assert np.bincount(made.original_faces).tolist() == [9, 10]


@pytest.mark.parametrize(("share", "seed"), [(0.15, 0), (0.15, 1), (0.3, 2), (0.3, 3)])
def test_a_torus_that_lacks_many_triangles(share, seed):
    points, triangles = torus(3, 1, 40, 16)
    given = surface_of((points, triangles[np.random.default_rng(seed).random(1280) > share]))
    made = filled(given)
    assert counts(made) == (1, 0, 1)
    assert volume(*made.surface.to_mesh()) == pytest.approx(volume(points, triangles), rel=0.01)
    assert counts(filled(given, genus=0, below=None)) == (1, 0, 0)
    # The holes that stay open may touch those that do not.
    assert 0 < filled(given, 2).report.filled_holes < made.report.filled_holes


@pytest.mark.parametrize("height", [0.9, 0.7])
def test_a_large_cap_follows_the_surface(height):
    ball = trimesh.creation.icosphere(3)
    made = filled(surface_of((ball.vertices, ball.faces[ball.triangles_center[:, 2] < height])))
    radii = np.linalg.norm(made.surface.positions, axis=1)
    assert counts(made) == (1, 0, 0) and made.surface.positions[:, 2].max() > 1 - (1 - height) / 3
    assert np.abs(radii - 1).max() < (1 - height) / 3


def test_a_plane_end_stays_plane_and_a_funnel_gets_two_caps():
    angles = np.arange(30) * 2 * np.pi / 30
    circle = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    low, ahead = np.arange(30), np.arange(1, 31) % 30
    wall = np.stack([low, ahead, ahead + 30, low, ahead + 30, low + 30], axis=1).reshape(-1, 3)
    made = filled(surface_of((np.vstack([circle, 0.7 * circle + [0, 0, 0.8]]), wall)))
    assert (counts(made), made.report.filled_holes) == ((1, 0, 0), 2)
    assert set(made.surface.positions[:, 2]) == {0, 0.8}


def test_a_sheet_keeps_its_outer_rim():
    x, y = np.divmod(np.arange(25), 5)
    squares = [[v, v + 5, v + 6, v + 1] for v in range(19) if v % 5 < 4 and v != 6]
    made = filled(cotree.load((np.column_stack([x, y, 0 * x]), squares)))
    assert (counts(made), made.report.filled_holes, made.report.kept_holes) == ((1, 1, 0), 1, 1)


@pytest.mark.parametrize(("shrinking", "advice"), [(0, "--weld 0"), (0.01, "loose sheets")])
def test_loose_faces_are_refused(shrinking, advice):
    corners = box(1)[0][box(1)[1]]
    corners += shrinking * (corners.mean(axis=1, keepdims=True) - corners)
    with pytest.raises(cotree.InvalidInputError, match=advice):
        filled(surface_of((corners.reshape(-1, 3), np.arange(36).reshape(-1, 3))))


@needs_shared
def test_the_pizza_gains_no_crossing():
    made = loops.repair(formats.read(MESHES / "stein_pizza.obj")[0], below=0, holes_below=100)
    assert counts(made)[1] == 0
    assert len(made.report.crossings_after) == len(made.report.crossings_before)
