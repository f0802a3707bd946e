"""What a server tells of a map: its description, and the events of a watch."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from cotree_core.model.arrays import Ids
from cotree_core.model.cutset import CutsetDelta
from cotree_core.model.handles import HandleChanges
from cotree_core.model.reprs import brief_repr
from cotree_core.model.values import Loop, Summary, SurfaceDelta


@dataclass(frozen=True)
class MapInfo:
    """A map at one revision."""

    name: str
    #: Differs between any two maps, also under one name.
    uid: str
    revision: int
    weighted: bool
    has_positions: bool
    summary: Summary
    #: The next unused edge, vertex and face id.
    next_ids: tuple[int, int, int]
    #: Only in a list of maps: the stored description is damaged, and only name and uid are known.
    damaged: bool = False


class Topic(StrEnum):
    """A part of a map's state that can be followed."""

    SUMMARY = "summary"
    GENERATORS = "generators"
    TREE = "tree"
    COTREE = "cotree"
    LEFTOVER = "leftover"
    SURFACE = "surface"
    CUTSET = "cutset"
    HANDLES = "handles"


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
    surface: SurfaceDelta | None
    #: For `Cutset.apply`. A snapshot has it whenever it is followed, even if it is empty.
    cutset: CutsetDelta | None = None
    #: A snapshot has all handles as `born`, and has this even if there are none.
    handles: HandleChanges | None = None
    #: With the topic "surface": the next unused edge, vertex and face id.
    next_ids: tuple[int, int, int] | None = None

    __repr__ = brief_repr
