"""`Maintainer`: T, C and X with their search structures (Theorems 1 to 3), and their sizes.

It runs the second pass and serves its stops. Invariant: the arrays have room for whatever one
more primitive update does to X.
"""

import numpy as np

from cotree_core._dynamic import second_pass
from cotree_core._dynamic.forests import COVER_READER, HOLM_READER, LEFTOVER, READERS, new_forests
from cotree_core._dynamic.gem import script
from cotree_core._dynamic.gem.state import Gem
from cotree_core._dynamic.levelled import Levelled
from cotree_core._dynamic.lightest import Lightest
from cotree_core._dynamic.orientability import SCANS_SAVED, SHORT_LIST, closes_odd_loop
from cotree_core._dynamic.search import DECLINED, Search, set_budget
from cotree_core._dynamic.skeleton_tours import built_tours, no_tours
from cotree_core._dynamic.status import rewind
from cotree_core._jit.growth import extended
from cotree_core._jit.jit import entry, signed
from cotree_core._jit.pinning import as_last_called
from cotree_core._jit.records import Records, fields_of, grown, total_bytes, zeros
from cotree_core._mesh import flags
from cotree_core._resources.claims import claim
from cotree_core._structures import link_cut, skeleton
from cotree_core.model.arrays import Bytes, Floats, Ids
from cotree_core.model.records import REPORT
from cotree_core.model.values import Role

#: Marks have 30 bits, and one primitive update lists at most two more edges. The gap between the
#: two thresholds spreads the cost of a change over many updates.
_MOST_MARKED, _FEWEST_ON_SKELETON = 28, 16
_LEAST_PLACES = 2 * _MOST_MARKED
_SLACK = 4
_SPARE_CHANGES, _GROWTH_OF_CHANGES = 4096, 1.25
#: Lemma 3: each side has at most four vertices, four paths and one spare edge for each edge of X.
_SKELETON_SIZE_A_LEFTOVER = 10
_BYTES_A_PLACE = 600
#: All is made anew when X fills only one place in so many, so the bounds are of the present genus.
_SPARSEST = 8
#: A cluster forest catches up in pieces that fit in a frame, and pay for going through X once.
_LEAST_PIECE, _LEFTOVERS_A_CHANGE = 256, 8
#: With a larger X, going through it takes most of a frame, so pieces would only add to the cost.
_MOST_IN_PIECES = 4096


