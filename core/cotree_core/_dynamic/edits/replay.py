"""Applying batches when only the last surface matters, as after a restart."""

import dataclasses
from collections.abc import Callable, Iterable

import numpy as np

from cotree_core._dynamic.edits.editor import Editor
from cotree_core._dynamic.gem import script, storage
from cotree_core._jit.growth import extended
from cotree_core._jit.jit import entry
from cotree_core._jit.records import Records
from cotree_core._resources.claims import claims_go_to, claims_pass
from cotree_core.model.arrays import Floats
from cotree_core.model.batch import Batch
from cotree_core.model.errors import CotreeError
from cotree_core.model.surface import Surface

#: The most that a piece of a batch may claim, unless it is one update.
PIECE_BYTES = 16 << 20


class _TooLargeError(CotreeError):
    pass


def in_pieces(batch: Batch, apply: Callable[[Batch], object]) -> None:
    """Apply a batch in pieces that take little memory. `apply` must leave none half applied."""
    spans, claimed = [(0, len(batch))], 0

    def count(nbytes: int) -> None:
        nonlocal claimed
        if (claimed := claimed + nbytes) > PIECE_BYTES:
            raise _TooLargeError

    while spans:
        (start, stop), claimed = spans.pop(), 0
        try:
            with claims_go_to(count) if stop - start > 1 else claims_pass():
                apply(_piece(batch, start, stop))
        except _TooLargeError:
            middle = (start + stop) // 2
            spans += (middle, stop), (start, middle)


def _piece(batch: Batch, start: int, stop: int) -> Batch:
    if stop - start == len(batch):
        return batch
    id_offsets = batch.id_offsets[start : stop + 1]
    value_offsets = batch.value_offsets[start : stop + 1]
    return type(batch).from_columns(
        batch.ops[start:stop],
        batch.ids[id_offsets[0] : id_offsets[-1]],
        batch.values[value_offsets[0] : value_offsets[-1]],
        np.diff(id_offsets),
        np.diff(value_offsets),
    )


def _no_winding(flag: int, other: int) -> int:
    raise ValueError("add_handle needs the forests, so it cannot be replayed on the gem alone")


def surface_after(surface: Surface, batches: Iterable[Batch]) -> Surface:
    """Run only the first pass of batches that have no ADD_HANDLE. The result has no roles."""
    editor = Editor(surface)
    weights = extended(np.pad(surface.weights, (1, 0)), len(editor.gem.edges.ids))

    def apply(batch: Batch) -> None:
        nonlocal weights
        try:
            editor.edit(batch, None, _no_winding)
            if len(weights) < len(editor.gem.edges.ids):
                weights = extended(weights, len(editor.gem.edges.ids))
        except _TooLargeError:
            editor.roll_back()
            raise
        _write_weights(editor.orders, weights)
        editor.commit()

    for batch in batches:
        in_pieces(batch, apply)
    no_roles = np.zeros(len(weights), np.uint8)
    edited = storage.surface_of(editor.gem, weights, no_roles, editor.weights_are_lengths)
    return dataclasses.replace(edited, roles=None)


@entry
def _write_weights(orders: Records, weights: Floats) -> None:
    for index in range(len(orders)):
        order = orders[index]
        if order.code in (script.REWEIGH, script.OFFER):
            weights[order.slot] = weights[order.first] if order.first else order.weight
