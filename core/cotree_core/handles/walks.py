"""Reading a caller's closed walk on a view, in time that follows the walk."""

import numpy as np
from numpy.typing import ArrayLike

from cotree_core.handles.view import View, flags_of_cells
from cotree_core.loops.traversal import VERTICES
from cotree_core.model.arrays import Ids, Indices, integer_array
from cotree_core.model.errors import InvalidInputError, UnknownIdError
from cotree_core.model.handles import TrackedLoop
from cotree_core.model.values import Loop


def _known(slots: Ids, ids: Ids, kind: str) -> Ids:
    if slots.min(initial=0) < 0:
        raise UnknownIdError(f"there is no {kind} {ids[slots.argmin()]}")
    return slots


def _darts_between(view: View, stops: Ids, ids: Ids) -> Indices:
    steps = np.flatnonzero(view.has_edges(stops[:-1]))
    flags, degrees = flags_of_cells(view.se, view.first_flags[stops[steps]], VERTICES)
    steps = steps.repeat(degrees)
    leads_on = view.tails[flags >> 1 ^ 1] == stops[steps + 1]
    choices = np.bincount(steps[leads_on], minlength=len(stops) - 1)
    if (choices != 1).any():
        step = int(np.argmax(choices != 1))
        ends = f"vertices {ids[step]} and {ids[step + 1]}"
        if choices[step] == 0:
            raise InvalidInputError(f"step {step}: no edge joins {ends}")
        raise InvalidInputError(f"step {step}: several ways join {ends}, so give a Loop with edges")
    return np.asarray(flags[leads_on] >> 1)


def darts_of(view: View, walk: ArrayLike | Loop) -> Indices:
    """Of a closed list of vertex ids, or of a `Loop`."""
    ids = integer_array(walk.vertices if isinstance(walk, Loop) else walk, "its vertices")
    if ids.ndim != 1 or len(ids) == 0 or ids[0] != ids[-1]:
        raise InvalidInputError("it must be a list of vertex ids whose last equals its first")
    stops = _known(view.vertex_slots(ids), ids, "vertex")
    if not isinstance(walk, Loop):
        return _darts_between(view, stops, ids)
    edge_ids = integer_array(walk.edges, "its edges")
    if edge_ids.shape != (len(ids) - 1,):
        raise InvalidInputError(f"it has {len(ids)} vertices, so it needs {len(ids) - 1} edges")
    edges = _known(view.edge_slots(edge_ids), edge_ids, "edge")
    # Only its flags tell which way a walk takes an edge whose two ends are one vertex.
    backward = (
        walk.flags >> 1 & 1 if isinstance(walk, TrackedLoop) else view.ends[edges, 0] != stops[:-1]
    )
    darts = (2 * edges + backward).astype(np.int32)
    if (astray := (view.tails[darts] != stops[:-1]) | (view.tails[darts ^ 1] != stops[1:])).any():
        step = int(astray.argmax())
        raise InvalidInputError(
            f"step {step}: edge {edge_ids[step]} does not lead from vertex {ids[step]}"
            f" to {ids[step + 1]}"
        )
    return darts
