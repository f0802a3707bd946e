"""The queries of a map, answered from a `Surface` with roles and no dynamic structure."""

from functools import cached_property

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._mesh.flags import DUAL, PRIMAL, end_of
from cotree_core._resources.claims import claim
from cotree_core._static.components import ComponentColumns, Labelling, columns_of, exact_sums
from cotree_core._static.cutset import RootedTree, cutset_of
from cotree_core._static.cycles import following, lone_cycle, lowest_flag, public_cycle
from cotree_core._static.duality import dual_surface
from cotree_core._static.generators import Cycles
from cotree_core._structures.rooting import END_UP, PARENT, rooted
from cotree_core.model.arrays import Bytes, Floats, Ids, Indices, Mask
from cotree_core.model.cutset import CutsetDelta
from cotree_core.model.errors import UnknownIdError
from cotree_core.model.surface import Surface
from cotree_core.model.values import Edge, Role, Summary

_TREE, _ROLES = int(Role.TREE), tuple(Role)
#: For each flag.
_ANCHORING_BYTES = 16


class _ByComponent:
    """Ids, to be looked up by the root of their component."""

    def __init__(self, ids: Ids, roots: Indices) -> None:
        order = roots.argsort(kind="stable")
        self._ids, self._roots = ids[order], roots[order].astype(np.int64)

    def __getitem__(self, root: int) -> Ids:
        return self._ids[self._roots.searchsorted(root) : self._roots.searchsorted(root, "right")]


