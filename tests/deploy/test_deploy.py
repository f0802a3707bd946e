"""The files in deploy/, as far as they can be tried with no container engine."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from dataclasses import fields
from pathlib import Path

import grpc
import numpy as np
import yaml

from cotree_client import Batch, Client, Update
from cotree_server import Settings
from tests.cluster import postgres
from tests.cluster.nodes import Cluster, Node, wait_until
from tests.server.harness import Api, running, service
from tests.server.test_security import issue
from tests.surfaces import grid_triangles

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())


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
    known = {setting.metadata["env"] for setting in fields(Settings)}
    known |= {"COTREE_CACHE_DIR", "COTREE_TOKEN"}
    files = [DEPLOY / "Dockerfile", *DEPLOY.rglob("*.yaml")]
    used = {name for file in files for name in re.findall(r"COTREE_\w+", file.read_text())}
    assert "COTREE_STORE" in used
    assert used <= known


@contextlib.contextmanager
def proxy_before(cluster, log_path):
    command = [tool("haproxy"), "-db", "-f", DEPLOY / "haproxy.cfg"]
    address = f"127.0.0.1:{postgres.free_port()}"
    variables = {f"NODE_{i}": node for i, node in enumerate(cluster.addresses, 1)}
    variables["PROXY_LISTEN"] = address
    assert set(variables) == set(COMPOSE["services"]["proxy"]["environment"])
    for node in cluster.nodes:
        wait_until(lambda node=node: node.health("readiness") == "SERVING", "readiness")
    with open(log_path, "w") as log, subprocess.Popen(command, env=variables, stdout=log) as proxy:
        try:
            with Client(address, connect_seconds=30) as client:
                client.list_maps()
            yield address
        finally:
            proxy.kill()


def test_the_proxy_carries_long_streams_and_outlasts_each_node(tmp_path):
    with (
        Cluster(postgres.shared(), tmp_path, "--lease-seconds", 1.5) as cluster,
        proxy_before(cluster, tmp_path / "proxy.log") as address,
        Client(address) as client,
    ):
        shape = client.create("torus", (None, grid_triangles(10, 10)))
        with shape.mirror("tree") as mirror, shape.edit() as stream:
            # Over 2 MB on one stream, which some proxies cut at 1 MB.
            for _ in range(20):
                stream.submit(Batch.set_weights(np.zeros(10_000, int), np.ones(10_000)))
            stream.flush()
            for revision, how in (21, signal.SIGSTOP), (22, signal.SIGTERM):
                cluster.owner("torus").process.send_signal(how)
                assert stream.submit(Update.add_vertex()).result(60).revision == revision
            mirror.wait(22, timeout=60)


def test_the_proxy_carries_many_streams_and_lets_a_node_drain(tmp_path):
    log_path = tmp_path / "proxy.log"
    with (
        Cluster(postgres.shared(), tmp_path, "--drain-seconds", 200) as cluster,
        proxy_before(cluster, log_path) as address,
        grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel,
    ):
        api, leaver, go_on = Api(channel), cluster.nodes[0], threading.Event()

        def upload(number):
            yield service.CreateMapRequest(header={"name": str(number)})
            go_on.wait(120)
            yield service.CreateMapRequest(commit={})

        uploads = [api.maps.CreateMap.future(upload(number), timeout=120) for number in range(120)]
        try:
            wait_until(lambda: sum(n.metric("streams") for n in cluster.nodes) == 120, "all", 30)
            assert leaver.metric("streams")
            leaver.process.send_signal(signal.SIGTERM)
            wait_until(lambda: "node1 is stopping" in log_path.read_text(), "the next check", 30)
            # Longer than a node that failed its checks would keep its calls.
            time.sleep(1.5)
            assert [api.names() for _ in range(12)] == [[]] * 12
        finally:
            go_on.set()
        assert [int(each.result().map.name) for each in uploads] == list(range(120))
        assert leaver.process.wait() == 0


def probe(command, address, variables=()):
    python, script, *name = command
    assert (python, script) == ("python", "/opt/cotree/probe.py")
    variables = os.environ | {"COTREE_LISTEN": address} | dict(variables)
    command = [sys.executable, DEPLOY / "probe.py", *name]
    return subprocess.run(command, env=variables, capture_output=True).returncode == 0


def test_the_pods_serve_tls_that_their_probe_accepts(tmp_path):
    nodes, _ = yaml.safe_load_all((DEPLOY / "kubernetes/nodes.yaml").read_text())
    secret = yaml.safe_load((DEPLOY / "secret.example.yaml").read_text())["stringData"]
    pod = nodes["spec"]["template"]["spec"]
    [container], [volume] = pod["containers"], pod["volumes"]
    given = {each["name"]: each.get("value", "") for each in container["env"]}
    named = re.findall(r"/etc/cotree/([\w.-]+)", str([given, secret["store"]]))
    assert set(named) == {item["path"] for item in volume["secret"]["items"]} < set(secret)
    assert "sslmode=verify-full" in secret["store"]

    issue(tmp_path, "tls", issue(tmp_path, "ca"))
    given = {name: value.replace("/etc/cotree", str(tmp_path)) for name, value in given.items()}
    liveness = container["livenessProbe"]["exec"]["command"]
    with running(tls_cert=given["COTREE_TLS_CERT"], tls_key=given["COTREE_TLS_KEY"]) as api:
        assert probe(liveness, api.address, given | {"COTREE_PEER_NAME": "127.0.0.1"})
        assert not probe(liveness, api.address, given)  # The certificate lacks that name.


def test_compose_asks_for_readiness(tmp_path):
    def passes():
        return probe(COMPOSE["services"]["node1"]["healthcheck"]["test"][1:], node.address)

    with postgres.Postgres() as database, Cluster(database, tmp_path, size=1) as cluster:
        [node] = cluster.nodes
        wait_until(lambda: node.health("readiness") == "SERVING", "readiness")
        assert passes()
        database.stop()
        wait_until(lambda: node.health("readiness") == "NOT_SERVING", "the end of readiness")
        assert not passes()


def test_a_lone_server_counts_itself_as_a_node(tmp_path):
    node = Node(["--memory"], tmp_path / "log", "cotree_server", cold=False)
    node.start()
    try:
        assert node.metric("nodes") == 1
    finally:
        node.stop()
