"""Update files: one JSON object a line, with the fields of the service's messages."""

import difflib
import json
import math
from collections.abc import Iterable
from typing import Any

from cotree_core.formats.json_text import parse_json, without_comments
from cotree_core.formats.sources.content import Source, blamed_on, load, name_of, plain_text, shown
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.surface_arrays import MAX_EDGES
from cotree_core.model.updates import OPERATIONS, Form, Op, Update

_OPS = {op.name.lower(): op for op in Op}


class UpdateList(list[Update]):
    """Updates from a file. `lines[i]` is the line, from 1, of update `i`."""

    def __init__(self, updates: Iterable[Update] = (), lines: Iterable[int] = ()) -> None:
        super().__init__(updates)
        self.lines = list(lines)


def read_updates(source: Source, *, name: str | None = None) -> UpdateList:
    """Read JSON lines from a path or from bytes, passing over blank lines and comment lines.

    Each line has an `op`, and the arguments of that maker of `Update`. Cost: linear.

    Args:
        source: A path, or a file's bytes.
        name: What errors call the file. By default, its own name.

    Returns:
        The updates, ready for `Map.apply` or `RemoteMap.apply`.

    Raises:
        InvalidInputError: The file cannot be read, or a line is bad. The message names it.

    Examples:
        >>> updates = cotree.formats.read_updates(b'{"op": "flip_edge", "u": 0, "v": 2}')
        >>> updates == [cotree.Update.flip_edge(0, 2)]
        True
    """
    updates = UpdateList()
    with blamed_on(name_of(source, name)):
        text = without_comments(plain_text(load(source, MAX_EDGES)))
        for number, line in enumerate(text.split(b"\n"), 1):
            if not line.strip():
                continue
            try:
                updates.append(_update(parse_json(line, one_line=True)))
            except InvalidInputError as error:
                is_spread = line.strip() in (b"{", b"[")
                cause = "each update must be a JSON object on one line" if is_spread else error
                raise InvalidInputError(f"line {number}: {cause}") from None
            updates.lines.append(number)
    return updates


def _update(fields: Any) -> Update:
    if not isinstance(fields, dict) or not isinstance(fields.get("op"), str):
        raise InvalidInputError(
            'each update must be a JSON object on one line, such as {"op": "delete", "edge": 3}'
        )
    name = fields.pop("op")
    op = _OPS.get(name.strip().lower())
    if op is None:
        close = difflib.get_close_matches(name[:40].lower(), _OPS, 1)
        hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(_OPS)}"
        raise InvalidInputError(f"unknown op {shown(name)}; {hint}")
    known = OPERATIONS[op].fields
    for key in fields:
        if key not in known:
            raise InvalidInputError(
                f"{op.name.lower()} has no field {shown(key)}; its fields are {', '.join(known)}"
            )
    for key, field in known.items():
        if fields.get(key) is None and not field.optional:
            raise InvalidInputError(f"{op.name.lower()} needs the field {key}")
    if op is Op.REPLACE_FACES:
        return _patch(fields)
    ids: list[int] = []
    values: list[float] = []
    for key, field in known.items():
        value = fields.get(key)
        if value is None:
            continue
        if field.form is Form.NUMBER:
            values.append(_number(key, value))
        elif field.form is Form.POINT:
            values += _point(key, value)
        elif field.form is Form.ID_LIST:
            ids += _vertices(key, value, field.fewest)
        elif field.form is Form.SWITCH:
            if not isinstance(value, bool):
                raise _mismatch(key, "true or false", value)
            ids += [1] if value else []
        else:
            ids.append(_id(key, value))
    return Update(op, tuple(ids), tuple(values))


def _patch(fields: dict[str, Any]) -> Update:
    for key, value in fields.items():
        if value is not None and not isinstance(value, list):
            raise _mismatch(key, "a list", value)
    return Update.replace_faces(
        [_id("a face", item) for item in fields["removed"]],
        [_vertices("an added face", item, 3) for item in fields["added"]],
        [_point("a position", item) for item in fields.get("positions") or []],
    )


def _vertices(key: str, value: Any, fewest: int) -> list[int]:
    if not isinstance(value, list) or len(value) < fewest:
        raise _mismatch(key, f"a list of {fewest} or more ids", value)
    return [_id("a vertex", item) for item in value]


def _point(key: str, value: Any) -> list[float]:
    if not isinstance(value, list) or len(value) != 3:
        raise _mismatch(key, "a list [x, y, z]", value)
    return [_number("a coordinate", item) for item in value]


def _id(key: str, value: Any) -> int:
    # Tables and some languages write every number with a decimal point.
    if type(value) is float and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if type(value) is not int or not -(2**63) <= value < 2**63:
        raise _mismatch(key, "an integer of at most 64 bits", value)
    return value


def _number(key: str, value: Any) -> float:
    if type(value) is int and abs(value) < 1e308:
        return float(value)
    if type(value) is not float or not math.isfinite(value):
        raise _mismatch(key, "a finite number", value)
    return value


def _mismatch(key: str, expected: str, value: Any) -> InvalidInputError:
    if isinstance(value, list):
        found = f"a list of {len(value)}"
    elif isinstance(value, str):
        found = f"the text {shown(value)}"
    else:
        found = "an object" if isinstance(value, dict) else json.dumps(value)[:40]
    return InvalidInputError(f"{key} must be {expected}, not {found}")