class SurfaceReader:
    def __init__(
        self, surface: Surface, weighted: bool, earlier: "SurfaceReader | None" = None
    ) -> None:
        """An `earlier` reader of the map may spare the work of orienting it again."""
        assert surface.roles is not None
        self.surface, self._roles, self._weighted = surface, surface.roles, weighted
        count = len(surface.vertex_ids)
        #: For each vertex: a flag at it of the edge to its parent, its depth, and its root.
        self._up, self._depths, self._roots = np.full((3, count), -1, np.int32)
        #: For each edge end: which of its two flags is on the upper sheet.
        self._sheets: Mask
        self._odd_leftovers: Ids
        tree = self._up, self._depths, self._roots
        if earlier and earlier.surface.se is surface.se and not len(earlier._odd_leftovers):
            sheets = self._sheets = earlier._sheets
            _descend(*rooted(count, surface.ends, self._tree_edges()), *tree)
        else:
            sheets = self._sheets = np.empty(surface.ends.shape, np.bool_)
            _root_tree(surface.se, surface.ends, self._roles, *tree, sheets)
        self._leftovers = np.flatnonzero(self._roles == int(Role.LEFTOVER))
        #: Of the edges, such that they agree on an orientable surface.
        self.windings = sheets[:, 0]
        self._is_odd = sheets[:, 0] == sheets[:, 1]
        self._odd_leftovers = self._leftovers[self._is_odd[self._leftovers]]

    @property
    def nbytes(self) -> int:
        held = (*vars(self).values(), *vars(self.surface).values())
        return sum(part.nbytes for part in held if isinstance(part, np.ndarray | SurfaceReader))

    def _tree_edges(self) -> Ids:
        return np.flatnonzero(self._roles == _TREE)

    def _index(self, ids: Ids, wanted: int, name: str) -> int:
        if 0 <= wanted < len(ids) and ids.item(wanted) == wanted:
            return wanted
        index = int(ids.searchsorted(wanted)) if 0 <= wanted < 2**63 else len(ids)
        if index == len(ids) or ids[index] != wanted:
            raise UnknownIdError(f"{name} {wanted} does not exist")
        return index

    def _vertex(self, vertex: int) -> int:
        return self._index(self.surface.vertex_ids, vertex, "vertex")

    def _edge(self, edge: int) -> int:
        return self._index(self.surface.edge_ids, edge, "edge")

    def _face(self, face: int) -> int:
        return self._index(self.surface.face_ids, face, "face")

    def one_sided_components(self) -> int:
        return len(np.unique(self._roots[self.surface.ends[self._odd_leftovers, 0]]))

    @cached_property
    def _summary(self) -> Summary:
        surface, in_tree = self.surface, self._tree_edges()
        holes = int(np.count_nonzero(surface.is_hole))
        return Summary(
            vertices=len(surface.vertex_ids),
            edges=len(surface.edge_ids),
            faces=len(surface.face_ids) - holes,
            components=len(surface.vertex_ids) - len(in_tree),
            boundaries=holes,
            euler_genus=len(self._leftovers),
            orientable=len(self._odd_leftovers) == 0,
            mst_weight=exact_sums(surface.weights.take(in_tree), np.zeros(1, np.int64)).item()
            if self._weighted
            else None,
        )

    def summary(self) -> Summary:
        return self._summary

    def component_columns(self) -> ComponentColumns:
        surface, is_root = self.surface, self._depths == 0
        of_vertices = (is_root.cumsum(dtype=np.int32) - 1).take(self._roots)
        of_edges = of_vertices.take(surface.ends[:, 0])
        labelling = Labelling(
            surface.vertex_ids[is_root],
            of_edges,
            of_vertices[self._hole_roots],
            of_edges[self._odd_leftovers],
        )
        return columns_of(labelling, self._roles, surface.weights if self._weighted else None)

    def edge(self, edge: int) -> Edge:
        surface, index = self.surface, self._edge(edge)
        vertex_id, face_id = surface.vertex_ids.item, surface.face_ids.item
        ends = vertex_id(surface.ends.item(index, 0)), vertex_id(surface.ends.item(index, 1))
        faces = face_id(surface.sides.item(index, 0)), face_id(surface.sides.item(index, 1))
        return Edge(edge, _ROLES[self._roles.item(index)], surface.weights.item(index), ends, faces)

    def edges(self, role: Role) -> Ids:
        return self.surface.edge_ids[
            self._leftovers if role == Role.LEFTOVER else self._roles == role
        ]

    def _edges_by_component(self, edges: Ids) -> _ByComponent:
        return _ByComponent(self.surface.edge_ids[edges], self._roots[self.surface.ends[edges, 0]])

    @cached_property
    def _leftovers_by_component(self) -> _ByComponent:
        return self._edges_by_component(self._leftovers)

    @cached_property
    def _odd_leftovers_by_component(self) -> _ByComponent:
        return self._edges_by_component(self._odd_leftovers)

    def leftovers_with(self, vertex: int) -> Ids:
        return self._leftovers_by_component[self.component(vertex)]

    @cached_property
    def _holes(self) -> Ids:
        return np.flatnonzero(self.surface.is_hole)

    @cached_property
    def _hole_roots(self) -> Indices:
        if len(self._holes) == 0:
            return np.empty(0, np.int32)
        anchors = self.anchors[DUAL][self._holes]
        vertices = -1 - anchors
        vertices[anchors >= 0] = self.surface.ends[anchors[anchors >= 0] >> 2, 0]
        return self._roots[vertices]

    @cached_property
    def _holes_by_component(self) -> _ByComponent:
        return _ByComponent(self.holes(), self._hole_roots)

    def holes(self) -> Ids:
        return self.surface.face_ids[self._holes]

    def holes_with(self, vertex: int) -> Ids:
        return self._holes_by_component[self.component(vertex)]

    def hole_components(self) -> Ids:
        return self._hole_roots.astype(np.int64)

    def is_hole(self, face: int) -> bool:
        return bool(self.surface.is_hole[self._face(face)])

    def position(self, vertex: int) -> Floats:
        assert self.surface.positions is not None
        return np.array(self.surface.positions[self._vertex(vertex)])

    def positions(self, vertices: Ids) -> Floats:
        assert self.surface.positions is not None
        return self.surface.positions.take(self.surface.vertex_ids.searchsorted(vertices), axis=0)

    @cached_property
    def anchors(self) -> tuple[Ids, Ids]:
        """A flag of each vertex and face; with no edge, -1 - the vertex."""
        surface = self.surface
        vertices, faces = np.empty_like(surface.vertex_ids), np.empty_like(surface.face_ids)
        first_flags, end = 4 * np.arange(len(surface.edge_ids))[:, None], np.arange(2)
        vertices[surface.ends], faces[surface.sides] = first_flags + 2 * end, first_flags + end
        lone_vertices, lone_faces = surface.isolated.T
        vertices[lone_vertices] = faces[lone_faces] = -1 - lone_vertices
        return vertices, faces

    def flags(self, side: int, cell_id: int) -> Ids:
        surface, cell = self.surface, (self._face if side == DUAL else self._vertex)(cell_id)
        anchor = self.anchors[side].item(cell)
        if anchor < 0:
            return lone_cycle(surface.vertex_ids.item(-1 - anchor))
        return public_cycle(surface.se, surface.edge_ids, anchor, side)

    def face_vertices(self, face: int) -> Ids:
        surface, anchor = self.surface, self.anchors[DUAL].item(self._face(face))
        if anchor < 0:
            return surface.vertex_ids[[-1 - anchor]]
        return _corners(surface.se, surface.edge_ids, surface.ends, surface.vertex_ids, anchor)

    def component(self, vertex: int) -> int:
        return int(self._roots.item(self._vertex(vertex)))

    def is_one_sided(self, edge: int) -> bool:
        return bool(self._is_odd[self._edge(edge)])

    def is_orientable(self, vertex: int) -> bool:
        return self.odd_leftover(vertex) is None

    def odd_leftover(self, vertex: int | None) -> int | None:
        if vertex is None:
            found = self.surface.edge_ids[self._odd_leftovers[:1]]
        else:
            found = self._odd_leftovers_by_component[self.component(vertex)]
        return int(found[0]) if len(found) else None

    @cached_property
    def _dual(self) -> "SurfaceReader":
        return SurfaceReader(dual_surface(self.surface), weighted=False)

    def tree_path(self, start: int, end: int, side: int = PRIMAL) -> tuple[Ids, Ids]:
        if side == DUAL:
            return self._dual.tree_path(start, end)
        surface, first = self.surface, self._vertex(start)
        paths = np.array([[first, self._vertex(end)]], np.int32)
        darts, _ = _tree_darts(surface.ends, self._up, self._depths, paths, 1)
        vertices = np.concatenate([[first], surface.ends.ravel()[darts >> 1 ^ 1]])
        return surface.vertex_ids[vertices], surface.edge_ids[darts >> 2]

    def leftover_cycles(self, edges: Ids, most_edges: int, side: int = PRIMAL) -> Cycles:
        if side == DUAL:
            return self._dual.leftover_cycles(edges, most_edges)
        surface, indices = self.surface, self.surface.edge_ids.searchsorted(edges)
        paths = np.ascontiguousarray(surface.ends[indices, ::-1])
        darts, offsets = _tree_darts(surface.ends, self._up, self._depths, paths, most_edges)
        indices = indices[: len(offsets) - 1]
        darts = np.insert(darts, offsets[:-1], 4 * indices)
        return Cycles(
            stops=np.cumsum(np.diff(offsets) + 1),
            edges=surface.edge_ids[darts >> 2],
            cells=surface.vertex_ids[surface.ends.ravel()[darts >> 1]],
            one_sided=self._is_odd[indices],
        )

    def cutset(self) -> CutsetDelta:
        surface, face_flags = self.surface, np.empty(0, np.int64)
        if surface.is_hole.any():
            if "anchors" not in vars(self):
                claim(_ANCHORING_BYTES * (len(surface.se) + 2 * len(surface.isolated)))
            face_flags = self.anchors[DUAL]
        tree = RootedTree(self._up, self._roots, self._sheets)
        return cutset_of(surface, tree, self._leftovers, face_flags)


