"""The table of updates.

An operation is declared here alone: its number in `Op`, its maker in `Update`, and its line in
`Edits`. `OPERATIONS` is read from the makers' signatures, and drives the shapes of batches, the
fields of update files, the decoding of messages and the command's help.
"""

import inspect
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from enum import Enum, IntEnum, auto
from typing import (
    Annotated,
    Any,
    Concatenate,
    Generic,
    NamedTuple,
    ParamSpec,
    Protocol,
    TypeVar,
    get_args,
    get_origin,
)

import numpy as np
from numpy.typing import NDArray

from cotree_core.model.arrays import float_array
from cotree_core.model.errors import InvalidInputError

Position = Sequence[float]
IdList = Sequence[int] | NDArray[np.integer[Any]]
Polygons = Sequence[IdList] | NDArray[np.integer[Any]]
Positions = Sequence[Position] | NDArray[Any]
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result", covariant=True)


class Op(IntEnum):
    """An operation. The maker of the same name in `Update` describes it."""

    SET_WEIGHT = 1
    INSERT = 2
    DELETE = 3
    EXPAND = 4
    CONTRACT = 5
    ADD_VERTEX = 6
    REMOVE_VERTEX = 7
    SPLIT_FACE = 8
    SPLIT_EDGE = 9
    FLIP_EDGE = 10
    COLLAPSE_EDGE = 11
    SPLIT_VERTEX = 12
    REMOVE_FACE = 13
    FILL_HOLE = 14
    ADD_FACE = 15
    ADD_HANDLE = 16
    ADD_CROSS_CAP = 17
    CUT_LOOP = 18
    MOVE_VERTEX = 19
    REPLACE_FACES = 20
    WELD_VERTICES = 21


class AtLeast(NamedTuple):
    """Annotates a list argument with the fewest items that it may have."""

    items: int


def _update(op: Op, *ids: int, last: int | None = None, values: Position | None = None) -> "Update":
    # It skips the named tuple's own `__new__`, a twentieth of a lone update.
    fields = op, ids if last is None else (*ids, last), () if values is None else (*values,)
    return tuple.__new__(Update, fields)


def _patch_ids(removed: IdList, added: Polygons) -> tuple[int, ...]:
    try:
        faces = removed.tolist() if isinstance(removed, np.ndarray) else removed
        if isinstance(added, np.ndarray) and added.ndim == 2:
            sizes, corners = [added.shape[1]] * len(added), added.ravel().tolist()
        else:
            sizes, corners = list(map(len, added)), list(itertools.chain.from_iterable(added))
        return len(faces), len(sizes), *faces, *sizes, *corners
    except TypeError:
        raise InvalidInputError(
            "removed must be a list of face ids, and added a list of lists of vertex ids"
        ) from None


def _coordinates(positions: Positions | None) -> list[float]:
    points = float_array(() if positions is None else positions, "positions")
    if points.size and points.shape[1:] != (3,):
        raise InvalidInputError(f"positions must have the shape (vertices, 3), not {points.shape}")
    return points.ravel().tolist()


