"""Mesh edits for any surface with positions, which stay valid however its writers interleave.

Flips and splits happen in *quads*: pairs of triangles that share an edge. No two quads share a
vertex, and each belongs to one writer and one operation. A flip turns a quad's diagonal, back and
forth. A split is collapsed again once its writer has been told the new vertex.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from cotree_cli._terminal import CommandError
from cotree_cli.load._workload import Draft, operation_counts
from cotree_cli.load.plan import MESH_OPERATIONS, Plan
from cotree_client import Batch, BatchResult, Op, Surface
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.polygons import edge_keys

#: The farthest that a vertex goes from its first place, along each axis, in median edge lengths.
_REACH = 0.1


@dataclass(frozen=True)
class EditableMesh:
    """What writers need to know of a surface."""

    vertex_ids: Ids
    positions: Floats
    reach: float
    #: Vertex ids: the ends of each quad's diagonal, and then those of its other diagonal.
    quads: Ids

    @classmethod
    def of(cls, surface: Surface, plan: Plan) -> Self:
        if surface.positions is None or not len(surface.edge_ids):
            raise CommandError(f"mesh edits need positions and edges, which {plan.mesh} lacks")
        quads = np.empty((0, 4), np.int64)
        if plan.mix.get("flip") or plan.mix.get("split"):
            quads = _separate_quads(surface, np.random.default_rng(plan.seed))
            if len(quads) < 2 * plan.writers:
                raise CommandError(
                    "to flip or split, each writer needs 2 separate pairs of triangles, and"
                    f" {plan.mesh} has {len(quads)} in all: use --mix move"
                )
        tails, heads = surface.positions[surface.ends.T]
        reach = _REACH * float(np.median(np.linalg.norm(tails - heads, axis=1)))
        return cls(surface.vertex_ids, surface.positions, reach, surface.vertex_ids[quads])


def _separate_quads(surface: Surface, random: np.random.Generator) -> Ids:
    """Of the quads with one diagonal, those that come first, in a random order, at all corners."""
    ends, sides = surface.ends.astype(np.int64), surface.sides.ravel()
    is_triangle = (np.bincount(sides, minlength=len(surface.face_ids)) == 3) & ~surface.is_hole
    # A triangle's sides name each of its corners twice.
    corner_sums = np.bincount(sides, np.repeat(ends.sum(axis=1), 2), len(is_triangle)) // 2
    apexes = corner_sums[surface.sides].astype(np.int64) - ends.sum(axis=1, keepdims=True)
    quads = np.hstack([ends, apexes])[is_triangle[surface.sides].all(axis=1)]
    keys = np.sort(edge_keys(*ends.T))

    def edges_between(pairs: Ids) -> Ids:
        wanted = edge_keys(*pairs.T)
        return np.asarray(keys.searchsorted(wanted, "right") - keys.searchsorted(wanted))

    quads = quads[(np.diff(np.sort(quads), axis=1) > 0).all(axis=1)]
    quads = quads[edges_between(quads[:, 2:]) == 0]
    for pair in [0, 1], [0, 2], [0, 3], [1, 2], [1, 3]:
        quads = quads[edges_between(quads[:, pair]) == 1]
    quads = random.permutation(quads)
    places = np.arange(len(quads))[:, None]
    first_at = np.full(len(surface.vertex_ids), len(quads))
    np.minimum.at(first_at, quads, places)
    separate: Ids = quads[(first_at[quads] == places).all(axis=1)]
    return separate


class MeshWorkload:
    """The batches of one of a map's writers. They must be applied in order."""

    def __init__(
        self, mesh: EditableMesh, mix: Mapping[str, float], writer: int, writers: int, seed: int
    ) -> None:
        self._mesh, self._mix = mesh, mix
        self._random = np.random.default_rng([seed, writer])
        quads = mesh.quads[writer::writers].tolist()
        self._flippable: deque[list[int]] = deque(quads[::2])
        #: The diagonals to split, those whose split is unanswered, and (diagonal, new vertex).
        self._whole: deque[list[int]] = deque(quad[:2] for quad in quads[1::2])
        self._unanswered: deque[list[int]] = deque()
        self._split: deque[tuple[list[int], int]] = deque()

    def draft(self, size: int) -> Draft:
        counts = operation_counts(self._random, self._mix, MESH_OPERATIONS, size)
        ops, ids = list[Op](), list[int]()
        for _ in range(counts["flip"]):
            quad = self._flippable.popleft()
            self._flippable.append(quad[2:] + quad[:2])
            ops.append(Op.FLIP_EDGE)
            ids += quad[:2]
        for _ in range(counts["split"]):
            if self._split:
                diagonal, middle = self._split.popleft()
                self._whole.append(diagonal)
                ops.append(Op.COLLAPSE_EDGE)
                ids += diagonal[0], middle
            elif self._whole:
                self._unanswered.append(self._whole.popleft())
                ops.append(Op.SPLIT_EDGE)
                ids += self._unanswered[-1]
        # Moves also stand in for splits while all quads wait for their answers.
        mesh, moves = self._mesh, size - len(ops)
        moved = self._random.integers(len(mesh.vertex_ids), size=moves)
        positions = mesh.positions[moved] + mesh.reach * self._random.uniform(-1, 1, (moves, 3))
        ops += [Op.MOVE_VERTEX] * moves
        ids += mesh.vertex_ids[moved].tolist()
        return Draft(Batch.from_columns(ops, ids, positions.ravel()), {})

    def acknowledge(self, draft: Draft, result: BatchResult) -> None:
        """Learn the ids of the vertices that a batch made."""
        self._split.extend((self._unanswered.popleft(), new) for new in result.new_vertices)