@entry
def _corners(se: Indices, edge_ids: Ids, ends: Indices, vertex_ids: Ids, start: int) -> Ids:
    """The vertex ids round the face of a flag."""
    flag, count = lowest_flag(se, edge_ids, start, DUAL)
    corners = np.empty(count, np.int64)
    for index in range(count):
        corners[index] = vertex_ids[ends[flag >> 2, end_of(flag, PRIMAL)]]
        flag = following(se, flag, DUAL)
    return corners


@entry
def _root_tree(
    se: Indices,
    ends: Indices,
    roles: Bytes,
    up: Indices,
    depths: Indices,
    roots: Indices,
    sheets: Mask,
) -> None:
    """Root each tree of T at its lowest vertex, and orient the vertices alike along it."""
    for edge in range(len(ends)):
        up[unsigned(ends[edge, 0])], up[unsigned(ends[edge, 1])] = 4 * edge, 4 * edge + 2
    stack = np.empty(len(up), np.int32)
    for root in range(len(up)):
        if roots[root] >= 0:
            continue
        roots[root], depths[root] = root, 0
        stack[0], waiting = root, 1 if up[root] >= 0 else 0
        while waiting:
            waiting -= 1
            vertex = unsigned(stack[waiting])
            flag = start = signed(up[vertex])
            while True:
                edge, end = flag >> 2, flag >> 1 & 1
                sheets[unsigned(edge), unsigned(end)] = flag & 1
                other = unsigned(ends[unsigned(edge), unsigned(1 - end)])
                if roles[unsigned(edge)] == _TREE and roots[other] < 0:
                    roots[other], depths[other], up[other] = root, depths[vertex] + 1, flag ^ 3
                    stack[waiting] = other
                    waiting += 1
                flag = signed(se[unsigned(flag ^ 1)])
                if flag == start:
                    break


