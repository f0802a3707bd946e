"""The arguments and options that several commands share."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cotree_cli._files import surface_format
from cotree_cli._terminal import CommandError
from cotree_server import Settings

if TYPE_CHECKING:
    from cotree_client import Tls

#: No map's name has a colon, so this prefix tells a map from a file of the same name.
MAP_PREFIX = "map:"
_SERVER, _READING = "Server", "Reading a file"


def _option(flag: str, metavar: str | None, text: str, panel: str, variable: bool = False) -> Any:
    envvar = "COTREE_" + flag[2:].upper().replace("-", "_") if variable else None
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, envvar=envvar)


def _server_option(flag: str, metavar: str | None, text: str) -> Any:
    return _option(flag, metavar, text, _SERVER, variable=True)


class Output(str):
    """A path that a command writes. All are checked before the command runs."""


def surface_option(text: str) -> Any:
    """The output of a command that writes a surface, in the format that the name shows."""
    help = f"{text} The extension gives the format: .obj, .ply, .stl, .glb, .vtp, .gii and others."
    return typer.Option(
        "--output", "-o", metavar="FILE", help=help, parser=Output, callback=_with_known_format
    )


def _with_known_format(path: Output | None) -> Output | None:
    if path is not None:
        surface_format(path)
    return path


def output_option(flag: str, text: str, *aliases: str) -> Any:
    return typer.Option(flag, *aliases, metavar="FILE", help=text, parser=Output)


def length_option(text: str) -> Any:
    help = f"{text} It may be a percentage of the bounding box's diagonal, such as 2%."
    return typer.Option(metavar="LENGTH", help=help, parser=_length)


def _length(text: str | float) -> str | float:
    try:
        return text if str(text).endswith("%") else float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is no length; give a number, or a percentage") from None


def listed(flag: str, text: str | None) -> list[int] | None:
    if text is None:
        return None
    words = text.strip("[] ").replace(",", " ").split()
    if not words or not all(re.fullmatch(r"[0-9]{1,18}", word) for word in words):
        raise CommandError(f"{flag} takes numbers joined by commas, such as 4,9,17")
    return list(map(int, words))


def map_argument(text: str) -> Any:
    return typer.Argument(metavar="MAP", help=text, callback=_without_prefix)


def _without_prefix(name: str) -> str:
    return name.removeprefix(MAP_PREFIX)


MapName = Annotated[str, map_argument("The name of a stored map.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Allow an output to replace one of the input files.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, with one object on each line.")]
Approximate = Annotated[
    bool,
    typer.Option("--approximate", help="Accept loops up to 1.25 times the shortest, for speed."),
]
Unweighted = Annotated[
    bool,
    typer.Option("--unweighted", help="Ignore weights, and keep any spanning tree."),
]
DataFolder = Annotated[
    Path | None,
    _option(
        "--data",
        "DIR",
        "Use the store in this folder. The default is COTREE_DATA, or else your data folder.",
        _SERVER,
    ),
]
#: The variables that put the maps somewhere else than in a folder.
ELSEWHERE = ("COTREE_SERVER", "COTREE_STORE", "COTREE_MEMORY")


def variable_for_elsewhere(variables: tuple[str, ...] = ELSEWHERE) -> str | None:
    unset = ("", "0", "false", "no")
    return next((name for name in variables if os.environ.get(name, "").lower() not in unset), None)


def default_data_folder(variables: tuple[str, ...] = ELSEWHERE) -> Path:
    """The store of a command without --data, unless one of `variables` says that it is not."""
    import platformdirs

    if name := variable_for_elsewhere(variables):
        raise CommandError(
            f"{name} is set, but this command would use the store in a local folder; name that"
            " folder with --data, or give --server if the command has that option"
        )
    return Path(os.environ.get("COTREE_DATA") or platformdirs.user_data_path("cotree"))


def own_settings(folder: Path | None) -> Settings:
    """For a command's own server, which takes only its limits from the environment."""
    access = "tokens", "tls_cert", "tls_key", "tls_client_ca", "allow_unauthenticated"
    unset = dict.fromkeys([*access, "metrics_listen"])
    return Settings.from_environment(memory=folder is None, data=folder, **unset)


@dataclass(frozen=True)
class Server:
    """Which server to use, and how to reach it."""

    address: Annotated[
        str | None,
        _server_option(
            "--server", "HOST:PORT", "Use a running server. Separate several addresses by commas."
        ),
    ] = None
    data: DataFolder = None
    token: Annotated[
        str | None,
        _server_option(
            "--token",
            "TOKEN",
            "Send this bearer token. Prefer the variable, which process lists do not show.",
        ),
    ] = None
    allow_cleartext_token: Annotated[
        bool,
        _server_option(
            "--allow-cleartext-token", None, "Send the token to another machine even without TLS."
        ),
    ] = False
    tls: Annotated[
        bool, _server_option("--tls", None, "Use TLS. The next four options imply it.")
    ] = False
    tls_ca: Annotated[
        Path | None,
        _server_option(
            "--tls-ca", "FILE", "Trust the authority in this PEM file, and no public one."
        ),
    ] = None
    tls_name: Annotated[
        str | None,
        _server_option("--tls-name", "NAME", "Expect this name in the server's certificate."),
    ] = None
    client_cert: Annotated[
        Path | None,
        _server_option(
            "--client-cert", "FILE", "Present this PEM certificate chain, for mutual TLS."
        ),
    ] = None
    client_key: Annotated[
        Path | None,
        _server_option("--client-key", "FILE", "Use this PEM key for that certificate."),
    ] = None
    scratch_prefix: Annotated[
        str,
        _server_option(
            "--scratch-prefix",
            "TEXT",
            "A file becomes a temporary map, whose name starts with this. If the command is killed,"
            " `cotree list` finds the map by it.",
        ),
    ] = "scratch/"

    @property
    def tls_settings(self) -> "Tls | None":
        from cotree_client import Tls

        given = Tls(
            ca=self.tls_ca, cert=self.client_cert, key=self.client_key, server_name=self.tls_name
        )
        return given if self.tls or given != Tls() else None


@dataclass(frozen=True)
class Reading:
    """How to read a file."""

    format: Annotated[
        str | None,
        _option(
            "--format",
            "FORMAT",
            "Read the file as this format, such as obj, stl or gltf. By default it is detected.",
            _READING,
        ),
    ] = None
    weld: Annotated[
        float | None,
        _option(
            "--weld",
            "TOLERANCE",
            "Close cracks by merging vertices within this distance.",
            _READING,
        ),
    ] = None
    mend: Annotated[
        bool,
        _option("--mend", None, "Fix non-manifold edges by pairing their faces.", _READING),
    ] = False
    cut_non_manifold: Annotated[
        bool,
        _option("--cut-non-manifold", None, "Cut the mesh at non-manifold edges.", _READING),
    ] = False
    no_join: Annotated[
        bool,
        _option("--no-join", None, "Do not join seams and cracks by position.", _READING),
    ] = False
    surface: Annotated[
        int | None,
        _option(
            "--surface",
            "INDEX",
            "Take this surface of a file that has several, counting from 0.",
            _READING,
        ),
    ] = None


@dataclass(frozen=True)
class Source:
    """A file, or a stored map."""

    text: Annotated[
        str,
        typer.Argument(
            metavar="FILE-or-MAP",
            help="A mesh file, - for stdin, or the name of a stored map. If a file and a map have"
            " the same name, write ./NAME for the file or map:NAME for the map.",
        ),
    ]
    reading: Reading
    server: Server
