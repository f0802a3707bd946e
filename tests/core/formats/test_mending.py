"""Cleaning and mending, judged on the volumes that the surfaces bound."""

import random

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.measure import euler_number, marching_cubes

from cotree_core import InvalidInputError
from cotree_core._mesh.cleaning import clean_polygons
from cotree_core.formats import from_mesh, read, write
from cotree_core.model.polygons import Polygons, flat_lists
from tests.core.formats import naive
from tests.core.formats.volumes import noisy_mask, voxel_surface
from tests.surfaces import grid_triangles, torus_positions

TORUS = grid_triangles(4, 5).tolist()


def faces_of(surface):
    mesh = surface.to_mesh()
    return [mesh.source_vertices[face].tolist() for face in mesh.faces]


def assert_saves(surface, formats=("obj", "off", "ply")):
    for format in formats:
        ((_, again, notes),) = read(write(surface, format))
        assert naive.topology(again) == naive.topology(surface), format
        assert not [
            note for note in notes if note.drops_faces or note.kind == "non_manifold_vertices"
        ]


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ([3, 1, 2, 2], [3, 1, 2]),
        ([3, 3, 1, 2, 3], [3, 1, 2]),
        ([3, 1, 4, 5, 4, 1, 2], [3, 1, 2]),
        ([5, 4, 3, 1, 2, 3, 4], [3, 1, 2]),
        ([3, 1, 2, 3, 4, 5, 4], [3, 1, 2]),
        ([0, 1, 2, 0, 3, 4, 5, 3], [0, 1, 2, 0, 3, 4, 5, 3]),
        ([0, 1, 2, 0, 3, 4], [0, 1, 2, 0, 3, 4]),
        ([1, 2, 1, 3], None),
        ([1, 2, 3, 2], None),
        ([1, 1, 1], None),
        ([], None),
    ],
)
def test_repeated_corners(given, kept):
    _, surface, notes = from_mesh((None, [[7, 8, 9], given]))
    assert faces_of(surface) == [[7, 8, 9], *filter(None, [kept])]
    assert notes[0].text.endswith(": 1")


def test_a_keyhole_whose_bridge_is_taken_is_dropped():
    _, surface, notes = from_mesh((None, [[0, 3, 6], [3, 0, 7], [0, 1, 2, 0, 3, 4, 5, 3]]))
    assert faces_of(surface) == [[0, 3, 6], [3, 0, 7]]
    assert "dropped 1 face with a repeated vertex" in notes[1].text


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("holes", [0, 3])
def test_any_copies_of_a_surface_s_faces_go(seed, holes):
    rng = random.Random(seed)
    faces = TORUS[holes:]
    share = rng.choice([0.1, 0.5, 1])
    copies = [face[1:] + face[:1] for face in faces if rng.random() < share]
    copies = [face[:: rng.choice((1, -1) if seed % 2 else (-1,))] for face in copies]
    _, surface, notes = from_mesh((None, faces + copies))
    assert faces_of(surface) == faces
    assert not copies or notes[0].text.startswith(f"dropped {len(copies)} duplicate face")


def test_fins_go_whole_and_a_pillow_stays():
    tail, head, _ = TORUS[0]
    fin = [[tail, head, 20], [head, 21, 20]]
    pillow = [[30, 31, 32], [32, 31, 30]]
    _, surface, notes = from_mesh((None, TORUS + fin + [face[::-1] for face in fin] + pillow))
    assert faces_of(surface) == TORUS + pillow
    assert notes[0].text == "dropped 4 faces in back-to-back pairs: 40, 41, 42, 43"


@pytest.mark.parametrize("seed", range(30))
def test_the_numpy_cleaning_is_the_builder_s(seed):
    rng = random.Random(seed)
    faces = [rng.choices(range(7), k=rng.randint(2, 7)) for _ in range(3)]
    faces += [face[:: rng.choice((1, -1))] for face in rng.choices(faces, k=2)]
    cleaned = clean_polygons(Polygons.of(*flat_lists(faces, None, "", "")), [], mending=True)
    surface = from_mesh((None, faces), mend=True).surface
    assert cleaned.face_ids.tolist() == surface.face_ids[~surface.is_hole].tolist()


@pytest.mark.parametrize("seed", range(6))
def test_marching_cubes_of_noisy_masks(seed):
    points, triangles, _, _ = marching_cubes(noisy_mask(20, seed), 0.5)
    _, surface, notes = from_mesh((points, triangles))
    assert "back-to-back" in notes[0].text
    found = naive.counts(surface)
    assert (found["boundaries"], found["orientable"]) == (0, True)
    assert_saves(surface, ["ply"])


