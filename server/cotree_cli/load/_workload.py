"""A torus, and batches for it that stay valid however its writers interleave.

Vertex v of the grid owns the edges 3v (right), 3v + 1 (down) and 3v + 2 (diagonal). Flips turn
diagonals in the top rows, where each writer has squares of its own. The other edits attach new
edges to the right edges of the lower rows, and their writer takes them out again once it has been
told their ids. So the map keeps its size, and no edge that a writer names can be gone.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cotree_cli.load.plan import OPERATIONS, flip_squares
from cotree_client import Batch, BatchResult, Op, RotationSystem

_UNDO = {"insert": Op.DELETE, "expand": Op.CONTRACT, "handle": Op.DELETE}

_Ids = NDArray[np.int64]


def _neighbour(vertices: _Ids, side: int, down: int, right: int) -> _Ids:
    row, column = np.divmod(vertices, side)
    return np.asarray((row + down) % side * side + (column + right) % side)


def torus(side: int, seed: int) -> RotationSystem:
    """A triangulated torus with random weights."""
    here = np.arange(side * side)
    left, corner, above = (_neighbour(here, side, *step) for step in [(0, -1), (-1, -1), (-1, 0)])
    rotations = [3 * here, 3 * here + 2, 3 * here + 1, 3 * left, 3 * corner + 2, 3 * above + 1]
    weights = np.random.default_rng(seed).random(3 * len(here))
    return RotationSystem(np.stack(rotations, axis=1), weights=weights)


class Draft(NamedTuple):
    """A batch, with how many edges of each kind it makes, in their order."""

    columns: Batch
    made: dict[str, int]


def operation_counts(
    random: np.random.Generator, mix: Mapping[str, float], names: Sequence[str], size: int
) -> dict[str, int]:
    """Draw how many of each operation a batch has."""
    shares = np.array([mix.get(name, 0.0) for name in names])
    return dict(zip(names, random.multinomial(size, shares / shares.sum()).tolist(), strict=True))


class Workload:
    """The batches of one of a map's writers. They must be applied in order."""

    def __init__(
        self, side: int, mix: Mapping[str, float], writer: int, writers: int, seed: int
    ) -> None:
        self._side, self._mix = side, mix
        self._random = np.random.default_rng([seed, writer])
        self._squares = self._random.permutation(np.arange(writer, flip_squares(side), writers))
        self._flips = 0
        self._extra_edges: dict[str, deque[int]] = {name: deque() for name in _UNDO}

    def draft(self, size: int) -> Draft:
        random = self._random
        counts = operation_counts(random, self._mix, OPERATIONS, size)
        lasting = random.integers(0, 2 * self._side**2, counts["reweight"])
        parts = [(Op.SET_WEIGHT, lasting // 2 * 3 + lasting % 2)]
        weighed = len(lasting)
        made = {}
        for name, undo in _UNDO.items():
            if counts[name]:
                extra = self._extra_edges[name]
                undone = [extra.popleft() for _ in range(min(counts[name], len(extra)))]
                made[name] = counts[name] - len(undone)
                weighed += made[name]
                parts += [(undo, np.array(undone, np.int64)), self._additions(name, made[name])]
        if counts["flip"]:
            parts.append((Op.FLIP_EDGE, self._diagonals(counts["flip"])))
        ops = np.repeat([op.value for op, _ in parts], [len(ids) for _, ids in parts])
        ids = np.concatenate([ids.ravel() for _, ids in parts])
        return Draft(Batch.from_columns(ops, ids, random.random(weighed)), made)

    def acknowledge(self, draft: Draft, result: BatchResult) -> None:
        """Learn the ids of the edges that a batch made."""
        new_edges = result.new_edges
        for name, count in draft.made.items():
            self._extra_edges[name].extend(new_edges[:count])
            new_edges = new_edges[count:]

    def _additions(self, name: str, count: int) -> tuple[Op, _Ids]:
        first_vertex = flip_squares(self._side) + self._side
        draws = self._random.integers(4 * first_vertex, 4 * self._side**2, (count, 2))
        flags = 12 * (draws >> 2) + (draws & 3)
        if name != "handle":
            # Double the edge, or subdivide it. Neither changes the genus.
            flags[:, 1] = flags[:, 0] ^ (2 if name == "insert" else 1)
        return Op.EXPAND if name == "expand" else Op.INSERT, flags

    def _diagonals(self, count: int) -> _Ids:
        laps, places = np.divmod(self._flips + np.arange(count), len(self._squares))
        self._flips += count
        here = self._squares[places]
        right, below, across = (
            _neighbour(here, self._side, *step) for step in [(0, 1), (1, 0), (1, 1)]
        )
        return np.where(laps % 2, [right, below], [here, across]).T
