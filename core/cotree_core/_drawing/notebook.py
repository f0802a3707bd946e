"""How a notebook shows a map: its counts, its notes and a picture."""

import base64
import html
from collections.abc import Callable, Sequence

from cotree_core.model.notes import Note
from cotree_core.model.surface import Surface
from cotree_core.model.values import Loop, Summary

#: Past these, the loops and then the picture are left out, so that showing a map stays quick.
_MAX_LOOPS, _MAX_EDGES = 200, 200_000


def map_html(
    title: str,
    summary: Summary,
    notes: Sequence[Note],
    snapshot: Callable[[], Surface] | None,
    generators: Callable[[], Sequence[Loop]],
) -> str:
    """Return a table and a picture. `snapshot` is None for a map without positions."""
    shape = {"genus": summary.genus} if summary.orientable else {"Euler genus": summary.euler_genus}
    counted = ("components", "boundaries", "vertices", "edges", "faces")
    rows = {"orientable": "yes" if summary.orientable else "no"} | {
        name: f"{count:,}"
        for name, count in (shape | {n: vars(summary)[n] for n in counted}).items()
    }
    cells = "".join(f"<tr><th>{name}</th><td>{value}</td></tr>" for name, value in rows.items())
    picture = ""
    if snapshot is not None and 0 < summary.edges <= _MAX_EDGES:
        are_few = summary.euler_genus + summary.boundaries <= _MAX_LOOPS
        picture = _picture(snapshot, generators if are_few else list)
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:center">'
        f"<table><caption>{html.escape(title)}</caption>{cells}</table>{picture}</div>"
        + "".join(f"<div><small>note: {html.escape(str(note))}</small></div>" for note in notes)
    )


def _picture(snapshot: Callable[[], Surface], loops: Callable[[], Sequence[Loop]]) -> str:
    try:
        from cotree_core._drawing.still import draw
    except ImportError:
        return "<small>For a picture, install Cotree with its extra [plot].</small>"
    data = base64.b64encode(draw(snapshot(), loops(), "", "png", dots_per_inch=80)).decode()
    return f'<img width="360" alt="The surface and its loops" src="data:image/png;base64,{data}">'