def expected_of(mask):
    """Solids are joined through faces alone, so the space round them is joined through edges."""
    solids = ndimage.label(mask)[1]
    spaces = ndimage.label(~mask, ndimage.generate_binary_structure(3, 2))[1]
    return solids + spaces - 1


@pytest.mark.parametrize("seed", range(12))
def test_voxel_surfaces(seed):
    mask = noisy_mask(9, seed)
    points, quads = voxel_surface(mask, inner_walls=seed % 6 == 0)
    points = Rotation.random(rng=seed).apply(points)
    faces = quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3) if seed % 2 else quads
    faces = faces[:, ::-1] if seed % 4 > 1 else faces
    with pytest.raises(InvalidInputError, match="--mend"):
        from_mesh((points, faces))
    surface = from_mesh((points, faces), mend=True).surface
    found = naive.counts(surface)
    assert (found["boundaries"], found["orientable"]) == (0, True)
    assert found["components"] == expected_of(mask)
    assert surface.to_mesh(triangles=seed % 2 == 0).faces.shape[1] == 3
    assert_saves(surface, ["obj"])


@pytest.mark.parametrize("seed", range(4))
def test_the_genus_of_a_voxel_surface_is_its_volume_s(seed):
    mask = noisy_mask(9, seed)
    # Two empty voxels that meet at a corner alone are apart for a surface, but not for the count.
    points, quads = voxel_surface(mask)
    found = naive.counts(from_mesh((points, quads), mend=True).surface)
    lone_corners = ndimage.generic_filter(mask.astype(int), _is_lone_corner, 2, mode="constant")
    characteristic = 2 * (euler_number(mask, connectivity=1) + lone_corners.sum())
    assert 2 * found["components"] - found["euler_genus"] == characteristic


def _is_lone_corner(block):
    return block.sum() == 6 and (block == block[::-1]).all()


def _two_cubes():
    mask = np.zeros((4, 4, 3), bool)
    mask[1, 1, 1] = mask[2, 2, 1] = True
    return voxel_surface(mask)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("placed", [True, False])
def test_two_cubes_part_however_they_are_wound(seed, placed):
    points, quads = _two_cubes()
    rng = random.Random(seed)
    faces = [face[:: rng.choice((1, -1))] for face in quads.tolist()]
    surface = from_mesh((points if placed else None, faces), mend=True).surface
    assert naive.topology(surface) == (2, 0, 0, True)


@pytest.mark.parametrize("tip", [[1.5, 1.5, 1.5], [0, 0, 1.5]])
@pytest.mark.parametrize("winding", [1, -1])
def test_a_sheet_on_an_edge_leaves_the_solid_closed(tip, winding):
    points, quads = voxel_surface(np.pad([[[True]]], 1))
    ends = np.flatnonzero((points[:, :2] == 1).all(axis=1)).tolist()
    faces = [[*ends, len(points)][::winding], *quads.tolist()]
    surface = from_mesh((np.vstack([points, tip]), faces), mend=True).surface
    assert naive.topology(surface) == (2, 1, 0, True)
    assert surface.is_hole[surface.sides].sum() == 3


def test_solids_that_share_a_wall_stay_apart_though_it_is_divided_two_ways():
    left, quads = voxel_surface(np.pad([[[True]]], 1))
    points = Rotation.random(rng=1).apply(np.vstack([left, left + np.array([1, 0, 0])]))
    for split in ([0, 1, 2, 0, 2, 3], [1, 2, 3, 1, 3, 0]):
        faces = np.vstack([quads[:, [0, 1, 2, 0, 2, 3]], quads[:, split] + 8]).reshape(-1, 3)
        surface = from_mesh((points, faces), weld=1e-9, mend=True).surface
        merged = len(surface.face_ids) < len(faces)
        assert naive.topology(surface) == (1 if merged else 2, 0, 0, True)


@pytest.mark.parametrize("option", ["mend", "cut_non_manifold"])
@pytest.mark.parametrize("seed", range(3))
def test_every_result_can_be_saved(option, seed):
    rng = random.Random(seed)
    for _ in range(60):
        count = rng.randint(4, 9)
        faces = [rng.choices(range(count), k=rng.randint(3, 7)) for _ in range(rng.randint(0, 20))]
        points = torus_positions(3, 3)[:count]
        surface = from_mesh((points, [[0, 1, 2], *faces]), **{option: True}).surface
        assert_saves(surface, ["obj"])
        divided = from_mesh(tuple(surface.to_mesh(triangles=True))).surface
        assert naive.topology(divided) == naive.topology(surface)
