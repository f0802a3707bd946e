"""All that glTF, Collada and 3MF can say of a surface is read, or refused by its name."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
import trimesh
from trimesh import transformations

from cotree_core import InvalidInputError, LimitError, load, loops
from cotree_core.formats import read
from tests.core.formats import naive
from tests.core.formats.documents import (
    Gltf,
    collada,
    geometry,
    primitive,
    source,
    triangles,
    words,
)
from tests.core.formats.libraries import POINTS, TRIANGLES, assert_is_the_torus

CASES = Path(__file__).parent / "library_cases"
#: Components, boundaries and genus.
RIGHT = {
    "fan_caps.glb": (1, 0, 0),
    "gpu_instances.glb partnumber.3mf": (3, 0, 3),
    "touching_solids.glb": (2, 0, 0),
    "pole_rows.dae": (1, 2, 0),
    "camera_child.glb rigged.dae missing_material.dae item_path.3mf two_pieces.vtu two_groups.msh"
    " save_all.msh": (2, 0, 1),
    "rotated_halves.glb quantized.glb sparse.glb polygon_holes.dae keyhole.dae two_sided.dae"
    " voxels.vtu lz4.vtu uint64.vtu version_2.vtu windows_nan.ply": (1, 0, 1),
}
TORUS = (1, 0, 2, True)
RING = geometry("g", POINTS, triangles(TRIANGLES))
SOUP = POINTS[TRIANGLES.ravel()], np.arange(TRIANGLES.size)


def topology(data, **options):
    return naive.topology(read(data, **options)[0].surface)


def positions(data):
    return read(data)[0].surface.positions


def ring(**fields):
    document = Gltf(**fields)
    return document.showing(document.primitive(POINTS, TRIANGLES))


@pytest.mark.parametrize(
    ("name", "right"), [(name, right) for names, right in RIGHT.items() for name in names.split()]
)
def test_cases(name, right, capfd):
    found = load(CASES / name).summary()
    assert (found.components, found.boundaries, found.genus) == right
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("name", "length"), [("quantized.glb", 3.674), ("sparse.glb", 0.367)])
def test_accessors_give_the_right_lengths(name, length):
    assert loops.handles(load(CASES / name))[0].length == pytest.approx(length, abs=1e-3)


def test_gltf_nodes_and_instances_compose():
    turn = transformations.quaternion_about_axis(0.7, [1, 2, 3])
    outer = transformations.compose_matrix(angles=[1, 2, 3], translate=[4, 5, 6])
    move = {"translation": [1, 2, 3], "rotation": np.roll(turn, -1).tolist(), "scale": [1, -2, 3]}
    inner = transformations.quaternion_matrix(turn) * [1, -2, 3, 1]
    inner[:3, 3] = 1, 2, 3
    nested = ring(nodes=[{"matrix": outer.T.ravel().tolist(), "children": [1]}, {"mesh": 0} | move])
    instanced = ring(nodes=[{"matrix": outer.T.ravel().tolist(), "mesh": 0}])
    given = {name.upper(): instanced.accessor([value]) for name, value in move.items()}
    instanced["nodes"][0]["extensions"] = {"EXT_mesh_gpu_instancing": {"attributes": given}}
    volume = trimesh.Trimesh(POINTS, TRIANGLES).volume
    for document in nested, instanced:
        mesh = read(document.text())[0].surface.to_mesh()
        assert np.allclose(
            mesh.vertices, trimesh.transform_points(POINTS, outer @ inner), atol=1e-5
        )
        assert trimesh.Trimesh(*mesh).volume == pytest.approx(6 * volume, rel=1e-5)


def test_gltf_morph_weights_and_skins_shape_the_mesh():
    document = ring()
    (own,) = document["meshes"][0]["primitives"]
    own["targets"] = [{"POSITION": document.accessor(POINTS)}]
    document["meshes"][0]["weights"] = [0.5]
    assert np.allclose(positions(document.text()), 1.5 * POINTS)
    document["nodes"][0]["weights"] = [1]
    assert np.allclose(positions(document.text()), 2 * POINTS)

    own["attributes"]["JOINTS_0"] = document.accessor([[0, 1, 0, 0]] * 24, "u1")
    own["attributes"]["WEIGHTS_0"] = document.accessor([[0.25, 0.75, 0, 0]] * 24)
    document["nodes"][0] |= {"skin": 0, "translation": [99, 0, 0]}
    document["nodes"] += [{"translation": [4, 0, 0], "children": [2]}, {"translation": [0, 4, 0]}]
    binds = document.accessor([np.diag([3, 3, 3, 1])] * 2)
    document["skins"] = [{"joints": [1, 2], "inverseBindMatrices": binds}]
    assert np.allclose(positions(document.text()), 6 * POINTS + [4, 3, 0])


def test_each_gltf_scene_is_a_surface_and_the_default_comes_first():
    nodes = [{"mesh": 0}, {"mesh": 0, "translation": [9, 0, 0]}]
    data = ring(nodes=nodes, scenes=[{"nodes": [0]}, {}, {"nodes": [0, 1]}], scene=2).text()
    assert [naive.topology(each.surface)[0] for each in read(data)] == [2, 1]
    assert [(note.kind, note.count) for note in load(data).notes] == [("several_surfaces", 2)]


def test_gltf_without_scenes_and_with_what_is_no_surface():
    assert topology(ring(scenes=[]).text()) == topology(ring(scenes=[], nodes=[]).text()) == TORUS
    document = ring()
    line = document.primitive(POINTS, [0, 1]) | {"mode": 1}
    document["meshes"] = [{"primitives": [*document["meshes"][0]["primitives"], line]}] * 2
    assert list(map(str, load(document.text()).notes)) == [
        "ignored 1 mesh that no scene shows",
        "ignored 1 primitive of points or lines",
    ]


def test_gltf_buffers_are_found_in_its_folder_alone(tmp_path):
    (tmp_path / "in").mkdir()
    for name in "in/my ring.bin", "out.bin":
        (tmp_path / name).write_bytes(ring().blob)
    (path := tmp_path / "in/a.gltf").write_bytes(ring().text("my%20ring.bin"))
    assert topology(path) == TORUS
    path.write_bytes(ring().text("../out.bin"))
    with pytest.raises(InvalidInputError, match="not in this file's folder"):
        read(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"extensionsRequired": ["EXT_meshopt_compression"]}, "'EXT_meshopt_compression'"),
        ({"asset": {"version": "1.0"}}, "glTF '1.0' is not read"),
        ({"nodes": [{"mesh": 0, "children": [0]}]}, "contains itself"),
        ({"nodes": [{"mesh": -1}]}, "names mesh -1"),
        ({"nodes": [{}, {"mesh": 0}]}, "no scene shows"),
        ({"bufferViews": [{"buffer": 0, "byteLength": 8}] * 2}, "reaches past its buffer"),
    ],
)
def test_gltf_refusals(change, message):
    (document := ring()).update(change)
    with pytest.raises(InvalidInputError, match=message):
        read(document.text())


@pytest.mark.parametrize("arrays", [(POINTS, TRIANGLES.ravel()), SOUP])
@pytest.mark.parametrize("kept", [144, 141])
def test_a_front_and_a_back_with_vertices_of_their_own_are_one_surface(arrays, kept):
    points, corners = arrays[0], arrays[1][:kept]
    apart, together = Gltf(), Gltf()
    sides = corners[:60], corners[60:], corners[::-1]
    apart.showing(*(apart.primitive(points, side) for side in sides))
    both = np.vstack([points] * 2), np.append(corners, len(points) + corners[::-1])
    together.showing(together.primitive(*both))
    for document in apart, together:
        assert topology(document.text()) == (1, int(kept < 144), 2, True)


def test_scenes_that_expand_past_the_limit_are_refused_before_they_do():
    levels = [{"children": [level + 1] * 10} for level in range(30)]
    nodes = "".join(
        f'<node id="n{level}">' + f'<instance_node url="#n{level + 1}"/>' * 10 + "</node>"
        for level in range(30)
    )
    library = f'<library_nodes>{nodes}<node id="n30"><instance_geometry url="#g"/></node>'
    top = '<node><instance_node url="#n0"/></node>'
    zeros = ring()
    zeros["accessors"][0] |= {"bufferView": None, "count": 10**12}
    for data in (
        ring(nodes=[*levels, {"mesh": 0}]).text(),
        collada(RING, top, library + "</library_nodes>"),
        zeros.text(),
    ):
        with pytest.raises(LimitError, match="too many for the limit"):
            read(data)
    with pytest.raises(LimitError):
        read(CASES / "partnumber.3mf", max_edges=600)


@pytest.mark.parametrize(
    ("transform", "moved"),
    [
        ("<translate>1 2 3</translate><scale>1 2 3</scale>", (POINTS + 1) * [1, 2, 3]),
        ("<rotate>0 0 2 90</rotate>", POINTS[:, [1, 0, 2]] * [-1, 1, 1]),
        ("<matrix>1 0 0 5 0 1 0 0 0 0 1 0 0 0 0 1</matrix>", np.add(POINTS, [5, 0, 0])),
        ("<lookat>0 0 5 0 0 9 0 1 0</lookat>", POINTS * [-1, 1, -1] + [0, 0, 5]),
        ("<skew>45 0 1 0 1 0 0</skew>", POINTS + POINTS[:, 1:2] * [1, 0, 0]),
        ("<translate>5000000.001 0 0</translate>", np.add(POINTS, [5000000.001, 0, 0])),
    ],
)
def test_collada_transforms(transform, moved):
    nodes = f'<node>{transform}<node><instance_geometry url="#g"/></node></node>'
    np.testing.assert_allclose(positions(collada(RING, nodes)), moved, rtol=0, atol=1e-8)


@pytest.mark.parametrize("tag", ["polygons", "tristrips", "trifans", "polylist"])
def test_collada_primitives_and_strides(tag):
    rows = np.stack([TRIANGLES, 0 * TRIANGLES], axis=2)
    body = "".join(f"<p>{words(face)}</p>" for face in rows)
    if tag == "polylist":
        body = f"<vcount>{'3 ' * 48}</vcount><p>{words(rows)}</p>"
    faces = primitive(tag, body, '<input semantic="NORMAL" source="#gone" offset="1"/>')
    lines = primitive("linestrips", "<p>0 1 2</p>")
    (found,) = read(collada(geometry("g", POINTS[:, [2, 0, 1, 2]], faces + lines, "_XYZ")))
    assert_is_the_torus(found.surface)
    assert [(note.kind, note.count) for note in found.notes] == [("ignored", 1)]


@pytest.mark.parametrize("seed", range(10))
def test_collada_polygons_with_holes_keep_their_area(seed):
    random, square = np.random.default_rng(seed), np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    corners = random.permutation(np.argwhere(np.ones((4, 4))))[:7] * 2 + random.uniform(
        1, 1.8, (7, 2)
    )
    flat = np.vstack(
        [square * 10, *(corner + square[:: random.choice([1, -1])] for corner in corners)]
    )
    turn = transformations.random_rotation_matrix(random.random(3))[:2, :3]
    holes = "".join(f"<h>{words(row)}</h>" for row in np.arange(4, 32).reshape(-1, 4))
    faces = primitive("polygons", f"<ph><p>0 1 2 3</p>{holes}</ph>")
    surface = read(collada(geometry("g", flat @ turn, faces)))[0].surface
    assert naive.topology(surface) == (1, 8, 0, True)
    assert trimesh.Trimesh(*surface.to_mesh(triangles=True)).area == pytest.approx(93)


def test_collada_morphs_and_bind_shapes():
    controllers = (
        '<library_controllers><controller id="skin"><skin source="#morph"><bind_shape_matrix>'
        f"{words(np.diag([2, 2, 2, 1]))}</bind_shape_matrix></skin></controller>"
        '<controller id="morph"><morph source="#g"><source id="t"><IDREF_array>h</IDREF_array>'
        f'</source>{source("w", [0.25], "W")}<targets><input semantic="MORPH_TARGET" source="#t"/>'
        '<input semantic="MORPH_WEIGHT" source="#w"/></targets></morph></controller>'
        "</library_controllers>"
    )
    nodes = '<node><instance_controller url="#skin"/></node>'
    data = collada(RING + geometry("h", 5 * POINTS, ""), nodes, controllers)
    assert np.allclose(positions(data), 4 * POINTS)


def test_collada_joins_only_vertices_that_other_data_forced_apart():
    normals = '<input semantic="NORMAL" source="#g-p" offset="0"/>'
    split = collada(geometry("g", SOUP[0], triangles(SOUP[1], normals)))
    assert topology(split) == TORUS
    assert topology(split, join=False)[0] == 48
    assert topology(collada(geometry("g", SOUP[0], triangles(SOUP[1]))))[0] == 48
    halves = geometry("a", POINTS, triangles(TRIANGLES[:20]))
    halves += geometry("b", POINTS, triangles(TRIANGLES[20:]))
    for between in "", "</node><node>":
        nodes = f'<node><instance_geometry url="#a"/>{between}<instance_geometry url="#b"/></node>'
        assert topology(collada(halves, nodes)) == TORUS


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (collada('<geometry id="g"><brep/></geometry>'), "<brep> is not read"),
        (collada(RING, '<node><instance_node url="b.dae#n"/></node>'), "other files.*b.dae"),
        (collada(RING, '<node><instance_geometry url="#x"/></node>'), "<geometry> '#x'"),
        (collada(RING.replace(".", ";")), "decimal points"),
        (collada(RING, more="<broken>"), "not valid Collada .*line 1"),
    ],
)
def test_collada_refusals(data, message):
    with pytest.raises(InvalidInputError, match=message):
        read(data)


def edited_3mf(old, new):
    with zipfile.ZipFile(CASES / "partnumber.3mf") as given:
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as copy:
            for name in given.namelist():
                copy.writestr(name, given.read(name).replace(old.encode(), new.encode()))
        return packed.getvalue()


def test_3mf_units_degenerate_triangles_and_extensions():
    assert read(edited_3mf("millimeter", "inch"))[0].unit == 0.0254
    assert read(edited_3mf("millimeter", "furlong"))[0].unit is None
    found = load(edited_3mf("<triangles>", '<triangles><triangle v1="4" v2="1" v3="4"/>'))
    assert (found.summary().genus, found.notes[0].kind) == (3, "degenerate_faces")
    space = "http://schemas.3mf.io/3dmanufacturing/displacement/2023/10"
    with pytest.raises(InvalidInputError, match=r"required extension .*displacement"):
        read(edited_3mf("<model ", f'<model xmlns:d="{space}" requiredextensions="d" '))
