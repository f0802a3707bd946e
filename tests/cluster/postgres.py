"""A PostgreSQL of the tests' own, on loopback."""

import atexit
import functools
import importlib.util
import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest


def require(found, what):
    """Skip without a tool, except in CI, which must have them all."""
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")
    return found


def free_port():
    """A port below the ephemeral range, so that no connection takes it while its server is down."""
    for port in _ports:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
    raise AssertionError("no port is free")


_ports = iter(range(20_000 + os.getpid() % 120 * 100, 32_768))


def _binaries():
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = installed[-1] if installed else shutil.which("initdb")
    return Path(require(initdb, "PostgreSQL: initdb is neither in /usr/lib/postgresql nor on PATH"))


class Postgres:
    def __init__(self):
        drivers = all(map(importlib.util.find_spec, ["psycopg", "psycopg_pool"]))
        require(drivers, "psycopg: pip install 'cotree[postgres]'")
        self.binaries = _binaries().resolve().parent
        self._user = "postgres" if os.geteuid() == 0 else None
        self._folder = Path(tempfile.mkdtemp(prefix="cotree-postgres-"))
        if self._user:
            shutil.chown(self._folder, self._user)
        self._port = free_port()
        self._numbers = itertools.count()
        # Not `user=`, which forks in a way that gRPC's threads do not always survive.
        setpriv = ["setpriv", "--reuid=postgres", "--regid=postgres", "--init-groups"]
        self._as_user = setpriv if self._user else []
        # It cleans up once its input closes, as that does however this process ends.
        script = 'read -r _; "$0" -D "$1/data" stop -m immediate; rm -rf "$1"'
        self._cleaner = subprocess.Popen(
            [*self._as_user, "sh", "-c", script, self.binaries / "pg_ctl", self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            start_new_session=True,
        )
        self._run("initdb", "-U", "cotree", "-A", "trust", "-E", "UTF8", "--no-sync")
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._cleaner.communicate(timeout=120)

    def _run(self, program, *arguments):
        command = [*self._as_user, self.binaries / program, "-D", self._folder / "data", *arguments]
        done = subprocess.run(
            command, cwd=self._folder, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stdout + done.stderr

    def start(self):
        options = f"-h 127.0.0.1 -p {self._port} -c unix_socket_directories="
        self._run("pg_ctl", "start", "-w", "-l", self._folder / "log", "-o", options)

    def stop(self):
        """As in a crash: the next start recovers from the write-ahead log."""
        self._run("pg_ctl", "stop", "-w", "-m", "immediate")

    def new_database(self):
        url = f"postgresql://cotree@127.0.0.1:{self._port}/"
        name = f"test_{next(self._numbers)}"
        query(url + "postgres", f"CREATE DATABASE {name}")
        return url + name


def query(url, statement, *values):
    import psycopg

    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement, values or None)
        return cursor.fetchall() if cursor.description else None


@functools.cache
def shared():
    """The one of this process, for tests that do not stop it."""
    postgres = Postgres()
    atexit.register(postgres.__exit__)
    return postgres
