"""What to draw of a mirror, with no more work than its events call for."""

from collections import deque
from dataclasses import replace

import numpy as np

from cotree_client import Event, Mirror, Surface, SurfaceDelta
from cotree_core.model.arrays import Ids, Indices


class DrawnSurface:
    """A mirror's surface, which is the same object for as long as it looks the same.

    Its weights and roles are not kept current. Give `note` to the mirror as its `on_event`.
    """

    def __init__(self) -> None:
        self._events = deque[Event]()
        self._surface: Surface | None = None
        self._revision = -1

    def note(self, event: Event) -> None:
        if event.snapshot or event.surface is not None:
            self._events.append(replace(event, generators=None, cutset=None))

    def of(self, mirror: Mirror) -> Surface:
        """Call this while the mirror is frozen. It lacks an event that is yet to be noted."""
        events = [self._events.popleft() for _ in range(len(self._events))]
        events = [event for event in events if event.revision > self._revision]
        changes = [event.surface for event in events if event.surface is not None]
        surface = self._surface
        if (
            surface is None
            or any(event.snapshot for event in events)
            or not all(_keeps_connections(surface, each) for each in changes)
        ):
            self._surface, self._revision = mirror.snapshot(), mirror.revision
        else:
            self._surface = _moved(surface, changes)
        return self._surface


def _keeps_connections(surface: Surface, changes: SurfaceDelta) -> bool:
    """Whether the changes are to weights and positions alone."""
    if len(changes.removed_edges) or len(changes.removed_vertices) or len(changes.removed_faces):
        return False
    named = changes.edges, changes.vertices, changes.faces
    if any(ids.max(initial=-1) >= new for ids, new in zip(named, surface.next_ids, strict=True)):
        return False

    def dense(flags: Ids) -> Ids:
        return 4 * surface.edge_ids.searchsorted(flags >> 2) + (flags & 3)

    def still_own(owners: Ids | Indices, ids: Ids, named: Ids) -> bool:
        return np.array_equal(ids[owners], named)

    ties = surface.se.reshape(-1, 4)[surface.edge_ids.searchsorted(changes.edges)]
    has_edge, has_side = changes.vertex_flags >= 0, changes.face_flags >= 0
    at_vertex, at_face = dense(changes.vertex_flags[has_edge]), dense(changes.face_flags[has_side])
    was_hole = surface.is_hole[surface.face_ids.searchsorted(changes.faces)]
    return (
        np.array_equal(ties, dense(changes.se))
        and np.array_equal(was_hole, changes.is_hole)
        and still_own(
            surface.ends.ravel()[at_vertex >> 1], surface.vertex_ids, changes.vertices[has_edge]
        )
        and still_own(
            surface.sides[at_face >> 2, at_face & 1], surface.face_ids, changes.faces[has_side]
        )
    )


def _moved(surface: Surface, changes: list[SurfaceDelta]) -> Surface:
    positions = surface.positions
    for each in changes:
        if positions is not None and each.positions is not None:
            places = surface.vertex_ids.searchsorted(each.vertices)
            if not np.array_equal(positions[places], each.positions):
                positions = positions.copy() if positions is surface.positions else positions
                positions[places] = each.positions
    return surface if positions is surface.positions else replace(surface, positions=positions)
