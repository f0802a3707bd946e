import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from tests.cli.running import COMMAND, cotree, interrupt, process, refusal


def test_serve_is_durable_and_answers_health_and_reflection(torus, monkeypatch):
    monkeypatch.setenv("COTREE_MAX_MAPS", "1")
    monkeypatch.setenv("COTREE_MAX_EDGES", "1")
    with process(
        "serve", "--listen", "127.0.0.1:0", "--data", "kept", "--max-edges", 300
    ) as server:
        address = server.stdout.readline().strip()
        assert address.startswith("127.0.0.1:")
        with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
            assert health.status == health.SERVING
            ask = reflection_pb2_grpc.ServerReflectionStub(channel).ServerReflectionInfo
            (reply,) = ask(iter([reflection_pb2.ServerReflectionRequest(list_services="")]))
            assert "cotree.v1.MapService" in {s.name for s in reply.list_services_response.service}
        cotree("create", "t", torus, "--server", address)
        assert "max_maps" in refusal("create", "u", "--server", address)
        assert "give --server" in refusal("list", "--data", "kept")
        status, log = interrupt(server, signal.SIGTERM)
        assert status == 0 and "Traceback" not in log
    assert cotree("list", "--data", "kept", "--json").record["name"] == "t"


def test_demo_shows_a_handle_and_a_cross_cap_coming_and_going():
    with process("demo", "--pause", 0) as demo:
        out, _ = demo.communicate()
    assert demo.returncode == 0
    news = re.findall(r"subscriber  revision (\d): (.*) at \(.*\), girth (.*)", out)
    assert news == [
        ("1", "handle 0 born", "1.62"),
        ("2", "cross-cap 1 born", "0.308"),
        ("3", "handle 0 changed", "0.812"),
        ("4", "handle 0 died", "0.812"),
        ("6", "cross-cap 1 died", "0.308"),
    ]
    assert out.endswith("revision 7: genus 0, orientable\n")


def test_watch_follows_another_command_until_ctrl_c(torus):
    cotree("create", "t", torus)
    with process("watch", "t") as watch:
        invitation = next(line for line in watch.stderr if "--server" in line)
        address = re.search(r"127\.0\.0\.1:\d+", invitation)[0]
        assert watch.stdout.readline().startswith("revision 0 (snapshot)")
        assert watch.stdout.readline().startswith("revision 0: handle 0 at (")
        cotree("edit", "t", "add_cross_cap", "face=3", "--server", address)
        assert watch.stdout.readline() == "revision 1: 300 edges, Euler genus 3, non-orientable\n"
        assert watch.stdout.readline().startswith("revision 1: cross-cap 1 born at (")
        status, err = interrupt(watch)
    assert status == 130 and "Traceback" not in err and "error" not in err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_is_quiet_and_removes_the_temporary_map(number, address):
    with process("demo", "--pause", 60, "--server", address) as demo:
        demo.stdout.readline()
        assert len(cotree("list", "--server", address, "--json").records) == 1
        assert interrupt(demo, number) == (128 + number, "")
    assert cotree("list", "--server", address, "--json").records == []


def test_a_closed_pipe_is_quiet(torus, address):
    with process("analyze", torus, "--json", "--server", address) as child:
        child.stdout.close()
        assert (child.stderr.read(), child.wait()) == ("", 141)


def test_bad_input_gives_one_line_and_no_traceback():
    Path("cut.off").write_text("OFF\n3 1 0\n0 0 0\n")
    with process("analyze", "cut.off", "--json") as child:
        out, err = child.communicate()
    assert (child.returncode, out) == (1, "") and "Traceback" not in err
    assert err.splitlines()[-1].startswith("error: cut.off: ")


def test_a_first_compile_shows_progress_and_can_be_interrupted(torus, monkeypatch):
    monkeypatch.setenv("COTREE_CACHE_DIR", "cache")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NUMBA_DISABLE_JIT", raising=False)
    ours, theirs = pty.openpty()
    with process("analyze", torus, "--json", stderr=theirs) as child, open(ours, "rb", 0) as screen:
        os.close(theirs)
        shown = b""
        while b"compiling kernels" not in shown or b"reading torus.obj (" not in shown:
            shown += screen.read(1000)
        assert interrupt(child)[0] == 130


def test_help_loads_no_kernels_and_no_grpc():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "serve", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numba", "grpc"}
    assert "--listen" in done.stdout and "COTREE_LISTEN" in done.stdout
