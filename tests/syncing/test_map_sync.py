"""`Map.sync`: always the surface of `from_polygons`, and by no more than the difference."""

import contextlib
import dataclasses

import numpy as np
import pytest

from cotree_core import InvalidInputError, LimitError, Map, UnknownIdError, formats
from cotree_core.sync.vertices import Side
from tests import scans
from tests.surfaces import grid_triangles, random_surface, torus_positions
from tests.syncing.checks import assert_synced, renumbered

# `from_polygons`, the model here, warns of what it cleans.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def torus(rows=6, columns=8):
    return torus_positions(rows, columns), grid_triangles(rows, columns).tolist()


def with_quads():
    positions, triangles = torus()
    quads = [[*triangles[face], triangles[face + 1][2]] for face in range(0, 40, 2)]
    return positions, quads + triangles[40:]


def unwelded():
    positions, triangles = torus()
    return positions[np.ravel(triangles)], np.arange(288).reshape(-1, 3).tolist()


def with_seam():
    positions, triangles = torus()
    cut = [[v + 48 if v < 8 else v for v in face] for face in triangles[-16:]]
    return np.concatenate([positions, positions[:8]]), triangles[:-16] + cut


def chosen(*faces):
    return torus()[0], [*map(list, faces)]


MESHES = {
    "torus": torus,
    "klein": lambda: (torus()[0], grid_triangles(6, 8, klein=True).tolist()),
    "quads": with_quads,
    "unwelded": unwelded,
    "seam": with_seam,
    "pinched": lambda: chosen(*torus()[1][::3]),
    "pillow": lambda: chosen([0, 1, 2], [2, 1, 0], [4, 5, 6, 7], [4, 5, 6, 7]),
    "keyhole": lambda: chosen([0, 1, 2, 3, 0, 4, 5, 6, 4], [4, 6, 5]),
}


def sync(surface_map, positions, faces):
    synced = surface_map.sync(positions, faces)
    surface_map.check()
    assert_synced(surface_map.snapshot(), synced, positions, faces, surface_map.weighted)
    return synced


def changes(synced):
    return synced.moved, synced.removed, synced.added


@pytest.mark.parametrize("name", MESHES)
def test_a_renumbered_mesh_changes_nothing(name):
    positions, faces = MESHES[name]()
    shape, random = Map.from_polygons(faces, positions), np.random.default_rng(0)
    for _ in range(5):
        *mesh, vertex_order, face_order = renumbered(positions, faces, random)
        synced = sync(shape, *mesh)
        assert changes(synced) == (0, 0, 0)
        is_used = synced.vertex_ids >= 0
        assert np.array_equal(synced.vertex_ids[is_used], vertex_order[is_used])
        assert name == "pillow" or np.array_equal(synced.face_ids, face_order)


def exported_sides(shape):
    points, faces = shape.snapshot().to_mesh()
    return sorted(
        (*points[tail], *points[head])
        for face in faces
        for tail, head in zip(face, np.roll(face, -1), strict=True)
    )


@pytest.mark.parametrize("name", ["torus", "klein", "quads", "pinched", "keyhole"])
def test_flipped_normals_reach_the_export(name):
    positions, faces = MESHES[name]()
    shape, random = Map.from_polygons(faces, positions), np.random.default_rng(0)
    for count in len(faces), 2, len(faces):
        faces = [face[::-1] for face in faces[:count]] + faces[count:]
        positions, faces, *_ = renumbered(positions, faces, random)
        assert changes(sync(shape, positions, faces)) == (0, count, count)
        assert exported_sides(shape) == exported_sides(Map.from_polygons(faces, positions))


def test_faces_that_were_given_no_winding_match_either_way():
    for step in 1, -1:
        shape = Map.from_polygons(*torus()[::-1])
        shape.flip_edge(0, 9)
        positions, faces = shape.snapshot().to_mesh()
        reversed_count = 94 if step < 0 else 0
        assert changes(sync(shape, positions, faces[:, ::step]))[1] == reversed_count


