"""`load`: a map from whatever describes one."""

import copy

from cotree_core._mesh.weighing import with_weights
from cotree_core.formats import reading
from cotree_core.formats.sources.content import is_file, name_of
from cotree_core.formats.sources.objects import Weights, holds_surface, weight_columns
from cotree_core.map import Map
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.notes import Note, took_first_surface
from cotree_core.model.surface import as_surface


def load(
    source: object,
    *,
    weighted: bool = True,
    weights: Weights | None = None,
    format: str | None = None,
    surface_index: int | None = None,
    weld: float | None = None,
    mend: bool = False,
    cut_non_manifold: bool = False,
    join: bool = True,
) -> Map:
    """Make a map of a file, a mesh or an embedded graph. `Client.create` takes the same sources.

    Vertices and faces get their indices in the source as ids. The library that an object belongs
    to is not imported.

    Cost: O(n log n) for n edges.

    Args:
        source: A path, bytes or an open file; `(V, F)`, where V may be None; the result of
            `marching_cubes`; a mesh of trimesh, PyVista, VTK, Open3D, meshio or MeshLib; a dict of
            each vertex's neighbours in cyclic order, as Sage gives it, or networkx's
            `PlanarEmbedding`; a `Gem` or a `RotationSystem`; a `Surface`, or what has one.
        weighted: Whether the tree and cotree are kept minimum and maximum. See `Map`.
        weights: A weight for each edge, in the order in which the faces first meet them; or a dict
            from pairs of vertices to weights, for some edges. By default, lengths or 1.
        format: A file's format. By default the content tells.
        surface_index: Which surface of a file that holds several. By default, the first.
        weld: Merge a mesh's vertices within this distance.
        mend: At an edge with three or more faces, pair them so that solids stay closed and apart.
        cut_non_manifold: Detach all faces from such an edge instead, unless `mend` is set.
        join: Whether to join vertices by their positions where a format splits them: at the
            seams of glTF and Collada, between VTK's pieces, and at STL's cracks of rounding.

    Returns:
        The map. Its `notes` say what was mended in the source.

    Raises:
        InvalidInputError: The source cannot be read or is no surface. The message names the cause.
        LimitError: It is past a limit.

    Examples:
        >>> fan = cotree.load((None, [[0, 1, 2], [1, 0, 3], [0, 1, 4]]), mend=True)
        >>> fan.summary().components, str(fan.notes[0])
        (2, 'paired the faces at 1 non-manifold edge, the first between vertices 0 and 1')
        >>> cotree.load({0: [1, 2], 1: [2, 0], 2: [0, 1]}).summary().faces
        2
    """
    notes: list[Note] = []
    if is_file(source):
        stitching = reading.Stitching(weld, mend, cut_non_manifold, join=join)
        (_, surface, notes), count = reading.read_chosen(
            source, format, name_of(source, None), stitching, surface_index or 0
        )
        if surface_index is None and count > 1:
            notes = [took_first_surface(count), *notes]
    elif holds_surface(source):
        validate_surface(surface := copy.deepcopy(as_surface(source)))
    else:
        _, surface, notes = reading.from_mesh(
            source, weld=weld, mend=mend, cut_non_manifold=cut_non_manifold, join=join
        )
    if weights is not None:
        surface = with_weights(surface, *weight_columns(weights))
    made = Map._from_valid(surface, weighted)
    made.notes = notes
    return made
