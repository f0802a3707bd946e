"""A command harms only what it was told to."""

import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import trimesh
import typer
from PIL import Image

from cotree_cli import _app
from cotree_core import formats
from tests.cli.running import attempt, cotree, refusal
from tests.cli.test_meshes_in_and_out import TEXTURED, _commands


def names(*options):
    return [each["name"] for each in cotree("list", "--json", *options).records]


def test_a_flag_beats_a_variable(torus, address, monkeypatch):
    for place in ("--server", address), ("--data", "trial"):
        cotree("create", "scan", torus, *place)
    monkeypatch.setenv("COTREE_SERVER", address)
    assert "exclude each other" in refusal("delete", "scan", "--data", "trial", "--server", address)
    cotree("delete", "scan", "--data", "trial")
    assert (names(), names("--data", "trial")) == (["scan"], [])
    cotree("backup", "copy.db", "--data", "trial")


@pytest.mark.parametrize(
    "line",
    [
        "analyze torus.obj --mend --cut-non-manifold",
        "repair torus.obj --below 1 --genus 0 -o a.obj",
        "show torus.obj --vertex 0 --holes",
        "load --scan --mesh torus.obj",
        "load --memory --server 127.0.0.1:0",
    ],
)
def test_flags_that_conflict_are_refused(torus, line):
    assert "exclude each other" in refusal(*line.split())


def test_a_flag_that_would_be_ignored_is_refused(torus):
    cotree("create", "scan", torus)
    assert "needs --server" in refusal("delete", "scan", "--token", "sixteen-characters")
    assert "needs an address" in refusal("delete", "scan", "--server", "")
    assert "need a FILE" in refusal("create", "empty", "--mend")
    assert names() == ["scan"]


@pytest.mark.parametrize(
    ("variable", "lines"),
    [
        ("COTREE_SERVER", ["backup b.db", "restore b.db", "copy-store postgresql:///unused"]),
        ("COTREE_STORE", ["backup b.db", "restore b.db", "create m", "delete m", "show m", "list"]),
        ("COTREE_MEMORY", ["create m", "sync m torus.obj"]),
    ],
)
def test_a_variable_for_another_place_is_never_ignored(
    torus, variable, lines, address, monkeypatch
):
    values = {"COTREE_SERVER": address, "COTREE_STORE": "postgresql:///unused"}
    monkeypatch.setenv(variable, values.get(variable, "1"))
    for line in lines:
        assert f"{variable} is set" in refusal(*line.split())
    assert cotree("analyze", torus, "--json").record["genus"] == 1
    assert os.listdir() == [torus]


def every_output():
    """Each command that reads a surface, with each of its ways to name an output."""
    root = typer.main.get_command(_app._build())
    for command in _commands(root):
        words = [command.name] if root.commands.get(command.name) is command else ["loops"]
        words += [command.name] * (words == ["loops"])
        words += {"load": ["--mesh"], "repair": ["--genus", "0"]}.get(command.name, [])
        for each in command.params:
            if each.name in ("output", "plot", "polylines", "graph"):
                flag = each.opts[:1] if each.opts[0].startswith("-") else []
                yield [*words, "torus.obj", *["updates"] * (command.name == "replay"), *flag]


@pytest.mark.parametrize("words", list(every_output()), ids=" ".join)
def test_no_output_replaces_an_input_or_a_read_only_file(torus, words):
    Path("link.obj").symlink_to(torus)
    Path("kept.obj").write_text("kept")
    Path("kept.obj").chmod(0o444)
    before = Path(torus).read_bytes()
    for name in torus, "link.obj":
        assert "--overwrite" in refusal(*words, name)
    assert "read-only" in refusal(*words, "kept.obj", "--overwrite")
    assert (Path(torus).read_bytes(), Path("kept.obj").read_text()) == (before, "kept")


def test_other_inputs_are_kept_too_unless_the_user_says_so(torus):
    Path("u.json").write_text('{"op": "set_weight", "edge": 0, "weight": 1}')
    assert "--overwrite" in refusal("replay", torus, "u.json", "-o", "u.json")
    cotree("create", "m", torus)
    assert "part of a store" in refusal("export", "m", "store/cotree.db", "--to", "obj")
    cotree("repair", torus, "--genus", 0, "-o", torus, "--overwrite")
    assert cotree("analyze", torus, "--json").record["genus"] == 0


def test_a_file_is_on_disk_before_it_gets_its_name(torus, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda file: synced.append((os.fstat(file).st_size, Path("a.ply").exists()))
    )
    cotree("export", torus, "a.ply")
    assert synced == [(Path("a.ply").stat().st_size, False)]


