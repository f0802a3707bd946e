"""What must hold of a cut or repaired surface."""

import networkx as nx
import numpy as np

from cotree_core._mesh.polygons import surface_from_polygons
from cotree_core.model.kernels.validation import validate_surface
from tests.core.loops import model
from tests.surfaces import surface_polygons


def corners_by_face(surface, vertex_ids):
    """Sorted (face id, vertex id) pairs, two for each corner of a face that is no hole."""
    faces = np.tile(surface.sides, 2).ravel()
    vertices = np.repeat(surface.ends.ravel(), 2)
    pairs = np.stack([surface.face_ids[faces], vertex_ids[vertices]])[:, ~surface.is_hole[faces]]
    return pairs[:, np.lexsort(pairs[::-1])]


def first_corners(surface, vertex_ids):
    """The first two vertices of each face that was given as a polygon."""
    given = (surface.first_flags >= 0) & ~surface.is_hole
    darts, tails = surface.first_flags[given] >> 1, vertex_ids[surface.ends.ravel()]
    return np.stack([surface.face_ids[given], tails[darts], tails[darts ^ 1]]).tolist()


def check_faces_are_kept(surface, result):
    validate_surface(result.surface)
    before = corners_by_face(surface, surface.vertex_ids)
    after = corners_by_face(result.surface, result.original_vertices)
    assert np.array_equal(before, after[:, after[0] < surface.next_ids[2]])
    if surface.first_flags is not None:
        assert first_corners(result.surface, result.original_vertices) == first_corners(
            surface, surface.vertex_ids
        )
    if surface.positions is not None:
        origins = np.searchsorted(surface.vertex_ids, result.original_vertices)
        assert np.array_equal(result.surface.positions, surface.positions[origins])


def check_exports(surface):
    """The polygons alone must stitch into the same surface, with nothing to repair."""
    corners, sizes = surface_polygons(surface)
    again, notes = surface_from_polygons(corners, face_sizes=sizes)
    assert notes == []
    assert len(again.ends) == len(surface.ends)
    assert model.shapes(again) == model.shapes(surface)


def patch_count(surface):
    """The number of sets of faces that are joined across edges."""
    dual = nx.Graph(surface.sides.tolist())
    dual.remove_nodes_from(np.flatnonzero(surface.is_hole).tolist())
    return nx.number_connected_components(dual)


def euler_genus(surface):
    return sum(genus for genus, _ in model.shapes(surface))


def check_repair(surface, repair):
    check_faces_are_kept(surface, repair)
    homology = model.HomologyMod2(surface, fill_holes=True)
    assert all(homology.add(model.edge_indices(surface, handle)) for handle in repair.removed)
    removed = sum(1 if handle.one_sided else 2 for handle in repair.removed)
    assert euler_genus(repair.surface) == euler_genus(surface) - removed
    assert len(model.shapes(repair.surface)) == len(model.shapes(surface))
    assert repair.surface.is_hole.sum() == surface.is_hole.sum()
