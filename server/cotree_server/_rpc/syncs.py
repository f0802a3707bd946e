"""Bringing a map to a whole mesh."""

import zlib

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2, updates_pb2
from cotree.wire.handles import change_parts
from cotree.wire.syncs import outline_of, sync_responses
from cotree_core import InvalidInputError
from cotree_core.formats.sources.content import blamed_on
from cotree_server._errors import ServiceError, invalid
from cotree_server._hosting.hosted import HostedMap
from cotree_server._memory import costs
from cotree_server._memory.budget import Grant
from cotree_server._rpc.calls import Call
from cotree_server._rpc.edits import outcome_of, stored_record
from cotree_server._rpc.receiving import built, received
from cotree_server._wire.batches import Proposal, decode_batch
from cotree_server._wire.uploads import Upload
from cotree_server._writer.commits import Committed
from cotree_server._writer.state import Duplicate, Tried
from cotree_server._writer.syncing import SyncJob

_UNFINISHED = "the map was not changed"
_LONGEST_NAME = 128


async def sync(call: Call) -> None:
    first: pb.SyncRequest = await call.next_part(_UNFINISHED)
    if not first.HasField("header"):
        raise invalid("the first message must be the header")
    header, options = first.header, first.header.read_options
    # A call can be forwarded only while it has read one request.
    hosted = await call.open(header.map, write=True)
    terms = _terms_of(header)
    async with received(call, _UNFINISHED) as (upload, chunks):
        if header.HasField("difference"):
            await _expand(call, hosted, upload, header.difference, chunks)
        if terms.digest:
            fingerprint = await call.resources.offload(upload.fingerprint, options)
            terms = terms._replace(checksum=zlib.crc32(fingerprint.encode()))
        keep = bool(header.keep_as) and not header.dry_run
        target, grant = await built(call, lambda: upload.target(options, keep), chunks)
        grant.hold((1 + keep) * costs.target(len(target.polygons.corners), len(target.degrees)))
        chunks.hold(0)
        job = SyncJob(target, terms, upload.kept and {header.keep_as: upload.kept})
        try:
            outcome = await outcome_of(call, hosted.writer.sync(job))
        except ServiceError as error:
            if error.reason != types_pb2.REASON_INVALID_INPUT:
                raise
            with blamed_on(upload.name_in(options)):
                raise InvalidInputError(str(error)) from None
    synced, record = job.synced, outcome.record if isinstance(outcome, Committed) else None
    if isinstance(outcome, Duplicate):
        record = await stored_record(hosted, outcome.revision)
        outline = pb.SyncResponse.FromString(b"".join(record.details if record else ()))
        if synced is not None and record is None:
            outline = outline_of(synced)
        outline.revision, outline.duplicate = outcome.revision, True
    else:
        assert synced is not None
        outline = outline_of(synced)
    handles = record.handles if record else ()
    if isinstance(outcome, Tried) and synced is not None and synced.handles is not None:
        handles = change_parts(synced.handles)
    del target, job, outcome, record
    ids = len(synced.vertex_ids) + len(synced.face_ids) if synced else 0
    grant.hold(costs.id_list(ids))
    await call.send(sync_responses(outline, synced, handles), grant)


async def _expand(
    call: Call, hosted: HostedMap, upload: Upload, changes: pb.MeshDifference, chunks: Grant
) -> None:
    state = hosted.writer.loader.state
    if state is None or (base := state.kept_mesh.get(changes.base)) is None:
        cause = "the base of this difference is not kept: send the whole mesh"
        raise ServiceError(types_pb2.REASON_COMPACTED, cause)
    size, _ = await built(call, lambda: upload.expand(base, changes), chunks)
    chunks.hold(size)


def _terms_of(header: pb.SyncHeader) -> Proposal:
    """Those of a batch that has no updates yet."""
    if len(header.keep_as) > _LONGEST_NAME:
        raise invalid(f"keep_as may have {_LONGEST_NAME} characters at most")
    names = updates_pb2.Batch.DESCRIPTOR.fields_by_name
    given = {field.name: value for field, value in header.ListFields() if field.name in names}
    return decode_batch(updates_pb2.Batch(**given), 0)
