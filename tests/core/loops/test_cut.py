import numpy as np
import pytest
import trimesh

from cotree_core import UnknownIdError, load, loops
from cotree_core._mesh.polygons import surface_from_polygons
from tests.core.loops import checks, model
from tests.surfaces import random_surface

TETRAHEDRON = [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]


def test_each_patch_of_faces_becomes_a_disk():
    for seed in range(300):
        surface = model.small_map(seed, 30) if seed % 3 else random_surface(1 + seed // 9, seed)
        result = loops.cut(surface)
        opened = result.surface
        checks.check_faces_are_kept(surface, result)
        shapes = model.shapes(opened)
        assert len(shapes) == checks.patch_count(surface) + len(surface.isolated)
        for one, shape in zip(loops.presentations(opened), shapes, strict=True):
            root = opened.vertex_ids.searchsorted(one.vertex)
            assert shape == (0, 1) or (shape == (0, 0) and len(model.tree_paths(opened, root)) == 1)
        assert result.length == surface.weights[np.isin(surface.edge_ids, result.edges)].sum()
        assert result.length <= loops.cut(surface, thorough=False).length


@pytest.mark.parametrize("klein", [False, True])
@pytest.mark.parametrize("without", [[], [0], [0, 40, 90], [0, 2]])
def test_a_mesh_exports_as_a_disk_and_its_cut_has_no_dead_end(klein, without):
    surface = model.torus_mesh(8, 9, klein, without)
    result = loops.cut(surface)
    checks.check_faces_are_kept(surface, result)
    checks.check_exports(result.surface)
    assert model.shapes(result.surface) == [(0, 1)]
    rim = np.isin(surface.edge_ids, result.edges) | surface.is_hole[surface.sides].any(axis=1)
    assert 1 not in np.bincount(surface.ends[rim].ravel())
    assert len(result.surface.ends) == len(surface.ends) + len(result.edges)


def test_a_sphere_is_slit_and_a_disk_is_left():
    faces = np.concatenate([TETRAHEDRON, np.add(TETRAHEDRON[1:], 4), np.add(TETRAHEDRON, 8)])
    result = loops.cut(surface_from_polygons(faces)[0])
    assert len(result.edges) == 4
    assert model.shapes(result.surface) == [(0, 1)] * 3
    checks.check_exports(result.surface)
    assert len(loops.cut(result.surface).edges) == 0


def test_the_seam_reaches_the_given_vertices():
    for seed in range(150):
        surface = model.small_map(seed, 30)
        stops = np.random.default_rng(seed).choice(surface.vertex_ids, seed % 4)
        result = loops.cut(surface, through=stops, thorough=False)
        opened = result.surface
        assert model.shapes(opened) == model.shapes(loops.cut(surface, thorough=False).surface)
        is_rim = opened.is_hole[opened.sides].any(axis=1)
        inside = set(
            result.original_vertices[opened.ends[opened.ends[:, 0] != opened.ends[:, 1]]].flat
        )
        assert set(stops) & inside <= set(result.original_vertices[opened.ends[is_rim]].flat)


def test_a_sphere_is_slit_from_end_to_end():
    surface = load(trimesh.creation.capsule(height=8, radius=1)).snapshot()
    seam = surface.positions[surface.ends[loops.cut(surface).edges]]
    assert np.ptp(seam[..., 2]) == pytest.approx(10)
    first, second = surface.ends[0]
    assert len(loops.cut(surface, through=[first, second]).edges) == 2
    with pytest.raises(UnknownIdError, match="no vertex 9999"):
        loops.cut(surface, through=[9999])
