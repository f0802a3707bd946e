"""A save counts once its writer has closed or renamed the file."""

import os
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import pytest

from cotree_cli import _saves

PATH = Path("mesh.obj")


@pytest.fixture
def next_save(monkeypatch):
    """Start to wait for a save. The future gives the text of the file at that moment."""
    monkeypatch.setattr(_saves, "_QUIET_SECONDS", 0.05)

    def text():
        next(saves)
        return PATH.read_text()

    PATH.write_text("first")
    with closing(_saves.saves(str(PATH))) as saves, ThreadPoolExecutor(1) as thread:
        yield lambda: thread.submit(text)


def write_with_a_pause(next_save):
    with PATH.open("w") as file:
        print("half", end="", file=file, flush=True)
        save = next_save()
        assert PATH.read_text() == "half"  # A reader that closes the file is no writer.
        assert not wait([save], 0.4).done
        file.write(" and half")
    assert save.result(30) == "half and half"


def test_a_writer_that_came_before_the_start_is_waited_for(next_save):
    write_with_a_pause(next_save)


@pytest.mark.parametrize("is_owner", [True, False])
def test_a_writer_that_pauses_is_waited_for(next_save, is_owner, monkeypatch):
    if not is_owner:
        monkeypatch.setattr(_saves, "_is_open_for_writing", lambda path: None)
    assert next_save().result(30) == "first"
    write_with_a_pause(next_save)


def test_a_rename_counts_while_the_file_is_open(next_save):
    assert next_save().result(30) == "first"
    with open("draft", "w") as file:
        print("second", end="", file=file, flush=True)
        os.replace("draft", PATH)
        assert next_save().result(30) == "second"


def test_a_link_is_followed_to_a_new_target(next_save):
    assert next_save().result(30) == "first"
    Path("elsewhere").mkdir()
    Path("elsewhere/a.obj").write_text("second")
    Path("link").symlink_to("elsewhere/a.obj")
    os.replace("link", PATH)
    assert next_save().result(30) == "second"
    write_with_a_pause(next_save)
