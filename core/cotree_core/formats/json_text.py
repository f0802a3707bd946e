"""Strict JSON, with refusals that name the line."""

import json
import re
from typing import Any

from cotree_core._resources.claims import claim
from cotree_core.formats.sources.content import shown
from cotree_core.model.errors import InvalidInputError


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise InvalidInputError(f"the key {shown(key)} appears twice")
            seen.add(key)
    return fields


#: For each of these marks there is an object of at most this size, with its copies in arrays.
_OBJECT_BYTES = {b",": 80, b"[": 100, b":": 200, b"{": 100}
_DECODER = json.JSONDecoder(object_pairs_hook=_unique_keys)


def without_comments(text: bytes) -> bytes:
    """Empty the lines that start with # or //."""
    has_any = b"#" in text or b"//" in text
    return re.sub(rb"(?m)^[ \t]*+(?:#|//).*", b"", text) if has_any else text


def parse_json(text: bytes, *, one_line: bool = False) -> Any:
    """Parse a whole file, or one line whose number the caller adds to a refusal."""
    claim(5 * len(text) + sum(size * text.count(mark) for mark, size in _OBJECT_BYTES.items()))
    decoded = text.decode(errors="replace")
    try:
        return _DECODER.decode(decoded)
    except json.JSONDecodeError as error:
        place = f"column {error.colno}" if one_line else f"line {error.lineno} column {error.colno}"
        closer = {"{": "}", "[": "]"}.get(decoded.lstrip()[:1], "")
        is_open = closer not in decoded[error.pos :]
        if is_open and not error.msg.startswith("Extra"):
            raise InvalidInputError(f"the JSON is truncated at {place}") from None
        found = shown(decoded[error.pos : error.pos + 12])
        raise InvalidInputError(f"not valid JSON at {place} ({found}): {error.msg}") from None
    except RecursionError:
        raise InvalidInputError("the JSON is nested too deeply") from None
    except InvalidInputError:
        raise
    except ValueError:
        raise InvalidInputError("the JSON holds an integer with too many digits") from None
