import gzip
import json
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from matplotlib.image import imread

from cotree_cli import _app
from cotree_core import Map, formats
from cotree_core._drawing.geometry import loop_colour
from tests.cli.browser import require_viewer
from tests.cli.running import attempt, cotree, refusal
from tests.surfaces import grid_triangles

KLEIN = (grid_triangles(4, 4, klein=True) + 1).tolist()
#: A sphere; a Klein bottle; a disk beside an annulus, with unused vertices.
CATALOGUE = f"""sphere=[[1,2,3],[1,2,4],[1,3,4],[2,3,4]]
klein={KLEIN}
pair=[[1,2,3],[11,12,14],[12,14,15],[12,13,15],[13,15,16],[13,11,16],[11,16,14]]
""".encode()


def graph_of(path):
    surface = formats.read(path)[0].surface
    return nx.Graph(surface.vertex_ids[surface.ends].tolist())


def test_analyze_takes_gzip_from_stdin_and_prints_the_notes(torus):
    plain = cotree("analyze", torus, "--json").record
    assert (plain["edges"], plain["euler_genus"], len(plain["generators"])) == (288, 2, 2)
    packed = gzip.compress(Path(torus).read_bytes() + b"v 9 9 9\n")
    piped = cotree("analyze", "-", "--json", "--format", "obj", stdin=packed)
    assert piped.record | {"name": torus, "notes": [], "note_details": []} == plain
    assert [(n["kind"], n["count"]) for n in piped.record["note_details"]] == [
        ("unused_vertices", 1)
    ]
    assert "note: stdin:" in piped.err and "1 unused vertex" in piped.err
    assert "surface      torus\n" in cotree("analyze", torus).out


def test_the_genus_comes_first_and_only_for_an_orientable_surface(torus):
    assert cotree("analyze", torus, "--json").record["genus"] == 1
    assert "genus        1\nEuler genus  2\n" in cotree("analyze", torus).out
    klein = "analyze", "-", "--surface", 1
    assert cotree(*klein, "--json", stdin=CATALOGUE).record["genus"] is None
    assert "genus        -\nEuler genus  2\n" in cotree(*klein, stdin=CATALOGUE).out


@pytest.mark.parametrize("edges_a_map", [10, 1000])
def test_a_catalogue_gives_what_each_surface_gives_alone(edges_a_map, monkeypatch):
    monkeypatch.setattr("cotree_cli._catalogue._EDGES_A_MAP", edges_a_map)
    together = cotree("analyze", "-", "--json", stdin=CATALOGUE).records
    assert [record["name"] for record in together] == ["sphere", "klein", "pair"]
    assert [len(record["generators"]) for record in together] == [0, 2, 1]
    for index, record in enumerate(together):
        alone = cotree("analyze", "-", "--json", "--surface", index, stdin=CATALOGUE).record
        assert alone | {"name": record["name"], "notes": None, "note_details": None} == record | {
            "notes": None,
            "note_details": None,
        }
    assert len(cotree("analyze", "-", stdin=CATALOGUE).out.splitlines()) == 4
    assert "first of 3 surfaces" in cotree("planarize", "-", stdin=CATALOGUE).err


def test_the_plot_and_the_polylines_show_each_generator(torus):
    loops = cotree("analyze", torus, "--json", "--plot", "a.png", "--loops", "a.obj").record
    pixels = np.rint(255 * imread("a.png")[..., :3])
    counts = [(pixels == loop_colour(index)).all(axis=-1).sum() for index in range(3)]
    assert counts[0] > 50 and counts[1] > 50 and counts[2] == 0
    lines = [line.split() for line in Path("a.obj").read_text().splitlines() if line[0] == "l"]
    assert [len(line) - 1 for line in lines] == [len(g["vertices"]) for g in loops["generators"]]
    assert cotree("analyze", torus, "--loops", "-").data == Path("a.obj").read_bytes()


