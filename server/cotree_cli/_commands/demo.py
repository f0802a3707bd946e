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
from cotree_cli._tracking import handle_lines

if TYPE_CHECKING:
    from cotree_client import Event, RemoteMap, Update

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
    """Edit a sphere while a subscriber follows a handle and a cross-cap from birth to death."""
    with (
        connected(server, stored=False) as link,
        link.scratch(_sphere(), "a sphere") as surface,
        surface.watch("summary", "handles") as events,
        surface.edit() as stream,
    ):
        say("An editor and a subscriber each have a gRPC stream to one map on the server.")
        say()
        with working("finding the handles"):
            snapshot = next(events)
        _report(snapshot)
        for action, updates in _story(surface):
            time.sleep(pause if pause > 0 else 0)
            say()
            say(f"editor      {action}")
            with working("waiting for the edit"):
                stream.submit(updates).result()
            _report(next(events))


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

    def waist(name: int) -> list[int]:
        (handle,) = (one for one in surface.tracked_handles() if one.id == name)
        return list(handle.loops[0].vertices[:-1].tolist())

    def removal(what: str, loop: list[int]) -> Iterator[tuple[str, list[Update]]]:
        yield f"cuts {what}: {abridged(loop)}", [Update.cut_loop(loop)]
        arrays = surface.snapshot()
        holes = arrays.face_ids[arrays.is_hole].tolist()
        yield f"fills {counted(len(holes), 'hole')}", list(map(Update.fill_hole, holes))

    first, second = _HANDLE_FACES
    yield f"joins faces {first} and {second} by a tube", [Update.add_handle(first, second)]
    yield (
        f"sews a Moebius band into face {_CROSS_CAP_FACE}",
        [Update.add_cross_cap(_CROSS_CAP_FACE)],
    )
    points = {vertex: surface.position(vertex) for vertex in waist(0)}
    center = sum(points.values()) / len(points)
    moves = [Update.move_vertex(v, ((point + center) / 2).tolist()) for v, point in points.items()]
    yield "squeezes handle 0 to half its girth", moves
    yield from removal("round handle 0", waist(0))
    yield from removal("along cross-cap 1", waist(1))


def _report(event: Event) -> None:
    assert event.summary is not None
    for line in [topology(event.summary), *handle_lines(event.handles)]:
        say(f"subscriber  revision {event.revision}: {line}")
