"""Limits, settings and metrics."""

import logging
import queue
import re
import urllib.request
from dataclasses import fields
from pathlib import Path

import grpc
import pytest
from prometheus_client.parser import text_string_to_metric_families

from cotree_server import Settings, SetupError
from tests.server.harness import fails, reweight, reweights, running, service, types
from tests.surfaces import grid_surface

DOCS = Path(__file__).parents[2] / "docs"


def unfinished_upload(api, *steps):
    """The answer must come although the client sends no more."""
    requests = queue.SimpleQueue()
    for step in {"header": {"name": "big"}}, *steps:
        requests.put(service.CreateMapRequest(**step))
    try:
        api.maps.CreateMap(iter(requests.get, None), **api.options)
    finally:
        requests.put(None)


def test_the_size_of_a_map():
    with running(max_edges=48) as api:
        api.create_gem("m", grid_surface(4, 4))
        with fails("LIMIT", "max_edges is 48"):
            unfinished_upload(api, {"gem": {"se": [0] * 193}})
        with fails("LIMIT"):
            api.create("n", {"file": b"OFF\n3 4000000000 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n"})
        stream = api.edit("m")
        stream.send({"insert": {"p": 0, "q": 9}})
        stream.send(*[{"add_vertex": {}}] * 33)
        stream.send(reweight(0, 1))
        *refused, applied = stream.finish()
        assert [response.rejection.reason for response in refused] == [types.REASON_LIMIT] * 2
        assert applied.result.revision == 1


def test_the_size_of_uploads_and_their_patience():
    with running(max_upload_bytes=5000, stall_seconds=0.2) as api:
        with fails("LIMIT", "max_upload_bytes"):
            unfinished_upload(api, {"file": b"#" * 3000}, {"file": b"#" * 3000})
        with fails("LIMIT", "max_upload_bytes"):
            unfinished_upload(api, *[{"gem": {}}] * 100)
        with fails("UNAVAILABLE", "stalled"):
            unfinished_upload(api, {"file": b"#" * 4000})
        assert api.create_gem("m", grid_surface(5, 5)).summary.edges == 75


def test_the_size_of_a_batch_and_of_a_result():
    with running(max_batch_updates=3, max_result_ids=4) as api:
        api.create_gem("m", grid_surface(4, 4))
        assert api.apply("m", columns=reweights(range(3), range(3))).revision == 1
        for batch in {"columns": reweights(range(4), range(4))}, {"updates": [reweight(0, 1)] * 4}:
            with fails("LIMIT", "max_batch_updates is 3"):
                api.call("Apply", "m", batch=batch)
        with fails("LIMIT", "10000"):
            api.call("GetEdges", "m", ids=[0] * 10_001)
        for method in "ListGenerators", "FindShortestLoops":
            with fails("LIMIT", "max_result_ids"):
                api.call(method, "m")
        with fails("LIMIT", "GetImplicitDecomposition"):
            api.call("GetTreeDecomposition", "m")
        with pytest.raises(grpc.RpcError) as caught:
            api.apply("m", idempotency_key="k" * (5 << 20))
        assert caught.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED


def test_loops_that_outgrow_the_limit_end_their_subscription_but_no_edit():
    with running(max_result_ids=5) as api:
        api.create("m")
        stream = api.watch("m")
        stream.reach(0)
        api.apply("m", {"add_vertex": {}}, {"insert": {"p": -1, "q": -2}})
        assert api.apply("m", {"insert": {"p": 0, "q": 1}}).summary.euler_genus == 2
        assert stream.ending().reason == types.REASON_LIMIT


def test_the_number_of_maps():
    with running(max_maps=1) as api:
        api.create("m")
        with fails("LIMIT", "max_maps"):
            unfinished_upload(api)
        api.call("DeleteMap", "m")
        api.create("n")


def test_streams_and_subscriptions_are_counted_and_given_back(eventually):
    with running(max_streams=2, max_subscriptions=2) as api:
        api.create("m")
        first, second = api.watch("m"), api.watch("m")
        first.reach(0)
        second.reach(0)
        with fails("LIMIT", "max_streams"):
            api.info("m")
        first.subscribe(1, "m")
        assert "max_subscriptions" in first.ending(1).message
        second.call.cancel()

        def has_room():
            first.subscribe(1, "m")
            return first.until(lambda mirror: mirror.ended or mirror.synced, 1).synced

        eventually(has_room)
        assert api.info("m").revision == 0


def test_settings_come_from_overrides_then_the_environment(monkeypatch):
    for variable, text in {"MAX_MAPS": "7", "WORKERS": "2", "DATA": "x", "MEMORY": "No"}.items():
        monkeypatch.setenv(f"COTREE_{variable}", text)
    assert Settings.from_environment(workers=3) == Settings(max_maps=7, workers=3, data=Path("x"))
    assert Settings.from_environment(memory=True).data is None
    monkeypatch.setenv("COTREE_MAX_MAPS", "many")
    with pytest.raises(SetupError, match="COTREE_MAX_MAPS"):
        Settings.from_environment()


@pytest.mark.parametrize(
    "bad",
    [
        {"max_edges": 0},
        {"memory_budget": -1},
        {"progress_seconds": float("nan")},
        {"log_level": "loud"},
        {"memory": True, "data": Path("x")},
        {"tls_cert": Path("x")},
        {"tls_client_ca": Path("x")},
    ],
)
def test_bad_settings_are_named(bad):
    with pytest.raises(SetupError, match=next(iter(bad))):
        Settings(**bad)


def test_each_setting_has_its_variable_and_its_help():
    for setting in fields(Settings):
        assert setting.metadata["env"] == f"COTREE_{setting.name.upper()}"
        assert setting.metadata["help"].endswith(".")


def test_metrics(caplog):
    caplog.set_level(logging.INFO, "cotree.server")
    with running(metrics_listen="127.0.0.1:0") as api:
        api.create_gem("secret-name", grid_surface(4, 4))
        api.apply("secret-name", reweight(0, 1), reweight(1, 1))
        with fails("BAD_UPDATE"):
            api.apply("secret-name", reweight(99, 1))
        stream = api.watch("secret-name")
        stream.reach(1)
        (port,) = (record.metrics_port for record in caplog.records if record.msg == "serving")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{port}/metrics") as response:
            text = response.read().decode()
    families = list(text_string_to_metric_families(text))
    values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert values["cotree_updates_total",] == 2
    for name in "batches_total", "rejections_total", "subscriptions", "commit_seconds_count":
        assert values[f"cotree_{name}",] == 1
    assert values["cotree_calls_total", "INVALID_ARGUMENT", "Apply"] == 1
    assert "secret-name" not in text
    assert all(family.documentation for family in families)
    shown = re.findall(r"`(cotree_\w+)`", (DOCS / "operations.md").read_text(encoding="utf-8"))
    assert shown and [name for name in shown if f"# HELP {name} " not in text] == []
