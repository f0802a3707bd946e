"""The maps of one server by name, and their upkeep: compaction and eviction."""

import asyncio
import contextlib
import logging
import secrets
import threading
import time

from cotree.v1 import types_pb2 as pb
from cotree_core import Surface
from cotree_core.hosting import adopt
from cotree_server._errors import ServiceError, moved, not_found, past_limit, replaced, stopping
from cotree_server._feed.changes import Topics
from cotree_server._feed.source import Identity, Source
from cotree_server._hosting.hosted import HostedMap
from cotree_server._memory import costs
from cotree_server._pacing import paced
from cotree_server._resources import Resources
from cotree_server._storage.seal import DESCRIPTION, seal, unseal
from cotree_server._storage.snapshots import Snapshot, encode_snapshot
from cotree_server._storage.store import (
    DamagedError,
    Lease,
    NameTakenError,
    StoredMap,
    StoreError,
    TooManyMapsError,
)
from cotree_server._writer.commits import Committer
from cotree_server._writer.state import MapState

_UPKEEP_SECONDS = 0.1
_FEED_TICK_SECONDS = 5.0
#: A map counts as idle after this long, and then a shorter log is worth a snapshot.
_IDLE_SECONDS = 1.0
_RETRY_SECONDS = 10.0
#: A new map must have the memory to grow by this factor.
_ROOM_TO_GROW = 1.05

_log = logging.getLogger("cotree.server")


