"""Strokes on a scan, as a sculpting tool makes them: it edits the volume, and meshes it again."""

import numpy as np

from cotree_cli.load import scan
from cotree_cli.load._workload import Draft
from cotree_cli.load.plan import Plan
from cotree_core import Batch, BatchResult, Map, formats
from cotree_core.hosting import sync_by, target_of
from cotree_core.model.arrays import Floats, Ids


class Sculptor:
    """The only writer of a map that starts as the plan's scan."""

    def __init__(self, plan: Plan, seed: int) -> None:
        assert plan.scan_width is not None
        self._volume = scan.scan_volume(plan.scan_width, plan.seed)
        self._random = np.random.default_rng(seed)
        self._mesh = scan.mesh_of(self._volume)
        if "stroke" in plan.mix:
            #: It hands out the same ids as the server's map.
            self._copy = Map.from_surface(formats.from_mesh(self._mesh).surface)

    def next_mesh(self) -> tuple[Floats, Ids]:
        """One that differs from the last, and so makes a revision."""
        before = self._mesh
        while np.array_equal(before[0], self._mesh[0]):
            scan.stroke(self._volume, self._random)
            self._mesh = scan.mesh_of(self._volume)
        return self._mesh

    def draft(self, size: int) -> Draft:
        """The next stroke, as the batch that a sync would find."""
        found: list[Batch] = []

        def apply(batch: Batch) -> BatchResult:
            found.append(batch)
            return self._copy.apply(batch, details=False)

        while not found:
            sync_by(self._copy, target_of(*self.next_mesh(), None), apply)
        return Draft(found[0], {})

    def acknowledge(self, draft: Draft, result: BatchResult) -> None:
        """The copy has told it all."""