def test_single_precision_and_negative_zero_match_by_position():
    positions, faces = torus()
    shape = Map.from_polygons(faces, positions)
    shuffled, rings, vertex_order, _ = renumbered(positions, faces, np.random.default_rng(0))
    rounded = shuffled.astype(np.float32)
    synced = sync(shape, rounded, rings)
    assert changes(synced) == ((rounded != shuffled).any(axis=1).sum(), 0, 0)
    assert np.array_equal(synced.vertex_ids, vertex_order)
    shuffled, rings, *_ = renumbered(rounded, rings, np.random.default_rng(1))
    assert changes(sync(shape, np.where(shuffled == 0, -0.0, shuffled), rings)) == (0, 0, 0)


@pytest.mark.parametrize("moving", [slice(5, 9), slice(None)], ids=["some", "all"])
def test_vertices_move_under_indices_that_are_not_their_ids(moving):
    shape, random = Map.from_polygons(*torus()[::-1]), np.random.default_rng(0)
    positions, faces, *_ = renumbered(*torus(), random)
    ids = sync(shape, positions, faces).vertex_ids
    for step in range(3):
        # The caller's arrays are its own to change.
        positions[moving] += random.random(3)
        if step:
            positions = np.append(positions, [random.random(3)], axis=0)
            a, b, c = faces.pop(3)
            faces += [[u, v, len(positions) - 1] for u, v in ((a, b), (b, c), (c, a))]
        if step == 2:
            shape.set_weight(0, shape.edge(0).weight)
        synced = sync(shape, positions, faces)
        assert changes(synced) == (len(ids[moving]), bool(step), 3 * bool(step))
        assert np.array_equal(synced.vertex_ids[: len(ids)], ids)
        ids = synced.vertex_ids


def test_vertices_that_trade_places_keep_their_indices():
    positions, faces = torus()
    shape = Map.from_polygons(faces, positions)
    positions[[3, 30]] = positions[[30, 3]]
    assert changes(sync(shape, positions, faces[1:])) == (2, 1, 0)


def test_a_tool_that_closes_the_gaps_in_its_indices_may_move_vertices_too():
    positions, faces = torus()
    shape = Map.from_polygons(faces, positions)
    positions[[20, 21, 40]] += 0.1
    faces = [[v - (v > 9) for v in face] for face in faces if 9 not in face]
    assert changes(sync(shape, np.delete(positions, 9, axis=0), faces)) == (3, 6, 0)


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_stroke_keeps_the_ids_of_all_that_it_leaves_alone(shuffled):
    volume, random = scans.scan_volume(20), np.random.default_rng(0)
    shape, before = Map(), {}
    for _ in range(4):
        positions, faces = scans.mesh_of(volume)
        if shuffled:
            positions, faces, *_ = renumbered(positions, faces, random)
        synced = sync(shape, positions, faces)
        places = (frozenset(map(tuple, corners)) for corners in positions[faces].tolist())
        after = dict(zip(places, synced.face_ids.tolist(), strict=True))
        assert all(before[face] == after[face] for face in before.keys() & after.keys())
        assert synced.added <= len(after.keys() - before.keys())
        before = after
        scans.stroke(volume, random)


def mangled(positions, faces, random):
    """A few faces lost, doubled, spoilt or made up, and a few vertices moved or made to meet."""
    positions = np.append(positions, random.integers(3, size=(2, 3)), axis=0)
    faces = [face for face in faces if random.random() > 0.05]
    for _ in range(random.integers(4)):
        face = random.choice(len(positions), random.integers(3, 6)).tolist()
        if faces and random.random() < 0.7:
            old = faces[random.integers(len(faces))]
            kinds = old, old[::-1], old[:2] + face[2:], [*old, *old[:1]], [*old, face[0], *old[-1:]]
            face = [*kinds, old[:2], []][random.integers(7)]
        faces.insert(random.integers(len(faces) + 1), face)
    moved = random.choice(len(positions), random.choice([0, 3, 40]))
    positions[moved] = positions[random.permutation(moved)] + random.choice([0, 0.5])
    return positions, faces


