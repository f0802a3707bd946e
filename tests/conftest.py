import signal

import pytest

pytest.register_assert_rewrite("tests.server.harness")

# A shell's background job ignores SIGINT, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_make_parametrize_id(val, argname):
    """File contents make no names: they are long, and gzip's hold the time."""
    return argname if isinstance(val, bytes) else None


def pytest_addoption(parser):
    text = "leave out the tests that passed in the last run without this option"
    parser.addoption("--remaining", action="store_true", help=text)


def pytest_collection_modifyitems(config, items):
    if config.option.remaining:
        passed = set(config.cache.get("cotree/passed", []))
        items[:] = [item for item in items if item.nodeid not in passed]


def pytest_terminal_summary(terminalreporter, config):
    # Not in the workers of xdist, which each see only a part.
    if hasattr(config, "cache") and not (config.option.remaining or hasattr(config, "workerinput")):
        passed = terminalreporter.stats.get("passed", [])
        config.cache.set("cotree/passed", [report.nodeid for report in passed])
