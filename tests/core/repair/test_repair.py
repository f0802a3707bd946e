"""A repaired mesh is what other tools take, and differs only at the loops."""

import dataclasses
import io

import numpy as np
import pytest
import trimesh
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

from cotree_core import CancelledError, CrossingError, InvalidInputError, Map, formats, loops
from tests.core.repair.solids import box, inside_out, pierced_triangles, surface_of, torus, volume
from tests.scans import SMALL, mesh_of, scan
from tests.shared_data import MESHES, needs_shared
from tests.surfaces import grid_triangles

THIN, FAT = torus(3, 0.5), torus(3, 2.5)


def summary(surface):
    return Map.from_surface(surface).summary()


def assert_accepted(made, genus, bodies, saved_as=("stl", "ply", "obj", "off")):
    """trimesh, with its default settings, loads each file as the solid that was asked for."""
    for format in saved_as:
        mesh = trimesh.load(io.BytesIO(formats.write(made, format)), format)
        assert mesh.is_watertight and mesh.is_winding_consistent
        assert len(mesh.vertices) == len(made.surface.vertex_ids)
        assert (mesh.body_count, mesh.body_count - mesh.euler_number // 2) == (bodies, genus)
    return mesh


def assert_only_local(given, made):
    """Away from the loops all is as it was, and no triangle that changed crosses another."""
    old, new = given.to_mesh(triangles=True), made.surface.to_mesh()
    size = np.abs(old.vertices).max()
    edge = np.median(np.linalg.norm(np.subtract(*old.vertices[old.faces.T[:2]]), axis=1))
    before, after = old.vertices[old.faces].mean(axis=1), new.vertices[new.faces].mean(axis=1)
    shifts, same = cKDTree(after).query(before)
    is_kept = shifts <= 1e-5 * size
    is_near = np.zeros(len(old.vertices), bool)
    for loop in made.report.removed:
        is_near |= np.linalg.norm(old.vertices - loop.center, axis=1) < loop.length + 5 * edge
    is_far = ~is_near[old.faces].any(axis=1)
    assert is_kept[is_far].all()
    np.testing.assert_array_equal(made.original_faces[same[is_far]], old.source_faces[is_far])
    changed = np.setdiff1d(np.arange(len(after)), same[is_kept])
    assert made.report.colliding_triangles == 0
    assert not len(changed) or pierced_triangles(new.vertices, new.faces, changed) == 0


@pytest.mark.parametrize("seed", range(4))
def test_scans(seed):
    points, triangles = scan(SMALL if seed == 0 else 64, seed)
    given = surface_of((points, triangles))
    made = loops.repair(given, genus=1) if seed % 2 else loops.repair(given, below=40)
    mesh = assert_accepted(made, 1, summary(given).components)
    assert mesh.volume == pytest.approx(volume(points, triangles), rel=0.01)
    assert_only_local(given, made)
    assert formats.read(io.BytesIO(formats.write(made, "stl")))[0].notes == []


@needs_shared
@pytest.mark.parametrize(
    "name",
    """bff_box.obj gc_bob_small.ply gc_hourglass_ico.obj happly_platonic_shelf_big_endian.ply
    heat_block.obj stein_spot_control_mesh.obj swn_double-torus.obj trimesh_multibody.stl
    trimesh_plate_holes.STL trimesh_whitespace.off vcg_fertility_quad.off""".split(),  # noqa: SIM905
)
def test_shared_meshes(name):
    given = formats.read(MESHES / name)[0].surface
    counts = summary(given)
    for genus in {0, counts.genus // 2}:
        made = loops.repair(given, genus=genus)
        assert_accepted(made, genus, counts.components)
        assert_only_local(given, made)


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_foam_where_loops_touch(seed):
    noise = gaussian_filter(np.random.default_rng(seed).standard_normal((16, 16, 16)), 0.8)
    given = surface_of(mesh_of(noise))
    made = loops.repair(given, genus=0)
    vertices = np.concatenate([loop.vertices[:-1] for loop in made.report.removed])
    assert len(np.unique(vertices)) < len(vertices)
    assert_accepted(made, 0, summary(given).components, ["stl"])


@pytest.mark.parametrize("mesh", [THIN, FAT, inside_out(THIN), inside_out(FAT)])
def test_only_cutting_or_only_filling(mesh):
    given = surface_of(mesh)
    lengths = {}
    for only, kind in ("cut", "handle"), ("fill", "tunnel"):
        made = loops.repair(given, genus=0, only=only)
        (loop,) = made.report.removed
        growth = assert_accepted(made, 0, 1, ["stl"]).volume / volume(*mesh)
        assert loop.kind == kind and (growth > 1) == (only == "fill") and growth > 0.7
        assert_only_local(given, made)
        lengths[only] = loop.length
    assert loops.repair(given, genus=0).report.removed[0].length == min(lengths.values())
    longer = max(lengths, key=lengths.get)
    report = loops.repair(given, below=lengths[longer] - 0.01, only=longer).report
    assert (report.removed, report.kept_handles) == ([], 1)


@pytest.mark.parametrize(("only", "kind"), [("cut", "handle"), ("fill", "tunnel")])
def test_one_kind_on_a_scan(only, kind):
    given = surface_of(scan(64, 1))
    made = loops.repair(given, genus=1, only=only)
    assert {loop.kind for loop in made.report.removed} == {kind}
    assert_accepted(made, 1, summary(given).components, ["stl"])


def test_the_largest_handles_stay():
    rings = [(torus(3, radius)[0] + [0, 0, 10 * radius], THIN[1]) for radius in (0.6, 0.2, 1.0)]
    lengths = [handle.length for handle in loops.handles(surface_of(*rings))]
    for genus in range(5):
        removed = loops.repair(surface_of(*rings), genus=genus).report.removed
        assert [loop.length for loop in removed] == lengths[: max(3 - genus, 0)]
    assert len(loops.repair(surface_of(*rings), below=lengths[1]).report.removed) == 1


def star_prism(corners):
    """The wall of a prism on a winding, far from convex outline, with a hole at each end."""
    angles = np.arange(corners) * 2 * np.pi / corners
    radii = 1 + 0.7 * np.cos(5 * angles)
    outline = np.stack([radii * np.cos(angles + radii), radii * np.sin(angles + radii)], axis=1)
    points = np.vstack([np.column_stack([outline, np.full(corners, z)]) for z in (0, 0.1)])
    low, ahead = np.arange(corners), np.arange(1, corners + 1) % corners
    wall = np.stack([low, ahead, ahead + corners, low, ahead + corners, low + corners], axis=1)
    x, y = outline.T
    return points, wall.reshape(-1, 3), (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


@pytest.mark.parametrize("corners", [60, 140, 700])
def test_a_long_rim_is_triangulated_without_overlap(corners):
    points, wall, area = star_prism(corners)
    made = loops.repair(surface_of((points, wall)), genus=0, holes_below=100)
    mesh = assert_accepted(made, 0, 1, ["off"])
    assert (made.report.filled_holes, made.report.colliding_triangles) == (2, 0)
    assert mesh.area_faces[len(wall) :].sum() == pytest.approx(2 * area)


def test_small_holes_are_filled_and_others_stay():
    points, triangles = THIN
    centres = points[triangles].mean(axis=1)
    wide = (centres[:, 0] > 2.2) & (centres[:, 2] > 0.3)
    given = surface_of(
        (points, triangles[~wide & (np.arange(len(wide)) != centres[:, 0].argmin())])
    )
    made = loops.repair(given, genus=0, holes_below=3)
    after = summary(made.surface)
    assert (made.report.filled_holes, after.boundaries, after.genus) == (1, 1, 0)
    assert_only_local(given, made)
    assert_accepted(loops.repair(given, genus=1, holes_below=100), 1, 1)


@pytest.mark.parametrize("seed", range(10))
def test_loops_along_the_rims_of_holes(seed):
    points, triangles = torus(3, 1, 12, 6)
    given = surface_of(
        (points, triangles[np.random.default_rng(seed).random(len(triangles)) > 0.08])
    )
    for only in None, "fill":
        made = loops.repair(given, genus=0, only=only)
        before, after = summary(given), summary(made.surface)
        assert (after.genus, after.components) == (made.report.kept_handles, before.components)
        assert after.boundaries == before.boundaries


def test_a_cap_that_would_double_an_edge_gets_a_centre():
    made = loops.repair(surface_of((box(1)[0], box(1)[1][2:])), genus=0, holes_below=5)
    assert len(made.original_faces) == 12
    tetrahedron = np.vstack([np.zeros(3), np.eye(3)])
    folded = Map.from_polygons([[0, 2, 1], [0, 1, 3]], tetrahedron)
    assert assert_accepted(
        loops.repair(folded, genus=0, holes_below=9), 0, 1
    ).volume == pytest.approx(1 / 6)


def test_small_pieces_go_with_their_handles():
    speck = torus(0.3, 0.1)[0] + [0, 0, 5], THIN[1]
    made = loops.repair(surface_of(speck, THIN, box(0.5)), genus=1, pieces_below=2)
    assert (made.report.dropped_pieces, made.report.removed) == (2, [])
    np.testing.assert_array_equal(made.surface.positions, THIN[0])
    np.testing.assert_array_equal(made.surface.vertex_ids, len(speck[0]) + np.arange(len(THIN[0])))
    made = loops.repair(surface_of(speck, THIN), genus=0, pieces_below=2)
    assert len(made.report.removed) == 1 and made.report.removed[0].length > 3


def test_a_crossing_that_cannot_be_avoided_is_refused_unless_allowed():
    """A rod through a ring's opening leaves no room for the caps that fill it."""
    given = surface_of(THIN, box(np.array([1, 1, 20])))
    assert loops.repair(given, genus=0).report.colliding_triangles == 0
    with pytest.raises(CrossingError, match="allow-crossings") as refusal:
        loops.repair(given, genus=0, only="fill")
    made = loops.repair(given, genus=0, only="fill", allow_crossings=True)
    points, triangles = made.surface.to_mesh()
    assert made.report.colliding_triangles == len(refusal.value.places) > 0
    np.testing.assert_array_equal(made.report.crossings_after, refusal.value.places)
    assert np.abs(made.report.crossings_after[:, :2]).max() < 3
    assert pierced_triangles(points, triangles, np.arange(len(triangles))) > 0


def test_the_other_loop_serves_where_the_shorter_has_no_room():
    ring = torus(3, 1.8)
    assert loops.repair(surface_of(ring), genus=0).report.removed[0].kind == "tunnel"
    report = loops.repair(surface_of(ring, box(np.array([1, 1, 20]))), genus=0).report
    assert (report.removed[0].kind, report.colliding_triangles) == ("handle", 0)


def test_vertices_that_coincide_in_an_stl_file_are_parted():
    cubes = [(box(1)[0] + offset, box(1)[1]) for offset in (100, [101 + 1e-7, 101, 100])]
    made = loops.repair(surface_of(*cubes), genus=0)
    assert made.report.parted_vertices == 2
    assert_accepted(made, 0, 2)


def test_ids_are_kept_and_lengths_are_those_in_space():
    given = surface_of((np.repeat(THIN[0], 2, axis=0), 2 * THIN[1] + 1))
    given = dataclasses.replace(given, weights=-given.weights, weights_are_lengths=False)
    made = loops.repair(given, below=3.2)
    assert_accepted(made, 0, 1, ["obj"])
    assert_only_local(given, made)
    assert summary(Map.from_surface(made).snapshot()).genus == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "one of below and genus"),
        ({"below": 1, "genus": 1}, "one of below and genus"),
        ({"below": float("nan")}, "below must be"),
        ({"genus": -1}, "genus must be"),
        ({"genus": 1.5}, "genus must be"),
        ({"genus": 0, "only": "both"}, "only must be"),
        ({"genus": 0, "holes_below": "1"}, "holes_below must be"),
        ({"genus": 0, "width": 0}, "width must be"),
        ({"genus": 0, "pieces_below": 99}, "leaves nothing"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        loops.repair(surface_of(THIN), **arguments)


def test_surfaces_without_an_inside_are_refused():
    with pytest.raises(InvalidInputError, match="positions"):
        loops.repair(Map.from_polygons(grid_triangles(4, 4)), genus=0)
    band = Map.from_polygons([[0, 1, 3, 2], [2, 3, 5, 4], [4, 5, 0, 1]], THIN[0][::50])
    with pytest.raises(InvalidInputError, match="not orientable"):
        loops.repair(band, genus=0)
    with pytest.raises(InvalidInputError, match="coordinates of at most"):
        loops.repair(surface_of((THIN[0] * 1e100, THIN[1])), genus=0)


@pytest.mark.parametrize("scale", [0, 1e-200, 1e37])
def test_any_size_gives_the_asked_genus(scale):
    assert summary(loops.repair(surface_of((THIN[0] * scale, THIN[1])), genus=0).surface).genus == 0


def test_progress_can_cancel():
    fractions = []
    loops.repair(surface_of(THIN), genus=0, progress=fractions.append)
    assert fractions == sorted(fractions) and fractions[-1] == 1
    with pytest.raises(CancelledError):
        loops.repair(surface_of(THIN), genus=0, progress=lambda _: False)