def meddle(shape, random):
    """Edit by other means, which need not leave anything that polygons could hold."""
    for _ in range(random.integers(1, 6)):
        surface = shape.snapshot()
        if not len(surface.edge_ids):
            return
        edge, other = random.choice(surface.edge_ids, 2).tolist()
        p, q = 4 * edge + random.integers(4), 4 * other + random.integers(4)
        face, ends = random.choice(surface.face_ids), shape.edge(edge).ends
        edit, *arguments = [
            (shape.set_weight, edge, 7.0 if shape.has_positions else 1.0),
            (shape.insert, p, q),
            (shape.expand, p, q),
            (shape.delete, edge),
            (shape.contract, edge),
            (shape.add_vertex, [1, 2, 3] if shape.has_positions else None),
            (shape.remove_face, face),
            (shape.remove_face, shape.edge(edge).faces[0]),
            (shape.fill_hole, face),
            (shape.add_cross_cap, face),
            (shape.split_edge, *ends),
            (shape.collapse_edge, *ends),
            (shape.weld_vertices, ends[0], shape.edge(other).ends[0]),
        ][random.integers(13)]
        with contextlib.suppress(InvalidInputError):
            edit(*arguments)


def follow_random_meshes(name, seed, steps=25):
    random = np.random.default_rng(seed)
    mesh, is_placed = MESHES[name](), seed % 3 > 0
    shape = Map.from_polygons(mesh[1], mesh[0] if is_placed else None, weighted=seed % 4 < 3)
    for _ in range(steps):
        if random.random() < 0.4:
            meddle(shape, random)
        if random.random() < 0.2:
            shape = Map.from_surface(shape, weighted=shape.weighted)
        positions, faces = mangled(*mesh, random)
        if random.random() < 0.3 and all(faces):
            positions, faces, *_ = renumbered(positions, faces, random)
        given = positions if is_placed else None
        try:
            Map.from_polygons(faces, given)
        except InvalidInputError:
            before = shape.summary(), shape.next_ids
            with pytest.raises(InvalidInputError, match="so the mesh is non-manifold"):
                shape.sync(given, faces)
            assert (shape.summary(), shape.next_ids) == before
            continue
        sync(shape, given, faces)
        assert changes(shape.sync(given, faces)) == (0, 0, 0)
        mesh = positions, faces


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", MESHES)
def test_random_meshes_between_edits_by_other_means(name, seed):
    follow_random_meshes(name, seed + len(name))


def test_hashes_that_all_collide_still_give_the_right_surface(monkeypatch):
    monkeypatch.setattr(Side, "hashes", lambda _, vertices, **__: np.zeros_like(vertices))
    follow_random_meshes("quads", 1)


@pytest.mark.parametrize("seed", range(5))
def test_any_gem_becomes_the_mesh(seed):
    shape = Map.from_surface(random_surface(12, seed))
    shape.set_weights(range(12), np.ones(12))
    sync(shape, None, [[0, 1, 2], [0, 2, 3], [7, 8, 0]])


def test_faces_that_were_cut_apart_are_stitched_as_the_caller_has_them():
    positions, pages = torus()[0], [[0, 1, 2], [0, 1, 3], [0, 1, 4]]
    book = Map.from_surface(formats.from_mesh((positions, pages), cut_non_manifold=True))
    sync(Map.from_surface(book), *book.snapshot().to_mesh())
    assert sync(book, positions, pages[:2]).summary.components == 1


def test_a_map_is_filled_emptied_and_filled_again():
    shape, (positions, faces) = Map(), torus()
    assert sync(shape, positions, faces).vertex_ids.tolist() == list(range(48))
    assert changes(sync(shape, [], [])) == (0, 96, 0)
    flat = shape.sync(positions[:, :2], np.ravel(faces), face_sizes=[3] * 96)
    assert_synced(shape.snapshot(), flat, positions * [1, 1, 0], faces)


def test_loops_through_a_pinch_are_drawn_on_the_callers_mesh():
    positions, faces = torus()
    shape = Map.from_polygons(faces, positions)
    positions, faces, *_ = renumbered(positions, faces[::3], np.random.default_rng(0))
    synced = sync(shape, positions, faces)
    assert shape.snapshot().originals is not None
    for face, ring in zip(synced.face_ids, faces, strict=True):
        assert sorted(synced.vertex_indices(shape.face_vertices(face))) == sorted(ring)
    for unknown in -1, 10**6:
        with pytest.raises(UnknownIdError, match=f"vertex {unknown} "):
            synced.vertex_indices([[0, unknown]])


