"""Bringing a hosted map to a whole mesh."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2, updates_pb2
from cotree.wire.fields import SUMMARY
from cotree.wire.values import surface_of
from cotree_client._batches import Options, fill_batch, upload
from cotree_client._connection import Connection
from cotree_core.model.errors import RevisionMismatchError
from cotree_core.model.surface import Surface
from cotree_core.sync.difference import Difference
from cotree_core.sync.ledger import Ledger, copies_of, ledger_of
from cotree_core.sync.synced import Faces, Synced
from cotree_core.sync.target import Target, target_of

_ATTEMPTS = 10


class _Known(NamedTuple):
    ledger: Ledger
    revision: int


class Syncer:
    """It remembers the map at one revision, and each difference expects that revision.

    So what it remembers may be out of date, or replaced by another thread, but is never misapplied.
    """

    def __init__(self, connection: Connection, ref: types_pb2.MapRef) -> None:
        self._connection, self._ref = connection, ref
        self._offload = connection.mode._offload
        self._known: _Known | None = None

    async def sync(
        self,
        positions: ArrayLike | None,
        faces: Faces,
        face_sizes: ArrayLike | None,
        options: Options,
    ) -> Synced:
        target = await self._offload(lambda: target_of(positions, faces, face_sizes))
        known = self._known
        if known is None or not known.ledger.can_take(target):
            known = await self._fetch(target)
        for _ in range(_ATTEMPTS - 1):
            try:
                return await self._attempt(known, target, options)
            except RevisionMismatchError:
                known = await self._fetch(target)
        return await self._attempt(known, target, options)

    async def _snapshot(self) -> tuple[Surface, int]:
        response = await self._connection.joined("GetSurface", pb.GetSurfaceRequest(map=self._ref))
        return await self._offload(lambda: surface_of(response.surface)), response.revision

    async def _fetch(self, target: Target) -> _Known:
        surface, revision = await self._snapshot()
        earlier = self._known and self._known.ledger
        ledger = await self._offload(lambda: ledger_of(surface, earlier, target.vertex_count))
        known = self._known = _Known(ledger, revision)
        return known

    async def _attempt(self, known: _Known, target: Target, options: Options) -> Synced:
        ledger, revision = known
        difference = await self._offload(lambda: Difference(ledger, target))
        copies, next_ids = ledger.copies, (ledger.next_vertex, ledger.next_face)
        if difference.is_empty:
            request = pb.GetMapRequest(map=self._ref)
            info = (await self._connection.unary("GetMap", request)).map
            if info.revision != revision:
                raise _moved_on(info.revision)
            summary = SUMMARY.read(info.summary)
        else:
            batch = updates_pb2.Batch()
            await self._offload(
                lambda: fill_batch(
                    batch, difference.batch(), options._replace(expected_revision=revision)
                )
            )
            result = await upload(self._connection, self._ref, batch)
            if result.summary is None:
                # The answer was lost, and the log has been compacted since.
                raise _moved_on(result.revision)
            revision, summary = result.revision, result.summary
            if options.dry_run:
                return difference.report(copies, summary, revision)
            next_ids = result.new_vertices.stop, result.new_faces.stop
            if len(result.new_vertices) > difference.new_vertex_count:  # A pinch was split.
                surface, shown = await self._snapshot()
                if shown != revision:
                    raise _moved_on(shown)
                copies = copies_of(surface)
        self._known = _Known(difference.ledger_after(*next_ids, copies), revision)
        return difference.report(copies, summary, revision)


def _moved_on(revision: int) -> RevisionMismatchError:
    return RevisionMismatchError(f"the map has gone on to revision {revision}", revision)
