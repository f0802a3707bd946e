"""A layer of loops, in which each keeps its colour and its piece for as long as it lasts."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from cotree_cli._drawing.pieces import Piece, Pieces
from cotree_client import Loop
from cotree_core._drawing.geometry import Colour, Geometry, Integers, loop_colour

_LOOPS_A_PIECE = 16


class LoopLayer:
    """`key_of` says which loops of two revisions are the same one."""

    def __init__(self, pieces: Pieces, key_of: Callable[[Loop], Hashable]) -> None:
        self.pieces, self._key_of = pieces, key_of
        self._colours: dict[Hashable, int] = {}
        self._drawn: tuple[Geometry | None, list[Loop]] = None, []

    def colour(self, loop: Loop) -> Colour:
        return loop_colour(self._colours[self._key_of(loop)])

    def changes(
        self, geometry: Geometry, loops: Sequence[Loop], thickness: float
    ) -> dict[Pieces, dict[int, Piece]]:
        """What to show, or nothing if the geometry and the loops are the same objects as before."""
        if self._drawn == (geometry, list(loops)):
            return {}
        self._drawn, keys = (geometry, list(loops)), list(map(self._key_of, loops))
        self._assign_colours(keys)
        walks = defaultdict[int, list[tuple[Integers, Colour]]](list)
        for key, loop in sorted(zip(keys, loops, strict=True), key=lambda p: self._colours[p[0]]):
            index = self._colours[key]
            walks[index // _LOOPS_A_PIECE].append((loop.vertices, loop_colour(index)))
        pieces: dict[int, Piece] = {}
        for number, group in walks.items():
            segments, paints = geometry.coloured_walks(group)
            if len(segments):
                pieces[number] = segments, _linear(np.stack([paints] * 2, 1)), np.array(thickness)
        return {self.pieces: pieces}

    def _assign_colours(self, keys: list[Hashable]) -> None:
        """A new loop takes the first free colour."""
        kept = {key: self._colours[key] for key in keys if key in self._colours}
        used = set(kept.values())
        free = (index for index in itertools.count() if index not in used)
        self._colours = {key: kept[key] if key in kept else next(free) for key in keys}


def _linear(colours: Any) -> Any:
    """viser takes the colours of single segments as linear light, not as sRGB."""
    return np.rint(255 * (colours / 255) ** 2.2).astype(np.uint8)
