"""Facet lists as in Frank Lutz's catalogues: `name=[[1,2,3],[1,2,4],...]`, many to a file."""

import re
from collections.abc import Iterator

import numpy as np

from cotree_core._resources.claims import claim
from cotree_core.formats.sources.content import line_at, plain_text, shown
from cotree_core.formats.sources.values import PolygonList
from cotree_core.model.errors import InvalidInputError

_FACET = rb"\[\s*+\d{1,18}+\s*+,\s*+\d{1,18}+\s*+,\s*+\d{1,18}+\s*+\]\s*+"
LUTZ_START = re.compile(rb"(?:([^\s=\[\]][^\n=\[\]]{0,200}+)=\s*+)?\[\s*+(?=\[|\Z)")
_FACETS = re.compile(rb"%b(?:,\s*+%b)*+" % (_FACET, _FACET))
_GAP = re.compile(rb"[\s;]*+")
_SPACED = bytes.maketrans(b"[],", b"   ")
_BYTES_A_NUMBER = 120


def split_lutz(data: bytes) -> Iterator[tuple[re.Match[bytes], re.Match[bytes]]]:
    """Give the start and the facets of each list."""
    text = re.sub(rb"#[^\n]*+", b"", plain_text(data))
    place = 0
    while (gap := _GAP.match(text, place)) and (place := gap.end()) < len(text):
        start = LUTZ_START.match(text, place)
        if not start:
            raise _error(text, place, "a facet list such as name=[[1,2,3],...]")
        facets = _FACETS.match(text, start.end())
        place = (facets or start).end()
        if not facets or not text.startswith(b"]", place):
            raise _error(text, place, "triangles such as [1,2,3], parted by commas, and then ]")
        yield start, facets
        place += 1


def lutz_mesh(listed: tuple[re.Match[bytes], re.Match[bytes]]) -> tuple[str, PolygonList]:
    """Give a list's name, which may be empty, and its triangles."""
    start, facets = listed
    claim(_BYTES_A_NUMBER * facets[0].count(b","))
    corners = np.array(facets[0].translate(_SPACED).split(), np.int64)
    if corners.min() == 0:
        raise InvalidInputError(
            f"line {line_at(start.string, start.start())}: the list names vertex 0, but facet"
            " lists number vertices from 1"
        )
    name = (start[1] or b"").rstrip(b": \t").decode(errors="replace")
    return name, PolygonList(corners - 1, np.full(len(corners) // 3, 3), None)


def _error(text: bytes, place: int, expected: str) -> InvalidInputError:
    if text.find(b"]", place) < 0 and b"[" in text:
        line = line_at(text, len(text.rstrip()))
        return InvalidInputError(f"the file is truncated at line {line}: expected {expected}")
    found = shown(text[place : place + 60].lstrip(b", \n").partition(b"\n")[0])
    return InvalidInputError(f"line {line_at(text, place)}: expected {expected}, not {found}")
