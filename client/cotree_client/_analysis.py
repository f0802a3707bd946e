"""The long queries, which the server answers from a copy of the map."""

import dataclasses
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from cotree.v1 import analysis_service_pb2 as pb
from cotree.v1.types_pb2 import LOOP_KIND_HANDLE, LOOP_KIND_TUNNEL, LOOP_KIND_UNSPECIFIED, MapRef
from cotree_client._arrays import id_list, ids_of, one_id, optional_id, rows, whole_items
from cotree_client._connection import Connection, Progress
from cotree_client._findings import (
    Cut,
    ImplicitDecomposition,
    PlanarizingSet,
    Presentation,
    Repair,
    Repaired,
    Separator,
    TreeDecomposition,
    WalkClass,
)
from cotree_client._modes import M, Moded, operation
from cotree_client._surface import surface_of
from cotree_client._values import Listing, Loop, format_code, loops_of, summary_of
from cotree_core.model.loops import Handle
from cotree_core.model.repairs import RepairReport, check_repair
from cotree_core.model.values import DualLoop

_ONLY = {None: LOOP_KIND_UNSPECIFIED, "cut": LOOP_KIND_HANDLE, "fill": LOOP_KIND_TUNNEL}


def _new_surface(response: Any, format: str | None) -> dict[str, Any]:
    return {
        "revision": response.revision,
        "summary": summary_of(response.summary),
        "surface": None if format else surface_of(response.surface),
        "data": response.data if format else None,
        "original_vertices": ids_of(response.original_vertices),
    }


def _repair_report(response: Any) -> RepairReport:
    loops: list[Any] = loops_of(response.loops)
    removed = [
        Handle(
            edges=loop.edges,
            one_sided=False,
            kind=loop.kind,
            length=loop.length,
            center=loop.center,
            vertices=loop.vertices,
        )
        for loop in loops
    ]
    counts = [field.name for field in dataclasses.fields(RepairReport) if field.name != "removed"]
    return RepairReport(removed=removed, **{name: getattr(response, name) for name in counts})


