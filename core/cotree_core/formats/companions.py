"""The files that a mesh names, such as material libraries and texture images."""

import contextlib
import html
import itertools
import json
import os
import re
import urllib.parse
from collections.abc import Iterator
from pathlib import Path

from cotree_core.formats.sources.content import load, narrowed, plain_text, raw_bytes
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.surface_arrays import MAX_EDGES

#: In OBJ, MTL and PLY these end a name, start a comment or continue a line.
_SYNTAX = re.compile(r"[\s#\\]")
_TEXTURE_STATEMENT = re.compile(r"(?i)\s*(map_\w+|bump|disp|decal|refl|norm)\s")
#: A mesh can name any file, so only these kinds are ever copied.
_COPIED = re.compile(r"(?i)\.(mtl|png|jpe?g|bmp|tga|tiff?|gif|webp|dds|exr|hdr|ktx2?|p[bgp]m|psd)")
#: Where OBJ, PLY, glTF, Collada, VTK and GIFTI name a file. A literal start makes each search fast.
_REFERENCES = (
    rb"mtllib[ \t]+([^\r\n]+)",
    rb"TextureFile[ \t]+([^\r\n]+)",
    rb'"uri"\s*:\s*"(?!data:)([^"]+)',
    rb"<init_from>\s*(?:<ref>)?([^<]+)",
    rb"""Source\s*=\s*["']([^"']+)""",
    rb"""ExternalFileName\s*=\s*["']([^"']+)""",
    rb"""file\s*=\s*["']([^"']+)""",
)


def named_files(path: Path) -> Iterator[Path]:
    """Give the files that a mesh names, and the images that its material libraries name."""
    data = load(path, MAX_EDGES)
    data = narrowed(data, "replace") if data.startswith((b"\xff\xfe", b"\xfe\xff")) else data
    for text in {name for pattern in _REFERENCES for name in re.findall(pattern, data)}:
        name = os.fsdecode(text.strip())
        spellings = {name, html.unescape(name), *library_names([name], path.parent)}
        with contextlib.suppress(ValueError):
            spellings.add(json.loads(f'"{name}"'))
        spellings |= {urllib.parse.unquote(each.removeprefix("file://")) for each in spellings}
        for file in {path.parent / each.replace("\\", "/") for each in spellings}:
            yield file
            if file.suffix.lower() == ".mtl" and os.path.isfile(file):
                for line in os.fsdecode(narrowed(raw_bytes(file))).replace("\\", "/").splitlines():
                    if (start := _image_start(file.parent, line)) is not None:
                        yield file.parent / line[start:].rstrip()


def _image_start(folder: Path, line: str) -> int | None:
    """An image's name ends its statement. It may follow options, and may hold spaces."""
    if not _TEXTURE_STATEMENT.match(line) or line.rstrip().lower().endswith(".mtl"):
        return None
    starts = (word.start() for word in re.finditer(r"(?<=\s)\S", line))
    return next((start for start in starts if os.path.isfile(folder / line[start:].rstrip())), None)


def plain_name(name: str) -> str:
    """A name that is one word in any of these formats, and no path."""
    return re.sub(r"[^\w.-]|^-", "_", name)


class Companions:
    """Names files for the mesh at `target`, and collects those that must be written beside it."""

    def __init__(self, target: Path) -> None:
        self._target_name, self._folder = target.name, target.parent.resolve()
        #: The content of each new file. No file of such a name exists yet.
        self.files: dict[str, bytes] = {}

    def add(self, name: str, data: bytes) -> str:
        """Return the name for this content: `name`, with a number if other content has it."""
        stem, suffix = os.path.splitext(plain_name(name))
        numbered = (f"{stem}-{number}{suffix}" for number in itertools.count(2))
        names = itertools.chain([stem + suffix], numbered)
        name = next(each for each in names if self._can_hold(each, data))
        if not (self._folder / name).exists():
            self.files[name] = data
        return name

    def _can_hold(self, name: str, data: bytes) -> bool:
        path = self._folder / name
        if os.path.lexists(path):
            is_readable = path.is_file() and os.access(path, os.R_OK)
            return name != self._target_name and is_readable and path.read_bytes() == data
        return name != self._target_name and self.files.get(name, data) == data

    def reference(self, folder: Path, name: str) -> str:
        """Name the file that a source in `folder` calls `name`.

        That is its path from the target's folder or, if the path is not one word, a copy's name.
        """
        path = folder / name
        if not os.path.isfile(path):
            return name
        relative = os.path.relpath(path.parent.resolve() / path.name, self._folder)
        if relative.isprintable() and not _SYNTAX.search(relative):
            return relative
        if not _COPIED.fullmatch(path.resolve().suffix):
            raise InvalidInputError(
                f"the mesh uses the file {relative!r}, whose path cannot stand in a mesh file:"
                " write the mesh to its own folder, or rename that file"
            )
        is_library = path.suffix.lower() == ".mtl"
        return self.add(path.name, self._moved_library(path) if is_library else raw_bytes(path))

    def _moved_library(self, path: Path) -> bytes:
        lines = os.fsdecode(plain_text(raw_bytes(path))).split("\n")
        return os.fsencode("\n".join(self._moved_statement(path.parent, line) for line in lines))

    def _moved_statement(self, folder: Path, line: str) -> str:
        start = _image_start(folder, line)
        return (
            line if start is None else line[:start] + self.reference(folder, line[start:].rstrip())
        )


def library_names(statements: list[str], folder: Path | None) -> list[str]:
    """An `mtllib` lists several files, but some editors put one name with spaces there."""
    names = []
    for text in statements:
        is_list = folder is not None and not os.path.isfile(folder / text)
        is_list = is_list and all(word.lower().endswith(".mtl") for word in text.split())
        names += text.split() if is_list else [text]
    return names
