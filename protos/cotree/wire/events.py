"""Events, to bytes and back.

A *fragment* is a serialised `Event` that holds a bounded part of one topic. Protobuf merges
concatenated messages, so fragments are encoded once and joined for any choice of topics.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from cotree.v1 import types_pb2
from cotree.v1 import watch_pb2 as pb
from cotree.wire.fields import NEXT_IDS, SUMMARY, item_parts, parts, read, read_items
from cotree.wire.handles import changes_of
from cotree.wire.packing import packed, packed_messages
from cotree.wire.parts import PART_BYTES, field, grouped, varint
from cotree_core import CutsetDelta, Loop, Role, Surface, SurfaceDelta
from cotree_core.model.events import EdgeChanges, Event, GeneratorChanges

#: The topics that are sets of edges, with the role and the field of each.
EDGE_SETS = {
    pb.TOPIC_TREE: (Role.TREE, "tree"),
    pb.TOPIC_COTREE: (Role.COTREE, "cotree"),
    pb.TOPIC_LEFTOVER: (Role.LEFTOVER, "leftover"),
}
LOOPS_PENDING = pb.Event(generators=pb.GeneratorChanges(pending=True)).SerializeToString()
#: It ends `pending` and changes nothing else.
LOOPS_UNCHANGED = pb.Event(generators=pb.GeneratorChanges()).SerializeToString()
NO_CHANGE = b""
_REVISION = bytes([pb.Event.REVISION_FIELD_NUMBER << 3])
_MORE = pb.Event(more=True).SerializeToString()


def event_parts(revision: int, fragments: Iterable[bytes]) -> Iterator[bytes]:
    """Join fragments into the serialised parts of one event.

    A part has each topic once, since some libraries keep only the last where they should merge.
    """
    head = _REVISION + varint(revision)
    held: list[bytes] = []
    size = 0
    for fragment in fragments:
        # A fragment's first byte is the tag of its topic.
        if held and (size + len(fragment) > PART_BYTES or fragment[:1] == held[-1][:1]):
            yield b"".join([head, _MORE, *held])
            held, size = [], 0
        held.append(fragment)
        size += len(fragment)
    yield head + b"".join(held)


def _fragment(topic: str, message: bytes) -> bytes:
    return field(pb.Event.DESCRIPTOR.fields_by_name[topic].number, message)


def summary_fragment(summary: types_pb2.Summary) -> bytes:
    return field(pb.Event.SUMMARY_FIELD_NUMBER, summary.SerializeToString())


def next_ids_fragment(next_ids: types_pb2.NextIds) -> bytes:
    return pb.Event(next_ids=next_ids).SerializeToString()


def edge_set_fragments(name: str, **columns: np.ndarray) -> Iterator[bytes]:
    return (_fragment(name, part) for part in packed_messages(pb.EdgeSetChanges, columns))


def loop_pieces(loop: Loop) -> list[bytes]:
    """Give serialised `GeneratorChanges` that hold this loop alone."""
    pieces = item_parts(types_pb2.Loop, [loop])
    return [packed(pb.GeneratorChanges, {"loops": part}) for part in pieces]


def generator_fragments(
    loops: Iterable[list[bytes]], removed: Sequence[Loop] = (), *, replace: bool = False
) -> Iterator[bytes]:
    """`loops` has the `loop_pieces` of each."""
    gone = {
        "removed_edges": np.array([loop.edge for loop in removed if loop.edge is not None]),
        "removed_holes": np.array([loop.hole for loop in removed if loop.hole is not None]),
    }
    pieces = itertools.chain(
        [pb.GeneratorChanges(replace=replace).SerializeToString()],
        packed_messages(pb.GeneratorChanges, gone),
        *loops,
    )
    return (_fragment("generators", b"".join(run)) for run in grouped(pieces, PART_BYTES))


def surface_fragments(delta: SurfaceDelta) -> Iterator[bytes]:
    kind = pb.SurfaceChanges
    return (_fragment("surface", packed(kind, part)) for part in parts(kind, vars(delta)))


def cutset_fragments(delta: CutsetDelta) -> Iterator[bytes]:
    return (_fragment("cutset", part) for part in packed_messages(pb.CutsetChanges, vars(delta)))


def handle_fragments(change_parts: Iterable[bytes]) -> Iterator[bytes]:
    return (_fragment("handles", part) for part in change_parts if part)


def _edges_of(changes: pb.EdgeSetChanges) -> EdgeChanges:
    return EdgeChanges(np.array(changes.added, np.int64), np.array(changes.removed, np.int64))


_READERS: dict[str, Callable[[Any], object]] = {
    "summary": SUMMARY.read,
    "generators": lambda one: read(GeneratorChanges, one, loops=read_items(Loop, one.loops)),
    "tree": _edges_of,
    "cotree": _edges_of,
    "leftover": _edges_of,
    "surface": lambda changes: read(SurfaceDelta, changes),
    "cutset": lambda changes: read(CutsetDelta, changes),
    "next_ids": NEXT_IDS.read,
    "handles": changes_of,
}


def event_of(event: pb.Event, *, snapshot: bool) -> Event:
    """Read the merged parts of an event."""
    topics: dict[str, Any] = dict.fromkeys(_READERS)
    for described, value in event.ListFields():
        if described.name in topics:
            topics[described.name] = _READERS[described.name](value)
    return Event(revision=event.revision, snapshot=snapshot, **topics)


def whole_surface(surface: Surface) -> SurfaceDelta:
    """Give the change from an empty map to this one."""
    tail_flags = 4 * surface.edge_ids
    vertex_flags = np.empty(len(surface.vertex_ids), np.int64)
    face_flags = np.empty(len(surface.face_ids), np.int64)
    for column in 0, 1:
        vertex_flags[surface.ends[:, column]] = tail_flags + 2 * column
        face_flags[surface.sides[:, column]] = tail_flags + column
    vertices, faces = surface.isolated.T
    vertex_flags[vertices] = face_flags[faces] = -2 * surface.vertex_ids[vertices] - 1
    first_flags = None
    if (given := surface.first_flags) is not None and (given >= 0).any():
        first_flags = np.where(given < 0, -1, tail_flags[given >> 2] + (given & 3))
    nothing = np.empty(0, np.int64)
    return SurfaceDelta(
        edges=surface.edge_ids,
        se=(tail_flags[surface.se >> 2] + (surface.se & 3)).reshape(-1, 4),
        weights=surface.weights,
        vertices=surface.vertex_ids,
        vertex_flags=vertex_flags,
        positions=surface.positions,
        faces=surface.face_ids,
        face_flags=face_flags,
        is_hole=surface.is_hole,
        removed_edges=nothing,
        removed_vertices=nothing,
        removed_faces=nothing,
        originals=surface.originals,
        first_flags=first_flags,
        weights_are_lengths=surface.weights_are_lengths,
    )
