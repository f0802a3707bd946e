"""What the viewer works out again, and sends again, after an edit."""

from contextlib import closing
from random import Random

import numpy as np
import pytest

from cotree_cli._commands.view import _draw
from cotree_cli._drawing.following import DrawnSurface
from cotree_client import Batch, Client, Update
from tests.client.checks import assert_same_surface
from tests.model import Model
from tests.scans import scan
from tests.surfaces import random_surface


def test_the_drawn_surface_equals_the_mirror_but_for_weights(address):
    surface, random, drawn = random_surface(10, 0), Random(0), DrawnSurface()
    model, kept = Model(surface), 0
    with Client(address) as client:
        remote = client.create("m", surface)
        with remote.mirror("surface", on_event=drawn.note) as mirror:
            for _ in range(150):
                before = drawn.of(mirror)
                for _ in range(random.randrange(1, 3)):
                    model.apply(update := model.random_update(random, 14, wildness=0.4))
                    mirror.wait(remote.apply(update).revision)
                assert_same_surface(
                    drawn.of(mirror), mirror.snapshot(), ignoring=["weights", "roles"]
                )
                kept += drawn.of(mirror) is before
    assert kept


def test_only_the_pieces_that_changed_are_sent(address, monkeypatch):
    pytest.importorskip("viser", reason="the extra `view` is not installed")
    from cotree_cli._drawing.page import Page

    sent, snapshots, drawn = [], [], DrawnSurface()

    def spy(owner, name, calls):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args: calls.append(args) or method(*args))

    def layers_sent_after(updates):
        sent.clear()
        snapshots.clear()
        mirror.wait(remote.apply(updates).revision)
        _draw(page, mirror, drawn)
        shown, right = drawn.of(mirror), remote.snapshot()
        assert np.array_equal(shown.positions, right.positions)
        assert np.array_equal(shown.is_hole, right.is_hole)
        return [name.split("/")[1] for _, name, *_ in sent]

    spy(Page, "_add_faces", sent)
    spy(Page, "_add_lines", sent)
    with Client(address) as client, closing(Page("scan", 0)) as page:
        remote = client.create("scan", scan(32))
        with remote.mirror("surface", "cutset", on_event=drawn.note) as mirror:
            spy(mirror, "snapshot", snapshots)
            assert layers_sent_after(Update.set_weight(0, 1)).count("surface") >= 4
            loop = mirror.generators()[0]
            assert set(layers_sent_after(Batch.set_weights(loop.edges[1:2], [99]))) == {"loops"}
            assert snapshots == []
            assert layers_sent_after(Update.move_vertex(0, (0, 0, 0))).count("surface") == 1
            assert snapshots == []
            assert layers_sent_after(Update.remove_face(0)).count("surface") == 1
