"""`Tracker`: the handles of a map, revision by revision.

What it has reported is in public ids, and is all that it needs to go on with any later state of the
map. The rest is in slots, and only makes that quick.
"""

import contextlib
import copy
import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from cotree_core._dynamic.edits import topology
from cotree_core._dynamic.engine import Engine, Written
from cotree_core._dynamic.gem import script, state
from cotree_core._dynamic.gem.journal import touched_cells
from cotree_core._jit.pinning import as_last_called
from cotree_core._jit.records import Records
from cotree_core._resources.claims import claims_pass
from cotree_core._static.reader import SurfaceReader
from cotree_core.handles import kinds
from cotree_core.handles.basis import Basis
from cotree_core.handles.blocks import Cycle
from cotree_core.handles.naming import Group, named
from cotree_core.handles.view import Edit, EngineView, SurfaceView, View, view_of
from cotree_core.handles.walks import darts_of
from cotree_core.handles.watch import RESTRUCTURED, follow_log, most_gain
from cotree_core.loops.signatures import pushed_aside
from cotree_core.model.arrays import Indices
from cotree_core.model.batch import Batch
from cotree_core.model.errors import InvalidInputError, LimitError, UnknownIdError
from cotree_core.model.handles import (
    Crossings,
    HandleChanges,
    TrackedHandle,
    TrackedLoop,
    changes_between,
)
from cotree_core.model.updates import Op
from cotree_core.model.values import Loop

#: The long loops are searched again when the wear is this share of all weights.
_WEAR_SHARE = 1 / 16
#: An edit after which a smaller share of the edges is older is a whole remesh.
_LEAST_OLDER_SHARE = 1 / 10
_KEEP_THE_TOPOLOGY = np.isin(
    np.arange(max(Op) + 1),
    [
        *(Op.SET_WEIGHT, Op.MOVE_VERTEX, Op.FLIP_EDGE, Op.COLLAPSE_EDGE),
        *(Op.SPLIT_EDGE, Op.SPLIT_FACE, Op.SPLIT_VERTEX, Op.FILL_HOLE),
    ],
)
#: The arguments of `follow_log` from `se` to `entries`.
_Log = tuple[Indices, Indices, Records, Records, Records]


def only_remeshes(batch: Batch) -> bool:
    """Whether an accepted batch has only updates that keep the topology."""
    return bool(_KEEP_THE_TOPOLOGY[batch.ops].all())


def _surely() -> bool:
    return True


def _is_remeshed(view: View, first_new_edge: int) -> bool:
    """To the guard that is one part, in which it cannot see one handle go and another come."""
    edges = np.arange(view.edge_count, dtype=np.int32)
    ids = view.edge_ids[view.are_there(edges)]
    return bool(np.count_nonzero(ids < first_new_edge) < _LEAST_OLDER_SHARE * len(ids))


