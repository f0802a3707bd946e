"""Mending the faults that a repair made, by ever larger changes round each."""

from collections.abc import Iterator

import numpy as np

from cotree_core._resources.claims import claim
from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.repair.boxes import BoxTree
from cotree_core.repair.collisions import CROSSING, faults_of
from cotree_core.repair.half_edges import SOLID
from cotree_core.repair.patches import Region, compass, grown_disk, move, recap
from cotree_core.repair.tolerances import LARGEST_PATCH, REACHES

#: A blemish is worth the trouble of this many reaches.
_BLEMISH_REACHES = 3
#: The shares of the mean edge beside it by which a vertex tries to move.
_STEPS = (0.05, 0.3)


class Untangler:
    """Changes only the triangles that a repair changed, and the surface round them."""

    def __init__(self, tree: BoxTree, typical_edge: float, areas: Floats, is_excused: Mask) -> None:
        """`areas` has the area of each name's piece. `is_excused` is for the given rows, and -1."""
        self._tree, self._mesh, self._edge = tree, tree.mesh, typical_edge
        self._areas, self._is_excused = areas, is_excused

    def untangle(self, *, blemishes: bool, left_alone: Ids) -> None:
        """Mend crossings, and if asked blemishes, at the changed triangles but those left alone."""
        mesh = self._mesh
        rows = np.setdiff1d(mesh.changed_triangles(), left_alone, assume_unique=True)
        for turn, reach in enumerate(REACHES):
            blemishes &= turn < _BLEMISH_REACHES
            rows = rows[~self._is_excused[mesh.given_rows[rows]]]
            rows = rows[faults_of(self._tree.scene, rows, blemishes=blemishes) > 0]
            suspects = [rows]
            for seed in rows[:, None]:
                claim(0)
                for mend in self._remake, self._nudge:
                    if self._faults(seed, blemishes):
                        suspects += mend(seed, reach * self._edge, blemishes)
            rows = np.unique(np.concatenate(suspects))

    def _faults(self, rows: Ids, blemishes: bool) -> int:
        return int(faults_of(self._tree.scene, rows, blemishes=blemishes).sum())

    def _corners(self, seed: Ids, blemishes: bool) -> Ids:
        """Those that may change. For a mere blemish, only the corners of caps may."""
        mesh = self._mesh
        corners = mesh.triangles[seed[0]].astype(np.int64)
        if not blemishes or self._faults(seed, False):
            return corners
        return corners[[mesh.given_rows[mesh.star(corner) // 3].min() < 0 for corner in corners]]

    def _remake(self, seed: Ids, reach: float, blemishes: bool) -> Iterator[Ids]:
        """Cap anew a disk round a corner of the triangle. Yield the rows that change."""
        mesh = self._mesh
        for corner in self._corners(seed, blemishes).tolist():
            disk = grown_disk(mesh, seed, Region(tuple(mesh.points[corner]), reach))
            if len(disk.rows) == 1 or disk.area > LARGEST_PATCH * self._areas[mesh.names[corner]]:
                continue
            below = min(self._faults(disk.rows, blemishes), CROSSING)
            if (rows := recap(self._tree, disk, below)) is not None:
                yield rows
                return

    def _nudge(self, seed: Ids, reach: float, blemishes: bool) -> Iterator[Ids]:
        """Move the corners of the triangle that are on no boundary. Yield the rows that change."""
        mesh = self._mesh
        for corner in self._corners(seed, blemishes)[:, None]:
            star, home = mesh.star(corner[0]), mesh.points[corner]
            if (mesh.states[star // 3] != SOLID).any() or not self._faults(seed, blemishes):
                continue
            spokes = mesh.points[mesh.heads(star)] - home
            lengths = np.linalg.norm(spokes, axis=1, keepdims=True)
            # Along an edge it stays on the surface. Only a crossing is a reason to leave that.
            ways = spokes / lengths.clip(1e-300) * np.minimum(lengths, lengths.mean())
            if self._faults(seed, False):
                ways = np.vstack([ways, lengths.mean() * compass(spokes.mean(axis=0))])
            steps = np.minimum(_STEPS, reach / (lengths.mean() or 1))
            trials = (step * way for step in steps for way in ways)
            below = self._faults(star // 3, blemishes)
            if move(self._tree, corner, star // 3, trials, below, blemishes=blemishes):
                yield star // 3
