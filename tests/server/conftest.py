import itertools
import threading
import time

import pytest

from cotree_server import _running
from tests.surfaces import grid_surface

_numbers = itertools.count()


@pytest.fixture(scope="module")
def api():
    from tests.server.harness import running

    with running() as connection:
        yield connection


@pytest.fixture
def name():
    return f"map-{next(_numbers)}"


@pytest.fixture
def torus(api, name):
    """The name of a new map with 16 vertices and 48 edges."""
    return api.create_gem(name, grid_surface(4, 4)).name


@pytest.fixture
def eventually():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait


class Tap:
    """Stands between a server and its real store, to delay or fail appends."""

    def __init__(self):
        self.store = None
        self.open, self.entered = threading.Event(), threading.Event()
        self.open.set()
        self.fail_before = self.fail_after = None
        self.groups = []

    def __getattr__(self, name):
        return getattr(self.store, name)

    def hold(self):
        self.open.clear()
        self.entered.clear()

    def append(self, appends):
        self.entered.set()
        assert self.open.wait(120)
        before, after = self.fail_before, self.fail_after
        self.fail_before = self.fail_after = None
        if before:
            raise before
        written = self.store.append(appends)
        self.groups.append([len(one.records) for one in appends])
        if after:
            raise after
        return written


@pytest.fixture
def tap(monkeypatch):
    """Goes into each server that the test starts in this process."""
    tap, open_store = Tap(), _running.open_store

    def tapped(settings):
        tap.store = open_store(settings)
        return tap

    monkeypatch.setattr(_running, "open_store", tapped)
    return tap
