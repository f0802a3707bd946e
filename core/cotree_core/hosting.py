"""What `cotree_server` needs of the core beyond its public names.

This module is for the server alone, which is released together with the core. It is outside the
compatibility promise: any release may change or remove any of it.
"""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

from cotree_core._dynamic.cutset import note_tree_edges
from cotree_core._dynamic.edits.replay import PIECE_BYTES, in_pieces, surface_after
from cotree_core._dynamic.engine import Engine
from cotree_core._mesh.rotation import surface_from_rotation_system
from cotree_core._mesh.weighing import with_weights
from cotree_core._static import generators
from cotree_core._static.components import ComponentColumns
from cotree_core._static.reader import SurfaceReader
from cotree_core._static.retracing import Retracer
from cotree_core._turns import in_turn
from cotree_core.formats.reading import Guard, Stitching, chosen_polygons, read_chosen, stitched
from cotree_core.handles.tracker import Tracker
from cotree_core.map import Map
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.batch import LOGGED_BATCHES, Batch, joined
from cotree_core.model.batch_result import BatchResult, split_result
from cotree_core.model.handles import HandleChanges, TrackedHandle
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.surface import Surface
from cotree_core.model.updates import Op
from cotree_core.model.values import Loop
from cotree_core.sync.synced import Synced
from cotree_core.sync.target import Target, target_of

__all__ = [
    "LOGGED_BATCHES",
    "PIECE_BYTES",
    "ComponentColumns",
    "Guard",
    "Retracer",
    "Stitching",
    "Target",
    "adopt",
    "apply_with_cutsets",
    "begin_cutset",
    "chosen_polygons",
    "component_columns",
    "generators_in_turn",
    "goes_in_bulk",
    "in_pieces",
    "is_prepared",
    "joined",
    "positions_of",
    "read_chosen",
    "resume_tracking",
    "split_result",
    "stitched",
    "stop_tracking",
    "surface_after",
    "surface_from_rotation_system",
    "sync_by",
    "target_of",
    "validate_surface",
    "with_weights",
]


_KEEP_THE_GEM = frozenset({Op.SET_WEIGHT, Op.MOVE_VERTEX})


def adopt(surface: Surface, weighted: bool) -> Map:
    """`Map.from_surface` with no copy, so the arrays must not change afterwards."""
    validate_surface(surface)
    return Map._from_valid(surface, weighted)


@in_turn
def apply_with_cutsets(
    surface_map: Map, run: Batch, sizes: Sequence[int], max_edges: int
) -> list[BatchResult]:
    """Apply `joined` batches of these sizes, none of them 0, with the cutset's delta for each.

    If any does more than reweigh and move, or handles are tracked, apply none and give nothing.
    """
    if surface_map._is_tracking or not _KEEP_THE_GEM.issuperset(run.ops.tolist()):
        return []
    return surface_map._engine().apply_with_cutsets(run, sizes, max_edges)


@in_turn
def sync_by(
    surface_map: Map,
    target: Target,
    apply: Callable[[Batch], BatchResult | None],
    dry_run: bool = False,
) -> Synced:
    """`Map.sync` to a `target_of` a mesh, which any thread may make.

    `apply` gets the difference, if there is any, and must apply it to the map with
    `details=False`. It is an ordinary batch, and gives the same map however it is applied again.

    It builds no dynamic structures, unless handles are tracked. Beside the upload of a whole mesh
    they would save little, and they take several times the memory of the map.
    """
    if not (is_prepared(surface_map) or surface_map._is_tracking):
        surface_map._chooser.credit = -math.inf
    return surface_map._sync(target, apply, dry_run)


def goes_in_bulk(surface_map: Map, batch: Batch) -> bool:
    """Whether `apply` with `details=False` would try this batch in bulk."""
    edges = surface_map.summary().edges
    return copy.copy(surface_map._chooser).prefers_bulk(batch, edges, is_prepared(surface_map))


def is_prepared(surface_map: Map) -> bool:
    """Whether it has its dynamic structures, which a batch in bulk gives up."""
    return isinstance(surface_map._state, Engine)


@in_turn
def stop_tracking(surface_map: Map) -> None:
    """Forget the handles, and the ids that were used."""
    surface_map._tracker, surface_map._is_tracking = None, False


@in_turn
def resume_tracking(
    surface_map: Map, handles: Iterable[TrackedHandle], next_id: int
) -> HandleChanges:
    """Go on from stored handles. If they are those of this very surface, nothing changes.

    Otherwise the ids are handed on as after a remesh, and the changes say how.
    """
    surface_map._tracker, surface_map._is_tracking = Tracker(handles, next_id), True
    return surface_map._tracker.follow(surface_map._state, surface_map.revision)


def component_columns(surface: Surface, weighted: bool) -> ComponentColumns:
    """`Map.components` of a snapshot, with no Python object for each."""
    return SurfaceReader(surface, weighted).component_columns()


@in_turn
def generators_in_turn(
    surface_map: Map, base: int | None, which: Iterable[int] | None, positions: bool
) -> Iterator[Loop]:
    """`Map.generators`, traced in slices as they are taken. No update may come between."""
    positions = positions and surface_map.has_positions
    return generators.generators_in_turn(surface_map._reader, base, which, positions)


@in_turn
def positions_of(surface_map: Map, vertices: Ids) -> Floats:
    """`Map.position` of each. The map must have positions, and all of these vertices."""
    return surface_map._reader.positions(vertices)


@in_turn
def begin_cutset(surface_map: Map) -> None:
    """Do the first half of the work of a map's first `cutset()`, so that batches can come between.

    `cutset()` must follow, or every later batch pays for notes that nothing reads.
    """
    if isinstance(engine := surface_map._state, Engine):
        note_tree_edges(engine.gem, engine.maintainer)
