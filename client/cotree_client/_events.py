"""What a watch delivers."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from cotree.v1 import watch_pb2 as pb
from cotree_client._arrays import ids_of
from cotree_client._values import Loop, loops_of, summary_of
from cotree_core.model.arrays import Ids
from cotree_core.model.cutset import CutsetDelta
from cotree_core.model.reprs import brief_repr
from cotree_core.model.values import Summary, SurfaceDelta


class Topic(StrEnum):
    """A part of a map's state that can be followed."""

    SUMMARY = "summary"
    GENERATORS = "generators"
    TREE = "tree"
    COTREE = "cotree"
    LEFTOVER = "leftover"
    SURFACE = "surface"
    CUTSET = "cutset"


class EdgeChanges(NamedTuple):
    """Edges that are now in a set, and edges that are now not. Some may have been so before."""

    added: Ids
    removed: Ids


@dataclass(frozen=True, eq=False)
class GeneratorChanges:
    """Changes to the generators, each of which is known by its leftover edge or its hole."""

    #: The loops held are out of date until changes without this, which always follow. Loops that
    #: the client traces from the cutset are never pending.
    pending: bool
    #: First forget all loops.
    replace: bool
    #: Loops that are new or take a new route.
    loops: list[Loop]
    removed_edges: Ids
    removed_holes: Ids

    __repr__ = brief_repr


SurfaceChanges = SurfaceDelta


@dataclass(frozen=True, eq=False, kw_only=True)
class Event:
    """One whole revision. A topic that is None did not change, or is not followed.

    An event that repeats the last revision brings only the generators that were pending.
    """

    revision: int
    #: Whether this is the whole state, as the change from an empty map.
    snapshot: bool
    summary: Summary | None
    generators: GeneratorChanges | None
    tree: EdgeChanges | None
    cotree: EdgeChanges | None
    leftover: EdgeChanges | None
    surface: SurfaceChanges | None
    #: For `Cutset.apply`. A snapshot has it whenever it is followed, even if it is empty.
    cutset: CutsetDelta | None = None

    __repr__ = brief_repr


def _edges(changes: pb.EdgeSetChanges) -> EdgeChanges:
    return EdgeChanges(ids_of(changes.added), ids_of(changes.removed))


def _generators(changes: pb.GeneratorChanges) -> GeneratorChanges:
    removed = ids_of(changes.removed_edges), ids_of(changes.removed_holes)
    return GeneratorChanges(changes.pending, changes.replace, loops_of(changes.loops), *removed)


def _surface(changes: pb.SurfaceChanges) -> SurfaceChanges:
    return SurfaceChanges(
        edges=ids_of(changes.edges),
        se=ids_of(changes.se).reshape(-1, 4),
        weights=np.array(changes.weights, np.float64),
        vertices=ids_of(changes.vertices),
        vertex_flags=ids_of(changes.vertex_flags),
        positions=np.array(changes.positions).reshape(-1, 3) if changes.positions else None,
        faces=ids_of(changes.faces),
        face_flags=ids_of(changes.face_flags),
        is_hole=np.array(changes.is_hole, np.bool_),
        removed_edges=ids_of(changes.removed_edges),
        removed_vertices=ids_of(changes.removed_vertices),
        removed_faces=ids_of(changes.removed_faces),
        originals=ids_of(changes.originals) if changes.originals else None,
        first_flags=ids_of(changes.first_flags) if changes.first_flags else None,
    )


def _cutset(changes: pb.CutsetChanges) -> CutsetDelta:
    return CutsetDelta(
        edges=ids_of(changes.edges),
        ends=ids_of(changes.ends).reshape(-1, 2),
        is_leftover=np.array(changes.is_leftover, np.bool_),
        is_odd=np.array(changes.is_odd, np.bool_),
        removed_edges=ids_of(changes.removed_edges),
        rim_flags=ids_of(changes.rim_flags),
        rim_ends=ids_of(changes.rim_ends).reshape(-1, 2),
        rim_ties=ids_of(changes.rim_ties).reshape(-1, 2),
        removed_rim_flags=ids_of(changes.removed_rim_flags),
        holes=ids_of(changes.holes),
        hole_flags=ids_of(changes.hole_flags),
        is_generator=np.array(changes.is_generator, np.bool_),
        removed_holes=ids_of(changes.removed_holes),
    )


def event_of(event: pb.Event, *, snapshot: bool) -> Event:
    has = event.HasField
    return Event(
        revision=event.revision,
        snapshot=snapshot,
        summary=summary_of(event.summary) if has("summary") else None,
        generators=_generators(event.generators) if has("generators") else None,
        tree=_edges(event.tree) if has("tree") else None,
        cotree=_edges(event.cotree) if has("cotree") else None,
        leftover=_edges(event.leftover) if has("leftover") else None,
        surface=_surface(event.surface) if has("surface") else None,
        cutset=_cutset(event.cutset) if has("cutset") else None,
    )
