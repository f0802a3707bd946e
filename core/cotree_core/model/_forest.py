"""A forest as parent pointers, for clients, which have no kernels."""


class RootedForest:
    """A vertex with no edge takes no space."""

    def __init__(self) -> None:
        #: For each vertex but the roots: its parent, and the edge to it.
        self._above: dict[int, tuple[int, int]] = {}

    def cut(self, edge: int, tail: int, head: int) -> None:
        del self._above[tail if self._above.get(tail) == (head, edge) else head]

    def link(self, edge: int, tail: int, head: int) -> None:
        """Join two trees, in time linear in the lesser depth of the two ends."""
        above, from_tail, from_head = self._above, tail, head
        while from_tail in above and from_head in above:
            from_tail, from_head = above[from_tail][0], above[from_head][0]
        child, parent = (head, tail) if from_tail in above else (tail, head)
        # Turn the path from the child to its root round.
        while (step := above.get(child)) is not None:
            above[child] = parent, edge
            parent, (child, edge) = child, step
        above[child] = parent, edge

    def path(self, start: int, end: int) -> tuple[list[int], list[int]]:
        """The vertices and edges between two vertices of one tree, in time linear in them.

        Both ends climb in turn, until one comes to where the other has been.
        """
        above = self._above
        climbs, tops = ({start: -1}, {end: -1}), [start, end]
        meeting, turn = start, 0
        while meeting not in climbs[1 - turn]:
            if tops[1 - turn] in above:
                turn = 1 - turn
            meeting, edge = above[tops[turn]]
            tops[turn], climbs[turn][meeting] = meeting, edge
        (rising, rising_edges), (falling, falling_edges) = (
            _up_to(climb, meeting) for climb in climbs
        )
        return rising + falling[-2::-1], rising_edges + falling_edges[::-1]


def _up_to(climb: dict[int, int], last: int) -> tuple[list[int], list[int]]:
    """A climb holds its vertices in order, each with the edge by which it came there."""
    vertices = list(climb)
    stop = vertices.index(last) + 1
    return vertices[:stop], list(climb.values())[1:stop]
