"""Updates, one by one and as columns."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cotree_core._jit.jit import entry
from cotree_core.model.arrays import Floats, Ids, float_array, integer_array
from cotree_core.model.errors import InvalidInputError, RejectedBatchError
from cotree_core.model.updates import OPERATIONS, Arity, Op, Update

#: A row for each `Op`, in the columns of `Arity`.
_ARITY_BY_CODE = np.array([Arity(0, 0, 0, 0)] + [OPERATIONS[op].arity for op in Op])
_NO_COUNTS = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False, init=False)
class Batch:
    """Updates as columns, made by `of` or `from_columns`. Treat the arrays as read-only.

    Update `i` has the ids `ids[id_offsets[i]:id_offsets[i + 1]]`, and its values likewise.

    Examples:
        >>> cotree.Batch.from_columns([cotree.Op.SET_WEIGHT] * 2, [0, 4], [2.5, -1.0])
        <Batch: updates=2>
    """

    ops: Ids
    ids: Ids
    values: Floats
    id_offsets: Ids
    value_offsets: Ids

    def __init__(self, *_: object, **__: object) -> None:
        # Kernels trust a batch's shape, so none may come unchecked.
        raise TypeError("make a Batch with Batch.of or Batch.from_columns")

    def __len__(self) -> int:
        return len(self.ops)

    def __repr__(self) -> str:
        return f"<Batch: updates={len(self)}>"

    @classmethod
    def of(cls, updates: Iterable[Update]) -> "Batch":
        """Gather updates, in linear time.

        Args:
            updates: The updates, in order.

        Raises:
            RejectedBatchError: An update has too few or too many ids or values.
            InvalidInputError: An id is no integer, or a value is no number.
        """
        ops, id_counts, value_counts = [], [], []
        ids: list[int] = []
        values: list[float] = []
        for update in updates:
            ops.append(update.op)
            ids.extend(update.ids)
            values.extend(update.values)
            id_counts.append(len(update.ids))
            value_counts.append(len(update.values))
        return cls.from_columns(ops, ids, values, id_counts, value_counts)

    @classmethod
    def from_columns(
        cls,
        ops: ArrayLike,
        ids: ArrayLike,
        values: ArrayLike,
        id_counts: ArrayLike | None = None,
        value_counts: ArrayLike | None = None,
    ) -> "Batch":
        """Copy flat columns, in linear time and with no Python object for each update.

        Args:
            ops: The `Op` of each update.
            ids: The ids of all updates, each one's in the order of its maker in `Update`.
            values: Their weights and coordinates, likewise.
            id_counts: How many ids each update takes. By default, the fewest that it can.
            value_counts: The same for the values.

        Raises:
            RejectedBatchError: An operation is unknown, or cannot take its counts.
            InvalidInputError: The columns are not flat arrays of numbers that add up.
        """
        codes, flat_ids = integer_array(ops, "ops").copy(), integer_array(ids, "ids").copy()
        flat_values, size = float_array(values, "values"), codes.size
        if not codes.ndim == flat_ids.ndim == flat_values.ndim == 1:
            raise InvalidInputError("ops, ids and values must be flat arrays")
        counts = _counts(id_counts, size, "id_counts"), _counts(value_counts, size, "value_counts")
        id_offsets, value_offsets = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
        position = _lay_out(codes, _ARITY_BY_CODE, *counts, id_offsets, value_offsets)
        if position < size:
            raise RejectedBatchError(position, _fault(codes, *counts, position))
        for name, needed, given in (
            ("ids", id_offsets[size], len(flat_ids)),
            ("values", value_offsets[size], len(flat_values)),
        ):
            if needed != given:
                raise InvalidInputError(f"the updates need {needed} {name}, but there are {given}")
        return _unchecked(cls, codes, flat_ids, flat_values, id_offsets, value_offsets)


class FirstFormatBatch(Batch):
    """A batch from a log of format 1, which must make the very map that it made then.

    In it `add_face` splits no pinch, `split_edge` may double an edge, and `add_handle` between two
    components minds neither their windings nor which corners are nearest.
    """


def _unchecked(kind: type[Batch], *columns: Ids | Floats) -> Batch:
    made = kind.__new__(kind)
    vars(made).update(zip(Batch.__dataclass_fields__, columns, strict=True))
    return made


def joined(batches: Sequence[Batch]) -> Batch:
    """The updates of one or more batches, in order."""

    def offsets(parts: list[Ids]) -> Ids:
        starts = itertools.accumulate((part[-1] for part in parts), initial=0)
        shifted = [part[1:] + start for part, start in zip(parts, starts, strict=False)]
        return np.concatenate([[0], *shifted])

    return _unchecked(
        Batch,
        np.concatenate([batch.ops for batch in batches]),
        np.concatenate([batch.ids for batch in batches]),
        np.concatenate([batch.values for batch in batches]),
        offsets([batch.id_offsets for batch in batches]),
        offsets([batch.value_offsets for batch in batches]),
    )


def _counts(counts: ArrayLike | None, update_count: int, name: str) -> Ids:
    if counts is None:
        return _NO_COUNTS
    array = integer_array(counts, name)
    if array.shape != (update_count,):
        raise InvalidInputError(f"{update_count} updates need as many {name}, not {array.size}")
    return array.copy()


@entry
def _lay_out(
    codes: Ids, arities: Ids, id_counts: Ids, value_counts: Ids, id_offsets: Ids, value_offsets: Ids
) -> int:
    """Fill in the offsets. Return the position of the first misshapen update, or their number."""
    for position in range(len(codes)):
        code = codes[position]
        if not 0 < code < len(arities):
            return position
        fewest_ids, most_ids = arities[code, 0], arities[code, 1]
        fewest_values, most_values = arities[code, 2], arities[code, 3]
        ids = id_counts[position] if len(id_counts) else fewest_ids
        values = value_counts[position] if len(value_counts) else fewest_values
        values_fit = fewest_values <= values <= most_values and (values - fewest_values) % 3 == 0
        if not (fewest_ids <= ids <= most_ids and values_fit):
            return position
        id_offsets[position + 1] = id_offsets[position] + ids
        value_offsets[position + 1] = value_offsets[position] + values
    return len(codes)


def _fault(codes: Ids, id_counts: Ids, value_counts: Ids, position: int) -> str:
    if not 0 < codes[position] <= len(Op):
        return f"unknown operation {codes[position]}"
    op = Op(codes[position])
    arity = OPERATIONS[op].arity
    if len(id_counts) and not arity.fewest_ids <= id_counts[position] <= arity.most_ids:
        return f"{op.name.lower()} cannot take {id_counts[position]} ids"
    return f"{op.name.lower()} cannot take {value_counts[position]} values"
