"""Bringing a hosted map to a whole mesh, which the server compares with it."""

import secrets

from numpy.typing import ArrayLike

from cotree.v1 import map_service_pb2 as pb
from cotree.wire.syncs import synced_of
from cotree.wire.uploads import write_polygons
from cotree_client._connection import Connection
from cotree_client._uploads import Upload
from cotree_core.formats.sources.values import PolygonList
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.polygons import checked_points, flat_lists
from cotree_core.sync.synced import Faces, Synced


def mesh_upload(positions: ArrayLike | None, faces: Faces, face_sizes: ArrayLike | None) -> Upload:
    corners, sizes = flat_lists(faces, face_sizes, "faces", "face_sizes")
    points = None if positions is None else checked_points(positions)
    if points is not None and len(corners) and not len(points):
        # The server would take this for a mesh without positions.
        raise InvalidInputError(f"a face names vertex {corners[0]}, but there are 0 vertices")
    return Upload("polygons", write_polygons(PolygonList(corners, sizes, points)))


async def sync(connection: Connection, header: pb.SyncHeader, upload: Upload) -> Synced:
    while True:
        header.idempotency_key = secrets.token_urlsafe(16)
        response = await connection.joined("Sync", lambda: upload.requests(pb.SyncRequest, header))
        # Otherwise its first answer was lost, and the map is no longer this mesh.
        if response.has_ids:
            return synced_of(response)
