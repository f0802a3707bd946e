"""Printing a map's changes as they are pushed."""

from __future__ import annotations

from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from cotree_cli._access import stored
from cotree_cli._options import AsJson, MapName, Server
from cotree_cli._reports import loop_json, summary_json, topology
from cotree_cli._terminal import counted, say, say_json
from cotree_cli._tracking import changes_json, handle_lines, start_tracking

if TYPE_CHECKING:
    from cotree_client import Event

_EDGE_SETS = {"tree": "T", "cotree": "C", "leftover": "X"}


class Topic(StrEnum):
    """The client's topics, which the help lists without importing gRPC."""

    HANDLES = "handles"
    GENERATORS = "generators"
    TREE = "tree"
    COTREE = "cotree"
    LEFTOVER = "leftover"
    SURFACE = "surface"
    CUTSET = "cutset"
    SUMMARY = "summary"


def watch(
    name: MapName,
    server: Server,
    topics: Annotated[
        list[Topic] | None,
        typer.Option(
            "--topic",
            "-t",
            help="Follow this topic as well as the summary. You can give several. By default it"
            " follows the handles of a map with positions, unless you give --after.",
        ),
    ] = None,
    after: Annotated[
        int | None,
        typer.Option(
            metavar="REVISION", min=0, help="Start after this revision, with no snapshot."
        ),
    ] = None,
    until: Annotated[
        int | None, typer.Option(metavar="REVISION", min=0, help="End at this revision.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print a map's state, and then what each revision changes, until Ctrl-C.

    A revision has a line with the genus, and one for each handle that was born, died or changed. A
    map whose handles have been followed once goes on tracking them, which slows its edits.
    To avoid that, give `--topic summary`.

    With --json, each line is an event of the Watch call. A line has the generators that its
    revision changed. With --after they may be `pending`, and a later line that repeats a revision
    then brings them.
    """
    shown = {Topic.SUMMARY, *(topics or [])}
    # With a snapshot of the cutset the client traces the loops, and they are never pending.
    hides_cutset = Topic.GENERATORS in shown and Topic.CUTSET not in shown and after is None
    followed = shown | {Topic.CUTSET} if hides_cutset else shown
    with stored(name, server) as found:
        if after is not None and until is not None and until <= after:
            return
        # On an abstract map the loops may be anywhere, and tracking them can be very slow.
        by_default = not topics and after is None and found.map.has_positions
        if by_default and start_tracking(found.map):
            followed.add(Topic.HANDLES)
        found.link.invite(found.label)
        pending = False
        with found.map.watch(*followed, after=after) as events:
            for received in events:
                event = replace(received, cutset=None) if hides_cutset else received
                _print(event, as_json)
                pending = event.generators.pending if event.generators else pending
                if until is not None and event.revision >= until and not pending:
                    return


def _print(event: Event, as_json: bool) -> None:
    if as_json:
        say_json(_json(event))
        return
    say(_line(event))
    for line in handle_lines(event.handles, snapshot=event.snapshot):
        say(f"revision {event.revision}: {line}")


def _json(event: Event) -> dict[str, object]:
    record: dict[str, object] = {"revision": event.revision, "snapshot": event.snapshot}
    if event.summary:
        record["summary"] = summary_json(event.summary)
    if event.handles is not None:
        record["handles"] = changes_json(event.handles)
    if changes := event.generators:
        record["generators"] = vars(changes) | {"loops": list(map(loop_json, changes.loops))}
    for topic in _EDGE_SETS:
        if edges := getattr(event, topic):
            record[topic] = edges._asdict()
    if event.surface:
        record["surface"] = vars(event.surface)
    if event.cutset is not None:
        record["cutset"] = vars(event.cutset)
    return record


def _line(event: Event) -> str:
    parts = []
    if summary := event.summary:
        parts.append(f"{counted(summary.edges, 'edge')}, {topology(summary)}")
    if changes := event.generators:
        gone = len(changes.removed_edges) + len(changes.removed_holes)
        traced = f"{counted(len(changes.loops), 'loop')} traced" + f", {gone} gone" * (gone > 0)
        parts.append("loops pending" if changes.pending else traced)
    for topic, letter in _EDGE_SETS.items():
        if edges := getattr(event, topic):
            parts.append(f"{letter} +{len(edges.added)} -{len(edges.removed)}")
    if event.surface:
        parts.append(f"{counted(len(event.surface.edges), 'edge')} touched")
    if (cutset := event.cutset) is not None:
        added = len(cutset.edges) + len(cutset.rim_flags)
        removed = len(cutset.removed_edges) + len(cutset.removed_rim_flags)
        parts.append(f"cutset +{added} -{removed}")
    return f"revision {event.revision}{' (snapshot)' * event.snapshot}: {'; '.join(parts)}"
