"""A layer of a scene in pieces, so that a small change sends little to the browser."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cotree_core._drawing.geometry import Integers

Piece = tuple[NDArray[Any], ...]
#: viser's handle of a node in its scene.
_Node = Any


def grouped(keys: Integers, *columns: NDArray[Any]) -> Iterator[tuple[int, Piece]]:
    """Part the rows of some columns by their keys, and keep their order."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    for key, rows in zip(distinct.tolist(), np.split(order, starts)[1:], strict=True):
        yield key, tuple(column[rows] for column in columns)


class Pieces:
    """`add` takes a name and a piece's arrays, and replaces the scene's node of that name."""

    def __init__(self, layer: str, add: Callable[..., _Node]) -> None:
        self._layer, self._add = layer, add
        self._shown: dict[int, tuple[Piece, _Node]] = {}

    def nodes(self) -> list[_Node]:
        return [node for _, node in self._shown.values()]

    def show(self, pieces: Mapping[int, Piece]) -> None:
        """Send those that differ from what is shown."""
        for key in self._shown.keys() - pieces.keys():
            self._shown.pop(key)[1].remove()
        for key, piece in pieces.items():
            if key not in self._shown or not all(map(np.array_equal, piece, self._shown[key][0])):
                self._shown[key] = piece, self._add(f"/{self._layer}/{key}", *piece)
