"""Keeping a browser page up to date with a map."""

from __future__ import annotations

import os
import sys
import threading
import time
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from cotree_cli._access import opened
from cotree_cli._options import Source
from cotree_cli._progress import working
from cotree_cli._reports import require_extra
from cotree_cli._terminal import CommandError, say, tell

if TYPE_CHECKING:
    from cotree_cli._drawing.following import DrawnSurface
    from cotree_cli._drawing.page import Page
    from cotree_cli._drawing.surveying import Surveyor
    from cotree_client import Event, Mirror

_FRAME_SECONDS = 0.05
_POLL_SECONDS = 0.25


def view(
    source: Source,
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65000, help="Take the first free port from this one; 0 for any."
        ),
    ] = 7448,
    browser: Annotated[
        bool, typer.Option("--browser/--no-browser", help="Open the page in a browser.")
    ] = True,
) -> None:
    """Show a surface, its loops and its handles in a browser, following its edits, until Ctrl-C.

    The page is served on loopback, to your own account only. Its address, which holds a secret,
    is printed on stdout.

    The page shows each generator in its own colour. Once the map has been at rest for a second, it
    also shows short loops and lists the handles. "Keep genus" starts at the number of handles above
    the widest gap in their sizes. A file is held as a temporary map, so edits to it are lost when
    the command ends, unless you export them.
    """
    require_extra("viser", "view")
    with opened(source) as found:
        if not found.map.info().has_positions:
            raise CommandError(f"{found.label} has no positions, so it cannot be drawn")
        from cotree_cli._drawing.following import DrawnSurface
        from cotree_cli._drawing.page import Page
        from cotree_cli._drawing.surveying import Surveyor

        changed, drawn = threading.Event(), DrawnSurface()

        def note(event: Event) -> None:
            drawn.note(event)
            changed.set()

        topics = "surface", "cutset", "tree", "cotree"
        mirror = found.map.mirror(*topics, on_event=note)
        with (
            closing(mirror),
            closing(Page(found.label, port, changed.set)) as page,
            closing(Surveyor(found.map, changed.set)) as surveyor,
        ):
            with working("fetching the surface"):
                mirror.wait()
                _draw(page, mirror, drawn, surveyor)
            say(page.url)
            found.link.invite(found.map.name)
            if found.file is not None:
                tell(f"The temporary map {found.map.name} is deleted when this command ends.")
            if browser:
                _open_browser(page.url)
            while mirror.error is None:
                if changed.wait(_POLL_SECONDS):
                    changed.clear()
                    started = time.monotonic()
                    _draw(page, mirror, drawn, surveyor)
                    # Leave the mirror at least half of the time, so that it keeps up.
                    time.sleep(max(_FRAME_SECONDS, time.monotonic() - started))
            raise mirror.error


def _open_browser(url: str) -> None:
    """A browser that runs in the terminal would take it over, so one needs a display."""
    import webbrowser

    if sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()


def _draw(
    page: Page, mirror: Mirror, drawn: DrawnSurface, surveyor: Surveyor | None = None
) -> None:
    with mirror.frozen():
        revision, summary, surface = mirror.revision, mirror.summary, drawn.of(mirror)
        edges = {role: mirror.edges(role) for role in page.shown_roles()}
        loops = mirror.generators()
    page.show(revision, summary, surface, loops, edges, surveyor.survey if surveyor else None)
    if surveyor:
        surveyor.want(revision, page.wanted_genus)
