"""Batches, to columns and back, and from a message for each update."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cotree.v1 import updates_pb2 as pb
from cotree.wire.packing import packed_messages
from cotree_core.model.batch import Batch, Updates
from cotree_core.model.errors import RejectedBatchError
from cotree_core.model.updates import OPERATIONS, Form, Op, Update

#: A list this short is quicker to convert than the field itself.
_SHORT_COLUMN = 50
#: Protobuf would also take a truth value for a number.
_NUMBERS = frozenset({float, int, np.float64, np.float32})


def write_batch(batch: Batch, columns: pb.UpdateColumns) -> None:
    """Fill in a message. It is quicker than to make one, and copy that into a request."""
    columns.SetInParent()
    columns.ops.extend(batch.ops.tolist())
    columns.ids.extend(batch.ids.tolist())
    columns.values.extend(batch.values.tolist())
    for field, counts in zip(
        (columns.id_counts, columns.value_counts), batch.counts(), strict=True
    ):
        if counts is not None:
            field.extend(counts.tolist())


def write_updates(updates: Updates, columns: pb.UpdateColumns) -> None:
    """Fill in an empty message. One short update needs no arrays."""
    if isinstance(updates, Update):
        try:
            op, ids, values = updates
            if len(ids) + len(values) < _SHORT_COLUMN and _NUMBERS.issuperset(map(type, values)):
                columns.MergeFromString(_shape(op, len(ids), len(values)))
                columns.ids.extend(ids)
                columns.values.extend(values)
                return
        except (TypeError, ValueError, OverflowError):
            columns.Clear()  # `Batch` says what is wrong.
    write_batch(Batch.of(updates), columns)


@functools.lru_cache(maxsize=256, typed=True)
def _shape(op: Op, ids: int, values: int) -> bytes:
    """The columns of one update but for its ids and values, if it can take that many."""
    Batch.of(Update(op, [0] * ids, [0] * values))
    ops: list[Any] = [int(op)]
    return pb.UpdateColumns(ops=ops, id_counts=[ids], value_counts=[values]).SerializeToString()


def packed_batch(batch: Batch) -> bytes:
    """Serialise the `UpdateColumns` of a large batch, without holding up other threads."""
    counts = dict(zip(("id_counts", "value_counts"), batch.counts(), strict=True))
    columns = {"ops": batch.ops, "ids": batch.ids, "values": batch.values}
    columns |= {name: one for name, one in counts.items() if one is not None}
    return b"".join(packed_messages(pb.UpdateColumns, columns))


def batch_of(columns: pb.UpdateColumns, kind: type[Batch] = Batch) -> Batch:
    fields = columns.ops, columns.ids, columns.values, columns.id_counts, columns.value_counts
    ops, ids, values, *counts = [one[:] if len(one) < _SHORT_COLUMN else one for one in fields]
    return kind.from_columns(ops, ids, values, *[one or None for one in counts])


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


def gathered(updates: Iterable[pb.Update]) -> pb.UpdateColumns:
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
