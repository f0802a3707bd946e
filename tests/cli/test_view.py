import io
import time
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from matplotlib.image import imread

from cotree_core._drawing.geometry import loop_colour
from tests.accounts import as_another_account, needs_root
from tests.cli.browser import browser_page
from tests.cli.running import cotree, interrupt, process

#: Left of the panel.
SCENE = {"x": 0, "y": 0, "width": 520, "height": 500}
#: Hides the notice about software rendering.
STYLE = "[role=alert] { visibility: hidden }"


def scene(page):
    return 255 * imread(io.BytesIO(page.screenshot(clip=SCENE, style=STYLE)))[..., :3]


def loops_shown(pixels):
    """The browser's tone mapping shifts colours, so each vivid pixel counts for the nearest."""
    vivid = pixels[np.ptp(pixels, axis=-1) > 150]
    palette = np.array([loop_colour(index) for index in range(8)])
    nearest = np.linalg.norm(vivid[:, None] - palette, axis=-1).argmin(axis=1)
    return np.flatnonzero(np.bincount(nearest) > 20).tolist()


def await_scene(page, condition):
    deadline = time.monotonic() + 40
    while not condition(pixels := scene(page)):
        if time.monotonic() > deadline:
            page.screenshot(path="failure.png")
            raise AssertionError(f"the picture is wrong: see {Path('failure.png').resolve()}")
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


@pytest.fixture(scope="module")
def url():
    pytest.importorskip("viser", reason="the extra `view` is not installed")
    from cotree_cli._drawing.page import Page

    with closing(Page("empty", 0)) as page:
        yield urlsplit(page.url)


def status(address, path):
    with closing(HTTPConnection(address)) as connection:
        connection.request("GET", path)
        return connection.getresponse().status


def handshake(address, path, origin):
    from websockets.exceptions import InvalidStatus
    from websockets.sync.client import connect

    try:
        with connect(f"ws://{address}{path}", origin=origin, proxy=None) as socket:
            return socket.response.status_code
    except InvalidStatus as refusal:
        return refusal.response.status_code


def test_only_the_page_itself_reads_the_surface(url):
    own = f"http://{url.netloc}"
    assert (status(url.netloc, url.path), handshake(url.netloc, url.path, own)) == (200, 101)
    for path in "/", url.path[:-2], url.path.swapcase(), "/%C3%A9":
        assert status(url.netloc, path) == handshake(url.netloc, path, own) == 403
    for origin in "https://site.example", "http://localhost:9000", "http://127.0.0.1:1", "null":
        assert handshake(url.netloc, url.path, origin) == 403


@needs_root
def test_another_account_is_refused_even_with_the_address(url):
    with as_another_account(url.netloc) as door:
        assert status(door, url.path) == 403
    with as_another_account(url.netloc) as door:
        assert handshake(door, url.path, f"http://{door}") == 403
