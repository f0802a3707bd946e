"""The arguments of a query, to its request and back."""

import numbers
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from numpy.typing import ArrayLike

from cotree.v1 import types_pb2 as pb
from cotree.wire.fields import by_table
from cotree_core.model.arrays import Ids, integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.steering import parsed_length

#: The one argument that is an enum: which loops a repair may use.
_ONLY = by_table({"cut": pb.LOOP_KIND_HANDLE, "fill": pb.LOOP_KIND_TUNNEL})
#: These say which map is asked, and what form the answer takes.
_NO_ARGUMENTS = "map", "format", "pace"
#: A length such as "2%" has a field of its own, which is declared after that of the plain one.
_PERCENT = "_percent"


def small_integers(values: ArrayLike, name: str) -> Ids:
    """Convert, refusing what a field of 32 bits cannot hold."""
    array = integer_array(values, name)
    if array.size and not -(2**31) <= array.min() <= array.max() < 2**31:
        raise InvalidInputError(f"{name} must hold integers that fit 32 signed bits")
    return array


def one_id(value: int, name: str) -> int:
    array = integer_array(value, name)
    if array.ndim:
        raise InvalidInputError(f"{name} must be one integer")
    return int(array)


def _checked(field: Any, value: Any) -> Any:
    name = field.name
    if name == "only":
        return _ONLY.write(value)
    if field.type == FieldDescriptor.TYPE_BOOL:
        return np.asarray(value, np.bool_).ravel().tolist() if field.is_repeated else bool(value)
    if field.type == FieldDescriptor.TYPE_INT64:
        return (
            integer_array(value, name).ravel().tolist()
            if field.is_repeated
            else one_id(value, name)
        )
    if field.type == FieldDescriptor.TYPE_DOUBLE:
        if not isinstance(value, numbers.Real):
            raise InvalidInputError(f"{name} must be a number, not {value!r}")
        return float(value)
    return value


def request_of(kind: Any, **arguments: Any) -> Any:
    """Make a request of the arguments that are not None, or refuse what it cannot hold."""
    fields = kind.DESCRIPTOR.fields_by_name
    given = {name: value for name, value in arguments.items() if value is not None}
    for name, value in list(given.items()):
        if isinstance(value, str) and name + _PERCENT in fields:
            given[name + _PERCENT] = parsed_length(given.pop(name), name)[0]
    return kind(**{name: _checked(fields[name], value) for name, value in given.items()})


def arguments_of(request: Any) -> dict[str, Any]:
    """Give the arguments that a request sets. An empty list counts as unset."""
    arguments = {}
    for field in request.DESCRIPTOR.fields:
        name, value = field.name, getattr(request, field.name)
        if name in _NO_ARGUMENTS or (field.has_presence and not request.HasField(name)):
            continue
        if name == "only":
            if value and _ONLY.read(value) is None:
                raise InvalidInputError(f"only must be a LoopKind, but is {value}")
            arguments[name] = _ONLY.read(value)
        elif name.endswith(_PERCENT):
            arguments[name.removesuffix(_PERCENT)] = f"{value}%"
        elif not field.is_repeated:
            arguments[name] = value
        elif value:
            arguments[name] = np.array(value)
    return arguments
