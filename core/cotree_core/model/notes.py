"""`Note`: something that was changed or noticed while a mesh was read or written."""

from dataclasses import dataclass
from enum import StrEnum, auto

from cotree_core.model.wording import counted


class NoteKind(StrEnum):
    """What a note is about. Each equals its name in lower case, and says what the note counts."""

    #: Faces that were dropped for having fewer than three distinct corners.
    DEGENERATE_FACES = auto()
    #: Faces that were dropped as copies of another.
    DUPLICATE_FACES = auto()
    #: Faces that were dropped in pairs with opposite windings.
    BACK_TO_BACK_FACES = auto()
    #: Faces that were dropped because they repeat a vertex and make an edge non-manifold.
    NON_MANIFOLD_FACES = auto()
    #: Faces that lost a repeated corner.
    REPEATED_CORNERS = auto()
    #: Faces that were kept although their outline passes a vertex twice.
    KEYHOLE_FACES = auto()
    #: Edges with three or more faces, which were paired or detached.
    NON_MANIFOLD_EDGES = auto()
    #: Vertices that were split into one for each fan of faces.
    NON_MANIFOLD_VERTICES = auto()
    #: Vertices that were dropped because no face uses them.
    UNUSED_VERTICES = auto()
    #: Vertices that were merged into others within the given `weld` distance.
    WELDED_VERTICES = auto()
    #: Vertices that were merged into others by default, at seams and at cracks of rounding.
    JOINED_VERTICES = auto()
    #: Boundary edges that welding would join. Nothing was changed.
    WELD_HINT = auto()
    #: Boundary edges on which a vertex of the faces beyond lies. Nothing was changed.
    T_JUNCTIONS = auto()
    #: Vertices whose ids differ from their numbers or labels in the source.
    RENUMBERED_VERTICES = auto()
    #: Volume cells, whose boundary was taken.
    VOLUME_CELLS = auto()
    #: Things in the source that are no part of a surface, such as lines.
    IGNORED = auto()
    #: Triangles of an STL file whose header declares none.
    UNDECLARED_FACES = auto()
    #: Surfaces in a file, of which the first was taken.
    SEVERAL_SURFACES = auto()
    #: Vertices that were added so that a written file keeps the topology.
    ADDED_VERTICES = auto()
    #: Vertices that were moved slightly so that a written file keeps the topology.
    MOVED_VERTICES = auto()
    #: Polygons that were divided into triangles so that a written file keeps the topology.
    DIVIDED_FACES = auto()
    #: Kinds of data beyond the shape, such as colours, that were not kept.
    DROPPED_ATTRIBUTES = auto()


@dataclass(frozen=True)
class Note:
    """Something that was changed or noticed in a mesh. `str(note)` is a sentence for people.

    Examples:
        >>> (note,) = cotree.load((None, [[0, 1, 2], [0, 2, 3], [2, 3, 0]])).notes
        >>> note.kind == "duplicate_faces", note.count, str(note)
        (True, 1, 'dropped 1 duplicate face: 2')
    """

    kind: NoteKind
    count: int
    #: The sentence. Its wording may change in any release, so programs go by the other fields.
    text: str
    #: In a `WELD_HINT`, the `weld` distance that joins the edges, if it gives a manifold.
    tolerance: float | None = None

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"<Note {self.kind}: {self.text}>"

    @property
    def drops_faces(self) -> bool:
        """Whether faces of the source are missing from the surface."""
        return self.kind in (
            NoteKind.DEGENERATE_FACES,
            NoteKind.DUPLICATE_FACES,
            NoteKind.BACK_TO_BACK_FACES,
            NoteKind.NON_MANIFOLD_FACES,
        )


def ignored(count: int, noun: str, remark: str = "") -> list[Note]:
    """A note on things in a source that were passed over, if there were any."""
    text = f"ignored {counted(count, noun)} {remark}".rstrip()
    return [Note(NoteKind.IGNORED, count, text)] if count else []


def took_first_surface(count: int) -> Note:
    text = f"took the first of {count} surfaces; surface_index chooses another"
    return Note(NoteKind.SEVERAL_SURFACES, count, text)
