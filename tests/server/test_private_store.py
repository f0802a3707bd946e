"""A store's files are its owner's alone, and a backup holds nothing that was deleted."""

import os
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from cotree_server import backup, restore
from tests.server.harness import running
from tests.server.test_durability import FIXTURE, sql
from tests.surfaces import grid_triangles

POINTS = np.random.default_rng(0).normal(size=(3600, 3))


@pytest.fixture(autouse=True)
def open_umask():
    before = os.umask(0)
    yield
    os.umask(before)


def modes(folder):
    return {path.name: path.stat().st_mode & 0o777 for path in folder.iterdir()}


@pytest.mark.parametrize("is_old", [False, True])
def test_the_files_are_private_in_a_folder_that_is_not(tmp_path, is_old):
    names = "cotree.db", "cotree.db-wal", "cotree.db-shm", "lock", "reserve"
    if is_old:
        for name in names:
            (tmp_path / name).touch(0o644)
        shutil.copyfile(FIXTURE / "format_2.db", tmp_path / "cotree.db")
    with running(data=tmp_path) as api:
        api.create("m")
        backup(tmp_path, tmp_path / "copy.db")
        assert modes(tmp_path) == dict.fromkeys([*names, "copy.db"], 0o600)
    restore(tmp_path / "copy.db", tmp_path / "new")
    assert set(modes(tmp_path / "new").values()) == {0o600}


def fill(folder):
    with running(data=folder) as api:
        api.create("kept", {"polygons": {"vertices": [0, 1, 2]}})
        mesh = {"vertices": grid_triangles(60, 60).ravel(), "positions": POINTS.ravel()}
        api.create("secret", {"polygons": mesh})


def traces(file):
    data = file.read_bytes()
    return sum(point.tobytes() in data for point in POINTS[::10]) + (b"secret" in data)


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_a_backup_holds_no_deleted_map(tmp_path, is_interrupted):
    fill(tmp_path)
    assert traces(tmp_path / "cotree.db") > 300
    if is_interrupted:
        sql(tmp_path, "DELETE FROM maps WHERE name = 'secret'")
    else:
        with running(data=tmp_path) as api:
            api.call("DeleteMap", "secret")
    copy, restored = tmp_path / "co?py %41.db", tmp_path / "re#stored"
    assert backup(tmp_path, copy) == restore(copy, restored) == []
    assert traces(copy) == 0
    assert (restored / "cotree.db").stat().st_size < (tmp_path / "cotree.db").stat().st_size / 10
    with running(data=restored) as api:
        assert api.names() == ["kept"]
        assert api.info("kept").summary.faces == 1


def test_a_bad_page_does_not_keep_the_sound_maps_out_of_a_backup(tmp_path):
    fill(tmp_path)
    with closing(sqlite3.connect(tmp_path / "cotree.db")) as database:
        (pages,) = database.execute("PRAGMA page_count").fetchone()
    with open(tmp_path / "cotree.db", "r+b") as file:
        file.seek(pages // 2 * 4096)
        file.write(b"\xff" * 4096)
    whole, line = backup(tmp_path, tmp_path / "copy.db")
    assert "copied whole" in whole and "'secret' is damaged" in line
    restore(tmp_path / "copy.db", tmp_path / "restored")
    with running(data=tmp_path / "restored") as api:
        assert api.info("kept").summary.faces == 1
