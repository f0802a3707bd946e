"""The harness, with real processes."""

import json
import multiprocessing
import re
import socket
import sys
import threading
from contextlib import closing, contextmanager, nullcontext

import pytest
import typer
from hdrh.histogram import HdrHistogram
from typer.testing import CliRunner

import cotree_server
from cotree_cli._arguments import as_command
from cotree_cli._terminal import CommandError
from cotree_cli.load import _verify, harness
from cotree_cli.load._worker import WatcherLog, WriterLog
from cotree_cli.load._workload import torus
from cotree_cli.load.command import load
from cotree_cli.load.plan import Plan
from cotree_client import Batch, Client, Topic, Update
from tests.faults.proxy import Proxy

SMALL = {"edges": 300, "batch": 10, "seconds": 0.3}


@pytest.fixture(scope="module")
def address():
    with cotree_server.embedded() as served:
        yield served


def proxy_to(address):
    return closing(Proxy(int(address.rpartition(":")[2])))


def command(*arguments):
    app = typer.Typer()
    app.command()(as_command(load))
    small = [f"--{name}={value}" for name, value in SMALL.items()]
    return CliRunner().invoke(app, [*small, *map(str, arguments)])


def when_editing(action):
    @contextmanager
    def stage():
        action()
        yield

    return lambda label: stage() if label.startswith("editing") else nullcontext()


def test_on_its_own_server_with_a_table_and_a_plot(tmp_path):
    result = command("--data", tmp_path, "--plot", tmp_path / "load.png")
    assert result.exit_code == 0, result.exception
    assert "verified      yes" in result.stdout and "edit to subscriber" in result.stdout
    assert re.search(r"server +\d\.\d\d cores, .* [1-9][\d,]* MiB resident", result.stdout)
    assert [path.name for path in tmp_path.iterdir()] == ["load.png"]
    assert (tmp_path / "load.png").read_bytes().startswith(b"\x89PNG")
    assert multiprocessing.active_children() == []


@pytest.mark.parametrize("mix", ["stroke", "sync"])
def test_sculpting_with_subscribers_of_the_handles(mix):
    with socket.create_server(("127.0.0.1", 0)) as free:
        metrics = f"127.0.0.1:{free.getsockname()[1]}"
    settings = cotree_server.Settings(listen="127.0.0.1:0", memory=True, metrics_listen=metrics)
    with cotree_server.embedded(settings) as address:
        result = command(
            *("--server", address, "--metrics", metrics, "--json", "--scan", "--edges", 8000),
            *("--mix", mix, "--topics", "handles,generators"),
        )
    report = json.loads(result.stdout)
    assert report["verified"] and report["events"] == report["updates"] == report["batches"] > 0
    assert report["server"]["cpu_seconds"] > 0 and report["server"]["peak_resident_bytes"] > 2**20
    assert "needs --scan" in str(command("--mix", mix).exception)


def test_several_maps_processes_and_addresses(address):
    with proxy_to(address) as proxy:
        result = command(
            *("--server", f"{address},{proxy.address}", "--json", "--unweighted"),
            *("--maps", 2, "--writers", 2, "--watchers", 3, "--processes", 2),
            *("--topics", ",".join(Topic), "--mix", "reweight,insert,expand,handle,flip"),
        )
    report = json.loads(result.stdout)
    assert report["verified"] and report["updates"] == 10 * report["batches"] > 0
    assert report["events"] == report["delivery_ms"]["count"] == 3 * report["batches"]
    histogram = HdrHistogram.decode(report["acknowledgement_ms"]["hdr_microseconds"])
    assert histogram.get_total_count() == report["batches"]
    with Client(address) as client:
        assert client.list_maps("scratch/") == []


def test_a_scan_under_mesh_edits_has_current_loops_at_every_revision(address):
    result = command(
        *("--server", address, "--json", "--scan", "--edges", 14_000, "--trace"),
        *("--writers", 2, "--mix", "move,flip,split", "--topics", "generators,surface"),
    )
    report = json.loads(result.stdout)
    assert report["verified"]
    assert report["events"] == report["delivery_ms"]["count"] == report["batches"] > 0
    assert 10_000 < report["plan"]["edges"] < 20_000


