"""What lies under `Map`: the two forms of its state, and the ways from one revision to the next.

The state is either plain arrays or an `Engine` with the dynamic structures. Updates need the
engine, and a batch in bulk goes back to arrays. The tracker follows either, and the ledger spares a
sync the reading of the map.
"""

import copy
import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from cotree_core._bulk import SNAPSHOT_BYTES_AN_ITEM, Chooser, result_in_bulk, surface_in_bulk
from cotree_core._dynamic.edits.topology import keeps_topology
from cotree_core._dynamic.engine import Engine, Written
from cotree_core._dynamic.first_edit import load_both_passes
from cotree_core._dynamic.gem.storage import copies_in
from cotree_core._dynamic.reader import EngineReader
from cotree_core._dynamic.search import Search
from cotree_core._mesh import decomposition
from cotree_core._resources.claims import claim, claims_pass
from cotree_core._static import generators
from cotree_core._static.reader import SurfaceReader
from cotree_core._turns import IN_MID_EDIT, REFUSALS, TakesTurns, raise_unwrapped
from cotree_core.handles.tracker import Tracker, only_remeshes
from cotree_core.model.batch import Batch
from cotree_core.model.batch_result import BatchResult, without_details
from cotree_core.model.errors import LimitError
from cotree_core.model.handles import HandleChanges
from cotree_core.model.surface import Surface
from cotree_core.model.surface_arrays import MAX_EDGES
from cotree_core.model.update_result import UpdateResult
from cotree_core.model.updates import Update
from cotree_core.sync.difference import Difference
from cotree_core.sync.ledger import Ledger, copies_of, ledger_of
from cotree_core.sync.synced import Synced
from cotree_core.sync.target import Target


def _without_empty_columns(surface: Surface) -> Surface:
    """An edited map gives None for a column that says nothing, so a new one must too."""
    if surface.first_flags is not None and not (surface.first_flags >= 0).any():
        surface = dataclasses.replace(surface, first_flags=None)
    if surface.originals is not None and np.array_equal(surface.originals, surface.vertex_ids):
        surface = dataclasses.replace(surface, originals=None)
    return surface


