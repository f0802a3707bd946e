"""The arguments and options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

_SERVER, _READING = "Server", "Reading a file"


def _option(flag: str, metavar: str | None, text: str, panel: str, variable: bool = False) -> Any:
    envvar = "COTREE_" + flag[2:].upper().replace("-", "_") if variable else None
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, envvar=envvar)


def _server_option(flag: str, metavar: str | None, text: str) -> Any:
    return _option(flag, metavar, text, _SERVER, variable=True)


def output_option(flag: str, text: str, *aliases: str) -> Any:
    return typer.Option(flag, *aliases, metavar="FILE", help=text)


MapName = Annotated[str, typer.Argument(metavar="MAP", help="The name of a stored map.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, one object a line.")]
Approximate = Annotated[
    bool,
    typer.Option("--approximate", help="Be quick: a loop may be 1.25 times the shortest."),
]
Unweighted = Annotated[
    bool,
    typer.Option("--unweighted", help="Keep any valid decomposition, whatever the weights."),
]
DataFolder = Annotated[
    Path | None,
    _server_option("--data", "DIR", "The folder of the store. By default, the user's data folder."),
]


def default_data_folder() -> Path:
    import platformdirs

    return platformdirs.user_data_path("cotree")


@dataclass(frozen=True)
class Server:
    """Which server to use, and how to reach it."""

    address: Annotated[
        str | None,
        _server_option("--server", "HOST:PORT", "Use a running server. Join several by commas."),
    ] = None
    data: DataFolder = None
    token: Annotated[str | None, _server_option("--token", "TOKEN", "A bearer token.")] = None
    allow_cleartext_token: Annotated[
        bool,
        _server_option("--allow-cleartext-token", None, "Send it to other hosts without TLS."),
    ] = False
    tls: Annotated[
        bool, _server_option("--tls", None, "Use TLS. The next four options imply it.")
    ] = False
    tls_ca: Annotated[
        Path | None,
        _server_option("--tls-ca", "FILE", "Trust this PEM authority, not the public ones."),
    ] = None
    tls_name: Annotated[
        str | None, _server_option("--tls-name", "NAME", "The name in the server's certificate.")
    ] = None
    client_cert: Annotated[
        Path | None, _server_option("--client-cert", "FILE", "A PEM chain for mutual TLS.")
    ] = None
    client_key: Annotated[
        Path | None, _server_option("--client-key", "FILE", "The PEM key of that chain.")
    ] = None
    scratch_prefix: Annotated[
        str, _server_option("--scratch-prefix", "TEXT", "How the names of temporary maps start.")
    ] = "scratch/"


@dataclass(frozen=True)
class Reading:
    """How to read a file."""

    format: Annotated[
        str | None,
        _option(
            "--format",
            "FORMAT",
            "Such as obj, stl, gltf, vtk or planar_code. By default the content tells.",
            _READING,
        ),
    ] = None
    weld: Annotated[
        float | None,
        _option("--weld", "TOLERANCE", "Merge vertices within this distance.", _READING),
    ] = None
    mend: Annotated[
        bool,
        _option("--mend", None, "Pair the faces at edges that have three or more.", _READING),
    ] = False
    cut_non_manifold: Annotated[
        bool,
        _option("--cut-non-manifold", None, "Cut along edges with three or more faces.", _READING),
    ] = False
    surface: Annotated[
        int | None,
        _option("--surface", "INDEX", "Which surface of a file with several, from 0.", _READING),
    ] = None


@dataclass(frozen=True)
class Source:
    """A file, or a stored map."""

    text: Annotated[
        str,
        typer.Argument(
            metavar="FILE-or-MAP",
            help="A file, which may be gzipped; - for stdin; or the name of a stored map.",
        ),
    ]
    reading: Reading
    server: Server


def flattened(function: Callable[..., Any]) -> Callable[..., Any]:
    """Put the fields of each dataclass parameter in its place, which is the form typer reads."""
    parameters: list[inspect.Parameter] = []
    makers: dict[str, Callable[..., Any]] = {}
    for name, parameter in inspect.signature(function, eval_str=True).parameters.items():
        group = parameter.annotation
        if isinstance(group, type) and dataclasses.is_dataclass(group):
            makers[name] = flattened(group)
            parameters += inspect.signature(makers[name]).parameters.values()
        else:
            parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))

    @functools.wraps(function, assigned=("__name__", "__doc__"), updated=())
    def call(**values: Any) -> Any:
        for name, maker in makers.items():
            fields = inspect.signature(maker).parameters
            values[name] = maker(**{field: values.pop(field) for field in fields})
        return function(**values)

    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    del call.__wrapped__
    return call
