"""The queries that run on a map's writer, between its batches."""

import functools
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2
from cotree.wire.fields import ROLE
from cotree.wire.values import component_responses, edge_message, responses_of
from cotree_core import Loop, Map, Role
from cotree_core._resources.claims import claim
from cotree_core.hosting import ComponentColumns, component_columns, generators_in_turn
from cotree_server._errors import ServiceError, invalid
from cotree_server._feed.loops import within_limit
from cotree_server._memory import costs
from cotree_server._memory.budget import Grant
from cotree_server._memory.shared import Shared
from cotree_server._pacing import paced
from cotree_server._rpc.calls import Call
from cotree_server._rpc.maps import captured
from cotree_server._writer.state import MapState

#: Up to this many generators are listed as a quick job.
_FEW_LOOPS = 64
_MAX_EDGE_IDS = 10_000

_Value = TypeVar("_Value")


async def _ask(
    call: Call, ref: types_pb2.MapRef, query: Callable[[Map], _Value]
) -> tuple[int, _Value, Grant]:
    """Give a committed revision, the answer at it, and what the query claimed."""
    (revision, answer), grant = await call.examine(
        await call.open(ref), lambda state, _: (state.revision, query(state.map)), slow=False
    )
    return revision, answer, grant


def optional(request: Any, name: str) -> Any:
    return getattr(request, name) if request.HasField(name) else None


async def get_surface(call: Call, request: pb.GetSurfaceRequest) -> None:
    hosted = await call.open(request.map)
    capture, grant = await captured(call, hosted, lambda size: costs.sending(8 * size.items))

    def responses() -> Iterator[bytes]:
        yield from responses_of(pb.GetSurfaceResponse, capture.revision, surface=capture())

    await call.send(responses(), grant)


async def list_components(call: Call, request: pb.ListComponentsRequest) -> None:
    def query(state: MapState, grant: Grant) -> Shared[ComponentColumns]:
        size, weighted = state.size, state.map.weighted

        def start() -> Callable[[], ComponentColumns]:
            grant.take(costs.components(size))
            capture = state.capture(grant)
            return lambda: component_columns(capture(), weighted)

        # Making the columns takes a pass over the map, so a large one's are made as bulk.
        grant.take(costs.sending(10 * size.parts + size.items))
        return state.share("components", grant, start, costs.component_columns(size))

    hosted = await call.open(request.map)
    components, grant = await call.examine(hosted, query, slow=hosted.writer.is_large)

    def responses() -> Iterator[bytes]:
        yield from component_responses(components.revision, components()._asdict())

    await call.send(responses(), grant)


async def are_connected(call: Call, request: pb.AreConnectedRequest) -> pb.AreConnectedResponse:
    pair = request.u, request.v
    revision, connected, _ = await _ask(call, request.map, lambda found: found.connected(*pair))
    return pb.AreConnectedResponse(revision=revision, connected=connected)


async def get_edges(call: Call, request: pb.GetEdgesRequest) -> pb.GetEdgesResponse:
    if len(request.ids) > _MAX_EDGE_IDS:
        raise ServiceError(types_pb2.REASON_LIMIT, f"ask for at most {_MAX_EDGE_IDS} edges at once")

    def query(surface_map: Map) -> list[types_pb2.Edge]:
        claim(costs.edges(len(request.ids)))
        return [edge_message(surface_map.edge(edge)) for edge in request.ids]

    revision, edges, _ = await _ask(call, request.map, query)
    return pb.GetEdgesResponse(revision=revision, edges=edges)


