"""The table of commands, and how their failures reach the user."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from cotree_cli._arguments import as_command
from cotree_cli._commands import (
    analyze,
    demo,
    duals,
    editing,
    loops,
    maps,
    repair,
    separators,
    serving,
    surgery,
    sync,
    view,
    watch,
)
from cotree_cli._terminal import CommandError, say, tell
from cotree_cli.load.command import load
from cotree_core.model.errors import CotreeError
from cotree_server import SetupError

#: By their headings in the help. A command is named after its function.
_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "On a file or a map": [
        analyze.analyze,
        view.view,
        editing.replay,
        surgery.handles,
        surgery.holes,
        surgery.pieces,
        repair.repair,
        surgery.cut,
        duals.dual,
        separators.planarize,
        separators.separator,
        separators.treedecomp,
    ],
    "Stored maps": [
        maps.create,
        maps.list_,
        maps.show,
        maps.export,
        maps.check,
        maps.delete,
        editing.apply,
        editing.edit,
        sync.sync,
        watch.watch,
    ],
    "Servers and stores": [
        demo.demo,
        serving.serve,
        serving.compile_,
        load,
        serving.backup,
        serving.restore,
        serving.copy_store,
    ],
}
_LOOP_COMMANDS: list[Callable[..., None]] = [
    loops.group,
    loops.basis,
    loops.shortest,
    loops.cycle,
    loops.classify,
    duals.dual_,
    duals.cocycles,
    duals.intersections,
]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"cotree {version('cotree')}")
        raise typer.Exit


def _cotree(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Find, follow and repair the topology of a mesh: its genus, handles, holes and loops.

    Try `cotree demo`, or `cotree analyze FILE`. A command that needs a server starts its own,
    unless --server names a running one.

    Results go to stdout, and notes, progress and errors to stderr. Ids count from 0. The exit
    status is 1 after bad input or a failure, 2 after a bad command line, and 130, 141 or 143 after
    Ctrl-C, a closed pipe or SIGTERM.

    A file that a command writes is replaced whole or not at all. Its extension gives its format, a
    further .gz compresses it, and - means OBJ on stdout. A command replaces one of its own input
    files, or a file that one of them names, only if you give --overwrite. It never replaces a
    read-only file.

    With --json, a *summary* is the keys vertices, edges, faces, components, boundaries, genus (null
    if non-orientable), euler_genus, orientable, mst_weight and euler_characteristic. A *loop* has
    vertices, of which the last equals the first, edges and one_sided, and where they apply also
    edge, hole, length, center, kind and partner. A weight that is too large for a double is 1e999,
    and later releases may add keys.
    """


def _name(command: Callable[..., None]) -> str:
    return command.__name__.rstrip("_").replace("_", "-")


def _build(first_word: str = "") -> typer.Typer:
    """If the word names a command, leave out the others, whose options take long to build."""
    listed = [(heading, one) for heading, commands in _COMMANDS.items() for one in commands]
    chosen = [(heading, one) for heading, one in listed if _name(one) == first_word]
    app = typer.Typer(
        callback=_cotree,
        add_completion=False,
        rich_markup_mode="markdown",
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    for heading, command in [] if first_word == "loops" else chosen or listed:
        app.command(_name(command), rich_help_panel=heading)(as_command(command))
    family = typer.Typer(
        help="Find short loops, fundamental groups, dual loops and the homology of a walk."
    )
    for command in [] if chosen else _LOOP_COMMANDS:
        family.command(_name(command))(as_command(command))
    app.add_typer(family, name="loops", rich_help_panel=next(iter(_COMMANDS)))
    return app


def _hide_flag_types(command: Any) -> None:
    """The help would show `<bool>` after a flag, as if it took a value."""
    for parameter in command.params:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for child in getattr(command, "commands", {}).values():
        _hide_flag_types(child)


def run(arguments: Sequence[str]) -> int:
    """Run a command line and give its exit status."""
    if list(arguments) in ([], ["loops"]):
        arguments = [*arguments, "--help"]
    command = typer.main.get_command(_build(arguments[0]))
    _hide_flag_types(command)
    try:
        with command.make_context("cotree", list(arguments)) as context:
            command.invoke(context)
    except typer.Exit as end:
        return end.exit_code
    except typer.TyperException as error:
        tell(f"error: {error.format_message()}")
        if place := getattr(error, "ctx", None):
            tell(f"See `{place.command_path} --help`.")
        return error.exit_code
    except BrokenPipeError:
        raise
    except (CommandError, CotreeError, SetupError, OSError) as error:
        tell(f"error: {error}")
        return 1
    return 0