def test_loops(torus):
    group = cotree("loops", "group", torus, "--json").record
    assert (group["name"], sorted(group["relation"])) == ("torus", [-2, -1, 1, 2])
    assert cotree("loops", "group", torus).out.count("^-1") == 2
    system = cotree("loops", "shortest", torus, "--base", 5, "--json").record["loops"]
    assert [loop["vertices"][0] for loop in system] == [5, 5]
    cycle = cotree("loops", "cycle", torus, "--non-separating", "--json").record["cycle"]
    assert cycle["length"] == pytest.approx(16 * 0.8 * np.sin(np.pi / 8))
    walk = ",".join(map(str, cycle["vertices"]))
    assert not cotree("loops", "classify", torus, "--vertices", walk, "--json").record[
        "contractible"
    ]
    triangle = cotree("loops", "classify", torus, "--vertices", "0 1 13 0").out.split()
    assert triangle[:2] == ["contractible", "yes"]
    assert cotree("loops", "cycle", "-", "--json", stdin=CATALOGUE).record == {"cycle": None}


def test_cut_and_repair_write_what_they_report(torus):
    cut = cotree("cut", torus, "-o", "disk.ply.gz", "--json").record
    disk = cotree("analyze", "disk.ply.gz", "--json").record
    assert (disk["euler_genus"], disk["boundaries"]) == (0, 1)
    assert disk["edges"] == 288 + len(cut["edges"])
    assert cotree("handles", torus, "--below", 1, "--json").record["handles"] == []
    repaired = cotree("handles", torus, "--below", 5, "--remove", "-o", "-").data
    assert cotree("loops", "group", "-", "--json", stdin=repaired).record["name"] == "sphere"


def test_planarize_and_separator(torus):
    graph = graph_of(torus)
    removed = cotree("planarize", torus, "--json").record["removed"]
    assert nx.is_planar(graph.subgraph(graph.nodes - removed)) and len(removed) < 28
    separator = cotree("separator", torus, "--epsilon", 0.25, "--json").record["separator"]
    assert max(map(len, nx.connected_components(graph.subgraph(graph.nodes - separator)))) <= 24
    assert f"separator     {len(separator)}\n" in cotree("separator", torus, "--epsilon", 0.25).out


def test_tree_decomposition(torus):
    text = cotree("treedecomp", torus, "--graph", "torus.gr").out
    header, *lines = (line.split() for line in text.splitlines())
    bags = {line[1]: set(line[2:]) for line in lines if line[0] == "b"}
    tree = nx.Graph(line for line in lines if line[0] != "b")
    assert header == ["s", "td", str(len(bags)), str(max(map(len, bags.values()))), "96"]
    assert nx.is_tree(tree) and set(tree) == set(bags)
    edges = [set(line.split()) for line in Path("torus.gr").read_text().splitlines()[1:]]
    assert len(edges) == 288 and all(any(edge <= bag for bag in bags.values()) for edge in edges)
    assert cotree("treedecomp", torus, "--json").record["width"] == int(header[3]) - 1
    assert cotree("treedecomp", torus, "--implicit").record["vertex_ids"] == list(range(96))


def test_a_bad_update_names_its_line_after_the_states_before_it(torus):
    good = json.dumps({"op": "set_weight", "edge": 3, "weight": -1})
    Path("u.jsonl").write_text(
        f'# a comment\n{good}\n{good}\n\n{good}\n{{"op":"delete","edge":999}}'
    )
    outcome = attempt("replay", torus, "u.jsonl", "--json", "--batch-size", 2)
    assert (outcome.status, len(outcome.records)) == (1, 3)
    assert "u.jsonl: line 6: " in outcome.err and "999" in outcome.err
    assert len(attempt("replay", torus, "u.jsonl").out.splitlines()) == 4


def test_an_overflowing_weight_is_still_json():
    path = Map.from_rotation_system([[0], [0, 1], [1]], weights=[1e308, 1e308])
    Path('"Infinity').write_bytes(formats.write(path.snapshot(), "gem"))
    found = json.loads(cotree("analyze", '"Infinity', "--json").out, parse_constant=pytest.fail)
    assert (found["name"], found["mst_weight"]) == ('"Infinity', float("inf"))


