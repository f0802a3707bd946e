"""What there is to draw of one map, as layers of pieces that know when they last changed."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cotree_cli._drawing.live_surface import LiveSurface, pieces_of
from cotree_core._drawing.geometry import Frame, loop_colour, segments_of
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.cutset import Cutset
from cotree_core.model.events import Event
from cotree_core.model.handles import HandleChanges, TrackedHandle
from cotree_core.model.values import Role

LAYERS = "surface", "handles", "generators", "tree", "cotree"
_TREE_COLOUR, _COTREE_COLOUR = (40, 50, 75), (190, 125, 30)
_LISTED_EVENTS = 100
#: Events are folded in when the page asks, or else once they hold about this many edges.
_BACKLOG, _EDGES_PER_EVENT = 20_000, 50
#: A frame is kept while the surface stays within this many radii, and spans the inverse of it.
_SLACK = 3

#: Stamps count on through all scenes, so a page's stamp of an old scene is older than a new one.
_clock = itertools.count(1)


class Piece(NamedTuple):
    """A row is a triangle, or a segment and its colour. A piece without rows is gone."""

    rows: Floats
    facts: dict[str, Any] | None = None


def lines(segments: Floats, colours: ArrayLike) -> Floats:
    paints = np.broadcast_to(np.divide(colours, 255), (len(segments), 3))
    return np.hstack([segments.reshape(-1, 6), paints])


class _Stamps(dict[int, int]):
    """When each piece last changed, oldest first."""

    def touch(self, pieces: Iterable[int]) -> None:
        now = next(_clock)
        for piece in pieces:
            self.pop(piece, None)
            self[piece] = now

    def since(self, stamp: int) -> list[int]:
        return list(itertools.takewhile(lambda piece: self[piece] > stamp, reversed(self)))


class Scene:
    """Starts from a watch's snapshot. A piece is drawn only when a page asks for it."""

    def __init__(self, snapshot: Event, earlier: "Scene | None", is_same_map: bool) -> None:
        self.frame: Frame | None = earlier.frame if earlier else None
        #: When the frame was chosen. A page then moves its camera.
        self.framed: int = earlier.framed if earlier else 0
        #: A page that last looked before this must start afresh.
        self.started = next(_clock)
        self.handles: dict[int, TrackedHandle] = {}
        #: The revision, "born" or "died", and the handle; the latest first.
        self.history = deque[tuple[int, str, TrackedHandle]](maxlen=_LISTED_EVENTS)
        self._surface, self._cutset = LiveSurface(), Cutset()
        self._faces, self._edges, self._handles = _Stamps(), _Stamps(), _Stamps()
        self._backlog: list[Event] = []
        self._backlog_size = 0
        #: The colour of each generator, and of each edge on one, as of the last look.
        self._colours: dict[tuple[int | None, int | None], int] = {}
        self._paints: dict[int, int] = {}
        self._are_paints_current = False
        assert snapshot.summary is not None
        self.summary = snapshot.summary
        self.take(snapshot)
        if earlier and is_same_map:
            self.history = earlier.history
            born = [one for name, one in self.handles.items() if name not in earlier.handles]
            died = [one for name, one in earlier.handles.items() if name not in self.handles]
            self._log(HandleChanges(born=born, died=died))

    def take(self, event: Event) -> None:
        self.revision, self.summary = event.revision, event.summary or self.summary
        if changes := event.handles:
            changes.apply_to(self.handles)
            self._handles.touch(one.id for one in (*changes.born, *changes.died, *changes.changed))
            if not event.snapshot:
                self._log(changes)
        if event.cutset:
            self._cutset.apply(event.cutset)
            self._are_paints_current = False
        self._backlog.append(event)
        self._backlog_size += _EDGES_PER_EVENT + (len(event.surface.edges) if event.surface else 0)
        if self._backlog_size > _BACKLOG:
            self.settle()

    def _log(self, changes: HandleChanges) -> None:
        for verb, handles in ("died", changes.died), ("born", changes.born):
            self.history.extendleft((self.revision, verb, handle) for handle in handles)

    def settle(self) -> None:
        """Fold in the backlog. Call this before anything is drawn or placed."""
        events, self._backlog, self._backlog_size = self._backlog, [], 0
        if events:
            count_before = self._surface.vertex_count
            faces, edges, placed = self._surface.apply(events)
            self._faces.touch(faces)
            self._edges.touch(edges)
            self._keep_in_frame(placed, count_before)

    def _keep_in_frame(self, placed: Floats, count_before: int) -> None:
        """The page has only single precision. All points are read only if many or far ones came."""
        count = self._surface.vertex_count
        is_large = 4 * (len(placed) + abs(count - count_before)) >= count
        if self.frame and not is_large and self._reach(placed)[0] <= _SLACK:
            return
        positions = self._surface.positions()
        reach, span = self._reach(positions) if self.frame else (np.inf, 0)
        if not (reach <= _SLACK and span >= 1 / _SLACK):
            self.frame = Frame.fitting(positions)
            self.started = self.framed = next(_clock)

    def _reach(self, positions: Floats) -> tuple[float, float]:
        """How far these points lie from the frame's centre, and from each other."""
        with np.errstate(all="ignore"):
            points = self.place(positions) if len(positions) else np.zeros((1, 3))
            return abs(points).max(), np.ptp(points, axis=0).max()

    def place(self, positions: ArrayLike | None) -> Floats:
        return self._frame.place(np.asarray(positions))

    def place_vertices(self, vertices: Ids) -> Floats:
        return self._surface.places(vertices, self._frame)

    @property
    def _frame(self) -> Frame:
        assert self.frame is not None
        return self.frame

    def pieces(self, layer: str, seen: int) -> dict[int, Piece]:
        """Draw those of a layer that have changed since a stamp of `now`."""
        layers: dict[str, tuple[_Stamps, Callable[[int], Piece]]] = {
            "surface": (self._faces, self._surface_piece),
            "cotree": (self._faces, self._cotree_piece),
            "tree": (self._edges, self._tree_piece),
            "generators": (self._edges, self._generator_piece),
            "handles": (self._handles, self._handle_piece),
        }
        stamps, draw = layers[layer]
        return {piece: draw(piece) for piece in stamps.since(seen if seen > self.started else 0)}

    @staticmethod
    def now() -> int:
        return next(_clock)

    def _surface_piece(self, piece: int) -> Piece:
        return Piece(self._surface.triangles(piece, self._frame).reshape(-1, 9))

    def _cotree_piece(self, piece: int) -> Piece:
        return Piece(lines(self._surface.cotree_segments(piece, self._frame), _COTREE_COLOUR))

    def _tree_piece(self, piece: int) -> Piece:
        rows = self._surface.edges.piece(piece)
        rows = rows[self._surface.edges["role"][rows] == Role.TREE]
        return Piece(lines(self._surface.segments(rows, self._frame), _TREE_COLOUR))

    def _generator_piece(self, piece: int) -> Piece:
        rows = self._surface.edges.piece(piece)
        paints = [self._paints.get(edge) for edge in self._surface.edges["id"][rows].tolist()]
        rows = rows[[place for place, paint in enumerate(paints) if paint is not None]]
        colours = np.reshape([loop_colour(paint) for paint in paints if paint is not None], (-1, 3))
        return Piece(lines(self._surface.segments(rows, self._frame), colours))

    def trace_generators(self) -> None:
        """Call this before their pieces are drawn. A new loop takes the first free colour."""
        if self._are_paints_current:
            return
        loops = {(loop.edge, loop.hole): loop for loop in self._cutset.generators()}
        kept = {key: self._colours[key] for key in loops.keys() & self._colours}
        free = itertools.filterfalse(set(kept.values()).__contains__, itertools.count())
        self._colours = {key: kept[key] if key in kept else next(free) for key in loops}
        paints: dict[int, int] = {}
        for key, loop in loops.items():
            paints.update(dict.fromkeys(loop.edges.tolist(), self._colours[key]))
        changed = [edge for edge, _ in paints.items() ^ self._paints.items()]
        self._edges.touch(pieces_of(np.array(changed, np.int64)))
        self._paints, self._are_paints_current = paints, True

    def _handle_piece(self, name: int) -> Piece:
        if (handle := self.handles.get(name)) is None:
            return Piece(np.empty((0, 9)))
        segments = np.concatenate([segments_of(self.place(one.positions)) for one in handle.loops])
        return Piece(lines(segments, loop_colour(name)), self.describe(handle))

    def describe(self, handle: TrackedHandle) -> dict[str, Any]:
        """Its edges, centre and radius are those of its shorter loop, in the frame."""
        points = self.place(handle.loops[0].positions)[:-1]
        centre = points.mean(axis=0)
        return {
            "id": handle.id,
            "kind": "cross-cap" if handle.is_cross_cap else handle.kind or "handle",
            "length": handle.length,
            "colour": "rgb({} {} {})".format(*loop_colour(handle.id)),
            "edges": len(points),
            "centre": centre,
            "radius": np.linalg.norm(points - centre, axis=1).max(),
        }
