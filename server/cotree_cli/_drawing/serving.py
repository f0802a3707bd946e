"""The page's server, on loopback. Every request is a GET that changes nothing."""

import errno
import importlib.util
import itertools
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

import numpy as np

from cotree_cli._drawing.access import Access
from cotree_cli._drawing.previews import Previews
from cotree_cli._drawing.scene import LAYERS
from cotree_cli._drawing.viewer import Answer, Viewer
from cotree_cli._terminal import json_line, plain
from cotree_client import CotreeError

_HOST = "127.0.0.1"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_BINARY = "application/octet-stream"
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def _page_files() -> dict[str, Path]:
    """By their addresses. NiceGUI is found, but not imported."""
    files = {path.name: path for path in Path(__file__).with_name("page").iterdir()}
    package = importlib.util.find_spec("nicegui")
    assert package is not None and package.origin is not None
    three = Path(package.origin).parent / "elements/scene/dist/index.js"
    return files | {"": files["index.html"], "three.js": three}


def _packed(answer: Answer) -> bytes:
    """The number of floats, the rows of all pieces as floats, and JSON that says which is which."""
    pieces = [(layer, *item) for layer, own in answer.layers.items() for item in own.items()]
    floats = np.concatenate([[], *(piece.rows.ravel() for *_, piece in pieces)], dtype="<f4")
    listed = [(layer, name, piece.rows.size, piece.facts) for layer, name, piece in pieces]
    text = json_line(answer.facts | {"pieces": listed})
    return b"".join([len(floats).to_bytes(4, "little"), floats.data, text.encode()])


class PageServer(ThreadingTCPServer):
    """Takes the first free port from `port` on. `HTTPServer` would wait for a name lookup."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, port: int, viewer: Viewer, previews: Previews) -> None:
        self.viewer, self.previews = viewer, previews
        self.access, self.files = Access(), _page_files()
        for tried in itertools.count(port):
            try:
                super().__init__((_HOST, tried), _Request)
                break
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
        self.url = f"http://{_HOST}:{self.server_address[1]}{self.access.prefix}/"


class _Request(BaseHTTPRequestHandler):
    server: PageServer

    def handle(self) -> None:
        # A page hangs up on a request that it no longer needs.
        with suppress(ConnectionError):
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """The path holds the secret."""

    def do_GET(self) -> None:
        access, ends = self.server.access, (self.client_address, self.connection.getsockname())
        if not access.admits(self.path, self.headers, *ends):
            self._send(HTTPStatus.FORBIDDEN, b"Open the address that cotree view printed.")
            return
        name, _, query = self.path.removeprefix(f"{access.prefix}/").partition("?")
        if file := self.server.files.get(name):
            self._send(HTTPStatus.OK, file.read_bytes(), _TYPES[file.suffix])
            return
        numbers = {key: int(value) for key, value in parse_qsl(query) if value.isdecimal()}
        viewer, previews = self.server.viewer, self.server.previews
        try:
            match name, numbers:
                case "scene", seen if seen.keys() <= set(LAYERS):
                    self._send(HTTPStatus.OK, _packed(viewer.answer(seen)), _BINARY)
                case "preview", {"revision": revision, "genus": genus}:
                    self._send(HTTPStatus.OK, _packed(previews.answer(revision, genus)), _BINARY)
                case "download", {"revision": revision, "genus": genus}:
                    self._send(HTTPStatus.OK, previews.file(revision, genus), _BINARY)
                case _:
                    self._send(HTTPStatus.NOT_FOUND, b"There is no such page.")
        except CotreeError as error:
            self._send(HTTPStatus.CONFLICT, plain(error).encode())

    def _send(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        for name, value in (_HEADERS | {"Content-Type": kind, "Content-Length": len(body)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
