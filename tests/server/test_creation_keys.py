"""A key retries one upload, and no other."""

import queue

import pytest

from cotree_server import backup, restore
from tests.server.harness import fails, reweight, running, service

SQUARE = {"polygons": {"vertices": [0, 1, 2, 0, 2, 3]}}


@pytest.mark.parametrize(
    ("chunks", "header"),
    [
        ([], {}),
        ([{"polygons": {"vertices": [0, 1, 3, 1, 2, 3]}}], {}),
        ([SQUARE, {"polygons": {"weights": [1, 2, 3, 4, 5]}}], {}),
        ([{"file": b"v 0 0 0\nv 1 0 0\nv 1 1 0\nf 1 2 3\n"}], {}),
        ([SQUARE], {"unweighted": True}),
        ([SQUARE], {"read_options": {"mend": True}}),
    ],
)
def test_other_content_under_a_used_key_is_refused(api, name, chunks, header):
    made = api.create(name, SQUARE, idempotency_key="k").map
    with fails("MAP_EXISTS", "other content"):
        api.create(name, *chunks, idempotency_key="k", **header)
    assert api.info(name) == made


def test_the_loser_of_a_race_for_a_key_is_refused(tap):
    checked, steps = queue.SimpleQueue(), queue.SimpleQueue()
    tap.count = lambda: checked.put(None) or 0
    with running() as api:
        steps.put(service.CreateMapRequest(header={"name": "m", "idempotency_key": "k"}))
        loser = api.maps.CreateMap.future(iter(steps.get, None), **api.options)
        checked.get(timeout=60)
        api.create("m", SQUARE, idempotency_key="k")
        steps.put(service.CreateMapRequest(commit={}))
        steps.put(None)
        with fails("MAP_EXISTS", "other content"):
            loser.result()


def test_a_retry_outlasts_edits_a_restart_and_a_restore(tmp_path):
    halves = {"polygons": {"vertices": [0, 1]}}, {"polygons": {"vertices": [2, 0, 2, 3]}}
    with running(data=tmp_path / "first", snapshot_updates=1) as api:
        uid = api.create("m", SQUARE, idempotency_key="k").map.uid
        api.apply("m", reweight(0, 5))
    with running(data=tmp_path / "first") as api:
        again = api.create("m", *halves, idempotency_key="k").map
        assert (again.uid, again.revision) == (uid, 1)
        with fails("MAP_EXISTS", "other content"):
            api.create("m", idempotency_key="k")
    backup(tmp_path / "first", tmp_path / "backup.db")
    restore(tmp_path / "backup.db", tmp_path / "second")
    with running(data=tmp_path / "second") as api:
        again = api.create("m", SQUARE, idempotency_key="k").map
        assert again.uid != uid and again.revision == 1
        with fails("MAP_EXISTS", "other content"):
            api.create("m", idempotency_key="k")
