"""The holes of an edited map, and the first one of each component, without looking at all."""

import numpy as np

from cotree_core._dynamic import components
from cotree_core._dynamic.forests import Forests
from cotree_core._dynamic.gem.state import Gem
from cotree_core._static.cutset import all_but_first
from cotree_core.model.arrays import Ids, Indices, Mask

#: This many steps of a walk round a component cost about what finding one hole's component does.
_STEPS_A_HOLE = 8
_FIRST_EFFORT = 64


def holes_by_walk(gem: Gem, forests: Forests, flag: int, effort: int) -> Ids | None:
    """The holes of a flag's component, as cells; None if that costs more than `effort` holes."""
    steps = _STEPS_A_HOLE * int(effort)
    walk = gem.ties, gem.cycles, gem.anchors, gem.is_hole, forests.keys, flag, steps
    if (count := components.holes_round(*walk, np.empty(0, np.int64))) == components.GAVE_UP:
        return None
    components.holes_round(*walk, cells := np.empty(count, np.int64))
    return cells


def _components_of(gem: Gem, forests: Forests, cells: Ids) -> Ids:
    return components.components_of(forests.nodes, forests.keys, gem.anchors[cells])


class HoleList:
    """Finds the holes among those that it found last and the recent ones, or else by a scan.

    So updates need not tell it anything, and it is right even in the middle of a batch.
    """

    def __init__(self) -> None:
        self._cells: Ids = np.empty(0, np.int64)

    def cells(self, gem: Gem, recent: Indices) -> Ids:
        """The cells of the holes, in the order of their ids. Treat the array as read-only."""
        count = gem.counts[0].holes
        cells = self._cells[gem.is_hole[self._cells]]
        if len(cells) < count:
            recent = recent[gem.is_hole[recent]]
            cells = np.concatenate([cells, np.setdiff1d(recent, cells)])
        if len(cells) < count:
            cells = np.flatnonzero(gem.is_hole)
        self._cells = cells[gem.cells.ids[cells].argsort(kind="stable")]
        return self._cells


class HoleGenerators:
    """Which holes are generators: all but each component's first. It must follow every batch."""

    def __init__(self, gem: Gem, forests: Forests, cells: Ids) -> None:
        #: The holes, in the order of their ids, which is that of their keys.
        self.cells: Ids = cells[gem.cells.ids[cells].argsort()]
        self.keys: Ids = gem.cells.ids[self.cells]
        self.is_generator: Mask = all_but_first(_components_of(gem, forests, self.cells))

    def places_of(self, gem: Gem, cells: Ids) -> Ids:
        return self.keys.searchsorted(gem.cells.ids[cells])

    def follow(self, gem: Gem, forests: Forests, marked: Ids, rewired: Ids) -> tuple[Ids, Ids]:
        """Take in the cells whose `is_hole` a batch wrote, and those whose cycles it changed.

        Return the holes that went, and those whose `is_generator` changed. Each component with
        such a cell costs O(log n) for each of its edges, or for each hole outside it if that is
        less. The list of holes is copied if it changes.
        """
        removed = self._relist(gem, np.unique(marked))
        touched = np.union1d(marked, rewired)
        places = self._deciding_places(gem, forests, touched[gem.anchors[touched] != 0])
        is_generator = all_but_first(_components_of(gem, forests, self.cells[places]))
        changed = places[is_generator != self.is_generator[places]]
        self.is_generator[places] = is_generator
        return removed, self.cells[changed]

    def _relist(self, gem: Gem, marked: Ids) -> Ids:
        marked = marked[gem.cells.ids[marked].argsort()]
        places = self.places_of(gem, marked)
        was_hole = places < self.keys.searchsorted(gem.cells.ids[marked], "right")
        has_gone = was_hole & ~gem.is_hole[marked]
        if has_gone.any():
            self.cells = np.delete(self.cells, places[has_gone])
            self.keys = np.delete(self.keys, places[has_gone])
            self.is_generator = np.delete(self.is_generator, places[has_gone])
        if len(added := marked[gem.is_hole[marked] & ~was_hole]):
            places = self.places_of(gem, added)
            self.cells = np.insert(self.cells, places, added)
            self.keys = np.insert(self.keys, places, gem.cells.ids[added])
            self.is_generator = np.insert(self.is_generator, places, True)
        return marked[has_gone]

    def _deciding_places(self, gem: Gem, forests: Forests, touched: Ids) -> Ids:
        """Holes that include, for each component of theirs or of a touched cell, its first one
        and all that were first ones before.

        With an effort that doubles, it walks round the touched components, and looks for the
        first holes of those that are too large among the lowest of the map.
        """
        effort, count = _FIRST_EFFORT, len(self.cells)
        if count <= max(effort, len(touched)):
            return np.arange(count)
        with_edges = touched[gem.anchors[touched] > 0]
        roots, chosen = np.unique(_components_of(gem, forests, with_edges), return_index=True)
        waiting = dict(zip(roots.tolist(), gem.anchors[with_edges[chosen]].tolist(), strict=True))
        found = [touched[gem.is_hole[touched]]]
        while effort * len(waiting) < count:
            for root, flag in list(waiting.items()):
                if (cells := holes_by_walk(gem, forests, flag, effort)) is not None:
                    found.append(cells)
                    del waiting[root]
            if waiting and count - np.count_nonzero(self.is_generator) <= effort:
                lowest = self.cells[:effort]
                if waiting.keys() <= set(_components_of(gem, forests, lowest).tolist()):
                    found, waiting = [*found, lowest, self.cells[~self.is_generator]], {}
            if not waiting:
                return np.unique(self.places_of(gem, np.concatenate(found)))
            effort *= 2
        return np.arange(count)
