"""From a command line to a call, with the checks that hold for every command."""

import dataclasses
import inspect
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, get_args

import typer

from cotree_cli import _files
from cotree_cli._options import Output, Overwrite
from cotree_cli._terminal import CommandError
from cotree_server._storage.sqlite import FILE_NAME

#: Of each group one flag may be given, and it sets aside the variables of the others.
_EXCLUSIVE = [
    ("--server", "--data"),
    ("--server", "--memory"),
    ("--mend", "--cut-non-manifold"),
    ("--below", "--genus"),
    ("--vertex", "--edge", "--face", "--holes"),
    ("--mesh", "--scan"),
]
#: Who gives one of these means a running server, and not the local store.
_FOR_A_SERVER = ("--token", "--tls", "--tls-ca", "--tls-name", "--client-cert", "--client-key")
_KEYWORD = inspect.Parameter.KEYWORD_ONLY


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Give a function the form that typer reads, and check its arguments before each call."""
    parameters, call = _flattened(function)
    if any(map(_is_output, parameters)):
        parameters.append(
            inspect.Parameter("overwrite", _KEYWORD, default=False, annotation=Overwrite)
        )
    parameters.append(inspect.Parameter("context", _KEYWORD, annotation=typer.Context))

    def command(context: typer.Context, overwrite: bool = False, **values: Any) -> None:
        _settle_conflicts(context, values)
        # Any other argument that names a file is an input.
        paths = [value for value in values.values() if isinstance(value, str | Path)]
        outputs = [path for path in paths if isinstance(path, Output)]
        inputs = [] if overwrite else [path for path in paths if not isinstance(path, Output)]
        check_files(outputs, inputs, values.get("as_json", False))
        call(values | {"overwrite": overwrite})

    command.__doc__ = function.__doc__
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _flattened(
    function: Callable[..., Any],
) -> tuple[list[inspect.Parameter], Callable[[dict[str, Any]], Any]]:
    """Put the fields of each dataclass parameter in its place. Also give a call that takes them."""
    own = inspect.signature(function, eval_str=True).parameters
    parameters, makers = [], {}
    for name, parameter in own.items():
        group = parameter.annotation
        if isinstance(group, type) and dataclasses.is_dataclass(group):
            fields, makers[name] = _flattened(group)
            parameters += fields
        else:
            parameters.append(parameter.replace(kind=_KEYWORD))

    def call(values: dict[str, Any]) -> Any:
        return function(**{n: makers[n](values) if n in makers else values[n] for n in own})

    return parameters, call


def _is_output(parameter: inspect.Parameter) -> bool:
    return any(getattr(each, "parser", None) is Output for each in get_args(parameter.annotation))


def _settle_conflicts(context: typer.Context, values: dict[str, Any]) -> None:
    options = {option.opts[0]: option for option in context.command.params}
    sources = {
        flag: context.get_parameter_source(each.name or "") for flag, each in options.items()
    }
    given = {flag for flag, source in sources.items() if source and source.name == "COMMANDLINE"}
    for group in _EXCLUSIVE:
        if len(flags := [flag for flag in group if flag in given]) > 1:
            context.fail(f"{flags[0]} and {flags[1]} exclude each other, so give only one of them")
        for other in (options.keys() & group) - given if flags else ():
            values[options[other].name or ""] = options[other].default
    if values.get("address") == "":
        context.fail("--server needs an address")
    if "--server" in options and values["address"] is None:
        for flag in given.intersection(_FOR_A_SERVER):
            context.fail(f"{flag} is for a running server, so it needs --server")


def check_files(outputs: Sequence[str], inputs: Sequence[str | Path], prints_json: bool) -> None:
    _files.check_outputs(outputs, prints_json)
    for output in outputs:
        if os.path.exists(output) and Path(output).resolve().name.startswith(FILE_NAME):
            raise CommandError(f"cannot write {output}: it is part of a store of maps")
    _files.spare_inputs(outputs, inputs)
