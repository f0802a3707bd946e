"""Receiving the chunks of a mesh or a map, and building something of them."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from cotree_core._resources.claims import claims_go_to
from cotree_server._memory.budget import Grant
from cotree_server._rpc.calls import Call
from cotree_server._wire.uploads import Upload

#: What keeping a chunk costs besides its data, so that endless empty ones meet the limit too.
_CHUNK_OVERHEAD = 256

_Value = TypeVar("_Value")


@asynccontextmanager
async def received(call: Call, unless_it_ends: str) -> AsyncIterator[tuple[Upload, Grant]]:
    """Read up to the commit. Give the chunks and their memory; they count as an upload inside."""
    quota, held = call.node.upload_bytes, 0
    upload = Upload(call.settings.max_edges, call.settings.max_upload_bytes)
    chunks = Grant(call.resources.memory)
    try:
        while not (request := await call.next_part(unless_it_ends)).HasField("commit"):
            size = upload.add(request) + _CHUNK_OVERHEAD
            quota.take(size)
            held += size
            del request
            call.request_grant = None  # The upload that has the room may need it to go on.
            await chunks.take_in_time(size)
        yield upload, chunks
    finally:
        quota.give_back(held)


async def built(call: Call, build: Callable[[], _Value], chunks: Grant) -> tuple[_Value, Grant]:
    """Run long work once there is room for it, and give what it claimed too."""
    resources = call.resources

    def attempt() -> tuple[_Value, Grant]:
        grant = Grant(resources.memory, beside=chunks)
        with claims_go_to(grant.take):
            return build(), grant

    return await resources.memory.patiently(
        lambda: resources.offload(attempt, to=resources.builders)
    )
