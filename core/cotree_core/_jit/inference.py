"""Typing each of the commonest operations once, where numba tries all its rules at every use."""

import operator
from typing import Any

from numba.core import types

_SCALAR = types.Number | types.Boolean
_signatures: dict[tuple[Any, ...], Any] = {}


def _is_common(function: Any, arguments: Any) -> bool:
    if not isinstance(function, types.Function | types.NumberClass):
        return False
    indexes = getattr(function, "typing_key", None) in (operator.getitem, operator.setitem)
    return all(isinstance(each, _SCALAR) for each in arguments[indexes:])


class RememberingContext:
    """Wraps numba's typing context."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, named: Any) -> Any:
        if named or not _is_common(function, arguments):
            return self._context.resolve_function_type(function, arguments, named)
        key = (function, *arguments)
        if _signatures.get(key) is None:
            _signatures[key] = self._context.resolve_function_type(function, arguments, named)
        return _signatures[key]
