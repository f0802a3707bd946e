"""Repairing a mesh for other tools. A stored map stays as it is."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from cotree_cli import _files
from cotree_cli._access import opened
from cotree_cli._meshes import write_surface
from cotree_cli._options import Approximate, AsJson, Source, surface_option
from cotree_cli._progress import working
from cotree_cli._reports import summary_json, summary_of, topology
from cotree_cli._terminal import CommandError, counted, say, say_json, tell

if TYPE_CHECKING:
    from cotree_core.model.repairs import RepairReport


def repair(
    source: Source,
    output: Annotated[str, surface_option("Write the repaired mesh here.")],
    below: Annotated[
        float | None,
        typer.Option(
            metavar="LENGTH",
            help="Remove the handles and tunnels whose loops are shorter than this.",
        ),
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
    holes_below: Annotated[
        float, typer.Option(metavar="LENGTH", help="Fill the holes with a shorter boundary loop.")
    ] = 0,
    pieces_below: Annotated[
        float, typer.Option(metavar="LENGTH", help="Drop the pieces with a shorter diagonal.")
    ] = 0,
    width: Annotated[
        float | None,
        typer.Option(
            metavar="LENGTH",
            help="Make each gap and plug this wide, where there is room. By default it is about as"
            " wide as its loop.",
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
) -> None:
    """Remove small handles and tunnels, fill holes, drop loose pieces, and write the mesh.

    The result is a manifold triangle mesh, which is watertight if no hole is left. To keep all
    handles, give --below 0.

    A repair that would add a self-intersection fails, and says where. Those of the input stay.

    With --json, the keys are removed, which lists the loops that were cut; the counts kept_handles,
    filled_holes, kept_holes, dropped_pieces, divided_polygons, stitched_vertices and
    parted_vertices; crossings_before and crossings_after, which list the centres of the triangles
    that cross; colliding_triangles, which counts the new ones; and repaired, which is a summary of
    the result.
    """
    from cotree_core.model.repairs import crossings_at

    if below is None and genus is None:
        raise CommandError("give one of --below and --genus; `cotree handles` lists the lengths")
    with opened(source) as found:
        with working("repairing") as progress:
            made = found.map.repair(
                below=below,
                genus=genus,
                only=only,
                holes_below=holes_below,
                pieces_below=pieces_below,
                width=width,
                allow_crossings=allow_crossings,
                approximate=approximate,
                progress=progress,
            )
        write_surface(output, made.surface, found.file, made.original_faces)
    report = made.report
    if report.kept_handles:
        kept = counted(report.kept_handles, "handle")
        tell(f"note: kept {kept}, because no loop of the allowed kind is short enough")
    if report.kept_holes:
        kept = counted(report.kept_holes, "hole")
        tell(f"note: left {kept} open, because a cap there would double the surface")
    if len(report.crossings_after):
        tell(
            f"note: the result has {crossings_at(report.crossings_after)};"
            f" the input had {len(report.crossings_before)}"
        )
    if as_json:
        removed = [
            {name: getattr(loop, name) for name in ("kind", "length", "center", "vertices")}
            for loop in report.removed
        ]
        say_json(
            vars(report) | {"removed": removed, "repaired": summary_json(summary_of(made.surface))}
        )
    elif output != _files.STREAM:
        for line in list(_deeds(report)) or ["There was nothing to repair."]:
            say(line)
        say(f"The result has {topology(summary_of(made.surface))}.")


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