class LiveSurface(TakesTurns):
    """All but `_apply_one` must be called in a turn."""

    _state: SurfaceReader | Engine
    _reader: generators.Reader
    #: The revision at which `_state` was made.
    _first_revision: int
    #: Tests and benchmarks force a search here, before the first edit.
    _search = Search.AUTO
    #: The mesh of the last `sync`, and the revision that it led to.
    _ledger: Ledger | None = None
    _synced_at = -1
    #: 0 if the map began as polygons that needed no mending.
    _stitched_at = -1
    #: It outlasts a stop of the tracking, so that no id is used twice.
    _tracker: Tracker | None = None
    _is_tracking = False

    def __init__(self, surface: Surface, weighted: bool) -> None:
        super().__init__()
        keeps_roles = not weighted and surface.roles is not None
        roles = (decomposition.checked_roles if keeps_roles else decomposition.optimal_roles)(
            surface
        )
        self._weighted, self._chooser = weighted, Chooser(weighted)
        self._become(self._reader_of(dataclasses.replace(surface, roles=roles)), 0)

    def _reader_of(self, surface: Surface, earlier: SurfaceReader | None = None) -> SurfaceReader:
        """The surface has its roles, and nobody else may change it."""
        return SurfaceReader(_without_empty_columns(surface), self._weighted, earlier)

    def _become(self, state: SurfaceReader, revision: int) -> None:
        self._state, self._reader, self._first_revision = state, state, revision

    def _recover(self) -> None:
        if isinstance(state := self._state, Engine):
            with claims_pass():
                self._become(self._reader_of(state.committed_surface()), state.revision)
        self._is_torn = False

    def _revision(self) -> int:
        state = self._state
        return state.revision if isinstance(state, Engine) else self._first_revision

    def _next_ids(self) -> tuple[int, int, int]:
        state = self._state
        return state.next_ids if isinstance(state, Engine) else state.surface.next_ids

    def _surface(self) -> Surface:
        """A snapshot that may be the map's own, and so must not change."""
        state = self._state
        return state.capture()() if isinstance(state, Engine) else state.surface

    def _engine(self) -> Engine:
        state = self._state
        if isinstance(state, SurfaceReader):
            load_both_passes()
            state = Engine(state, self._weighted, self._search, self._first_revision)
            self._state, self._reader = state, EngineReader(state)
            self._track()
            self._chooser.note_preparing()
        return state

    def _track(self, keeps_topology: bool = False) -> HandleChanges | None:
        """Call it after each change of state. A batch that is applied must not seem refused."""
        if self._tracker is None or not self._is_tracking:
            return None
        try:
            return self._tracker.follow(self._state, self._revision(), keeps_topology)
        except LimitError:
            self._is_tracking = False
            return None

    def _try_tracking(
        self, state: SurfaceReader | Engine, keeps_topology: bool, log: Written | None = None
    ) -> HandleChanges | None:
        """What `_track` would give if the map went on to this state."""
        if self._tracker is None or not self._is_tracking:
            return None
        return self._tracker.try_out(state, self._revision() + 1, keeps_topology, log)

    def _current_tracker(self) -> Tracker:
        tracker = self._tracker = self._tracker or Tracker()
        tracker.follow(self._state, self._revision())
        self._is_tracking = True
        return tracker

    def _apply(
        self,
        batch: Batch,
        delta: bool,
        max_edges: int | None,
        cutset: bool,
        details: bool,
        keep_topology: bool,
        dry_run: bool,
    ) -> BatchResult:
        try:
            self._is_editing = True
            if dry_run:
                self._track()
            is_kept = self._is_tracking and (keep_topology or only_remeshes(batch))
            if not details and (
                bulk := self._try_in_bulk(batch, delta, max_edges, cutset, keep_topology, dry_run)
            ):
                result, after = bulk
                if dry_run:
                    result.handles = self._try_tracking(after, is_kept)
                else:
                    self._become(after, self._revision() + 1)
                result.revision = self._revision()
            else:
                engine = self._engine()
                tried = functools.partial(self._try_tracking, engine, is_kept) if dry_run else None
                result = engine.apply(
                    *(batch, delta, max_edges, cutset),
                    keep_topology=keep_topology,
                    dry_run=dry_run,
                    handles_if_tried=tried,
                )
                result = result if details else without_details(result)
            if self._is_tracking and not dry_run:
                result.handles = self._track(is_kept)
            return result
        finally:
            self._is_editing = False

    def _try_in_bulk(
        self,
        batch: Batch,
        delta: bool,
        max_edges: int | None,
        cutset: bool,
        keep_topology: bool,
        dry_run: bool,
    ) -> tuple[BatchResult, SurfaceReader] | None:
        """The result and the next state; or None, if updates are cheaper or the guard objects."""
        state = self._state
        # The handles' loops depend on the way, so the batch itself must go as its dry run did.
        chooser = copy.copy(self._chooser) if dry_run and self._is_tracking else self._chooser
        edges = state.summary().edges if isinstance(state, Engine) else len(state.surface.weights)
        if not chooser.prefers_bulk(batch, edges, isinstance(state, Engine)):
            return None
        if isinstance(state, Engine):
            claim(SNAPSHOT_BYTES_AN_ITEM * (edges + state.summary().vertices))
        before = self._surface()
        limit = MAX_EDGES if max_edges is None else min(max_edges, MAX_EDGES)
        surface = surface_in_bulk(before, batch, self._weighted, limit)
        if keep_topology and not keeps_topology(before, surface):
            return None
        earlier = None if isinstance(state, Engine) else state
        after = self._reader_of(surface, earlier)
        return result_in_bulk(earlier or before, after, delta, cutset), after

    def _apply_one(self, update: Update) -> UpdateResult:
        # This is `in_turn` written out, which saves a twentieth of a lone update.
        with self._turn:
            if self._is_editing:
                raise RuntimeError(IN_MID_EDIT)
            try:
                self._is_editing = True
                if self._is_torn:
                    self._recover()
                state = self._state
                result = (state if isinstance(state, Engine) else self._engine()).apply_one(update)
                if self._is_tracking:
                    object.__setattr__(result, "handles", self._track())
                return result
            except REFUSALS:
                raise
            except BaseException as error:
                self._is_torn = True
                raise_unwrapped(error)
            finally:
                self._is_editing = False

    def _sync(
        self, target: Target, apply: Callable[[Batch], BatchResult | None], dry_run: bool
    ) -> Synced:
        """`apply` gets the difference, if there is any, and must apply it to this map or try it."""
        ledger = self._ledger
        if ledger is None or self._synced_at != self._revision():
            is_stitched = self._stitched_at == self._revision()
            ledger = ledger_of(
                self._surface(), ledger, target.vertex_count, is_stitched=is_stitched
            )
        difference, copies = Difference(ledger, target, *self._next_ids()[1:]), ledger.copies
        del ledger  # If it was read just now, this frees it.
        result = apply(difference.batch) if len(difference.batch) else None
        summary = self._state.summary() if result is None else result.summary
        if not dry_run:
            if difference.has_patch:
                state = self._state
                copies = (
                    copies_in(state.gem) if isinstance(state, Engine) else copies_of(state.surface)
                )
            self._ledger, self._synced_at = difference.ledger_after(copies), self._revision()
        synced = difference.report(copies, summary, self._revision())
        if not self._is_tracking:
            return synced
        changes = HandleChanges() if result is None else result.handles
        return dataclasses.replace(synced, handles=changes)