def test_replay_of_no_updates_says_so(torus):
    outcome = cotree("replay", torus, "-", "--json", stdin=b"# nothing\n")
    assert outcome.records == [] and "stdin has no updates" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("analyze missing.obj", "there is no file missing.obj"),
        ("analyze .", "Is a directory"),
        ("analyze -", "stdin: the file is empty"),
        ("analyze torus.obj --format dxf", "not 'dxf'"),
        ("analyze torus.obj --weld nan", "nan"),
        ("analyze torus.obj --surface 1", "holds 1 surface"),
        ("analyze torus.obj --plot a.txt", "--plot writes png"),
        ("analyze torus.obj --loops a.ply", "--loops writes OBJ"),
        ("analyze torus.obj --plot no/a.png", "folder does not exist"),
        ("analyze torus.obj --json --loops -", "only one result can go to stdout"),
        ("analyze torus.obj --loops a.png --plot a.png", "two results"),
        ("analyze torus.obj --bogus", "--bogus"),
        ("analyse torus.obj", "analyze"),
        ("separator torus.obj --epsilon 1", "epsilon"),
        ("loops shortest torus.obj --base 96", "96"),
        (f"loops shortest torus.obj --base {2**70}", "base"),
        ("loops classify torus.obj --vertices 0,x", "takes numbers"),
        ("loops classify torus.obj --vertices 0,50,0", "50"),
        ("handles torus.obj --remove", "--below"),
        ("cut torus.obj -o a.txt", "use obj, off, ply, stl, glb, vtk"),
        ("replay - -", "both come from stdin"),
        ("replay torus.obj torus.obj", "torus.obj: line 1"),
        ("serve --max-edges 0", "max_edges"),
        ("backup a.db", "no store"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, cause, torus):
    assert cause in refusal(*arguments.split())
    assert [path.name for path in Path().iterdir()] == [torus]


@pytest.mark.parametrize("command", ["analyze -  --plot a.png", "view - --no-browser"])
def test_drawing_needs_positions(command):
    if command.startswith("view"):
        require_viewer()
    assert "no positions" in refusal(*command.split(), "--surface", 1, stdin=CATALOGUE)


def test_names_stay_text(torus):
    name = "[bold]a\x1b[2J\u202e$\\x$\udcff.obj"
    Path(name).write_bytes(Path(torus).read_bytes() + b"v 9 9 9\n")
    shown = cotree("analyze", name, "--plot", "a.svg")
    assert "[bold]a\\x1b[2J\\u202e$\\x$" in shown.out and "[bold]a\\x1b" in shown.err
    messages = [refusal("analyze", name + "x"), refusal("analyze", "--" + name), shown.err]
    assert not any("\x1b" in text or "\u202e" in text for text in [shown.out, *messages])


def test_every_command_has_help_and_is_documented():
    manual = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
    names = [command.__name__ for group in _app._COMMANDS.values() for command in group]
    names += [f"loops {command.__name__}" for command in _app._LOOP_COMMANDS]
    for name in (name.rstrip("_").replace("_", "-") for name in names):
        assert f"cotree {name}" in cotree(*name.split(), "--help").out
        assert re.search(rf"(`|cotree ){name.split()[0]}\b", manual)


@pytest.mark.parametrize(
    "words",
    [
        "holes {} --json",
        "pieces {} --json",
        "loops cocycles {} --json",
        "loops intersections {} --json",
        "dual {} -o -",
        "export {} - --to gem",
    ],
)
def test_a_command_that_does_its_own_work_needs_no_server_for_a_file(words, torus, monkeypatch):
    Path(torus).write_text("".join(Path(torus).read_text().splitlines(True)[:-1]))
    cotree("create", "stored", torus)
    expected = cotree(*words.format("stored").split()).data
    monkeypatch.delattr("cotree_server.embedded")
    assert cotree(*words.format(torus).split()).data == expected
