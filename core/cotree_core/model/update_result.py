"""What one update returns. It is kept as bytes, and each field is built when it is read."""

import itertools
import struct
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cotree_core.model.handles import HandleChanges
from cotree_core.model.records import CHANGE, COUNTS, REPORT
from cotree_core.model.reprs import brief_repr
from cotree_core.model.values import Kind, Result, Role, Summary

_ROLES = list(Role)

#: A *packed* result is bytes: a HEAD, the COUNTS before and after the update, its REPORT, and each
#: CHANGE. The head says whether the map is weighted, and its revision or -1.
HEAD = struct.Struct("=?7xq")
#: Where the last three parts begin.
PACKED_STARTS = list(itertools.accumulate([HEAD.size, 2 * COUNTS.itemsize, REPORT.itemsize]))
PACKED_HEAD = PACKED_STARTS[-1]
_COUNTS_BEFORE = PACKED_STARTS[0]
_COUNTS_AFTER = _COUNTS_BEFORE + COUNTS.itemsize
#: Skips the counts before, the clashes, the next ids, the kind and the end of the changes.
_unpack_summary = struct.Struct(f"=?15x {COUNTS.itemsize}x 4q 40x 3qd").unpack_from

_new, _set = object.__new__, object.__setattr__


@dataclass(frozen=True)
class UpdateResult(Result):
    """What one update did, and the state after it."""

    kind: Kind
    #: The ids that it made. A mesh edit may have removed some of them again.
    new_edges: range
    new_vertices: range
    new_faces: range
    #: Each edge whose role differs from before, by id.
    changes: list[tuple[int, Role]]
    summary: Summary
    #: What it did to the tracked handles. None without tracking, and in a batch, which has its own.
    handles: HandleChanges | None = None

    __repr__ = brief_repr


def result_of(packed: bytes) -> UpdateResult:
    """A result whose fields are built when they are first read."""
    result = _new(UpdateResult)
    _set(result, "_packed", packed)
    return result


def summary_of(
    weighted: bool,
    edges: int,
    vertices: int,
    faces_and_holes: int,
    holes: int,
    tree_edges: int,
    leftovers: int,
    one_sided: int,
    weight: float,
) -> Summary:
    # The `__init__` of a frozen dataclass takes as long as a third of an update.
    summary = _new(Summary)
    fields = {
        "vertices": vertices,
        "edges": edges,
        "faces": faces_and_holes - holes,
        "components": vertices - tree_edges,
        "boundaries": holes,
        "euler_genus": leftovers,
        "orientable": not one_sided,
        "mst_weight": weight if weighted else None,
    }
    _set(summary, "__dict__", fields)
    return summary


class _OnDemand:
    """Stands for a field of `UpdateResult` until the instance has it."""

    def __init__(self, name: str, read: Callable[[bytes], object]) -> None:
        self._name, self._read = name, read

    def __get__(self, result: Any, _: type) -> object:
        if result is None:
            return self
        value = self._read(result._packed)
        _set(result, self._name, value)
        return value


def _count(packed: bytes, counts: int, field: str, index: int = 0) -> int:
    start = counts + COUNTS.fields[field][1] + 8 * index  # type: ignore[index]
    return int.from_bytes(packed[start : start + 8], sys.byteorder)


def _new_ids(which: int, packed: bytes) -> range:
    first = _count(packed, _COUNTS_BEFORE, "next_ids", which)
    return range(first, _count(packed, _COUNTS_AFTER, "next_ids", which))


def _changes(packed: bytes) -> list[tuple[int, Role]]:
    changes = np.frombuffer(packed, CHANGE, offset=PACKED_HEAD)
    roles = map(_ROLES.__getitem__, changes["role"].tolist())
    return sorted(zip(changes["edge"].tolist(), roles, strict=True))


def _revision(packed: bytes) -> int | None:
    revision: int = HEAD.unpack_from(packed)[1]
    return None if revision < 0 else revision


_READERS: dict[str, Callable[[bytes], object]] = {
    "revision": _revision,
    "kind": lambda packed: Kind(_count(packed, _COUNTS_AFTER, "kind")),
    "new_edges": partial(_new_ids, 0),
    "new_vertices": partial(_new_ids, 1),
    "new_faces": partial(_new_ids, 2),
    "changes": _changes,
    "summary": lambda packed: summary_of(*_unpack_summary(packed)),
}
for _name, _read in _READERS.items():
    setattr(UpdateResult, _name, _OnDemand(_name, _read))
