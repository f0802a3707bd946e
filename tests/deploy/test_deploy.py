"""The files in deploy/, as far as they can be tried with no container engine."""

import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np

from cotree_client import Client, Columns, Update
from cotree_server import Settings
from tests.cluster import postgres
from tests.cluster.nodes import Cluster
from tests.surfaces import grid_triangles

DEPLOY = Path(__file__).parents[2] / "deploy"


def tool(name):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    return postgres.require(shutil.which(name, path=path), name)


def test_the_manifests_are_valid(tmp_path):
    def validate(*files):
        command = [tool("kubernetes-validate"), "--strict", *files]
        return subprocess.run(command, capture_output=True, text=True)

    done = validate(*DEPLOY.glob("kubernetes/*.yaml"), DEPLOY / "secret.example.yaml")
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("INFO") == 5, done.stdout
    text = (DEPLOY / "kubernetes/nodes.yaml").read_text()
    (tmp_path / "bad.yaml").write_text(text.replace("readinessProbe", "readyProbe"))
    assert validate(tmp_path / "bad.yaml").returncode != 0


def test_every_variable_is_a_setting():
    known = {setting.metadata["env"] for setting in fields(Settings)} | {"COTREE_CACHE_DIR"}
    files = [DEPLOY / "Dockerfile", *DEPLOY.rglob("*.yaml")]
    used = {name for file in files for name in re.findall(r"COTREE_\w+", file.read_text())}
    assert "COTREE_STORE" in used
    assert used <= known


def test_the_proxy_carries_long_streams_and_outlasts_each_node(tmp_path):
    command = [tool("haproxy"), "-db", "-f", DEPLOY / "haproxy.cfg"]
    address = f"127.0.0.1:{postgres.free_port()}"
    with Cluster(postgres.shared(), tmp_path, "--lease-seconds", 1.5) as cluster:
        variables = {f"NODE_{i}": node for i, node in enumerate(cluster.addresses, 1)}
        compose = (DEPLOY / "compose.yaml").read_text()
        assert all(f" {name}: " in compose for name in [*variables, "PROXY_LISTEN"])
        with (
            subprocess.Popen(command, env=variables | {"PROXY_LISTEN": address}) as proxy,
            Client(address, connect_seconds=30) as client,
        ):
            try:
                shape = client.create("torus", (None, grid_triangles(10, 10)))
                with shape.mirror("tree") as mirror, shape.edit() as stream:
                    # Over 2 MB on one stream, which some proxies cut at 1 MB.
                    for _ in range(20):
                        stream.submit(Columns.set_weights(np.zeros(10_000, int), np.ones(10_000)))
                    stream.flush()
                    cluster.owner("torus").stop()
                    assert stream.submit(Update.add_vertex()).result().revision == 21
                    cluster.owner("torus").stop(signal.SIGTERM)
                    assert stream.submit(Update.add_vertex()).result().revision == 22
                    mirror.wait(22, timeout=60)
            finally:
                proxy.kill()