def test_a_refusal_speaks_of_the_callers_mesh_and_changes_nothing():
    shape = Map.from_polygons(*torus()[::-1])
    positions, faces, *_ = renumbered(*torus(), np.random.default_rng(0))
    low, high = sorted(faces[0][:2])
    beside = [place for place, face in enumerate(faces) if {low, high} <= set(face)]
    lost = positions.copy()
    lost[7, 1] = np.nan
    more = np.append(positions, [[9, 9, 9]], axis=0)
    for cause, mesh in {
        f"vertices {low} and {high} has 3 faces .0, {beside[1]}, 96;": (
            more,
            [*faces, [low, high, 48]],
        ),
        "face 96 names vertex 48, but there are 48": (positions, [*faces, [0, 1, 48]]),
        "face 0 names vertex -1": (positions, [[0, 1, -1]]),
        r"vertex 7 is at \[.*nan.*not finite": (lost, faces),
        "is too long for a double": (np.sign(positions) * 1.7e308, faces),
        "this map has positions": (None, faces),
        "faces must hold integers": (positions, [[0.5, 1, 2]]),
        "must have 2 or 3 columns": (positions.T, faces),
    }.items():
        with pytest.raises(InvalidInputError, match=cause):
            shape.sync(*mesh)
    assert changes(sync(shape, positions, faces)) == (0, 0, 0)
    more[48] = np.nan
    assert sync(shape, more, faces).vertex_ids[48] == -1

    bare = Map.from_polygons(faces)
    with pytest.raises(InvalidInputError, match="this map has no positions"):
        bare.sync(positions, faces)
    with pytest.raises(LimitError, match="face 0 names vertex"):
        bare.sync(None, [[0, 1, 2**40]])


def test_a_soup_is_welded():
    positions, faces = torus()
    soup, rings = unwelded()
    shape = Map.from_polygons(faces, positions)
    synced = shape.sync(soup, rings, weld=0)
    assert changes(synced) == (0, 0, 0)
    assert np.array_equal(synced.vertex_ids, np.ravel(faces))
    assert np.array_equal(soup[synced.vertex_indices(range(48))], positions)
    assert [note.kind for note in synced.notes] == ["welded_vertices"]
    with pytest.raises(InvalidInputError, match="weld must be a finite distance"):
        shape.sync(soup, rings, weld=-1)


def voxel_faces(solid):
    """The square faces round the cells of a grid, many of which meet only along an edge."""
    solid, faces = np.pad(solid, 1), []
    numbers = np.arange(solid.size).reshape(solid.shape)
    for axis in range(3):
        one, two = np.eye(3, dtype=int)[[(axis + 1) % 3, (axis + 2) % 3]]
        for cell in np.argwhere(solid != np.roll(solid, 1, axis)):
            ring = [numbers[tuple(at)] for at in (cell, cell + one, cell + one + two, cell + two)]
            faces.append(ring[::-1] if solid[tuple(cell)] else ring)
    return np.argwhere(numbers >= 0).astype(float), faces


@pytest.mark.parametrize("seed", range(3))
def test_non_manifold_edges_are_mended(seed):
    random = np.random.default_rng(seed)
    solid, shape = random.random((5, 5, 5)) < 0.6, Map()
    with pytest.raises(InvalidInputError, match="mend=True"):
        shape.sync(*voxel_faces(solid))
    for step in range(3):
        solid[tuple(random.integers(5, size=3))] ^= True
        positions, faces = voxel_faces(solid)
        synced = shape.sync(positions, faces, mend=True)
        shape.check()
        own, fresh = synced.summary, Map.from_polygons(faces, positions, mend=True).summary()
        middles = own.vertices - fresh.vertices
        assert dataclasses.replace(own, mst_weight=0) == dataclasses.replace(
            fresh, mst_weight=0, vertices=own.vertices, edges=fresh.edges + middles
        )
        for face, ring in zip(synced.face_ids, faces, strict=True):
            assert set(synced.vertex_indices(shape.face_vertices(face))) == set(ring)
        assert step == 0 or synced.added < len(faces) / 4
        assert changes(shape.sync(positions, faces, mend=True)) == (0, 0, 0)
