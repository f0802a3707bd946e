import signal

import pytest

pytest.register_assert_rewrite("tests.server.harness")

# A shell's background job ignores SIGINT, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_make_parametrize_id(val, argname):
    """File contents make no names: they are long, and gzip's hold the time."""
    return argname if isinstance(val, bytes) else None
