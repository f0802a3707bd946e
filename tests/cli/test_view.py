"""The viewer's page, in a browser."""

import io
import shlex
import signal
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from matplotlib.image import imread

from cotree_client import Client, Update
from cotree_core import formats
from cotree_core._drawing.geometry import loop_colour
from cotree_server import embedded
from tests.cli.browser import browser_page
from tests.cli.running import cotree, interrupt, process
from tests.core.repair.solids import box, surface_of, torus

LARGE = torus(3, 1.5, 12, 8)


@pytest.fixture(scope="module")
def first_tab():
    with browser_page() as page:
        yield page


@pytest.fixture
def page(first_tab):
    first_tab.set_viewport_size({"width": 800, "height": 600})
    yield first_tab
    first_tab.goto("about:blank")


@contextmanager
def viewing(page, *arguments):
    with process("view", *arguments, "--port", 0, "--no-browser") as view:
        url = view.stdout.readline().strip()
        assert url.startswith("http://127.0.0.1:"), view.stderr.read()
        page.goto(url)
        yield view


def small_ring(x):
    points, triangles = torus(0.8, 0.25, 8, 5)
    return points + np.array([x, 0, 0]), triangles


def as_soup(mesh):
    points, triangles = mesh
    return points[triangles].reshape(-1, 3), np.arange(triangles.size).reshape(-1, 3)


def save(name, *meshes):
    Path(name).write_bytes(formats.write(surface_of(*meshes), "obj"))


def sees(page, *texts):
    for text in texts:
        page.get_by_text(text, exact=True).first.wait_for()


def is_warned(page, text):
    page.get_by_role("alert").get_by_text(text).wait_for()


def rows(page, name="handles"):
    texts = page.locator(f"#{name} button").all_inner_texts()
    return [" ".join(text.split()) for text in texts]


def picture(page, condition=lambda _: True):
    """Wait for a picture on the canvas that meets a condition."""
    deadline = time.monotonic() + 40
    # Only the canvas is to be seen. The rest can still be clicked.
    page.locator("#marks, #show-all").evaluate_all("all => all.map(one => one.style.opacity = 0)")
    while True:
        box = page.locator("canvas").bounding_box()
        pixels = 255 * imread(io.BytesIO(page.screenshot(clip=box)))[1:-2, 1:-2, :3]
        if condition(pixels):
            return pixels
        if time.monotonic() > deadline:
            page.screenshot(path="failure.png")
            raise AssertionError(f"the picture is wrong: see {Path('failure.png').resolve()}")


def ink(pixels):
    return pixels.min(axis=-1) < 235


def colours(pixels):
    return [i for i in range(8) if (abs(pixels - loop_colour(i)).max(axis=-1) < 8).sum() > 10]


def has_caps(pixels):
    return (
        (pixels[..., 0] - pixels[..., 2] > 80) & (pixels[..., 1] > 50) & (pixels[..., 1] < 135)
    ).any()


def is_framed(pixels):
    """Whether the surface is clear of all borders, and fills most of the width or the height."""
    spans = [ink(pixels).any(axis=axis) for axis in (0, 1)]
    return max(map(np.mean, spans)) > 0.6 and not any(span[[0, -1]].any() for span in spans)


def test_a_followed_file_is_shown_as_it_was_last_saved(page):
    name = "<img src=x>&amp;.obj"
    save(name, LARGE)
    with viewing(page, name, "--follow", "--no-join") as view:
        sees(page, name, "torus", "Genus: 1")
        assert page.title() == name
        picture(page, lambda pixels: colours(pixels) == [0] and is_framed(pixels))

        save(name, small_ring(6), LARGE)
        sees(page, "2 components", "Revision: 1")
        assert [row.split()[0] for row in rows(page)] == ["1", "0"]
        page.get_by_text("Show all").click()
        picture(page, lambda pixels: colours(pixels) == [0, 1] and is_framed(pixels))
        assert page.locator(".event.born").get_attribute("data-text") == "1 born"

        for broken in Path(name).read_bytes()[:-9] + b"\nf 1 2", b"":
            Path(name).write_bytes(broken)
            is_warned(page, "empty" if not broken else f"could not be used: {name}")
            is_warned(page, "This is revision 1, which may be out of date. The last good save")

        save(name, small_ring(6), box(4))
        sees(page, "Revision: 2")
        page.get_by_role("alert").wait_for(state="hidden")
        assert page.title() == name
        assert rows(page, "history") == ["0 handle died revision 2", "1 handle born revision 1"]
        picture(page, lambda pixels: colours(pixels) == [1])

        save(name, as_soup(box(4)))
        page.get_by_text("--weld 0 (weld=0) would join them").wait_for()
        save(name, small_ring(6), small_ring(-6))
        sees(page, "Genus: 2")
        assert page.get_by_label("Keep genus").input_value() == "2"
        page.get_by_label("Preview repair").check()
        sees(page, "0 handles cut, 0 tunnels filled")
        cube, triangles = box(1)
        for revision, points in enumerate([cube + 30, cube * 1000, cube / 1000 + 100], 5):
            save(name, (points, triangles))
            sees(page, f"Revision: {revision}", "sphere")
            picture(page, is_framed)
        page.get_by_label("Preview repair").uncheck()
        for width, height in (1280, 800), (800, 800), (400, 800):
            page.set_viewport_size({"width": width, "height": height})
            picture(page, is_framed)
            canvas, panel = (page.locator(tag).bounding_box() for tag in ("canvas", "aside"))
            assert canvas["width"] <= panel["x"] + 1 or canvas["height"] <= panel["y"] + 1

        status, err = interrupt(view)
        assert status == 130 and "Traceback" not in err
    is_warned(page, "Lost cotree view.")
    with process("view", name, "--port", urlsplit(page.url).port, "--no-browser"):
        is_warned(page, "Open the new address")


