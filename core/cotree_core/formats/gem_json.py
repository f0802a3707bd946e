"""JSON: a gem, with the rest of a `Surface` where it says more, or a list of faces.

Without `ends` and `sides`, vertices and faces are numbered by their lowest flags. Ids default to
the indices, `next_ids` to one past the highest ids, and weights to 1. A gem with `isolated` must
give `vertex_ids` and `face_ids`.
"""

import dataclasses
import itertools
import json
from typing import Any

import numpy as np

from cotree_core.formats.json_text import parse_json, without_comments
from cotree_core.formats.sources.content import plain_text, shown
from cotree_core.formats.sources.values import PolygonList
from cotree_core.model.arrays import Floats, Ids, Indices, float_array, integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.notes import Note, NoteKind, ignored
from cotree_core.model.polygons import checked_points, flat_lists
from cotree_core.model.surface import Surface
from cotree_core.model.surface_arrays import check_edge_count

_PAIRS = ("ends", "sides", "isolated")
_IDS = ("edge_ids", "vertex_ids", "face_ids")
_OPTIONAL = ("positions", "originals", "first_flags")
_NUMBERS_AT_ONCE = 1024
_KEYS = {"se", "weights", "holes", "next_ids", "weights_are_lengths", *_PAIRS, *_IDS, *_OPTIONAL}


def read_json(data: bytes, max_edges: int) -> tuple[Surface, list[Note]] | PolygonList:
    parsed = parse_json(without_comments(plain_text(data)))
    if isinstance(parsed, list) and parsed and isinstance(parsed[0], list):
        return _face_list({"faces": parsed})
    if isinstance(parsed, dict) and parsed.get("se") is not None:
        return _gem(parsed, max_edges)
    if isinstance(parsed, dict) and "faces" in parsed:
        return _face_list(parsed)
    raise InvalidInputError(
        'the JSON is neither a gem, which is an object with the list "se", nor a list of faces'
    )


def _face_list(fields: dict[str, Any]) -> PolygonList:
    """Vertices count from 1 if no face names 0, unless the positions fit a count from 0."""
    faces = fields["faces"]
    if not isinstance(faces, list) or not all(isinstance(face, list) for face in faces):
        raise InvalidInputError("faces must be a list of lists")
    corners = _integers({"a face": list(itertools.chain.from_iterable(faces))}, "a face")
    corners, sizes = flat_lists(corners, list(map(len, faces)), "faces", "their sizes")
    points = checked_points(_numbers(fields, "vertices")) if "vertices" in fields else None
    from_one = corners.min(initial=1) > 0 and (points is None or len(points) in corners)
    notes = []
    if from_one:
        text = "the faces number vertices from 1, so each id is one less"
        notes.append(Note(NoteKind.RENUMBERED_VERTICES, len(np.unique(corners)), text))
    return PolygonList(corners - int(from_one), sizes, points, notes)