class Maintainer:
    def __init__(
        self,
        gem: Gem,
        weights: Floats,
        roles: Bytes,
        weighted: bool,
        one_sided: int,
        search: Search,
    ) -> None:
        """`weights` and `roles` are by slot; `one_sided` counts the non-orientable components."""
        self.forests = new_forests(gem, weights, roles, weighted)
        status = fields_of(self.forests.status)
        self.totals, self.listing, self.cursor = status.totals, status.listing, status.cursor
        self.budget, self.sidedness = status.budget, status.sidedness
        self._settings, self._question = status.settings, status.question
        self.totals.one_sided_components, self._settings.search = one_sided, search
        self._lightest: Lightest | None = None
        self._list_anew(np.flatnonzero(roles == Role.LEFTOVER), gem.edges.ids)
        if self.listing.has_skeleton:
            self._build_tours()

    @property
    def nbytes(self) -> int:
        lightest = self._lightest.arrays() if self._lightest else ()
        return total_bytes(self.forests, self.tours, self._levelled.arrays(), lightest)

    def leftover_slots(self) -> Ids:
        slots = self.forests.leftovers["slot"][: self.listing.places_used + 1]
        return np.asarray(slots[slots > 0], np.int64)

    def any_leftover(self) -> int:
        """The slot of some edge of X, or 0."""
        rows = self.forests.leftovers[: self.listing.places_used + 1]
        return next((int(row.slot) for row in rows if row.slot > 0), 0)

    def fit(self, edge_room: int) -> None:
        """Follow the gem's growth."""
        if len(self.forests.keys) < edge_room:
            nodes = extended(self.forests.nodes, flags.NODES_PER_EDGE * edge_room)
            self.forests = self.forests._replace(
                nodes=nodes, keys=extended(self.forests.keys, edge_room)
            )
            if len(self.forests.skeleton.notes):
                self._size_notes(edge_room)

    def start_noting(self, edge_ids: Ids) -> None:
        """Keep the skeleton whatever the size of X, with notes that start empty."""
        if not self.listing.has_skeleton:
            self._relist(edge_ids, on_skeleton=True)
        self._size_notes(len(self.forests.keys))
        self._set_limits()

    def stop_noting(self) -> None:
        self._size_notes(0)
        self._set_limits()

    def _size_notes(self, size: int) -> None:
        contracted = self.forests.skeleton
        notes = extended(contracted.notes, size) if size else contracted.notes[:0].copy()
        noted = extended(contracted.noted, size) if size else contracted.noted[:0].copy()
        self.forests = self.forests._replace(skeleton=contracted._replace(notes=notes, noted=noted))

    def begin_batch(self, updates: int) -> None:
        self.reports = np.empty(updates, REPORT)
        rewind(self.cursor)

    def catch_up(self, orders: Records, edge_ids: Ids) -> None:
        """Carry out the batch's script as far as it is written."""
        self.fit_changes(len(orders), len(edge_ids))
        self._run(orders, edge_ids, self.reports)

    def fit_changes(self, order_count: int, edge_room: int) -> None:
        self.fit(edge_room)
        changes, rows = self.forests.changes, second_pass.CHANGES_AN_ORDER * order_count
        if not rows <= len(changes) <= 8 * rows + _SPARE_CHANGES:
            kept, room = changes[: self.cursor.changes_written], int(rows * _GROWTH_OF_CHANGES)
            self.forests = self.forests._replace(changes=grown(kept, room))

    def _run(self, orders: Records, edge_ids: Ids, reports: Records) -> None:
        run = as_last_called(second_pass.run_script)
        while need := run(self.forests, self.tours, orders, edge_ids, reports):
            self.serve(need, edge_ids)

    def serve(self, need: int, edge_ids: Ids) -> None:
        """Do what the second pass stopped for."""
        question = self._question
        if need == second_pass.NEEDS_RESIZE:
            self._resize(edge_ids)
            return
        if need == second_pass.NEEDS_REPLACEMENT and not self._has_tours:
            self._build_tours()
            return
        if need == second_pass.NEEDS_REPLACEMENT:
            answer = self._best_across(question.edge)
        elif self._advance(COVER_READER):
            vertices = filter(None, question.vertices)
            answer = sum(self._levelled.is_one_sided(self.forests, each) for each in vertices)
        else:
            answer = DECLINED
        question.answer, question.is_answered = answer, True

    def _advance(self, reader: int) -> bool:
        """Let a cluster forest catch up by a piece, and say whether it can answer."""
        count, contracted = self.listing.count, self.forests.skeleton
        piece = max(count // _LEFTOVERS_A_CHANGE, _LEAST_PIECE)
        most_changes = piece if count <= _MOST_IN_PIECES else len(contracted.edges)
        return self._levelled.catch_up(contracted, reader, most_changes)

    def _best_across(self, cut: int) -> int:
        if self._settings.weighted:
            self._lightest = self._lightest or Lightest(self.forests)
            return self._lightest.best_across(self.forests, self.tours, cut)
        if self._advance(HOLM_READER):
            return self._levelled.best_across(self.forests, self.tours, cut)
        return DECLINED

    def relate(self, node: int, other: int) -> tuple[int, bool, bool]:
        """The root of a forest node, whether another shares it, and whether their path is odd."""
        return _relate(self.forests.nodes, self.forests.keys, node, other)

    def _skeleton_root(self, node: int) -> int:
        """The skeleton vertex at the root of a node's tree, or 0 if it has none."""
        return int(self.forests.nodes[self.relate(node, node)[0]].bits) >> link_cut.TAG_SHIFT

    def _cover_can_answer(self) -> bool:
        is_needed = self._settings.search != Search.AUTO or self.listing.places_used > SHORT_LIST
        return is_needed and self._advance(COVER_READER)

    def is_one_sided(self, node: int) -> bool:
        """Whether the component of a primal node is."""
        if self.totals.one_sided_components == 0:
            return False
        if self._witness(node):
            return True
        if not self._cover_can_answer():
            return self._first_odd(self.leftover_slots(), node) != 0
        vertex = self._skeleton_root(node)
        return vertex != 0 and self._levelled.is_one_sided(self.forests, vertex)

    def odd_leftover(self, node: int) -> int:
        """An edge of X with a one-sided loop, in a primal node's component or, for 0, in any."""
        if self.totals.one_sided_components == 0:
            return 0
        if witness := self._witness(node):
            return witness
        if not (node and self._cover_can_answer()):
            return self._first_odd(self.leftover_slots(), node)
        vertex = self._skeleton_root(node)
        return self._levelled.odd_leftover(self.forests, vertex) if vertex else 0

    def _witness(self, node: int) -> int:
        """The edge whose loop was last found to be odd, if it still answers `odd_leftover`."""
        slot = self.sidedness.witness
        is_usable = self._settings.search == Search.AUTO and self.forests.keys[slot].place
        return self._first_odd(np.array([slot], np.int64), node) if is_usable else 0

    def _first_odd(self, slots: Ids, node: int) -> int:
        root = self.relate(node, node)[0] if node else 0
        return _search_leftovers(self.forests.nodes, self.forests.keys, slots, root)

    @property
    def _has_tours(self) -> bool:
        return bool(self.forests.skeleton.tally[0].is_logging)

    def _build_tours(self) -> None:
        forests = self.forests
        self.tours, contracted = built_tours(
            forests.skeleton, forests.keys, self._settings.weighted
        )
        self.forests = forests._replace(skeleton=contracted)
        tally = contracted.tally[0]
        tally.events, tally.is_logging = 0, True

    @property
    def _must_keep_skeleton(self) -> bool:
        return bool(self._settings.search != Search.AUTO or len(self.forests.skeleton.notes))

    def _resize(self, edge_ids: Ids) -> None:
        if self.listing.has_skeleton and self.listing.count > self.listing.most:
            claim(_BYTES_A_PLACE * 2 * len(self.forests.leftovers))
            self._make_room(2 * len(self.forests.leftovers))
        else:
            self._relist(edge_ids)

    def _relist(self, edge_ids: Ids, *, on_skeleton: bool = False) -> None:
        slots = self.leftover_slots()
        self._toggle(slots, edge_ids)
        self._list_anew(slots, edge_ids, on_skeleton=on_skeleton)

    def _list_anew(self, slots: Ids, edge_ids: Ids, *, on_skeleton: bool = False) -> None:
        """List X, which is empty, in the form that suits its size."""
        listing, old = self.listing, self.forests.skeleton
        listing.has_skeleton = on_skeleton or self._must_keep_skeleton or len(slots) > _MOST_MARKED
        listing.places_used = listing.free_place = self.budget.holm_searches_left = 0
        contracted = skeleton.new_skeleton(1, READERS)._replace(notes=old.notes, noted=old.noted)
        self.forests = self.forests._replace(leftovers=zeros(0, LEFTOVER), skeleton=contracted)
        self._levelled = Levelled()
        self._make_room(len(slots) * 5 // 4 + _LEAST_PLACES)
        self._toggle(slots, edge_ids)

    def _make_room(self, places: int) -> None:
        forests = self.forests
        size = _SKELETON_SIZE_A_LEFTOVER * places if self.listing.has_skeleton else 1
        self.forests = forests._replace(
            leftovers=grown(forests.leftovers, places),
            skeleton=skeleton.grown_skeleton(forests.skeleton, size),
        )
        self.tours, forests.skeleton.tally[0].is_logging = no_tours(), False
        self._lightest = None
        self._set_limits()
        set_budget(self.budget, places, self._settings.weighted)
        self.sidedness.tests_saved = SCANS_SAVED * places

    def _set_limits(self) -> None:
        listing, places = self.listing, len(self.forests.leftovers)
        listing.fewest, listing.most = 0, _MOST_MARKED
        if listing.has_skeleton:
            least = 0 if self._must_keep_skeleton else _FEWEST_ON_SKELETON
            listing.fewest = max((places - _LEAST_PLACES) // _SPARSEST, least)
            listing.most = places - _SLACK

    def _toggle(self, slots: Ids, edge_ids: Ids) -> None:
        orders = zeros(len(slots), script.ORDER)
        orders["code"], orders["slot"] = script.RELIST, slots
        resume_at, self.cursor.next_order = self.cursor.next_order, 0
        try:
            self._run(orders, edge_ids, zeros(0, REPORT))
        finally:
            self.cursor.next_order = resume_at


@entry
def _relate(nodes: Records, keys: Records, node: int, other: int) -> tuple[int, bool, bool]:
    root = link_cut.root_of(nodes, keys, node)
    connected = root == link_cut.root_of(nodes, keys, other)
    return root, connected, connected and link_cut.toggle(nodes, keys, node, other, 0)


@entry
def _search_leftovers(nodes: Records, keys: Records, slots: Ids, root: int) -> int:
    for slot in slots:
        if closes_odd_loop(nodes, keys, slot, root):
            return signed(slot)
    return 0
