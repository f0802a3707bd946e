"""A repair adds no crossing, counts those that are there, and leaves gaps and plugs of a width."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import cotree
from cotree_core import loops
from cotree_core.loops.repairer import stitched_layout
from cotree_core.repair.boxes import BoxTree
from cotree_core.repair.collisions import is_pierced
from cotree_core.repair.half_edges import HalfEdges
from tests.core.repair.solids import (
    box,
    foam,
    inside_out,
    pierced_triangles,
    surface_of,
    torus,
    tube,
    volume,
    voxel_solid,
)
from tests.surfaces import grid_triangles


def crossings(points, triangles):
    made = loops.repair(surface_of((points, triangles)), below=0, allow_crossings=True)
    return made.report.crossings_before


def overlap(one, other):
    """By linear programming: whether triangles share a point beyond their common corners."""
    is_own = ~(one[:, None] == other).all(axis=2).any(axis=1)
    sums = np.kron(np.eye(2), np.ones(3))
    found = linprog(
        -np.append(is_own, np.zeros(3)),
        A_eq=np.vstack([np.vstack([one, -other]).T, sums]),
        b_eq=[0, 0, 0, 1, 1],
    )
    return found.status == 0 and found.fun < -1e-9


def test_pairs_on_a_lattice_cross_just_when_they_overlap():
    """On a small lattice, most pairs share corners, planes or lines."""
    random, pairs = np.random.default_rng(0), []
    while len(pairs) < 400:
        pair = random.integers([3, 3, 1 + len(pairs) % 3], size=(2, 3, 3)).astype(float)
        has_area = np.cross(pair[:, 1] - pair[:, 0], pair[:, 2] - pair[:, 0]).any(axis=1).all()
        if has_area and len(np.unique(pair.reshape(-1, 3), axis=0)) > 3:
            pairs.append(pair + np.array([4 * len(pairs), 0, 0]))
    expected = [place for place, pair in enumerate(pairs) if overlap(*pair)]
    found = crossings(np.reshape(pairs, (-1, 3)), np.arange(6 * len(pairs)).reshape(-1, 3))
    assert 100 < len(expected) < 300
    assert sorted(found[:, 0] // 4) == sorted(2 * expected)


def test_a_rim_is_given_up_only_if_its_cap_would_cross():
    random, pierced = np.random.default_rng(1), 0
    for _ in range(150):
        other, rim = random.integers(3, size=(2, 3, 3)).astype(float)
        if all(np.cross(*np.diff(one, axis=0)).any() for one in (other, rim)):
            layout, _ = stitched_layout(surface_of((other, np.array([[0, 1, 2]]))))
            mesh = HalfEdges(layout.polygons, layout.positions)
            if is_pierced(BoxTree(mesh).scene, rim - mesh.origin):
                assert overlap(rim, other)
                pierced += 1
    assert pierced > 15


@pytest.mark.parametrize(
    ("make", "seed"),
    [*itertools.product([foam], range(22, 30)), *itertools.product([voxel_solid], range(12))],
)
def test_crowded_solids_end_without_crossings(make, seed):
    made = loops.repair(cotree.load(make(seed), mend=True), genus=0)
    points, triangles = made.surface.to_mesh()
    assert cotree.Map.from_surface(made).genus == 0
    assert len(made.report.crossings_after) == len(crossings(points, triangles)) == 0
    assert pierced_triangles(points, triangles, np.arange(len(triangles))) == 0


def test_crossings_of_the_input_stay_and_are_placed():
    cubes = [(box(1)[0] + offset, box(1)[1]) for offset in ([50, 0, 0], [50.5, 0.3, 0.4])]
    report = loops.repair(surface_of(torus(3, 1), *cubes), genus=0).report
    assert len(report.removed) == 1 and report.colliding_triangles == 0
    assert len(report.crossings_before) and (np.abs(report.crossings_before[:, 0] - 50) < 1).all()
    np.testing.assert_allclose(report.crossings_after, report.crossings_before)


def drilled_disk(radius, thickness, around=12):
    """As CAD programs make it: the hole's wall is one row of long triangles."""
    profile = np.array([(radius, 0), (10, 0), (10, thickness), (radius, thickness)])
    angles = np.arange(around)[:, None] * 2 * np.pi / around
    x, y, z = np.cos(angles) * profile[:, 0], np.sin(angles) * profile[:, 0], profile[:, 1]
    return np.stack([x, y, z + 0 * x], axis=2).reshape(-1, 3), grid_triangles(around, 4)


@pytest.mark.parametrize(
    ("width", "least", "most"), [(None, 0.6, 12.7), (2, 2, 2), (20, 12.7, 12.7)]
)
def test_a_pinhole_gets_a_plug_of_the_width(width, least, most):
    given = drilled_disk(0.3, 12.7)
    points, triangles = loops.repair(surface_of(given), below=5, width=width).surface.to_mesh()
    plug = (abs(volume(points, triangles)) - abs(volume(*given))) / (3 * 0.3**2)
    assert 0.99 * least < plug < 1.01 * most
    assert (points[:, 2].min(), points[:, 2].max()) == (0, 12.7)


@pytest.mark.parametrize(("width", "expected"), [(None, 1), (0.1, 0.1), (3, 3)])
def test_a_cut_opens_a_gap_of_the_width(width, expected):
    given = torus(10, 0.5, along=200)
    made = loops.repair(surface_of(given), genus=0, width=width)
    gap = 2 * np.pi * 10 * (1 - volume(*made.surface.to_mesh()) / volume(*given))
    assert gap == pytest.approx(expected, rel=0.2)


def test_a_plug_stops_short_of_a_speck():
    """Inside the plug, the speck would be a cavity that is wound the wrong way."""
    given, speck = drilled_disk(0.3, 12.7), (box(0.1)[0] + [0, 0, 6], box(0.1)[1])
    made = loops.repair(surface_of(given, speck), below=5, width=20)
    grown = abs(volume(*made.surface.to_mesh()) - volume(*given) - volume(*speck))
    assert 1 < grown / (3 * 0.3**2) < 6.7


def winding_number(point, corners):
    ways = (corners - point) / np.linalg.norm(corners - point, axis=2, keepdims=True)
    cosines = 1 + (ways * np.roll(ways, 1, axis=1)).sum(axis=(1, 2))
    return round(np.arctan2(np.linalg.det(ways), cosines).sum() / (2 * np.pi))


@pytest.mark.parametrize("other", [[9.55, 2.6, 0], [-10, 0, 0]])
@pytest.mark.parametrize(("along", "size"), [(24, 0.5), (48, 0.2), (200, 0.3)])
def test_a_cavity_stays_just_if_no_gap_lays_it_open(along, size, other):
    """Left in the gap, it would be a body that is wound the wrong way."""
    angles = np.arange(along) * 2 * np.pi / along
    curve = 10 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    ring, (corners, faces) = tube(curve, 1 - 0.2 * np.cos(angles), 12), inside_out(box(size))
    centers = [10, 0, 0], other
    given = surface_of(ring, *((corners + center, faces) for center in centers))
    made = loops.repair(given, genus=0, only="cut")
    mesh, first = made.surface.to_mesh(), len(ring[0])
    on_ring = made.original_vertices[mesh.faces[:, 0]] < first
    inside = [winding_number(center, mesh.vertices[mesh.faces[on_ring]]) for center in centers]
    assert inside == np.isin([first, first + 8], made.surface.vertex_ids).tolist()
    assert inside[1] and made.report.dropped_pieces == inside.count(0)
