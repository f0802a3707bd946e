"""Repairing a mesh for other tools. A stored map stays as it is."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from cotree_cli import _files
from cotree_cli._access import opened
from cotree_cli._arguments import check_files
from cotree_cli._meshes import write_surface
from cotree_cli._options import (
    MAP_PREFIX,
    Approximate,
    AsJson,
    Overwrite,
    Reading,
    Server,
    Source,
    length_option,
    listed,
)
from cotree_cli._progress import working
from cotree_cli._reports import summary_json, summary_of, topology
from cotree_cli._terminal import CommandError, counted, say, say_json, tell
from cotree_core.model.errors import CotreeError, UnavailableError

if TYPE_CHECKING:
    from cotree_core.model.repairs import RepairReport

#: The options that ask for something, besides --below and --genus, and all that go to `repair`.
_GOALS = "cut", "fill", "holes_below", "fill_holes", "pieces_below", "largest_piece"
_ARGUMENTS = *_GOALS, "below", "genus", "only", "width", "allow_crossings", "approximate"


def _numbers(text: str, command: str = "handles") -> Any:
    return typer.Option(metavar="NUMBERS", help=f"{text}, by their rows in `cotree {command}`.")


def repair(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE-or-MAP...",
            help="Mesh files, folders of them, - for stdin, or the name of a stored map.",
        ),
    ],
    reading: Reading,
    server: Server,
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="Write the repaired mesh here, in the format of the extension. For several meshes"
            " this is a folder, in which they keep their names.",
        ),
    ],
    to: Annotated[
        str | None, typer.Option(metavar="FORMAT", help="Write this format, such as ply.")
    ] = None,
    below: Annotated[
        Any, length_option("Remove the handles and tunnels with shorter loops.")
    ] = None,
    genus: Annotated[
        int | None,
        typer.Option(metavar="N", help="Remove all handles and tunnels but the N largest."),
    ] = None,
    only: Annotated[
        Literal["cut", "fill"] | None,
        typer.Option(
            help="Only cut handles, or only fill tunnels. By default the shorter loop decides."
        ),
    ] = None,
    keep: Annotated[str | None, _numbers("Keep these handles in any case, such as 3,7")] = None,
    cut: Annotated[str | None, _numbers("Cut through these handles")] = None,
    fill: Annotated[str | None, _numbers("Fill the tunnels of these handles")] = None,
    holes_below: Annotated[Any, length_option("Fill the holes with shorter boundary loops.")] = 0,
    fill_holes: Annotated[str | None, _numbers("Fill these holes", "holes")] = None,
    pieces_below: Annotated[Any, length_option("Drop the pieces with shorter diagonals.")] = 0,
    largest_piece: Annotated[
        bool, typer.Option("--largest-piece", help="Drop all pieces but the largest.")
    ] = False,
    width: Annotated[
        Any,
        length_option(
            "Make each gap and plug this wide, where there is room. By default it is about as wide"
            " as its loop."
        ),
    ] = None,
    allow_crossings: Annotated[
        bool,
        typer.Option(
            "--allow-crossings", help="Write the mesh even if it gains self-intersections."
        ),
    ] = False,
    approximate: Approximate = False,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
) -> None:
    """Remove small handles and tunnels, fill holes, drop loose pieces, and write the mesh.

    The result is a manifold triangle mesh, which is watertight if no hole is left. Only what you
    ask for is removed. If one of several meshes fails, the others are still repaired.

    A repair that would add a self-intersection fails, and says where. Those of the input stay.

    With --json, each mesh gives a line with its name, and either an error or these keys: output;
    notes; removed, which lists the loops that were cut; the counts kept_handles, stuck_handles,
    filled_holes, kept_holes, dropped_pieces, divided_polygons, stitched_vertices and
    parted_vertices; crossings_before and crossings_after, which list the centres of the triangles
    that cross; colliding_triangles, which counts the new ones; volume_before, volume_after and
    volume_change; and repaired, which is a summary of the result.
    """
    from cotree_core.model.repairs import check_repair

    arguments = {name: value for name, value in locals().items() if name in _ARGUMENTS}
    numbers = {"keep": keep, "cut": cut, "fill": fill, "fill_holes": fill_holes}
    for name, text in numbers.items():
        arguments[name] = listed("--" + name.replace("_", "-"), text) or ()
    if below is None and genus is None and not any(map(arguments.get, _GOALS)):
        raise CommandError(
            "say what to remove, as by one of --below and --genus; `cotree handles` lists the sizes"
        )
    check_repair(arguments | {"decide": None})
    if len(sources) == 1 and not any(map(os.path.isdir, [*sources, output])):
        format = _files.surface_format(output, to)
        check_files([output], [] if overwrite else sources, as_json)
        _repair_one(Source(sources[0], reading, server), output, format, arguments, as_json)
        return
    jobs, failures = _jobs(sources, output, to), 0
    if len(jobs) > 1 and any(numbers.values()):
        raise CommandError("the numbers of handles and holes hold for one mesh, so give only one")
    Path(output).mkdir(exist_ok=True)
    check_files(
        [path for _, path in jobs], [] if overwrite else [name for name, _ in jobs], as_json
    )
    for name, path in jobs:
        if not as_json:
            say(f"{name}:")
        try:
            _repair_one(Source(name, reading, server), path, None, arguments, as_json)
        except UnavailableError:
            raise
        except (CommandError, CotreeError) as error:
            failures += 1
            tell(f"error: {error}")
            if as_json:
                say_json({"name": name, "error": str(error)})
    if failures:
        raise CommandError(f"could not repair {failures} of {counted(len(jobs), 'mesh', 'meshes')}")


def _jobs(sources: list[str], folder: str, format: str | None) -> list[tuple[str, str]]:
    """Pair each mesh with the path of its result."""
    if _files.STREAM in (*sources, folder):
        raise CommandError("stdin and stdout take one mesh, and no folder")
    if not os.path.isdir(folder) and (os.path.lexists(folder) or _files.is_mesh(Path(folder).name)):
        raise CommandError(f"for several meshes, -o must name a folder, and not {folder}")
    names = []
    for source in sources:
        if not os.path.isdir(source):
            names.append(source)
            continue
        paths = [path for path in sorted(Path(source).iterdir()) if _files.is_mesh(path.name)]
        if not (files := [os.path.join(source, path.name) for path in paths if path.is_file()]):
            raise CommandError(f"the folder {source} has no file with the extension of a mesh")
        names += files
    results = (_files.name_of_result(Path(n.removeprefix(MAP_PREFIX)).name, format) for n in names)
    return [(name, os.path.join(folder, own)) for name, own in zip(names, results, strict=True)]


def _repair_one(
    source: Source, output: str, format: str | None, arguments: dict[str, Any], as_json: bool
) -> None:
    with opened(source) as found:
        with working("repairing") as progress:
            made = found.map.repair(**arguments, progress=progress)
        notes = write_surface(output, made.surface, found.file, made.original_faces, format)
    report, summary = made.report, summary_of(made.surface)
    caveats = list(_caveats(report))
    for caveat in caveats:
        tell(f"note: {caveat}")
    if as_json:
        record = {"name": source.text, "output": output} | vars(report)
        record["removed"] = [
            {name: getattr(loop, name) for name in ("kind", "length", "center", "vertices")}
            for loop in report.removed
        ]
        record["volume_change"] = report.volume_after - report.volume_before
        record["notes"] = [*map(str, found.notes), *caveats, *map(str, notes)]
        say_json(record | {"repaired": summary_json(summary)})
    elif output != _files.STREAM:
        for line in list(_deeds(report)) or ["There was nothing to repair."]:
            say(line)
        say(f"The result has {topology(summary)}.")


def _caveats(report: RepairReport) -> Iterator[str]:
    from cotree_core.model.repairs import crossings_at

    if report.kept_handles:
        kept = counted(report.kept_handles, "handle")
        yield f"kept {kept}, because no loop of the allowed kind is short enough"
    if report.stuck_handles:
        kept = counted(report.stuck_handles, "handle")
        yield f"kept {kept}, because earlier cuts were in the way; repair the result again"
    if report.kept_holes:
        kept = counted(report.kept_holes, "hole")
        yield f"left {kept} open, because a cap there would double the surface"
    if len(report.crossings_after):
        after, before = crossings_at(report.crossings_after), len(report.crossings_before)
        yield f"the result has {after}; the input had {before}"


def _deeds(report: RepairReport) -> Iterator[str]:
    if report.stitched_vertices:
        yield f"Stitched {counted(report.stitched_vertices, 'T-junction')}."
    if report.dropped_pieces:
        yield f"Dropped {counted(report.dropped_pieces, 'loose piece')}."
    if report.divided_polygons:
        yield f"Divided {counted(report.divided_polygons, 'polygon')} into triangles."
    if report.filled_holes:
        yield f"Filled {counted(report.filled_holes, 'hole')}."
    for verb, kind in ("Cut", "handle"), ("Filled", "tunnel"):
        if lengths := [loop.length for loop in report.removed if loop.kind == kind]:
            longest = f"{'a loop of' if len(lengths) == 1 else 'loops up to'} {lengths[-1]:.6g}"
            yield f"{verb} {counted(len(lengths), kind)}, with {longest}."
    if report.parted_vertices:
        parted = counted(report.parted_vertices, "vertex", "vertices")
        yield f"Moved {parted} very slightly, so that no two coincide."
