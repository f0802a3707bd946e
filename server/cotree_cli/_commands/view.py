"""Keeping a browser page up to date with a map."""

import os
import sys
import threading
from typing import Annotated

import typer

from cotree_cli._access import client_for, opened
from cotree_cli._commands.sync import Target, check_can_follow
from cotree_cli._options import Source
from cotree_cli._reports import require_extra
from cotree_cli._terminal import CommandError, say, tell

#: After this long without the server, the page says so.
_PATIENCE_SECONDS = 1.0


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
    follow: Annotated[
        bool, typer.Option("--follow", help="Show the file again each time that it is saved.")
    ] = False,
) -> None:
    """Show a surface and its handles in a browser, following its edits, until Ctrl-C.

    The page is served on loopback, to your own account only. Its address, which holds a secret,
    is printed on stdout.

    Each handle keeps its number and its colour while the map is edited. "Keep genus" starts at the
    number of handles above a real gap in their sizes, or at all of them if there is no such gap. A
    file is held as a temporary map, so edits to it are lost when the command ends, unless you
    export them.
    """
    require_extra("nicegui", "view")
    from cotree_cli._saves import Save

    if follow:
        check_can_follow(source.text)
    save = Save(source.text) if os.path.isfile(source.text) else None
    with opened(source) as found:
        link, name = found.link, found.map.name
        if not found.map.info().has_positions:
            raise CommandError(f"{found.label} has no positions, so it cannot be drawn")
        from cotree_cli._drawing.previews import Previews
        from cotree_cli._drawing.serving import PageServer
        from cotree_cli._drawing.viewer import Viewer

        with (
            client_for(link.address, link.options, retry_seconds=_PATIENCE_SECONDS) as client,
            Viewer(client, name, found.label, list(map(str, found.notes))) as viewer,
            PageServer(port, viewer, Previews(viewer, found, save)) as server,
        ):
            say(server.url)
            link.invite(name)
            if found.file is not None:
                tell(f"The temporary map {name} is deleted when this command ends.")
            if browser:
                _open_browser(server.url)
            if not follow:
                server.serve_forever()
            threading.Thread(target=server.serve_forever, daemon=True).start()
            target = Target(link, name, source.reading, as_json=False, tracks=False)
            for report in target.follow(source.text, save):
                viewer.own_report = report


def _open_browser(url: str) -> None:
    """A browser that runs in the terminal would take it over, so one needs a display."""
    import webbrowser

    if sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
