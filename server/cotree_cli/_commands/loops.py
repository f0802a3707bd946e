"""Fundamental groups, short loops and the classes of walks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from cotree_cli._access import opened
from cotree_cli._options import Approximate, AsJson, Source, listed
from cotree_cli._progress import working
from cotree_cli._reports import LoopFiles, loop_json, say_loops
from cotree_cli._terminal import CommandError, say, say_fields, say_json, tell

if TYPE_CHECKING:
    from cotree_client import Presentation


def group(source: Source, as_json: AsJson = False) -> None:
    """Name each component, and show a presentation of its fundamental group.

    A generator such as e7 passes through the leftover edge 7, and h9 goes round the hole 9. With
    --json, each component gives one line, with the keys name, vertex, edges, holes and relation.
    """
    with opened(source) as found, working("finding the groups"):
        groups = found.map.presentations()
    for index, each in enumerate(groups):
        if as_json:
            say_json(vars(each))
            continue
        names = _generator_names(each)
        relation = [] if each.relation is None else each.relation.tolist()
        word = " ".join(names[abs(k) - 1] + "^-1" * (k < 0) for k in relation)
        if index:
            say()
        say_fields(
            {
                "surface": each.name,
                "lowest vertex": each.vertex,
                "generators": " ".join(names) or "none",
                "relation": f"{word} = 1" if word else "none",
            }
        )


def _generator_names(group: Presentation) -> list[str]:
    return [f"e{edge}" for edge in group.edges] + [f"h{hole}" for hole in group.holes]


def basis(
    source: Source,
    files: LoopFiles,
    exact: Annotated[
        bool,
        typer.Option(
            "--exact", help="Find the shortest basis. By default it may be 1.1 times as long."
        ),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Find a short homology basis, which has two simple loops for each handle.

    The two loops of a handle are each other's partners. With --json, the key loops has them all.
    """
    with opened(source) as found:
        with working("finding a short basis") as progress:
            loops = found.map.homology_basis(exact=exact, progress=progress)
        files.write(found, loops.revision, loops)
    if as_json:
        say_json({"loops": list(map(loop_json, loops))})
    elif not files.takes_stdout:
        say_loops(loops, "There are no loops: the homology is trivial.")


def shortest(
    source: Source,
    files: LoopFiles,
    base: Annotated[
        int | None,
        typer.Option(
            metavar="VERTEX", help="Start at this vertex. The default is each component's lowest."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find the shortest system of loops through one base vertex.

    These loops are long, because they all pass through that vertex. `cotree loops basis` finds
    short ones. With --json, the key loops has them all.
    """
    with opened(source) as found:
        with working("finding the shortest loops"):
            loops = found.map.shortest_loops(base)
        files.write(found, loops.revision, loops)
    if as_json:
        say_json({"loops": list(map(loop_json, loops))})
    elif not files.takes_stdout:
        say_loops(loops, "There are no loops: the group is trivial.")
        if loops:
            tell("note: these loops share a base point; `cotree loops basis` gives shorter ones")


def cycle(
    source: Source,
    files: LoopFiles,
    non_separating: Annotated[
        bool,
        typer.Option(
            "--non-separating", help="Take only a cycle that leaves its component in one piece."
        ),
    ] = False,
    approximate: Approximate = False,
    as_json: AsJson = False,
) -> None:
    """Find the shortest non-contractible cycle, or the shortest non-separating one.

    With --json, the key cycle has the loop, or null if there is none.
    """
    with opened(source) as found:
        revision = found.map.info().revision
        with working("searching for the shortest cycle") as progress:
            loop = found.map.shortest_cycle(
                non_separating=non_separating, approximate=approximate, progress=progress
            )
        files.write(found, revision, [loop] if loop else [])
    if as_json:
        say_json({"cycle": loop and loop_json(loop)})
    elif not files.takes_stdout:
        kind = "non-separating" if non_separating else "non-contractible"
        say_loops([loop] if loop else [], f"There is no {kind} cycle.")


def classify(
    source: Source,
    vertices: Annotated[
        str | None,
        typer.Option(
            metavar="IDS", help="The vertices of the walk, ending at the first, such as 4,9,17,4."
        ),
    ] = None,
    edges: Annotated[
        str | None,
        typer.Option(metavar="IDS", help="The edges of the walk. You may give its vertices too."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show the homology class of a closed walk, and whether it is one-sided or contractible.

    With --json, the keys are contractible, one_sided, homology and homology_order.
    """
    if vertices is None and edges is None:
        raise CommandError("give the walk by --vertices, by --edges or by both")
    vertex_ids, edge_ids = listed("--vertices", vertices), listed("--edges", edges)
    with opened(source) as found, working("classifying the walk"):
        walk = found.map.classify_walk(vertex_ids, edges=edge_ids)
        groups = None if as_json else found.map.presentations()
        if groups is not None:
            found.require_revision(walk.revision)
    if groups is None:
        say_json(vars(walk))
        return
    (own,) = (each for each in groups if each.vertex == walk.component)
    terms = zip(walk.homology.tolist(), _generator_names(own), strict=True)
    say_fields(
        {
            "contractible": walk.contractible,
            "one-sided": walk.one_sided,
            "homology class": " ".join(f"{k:+} {name}" for k, name in terms if k) or 0,
            "its order": walk.homology_order or "infinite",
        }
    )
