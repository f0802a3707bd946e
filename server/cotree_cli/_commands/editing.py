"""Applying updates: to a stored map, or to a temporary one."""

from __future__ import annotations

import inspect
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cotree_cli import _files
from cotree_cli._access import connected, opened, stored
from cotree_cli._meshes import write_surface
from cotree_cli._options import AsJson, MapName, Server, Source, Unweighted, surface_option
from cotree_cli._progress import working
from cotree_cli._reports import SUMMARY_HEADINGS, summary_json, summary_row, topology
from cotree_cli._terminal import CommandError, abridged, counted, say, say_json, say_table, tell
from cotree_core.model.errors import CotreeError, InvalidInputError, LimitError, RejectedBatchError
from cotree_core.model.updates import OPERATIONS, Form

if TYPE_CHECKING:
    from cotree_client import BatchResult, RemoteMap, UpdateResult
    from cotree_core.formats import UpdateList

_REPLAYED_KEYS = ("vertices", "edges", "faces", "components", "euler_genus", "orientable")
_ROLE_LETTERS = {"TREE": "T", "COTREE": "C", "LEFTOVER": "X", "REMOVED": None}
_FORMS = {
    op.name.lower(): {name: field.form for name, field in operation.fields.items()}
    for op, operation in OPERATIONS.items()
}

UpdatesFile = Annotated[
    str,
    typer.Argument(
        metavar="UPDATES", help="A file with a JSON update on each line, or - for stdin."
    ),
]
ExpectedRevision = Annotated[
    int | None,
    typer.Option(
        "--expect", metavar="REVISION", help="Apply nothing unless the map is at this revision."
    ),
]


def _batch_size_option(text: str) -> Any:
    return typer.Option("--batch-size", metavar="N", min=1, help=text)


def _read_updates(path: str) -> UpdateList:
    from cotree_core.formats import read_updates

    content = _files.read(path)
    with working(f"reading {_files.label(path)}"):
        return read_updates(content, name=_files.label(path))


def _at_line(path: str, line: int, error: RejectedBatchError) -> str:
    return f"{_files.label(path)}: line {line}: {error.cause}"


def replay(
    source: Source,
    path: UpdatesFile,
    output: Annotated[str | None, surface_option("Write the final surface here.")] = None,
    unweighted: Unweighted = False,
    batch_size: Annotated[int, _batch_size_option("Send this many updates at once.")] = 2000,
    as_json: AsJson = False,
) -> None:
    """Apply a file of updates to a copy of a mesh or a map, and show its state after each.

    If the file cannot be parsed, nothing is applied. If an update is refused, the command prints
    the states before it, names its line and stops.

    With --json, each update gives one line. Its key changes lists each edge whose role has changed,
    with T for the tree, C for the cotree, X for a leftover edge, or null if the edge is gone.
    """
    if source.text == path == _files.STREAM:
        raise CommandError("the surface and the updates cannot both come from stdin")
    updates = _read_updates(path)
    if not updates:
        tell(f"note: {_files.label(path)} has no updates")
    with ExitStack() as stack:
        found = stack.enter_context(opened(source, weighted=not unweighted))
        copy = found.map
        if found.file is None:
            weighted = copy.info().weighted and not unweighted
            link = stack.enter_context(connected(source.server, stored=False))
            copy = stack.enter_context(link.scratch(copy.snapshot(), found.label, weighted))
        results: list[UpdateResult] = []
        try:
            for batch in _replayed(copy, path, updates, batch_size):
                if as_json:
                    say_json(*map(_state_json, batch))
                elif output != _files.STREAM:
                    results += batch
        finally:
            if results:
                rows = map(_state_row, updates.lines, updates, results)
                say_table(["line", "op", *SUMMARY_HEADINGS, "changes"], rows)
        if output is not None:
            write_surface(output, copy.snapshot(), found.file)


def _replayed(
    copy: RemoteMap, path: str, updates: UpdateList, batch_size: int
) -> Iterator[list[UpdateResult]]:
    for start in range(0, len(updates), batch_size):
        batch = updates[start : start + batch_size]
        try:
            with working(f"replaying from line {updates.lines[start]:,}"):
                results = list(copy.apply(batch))
        except RejectedBatchError as error:
            if error.position:
                yield list(copy.apply(batch[: error.position]))
            line = updates.lines[start + error.position]
            raise CommandError(_at_line(path, line, error)) from None
        yield results


def _state_json(result: UpdateResult) -> dict[str, object]:
    state = {key: getattr(result.summary, key) for key in (*_REPLAYED_KEYS, "mst_weight")}
    return state | {"changes": [[edge, _ROLE_LETTERS[role.name]] for edge, role in result.changes]}


