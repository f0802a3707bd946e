"""The phases of a repair, in order: stitch, drop, fill, cut, widen, untangle, part and check."""

import dataclasses
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from cotree_core._mesh.polygons import edge_lengths, surface_from_polygons
from cotree_core._resources.claims import claim
from cotree_core.loops.shortest_handles import HandleCutter
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.kernels.exporting import layout_of, original_ids
from cotree_core.model.kernels.triangulating import Layout
from cotree_core.model.loops import Handle, Progress
from cotree_core.model.repairs import Repair, RepairedSurface, RepairReport
from cotree_core.model.steering import Hole
from cotree_core.model.surface import Surface
from cotree_core.repair.boxes import Scene
from cotree_core.repair.choices import Choices
from cotree_core.repair.collisions import crossing_triangles
from cotree_core.repair.half_edges import GONE, HOLE, SOLID, HalfEdges
from cotree_core.repair.kinds import Classifier
from cotree_core.repair.parting import part_vertices, step_aside
from cotree_core.repair.pieces import Pieces, volume_of
from cotree_core.repair.rims import Rims, rims_of
from cotree_core.repair.seams import stitched
from cotree_core.repair.severing import Severed, sever
from cotree_core.repair.tolerances import LEAST_WIDTH, LONGEST_DETOUR
from cotree_core.repair.untangling import Untangler
from cotree_core.repair.widening import widen

#: The typical edge is taken from about this many triangles.
_SAMPLED_TRIANGLES = 4_000


class _Traced(NamedTuple):
    loop: Handle
    path: Ids
    kind: str


def _typical_edge(mesh: HalfEdges) -> float:
    """The lower quartile of the lengths, which a CAD mesh's long slivers leave alone."""
    step = mesh.triangle_count // _SAMPLED_TRIANGLES + 1
    corners = mesh.points[mesh.triangles[::step][mesh.states[::step] == SOLID]]
    lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    return float(np.quantile(lengths[lengths > 0], 0.25)) if lengths.any() else 0.0


def stitched_layout(surface: Surface) -> tuple[Layout, int]:
    """The triangles that a repair starts from, and how many T-junctions were stitched."""
    layout = layout_of(surface, True, "a mesh of triangles")
    on_boundary = np.zeros(len(surface.vertex_ids), np.bool_)
    on_boundary[surface.ends[np.logical_or(*surface.is_hole[surface.sides].T)]] = True
    originals = original_ids(surface)[layout.sources]
    return stitched(layout, originals, np.flatnonzero(on_boundary[layout.sources]))


def holes_of(rims: Rims, mesh: HalfEdges) -> list[Hole]:
    centers = (tuple((rim.points.mean(axis=0) + mesh.origin).tolist()) for rim in rims.listed)
    return [
        Hole(length=rim.length, edges=len(rim.points), center=center)
        for rim, center in zip(rims.listed, centers, strict=True)
    ]


