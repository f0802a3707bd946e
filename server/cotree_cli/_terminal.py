"""All that the command prints. Results go to stdout; notes, progress and errors to stderr."""

import json
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

_SHOWN_IDS = 12
_STRING_OR_INFINITY = re.compile(r'("(?:[^"\\]|\\.)*")|Infinity')
_ENCODER = json.JSONEncoder(separators=(",", ":"), default=lambda array: array.tolist())


class CommandError(Exception):
    """The command cannot go on. The message names the cause."""


def plain(text: object, stream: TextIO | None = None) -> str:
    """Spell out control characters, and what the stream cannot encode."""
    shown = str(text)
    if not shown.isprintable():
        shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in shown)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "") -> None:
    print(plain(text, sys.stdout), flush=True)


def tell(text: str) -> None:
    """Print a line that is not part of the result."""
    print(plain(text, sys.stderr), file=sys.stderr, flush=True)


def json_line(value: object) -> str:
    """Arrays become lists. JSON has no infinity, so a sum that overflowed becomes 1e999."""
    line = _ENCODER.encode(value) + "\n"
    if "Infinity" in line:
        line = _STRING_OR_INFINITY.sub(lambda match: match[1] or "1e999", line)
    return line


def say_json(*values: object) -> None:
    sys.stdout.writelines(map(json_line, values))
    sys.stdout.flush()


def cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def abridged(items: Sequence[object] | Any) -> str:
    """The first few of a long list."""
    shown = " ".join(map(str, items[:_SHOWN_IDS]))
    return shown if len(items) <= _SHOWN_IDS else f"{shown} ... ({len(items):,} in all)"


def say_fields(fields: Mapping[str, object]) -> None:
    """Print a name and a value on each line."""
    width = max(map(len, fields))
    for name, value in fields.items():
        say(f"{name:<{width}}  {cell(value)}")


def say_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, numbers to the right. No cell is ever cut short."""
    from rich.cells import cell_len
    from rich.console import Console
    from rich.text import Text

    values = list(rows)
    lines = [list(headings)] + [[plain(cell(item), sys.stdout) for item in row] for row in values]
    for column in range(len(headings)):
        width = max(cell_len(line[column]) for line in lines)
        numeric = any(type(row[column]) in (int, float) for row in values)
        for line in lines:
            padding = " " * (width - cell_len(line[column]))
            line[column] = padding + line[column] if numeric else line[column] + padding
    heading, *body = ("  ".join(line).rstrip() for line in lines)
    console = Console(soft_wrap=True)
    with console.capture() as styled:
        console.print(Text(heading, style="bold"))
    sys.stdout.writelines([styled.get(), *(line + "\n" for line in body)])
    sys.stdout.flush()
