"""Running the command, in this process or in its own."""

import io
import json
import signal
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest import mock

from cotree_cli._app import run

COMMAND = [sys.executable, "-m", "cotree_cli"]


@dataclass
class Outcome:
    status: int
    data: bytes
    err: str

    @property
    def out(self):
        return self.data.decode()

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def record(self):
        (only,) = self.records
        return only


def attempt(*arguments, stdin=b""):
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    with (
        redirect_stdout(out),
        redirect_stderr(err),
        mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin))),
    ):
        status = run(list(map(str, arguments)))
    return Outcome(status, out.buffer.getvalue(), err.getvalue())


def cotree(*arguments, stdin=b""):
    outcome = attempt(*arguments, stdin=stdin)
    assert outcome.status == 0, outcome.err
    return outcome


def refusal(*arguments, stdin=b""):
    """The message of a command that must fail with nothing on stdout."""
    outcome = attempt(*arguments, stdin=stdin)
    assert outcome.status in (1, 2) and not outcome.data and "error: " in outcome.err
    return outcome.err


@contextmanager
def process(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen([*COMMAND, *map(str, arguments)], text=True, **pipes) as child:
        try:
            yield child
        finally:
            child.kill()


def interrupt(child, number=signal.SIGINT):
    """Give the exit status and stderr."""
    child.send_signal(number)
    _, err = child.communicate(timeout=30)
    return child.returncode, err
