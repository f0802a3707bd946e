"""What the commands read, and what they keep of it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import typer

from cotree_cli import _app
from cotree_core.formats.reading import polygons_in
from tests.cli.running import cotree, refusal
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