@pytest.mark.parametrize("on_server", [False, True])
def test_a_name_of_both_a_file_and_a_map_is_refused(torus, address, on_server):
    place = ("--server", address) if on_server else ()
    cotree("create", f"map:{torus}", *place)
    assert f"./{torus} for the file, or map:{torus}" in refusal("show", torus, *place)
    assert cotree("show", f"./{torus}", "--json", *place).record["edges"] == 288
    assert cotree("show", f"map:{torus}", "--json", *place).record["edges"] == 0
    cotree("delete", f"map:{torus}", *place)
    assert cotree("show", torus, "--json", *place).record["edges"] == 288


def test_a_printed_command_names_the_map_and_the_server(torus):
    cotree("create", "--", "-t", torus)
    printed = attempt("watch", "map:-t", "--until", 0).err.partition(": ")[2]
    assert shlex.split(printed)[:4] == ["cotree", "edit", "map:-t", "--server"]


def textured_in(folder, image="skin.png"):
    Path(folder).mkdir()
    shutil.copyfile(TEXTURED, Path(folder, "a.obj"))
    Image.new("RGB", (2, 2), (10, 200, 30)).save(Path(folder, image))
    Path(folder, "a.mtl").write_text(f"newmtl red\nKd 1 1 1\nmap_Kd {image}\n")
    return Path(folder, "a.obj")


def colour_of(path):
    return trimesh.load_mesh(path).visual.material.image.getpixel((0, 0))[:3]


def test_materials_replace_no_file():
    cotree("export", textured_in("in"), "model.glb")
    theirs = ["model.mtl", "model_0_red.png"]
    for name in theirs:
        Path(name).write_text("theirs")
    cotree("export", "model.glb", "model.obj")
    listed = sorted(os.listdir())
    cotree("export", "model.glb", "model.obj")
    assert sorted(os.listdir()) == listed and "model_0_red-2.png" in listed
    assert [Path(name).read_text() for name in theirs] == ["theirs"] * 2
    assert colour_of("model.obj") == (10, 200, 30)


@pytest.mark.parametrize("folder", ["my scans", "a\nv 9 9 9", "a#b", "a\rb\\", "a\u2028b"])
def test_the_name_of_a_folder_stays_out_of_the_syntax(folder):
    source = textured_in(folder, "the skin.png")
    cotree("export", source, "b.obj")
    assert Path("b.obj").read_text().startswith("mtllib a.mtl\nv 4.0 ")
    assert colour_of("b.obj") == (10, 200, 30)

    cotree("export", source, ply := Path(folder, "a.ply"))
    named = b"comment TextureFile the skin.png\nelement vertex"
    ply.write_bytes(ply.read_bytes().replace(b"element vertex", named))
    cotree("export", ply, "b.ply")
    assert b"\ncomment TextureFile the_skin.png\nelement" in Path("b.ply").read_bytes()
    assert sorted(os.listdir()) == sorted([folder, "a.mtl", "b.obj", "b.ply", "the_skin.png"])


def test_only_materials_and_images_are_copied():
    source = textured_in("my scans")
    Path("my scans/diary.txt").write_text("private")
    Path("my scans/a.mtl").write_text("newmtl red\nmap_Kd diary.txt\n")
    assert "diary.txt" in refusal("export", source, "b.obj")
    assert os.listdir() == ["my scans"]


def test_each_library_of_a_list_is_found_from_another_folder():
    source = textured_in("in")
    Path("in/b.mtl").touch()
    source.write_text(source.read_text().replace("mtllib a.mtl", "mtllib a.mtl b.mtl"))
    cotree("export", source, "b.obj")
    assert Path("b.obj").read_text().startswith("mtllib in/a.mtl\nmtllib in/b.mtl\n")


def test_outputs_far_from_the_origin(torus):
    near = formats.read(torus)[0].surface.to_mesh()
    offset = np.array([500_000, 5_400_000, 100])
    Path("far.obj").write_bytes(
        formats.write(formats.from_mesh((near.vertices + offset, near.faces)), "obj")
    )
    for words in ["export", "far.obj"], ["dual", "far.obj", "-o"], ["cut", "far.obj", "-o"]:
        assert "write it as OBJ, OFF or PLY" in refusal(*words, "a.stl")
        cotree(*words, "a.glb")
        cotree(*words, "a.obj")
        bounds = (trimesh.load_mesh(name).bounds for name in ("a.glb", "a.obj"))
        np.testing.assert_allclose(*bounds, rtol=0, atol=1e-4)
    assert not Path("a.stl").exists()

    (loop,) = cotree("handles", "far.obj", "--json").record["handles"]
    row = cotree("handles", "far.obj", "--loops", "loops.obj").out.splitlines()[1]
    np.testing.assert_allclose(np.array(row.split()[-3:], float), loop["center"], 0, 1e-3)
    drawn = np.loadtxt("loops.obj", comments=["o", "l"], usecols=(1, 2, 3))
    np.testing.assert_array_equal(drawn, (near.vertices + offset)[loop["vertices"][:-1]])