class Registry:
    """`open` is the one place where a call finds the writer of a map."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._committer = Committer(resources)
        self._maps: dict[str, HostedMap] = {}
        self._acquiring: dict[str, asyncio.Task[None]] = {}
        self._give_up = threading.Event()
        self._upkeep = [
            resources.spawn(self._keep_compacting()),
            resources.spawn(self._keep_tidy()),
        ]

    async def open(self, ref: pb.MapRef) -> HostedMap:
        name = ref.name
        while (hosted := self._maps.get(name)) is None or hosted.tenure.failure is not None:
            if self._give_up.is_set():
                raise stopping()
            if name in self._acquiring:
                # That attempt began before this call, so its "not found" may be out of date.
                await asyncio.wait([self._acquiring[name]])
            else:
                self._acquiring[name] = task = self._resources.spawn(self._acquire(name))
                task.add_done_callback(lambda done: done.cancelled() or done.exception())
                await asyncio.shield(task)
        if ref.uid and ref.uid != hosted.uid:
            # A former owner may still hold a map that has been deleted and made again.
            if await hosted.source.is_current():
                raise replaced(name)
            raise (hosted.tenure.failure or moved(name)).fresh()
        return hosted

    async def source(self, ref: pb.MapRef, topics: Topics, identity: Identity) -> Source:
        """Find what a subscription to the map follows."""
        return (await self.open(ref)).source

    async def join(self) -> None:
        """Take a share of the maps, once calls are accepted. A lone server has them all."""

    async def leave(self, seconds: float) -> None:
        """Give the maps to other nodes, if there are any, as soon as the server drains."""

    async def _claim(self, name: str) -> tuple[Lease, StoredMap] | None:
        return await self._resources.offload(self._resources.store.acquire, name)

    async def _acquire(self, name: str) -> None:
        try:
            acquired = await self._claim(name)
        finally:
            del self._acquiring[name]
        if acquired is None:
            raise not_found(name)
        self._maps[name] = HostedMap(self._resources, self._committer, *acquired, self._forget)

    def _forget(self, hosted: HostedMap) -> None:
        if self._maps.get(hosted.name) is hosted:
            del self._maps[hosted.name]
        failure = hosted.tenure.failure
        if failure is None or failure.reason != pb.REASON_MAP_NOT_FOUND:
            failure = ServiceError(pb.REASON_UNAVAILABLE, f"resume the subscription: {failure}")
        hosted.source.end(failure)

    async def check_vacancy(self, name: str, creation_key: str) -> pb.MapInfo | None:
        """Refuse a creation that cannot succeed. Describe the map if it was made with this key."""
        resources, limit = self._resources, self._resources.settings.max_maps
        row = await resources.offload(resources.store.find, name)
        if row is not None:
            if creation_key and row.creation_key == creation_key:
                return describe(row)
            raise ServiceError(pb.REASON_MAP_EXISTS, f"there is a map {name!r} already")
        if await resources.offload(resources.store.count) >= limit:
            raise past_limit("there is no room for another map", "max_maps", limit)
        return None

    async def create(
        self, name: str, creation_key: str, fingerprint: str, surface: Surface, *, weighted: bool
    ) -> pb.MapInfo:
        """The caller has a grant for `costs.unedited_map`, besides the surface."""
        resources, settings = self._resources, self._resources.settings

        def build() -> tuple[MapState, StoredMap, Snapshot]:
            state = MapState(adopt(surface, weighted), settings)
            if (
                needed := int(_ROOM_TO_GROW * costs.hosting(state.size))
            ) > resources.memory.ceiling:
                raise resources.memory.refusal("editing this map", needed)
            key = secrets.randbits(63)
            row = StoredMap(
                name=name,
                key=key,
                uid=_new_uid(fingerprint),
                creation_key=creation_key,
                description=seal([state.info().SerializeToString()], key, 0, DESCRIPTION),
            )
            return (
                state,
                row,
                Snapshot(surface if weighted else state.map.snapshot(), weighted, b""),
            )

        state, row, snapshot = await resources.offload(build, to=resources.builders)
        while True:
            try:
                parts = paced(encode_snapshot(snapshot, row.key, 0))
                await resources.offload(
                    resources.store.create, row, parts, settings.max_maps, to=resources.savers
                )
                break
            except (NameTakenError, TooManyMapsError):
                if made_meanwhile := await self.check_vacancy(name, creation_key):
                    check_retry(made_meanwhile, fingerprint)
                    return made_meanwhile
        namesake = self._maps.get(name)
        if namesake is not None and namesake.uid != row.uid:
            await resources.offload(namesake.tenure.lose)
        with contextlib.suppress(ServiceError, StoreError):  # It exists, whatever has come since.
            await (await self.open(pb.MapRef(name=name, uid=row.uid))).writer.adopt(state)
        return describe(row)

    async def _keep_compacting(self) -> None:
        while True:
            await asyncio.sleep(_UPKEEP_SECONDS)
            all_done = True
            for hosted in [hosted for hosted in self._maps.values() if hosted.compactor.backlog]:
                idle = time.monotonic() - hosted.writer.loader.last_used > _IDLE_SECONDS
                if hosted.compactor.due(idle=idle):
                    all_done &= await hosted.compactor.run(self._give_up)
            if not all_done:
                await asyncio.sleep(_RETRY_SECONDS)

    async def _keep_tidy(self) -> None:
        metrics, next_tick = self._resources.metrics, 0.0
        while True:
            await asyncio.sleep(_UPKEEP_SECONDS)
            now = time.monotonic()
            if now > next_tick:
                next_tick = now + _FEED_TICK_SECONDS
                for hosted in self._maps.values():
                    hosted.source.tick()
            loaded = [hosted for hosted in self._maps.values() if hosted.writer.memory.nbytes]
            total = sum(hosted.writer.memory.nbytes for hosted in loaded)
            metrics.loaded_maps.set(len(loaded))
            metrics.loaded_bytes.set(total)
            self._resources.request_memory.review()
            self._resources.memory.review(lasting=total)
            if total > self._resources.settings.memory_budget or self._resources.memory.waiting:
                self._evict(loaded, total - self._resources.settings.memory_budget, now)

    def _evict(self, loaded: list[HostedMap], excess: int, now: float) -> None:
        """Unload idle maps that take this many bytes, or as many as a waiter lacks."""
        memory = self._resources.memory
        awaited = memory.kept_by_waiters()
        idle = [
            hosted.writer
            for hosted in loaded
            if now - hosted.writer.loader.last_used >= _IDLE_SECONDS
            and hosted.writer.idle
            and not hosted.compactor.running
            and hosted.writer.memory.grant not in awaited
        ]
        excess = max(excess, memory.worth_freeing(sum(writer.memory.nbytes for writer in idle)))
        for writer in sorted(idle, key=lambda writer: writer.loader.last_used):
            if excess <= 0:
                return
            excess -= writer.memory.nbytes
            writer.evict()

    async def close(self, seconds: float) -> None:
        """Spend up to that long on snapshots that shorten the next start, and stop all maps."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while any(hosted.compactor.running for hosted in self._maps.values()):
                    await asyncio.sleep(_UPKEEP_SECONDS)
                for task in self._upkeep:
                    task.cancel()
                for hosted in list(self._maps.values()):
                    if hosted.compactor.due(idle=True):
                        await hosted.compactor.run(self._give_up)
        self._give_up.set()
        for hosted in list(self._maps.values()):
            hosted.tenure.fail(stopping())


def _new_uid(fingerprint: str) -> str:
    """The uid carries the upload's fingerprint, since every release treats a uid as opaque."""
    return secrets.token_hex(16) + (f"-{fingerprint}" if fingerprint else "")


def check_retry(made: pb.MapInfo, fingerprint: str) -> None:
    """Refuse another upload under a map's key. A restored or older map has only its key."""
    if made.uid.partition("-")[2] not in ("", fingerprint):
        cause = f"the map {made.name!r} was made with this idempotency key from other content"
        raise ServiceError(pb.REASON_MAP_EXISTS, cause)


def describe(row: StoredMap) -> pb.MapInfo:
    info = pb.MapInfo(name=row.name, uid=row.uid)
    with contextlib.suppress(DamagedError):
        info.MergeFromString(bytes(unseal(row.description, row.key, row.revision, DESCRIPTION)))
    return info