class Repairer:
    """One repair. Its public methods are called once each, in their order here."""

    def __init__(
        self, surface: Surface, choices: Choices, width: float | None, aside: Executor
    ) -> None:
        """Stitch T-junctions. The crossings that are there already are sought `aside`."""
        self._surface, self._choices, self._width = surface, choices, width
        layout, self._stitched = stitched_layout(surface)
        self._mesh = mesh = HalfEdges(layout.polygons, layout.positions)
        self._source_ids = original_ids(surface)[layout.sources]
        self._vertex_ids = surface.vertex_ids[layout.sources]
        self._is_reshaped = bool(self._stitched) or len(layout.sources) > len(surface.vertex_ids)
        self._pieces = Pieces(mesh)
        self._is_dropped = np.zeros(mesh.vertex_count, np.bool_)
        self._genus = int(self._pieces.genera.sum())
        self._volume = volume_of(mesh)

        self._typical_edge = _typical_edge(mesh)
        # Of two edges with the same ends, one was halved by a vertex that lies on the other.
        step_aside(self._pieces.tree, np.flatnonzero(layout.partners != layout.sources))
        self._given = self._pieces.tree.snapshot()
        # The first call loads the kernel, which may claim memory, in the caller's thread.
        crossing_triangles(self._given, np.empty(0, np.int64))
        self._crossed = aside.submit(
            crossing_triangles, self._given, self._pieces.tree.order, are_all=True
        )
        self._copies: dict[int, list[int]] = {}
        self._cuts: list[tuple[Handle, Severed]] = []
        #: The mesh before the first cut, if it has several pieces.
        self._uncut: Scene | None = None
        self._stuck_handles = 0
        self._kept_handles = self._filled_holes = self._kept_holes = self._dropped_pieces = 0
        self._parted, self._hole_caps = 0, np.empty(0, np.int64)

    def drop_pieces(self) -> None:
        mesh, pieces = self._mesh, self._pieces
        is_dropped = self._choices.pieces_to_drop(pieces.sizes)
        if is_dropped.any():
            self._is_dropped = is_dropped[pieces.labels]
            self._dropped_pieces = int(is_dropped.sum())
            self._genus -= int(pieces.genera[is_dropped].sum())
            mesh.states[np.flatnonzero(self._is_dropped[mesh.triangles[:, 0]])] = GONE

    def fill_holes(self) -> None:
        mesh = self._mesh
        if not self._choices.fills_holes or HOLE not in mesh.states:
            return
        rims = rims_of(mesh, self._source_ids)
        chosen = self._choices.holes_to_fill(holes_of(rims, mesh))
        if not len(chosen):
            return
        # Importing scipy takes as long as a small repair.
        from cotree_core.repair.holes import fill_holes

        filling = fill_holes(self._pieces, rims, [rims.listed[hole] for hole in chosen])
        self._filled_holes, self._kept_holes = filling.filled, filling.left_open
        self._is_reshaped |= filling.changes_topology
        mesh.retie(filling.joined)
        self._pieces, self._hole_caps = Pieces(mesh), np.flatnonzero(mesh.given_rows < 0)
        self._genus = int(self._pieces.genera.sum())

    def remove_handles(self, approximate: bool, progress: Progress | None) -> None:
        """Cut along the loops of the smallest handles, and then widen each cut."""
        choices, ids = self._choices, self._surface.vertex_ids
        choices.start_handles(
            self._genus, lambda loop: self._is_dropped[ids.searchsorted(loop.vertices[0])]
        )
        if not choices.sought_below:
            return
        first_cap = self._mesh.triangle_count
        self._uncut = self._pieces.tree.snapshot() if len(self._pieces.sizes) > 1 else None
        self._classifier = Classifier(self._mesh, self._pieces)
        cutter = HandleCutter(self._searched(), approximate=approximate, progress=progress)
        while (below := choices.sought_below) and (shortest := cutter.shortest(below)):
            if self._is_dropped[shortest.vertices[0]]:
                cutter.cut(shortest)
            else:
                cutter.cut(self._remove(cutter, shortest))
        self._stuck_handles += choices.wanted
        for loop, cut in self._cuts:
            claim(0)
            widen(self._pieces, cut, self._width_at(loop), first_cap)
        cutter.report_done()

    def _searched(self) -> Surface:
        """Where loops are sought: on the polygons, as `handles` does, if those still fit the mesh.

        Its vertices have the mesh's indices as ids.
        """
        mesh, surface = self._mesh, self._surface
        points = mesh.positions(np.arange(mesh.vertex_count))
        if self._is_reshaped:
            self._is_dropped = np.zeros(mesh.vertex_count, np.bool_)
            return surface_from_polygons(mesh.triangles[mesh.states == SOLID], points)[0]
        vertices = np.arange(len(surface.vertex_ids))
        lengths = edge_lengths(surface.ends, points, surface.vertex_ids)
        return dataclasses.replace(surface, weights=lengths, vertex_ids=vertices, originals=None)

    def _remove(self, cutter: HandleCutter, shortest: Handle) -> Handle:
        """Remove a handle by one of its loops, if that is the choice. Return that loop."""
        kinds, below = self._choices.loops_for(shortest)
        if not kinds:
            return shortest
        traced = self._traced(shortest)
        first = traced if traced and traced.kind in kinds else None
        if first and self._sever(first, force=False):
            return shortest
        other = cutter.partner(shortest)
        longest = min(below, LONGEST_DETOUR * shortest.length) if first else below
        other = other if other and other.length < longest else None
        second = self._traced(other) if other else None
        is_stuck = not traced or (other and not second)
        second = second if second and second.kind in kinds else None
        if second and self._sever(second, force=False):
            return second.loop
        if chosen := first or second:
            self._sever(chosen, force=True)
            return chosen.loop
        self._stuck_handles += bool(is_stuck)
        self._kept_handles += not is_stuck
        return shortest

    def _traced(self, loop: Handle) -> _Traced | None:
        """Find a loop on the mesh as it is now, if it is simple there."""
        walk = np.array(loop.vertices, np.int64)
        for start in [walk[0], *self._copies.get(walk[0], ())]:
            path = self._mesh.traced(walk, start)
            is_simple = path is not None and len(set(self._mesh.tails[path].tolist())) == len(path)
            if path is not None and is_simple and (kind := self._classifier.kind(path)):
                return _Traced(loop, path, kind)
        return None

    def _width_at(self, loop: Handle) -> float:
        return self._width or max(loop.length / np.pi, LEAST_WIDTH * self._typical_edge)

    def _sever(self, traced: _Traced, *, force: bool) -> bool:
        cut = sever(self._pieces.tree, traced.path, self._width_at(traced.loop), force=force)
        if cut is None:
            return False
        for vertex, copy in zip(traced.loop.vertices.tolist(), cut.copies.tolist(), strict=False):
            self._copies.setdefault(vertex, []).append(copy)
        self._cuts.append((self._named(traced.loop, traced.kind), cut))
        return True

    def _named(self, loop: Handle, kind: str | None) -> Handle:
        """The loop as users get it."""
        vertices = self._vertex_ids[self._mesh.sources[loop.vertices]]
        return dataclasses.replace(loop, edges=np.empty(0, np.int64), vertices=vertices, kind=kind)

    def untangle(self) -> None:
        """Mend the changes' faults, part the vertices that coincide, and mend what that does."""
        mesh, pieces = self._mesh, self._pieces
        self._has_crossed = np.zeros(len(self._given.states) + 1, np.bool_)
        self._has_crossed[self._crossed.result()] = True
        untangler = Untangler(pieces, self._typical_edge, self._has_crossed)
        if self._cuts:
            # The caps that were tried have left the boxes far too wide.
            pieces.tree.rebuild()
            # A blemish in a hole's cap is no reason to touch the user's surface.
            untangler.untangle(blemishes=True, left_alone=self._hole_caps)
        # The two sides of a crack may be meant to meet. The copies of a pinched vertex are not.
        on_crack = np.zeros(mesh.vertex_count, np.bool_)
        on_crack[mesh.tails[mesh.boundary()]] = True
        on_crack[np.flatnonzero(self._source_ids != self._vertex_ids)] = False
        on_crack[len(self._surface.vertex_ids) :] = False
        self._parted = part_vertices(pieces.tree, self._in_use()[1], on_crack)
        if self._parted or self._filled_holes:
            untangler.untangle(blemishes=False, left_alone=self._hole_caps[:0])

    def drop_swallowed(self) -> None:
        """A cavity that a gap has laid open is no more, and nor is a speck within a plug."""
        if self._uncut is None or not self._cuts:
            return
        pieces, is_suspect = self._pieces, np.zeros(len(self._pieces.sizes), np.bool_)
        for loop, cut in self._cuts:
            reach = loop.length + self._width_at(loop)
            distances = np.linalg.norm(pieces.middles - cut.loop.mean(axis=0), axis=1)
            is_suspect |= (distances < reach) & (pieces.sizes < reach)
        cut_vertices = [cut.copies[0] for _, cut in self._cuts]
        is_suspect[pieces.labels[self._mesh.names[cut_vertices]]] = False
        for rows in list(pieces.swallowed(self._uncut, is_suspect)):
            self._mesh.states[rows] = GONE
            self._dropped_pieces += 1

    def _in_use(self) -> tuple[Ids, Ids]:
        """The triangles and the vertices."""
        rows = np.flatnonzero(self._mesh.states == SOLID)
        is_used = np.zeros(self._mesh.vertex_count, np.bool_)
        is_used[self._mesh.triangles.take(rows, axis=0)] = True
        return rows, np.flatnonzero(is_used)

    def finish(self) -> tuple[Repair, Floats]:
        """Check the result. Also return the places of the triangles that cross, and did not."""
        mesh, given = self._mesh, self._surface
        has_crossed = self._has_crossed[mesh.given_rows]
        # Two triangles that are as they were cross just if they did.
        suspects = np.union1d(mesh.changed_triangles(), np.flatnonzero(has_crossed))
        crossing = crossing_triangles(self._pieces.tree.scene, suspects)
        before = self._given.points[self._given.triangles[self._crossed.result()]].mean(axis=1)
        after = mesh.points[mesh.triangles[crossing]].mean(axis=1) + mesh.origin
        sizes = np.bincount(given.sides.ravel(), minlength=len(given.face_ids))
        report = RepairReport(
            removed=sorted((loop for loop, _ in self._cuts), key=lambda loop: loop.length),
            kept_handles=self._kept_handles,
            stuck_handles=self._stuck_handles,
            filled_holes=self._filled_holes,
            kept_holes=self._kept_holes,
            dropped_pieces=self._dropped_pieces,
            divided_polygons=int((sizes[~given.is_hole] > 3).sum()),
            stitched_vertices=self._stitched,
            parted_vertices=self._parted,
            crossings_before=before + mesh.origin,
            crossings_after=after,
            volume_before=self._volume,
            volume_after=volume_of(mesh),
            colliding_triangles=int(np.count_nonzero(~has_crossed[crossing])),
        )
        rows, vertices = self._in_use()
        surface = self._surface_of(rows, vertices)
        faces = mesh.face_ids[rows]
        sources = given.sources_of(faces) if isinstance(given, RepairedSurface) else faces
        made = Repair(
            removed=report.removed,
            surface=RepairedSurface(**vars(surface), face_sources=sources),
            original_vertices=original_ids(surface),
            report=report,
            original_faces=faces,
        )
        return made, after[~has_crossed[crossing]]

    def _surface_of(self, rows: Ids, vertices: Ids) -> Surface:
        """Stitch these triangles of the mesh, and give their vertices their public ids."""
        mesh, given = self._mesh, self._surface
        ranks = np.empty(mesh.vertex_count, np.int64)
        ranks[vertices] = np.arange(len(vertices))
        triangles = ranks[mesh.triangles.take(rows, axis=0)]
        surface, _ = surface_from_polygons(triangles, mesh.positions(vertices))
        old = vertices[vertices < len(given.vertex_ids)]
        next_vertex = given.next_ids[1] + len(vertices) - len(old)
        return dataclasses.replace(
            surface,
            vertex_ids=np.append(given.vertex_ids[old], np.arange(given.next_ids[1], next_vertex)),
            originals=self._source_ids[mesh.sources[vertices]],
            next_ids=(surface.next_ids[0], next_vertex, surface.next_ids[2]),
        )
