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
from cotree_server._storage.store import StoredMap
from cotree_server._wire.batches import check_key
from cotree_server._wire.uploads import Upload, Uploaded
from cotree_server._writer.state import MapState

_MAX_PAGE = 1000
#: What keeping a chunk costs besides its data, so that endless empty ones meet the limit too.
_CHUNK_OVERHEAD = 256
_UNFINISHED = "no map was made"

_log = logging.getLogger("cotree.server")


async def create_map(call: Call) -> pb.CreateMapResponse:
    resources, registry, quota = call.resources, call.node.registry, call.node.upload_bytes
    first: pb.CreateMapRequest = await call.next_part(_UNFINISHED)
    if not first.HasField("header"):
        raise invalid("the first message must be the header")
    header = first.header
    call.caller.require(header.name, write=True)
    check_key(header.idempotency_key)
    made_before = await registry.check_vacancy(header.name, header.idempotency_key)
    upload, held = Upload(call.settings.max_edges, call.settings.max_upload_bytes), 0
    chunks = Grant(resources.memory)
    try:
        while not (request := await call.next_part(_UNFINISHED)).HasField("commit"):
            size = upload.add(request) + _CHUNK_OVERHEAD
            quota.take(size)
            held += size
            del request
            call.request_grant = None  # The upload that has the room may need it to go on.
            await chunks.take_in_time(size)
        fingerprint = ""
        if header.idempotency_key:
            fingerprint = await resources.offload(upload.fingerprint, header)
        if made_before:
            check_retry(made_before, fingerprint)
        (surface, notes, surface_count), grant = await _built(call, upload, header, chunks)
        chunks.hold(0)
        await grant.take_in_time(costs.unedited_map(Size.of_surface(surface)))
        info = made_before or await registry.create(
            header.name,
            header.idempotency_key,
            fingerprint,
            surface,
            weighted=not header.unweighted,
        )
    finally:
        quota.give_back(held)
    if not made_before:
        _log.info("map created", extra={"map": info.name, "caller": call.caller.name})
    return pb.CreateMapResponse(
        map=info,
        notes=map(str, notes),
        note_details=map(note_message, notes),
        surface_count=surface_count,
    )


async def _built(
    call: Call, upload: Upload, header: pb.CreateHeader, chunks: Grant
) -> tuple[Uploaded, Grant]:
    resources = call.resources

    def build() -> tuple[Uploaded, Grant]:
        grant = Grant(resources.memory, beside=chunks)
        with resources.claimed_from(grant):
            uploaded = upload.build(header.read_options)
        grant.hold(costs.arrays(uploaded.surface))
        return uploaded, grant

    return await resources.memory.patiently(
        lambda: resources.loop.run_in_executor(resources.builders, build)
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
