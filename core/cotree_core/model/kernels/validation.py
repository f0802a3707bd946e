"""The check that stands between a hand-made or stored `Surface` and the kernels."""

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.kernels.gem import check_ties
from cotree_core.model.surface_arrays import (
    MAX_EDGES,
    MAX_ID,
    SurfaceArrays,
    check_edge_count,
    check_finite,
)


def validate_surface(surface: SurfaceArrays) -> None:
    """Raise `InvalidInputError` unless the arrays describe one map, in linear time.

    Of the roles only the type and the shape are checked.
    """
    if not isinstance(surface, SurfaceArrays):
        raise InvalidInputError(f"expected a Surface, not {type(surface).__name__}")
    edge_count = _check_array(surface.edge_ids, "edge_ids", np.int64, None)
    vertex_count = _check_array(surface.vertex_ids, "vertex_ids", np.int64, None)
    face_count = _check_array(surface.face_ids, "face_ids", np.int64, None)
    check_edge_count(edge_count, MAX_EDGES)
    _check_array(surface.se, "se", np.int32, 4 * edge_count)
    _check_array(surface.weights, "weights", np.float64, edge_count)
    _check_array(surface.ends, "ends", np.int32, edge_count, 2)
    _check_array(surface.sides, "sides", np.int32, edge_count, 2)
    _check_array(surface.isolated, "isolated", np.int32, None, 2)
    _check_array(surface.is_hole, "is_hole", np.bool_, face_count)
    if surface.roles is not None:
        _check_array(surface.roles, "roles", np.uint8, edge_count)
    _check_ids(surface)
    if surface.positions is not None:
        _check_array(surface.positions, "positions", np.float64, vertex_count, 3)
        check_finite(surface.positions, surface.vertex_ids)
    if not isinstance(surface.weights_are_lengths, bool | np.bool_):
        raise InvalidInputError("weights_are_lengths must be True or False")
    if surface.weights_are_lengths and surface.positions is None:
        raise InvalidInputError("weights_are_lengths needs positions")
    if not np.isfinite(surface.weights).all():
        edge = np.isfinite(surface.weights).argmin()
        raise InvalidInputError(
            f"the weight of edge {surface.edge_ids[edge]} is {surface.weights[edge]},"
            " which is not finite"
        )
    check_ties(surface.se)
    _check_cycles(surface, 1, surface.ends, "ends", surface.vertex_ids, "vertex")
    _check_cycles(surface, 2, surface.sides, "sides", surface.face_ids, "face")
    if surface.originals is not None:
        _check_array(surface.originals, "originals", np.int64, vertex_count)
        if ((surface.originals < 0) | (surface.originals > surface.vertex_ids)).any():
            raise InvalidInputError("originals must give each vertex its own id or a lower one")
        is_copy = surface.originals != surface.vertex_ids
        if np.isin(surface.originals[is_copy], surface.vertex_ids[is_copy]).any():
            raise InvalidInputError("originals must not name a vertex that is itself a copy")
    if surface.first_flags is not None:
        _check_array(surface.first_flags, "first_flags", np.int32, face_count)
        face = _first_stray_flag(surface.first_flags, surface.sides)
        if face >= 0:
            raise InvalidInputError(
                f"first_flags[{face}] is {surface.first_flags[face]}, which is neither -1 nor a"
                " flag of that face"
            )


def _check_array(array: object, name: str, dtype: type, rows: int | None, *columns: int) -> int:
    """Return the number of rows."""
    if not isinstance(array, np.ndarray) or array.dtype != dtype:
        found = array.dtype if isinstance(array, np.ndarray) else type(array).__name__
        raise InvalidInputError(f"{name} must be an array of {np.dtype(dtype)}, not {found}")
    if array.ndim == 0 or array.shape != (len(array) if rows is None else rows, *columns):
        wanted = ", ".join(map(str, ("n" if rows is None else rows, *columns)))
        raise InvalidInputError(f"{name} must have the shape ({wanted}), not {array.shape}")
    if not array.flags.c_contiguous:
        raise InvalidInputError(f"{name} must be contiguous, in C order")
    return len(array)


def _check_ids(surface: SurfaceArrays) -> None:
    next_ids = surface.next_ids
    if not (
        isinstance(next_ids, tuple)
        and len(next_ids) == 3
        and all(isinstance(bound, int | np.integer) and 0 <= bound <= MAX_ID for bound in next_ids)
    ):
        raise InvalidInputError("next_ids must be a tuple of three integers from 0 to 2**60")
    for name, bound in zip(("edge_ids", "vertex_ids", "face_ids"), next_ids, strict=True):
        ids = getattr(surface, name)
        if len(ids) and (ids[0] < 0 or ids[-1] >= bound or (ids[1:] <= ids[:-1]).any()):
            raise InvalidInputError(
                f"{name} must ascend strictly from 0 or more and stay below the next id, {bound}"
            )


def _check_cycles(
    surface: SurfaceArrays, turn: int, labels: Indices, name: str, ids: Ids, noun: str
) -> None:
    """Each vertex (or face) must be either one cycle of flags or isolated, once."""
    seen = np.zeros(len(ids), np.bool_)
    walked = np.zeros(labels.size, np.bool_)
    slot = _first_mislabelled(surface.se, turn, labels.ravel(), walked, seen)
    if slot >= 0:
        raise InvalidInputError(
            f"{name}[{slot >> 1}, {slot & 1}] is {labels.flat[slot]}, which disagrees with se:"
            f" each cycle of flags needs a {noun} index of its own, below {len(ids)}"
        )
    if not np.array_equal(np.sort(surface.isolated[:, turn - 1]), np.flatnonzero(~seen)):
        raise InvalidInputError(f"isolated must list each {noun} that has no edge, once")


@entry
def _first_stray_flag(first_flags: Indices, sides: Indices) -> int:
    for face in range(len(first_flags)):
        flag = first_flags[face]
        if flag != -1 and not (0 <= flag < 4 * len(sides) and sides[flag >> 2, flag & 1] == face):
            return face
    return -1


@entry
def _first_mislabelled(se: Indices, turn: int, labels: Indices, walked: Mask, seen: Mask) -> int:
    shift = 2 - turn
    for start in range(len(labels)):
        if walked[start]:
            continue
        label = labels[start]
        if label < 0 or label >= len(seen) or seen[unsigned(label)]:
            return start
        seen[unsigned(label)] = True
        slot = start
        flag = (start >> 1 << 2) | (start & 1) << shift
        while not walked[unsigned(slot)]:
            walked[unsigned(slot)] = True
            if labels[unsigned(slot)] != label:
                return slot
            flag = signed(se[unsigned(flag ^ turn)])
            slot = (flag >> 2 << 1) | (flag >> shift & 1)
    return -1
