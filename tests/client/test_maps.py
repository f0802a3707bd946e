"""Making maps, and the quick queries."""

import gzip
import io
import json
from dataclasses import astuple, replace

import numpy as np
import pytest
import trimesh

import cotree_client as cc
from cotree_core import Map
from tests.client.checks import assert_same_surface, recomputed
from tests.surfaces import grid_surface, grid_triangles, random_surface, torus_positions

SQUARE = b"v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 9 9 9\nf 1 2 3\nf 1 3 4\n"


def test_a_file_in_every_form(client, name, tmp_path):
    path = tmp_path / "square.obj"
    path.write_bytes(SQUARE)
    sources = [path, str(path), SQUARE, gzip.compress(SQUARE), io.BytesIO(SQUARE)]
    for number, source in enumerate([*sources, io.StringIO(SQUARE.decode())]):
        made = client.create(f"{name}/{number}", source)
        assert astuple(made.info().summary) == (4, 5, 2, 1, 1, 0, True, 3.0)
        assert "unused" in " ".join(map(str, made.notes))
    assert [info.name for info in client.list_maps(name)] == [f"{name}/{n}" for n in range(6)]


def test_meshes_as_arrays_and_objects(client, name):
    positions, triangles = torus_positions(5, 6), grid_triangles(5, 6)
    expected = Map.from_polygons(triangles, positions).snapshot()
    mesh = trimesh.Trimesh(positions, triangles, process=False)
    for number, source in enumerate([(positions, triangles), mesh, expected]):
        assert_same_surface(client.create(f"{name}/{number}", source).snapshot(), expected)
    ragged = client.create(name, (None, [[0, 1, 2, 3], [0, 3, 4]])).info()
    assert (ragged.summary.edges, ragged.has_positions) == (6, False)


def test_rotation_systems_and_empty_maps(client, name):
    made = client.create(name, cc.RotationSystem([[0, 0], []], signs=[-1]), weighted=False)
    assert astuple(made.info().summary) == (2, 1, 2, 2, 0, 1, False, None)
    assert client.create(name + "/empty").snapshot().vertex_ids.size == 0


def test_a_map_larger_than_a_message_goes_both_ways(client, name):
    surface = grid_surface(260, 260)
    made = client.create(name, cc.Gem(surface.se, surface.weights))
    expected = Map.from_surface(surface).snapshot()
    assert_same_surface(made.snapshot(), expected)
    with made.mirror("surface", "tree", "leftover") as mirror:
        assert_same_surface(mirror.snapshot(), expected)
    text = made.export("gem")
    assert len(text) > 4 << 20 and json.loads(text)["se"] == surface.se.tolist()
    assert [edge.id for edge in made.describe_edges(np.arange(10_001))] == list(range(10_001))
    with pytest.raises(cc.MapExistsError):
        client.create(name, surface)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("no/such/file.obj", "cannot read"),
        (b"v 0 0 0\nf 1 2 3\n", "line 2"),
        (3.5, "cannot make a map from a float"),
        ((None, [[0, 1, 2**32 + 2]]), "32 signed bits"),
        ((None, [[0, 1, 2.5]]), "integers"),
        ((None, [0, 1, 2]), "list of lists"),
        ((np.zeros((3, 4)), [[0, 1, 2]]), "columns"),
        (cc.Gem([1, 0, 3, 3]), "se"),
        (cc.RotationSystem([[0, 0]], signs=[0]), "sign"),
    ],
)
def test_a_bad_source_names_its_cause(client, name, source, cause):
    with pytest.raises(cc.InvalidInputError, match=cause):
        client.create(name, source)
    assert client.list_maps(name) == []


@pytest.mark.parametrize("seed", range(5))
def test_polygons_equal_the_faces_of_the_core(client, name, seed):
    surface = client.create(name, random_surface(40, seed)).snapshot()
    corners, sizes = surface.polygons()
    local = recomputed(surface)
    for face, row in zip(surface.face_ids, np.split(corners, sizes.cumsum()), strict=False):
        assert surface.vertex_ids[row].tolist() == local.face_vertices(face).tolist()


def test_a_surface_keeps_its_ids(client, torus):
    torus.apply([cc.Update.collapse_edge(0, 1), cc.Update.remove_face(40)])
    surface = replace(torus.snapshot(), next_ids=(500, 600, 700))
    assert_same_surface(client.create(torus.name + "/copy", surface).snapshot(), surface)


def test_a_handle_never_reaches_a_later_map_of_its_name(client, torus):
    client.delete(torus.name)
    with pytest.raises(cc.MapNotFoundError):
        client.delete(torus.name)
    later = client.create(torus.name)
    for call in (
        torus.info,
        lambda: torus.apply(cc.Update.add_vertex()),
        lambda: client.delete(torus),
    ):
        with pytest.raises(cc.MapReplacedError):
            call()
    assert later.info().revision == 0


@pytest.mark.parametrize("index", [None, 0, 1])
def test_a_file_of_two_surfaces_is_noted_as_by_load(client, name, index):
    data = b"ball=[[1,2,3],[1,2,4],[1,3,4],[2,3,4]]\n\nsail=[[1,2,3]]\n"
    notes = client.create(name, data, surface_index=index).notes
    assert notes == cc.load(data, surface_index=index).notes
    assert [note.count for note in notes if note.kind == "several_surfaces"] == [2] * (
        index is None
    )


def test_a_lone_loop_has_its_revision(client, name):
    remote = client.create(name, (None, [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]))
    assert remote.shortest_cycle() is None
    remote.add_cross_cap(0)
    assert remote.shortest_cycle().revision == remote.one_sided_loop().revision == 1
