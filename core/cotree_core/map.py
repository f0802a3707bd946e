"""`Map`: a surface whose topology stays current while it is edited."""

import copy
import functools
import operator
import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cotree_core._drawing.notebook import map_html
from cotree_core._dynamic import invariants
from cotree_core._dynamic.engine import Engine
from cotree_core._live import LiveSurface
from cotree_core._mesh import decomposition
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._mesh.polygons import surface_from_polygons
from cotree_core._mesh.rotation import surface_from_rotation_system
from cotree_core._static import generators
from cotree_core._static.reader import SurfaceReader
from cotree_core._turns import taking_turns
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.batch import Batch
from cotree_core.model.batch_result import BatchResult
from cotree_core.model.cutset import Cutset
from cotree_core.model.errors import InvalidInputError, InvariantError
from cotree_core.model.handles import Crossings, HandleChanges, TrackedHandle
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.mesh import Mesh
from cotree_core.model.notes import Note
from cotree_core.model.surface import Surface, SurfaceLike, as_surface
from cotree_core.model.update_result import UpdateResult
from cotree_core.model.updates import Edits, IdList, Polygons, Positions, Update
from cotree_core.model.values import Component, DualLoop, Edge, Loop, Role, Summary
from cotree_core.sync.synced import Faces, Synced
from cotree_core.sync.target import target_of


