"""What a repair does with each piece, hole and handle. It asks here, and nowhere else."""

from dataclasses import dataclass

from cotree_core.model.arrays import Floats, Mask
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.loops import Handle
from cotree_core.model.repairs import HANDLE, TUNNEL

_KINDS = {None: (HANDLE, TUNNEL), "cut": (HANDLE,), "fill": (TUNNEL,)}


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The questions, in the order in which they are asked. Places are in the given coordinates."""

    #: No loop is sought or used that is as long as this.
    below: float
    #: The repair stops when it has been asked about all handles but so many.
    genus: int
    only: str | None
    holes_below: float
    pieces_below: float

    @property
    def fills_holes(self) -> bool:
        """Whether to look at the holes at all."""
        return self.holes_below > 0

    def pieces_to_drop(self, sizes: Floats, centers: Floats) -> Mask:
        """Each piece is given by the diagonal and the middle of its bounding box."""
        is_dropped = sizes < self.pieces_below
        if is_dropped.all():
            raise InvalidInputError(
                f"dropping pieces below {self.pieces_below:g} leaves nothing:"
                f" the largest is {sizes.max():g}"
            )
        return is_dropped

    def holes_to_fill(self, lengths: Floats, centers: Floats) -> Mask:
        """Each hole of the pieces that stay is given by the length and the mean of its rim."""
        return lengths < self.holes_below

    def kinds_of_loop(self, handle: Handle) -> tuple[str, ...]:
        """The kinds of loop by which a handle may go; none to keep it.

        Handles come shortest first, each once, with their kinds and the given vertex ids.
        """
        return _KINDS[self.only]
