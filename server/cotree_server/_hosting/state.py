"""One map in memory, with what its batches need. Only its writer touches it."""

import hashlib
import itertools
import zlib
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cotree.v1 import types_pb2
from cotree.v1 import updates_pb2 as pb
from cotree_core import Batch, BatchResult, InvalidInputError, Map
from cotree_server._errors import ServiceError, invalid
from cotree_server._hosting.tracing import LoopSet, Tracer
from cotree_server._settings import Settings
from cotree_server._storage.records import RECEIPT, Record, decode_record
from cotree_server._storage.seal import DESCRIPTION, unseal
from cotree_server._storage.snapshots import Snapshot, decode_snapshot
from cotree_server._storage.store import DamagedError, Store, StoredMap
from cotree_server._wire import batches
from cotree_server._wire.events import surface_fragments
from cotree_server._wire.values import next_ids_message, summary_message

#: Replaying a batch costs about as much as this many updates, besides its own.
_BATCH_BACKLOG = 10
_REPLAY_BYTES = 1 << 20
_RECEIPT_MEMORY = 250


class Duplicate(NamedTuple):
    """The batch was applied before, and made this revision."""

    revision: int


@dataclass(slots=True)
class Applied:
    """A batch that is in memory and has yet to be committed."""

    #: The map after it, without name and uid.
    info: types_pb2.MapInfo
    updates: bytes
    receipt: bytes
    result: BatchResult
    details: list[bytes]
    loops: LoopSet | None = None

    def record(self) -> Record:
        """Encode it. This is left to the committer, so that the writer can go on."""
        info, result = self.info, self.result
        outline = pb.BatchResult(
            revision=info.revision,
            summary=info.summary,
            first_ids=next_ids_message(result.next_ids[0].tolist()),
            next_ids=info.next_ids,
        )
        changed_edges, changed_roles = result.net_changes()
        return Record(
            info.revision,
            self.updates,
            self.receipt,
            outline.SerializeToString(),
            changed_edges,
            changed_roles,
            self.details if self.receipt else (),
            () if result.delta is None else list(surface_fragments(result.delta)),
        )


