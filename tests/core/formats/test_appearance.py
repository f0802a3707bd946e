"""Colours, texture coordinates and materials through a read and a write, as trimesh sees them."""

import io

import numpy as np
import pytest
import trimesh
from PIL import Image

from cotree_core import Map
from cotree_core.formats import from_mesh, read, write
from cotree_core.formats.reading import polygons_in
from cotree_core.formats.writing import Origin, encode
from tests.core.formats import libraries, naive
from tests.core.formats.libraries import POINTS, TRIANGLES
from tests.core.formats.samples import TEXTS
from tests.core.formats.volumes import noisy_mask, voxel_surface

COLOURS = np.random.default_rng(0).integers(256, size=(24, 3))
#: Every edge is a seam.
UVS = np.random.default_rng(1).integers(64, size=(48, 3, 2)) / 64


@pytest.fixture
def textured(tmp_path):
    Image.new("RGB", (2, 2), (10, 200, 30)).save(tmp_path / "skin.png")
    (tmp_path / "a.mtl").write_text(
        "newmtl red\nKd 1 0 0\nnewmtl skin\nKd 1 1 1\nmap_Kd skin.png\n"
    )
    lines = ["mtllib a.mtl", "o ring"]
    lines += ["v " + " ".join(map(str, row)) for row in np.hstack([POINTS, COLOURS / 255]).tolist()]
    for index, (face, uvs) in enumerate(zip(TRIANGLES + 1, UVS, strict=True)):
        lines += [f"usemtl {'red' if index else 'skin'}"] * (index % 30 == 0)
        lines += [f"vt {u} {v}" for u, v in uvs] + ["f {}/-3 {}/-2/1 {}/-1".format(*face)]
    (tmp_path / "a.obj").write_text("\n".join(lines))
    return tmp_path / "a.obj"


def convert(source, target, surface=None, **options):
    origin = Origin(polygons_in(source, None), source.parent)
    surface = surface or read(source, **options)[0].surface
    data, notes, companions = encode(surface, target.name, origin, target)
    target.parent.mkdir(exist_ok=True)
    for name, content in (companions | {target.name: data}).items():
        target.with_name(name).write_bytes(content)
    return " ".join(map(str, notes))


def by_corner(path):
    """Rows of position, colour and texture coordinates, as we read them, in a fixed order."""
    mesh = polygons_in(path, None)
    looks = mesh.appearance()
    columns = [mesh.positions[mesh.corners], looks.vertex_colours[mesh.corners, :3] * 255]
    return sorted(np.hstack([*columns, looks.corner_uvs]).round(4).tolist())


def rows_of(*columns):
    return sorted(np.hstack([np.reshape(c, (144, -1)) for c in columns]).round(4).tolist())


@pytest.mark.parametrize("format", ["obj", "ply", "glb"])
def test_colours_and_seams_are_kept(textured, format):
    target = textured.parent / "elsewhere" / f"b.{format}"
    notes = convert(textured, target)
    assert notes == (
        "dropped materials; object names" if format == "ply" else "dropped object names"
    )
    assert by_corner(target) == rows_of(POINTS[TRIANGLES], COLOURS[TRIANGLES], UVS)
    assert naive.topology(read(target)[0].surface) == (1, 0, 2, True)
    parts = trimesh.load_scene(target, allow_anywhere=True).geometry.values()
    seen = [np.hstack([part.vertices, part.visual.uv])[part.faces.ravel()] for part in parts]
    assert rows_of(np.vstack(seen)) == rows_of(POINTS[TRIANGLES], UVS)
    if format == "obj":
        assert target.read_text().startswith("mtllib ../a.mtl\n")


def test_materials_go_to_glb_and_back(textured):
    glb, obj = textured.with_name("b.glb"), textured.parent / "back" / "c d.obj"
    convert(textured, glb)
    convert(glb, obj)
    for path in (glb, obj):
        parts = {
            len(part.faces): part.visual for part in trimesh.load_scene(path).geometry.values()
        }
        assert parts[18].material.main_color.tolist()[:3] == [255, 0, 0]
        assert parts[30].to_color().vertex_colors[0, :3].tolist() == [10, 200, 30]


@pytest.mark.parametrize(
    ("name", "dropped"),
    [
        ("b.off", "texture coordinates; materials"),
        ("b.stl", "vertex colours; texture coordinates; materials"),
        ("b.json", "vertex colours; texture coordinates; materials"),
    ],
)
def test_what_is_dropped_is_named(textured, name, dropped):
    assert convert(textured, textured.with_name(name)) == f"dropped {dropped}; object names"


