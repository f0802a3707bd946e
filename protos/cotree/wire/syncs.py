"""What a sync did, to messages and back."""

from collections.abc import Iterator, Sequence

import numpy as np

from cotree.v1 import map_service_pb2 as pb
from cotree.wire.fields import SUMMARY, read
from cotree.wire.handles import changes_of
from cotree.wire.notes import note_message, note_of
from cotree.wire.packing import packed_messages
from cotree.wire.parts import field
from cotree_core.sync.synced import Synced


def outline_of(synced: Synced) -> pb.SyncResponse:
    """All but the ids."""
    return pb.SyncResponse(
        revision=synced.revision,
        summary=SUMMARY.write(synced.summary),
        moved=synced.moved,
        removed=synced.removed,
        added=synced.added,
        notes=map(note_message, synced.notes),
    )


def sync_responses(
    outline: pb.SyncResponse, synced: Synced | None, handles: Sequence[bytes]
) -> Iterator[bytes]:
    """Serialise an answer, with the ids of `synced` if there is one, and these `change_parts`."""
    outline.has_ids = synced is not None
    head, columns = outline.SerializeToString(), {}
    if synced is not None:
        columns = {"vertex_ids": synced.vertex_ids, "face_ids": synced.face_ids}
        columns["copies"] = synced._copies
    for part in packed_messages(pb.SyncResponse, columns):
        yield head + part
        head = b""
    yield from (field(pb.SyncResponse.HANDLES_FIELD_NUMBER, part) for part in handles)


def synced_of(response: pb.SyncResponse) -> Synced:
    """Read the merged parts of an answer that has ids."""
    copies = np.array(response.copies, np.int64).reshape(-1, 2)
    handles = changes_of(response.handles) if response.HasField("handles") else None
    notes = list(map(note_of, response.notes))
    return read(Synced, response, notes=notes, handles=handles, _copies=copies)