def _state_row(line: int, update: Any, result: UpdateResult) -> list[object]:
    changes = [f"{edge}:{_ROLE_LETTERS[role.name] or '-'}" for edge, role in result.changes]
    return [line, update.op.name.lower(), *summary_row(result.summary), abridged(changes)]


def apply(
    name: MapName,
    path: UpdatesFile,
    server: Server,
    batch_size: Annotated[
        int | None,
        _batch_size_option(
            "Make a revision of each N updates. If one is refused, the earlier revisions stay."
        ),
    ] = None,
    expected: ExpectedRevision = None,
    as_json: AsJson = False,
) -> None:
    """Apply a file of updates to a stored map. If one is refused, none is applied."""
    updates = _read_updates(path)
    if not updates:
        raise CommandError(f"{_files.label(path)} has no updates")
    size = batch_size or len(updates)
    with stored(name, server) as found:
        for start in range(0, len(updates), size):
            line = updates.lines[start]
            try:
                with working(f"applying from line {line:,}"):
                    batch = updates[start : start + size]
                    result = found.map.apply(batch, expected_revision=expected, details=False)
            except CotreeError as error:
                cause = str(error)
                if isinstance(error, RejectedBatchError):
                    cause = _at_line(path, updates.lines[start + error.position], error)
                elif isinstance(error, LimitError):
                    cause += "; give --batch-size to apply the file in parts"
                kept = f"; the updates before line {line} were applied" if start else ""
                raise CommandError(cause + kept) from None
            expected = None if expected is None else result.revision
            _report(result, as_json)


def _listing_operations(command: Callable[..., None]) -> Callable[..., None]:
    """End a command's help with the operations, those with the same fields on one line."""
    by_fields = defaultdict(list)
    for op, operation in OPERATIONS.items():
        names = [f"[{name}]" if one.optional else name for name, one in operation.fields.items()]
        by_fields[" ".join(names)].append(op.name.lower())
    lines = [f"- {', '.join(ops)}: {fields}" for fields, ops in by_fields.items()]
    command.__doc__ = "\n".join([inspect.getdoc(command) or "", "", *lines])
    return command


@_listing_operations
def edit(
    name: MapName,
    op: Annotated[str, typer.Argument(metavar="OP", help="An operation, as in an update file.")],
    server: Server,
    fields: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FIELD=VALUE",
            help="Its fields. Separate the items of a list by commas, and lists by slashes.",
        ),
    ] = None,
    expected: ExpectedRevision = None,
    as_json: AsJson = False,
) -> None:
    """Apply one update to a stored map.

    For example: `cotree edit scan add_handle first_face=3 second_face=40`. The operations and
    their fields, with the optional ones in brackets:
    """
    from cotree_core.formats import read_updates

    record: dict[str, object] = {"op": op.replace("-", "_")}
    forms = _FORMS.get(op.replace("-", "_").strip().lower(), {})
    for field in fields or []:
        key, equals, text = field.partition("=")
        key = key.replace("-", "_")
        if not equals or key in record:
            raise CommandError(f"give each field once, as FIELD=VALUE, not {field!r}")
        record[key] = _field_value(forms.get(key), text)
    try:
        updates = read_updates(json.dumps(record).encode())
    except InvalidInputError as error:
        raise CommandError(str(error).removeprefix("line 1: ")) from None
    with stored(name, server) as found:
        try:
            with working("applying"):
                result = found.map.apply(updates, expected_revision=expected, details=False)
        except RejectedBatchError as error:
            raise CommandError(error.cause) from None
    _report(result, as_json)


def _field_value(form: Form | None, text: str) -> object:
    if form in (Form.POLYGONS, Form.POINTS):
        rows = re.split(r"/|\]\s*,\s*\[", text) if text.strip("[] ") else []
        return [_field_value(Form.ID_LIST, row) for row in rows]
    if form in (Form.ID_LIST, Form.POINT):
        items = text.strip("[] ")
        return list(map(_value, items.split(","))) if items else []
    return _value(text)


def _value(text: str) -> object:
    for kind in int, float:
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _report(result: BatchResult, as_json: bool) -> None:
    made = {"edges": result.new_edges, "vertices": result.new_vertices, "faces": result.new_faces}
    summary = result.summary
    if as_json:
        ids = {f"new_{kind}": list(span) for kind, span in made.items()}
        say_json({"revision": result.revision, **(summary_json(summary) if summary else {}), **ids})
        return
    parts = [f"{counted(summary.edges, 'edge')}, {topology(summary)}"] if summary else []
    for kind, span in made.items():
        if span:
            parts.append(f"new {kind} {span[0]}" + f" to {span[-1]}" * (len(span) > 1))
    say(f"revision {result.revision}: {'; '.join(parts)}")
