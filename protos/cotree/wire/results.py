"""What a batch did, to messages and back."""

import functools
import itertools
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from cotree.v1 import handles_pb2, types_pb2
from cotree.v1 import updates_pb2 as pb
from cotree.wire.fields import NEXT_IDS, ROLES, SUMMARY
from cotree.wire.handles import changes_of
from cotree.wire.packing import packed
from cotree.wire.parts import Columns, field, slice_columns, split_items, varint
from cotree_core.model.arrays import Ids
from cotree_core.model.batch_result import BatchResult
from cotree_core.model.records import CHANGE, COUNTS, REPORT
from cotree_core.model.values import Summary

_COUNTS = "vertices", "edges", "faces", "components", "boundaries", "euler_genus", "orientable"
_MORE = pb.BatchResult(more=True).SerializeToString()
#: Two fields as they are serialised: the tag of the revision, and the weight as a fixed 64 bits.
_REVISION = bytes([pb.BatchResult.REVISION_FIELD_NUMBER << 3])
_WEIGHT = functools.partial(
    struct.Struct("<Bd").pack, types_pb2.Summary.MST_WEIGHT_FIELD_NUMBER << 3 | 1
)
_NO_CHANGES = np.empty(0, CHANGE)


def outline(result: BatchResult, has_handles: bool = False) -> bytes:
    """Serialise a `BatchResult` without details, and with `handles` at most as an empty field."""
    *counts, weight = vars(result.summary).values()
    ids = result._history["next_ids"]
    ends = ids[:: max(len(ids) - 1, 1)].tobytes()
    before, after = _all_but_weight(ends, has_handles, weight is not None, *counts)
    weighed = b"" if weight is None else _WEIGHT(weight)
    return b"".join([_REVISION, varint(result.revision), before, weighed, after])


@functools.lru_cache(maxsize=64)
def _all_but_weight(
    ends: bytes, has_handles: bool, is_weighted: bool, *counts: Any
) -> tuple[bytes, bytes]:
    """Most small batches change neither counts nor ids, and a message takes long to make."""
    ids, weighed = np.frombuffer(ends, np.int64).tolist(), _WEIGHT(0) * is_weighted
    fields: list[Any] = [*counts, None]
    summary = field(2, SUMMARY.write(Summary(*fields)).SerializeToString() + weighed)
    rest = pb.BatchResult(
        first_ids=NEXT_IDS.write(ids[:3]),
        next_ids=NEXT_IDS.write(ids[-3:]),
        handles=handles_pb2.HandleChanges() if has_handles else None,
    )
    return summary.removesuffix(weighed), rest.SerializeToString()


def detail_parts(result: BatchResult, detail: int) -> list[bytes]:
    """Give serialised `BatchResult`s that hold only the details that were asked for."""
    if detail == pb.DETAIL_COLUMNS:
        columns = _counts(result) | {
            "kinds": result.kinds,
            "ids_taken": result.next_ids[1:] - result.next_ids[:-1],
            "change_counts": result.change_offsets[1:] - result.change_offsets[:-1],
            "changed_edges": result.changed_edges,
            "changed_roles": ROLES.write(result.changed_roles),
        }
        return [packed(pb.BatchResult, {"columns": part}) for part in slice_columns(columns)]
    if detail == pb.DETAIL_UPDATES:
        parts = split_items(_update_items(result))
        return [packed(pb.BatchResult, {"updates": part}) for part in parts]
    return []


def result_messages(
    outline: bytes, details: Iterable[bytes], handles: Sequence[bytes] = ()
) -> list[bytes]:
    """Give the serialised `BatchResult`s that answer a batch. `handles` are its `change_parts`."""
    if not (details or handles):
        return [outline]
    if any(handles) and pb.BatchResult.FromString(outline).HasField("handles"):
        fields = (field(pb.BatchResult.HANDLES_FIELD_NUMBER, part) for part in handles)
        details = map(b"".join, itertools.zip_longest(details, fields, fillvalue=b""))
    *leading, last = [outline + part for part in details] or [outline]
    return [message + _MORE for message in leading] + [last]


def result_of(message: pb.BatchResult) -> BatchResult:
    """Read the merged messages of an answer, with its details if they are columns."""
    summary = SUMMARY.read(message.summary) if message.HasField("summary") else None
    weighted = message.summary.HasField("mst_weight")
    if message.HasField("columns"):
        history, reports, changes = _records(message.columns)
        history["next_ids"] += NEXT_IDS.read(message.first_ids)
    else:
        history, reports, changes = np.zeros(2, COUNTS), None, _NO_CHANGES
        history["next_ids"] = NEXT_IDS.read(message.first_ids), NEXT_IDS.read(message.next_ids)
    result = BatchResult(history, reports, changes, weighted, True, None, None, summary)
    result.revision, result.duplicate = message.revision, message.duplicate
    if message.HasField("handles"):
        result.handles = changes_of(message.handles)
    return result


def _counts(result: BatchResult) -> dict[str, np.ndarray]:
    names = _COUNTS if result.summary.mst_weight is None else (*_COUNTS, "mst_weight")
    return {name: getattr(result, name) for name in names}


def _ids(numbers: Sequence[int]) -> Ids:
    return np.array(numbers, np.int64)


def _records(columns: pb.ResultColumns) -> tuple[Any, Any, Any]:
    """The history, reports and changes of a `BatchResult`, with ids counted from 0."""
    count = len(columns.kinds)
    history, reports = np.zeros(count + 1, COUNTS), np.zeros(count, REPORT)
    changes, after = np.zeros(len(columns.changed_edges), CHANGE), history[1:]
    after["kind"], after["edges"] = _ids(columns.kinds), _ids(columns.edges)
    after["holes"] = holes = _ids(columns.boundaries)
    after["cells"][:, 0] = vertices = _ids(columns.vertices)
    after["cells"][:, 1] = _ids(columns.faces) + holes
    after["next_ids"] = _ids(columns.ids_taken).reshape(-1, 3).cumsum(axis=0)
    reports["tree_edges"] = vertices - _ids(columns.components)
    reports["leftovers"] = _ids(columns.euler_genus)
    reports["one_sided"] = ~np.array(columns.orientable, np.bool_)
    reports["tree_weight"] = np.array(columns.mst_weight or 0.0)
    reports["changes_end"] = _ids(columns.change_counts).cumsum()
    changes["edge"] = _ids(columns.changed_edges)
    changes["role"] = ROLES.read(_ids(columns.changed_roles))
    return history, reports, changes


def _update_items(result: BatchResult) -> Iterator[tuple[dict[str, Any], Columns]]:
    counts = {name: column.tolist() for name, column in _counts(result).items()}
    counts["euler_characteristic"] = (result.vertices - result.edges + result.faces).tolist()
    next_ids, offsets = result.next_ids.tolist(), result.change_offsets.tolist()
    roles = ROLES.write(result.changed_roles)
    for index, kind in enumerate(result.kinds.tolist()):
        summary = types_pb2.Summary(**{name: column[index] for name, column in counts.items()})
        columns = {}
        made = zip(
            ("new_edges", "new_vertices", "new_faces"), *next_ids[index : index + 2], strict=True
        )
        for name, first, stop in made:
            if first < stop:
                columns[name] = np.arange(first, stop)
        first, stop = offsets[index : index + 2]
        if first < stop:
            columns["changed_edges"] = result.changed_edges[first:stop]
            columns["changed_roles"] = roles[first:stop]
        yield {"kind": kind, "summary": summary}, columns
