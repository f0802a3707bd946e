"""A server makes of each source what `cotree.load` makes."""

import networkx as nx
import pytest
import trimesh

import cotree
from cotree_client import _uploads
from tests.core.formats import naive
from tests.core.formats.documents import Gltf
from tests.core.formats.libraries import OBJECTS, POINTS, TRIANGLES, WRITERS, assert_is_the_torus
from tests.core.formats.test_cases import CASES, needs_its_library


def assert_made_alike(client, name, source, **options):
    remote, local = client.create(name, source, **options), cotree.load(source, **options)
    naive.assert_same_surface(remote.snapshot(), local.snapshot())
    assert [note for note in remote.notes if note.kind != "dropped_attributes"] == local.notes
    return remote


@pytest.mark.parametrize("file", WRITERS)
def test_files_of_other_libraries(client, name, file, tmp_path):
    WRITERS[file](tmp_path / file)
    made = assert_made_alike(client, name, tmp_path / file)
    assert_is_the_torus(made.snapshot(), numbered_alike=False)


@pytest.mark.parametrize("kind", OBJECTS)
def test_objects(client, name, kind):
    assert_is_the_torus(assert_made_alike(client, name, OBJECTS[kind]()).snapshot())


@pytest.mark.parametrize("path", sorted(CASES.iterdir()), ids=lambda path: path.name)
def test_cases(client, name, path):
    needs_its_library(path.name)
    assert_made_alike(client, name, path, mend=True)


def test_neighbour_lists(client, name):
    embedding = nx.check_planarity(nx.grid_2d_graph(3, 3))[1]
    assert assert_made_alike(client, name, embedding).info().summary.faces == 5


@pytest.mark.parametrize("weights", [range(72), {(1, 0): -2.5, (0, 7): 0}])
def test_polygons_carry_weights(client, name, weights):
    made = assert_made_alike(client, name, (POINTS, TRIANGLES), weights=weights)
    assert made.edge(0).weight == (0 if weights == range(72) else -2.5)


@pytest.mark.parametrize(
    ("source", "weights", "message"),
    [
        ((POINTS, TRIANGLES), [1, 2], "72 edges need as many weights"),
        ((POINTS, TRIANGLES), {(0, 2): 1}, "0 and 2 have a weight, but no edge"),
        (CASES / "closed_rings.obj", [1], "send cotree.load"),
    ],
)
def test_weights_that_do_not_fit(client, name, source, weights, message):
    with pytest.raises(cotree.InvalidInputError, match=message):
        client.create(name, source, weights=weights)


def test_a_server_gives_no_upload_to_another_library(client, name, monkeypatch):
    monkeypatch.setattr(_uploads, "detect_foreign", lambda *_: None)
    with pytest.raises(cotree.InvalidInputError, match="freesurfer is read on the client's side"):
        client.create(name, CASES / "lh.white")


@pytest.mark.parametrize("format", ["stl", "glb"])
def test_a_server_exports(torus, format):
    assert cotree.load(torus.export(format)).summary().genus == 1


@pytest.mark.parametrize("options", [{}, {"surface_index": 1}, {"join": False}])
def test_scenes_and_seams(client, name, options):
    document = Gltf(scenes=[{"nodes": [0]}] * 2 + [{"nodes": [0, 1]}], scene=2)
    document["nodes"] = [{"mesh": 0}, {"mesh": 0, "translation": [9, 0, 0]}]
    document.showing(document.primitive(POINTS[TRIANGLES.ravel()], range(144)))
    made = assert_made_alike(client, name, document.text(), **options)
    assert made.summary().components == (96 if "join" in options else 1 if options else 2)


def test_a_server_leaves_cracks_open_on_request(client, name):
    corners = POINTS[TRIANGLES]
    corners[0, 0, 0] *= 1 + 1e-7
    data = trimesh.Trimesh(**trimesh.triangles.to_kwargs(corners), process=False).export(
        None, "stl"
    )
    assert cotree.load(data).summary().boundaries == 0
    assert assert_made_alike(client, name, data, join=False).summary().boundaries == 1
