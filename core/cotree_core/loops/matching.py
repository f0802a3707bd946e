"""A maximum matching of a graph, by Edmonds's blossoms. Each search stays near its root."""

from collections.abc import Callable, Iterable

UNMATCHED = -1


class _AlternatingTree:
    """The search for an augmenting path from one unmatched node."""

    def __init__(self, root: int, mates: list[int]) -> None:
        self._mates = mates
        #: The nodes at an even distance, in the order that they are looked from.
        self._queue, self._even = [root], {root}
        #: The node before each one, by an unmatched edge, on its way from the root.
        self._before: dict[int, int] = {}
        #: For a node in a blossom, another that is nearer to the blossom's base.
        self._merged: dict[int, int] = {}

    def _base(self, node: int) -> int:
        while node in self._merged:
            node = self._merged[node]
        return node

    def _bases_above(self, node: int) -> list[int]:
        bases = [self._base(node)]
        while self._mates[bases[-1]] != UNMATCHED:
            bases.append(self._base(self._before[self._mates[bases[-1]]]))
        return bases

    def _reach(self, node: int) -> None:
        if node not in self._even:
            self._even.add(node)
            self._queue.append(node)

    def _shrink(self, one: int, other: int) -> None:
        """Merge the odd cycle that an edge between two even nodes closes."""
        above = set(self._bases_above(one))
        top = next(base for base in self._bases_above(other) if base in above)
        members = []
        for node, across in (one, other), (other, one):
            while self._base(node) != top:
                self._before[node], across = across, self._mates[node]
                self._reach(across)
                members += [node, across]
                node = self._before[across]
        self._merged |= dict.fromkeys(map(self._base, members), top)

    def _flip_path(self, node: int) -> None:
        while node != UNMATCHED:
            before = self._before[node]
            following = self._mates[before]
            self._mates[node], self._mates[before] = before, node
            node = following

    def augment(self, neighbours: Callable[[int], Iterable[int]]) -> None:
        for node in self._queue:
            for other in neighbours(node):
                if other in self._even:
                    if self._base(node) != self._base(other):
                        self._shrink(node, other)
                elif other not in self._before:
                    self._before[other] = node
                    if self._mates[other] == UNMATCHED:
                        self._flip_path(other)
                        return
                    self._reach(self._mates[other])


def maximum_matching(count: int, neighbours: Callable[[int], Iterable[int]]) -> list[int]:
    """The mate of each node, or UNMATCHED. Lower nodes choose first, the first free neighbour."""
    mates = [UNMATCHED] * count
    for root in range(count):
        if mates[root] == UNMATCHED:
            _AlternatingTree(root, mates).augment(neighbours)
    return mates
