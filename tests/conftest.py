import pytest

pytest.register_assert_rewrite("tests.server.harness")


def pytest_make_parametrize_id(val, argname):
    """File contents make no names: they are long, and gzip's hold the time."""
    return argname if isinstance(val, bytes) else None