class Analysis(Moded[M]):
    """The long queries of a `RemoteMap`."""

    def __init__(self, connection: Connection, ref: MapRef) -> None:
        self._connection = connection
        self._mode = cast(M, connection.mode)
        self._ref = ref

    async def _loops(
        self, method: str, request: Any, progress: Progress | None = None
    ) -> Listing[Loop]:
        response = await self._connection.joined(method, request, progress)
        return Listing(loops_of(response.loops), response.revision)

    @operation
    async def presentations(self) -> Listing[Presentation]:
        """Give the fundamental group and the name of each component.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> torus.presentations()[0].name
            'torus'
        """
        request = pb.ListPresentationsRequest(map=self._ref)
        response = await self._connection.joined("ListPresentations", request)
        groups = (
            Presentation(
                group.vertex,
                group.name,
                group.euler_genus,
                group.orientable,
                group.boundaries,
                ids_of(group.edges),
                ids_of(group.holes),
                ids_of(group.relation),
            )
            for group in whole_items(response.presentations)
        )
        return Listing(groups, response.revision)

    @operation
    async def shortest_loops(self, base: int | None = None) -> Listing[Loop]:
        """Give the shortest loops through one vertex that generate the fundamental group.

        As each must reach that vertex, they are much longer than those of `homology_basis`.

        Args:
            base: That vertex. Without it, each component's loops pass through its lowest.

        Raises:
            InvalidInputError: A weight is negative.
            UnknownIdError: `base` is no vertex.
        """
        request = pb.FindShortestLoopsRequest(map=self._ref, base=optional_id(base, "base"))
        return await self._loops("FindShortestLoops", request)

    @operation
    async def homology_basis(
        self, *, exact: bool = False, progress: Progress | None = None
    ) -> Listing[Loop]:
        """Give a short homology basis of simple cycles, shortest first.

        The two loops of a handle name each other by `partner`.

        Args:
            exact: Whether to take longer and give the minimum. Otherwise the total length is
                within 1.1 times that.
            progress: Called with the fraction done. An exception from it cancels the query.

        Raises:
            InvalidInputError: A weight is negative.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> [loop.partner for loop in torus.homology_basis()]
            [1, 0]
        """
        request = pb.FindHomologyBasisRequest(map=self._ref, exact=exact)
        return await self._loops("FindHomologyBasis", request, progress)

    @operation
    async def dual_generators(self) -> Listing[DualLoop]:
        """Give for each of `generators` the path of faces that crosses it once, and no other.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> [loop.edges.tolist() for loop in torus.dual_generators()]
            [[0], [1]]
        """
        request = pb.ListDualGeneratorsRequest(map=self._ref)
        response = await self._connection.joined("ListDualGenerators", request)
        paths = (
            DualLoop(
                faces=ids_of(loop.faces),
                edges=ids_of(loop.edges),
                one_sided=loop.one_sided,
                edge=loop.edge if loop.HasField("edge") else None,
                hole=loop.hole if loop.HasField("hole") else None,
            )
            for loop in whole_items(response.loops)
        )
        return Listing(paths, response.revision)

    @operation
    async def shortest_cycle(
        self,
        *,
        non_separating: bool = False,
        approximate: bool = False,
        progress: Progress | None = None,
    ) -> Loop | None:
        """Give the shortest simple cycle that cannot shrink to a point, or None.

        Args:
            non_separating: Whether the cycle must also leave its component in one piece.
            approximate: Whether a loop may be up to 1.25 times as long as the shortest.
            progress: Called with the fraction done. An exception from it cancels the query.

        Raises:
            InvalidInputError: A weight is negative.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> torus.shortest_cycle().length
            1.0
        """
        request = pb.FindShortestCycleRequest(
            map=self._ref, non_separating=non_separating, approximate=approximate
        )
        return next(iter(await self._loops("FindShortestCycle", request, progress)), None)

    @operation
    async def classify_walk(
        self,
        vertices: ArrayLike | None = None,
        *,
        edges: ArrayLike | None = None,
        backward: ArrayLike | None = None,
    ) -> WalkClass:
        """Give the homology class, sidedness and contractibility of a closed walk.

        Args:
            vertices: The walk's vertex ids, the last equal to the first.
            edges: Its edge ids, instead or as well.
            backward: For each of `edges`, whether it leads from its second end to its first.

        Raises:
            InvalidInputError: The walk is broken, not closed, or ambiguous.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> torus.classify_walk(edges=[0]).contractible
            False
        """
        request = pb.ClassifyWalkRequest(
            map=self._ref,
            vertices=id_list(vertices, "vertices"),
            edges=id_list(edges, "edges"),
            backward=[] if backward is None else np.asarray(backward, np.bool_).ravel().tolist(),
        )
        response = await self._connection.joined("ClassifyWalk", request)
        return WalkClass(
            response.revision,
            response.component,
            ids_of(response.homology),
            response.homology_order if response.HasField("homology_order") else None,
            response.one_sided,
            response.contractible,
        )

    @operation
    async def cut_to_disks(self, *, format: str | None = None) -> Cut:
        """Give each component cut open into one disk. The hosted map stays as it is.

        Args:
            format: Give the new surface as a file of this format, and not as arrays.

        Raises:
            InvalidInputError: The format is unknown, or cannot hold the result.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> torus.cut_to_disks().summary.genus
            0
        """
        request = pb.CutToDisksRequest(map=self._ref, format=format_code(format))
        response = await self._connection.joined("CutToDisks", request)
        return Cut(
            edges=ids_of(response.edges), length=response.length, **_new_surface(response, format)
        )

    @operation
    async def handles(
        self,
        *,
        below: float | None = None,
        approximate: bool = False,
        progress: Progress | None = None,
    ) -> Listing[Loop]:
        """Give the loops of the handles and cross-caps, shortest first.

        Args:
            below: Only loops shorter than this are sought.
            approximate: Whether a loop may be up to 1.25 times as long as the shortest.
            progress: Called with the fraction done. An exception from it cancels the query.

        Raises:
            InvalidInputError: A weight or `below` is negative.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> [loop.length for loop in torus.handles()]
            [1.0]
        """
        request = pb.FindHandlesRequest(map=self._ref, below=below, approximate=approximate)
        return await self._loops("FindHandles", request, progress)

    @operation
    async def remove_handles(
        self,
        below: float,
        *,
        approximate: bool = False,
        format: str | None = None,
        progress: Progress | None = None,
    ) -> Repair:
        """Give the surface without its small handles. The hosted map stays as it is.

        The two caps of a cut coincide. For a mesh that other tools accept, use `repair`.

        Args:
            below: Handles and cross-caps go if their loops are shorter than this.
            approximate: Whether a loop may be up to 1.25 times as long as the shortest.
            format: Give the new surface as a file of this format, and not as arrays.
            progress: Called with the fraction done. An exception from it cancels the query.

        Raises:
            InvalidInputError: A weight or `below` is negative, or the format does not serve.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> torus.remove_handles(below=1.5).summary.genus
            0
        """
        request = pb.RemoveHandlesRequest(
            map=self._ref, below=below, approximate=approximate, format=format_code(format)
        )
        response = await self._connection.joined("RemoveHandles", request, progress)
        return Repair(loops=loops_of(response.loops), **_new_surface(response, format))

    @operation
    async def repair(
        self,
        *,
        below: float | None = None,
        genus: int | None = None,
        only: str | None = None,
        holes_below: float = 0.0,
        pieces_below: float = 0.0,
        approximate: bool = False,
        format: str | None = None,
        progress: Progress | None = None,
    ) -> Repaired:
        """Give a mesh of triangles without the small handles and tunnels, as `loops.repair` does.

        The hosted map stays as it is.

        Args:
            below: Remove the handles whose loops are shorter than this.
            genus: Or remove all but this many, the largest.
            only: "cut" to use only the loops round handles, or "fill" only those round tunnels.
            holes_below: Fill the holes whose rims are shorter than this.
            pieces_below: First drop the components whose bounding boxes have shorter diagonals.
            approximate: Whether a loop may be up to 1.25 times as long as the shortest.
            format: Give the new surface as a file of this format, and not as arrays.
            progress: Called with the fraction done. An exception from it cancels the query.

        Raises:
            InvalidInputError: The map has no positions or is not orientable, or an argument is out
                of range. One of `below` and `genus` is needed.

        Examples:
            >>> corner = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
            >>> cup = client.create("cup", (corner, [[0, 2, 1], [0, 1, 3], [0, 3, 2]]))
            >>> cup.repair(genus=0, holes_below=5).report.filled_holes
            1
        """
        check_repair(below, genus, only, holes_below, pieces_below)
        request = pb.RepairMeshRequest(
            map=self._ref,
            only=_ONLY[only],
            holes_below=holes_below,
            pieces_below=pieces_below,
            approximate=approximate,
            format=format_code(format),
        )
        if genus is not None:
            request.genus = one_id(genus, "genus")
        elif below is not None:
            request.below = below
        response = await self._connection.joined("RepairMesh", request, progress)
        return Repaired(
            report=_repair_report(response),
            original_faces=ids_of(response.original_faces),
            **_new_surface(response, format),
        )

    @operation
    async def planarize(self, *, progress: Progress | None = None) -> PlanarizingSet:
        """Give vertices whose removal leaves a planar graph.

        Args:
            progress: Called with the fraction done. An exception from it cancels the query.

        Examples:
            >>> square = client.create("square", (None, [[0, 1, 2], [0, 2, 3]]))
            >>> square.planarize().vertices.tolist()
            []
        """
        request = pb.PlanarizeRequest(map=self._ref)
        response = await self._connection.joined("Planarize", request, progress)
        return PlanarizingSet(response.revision, ids_of(response.vertices), response.bound)

    @operation
    async def separator(self, epsilon: float, *, progress: Progress | None = None) -> Separator:
        """Give few vertices whose removal leaves only small components.

        Args:
            epsilon: The largest share of the vertices that a part may have: above 0 and below 1.
            progress: Called with the fraction done. An exception from it cancels the query.

        Raises:
            InvalidInputError: `epsilon` is out of range.

        Examples:
            >>> square = client.create("square", (None, [[0, 1, 2], [0, 2, 3]]))
            >>> square.separator(0.25).vertices.tolist()
            [0, 2]
        """
        request = pb.FindSeparatorRequest(map=self._ref, epsilon=epsilon)
        response = await self._connection.joined("FindSeparator", request, progress)
        return Separator(
            response.revision,
            ids_of(response.vertices),
            rows(response.part_vertices, response.part_sizes),
            response.part_limit,
            response.guaranteed_size,
            response.bound,
        )

    @operation
    async def tree_decomposition(self, *, progress: Progress | None = None) -> TreeDecomposition:
        """Give a pruned tree decomposition.

        Args:
            progress: Called with the fraction done. An exception from it cancels the query.

        Raises:
            LimitError: Its bags are too large. `implicit_decomposition` still serves.

        Examples:
            >>> square = client.create("square", (None, [[0, 1, 2], [0, 2, 3]]))
            >>> square.tree_decomposition().width
            2
        """
        request = pb.GetTreeDecompositionRequest(map=self._ref)
        response = await self._connection.joined("GetTreeDecomposition", request, progress)
        bags = rows(response.bag_vertices, response.bag_sizes)
        return TreeDecomposition(response.revision, response.width, ids_of(response.parents), bags)

    @operation
    async def implicit_decomposition(
        self, *, progress: Progress | None = None
    ) -> ImplicitDecomposition:
        """Give a tree decomposition in linear space.

        Args:
            progress: Called with the fraction done. An exception from it cancels the query.
        """
        request = pb.GetImplicitDecompositionRequest(map=self._ref)
        response = await self._connection.joined("GetImplicitDecomposition", request, progress)
        return ImplicitDecomposition(
            response.revision,
            response.width_bound,
            ids_of(response.vertex_ids),
            ids_of(response.vertex_parents),
            ids_of(response.corners).reshape(-1, 3),
            ids_of(response.parents),
            ids_of(response.node_offsets),
            ids_of(response.leftover_ends).reshape(-1, 2),
            ids_of(response.leftover_offsets),
        )

    @operation
    async def export_decomposition(self, *, progress: Progress | None = None) -> bytes:
        """Give `tree_decomposition` as PACE .td text, which numbers a vertex by its id + 1.

        Args:
            progress: Called with the fraction done. An exception from it cancels the query.

        Raises:
            LimitError: The bags are too large.
        """
        request = pb.GetTreeDecompositionRequest(map=self._ref, pace=True)
        response = await self._connection.joined("GetTreeDecomposition", request, progress)
        return bytes(response.data)

    @operation
    async def export_graph(self) -> bytes:
        """Give the graph as PACE .gr text, without loops and repeated edges."""
        request = pb.ExportGraphRequest(map=self._ref)
        return bytes((await self._connection.joined("ExportGraph", request)).data)