def test_a_mesh_file_needs_no_scikit_image(address, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "skimage", None)
    assert "needs scikit-image" in str(command("--server", address, "--scan").exception)
    path = tmp_path / "sail.obj"
    path.write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    on_file = "--server", address, "--mesh", path
    report = json.loads(command(*on_file, "--json", "--batch", 1, "--rate", 50).stdout)
    assert (report["verified"], report["plan"]["edges"]) == (True, 3)
    assert "sail.obj has 0 in all" in str(command(*on_file, "--mix", "flip").exception)


def test_an_open_loop_counts_every_batch_that_a_stall_held_back(address):
    """No reply comes for 1.5 s, so each batch that is due in the first 0.3 s waits over 1 s."""

    def stall():
        proxy.lose_replies()
        threading.Timer(1.5, proxy.drop).start()

    with proxy_to(address) as proxy:
        plan = Plan(**SMALL, rate=100, window=2)
        outcome = harness.run(plan, harness.Target([proxy.address]), when_editing(stall))
    assert (outcome.batches, outcome.unsent, outcome.failures) == (2, 28, [])
    assert outcome.acknowledgement.histogram.get_total_count() == 30
    assert outcome.acknowledgement.histogram.get_min_value() > 1e6


def test_a_revision_that_no_writer_made_fails_the_command(address, monkeypatch):
    def intrude():
        with Client(address) as client:
            client.open(client.list_maps("scratch/")[0].name).apply(Update.set_weight(0, 1))

    monkeypatch.setattr("cotree_cli.load.command.working", when_editing(intrude))
    result = command("--server", address, "--json")
    assert str(result.exception) == "the verification failed"
    assert "one to one" in json.loads(result.stdout)["failures"][0]


def test_a_stale_mirror_and_a_wrong_server_are_found(address, monkeypatch):
    def failures(log):
        return list(harness._failures(remote, [WriterLog(0)], [log]))

    with Client(address) as client:
        remote = client.create("verified", torus(6, seed=0))
        with remote.mirror(*Topic) as mirror:
            stale = WatcherLog(0, outcome=_verify.of_mirror(mirror, Topic))
            mirror.wait(remote.apply(Batch.set_weights(range(108), range(108))).revision)
            current = WatcherLog(0, outcome=_verify.of_mirror(mirror, Topic))
        assert failures(current) == []
        topics = "summary, generators, tree, cotree, leftover, surface"
        assert failures(stale) == [
            f"a watcher differs from the server in: {topics}, handles",
            f"a watcher differs from a recomputation in: {topics}",
        ]
        monkeypatch.setattr(remote, "generators", list)
        assert "the server differs from a recomputation in: generators" in failures(current)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--seconds", "inf"], "seconds must be from"),
        (["--rate", "nan"], "rate must be from"),
        (["--writers", "0"], "writers must be from"),
        (["--writers", "31"], "room for 30 writers"),
        (["--mix", "twist=1"], "use reweight"),
        (["--mix", "flip=some"], "must be a number"),
        (["--mix", "flip=0"], "not all 0"),
        (["--topics", "trees"], "no topic 'trees'"),
        (["--plot", "out.txt"], "png"),
        (["--mix", "move"], "on tori, use reweight"),
        (["--scan", "--mix", "handle"], "on a mesh, use move"),
        (["--scan", "--edges", "200000000"], "at most 5,000,000"),
        (["--weld", "1"], "need --mesh"),
        (["--mesh", "missing.ply"], "no file missing.ply"),
        (["--trace", "--topics", "tree"], "needs the topic generators"),
    ],
)
def test_bad_options_are_named(address, arguments, cause):
    error = command("--server", address, *arguments).exception
    assert isinstance(error, CommandError) and cause in str(error)
