"""Who may read the viewer's page."""

from contextlib import closing
from http.client import HTTPConnection
from threading import Thread
from urllib.parse import urlsplit

import pytest

from cotree_cli._drawing.serving import PageServer
from cotree_cli._drawing.viewer import Viewer
from tests.accounts import as_another_account, needs_root
from tests.cli.browser import require_viewer


@pytest.fixture(scope="module")
def url():
    require_viewer()
    with PageServer(0, Viewer(None, "m", "m"), None) as server:
        Thread(target=server.serve_forever).start()
        yield urlsplit(server.url)
        server.shutdown()


def status(address, path, **headers):
    with closing(HTTPConnection(address)) as connection:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status


def test_only_the_page_itself_reads_the_surface(url):
    scene = url.path + "scene?surface=0"
    for path in url.path, url.path + "three.js", scene:
        assert status(url.netloc, path, Origin=f"http://{url.netloc}") == 200
    for path in "/", "/scene", url.path[:-2], url.path.swapcase(), "/%C3%A9":
        assert status(url.netloc, path) == 403
    for origin in "https://site.example", "http://localhost:9000", "http://127.0.0.1:1", "null":
        assert status(url.netloc, scene, Origin=origin) == 403
    for name in "../serving.py", "scene?other=0", "preview":
        assert status(url.netloc, url.path + name) == 404


@needs_root
def test_another_account_is_refused_even_with_the_address(url):
    with as_another_account(url.netloc) as door:
        assert status(door, url.path) == 403


def test_a_port_that_is_taken_is_passed_over(url):
    with PageServer(url.port, None, None) as second:
        assert urlsplit(second.url).port > url.port
