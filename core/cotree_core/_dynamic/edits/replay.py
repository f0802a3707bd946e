"""Applying batches when only the last surface matters, as after a restart."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from cotree_core._dynamic.edits.editor import Editor
from cotree_core._dynamic.gem import script, storage
from cotree_core._jit.growth import extended
from cotree_core._jit.jit import entry
from cotree_core._jit.records import Records
from cotree_core._resources.claims import claims_go_to, claims_pass
from cotree_core._static.editing import STAGES, edited, stage_bounds
from cotree_core.model.arrays import Bytes, Floats
from cotree_core.model.batch import Batch
from cotree_core.model.errors import CotreeError
from cotree_core.model.surface import Surface

#: The most that a piece of a batch may claim, unless it is one update.
PIECE_BYTES = 16 << 20
#: A stage is replayed in bulk if it has an id for so many edges, and so many ids in all.
_EDGES_AN_ID, _FEWEST_IDS = 16, 256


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


class _FirstPass:
    """An editor with no forests."""

    def __init__(self, surface: Surface) -> None:
        self._editor = Editor(surface)
        self._weights = extended(np.pad(surface.weights, (1, 0)), len(self._editor.gem.edges.ids))

    def apply(self, batch: Batch, max_edges: int | None = None) -> None:
        editor = self._editor
        try:
            editor.edit(batch, max_edges, _no_winding)
            if len(self._weights) < len(editor.gem.edges.ids):
                self._weights = extended(self._weights, len(editor.gem.edges.ids))
        except _TooLargeError:
            editor.roll_back()
            raise
        _write_weights(editor.orders, self._weights)
        editor.commit()

    def surface(self, roles: Bytes | None = None) -> Surface:
        """After one batch, the edges that stay can keep the `roles` that they had before it."""
        editor, by_slot = self._editor, np.zeros(len(self._weights), np.uint8)
        if roles is not None:
            by_slot[1 : len(roles) + 1] = roles
        made = storage.surface_of(editor.gem, self._weights, by_slot, editor.weights_are_lengths)
        return dataclasses.replace(made, roles=None) if roles is None else made


def edited_by_first_pass(surface: Surface, batch: Batch, max_edges: int) -> Surface:
    """Like `edited`, for any batch that has no ADD_HANDLE. It refuses just as a map does."""
    first_pass = _FirstPass(surface)
    first_pass.apply(batch, max_edges)
    return first_pass.surface(surface.roles)


def surface_after(surface: Surface, batches: Iterable[Batch]) -> Surface:
    """Apply batches that have no ADD_HANDLE, with no forests. The result has no roles."""
    state: Surface | _FirstPass = dataclasses.replace(surface, roles=None)
    edges = len(surface.edge_ids)
    del surface
    for batch in batches:
        for piece, is_large in _large_stages(batch, max(edges // _EDGES_AN_ID, _FEWEST_IDS)):
            if is_large:
                state = state.surface() if isinstance(state, _FirstPass) else state
                if after := edited(state, piece):
                    state, edges = after, len(after.edge_ids)
                    continue
            state = _FirstPass(state) if isinstance(state, Surface) else state
            in_pieces(piece, state.apply)
    return state.surface() if isinstance(state, _FirstPass) else state


def _large_stages(batch: Batch, fewest_ids: int) -> Iterator[tuple[Batch, bool]]:
    """Divide a batch into the stages that are worth the bulk path, and what lies between them."""
    bounds, done = stage_bounds(batch), 0
    is_large = np.diff(batch.id_offsets[bounds]) >= fewest_ids
    for stage in np.flatnonzero(is_large & np.isin(batch.ops[bounds[:-1]], list(STAGES))).tolist():
        start, stop = bounds[stage : stage + 2].tolist()
        if done < start:
            yield _piece(batch, done, start), False
        yield _piece(batch, start, stop), True
        done = stop
    if done < len(batch):
        yield _piece(batch, done, len(batch)), False


@entry
def _write_weights(orders: Records, weights: Floats) -> None:
    for index in range(len(orders)):
        order = orders[index]
        if order.code in (script.REWEIGH, script.OFFER):
            weights[order.slot] = weights[order.first] if order.first else order.weight
