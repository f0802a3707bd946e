"""What a load test does."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from cotree_cli._terminal import CommandError

OPERATIONS = ("reweight", "insert", "expand", "handle", "flip")
MESH_OPERATIONS = ("move", "flip", "split")
#: These need a scan, and each is a whole mix.
SCULPTING = ("stroke", "sync")
DEFAULT_MESH_MIX = "move"
DEFAULT_MIX = "reweight=60,insert=15,expand=15,flip=9.9,handle=0.1"
DEFAULT_TOPICS = "generators,tree,cotree"

_LEAST_SIDE = 5
_EDGES_A_SQUARED_WIDTH, _LEAST_WIDTH = 13.5, 12
#: The least and the most of each number. They keep a run's own time and memory bounded.
_RANGES = {
    "maps": (1, 10_000),
    "edges": (1, 200_000_000),
    "writers": (1, 1_000),
    "watchers": (0, 10_000),
    "batch": (1, 100_000),
    "window": (1, 10_000),
    "rate": (0.001, 10_000_000),
    "seconds": (0.01, 3_600),
    "patience": (0.01, 3_600),
    "processes": (1, 256),
    "seed": (0, 2**32),
}
_MOST_STREAMS = 100_000


def flip_squares(side: int) -> int:
    """How many squares of a grid are set aside for flips."""
    return side // 3 * side


def width_for(edges: int) -> int:
    """The width of the grid whose scan has about so many edges."""
    return max(_LEAST_WIDTH, round(math.sqrt(max(edges, 0) / _EDGES_A_SQUARED_WIDTH)))


def parse_mix(text: str) -> dict[str, float]:
    """Read "reweight=3,flip=1". A name alone has the share 1."""
    mix: dict[str, float] = {}
    for item in text.split(","):
        name, equals, share = (part.strip() for part in item.partition("="))
        try:
            mix[name] = mix.get(name, 0) + (float(share) if equals else 1)
        except ValueError:
            raise CommandError(f"the share of {name} must be a number, not {share!r}") from None
    return mix


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Each field is the flag of the same name. Writers and watchers are counted for each map."""

    maps: int = 1
    #: The name of the surface that each map copies; None for tori.
    mesh: str | None = None
    #: If that surface is a scan, the width of its volume.
    scan_width: int | None = None
    edges: int = 30_000
    weighted: bool = True
    writers: int = 1
    watchers: int = 1
    topics: tuple[str, ...] = tuple(DEFAULT_TOPICS.split(","))
    trace: bool = False
    batch: int = 100
    mix: Mapping[str, float] = field(default_factory=lambda: parse_mix(DEFAULT_MIX))
    #: Batches a second over all writers, for an open loop. None is a closed loop.
    rate: float | None = None
    window: int | None = None
    seconds: float = 10.0
    patience: float = 300.0
    processes: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not least <= value <= most:
                raise CommandError(f"{name} must be from {least} to {most:,}, not {value}")
        if self.maps * (self.writers + self.watchers) > _MOST_STREAMS:
            raise CommandError(f"all maps together may have {_MOST_STREAMS:,} writers and watchers")
        known, kind = (OPERATIONS, "tori") if self.mesh is None else (MESH_OPERATIONS, "a mesh")
        if self.sculpts:
            if self.scan_width is None or len(self.mix) > 1 or self.writers > 1:
                raise CommandError("a stroke or a sync needs --scan, one writer and no other edit")
        elif unknown := sorted(self.mix.keys() - set(known)):
            raise CommandError(f"the mix has {unknown[0]!r}: on {kind}, use {', '.join(known)}")
        if self.trace and not {"generators", "cutset"} & set(self.topics):
            raise CommandError("--trace needs the topic generators")
        if not 0 < sum(self.mix.values()) < math.inf or min(self.mix.values()) < 0:
            raise CommandError("the shares of the mix must be finite, not negative, and not all 0")
        if self.mesh is None and self.mix.get("flip") and self.writers > flip_squares(self.side):
            raise CommandError(
                f"a map of this size has room for {flip_squares(self.side)} writers that flip"
            )

    @property
    def sculpts(self) -> bool:
        return not self.mix.keys().isdisjoint(SCULPTING)

    @property
    def updates_a_batch(self) -> int:
        """A stroke or a sync counts as one."""
        return 1 if self.sculpts else self.batch

    @property
    def side(self) -> int:
        """The side of the square grid whose edge count is nearest to `edges`."""
        return max(_LEAST_SIDE, round(math.sqrt(self.edges / 3)))

    @property
    def edge_count(self) -> int:
        return 3 * self.side**2 if self.mesh is None else self.edges

    @property
    def in_flight(self) -> int:
        """The most unanswered batches of one writer."""
        if self.sculpts:  # Meshing holds the GIL, and would delay an answer that is on its way.
            return 1
        return self.window or (4 if self.rate is None else 256)