async def list_edges(call: Call, request: pb.ListEdgesRequest) -> None:
    call.caller.require(request.map.name)
    role = ROLE.read(request.role)
    if role in (None, Role.REMOVED):
        raise invalid("role must be ROLE_TREE, ROLE_COTREE or ROLE_LEFTOVER")

    def query(state: MapState, grant: Grant) -> tuple[int, Any]:
        size = state.size
        grant.take(costs.id_list(size.leftovers if role == Role.LEFTOVER else size.items))
        return state.revision, state.map.edges(role)

    hosted = await call.open(request.map)
    slow = role != Role.LEFTOVER and hosted.writer.is_large
    (revision, ids), grant = await call.examine(hosted, query, slow=slow)
    await call.send(responses_of(pb.ListEdgesResponse, revision, ids=ids), grant)


async def list_holes(call: Call, request: pb.ListHolesRequest) -> None:
    def query(state: MapState, grant: Grant) -> tuple[int, Any]:
        grant.take(costs.id_list(state.size.parts))
        return state.revision, state.map.holes()

    hosted = await call.open(request.map)
    (revision, ids), grant = await call.examine(hosted, query, slow=hosted.writer.is_large)
    await call.send(responses_of(pb.ListHolesResponse, revision, ids=ids), grant)


async def get_vertex(call: Call, request: pb.GetVertexRequest) -> None:
    def query(surface_map: Map) -> dict[str, Any]:
        flags = surface_map.vertex_flags(request.vertex)
        claim(costs.id_list(len(flags)))
        position = surface_map.position(request.vertex) if surface_map.has_positions else None
        return {"flags": flags, "position": position}

    revision, fields, grant = await _ask(call, request.map, query)
    await call.send(responses_of(pb.GetVertexResponse, revision, **fields), grant)


async def get_face(call: Call, request: pb.GetFaceRequest) -> None:
    def query(surface_map: Map) -> dict[str, Any]:
        flags, vertices = (
            surface_map.face_flags(request.face),
            surface_map.face_vertices(request.face),
        )
        claim(costs.id_list(len(flags)))
        return {"flags": flags, "vertices": vertices, "is_hole": surface_map.is_hole(request.face)}

    revision, fields, grant = await _ask(call, request.map, query)
    await call.send(responses_of(pb.GetFaceResponse, revision, **fields), grant)


async def list_generators(call: Call, request: pb.ListGeneratorsRequest) -> None:
    base, edges = optional(request, "base"), tuple(request.edges) or None

    def encoded(revision: int, loops: deque[Loop], count: int) -> list[bytes]:
        """Each loop goes as its bytes come, which are no more."""
        in_turn = paced(loops.popleft() for _ in range(count))
        return list(responses_of(pb.ListGeneratorsResponse, revision, loops=in_turn))

    def query(state: MapState, grant: Grant) -> Shared[list[bytes]]:
        def start() -> Callable[[], list[bytes]]:
            found = generators_in_turn(state.map, base, edges, request.positions)
            loops = within_limit(call.settings.max_result_ids, paced(found), grant.take)
            return functools.partial(encoded, state.revision, deque(loops), len(loops))

        size = state.size
        grant.take(costs.tracing(size, len(edges) if edges else size.leftovers + size.parts))
        return state.share(("generators", base, edges, request.positions), grant, start)

    hosted = await call.open(request.map)
    size = hosted.writer.size
    slow = (len(edges) if edges else size.leftovers + size.parts) > _FEW_LOOPS
    listing, grant = await call.examine(hosted, query, slow=slow)
    call.request_grant = None
    grant.hold(min(grant.nbytes, costs.sending(listing.nbytes // 8)))

    def responses() -> Iterator[bytes]:
        yield from listing()

    await call.send(responses(), grant)


async def get_one_sided_loop(call: Call, request: pb.GetOneSidedLoopRequest) -> None:
    def query(surface_map: Map) -> list[Loop]:
        loop = surface_map.one_sided_loop(optional(request, "vertex"), positions=request.positions)
        if loop is None:
            return []
        claim(costs.id_list((5 if request.positions else 2) * len(loop.edges)))
        return [loop]

    revision, loops, grant = await _ask(call, request.map, query)
    await call.send(responses_of(pb.GetOneSidedLoopResponse, revision, loops=loops), grant)