@taking_turns
class Map(LiveSurface, Edits[UpdateResult]):
    """A graph embedded in a surface, with its tree T, cotree C and leftover edges X.

    A new map answers queries from plain arrays, and builds its dynamic structures at the first
    edit. Calls from several threads take turns. After Ctrl-C the map is as before the call or as
    after it, which `revision` tells, and the next call takes O(n log n) to build it anew. A signal
    handler that calls the map in the middle of an edit gets a `RuntimeError`.

    On a weighted map T is the minimum spanning forest and C the maximum, by (weight, id). An
    unweighted map keeps some valid T, C and X, which depend on its history and not on its weights.

    Costs are for a map of n edges that has been edited, and logarithmic ones are amortized. Before
    that, the first query of a kind may take linear time.
    A primitive update takes O(log n + log⁴ g) at Euler genus g, or O(log n + log² g) unweighted.

    A map holds at most 200 million edges. A large one reserves 16 times its size in address space,
    but no memory, so that its arrays can grow in place. It copies them once when it outgrows that,
    and at each quarter of growth on Windows or under `ulimit -v`.

    `copy` and `pickle` give an independent map. A pickle is for passing a map between processes,
    and is not a stored format. A notebook shows a map as its counts, its notes and a picture.

    Examples:
        >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
        >>> square
        <Map: genus=0 vertices=4 edges=5 faces=2 boundaries=1 components=1>
        >>> square.add_cross_cap(0).summary.orientable
        False
    """

    def __init__(self, *, weighted: bool = True) -> None:
        """Make an empty map.

        Args:
            weighted: Whether T and C are kept minimum and maximum. See `Map`.
        """
        self._start(Surface.from_gem([]), weighted)

    def _start(self, surface: Surface, weighted: bool) -> None:
        LiveSurface.__init__(self, surface, weighted)
        #: From `cotree.load` or `from_polygons`: what was mended or noticed in the input.
        self.notes: list[Note] = []

    @classmethod
    def _from_valid(cls, surface: Surface, weighted: bool) -> "Map":
        made = cls.__new__(cls)
        made._start(surface, bool(weighted))
        return made

    @classmethod
    def from_surface(cls, surface: SurfaceLike, *, weighted: bool = True) -> "Map":
        """Build from a copy of a surface, and keep its ids.

        Cost: O(n log n) for n edges.

        Args:
            surface: A `Surface`, or what has one: a `Reading`, another `Map`, a `RemoteMap`...
            weighted: See `Map`. An unweighted map keeps the surface's roles, if it has any.

        Raises:
            InvalidInputError: The arrays describe no map. The message says why.
            LimitError: There are more than 200 million edges.

        Examples:
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
            >>> cotree.Map.from_surface(square, weighted=False).mst_weight is None
            True
        """
        surface = copy.deepcopy(as_surface(surface))
        validate_surface(surface)
        return cls._from_valid(surface, weighted)

    @classmethod
    def from_gem(
        cls, se: ArrayLike, weights: ArrayLike | None = None, *, weighted: bool = True
    ) -> "Map":
        """Build from S_E, where edge e owns the flags 4e to 4e + 3.

        Cost: O(n log n) for n edges.

        Args:
            se: For each flag, the flag across its corner.
            weights: A finite number for each edge. By default, 1.
            weighted: Whether T and C are kept minimum and maximum. See `Map`.

        Raises:
            InvalidInputError: The arrays describe no map. The message says why.
            LimitError: There are more than 200 million edges.

        Examples:
            >>> cotree.Map.from_gem([3, 2, 1, 0]).orientable  # a projective plane
            False
        """
        return cls._from_valid(Surface.from_gem(se, weights), weighted)

    @classmethod
    def from_polygons(
        cls,
        faces: ArrayLike | Sequence[Sequence[int]],
        positions: ArrayLike | None = None,
        *,
        face_sizes: ArrayLike | None = None,
        weighted: bool = True,
        mend: bool = False,
    ) -> "Map":
        """Build from a mesh. Each boundary loop becomes a hole.

        Weights are lengths, or 1 without positions. Degenerate and duplicate faces are dropped,
        with a warning. The map's `notes` name every repair.

        Cost: O(n log n) for n edges.

        Args:
            faces: The vertex indices round each face, or one flat array that `face_sizes` divides.
            positions: The coordinates of each vertex.
            face_sizes: The number of corners of each face.
            weighted: Whether T and C are kept minimum and maximum. See `Map`.
            mend: Pair the faces at an edge that has three or more, so that solids stay closed.

        Raises:
            InvalidInputError: An index is out of range, or an edge has three or more faces.
            LimitError: There are more than 200 million edges.

        Examples:
            >>> cotree.Map.from_polygons([[0, 1, 2]], [[0, 0, 0], [3, 0, 0], [0, 4, 0]]).mst_weight
            7.0
        """
        surface, notes = surface_from_polygons(faces, positions, face_sizes=face_sizes, mend=mend)
        if losses := [str(note) for note in notes if note.drops_faces]:
            warnings.warn("; ".join(losses), stacklevel=2)
        made = cls._from_valid(surface, weighted)
        made.notes, made._stitched_at = notes, -1 if mend else 0
        return made

    @classmethod
    def from_rotation_system(
        cls,
        rotations: ArrayLike | Sequence[Sequence[int]],
        signs: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        *,
        degrees: ArrayLike | None = None,
        positions: ArrayLike | None = None,
        weighted: bool = True,
    ) -> "Map":
        """Build from the order of the edges round each vertex.

        Cost: O(n log n) for n edges.

        Args:
            rotations: The edge ids round each vertex, or one flat array that `degrees` divides.
                Each id from 0 up comes twice.
            signs: For each edge 1, or -1 for a half twist. By default, 1.
            weights: A finite number for each edge.
            degrees: The number of edge ends at each vertex.
            positions: The coordinates of each vertex.
            weighted: Whether T and C are kept minimum and maximum. See `Map`.

        Raises:
            InvalidInputError: The arrays describe no map. The message says why.
            LimitError: There are more than 200 million edges.

        Examples:
            >>> cotree.Map.from_rotation_system([[0, 1, 0, 1]]).genus
            1
        """
        surface = surface_from_rotation_system(
            rotations, signs, weights, degrees=degrees, positions=positions
        )
        return cls._from_valid(surface, weighted)

    def __reduce__(self) -> tuple[Callable[[Surface], "Map"], tuple[Surface]]:
        # The structures hold views of each other, which a plain copy would tear apart.
        return functools.partial(self.from_surface, weighted=self._weighted), (self.snapshot(),)

    def __repr__(self) -> str:
        now = self.summary()
        shape = (
            f"genus={now.genus}"
            if now.orientable
            else f"non-orientable euler_genus={now.euler_genus}"
        )
        return (
            f"<Map: {shape} vertices={now.vertices} edges={now.edges} faces={now.faces}"
            f" boundaries={now.boundaries} components={now.components}>"
        )

    def _repr_html_(self) -> str:
        snapshot = self.snapshot if self.has_positions else None
        return map_html("Map", self.summary(), self.notes, snapshot, self.generators)

    def prepare(self) -> None:
        """Build the dynamic structures now, and not at the first edit.

        Cost: O(n log n), once.
        """
        self._engine().prepare_lone()

    def apply(
        self,
        updates: Update | Iterable[Update] | Batch,
        *,
        delta: bool = False,
        max_edges: int | None = None,
        cutset: bool = False,
        details: bool = True,
        keep_topology: bool = False,
        dry_run: bool = False,
    ) -> BatchResult:
        """Apply updates in order: all of them, or none.

        Cost: the sum of the updates' costs, and one crossing from Python for the whole batch.
        Taking it back costs as much, and a walk round the vertices and faces that it touched.

        Args:
            updates: One `Update`, several, or a `Batch`.
            delta: Whether the result gets the new state of all that they touched.
            max_edges: The most edges, and the most vertices, that the map may grow to.
            cutset: Whether the result tells how the generators changed: see `Map.cutset`.
            details: Whether the result says what each update did. Without it, a large batch of
                weights, moves or a patch is computed in bulk, as in `sync`.
            keep_topology: Reject the batch unless, in the end, each connected part that it changed
                has its old genus, orientability, holes and rims. Parts that share a vertex count
                as one. It costs a walk round the faces and vertices that the batch touched.
            dry_run: Give the result, but change nothing and use up no id. The result has the
                present `revision`, and no `cutset`. Its `handles` are the real batch's, if that
                comes next.

        Returns:
            What each update did, and the summary after it.

        Raises:
            RejectedBatchError: An update is bad, or the topology would change. The error has its
                `position` and `cause`.
            LimitError: The map would grow past its limit.

        Examples:
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
            >>> try:
            ...     square.apply([cotree.Update.delete(0), cotree.Update.delete(0)])
            ... except cotree.RejectedBatchError as error:
            ...     print(error)
            update 1: edge 0 does not exist, or was deleted
            >>> square.summary().edges
            5
        """
        if cutset and dry_run:
            raise InvalidInputError("a dry run cannot give the change of the cutset")
        batch = Batch.of(updates)
        return self._apply(batch, delta, max_edges, cutset, details, keep_topology, dry_run)

    def replace_faces(
        self,
        removed: IdList,
        added: Polygons,
        positions: Positions | None = None,
        *,
        keep_topology: bool = False,
        dry_run: bool = False,
    ) -> UpdateResult:
        """Remove faces and add polygons, as `Update.replace_faces` describes.

        Cost: a primitive update for each edge that goes or comes, and a walk round each vertex.

        Args:
            removed: The ids of the faces that go.
            added: The vertex ids round each new face. New vertices take the next unused ids.
            positions: x, y and z of each new vertex.
            keep_topology: Reject a patch that changes the topology anywhere. See `apply`.
            dry_run: Give the result, but change nothing.

        Returns:
            What the patch did, and the summary after it.

        Raises:
            RejectedBatchError: It is refused, and the map is unchanged.

        Examples:
            >>> ball = cotree.Map.from_polygons([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
            >>> ball.replace_faces([0], [], dry_run=True).summary.boundaries, len(ball.holes())
            (1, 0)
        """
        patch = Update.replace_faces(removed, added, positions)
        whole = self.apply(patch, keep_topology=keep_topology, dry_run=dry_run)
        object.__setattr__(result := whole[0], "handles", whole.handles)
        return result

    def set_weights(self, edges: ArrayLike, weights: ArrayLike) -> BatchResult:
        """Change weights one after another, as one batch.

        Cost: one primitive update for each edge.

        Args:
            edges: Their ids, which may repeat.
            weights: A finite number for each.

        Returns:
            What each change did, and the summary after it.

        Raises:
            RejectedBatchError: An edge is unknown or a weight is not finite. Nothing changed.
            InvalidInputError: The arrays differ in length.

        Examples:
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
            >>> square.set_weights([0, 0], [0.5, 0.25]).mst_weight.tolist()
            [2.5, 2.25]
        """
        return self.apply(Batch.set_weights(edges, weights))

    def sync(
        self,
        positions: ArrayLike | None,
        faces: Faces,
        *,
        face_sizes: ArrayLike | None = None,
        weld: float | None = None,
        mend: bool = False,
        cut_non_manifold: bool = False,
        keep_topology: bool = False,
        dry_run: bool = False,
    ) -> Synced:
        """Become the surface that `from_polygons` makes of this mesh, as one revision.

        Vertices are matched by position, or by index where that leaves less to do. Faces are
        matched by their vertices, from any corner, and a reversed one is replaced. What is matched
        keeps its id. The map keeps a copy of the mesh for the next call.

        A small difference is applied by updates, and a large one is computed in bulk. Both give the
        same ids, and on a weighted map the same roles.

        Cost: linear to compare, and then the lesser of the updates and O(n log n). The first call,
        and the first after any other edit, also take a snapshot.

        Args:
            positions: The coordinates of each vertex, or None on a map that has none.
            faces: The vertex indices round each face, or one flat array that `face_sizes` divides.
            face_sizes: The number of corners of each face.
            weld: Merge each vertex into the first one that lies within this distance.
            mend: Pair the faces at an edge that has three or more, so that solids stay closed. If
                two edges then have the same ends, one gets a vertex in its middle.
            cut_non_manifold: Detach all faces from such an edge instead, unless `mend` is set.
            keep_topology: Reject a mesh that changes the topology anywhere. See `apply`.
            dry_run: Give the result, but change nothing.

        Returns:
            The ids of the caller's vertices and faces, what changed, and the summary.

        Raises:
            InvalidInputError: The mesh is not a surface. The message names the face or edge, and
                the map is unchanged.
            RejectedBatchError: The topology would change.
            LimitError: The map would grow past its limit.

        Examples:
            >>> corners = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]], corners)
            >>> synced = square.sync(corners[::-1], [[1, 0, 3]])
            >>> synced.removed, synced.vertex_ids.tolist(), synced.face_ids.tolist()
            (1, [3, 2, -1, 0], [1])
        """
        target = target_of(positions, faces, face_sizes, weld, mend, cut_non_manifold)
        apply = functools.partial(
            self.apply, details=False, keep_topology=keep_topology, dry_run=dry_run
        )
        return self._sync(target, apply, dry_run)

    @property
    def revision(self) -> int:
        """The number of batches and lone updates that this object has accepted."""
        return self._revision()

    @property
    def weighted(self) -> bool:
        """Whether T and C are kept minimum and maximum."""
        return self._weighted

    @property
    def has_positions(self) -> bool:
        """Whether the vertices have coordinates."""
        state = self._state
        if isinstance(state, Engine):
            return len(state.gem.positions) > 0
        return state.surface.positions is not None

    @property
    def mst_weight(self) -> float | None:
        """The correctly rounded weight of T; None on an unweighted map."""
        return self._state.summary().mst_weight

    @property
    def genus(self) -> int | None:
        """The number of handles of all components; None if the map is not orientable."""
        return self._state.summary().genus

    @property
    def euler_genus(self) -> int:
        """Twice the handles, or the cross-caps, summed over the components."""
        return self._state.summary().euler_genus

    @property
    def orientable(self) -> bool:
        """Whether every component is two-sided."""
        return self._state.summary().orientable

    @property
    def next_ids(self) -> tuple[int, int, int]:
        """The ids that the next new edge, vertex and face will take."""
        return self._next_ids()

    @property
    def nbytes(self) -> int:
        """The size of the map's arrays, in bytes."""
        return sum(part.nbytes for part in (self._state, self._ledger, self._tracker) if part)

    def summary(self) -> Summary:
        """Give the counts of the whole map.

        `faces` leaves out the holes, and `boundaries` counts them. `mst_weight` is the sum that
        `math.fsum` gives, after any history of edits, and is infinite if that sum is too large for
        a double.

        Cost: O(1).
        """
        return self._state.summary()

    def components(self) -> list[Component]:
        """Give the counts of each component, by lowest vertex id.

        Cost: near-linear.

        Examples:
            >>> pair = cotree.Map.from_polygons([[0, 1, 2], [3, 4, 5]])
            >>> [one.vertex for one in pair.components()]
            [0, 3]
        """
        return self._reader.component_columns().listed()

    def connected(self, u: int, v: int) -> bool:
        """Tell whether two vertices lie in one component.

        Faces that meet only at a non-manifold vertex are not connected there, because each fan
        of faces has its own copy of that vertex. Cost: O(log n).

        Args:
            u: One vertex.
            v: The other.

        Raises:
            UnknownIdError: There is no such vertex.

        Examples:
            >>> pair = cotree.Map.from_polygons([[0, 1, 2], [3, 4, 5]])
            >>> pair.connected(0, 2), pair.connected(2, 3)
            (True, False)
        """
        component = self._reader.component
        return component(operator.index(u)) == component(operator.index(v))

    def is_orientable(self, vertex: int) -> bool:
        """Tell whether a vertex's component is two-sided.

        Cost: O(log n + log² g).

        Args:
            vertex: Any vertex of the component.

        Raises:
            UnknownIdError: There is no such vertex.
        """
        return self._reader.is_orientable(operator.index(vertex))

    def edge(self, edge: int) -> Edge:
        """Give an edge's role, weight, ends and faces.

        Cost: O(log n).

        Args:
            edge: Its id.

        Raises:
            UnknownIdError: There is no such edge.

        Examples:
            >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
            >>> torus.edge(1).weight, torus.edge(1).role.name
            (5.0, 'LEFTOVER')
        """
        return self._reader.edge(operator.index(edge))

    def edges(self, role: Role) -> Ids:
        """Give the edge ids of T, C or X, ascending.

        Cost: a scan of one array and a sort. For X, only the sort.

        Args:
            role: `Role.TREE`, `Role.COTREE` or `Role.LEFTOVER`.

        Raises:
            InvalidInputError: It is none of these.

        Examples:
            >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
            >>> torus.edges(cotree.Role.LEFTOVER).tolist()
            [0, 1]
        """
        if role not in (Role.TREE, Role.COTREE, Role.LEFTOVER):
            raise InvalidInputError(f"{role!r} is not the role of any edge")
        return self._reader.edges(role)

    def vertex_flags(self, vertex: int) -> Ids:
        """Give the flags round a vertex, from the lowest. Items 2i + 1 and 2i + 2 share a corner.

        Cost: O(log n) an item.

        Args:
            vertex: Its id.

        Raises:
            UnknownIdError: There is no such vertex.
        """
        return self._reader.flags(PRIMAL, operator.index(vertex))

    def face_flags(self, face: int) -> Ids:
        """Give the flags round a face, from the lowest. Items 2i + 1 and 2i + 2 share a corner.

        Cost: O(log n) an item.

        Args:
            face: The id of a face or a hole.

        Raises:
            UnknownIdError: There is no such face.
        """
        return self._reader.flags(DUAL, operator.index(face))

    def face_vertices(self, face: int) -> Ids:
        """Give the vertex ids round a face, in the order of `face_flags`.

        That order need not be the winding that the face had in its file.

        Cost: O(log n) an item.

        Args:
            face: The id of a face or a hole.

        Raises:
            UnknownIdError: There is no such face.

        Examples:
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
            >>> sorted(square.face_vertices(1).tolist())
            [0, 2, 3]
        """
        return self._reader.face_vertices(operator.index(face))

    def is_hole(self, face: int) -> bool:
        """Tell whether a face stands for a boundary loop.

        Cost: O(1).

        Args:
            face: Its id.

        Raises:
            UnknownIdError: There is no such face.
        """
        return self._reader.is_hole(operator.index(face))

    def holes(self) -> Ids:
        """Give the ids of the faces that are holes, ascending.

        Cost: a sort of the holes. The first call, and one after dozens of new holes, also scan
        one array.
        """
        return self._reader.holes()

    def position(self, vertex: int) -> Floats:
        """Give a vertex's x, y and z.

        Cost: O(1).

        Args:
            vertex: Its id.

        Raises:
            UnknownIdError: There is no such vertex.
            InvalidInputError: The map has no positions.
        """
        if not self.has_positions:
            raise InvalidInputError("this map has no positions")
        return self._reader.position(operator.index(vertex))

    def generators(
        self,
        *,
        base: int | None = None,
        which: Iterable[int] | None = None,
        positions: bool = False,
    ) -> list[Loop]:
        """Give loops that generate the fundamental group of each component.

        Cost: O(log n) for each edge of the loops and, without `which`, for each hole of the map.
        With `base`, the latter is at most O(log n) for each edge of its component.

        Args:
            base: With it, only the loops of this vertex's component come, each starting there.
                Without it, a loop of X is a simple cycle.
            which: The edges of X whose loops are wanted. By default, all loops come.
            positions: Whether each loop gets its `positions`, if the map has any.

        Returns:
            The loops of X by edge id, then those of each component's holes but its first.

        Raises:
            InvalidInputError: `base` is unknown, or `which` names an edge that is not in X.

        Examples:
            >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
            >>> torus.generators()[0]
            Loop(vertices=[0, 0], edges=[0], one_sided=False, edge=0)
        """
        base = None if base is None else operator.index(base)
        which = None if which is None else map(operator.index, which)
        positions = positions and self.has_positions
        return list(generators.generators_in_turn(self._reader, base, which, positions))

    def dual_generators(self, *, which: Iterable[int] | None = None) -> list[DualLoop]:
        """Give, for each of `generators`, the walk through the cotree that crosses it alone.

        Cost: O(log n) for each edge of the walks and, without `which`, for each hole.

        Args:
            which: The edges of X whose walks are wanted. By default, all walks come.

        Returns:
            A simple cycle of faces for each edge of X, by id. Then, for each hole but its
            component's first, the path to it from that one.

        Raises:
            InvalidInputError: `which` names an edge that is not in X.

        Examples:
            >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
            >>> torus.dual_generators()[0]
            DualLoop(faces=[0, 0], edges=[0], one_sided=False, edge=0)
        """
        which = None if which is None else map(operator.index, which)
        return generators.dual_generators(self._reader, which)

    def cutset(self) -> Cutset:
        """Give the edges that the generators run along, as a copy that batches can keep current.

        Listing all generators takes time in their whole length, although an edit changes few of
        their edges. To follow them cheaply, apply every later batch with `cutset=True`, and give
        each result's `cutset` to the copy's `apply`. An edit without that option reports nothing,
        so take a new copy after one.

        Cost: O(log n) for each edge of the cutset, or nearly linear on a map that has had no edit.
        A batch then pays O(log n) for each edge that enters or leaves the cutset, or that lies in
        it at a vertex that changed. If holes or components changed, each component that the batch
        touched adds O(log n) for each of its edges, or for each hole outside it if there are fewer.

        Returns:
            A `Cutset` that shares nothing with the map.
        """
        state = self._state
        return Cutset(
            state.keep_cutset().whole(state.gem) if isinstance(state, Engine) else state.cutset()
        )

    def tracked_handles(self) -> list[TrackedHandle]:
        """Give the handles and cross-caps, each with short loops and an id that outlasts edits.

        The first call starts the tracking. From then on the result of each edit has `handles`,
        which says which were born, died and changed. Holes count as filled, and the loops are a
        basis of the homology modulo 2. A copy of the map does not track.

        Cost: that of `homology_basis` at first, and then a sort of the handles.

        Returns:
            The handles, by id.

        Raises:
            LimitError: One search would have to find more than 65,536 loops. An edit that leads to
                that ends the tracking, and its `handles` is None.

        Examples:
            >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
            >>> [(handle.id, handle.length) for handle in torus.tracked_handles()]
            [(0, 2.0)]
            >>> [handle.id for handle in torus.delete(0).handles.died]
            [0]
        """
        return [handle for _, handle in sorted(self._current_tracker().handles.items())]

    def tighten_handles(self) -> HandleChanges:
        """Shorten the tracked loops of over 100 edges now, which edits do only now and then.

        Cost: a few searches for each such loop, as far out as the loop is long.

        Returns:
            What that changed. The revision stays as it is.
        """
        return self._current_tracker().tighten()

    def crossings(self, walks: Iterable[ArrayLike | Loop]) -> list[Crossings]:
        """Count how closed walks cross the loops of `tracked_handles`, which tells their classes.

        A crossing from a loop's right to its left counts 1, and one the other way -1. The count of
        a one-sided loop is modulo 2. Counts under the same handle id and loop id can be compared,
        whatever edits lie between them.

        Cost: the degrees of the walks' vertices.

        Args:
            walks: Each is a list of vertex ids whose last equals its first, or a `Loop`.

        Returns:
            For each walk, by handle id and then by loop id, the counts that are not 0.

        Raises:
            InvalidInputError: A walk is broken or not closed, or parallel edges make it ambiguous.
            UnknownIdError: It names a vertex or an edge that the map lacks.

        Examples:
            >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]], weights=[2.0, 5.0])
            >>> torus.crossings(torus.generators())
            [{0: {1: 1}}, {0: {0: -1}}]
        """
        tracker = self._current_tracker()
        return [tracker.crossings(number, walk) for number, walk in enumerate(walks)]

    def one_sided_loop(self, vertex: int | None = None, *, positions: bool = False) -> Loop | None:
        """Find a witness that the map, or one component, is not orientable.

        Cost: polylogarithmic, plus the loop. For a whole map of several components, a pass over X.

        Args:
            vertex: Any vertex of the component. By default, the whole map is searched.
            positions: Whether the loop gets its `positions`, if the map has any.

        Returns:
            A one-sided loop, or None if there is none.

        Raises:
            UnknownIdError: There is no such vertex.

        Examples:
            >>> cotree.Map.from_gem([3, 2, 1, 0]).one_sided_loop().edges.tolist()
            [0]
        """
        reader = self._reader
        edge = reader.odd_leftover(None if vertex is None else operator.index(vertex))
        if edge is None:
            return None
        loop = generators.leftover_loop(reader, edge, None)
        return generators.with_positions(reader, loop) if positions and self.has_positions else loop

    def capture(self) -> Callable[[], Surface]:
        """Copy the map quickly, and leave the slow part of a `snapshot` for later.

        Cost: a copy of its arrays.

        Returns:
            A function that finishes the snapshot. It may run on any thread, during edits.
        """
        state = self._state
        if isinstance(state, Engine):
            return state.capture()
        return functools.partial(copy.deepcopy, state.surface)

    def snapshot(self) -> Surface:
        """Give the map as it is now, as plain arrays with its roles.

        Cost: near-linear.
        """
        return self.capture()()

    def to_mesh(self, *, triangles: bool = False) -> Mesh:
        """Give the vertices and faces as other mesh tools take them. See `Surface.to_mesh`.

        Cost: O(n log n).

        Args:
            triangles: Whether to divide larger polygons into triangles.

        Returns:
            A `Mesh`, which unpacks as `V, F` and has the source index of each vertex and face.

        Raises:
            InvalidInputError: Polygons cannot hold the map, as when it has a loop.

        Examples:
            >>> V, F = cotree.load(([[0, 0], [1, 0], [0, 1]], [[2, 0, 1]])).to_mesh()
            >>> V.shape, F.tolist()
            ((3, 3), [[2, 0, 1]])
        """
        return self.snapshot().to_mesh(triangles=triangles)

    def check(self) -> None:
        """Verify every invariant against a recomputation.

        Cost: near-linear.

        Raises:
            InvariantError: The map is inconsistent, which is a fault of the library.
        """
        if isinstance(self._state, Engine):
            invariants.check_engine(self._state)
        surface = self.snapshot()
        try:
            validate_surface(surface)
            roles = decomposition.checked_roles(surface)
        except InvalidInputError as error:
            raise InvariantError(str(error)) from error
        if self._weighted:
            optimal = np.array_equal(roles, decomposition.optimal_roles(surface))
            invariants.require(optimal, "T is minimum and C is maximum")
        recomputed = SurfaceReader(surface, self._weighted)
        invariants.require(self.summary() == recomputed.summary(), "the summary is current")
        if isinstance(self._state, Engine):
            invariants.check_against(self._state, recomputed)
