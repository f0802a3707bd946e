"""The values that queries return."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from cotree.v1 import types_pb2 as pb
from cotree_client._arrays import ids_of, whole_items
from cotree_core.model import values
from cotree_core.model.arrays import Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.repairs import HANDLE, TUNNEL
from cotree_core.model.reprs import brief_repr
from cotree_core.model.values import Edge, Role, Summary

Point = tuple[float, float, float]
_Item = TypeVar("_Item")
_KINDS = {pb.LOOP_KIND_HANDLE: HANDLE, pb.LOOP_KIND_TUNNEL: TUNNEL}


@dataclass(frozen=True)
class MapInfo:
    """A map at one revision."""

    name: str
    #: Differs between any two maps, also under one name.
    uid: str
    revision: int
    weighted: bool
    has_positions: bool
    summary: Summary
    #: The next unused edge, vertex and face id.
    next_ids: tuple[int, int, int]
    #: Only in a list of maps: the stored description is damaged, and only name and uid are known.
    damaged: bool = False


@dataclass(frozen=True, eq=False)
class Vertex:
    """A vertex, with its flags in cyclic order: two for each edge end."""

    id: int
    flags: Ids
    position: Point | None

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class Face:
    """A face, with its flags and its corners' vertices in cyclic order."""

    id: int
    flags: Ids
    vertices: Ids
    is_hole: bool

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class Loop(values.Loop):
    """A closed walk, with the measures that the library's `ShortLoop` and `Handle` have."""

    #: For short loops and handles: the sum of its edges' weights.
    length: float | None = None
    #: For a handle on a map with positions: the mean position of its vertices.
    center: Point | None = None
    #: For a handle on an orientable map with positions: "handle" or "tunnel".
    kind: str | None = None
    #: In a homology basis: the place of the other loop of its handle, if it has one.
    partner: int | None = None

    __repr__ = brief_repr


class Listing(list[_Item]):
    """A list, with the revision that it shows."""

    def __init__(self, items: Iterable[_Item], revision: int) -> None:
        super().__init__(items)
        self.revision = revision


def role_of(role: int) -> Role:
    return Role.REMOVED if role == pb.ROLE_REMOVED else Role(role)


def point_of(position: pb.Position) -> Point:
    return position.x, position.y, position.z


def next_ids_of(ids: pb.NextIds) -> tuple[int, int, int]:
    return ids.edge, ids.vertex, ids.face


def summary_of(summary: pb.Summary) -> Summary:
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


def info_of(info: pb.MapInfo) -> MapInfo:
    return MapInfo(
        info.name,
        info.uid,
        info.revision,
        info.weighted,
        info.has_positions,
        summary_of(info.summary),
        next_ids_of(info.next_ids),
        not info.HasField("summary"),
    )


def edge_of(edge: pb.Edge) -> Edge:
    ends, faces = edge.ends, edge.faces
    return Edge(edge.id, role_of(edge.role), edge.weight, (ends[0], ends[1]), (faces[0], faces[1]))


def loops_of(pieces: Sequence[pb.Loop]) -> list[Loop]:
    return [
        Loop(
            ids_of(loop.vertices),
            ids_of(loop.edges),
            loop.one_sided,
            loop.edge if loop.HasField("edge") else None,
            loop.hole if loop.HasField("hole") else None,
            loop.length if loop.HasField("length") else None,
            point_of(loop.center) if loop.HasField("center") else None,
            _KINDS.get(loop.kind),
            loop.partner if loop.HasField("partner") else None,
        )
        for loop in whole_items(pieces)
    ]


_FORMATS = {
    name.removeprefix("FILE_FORMAT_").lower(): code for name, code in pb.FileFormat.items() if code
}


def format_code(name: str | None) -> pb.FileFormat.ValueType:
    if name is None:
        return pb.FILE_FORMAT_UNSPECIFIED
    if name.lower() not in _FORMATS:
        raise InvalidInputError(f"unknown format {name!r}: use one of {', '.join(_FORMATS)}")
    return _FORMATS[name.lower()]
