"""Rebuilding a map from its snapshot and its log."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cotree.v1 import updates_pb2 as pb
from cotree.wire.batches import batch_of
from cotree_core import Batch, InvalidInputError, Map, Op, Surface
from cotree_core._resources.claims import claim, claims_pass
from cotree_core.hosting import LOGGED_BATCHES, adopt, in_pieces, surface_after, validate_surface
from cotree_server._memory import costs
from cotree_server._memory.costs import Size
from cotree_server._pacing import paced
from cotree_server._storage.records import RECEIPT, Record, consecutive_records
from cotree_server._storage.snapshots import Snapshot, decode_snapshot
from cotree_server._storage.store import DamagedError, Store, StoredMap
from cotree_server._writer.tracking import Tracked

_PAGE_BYTES = 1 << 20
_IDS_AN_UPDATE = 4


class Replay(NamedTuple):
    map: Map
    #: Oldest first.
    receipts: list[bytes]
    #: The `backlog_of` the log's batches.
    updates: int
    tracked: Tracked


def backlog_of(updates: int, ids: int) -> int:
    """How many updates a replay of these costs as much as. A patch is one update of any size."""
    return max(updates, ids // _IDS_AN_UPDATE)


def replayed(store: Store, row: StoredMap, size: Size) -> Replay:
    """`size` is the map's at its last revision."""
    has_log = row.revision > row.snapshot_revision
    claim(costs.load(size, has_log))
    try:
        parts = paced(store.read_snapshot(row.key, row.snapshot_revision))
        snapshot = decode_snapshot(parts, row.key, row.snapshot_revision)
        larger = Size.of_surface(snapshot.surface)
        claim(max(costs.load(larger, has_log) - costs.load(size, has_log), 0))
        # What was accepted must replay, so from here on nothing is refused.
        with claims_pass():
            return _replayed(store, row, snapshot)
    except InvalidInputError as error:
        raise DamagedError(f"it cannot be rebuilt: {error}") from error


def _replayed(store: Store, row: StoredMap, snapshot: Snapshot) -> Replay:
    surface, weighted, packed = snapshot
    receipts = [packed[at : at + RECEIPT.size] for at in range(0, len(packed), RECEIPT.size)]
    edges, roles = [surface.edge_ids], [surface.roles]
    sizes, tracked = [], Tracked.read(store, row.key)

    def batches() -> Iterator[Batch]:
        for records in _log_pages(store, row):
            receipts.extend(record.receipt for record in records)
            tracked.replay(records)
            if not weighted:
                edges.extend(record.changed_edges for record in records)
                roles.extend(record.changed_roles for record in records)
            for batch in _joined_batches(records):
                sizes.append(backlog_of(len(batch), len(batch.ids)))
                yield batch

    surface = _surface_after(surface, batches())
    if len(edges) > 1:
        # Without weights, roles depend on hidden history, so the logged ones take over.
        logged = np.zeros(len(surface.edge_ids), np.uint8)
        _write_latest(logged, surface, np.concatenate(edges), np.concatenate(roles))  # type: ignore[arg-type]
        surface = replace(surface, roles=logged)
    return Replay(adopt(surface, weighted), receipts, sum(sizes), tracked)


def _surface_after(surface: Surface, batches: Iterator[Batch]) -> Surface:
    """Each stage builds only what its batches need: no structure, the gem, then the forests."""
    stopped_at: list[Batch] = []

    def as_long_as(test: Callable[[Batch], object]) -> Iterator[Batch]:
        for batch in itertools.chain([stopped_at.pop()] if stopped_at else [], batches):
            if not test(batch):
                stopped_at.append(batch)
                return
            yield batch

    for batch in as_long_as(lambda batch: (batch.ops == Op.SET_WEIGHT).all()):
        _write_latest(surface.weights, surface, batch.ids, batch.values)
    if stopped_at:
        validate_surface(surface)
        surface = surface_after(surface, as_long_as(lambda batch: Op.ADD_HANDLE not in batch.ops))
    if stopped_at:
        built = adopt(surface, weighted=False)
        built.prepare()
        for batch in as_long_as(lambda _: True):
            in_pieces(batch, built.apply)
        finish = built.capture()
        del built
        surface = finish()
    return surface


def _write_latest(
    column: np.ndarray, surface: Surface, ids: np.ndarray, values: np.ndarray
) -> None:
    """Give each edge of the surface the last of the values that name it."""
    if len(column):
        named, latest = np.unique(ids[::-1], return_index=True)
        places = surface.edge_ids.searchsorted(named).clip(max=len(column) - 1)
        present = surface.edge_ids[places] == named
        column[places[present]] = values[::-1][latest[present]]


def _log_pages(store: Store, row: StoredMap) -> Iterator[list[Record]]:
    revision = row.snapshot_revision
    while revision < row.revision:
        page = store.read_log(row.key, revision, _PAGE_BYTES)[: row.revision - revision]
        records = consecutive_records(page, row.key, revision)
        if not records:
            raise DamagedError(f"the log record at revision {revision + 1} is missing")
        revision += len(records)
        yield records


def _joined_batches(records: list[Record]) -> Iterator[Batch]:
    """Join runs of batches, since a call into the core costs more than a small batch."""

    def form(record: Record) -> tuple[int, bool, bool]:
        columns = pb.UpdateColumns.FromString(record.updates)
        return record.format, bool(columns.id_counts), bool(columns.value_counts)

    for (format, _, _), run in itertools.groupby(records, form):
        columns = pb.UpdateColumns.FromString(b"".join(record.updates for record in run))
        yield batch_of(columns, LOGGED_BATCHES[format])
