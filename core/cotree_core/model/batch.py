"""`Batch`: updates as columns."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cotree_core.model.arrays import Floats, Ids, float_array, integer_array
from cotree_core.model.errors import InvalidInputError, RejectedBatchError
from cotree_core.model.updates import OPERATIONS, Arity, Op, Update

_FEW_UPDATES = 64
#: Checking the counts of a batch this short would cost as much as its updates, so it is cached.
_CACHED_UPDATES = 4
#: No count fits it. It stands at both ends of the table, where unknown codes are clipped to.
_UNKNOWN = Arity(1, 0, 1, 0)
_ARITIES = np.array([_UNKNOWN, *(OPERATIONS[op].arity for op in Op), _UNKNOWN]).T
#: The counts of ids, then those of values, with a column for each code. Narrow types spare a large
#: batch most of its fresh memory.
_FEWEST, _MOST = _ARITIES[0::2].astype(np.int8), _ARITIES[1::2].clip(0, 2**31 - 1).astype(np.int32)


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
    #: The format of a log whose edits work as this batch's do.
    format = 3

    def __init__(self, *_: object, **__: object) -> None:
        # Kernels trust a batch's shape, so none may come unchecked.
        raise TypeError("make a Batch with Batch.of or Batch.from_columns")

    def __len__(self) -> int:
        return len(self.ops)

    def __repr__(self) -> str:
        return f"<Batch: updates={len(self)}>"

    @classmethod
    def of(cls, updates: "Updates") -> "Batch":
        """Gather updates, in linear time.

        Args:
            updates: One `Update`, or several in order. A `Batch` is given back as it is.

        Raises:
            RejectedBatchError: An item is not an update, or has too few or too many ids or values.
            InvalidInputError: An id is not an integer, or a value is not a number.
        """
        if isinstance(updates, Batch):
            return updates
        ops: list[Op] = []
        id_counts, value_counts = [], []
        ids: list[int] = []
        values: list[float] = []
        for update in [updates] if isinstance(updates, Update) else updates:
            try:
                op, own_ids, own_values = update
                id_counts.append(len(own_ids))
                value_counts.append(len(own_values))
            except (TypeError, ValueError):
                cause = f"a {type(update).__name__} is not an Update"
                raise RejectedBatchError(len(ops), cause) from None
            ops.append(op)
            ids.extend(own_ids)
            values.extend(own_values)
        return cls.from_columns(ops, ids, values, id_counts, value_counts)

    @classmethod
    def set_weights(cls, edges: ArrayLike, weights: ArrayLike) -> "Batch":
        """Give each edge its weight, one after another.

        Args:
            edges: Their ids, which may repeat.
            weights: A finite number for each.

        Raises:
            InvalidInputError: The arrays differ in length.
        """
        ids = integer_array(edges, "edges")
        return cls.from_columns(np.full(ids.size, Op.SET_WEIGHT), ids, weights)

    @classmethod
    def from_columns(
        cls,
        ops: ArrayLike,
        ids: ArrayLike,
        values: ArrayLike = (),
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
        counts = _counts(id_counts, "id_counts", size), _counts(value_counts, "value_counts", size)
        if size > _CACHED_UPDATES:
            id_offsets, value_offsets = _offsets(codes, *counts)
        else:
            packed = [None if column is None else column.tobytes() for column in (codes, *counts)]
            id_offsets, value_offsets = _cached_offsets(*packed)
        for name, needed, given in (
            ("ids", id_offsets[size], len(flat_ids)),
            ("values", value_offsets[size], len(flat_values)),
        ):
            if needed != given:
                raise InvalidInputError(f"the updates need {needed} {name}, but there are {given}")
        return unchecked(cls, codes, flat_ids, flat_values, id_offsets, value_offsets)

    def counts(self) -> tuple[Ids | None, Ids | None]:
        """Give `id_counts` and `value_counts`, or None if it is large and the default serves."""
        ids, values = self.id_offsets, self.value_offsets
        fewest_ids = fewest_values = -1
        if len(self) > _FEW_UPDATES:
            fewest_ids, fewest_values = _FEWEST.take(self.ops, axis=1).sum(axis=1)
        return (
            None if fewest_ids == ids[-1] else ids[1:] - ids[:-1],
            None if fewest_values == values[-1] else values[1:] - values[:-1],
        )


Updates = Update | Iterable[Update] | Batch


class _SecondFormatBatch(Batch):
    """In it `collapse_edge` may leave a spike, and a length may underflow, but not in a patch."""

    format = 2


class _FirstFormatBatch(_SecondFormatBatch):
    """In it, too, `add_face` splits no pinch, `split_edge` may double an edge, and `add_handle`
    between two components minds neither their windings nor which corners are nearest.
    """

    format = 1


#: By format. A batch from a log must make the very map that it made then.
LOGGED_BATCHES = {kind.format: kind for kind in (_FirstFormatBatch, _SecondFormatBatch, Batch)}


def unchecked(kind: type[Batch], *columns: Ids | Floats) -> Batch:
    """A batch of these very arrays, in the order of its fields. Kernels will trust them."""
    made = kind.__new__(kind)
    vars(made).update(zip(Batch.__dataclass_fields__, columns, strict=True))
    return made


def joined(batches: Sequence[Batch]) -> Batch:
    """The updates of one or more batches, in order."""

    def offsets(parts: list[Ids]) -> Ids:
        # Each part starts at 0, so the steps between two parts are the only ones that are wrong.
        steps = np.diff(np.concatenate(parts), prepend=0)
        starts = np.cumsum([len(part) for part in parts[:-1]], dtype=np.int64)
        return np.cumsum(np.delete(steps, starts))

    columns = zip(*(vars(batch).values() for batch in batches), strict=True)
    ops, ids, values, id_offsets, value_offsets = map(list, columns)
    flat = map(np.concatenate, (ops, ids, values))
    return unchecked(Batch, *flat, offsets(id_offsets), offsets(value_offsets))


def _counts(given: ArrayLike | None, name: str, size: int) -> Ids | None:
    if given is None:
        return None
    array = integer_array(given, name)
    if array.shape != (size,):
        raise InvalidInputError(f"{size} updates need as many {name}, not {array.size}")
    return array


@functools.lru_cache(maxsize=1024)
def _cached_offsets(codes: bytes, *counts: bytes | None) -> tuple[Ids, Ids]:
    given = (None if column is None else np.frombuffer(column, np.int64) for column in counts)
    return _offsets(np.frombuffer(codes, np.int64), *given)


def _offsets(codes: Ids, *given_counts: Ids | None) -> tuple[Ids, Ids]:
    """Where each update's ids start, and its values. It refuses the first whose counts misfit."""
    offsets = np.zeros((2, len(codes) + 1), np.int64)
    counts = offsets[:, 1:]
    counts[:] = fewest = _FEWEST.take(codes, axis=1, mode="clip")
    for row, given in enumerate(given_counts):
        if given is not None:
            counts[row] = given
    is_wrong = counts > _MOST.take(codes, axis=1, mode="clip")
    if np.count_nonzero(counts != fewest):
        is_wrong |= counts < fewest
        is_wrong[1] |= (counts[1] - fewest[1]) % 3 != 0
    if np.count_nonzero(is_wrong):
        position, row = np.argwhere(is_wrong.T)[0].tolist()
        if not 0 < (code := codes[position]) <= len(Op):
            raise RejectedBatchError(position, f"unknown operation {code}")
        taken = f"{counts[row, position]} {'values' if row else 'ids'}"
        raise RejectedBatchError(position, f"{Op(code).name.lower()} cannot take {taken}")
    np.add.accumulate(offsets, axis=1, out=offsets)
    return offsets[0], offsets[1]
