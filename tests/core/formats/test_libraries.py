"""The files and objects of other libraries, made by those libraries."""

import gzip
import json
import os
import re
import sys
import zipfile

import meshio
import networkx as nx
import numpy as np
import pytest
import trimesh

from cotree_core import InvalidInputError, LimitError, load
from cotree_core.formats import from_mesh, read
from cotree_core.formats.sources.isolation import isolated
from cotree_core.formats.sources.libraries import DamagedError
from tests.core.formats import libraries, naive
from tests.core.formats.libraries import OBJECTS, POINTS, TRIANGLES, WRITERS, assert_is_the_torus
from tests.core.formats.samples import FILES
from tests.core.formats.test_saved_forms import FORMS

JOINED = ("split.glb", "embedded.gltf", "beside.gltf", "a.dae")
TEXTS = ("embedded.gltf", "a.dae", "text_grid.vtk", "text_poly.vtk", "text.msh", "a.mesh")


@pytest.fixture
def written(tmp_path):
    """Gives the path of the torus, as the library for that name writes it."""

    def write(name):
        WRITERS[name](tmp_path / name)
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", WRITERS)
def test_files(name, written):
    data = written(name).read_bytes()
    sources = [written(name)] + [data, gzip.compress(data)] * (name != "beside.gltf")
    for source in sources:
        ((_, surface, notes),) = read(source)
        assert_is_the_torus(surface, name not in JOINED)
        assert all(note.kind == "joined_vertices" for note in notes)


@pytest.mark.parametrize("form", ["bom", "utf-16", "crlf", "no last newline"])
@pytest.mark.parametrize("name", [*TEXTS, "a.vtp", "a.vtu", "a.surf.gii"])
def test_text_files_as_people_save_them(name, form, written):
    saved = FORMS[form](written(name).read_text())
    assert_is_the_torus(read(saved)[0].surface, numbered_alike=False)


@pytest.mark.parametrize("name", ["text_grid.vtk", "a.vtu"])
def test_a_title_in_a_code_page(name, written):
    data = written(name).read_bytes()
    assert_is_the_torus(read(data.replace(b"by meshio", "pièce".encode("cp1252")))[0].surface)


@pytest.mark.parametrize("name", WRITERS)
def test_damaged_files_are_refused(name, written, capfd):
    data = written(name).read_bytes()
    capfd.readouterr()
    for part in (0.3, 0.55, 0.8):
        with pytest.raises(InvalidInputError) as refusal:
            read(data[: int(len(data) * part)], name=name)
        assert str(refusal.value).isprintable()
    assert capfd.readouterr() == ("", "")


def test_a_parser_that_crashes_or_prints_harms_nobody(written, capfd):
    with pytest.raises(DamagedError):
        isolated(os.abort)
    assert isolated(os.write, 1, b"noise") == isolated(os.write, 2, b"noise") == 5
    assert len(read(written("poly.vtk"))[0].surface.edge_ids) == 72
    assert isolated(eval, "'numba' in __import__('sys').modules") is False
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "module", "remedy"),
    [
        ("whole.glb", "pygltflib", r"pip install pygltflib.*\[gltf\]"),
        ("a.dae", "lxml.etree", r"pip install lxml.*\[collada\]"),
        ("a.3mf", "lib3mf", r"pip install lib3mf.*\[3mf\]"),
        ("a.msh", "meshio", r"pip install meshio.*\[gmsh\]"),
        ("lh.pial", "nibabel.freesurfer", r"pip install nibabel.*\[neuro\]"),
        ("poly.vtk", "vtkmodules", r"pip install vtk.*\[vtk\]"),
    ],
)
def test_a_missing_library_is_named(name, module, remedy, written, monkeypatch):
    path = written(name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InvalidInputError, match=remedy):
        read(path)


def test_gltf_that_cannot_be_read_says_why(written):
    data = written("beside.gltf").read_bytes()
    with pytest.raises(InvalidInputError, match=r"is in the file '.*\.bin'"):
        read(data)
    compressed = json.loads(data) | {"extensionsRequired": ["KHR_draco_mesh_compression"]}
    with pytest.raises(InvalidInputError, match="without Draco"):
        read(json.dumps(compressed).encode())


def test_a_3mf_bomb_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.3mf", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("3D/3dmodel.model", b" " * 20_000_000)
    with pytest.raises(LimitError, match="unpacks to more"):
        read(tmp_path / "a.3mf")


