"""What the viewer shows of a map at rest: the short basis, the handles and a repair."""

import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from cotree_client import Client, Update
from cotree_core import formats
from tests.cli.browser import browser_page
from tests.cli.running import process
from tests.cli.test_view import await_scene, inked
from tests.core.repair.solids import surface_of, torus

pytest.importorskip("viser", reason="the extra `view` is not installed")


def two_rings(along):
    large, small = torus(3, 2, along, 40), torus(0.6, 0.15)
    return surface_of(large, (small[0] + [6, 0, 0], small[1]))


def test_a_survey_follows_the_map_and_sends_only_what_changed(address, monkeypatch):
    from cotree_cli._commands.view import _draw
    from cotree_cli._drawing.following import DrawnSurface
    from cotree_cli._drawing.page import Page
    from cotree_cli._drawing.surveying import Surveyor

    sent, drawn, news = [], DrawnSurface(), threading.Event()
    for name in "_add_faces", "_add_lines":
        method = getattr(Page, name)
        monkeypatch.setattr(Page, name, lambda *a, method=method: sent.append(a[1]) or method(*a))

    def layers_sent_until(part):
        sent.clear()
        while True:
            news.clear()
            survey = surveyor.survey
            _draw(page, mirror, drawn, surveyor)
            if survey.revision == mirror.revision and getattr(survey, part) is not None:
                return [name.rpartition("/")[0] for name in sent]
            assert news.wait(120)

    with Client(address) as client, closing(Page("rings", 0)) as page:
        remote = client.create("rings", two_rings(100))
        mirror = remote.mirror("surface", "cutset", on_event=drawn.note)
        with mirror, closing(Surveyor(remote, news.set)) as surveyor:
            mirror.wait()
            first = layers_sent_until("handles")
            assert "/loops/basis" in first and first.count("/surface") == 5
            assert [loop.kind for loop in surveyor.survey.handles] == ["handle", "tunnel"]

            unused = np.setdiff1d(
                np.arange(900), np.concatenate([loop.edges for loop in surveyor.survey.basis])
            )
            mirror.wait(remote.apply(Update.set_weight(unused[-1], 99)).revision)
            assert "/loops/basis" not in layers_sent_until("handles")

            page._handles._preview.value = True
            previewed = layers_sent_until("preview")
            assert [loop.kind for loop in surveyor.survey.preview.report.removed] == ["handle"]
            assert sorted(previewed) == ["/surface", "/surface/caps"]

            mirror.wait(remote.apply(Update.set_weight(0, -1)).revision)
            layers_sent_until("failure")
            assert "negative weight" in page._legend.content


def test_a_click_zooms_to_a_handle_and_the_repair_can_be_previewed():
    Path("rings.obj").write_bytes(formats.write(two_rings(24), "obj"))
    with (
        browser_page(800, 700) as page,
        process("view", "rings.obj", "--port", 0, "--no-browser") as view,
    ):
        page.goto(view.stdout.readline().strip())
        page.get_by_role("button", name="1: tunnel").wait_for()
        page.get_by_text("length 0.9317").wait_for()
        whole = await_scene(page, lambda pixels: inked(pixels) > 20_000)
        page.get_by_role("button", name="0: handle, 0.9317").click()
        await_scene(page, lambda pixels: (np.abs(pixels - whole).max(axis=2) > 30).sum() > 20_000)
        assert page.get_by_label("See through").is_checked()
        page.get_by_label("Preview repair").click()
        for text in "1 handle cut", "0 tunnels filled", "cotree repair --genus 1":
            page.get_by_text(text).wait_for()