class MapState:
    def __init__(self, surface_map: Map, settings: Settings, revision: int = 0) -> None:
        self.map = surface_map
        self.revision = revision
        self.tracer = Tracer(surface_map, settings.max_result_ids)
        #: The cost, in updates, of replaying the log since the last snapshot.
        self.backlog = 0
        self._settings = settings
        self._receipts: OrderedDict[bytes, bytes] = OrderedDict()

    @property
    def nbytes(self) -> int:
        return self.map.nbytes + self.tracer.nbytes + _RECEIPT_MEMORY * len(self._receipts)

    def info(self) -> types_pb2.MapInfo:
        return types_pb2.MapInfo(
            revision=self.revision,
            weighted=self.map.weighted,
            has_positions=self.map.has_positions,
            summary=summary_message(self.map.summary()),
            next_ids=next_ids_message(self.map.next_ids),
        )

    def apply(self, batch: pb.Batch, *, with_surface: bool) -> Applied | Duplicate:
        columns = batches.columns_of(batch)
        updates = columns.SerializeToString()
        receipt = b""
        if batch.idempotency_key:
            digest = hashlib.sha256(batch.idempotency_key.encode()).digest()[:16]
            checksum = zlib.crc32(updates)
            if earlier := self._receipts.get(digest):
                revision, _, earlier_checksum = RECEIPT.unpack(earlier)
                if checksum != earlier_checksum:
                    raise invalid(
                        f"revision {revision} used this idempotency key for other updates"
                    )
                return Duplicate(revision)
            receipt = RECEIPT.pack(self.revision + 1, digest, checksum)
        if batch.HasField("expected_revision") and batch.expected_revision != self.revision:
            mismatch = ServiceError(
                types_pb2.REASON_REVISION_MISMATCH,
                f"the map is at revision {self.revision}, not {batch.expected_revision}",
            )
            mismatch.detail.revision = self.revision
            raise mismatch
        result = self.map.apply(
            batches.core_batch(columns), delta=with_surface, max_edges=self._settings.max_edges
        )
        self.revision += 1
        self.backlog += len(result) + _BATCH_BACKLOG
        self._remember(receipt)
        if result.loops_changed:
            self.tracer.current = None
        detailed = batch.detail == pb.DETAIL_UPDATES
        details = batches.detail_parts(result, self.map.weighted) if detailed else []
        return Applied(self.info(), updates, receipt, result, details)

    def _remember(self, receipt: bytes) -> None:
        if receipt:
            self._receipts[RECEIPT.unpack(receipt)[1]] = receipt
            if len(self._receipts) > self._settings.retained_keys:
                self._receipts.popitem(last=False)

    def capture(self) -> Callable[[], Snapshot]:
        """Copy quickly. Call the result on any thread."""
        surface, weighted = self.map.capture(), self.map.weighted
        receipts = b"".join(self._receipts.values())
        return lambda: Snapshot(surface(), weighted, receipts)

    @classmethod
    def load(cls, store: Store, row: StoredMap, settings: Settings) -> "MapState":
        """Rebuild the committed state from the snapshot and the log, or raise `DamagedError`."""
        description = unseal(row.description, row.key, row.revision, DESCRIPTION)
        parts = store.read_snapshot(row.key, row.snapshot_revision)
        try:
            state = cls._replay(
                store, row, decode_snapshot(parts, row.key, row.snapshot_revision), settings
            )
        except InvalidInputError as error:
            raise DamagedError(f"it cannot be rebuilt: {error}") from error
        if state.info() != types_pb2.MapInfo.FromString(bytes(description)):
            raise DamagedError("its log does not lead to the state that was committed")
        return state

    @classmethod
    def _replay(
        cls, store: Store, row: StoredMap, snapshot: Snapshot, settings: Settings
    ) -> "MapState":
        surface_map = Map.from_surface(snapshot.surface, weighted=snapshot.weighted)
        receipts = [
            snapshot.receipts[start : start + RECEIPT.size]
            for start in range(0, len(snapshot.receipts), RECEIPT.size)
        ]
        backlog = 0
        changed_edges, changed_roles = [], []
        for records in _log_pages(store, row):
            for batch in _joined_batches(records):
                surface_map.apply(batch)
                backlog += len(batch)
            backlog += _BATCH_BACKLOG * len(records)
            receipts += [record.receipt for record in records]
            if not snapshot.weighted:
                changed_edges += [record.changed_edges for record in records]
                changed_roles += [record.changed_roles for record in records]
        if changed_edges and snapshot.surface.roles is not None:
            # Without weights, roles depend on hidden history, so the logged ones take over.
            edges = np.concatenate([snapshot.surface.edge_ids, *changed_edges])[::-1]
            roles = np.concatenate([snapshot.surface.roles, *changed_roles])[::-1]
            known, latest = np.unique(edges, return_index=True)
            surface = surface_map.snapshot()
            surface = replace(surface, roles=roles[latest[known.searchsorted(surface.edge_ids)]])
            surface_map = Map.from_surface(surface, weighted=False)
        state = cls(surface_map, settings, row.revision)
        state.backlog = backlog
        for receipt in receipts:
            state._remember(receipt)
        return state


def _log_pages(store: Store, row: StoredMap) -> Iterator[list[Record]]:
    revision = row.snapshot_revision
    while revision < row.revision:
        page = store.read_log(row.key, revision, _REPLAY_BYTES)[: row.revision - revision]
        records = consecutive_records(page, row.key, revision)
        if not records:
            raise DamagedError(f"the log record at revision {revision + 1} is missing")
        revision += len(records)
        yield records


def consecutive_records(page: list[tuple[int, bytes]], key: int, after: int) -> list[Record]:
    """Decode the records that follow `after` with no gap."""
    return [
        decode_record(sealed, key, revision)
        for expected, (revision, sealed) in enumerate(page, after + 1)
        if revision == expected
    ]


def _joined_batches(records: list[Record]) -> Iterator[Batch]:
    """Join runs of batches, since a call into the core costs more than a small batch."""

    def counts_given(record: Record) -> tuple[bool, bool]:
        columns = pb.UpdateColumns.FromString(record.updates)
        return bool(columns.id_counts), bool(columns.value_counts)

    for _, run in itertools.groupby(records, counts_given):
        joined = b"".join(record.updates for record in run)
        yield batches.core_batch(pb.UpdateColumns.FromString(joined))