def test_parts_of_a_scene_join_where_they_are_open_and_solids_stay_apart():
    scene, box = trimesh.Scene(), trimesh.creation.box()
    for half in (slice(0, 20), slice(20, None)):
        scene.add_geometry(libraries.soup().submesh([range(48)[half]], repair=False)[0])
    box.unmerge_vertices()
    scene.geometry["box"] = box
    for x, mirror in ((9, 1), (10, -1)):
        matrix = trimesh.transformations.compose_matrix([mirror, 1, 1], translate=[x, 0, 0])
        scene.graph.update(f"at {x}", matrix=matrix, geometry="box")
    surface = read(scene.export(file_type="glb"))[0].surface
    assert naive.topology(surface) == (3, 0, 2, True)
    volume = trimesh.Trimesh(*surface.to_mesh(), process=False).volume
    assert volume == pytest.approx(libraries.mesh().volume + 2)


@pytest.mark.parametrize("kind", ["hexahedron", "tetra", "wedge"])
def test_a_volume_mesh_gives_its_boundary(kind, tmp_path):
    points = np.argwhere(np.ones((3, 4, 4)))[:, ::-1].astype(float)
    ring = np.array([0, 1, 2, 4, 6, 8, 9, 10])
    blocks = np.append(ring, ring + 16)[:, None] + np.array([0, 1, 5, 4, 16, 17, 21, 20])
    pieces = {
        "hexahedron": ["01234567"],
        "wedge": ["012456", "023467"],
        "tetra": ["0126", "0236", "0376", "0746", "0456", "0516"],
    }[kind]
    cells = blocks[:, [list(map(int, piece)) for piece in pieces]].reshape(-1, len(pieces[0]))
    solid = meshio.Mesh(points, [("line", [[0, 1]]), (kind, cells)])
    solid.write(tmp_path / "a.mesh")
    for source in (solid, tmp_path / "a.mesh"):
        found = load(source)
        assert naive.topology(found.snapshot()) == (1, 0, 2, True)
        assert found.notes[0].text == f"took the boundary of {len(cells)} volume cells"
        outside = found.snapshot().to_mesh(triangles=True)
        assert trimesh.Trimesh(*outside).volume == pytest.approx(16)


def test_cells_that_are_written_as_collapsed_hexahedra_leave_no_face_inside():
    points = np.argwhere(np.ones((5, 4, 4)))[:, ::-1].astype(float)
    origins = np.flatnonzero((points < [3, 3, 4]).all(axis=1))
    blocks = origins[:, None] + np.array([0, 1, 5, 4, 16, 17, 21, 20])
    # The middle column is cut into wedges, each layer with other nodes repeated.
    is_middle = (points[origins, :2] == 1).all(axis=1)
    lower, upper = blocks[is_middle][::2], blocks[is_middle][1::2]
    wedges = [lower[:, list(map(int, piece))] for piece in ("01224566", "02334677")]
    wedges += [upper[:, list(map(int, piece))] for piece in ("00124456", "00234467")]
    cells = np.concatenate([blocks[~is_middle], *wedges])
    found = load(meshio.Mesh(points, [("hexahedron", cells)]))
    assert naive.topology(found.snapshot()) == (1, 0, 0, True)


def test_masked_corners_are_padding():
    pyramid = [[0, 3, 2, 1], [0, 1, 4, 2], [1, 2, 4, 0], [2, 3, 4, 0], [3, 0, 4, 1]]
    is_padding = np.arange(4) >= np.array([4, 3, 3, 3, 3])[:, None]
    found = load((None, np.ma.array(pyramid, mask=is_padding)))
    assert naive.topology(found.snapshot()) == (1, 0, 0, True) and not found.notes


def test_neighbours_in_no_order_are_refused():
    with pytest.raises(InvalidInputError, match="vertex 0 are a set"):
        load({vertex: set(range(4)) - {vertex} for vertex in range(4)})


@pytest.mark.parametrize("name", OBJECTS)
def test_objects(name):
    source = OBJECTS[name]()
    before = set(sys.modules)
    found = load(source)
    assert_is_the_torus(found.snapshot())
    assert found.notes == []
    ours = ("cotree", "numba", "numpy", "graphlib")
    assert name == "pyvista grid" or all(new.startswith(ours) for new in set(sys.modules) - before)


