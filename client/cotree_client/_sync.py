"""Bringing a hosted map to a whole mesh, which the server compares with it."""

import contextlib
import copy
import secrets

import numpy as np
from numpy.typing import ArrayLike

from cotree.v1 import map_service_pb2 as pb
from cotree.wire.differences import difference
from cotree.wire.syncs import synced_of
from cotree.wire.uploads import Columns, write_polygons
from cotree_client._connection import Connection
from cotree_client._uploads import Upload
from cotree_core.formats.sources.values import PolygonList
from cotree_core.model.errors import CompactedError, InvalidInputError
from cotree_core.model.polygons import checked_points, flat_lists
from cotree_core.sync.synced import Faces, Synced

#: A difference is sent if it leaves out this share of the numbers.
_LEAST_SAVING = 1 / 8


def columns_of(positions: ArrayLike | None, faces: Faces, face_sizes: ArrayLike | None) -> Columns:
    """They are flat, and share no memory with the caller's arrays."""
    corners, sizes = flat_lists(faces, face_sizes, "faces", "face_sizes")
    points = None if positions is None else checked_points(positions)
    if points is not None and len(corners) and not len(points):
        # The server would take this for a mesh without positions.
        raise InvalidInputError(f"a face names vertex {corners[0]}, but there are 0 vertices")
    columns = write_polygons(PolygonList(corners, sizes, None))
    indices = {name: np.array(columns.get(name, []), np.int32) for name in ("vertices", "sizes")}
    return indices | {"positions": np.empty(0) if points is None else points.ravel()}


class Syncer:
    """The syncs of one `RemoteMap`. They may run at once, since a name stands for one mesh only."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        #: The name and the columns of the mesh that the server was last asked to keep.
        self._base: tuple[str, Columns] | None = None

    async def sync(self, header: pb.SyncHeader, mesh: Columns) -> Synced:
        header.keep_as = secrets.token_urlsafe(16)
        while True:
            header.idempotency_key = secrets.token_urlsafe(16)
            response = await self._send_least(header, mesh)
            # Otherwise its first answer was lost, and the map is no longer this mesh.
            if response.has_ids:
                if not header.dry_run:
                    self._base = header.keep_as, mesh
                return synced_of(response)

    async def _send_least(self, header: pb.SyncHeader, mesh: Columns) -> pb.SyncResponse:
        if self._base is not None:
            (name, base), own = self._base, copy.deepcopy(header)
            own.difference.base, offload = name, self._connection.mode._offload
            sent = await offload(lambda: difference(base, mesh, own.difference))
            if sum(map(len, sent.values())) <= (1 - _LEAST_SAVING) * sum(map(len, mesh.values())):
                with contextlib.suppress(CompactedError):
                    return await self._send(own, sent)
        # Under the same key, since the difference may have been applied and its answer lost.
        return await self._send(header, mesh)

    async def _send(self, header: pb.SyncHeader, columns: Columns) -> pb.SyncResponse:
        upload = Upload("polygons", columns)
        response: pb.SyncResponse = await self._connection.joined(
            "Sync", lambda: upload.requests(pb.SyncRequest, header)
        )
        return response
