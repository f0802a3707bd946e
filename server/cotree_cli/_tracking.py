"""Tracked handles and their changes, as lines of text and as JSON."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from cotree_cli._progress import working
from cotree_cli._reports import loop_json
from cotree_cli._terminal import tell
from cotree_core.model.errors import LimitError

if TYPE_CHECKING:
    from cotree_client import HandleChanges, RemoteMap, TrackedHandle

_MOST_LINES = 12


def start_tracking(remote: RemoteMap) -> bool:
    """A map with too many handles can still be followed, without them."""
    try:
        with working("finding the handles"):
            remote.crossings([])
    except LimitError as error:
        tell(f"note: the handles are not tracked: {error}")
        return False
    return True


def handle_lines(changes: HandleChanges | None, *, snapshot: bool = False) -> list[str]:
    """Such as "handle 67 born at (41, 17, 9), girth 3.2". Births and deaths come first."""
    if changes is None:
        return []
    reclassed = set(changes.reclassed)
    news = [(handle, "" if snapshot else " born") for handle in changes.born]
    news += [(handle, " died") for handle in changes.died]
    news += [(h, " has a new loop" if h.id in reclassed else " changed") for h in changes.changed]
    lines = [_line(handle, verb) for handle, verb in news[:_MOST_LINES]]
    if len(news) > _MOST_LINES:
        counts = f"{len(changes.born):,} born, {len(changes.died):,} died and "
        counts = (
            f"{len(news):,} handles" if snapshot else f"{counts}{len(changes.changed):,} changed"
        )
        lines.append(f"... {counts} in all; --json gives each")
    return lines


def _line(handle: TrackedHandle, verb: str) -> str:
    place, girth = "", handle.length
    if handle.center is not None:
        # A place is given as finely as the handle's size calls for.
        decimals = max(1 - math.floor(math.log10(girth)), 0) if 0 < girth < math.inf else 3
        place = " at ({:.12g}, {:.12g}, {:.12g})".format(
            *(round(coordinate, decimals) + 0.0 for coordinate in handle.center)
        )
    noun = "cross-cap" if handle.is_cross_cap else "handle"
    return f"{noun} {handle.id}{verb}{place}, girth {float(f'{girth:.3g}'):g}"


def changes_json(changes: HandleChanges) -> dict[str, object]:
    lists = {name: list(map(_json, getattr(changes, name))) for name in ("born", "died", "changed")}
    return lists | {"reclassed": changes.reclassed}


def _json(handle: TrackedHandle) -> dict[str, object]:
    described = {name: getattr(handle, name) for name in ("id", "length", "center", "kind")}
    return described | {"loops": list(map(loop_json, handle.loops))}
