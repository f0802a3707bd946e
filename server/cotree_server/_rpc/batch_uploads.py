"""Applying one batch that comes in parts."""

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2, updates_pb2
from cotree.wire.parts import field
from cotree_server._errors import ServiceError, past_limit
from cotree_server._memory import costs
from cotree_server._memory.budget import Grant
from cotree_server._rpc.calls import Call
from cotree_server._rpc.edits import decoded, results_of

#: A batch is one record of the log, together with all that it changed. A store holds 1 GB at most.
MAX_BATCH_BYTES = 128 << 20
_BYTES_AN_ID = 8
#: What a part counts as besides its data, so that endless empty ones meet the limit too.
_PART_OVERHEAD = 256
_UNFINISHED = "nothing was applied"


async def upload_batch(call: Call) -> None:
    request: pb.UploadBatchRequest = await call.next_part(_UNFINISHED)
    # A call can be forwarded only while it has read one request.
    hosted = await call.open(request.map, write=True)
    quota, limit = call.node.upload_bytes, call.settings.max_batch_updates
    batch, received, held, updates = updates_pb2.Batch(), 0, 0, 0
    grant = Grant(call.resources.memory)
    try:
        while True:
            size = len(call.last_request) + _PART_OVERHEAD
            received += size
            # An id takes as little as a byte in a message, but more in memory.
            size += _BYTES_AN_ID * len(request.part.columns.ids)
            quota.take(size)
            held += size
            if received > MAX_BATCH_BYTES:
                cause = f"the batch takes more than the limit of {MAX_BATCH_BYTES} bytes"
                raise ServiceError(types_pb2.REASON_LIMIT, cause)
            updates += _updates_but_moves(request.part)
            if updates > limit:
                raise past_limit("the batch has too many updates", "max_batch_updates", limit)
            call.request_grant = None  # The upload that has the room may need it to go on.
            await grant.take_in_time(costs.batch_part(size, len(request.part.updates)))
            batch.MergeFrom(request.part)
            if request.commit:
                break
            request = await call.next_part(_UNFINISHED)
        proposal = await decoded(call, batch, received, MAX_BATCH_BYTES)
        del batch, request
        arrays = 0 if proposal.decoded is None else costs.arrays(proposal.decoded)
        grant.hold(min(grant.nbytes, arrays + len(proposal.updates)))
        results = await results_of(call, hosted, hosted.writer.apply(proposal, in_stream=False))
    finally:
        quota.give_back(held)
    for result in results:
        await call.promptly(call.write(field(1, result)))


def _updates_but_moves(part: updates_pb2.Batch) -> int:
    ops = part.columns.ops[:]
    others = sum(not update.HasField("move_vertex") for update in part.updates)
    return others + len(ops) - ops.count(updates_pb2.OP_MOVE_VERTEX)
