"""Tracked handles, their changes and their crossings, to messages and back."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cotree.v1 import handles_pb2 as pb
from cotree.wire.fields import read
from cotree.wire.packing import packed_messages
from cotree.wire.parts import PART_BYTES, field
from cotree_core.model.arrays import Ids, integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.handles import (
    Crossings,
    HandleChanges,
    HandleColumns,
    TrackedHandle,
    TrackedLoop,
)
from cotree_core.model.values import Loop

_LISTS = "born", "died", "changed"


def handle_parts(handles: Sequence[TrackedHandle]) -> list[bytes]:
    """Give one or more serialised `TrackedHandles`."""
    columns = HandleColumns.of(handles)
    given = vars(columns) | {"girths": np.array([handle.length for handle in handles])}
    if columns.positions is None:
        del given["positions"]
    else:
        given["centers"] = np.array([handle.center for handle in handles])
    return list(packed_messages(pb.TrackedHandles, given))


def handles_of(message: pb.TrackedHandles) -> list[TrackedHandle]:
    if not message.ids:
        return []
    return read(HandleColumns, message, kinds=np.array(message.kinds, np.uint8)).listed()


def change_parts(changes: HandleChanges) -> list[bytes]:
    """Give one or more serialised `HandleChanges`, none of which has a list twice."""
    if not changes:
        return [b""]
    lists = [
        [field(number, part) for part in handle_parts(handles)]
        for number, name in enumerate(_LISTS, 1)
        if (handles := getattr(changes, name))
    ]
    lists[0][0] += pb.HandleChanges(reclassed=changes.reclassed).SerializeToString()
    parts = list(itertools.chain(*lists))
    fits_one = len(parts) == len(lists) and sum(map(len, parts)) <= PART_BYTES
    return [b"".join(parts)] if fits_one else parts


def changes_of(message: pb.HandleChanges) -> HandleChanges:
    lists = {name: handles_of(getattr(message, name)) for name in _LISTS}
    return HandleChanges(**lists, reclassed=list(message.reclassed))


def walk_message(number: int, walk: ArrayLike | Loop) -> pb.Walk:
    columns: dict[str, Any] = {"vertices": walk}
    if isinstance(walk, Loop):
        steps = "flags" if isinstance(walk, TrackedLoop) else "edges"
        columns = {"vertices": walk.vertices, steps: getattr(walk, steps)}
    for name, given in columns.items():
        ids = integer_array(given, f"walk {number}: its {name}")
        if ids.ndim != 1:
            raise InvalidInputError(f"walk {number}: its {name} must be a list of ids")
        columns[name] = ids.tolist()
    return pb.Walk(**columns)


def walk_of(message: pb.Walk) -> Ids | Loop:
    vertices, edges, flags = (
        np.array(ids, np.int64) for ids in (message.vertices, message.edges, message.flags)
    )
    if len(flags):
        unread: dict[str, Any] = {"id": 0, "length": 0.0, "positions": None, "one_sided": False}
        return TrackedLoop(vertices=vertices, edges=flags >> 2, flags=flags, **unread)
    return Loop(vertices=vertices, edges=edges, one_sided=False) if len(edges) else vertices


def crossing_columns(found: Iterable[Crossings]) -> dict[str, Ids]:
    """Give the columns of a `CountCrossingsResponse`."""
    rows = [
        (walk, handle, loop, count)
        for walk, crossings in enumerate(found)
        for handle, counts in crossings.items()
        for loop, count in counts.items()
    ]
    columns = np.array(rows, np.int64).reshape(-1, 4).T
    return dict(zip(("walks", "handles", "loops", "counts"), columns, strict=True))


def crossings_of(response: Any, walk_count: int) -> list[Crossings]:
    found: list[Crossings] = [{} for _ in range(walk_count)]
    rows = zip(response.walks, response.handles, response.loops, response.counts, strict=True)
    for walk, handle, loop, count in rows:
        found[walk].setdefault(handle, {})[loop] = count
    return found
