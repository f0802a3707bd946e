"""A repair gives the same shape wherever the mesh lies."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from cotree_core import formats, loops
from tests.core.formats.test_cases import CASES
from tests.core.repair.solids import box, surface_of, torus, volume
from tests.scans import mesh_of

SURVEY = np.array([500_000, 5_400_000, 100])


def plate():
    points, triangles = formats.read(CASES / "far_plate.obj")[0].surface.to_mesh(triangles=True)
    return points - points.min(axis=0), triangles


def foam():
    return mesh_of(gaussian_filter(np.random.default_rng(1).standard_normal((12, 12, 12)), 0.8))


def holed_ring():
    points, triangles = torus(3, 2.5)
    return points, triangles[1:]


def touching_cubes():
    points, triangles = box(1)
    return np.vstack([points, points + 1]), np.vstack([triangles, triangles + 8])


@pytest.mark.parametrize("make", [plate, foam, holed_ring, touching_cubes])
@pytest.mark.parametrize("offset", [[-300, 0, 7], [20_000] * 3, SURVEY, -100 * SURVEY])
def test_a_moved_mesh_gives_the_moved_result(make, offset):
    points, triangles = make()
    points = np.round(points.astype(float) * 2**16) / 2**16  # So that moving it rounds nothing.
    near, far = (
        loops.repair(surface_of((placed, triangles)), genus=0, holes_below=9)
        for placed in (points, points + offset)
    )
    expected, found = near.surface.to_mesh(), far.surface.to_mesh()
    np.testing.assert_array_equal(found.faces, expected.faces)
    np.testing.assert_allclose(found.vertices - offset, expected.vertices, rtol=0, atol=1e-7)
    assert far.report.parted_vertices == near.report.parted_vertices
    assert far.report.colliding_triangles == near.report.colliding_triangles


@pytest.mark.parametrize("others", [[], [box(1)]], ids=["alone", "with a piece at the origin"])
def test_the_far_plate_keeps_its_volume(others):
    points, triangles = plate()
    made = loops.repair(surface_of((points + SURVEY, triangles), *others), below=2)
    vertices, faces = made.surface.to_mesh()
    own = faces[vertices[faces[:, 0], 0] > 1000]
    assert volume(vertices - SURVEY, own) == pytest.approx(volume(points, triangles), rel=0.01)
    assert (len(made.report.removed), made.report.colliding_triangles) == (1, 0)
