"""Shortcuts over the levels at which the way to the ends of a type does not branch.

A cluster of level d + 1 has the *depth* d. An *arc* of power p leads down 2**p depths from a
multiple of 2**p. It has a set of types, and is a *shortcut* if p > 0. A shortcut is made of two
arcs of the next lower power, which meet at its `middle`; one shortcut can serve many types.

    depth   0     1     2     3     4        A type that does not branch between the depths 1
            o --> o --> o --> o --> o        and 4 needs two arcs: the second of power 0, and
            o --------> o --------> o        the second of power 1.

Invariant: each child has an arc of power 0. The arcs of a type form a tree, from the root to just
the vertices of that type. No two arcs of a COUNTED type overlap, and each has its head's count.
"""

from cotree_core._jit.jit import inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core._structures.clusters.lazy import counts, trees
from cotree_core._structures.clusters.lazy.trees import COUNTED, FRESH, POWER, POWERS, TREE, Pool


@kernel
def arc_into(pool: Pool, head: int, power: int) -> int:
    """The arc of a power that ends at a cluster, made if need be."""
    arcs = pool.nodes[unsigned(head)].arcs
    if arcs[power] == 0:
        arcs[power] = trees.allocate(pool, trees.ARC)
        arc = pool.nodes[unsigned(arcs[power])]
        arc.head, arc.depth, arc.types[POWER] = head, power, 1 << power
    return signed(arcs[power])


@kernel
def _seat(pool: Pool, tail: int, index: int) -> None:
    """Put a changed arc in its tail's set again, unless it is a shortcut of no type."""
    arc = pool.nodes[unsigned(index)]
    head = pool.nodes[unsigned(arc.head)]
    trees.take(pool, index)
    if arc.depth == 0 or arc.types[TREE] | arc.types[FRESH] | arc.types[COUNTED]:
        arc.weight = head.weight
        for word in range(counts.WORDS):
            arc.counts[word] = counts.only(
                signed(arc.types[COUNTED]), word, signed(head.counts[word])
            )
        trees.put(pool, tail, index)


@kernel
def _toggle(pool: Pool, tail: int, arc: int, kind: int, bits: int) -> None:
    if bits:
        pool.nodes[unsigned(arc)].types[kind] ^= bits
        _seat(pool, tail, arc)


@kernel
def follow_head(pool: Pool, tail: int, index: int) -> None:
    """Let an arc drop the types that its head has lost, and take those that no arc brings it."""
    nodes = pool.nodes
    arc = nodes[unsigned(index)]
    head = nodes[unsigned(arc.head)]
    for kind in range(POWER):
        unreached = signed(head.types[kind])
        for other in head.arcs:
            unreached &= ~signed(nodes[unsigned(other)].types[kind])
        arc.types[kind] = arc.types[kind] & head.types[kind] | unreached
    _seat(pool, tail, index)


@kernel
def _halve(pool: Pool, tail: int, index: int, kind: int, bits: int) -> None:
    """Move types from a shortcut to its halves. One that reaches the middle already needs one."""
    nodes = pool.nodes
    arc = nodes[unsigned(index)]
    middle, power = nodes[unsigned(arc.middle)], signed(arc.depth) - 1
    unreached = bits & ~signed(middle.types[kind])
    _toggle(pool, tail, index, kind, bits)
    _toggle(pool, arc.middle, nodes[unsigned(arc.head)].arcs[power], kind, bits)
    _toggle(pool, tail, middle.arcs[power], kind, unreached)


@kernel
def _join(pool: Pool, tail: int, upper: int, lower: int, kind: int, wanted: int) -> int:
    """Move the types that just pass through two arcs to their shortcut. Return it, or 0 if none."""
    nodes = pool.nodes
    first, second = nodes[unsigned(upper)], nodes[unsigned(lower)]
    passing = first.types[kind] & second.types[kind] & ~nodes[unsigned(first.head)].twice[kind]
    bits = signed(passing) & wanted
    if bits == 0:
        return 0
    shortcut = arc_into(pool, second.head, signed(first.depth) + 1)
    nodes[unsigned(shortcut)].middle = first.head
    _toggle(pool, tail, upper, kind, bits)
    _toggle(pool, first.head, lower, kind, bits)
    _toggle(pool, tail, shortcut, kind, bits)
    return shortcut


