"""The values of the quick queries, to messages and back."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cotree.v1 import map_service_pb2
from cotree.v1 import types_pb2 as pb
from cotree.wire.fields import ROLE, ROLES, parts, read
from cotree.wire.packing import packed, packed_rows
from cotree.wire.parts import Fields
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.events import MapInfo
from cotree_core.model.surface import Surface
from cotree_core.model.values import Edge

_COMPONENTS_A_PART = 10_000
_FORMATS = {
    name.removeprefix("FILE_FORMAT_").lower(): code for name, code in pb.FileFormat.items() if code
}


def responses(kind: Any, revision: int, fields: Iterator[Fields]) -> Iterator[bytes]:
    """Serialise the parts of a result, each with its revision."""
    return (packed(kind, part | {"revision": revision}) for part in fields)


def responses_of(kind: Any, revision: int, **given: Any) -> Iterator[bytes]:
    return responses(kind, revision, parts(kind, given))


def surface_of(surface: pb.Surface) -> Surface:
    """Read a hosted map, which has roles even if it has no edge. `parts` writes it."""
    return read(Surface, surface, roles=ROLES.read(np.array(surface.roles, np.int64)))


def info_of(info: pb.MapInfo) -> MapInfo:
    return read(MapInfo, info, damaged=not info.HasField("summary"))


def edge_message(edge: Edge) -> pb.Edge:
    return pb.Edge(**vars(edge) | {"role": ROLE.write(edge.role)})


def edge_of(edge: pb.Edge) -> Edge:
    return read(Edge, edge, ends=tuple(edge.ends), faces=tuple(edge.faces))


def component_responses(revision: int, columns: Mapping[str, Any]) -> Iterator[bytes]:
    """Serialise components from a column for `vertex` and for each count. `read` reads one."""
    kind = map_service_pb2.ListComponentsResponse
    head, number = kind(revision=revision).SerializeToString(), kind.COMPONENTS_FIELD_NUMBER
    for start in range(0, max(len(columns["vertex"]), 1), _COMPONENTS_A_PART):
        rows = slice(start, start + _COMPONENTS_A_PART)
        summary = {name: one[rows] for name, one in columns.items() if one is not None}
        vertex = summary.pop("vertex")
        summary["components"] = np.ones(len(vertex), np.int64)
        summary["euler_characteristic"] = summary["vertices"] - summary["edges"] + summary["faces"]
        table = {"vertex": vertex, "summary": summary}
        yield head + packed_rows(number, map_service_pb2.Component, table)


def format_code(name: str | None) -> pb.FileFormat.ValueType:
    if name is None:
        return pb.FILE_FORMAT_UNSPECIFIED
    if name.lower() not in _FORMATS:
        raise InvalidInputError(f"unknown format {name!r}: use one of {', '.join(_FORMATS)}")
    return _FORMATS[name.lower()]


def format_name(code: pb.FileFormat.ValueType) -> str:
    if code not in _FORMATS.values():
        raise InvalidInputError(f"format must name a file format, but is {code}")
    return pb.FileFormat.Name(code).removeprefix("FILE_FORMAT_").lower()
