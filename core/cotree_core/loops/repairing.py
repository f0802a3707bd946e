"""`repair`: a mesh without its small handles, tunnels, holes and loose pieces."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from cotree_core._mesh.polygons import edge_lengths, surface_from_polygons
from cotree_core.loops.shortest_handles import HandleCutter
from cotree_core.model.arrays import Ids
from cotree_core.model.kernels.exporting import layout_of, original_ids
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.loops import Handle, Progress
from cotree_core.model.repairs import Repair, RepairReport, check_repair
from cotree_core.model.surface import Surface, SurfaceLike, as_surface
from cotree_core.repair.caps import Opening
from cotree_core.repair.choices import Choices
from cotree_core.repair.half_edges import GONE, HOLE, SOLID, HalfEdges
from cotree_core.repair.kinds import Classifier
from cotree_core.repair.parting import part_vertices
from cotree_core.repair.pieces import Pieces
from cotree_core.repair.severing import sever

#: Where a loop's caps would collide, the handle's other loop may be this many times as long.
_LONGEST_DETOUR = 3.0


class _Traced(NamedTuple):
    loop: Handle
    path: Ids
    kind: str


class _Repairer:
    """One repair, step by step."""

    def __init__(self, surface: Surface, choices: Choices) -> None:
        self._surface, self._choices = surface, choices
        layout = layout_of(surface, True, "a mesh of triangles")
        self._mesh = HalfEdges(layout.polygons, layout.positions)
        self._source_ids = original_ids(surface)[layout.sources]
        self._vertex_ids = surface.vertex_ids[layout.sources]
        points = self._mesh.positions(np.arange(len(layout.sources)))
        # The loops are sought on the polygons, as `handles` does, unless those gained vertices.
        if len(points) > len(surface.vertex_ids):
            surface, _ = surface_from_polygons(layout.polygons.corners.reshape(-1, 3), points)
        lengths = edge_lengths(surface.ends, points, surface.vertex_ids)
        self._searched = dataclasses.replace(surface, weights=lengths)
        self._given_triangles = self._mesh.triangle_count
        self._pieces = Pieces(self._mesh)
        self._classifier = Classifier(self._mesh, self._pieces)
        self._is_dropped = np.zeros(len(self._pieces.sizes), np.bool_)
        self._copies: dict[int, list[int]] = {}
        self._removed: list[Handle] = []
        self._kept_handles = self._filled_holes = 0

    @property
    def genus(self) -> int:
        return int(self._pieces.genera[~self._is_dropped].sum())

    def drop_pieces(self) -> None:
        mesh, pieces = self._mesh, self._pieces
        self._is_dropped = self._choices.pieces_to_drop(pieces.sizes, pieces.centers)
        if self._is_dropped.any():
            owners = self._pieces.labels[mesh.triangles[: mesh.triangle_count, 0]]
            mesh.states[np.flatnonzero(self._is_dropped[owners])] = GONE

    def fill_holes(self) -> None:
        mesh = self._mesh
        if not self._choices.fills_holes:
            return
        centres = mesh.hole_centres[mesh.states[mesh.leaving[mesh.hole_centres] // 3] == HOLE]
        fans = [mesh.star(centre)[::-1] // 3 for centre in centres.tolist()]
        rims = [mesh.twins[3 * fan].astype(np.int64) for fan in fans]
        sides = [mesh.points[mesh.heads(rim)] - mesh.points[mesh.tails[rim]] for rim in rims]
        lengths = np.array([np.linalg.norm(side, axis=1).sum() for side in sides])
        for hole in np.flatnonzero(self._choices.holes_to_fill(lengths, mesh.positions(centres))):
            opening = Opening(mesh, self._pieces.tree, rims[hole], mesh.wedges(rims[hole])[0])
            opening.cap()
            opening.close()
            mesh.states[fans[hole]] = GONE
            self._filled_holes += 1

    def remove_handles(self, approximate: bool, progress: Progress | None) -> None:
        """Deal with the smallest handles."""
        count, below = self.genus - self._choices.genus, self._choices.below
        if count <= 0 or not below:
            return
        cutter = HandleCutter(self._searched, approximate=approximate, progress=progress)
        while count and (shortest := cutter.shortest(below)):
            if self._is_dropped[self._pieces.labels[self._walk(shortest)[0]]]:
                cutter.cut(shortest)
            else:
                cutter.cut(self._remove(cutter, shortest))
                count -= 1
        cutter.report_done()

    def _remove(self, cutter: HandleCutter, shortest: Handle) -> Handle:
        """Remove a handle by one of its loops, if that is the choice. Return that loop."""
        first, below = self._traced(shortest), self._choices.below
        kinds = self._choices.kinds_of_loop(self._named(shortest, first and first.kind))
        if not kinds:
            return shortest
        first = first if first and first.kind in kinds else None
        if first and self._sever(first, force=False):
            return shortest
        other = cutter.partner(shortest)
        longest = min(below, _LONGEST_DETOUR * shortest.length) if first else below
        second = self._traced(other) if other and other.length < longest else None
        second = second if second and second.kind in kinds else None
        if second and self._sever(second, force=False):
            return second.loop
        if chosen := first or second:
            self._sever(chosen, force=True)
            return chosen.loop
        self._kept_handles += 1
        return shortest

    def _walk(self, loop: Handle) -> Ids:
        return np.searchsorted(self._searched.vertex_ids, loop.vertices)

    def _traced(self, loop: Handle) -> _Traced | None:
        """Find a loop on the mesh as it is now, if it is simple there."""
        walk = self._walk(loop)
        for start in [walk[0], *self._copies.get(walk[0], ())]:
            path = self._mesh.traced(walk, start)
            is_simple = path is not None and len(set(self._mesh.tails[path].tolist())) == len(path)
            if path is not None and is_simple and (kind := self._classifier.kind(path)):
                return _Traced(loop, path, kind)
        return None

    def _sever(self, traced: _Traced, *, force: bool) -> bool:
        loop, walk = traced.loop, self._walk(traced.loop)
        copies = sever(self._mesh, self._pieces.tree, traced.path, force=force)
        if copies is None:
            return False
        for vertex, copy in zip(walk[:-1].tolist(), copies.tolist(), strict=True):
            self._copies.setdefault(vertex, []).append(copy)
        self._removed.append(self._named(loop, traced.kind))
        return True

    def _named(self, loop: Handle, kind: str | None) -> Handle:
        """The loop as users get it."""
        vertices = self._vertex_ids[self._walk(loop)]
        return dataclasses.replace(loop, edges=np.empty(0, np.int64), vertices=vertices, kind=kind)

    def finish(self) -> Repair:
        mesh, given = self._mesh, self._surface
        kept = np.flatnonzero(mesh.states == SOLID)
        triangles = mesh.triangles.take(kept, axis=0)
        is_used = np.zeros(mesh.vertex_count, np.bool_)
        is_used[triangles] = True
        vertices = np.flatnonzero(is_used)
        # The two sides of a crack may be meant to meet. The copies of a pinched vertex are not.
        on_crack = np.zeros(mesh.vertex_count, np.bool_)
        on_crack[mesh.triangles[mesh.states == HOLE]] = True
        on_crack[np.flatnonzero(self._source_ids != self._vertex_ids)] = False
        on_crack[len(given.vertex_ids) :] = False
        parted = part_vertices(mesh, vertices, on_crack)

        is_changed = np.zeros(mesh.vertex_count, np.bool_)
        is_changed[list(self._copies)] = is_changed[len(self._source_ids) :] = True
        changed = kept[is_changed[triangles].any(axis=1) | (kept >= self._given_triangles)]
        sizes = np.bincount(given.sides.ravel(), minlength=len(given.face_ids))
        report = RepairReport(
            removed=sorted(self._removed, key=lambda handle: handle.length),
            kept_handles=self._kept_handles,
            filled_holes=self._filled_holes,
            dropped_pieces=int(self._is_dropped.sum()),
            divided_polygons=int((sizes[~given.is_hole] > 3).sum()),
            parted_vertices=parted,
            colliding_triangles=self._pieces.tree.count_colliding(changed) if len(changed) else 0,
        )
        surface = self._surface_of((is_used.cumsum() - 1)[triangles], vertices)
        return Repair(
            removed=report.removed,
            surface=surface,
            original_vertices=original_ids(surface),
            report=report,
            original_faces=mesh.face_ids[kept],
        )

    def _surface_of(self, triangles: Ids, vertices: Ids) -> Surface:
        """Stitch triangles on the mesh's `vertices`, and give those their public ids."""
        mesh, given = self._mesh, self._surface
        surface, _ = surface_from_polygons(triangles, mesh.positions(vertices))
        old = vertices[vertices < len(given.vertex_ids)]
        next_vertex = given.next_ids[1] + len(vertices) - len(old)
        return dataclasses.replace(
            surface,
            vertex_ids=np.append(given.vertex_ids[old], np.arange(given.next_ids[1], next_vertex)),
            originals=self._source_ids[mesh.sources[vertices]],
            next_ids=(surface.next_ids[0], next_vertex, surface.next_ids[2]),
        )


