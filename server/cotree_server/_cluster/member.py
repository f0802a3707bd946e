"""The registry of a node: it writes the maps assigned to it, and knows where the others are."""

import asyncio
import contextlib
import itertools
import logging
import math
import time
from concurrent.futures import ThreadPoolExecutor
from typing import cast

from cotree.v1 import types_pb2 as pb
from cotree_server._cluster.leases import Leases
from cotree_server._cluster.peers import ElsewhereError, Peer, Peers
from cotree_server._cluster.relay import Relay
from cotree_server._errors import ServiceError, moved, not_found, replaced
from cotree_server._feed.changes import PLACED_LOOPS, PLAIN_LOOPS, Topics
from cotree_server._feed.source import Identity, Source
from cotree_server._hosting.hosted import HostedMap
from cotree_server._hosting.registry import Registry
from cotree_server._resources import Resources
from cotree_server._settings import SetupError
from cotree_server._storage.database import Session, StalledError
from cotree_server._storage.postgres import PostgresStore
from cotree_server._storage.store import Lease, StoredMap, StoreError, StoreFullError
from cotree_server._telemetry import Readiness

_BEATS_A_LEASE = 5
#: Only a renewal opens the database again after a failure, so even a long lease has many.
_LONGEST_PAUSE_SECONDS = 1.0
#: A renewal may take as long as a lease, and at least this.
_LEAST_PATIENCE_SECONDS = 3.0
#: The rest of a lease is for the others to notice its end, and for clients to come back.
_HELD_SHARE = 0.9
#: With no change of members, placement is still checked once in so many beats.
_BEATS_A_REVIEW = 10
_MOVES_A_BEAT = 200
_RETRY_SECONDS = 0.2
#: After an outage all leases have run out. The first node back waits this long for the others.
_SETTLE_SECONDS = 1.5
_RELAY_IDLE_SECONDS = 1.0

_log = logging.getLogger("cotree.server")


