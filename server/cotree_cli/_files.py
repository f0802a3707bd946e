"""The files that commands read and write. The path `-` is stdin or stdout."""

import collections
import contextlib
import gzip
import itertools
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from cotree_cli._terminal import CommandError, tell
from cotree_core.model.errors import InvalidInputError

STREAM = "-"
_NAMED_FORMATS = "obj", "off", "ply", "stl", "glb", "vtk", "vtp", "vtu", "gem", "gifti"
_FREESURFER = (
    "freesurfer",
    "surf",
    "white",
    "pial",
    "orig",
    "nofix",
    "smoothwm",
    "inflated",
    "sphere",
)
_SURFACE_FORMATS = {name: name for name in _NAMED_FORMATS} | {"json": "gem", "gii": "gifti"}
_SURFACE_FORMATS |= dict.fromkeys(_FREESURFER, "freesurfer")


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


def extension(path: str) -> str:
    return Path(path.lower().removesuffix(".gz")).suffix.removeprefix(".")


def format_shown_by(path: str) -> str | None:
    """The format for writing that a file's extension stands for, if any."""
    return _SURFACE_FORMATS.get(extension(path))


def surface_format(path: str, given: str | None = None) -> str:
    """The format in which to write a surface: the given one, or the one that the name shows."""
    name = given or ("obj" if path == STREAM else extension(path))
    if name.lower() not in _SURFACE_FORMATS:
        raise CommandError(
            f"cannot write {path} as {name!r}: use obj, off, ply, stl, glb, vtk, vtp, vtu, gii,"
            " surf (FreeSurfer) or json (a gem)"
        )
    return _SURFACE_FORMATS[name.lower()]


def is_mesh(name: str) -> bool:
    """Whether a file in a folder is taken for a mesh. A JSON file there seldom is one."""
    from cotree_core.formats.detection import format_named

    is_known = extension(name) in _FREESURFER or format_named(name) not in (None, "gem")
    return is_known and "." in name and not name.startswith(".")


def name_of_result(name: str, format: str | None) -> str:
    """The input's name, with the extension of the format, if it is given or must be another."""
    own, wanted = format_shown_by(name), format and surface_format(name, format)
    if own and wanted in (None, own):
        return name
    wanted = wanted or ("glb" if extension(name) in ("gltf", "dae") else "ply")
    ending = {"gem": "json", "gifti": "surf.gii", "freesurfer": "surf"}.get(wanted, wanted)
    # FreeSurfer's lh.white and lh.pial differ in their extensions alone.
    is_cut = own != "freesurfer" and is_mesh(name)
    return f"{Path(name.removesuffix('.gz')).stem if is_cut else name}.{ending}"


def check_outputs(paths: Sequence[str], prints_json: bool) -> None:
    """Refuse, before the work starts, what could not be written after it."""
    if paths.count(STREAM) + prints_json > 1:
        raise CommandError("only one result can go to stdout; name a file for the other")
    files = [os.path.realpath(path) for path in paths if path != STREAM]
    counts = collections.Counter(files)
    for path in files:
        if counts[path] > 1:
            raise CommandError(f"two results cannot both go to {path}")
        if os.path.isdir(path):
            raise CommandError(f"cannot write {path}: it is a folder")
        if not os.path.isdir(os.path.dirname(path)):
            raise CommandError(f"cannot write {path}: its folder does not exist")
        # A rename needs no right to the file, and root has every right.
        if os.path.isfile(path) and not (
            os.access(path, os.W_OK) and os.stat(path).st_mode & 0o222
        ):
            raise CommandError(f"cannot write {path}: it is read-only")


def spare_inputs(outputs: Sequence[str], inputs: Sequence[str | Path]) -> None:
    """Refuse an output that is an input, or a file that an input names, such as its texture."""
    existing = {
        _identity(path): path for path in outputs if path != STREAM and os.path.isfile(path)
    }
    if not existing:
        return
    from cotree_core.formats.companions import named_files

    for input in inputs:
        with contextlib.suppress(InvalidInputError):  # The command will say what is wrong with it.
            named = named_files(Path(input)) if os.path.isfile(input) else ()
            for path in itertools.chain([input], named):
                if output := existing.get(_identity(path)):
                    role = "an input of this command" if path is input else f"a part of {input}"
                    raise CommandError(
                        f"{output} is {role}; write to another file, or give --overwrite to"
                        " replace it"
                    )


def _identity(path: str | Path) -> tuple[int, int] | None:
    """The same for every path and link to one file."""
    try:
        status = os.fstat(sys.stdin.fileno()) if path == STREAM else os.stat(path)
    except (OSError, ValueError, AttributeError):  # It is missing, or stdin is closed.
        return None
    return status.st_dev, status.st_ino


def is_regular(path: str) -> bool:
    """Whether an output is or will be a file in a folder, and not a stream or a device."""
    return path != STREAM and (os.path.isfile(path) or not os.path.exists(path))


def write(path: str, content: bytes) -> None:
    """Write a file whole or not at all, compressed if its name ends in .gz."""
    if path == STREAM:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
        return
    try:
        if not is_regular(path):
            Path(path).write_bytes(content)
        else:
            data = gzip.compress(content, 6, mtime=0) if path.lower().endswith(".gz") else content
            _replace(Path(os.path.realpath(path)), data)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror}") from None
    tell(f"wrote {path}")


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".cotree-{os.urandom(6).hex()}")
    try:
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            file.write(data)
            file.flush()
            # Otherwise a crash could leave the new name on an empty file, with the old one gone.
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
