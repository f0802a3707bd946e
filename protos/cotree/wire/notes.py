"""A `Note` and its message."""

from cotree.v1 import map_service_pb2 as pb
from cotree_core.model.notes import Note, NoteKind


def note_message(note: Note) -> pb.Note:
    return pb.Note(kind=note.kind, count=note.count, text=note.text, tolerance=note.tolerance)


def note_of(message: pb.Note) -> Note:
    tolerance = message.tolerance if message.HasField("tolerance") else None
    return Note(NoteKind(message.kind), message.count, message.text, tolerance)