class Member(Registry):
    """`open` raises `ElsewhereError` for a map that another node owns."""

    def __init__(
        self, resources: Resources, address: str, peers: Peers, readiness: Readiness
    ) -> None:
        super().__init__(resources)
        settings = resources.settings
        self._store = cast(PostgresStore, resources.store)
        self._address = address
        self._peers = peers
        self._readiness = readiness
        session = Session(str(settings.store), max(settings.lease_seconds, _LEAST_PATIENCE_SECONDS))
        self._leases = Leases(
            self._store.database, session, address, _HELD_SHARE * settings.lease_seconds
        )
        self._beat_seconds = settings.lease_seconds / _BEATS_A_LEASE
        #: One thread, so that no renewal can follow the leaving.
        self._heart = ThreadPoolExecutor(1, "cotree-lease")
        self._live: set[str] = set()
        self._settled_at = 0.0
        #: By the map's key, and whether they carry its generators.
        self._relays: dict[tuple[int, Topics], Relay] = {}
        self._duties: list[asyncio.Task[None]] = []
        resources.metrics.nodes.set_function(lambda: len(self._live))
        resources.metrics.relays.set_function(lambda: len(self._relays))

    async def open(self, ref: pb.MapRef) -> HostedMap:
        if peer := self._peers.known_owner(ref.name):
            raise ElsewhereError(peer, ref.name)
        return await super().open(ref)

    async def _claim(self, name: str) -> tuple[Lease, StoredMap] | None:
        offload, settled = self._resources.offload, time.monotonic() > self._settled_at
        while (owner := await offload(self._leases.owner, name, settled)) == self._address:
            if acquired := await offload(self._store.acquire, name, owner):
                return acquired
        if owner is None:
            await offload(self._store.confirm_reads)
            return None
        if not owner:
            raise ServiceError(pb.REASON_UNAVAILABLE, "no node of the cluster holds a lease")
        peer = self._peers.at(owner)
        peer.maps.add(name)
        raise ElsewhereError(peer, name)

    async def check_vacancy(self, name: str, creation_key: str) -> pb.MapInfo | None:
        if made := await super().check_vacancy(name, creation_key):
            await self._resources.offload(self._store.confirm_reads)
        return made

    async def source(self, ref: pb.MapRef, topics: Topics, identity: Identity) -> Source:
        try:
            return await super().source(ref, topics, identity)
        except ElsewhereError as elsewhere:
            loops = topics & {PLAIN_LOOPS, PLACED_LOOPS}
            return await self._relay(elsewhere.peer, ref, identity, loops)

    async def _relay(self, peer: Peer, ref: pb.MapRef, identity: Identity, loops: Topics) -> Relay:
        row = await self._resources.offload(self._store.find, ref.name)
        if row is None or ref.uid not in ("", row.uid):
            await self._resources.offload(self._store.confirm_reads)
            raise not_found(ref.name) if row is None else replaced(ref.name)
        relay = self._relays.get((row.key, loops))
        if relay is None or relay.feed.failure is not None or relay.peer is not peer:
            if relay is not None:
                relay.close()
            relay = Relay(self._resources, peer, row, identity, loops=loops)
            self._relays[row.key, loops] = relay
        relay.last_used = time.monotonic()
        return relay

    async def join(self) -> None:
        try:
            await self._renew()
        except StoreError as error:
            raise SetupError(f"cannot join the cluster: {error.__cause__ or error}") from None
        duties = self._keep_renewing(), self._keep_placing(), self._keep_relays_tidy()
        self._duties = [self._resources.spawn(duty) for duty in duties]

    async def _renew(self) -> float:
        """Give the time to the next beat, or to the end of a silent node's lease."""
        # A peer that is met while the answer is on its way may be newer than that answer.
        known = self._peers.addresses()
        left = await self._resources.offload(self._leases.renew, to=self._heart)
        self._settled_at = min(self._settled_at, time.monotonic() + _SETTLE_SECONDS)
        await self._readiness.report("database", True)
        if set(left) != self._live:
            self._live = set(left)
            _log.info("nodes changed", extra={"nodes": sorted(left)})
        await self._peers.refresh(known - self._live)
        return min(self._beat_seconds, _LONGEST_PAUSE_SECONDS, *left.values())

    async def _keep_renewing(self) -> None:
        pause = min(self._beat_seconds, _LONGEST_PAUSE_SECONDS)
        while True:
            await asyncio.sleep(pause)
            try:
                pause = await self._renew()
            except StoreError as error:
                if isinstance(error, StalledError):
                    self._resources.metrics.stalls.inc()
                    _log.error("database stalled", extra={"cause": str(error)})
                await self._readiness.report("database", isinstance(error, StoreFullError))
                self._live, self._settled_at, pause = set(), math.inf, _RETRY_SECONDS

    async def _keep_placing(self) -> None:
        placed_for = None
        for beat in itertools.count():
            await asyncio.sleep(self._beat_seconds)
            live = self._live
            with contextlib.suppress(StoreError):
                await self._drop_lost()
                if live != placed_for or beat % _BEATS_A_REVIEW == 0:
                    names = await self._resources.offload(self._leases.misplaced, _MOVES_A_BEAT)
                    for name in names:
                        await self._hand_over(name)
                    placed_for = None if names else live

    async def _drop_lost(self) -> None:
        """End the watches, and free the memory, of maps that were taken over while idle."""
        held = {hosted.tenure.lease: hosted for hosted in self._maps.values()}
        if held:
            for lease in await self._resources.offload(self._store.lost, list(held)):
                await self._resources.offload(held[lease].tenure.lose)

    async def _hand_over(self, name: str) -> None:
        hosted = self._maps.get(name)
        if hosted and hosted.compactor.due(idle=True):
            await hosted.compactor.run(self._give_up)
        await self._resources.offload(self._leases.release, name)
        if hosted := self._maps.get(name):
            hosted.tenure.fail(moved(name))
        _log.info("map handed over", extra={"map": name})

    async def _keep_relays_tidy(self) -> None:
        for tick in itertools.count():
            await asyncio.sleep(_RELAY_IDLE_SECONDS)
            for key, relay in list(self._relays.items()):
                unused = time.monotonic() - relay.last_used > _RELAY_IDLE_SECONDS
                if relay.feed.failure is not None or (unused and not relay.feed.listeners):
                    self._relays.pop(key).close()
                elif tick % 5 == 0:
                    relay.feed.tick()

    async def leave(self, seconds: float) -> None:
        """Hand all maps over. Calls that are being passed on, and long queries, may go on."""
        for duty in self._duties[1:]:
            duty.cancel()
        await super().close(min(seconds, self._resources.settings.lease_seconds))
        for duty in self._duties:
            duty.cancel()
        with contextlib.suppress(StoreError):  # The lease runs out by itself.
            await self._resources.offload(self._leases.leave, to=self._heart)

    async def close(self, seconds: float) -> None:
        await self._peers.refresh(self._peers.addresses())
        self._heart.shutdown()
        self._leases.close()
