"""Starting a server, and draining it.

On a stop, health turns to NOT_SERVING and new calls get UNAVAILABLE. Watch streams end at once, and
edit streams end once the batches that were already read are answered. Other calls have
`drain_seconds`, and what is left of that time goes to snapshots, which shorten the next start. The
process also waits for work that cannot be interrupted, such as a load. A node of a cluster hands
its maps over first.
"""

import asyncio
import gc
import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AsyncExitStack, closing, contextmanager
from pathlib import Path

import grpc
import platformdirs
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

import cotree_core
from cotree.v1 import analysis_service_pb2, map_service_pb2, peer_service_pb2
from cotree_core.hosting import surface_after
from cotree_server import _security
from cotree_server._cluster.peers import Peers
from cotree_server._hosting.registry import Registry
from cotree_server._process import tune_process
from cotree_server._resources import Resources
from cotree_server._rpc import (
    analysis,
    batch_uploads,
    edits,
    following,
    handles,
    maps,
    queries,
    syncs,
    watches,
)
from cotree_server._rpc.calls import Handler, Node
from cotree_server._rpc.dispatch import service_handler
from cotree_server._settings import Settings, SetupError
from cotree_server._signals import stopped_by_signals
from cotree_server._storage.sqlite import SqliteStore
from cotree_server._storage.store import Store
from cotree_server._telemetry import Readiness, logging_to_stderr

_MAP_SERVICE = map_service_pb2.DESCRIPTOR.services_by_name["MapService"]
_ANALYSIS_SERVICE = analysis_service_pb2.DESCRIPTOR.services_by_name["AnalysisService"]
_PEER_SERVICE = peer_service_pb2.DESCRIPTOR.services_by_name["PeerService"]
_PEER_HANDLERS: dict[str, Handler] = {
    "Follow": following.follow,
    "Open": following.open_subscription,
}
_MAP_HANDLERS: dict[str, Handler] = {
    "CreateMap": maps.create_map,
    "ListMaps": maps.list_maps,
    "GetMap": maps.get_map,
    "DeleteMap": maps.delete_map,
    "ExportMap": maps.export_map,
    "CheckMap": maps.check_map,
    "Apply": edits.apply,
    "Edit": edits.edit,
    "UploadBatch": batch_uploads.upload_batch,
    "Sync": syncs.sync,
    "Watch": watches.watch,
    "GetSurface": queries.get_surface,
    "ListComponents": queries.list_components,
    "AreConnected": queries.are_connected,
    "GetEdges": queries.get_edges,
    "ListEdges": queries.list_edges,
    "ListHoles": queries.list_holes,
    "GetVertex": queries.get_vertex,
    "GetFace": queries.get_face,
    "ListGenerators": queries.list_generators,
    "GetOneSidedLoop": queries.get_one_sided_loop,
    "ListTrackedHandles": handles.list_tracked_handles,
    "CountCrossings": handles.count_crossings,
}
_OPTIONS = (
    # Or a second server would share the port in silence.
    ("grpc.so_reuseport", 0),
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.keepalive_timeout_ms", 60_000),
    # On a slow link, a ping's answer waits behind a buffered upload. Where TCP has a user timeout,
    # the one above still finds a lost host.
    ("grpc.http2.ping_timeout_ms", 300_000),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 1000),
    # A burst of new calls waits here for the event loop; max_streams is the limit that counts.
    ("grpc.server.max_pending_requests", 100_000),
    ("grpc.server.max_pending_requests_hard_limit", 100_000),
)
#: The time that final statuses have to reach their clients.
_FLUSH_SECONDS = 1.0
#: The time that edit streams have to be answered before their maps go to other nodes.
_HANDOVER_SECONDS = 1.0
#: The update kernels load this long after the start, so as not to slow the first answers.
_WARM_UP_DELAY = 1.0

_log = logging.getLogger("cotree.server")


def open_store(settings: Settings) -> Store:
    if settings.store is not None:
        from cotree_server._storage.postgres import PostgresStore

        return PostgresStore(settings.store)
    if settings.memory:
        return SqliteStore(None)
    return SqliteStore(Path(settings.data or platformdirs.user_data_dir("cotree")))


def _registry(resources: Resources, address: str, readiness: Readiness) -> Registry:
    settings = resources.settings
    if settings.store is None:
        return Registry(resources)
    from cotree_server._cluster.member import Member

    host, port = _security.split_address(settings.advertise or address)
    if host in ("0.0.0.0", "[::]") or port == 0:
        raise SetupError(f"other nodes cannot reach {host}:{port}: give --advertise HOST:PORT")
    if settings.tokens and (cause := _security.exposure_of_tokens(settings, f"{host}:{port}")):
        raise SetupError(cause)
    peers = Peers(settings)
    return Member(resources, f"{host}:{port}", peers, readiness)


