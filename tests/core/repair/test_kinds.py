"""Handles and tunnels are told apart."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from cotree_core import Map, formats, loops
from tests.core.repair.solids import box, inside_out, surface_of, torus, trefoil, volume
from tests.scans import mesh_of
from tests.shared_data import MESHES, needs_shared
from tests.surfaces import grid_triangles

THIN, FAT = torus(3, 0.5), torus(3, 2.5)
OTHER = {"handle": "tunnel", "tunnel": "handle"}


def kinds(*meshes):
    return [handle.kind for handle in loops.handles(surface_of(*meshes))]


@pytest.mark.parametrize(
    ("mesh", "kind"), [(THIN, "handle"), (FAT, "tunnel"), (trefoil(), "handle")]
)
def test_the_kind_depends_on_no_winding_place_or_size(mesh, kind):
    for seed, scale in enumerate([1, -1, 1e-9, 1e9]):
        points = (Rotation.random(rng=seed).apply(mesh[0]) + 100 * seed) * scale
        assert kinds((points, mesh[1])) == kinds(inside_out((points, mesh[1]))) == [kind]


@pytest.mark.parametrize(("mesh", "kind"), [(THIN, "handle"), (FAT, "tunnel")])
def test_a_cavity_has_the_material_outside(mesh, kind):
    assert kinds(mesh, box(20)) == kinds(inside_out(mesh), box(20)) == [OTHER[kind]]
    assert kinds(mesh, box(20), box(30)) == [kind]


def test_a_hole_in_the_shell_leaves_a_cavity_a_cavity():
    points, triangles = box(20)
    for side in range(6):
        shell = points, np.delete(triangles, [2 * side, 2 * side + 1], axis=0)
        assert kinds(THIN, shell) == ["tunnel"]


def test_a_ring_in_the_opening_of_another_is_no_cavity():
    assert kinds(torus(0.6, 0.1), torus(4, 1)) == ["handle", "handle"]


def test_holes_count_as_filled():
    for mesh, kind in (THIN, "handle"), (FAT, "tunnel"):
        assert kinds((mesh[0], np.delete(mesh[1], [0, 100, 101, 333], axis=0))) == [kind]


def test_there_is_no_kind_without_an_inside():
    assert [h.kind for h in loops.handles(Map.from_polygons(grid_triangles(4, 4)))] == [None]
    band = Map.from_polygons([[0, 1, 3, 2], [2, 3, 5, 4], [4, 5, 0, 1]], THIN[0][::50])
    assert [handle.kind for handle in loops.handles(band)] == [None]


@pytest.mark.parametrize("seed", range(3))
def test_a_cut_takes_material_away_and_a_plug_adds_some(seed):
    noise = gaussian_filter(np.random.default_rng(seed).standard_normal((14, 14, 14)), 1.2)
    before = mesh_of(noise)
    surface = surface_of(before)
    listed = loops.handles(surface)
    assert {handle.kind for handle in listed} == {"handle", "tunnel"}
    volumes, lengths = [volume(*before)], set()
    for gone, handle in enumerate(listed, 1):
        made = loops.repair(surface, genus=len(listed) - gone)
        volumes.append(volume(*made.surface.to_mesh()))
        (newest,) = (loop for loop in made.report.removed if loop.length not in lengths)
        assert newest.kind == ("handle" if abs(volumes[-1]) < abs(volumes[-2]) else "tunnel")
        # Where its caps had no room, the handle went by its other loop.
        assert (newest.kind == handle.kind) == (newest.length == handle.length)
        lengths.add(newest.length)


@needs_shared
def test_drilled_holes_are_tunnels():
    (plate,) = formats.read(MESHES / "trimesh_plate_holes.STL")
    assert [handle.kind for handle in loops.handles(plate)] == ["tunnel"] * 5
