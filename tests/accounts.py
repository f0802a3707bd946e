"""Connections that belong to another account, to the tests' own servers on loopback."""

import contextlib
import os
import socket
import sys
import threading

import pytest

NOBODY = 65534

needs_root = pytest.mark.skipif(
    sys.platform != "linux" or os.geteuid() != 0, reason="only root can act as another account"
)


def connect_as(uid, address):
    """Linux lets root give a socket away."""
    connection = socket.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET)
    os.fchown(connection.fileno(), uid, -1)
    connection.connect(address[:2])
    return connection


def _pump(source, sink):
    with contextlib.suppress(OSError):
        while data := source.recv(1 << 16):
            sink.sendall(data)


@contextlib.contextmanager
def as_another_account(address):
    """Give an address whose first connection goes on to `address` from a socket of NOBODY."""
    host, port = address.rsplit(":", 1)

    def relay():
        with contextlib.suppress(OSError), listener.accept()[0] as near:
            threading.Thread(target=_pump, args=(far, near), daemon=True).start()
            _pump(near, far)

    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        connect_as(NOBODY, (host, int(port))) as far,
    ):
        threading.Thread(target=relay, daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}"
