"""One map in memory, with what its batches need. Only its writer touches it."""

import contextlib
import time
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from cotree.v1 import types_pb2, updates_pb2
from cotree.wire.events import NO_CHANGE, cutset_fragments, surface_fragments
from cotree.wire.fields import NEXT_IDS, SUMMARY
from cotree.wire.handles import change_parts
from cotree.wire.results import detail_parts, outline, result_messages
from cotree_core import (
    Batch,
    BatchResult,
    CutsetDelta,
    InvalidInputError,
    LimitError,
    Map,
    RevisionMismatchError,
    Surface,
    TrackedHandle,
)
from cotree_core._resources.claims import claim, claims_pass
from cotree_core.hosting import (
    apply_with_cutsets,
    goes_in_bulk,
    is_prepared,
    split_result,
    stop_tracking,
)
from cotree_server._errors import ServiceError, invalid
from cotree_server._memory import costs
from cotree_server._memory.budget import Grant
from cotree_server._memory.costs import Size
from cotree_server._memory.shared import Shared
from cotree_server._positions import PlacedDelta, placed
from cotree_server._settings import Settings
from cotree_server._storage.records import RECEIPT, Record
from cotree_server._storage.seal import DESCRIPTION, unseal
from cotree_server._storage.snapshots import Snapshot
from cotree_server._storage.store import DamagedError, Store, StoredMap
from cotree_server._wire.batches import Proposal, joined_batch
from cotree_server._writer.replay import backlog_of, replayed
from cotree_server._writer.tracking import Tracked

#: Replaying a batch costs about as much as this many updates, besides its own.
_BATCH_BACKLOG = 10
_RECEIPT_MEMORY = 250
#: A batch of fewer ids is never computed in bulk.
_BULK_IDS = 1024
#: Batches that are applied in turn keep their answers waiting for about this long.
_RUN_SECONDS = 0.005
_SAME_CUTSET = CutsetDelta()
#: These leave a map as it was.
REFUSALS = InvalidInputError, RevisionMismatchError, ServiceError

_Value = TypeVar("_Value")


class Reports(NamedTuple):
    """The changes that a batch must work out for subscribers, at a cost."""

    surface: bool = False
    cutset: bool = False
    #: The cutset for the tracer, which needs only the net change of a run, and none of it logged.
    loops: bool = False
    #: With `loops`: the positions of the cutset's vertices too.
    positions: bool = False


class Duplicate(NamedTuple):
    """The batch was applied before, and made this revision."""

    revision: int


class Tried(NamedTuple):
    """The answer to a dry run, as serialised `BatchResult`s."""

    messages: list[bytes]
    #: None for a sync that found no difference.
    result: BatchResult | None = None


@dataclass(slots=True)
class Applied:
    """A batch that is in memory and has yet to be committed."""

    updates: bytes
    receipt: bytes
    result: BatchResult
    details: list[bytes]
    #: None if it was not worked out. The last batch of a run has the change of the whole run.
    cutset: CutsetDelta | None
    update_count: int
    #: Whether its answer tells of the handles.
    reports_handles: bool
    logs_cutset: bool
    #: For the last of a run, or one alone: the map after it, without name and uid.
    info: types_pb2.MapInfo | None = None
    #: With `Reports.positions`.
    placed: PlacedDelta | None = None
    #: The memory of the batch, or of the run that it ends.
    grant: Grant | None = None

    def record(self) -> Record:
        """Encode it. This is left to the committer, so that the writer can go on."""
        result = self.result
        changed_edges, changed_roles = result.net_changes()
        return Record(
            result.revision,
            self.updates,
            self.receipt,
            outline(result, self.reports_handles),
            changed_edges,
            changed_roles,
            self.details if self.receipt else (),
            () if result.delta is None else list(surface_fragments(result.delta)),
            _logged(self.cutset) if self.logs_cutset else (),
            () if result.handles is None else change_parts(result.handles),
        )


def _logged(delta: CutsetDelta | None) -> list[bytes]:
    return list(cutset_fragments(delta)) if delta else [NO_CHANGE]


def _is_large(proposal: Proposal) -> bool:
    """Whether the library may compute it in bulk, which gives no result for each update."""
    return proposal.lengths.ids >= _BULK_IDS and proposal.detail <= updates_pb2.DETAIL_SUMMARY


