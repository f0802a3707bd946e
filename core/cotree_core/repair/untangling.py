"""Mending the faults that a repair made, by ever larger changes round each."""

from collections.abc import Iterator

import numpy as np

from cotree_core._resources.claims import claim
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.repair.collisions import CROSSING, crossing_triangles, faults_of
from cotree_core.repair.half_edges import SOLID
from cotree_core.repair.patches import Region, compass, grown_disk, move, recap
from cotree_core.repair.pieces import Pieces
from cotree_core.repair.rims import normals_of
from cotree_core.repair.tolerances import LARGEST_PATCH, REACHES

#: For this many reaches blemishes are mended too. After them, what is in the way may change.
_GENTLE_TURNS = 3
#: The shares of the mean edge beside it by which a vertex tries to move.
_STEPS = (0.05, 0.3)
#: In typical edges. Testing a cap's longer triangles is slow, and a tent does more for them.
_LONGEST_NUDGED = 12
#: The shares of the reach by which a tent's apex tries to clear an obstacle.
_LIFTS = (0.5, -0.5, 1.0, -1.0, 2.0, -2.0)


class Untangler:
    """Changes only the triangles that a repair changed, and the surface round them."""

    def __init__(self, pieces: Pieces, typical_edge: float, is_excused: Mask) -> None:
        """`is_excused` tells of each given row, and of -1, whether it may cross."""
        self._pieces, self._tree, self._mesh = pieces, pieces.tree, pieces.tree.mesh
        self._edge, self._is_excused = typical_edge, is_excused
        self._nudged: set[int] = set()

    def untangle(self, *, blemishes: bool, left_alone: Ids) -> None:
        """Mend crossings, and if asked blemishes, at the changed triangles but those left alone."""
        rows = np.setdiff1d(self._mesh.changed_triangles(), left_alone, assume_unique=True)
        for turn, reach in enumerate(REACHES):
            blemishes &= turn < _GENTLE_TURNS
            rows = self._unexcused(rows)
            rows = rows[faults_of(self._tree.scene, rows, blemishes=blemishes) > 0]
            if not len(rows):
                return
            trials = [(row, mend) for row in rows[:, None] for mend in (self._remake, self._nudge)]
            if turn >= _GENTLE_TURNS:
                trials += [(row, self._lift) for row in rows[self._is_cap(rows), None]]
                trials += [(row, self._remake) for row in self._obstacles(rows)[:, None]]
            suspects, self._nudged = [rows], set()
            for seed, mend in trials:
                claim(0)
                if self._faults(seed, blemishes):
                    suspects += mend(seed, reach * self._edge, blemishes)
            rows = np.unique(np.concatenate(suspects))

    def _unexcused(self, rows: Ids) -> Ids:
        return rows[~self._is_excused[self._mesh.given_rows[rows]]]

    def _is_cap(self, rows: Ids) -> Mask:
        return self._mesh.given_rows[rows] < 0

    def _pieces_of(self, rows: Ids) -> Indices:
        return self._pieces.owners(self._tree.scene, rows)

    def _obstacles(self, rows: Ids) -> Ids:
        """What these triangles cross of their own pieces, such as a bump that pierces a cap."""
        crossed = self._unexcused(np.setdiff1d(crossing_triangles(self._tree.scene, rows), rows))
        return crossed[np.isin(self._pieces_of(crossed), self._pieces_of(rows))]

    def _faults(self, rows: Ids, blemishes: bool) -> int:
        return int(faults_of(self._tree.scene, rows, blemishes=blemishes).sum())

    def _corners(self, seed: Ids, blemishes: bool) -> Ids:
        """Those that may change. For a mere blemish, only the corners of caps may."""
        mesh = self._mesh
        corners: Ids = mesh.triangles[seed[0]].astype(np.int64)
        if not blemishes or self._faults(seed, False):
            return corners
        return corners[[mesh.given_rows[mesh.star(corner) // 3].min() < 0 for corner in corners]]

    def _remake(self, seed: Ids, reach: float, blemishes: bool) -> Iterator[Ids]:
        """Cap anew a disk round a corner of the triangle. Yield the rows that change."""
        mesh, largest = self._mesh, LARGEST_PATCH * self._pieces.areas[self._pieces_of(seed)[0]]
        for corner in self._corners(seed, blemishes).tolist():
            disk = grown_disk(mesh, seed, Region(tuple(mesh.points[corner]), reach))
            if len(disk.rows) == 1 or disk.area > largest:
                continue
            below = min(self._faults(disk.rows, blemishes), CROSSING)
            if (rows := recap(self._tree, disk, below)) is not None:
                yield rows
                return

    def _lift(self, seed: Ids, reach: float, blemishes: bool) -> Iterator[Ids]:
        """Raise a cap like a tent over what it crosses. Yield the rows that change."""
        mesh, scene = self._mesh, self._tree.scene
        crossed = np.setdiff1d(crossing_triangles(scene, seed), seed)
        middle = mesh.points[mesh.triangles[crossed]].mean(axis=(0, 1))
        beside = mesh.twins[3 * seed[0] + np.arange(3)].astype(np.int64) // 3
        beside = beside[self._is_cap(beside) & (faults_of(scene, beside, blemishes=False) > 0)]
        up = normals_of(mesh, seed)[0]
        apexes = middle + np.outer(_LIFTS, reach * up / (np.linalg.norm(up) or 1))
        for rows in np.append(seed, beside), *(np.append(seed, row) for row in beside), seed:
            # With a new corner for each triangle, they are a disk.
            if len(np.unique(mesh.triangles[rows])) == len(rows) + 2:
                disk = grown_disk(mesh, rows, Region(tuple(middle), 0.0), spared=0)
                below = self._faults(rows, blemishes)
                if (made := recap(self._tree, disk, below, apexes)) is not None:
                    yield made
                    return

    def _nudge(self, seed: Ids, reach: float, blemishes: bool) -> Iterator[Ids]:
        """Move the corners of the triangle that are on no boundary. Yield the rows that change."""
        mesh = self._mesh
        for corner in self._corners(seed, blemishes)[:, None]:
            star, home = mesh.star(corner[0]), mesh.points[corner]
            is_fixed = corner[0] in self._nudged or (mesh.states[star // 3] != SOLID).any()
            if is_fixed or not self._faults(seed, blemishes):
                continue
            self._nudged.add(corner[0])
            spokes = mesh.points[mesh.heads(star)] - home
            lengths = np.linalg.norm(spokes, axis=1, keepdims=True)
            if self._is_cap(seed)[0] and lengths.max() > _LONGEST_NUDGED * self._edge:
                continue
            # Along an edge it stays on the surface. Only a crossing is a reason to leave that.
            ways = spokes / lengths.clip(1e-300) * np.minimum(lengths, lengths.mean())
            if self._faults(seed, False):
                ways = np.vstack([ways, lengths.mean() * compass(spokes.mean(axis=0))])
            steps = np.minimum(_STEPS, reach / (lengths.mean() or 1))
            trials = (step * way for step in steps for way in ways)
            below = self._faults(star // 3, blemishes)
            if move(self._tree, corner, star // 3, trials, below, blemishes=blemishes):
                yield star // 3
