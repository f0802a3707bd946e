"""The README and the manual's pages do what they show, in a folder that holds only the pretzel.

A page's `python` blocks run as one program, in which a comment after a `print` is what it must
print. Its `console` blocks run as one session, in which `...` stands for the rest of an output.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import trimesh

from docs import draw_concepts
from tests.cli.browser import require_viewer
from tests.cli.running import cotree, interrupt, process

ROOT = Path(__file__).resolve().parents[2]
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]


@pytest.fixture(scope="module")
def pretzel():
    return subprocess.check_output([sys.executable, ROOT / "examples/pretzel.py"])


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch, pretzel):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COTREE_DATA", "store")
    monkeypatch.delenv("COTREE_SERVER", raising=False)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    Path("examples").symlink_to(ROOT / "examples")
    Path("pretzel.obj").write_bytes(pretzel)


def text(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.S)


def shell_lines(page, *starts):
    return [line for line in "".join(blocks(page, "sh")).splitlines() if line.startswith(starts)]


def run_session(page):
    session = "".join(blocks(page, "console"))
    for line, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", session, re.M):
        program, *arguments = shlex.split(line)
        if program == "cotree":
            printed = cotree(*arguments).out
        else:
            printed = subprocess.check_output(line, shell=True, text=True)
        start, cut_short, _ = shown.partition("...\n")
        assert (printed[: len(start)] if cut_short else printed) == start, line


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_a_pages_python_prints_what_it_shows(page, capsys):
    code = "\n".join(blocks(page, "python"))
    exec(code, {})
    printed = iter(capsys.readouterr().out.splitlines())
    for shown in re.findall(r"print\(.*\)  # (.*)", code):
        assert shown in printed


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "console") and page != "docs/tutorial.md"]
)
def test_a_pages_commands_print_what_it_shows(page):
    run_session(page)


def test_the_tutorial_removes_the_small_handle():
    run_session("docs/tutorial.md")
    for repaired in "repaired.stl", "edited.obj":
        found = cotree("analyze", repaired, "--json").record
        assert (found["euler_genus"], found["boundaries"], found["components"]) == (6, 0, 1)
    assert trimesh.load("repaired.stl").is_watertight
    assert Path("handle.png").read_bytes().startswith(b"\x89PNG")


def test_the_readmes_commands_run():
    """Its `make` and `pip` lines are left to CI, and to check_install.py."""
    (view,) = shell_lines("README.md", "cotree view")
    lines = [line for line in shell_lines("README.md", "python", "cotree") if line != view]
    printed = "".join(subprocess.check_output(line, shell=True, text=True) for line in lines)
    assert "orientable surface of genus 4" in printed
    assert cotree("analyze", "fixed.stl", "--json").record["genus"] == 3

    require_viewer()
    with process(*shlex.split(view, comments=True)[1:], "--port", 0, "--no-browser") as viewer:
        assert viewer.stdout.readline().startswith("http://127.0.0.1:")
        interrupt(viewer)


def test_the_readmes_simulation_keeps_each_id_from_birth_to_death(capsys):
    """With its first half, in which all four are born and one dies."""
    pytest.importorskip("matplotlib")
    pytest.importorskip("skimage")
    code = text("examples/corrosion.py")
    assert "range(80)" in code
    exec(code.replace("range(80)", "range(40)"), {})
    news = re.findall(r"handle (\d \w+)", capsys.readouterr().out)
    assert news == ["0 born", "1 born", "2 born", "3 born", "0 died"]
    assert Path("corrosion.png").read_bytes().startswith(b"\x89PNG")


def test_a_server_is_started_loaded_and_backed_up_as_shown():
    """The server takes a free port in place of the usual one."""
    starts = [f"cotree {command} " for command in ("serve", "load", "backup", "restore")]
    serve, *others = (shell_lines("docs/operations.md", start)[0] for start in starts)
    usual = "127.0.0.1:7447"
    with process(*serve.replace(usual, "127.0.0.1:0").split()[1:-1]) as server:
        address = re.search(r"127\.0\.0\.1:\d+", server.stdout.readline())[0]
        cotree("create", "kept", "pretzel.obj", "--server", address)
        for line in others:
            cotree(*line.replace(usual, address).split()[1:])
        interrupt(server)
    assert cotree("show", "kept", "--data", "restored", "--json").record["genus"] == 4


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path).lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]


def test_the_paths_of_the_algorithms_page_exist():
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", text("docs/algorithms.md"))
    assert paths and not [path for path in paths if not (ROOT / "core/cotree_core" / path).exists()]


def test_the_script_draws_each_picture_of_the_concepts_page():
    draw_concepts.main(".")
    shown = re.findall(r"\]\(images/(.*?)\)", text("docs/concepts.md"))
    assert sorted(shown) == sorted(path.name for path in Path().glob("*.png"))
