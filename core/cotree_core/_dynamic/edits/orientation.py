"""Which way a component is wound, as an export would wind it, found from near one of its faces."""

import numpy as np

from cotree_core._dynamic.edits import mesh
from cotree_core._dynamic.edits.requests import Plan
from cotree_core._dynamic.gem.darts import along_face, edge_of, other_face, other_vertex, tail_flag
from cotree_core._dynamic.gem.state import Gem, cell_of, enters
from cotree_core._jit.jit import entry, signed
from cotree_core._mesh.flags import DUAL


@entry
def runs_forward(gem: Gem, plan: Plan, start: int) -> bool:
    """Whether a dart follows the winding of the nearest face that has a first flag.

    If its component has none, which takes a search of it all, the component's first edge decides.
    """
    stamp, queue = mesh.fresh_stamp(plan), np.empty(gem.counts[0].cells[DUAL] + 1, np.int32)
    # The queue holds a dart of each face, all of which wind like `start`.
    queue[0], done, reached, lowest = start, 0, 1, start
    plan.marks[cell_of(gem.cycles, start, DUAL)] = stamp
    while done < reached:
        dart = first = signed(queue[done])
        done += 1
        first_flag = gem.first_flags[cell_of(gem.cycles, first, DUAL)]
        if first_flag:
            return enters(gem.cycles, first_flag, DUAL) == enters(gem.cycles, first, DUAL)
        while True:
            if gem.edges.ids[edge_of(dart)] < gem.edges.ids[edge_of(lowest)]:
                lowest = dart
            opposite = other_face(other_vertex(dart))
            neighbour = cell_of(gem.cycles, opposite, DUAL)
            if plan.marks[neighbour] != stamp:
                plan.marks[neighbour], queue[reached], reached = stamp, opposite, reached + 1
            dart = along_face(gem.ties, dart)
            if dart == first:
                break
    return tail_flag(edge_of(lowest)) in (lowest, other_face(other_vertex(lowest)))
