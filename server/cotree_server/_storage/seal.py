"""The envelope of every stored value: a format version and a checksum."""

import struct
import zlib
from collections.abc import Sequence

from cotree_server._storage.store import DamagedError

#: What a value is. A snapshot's parts are numbered from 0.
DESCRIPTION, LOG_RECORD, HANDLES = -1, -2, -3

_VERSION = 1
_HEAD = struct.Struct("<HI")
_PLACE = struct.Struct("<qqq")


def seal(pieces: Sequence[bytes | memoryview], key: int, revision: int, part: int) -> bytes:
    """Join and wrap a value. The checksum covers its place too, so a misfiled one is caught."""
    checksum = zlib.crc32(_PLACE.pack(key, revision, part))
    for piece in filter(None, pieces):
        checksum = zlib.crc32(piece, checksum)
    return b"".join([_HEAD.pack(_VERSION, checksum), *pieces])


def unseal(sealed: bytes, key: int, revision: int, part: int) -> memoryview:
    value = memoryview(sealed)[_HEAD.size :]
    checksum = zlib.crc32(value, zlib.crc32(_PLACE.pack(key, revision, part)))
    if sealed[: _HEAD.size] != _HEAD.pack(_VERSION, checksum):
        what = {DESCRIPTION: "the description", LOG_RECORD: "the log record"}
        what[HANDLES] = "the list of handles"
        name = what.get(part, f"part {part} of the snapshot")
        raise DamagedError(f"{name} at revision {revision} fails its checksum")
    return value