def _gem(parsed: dict[str, Any], max_edges: int) -> tuple[Surface, list[Note]]:
    fields = {key: value for key, value in parsed.items() if value is not None}
    se = _integers(fields, "se")
    check_edge_count(se.size // 4, max_edges)
    surface = Surface.from_gem(se, _numbers(fields, "weights") if "weights" in fields else None)
    if fields.keys() & _KEYS - {"se", "weights"}:
        surface = _with_details(surface, fields)
        validate_surface(surface)
    unknown = [key for key in fields if key not in _KEYS]
    return surface, ignored(len(unknown), "unknown key", f"({', '.join(map(shown, unknown[:5]))})")


def _with_details(plain: Surface, fields: dict[str, Any]) -> Surface:
    changes: dict[str, Any] = {key: _pairs(fields, key) for key in _PAIRS if key in fields}
    for key in _IDS:
        changes[key] = _integers(fields, key) if key in fields else getattr(plain, key)
    if "next_ids" in fields:
        changes["next_ids"] = tuple(_integers(fields, "next_ids").tolist())
    else:
        changes["next_ids"] = tuple(int(changes[key].max(initial=-1)) + 1 for key in _IDS)
    holes = _integers(fields, "holes") if "holes" in fields else np.empty(0, np.int64)
    if not np.isin(holes, changes["face_ids"]).all():
        raise InvalidInputError("holes must list face ids")
    if "positions" in fields:
        changes["positions"] = checked_points(_numbers(fields, "positions"))
    if "originals" in fields:
        changes["originals"] = _integers(fields, "originals")
    if "first_flags" in fields:
        changes["first_flags"] = _integers(fields, "first_flags").clip(-2, 2**31 - 1).astype("i4")
    return dataclasses.replace(
        plain,
        is_hole=np.isin(changes["face_ids"], holes),
        weights_are_lengths=fields.get("weights_are_lengths", False),
        **changes,
    )


def _checked_list(fields: dict[str, Any], key: str, noun: str) -> tuple[list[Any], bool]:
    """Refuse true, null and text, which numpy would convert. Say too whether all are integers."""
    items = fields[key]
    if not isinstance(items, list):
        raise InvalidInputError(f"{key} must be a list of {noun}")
    is_table = set(map(type, items)) == {list}
    flat = list(itertools.chain.from_iterable(items)) if is_table else items
    types = set(map(type, flat))
    if not types <= {int, float}:
        wrong = next(index for index, item in enumerate(flat) if type(item) not in (int, float))
        raise InvalidInputError(f"{key} must be a list of {noun}, but item {wrong} is no number")
    return items, types <= {int}


def _integers(fields: dict[str, Any], key: str) -> Ids:
    items, are_integers = _checked_list(fields, key, "integers")
    if are_integers:
        return integer_array(items, key)
    # Some languages write every number with a decimal point.
    numbers = float_array(items, key)
    whole = (np.abs(numbers) < 2.0**53) & (np.floor(numbers) == numbers)
    if not whole.all():
        raise InvalidInputError(f"{key} must be a list of integers, not of {numbers[~whole][0]}")
    return numbers.astype(np.int64)


def _numbers(fields: dict[str, Any], key: str) -> Floats:
    return float_array(_checked_list(fields, key, "numbers")[0], key)


def _pairs(fields: dict[str, Any], key: str) -> Indices:
    array = _integers(fields, key)
    if ((array < 0) | (array >= 2**31)).any():
        raise InvalidInputError(f"{key} must hold indices from 0")
    return array.astype(np.int32) if len(array) else np.empty((0, 2), np.int32)


def write_gem(surface: Surface) -> bytes:
    """Write everything but the roles, leaving out what `se` implies."""
    plain = Surface.from_gem(surface.se)
    fields: dict[str, Any] = {"se": surface.se, "weights": surface.weights}
    for key in (*_PAIRS, *_IDS):
        if not np.array_equal(getattr(surface, key), getattr(plain, key)):
            fields[key] = getattr(surface, key)
    if surface.next_ids != plain.next_ids or fields.keys() & _IDS:
        fields["next_ids"] = [int(bound) for bound in surface.next_ids]
    if surface.is_hole.any():
        fields["holes"] = surface.face_ids[surface.is_hole]
    for key in _OPTIONAL:
        if getattr(surface, key) is not None:
            fields[key] = getattr(surface, key)
    if surface.weights_are_lengths:
        fields["weights_are_lengths"] = True
    items = (b'"%b":%b' % (key.encode(), _json_of(value)) for key, value in fields.items())
    return b"{%b}\n" % b",".join(items)


def _json_of(value: Any) -> bytes:
    """Few numbers are Python objects at once, and no row is a list for the collector to walk."""
    array = np.asarray(value)
    if array.ndim == 0:
        return json.dumps(value).encode()
    row = b"%r" if array.ndim == 1 else b"[%b]" % b",".join([b"%r"] * array.shape[1])
    parts = np.array_split(array, array.size // _NUMBERS_AT_ONCE + 1)
    texts = (b",".join([row] * len(part)) % tuple(part.ravel().tolist()) for part in parts)
    return b"[%b]" % b",".join(texts)
