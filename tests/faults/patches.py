"""Batches of patches and moves for a triangulated torus that has one writer."""

from random import Random

from cotree_cli.load._workload import Draft
from cotree_client import Batch, Update
from cotree_core import Map
from tests.surfaces import grid_triangles, torus_positions

_ROWS, _COLUMNS = 6, 9
_TRIANGLES = grid_triangles(_ROWS, _COLUMNS)
MESH = torus_positions(_ROWS, _COLUMNS), _TRIANGLES
#: Triangles that no edge joins, so that any two can take a tube.
_SITES = [2 * (r * _COLUMNS + c) for r in range(0, _ROWS, 3) for c in range(0, _COLUMNS, 3)]


class Patches:
    """Each patch alters some triangles until a later one puts them back. A model gives the ids."""

    def __init__(self, seed):
        self._random = Random(seed)
        self._model = Map.from_polygons(_TRIANGLES, MESH[0])
        #: Each free site's corners by its face, and each patch's faces and what was there.
        self._free = {face: _TRIANGLES[face].tolist() for face in _SITES}
        self._altered = []

    def draft(self, size):
        random, updates = self._random, []
        for _ in range(size // 2):
            restore = len(self._free) < 2 or (self._altered and random.random() < 0.4)
            updates.append(self._restore() if restore else self._alter())
        vertex = random.randrange(len(MESH[0]))
        updates.append(Update.move_vertex(vertex, MESH[0][vertex] + self._point() / 10))
        return Draft(Batch.of(updates), {})

    def acknowledge(self, draft, result):
        pass

    def _point(self):
        return MESH[0][self._random.randrange(len(MESH[0]))] * self._random.random()

    def _replace(self, removed, added, positions=None):
        made = self._model.replace_faces(removed, added, positions).new_faces
        return Update.replace_faces(removed, added, positions), list(made[: len(added)])

    def _alter(self):
        kind = self._random.choice(["hole", "cone", "tube", "twisted tube"])
        removed = self._random.sample(list(self._free), 2 if "tube" in kind else 1)
        before = [self._free.pop(face) for face in removed]
        rim, other, added, positions = before[0], before[-1], [], None
        if kind == "cone":
            apex, positions = self._model.next_ids[1], [self._point()]
            added = [[rim[i - 1], rim[i], apex] for i in range(3)]
        elif "tube" in kind:
            other = other[::-1] if kind == "tube" else other
            added = [[rim[i - 1], rim[i], other[i], other[i - 1]] for i in range(3)]
        update, faces = self._replace(removed, added, positions)
        self._altered.append((faces, before))
        return update

    def _restore(self):
        faces, before = self._altered.pop(self._random.randrange(len(self._altered)))
        update, restored = self._replace(faces, before)
        self._free |= zip(restored, before, strict=True)
        return update
