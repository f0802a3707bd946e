"""Boundaries that welding would close, or stitching at T-junctions.

A weld is suggested when boundary edges lie within both 1/10,000 of the mesh's extent and 1/100 of
its median boundary edge. Up to four tolerances are tried, from the widest down, and each trial
costs a stitching of the mesh. If none gives a surface, the note names mending too.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cotree_core._mesh.cleaning import clean_polygons, without_doubled_corners
from cotree_core._mesh.non_manifold import NonManifoldEdges
from cotree_core._mesh.t_junctions import t_junctions
from cotree_core._mesh.welding import CRACK_OF_EDGE, DOUBLE_ROUNDING, rounding_of, weld_within
from cotree_core._resources.claims import claim, stage
from cotree_core.formats.sources.values import PolygonList
from cotree_core.model.arrays import Floats, Ids, Indices
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.kernels.exporting import original_ids
from cotree_core.model.notes import Note, NoteKind
from cotree_core.model.polygons import Polygons, edge_keys
from cotree_core.model.surface import Surface
from cotree_core.model.wording import counted, listed

#: A crack is narrower than this part of the mesh's extent.
OF_EXTENT = 1e-4
_MAX_TRIALS = 4
#: What a search for cracks or for T-junctions takes.
_BYTES_A_RIM_EDGE, _BYTES_A_MERGED_CORNER = 420, 44


class _Rim(NamedTuple):
    """The boundary edges of a surface whose weights are lengths."""

    #: The ids of their vertices, with a split vertex once.
    vertices: Ids
    points: Floats
    #: Shape (edges, 2), indices into `vertices`.
    ends: Ids
    #: The hole beside each edge.
    holes: Indices
    #: The face beside each edge.
    faces: Indices
    widest_crack: float

    def gaps(self, tolerance: Floats | float, slivers: bool = True) -> tuple[Indices, Floats]:
        """Weld the vertices. Return their targets, and how far each newly paired edge moves.

        Without `slivers`, a hole that is one thin triangle does not count as a crack.
        """
        targets = weld_within(self.points, np.minimum(tolerance, np.full(3, self.widest_crack)))
        tails, heads = targets[self.ends].T
        keys, groups = np.unique(edge_keys(tails, heads), return_inverse=True)
        moves = np.hypot.reduce(self.points - self.points[targets], axis=1)
        # Edges that have the same ends already were cut apart, or left over by mending.
        own_keys = edge_keys(self.ends[:, 0], self.ends[:, 1])
        one_key = np.empty_like(keys)
        one_key[groups] = own_keys
        is_new = np.bincount(groups, own_keys != one_key[groups]) > 0
        is_paired = is_new[groups] & (tails != heads)
        if not slivers:
            is_thin = np.isin(self.holes, self.holes[tails == heads])
            is_paired &= ~is_thin | (np.bincount(self.holes)[self.holes] > 3)
        return targets, moves[self.ends[is_paired]].max(axis=1)


def _rim_of(surface: Surface) -> _Rim | None:
    if surface.positions is None or not surface.is_hole.any():
        return None
    boundary = np.flatnonzero(surface.is_hole[surface.sides[:, 1]])
    claim(_BYTES_A_RIM_EDGE * len(boundary))
    indices = surface.ends[boundary].ravel()
    names = original_ids(surface)
    vertices, firsts, ends = np.unique(names[indices], return_index=True, return_inverse=True)
    extent = max(float(np.ptp(axis * OF_EXTENT)) for axis in surface.positions.T)
    median = float(np.quantile(surface.weights[boundary], 0.5, method="lower"))
    points = surface.positions[indices[firsts]]
    faces, holes = surface.sides[boundary].T
    return _Rim(
        vertices, points, ends.reshape(-1, 2), holes, faces, min(extent, median * CRACK_OF_EDGE)
    )


@stage()
def rounding_merges(surface: Surface, mesh: PolygonList) -> Indices | None:
    """Return the vertex that each should become to close the cracks that rounding left, if any.

    A merge that would give an edge a third face is left out.
    """
    rim = _rim_of(surface)
    if rim is None or mesh.positions is None:
        return None
    largest, count = float(np.abs(mesh.positions).max()), len(mesh.positions)
    claim(_BYTES_A_MERGED_CORNER * len(mesh.corners))
    polygons = Polygons.of(mesh.corners, mesh.sizes)
    merges, unmerged = np.arange(count, dtype=np.int32), np.arange(count)
    closed = 0
    for reach in DOUBLE_ROUNDING * largest, rounding_of(rim.points, mesh.positions):
        targets, gaps = rim.gaps(reach)
        if len(gaps) > closed:
            closed, proposed = len(gaps), merges.copy()
            proposed[rim.vertices] = merges[rim.vertices[targets]]
            # Where a wider tolerance goes wrong, the narrower one stands.
            proposed = proposed[merges]
            is_harmful = np.isin(proposed, _newly_non_manifold(polygons, proposed))
            merges = np.where(is_harmful, merges, proposed)
    return None if np.array_equal(merges, unmerged) else merges


def _newly_non_manifold(polygons: Polygons, merges: Indices) -> Indices:
    """Return the ends of the edges that have more than two faces and a merged vertex."""
    merged = without_doubled_corners(polygons._replace(corners=merges[polygons.corners]))
    cleaned = clean_polygons(merged, [], mending=True)
    sides = NonManifoldEdges.of(cleaned).sides
    return np.append(cleaned.corners[sides], cleaned.heads()[sides])


@stage()
def weld_hints(surface: Surface, welded: Callable[[float], Surface]) -> list[Note]:
    """Suggest a tolerance if boundary edges nearly coincide in pairs, and it is seen to work.

    `welded` builds the same source again, with a tolerance.
    """
    rim = _rim_of(surface)
    if rim is None or not len(gaps := rim.gaps(math.inf, slivers=False)[1]):
        return []
    refused = []
    for tolerance in _tolerances(gaps):
        try:
            trial = welded(float(tolerance))
        except InvalidInputError:
            refused.append(tolerance)
            continue
        joined = len(rim.ends) - int(np.count_nonzero(trial.is_hole[trial.sides[:, 1]]))
        if joined > 0 and len(trial.edge_ids):
            text = (
                f"{counted(joined, 'boundary edge')} of {len(rim.ends)}"
                f" {'' if tolerance == '0' else 'nearly '}coincide in pairs;"
                f" --weld {tolerance} (weld={tolerance}) would join them"
            )
            return [Note(NoteKind.WELD_HINT, joined, text, float(tolerance))]
    if not refused:
        return []
    text = (
        f"{counted(len(gaps), 'boundary edge')} of {len(rim.ends)} lie within {refused[0]} of"
        " others, but welding them makes non-manifold edges, so it needs --mend (mend=True) too"
    )
    return [Note(NoteKind.WELD_HINT, len(gaps), text)]


@stage()
def t_junction_notes(surface: Surface) -> list[Note]:
    if (rim := _rim_of(surface)) is None:
        return []
    edges, vertices = t_junctions(rim.ends, rim.faces, rim.points)
    if not len(edges):
        return []
    text = (
        f"{counted(len(edges), 'boundary edge')} of {len(rim.ends)} pass through a vertex of other"
        f" faces ({listed(np.unique(rim.vertices[vertices]))}); a repair stitches such T-junctions"
    )
    return [Note(NoteKind.T_JUNCTIONS, len(edges), text)]


def _tolerances(gaps: Floats) -> Iterator[str]:
    """The powers of ten above the gaps, from the widest down, and then 0."""
    powers = np.unique(np.floor(np.log10(gaps[gaps > 0]))).astype(int)[::-1] + 1
    if len(powers) > _MAX_TRIALS - 1:
        powers = powers[np.linspace(0, len(powers) - 1, _MAX_TRIALS - 1).astype(int)]
    yield from (f"1e{power}" for power in powers)
    yield "0"
