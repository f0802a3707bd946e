"""The dual half: the dual surface and its generators, cocycles, and the intersection form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any

from cotree_cli._access import fetched, opened
from cotree_cli._meshes import write_surface
from cotree_cli._options import AsJson, Source, surface_option
from cotree_cli._progress import working
from cotree_cli._reports import loop_json, say_first_rows
from cotree_cli._terminal import abridged, say, say_json

_NONE = "There are no generators: the group is trivial."


def dual(source: Source, output: Annotated[str, surface_option("Write the dual here.")]) -> None:
    """Write the dual surface, which has a vertex for each face and a face for each vertex."""
    from cotree_core import loops

    with fetched(source) as (surface, _), working("making the dual"):
        made = loops.dual(surface)
    write_surface(output, made)


def dual_(source: Source, as_json: AsJson = False) -> None:
    """List the dual generators. Each is a closed path of faces that crosses one generator once.

    With --json, the key loops has the faces and the edges of each path.
    """
    with opened(source) as found, working("finding the dual generators"):
        paths = found.map.dual_generators()
    if as_json:
        say_json({"loops": list(map(loop_json, paths))})
        return
    rows = [[_name(path), len(path.edges), path.one_sided, abridged(path.faces)] for path in paths]
    _say_rows(["generator", "edges", "one-sided", "faces"], rows)


def cocycles(source: Source, as_json: AsJson = False) -> None:
    """List the cocycles. Each sums to 1 along its own generator, and to 0 along the others.

    A term such as -7 means the value -1 on edge 7, going from its first end to its second. With
    --json, the key cocycles has the edges, values and modulo_2 of each.
    """
    from cotree_core import loops

    with fetched(source) as (surface, _), working("finding the cocycles"):
        found = loops.cocycles(surface)
    if as_json:
        say_json({"cocycles": list(map(loop_json, found))})
        return
    rows = []
    for each in found:
        terms = zip(each.values.tolist(), each.edges.tolist(), strict=True)
        signed = [f"{'+' if value > 0 else '-'}{edge}" for value, edge in terms]
        rows.append([_name(each), len(signed), each.modulo_2, abridged(signed)])
    _say_rows(["generator", "edges", "modulo 2", "terms"], rows)


def intersections(source: Source, as_json: AsJson = False) -> None:
    """Show the intersection form, which counts with signs how often the generators cross.

    In a non-orientable component the counts are modulo 2. With --json, the key generators has their
    names, and form is the matrix.
    """
    from cotree_core import loops

    with fetched(source) as (surface, _), working("counting the crossings"):
        form, generators = loops.intersection_form(surface), loops.dual_generators(surface)
    names = list(map(_name, generators))
    if as_json:
        say_json({"generators": names, "form": form})
        return
    rows = [
        [name, abridged([f"{row[other]:+} {names[other]}" for other in row.nonzero()[0]]) or None]
        for name, row in zip(names, form, strict=True)
    ]
    _say_rows(["generator", "crosses"], rows)


def _name(generator: Any) -> str:
    """As `cotree loops group` names it."""
    return f"e{generator.edge}" if generator.hole is None else f"h{generator.hole}"


def _say_rows(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    if rows:
        say_first_rows(headings, rows)
    else:
        say(_NONE)
