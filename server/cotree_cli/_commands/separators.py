"""Planarizing sets, separators and tree decompositions."""

from typing import Annotated

import typer

from cotree_cli import _files
from cotree_cli._access import opened
from cotree_cli._options import AsJson, Source, output_option
from cotree_cli._progress import working
from cotree_cli._terminal import CommandError, abridged, json_line, say_fields, say_json
from cotree_core.model.errors import LimitError


def planarize(source: Source, as_json: AsJson = False) -> None:
    """Find a few vertices whose removal leaves a planar graph.

    With --json, the key removed lists them, and bound is a proven limit on their number.
    """
    with opened(source) as found, working("planarizing") as progress:
        result = found.map.planarizing_set(progress=progress)
    removed = result.vertices
    if as_json:
        say_json({"removed": removed, "bound": result.bound})
    else:
        vertices = abridged(removed) or None
        say_fields({"removed": len(removed), "proven bound": result.bound, "vertices": vertices})


def separator(
    source: Source,
    epsilon: Annotated[
        float,
        typer.Option(metavar="E", help="Let no part have more than this share of the vertices."),
    ] = 0.5,
    as_json: AsJson = False,
) -> None:
    """Find a few vertices whose removal splits the mesh into small parts.

    With --json, the keys are separator, parts, part_limit, guaranteed_size and bound.
    """
    with opened(source) as found, working("separating") as progress:
        result = found.map.separator(epsilon, progress=progress)
    if as_json:
        kept = ("part_limit", "guaranteed_size", "bound")
        say_json(
            {"separator": result.vertices, "parts": result.parts()}
            | {name: getattr(result, name) for name in kept}
        )
        return
    say_fields(
        {
            "separator": len(result.vertices),
            "proven bound": result.bound,
            "part sizes": abridged(sorted(map(len, result.parts()), reverse=True)) or None,
            "part limit": result.part_limit,
            "vertices": abridged(result.vertices) or None,
        }
    )


def treedecomp(
    source: Source,
    output: Annotated[
        str, output_option("--output", "Write the decomposition here.", "-o")
    ] = _files.STREAM,
    graph: Annotated[
        str | None, output_option("--graph", "Also write the graph, as PACE .gr text.")
    ] = None,
    implicit: Annotated[
        bool, typer.Option("--implicit", help="Write a compact form of linear size, as JSON.")
    ] = False,
    in_json: Annotated[bool, typer.Option("--json", help="Write the bags as JSON.")] = False,
) -> None:
    """Write a tree decomposition in the PACE .td format, where a vertex is its id + 1.

    With --json, the keys are width, parents and bags. With --implicit, they are the fields of
    `ImplicitDecomposition` in Python. JSON holds the ids themselves.
    """
    with opened(source) as found, working("decomposing") as progress:
        revision = found.map.info().revision
        try:
            if implicit:
                text = json_line(vars(found.map.implicit_decomposition(progress=progress))).encode()
            elif in_json:
                tree = found.map.tree_decomposition(progress=progress)
                fields = {name: getattr(tree, name) for name in ("revision", "width", "parents")}
                text = json_line(fields | {"bags": list(tree.bags())}).encode()
            else:
                text = "".join(found.map.tree_decomposition(progress=progress).pace_text()).encode()
        except LimitError as error:
            raise CommandError(f"{error}; --implicit writes a compact form") from None
        graph_text = b"" if graph is None else "".join(found.map.pace_graph_text()).encode()
        if graph is not None:
            found.require_revision(revision)
    if graph is not None:
        _files.write(graph, graph_text)
    _files.write(output, text)
