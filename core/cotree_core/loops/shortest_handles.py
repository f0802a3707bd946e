"""The handles that cutting along shortest non-separating cycles removes, one by one."""

import dataclasses
import math

import numpy as np

from cotree_core.loops.crossing import CrossingSearch
from cotree_core.loops.cycles import ANY_LENGTH, APPROXIMATION, CycleSearch, GreedyCycles
from cotree_core.loops.signatures import CapJoiner, EdgeClasses
from cotree_core.loops.surgery import Workpiece
from cotree_core.loops.traversal import (
    Orientation,
    center_of,
    measured_loop,
    require_lengths,
)
from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.loops import Handle, Progress
from cotree_core.model.repairs import Repair
from cotree_core.model.steering import Length, length_on
from cotree_core.model.surface import Surface, SurfaceLike, as_surface
from cotree_core.repair.kinds import loop_kinds


def _roomy_piece(surface: Surface) -> Workpiece:
    # A simple cycle has no more edges than there are vertices, so the first always fits.
    return Workpiece(surface, len(surface.vertex_ids), len(surface.vertex_ids))


class HandleCutter(GreedyCycles[Workpiece]):
    """Removes handles from a copy of a surface, a step at a time. Loops are in the given ids."""

    def __init__(
        self, surface: Surface, approximate: bool = False, progress: Progress | None = None
    ) -> None:
        require_lengths(surface)
        self._surface, self._orientation = surface, Orientation(surface.se)
        classes = EdgeClasses(surface.se)
        search = CycleSearch(_roomy_piece(surface), classes.signatures())
        super().__init__(search, classes.rank, progress)
        self._slack = APPROXIMATION if approximate else 1.0
        self._joiner = CapJoiner(len(search.piece.ends))
        self._crossing: CrossingSearch | None = None
        #: From the surface that the workpiece was made of to the given one.
        self._edge_origins = np.arange(len(surface.ends), dtype=np.int32)
        self._vertex_origins = np.arange(len(surface.vertex_ids))
        #: The darts in the workpiece of the loops found since the last cut.
        self._offered: dict[Handle, Indices] = {}
        #: The loops that have been cut, in order.
        self.removed: list[Handle] = []

    @property
    def euler_genus(self) -> int:
        """Of what is left."""
        return self._rank

    def _renew_signatures(self) -> None:
        piece = self._search.piece
        classes = EdgeClasses(piece.se[: 4 * piece.edge_count])
        self._search.signatures[: piece.edge_count] = classes.signatures()

    def _original(self, darts: Indices) -> Indices:
        edges = self._edge_origins[self._search.piece.edge_origins[darts >> 1]]
        return np.asarray(2 * edges + (darts & 1))

    def _offer(self, darts: Indices) -> Handle:
        original = self._original(darts)
        loop = measured_loop(self._surface, self._orientation, original)
        handle = Handle(**vars(loop), center=center_of(self._surface, original))
        self._offered[handle] = darts
        return handle

    def shortest(self, below: float = math.inf) -> Handle | None:
        """The shortest non-separating cycle of what is left, if it is shorter than `below`."""
        if self._rank == 2 and self._slack == 1:
            darts = self._last_handle(below)
        else:
            darts = self._next_cycle(below, self._slack)
        return self._offer(darts) if len(darts) else None

    def _last_handle(self, below: float) -> Indices:
        """A scan's last handle is its true one, whose many long cycles nearly tie.

        Two rough cycles that cross are a basis now, so each other cycle crosses one of them.
        """
        rough = self._next_cycle(below, ANY_LENGTH)
        if len(rough) == 0 or self._orientation.is_one_sided(self._original(rough)):
            return self._next_cycle(below, 1.0)
        across, length = self._crossing_search(), self._search.piece.length
        other = across.shortest([rough], math.inf, APPROXIMATION)
        best = min(rough, other, key=length)
        self._reporter.stage = (self._reporter.stage[1], 1.0)
        for crossed, floor in (other, 0.0), (rough, across.floor):
            if floor < length(best) and len(found := across.shortest([crossed], length(best), 1.0)):
                best = found
        return best

    def _crossing_search(self) -> CrossingSearch:
        if self._crossing is None:
            self._crossing = CrossingSearch(CycleSearch(self._search.piece), self._reporter)
        return self._crossing

    def partner(self, handle: Handle) -> Handle | None:
        """The shortest cycle that crosses a loop an odd number of times; None for a cross-cap.

        The loop must have been found since the last cut.
        """
        if handle.one_sided:
            return None
        across = self._crossing_search()
        return self._offer(across.shortest([self._offered[handle]], math.inf, self._slack))

    def cut(self, handle: Handle) -> None:
        """Cut along a loop found since the last cut, and cap the openings."""
        edges = (self._offered[handle] >> 1).astype(np.int64)
        self._offered.clear()
        if self._search.piece.edge_count + len(edges) > len(self._search.piece.ends):
            self._make_room()
        search, piece = self._search, self._search.piece
        first_copy, signatures = piece.edge_count, search.signatures[edges]
        parents = piece.slit(edges)
        search.signatures[first_copy : piece.edge_count] = signatures
        copies = np.arange(piece.vertex_count - len(parents), piece.vertex_count, dtype=np.int32)
        search.bounds[copies] = search.bounds[parents]
        # A cycle that is non-trivial now was so before, and passed a source then.
        search.is_source[copies] = search.is_source[parents]
        search.add_sources(copies[search.is_source[copies]])
        self._rank -= 1 if handle.one_sided else 2
        # A cross-cap's one cap passes each edge twice, so its signature is zero already.
        if self._rank and not handle.one_sided:
            caps = 4 * int(edges[0]) + 1, 4 * first_copy
            signature = int(np.bitwise_xor.reduce(signatures))
            self._joiner.cancel(piece.se, caps, signature, search.signatures)
        self.removed.append(handle)

    def _capped(self) -> tuple[Surface, Ids]:
        surface, origins = self._search.piece.finish(as_holes=False)
        return surface, self._vertex_origins[origins]

    def _make_room(self) -> None:
        """Start a larger workpiece. Edges and vertices keep their indices."""
        old, full = self._search, self._search.piece
        surface, self._vertex_origins = self._capped()
        self._edge_origins = self._edge_origins[full.edge_origins[: full.edge_count]]
        piece = _roomy_piece(surface)
        self._search = CycleSearch(piece, old.signatures, old.bounds)
        self._search.watch_signatures()
        self._joiner, self._crossing = CapJoiner(len(piece.ends)), None

    def finish(self) -> Repair:
        """The surface that is left. The cutter is of no more use after this."""
        surface, origins = self._capped()
        return Repair(
            removed=_by_length(self.removed),
            surface=surface,
            original_vertices=self._surface.vertex_ids[origins],
        )


