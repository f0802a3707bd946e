"""Summaries and loops: as JSON, as text, and as files."""

from __future__ import annotations

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from cotree_cli import _files
from cotree_cli._options import output_option
from cotree_cli._progress import working
from cotree_cli._terminal import CommandError, abridged, counted, plain, say, say_table

if TYPE_CHECKING:
    from cotree_cli._access import Opened
    from cotree_client import Handle, Loop, Summary, Surface

_IMAGE_FORMATS = ("png", "svg", "pdf", "jpg")
_LISTED_ROWS = 40

#: The heading of each of a summary's JSON keys that the text shows too.
_HEADINGS = {
    "vertices": "vertices",
    "edges": "edges",
    "faces": "faces",
    "components": "components",
    "boundaries": "boundaries",
    "genus": "genus",
    "euler_genus": "Euler genus",
    "orientable": "orientable",
    "mst_weight": "tree weight",
}
SUMMARY_HEADINGS = list(_HEADINGS.values())


def summary_json(summary: Summary) -> dict[str, object]:
    derived = {"genus": summary.genus, "euler_characteristic": summary.euler_characteristic}
    return vars(summary) | derived


def summary_row(summary: Summary) -> list[object]:
    values = summary_json(summary)
    return [values[key] for key in _HEADINGS]


def summary_fields(summary: Summary) -> dict[str, object]:
    return dict(zip(SUMMARY_HEADINGS, summary_row(summary), strict=True))


def topology(summary: Summary) -> str:
    """Such as "genus 1, orientable, 1 boundary", or "Euler genus 3, non-orientable"."""
    if summary.orientable:
        parts = [f"genus {summary.genus}", "orientable"]
    else:
        parts = [f"Euler genus {summary.euler_genus}", "non-orientable"]
    if summary.boundaries:
        parts.append(counted(summary.boundaries, "boundary", "boundaries"))
    if summary.components != 1:
        parts.append(counted(summary.components, "component"))
    return ", ".join(parts)


def summary_of(surface: Surface) -> Summary:
    from cotree_core import Map

    return Map.from_surface(surface).summary()


def loop_json(loop: object) -> dict[str, object]:
    return {name: value for name, value in vars(loop).items() if value is not None}


def kind_of(handle: Handle) -> str:
    """On a surface without an inside, every two-sided loop is called a handle."""
    return "cross-cap" if handle.one_sided else handle.kind or "handle"


def say_first_rows(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    say_table(headings, rows[:_LISTED_ROWS])
    if len(rows) > _LISTED_ROWS:
        say(f"... and {len(rows) - _LISTED_ROWS:,} more; --json gives all")


def say_loops(loops: Sequence[Loop], if_none: str = "") -> None:
    """A table with the columns that these loops have."""
    columns: dict[str, list[object]] = {
        "loop": list(range(len(loops))),
        "through edge": [loop.edge for loop in loops],
        "round hole": [loop.hole for loop in loops],
        "partner": [getattr(loop, "partner", None) for loop in loops],
        "length": [getattr(loop, "length", None) for loop in loops],
        "edges": [len(loop.edges) for loop in loops],
        "one-sided": [loop.one_sided for loop in loops],
        "vertices": [abridged(loop.vertices) for loop in loops],
    }
    kept = {name: cells for name, cells in columns.items() if any(c is not None for c in cells)}
    if loops:
        say_first_rows(list(kept), list(zip(*kept.values(), strict=True)))
    else:
        say(if_none)


def require_extra(module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise CommandError(f"this needs {module}: install Cotree with its extra [{extra}]")


@dataclass(frozen=True)
class LoopFiles:
    """Where to draw or write the loops that a command finds."""

    plot: Annotated[
        str | None,
        output_option("--plot", "Draw the numbered loops in a .png, .svg, .pdf or .jpg file."),
    ] = None
    polylines: Annotated[
        str | None, output_option("--loops", "Write the loops as OBJ polylines.")
    ] = None

    @property
    def wanted(self) -> bool:
        return self.plot is not None or self.polylines is not None

    @property
    def takes_stdout(self) -> bool:
        return _files.STREAM in (self.plot, self.polylines)

    def __post_init__(self) -> None:
        if _files.format_shown_by(self.polylines or "") not in (None, "obj"):
            raise CommandError(f"--loops writes OBJ, so name an .obj file, not {self.polylines}")
        if self.plot is not None:
            require_extra("matplotlib", "plot")
            if self._image_format() not in _IMAGE_FORMATS:
                raise CommandError(f"--plot writes {', '.join(_IMAGE_FORMATS)}, not {self.plot}")

    def _image_format(self) -> str:
        return "png" if self.plot == _files.STREAM else _files.extension(self.plot or "")

    def write(self, found: Opened, revision: int, loops: Sequence[Loop]) -> None:
        """`loops` must be of a revision no older than `revision`."""
        if not self.wanted:
            return
        with working("fetching the surface"):
            surface, info = found.map.snapshot(), found.map.info()
        if surface.positions is None:
            raise CommandError(f"{found.label} has no positions, so its loops cannot be drawn")
        found.require_revision(revision)
        if self.polylines is not None:
            from cotree_core.formats import write_loops_obj

            _files.write(self.polylines, write_loops_obj(surface, loops))
        if self.plot is not None:
            with working("drawing"):
                from cotree_core._drawing.still import draw

                title = f"{plain(found.label)}: {topology(info.summary)}"
                image = draw(surface, loops, title, self._image_format())
            _files.write(self.plot, image)