async def run(
    settings: Settings, on_ready: Callable[[str], None], stop: asyncio.Event, *, warm: bool = False
) -> None:
    """Serve until `stop` is set, then drain. With `warm`, load kernels and report readiness."""
    _security.check_exposure(settings)
    gate = _security.Gate(settings)
    credentials = _security.server_credentials(settings)
    async with AsyncExitStack() as stack:
        resources = Resources(settings, stack.enter_context(closing(open_store(settings))))
        stack.push_async_callback(resources.close)
        metrics_port = None
        if settings.metrics_listen is not None:
            metrics_port = stack.enter_context(resources.metrics.served_at(settings.metrics_listen))
        if settings.store is not None:
            # Maps in use move to a node as soon as it joins, and must not wait for its kernels.
            await _await_kernels(stop)
            if stop.is_set():
                return
        server = grpc.aio.server(options=_OPTIONS)
        address = gate.address = _bind(server, settings.listen, credentials)
        checks = health.aio.HealthServicer()
        readiness = Readiness(checks if warm else None)
        await readiness.report("kernels", False)
        node = Node(resources, gate, _registry(resources, address, readiness))
        await _add_services(server, node, checks)
        await server.start()
        try:
            await node.registry.join()
            facts = {"address": address, "metrics_port": metrics_port}
            _log.info("serving", extra=facts | {"admits": _security.describe_access(settings)})
            if settings.tokens and credentials is None and not _security.is_loopback(address):
                _log.warning("tokens travel in the clear unless a proxy adds TLS")
            if warm:
                resources.spawn(_become_ready(readiness, stop))
            on_ready(address)
            await stop.wait()
        finally:
            await checks.enter_graceful_shutdown()
            await _drain(server, node)


def _bind(server: grpc.aio.Server, listen: str, credentials: grpc.ServerCredentials | None) -> str:
    host, port = _security.split_address(listen)
    try:
        if credentials is None:
            port = server.add_insecure_port(f"{host}:{port}")
        else:
            port = server.add_secure_port(f"{host}:{port}", credentials)
    except RuntimeError:
        raise SetupError(f"cannot listen on {listen}: it is in use, or not this host's") from None
    return f"{host}:{port}"


async def _add_services(
    server: grpc.aio.Server, node: Node, checks: health.aio.HealthServicer
) -> None:
    names = [_MAP_SERVICE.full_name, _ANALYSIS_SERVICE.full_name]
    for name in names:
        await checks.set(name, health_pb2.HealthCheckResponse.SERVING)
    server.add_generic_rpc_handlers(
        [
            service_handler(node, _MAP_SERVICE, _MAP_HANDLERS),
            service_handler(node, _ANALYSIS_SERVICE, analysis.handlers()),
        ]
    )
    if node.resources.settings.store is not None:
        server.add_generic_rpc_handlers([service_handler(node, _PEER_SERVICE, _PEER_HANDLERS)])
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    names += [health.SERVICE_NAME, reflection.SERVICE_NAME]
    reflection.enable_server_reflection(names, server)


async def _drain(server: grpc.aio.Server, node: Node) -> None:
    """Refuse new calls, end the open-ended streams, and let the other calls finish."""
    settings = node.resources.settings
    _log.info("draining")
    deadline = time.monotonic() + settings.drain_seconds
    node.stopping.set_result(None)
    await _calls_ended(node, min(deadline, time.monotonic() + _HANDOVER_SECONDS))
    await node.registry.leave(deadline - time.monotonic())
    await _calls_ended(node, deadline)
    await server.stop(_FLUSH_SECONDS)
    await node.registry.close(0 if settings.memory else deadline - time.monotonic())
    _log.info("stopped")


async def _calls_ended(node: Node, deadline: float) -> None:
    while node.streams.used and time.monotonic() < deadline:
        await asyncio.sleep(0.005)


def _load_kernels() -> None:
    """Those of edits, and of replaying a stored map's log."""
    cotree_core.warm_up()
    log = cotree_core.Batch.from_columns([cotree_core.Op.ADD_VERTEX], [], [])
    surface_after(cotree_core.Map().snapshot(), [log])


async def _await_kernels(stop: asyncio.Event) -> bool:
    """Load them, and say whether they have loaded. A stop does not wait for the compile."""
    loaded = threading.Event()

    def load() -> None:
        _load_kernels()
        loaded.set()

    # Not in a pool, whose threads would keep the process alive.
    thread = threading.Thread(target=load, name="cotree-warm-up", daemon=True)
    thread.start()
    while thread.is_alive() and not stop.is_set():
        await asyncio.sleep(0.02)
    return loaded.is_set()


async def _become_ready(readiness: Readiness, stop: asyncio.Event) -> None:
    await asyncio.sleep(_WARM_UP_DELAY)
    if await _await_kernels(stop):
        # A full collection would walk numba's many lasting objects, and pause every call meanwhile.
        gc.freeze()
        await readiness.report("kernels", True)


def run_until_signal(settings: Settings, on_ready: Callable[[str], None] | None) -> None:
    async def main() -> None:
        with stopped_by_signals() as stop:
            await run(settings, on_ready or (lambda _: None), stop, warm=True)

    tune_process()
    with logging_to_stderr(settings):
        asyncio.run(main())


@contextmanager
def run_on_thread(settings: Settings) -> Iterator[str]:
    started: Future[tuple[str, asyncio.AbstractEventLoop]] = Future()
    stop = asyncio.Event()

    def ready(address: str) -> None:
        started.set_result((address, asyncio.get_running_loop()))

    def main() -> None:
        try:
            asyncio.run(run(settings, ready, stop))
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)

    thread = threading.Thread(target=main, name="cotree-server", daemon=True)
    thread.start()
    address, loop = started.result()
    try:
        yield address
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()
