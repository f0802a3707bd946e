"""What the commands read, and what they keep of it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import trimesh
import typer
from PIL import Image

from cotree_cli import _app
from cotree_core.formats.reading import polygons_in
from tests.cli.running import cotree, refusal
from tests.core.formats import documents, libraries
from tests.core.formats.libraries import WRITERS
from tests.core.formats.samples import FILES
from tests.core.formats.test_cases import CASES

CUBES, TEXTURED = CASES / "cubes_share_edge.obj", CASES / "textured_torus.obj"


def test_mending_and_the_list_of_components():
    assert "--mend" in refusal("analyze", CUBES)
    record = cotree("analyze", CUBES, "--mend", "--json").record
    listed = [(part["vertex"], part["name"], part["genus"]) for part in record["component_list"]]
    assert listed == [(0, "sphere", 0), (8, "sphere", 0)]
    for name in ("a.obj", "a.stl", "a.glb"):
        cotree("export", CUBES, name, "--mend")
        assert cotree("analyze", name, "--json").record["components"] == 2


def test_each_surface_of_a_catalogue_lists_its_own_components():
    for record in cotree("analyze", "-", "--json", stdin=FILES["a.planar"] * 2).records:
        assert [(part["vertex"], part["faces"]) for part in record["component_list"]] == [(0, 4)]


def _commands(group):
    for command in group.commands.values():
        yield from _commands(command) if hasattr(command, "commands") else [command]


def test_every_command_that_welds_also_mends():
    flags = {
        command.name: {flag for parameter in command.params for flag in parameter.opts}
        for command in _commands(typer.main.get_command(_app._build()))
    }
    readers = {name for name in flags if "--weld" in flags[name]}
    assert {"analyze", "create", "replay", "view"} <= readers
    assert readers == {name for name in flags if "--mend" in flags[name]}


def test_a_gltf_finds_its_buffers_in_another_folder():
    Path("models").mkdir()
    WRITERS["beside.gltf"](Path("models/a.gltf"))
    outcome = cotree("analyze", "models/a.gltf", "--json")
    assert outcome.record["genus"] == 1
    assert "note: a.gltf: joined 120 vertices at seams" in outcome.err


def _faces(path):
    return [line.split()[1:] for line in Path(path).read_text().splitlines() if line[:2] == "f "]


def test_export_keeps_faces_colours_coordinates_and_materials():
    shutil.copy(TEXTURED, "a.obj")
    assert "note: b.obj: dropped object names" in cotree("export", "a.obj", "b.obj").err
    assert _faces("b.obj") == _faces("a.obj")
    assert Path("b.obj").read_text().startswith("mtllib a.mtl\nv 4.0 0.0 0.0 1 0 0\n")
    assert "\nusemtl red\nf " in Path("b.obj").read_text()
    assert "dropped vertex colours; texture coord" in cotree("export", "a.obj", "b.stl").err


@pytest.mark.parametrize(
    "command",
    [["cut"], ["handles", "--below", 9, "--remove"], ["replay", "updates.jsonl"]],
    ids=lambda command: command[0],
)
def test_commands_that_change_the_mesh_keep_its_looks(command):
    Path("updates.jsonl").write_text('{"op": "move_vertex", "vertex": 0, "position": [5, 0, 0]}')
    cotree(command[0], TEXTURED, *command[1:], "-o", "b.obj")
    uvs = [[corner.partition("/")[2] for corner in face] for face in _faces("b.obj")]
    assert uvs[:32] == [["1", "2", "3"]] * 32
    cotree(command[0], TEXTURED, *command[1:], "-o", "b.ply")
    assert np.all(polygons_in("b.ply", None).appearance().vertex_colours == [1, 0, 0])


def test_units_are_shown_converted_or_named():
    asset = '<asset><unit meter="0.0254" name="inch"/></asset>'
    box = trimesh.creation.box([2, 2, 2])
    shape = documents.geometry("g", box.vertices + 100, documents.triangles(box.faces))
    Path("a.dae").write_bytes(documents.collada(shape, more=asset))
    assert "inch" in cotree("analyze", "a.dae").out
    assert cotree("analyze", "a.dae", "--json").record["metres_per_unit"] == 0.0254
    assert "unit of length (inch)" in cotree("export", "a.dae", "a.stl").err
    assert "unit of length" not in cotree("export", "a.dae", "a.glb").err
    assert np.allclose(trimesh.load_scene("a.glb").bounds / 0.0254, [[99] * 3, [101] * 3])


def test_what_a_gltf_looks_like_is_kept_or_named():
    for folder in "in", "tex":
        Path(folder).mkdir()
    Image.new("RGB", (2, 2), (10, 200, 30)).save("tex/t.png")
    document = documents.Gltf(textures=[{"source": 0}], images=[{"uri": "../tex/t.png"}])
    colours = document.accessor([[65535, 32896, 0]] * 3, "u2", normalized=True)
    uvs = document.accessor([[0, 0], [1, 0], [0, 0.25]])
    own = document.primitive(np.eye(3), [0, 1, 2], COLOR_0=colours, TEXCOORD_0=uvs)
    Path("in/a.gltf").write_bytes(document.showing(own).text())
    cotree("export", "in/a.gltf", "bare.obj")
    looks = polygons_in("bare.obj", None).appearance()
    assert (looks.vertex_colours * 255).round().tolist() == [[255, 128, 0]] * 3
    assert looks.corner_uvs.tolist() == [[0, 1], [1, 1], [0, 0.75]]

    own["material"] = 0
    document["materials"] = [{"pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}]
    Path("in/a.gltf").write_bytes(document.text())
    Path("in/a.mtl").write_text("newmtl m\nmap_Kd ../tex/t.png\nmap_Ks ../tex/t.png\n")
    Path("in/a.obj").write_text("mtllib a.mtl\nusemtl m\n" + Path("bare.obj").read_text())
    for source in "in/a.gltf", "in/a.obj":
        assert ("map_Ks" in cotree("export", source, "b.glb").err) == (source == "in/a.obj")
        (part,) = trimesh.load_scene("b.glb").geometry.values()
        assert part.visual.material.baseColorTexture.getpixel((0, 0))[:3] == (10, 200, 30)
    assert "texture coordinates; materials" in cotree("create", "made", "in/a.gltf").err
    Path("tex/t.png").unlink()
    for source in "in/a.gltf", "in/a.obj":
        assert "the texture '../tex/t.png'" in cotree("export", source, "b.glb").err
    own["material"] = 7
    Path("in/a.gltf").write_bytes(document.text())
    assert (
        "dropped the colours, textures and materials, because"
        in cotree("create", "bare", "in/a.gltf").err
    )


def test_joining_can_be_turned_off():
    libraries.soup().export("a.glb")
    assert cotree("analyze", "a.glb", "--json").record["components"] == 1
    assert cotree("analyze", "a.glb", "--json", "--no-join").record["components"] == 48
