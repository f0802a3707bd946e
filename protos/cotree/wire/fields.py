"""Values to messages and back, field by field.

A dataclass and its message give a field the same name, so a new field is declared in those two
places alone. What changes its form on the way is in the tables here.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar, get_args

import numpy as np
from google.protobuf import message_factory
from google.protobuf.descriptor import FieldDescriptor

from cotree.v1 import types_pb2 as pb
from cotree.wire.parts import Fields, slice_columns, split_items, whole_items
from cotree_core.model.repairs import HANDLE, TUNNEL
from cotree_core.model.values import Role, Summary

_Value = TypeVar("_Value")


class Codec(NamedTuple):
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


def _summary_message(summary: Summary) -> pb.Summary:
    return pb.Summary(**vars(summary), euler_characteristic=summary.euler_characteristic)


def _summary_of(summary: pb.Summary) -> Summary:
    return Summary(
        summary.vertices,
        summary.edges,
        summary.faces,
        summary.components,
        summary.boundaries,
        summary.euler_genus,
        summary.orientable,
        summary.mst_weight if summary.HasField("mst_weight") else None,
    )


def by_table(codes: Mapping[Any, int]) -> Codec:
    """For an enum. A code that the table lacks is read as None."""
    return Codec(codes.__getitem__, {code: value for value, code in codes.items()}.get)


SUMMARY = Codec(_summary_message, _summary_of)
NEXT_IDS = Codec(
    lambda ids: pb.NextIds(edge=ids[0], vertex=ids[1], face=ids[2]),
    lambda ids: (ids.edge, ids.vertex, ids.face),
)
POSITION = Codec(
    lambda point: pb.Position(x=point[0], y=point[1], z=point[2]),
    lambda point: (point.x, point.y, point.z),
)
ROLE = by_table({role: pb.Role.Value(f"ROLE_{role.name}") for role in Role})
_WIRE_ROLES = np.array([ROLE.write(role) for role in Role], np.uint8)
_OWN_ROLES = np.array([ROLE.read(code) or 0 for code in sorted(pb.Role.values())], np.uint8)
ROLES = Codec(_WIRE_ROLES.take, _OWN_ROLES.take)

#: By the name of a field's type, with [] if it is repeated.
_CODECS = {
    "Summary": SUMMARY,
    "NextIds": NEXT_IDS,
    "Position": POSITION,
    "Role": ROLE,
    "Role[]": ROLES,
    "LoopKind": by_table({HANDLE: pb.LOOP_KIND_HANDLE, TUNNEL: pb.LOOP_KIND_TUNNEL}),
}
#: The columns that are flattened tables, with the length of their rows.
_WIDTHS = {
    "Loop": {"positions": 3},
    "Surface": {"ends": 2, "sides": 2, "isolated": 2, "positions": 3},
    "SurfaceChanges": {"se": 4, "positions": 3},
    "TrackedHandles": {"positions": 3},
    "CutsetChanges": {"ends": 2, "rim_ends": 2, "rim_ties": 2},
    "RepairMeshResponse": {"crossings_before": 3, "crossings_after": 3},
    "GetImplicitDecompositionResponse": {"corners": 3, "leftover_ends": 2},
}
_DTYPES = {
    FieldDescriptor.TYPE_INT32: np.int32,
    FieldDescriptor.TYPE_BOOL: np.bool_,
    FieldDescriptor.TYPE_DOUBLE: np.float64,
}


def _codec(field: Any) -> Codec | None:
    named = field.message_type or field.enum_type
    return _CODECS.get(named.name + "[]" * field.is_repeated) if named else None


@functools.cache
def _writers(kind: Any) -> dict[str, tuple[Any, Any]]:
    """For each field of a message, its codec and the class of the message in it, or None."""
    return {
        field.name: (
            _codec(field),
            field.message_type and message_factory.GetMessageClass(field.message_type),
        )
        for field in kind.DESCRIPTOR.fields
    }


def _sorted_out(kind: Any, given: Mapping[str, Any]) -> tuple[Fields, Fields, list[Any]]:
    """Give the single values, the columns, and the parts of each nested value."""
    singles: Fields = {}
    columns, nested, writers = {}, [], _writers(kind)
    for name, value in given.items():
        if value is None or name not in writers:
            continue
        codec, inner = writers[name]
        if codec:
            value = codec.write(value)
        elif inner:
            is_one = dataclasses.is_dataclass(value)
            pieces = parts(inner, vars(value)) if is_one else item_parts(inner, value)
            nested.append(map(functools.partial(dict.fromkeys, [name]), pieces))
            continue
        if not isinstance(value, np.ndarray):
            singles[name] = value.item() if isinstance(value, np.generic) else value
        elif len(value):
            columns[name] = value
        elif f"has_{name}" in writers:
            singles[f"has_{name}"] = True
    return singles, columns, nested


def parts(kind: Any, given: Mapping[str, Any]) -> Iterator[Fields]:
    """Give the fields of one or more messages of bounded size. The first has the single values.

    What is None, or is no field of the message, is left out.
    """
    singles, columns, nested = _sorted_out(kind, given)
    for part in itertools.chain(slice_columns(columns) if columns or not nested else (), *nested):
        yield singles | part
        singles = {}


def item_parts(kind: Any, values: Iterable[Any]) -> Iterator[list[Fields]]:
    """Give one or more lists of messages for these dataclasses, in pieces if they are long."""
    return split_items(_sorted_out(kind, vars(value))[:2] for value in values)


def _reader(field: Any, optional: bool) -> Callable[[Any], Any]:
    name, codec, owner = field.name, _codec(field), field.containing_type
    width, dtype = _WIDTHS.get(owner.name, {}).get(name), _DTYPES.get(field.type, np.int64)
    is_marked = f"has_{name}" in owner.fields_by_name

    def single(message: Any) -> Any:
        if optional and field.has_presence and not message.HasField(name):
            return None
        return codec.read(getattr(message, name)) if codec else getattr(message, name)

    def column(message: Any) -> Any:
        numbers = getattr(message, name)
        if optional and not numbers and not (is_marked and getattr(message, f"has_{name}")):
            return None
        array: Any = np.array(numbers, dtype) if numbers else np.empty(0, dtype)
        return codec.read(array) if codec else array.reshape(-1, width) if width else array

    return column if field.is_repeated else single


@functools.cache
def _readers(kind: Any, descriptor: Any) -> dict[str, Callable[[Any], Any]]:
    described = descriptor.fields_by_name
    return {
        field.name: _reader(described[field.name], type(None) in get_args(field.type))
        for field in dataclasses.fields(kind)
        if field.name in described
    }


def read(kind: Callable[..., _Value], message: Any, **given: Any) -> _Value:
    """Make a dataclass of a whole message. An optional field that is absent or empty is None."""
    readers = _readers(kind, message.DESCRIPTOR)
    return kind(
        **{name: one(message) for name, one in readers.items() if name not in given} | given
    )


def read_items(kind: Callable[..., _Value], pieces: Iterable[Any]) -> list[_Value]:
    """Undo `item_parts`."""
    return [read(kind, item) for item in whole_items(pieces)]


def read_lone_loop(kind: Callable[..., _Value], response: Any) -> _Value | None:
    """For a response that has one loop, or none."""
    loops = (read(kind, loop, revision=response.revision) for loop in whole_items(response.loops))
    return next(loops, None)
