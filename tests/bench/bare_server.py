"""The peer of the service benchmarks: grpc.aio with no work behind it. It prints its address."""

import asyncio
import gc

import grpc

from cotree_server._process import _ALLOCATIONS_A_COLLECTION


async def main():
    listeners = set()

    async def echo(request, context):
        return request

    async def echo_stream(_, context):
        while (request := await context.read()) is not grpc.aio.EOF:
            await context.write(request)

    async def listen(_, context):
        inbox = asyncio.Queue()
        listeners.add(inbox)
        await context.write(b"")
        try:
            while True:
                await context.write(await inbox.get())
        finally:
            listeners.remove(inbox)

    async def broadcast(request, context):
        for inbox in listeners:
            inbox.put_nowait(request)
        return b""

    methods = {
        "Echo": grpc.unary_unary_rpc_method_handler(echo),
        "EchoStream": grpc.stream_stream_rpc_method_handler(echo_stream),
        "Listen": grpc.stream_stream_rpc_method_handler(listen),
        "Broadcast": grpc.unary_unary_rpc_method_handler(broadcast),
    }
    server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler("Bare", methods)])
    print(f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}", flush=True)
    await server.start()
    await server.wait_for_termination(600)


if __name__ == "__main__":
    gc.set_threshold(_ALLOCATIONS_A_COLLECTION)
    asyncio.run(main())