def test_the_page_says_when_it_no_longer_follows_the_map(page):
    save("a.obj", LARGE)
    with ExitStack() as serving:
        address = serving.enter_context(embedded())
        client = serving.enter_context(Client(address))
        client.create("m", "a.obj")
        with (
            process("sync", "m", "a.obj", "--follow", "--server", address) as sync,
            viewing(page, "m", "--server", address) as view,
        ):
            sees(page, "torus")
            assert sync.stdout.readline().startswith("revision 0")
            Path("a.obj").write_text("v 1 2")
            is_warned(page, "could not be used: a.obj")
            sync.kill()
            sync.wait()
            is_warned(page, "cotree sync has stopped following a.obj.")

            client.delete("m")
            is_warned(page, "The map was deleted.")
            remote = client.create("m", surface_of(LARGE))
            remote.apply(Update.add_cross_cap(3))
            sees(page, "non-orientable surface of genus 3", "Euler genus: 3", "Orientable: no")
            assert page.get_by_role("alert").count() == 0

            for layer in "Surface", "Short loops":
                page.get_by_label(layer, exact=True).uncheck()
            before = ink(picture(page, lambda pixels: not ink(pixels).any())).sum()
            for layer in "Generators", "Tree T", "Cotree C":
                page.get_by_label(layer).check()
                before = ink(
                    picture(page, lambda p, least=before + 999: ink(p).sum() > least)
                ).sum()

            page.get_by_label("Preview repair").check()
            page.get_by_text("Cannot repair").wait_for()
            page.get_by_label("Preview repair").uncheck()
            assert page.get_by_role("status").inner_text() == ""

            view.send_signal(signal.SIGSTOP)
            is_warned(page, "Waiting for cotree view to answer.")
            view.send_signal(signal.SIGCONT)
            page.get_by_role("alert").wait_for(state="hidden")

            serving.close()
            is_warned(page, "Lost the server.")
            assert page.title() == "(out of date) m" and view.poll() is None


def assert_command_makes_the_download(page):
    with page.expect_download() as download:
        page.get_by_text("Download").click()
    words = shlex.split(page.locator("#command").inner_text())
    cotree(*words[1:])
    assert download.value.suggested_filename == words[-1]
    assert Path(download.value.path()).read_bytes() == Path(words[-1]).read_bytes()


def test_a_repair_is_previewed_in_one_tab_and_can_be_made_again(page, address):
    name = "-it's $(a) mesh.obj"
    save(name, as_soup(LARGE), small_ring(6), small_ring(8.5))
    with open(name, "a") as file:
        file.write("v 9 9 9\n")
    with viewing(page, f"./{name}", "--weld", 0, "--no-join", "--server", address):
        page.get_by_text("Note: dropped 1").wait_for()
        sees(page, "Genus: 3")
        other = page.context.new_page()
        other.goto(page.url)
        whole = picture(other, is_framed)

        page.locator("#handles button").first.click()
        picture(page, lambda pixels: not is_framed(pixels) and len(colours(pixels)) == 1)
        assert page.locator("[aria-pressed=true]").count() == 1
        assert other.locator("[aria-pressed=true]").count() == 0
        assert np.array_equal(picture(other), whole)
        other.close()
        page.get_by_text("Show all").click()

        genus = page.get_by_label("Keep genus")
        assert genus.input_value() == "1"
        page.get_by_label("Preview repair").check()
        sees(page, "2 handles cut, 0 tunnels filled")
        assert [row.split()[2] for row in rows(page)] == ["cut", "cut", "kept"]
        kept = int(rows(page)[-1].split()[0])
        picture(page, lambda pixels: colours(pixels) == [kept] and has_caps(pixels))
        assert "--weld 0.0 --no-join" in page.locator("#command").inner_text()
        assert_command_makes_the_download(page)

        with Client(address) as client:
            (info,) = client.list_maps()
            client.open(info.name).sync(*small_ring(6))
        sees(page, "Revision: 1", "0 handles cut, 0 tunnels filled")
        assert address in page.locator("#command").inner_text()
        assert_command_makes_the_download(page)

        genus.clear()
        genus.press_sequentially("2.5")
        sees(page, "The genus must be a whole number of 0 or more.")
        assert genus.input_value() == "2.5" and page.get_by_text("Download").is_hidden()
