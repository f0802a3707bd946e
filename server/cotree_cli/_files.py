"""The files that commands read and write. The path `-` is stdin or stdout."""

import gzip
import io
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from cotree_cli._terminal import CommandError, tell

STREAM = "-"
_SURFACE_FORMATS = {name: name for name in ("obj", "off", "ply", "stl", "glb", "gem")}
_SURFACE_FORMATS["json"] = "gem"


def label(path: str) -> str:
    """A file's name for messages, as valid Unicode."""
    return "stdin" if path == STREAM else Path(path).name.encode(errors="backslashreplace").decode()


def read(path: str) -> bytes:
    if path == STREAM:
        return sys.stdin.buffer.read() if sys.stdin else b""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise CommandError(f"cannot read {path}: {error.strerror}") from None


class Content(NamedTuple):
    """A file that is read already, as stdin can be only once."""

    path: str
    data: bytes

    @classmethod
    def of(cls, path: str) -> "Content":
        return cls(path, read(path))

    def open(self) -> io.BytesIO:
        """Its name leads to the files that it names, such as a glTF's buffers."""
        file = io.BytesIO(self.data)
        file.name = "stdin" if self.path == STREAM else self.path
        return file


def extension(path: str) -> str:
    return Path(path.lower().removesuffix(".gz")).suffix.removeprefix(".")


def surface_format(path: str, given: str | None = None) -> str:
    """The format in which to write a surface: the given one, or the one that the name shows."""
    name = given or ("obj" if path == STREAM else extension(path))
    if name.lower() not in _SURFACE_FORMATS:
        raise CommandError(
            f"cannot write {path} as {name!r}: use obj, off, ply, stl, glb or json (a gem)"
        )
    return _SURFACE_FORMATS[name.lower()]


def check_outputs(paths: Sequence[str | None], prints_json: bool = False) -> None:
    """Refuse, before the work starts, what could not be written after it."""
    given = [path for path in paths if path is not None]
    if given.count(STREAM) + prints_json > 1:
        raise CommandError("only one result can go to stdout; name a file for the other")
    files = [os.path.realpath(path) for path in given if path != STREAM]
    for path in files:
        if files.count(path) > 1:
            raise CommandError(f"two results cannot both go to {path}")
        if os.path.isdir(path):
            raise CommandError(f"cannot write {path}: it is a folder")
        if not os.path.isdir(os.path.dirname(path)):
            raise CommandError(f"cannot write {path}: its folder does not exist")


def write(path: str, content: bytes | Iterable[bytes]) -> None:
    """Write a file whole or not at all, compressed if its name ends in .gz."""
    chunks = [content] if isinstance(content, bytes) else content
    if path == STREAM:
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()
        return
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as device:
                device.writelines(chunks)
        else:
            _replace(Path(os.path.realpath(path)), chunks, path.lower().endswith(".gz"))
    except BrokenPipeError:
        raise
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror}") from None
    tell(f"wrote {path}")


def _replace(target: Path, chunks: Iterable[bytes], compressed: bool) -> None:
    draft = target.with_name(f".cotree-{os.urandom(6).hex()}")
    try:
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            if compressed:
                with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                    packed.writelines(chunks)
            else:
                file.writelines(chunks)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