def test_deleted_faces_of_meshlib_keep_the_others_their_indices():
    mrmeshpy = pytest.importorskip("meshlib.mrmeshpy")
    mesh = OBJECTS["meshlib"]()
    mesh.topology.deleteFace(mrmeshpy.FaceId(5))
    assert load(mesh).snapshot().to_mesh().source_faces.tolist() == [*range(5), *range(6, 48)]


def test_strips_of_pyvista():
    assert naive.topology(load(libraries.polydata().strip()).snapshot()) == (1, 0, 2, True)


def test_neighbour_lists():
    embedding = nx.check_planarity(nx.dodecahedral_graph())[1]
    for source in (embedding, embedding.get_data()):
        found = load(source)
        assert (found.summary().faces, found.euler_genus, found.notes) == (12, 0, [])
        assert nx.utils.edges_equal(map(tuple, found.snapshot().ends), nx.Graph(embedding).edges)
    seven = {v + 1: [(v + step) % 7 + 1 for step in (1, 3, 2, 6, 4, 5)] for v in range(7)}
    assert load(seven).summary().genus == 1
    assert load({"b": ["a"], "a": ["b"], "c": []}).notes[0].text.endswith("order 'b', 'a', 'c'")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({0: [1], 1: []}, "vertex 0 lists 1, but is not listed back"),
        ({0: [1, 1], 1: [0, 0]}, "as a RotationSystem"),
        ({0: 1}, "each vertex's neighbours"),
        (nx.Graph(), "cannot make a map from a Graph"),
        (None, "cannot make a map from a NoneType"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InvalidInputError, match=message):
        load(source)


def test_load_takes_files_and_our_own(tmp_path):
    path = tmp_path / "a.obj"
    path.write_bytes(FILES["a.obj"])
    first = load(path)
    with path.open() as text, path.open("rb") as binary:
        for source in (str(path), FILES["a.obj"], text, binary, first, read(path)[0]):
            assert load(source).summary() == first.summary()
    assert load(path, weighted=False).mst_weight is None
    assert "first of 2 surfaces" in load(FILES["a.planar"] * 2).notes[0].text
    with pytest.raises(InvalidInputError, match="holds 1 surface,"):
        load(path, surface_index=1)


def test_weights_by_id_and_by_vertices():
    mesh = POINTS, TRIANGLES
    plain = from_mesh(mesh).surface
    assert load(mesh, weights=range(72)).snapshot().weights.tolist() == list(range(72))
    tail, head = plain.ends[9].tolist()
    weighed = load(mesh, weights={(head, tail): -1}).snapshot()
    assert weighed.weights.tolist() == [*plain.weights[:9], -1, *plain.weights[10:]]
    assert not weighed.weights_are_lengths
    for weights, message in [([1], "72 edges need"), ({(0, 99): 1}, "0 and 99"), ({0: 1}, "pairs")]:
        with pytest.raises(InvalidInputError, match=message):
            load(mesh, weights=weights)


def test_collada_with_the_decimal_commas_of_3ds_max(written):
    text = written("a.dae").read_text()
    changed = re.sub(r"(?<=>)[-\d.e\s]{99,}", lambda numbers: numbers[0].replace(".", ","), text)
    assert changed != text
    first, second = (read(each.encode())[0].surface.positions for each in (text, changed))
    assert (first == second).all()


def test_gifti_with_its_arrays_in_another_file(written, tmp_path):
    text = written("a.surf.gii").read_text().replace("GZipBase64Binary", "ExternalFileBinary")
    text = re.sub("<Data>.*?</Data>", "<Data/>", text, flags=re.S)
    for name, rows in ("v", libraries.POINTS.astype("f4")), ("f", libraries.TRIANGLES.astype("i4")):
        rows.tofile(tmp_path / name)
        text = text.replace('ExternalFileName=""', f'ExternalFileName="{name}"', 1)
    (tmp_path / "b.gii").write_text(text)
    assert (read(tmp_path / "b.gii")[0].surface.positions == libraries.POINTS).all()
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/b.gii").write_text(text.replace('Name="v"', 'Name="../v"'))
    with pytest.raises(InvalidInputError, match="not in this file's folder"):
        read(tmp_path / "inner/b.gii")
