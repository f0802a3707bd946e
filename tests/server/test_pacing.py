"""Heavy work takes turns while small edits come in, and at no other time."""

import math
import threading
import time

import pytest

from cotree_server import _pacing
from cotree_server._pacing import HeavyPool, Pacer, give_way, paced

WORKERS = 4


@pytest.fixture
def pacer(monkeypatch):
    """Small edits never stop for it, and no turn is overdue."""
    monkeypatch.setattr(_pacing, "_TURN_SECONDS", -1)
    monkeypatch.setattr(_pacing, "_OVERDUE_SECONDS", 60)
    pacer = Pacer(2)
    pacer.last_edit = math.inf
    return pacer


def run_all(pacer, work):
    with HeavyPool(pacer, WORKERS, "heavy") as pool:
        for future in [pool.submit(work, number) for number in range(WORKERS)]:
            future.result()


def test_one_thread_runs_at_a_time_and_all_get_turns(pacer):
    steps, together = [], threading.Barrier(WORKERS)

    def work(number):
        for _ in paced(range(10)):
            steps.append(number)
            time.sleep(0.001)
            steps.append(number)

    threads = [
        threading.Thread(target=lambda n=n: (together.wait(), pacer.heavy(work, n)))
        for n in range(WORKERS)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(steps) == 20 * WORKERS and steps[::2] == steps[1::2]
    assert len(set(steps[:20])) > 1


def test_without_edits_all_run_at_once(pacer):
    pacer.last_edit, together = -math.inf, threading.Barrier(WORKERS)
    run_all(pacer, lambda _: (give_way(), together.wait(30)))
    assert not together.broken


def test_a_thread_that_is_blocked_holds_up_no_other_for_good(pacer):
    pacer._overdue_seconds, together = 0.01, threading.Barrier(WORKERS)
    run_all(pacer, lambda _: together.wait(30))
    assert not together.broken


def test_work_that_fails_ends_its_turn(pacer):
    with pytest.raises(ZeroDivisionError):
        pacer.heavy(divmod, 1, 0)
    with HeavyPool(pacer, 1, "heavy") as pool:
        assert pool.submit(int).result(30) == 0


def test_other_threads_never_wait(pacer):
    has_turn, passed = threading.Event(), threading.Event()
    with HeavyPool(pacer, 1, "heavy") as pool:
        holding = pool.submit(lambda: has_turn.set() or passed.wait(30))
        has_turn.wait(30)
        give_way()
        passed.set()
        assert holding.result()
