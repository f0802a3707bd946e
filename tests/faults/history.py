"""What the clients of one map saw. The checker needs nothing else."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


@dataclass
class Write:
    """A batch, in the order of its writer."""

    writer: int
    key: str
    columns: Any
    #: Its `BatchResult`, once acknowledged.
    result: Any = None
    #: The revisions given when it was sent again on purpose.
    repeats: list[int] = field(default_factory=list)


class Read(NamedTuple):
    """The whole map, from a query or from a `Mirror`."""

    #: The highest revision that any client had been told of before it began.
    floor: int
    revision: int
    surface: Any


class Seen(NamedTuple):
    """One step of a watcher, as it came off the wire."""

    #: "resume", "snapshot", "event", "loops" (a snapshot of only those), "mark" or "compacted".
    kind: str
    revision: int
    #: The `Event` message, with its parts joined.
    event: Any = None


@dataclass
class History:
    name: str
    weighted: bool
    #: The `Surface` at revision 0.
    initial: Any
    #: Whether the watchers follow the surface, the cutset and the handles, beside all other topics.
    follows_surface: bool
    writes: list[Write] = field(default_factory=list)
    #: The last was made after all writes.
    reads: list[Read] = field(default_factory=list)
    #: The tracked handles, from queries and from a `Mirror`, each list with its `revision`.
    listings: list[Any] = field(default_factory=list)
    watchers: list[list[Seen]] = field(default_factory=list)
