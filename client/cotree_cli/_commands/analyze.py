"""The counts and generators of each surface of a file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cotree_cli._access import Opened, opened
from cotree_cli._options import AsJson, Reading, Source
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
from cotree_cli._terminal import CommandError, say, say_fields, say_json, say_table, tell

if TYPE_CHECKING:
    from cotree_cli._catalogue import Analysis
    from cotree_client import Loop, Summary

_ATTEMPTS = 10


def analyze(source: Source, files: LoopFiles, as_json: AsJson = False) -> None:
    """Give the counts, genus, orientability and generators of each surface of a file."""
    reports = files.check(as_json)
    with opened(source, whole=True) as found:
        if found.map.surface_count > 1 and source.reading.surface is None:
            if files.wanted:
                raise CommandError(f"{found.label} has several surfaces: choose one with --surface")
            analyses = _analyses(found, source.reading)
            if as_json:
                for analysis in analyses:
                    say_json(_json(*analysis))
            else:
                rows = [
                    [name, *summary_row(summary), len(loops)] for name, summary, loops in analyses
                ]
                say_table(["surface", *SUMMARY_HEADINGS, "generators"], rows)
            return
        revision, analysis = _one_revision(found)
        files.write(found, revision, analysis.loops)
        if as_json:
            say_json(_json(*analysis) | {"notes": found.map.notes})
        elif reports:
            _describe(found, analysis)


def _json(name: str, summary: Summary, loops: list[Loop]) -> dict[str, object]:
    return {"name": name, **summary_json(summary), "generators": list(map(loop_json, loops))}


def _one_revision(found: Opened) -> tuple[int, Analysis]:
    from cotree_cli._catalogue import Analysis

    with working("tracing the generators"):
        for _ in range(_ATTEMPTS):
            info, loops = found.map.info(), found.map.generators()
            if info.revision == loops.revision:
                return info.revision, Analysis(found.label, info.summary, loops)
    raise CommandError(f"{found.label} keeps changing: use watch, or export it and use the file")


def _analyses(found: Opened, reading: Reading) -> Iterator[Analysis]:
    from cotree_cli._catalogue import analyses
    from cotree_core import formats

    with working(f"reading {found.label}"):
        readings = formats.read(
            found.content or b"",
            name=found.label,
            format=reading.format,
            cut_non_manifold=reading.cut_non_manifold,
        )
    # The first surface's notes came with its upload.
    for name, _, notes in readings[1:]:
        for note in notes:
            tell(f"note: {name}: {note}")
    return analyses(found.link, readings)


def _describe(found: Opened, analysis: Analysis) -> None:
    with working("naming the components"):
        groups = found.map.presentations()
    name = {"surface": groups[0].name} if len(groups) == 1 else {}
    counts = summary_fields(analysis.summary)
    say_fields({"name": found.label, **name, **counts, "generators": len(analysis.loops)})
    if len(groups) > 1:
        say()
        say_first_rows(["lowest vertex", "component"], [(g.vertex, g.name) for g in groups])
    if analysis.loops:
        say()
        say_loops(analysis.loops)
