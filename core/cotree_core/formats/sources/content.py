"""From a path or bytes to plain content: compression, encodings and line ends."""

import contextlib
import gzip
import io
import math
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeGuard

import webencodings

from cotree_core._resources.claims import claim, stage
from cotree_core.model.errors import InvalidInputError, LimitError

Source = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[Any]

STL_HEADER_SIZE, STL_TRIANGLE_SIZE = 84, 50

#: Any gzip file may unpack to this size; past it, to this many times its own, and bytes an edge.
_FREE_BYTES, _MAX_RATIO, _BYTES_PER_EDGE = 16 << 20, 200, 256
_GZIP = b"\x1f\x8b\x08"
_TYPOGRAPHY = {
    **dict.fromkeys("\xa0\u2009\u202f\u3000", b" "),
    **dict.fromkeys("\ufeff\u200b", b""),
    "\u2212": b"-",
}
_SAVE = "save the file as plain text in UTF-8"
_SHOWN = 40
_SNIFFED_BYTES = 1 << 20
_BYTES_A_DECODED_BYTE = 8


def is_file(source: object) -> TypeGuard[Source]:
    if isinstance(source, str | os.PathLike | bytes | bytearray | memoryview):
        return True
    # A mesh of meshio has a method `read` too.
    return hasattr(source, "read") and not hasattr(source, "points")


def raw_bytes(source: Source) -> bytes:
    """Return the bytes of a path or an open file, as they are."""
    if isinstance(source, bytes | bytearray | memoryview):
        return bytes(source)
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise InvalidInputError(f"expected a path or bytes, not {type(source).__name__}")
    try:
        data = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source.read()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InvalidInputError(f"the file cannot be read: {cause}") from None
    return data.encode(errors="replace") if isinstance(data, str) else data


def load(source: Source, max_edges: int, max_bytes: float = math.inf) -> bytes:
    """Return the content, unpacked to at most `max_bytes`."""
    data = raw_bytes(source)
    return _unpacked(data, max_edges, max_bytes) if data.startswith(_GZIP) else data


def _path_of(source: Source) -> Path | None:
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return Path(os.fsdecode(path)) if isinstance(path, str | os.PathLike) else None


def name_of(source: Source, name: str | None) -> str:
    """Return the given name, or else the file's; bytes have none."""
    if name is None and (path := _path_of(source)):
        return path.name
    return name or ""


def place_of(source: Source) -> Path | None:
    """Return the path of a file that is on disk."""
    path = _path_of(source)
    return path.absolute() if path and os.path.isfile(path) else None


def folder_of(source: Source) -> Path | None:
    return path.parent if (path := place_of(source)) else None


def extension_of(name: str) -> str:
    """Return the last part of a name, before any .gz; all of a name that has no dot."""
    return name.lower().removesuffix(".gz").rpartition(".")[2]


def head_of(data: bytes, size: int = _SNIFFED_BYTES) -> bytes:
    """Return the start of the content, unpacked and decoded, to tell its format by."""
    is_packed = data.startswith(_GZIP)
    with stage(_BYTES_A_DECODED_BYTE * (size if is_packed else min(size, len(data)))):
        head = data[:size]
        if is_packed:
            with contextlib.suppress(zlib.error):
                head = zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(head, size)
        return without_typography(narrowed(head, "replace"))


def stl_count(data: bytes) -> int:
    """Return the number of triangles that the data declares, if it is binary STL."""
    return int.from_bytes(data[STL_HEADER_SIZE - 4 : STL_HEADER_SIZE], "little")


def is_binary_stl(data: bytes) -> bool:
    """Whether the size fits the count. The header may hold anything, any signature included."""
    return len(data) == STL_HEADER_SIZE + stl_count(data) * STL_TRIANGLE_SIZE


@contextlib.contextmanager
def blamed_on(place: str) -> Iterator[None]:
    """Put the place before the message of any refusal."""
    try:
        yield
    except InvalidInputError as error:
        if not place:
            raise
        kind = LimitError if isinstance(error, LimitError) else InvalidInputError
        label = place if place.isprintable() else ascii(place)
        raise kind(f"{label}: {error}") from None


def check_unpacked(size: int, packed_size: int, max_edges: int, subject: str) -> None:
    limit = max(_FREE_BYTES, min(_MAX_RATIO * packed_size, _BYTES_PER_EDGE * max_edges))
    if size > limit:
        raise LimitError(f"{subject} unpacks to more than the limit of {limit} bytes")


def _unpacked(data: bytes, max_edges: int, max_bytes: float) -> bytes:
    # Inflating and joining write to new pages without the GIL, as a growing buffer would not.
    blocks, size = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while block := stream.read1(1 << 20):
                if (size := size + len(block)) > max_bytes:
                    limit = f"the limit max_upload_bytes is {max_bytes}"
                    raise LimitError(f"the gzip data unpacks to too much: {limit}")
                check_unpacked(size, len(data), max_edges, "the gzip data")
                claim(2 * len(block))
                blocks.append(block)
    except EOFError:
        raise InvalidInputError(f"the gzip data is truncated at byte {len(data)}") from None
    except (OSError, zlib.error) as error:
        raise InvalidInputError(f"the gzip data is damaged: {error}") from None
    return b"".join(blocks)


def narrowed(data: bytes, errors: str = "surrogateescape") -> bytes:
    """Return text as UTF-8 with no byte-order mark. Bytes of other code pages are kept."""
    if data.isascii():  # It would come out as it is, after two copies.
        return data
    try:
        text: str = webencodings.decode(data, "utf-8", errors)[0]
    except UnicodeDecodeError as error:
        raise InvalidInputError(f"the text is damaged at byte {error.start}; {_SAVE}") from None
    return text.encode(errors=errors)


def plain_text(data: bytes) -> bytes:
    """Return text with ASCII spaces and LF line ends.

    All that a reader needs is ASCII, so other bytes, in whatever code page, are left as they are.
    """
    text = narrowed(data)
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    text = without_typography(text)
    # DOS ends a file with Ctrl-Z, and some C programs with their string's NUL.
    text = text.removesuffix(b"\x1a").removesuffix(b"\0")
    if (place := text.find(b"\0")) >= 0:
        raise InvalidInputError(
            f"line {line_at(text, place)} has a NUL byte; unless the file is damaged, {_SAVE}"
        )
    return text


def without_typography(text: bytes) -> bytes:
    """Undo what web pages and word processors do to the spaces and signs of UTF-8 text."""
    if not text.isascii():
        for fancy, plain in _TYPOGRAPHY.items():
            text = text.replace(fancy.encode(), plain)
    return text


def line_at(text: bytes, place: int) -> int:
    """Return the number, from 1, of the line that holds a byte."""
    return text.count(b"\n", 0, place) + 1


def shown(piece: bytes | str) -> str:
    """Quote a short part of the input, safe to print."""
    text = piece[: _SHOWN + 1]
    text = text.decode(errors="replace") if isinstance(text, bytes) else text
    return repr(text[:_SHOWN] + ("..." if len(piece) > _SHOWN else ""))