class MapState:
    def __init__(self, surface_map: Map, settings: Settings, revision: int = 0) -> None:
        self.map = surface_map
        self.revision = revision
        #: The cost, in updates, of replaying the log since the last snapshot.
        self.backlog = 0
        #: The most edges, and vertices, for which the server has the memory.
        self.most_that_fit = settings.max_edges
        self.tracked = Tracked()
        #: At most one: the columns of the last sync that asked for it, by their `keep_as`.
        self.kept_mesh: dict[str, dict[str, Any]] = {}
        self._settings = settings
        self._receipts: OrderedDict[bytes, bytes] = OrderedDict()
        self._shared = weakref.WeakValueDictionary[Hashable, Shared[Any]]()
        self._whole_cutset: CutsetDelta | None = None

    @property
    def nbytes(self) -> int:
        cutset = 0 if self._whole_cutset is None else costs.arrays(self._whole_cutset)
        kept = sum(one.nbytes for mesh in self.kept_mesh.values() for one in mesh.values())
        return self.map.nbytes + cutset + kept + _RECEIPT_MEMORY * len(self._receipts)

    @property
    def is_prepared(self) -> bool:
        """Whether the structures that edits need are built. Any thread may ask."""
        return is_prepared(self.map)

    @property
    def is_tracking(self) -> bool:
        return self.tracked.revision == self.revision

    def require_tracking(self) -> None:
        if not self.is_tracking:
            raise ServiceError(
                types_pb2.REASON_UNAVAILABLE, "the tracking of handles has just ended"
            )

    def start_tracking(self, store: Callable[[Tracked], None]) -> None:
        """Unless it has started. It holds only once the handles are stored."""
        if not self.is_tracking:
            claim(costs.analysis(self.size))
            try:
                store(tracked := self.tracked.handed_on(self.map, self.revision))
            except BaseException:
                stop_tracking(self.map)
                raise
            self.tracked = tracked

    def tracked_handles(self) -> list[TrackedHandle]:
        """It claims what sending them takes."""
        self.require_tracking()
        handles = self.tracked.listed()
        sizes = [len(loop.flags) for handle in handles for loop in handle.loops]
        claim(costs.tracked_loops(len(sizes), sum(sizes)))
        return handles

    @property
    def size(self) -> Size:
        return Size.of(self.map.summary())

    def info(self) -> types_pb2.MapInfo:
        return types_pb2.MapInfo(
            revision=self.revision,
            weighted=self.map.weighted,
            has_positions=self.map.has_positions,
            summary=SUMMARY.write(self.map.summary()),
            next_ids=NEXT_IDS.write(self.map.next_ids),
        )

    def apply(self, proposal: Proposal, reports: Reports) -> Applied | Duplicate | Tried:
        return self.admit(proposal) or self.carry_out(proposal, reports, _is_large(proposal))

    def admit(self, proposal: Proposal) -> Duplicate | None:
        """Check its key and the revision that it expects."""
        if earlier := self._receipts.get(proposal.digest):
            revision, _, checksum = RECEIPT.unpack(earlier)
            if checksum != proposal.checksum:
                raise invalid(f"revision {revision} used this idempotency key for other updates")
            return Duplicate(revision)
        if proposal.expected_revision not in (None, self.revision):
            cause = f"the map is at revision {self.revision}, not {proposal.expected_revision}"
            raise RevisionMismatchError(cause, self.revision)
        return None

    def carry_out(
        self, proposal: Proposal, reports: Reports, may_go_in_bulk: bool
    ) -> Applied | Tried:
        batch = proposal.batch()
        in_bulk = may_go_in_bulk and goes_in_bulk(self.map, batch)
        if in_bulk and self.is_tracking:
            claim(costs.tracking(self.size, len(batch.ids)))
        limit = self._make_ready([proposal], prepares=not in_bulk)
        if proposal.keep_topology and not self.is_prepared:
            claim(costs.editable_map(self.size))  # The words of a refusal come from updates.
        if proposal.dry_run:
            reports = Reports()
        elif proposal.tighten_handles and self.is_tracking:
            self.tracked.tighten(self.map)
        try:
            result = self.map.apply(
                batch,
                delta=reports.surface or reports.positions,
                cutset=reports.cutset or reports.loops,
                max_edges=limit,
                details=not may_go_in_bulk,
                keep_topology=proposal.keep_topology,
                dry_run=proposal.dry_run,
            )
        except LimitError as error:
            if limit < self._settings.max_edges:
                raise LimitError(f"{error}, which is all that fits in max_memory") from None
            raise
        if proposal.dry_run:
            result.revision, details = self.revision, detail_parts(result, proposal.detail)
            if result.handles is None:
                return Tried(result_messages(outline(result), details), result)
            result.handles = self.tracked.told(self.map, result.handles, is_tried=True)
            head, handles = outline(result, proposal.report_handles), change_parts(result.handles)
            return Tried(result_messages(head, details, handles), result)
        applied = self._next_revision(proposal, result, reports)
        if reports.positions and result.cutset is not None:
            applied.placed = placed(self.map, result.cutset, result.delta)
            result.delta = result.delta if reports.surface else None
        return applied

    def apply_together(self, proposals: Sequence[Proposal], reports: Reports) -> list[Applied]:
        """Do as `apply` would for each, with less work for each.

        Unless every one of them makes a revision, do nothing.
        """
        if self.is_tracking or reports.surface or reports.positions:  # Each needs its own changes.
            return []
        digests = [one.digest for one in proposals if one.digest]
        if len(set(digests)) < len(digests) or any(map(self._receipts.__contains__, digests)):
            return []
        for revision, one in enumerate(proposals, self.revision):
            if one.expected_revision not in (None, revision) or _is_large(one):
                return []
            if not one.lengths.ops:
                return []
        limit, sizes = self._make_ready(proposals), [one.lengths.ops for one in proposals]
        try:
            results = self._results_of_run(joined_batch(proposals), sizes, reports, limit)
        except InvalidInputError:
            return []
        return [
            self._next_revision(*each, reports) for each in zip(proposals, results, strict=False)
        ]

    def apply_in_turn(self, proposals: Sequence[Proposal], reports: Reports) -> list[Applied]:
        """`apply` each for a short while, but stop before one that would make no revision."""
        run: list[Applied] = []
        first, end = self.revision, time.monotonic() + _RUN_SECONDS
        try:
            for proposal in proposals:
                if not isinstance(outcome := self.apply(proposal, reports), Applied):
                    break
                run.append(outcome)
                if time.monotonic() > end:
                    break
        except REFUSALS:
            if self.revision != first + len(run):
                raise
        return run

    def _make_ready(self, proposals: Sequence[Proposal], *, prepares: bool = True) -> int:
        """Claim what the core will not. Give the most edges that the map may have."""
        claim(sum([costs.batch(p.lengths.ops, len(p.updates), p.detail) for p in proposals]))
        if prepares and not self.is_prepared:
            claim(costs.editable_map(self.size))
            with claims_pass():
                self.map.prepare()
        return min(self.most_that_fit, self._settings.max_edges)

    def _results_of_run(
        self, run: Batch, sizes: list[int], reports: Reports, limit: int
    ) -> list[BatchResult]:
        if reports.cutset:
            return apply_with_cutsets(self.map, run, sizes, limit)
        whole = self.map.apply(run, cutset=reports.loops, max_edges=limit)
        results = list(split_result(whole, sizes))
        if reports.loops:
            for result in results:
                result.cutset = None if whole.loops_changed else _SAME_CUTSET
            results[-1].cutset = whole.cutset
        return results

    def _next_revision(self, proposal: Proposal, result: BatchResult, reports: Reports) -> Applied:
        if result.handles is not None:
            result.handles = self.tracked.follow(self.map, result.handles)
        result.revision = self.revision = self.revision + 1
        count = proposal.lengths.ops
        self.backlog += backlog_of(count, proposal.lengths.ids) + _BATCH_BACKLOG
        receipt = b""
        if proposal.digest:
            receipt = RECEIPT.pack(self.revision, proposal.digest, proposal.checksum)
            self._remember(proposal.digest, receipt)
        if self._whole_cutset is not None and (result.cutset is None or result.cutset):
            self._whole_cutset = None
        details = detail_parts(result, proposal.detail)
        tells = proposal.report_handles and self.is_tracking
        return Applied(
            proposal.updates, receipt, result, details, result.cutset, count, tells, reports.cutset
        )

    def _remember(self, digest: bytes, receipt: bytes) -> None:
        self._receipts[digest] = receipt
        if len(self._receipts) > self._settings.retained_keys:
            self._receipts.popitem(last=False)

    def share(
        self,
        key: Hashable,
        grant: Grant,
        start: Callable[[], Callable[[], _Value]],
        final_bytes: int | None = None,
    ) -> Shared[_Value]:
        """Calls that overlap at one revision share a value, which `start` begins for the first.

        What `start` takes from `grant` stays with the value.
        """
        shared = self._shared.get((self.revision, key))
        if shared is None:
            before, finish = grant.nbytes, start()
            shared = Shared(self.revision, finish, grant.split(grant.nbytes - before), final_bytes)
            self._shared[self.revision, key] = shared
        return shared

    def capture(self, grant: Grant) -> Shared[Surface]:
        """Copy quickly."""
        size = self.size

        def start() -> Callable[[], Surface]:
            grant.take(costs.copy(size) if self.is_prepared else costs.surface(size))
            return self.map.capture()

        return self.share("surface", grant, start, costs.surface(size))

    def whole_cutset(self) -> CutsetDelta:
        """Give the cutset as a delta from nothing. Calls share it for as long as it is current."""
        if self._whole_cutset is None:
            self._whole_cutset = self.map.cutset().as_delta()
        return self._whole_cutset

    def capture_for_store(self, grant: Grant) -> Callable[[], Snapshot]:
        surface, weighted = self.capture(grant), self.map.weighted
        receipts = b"".join(self._receipts.values())
        return lambda: Snapshot(surface(), weighted, receipts)

    @classmethod
    def load(cls, store: Store, row: StoredMap, settings: Settings) -> "MapState":
        """Rebuild the committed state from the snapshot and the log, or raise `DamagedError`."""
        description = unseal(row.description, row.key, row.revision, DESCRIPTION)
        committed = types_pb2.MapInfo.FromString(bytes(description))
        replay = replayed(store, row, Size.of(committed.summary))
        state = cls(replay.map, settings, row.revision)
        state.backlog = replay.updates + _BATCH_BACKLOG * (row.revision - row.snapshot_revision)
        for receipt in filter(None, replay.receipts):
            state._remember(RECEIPT.unpack(receipt)[1], receipt)
        if state.info() != committed:
            raise DamagedError("its log does not lead to the state that was committed")
        state.tracked = replay.tracked
        if state.is_tracking:
            # With too many loops the next batch ends the tracking, and the map must still open.
            with contextlib.suppress(LimitError):
                state.tracked.resume(state.map)
        return state
