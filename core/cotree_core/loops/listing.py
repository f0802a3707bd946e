"""The holes and the pieces of a mesh, as a repair finds them."""

import numpy as np

from cotree_core.loops.repairer import holes_of, stitched_layout
from cotree_core.model.kernels.exporting import original_ids
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.steering import Hole, Piece
from cotree_core.model.surface import SurfaceLike, as_surface
from cotree_core.repair.half_edges import HalfEdges
from cotree_core.repair.pieces import Pieces
from cotree_core.repair.rims import rims_of


def list_holes(surface: SurfaceLike) -> list[Hole]:
    """List the holes, shortest first. `repair` takes their places in this list as `fill_holes`.

    Holes that touch at a vertex are listed one by one, and the slit of a T-junction is no hole.

    Cost: one sort of the edges.

    Args:
        surface: An orientable `Surface` with positions, or what has one, such as a `RemoteMap`.

    Returns:
        The length and the place of each hole.

    Raises:
        InvalidInputError: The surface has no positions or is not orientable.

    Examples:
        >>> cotree.loops.list_holes(cotree.load(([[0, 0], [3, 0], [3, 4], [0, 4]], [[0, 1, 2, 3]])))
        [Hole(length=14.0, edges=4, center=(1.5, 2.0, 0.0))]
    """
    validate_surface(surface := as_surface(surface))
    layout, _ = stitched_layout(surface)
    mesh = HalfEdges(layout.polygons, layout.positions)
    if not len(mesh.boundary()):
        return []
    rims = rims_of(mesh, original_ids(surface)[layout.sources])
    return sorted(holes_of(rims, mesh), key=lambda hole: hole.length)


def list_pieces(surface: SurfaceLike) -> list[Piece]:
    """List the components, smallest first. Those that meet at T-junctions are one.

    Cost: one sort of the edges.

    Args:
        surface: An orientable `Surface` with positions, or what has one, such as a `RemoteMap`.

    Returns:
        The size, the place and the genus of each piece.

    Raises:
        InvalidInputError: The surface has no positions or is not orientable.

    Examples:
        >>> cotree.loops.list_pieces(cotree.load(([[0, 0], [3, 0], [3, 4]], [[0, 1, 2]])))
        [Piece(diagonal=5.0, center=(1.5, 2.0, 0.0), genus=0)]
    """
    validate_surface(surface := as_surface(surface))
    layout, _ = stitched_layout(surface)
    pieces = Pieces(HalfEdges(layout.polygons, layout.positions))
    sizes, centers, genera = pieces.sizes.tolist(), pieces.centers.tolist(), pieces.genera.tolist()
    return [
        Piece(diagonal=sizes[piece], center=tuple(centers[piece]), genus=genera[piece])
        for piece in np.argsort(sizes, kind="stable")
    ]
