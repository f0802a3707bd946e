"""What a repair does with each piece, hole and handle. It asks here, and nowhere else."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cotree_core.model.arrays import Floats, Mask
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.loops import Handle
from cotree_core.model.repairs import HANDLE, TUNNEL
from cotree_core.model.steering import Hole

_KINDS = {None: (HANDLE, TUNNEL), "cut": (HANDLE,), "fill": (TUNNEL,), "keep": ()}


@dataclass(kw_only=True)
class Choices:
    """The questions, in the order in which they are asked. Places are in the given coordinates."""

    #: For the handles without an action: no loop is used that is as long as this.
    below: float
    #: They stay once only so many handles are left.
    genus: int
    only: str | None
    holes_below: float
    pieces_below: float
    largest_piece: bool = False
    #: To fill, whatever their size.
    holes: Sequence[Hole] = ()
    #: The listed handles, and the action for each number that has one and is yet to be met.
    handles: Sequence[Handle] = ()
    actions: dict[int, str] = field(default_factory=dict)

    @property
    def fills_holes(self) -> bool:
        """Whether to look at the holes at all."""
        return self.holes_below > 0 or bool(self.holes)

    def pieces_to_drop(self, sizes: Floats) -> Mask:
        """Each piece is given by the diagonal of its bounding box."""
        is_dropped = sizes < self.pieces_below
        if is_dropped.all():
            raise InvalidInputError(
                f"dropping pieces below {self.pieces_below:g} leaves nothing:"
                f" the largest is {sizes.max():g}"
            )
        if self.largest_piece:
            is_dropped[np.argsort(sizes, kind="stable")[:-1]] = True
        return is_dropped

    def holes_to_fill(self, holes: Sequence[Hole]) -> list[int]:
        """Choose among the holes of the pieces that stay."""
        named = set(self.holes)
        return [
            n for n, hole in enumerate(holes) if hole.length < self.holes_below or hole in named
        ]

    def start_handles(self, genus: int, is_dropped: Callable[[Handle], bool]) -> None:
        """Learn how many handles the pieces that stay have."""
        self._places = np.array([(*(h.center or ()), h.length) for h in self.handles]).reshape(
            -1, 4
        )
        self._is_unmet = np.array([not is_dropped(handle) for handle in self.handles], np.bool_)
        self.actions = {n: action for n, action in self.actions.items() if self._is_unmet[n]}
        #: How many of the handles that are to go by number are yet to be met.
        self.wanted = sum(action != "keep" for action in self.actions.values())
        self._spare = genus - self.genus - self.wanted

    @property
    def sought_below(self) -> float:
        """The length below which the next handle is of interest."""
        return math.inf if self.wanted else self.below if self._spare > 0 else 0.0

    def loops_for(self, handle: Handle) -> tuple[tuple[str, ...], float]:
        """The kinds of loop by which a handle may go, none to keep it, and a limit on the length.

        Handles come shortest first, each once.
        """
        if action := self.actions.pop(self._number_of(handle), None):
            self.wanted -= action != "keep"
            return _KINDS[action], math.inf
        if self._spare <= 0 or handle.length >= self.below:
            return (), 0.0
        self._spare -= 1
        return _KINDS[self.only], self.below

    def _number_of(self, handle: Handle) -> int:
        """Find a handle in the list, or give -1.

        Its loop is the listed one, unless a cut along the other loop of an earlier handle broke
        that. It is then the nearest that overlaps it, or else the nearest that was passed over.
        """
        if not self.actions:
            return -1
        lengths = self._places[:, 3]
        gaps = np.linalg.norm(self._places - (*(handle.center or ()), handle.length), axis=1)
        for is_likely in gaps <= (lengths + handle.length) / (2 * np.pi), lengths < handle.length:
            if len(likely := np.flatnonzero(is_likely & self._is_unmet)):
                self._is_unmet[number := likely[gaps[likely].argmin()]] = False
                return int(number)
        return -1
