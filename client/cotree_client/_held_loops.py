"""Generators that are kept from the changes of a watch, as the server traced them."""

from collections.abc import Iterable

import numpy as np

from cotree_core.model.errors import UnknownIdError
from cotree_core.model.events import GeneratorChanges
from cotree_core.model.values import Loop

#: Whether a generator goes round a hole, and the id of that hole or of its leftover edge.
_Key = tuple[bool, int | None]


def _key(loop: Loop) -> _Key:
    return (False, loop.edge) if loop.hole is None else (True, loop.hole)


class HeldLoops:
    """It answers as a `Cutset` does."""

    def __init__(self) -> None:
        self._loops: dict[_Key, Loop] = {}
        self._last_listed: dict[_Key, Loop] = {}

    def apply(self, changes: GeneratorChanges) -> None:
        if changes.replace:
            self._loops = {}
        for is_hole, removed in enumerate((changes.removed_edges, changes.removed_holes)):
            for one in removed.tolist():
                del self._loops[bool(is_hole), one]
        self._loops |= {_key(loop): loop for loop in changes.loops}

    def generators(self, *, which: Iterable[int] | None) -> list[Loop]:
        keys = sorted(self._loops) if which is None else [(False, edge) for edge in which]
        try:
            return [self._loops[key] for key in keys]
        except KeyError as missing:
            raise UnknownIdError(f"edge {missing.args[0][1]} is not a leftover edge") from None

    def changed_generators(self) -> tuple[list[Loop], list[Loop]]:
        before, self._last_listed = self._last_listed, dict(sorted(self._loops.items()))
        now = self._last_listed
        changed = [loop for key, loop in now.items() if not _are_equal(loop, before.get(key))]
        return changed, [loop for key, loop in before.items() if key not in now]


def _are_equal(loop: Loop, other: Loop | None) -> bool:
    return loop is other or (
        other is not None and all(map(np.array_equal, vars(loop).values(), vars(other).values()))
    )
