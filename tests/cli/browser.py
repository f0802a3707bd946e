"""Headless Chromium, kept off the network."""

import importlib.util
import shutil
from contextlib import contextmanager

import pytest

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
]


def require_viewer():
    if importlib.util.find_spec("nicegui") is None:
        pytest.skip("the extra `view` is not installed")


@contextmanager
def browser_page(width=900, height=600):
    require_viewer()
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    chromium = shutil.which("chromium") or pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=FLAGS)
        try:
            tabs = browser.new_context(viewport={"width": width, "height": height})
            tabs.set_default_timeout(120_000)
            tabs.route(lambda url: not url.startswith("http://127.0.0.1:"), lambda r: r.abort())
            errors = []
            tabs.on("weberror", lambda event: errors.append(event.error))
            yield tabs.new_page()
            assert not errors
        finally:
            browser.close()
