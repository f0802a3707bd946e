"""The stores that the releases of formats 2 and 3 wrote. The scripts beside them say how."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from google.protobuf.json_format import ParseDict

import cotree
from cotree_server._storage.records import decode_record, encode_record
from tests.server import handles
from tests.server.fixtures.make_format_3 import described
from tests.server.harness import running, types, updates

FIXTURE = Path(__file__).parent / "fixtures" / "format_2.db"
EXPECTED = json.loads(FIXTURE.with_suffix(".json").read_text())


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format_2")
    shutil.copy(FIXTURE, folder / "cotree.db")
    with running(data=folder) as api:
        yield api


def test_the_logs_hold_every_operation_of_that_release():
    with closing(sqlite3.connect(f"{FIXTURE.as_uri()}?immutable=1", uri=True)) as database:
        rows = database.execute(
            "SELECT data, key, log.revision FROM log JOIN maps USING (key)"
            " WHERE log.revision > snapshot_revision"
        ).fetchall()
    records = [decode_record(*row) for row in rows]
    assert {record.format for record in records} == {2}
    assert (
        decode_record(encode_record(records[0]._replace(revision=1, format=3), 1), 1, 1).format == 3
    )
    logged = [updates.UpdateColumns.FromString(record.updates) for record in records]
    assert {op for columns in logged for op in columns.ops} == set(range(1, 22))


@pytest.mark.parametrize("name", EXPECTED)
def test_a_log_of_format_2_makes_the_map_that_it_made(opened, name):
    assert opened.surface(name) == ParseDict(EXPECTED[name]["surface"], types.Surface())
    assert opened.info(name) == ParseDict(EXPECTED[name]["info"], types.MapInfo())
    opened.call("CheckMap", name)


def test_a_map_of_format_2_can_start_to_track_its_handles(opened):
    assert list(opened.call("ListTrackedHandles", "twisted").handles.ids) == [0, 1]


@pytest.mark.parametrize("name", ["weighted", "unweighted", "compacted"])
def test_a_store_of_format_3_has_its_maps_with_their_handles_and_history(tmp_path, name):
    fixture = FIXTURE.with_stem("format_3")
    shutil.copy(fixture, tmp_path / "cotree.db")
    with running(data=tmp_path) as api, cotree.Client(api.address) as client:
        assert described(api, name) == json.loads(fixture.with_suffix(".json").read_text())[name]
        remote = client.open(name)
        with remote.watch("handles", after=2) as events:
            told = [next(events).handles or cotree.HandleChanges() for _ in range(6)]
        assert [[handle.id for handle in one.died] for one in told] == [[], [], [], [], [2], []]
        changes = remote.add_cross_cap(remote.snapshot().face_ids[10]).handles
        assert [handle.id for handle in changes.born] == [3] and not changes.died
        assert handles.are_a_basis(
            remote.snapshot(), 5, handles.read_objects(remote.tracked_handles())
        )
