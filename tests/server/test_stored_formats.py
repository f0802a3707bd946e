"""The store that the release of format 2 wrote. fixtures/make_format_2.py says what it holds."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from google.protobuf.json_format import ParseDict

from cotree_server._storage.records import decode_record, encode_record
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
