"""The worked example of the script's docstring."""

import re

from cotree_core import Batch, Map, Op, Role, Update
from cotree_core._dynamic.edits.editor import Editor
from cotree_core._dynamic.gem import script
from cotree_core._mesh import flags


def test_the_worked_example_is_what_happens():
    square, diagonal = Map.from_polygons([[0, 1, 2, 3]]), Update(Op.INSERT, [0, 6], [0.5])
    editor = Editor(square.snapshot())
    editor.edit(Batch.of([diagonal]), None, None)

    def link(*nodes):
        edges = [editor.gem.edges.ids[node // flags.NODES_PER_EDGE] for node in nodes]
        return "{}-{}".format(*edges) if min(nodes) >= flags.NODES_PER_EDGE else "."

    table = re.findall(r"^ +([A-Z]+) +(PRIMAL|DUAL) +(\S+) +(\S+)", script.__doc__, re.MULTILINE)
    assert [
        (order.code, order.side, link(order.start, order.end), link(order.first, order.second))
        for order in editor.orders
    ] == [(getattr(script, code), getattr(flags, side), *links) for code, side, *links in table]

    def roles():
        tree, cotree = (set(square.edges(role).tolist()) for role in (Role.TREE, Role.COTREE))
        return f"T is {tree} and C is {cotree}."

    before = roles()
    square.apply([diagonal])
    assert re.findall(r"T is .*?\.", script.__doc__) == [before, roles()]
