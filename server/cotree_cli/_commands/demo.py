"""A surface that is edited while a subscriber follows it."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from cotree_cli._access import connected
from cotree_cli._options import Server
from cotree_cli._progress import working
from cotree_cli._reports import topology
from cotree_cli._terminal import abridged, counted, say

if TYPE_CHECKING:
    from cotree_client import Mirror, RemoteMap, Summary, Update

_RINGS, _SECTORS = 7, 12
#: Faces of the sphere that do not touch.
_HANDLE_FACES, _CROSS_CAP_FACE = (_SECTORS, 4 * _SECTORS), 3 * _SECTORS + 6


def demo(
    server: Server,
    pause: Annotated[
        float,
        typer.Option(metavar="SECONDS", min=0, max=3600, help="Wait this long between edits."),
    ] = 0.8,
) -> None:
    """Edit a sphere while a subscriber prints a handle and a cross-cap coming and going."""
    with (
        connected(server, stored=False) as link,
        link.scratch(_sphere(), "a sphere") as surface,
        surface.mirror("generators") as mirror,
        surface.edit() as stream,
    ):
        say("An editor and a subscriber each have a gRPC stream to one map on the server.")
        say()
        _report(mirror, None)
        for action, updates in _story(surface):
            time.sleep(pause if pause > 0 else 0)
            say()
            say(f"editor      {action}")
            before = mirror.summary
            with working("waiting for the edit"):
                mirror.wait(stream.submit(updates).result().revision)
            _report(mirror, before)


def _sphere() -> tuple[list[tuple[float, ...]], list[list[int]]]:
    """Rings of quadrilaterals, closed by a polygon at each pole."""
    points: list[tuple[float, ...]] = []
    faces = []
    for ring in range(_RINGS):
        latitude = math.pi * (ring + 1) / (_RINGS + 1)
        for sector in range(_SECTORS):
            longitude, radius = math.tau * sector / _SECTORS, math.sin(latitude)
            points.append(
                (radius * math.cos(longitude), radius * math.sin(longitude), math.cos(latitude))
            )
            here, beside = ring * _SECTORS + sector, ring * _SECTORS + (sector + 1) % _SECTORS
            if ring + 1 < _RINGS:
                faces.append([here, here + _SECTORS, beside + _SECTORS, beside])
    corners = list(range(len(points)))
    return points, [*faces, corners[:_SECTORS], corners[: -_SECTORS - 1 : -1]]


def _story(surface: RemoteMap) -> Iterator[tuple[str, list[Update]]]:
    """Each step is worked out once the one before it has been applied."""
    from cotree_client import Update

    def removal(what: str, loop: list[int]) -> Iterator[tuple[str, list[Update]]]:
        yield f"cuts {what}: {abridged(loop)}", [Update.cut_loop(loop)]
        arrays = surface.snapshot()
        holes = arrays.face_ids[arrays.is_hole].tolist()
        yield f"fills {counted(len(holes), 'hole')}", list(map(Update.fill_hole, holes))

    first, second = _HANDLE_FACES
    rim = surface.face_vertices(first).tolist()
    yield f"joins faces {first} and {second} by a tube", [Update.add_handle(first, second)]
    yield (
        f"sews a Moebius band into face {_CROSS_CAP_FACE}",
        [Update.add_cross_cap(_CROSS_CAP_FACE)],
    )
    yield from removal("round the tube", rim)
    witness = surface.one_sided_loop()
    assert witness is not None
    yield from removal("along a one-sided loop", witness.vertices[:-1].tolist())


def _report(mirror: Mirror, before: Summary | None) -> None:
    """Print only what the watch has delivered."""
    now = mirror.summary
    news = (
        {
            2: "a handle appears",
            1: "a cross-cap appears",
            0: "the genus stays",
            -1: "a cross-cap is gone",
            -2: "a handle is gone",
        }[now.euler_genus - before.euler_genus]
        if before
        else "a snapshot arrives"
    )
    say(f"subscriber  revision {mirror.revision}: {news} ({topology(now)})")
    for loop in mirror.generators():
        sides = "one-sided" if loop.one_sided else "two-sided"
        say(f"              {sides} loop {abridged(loop.vertices)}")
