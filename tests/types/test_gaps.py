import pytest

from cotree_core.model.gaps import suggested_threshold


@pytest.mark.parametrize(
    ("lengths", "threshold"),
    [
        ([], None),
        ([3], None),
        ([0, 0], None),
        ([5, 5, 5.0001, 5.0002, 5], None),
        ([2, 3, 4, 6, 9], None),
        ([9, 1, 9], 5),
        ([0, 4], 2),
        ([0.001, 1, 1, 2, 2, 30], 16),
    ],
)
def test_a_threshold_is_suggested_only_in_a_real_gap(lengths, threshold):
    assert suggested_threshold(lengths) == threshold
