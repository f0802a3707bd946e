"""Finding and removing handles, and cutting a surface open. A stored map stays as it is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cotree_cli import _files
from cotree_cli._access import fetched, opened
from cotree_cli._meshes import write_surface
from cotree_cli._options import Approximate, AsJson, Source, length_option, listed, surface_option
from cotree_cli._progress import working
from cotree_cli._reports import LoopFiles, kind_of, loop_json, summary_json, summary_of, topology
from cotree_cli._terminal import CommandError, cell, counted, say, say_json, say_table, tell

if TYPE_CHECKING:
    from cotree_client import Handle


def handles(
    source: Source,
    files: LoopFiles,
    below: Annotated[Any, length_option("Take only those with shorter loops than this.")] = None,
    remove: Annotated[
        bool,
        typer.Option(
            "--remove",
            help="Cut and cap them, also on a non-orientable surface. This needs --below and -o."
            " For a watertight mesh, use `cotree repair`.",
        ),
    ] = False,
    output: Annotated[str | None, surface_option("Write the surface without them here.")] = None,
    approximate: Approximate = False,
    as_json: AsJson = False,
) -> None:
    """List the handles, tunnels and cross-caps of a mesh with their places, smallest first.

    The loop of a handle goes round material, and the loop of a tunnel goes round a passage through
    it. Without --below and --approximate, the rows have the numbers that `cotree repair` takes.

    With --json, the key handles has the kind,
    length, center, vertices and edges of each, and suggested_below is a length in a gap of the
    sizes, or null. With --remove, the key repaired has a summary of the result.
    """
    if remove != (output is not None) or (remove and below is None):
        raise CommandError("to remove handles, give all of --below, --remove and --output")
    repair = None
    with opened(source) as found:
        with working("searching for handles") as progress:
            if remove and below is not None:
                repair = found.map.remove_handles(below, approximate=approximate, progress=progress)
                revision, loops = repair.revision, repair.removed
            else:
                longest = math.inf if below is None else below
                loops = found.map.handles(below=longest, approximate=approximate, progress=progress)
                revision = loops.revision
        files.write(found, revision, loops)
    if repair and output is not None:
        write_surface(output, repair.surface, found.file)
        tell("note: the two caps of each cut all but touch; `cotree repair` opens a gap")
    sizes = [loop.length for loop in loops]
    if as_json:
        repaired = {"repaired": summary_json(summary_of(repair.surface))} if repair else {}
        say_json(
            {"handles": list(map(loop_json, loops)), "suggested_below": _gap(sizes)} | repaired
        )
    elif not files.takes_stdout and output != _files.STREAM:
        # A search with either option may list ties in another order than that of a repair.
        is_whole = below is None and not approximate
        _say_handles(loops, below, "number" if is_whole else files.plot and "in plot")
        if not repair:
            _suggest("--below", sizes)
        else:
            say(f"Removed {len(loops)}. What is left has {topology(summary_of(repair.surface))}.")


def _say_handles(loops: Sequence[Handle], below: float | str | None, heading: str | None) -> None:
    if not loops:
        say(f"There is no handle or cross-cap{'' if below is None else f' below {cell(below)}'}.")
        return
    rows = [
        [
            *[number] * bool(heading),
            kind_of(loop),
            loop.length,
            len(loop.edges),
            int(loop.vertices[0]),
            loop.center and _place(loop.center, loop.length),
        ]
        for number, loop in enumerate(loops)
    ]
    say_table([*filter(None, [heading]), "kind", "length", "edges", "at vertex", "centre"], rows)


def holes(source: Source, as_json: AsJson = False) -> None:
    """List the holes of a mesh with their places, smallest first.

    `cotree repair --fill-holes` takes the numbers of the rows. With --json, the key holes has the
    length, edges and center of each, and suggested_below is a length in a gap of the sizes, or
    null.
    """
    from cotree_core.loops import list_holes

    with fetched(source) as (surface, _), working("finding the holes"):
        rows = list(map(vars, list_holes(surface)))
    _say_listed("holes", rows, "length", as_json)


def pieces(source: Source, as_json: AsJson = False) -> None:
    """List the pieces of a mesh with their places, smallest first.

    With --json, the key pieces has the genus of each and the diagonal and center of its bounding
    box, and suggested_below is a length in a gap of the sizes, or null.
    """
    from cotree_core.loops import list_pieces

    with fetched(source) as (surface, _), working("finding the pieces"):
        rows = list(map(vars, list_pieces(surface)))
    _say_listed("pieces", rows, "diagonal", as_json)


def _say_listed(noun: str, rows: list[dict[str, Any]], size: str, as_json: bool) -> None:
    sizes = [row[size] for row in rows]
    if as_json:
        say_json({noun: rows, "suggested_below": _gap(sizes)})
    elif not rows:
        say(f"There are no {noun}.")
    else:
        keys = [key for key in rows[0] if key != "center"]
        cells = ([*map(row.get, keys), _place(row["center"], row[size])] for row in rows)
        say_table(["number", *keys, "centre"], ([number, *row] for number, row in enumerate(cells)))
        _suggest(f"--{noun}-below", sizes)


def _gap(sizes: Sequence[float]) -> float | None:
    """The gap is so wide that two digits are enough."""
    from cotree_core.model.gaps import suggested_threshold

    length = suggested_threshold(sizes)
    return length and float(f"{length:.2g}")


def _suggest(flag: str, sizes: Sequence[float]) -> None:
    if length := _gap(sizes):
        count = sum(size < length for size in sizes)
        tell(
            f"note: the sizes have a gap; `cotree repair {flag} {length:g}` takes the first {count}"
        )


def _place(point: Sequence[float], length: float) -> str:
    """Exact to about a thousandth of the loop's length, however far it is from the origin."""
    decimals = 3 - math.floor(math.log10(length)) if 0 < length < math.inf else 6
    return " ".join(f"{round(x, decimals) + 0.0:.15g}" for x in point)


def cut(
    source: Source,
    output: Annotated[str | None, surface_option("Write the opened surface here.")] = None,
    through: Annotated[
        str | None,
        typer.Option(metavar="IDS", help="Lead the seam to these vertices, such as 4,9,17."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Cut each component open into one disk, as for UV unwrapping.

    A closed surface without handles is slit between two vertices that lie far apart.

    With --json, the keys are edges and length, which describe the seam, original_vertices, and
    opened, which is a summary of the result.
    """
    stops = listed("--through", through) or ()
    with opened(source) as found, working("cutting"):
        made = found.map.cut(through=stops)
    if output is not None:
        write_surface(output, made.surface, found.file)
    if as_json:
        kept = {name: getattr(made, name) for name in ("edges", "length", "original_vertices")}
        say_json(kept | {"opened": summary_json(summary_of(made.surface))})
    elif output != _files.STREAM:
        say(f"The cut has {counted(len(made.edges), 'edge')} and the length {made.length:.6g}.")
        say(f"The opened surface has {topology(summary_of(made.surface))}.")
