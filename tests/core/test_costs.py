"""Queries do no more work on a large map than on a small one. Work is counted, never timed."""

import itertools
import sys
import tracemalloc

import pytest

from cotree_core import Map, Role, Update
from cotree_core._dynamic import components
from tests.bench.bench_costs import Block, build, check_coverage

FEW, MANY = 16, 256


def work_of(query):
    """The least of three counts, since other threads and the collector add to any one."""
    return tuple(map(min, zip(*(work_once(query) for _ in range(3)), strict=True)))


def work_once(query):
    """The Python functions that it calls, and the most memory that it holds, in kernels too."""
    calls = [0]

    def count(*_):
        calls[0] += 1

    tracemalloc.start()
    sys.setprofile(count)
    try:
        query()
        return calls[0], tracemalloc.get_traced_memory()[1]
    finally:
        sys.setprofile(None)
        tracemalloc.stop()


@pytest.mark.parametrize("edited", [False, True])
@pytest.mark.parametrize(
    ("shape", "query"),
    [
        ("tori", lambda subject: subject.generators(base=0)),
        ("tori", lambda subject: subject.connected(0, 100)),
        ("tori", lambda subject: subject.is_orientable(100)),
        ("disks", lambda subject: subject.generators(base=0)),
        ("rim", Map.generators),
        ("rim", Map.dual_generators),
    ],
)
def test_a_query_does_not_pay_for_the_rest_of_the_map(shape, query, edited):
    def work_on(blocks):
        subject = build(shape, blocks)[0]
        if edited:
            subject.prepare()
        else:
            subject = Map.from_surface(subject)
        # Costs are amortized: the double cover is built in pieces, one for each early query.
        for _ in range(64):
            query(subject)
        return work_of(lambda: query(subject))

    (few_calls, few_bytes), (calls, held) = work_on(FEW), work_on(MANY)
    assert calls <= few_calls + 20
    assert held <= few_bytes + 2048


def test_tracking_does_not_pay_for_the_rest_of_the_map():
    def work_on(blocks):
        subject, _, width = build("tori", blocks)
        subject.tracked_handles()
        subject.prepare()
        block = Block(subject, 0, width, {})
        ring = [*(block[0, column] for column in range(8)), 0]

        def edit():
            (born,) = subject.add_cross_cap(block.face(3, next(columns))).handles.born
            assert subject.crossings([ring, born.loops[0]])[1] == {born.id: {0: 1}}

        columns = itertools.count(1)
        return work_of(edit)[0]

    assert work_on(MANY) <= 2 * work_on(FEW)


def test_a_genus_that_has_gone_costs_a_query_nothing():
    def work_on(blocks):
        subject = build("once-high", blocks)[0]
        queries = subject.one_sided_loop, lambda: subject.edges(Role.LEFTOVER)
        return [work_of(query) for query in queries * 2][2:]

    for (few_calls, few_bytes), (calls, held) in zip(work_on(FEW), work_on(MANY), strict=True):
        assert calls <= few_calls + 20
        assert held <= few_bytes + 2048


def test_components_take_no_snapshot_and_equal_ones_share_a_summary():
    subject = build("tori", MANY)[0]
    subject.apply([Update.add_vertex([0, 0, 0])] * 100)
    assert len({id(one.summary) for one in subject.components()[MANY:]}) == 1
    assert 3 * work_of(subject.components)[1] < work_of(subject.snapshot)[1]


def test_holes_are_listed_without_a_scan():
    subject, origins, width = build("rim", FEW)
    subject.prepare()
    (rim,) = subject.holes()
    # Only a scan would find this mark, which is on a vertex.
    subject._engine().gem.is_hole[1] = True
    faces = [Block(subject, origin, width, {}).face(3, 3) for origin in origins]
    for count, face in enumerate(faces, 1):
        subject.remove_face(face)
        assert subject.holes().tolist() == sorted([rim, *faces[:count]])


@pytest.mark.parametrize("shape", ["disks", "holes"])
def test_a_batch_that_keeps_the_cutset_looks_at_few_of_the_holes(monkeypatch, shape):
    subject, origins, width = build(shape, 4 * MANY)
    block = Block(subject, origins[0], width, {"cutset": True})
    block.apply([])
    asked, find = [], components.components_of
    monkeypatch.setattr(
        components, "components_of", lambda *given: asked.append(len(given[2])) or find(*given)
    )
    for update in (
        Update.remove_face(block.face(4, 4)),
        Update.fill_hole(subject.holes()[0]),
        Update.cut_loop(block.corners(2, 2)),
    ):
        asked.clear()
        block.apply(update)
        assert 0 < sum(asked) < MANY
    subject.check()


def test_the_benchmark_of_costs_has_every_public_method():
    check_coverage()
