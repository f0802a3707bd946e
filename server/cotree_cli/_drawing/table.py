"""Rows by id, in which a change costs amortised O(log n)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cotree_core.model.arrays import Ids

#: A piece is drawn and sent as one. It holds a range of ids, so it outlasts changes elsewhere.
IDS_PER_PIECE = 1024


class Table:
    """A new id is higher than all before it, so the rows stay in order of id as they are added.

    A row number holds until the next `change`.
    """

    def __init__(self, **columns: Any) -> None:
        self._columns = {name: np.zeros(0, kind) for name, kind in columns.items()}
        self._columns |= {"id": np.zeros(0, np.int64), "is_live": np.zeros(0, np.bool_)}
        self._used = self._dead = 0

    def __len__(self) -> int:
        return self._used - self._dead

    def __getitem__(self, column: str) -> NDArray[Any]:
        """This has dead rows too."""
        return self._columns[column][: self._used]

    def rows(self, ids: Ids) -> Ids:
        """Each of `ids` must be in the table."""
        return self["id"].searchsorted(ids)

    def piece(self, number: int) -> Ids:
        """The live rows of a piece."""
        start, stop = self.rows(np.array([number, number + 1]) * IDS_PER_PIECE)
        return int(start) + np.flatnonzero(self["is_live"][start:stop])

    def change(self, ids: Ids, removed: Ids, **values: NDArray[Any]) -> Ids:
        """Add the ids that are new, remove others for good, and `write` the rest."""
        new = np.unique(ids[ids > (self["id"][-1] if self._used else -1)])
        if self._used + len(new) > len(self._columns["id"]) or self._dead > len(self):
            self._make_room(len(new))
        added = slice(self._used, self._used + len(new))
        self._used += len(new)
        self["id"][added], self["is_live"][added] = new, True
        _, gone = self._found(np.unique(removed))
        self["is_live"][gone] = False
        self._dead += len(gone)
        return self.write(ids, **values)

    def write(self, ids: Ids, **values: NDArray[Any]) -> Ids:
        """Give the rows of those that are live. Of several values for one id, the last counts."""
        distinct, from_end = np.unique(ids[::-1], return_index=True)
        places, rows = self._found(distinct)
        for name, column in values.items():
            self[name][rows] = column[::-1][from_end[places]]
        return rows

    def _found(self, ids: Ids) -> tuple[Ids, Ids]:
        """The places among `ids` of those that are live, and their rows."""
        rows = self.rows(ids)
        places = np.flatnonzero(rows < self._used)
        rows = rows[places]
        is_found = (self["id"][rows] == ids[places]) & self["is_live"][rows]
        return places[is_found], rows[is_found]

    def _make_room(self, count: int) -> None:
        live = np.flatnonzero(self["is_live"])
        for name, old in self._columns.items():
            new = np.zeros((2 * (len(live) + count), *old.shape[1:]), old.dtype)
            new[: len(live)] = old[live]
            self._columns[name] = new
        self._used, self._dead = len(live), 0