def test_colours_of_faces_and_vertices_pass_between_ply_and_off(tmp_path):
    mesh = libraries.mesh()
    mesh.visual.face_colors = np.tile(COLOURS, (2, 1))
    mesh.export(tmp_path / "faces.ply")
    mesh.visual.vertex_colors = COLOURS
    libraries.mesh().copy().export(tmp_path / "plain.ply")
    mesh.export(tmp_path / "vertices.ply", encoding="ascii", vertex_normal=True)
    assert convert(tmp_path / "plain.ply", tmp_path / "plain.off") == ""
    for name, kind, notes in [("faces", "face", ""), ("vertices", "vertex", "'nx ny nz'")]:
        assert notes in convert(tmp_path / f"{name}.ply", tmp_path / "b.off")
        assert convert(tmp_path / "b.off", tmp_path / "c.ply") == ""
        visual = trimesh.load_mesh(tmp_path / "c.ply", process=False).visual
        assert visual.kind == kind
        assert getattr(visual, f"{kind}_colors")[:24, :3].tolist() == COLOURS.tolist()


def test_faces_of_several_sizes_keep_their_colours(tmp_path):
    (tmp_path / "a.off").write_text(TEXTS["a.off"].replace("3 0 4 1", "3 0 4 1 1.0 0.0 0.2"))
    convert(tmp_path / "a.off", tmp_path / "b.ply")
    colours = polygons_in(tmp_path / "b.ply", None).appearance().face_colours
    assert colours.tolist() == [[1, 1, 1], [1, 0, 0.2], *[[1, 1, 1]] * 3]


def test_welded_corners_keep_their_own_coordinates(tmp_path):
    soup = libraries.soup()
    soup.visual = trimesh.visual.TextureVisuals(UVS.reshape(-1, 2))
    soup.export(tmp_path / "a.ply")
    convert(tmp_path / "a.ply", tmp_path / "b.obj", weld=0)
    written = polygons_in(tmp_path / "b.obj", None)
    assert len(written.positions) == 24
    assert written.appearance().corner_uvs.tolist() == UVS.reshape(-1, 2).tolist()


def test_new_faces_and_vertices_look_like_their_neighbours(textured):
    edited = Map.from_surface(read(textured)[0])
    edited.split_edge(*TRIANGLES[40, :2].tolist())
    convert(textured, textured.with_name("b.obj"), edited.snapshot())
    looks = polygons_in(textured.with_name("b.obj"), None).appearance()
    between = COLOURS[TRIANGLES[np.isin(TRIANGLES, TRIANGLES[40, :2]).sum(axis=1) == 2]]
    around = np.unique(between.reshape(-1, 3), axis=0)
    np.testing.assert_allclose(looks.vertex_colours * 255, [*COLOURS, around.mean(axis=0)], 1e-6)
    assert (looks.face_materials >= 0).all()


@pytest.mark.parametrize("format", ["stl", "glb"])
@pytest.mark.parametrize("option", ["mend", "cut_non_manifold"])
@pytest.mark.parametrize("seed", range(3))
def test_formats_that_join_by_position_give_the_same_topology(format, option, seed):
    points, quads = voxel_surface(noisy_mask(7, seed))
    surface = from_mesh((points, quads), **{option: True}).surface
    data = write(surface, format)
    assert naive.topology(read(data)[0].surface) == naive.topology(surface)
    opened = trimesh.load_mesh(io.BytesIO(data), format)
    assert opened.volume == pytest.approx(noisy_mask(7, seed).sum(), rel=1e-3)
    assert opened.is_watertight == (option == "mend")


@pytest.mark.parametrize("has_seams", [False, True])
def test_trimesh_opens_a_ply_whose_faces_have_several_sizes(tmp_path, has_seams):
    corners = [[0, 0, 0], [0, 1, 0], [1, 1, 0], [1, 0, 0], [0.1, 1 / 3, 1]]
    lines = [f"v {x} {y} {z} 1 0 0\nvt {x} {y}" for x, y, z in corners]
    lines += [f"f 1/{1 + has_seams} 2/2 3/3 4/4"]
    lines += [f"f {a}/{a} 5/5 {a % 4 + 1}/{a % 4 + 1}" for a in range(1, 5)]
    (source := tmp_path / "a.obj").write_text("\n".join(lines))
    convert(source, target := tmp_path / "b.ply")
    assert by_corner(target) == by_corner(source)
    assert polygons_in(target, None).positions.tolist() == corners
    if not has_seams:  # trimesh reads no lists of texture coordinates that differ in length.
        assert trimesh.load_mesh(target).volume == pytest.approx(1 / 3)


def test_weights_that_a_mesh_file_loses_are_named(textured):
    edited = Map.from_surface(read(textured)[0])
    edited.set_weight(0, -1)
    assert "dropped the weights" in convert(
        textured, textured.with_name("b.obj"), edited.snapshot()
    )
