"""The queries on tracked handles."""

from collections.abc import Iterator

from cotree.v1 import map_service_pb2 as pb
from cotree.wire.handles import crossing_columns, handle_parts, walk_of
from cotree.wire.parts import field
from cotree.wire.values import responses_of
from cotree_core.model.handles import Crossings
from cotree_server._memory import costs
from cotree_server._memory.budget import Grant
from cotree_server._rpc.calls import Call
from cotree_server._writer.state import MapState

#: Up to this many walks, in a request of this many bytes, are counted as a quick job.
_FEW_WALKS, _FEW_BYTES = 64, 1 << 14


async def list_tracked_handles(call: Call, request: pb.ListTrackedHandlesRequest) -> None:
    hosted = await call.open(request.map)
    await hosted.writer.track()
    (revision, handles), grant = await call.examine(
        hosted, lambda state, _: (state.revision, state.tracked_handles()), slow=False
    )

    def responses() -> Iterator[bytes]:
        kind = pb.ListTrackedHandlesResponse
        head = kind(revision=revision).SerializeToString()
        for part in handle_parts(handles):
            yield head + field(kind.HANDLES_FIELD_NUMBER, part)

    await call.send(responses(), grant)


async def count_crossings(call: Call, request: pb.CountCrossingsRequest) -> None:
    def query(state: MapState, grant: Grant) -> tuple[int, list[Crossings]]:
        state.require_tracking()
        steps = sum(len(walk.vertices) for walk in request.walks)
        grant.take(costs.crossings(len(request.walks), steps))
        return state.revision, state.map.crossings(map(walk_of, request.walks))

    hosted = await call.open(request.map)
    await hosted.writer.track()
    slow = len(request.walks) > _FEW_WALKS or len(call.last_request) > _FEW_BYTES
    (revision, found), grant = await call.examine(hosted, query, slow=slow)

    def responses() -> Iterator[bytes]:
        yield from responses_of(pb.CountCrossingsResponse, revision, **crossing_columns(found))

    await call.send(responses(), grant)
