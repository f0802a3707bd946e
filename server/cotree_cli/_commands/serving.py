"""Running a server, and copying its store."""

import inspect
import logging
import signal
import tempfile
from dataclasses import Field, fields
from pathlib import Path
from typing import Annotated, Any

import typer

import cotree_server
from cotree_cli._options import DataFolder, default_data_folder
from cotree_cli._progress import COMPILING, on_compile, working
from cotree_cli._terminal import CommandError, say, tell
from cotree_server import Settings

_METAVARS = {int: "N", float: "SECONDS", Path: "PATH", str: "TEXT"}


def serve(**flags: Any) -> None:
    """Host maps over gRPC until SIGTERM or Ctrl-C.

    Maps are kept on disk unless --memory is given. Once it accepts calls, the server prints its
    address on stdout. Logs go to stderr. A flag overrides its environment variable. A second
    Ctrl-C exits at once.

    By default only your own account gets in. Its programs, in any language, connect over plain
    gRPC and need no token. To admit others, give --tokens, --tls-client-ca or
    --allow-unauthenticated.
    """
    given = {name: value for name, value in flags.items() if value is not None}
    settings = Settings.from_environment(**given)
    with on_compile(lambda: logging.getLogger("cotree.server").info(COMPILING)):
        cotree_server.serve(settings, say)
    # The interpreter may yet wait for a long query's thread.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def compile_() -> None:
    """Compile all kernels now, so that no later command or server waits for one.

    They are kept in the user's cache folder, or in COTREE_CACHE_DIR.
    """
    from cotree_cli._every_call import run_every_kernel
    from cotree_core._jit.cache import cache_folder

    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise CommandError(f"cannot keep kernels in {folder}: {error.strerror}") from None
    with on_compile(lambda: tell(COMPILING)), working("preparing the kernels"):
        run_every_kernel()
    say(f"the kernels are in {folder}")


def _flag(setting: Field[Any]) -> inspect.Parameter:
    """The server reads the environment itself, so a flag that is not given stays None."""
    kind = setting.metadata["type"]
    default = "" if setting.default in (None, False) else f"; by default {setting.default}"
    option = typer.Option(
        "--" + setting.name.replace("_", "-"),
        help=f"{setting.metadata['help']} ({setting.metadata['env']}{default})",
        metavar=_METAVARS.get(kind),
    )
    return inspect.Parameter(
        setting.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


serve.__signature__ = inspect.Signature(list(map(_flag, fields(Settings))))  # type: ignore[attr-defined]


def backup(
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The new file.")],
    data: DataFolder = None,
) -> None:
    """Copy a store, at one moment, to one file. Its server may be running."""
    _report(cotree_server.backup(data or default_data_folder(), target), f"wrote {target}")


def restore(
    source: Annotated[Path, typer.Argument(metavar="FILE", help="A file that backup wrote.")],
    data: DataFolder = None,
) -> None:
    """Make a store from a backup, in a folder that has none."""
    folder = data or default_data_folder()
    _report(cotree_server.restore(source, folder), f"restored the store in {folder}")


def copy_store(
    store: Annotated[
        str, typer.Argument(metavar="URL", envvar="COTREE_STORE", help="A postgresql:// URL.")
    ],
    data: DataFolder = None,
) -> None:
    """Copy all maps of a store, whose server has stopped, into a cluster's database."""
    folder = data or default_data_folder(("COTREE_SERVER", "COTREE_MEMORY"))
    count = cotree_server.copy_store(folder, store)
    say(f"copied {count} map{'' if count == 1 else 's'}")


def _report(damage: list[str], outcome: str) -> None:
    for line in damage:
        tell(line)
    if damage:
        raise CommandError(f"{outcome}, but with the damage listed above")
    say(outcome)
