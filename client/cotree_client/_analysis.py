"""The long queries, which the server answers from a copy of the map."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, cast

from numpy.typing import ArrayLike

from cotree.v1.map_service_pb2 import GetEdgesRequest
from cotree.v1.types_pb2 import MapRef
from cotree.wire.analysis import QUERIES
from cotree.wire.arguments import request_of
from cotree_client._connection import Connection
from cotree_client._modes import M, Moded, operation
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.loops import (
    BasisLoop,
    Cut,
    Handle,
    Presentation,
    Progress,
    ShortLoop,
    WalkClass,
)
from cotree_core.model.repairs import Repair, check_repair
from cotree_core.model.separators import (
    MAX_BAG_ENTRIES,
    ImplicitDecomposition,
    PlanarizingSet,
    Separator,
    TreeDecomposition,
)
from cotree_core.model.steering import Decide, Length, decided
from cotree_core.model.values import DualLoop, Listing


class Analysis(Moded[M]):
    """The long queries of a `RemoteMap`."""

    def __init__(self, connection: Connection, ref: MapRef) -> None:
        self._connection = connection
        self._mode = cast(M, connection.mode)
        self._ref = ref

    async def _query(self, name: str, progress: Progress | None = None, **arguments: Any) -> Any:
        query = QUERIES[name]
        request = request_of(query.request, map=self._ref, **arguments)
        return query.read(await self._connection.joined(query.method, request, progress))

    @operation
    async def presentations(self) -> Listing[Presentation]:
        """As `loops.presentations`: the fundamental group and the name of each component."""
        return cast(Listing[Presentation], await self._query("presentations"))

    @operation
    async def shortest_loops(self, base: int | None = None) -> Listing[ShortLoop]:
        """As `loops.shortest_loops`: the shortest generators through one vertex."""
        return cast(Listing[ShortLoop], await self._query("shortest_loops", base=base))

    @operation
    async def homology_basis(
        self, *, exact: bool = False, progress: Progress | None = None
    ) -> Listing[BasisLoop]:
        """As `loops.homology_basis`: a short basis of simple cycles, shortest first."""
        return cast(Listing[BasisLoop], await self._query("homology_basis", progress, exact=exact))

    @operation
    async def dual_generators(self, *, which: Iterable[int] | None = None) -> Listing[DualLoop]:
        """As `Map.dual_generators`, but the server sends them all, whatever `which` picks."""
        walks: Listing[DualLoop] = await self._query("dual_generators")
        if which is None:
            return walks
        by_edge, edges = {walk.edge: walk for walk in walks}, list(which)
        for edge in edges:
            if edge not in by_edge:
                # The server says whether it is unknown, or only has another role.
                request = request_of(GetEdgesRequest, map=self._ref, ids=[edge])
                await self._connection.unary("GetEdges", request)
                raise InvalidInputError(f"edge {edge} is not a leftover edge")
        return Listing(map(by_edge.__getitem__, edges), walks.revision)

    @operation
    async def shortest_cycle(
        self,
        *,
        non_separating: bool = False,
        approximate: bool = False,
        progress: Progress | None = None,
    ) -> ShortLoop | None:
        """As `loops.shortest_cycle`: the shortest cycle that cannot shrink to a point, or None."""
        options = {"non_separating": non_separating, "approximate": approximate}
        return cast(ShortLoop | None, await self._query("shortest_cycle", progress, **options))

    @operation
    async def classify_walk(
        self,
        vertices: ArrayLike | None = None,
        *,
        edges: ArrayLike | None = None,
        backward: ArrayLike | None = None,
    ) -> WalkClass:
        """As `loops.classify_walk`: the homology class of a closed walk, and whether it shrinks."""
        walk = self._query("classify_walk", vertices=vertices, edges=edges, backward=backward)
        return cast(WalkClass, await walk)

    @operation
    async def cut(self, *, through: ArrayLike = (), thorough: bool | None = None) -> Cut:
        """As `loops.cut`: each component cut open into one disk."""
        return cast(Cut, await self._query("cut", through=through, thorough=thorough))

    @operation
    async def handles(
        self,
        *,
        below: Length = math.inf,
        approximate: bool = False,
        progress: Progress | None = None,
    ) -> Listing[Handle]:
        """As `loops.handles`: the loops of the handles and cross-caps, shortest first."""
        found = self._query("handles", progress, below=below, approximate=approximate)
        return cast(Listing[Handle], await found)

    @operation
    async def remove_handles(
        self, below: Length, *, approximate: bool = False, progress: Progress | None = None
    ) -> Repair:
        """As `loops.remove_handles`: the surface without its small handles, by topology alone."""
        made = self._query("remove_handles", progress, below=below, approximate=approximate)
        return cast(Repair, await made)

    @operation
    async def repair(
        self,
        *,
        below: Length | None = None,
        genus: int | None = None,
        only: str | None = None,
        keep: ArrayLike = (),
        cut: ArrayLike = (),
        fill: ArrayLike = (),
        decide: Decide | None = None,
        holes_below: Length = 0.0,
        fill_holes: ArrayLike = (),
        pieces_below: Length = 0.0,
        largest_piece: bool = False,
        width: Length | None = None,
        allow_crossings: bool = False,
        approximate: bool = False,
        progress: Progress | None = None,
    ) -> Repair:
        """As `loops.repair`: a mesh of triangles without the small handles and tunnels."""
        arguments = {name: value for name, value in locals().items() if name != "self"}
        check_repair(arguments)
        if arguments.pop("decide") is None:
            return cast(Repair, await self._query("repair", **arguments))
        listed = await self._query("handles")
        arguments |= decided(listed, decide, keep=keep, cut=cut, fill=fill)
        if below is None and genus is None:
            arguments["below"] = 0
        made: Repair = await self._query("repair", **arguments)
        if made.revision != listed.revision:
            raise InvalidInputError(
                "the map was edited while its handles were decided on; try again, or give its"
                " snapshot() to loops.repair"
            )
        return made

    @operation
    async def planarizing_set(self, *, progress: Progress | None = None) -> PlanarizingSet:
        """As `separators.planarizing_set`: vertices whose removal leaves a planar graph."""
        return cast(PlanarizingSet, await self._query("planarizing_set", progress))

    @operation
    async def separator(
        self, epsilon: float = 0.5, *, progress: Progress | None = None
    ) -> Separator:
        """As `separators.separator`: few vertices whose removal leaves only small components."""
        return cast(Separator, await self._query("separator", progress, epsilon=epsilon))

    @operation
    async def tree_decomposition(
        self, *, max_entries: int = MAX_BAG_ENTRIES, progress: Progress | None = None
    ) -> TreeDecomposition:
        """As `separators.tree_decomposition`, but the result holds all its bags."""
        tree = self._query("tree_decomposition", progress, max_entries=max_entries)
        return cast(TreeDecomposition, await tree)

    @operation
    async def implicit_decomposition(
        self, *, progress: Progress | None = None
    ) -> ImplicitDecomposition:
        """As `separators.implicit_decomposition`: a tree decomposition in linear space."""
        return cast(ImplicitDecomposition, await self._query("implicit_decomposition", progress))

    @operation
    async def pace_graph_text(self) -> Iterator[str]:
        """As `separators.pace_graph_text`: the graph as PACE `.gr` text."""
        return cast(Iterator[str], await self._query("pace_graph_text"))