class Update(NamedTuple):
    """One update, for a batch. Make it with the static method that is named after its operation.

    `Map` and `RemoteMap` have methods of the same names, which apply the update at once, and the
    examples use those. Making an update checks no id. Applying it refuses an unknown id, a number
    that is not finite, and the cases that its docstring lists. If a request is ambiguous, the
    error's `choices` has up to 32 ids that would settle it.

    The first seven operations are the *primitive updates*, whose time bounds are in
    docs/algorithms.md. When one of them merges two faces or two vertices, the lower id stays, and a
    face that is merged with a hole is a hole. When a hole splits, the part that keeps the id stays
    the hole. A vertex that splits off starts at its parent's position.

    The other operations are *mesh edits*, which always leave a mesh that can be exported. If the
    weights are lengths, new and moved edges get their lengths. Otherwise a new edge weighs 1, and a
    copy that `cut_loop` makes weighs as much as its original.

    At a non-manifold vertex, each fan of faces has a vertex of its own: one has the vertex's id,
    and the others are *copies*. A mesh edit accepts the id of any of them, and finds the fan that
    it needs.

    Examples:
        >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
        >>> batch = [cotree.Update.flip_edge(0, 2), cotree.Update.split_edge(1, 3)]
        >>> square.apply(batch).faces.tolist()
        [2, 4]
    """

    op: Op
    #: The maker's ids and flags, in its order. A switch is 0 or 1. `replace_faces` has the numbers
    #: of faces removed and added, the faces removed, the size of each polygon, and all corners.
    ids: Sequence[int] = ()
    #: The maker's weight, or x, y and z of each of its positions.
    values: Sequence[float] = ()

    @staticmethod
    def set_weight(edge: int, weight: float) -> "Update":
        """Change an edge's weight.

        Cost: one primitive update.

        Args:
            edge: The edge.
            weight: Any finite number.

        Examples:
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
            >>> square.set_weight(0, -2.5).summary.mst_weight
            -0.5
        """
        return _update(Op.SET_WEIGHT, edge, values=[weight])

    @staticmethod
    def insert(p: int, q: int, weight: float = 1.0) -> "Update":
        """Add an edge between the corners of two flags.

        If both corners lie in one face, and one flag has an even place in `face_flags` and the
        other an odd place, the face splits, and the part with `p` keeps the id. If both places are
        even or both are odd, the face twists, which adds a cross-cap. If the corners lie in two
        faces, those merge, which adds a handle or joins two components.

        The new edge `e` is made in two steps. With `r = se[p]`, flag `p` is tied to `4e` and `r` to
        `4e + 1`. Then, with `r = se[q]` as it now is, `q` is tied to `4e + 2` and `r` to `4e + 3`.

        Cost: one primitive update.

        Args:
            p: A flag at the first corner.
            q: A flag at the second. It may be `p`, or the other flag of that corner.
            weight: Any finite number.

        Examples:
            >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]])
            >>> torus.insert(0, 0).kind.name
            'FACE_TWISTING'
        """
        return _update(Op.INSERT, p, q, values=[weight])

    @staticmethod
    def delete(edge: int) -> "Update":
        """Remove an edge, which undoes `insert`. If two faces merge, the lower id stays.

        If a face splits, the part beside the edge's flag `4e` keeps the id, unless only the other
        part still has edges.

        Cost: one primitive update.

        Args:
            edge: The edge.

        Examples:
            >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]])
            >>> torus.delete(0).summary.genus
            0
        """
        return _update(Op.DELETE, edge)

    @staticmethod
    def expand(p: int, q: int, weight: float = 1.0) -> "Update":
        """Add an edge by pulling a vertex apart: the dual of `insert`.

        It splits a vertex, twists one or merges two. If a vertex splits, the part with `p` keeps
        the id. The flags are tied as by `insert`, with `4e + 1` and `4e + 2` exchanged.

        Cost: one primitive update.

        Args:
            p: A flag at the first corner.
            q: A flag at the second.
            weight: Any finite number.

        Examples:
            >>> torus = cotree.Map.from_rotation_system([[0, 1, 0, 1]])
            >>> torus.expand(0, 1).kind.name
            'VERTEX_SPLITTING'
        """
        return _update(Op.EXPAND, p, q, values=[weight])

    @staticmethod
    def contract(edge: int) -> "Update":
        """Shrink an edge away, which undoes `expand`. If two vertices merge, the lower id stays.

        If a vertex splits, the part beside the edge's flag `4e` keeps the id, unless only the other
        part still has edges.

        Cost: one primitive update.

        Args:
            edge: The edge.

        Examples:
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
            >>> square.contract(0).summary.vertices
            3
        """
        return _update(Op.CONTRACT, edge)

    @staticmethod
    def add_vertex(position: Position | None = None) -> "Update":
        """Add an isolated vertex v, a sphere with one face. Its flags are -2v-1 and -2v-2.

        Cost: one primitive update.

        Args:
            position: Needed on a map with positions, and refused on any other.

        Examples:
            >>> list(cotree.Map().add_vertex().new_vertices)
            [0]
        """
        return _update(Op.ADD_VERTEX, values=position)

    @staticmethod
    def remove_vertex(vertex: int) -> "Update":
        """Remove an isolated vertex and its face.

        Refused if the vertex has edges. Cost: one primitive update.

        Args:
            vertex: The vertex.

        Examples:
            >>> point = cotree.Map.from_rotation_system([[]])
            >>> point.remove_vertex(0).summary.components
            0
        """
        return _update(Op.REMOVE_VERTEX, vertex)

    @staticmethod
    def split_face(u: int, v: int, *, face: int | None = None) -> "Update":
        """Join two vertices across the face that they share.

        Refused if an edge joins them already, or the face touches one of them twice.
        Cost: one primitive update, and a walk round both vertices.

        Args:
            u: One vertex.
            v: The other.
            face: The face, if they share several.

        Examples:
            >>> cotree.Map.from_polygons([[0, 1, 2, 3]]).split_face(0, 2).summary.faces
            2
        """
        return _update(Op.SPLIT_FACE, u, v, last=face)

    @staticmethod
    def split_edge(
        u: int, v: int, *, edge: int | None = None, position: Position | None = None
    ) -> "Update":
        """Put a new vertex on an edge, and split the triangles beside it.

        Refused if both triangles have the same third corner, as that would double an edge.
        Cost: up to four primitive updates, and finding the edge among those of its ends.

        Args:
            u: One end of the edge.
            v: The other end.
            edge: The edge, if several join the two.
            position: Where the new vertex goes. By default, halfway.

        Examples:
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
            >>> square.split_edge(0, 2).summary.faces
            4
        """
        return _update(Op.SPLIT_EDGE, u, v, last=edge, values=position)

    @staticmethod
    def flip_edge(u: int, v: int, *, edge: int | None = None) -> "Update":
        """Replace the edge between two triangles by the other diagonal, which gets a new id.

        Refused if a face beside it is not a triangle, or the other diagonal exists.
        Cost: two primitive updates, and a walk round the four vertices.

        Args:
            u: One end of the edge.
            v: The other end.
            edge: The edge, if several join the two.

        Examples:
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
            >>> (diagonal,) = square.flip_edge(0, 2).new_edges
            >>> sorted(square.edge(diagonal).ends)
            [1, 3]
        """
        return _update(Op.FLIP_EDGE, u, v, last=edge)

    @staticmethod
    def collapse_edge(
        kept: int, removed: int, *, edge: int | None = None, position: Position | None = None
    ) -> "Update":
        """Merge a vertex into its neighbour, and remove the triangles between them.

        Refused if it would double an edge, make a non-manifold vertex or leave an edge with no
        face.
        Cost: three primitive updates and a walk round both ends, and one more for each length
        that changes.

        Args:
            kept: The end that stays.
            removed: The end that goes.
            edge: The edge, if several join the two.
            position: Where the kept vertex moves. By default it stays.

        Examples:
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
            >>> square.collapse_edge(0, 1).summary.faces
            1
        """
        return _update(Op.COLLAPSE_EDGE, kept, removed, last=edge, values=position)

    @staticmethod
    def split_vertex(
        vertex: int,
        left: int,
        right: int,
        *,
        moved: int | None = None,
        position: Position | None = None,
    ) -> "Update":
        """Undo a collapse: a new vertex takes a fan of edges, and two triangles fill the gap.

        Cost: three primitive updates and a walk round the vertex, and one more for each length
        that changes.

        Args:
            vertex: The vertex to split.
            left: The neighbour at one end of the fan. It is joined to both halves.
            right: The neighbour at the other end, likewise.
            moved: A neighbour inside the fan. Needed unless one of the two fans has none.
            position: Where the new vertex goes. By default, where the old one is.

        Examples:
            >>> ball = cotree.Map.from_polygons([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
            >>> ball.split_vertex(0, 1, 2, moved=3).summary.faces
            6
        """
        return _update(Op.SPLIT_VERTEX, vertex, left, right, last=moved, values=position)

    @staticmethod
    def remove_face(face: int) -> "Update":
        """Make a face a hole. Edges and vertices that this leaves with no face go too.

        Holes that then share an edge merge, and holes that share only a vertex stay two. Such a
        vertex stays one vertex until a patch touches it, and is split in an export. A face that is
        a hole already is refused.

        Cost: a walk round the face and its vertices, and a primitive update for each edge or vertex
        that is removed.

        Args:
            face: The face.

        Examples:
            >>> ball = cotree.Map.from_polygons([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
            >>> ball.remove_face(0).summary.boundaries
            1
        """
        return _update(Op.REMOVE_FACE, face)

    @staticmethod
    def fill_hole(face: int) -> "Update":
        """Make a hole a face, with the same id and no new edge.

        Refused if it is not a hole. Cost: at most that of one primitive update.

        Args:
            face: The hole, as `Map.holes` lists it.

        Examples:
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
            >>> square.fill_hole(square.holes()[0]).summary.boundaries
            0
        """
        return _update(Op.FILL_HOLE, face)

    @staticmethod
    def add_face(vertices: Annotated[Sequence[int], AtLeast(3)]) -> "Update":
        """Add a polygon on existing vertices, with the edges that it lacks.

        Non-manifold vertices are split and joined as in `replace_faces`. The new face may take the
        id of the hole that it fills. It is refused if an edge would have three faces.

        Cost: a walk round each vertex, and a few primitive updates for each side.

        Args:
            vertices: Three or more, in order round the face.

        Examples:
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
            >>> (tip,) = square.add_vertex().new_vertices
            >>> square.add_face([1, 0, tip]).summary.faces
            3
        """
        return _update(Op.ADD_FACE, *vertices)

    @staticmethod
    def add_handle(first_face: int, second_face: int, *, twisted: bool = False) -> "Update":
        """Replace two faces or holes by a tube of triangles.

        It is refused if the two touch, or if one is not a simple polygon. Between two components,
        the tube keeps the winding of both, and starts at their nearest corners, of which it tries
        at most 64 in the first face. On a non-orientable component, a twisted tube and a plain one
        give the same surface.

        Cost: a primitive update, and a walk round its ends, for each corner of the two faces.
        Between two components it also walks to the nearest face that is still as it was given, to
        read the winding. If there is none, it walks the whole component.

        Args:
            first_face: One face or hole.
            second_face: The other.
            twisted: Whether the tube makes its component one-sided, or, between two, turns one
                inside out.

        Examples:
            >>> sides = [[0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]]
            >>> pipe = cotree.Map.from_polygons([*sides, [3, 4, 7, 6], [4, 5, 8, 7], [5, 3, 6, 8]])
            >>> pipe.add_handle(*pipe.holes()).summary.genus
            1
        """
        return _update(Op.ADD_HANDLE, first_face, second_face, int(twisted))

    @staticmethod
    def add_cross_cap(face: int) -> "Update":
        """Replace a face by a Möbius band with three new vertices.

        Refused if it is a hole, or is not a simple polygon. Cost: 15 primitive updates, and a walk
        round the face.

        Args:
            face: The face.

        Examples:
            >>> ball = cotree.Map.from_polygons([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
            >>> ball.add_cross_cap(0).summary.orientable
            False
        """
        return _update(Op.ADD_CROSS_CAP, face)

    @staticmethod
    def cut_loop(vertices: Annotated[Sequence[int], AtLeast(1)]) -> "Update":
        """Cut along a simple loop, which leaves two holes, or one if the loop is one-sided.

        Refused if it has under three vertices, repeats one or touches a boundary.
        Cost: three primitive updates and a walk round each of its vertices.

        Args:
            vertices: The loop, in order. The first may come again at the end.

        Examples:
            >>> ball = cotree.Map.from_polygons([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
            >>> ball.cut_loop([0, 1, 2]).summary.components
            2
        """
        return _update(Op.CUT_LOOP, *vertices)

    @staticmethod
    def move_vertex(vertex: int, position: Position) -> "Update":
        """Move a vertex, and its copies too if it is non-manifold.

        If the weights are lengths, the vertex's edges get their new lengths. A map without
        positions refuses it.

        Cost: a primitive update for each edge whose weight changes.

        Args:
            vertex: The vertex.
            position: Its new x, y and z.

        Examples:
            >>> sail = cotree.Map.from_polygons([[0, 1, 2]], [[0, 0, 0], [1, 0, 0], [0, 1, 0]])
            >>> sail.move_vertex(1, [3, 0, 0]).summary.mst_weight
            4.0
        """
        return _update(Op.MOVE_VERTEX, vertex, values=position)

    @staticmethod
    def replace_faces(
        removed: IdList, added: Polygons, positions: Positions | None = None
    ) -> "Update":
        """Remove faces and add polygons, in any order. Only the outcome must be a surface.

        Where the patch touches the map, the outcome is what `Map.from_polygons` makes of the
        polygons. So non-manifold vertices are split into copies, and copies are joined when their
        fans meet again.

        - Polygon i gets the id `new_faces[i]`, and keeps its first corner and its winding until
          another edit reshapes it. New holes take the ids after those.
        - A vertex that loses its last face is removed, so an undo must add it again. An isolated
          vertex stays, unless a polygon names it or its face is removed.
        - An edge keeps its id and weight if a face lies along it afterwards, and is removed
          otherwise.
        - A hole keeps its id while some of its boundary remains. Where holes merge, the lowest id
          stays.
        - A new vertex that no polygon names only uses up its id. On a map without positions, the
          polygons may skip ids, but may go no further than twice their number of corners.

        It is refused if an edge would have three faces, or if a polygon has fewer than three
        corners, the same vertex twice in a row, or a spike such as `a, b, a`. A polygon may pass a
        vertex twice, as round a keyhole. Loops and parallel edges of the map stay as they are, but
        a polygon may not name a vertex that has an edge with holes on both sides.

        Cost: a primitive update for each edge that is removed or added, a few for each non-manifold
        vertex, and a walk round each vertex that it touches.

        Args:
            removed: The ids of the faces that go.
            added: The vertex ids round each new face. New vertices are named by the next unused
                ids, from `Map.next_ids[1]` on.
            positions: x, y and z of each new vertex, in the order of their ids. A map with
                positions needs them. An empty map takes them, and then has lengths as weights.
                Any other map refuses them.

        Examples:
            >>> square = cotree.Map.from_polygons([[0, 1, 2], [0, 2, 3]])
            >>> pyramid = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
            >>> result = square.replace_faces([0, 1], pyramid)
            >>> result.new_faces, result.new_vertices
            (range(3, 7), range(4, 5))
        """
        return Update(Op.REPLACE_FACES, _patch_ids(removed, added), (*_coordinates(positions),))

    @staticmethod
    def weld_vertices(kept: int, removed: int) -> "Update":
        """Put one boundary vertex in the place of another, in all the faces of that one.

        Boundary edges that now join the same two vertices become one, so welding along a seam
        closes it. Until the two fans of faces share an edge, `kept` is a non-manifold vertex, and
        one fan has a copy of it. It is refused if both vertices are on one face, or if an edge
        would have three faces.

        Cost: that of `replace_faces` for the faces of `removed`, which keep their ids.

        Args:
            kept: The vertex that stays, where it is.
            removed: The vertex that goes.

        Examples:
            >>> halves = cotree.Map.from_polygons([[0, 1, 2], [3, 4, 5]])
            >>> halves.weld_vertices(0, 3).summary.components
            2
            >>> halves.weld_vertices(2, 4).summary.components
            1
        """
        return _update(Op.WELD_VERTICES, kept, removed)


