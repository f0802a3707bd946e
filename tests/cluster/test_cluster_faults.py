"""Three node processes and a database, under faults."""

import pytest

from cotree_client import RejectedBatchError
from tests.cluster import faults, postgres
from tests.faults import scenario


def test_no_guarantee_breaks_under_any_fault(tmp_path):
    with postgres.Pair() as database, faults.faulty_cluster(database, tmp_path) as cluster:
        with faults.Load(cluster, seconds=10) as load:
            histories = faults.run_checked(
                cluster, faults.FAULTS, 0, lambda _: load.wait_until_editing()
            )
        assert cluster.errors() == []
    assert load.reports
    assert scenario.violations(histories) == {}
    seen = scenario.coverage(histories)
    assert seen["resumes completed"] and seen["births of handles"] and seen["deaths of handles"]


def test_the_pause_fails_without_the_fence(tmp_path):
    """Mostly the woken owner is caught answering. Else a writer finds an acknowledged edit gone."""
    unfenced = faults.faulty_cluster(postgres.shared(), tmp_path, module="tests.cluster.unfenced")
    caught = pytest.raises((AssertionError, RejectedBatchError), match=r"a stale |does not exist")
    with unfenced as cluster, caught:
        faults.run_checked(cluster, [faults.pause_owner] * 5, 0)
