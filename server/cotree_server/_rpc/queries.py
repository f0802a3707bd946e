"""The queries that run on a map's writer, between its batches."""

import functools
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2
from cotree_core import Loop, Map, Role
from cotree_core._resources.claims import claim
from cotree_core.hosting import ComponentColumns, component_columns, generators_in_turn
from cotree_server._errors import ServiceError, invalid
from cotree_server._feed.loops import within_limit
from cotree_server._memory import costs
from cotree_server._memory.budget import Grant
from cotree_server._memory.shared import Shared
from cotree_server._rpc.calls import Call
from cotree_server._rpc.maps import captured
from cotree_server._wire import values
from cotree_server._wire.packing import packed, packed_rows
from cotree_server._wire.parts import Columns, slice_columns
from cotree_server._writer.state import MapState

#: Up to this many generators are listed as a quick job.
_FEW_LOOPS = 64
_MAX_EDGE_IDS = 10_000
_ROLES = {
    types_pb2.ROLE_TREE: Role.TREE,
    types_pb2.ROLE_COTREE: Role.COTREE,
    types_pb2.ROLE_LEFTOVER: Role.LEFTOVER,
}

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
        for part in values.surface_parts(capture()):
            yield packed(pb.GetSurfaceResponse, {"revision": capture.revision, "surface": part})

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
        head = pb.ListComponentsResponse(revision=components.revision).SerializeToString()
        number = pb.ListComponentsResponse.COMPONENTS_FIELD_NUMBER
        for part in values.component_parts(components()):
            yield head + packed_rows(number, pb.Component, part)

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
        return [values.edge_message(surface_map.edge(edge)) for edge in request.ids]

    revision, edges, _ = await _ask(call, request.map, query)
    return pb.GetEdgesResponse(revision=revision, edges=edges)


async def list_edges(call: Call, request: pb.ListEdgesRequest) -> None:
    call.caller.require(request.map.name)
    if request.role not in _ROLES:
        raise invalid("role must be ROLE_TREE, ROLE_COTREE or ROLE_LEFTOVER")
    role = _ROLES[request.role]

    def query(state: MapState, grant: Grant) -> tuple[int, Any]:
        size = state.size
        grant.take(costs.id_list(size.leftovers if role == Role.LEFTOVER else size.items))
        return state.revision, state.map.edges(role)

    hosted = await call.open(request.map)
    slow = role != Role.LEFTOVER and hosted.writer.is_large
    (revision, ids), grant = await call.examine(hosted, query, slow=slow)
    await _send_columns(call, pb.ListEdgesResponse, {"revision": revision}, {"ids": ids}, grant)


async def _send_columns(
    call: Call, kind: Any, singles: dict[str, Any], columns: Columns, grant: Grant
) -> None:
    await call.send((packed(kind, singles | part) for part in slice_columns(columns)), grant)


async def get_vertex(call: Call, request: pb.GetVertexRequest) -> None:
    def query(surface_map: Map) -> tuple[Any, types_pb2.Position | None]:
        flags = surface_map.vertex_flags(request.vertex)
        claim(costs.id_list(len(flags)))
        position = surface_map.position(request.vertex) if surface_map.has_positions else None
        return flags, values.position_message(position)

    revision, (flags, position), grant = await _ask(call, request.map, query)
    singles = {"revision": revision, "position": position}
    await _send_columns(call, pb.GetVertexResponse, singles, {"flags": flags}, grant)


async def get_face(call: Call, request: pb.GetFaceRequest) -> None:
    def query(surface_map: Map) -> tuple[dict[str, Any], bool]:
        flags, vertices = (
            surface_map.face_flags(request.face),
            surface_map.face_vertices(request.face),
        )
        claim(costs.id_list(len(flags)))
        return {"flags": flags, "vertices": vertices}, surface_map.is_hole(request.face)

    revision, (columns, is_hole), grant = await _ask(call, request.map, query)
    singles = {"revision": revision, "is_hole": is_hole}
    await _send_columns(call, pb.GetFaceResponse, singles, columns, grant)


async def list_generators(call: Call, request: pb.ListGeneratorsRequest) -> None:
    base, edges = optional(request, "base"), tuple(request.edges) or None

    def encoded(revision: int, loops: deque[Loop], count: int) -> list[bytes]:
        """Each loop goes as its bytes come, which are no more."""
        in_turn = call.resources.paced(loops.popleft() for _ in range(count))
        return [
            pb.ListGeneratorsResponse(revision=revision, loops=part).SerializeToString()
            for part in values.loop_parts(in_turn)
        ]

    def query(state: MapState, grant: Grant) -> Shared[list[bytes]]:
        def start() -> Callable[[], list[bytes]]:
            found = generators_in_turn(state.map, base, edges)
            found = call.resources.paced(found) if slow else found
            loops = within_limit(call.settings.max_result_ids, found, grant.take)
            return functools.partial(encoded, state.revision, deque(loops), len(loops))

        size = state.size
        grant.take(costs.tracing(size, len(edges) if edges else size.leftovers + size.parts))
        return state.share(("generators", base, edges), grant, start)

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
        if (loop := surface_map.one_sided_loop(optional(request, "vertex"))) is None:
            return []
        claim(costs.id_list(2 * len(loop.edges)))
        return [loop]

    revision, loops, grant = await _ask(call, request.map, query)
    parts = values.loop_parts(loops)
    responses = (pb.GetOneSidedLoopResponse(revision=revision, loops=part) for part in parts)
    await call.send(responses, grant)