@kernel
def trace(pool: Pool, start: int) -> None:
    """Write a cluster and those above it into the workspace's path, by depth."""
    nodes, path = pool.nodes, pool.workspace[0].path
    path[nodes[unsigned(start)].depth] = start
    for depth in range(signed(nodes[unsigned(start)].depth), 0, -1):
        path[depth - 1] = trees.tail_of(nodes, nodes[unsigned(path[depth])].arcs[0])


@kernel
def follow_vertex(pool: Pool, vertex: int) -> None:
    """Bring all arcs above a vertex in line with its types. It must have gained no COUNTED one."""
    nodes, path = pool.nodes, pool.workspace[0].path
    trace(pool, vertex)
    for depth in range(signed(nodes[unsigned(vertex)].depth), 0, -1):
        for power in range(POWERS):
            arc = signed(nodes[unsigned(path[depth])].arcs[power])
            if nodes[unsigned(arc)].parent:
                follow_head(pool, path[depth - (1 << power)], arc)


@kernel
def expose(pool: Pool, cluster: int) -> None:
    """Leave a cluster only arcs of power 0. Those above it must have been exposed."""
    nodes = pool.nodes
    for power in range(POWERS - 1, 0, -1):
        arc = trees.collect(pool, cluster, POWER, 1 << power, 0)
        while arc:
            for kind in range(POWER):
                _halve(pool, cluster, arc, kind, nodes[unsigned(arc)].types[kind])
            arc = signed(nodes[unsigned(arc)].following)


@kernel
def cover_path(pool: Pool, deepest: int) -> None:
    """Make every shortcut that the traced path allows down to a depth, for all types at once."""
    nodes, path = pool.nodes, pool.workspace[0].path
    for power in range(POWERS - 1):
        span = 1 << power
        for depth in range(0, deepest - 2 * span + 1, 2 * span):
            upper = nodes[unsigned(path[depth + span])].arcs[power]
            lower = nodes[unsigned(path[depth + 2 * span])].arcs[power]
            for kind in range(POWER):
                _join(pool, path[depth], upper, lower, kind, -1)


@inlined
def _separate(pool: Pool, cluster: int, kind: int, bit: int) -> None:
    """Halve the longest arcs of a type at a cluster until there is one, or they cannot overlap."""
    nodes = pool.nodes
    for power in range(POWERS - 1, 0, -1):
        node = nodes[unsigned(cluster)]
        if node.twice[kind] & bit and node.types[POWER] >> power & 1:
            arc = trees.collect(pool, cluster, kind, bit, 0)
            while arc:
                if nodes[unsigned(arc)].depth == power:
                    _halve(pool, cluster, arc, kind, bit)
                arc = signed(nodes[unsigned(arc)].following)


@kernel
def _list_arcs(pool: Pool, top: int, kind: int, bit: int, separates: bool) -> int:
    nodes, pending, listed, cluster = pool.nodes, 0, 0, top
    while True:
        if nodes[unsigned(cluster)].role == trees.CLUSTER:
            if separates:
                _separate(pool, cluster, kind, bit)
            pending = trees.collect(pool, cluster, kind, bit, pending)
        if pending == 0:
            return listed
        arc = nodes[unsigned(pending)]
        following, cluster = signed(arc.following), signed(arc.head)
        arc.following, listed, pending = listed, pending, following


@inlined
def _can_double(nodes: Records, tail: int, index: int) -> bool:
    arc = nodes[unsigned(index)]
    is_aligned = signed(nodes[unsigned(tail)].depth) % (2 << signed(arc.depth)) == 0
    return bool(is_aligned and nodes[unsigned(arc.head)].role == trees.CLUSTER)


@kernel
def arcs_below(pool: Pool, top: int, kind: int, bit: int) -> int:
    """List the arcs of a type under a cluster, each before those above it.

    First they are freed of overlaps and made as long as can be, which leaves O(log log n) of them
    for each vertex.
    """
    nodes = pool.nodes
    listed = _list_arcs(pool, top, kind, bit, True)
    while listed:
        tail, upper = signed(nodes[unsigned(listed)].origin), listed
        while upper and _can_double(nodes, tail, upper):
            head, power = signed(nodes[unsigned(upper)].head), nodes[unsigned(upper)].depth
            if nodes[unsigned(head)].twice[kind] & bit:
                break
            lower = trees.any_arc(nodes, head, kind, bit)
            is_as_long = nodes[unsigned(lower)].depth == power
            upper = _join(pool, tail, upper, lower, kind, bit) if is_as_long else 0
        listed = signed(nodes[unsigned(listed)].following)
    return _list_arcs(pool, top, kind, bit, False)
