import io
import time
from pathlib import Path

import numpy as np
from matplotlib.image import imread

from cotree_cli._drawing.geometry import loop_colour
from tests.cli.browser import browser_page
from tests.cli.running import cotree, interrupt, process

#: Left of the panel, and below the browser's notice about software rendering.
SCENE = {"x": 0, "y": 150, "width": 520, "height": 300}


def scene(page):
    return 255 * imread(io.BytesIO(page.screenshot(clip=SCENE)))[..., :3]


def has_colour(pixels, colour):
    return (np.linalg.norm(pixels - colour, axis=-1) < 55).sum() > 10


def loops_shown(pixels):
    return [index for index in range(4) if has_colour(pixels, loop_colour(index))]


def await_scene(page, condition):
    deadline = time.monotonic() + 60
    while not condition(pixels := scene(page)):
        assert time.monotonic() < deadline, "the picture did not change as it should"
    return pixels


def inked(pixels):
    return (pixels.min(axis=-1) < 235).sum()


def test_the_page_follows_another_client(torus, address):
    name = "<img src=x>&amp;.obj"
    Path(torus).rename(name)
    with (
        browser_page(800, 500) as page,
        process("view", name, "--port", 0, "--no-browser", "--server", address) as view,
    ):
        url = view.stdout.readline().strip()
        assert url.startswith("http://127.0.0.1:")
        page.goto(url)
        for text in name, "Genus: 1", "Orientable: yes":
            page.get_by_text(text, exact=True).wait_for()
        await_scene(page, lambda pixels: inked(pixels) > 20_000)
        page.get_by_label("Surface", exact=True).click()
        await_scene(page, lambda pixels: loops_shown(pixels) == [0, 1] and inked(pixels) < 10_000)

        shown = cotree("list", "--server", address, "--json").record["name"]
        cotree("edit", shown, "add_cross_cap", "face=3", "--server", address)
        for text in "Revision: 1", "Euler genus: 3", "Orientable: no":
            page.get_by_text(text, exact=True).wait_for()
        before = inked(await_scene(page, lambda pixels: loops_shown(pixels) == [0, 1, 2]))

        for layer in "Tree T", "Cotree C":
            page.get_by_label(layer, exact=True).click()
            before = inked(await_scene(page, lambda p, before=before: inked(p) > before + 1000))
        status, err = interrupt(view)
    assert status == 130 and "Traceback" not in err
    assert cotree("list", "--server", address, "--json").records == []
