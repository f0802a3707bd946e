"""Crossing from Python into kernels with nothing to unbox.

numba takes about a tenth of a microsecond for each array that it is handed, and far longer to find
its type. So a state of many arrays is *pinned*: written out once in numba's own layout, and passed
by its address. It may also hold the addresses of entries, which a kernel can then `call` without
compiling them a second time.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from cotree_core._jit.jit import JIT_ENABLED

_Entry = TypeVar("_Entry", bound=Callable[..., Any])


class _Address(types.Type):
    """Of a value of the type `target`, or of an entry with that signature."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__("address")

    @property
    def key(self) -> Any:
        return self.target


register_model(_Address)(models.OpaqueModel)


@unbox(_Address)  # type: ignore[untyped-decorator]
def _unbox_address(_: Any, number: Any, unboxing: Any) -> Any:
    python = unboxing.pyapi
    address = python.long_as_voidptr(whole := python.number_long(number))
    python.decref(whole)
    return NativeValue(address)


class _Compiled:
    def __init__(self, entry: Any, argument_types: tuple[Any, ...]) -> None:
        entry.compile(argument_types)
        compiled = entry.overloads[argument_types]
        self._numba_type_, self.from_python = _Address(compiled.signature), compiled.entry_point
        self.address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    def __index__(self) -> int:
        return int(self.address)


#: An entry has one signature, and finding its types takes milliseconds.
_compiled: dict[Callable[..., Any], _Compiled] = {}


def address_of(entry: Callable[..., Any], *examples: object) -> Any:
    """An entry, compiled for arguments like these, as an argument or a part of a state."""
    if JIT_ENABLED and entry not in _compiled:
        _compiled[entry] = _Compiled(entry, tuple(map(numba.typeof, examples)))
    return _compiled.get(entry, entry)


def as_last_called(entry: _Entry) -> _Entry:
    """An entry, for the same types as in its last call. Finding them takes most of a crossing."""
    overloads: dict[Any, Any] = getattr(entry, "overloads", {})
    if len(overloads) == 1:
        # An OrderedDict's own `values` hashes each key, which would be no quicker.
        return cast(_Entry, next(iter(dict.values(overloads))).entry_point)
    return entry


def _words(part: Any) -> list[int]:
    if isinstance(part, tuple):
        return [word for member in part for word in _words(member)]
    if isinstance(part, _Compiled):
        return [part.address]
    no_owner = 0, 0
    return [*no_owner, part.size, part.itemsize, part.ctypes.data, *part.shape, *part.strides]


class Pinned:
    """An entry of one argument, bound to a state: nested named tuples of arrays and addresses."""

    def __init__(self, entry: Callable[[Any], int], state: NamedTuple) -> None:
        if JIT_ENABLED and entry not in _compiled:
            _compiled[entry] = _Compiled(entry, (_Address(numba.typeof(state)),))
        self._entry = _compiled[entry].from_python if JIT_ENABLED else entry
        self.pin(state)

    def pin(self, state: NamedTuple) -> None:
        """Go on with another state of the same type. It is kept alive here."""
        words = np.array(_words(state), np.int64) if JIT_ENABLED else None
        run = functools.partial(self._entry, state if words is None else words.ctypes.data)
        vars(self).update(run=run, _kept=(state, words))

    run: Callable[[], int]


def _unpinned(_: Any, address: Any) -> Any:
    def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer_type = context.get_value_type(address.target).as_pointer()
        return builder.load(builder.bitcast(arguments[0], pointer_type))

    return address.target(address), load


def _call(_: Any, address: Any, arguments: Any) -> Any:
    result_type, parameters = address.target.return_type, address.target.args
    if tuple(arguments) != parameters:
        raise numba.TypingError(f"an entry for {parameters} cannot take {arguments}")

    def jump(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        pointer_type = convention.get_function_type(result_type, parameters).as_pointer()
        callee, passed = builder.bitcast(values[0], pointer_type), values[1]
        status, result = convention.call_function(
            builder, callee, result_type, parameters, cgutils.unpack_tuple(builder, passed)
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return result_type(address, arguments), jump


#: In a kernel: the state behind the argument of a `Pinned` entry.
unpinned: Callable[[Any], Any] = intrinsic(_unpinned) if JIT_ENABLED else lambda state: state
#: In a kernel: call an `address_of` an entry with a tuple of arguments.
call: Callable[[Any, tuple[Any, ...]], Any] = (
    intrinsic(_call) if JIT_ENABLED else lambda entry, arguments: entry(*arguments)
)
