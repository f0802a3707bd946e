"""Telling the formats apart."""

import re

from cotree_core.formats.lutz import LUTZ_START
from cotree_core.formats.off import OFF_KEYWORD
from cotree_core.formats.planar_code import PLANAR_HEADER
from cotree_core.formats.sources import unread
from cotree_core.formats.sources.content import extension_of, head_of, is_binary_stl, shown
from cotree_core.formats.sources.foreign import FOREIGN_FORMATS, detect_foreign, foreign_named
from cotree_core.formats.stl import starts_like_binary_stl
from cotree_core.model.errors import InvalidInputError

_OWN_FORMATS = ("obj", "off", "ply", "stl", "gem", "planar_code", "lutz")
READ_FORMATS = (*_OWN_FORMATS, *FOREIGN_FORMATS)

_EXTENSIONS = {name: name for name in _OWN_FORMATS} | {
    "json": "gem",
    "planar": "planar_code",
    "plc": "planar_code",
    "pc": "planar_code",
}
_COMMENTS = re.compile(rb"(?:\s++|(?:#|//)[^\r\n]*+)*+")


def format_named(name: str) -> str | None:
    """Return the format that a format name, an extension or a file name stands for."""
    return _EXTENSIONS.get(extension_of(name)) or foreign_named(name)


def checked_format(name: str, formats: tuple[str, ...]) -> str:
    """Like `format_named`, but refuse all except `formats`."""
    for found in (extension_of(str(name)), format_named(str(name))):
        if found is not None and found in formats:
            return found
    raise InvalidInputError(
        f"the format must be one of {', '.join(formats)}, not {shown(str(name))}"
    )


def detect_format(data: bytes, name: str) -> str:
    """Go by a signature in the content, then by the name's extension, then by the first lines."""
    if is_binary_stl(data):
        return "stl"
    if foreign := detect_foreign(data, name):
        return foreign
    head = head_of(data)
    by_name = format_named(name) if "." in name else None
    comments = _COMMENTS.match(head)
    start = head[comments.end() if comments else 0 :]
    if by_name == "stl" and b"\0" in head[:84]:
        return "stl"
    if PLANAR_HEADER.match(head):
        return "planar_code"
    if re.match(rb"ply\s", start, re.IGNORECASE):
        return "ply"
    if OFF_KEYWORD.match(start) and not LUTZ_START.match(start):
        return "off"
    if by_name == "planar_code":
        return by_name
    unread.refuse_by_name(name)
    if start.startswith(b"{"):
        return "gem"
    if re.match(rb"solid(?!\S)", start, re.IGNORECASE):
        return "stl"
    if re.search(rb"(?:\A|[\r\n])[ \t]*+v[ \t]++[-+.\d]", start, re.IGNORECASE):
        return "obj"
    if by_name in FOREIGN_FORMATS:
        raise InvalidInputError(
            f"by its name the file is in the format {by_name}, but it starts with {shown(start)}"
        )
    if by_name:
        return by_name
    if LUTZ_START.match(start):
        return "lutz"
    if re.match(rb"\d++[ \t]++\d++[ \t]++\d++[ \t]*+[#\r\n]", start):
        return "off"
    if starts_like_binary_stl(data):
        return "stl"
    raise InvalidInputError(
        f"the file, which starts with {shown(start)}, is in none of the formats"
        f" {', '.join(READ_FORMATS)}; if it is text, save it in UTF-8"
    )