@entry
def _descend(order: Indices, table: Indices, up: Indices, depths: Indices, roots: Indices) -> None:
    """As `_root_tree`, from what `rooted` gives."""
    for vertex in range(len(up)):
        up[vertex], depths[vertex], roots[vertex] = 2 * table[vertex, END_UP], 0, vertex
    for vertex in order:
        parent = unsigned(table[unsigned(vertex), PARENT])
        depths[unsigned(vertex)], roots[unsigned(vertex)] = depths[parent] + 1, roots[parent]


@entry
def _tree_darts(
    ends: Indices, up: Indices, depths: Indices, paths: Indices, most_edges: int
) -> tuple[Ids, Ids]:
    """The flags by which paths of T leave their vertices, and the offset of each path's.

    It stops after the path with which they reach `most_edges`.
    """
    darts, offsets = np.empty(0, np.int64), np.zeros(len(paths) + 1, np.int64)
    row = 0
    while row < len(paths) and offsets[row] < most_edges:
        start, end = signed(paths[row, 0]), signed(paths[row, 1])
        rising = offsets[row]
        falling = room = rising + depths[start] + depths[end]
        if room > len(darts):
            kept, darts = darts, np.empty(2 * room, np.int64)
            for index in range(rising):
                darts[index] = kept[index]
        while start != end:
            if depths[start] >= depths[end]:
                flag = darts[rising] = up[start]
                start, rising = signed(ends[flag >> 2, 1 - (flag >> 1 & 1)]), rising + 1
            else:
                flag = darts[falling - 1] = up[end] ^ 2
                end, falling = signed(ends[flag >> 2, flag >> 1 & 1]), falling - 1
        for index in range(falling, room):
            darts[rising + index - falling] = darts[index]
        row += 1
        offsets[row] = rising + room - falling
    return darts[: offsets[row]], offsets[: row + 1]
