import dataclasses
import io

import numpy as np
import pytest
import trimesh

from cotree_core import InvalidInputError, Loop, Map
from cotree_core._mesh.rotation import surface_from_rotation_system
from cotree_core.formats import from_mesh, read, write, write_loops_obj, writers
from tests.core.formats import naive
from tests.core.formats.samples import FACES, POINTS, TRIANGLES
from tests.surfaces import grid_triangles, random_surface, torus_positions

MESH_FORMATS = ["obj", "off", "ply"]
MESHES = {
    "pyramid": (POINTS, FACES),
    "open torus": (torus_positions(4, 5), grid_triangles(4, 5)[2:, ::-1]),
    "klein bottle": (torus_positions(4, 5) * 1e-300, grid_triangles(4, 5, klein=True)),
    "long face": (torus_positions(1, 300), [list(range(300))]),
    "repaired": (torus_positions(3, 3), [[1, 2, 3], [4, 4, 5], [1, 6, 7]]),
}


@pytest.mark.parametrize("format", MESH_FORMATS)
@pytest.mark.parametrize("name", MESHES)
def test_meshes_read_back(name, format, monkeypatch):
    monkeypatch.setattr(writers, "_ROWS", 7)
    surface = from_mesh(MESHES[name]).surface
    again = read(write(surface, format))[0].surface
    assert naive.counts(again) == naive.counts(surface)
    assert again.positions.tolist() == surface.positions.tolist()
    if name not in ("klein bottle", "repaired"):
        assert naive.polygons(again) == [naive.least_rotation(face) for face in MESHES[name][1]]


@pytest.mark.parametrize("format", MESH_FORMATS)
def test_trimesh_reads_what_is_written(format):
    data = write(from_mesh((POINTS, TRIANGLES)).surface, f"OUT.{format.upper()}")
    mesh = trimesh.load_mesh(io.BytesIO(data), file_type=format, process=False)
    assert mesh.vertices.tolist() == POINTS
    assert mesh.faces.tolist() == TRIANGLES


def test_a_gem_keeps_everything():
    surfaces = [from_mesh(mesh).surface for mesh in MESHES.values()]
    surfaces += [random_surface(6, 0), surface_from_rotation_system([])]
    surfaces.append(surface_from_rotation_system([[], [0, 0], []], [-1], [0.1]))
    surfaces.append(dataclasses.replace(surfaces[0], next_ids=(99, 98, 97)))
    surfaces.append(dataclasses.replace(surfaces[-1], edge_ids=np.arange(8) * 3))
    for surface in surfaces:
        naive.assert_same_surface(read(write(surface, "gem"))[0].surface, surface)


def _placed(rotations):
    return surface_from_rotation_system(rotations, positions=POINTS[: len(rotations)])


def _with_holes(*faces):
    surface = from_mesh((POINTS, FACES)).surface
    return dataclasses.replace(surface, is_hole=np.isin(surface.face_ids, faces))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: from_mesh((None, FACES)).surface, "it has no positions"),
        (lambda: _placed([]), "it is empty"),
        (lambda: _placed([[]]), "vertex 0 has no edge"),
        (lambda: _placed([[0, 0]]), "edge 0 is a loop"),
        (lambda: _placed([[0], [0]]), "edge 0 ends inside a face"),
        (lambda: _placed([[0], [0, 1], [1]]), "edge 1 ends inside a face"),
        (lambda: _with_holes(0, 1), "edge 0 has a hole on both sides"),
    ],
)
def test_what_polygons_cannot_hold_is_refused(make, message):
    with pytest.raises(InvalidInputError, match=f"OBJ cannot hold this surface: {message}.*gem"):
        write(make(), "obj")


def test_parallel_edges_are_told_apart_by_a_vertex():
    surface = _placed([[0, 1, 2], [2, 1, 0]])
    mesh = surface.to_mesh()
    assert mesh.vertices.tolist() == [*POINTS[:2], [0, 0.75, 0], [0, 0.75, 0]]
    assert naive.topology(from_mesh(tuple(mesh)).surface) == naive.topology(surface)


@pytest.mark.parametrize("seed", range(5))
def test_a_boundary_that_passes_a_vertex_twice_is_split(seed):
    points, triangles = torus_positions(10, 25), grid_triangles(10, 25)
    subject = Map.from_polygons(triangles, points)
    removed = np.random.default_rng(seed).choice(500, 25 * (seed + 1), replace=False)
    for face in removed.tolist():
        subject.remove_face(face)
    left = np.delete(triangles, removed, axis=0)
    ((_, again, notes),) = read(write(subject, "obj"))
    assert naive.counts(again) == naive.counts(from_mesh((points, left)).surface)
    assert not [note for note in notes if note.kind == "non_manifold_vertices"]
    mesh = subject.snapshot().to_mesh()
    assert len(mesh.vertices) > len(np.unique(left))
    assert np.array_equal(np.sort(mesh.source_vertices[mesh.faces]), np.sort(left))


@pytest.mark.parametrize("klein", [False, True])
def test_faces_keep_their_first_corner_and_most_their_winding(klein):
    given = grid_triangles(4, 5, klein)[:, [1, 0, 2]]
    mixed = given.copy()
    mixed[:3] = mixed[:3, [0, 2, 1]]
    mesh = from_mesh((None, mixed)).surface.to_mesh()
    assert mesh.faces.tolist() == (mixed if klein else given).tolist()


