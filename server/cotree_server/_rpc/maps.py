"""Making, listing, exporting and deleting maps."""

import logging
from collections.abc import Callable, Iterator

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2
from cotree.wire.notes import note_message
from cotree.wire.parts import split_bytes
from cotree.wire.values import format_name
from cotree_core import InvariantError, Surface
from cotree_server._errors import ServiceError, invalid
from cotree_server._hosting.hosted import HostedMap
from cotree_server._hosting.registry import check_retry, describe
from cotree_server._memory import costs
from cotree_server._memory.budget import Grant
from cotree_server._memory.costs import Size
from cotree_server._memory.shared import Shared
from cotree_server._rpc.calls import Call
from cotree_server._rpc.receiving import built, received
from cotree_server._storage.store import StoredMap
from cotree_server._wire.batches import checked_key
from cotree_server._writer.state import MapState

_MAX_PAGE = 1000
_UNFINISHED = "no map was made"

_log = logging.getLogger("cotree.server")


async def create_map(call: Call) -> pb.CreateMapResponse:
    resources, registry = call.resources, call.node.registry
    first: pb.CreateMapRequest = await call.next_part(_UNFINISHED)
    if not first.HasField("header"):
        raise invalid("the first message must be the header")
    header, options = first.header, first.header.read_options
    call.caller.require(header.name, write=True)
    checked_key(header.idempotency_key)
    made_before = await registry.check_vacancy(header.name, header.idempotency_key)
    async with received(call, _UNFINISHED) as (upload, chunks):
        fingerprint = ""
        if header.idempotency_key:
            fingerprint = await resources.offload(upload.fingerprint, options, header.unweighted)
        if made_before:
            check_retry(made_before, fingerprint)
        uploaded, grant = await built(call, lambda: upload.build(options), chunks)
        surface, notes, surface_count = uploaded
        grant.hold(costs.arrays(surface))
        chunks.hold(0)
        await grant.take_in_time(costs.unedited_map(Size.of_surface(surface)))
        info = made_before or await registry.create(
            header.name,
            header.idempotency_key,
            fingerprint,
            surface,
            weighted=not header.unweighted,
        )
    if not made_before:
        _log.info("map created", extra={"map": info.name, "caller": call.caller.name})
    return pb.CreateMapResponse(
        map=info,
        notes=map(str, notes),
        note_details=map(note_message, notes),
        surface_count=surface_count,
    )


async def list_maps(call: Call, request: pb.ListMapsRequest) -> pb.ListMapsResponse:
    if request.page_size < 0:
        raise invalid(f"page_size cannot be {request.page_size}")
    size = min(request.page_size or _MAX_PAGE, _MAX_PAGE)

    def first_readable() -> list[StoredMap]:
        rows = {}
        for allowed in call.caller.readable:
            shorter, longer = sorted((allowed, request.prefix), key=len)
            if longer.startswith(shorter):
                for row in call.resources.store.scan(longer, request.page_token, size + 1):
                    rows[row.name] = row
        return [rows[name] for name in sorted(rows)]

    rows = await call.resources.offload(first_readable)
    return pb.ListMapsResponse(
        maps=map(describe, rows[:size]),
        next_page_token=rows[size - 1].name if len(rows) > size else "",
    )


async def get_map(call: Call, request: pb.GetMapRequest) -> pb.GetMapResponse:
    hosted = await call.open(request.map)
    return pb.GetMapResponse(map=await hosted.writer.read(hosted.writer.info))


async def delete_map(call: Call, request: pb.DeleteMapRequest) -> pb.DeleteMapResponse:
    hosted = await call.open(request.map, write=True)
    await hosted.writer.delete()
    _log.info("map deleted", extra={"map": hosted.name, "caller": call.caller.name})
    return pb.DeleteMapResponse()


async def export_map(call: Call, request: pb.ExportMapRequest) -> None:
    hosted = await call.open(request.map)
    name = format_name(request.format)
    capture, grant = await captured(call, hosted, lambda size: costs.file(size, name))

    def responses() -> Iterator[pb.ExportMapResponse]:
        for data in file_parts(capture(), name):
            yield pb.ExportMapResponse(revision=capture.revision, data=data)

    await call.send(responses(), grant)


async def captured(
    call: Call, hosted: HostedMap, cost: Callable[[Size], int]
) -> tuple[Shared[Surface], Grant]:
    """Copy a map, once there is room for the copy and for the work that is to be done on it."""

    def query(state: MapState, grant: Grant) -> Shared[Surface]:
        grant.take(cost(state.size))
        return state.capture(grant)

    return await call.examine(hosted, query, slow=hosted.writer.is_large)


def file_parts(surface: Surface, format_name: str) -> Iterator[bytes]:
    from cotree_core import formats

    return split_bytes(formats.write(surface, format_name))


async def check_map(call: Call, request: pb.CheckMapRequest) -> pb.CheckMapResponse:
    def check(state: MapState, grant: Grant) -> int:
        grant.take(costs.check(state.size))
        try:
            state.map.check()
        except InvariantError as error:
            _log.error("check failed", extra={"map": request.map.name, "cause": str(error)})
            raise ServiceError(types_pb2.REASON_INTERNAL, f"the check failed: {error}") from None
        return state.revision

    hosted = await call.open(request.map)
    revision, _ = await call.examine(hosted, check, slow=hosted.writer.is_large)
    return pb.CheckMapResponse(revision=revision)
