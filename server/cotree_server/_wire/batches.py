"""Batches from messages, and what each of their updates did as messages."""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cotree.v1 import types_pb2
from cotree.v1 import updates_pb2 as pb
from cotree_core import Batch, BatchResult, Op, RejectedBatchError, Update
from cotree_core.model.updates import OPERATIONS, Form
from cotree_server._errors import invalid, past_limit
from cotree_server._wire.parts import Columns, split_items
from cotree_server._wire.values import WIRE_ROLES

MAX_KEY_BYTES = 200
#: Up to these sizes a batch decodes in a fraction of a millisecond.
_QUICK_MESSAGES, _QUICK_NUMBERS = 32, 10_000
#: A list this short is quicker to convert than the field itself.
_SHORT_COLUMN = 50


class Proposal(NamedTuple):
    """A batch that is well formed, decoded so that the writer has little to do."""

    batch: Batch
    #: A serialised `UpdateColumns`.
    updates: bytes
    #: Of the idempotency key and of `updates`; empty and 0 without a key.
    digest: bytes
    checksum: int
    expected_revision: int | None
    detailed: bool


class _Layout(NamedTuple):
    """Where the message of an operation has its ids and values. Both go in the fields' order."""

    op: Op
    ids: list[str]
    optional_ids: list[str]
    id_lists: list[str]
    numbers: list[str]
    points: list[str]


def _layout(op: Op) -> _Layout:
    # A patch is packed by its maker.
    fields = {} if op is Op.REPLACE_FACES else OPERATIONS[op].fields

    def named(form: Form) -> list[str]:
        return [name for name, field in fields.items() if field.form is form]

    # A switch that is off cannot be told from one that is absent, so it always counts.
    ids = [name for name in named(Form.ID) if not fields[name].optional] + named(Form.SWITCH)
    optional_ids = [name for name in named(Form.ID) if fields[name].optional]
    return _Layout(
        op, ids, optional_ids, named(Form.ID_LIST), named(Form.NUMBER), named(Form.POINT)
    )


_LAYOUTS = {op.name.lower(): _layout(op) for op in Op}


def slow_to_decode(batch: pb.Batch) -> bool:
    columns = batch.columns
    numbers = len(columns.ops) + len(columns.ids) + len(columns.values)
    if len(batch.updates) > _QUICK_MESSAGES or numbers > _QUICK_NUMBERS:
        return True
    return any(update.HasField("replace_faces") for update in batch.updates)


def decode_batch(batch: pb.Batch, max_updates: int) -> Proposal:
    count = len(batch.updates) + len(batch.columns.ops)
    if count > max_updates:
        raise past_limit(f"the batch has {count} updates", "max_batch_updates", max_updates)
    if batch.updates and batch.HasField("columns"):
        raise invalid("a batch gives either updates or columns, not both")
    if batch.detail > pb.DETAIL_UPDATES or batch.detail < 0:
        raise invalid(f"unknown detail {batch.detail}")
    key = batch.idempotency_key
    check_key(key)
    columns = _gather(batch.updates) if batch.updates else batch.columns
    updates = columns.SerializeToString()
    return Proposal(
        core_batch(columns),
        updates,
        hashlib.sha256(key.encode()).digest()[:16] if key else b"",
        zlib.crc32(updates) if key else 0,
        batch.expected_revision if batch.HasField("expected_revision") else None,
        batch.detail == pb.DETAIL_UPDATES,
    )


def check_key(key: str) -> None:
    if len(key.encode()) > MAX_KEY_BYTES:
        raise invalid(f"an idempotency key has at most {MAX_KEY_BYTES} bytes")


def _gather(updates: Iterable[pb.Update]) -> pb.UpdateColumns:
    ops: list[Any] = []
    ids: list[int] = []
    values: list[float] = []
    id_counts, value_counts = [], []
    for position, update in enumerate(updates):
        name = update.WhichOneof("op")
        if name is None:
            raise RejectedBatchError(position, "the update has no operation that is known")
        layout, message = _LAYOUTS[name], getattr(update, name)
        ids_before, values_before = len(ids), len(values)
        if layout.op is Op.REPLACE_FACES:
            patch = _patch(message)
            ids += patch.ids
            values += patch.values
        for field in layout.ids:
            ids.append(int(getattr(message, field)))
        for field in layout.optional_ids:
            if message.HasField(field):
                ids.append(getattr(message, field))
        for field in layout.id_lists:
            ids += getattr(message, field)
        for field in layout.numbers:
            values.append(getattr(message, field))
        for field in layout.points:
            if message.HasField(field):
                point = getattr(message, field)
                values += point.x, point.y, point.z
        ops.append(layout.op)
        id_counts.append(len(ids) - ids_before)
        value_counts.append(len(values) - values_before)
    return pb.UpdateColumns(
        ops=ops, ids=ids, values=values, id_counts=id_counts, value_counts=value_counts
    )


def _patch(message: pb.ReplaceFaces) -> Update:
    added = [polygon.vertices for polygon in message.added]
    points = [(point.x, point.y, point.z) for point in message.positions]
    return Update.replace_faces(message.removed, added, points)


def core_batch(columns: pb.UpdateColumns, kind: type[Batch] = Batch) -> Batch:
    fields = columns.ops, columns.ids, columns.values, columns.id_counts, columns.value_counts
    ops, ids, values, *counts = [one[:] if len(one) < _SHORT_COLUMN else one for one in fields]
    return kind.from_columns(ops, ids, values, *[one or None for one in counts])


def detail_parts(result: BatchResult, weighted: bool) -> list[bytes]:
    """Give serialised `BatchResult`s that hold only `updates`."""
    parts = split_items(pb.UpdateResult, _update_items(result, weighted))
    return [pb.BatchResult(updates=part).SerializeToString() for part in parts]


def _update_items(result: BatchResult, weighted: bool) -> Iterator[tuple[dict[str, Any], Columns]]:
    names = ["vertices", "edges", "faces", "components", "boundaries", "euler_genus", "orientable"]
    counts = {name: getattr(result, name).tolist() for name in names}
    counts["euler_characteristic"] = (result.vertices - result.edges + result.faces).tolist()
    if weighted:
        counts["mst_weight"] = result.mst_weight.tolist()
    next_ids, offsets = result.next_ids.tolist(), result.change_offsets.tolist()
    roles = WIRE_ROLES[result.changed_roles]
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


def result_messages(result: bytes, details: Iterable[bytes]) -> list[bytes]:
    """Give the serialised `BatchResult`s that answer a batch."""
    *leading, last = [result + part for part in details] or [result]
    return [message + _MORE for message in leading] + [last]


_MORE = pb.BatchResult(more=True).SerializeToString()
