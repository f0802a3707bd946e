"""A copy of a map's tracked handles that follows their changes, and checks them from scratch."""

import dataclasses
import math

import numpy as np

from cotree_core import HandleColumns, InvalidInputError, RejectedBatchError, UnknownIdError
from cotree_core.loops import homology_basis
from tests.core.loops.model import HomologyMod2, is_one_sided


def as_lists(handles):
    columns = vars(HandleColumns.of(handles))
    return {name: None if array is None else array.tolist() for name, array in columns.items()}


def loops_of(handles):
    return [loop for handle in handles for loop in handle.loops]


def filled(surface):
    """With no hole and no negative weight, as the tracker sees it."""
    is_hole, weights = np.zeros_like(surface.is_hole), surface.weights.clip(0)
    return dataclasses.replace(surface, is_hole=is_hole, weights=weights, roles=None)


class Follower:
    def __init__(self, subject):
        self.subject = subject
        self.handles = {handle.id: handle for handle in subject.tracked_handles()}
        self.used = {(h.id, loop.id) for h in self.handles.values() for loop in h.loops}
        self.stored = []

    def follow(self, changes):
        """Check that the changes are all that happened, and no more."""
        before = dict(self.handles)
        assert all(as_lists([h]) == as_lists([before[h.id]]) for h in changes.died)
        assert all(as_lists([h]) != as_lists([before[h.id]]) for h in changes.changed)
        assert not {h.id for h in changes.born} & {name for name, _ in self.used}
        changes.apply_to(self.handles)
        assert as_lists(self.subject.tracked_handles()) == as_lists(self.handles.values())
        for handle in (*changes.born, *changes.changed):
            old = {loop.id for loop in before[handle.id].loops} if handle.id in before else set()
            ids = {loop.id for loop in handle.loops}
            assert (handle.id in changes.reclassed) == (handle.id in before and ids != old)
            assert not {(handle.id, new) for new in ids - old} & self.used
            self.used |= {(handle.id, new) for new in ids}
        return changes

    def try_and_follow(self, edit, for_real=None):
        """A dry run changes nothing and foretells the edit."""
        subject = self.subject
        crossings = subject.crossings(walks := subject.generators())
        tried = edit(dry_run=True).handles
        assert subject.tracked_handles() == list(self.handles.values())
        assert subject.crossings(walks) == crossings
        result = (for_real or edit)()
        assert self.follow(result.handles) == tried
        return result

    def is_kept(self, updates):
        try:
            return self.subject.apply(updates, keep_topology=True, dry_run=True) is not None
        except RejectedBatchError:
            return False

    def check(self, *, short=True):
        """The loops are closed walks and a basis, and each is about as short as it can be."""
        surface, loops = filled(self.subject.snapshot()), loops_of(self.handles.values())
        homology, tails = HomologyMod2(surface), surface.ends.ravel()
        assert len(loops) == self.subject.euler_genus
        for loop in loops:
            edges = surface.edge_ids.searchsorted(loop.edges)
            darts = 2 * edges + (loop.flags >> 1 & 1)
            assert surface.edge_ids[edges].tolist() == loop.edges.tolist()
            assert surface.vertex_ids[tails[darts]].tolist() == loop.vertices[:-1].tolist()
            assert surface.vertex_ids[tails[darts ^ 1]].tolist() == loop.vertices[1:].tolist()
            assert loop.length == math.fsum(surface.weights[edges])
            assert loop.one_sided == is_one_sided(surface, darts.tolist())
            assert homology.add(edges.tolist())
            if surface.positions is not None:
                assert np.array_equal(loop.positions[:-1], surface.positions[tails[darts]])
        for handle in self.handles.values():
            assert handle.length == min(loop.length for loop in handle.loops)
            is_orientable = self.subject.is_orientable(handle.loops[0].vertices[0])
            assert len(handle.loops) == 2 or not is_orientable
            assert self.subject.connected(handle.loops[0].vertices[0], handle.loops[-1].vertices[0])
            if len(handle.loops) == 1 or any(loop.one_sided for loop in handle.loops):
                assert handle.kind is None
        if short:
            lengths = sorted(loop.length for loop in loops)
            for length, best in zip(lengths, homology_basis(surface, exact=True), strict=True):
                assert length <= 1.25 * best.length

    def store(self, walks):
        """Keep the crossings of some walks, and the loops that there are."""
        known = {(h.id, loop.id) for h in self.handles.values() for loop in h.loops}
        self.stored = [
            (*pair, known) for pair in zip(walks, self.subject.crossings(walks), strict=True)
        ]

    def check_stored(self):
        """Return how many counts could be compared."""
        now = {(h.id, loop.id) for h in self.handles.values() for loop in h.loops}
        lasting, compared = [], 0
        for walk, before, known in self.stored:
            try:
                (after,) = self.subject.crossings([walk])
            except (InvalidInputError, UnknownIdError):
                continue
            lasting.append((walk, before, known))
            for handle, loop in known & now:
                assert before.get(handle, {}).get(loop) == after.get(handle, {}).get(loop)
                compared += 1
        self.stored = lasting
        return compared