def _by_length(found: list[Handle]) -> list[Handle]:
    return sorted(found, key=lambda handle: handle.length)


def _cut_below(
    surface: SurfaceLike, below: Length, approximate: bool, progress: Progress | None
) -> HandleCutter:
    limit = length_on(surface := as_surface(surface), below, "below")
    cutter = HandleCutter(surface, approximate, progress)
    while handle := cutter.shortest(limit):
        cutter.cut(handle)
    cutter.report_done()
    return cutter


def remove_handles(
    surface: SurfaceLike,
    below: Length,
    *,
    approximate: bool = False,
    progress: Progress | None = None,
) -> Repair:
    """Cut along each loop of `handles(surface, below=below)`, and cap each opening with one face.

    The result has no non-separating cycle shorter than `below`. Holes stay as they are. The
    caps coincide, so for a mesh that other tools are to read, use `repair`.

    Cost: that of `handles`.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.
        below: Handles and cross-caps go if their loops are shorter than this.
        approximate: Whether a loop may be up to 1.25 times as long as the shortest. That is
            quicker where many nearly tie.
        progress: Called with the fraction done. It returns False to stop.

    Returns:
        The loops that were cut, and a new surface. The given one does not change.

    Raises:
        InvalidInputError: A weight or `below` is negative.
        CancelledError: `progress` returned False.

    Examples:
        >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
        >>> cotree.Map.from_surface(cotree.loops.remove_handles(torus, below=3.0)).genus
        0
    """
    return _cut_below(surface, below, approximate, progress).finish()


def handles(
    surface: SurfaceLike,
    *,
    below: Length = math.inf,
    approximate: bool = False,
    progress: Progress | None = None,
) -> list[Handle]:
    """Find the handles and cross-caps, each by a short loop.

    Each loop is the shortest non-separating cycle that is left after cutting along the earlier ones
    and capping the openings. Holes count as filled. A two-sided loop belongs to a handle, and a
    one-sided loop to a cross-cap. With `approximate`, the limit `below` is still exact.

    A loop has a `kind` only on an orientable surface with positions, and the kind may be wrong if
    the surface intersects itself. The material is what a component encloses, however its faces are
    wound. A component that lies inside an odd number of others is the wall of a cavity, and has the
    material outside.

    Cost: nearly linear where handles are small, because each search stays near its own handle. At
    worst it is that of `shortest_cycle` for each handle.

    Args:
        surface: A `Surface`, or what has one, such as a `Map` or a `Reading`.
        below: Only loops shorter than this are sought. "2%" is of the bounding box's diagonal.
        approximate: Whether a loop may be up to 1.25 times as long as the shortest. That is
            quicker where many nearly tie.
        progress: Called with the fraction done. It returns False to stop.

    Returns:
        The loops, shortest first, each with its length, center and kind.

    Raises:
        InvalidInputError: A weight or `below` is negative.
        CancelledError: `progress` returned False.

    Examples:
        >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
        >>> cotree.loops.handles(torus)
        [Handle(vertices=[0, 0], edges=[0], one_sided=False, length=2.0)]
    """
    surface = as_surface(surface)
    found = _cut_below(surface, below, approximate, progress).removed
    kinds = zip(found, loop_kinds(surface, found), strict=True)
    return _by_length([dataclasses.replace(handle, kind=kind) for handle, kind in kinds])