def repair(
    surface: SurfaceLike,
    *,
    below: float | None = None,
    genus: int | None = None,
    only: str | None = None,
    holes_below: float = 0.0,
    pieces_below: float = 0.0,
    approximate: bool = False,
    progress: Progress | None = None,
) -> Repair:
    """Remove the small handles and tunnels of a mesh, so that other tools accept the result.

    Each handle is cut along its shortest loop. The two rims are drawn apart, each by up to a fifth
    of an edge, and get caps that intersect no other triangle. If there is no such cap, the rims are
    placed otherwise, and then the handle's other loop is tried, if it is at most three times as
    long. A cap has no inner vertex unless it needs one. Lengths are those in space, whatever the
    weights are.

    The result is all triangles, wound as the input. Larger polygons are divided, without new
    vertices if that is possible. Vertices keep their ids, but edges and faces are numbered anew.

    No two vertices of the result coincide, even as 32-bit floats. Where the input had such a pair,
    one of them moves by a few rounding steps. The exceptions are the two sides of an open crack,
    and a mesh whose edges are too short for such floats.

    Cost: that of `handles` for the handles that go, and one sort of the triangles. A cap takes time
    cubic in the edges of its rim, up to 150 edges. A longer rim is halved until it is that short.

    Args:
        surface: An orientable `Surface` with positions, or what has one, such as a `Map`.
        below: Remove the handles whose loops are shorter than this.
        genus: Or remove all but this many, the largest.
        only: "cut" to use only the loops round handles, or "fill" only those round tunnels. A
            handle then goes by its other loop if need be, or stays if that is not below `below`.
        holes_below: Fill the holes whose rims are shorter than this.
        pieces_below: First drop the components whose bounding boxes have shorter diagonals.
        approximate: Whether a loop may be up to 1.25 times as long as the shortest.
        progress: Called with the fraction done. It returns False to stop.

    Returns:
        A new surface, a report, and the face behind each triangle.

    Raises:
        InvalidInputError: The surface has no positions or is not orientable, or an argument is out
            of range. One of `below` and `genus` is needed.
        LimitError: A coordinate is beyond 1e38.
        CancelledError: `progress` returned False.

    Examples:
        >>> ring = [[x, y, z] for x, y in [(1, 0), (0, 1), (-1, 0), (0, -1)] for z in (0, 1)]
        >>> points = ring + [[3 * x, 3 * y, z] for x, y, z in ring]
        >>> section = [(0, 1), (1, 9), (9, 8), (8, 0)]
        >>> turn = lambda v: v // 8 * 8 + (v + 2) % 8
        >>> faces = []
        >>> for _ in range(4):
        ...     faces += [[a, b, turn(b), turn(a)] for a, b in section]
        ...     section = [(turn(a), turn(b)) for a, b in section]
        >>> washer = cotree.Map.from_polygons(faces, points)
        >>> [loop.kind for loop in cotree.loops.repair(washer, genus=0).report.removed]
        ['tunnel']
        >>> cotree.loops.repair(washer, genus=0, only="cut").report.removed[0].length
        6.0
    """
    check_repair(below, genus, only, holes_below, pieces_below)
    choices = Choices(
        below=math.inf if below is None else float(below),
        genus=int(genus or 0),
        only=only,
        holes_below=holes_below,
        pieces_below=pieces_below,
    )
    surface = as_surface(surface)
    validate_surface(surface)
    repairer = _Repairer(surface, choices)
    repairer.drop_pieces()
    repairer.fill_holes()
    repairer.remove_handles(approximate, progress)
    return repairer.finish()
