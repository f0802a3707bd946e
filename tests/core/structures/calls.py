"""Calling inner kernels from tests."""

import functools

from cotree_core._jit.linking import entry_dispatcher


@functools.cache
def _callable(function):
    return entry_dispatcher(lambda *arguments: function(*arguments))


class Exposed:
    """A module whose inner kernels Python can call."""

    def __init__(self, module):
        self._module = module

    def __getattr__(self, name):
        found = getattr(self._module, name)
        return _callable(found) if hasattr(found, "py_func") else found
