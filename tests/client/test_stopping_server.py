"""Streams that start just as their server stops."""

import asyncio
import threading
import time

import grpc

from cotree.v1 import map_service_pb2 as pb
from cotree_client import Client, UnavailableError
from cotree_client._connection import only
from tests.cluster.postgres import free_port

SECONDS, CALLERS = 4, 6


async def start_and_stop(address, end):
    async def refuse(_, context):
        await context.read()
        await context.abort(grpc.StatusCode.UNAVAILABLE, "stopping")

    methods = {"Watch": grpc.stream_stream_rpc_method_handler(refuse)}
    while time.monotonic() < end:
        server = grpc.aio.server(
            handlers=[grpc.method_handlers_generic_handler("cotree.v1.MapService", methods)]
        )
        server.add_insecure_port(address)
        await server.start()
        await asyncio.sleep(0.005)
        await server.stop(1)


def test_no_stream_hangs():
    """With gRPC's own retries, about one of these in a thousand never ends, even if cancelled."""
    address, end, causes = f"127.0.0.1:{free_port()}", time.monotonic() + SECONDS, set()

    def call():
        while time.monotonic() < end:
            with Client(address, retry_seconds=0) as client:
                try:
                    client._mode._run(
                        client._connection.joined("Watch", lambda: only(pb.WatchRequest()))
                    )
                except UnavailableError as error:
                    causes.add(str(error))

    callers = [threading.Thread(target=call, daemon=True) for _ in range(CALLERS)]
    for caller in callers:
        caller.start()
    asyncio.run(start_and_stop(address, end))
    for caller in callers:
        caller.join(max(end + 20 - time.monotonic(), 0))
    assert not any(caller.is_alive() for caller in callers)
    assert any("stopping" in cause for cause in causes)
