"""`repair`: a mesh without its small handles, tunnels, holes and loose pieces."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from cotree_core._mesh.polygons import edge_lengths
from cotree_core.loops.listing import list_holes
from cotree_core.loops.repairer import Repairer
from cotree_core.loops.shortest_handles import handles
from cotree_core.model.errors import CrossingError, InvalidInputError
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.loops import Progress
from cotree_core.model.repairs import Repair, check_repair, crossings_at
from cotree_core.model.steering import Decide, Length, decided, is_steered, length_on, numbers_of
from cotree_core.model.surface import Surface, SurfaceLike, as_surface
from cotree_core.repair.choices import Choices


def repair(
    surface: SurfaceLike,
    *,
    below: Length | None = None,
    genus: int | None = None,
    only: str | None = None,
    keep: ArrayLike = (),
    cut: ArrayLike = (),
    fill: ArrayLike = (),
    decide: Decide | None = None,
    holes_below: Length = 0.0,
    fill_holes: ArrayLike = (),
    pieces_below: Length = 0.0,
    largest_piece: bool = False,
    width: Length | None = None,
    allow_crossings: bool = False,
    approximate: bool = False,
    progress: Progress | None = None,
) -> Repair:
    """Remove the small handles and tunnels of a mesh, so that other tools accept the result.

    Each handle is cut along its shortest loop, and both sides are capped. If the caps have no room,
    the handle's other loop is tried, if it is at most three times as long. The caps then recede
    until they are `width` apart, or the surface flattens out or is in the way. Where a change
    crosses a triangle, the surface is made anew within a few edges of that place. Lengths are those
    in space, whatever the weights are.

    Two triangles cross if they come within a billionth of their size, except at corners and edges
    that they have in the same place. The whole mesh is tested. A triangle that crossed in the input
    may still do so, but no other.

    T-junctions are stitched first. Holes that touch at a vertex are filled one by one, and rims
    that lie one in another get one cap. A cap with 12 edges or more is refined and continues the
    surface, unless its rim is the plane end of a wall. The outer rim of a flat sheet stays open.

    The result is all triangles, wound as the input. Larger polygons are divided, without new
    vertices if that is possible. Vertices keep their ids, but edges and faces are numbered anew.

    No two vertices of the result coincide, even as 32-bit floats. Where the input had such a pair,
    one of them moves by a few rounding steps. The exceptions are the two sides of an open crack,
    and a mesh whose edges are too short for such floats.

    Cost: that of `handles` for the handles that go, and one test of each pair of triangles whose
    boxes meet, on a second thread. A cap takes time cubic in the edges of its rim, up to 150 edges.
    A longer rim is halved until it is that short.

    Args:
        surface: An orientable `Surface` with positions, or what has one, such as a `Map`.
        below: Remove the handles whose loops are shorter than this. Any length may be a percentage
            of the diagonal of the bounding box, such as "2%".
        genus: Or remove all but this many, the largest.
        only: "cut" to use only the loops round handles, or "fill" only those round tunnels. A
            handle then goes by its other loop if need be, or stays if that is not below `below`.
        keep: Handles that stay in any case, by their places in `handles(surface)` with no other
            argument. That search comes first, and none is approximate. The weights must be lengths.
        cut: Handles that go in any case, each by its loop round material, however long that is.
        fill: Handles that go in any case, each by its loop round a tunnel.
        decide: Called with each other handle of that list. It returns "keep", "cut" or "fill", or
            None to leave the handle to `below` or `genus`. Without either of these, it stays.
        holes_below: Fill the holes whose rims are shorter than this.
        fill_holes: Fill these too, by their places in `list_holes(surface)`.
        pieces_below: First drop the components whose bounding boxes have shorter diagonals.
        largest_piece: Whether to drop all but the one with the longest diagonal.
        width: That of each gap and plug. By default it is the loop's diameter, but no less than
            about one edge of the mesh.
        allow_crossings: Whether to return a result in which more triangles cross.
        approximate: Whether a loop may be up to 1.25 times as long as the shortest.
        progress: Called with the fraction done. It returns False to stop.

    Returns:
        A new surface, a report, and the face behind each triangle.

    Raises:
        CrossingError: The repair would add a crossing. The error has the places.
        InvalidInputError: The surface has no positions or is not orientable, or an argument is out
            of range. Or none says what to remove. Or the holes to fill are cracks, or the
            rims of loose faces.
        LimitError: A coordinate is beyond 1e38.
        CancelledError: `progress` returned False.

    Examples:
        >>> ring = [[x, y, z] for x, y in [(1, 0), (0, 1), (-1, 0), (0, -1)] for z in (0, 1)]
        >>> points = ring + [[3 * x, 3 * y, z] for x, y, z in ring]
        >>> section = [(0, 1), (1, 9), (9, 8), (8, 0)]
        >>> turn = lambda v: v // 8 * 8 + (v + 2) % 8
        >>> faces = []
        >>> for _ in range(4):
        ...     faces += [[a, b, turn(b), turn(a)] for a, b in section]
        ...     section = [(turn(a), turn(b)) for a, b in section]
        >>> washer = cotree.Map.from_polygons(faces, points)
        >>> [loop.kind for loop in cotree.loops.repair(washer, genus=0).report.removed]
        ['tunnel']
        >>> cotree.loops.repair(washer, genus=0, only="cut").report.removed[0].length
        6.0
    """
    check_repair(locals())
    validate_surface(surface := as_surface(surface))
    choices = Choices(
        below=math.inf if genus is not None else length_on(surface, below or 0, "below"),
        genus=int(genus or 0),
        only=only,
        holes_below=length_on(surface, holes_below, "holes_below"),
        pieces_below=length_on(surface, pieces_below, "pieces_below"),
        largest_piece=bool(largest_piece),
    )
    width = None if width is None else length_on(surface, width, "width")
    if np.size(fill_holes):
        holes = list_holes(surface)
        choices.holes = [holes[number] for number in numbers_of(fill_holes, "hole", len(holes))]
    if is_steered(decide, keep, cut, fill):
        _check_weights(surface)
        choices.handles = handles(surface, progress=_half(progress, 0))
        numbers = decided(choices.handles, decide, keep=keep, cut=cut, fill=fill)
        choices.actions = {number: action for action in numbers for number in numbers[action]}
        approximate, progress = False, _half(progress, 1)
    with ThreadPoolExecutor(1) as aside:
        repairer = Repairer(surface, choices, width, aside)
        repairer.drop_pieces()
        repairer.fill_holes()
        repairer.remove_handles(approximate, progress)
        repairer.untangle()
        repairer.drop_swallowed()
    made, added = repairer.finish()
    if len(added) and not allow_crossings:
        raise CrossingError(
            f"the repair would add a self-intersection: {crossings_at(added)};"
            " --allow-crossings (allow_crossings=True) accepts that",
            [(x, y, z) for x, y, z in added.tolist()],
        )
    return made


def _half(progress: Progress | None, which: int) -> Progress | None:
    return progress and (lambda done: progress((which + done) / 2))


def _check_weights(surface: Surface) -> None:
    points, ids = surface.positions, surface.vertex_ids
    if points is None or not np.allclose(
        surface.weights, edge_lengths(surface.ends, points, ids), atol=0
    ):
        raise InvalidInputError(
            "handles can be chosen one by one only on a mesh whose weights are its edges' lengths"
        )