class Tracker:
    _basis: Basis

    def __init__(self, handles: Iterable[TrackedHandle] = (), next_id: int = 0) -> None:
        """It goes on from these handles, if any, at the first `follow`."""
        self.handles, self.next_id = {handle.id: handle for handle in handles}, next_id
        #: The revision that the slots describe; None at first, and while they are being changed.
        self._revision: int | None = None
        self._first_new_edge, self._facing, self._most_wear = 2**63 - 1, 0, 0.0

    @property
    def nbytes(self) -> int:
        """Of the arrays that grow with the map, but for the stacks, which are hardly written."""
        if self._revision is None:
            return 0
        nearby = self._basis.nearby
        searched = nearby.signatures, nearby.bounds, nearby.scratch[0]
        zones = (cycle.zone for cycle in self._basis.cycles.values())
        return self._basis.watch.nbytes + sum(array.nbytes for array in (*searched, *zones))

    def follow(
        self,
        source: SurfaceReader | Engine,
        revision: int,
        keeps_topology: bool = False,
        log: Written | None = None,
    ) -> HandleChanges:
        """Come to a map's state. A move to another state of the same revision changes nothing.

        `keeps_topology` says that the caller is sure of that. A dry run brings its own `log`.
        """
        known, self._revision = self._revision, None
        basis = None if known is None else self._basis
        view = basis and basis.fitted_view()
        if view and view.source is source and known == revision:
            changes = HandleChanges()
        elif isinstance(view, EngineView) and view.source is source and known == revision - 1:
            changes = self._follow_log(view, log or view.source.take_log(), keeps_topology)
        elif (
            isinstance(view, SurfaceView)
            and isinstance(source, SurfaceReader)
            and view.has_structure_of(source)
        ):
            with claims_pass():
                changes = self._follow_moves(view, source)
        else:
            with claims_pass():
                is_same_map = known in (None, revision)
                changes = self._start_anew(view_of(source), basis, is_same_map, keeps_topology)
        self._revision = revision
        return changes

    def try_out(
        self,
        source: SurfaceReader | Engine,
        revision: int,
        keeps_topology: bool,
        log: Written | None,
    ) -> HandleChanges | None:
        """What the next `follow` would, or None if it would end the tracking. Change nothing."""
        twin, changes = copy.copy(self), None
        twin.handles, known, self._revision = self.handles.copy(), self._revision, None
        restore_view = self._basis.fitted_view().saved(log)
        with claims_pass(), self._basis.twin() as twin._basis, contextlib.suppress(LimitError):
            changes = twin.follow(source, revision, keeps_topology, log)
        restore_view()
        self._revision = known
        return changes

    def tighten(self) -> HandleChanges:
        """Search for the long loops now."""
        revision, self._revision = self._revision, None
        self._most_wear = -math.inf
        changes, self._revision = self._finish(), revision
        return changes

    def _follow_log(self, view: EngineView, written: Written, is_kept: bool) -> HandleChanges:
        basis, engine, (orders, entries) = self._basis, view.source, written
        watch = basis.watch
        log = view.se, view.first_flags, engine.maintainer.forests.keys, orders, entries
        alerts = as_last_called(follow_log)(watch.arrays, *log, False)
        if alerts == 0 and watch.tally.wear <= self._most_wear and not basis.due:
            return HandleChanges()
        with claims_pass():
            if alerts == RESTRUCTURED:
                # Each primitive update that changes the topology has such an order.
                is_gentle = not (orders["code"] == script.COUNT_BEFORE).any()
                first_new_edge = self._first_new_edge
                if self._restructure(view, log, is_gentle) or is_kept or is_gentle:
                    return self._finish()
                basis.unsettle_necks()
                return self._finish(
                    lambda: (
                        not _is_remeshed(view, first_new_edge)
                        and topology.kept_topology(engine.gem, entries)
                    )
                )
            for row, is_touched in watch.take_alerts().items():
                if is_touched:
                    basis.measure(basis.cycles[row])
                else:
                    basis.due.add(row)
            return self._finish()

    def _restructure(self, view: EngineView, log: _Log, is_gentle: bool) -> bool:
        """Return whether the loops, led through the edit, were still a basis, with their sides."""
        basis, watch = self._basis, self._basis.watch
        what, places = log[-1]["what"], log[-1]["place"]
        cells = touched_cells(log[-1])
        born, dead = places[what == state.EDGE_BORN], places[what == state.EDGE_DIED]
        edit = view.take_in(cells, born[view.are_there(born)], self._first_new_edge)
        watch.tally.wear += max(view.weights[born].sum(), view.weights[dead].sum())
        gain = most_gain(view.se, view.weights, log[-2]) if is_gentle else math.inf
        view.weights[dead] = 0
        touched = watch.loops_on(np.concatenate([edit.darts >> 1, dead]))
        near = watch.lower_floors(cells, gain)
        if gain < math.inf:
            basis.widen_zones(near, edit.vertices)
        follow_log(watch.arrays, *log, True)
        alerted = [*near, *watch.take_alerts()]
        sides = {basis.cycles[row]: basis.cycles[row].one_sided for row in touched}
        basis.reroute(list(sides), edit)
        for row in alerted:
            if row in basis.cycles:
                basis.measure(basis.cycles[row])
        self._first_new_edge = view.next_edge_id
        return basis.complete(edit.vertices) and all(c.one_sided == sides[c] for c in sides)

    def _follow_moves(self, view: SurfaceView, source: SurfaceReader) -> HandleChanges:
        basis, view.source, view.positions = self._basis, source, source.surface.positions
        zoned = [row for row, cycle in basis.cycles.items() if cycle.zone.size]
        basis.watch.reweigh_all(source.surface.weights, zoned)
        basis.watch.take_alerts()
        for row in basis.cycles:
            basis.measure(basis.cycles[row])
        return self._finish()

    def _start_anew(
        self, view: View, old: Basis | None, is_same_map: bool, keeps_topology: bool
    ) -> HandleChanges:
        """Go on from the reported loops, and from what an `old` basis knows of them."""
        basis = self._basis = Basis(view)
        edit, self._first_new_edge = view.edit_since(self._first_new_edge), view.next_edge_id
        self._facing = kinds.facing(view)
        if old:
            basis.watch.tally.wear = old.watch.tally.wear + view.wear_since(old.view)
        else:
            self._most_wear = _WEAR_SHARE * float(view.weights.sum())
        count = sum(len(handle.loops) for handle in self.handles.values())
        unchanged, same_sided = self._lay_reported(old, edit)
        goes_on = basis.complete(edit.vertices) and len(basis.cycles) == same_sided == count
        if goes_on and is_same_map and unchanged == count:
            basis.tighten(may_replace=False)
            return self._report(_surely, self.handles)

        def is_kept() -> bool:
            if old is None or _is_remeshed(view, edit.first_new_edge):
                return False
            return topology.keeps_topology(old.view.surface(), view.surface())

        return self._finish(_surely if goes_on or keeps_topology else is_kept, self.handles)

    def _lay_reported(self, old: Basis | None, edit: Edit) -> tuple[int, int]:
        """Lead the loops through an edit. Count those that kept their flags, and their sides."""
        basis, view, unchanged, same_sided = self._basis, self._basis.view, 0, 0
        known = {(c.handle, c.id): c for c in old.cycles.values()} if old else {}
        listed = [(h.id, *ranked) for h in self.handles.values() for ranked in enumerate(h.loops)]
        left = [view.flags_left(loop.flags) for *_, loop in listed]
        closed = basis.nearby.rejoined([flags >> 1 for flags in left], edit)
        groups: dict[int, Group] = {name: [] for name in self.handles}
        for (name, rank, loop), flags, darts in zip(listed, left, closed, strict=True):
            if len(darts) == 0:
                continue
            cycle = basis.add(darts, basis.side_like(darts, flags))
            groups[name].append(cycle)
            is_alike = len(flags) == len(loop.flags) and np.array_equal(flags, cycle.flags)
            unchanged += is_alike
            if old:
                before = known[name, loop.id]
                crossed = view.flags_left(old.view.public_flags(before.crossed))
                is_alike = basis.nearby.cross_alike(crossed, cycle.crossed, edit)
                # Without `old`, nobody knows how late its search is, so it is due.
                if cycle.is_long:
                    basis.trust(cycle, old.watch.floors[before.row])
            same_sided += cycle.one_sided == loop.one_sided
            is_alike &= cycle.one_sided == loop.one_sided
            cycle.handle, cycle.rank, cycle.id = name, rank, loop.id if is_alike else None
        for group in groups.values():
            basis.pair(group)
        return unchanged, same_sided

    def _finish(
        self, keeps_topology: Callable[[], bool] = _surely, doubted: Iterable[int] = ()
    ) -> HandleChanges:
        basis = self._basis
        if basis.watch.tally.wear > self._most_wear:
            basis.doubt_long_loops()
            basis.watch.tally.wear = 0
            self._most_wear = _WEAR_SHARE * float(basis.view.weights.sum())
            self._facing = kinds.facing(basis.view)
        basis.tighten()
        return self._report(keeps_topology, doubted)

    def _report(self, keeps_topology: Callable[[], bool], doubted: Iterable[int]) -> HandleChanges:
        """Name and describe what changed. The `doubted` handles have died unless they go on."""
        basis = self._basis
        changed, dropped = basis.take_news()
        if not (changed or dropped or doubted):
            return HandleChanges()
        groups, seen = [], set[Cycle]()
        for cycle in changed:
            if group := [member for member in (cycle, cycle.mate) if member and member not in seen]:
                groups.append(group)
                seen.update(group)
        names = {cycle.handle for group in (*groups, dropped) for cycle in group}.union(doubted)
        old = {name: self.handles[name] for name in sorted(n for n in names if n is not None)}
        heirs, new = named(basis.view, groups, old, keeps_topology)
        new.sort(key=lambda group: min(cycle.length for cycle in group))
        first_id, self.next_id = self.next_id, self.next_id + len(new)
        born = [self._described(name, group) for name, group in enumerate(new, first_id)]
        now = [self._described(name, heirs[name]) for name in sorted(heirs)]
        changes = changes_between(old, now + born)
        changes.apply_to(self.handles)
        return changes

    def _described(self, name: int, group: Group) -> TrackedHandle:
        """The handle that was last reported, if it is still the same."""
        view, old = self._basis.view, self.handles.get(name)
        before = old.loops if old else ()
        next_id = 1 + max((loop.id for loop in before), default=-1)
        group.sort(key=lambda cycle: (cycle.length, cycle.rank))
        for rank, cycle in enumerate(group):
            if cycle.id is None or cycle.handle != name or len(group) != len(before):
                cycle.id, next_id = next_id, next_id + 1
            cycle.handle, cycle.rank = name, rank
            cycle.mate = group[1 - rank] if len(group) == 2 else None
        loops = tuple(map(self._loop, group))
        if old and loops == before:
            return old
        kind = old.kind if old and before[0].id == loops[0].id else None
        kind = None if loops[-1].one_sided else kind
        if kind is None and self._facing and len(group) == 2 and view.source.summary().orientable:
            crossers = map(self._basis.cycles.__getitem__, sorted(group[0].crossers))
            kind = kinds.kind_of(
                view, group[0], min(crossers, key=lambda c: c.length), self._facing
            )
        return TrackedHandle(id=name, loops=loops, kind=kind)

    def _loop(self, cycle: Cycle) -> TrackedLoop:
        view, flags = self._basis.view, cycle.flags
        assert cycle.id is not None
        if cycle.walk is None:
            stops = view.tails[np.concatenate([flags, flags[:1]]) >> 1]
            public = view.public_flags(flags)
            cycle.walk = stops, view.vertex_ids(stops), public >> 2, public
        stops, vertices, edges, public = cycle.walk
        return TrackedLoop(
            id=cycle.id,
            vertices=vertices,
            edges=edges,
            flags=public,
            positions=None if view.positions is None else view.positions.take(stops, axis=0),
            one_sided=cycle.one_sided,
            length=cycle.length,
        )

    def crossings(self, number: int, walk: ArrayLike | Loop) -> Crossings:
        basis, found = self._basis, dict[int, dict[int, int]]()
        try:
            darts = darts_of(basis.view, walk)
        except (InvalidInputError, UnknownIdError) as error:
            raise type(error)(f"walk {number}: {error}") from None
        crossed = pushed_aside(basis.view.se, darts, 0)[1] if len(darts) else darts
        for row, count in basis.watch.crossings(crossed, of_loops=False).items():
            cycle = basis.cycles[row]
            assert cycle.handle is not None and cycle.id is not None
            if count := count % 2 if cycle.one_sided else count:
                found.setdefault(cycle.handle, {})[cycle.id] = count
        return dict(sorted(found.items()))