_OUTCOME = """Returns:
    What the update did, and the summary after it.

Raises:
    RejectedBatchError: It is refused, and the map is unchanged.

"""


class _Applier(Protocol[_Result]):
    @property
    def _apply_one(self) -> Callable[[Update], _Result]: ...


def _at_once(
    make: Callable[_Arguments, Update],
) -> Callable[Concatenate[_Applier[_Result], _Arguments], _Result]:
    """Turn a maker into a method that applies what it makes."""

    def method(
        self: _Applier[_Result], /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        return self._apply_one(make(*args, **kwargs))

    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    signature = inspect.Signature([own, *inspect.signature(make).parameters.values()])
    vars(method)["__signature__"] = signature
    method.__name__, method.__qualname__ = make.__name__, f"Edits.{make.__name__}"
    method.__doc__ = (inspect.getdoc(make) or "").replace("Examples:", _OUTCOME + "Examples:")
    return method


class Edits(ABC, Generic[_Result]):
    """The updates of a map, one call each."""

    @abstractmethod
    def _apply_one(self, update: Update) -> _Result: ...

    set_weight = _at_once(Update.set_weight)
    insert = _at_once(Update.insert)
    delete = _at_once(Update.delete)
    expand = _at_once(Update.expand)
    contract = _at_once(Update.contract)
    add_vertex = _at_once(Update.add_vertex)
    remove_vertex = _at_once(Update.remove_vertex)
    split_face = _at_once(Update.split_face)
    split_edge = _at_once(Update.split_edge)
    flip_edge = _at_once(Update.flip_edge)
    collapse_edge = _at_once(Update.collapse_edge)
    split_vertex = _at_once(Update.split_vertex)
    remove_face = _at_once(Update.remove_face)
    fill_hole = _at_once(Update.fill_hole)
    add_face = _at_once(Update.add_face)
    add_handle = _at_once(Update.add_handle)
    add_cross_cap = _at_once(Update.add_cross_cap)
    cut_loop = _at_once(Update.cut_loop)
    move_vertex = _at_once(Update.move_vertex)
    replace_faces = _at_once(Update.replace_faces)
    weld_vertices = _at_once(Update.weld_vertices)


class Form(Enum):
    """What a field holds. The first four go into an update's ids, the others into its values."""

    ID = auto()
    SWITCH = auto()
    ID_LIST = auto()
    #: Its update's ids begin with the lengths of its two lists.
    POLYGONS = auto()
    NUMBER = auto()
    POINT = auto()
    POINTS = auto()


class Field(NamedTuple):
    """An argument of a maker, which is also a field in update files and in its message."""

    form: Form
    optional: bool = False
    #: The fewest items of a list.
    fewest: int = 0


#: By an argument's annotation. A weight's default is for Python alone: files must give it.
_FIELDS: dict[object, Field] = {
    int: Field(Form.ID),
    int | None: Field(Form.ID, optional=True),
    bool: Field(Form.SWITCH, optional=True),
    Sequence[int]: Field(Form.ID_LIST),
    IdList: Field(Form.ID_LIST),
    Polygons: Field(Form.POLYGONS),
    Positions | None: Field(Form.POINTS, optional=True),
    float: Field(Form.NUMBER),
    Position: Field(Form.POINT),
    Position | None: Field(Form.POINT, optional=True),
}


class Arity(NamedTuple):
    """How many ids and values an update takes. Values beyond the fewest come in threes."""

    fewest_ids: int = 0
    most_ids: int = 0
    fewest_values: int = 0
    most_values: int = 0


_ANY = 2**31


def _arity(field: Field) -> Arity:
    needed = int(not field.optional)
    match field.form:
        case Form.ID | Form.SWITCH:
            return Arity(fewest_ids=needed, most_ids=1)
        case Form.ID_LIST:
            return Arity(fewest_ids=field.fewest, most_ids=_ANY)
        case Form.POLYGONS:
            return Arity(fewest_ids=2, most_ids=_ANY)
        case Form.POINTS:
            return Arity(most_values=_ANY)
        case Form.NUMBER:
            return Arity(fewest_values=needed, most_values=1)
        case Form.POINT:
            return Arity(fewest_values=3 * needed, most_values=3)


class Operation(NamedTuple):
    """A row of the table."""

    make: Callable[..., Update]
    #: By name, in the order of the ids and values.
    fields: dict[str, Field]
    arity: Arity


def _field(annotation: object) -> Field:
    if get_origin(annotation) is Annotated:
        plain, at_least = get_args(annotation)
        return _FIELDS[plain]._replace(fewest=at_least.items)
    return _FIELDS[annotation]


def _operation(make: Callable[..., Update]) -> Operation:
    arguments = inspect.signature(make).parameters
    fields = {name: _field(argument.annotation) for name, argument in arguments.items()}
    return Operation(
        make, fields, Arity(*map(sum, zip(*map(_arity, fields.values()), strict=True)))
    )


OPERATIONS = {op: _operation(getattr(Update, op.name.lower())) for op in Op}