@pytest.mark.parametrize("seed", range(10))
def test_triangles_cover_a_star_shaped_face_with_a_hole(seed):
    rng = np.random.default_rng(seed)
    angles = np.arange(12) * np.pi / 6
    outline = np.stack([np.cos(angles), np.sin(angles)], 1) * rng.uniform(1, 3, (12, 1))
    points = np.vstack([outline, [[0.5, 0], [0, -0.5], [-0.5, 0], [0, 0.5]]])
    ring = np.roll([*range(12), 0, 12, 13, 14, 15, 12], seed)
    vertices, triangles = from_mesh((points, [ring])).surface.to_mesh(triangles=True)
    corners = vertices[triangles]
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, 2]
    assert len(triangles) == 16
    assert (areas > 0).all()


def test_unknown_formats_are_refused():
    with pytest.raises(InvalidInputError, match="one of obj, off, ply, gem"):
        write(_with_holes(), "3mf")


def _loop(*vertices):
    return Loop(np.array(vertices), np.zeros(len(vertices) - 1, np.int64), one_sided=False)


def test_loops_become_closed_polylines():
    surface = from_mesh(([[9, 9, 9], *POINTS], [[1, 2, 3], [1, 3, 5]])).surface
    assert write_loops_obj(surface, [_loop(1, 2, 3, 1), _loop(5, 5)]).decode().splitlines() == [
        "o loop_0",
        "v 0.0 0.0 0.0",
        "v 0.0 1.5 0.0",
        "v 1.5 1.5 0.0",
        "l 1 2 3 1",
        "o loop_1",
        "v 0.75 0.5 -2.25",
        "l 4 4",
    ]
    for loop, message in [
        (_loop(1, 4, 1), "unknown vertex 4"),
        (_loop(1, 6, 1), "unknown vertex 6"),
        (_loop(1, 2), "must end at"),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            write_loops_obj(surface, [loop])
    with pytest.raises(InvalidInputError, match="no positions"):
        write_loops_obj(random_surface(2, 0), [])


#: Outlines that pass the corners of a cube many times, as a fuzzer found them. A digit is a corner.
TANGLE = """
    57423250514756411601602505147564116005071641357423250514756411601602375556423250514756423755
    56401031504512,103,30504126725241016121721702375556505147564116401602375556401031504512,103,
    305041267252410161217217023755564010315045254555640652450052012012,103,164065240052012012,10
    3,164065245071641357423250514756411601602375556423250514756411600507164135742325051475641160
    1602375556423250514756411600,1640652450716413574232504010315045254555640652450052012012,103,
    164065240052012012,103,164065245071641357423250514756411601602375556423250514756411600507164
    1357423250514756411601602375556423250514756411600,16406524507164135742325054452
"""


def test_hundreds_of_copies_of_a_vertex_stay_apart_in_stl():
    faces = [list(map(int, face)) for face in "".join(TANGLE.split()).split(",")]
    surface = from_mesh((np.argwhere(np.ones((2, 2, 2))), faces), cut_non_manifold=True).surface
    given, found = (
        Map.from_surface(one).summary() for one in (surface, read(write(surface, "stl"))[0].surface)
    )
    assert (found.components, found.boundaries) == (given.components, given.boundaries)
    assert found.euler_genus == given.euler_genus


@pytest.mark.parametrize("format", ["obj", "off", "ply", "gem", "stl", "glb"])
@pytest.mark.parametrize("distance", [0, 100, 1e4, 1e5, 5.4e6, 1e8])
def test_a_far_mesh_keeps_its_shape_or_is_refused(format, distance):
    points, triangles = (
        torus_positions(20, 30) + np.array([0.1, -1, 0]) * distance,
        grid_triangles(20, 30),
    )
    surface = from_mesh((points, triangles)).surface
    if format == "stl" and distance >= 1e5:
        with pytest.raises(InvalidInputError, match="distort the shape; write it as OBJ"):
            write(surface, format)
        return
    vertices, faces = read(write(surface, format))[0].surface.to_mesh()
    error = {"stl": 5e-4, "glb": 1e-6}.get(format, 0)
    np.testing.assert_allclose(vertices[faces], points[triangles], rtol=0, atol=error)


@pytest.mark.parametrize("format", ["stl", "glb"])
def test_small_pieces_that_lie_far_apart_are_refused(format):
    points, triangles = torus_positions(20, 30), grid_triangles(20, 30)
    pieces = np.vstack([points, points + 5e6]), np.vstack([triangles, triangles + len(points)])
    with pytest.raises(InvalidInputError, match="distort the shape"):
        write(from_mesh(pieces), format)


def test_vertices_that_rounding_would_join_stay_apart():
    tetrahedron = np.vstack([np.zeros(3), np.eye(3)])
    faces = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    points = np.vstack([100 + tetrahedron, 100 - 1e-7 - tetrahedron])
    data = write(from_mesh((points, np.vstack([faces, faces[:, ::-1] + 4]))), "stl")
    assert len(trimesh.load_mesh(io.BytesIO(data), "stl").vertices) == 8
