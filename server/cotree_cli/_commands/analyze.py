"""The counts and generators of each surface of a file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cotree_cli._access import Opened, opened
from cotree_cli._meshes import notes_json
from cotree_cli._options import AsJson, Source
from cotree_cli._progress import working
from cotree_cli._reports import (
    SUMMARY_HEADINGS,
    LoopFiles,
    loop_json,
    say_first_rows,
    say_loops,
    summary_fields,
    summary_json,
    summary_row,
)
from cotree_cli._terminal import CommandError, say, say_fields, say_json, say_table
from cotree_core.model.wording import surface_name

if TYPE_CHECKING:
    from cotree_cli._catalogue import Analysis
    from cotree_client import Component
    from cotree_core.formats import Reading

_ATTEMPTS = 10


def analyze(source: Source, files: LoopFiles, as_json: AsJson = False) -> None:
    """Show a mesh's counts, genus, boundary loops, orientability and generator loops.

    With --json, each surface in the file gives one line, with its name, a summary, its generators,
    and a component_list that has the lowest vertex, the name and a summary of each component.
    A file with a unit of length adds unit and metres_per_unit.
    `cotree --help` lists the keys of a summary and of a loop.
    """
    from cotree_cli import _catalogue

    with opened(source, every=True) as found:
        if len(found.surfaces) > 1:
            if files.wanted:
                raise CommandError(f"{found.label} has several surfaces: choose one with --surface")
            analyses = _catalogue.analyses(found.link, found.surfaces)
            if as_json:
                for analysis, reading in zip(analyses, found.surfaces, strict=True):
                    say_json(_json(analysis) | _unit([reading]))
            else:
                rows = [
                    [name, *summary_row(summary), len(loops)]
                    for name, summary, loops, _ in analyses
                ]
                say_table(["surface", *SUMMARY_HEADINGS, "generators"], rows)
            return
        revision, analysis = _one_revision(found)
        files.write(found, revision, analysis.loops)
        if as_json:
            say_json(_json(analysis) | _unit(found.surfaces) | notes_json(found.notes))
        elif not files.takes_stdout:
            _describe(found, analysis)


def _json(analysis: Analysis) -> dict[str, object]:
    name, summary, loops, components = analysis
    return {
        "name": name,
        **summary_json(summary),
        "component_list": [
            {"vertex": part.vertex, "name": _name(part), **summary_json(part.summary)}
            for part in components
        ],
        "generators": list(map(loop_json, loops)),
    }


def _unit(readings: Sequence[Reading]) -> dict[str, object]:
    from cotree_core.model.wording import unit_name

    metres = readings[0].unit if readings else None
    return {} if metres is None else {"unit": unit_name(metres), "metres_per_unit": metres}


def _name(component: Component) -> str:
    own = component.summary
    return surface_name(own.euler_genus, own.orientable, own.boundaries)


def _one_revision(found: Opened) -> tuple[int, Analysis]:
    from cotree_cli._catalogue import Analysis

    with working("tracing the generators"):
        for _ in range(_ATTEMPTS):
            info, loops = found.map.info(), found.map.generators()
            components = found.map.components()
            if info.revision == components.revision:
                return info.revision, Analysis(found.label, info.summary, loops, components)
    raise CommandError(
        f"{found.label} keeps changing; use `cotree watch`, or export it and use the file"
    )


def _describe(found: Opened, analysis: Analysis) -> None:
    parts = analysis.components
    name = {"surface": _name(parts[0])} if len(parts) == 1 else {}
    unit = {key: value for key, value in _unit(found.surfaces).items() if key == "unit"}
    counts = summary_fields(analysis.summary)
    say_fields({"name": found.label, **name, **unit, **counts, "generators": len(analysis.loops)})
    if len(parts) > 1:
        say()
        say_first_rows(["lowest vertex", "component"], [(p.vertex, _name(p)) for p in parts])
    if analysis.loops:
        say()
        say_loops(analysis.loops)
