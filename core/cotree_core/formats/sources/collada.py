"""Collada 1.4 and 1.5. Each visual scene is one surface; a rigged mesh is in its bind pose.

pycollada reads the materials. The shapes are taken from the XML tree, because pycollada leaves out
polygons with holes, skews and nodes with a broken material, and rounds to single precision.
"""

import dataclasses
import functools
import io
import re
import urllib.parse
import warnings
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cotree_core.formats.sources import scenes
from cotree_core.formats.sources.bridging import bridged
from cotree_core.formats.sources.content import narrowed, shown
from cotree_core.formats.sources.libraries import File, Surfaces, library, material_of
from cotree_core.formats.sources.values import (
    Appearance,
    Material,
    PolygonList,
    check_indices,
    unit_colours,
    unstripped,
)
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import ignored
from cotree_core.model.polygons import checked_points

_FACES = ("triangles", "polylist", "polygons", "tristrips", "trifans")
_TRANSFORMS = ("matrix", "translate", "rotate", "scale", "lookat", "skew")
#: The geometry or controller of an instance, and the materials that it binds to symbols.
_Instance = tuple[Any, tuple[tuple[str, str], ...]]
_OTHER_COMMA = re.compile(r"\.|,(?!\d)|,\S*,")


def read(file: File) -> Surfaces:
    document = _Document(file)
    roots = document.root.findall("{*}library_visual_scenes/{*}visual_scene")
    if (chosen := document.root.find("{*}scene/{*}instance_visual_scene")) is not None:
        roots.sort(key=lambda root: f"#{root.get('id')}" != chosen.get("url"))
    roots = [root for root in roots if any(map(_is_instance, root.iter()))] or [document.root]
    return [functools.partial(document.scene, root) for root in roots]


def _tag(element: Any) -> str:
    return str(element.tag).rpartition("}")[2]


def _is_instance(element: Any) -> bool:
    return _tag(element) in ("instance_geometry", "instance_controller", "instance_node")


def _numbers(text: str | None, kind: type = np.float64) -> NDArray[Any]:
    if not text or text.isspace():
        return np.empty(0, kind)
    # 3ds Max writes the decimal comma of its user's country. The format has no other use for one.
    if kind is np.float64 and "," in text and not _OTHER_COMMA.search(text):
        text = text.replace(",", ".")
    try:
        with warnings.catch_warnings(action="error"):
            return np.fromstring(text, kind, sep=" ")
    except (ValueError, DeprecationWarning):
        raise InvalidInputError(
            f"the list that starts {shown(text.strip())} holds something that is not a number;"
            " numbers need decimal points, and spaces between them"
        ) from None


class _Document:
    def __init__(self, file: File) -> None:
        self._file = file
        etree = library("lxml.etree")
        parser = etree.XMLParser(encoding="utf-8", huge_tree=True, resolve_entities=False)
        self.root = etree.fromstring(narrowed(file.data, "replace").lstrip(), parser)
        # Exporters give one id to elements of different kinds, so the kind is part of the key.
        self._elements = {
            (_tag(element), element.get("id")): element
            for element in self.root.findall(".//*[@id]")[::-1]
        }
        units = self.root.findall("{*}asset/{*}unit")
        self._unit = float(units[0].get("meter", "1").replace(",", ".")) if units else None
        for kind in "library_geometries", "library_nodes", "library_visual_scenes":
            for unit in self.root.iterfind(f"{{*}}{kind}//{{*}}asset/{{*}}unit"):
                if float(unit.get("meter", "1")) != (self._unit or 1):
                    raise InvalidInputError("parts with a <unit> of their own are not read")
        self._part = functools.cache(self._read_part)
        self._source = functools.cache(self._read_source)
        self._material = functools.cache(self._read_material)
        self._faceless, self._skins, self._seen = set[Any](), set[Any](), set[Any]()

    def _named(self, url: str | None, *kinds: str) -> Any:
        url = (url or "").strip()
        if url.find("#") > 0:
            raise InvalidInputError(
                f"references to other files, such as {shown(url)}, are not read"
            )
        for name in url.removeprefix("#"), urllib.parse.unquote(url.removeprefix("#")):
            for kind in kinds:
                if (found := self._elements.get((kind, name))) is not None:
                    return found
        raise InvalidInputError(f"the file names the <{kinds[0]}> {shown(url)}, but has none")

    def scene(self, root: Any) -> PolygonList:
        mesh = scenes.placed(root, self._contents, self._file.max_edges, self._file.join)
        unused = len(set(self.root.iterfind("*/{*}geometry")) - self._seen)
        notes = ignored(unused, "mesh", "that the scene does not show")
        notes += ignored(len(self._faceless), "primitive", "of lines or curves")
        notes += ignored(len(self._skins), "skeleton", "and took each rigged mesh in its bind pose")
        return dataclasses.replace(mesh, notes=mesh.notes + notes, unit=self._unit)

    def _contents(self, node: Any) -> Iterator[tuple[Hashable, Floats]]:
        if node is self.root:  # With no scene, the file is a library of meshes.
            for geometry in node.iterfind("*/{*}geometry"):
                yield self._part(((geometry, ()),)), scenes.UNMOVED
        instances = []
        for child in node:
            if (tag := _tag(child)) in ("node", "instance_node"):
                inner = (
                    child
                    if tag == "node"
                    else self._named(child.get("url"), "node", "visual_scene")
                )
                yield inner, _matrix_of(inner)[None]
            elif _is_instance(child):
                bound = child.iterfind(".//{*}instance_material")
                materials = tuple((each.get("symbol"), each.get("target", "")) for each in bound)
                kinds = tag.removeprefix("instance_"), "geometry", "controller"
                instances.append((self._named(child.get("url"), *kinds), materials))
        if instances:
            yield self._part(tuple(instances)), scenes.UNMOVED

    def _read_part(self, instances: tuple[_Instance, ...]) -> scenes.Part:
        primitives = (each for instance in instances for each in self._primitives(*instance))
        return scenes.part_of(primitives, self._file.max_edges, self._file.join)

    def _shape(self, element: Any) -> tuple[Any, Floats]:
        """Return the <mesh> of a geometry or a controller, if it has one, and its points."""
        if (skin := element.find("{*}skin")) is not None:
            self._skins.add(skin)
            mesh, points = self._shape(self._named(skin.get("source"), "geometry", "controller"))
            given = _numbers(skin.findtext("{*}bind_shape_matrix"))
            matrix = given.reshape(4, 4) if len(given) else np.eye(4)
            return mesh, (points[:, None] * matrix[:3, :3]).sum(axis=2) + matrix[:3, 3]
        if (morph := element.find("{*}morph")) is not None:
            return self._morphed(morph)
        self._seen.add(element)
        mesh = next((each for each in element if _tag(each) not in ("asset", "extra")), None)
        if mesh is None or _tag(mesh) == "spline":
            self._faceless.add(element)
            return None, np.empty((0, 3))
        if _tag(mesh) not in ("mesh", "convex_mesh") or mesh.get("convex_hull_of"):
            raise InvalidInputError(f"a <{_tag(mesh)}> is not read; export the file with meshes")
        given = mesh.find("{*}vertices/{*}input[@semantic='POSITION']")
        if given is None and any(_tag(each) in _FACES for each in mesh):
            raise InvalidInputError(f"the geometry {shown(element.get('id', ''))} has no positions")
        return mesh, checked_points([] if given is None else self._rows(mesh, given)[:, :3])

    def _morphed(self, morph: Any) -> tuple[Any, Floats]:
        mesh, base = self._shape(self._named(morph.get("source"), "geometry", "controller"))
        given = {each.get("semantic"): each for each in morph.iterfind("{*}targets/{*}input")}
        names = "".join(self._named(given["MORPH_TARGET"].get("source"), "source")[0].itertext())
        weights, points = self._rows(morph, given["MORPH_WEIGHT"])[:, 0], base
        for name, weight in zip(names.split(), weights, strict=True):
            target = self._shape(self._named(name, "geometry"))[1]
            points = points + weight * (
                target if morph.get("method") == "RELATIVE" else target - base
            )
        return mesh, points

    def _rows(self, owner: Any, given: Any) -> Floats:
        """The values that an <input> names. Ids are often unique only within their mesh."""
        url = given.get("source", "")
        own = [each for each in owner.iterfind("{*}source") if f"#{each.get('id')}" == url]
        return self._source(own[0] if own else self._named(url, "source"))

    def _read_source(self, source: Any) -> Floats:
        accessor = source.find("{*}technique_common/{*}accessor")
        array = next((each for each in source if _tag(each).endswith("_array")), None)
        if array is None:
            array = self._named(accessor.get("source"), "float_array", "int_array")
        values = _numbers("".join(array.itertext()))[int(accessor.get("offset", 0)) :]
        params = accessor.findall("{*}param")
        stride = int(accessor.get("stride", len(params) or 1))
        columns = [place for place, param in enumerate(params) if param.get("name")]
        columns = columns if len(columns) > 1 else list(range(stride))
        present = (len(values) - columns[-1] - 1) // stride + 1
        count = min(int(accessor.get("count", present)), present)
        rows: Floats = values[stride * np.arange(count)[:, None] + columns]
        return rows

    def _primitives(
        self, element: Any, materials: tuple[tuple[str, str], ...]
    ) -> Iterator[tuple[PolygonList, bool]]:
        mesh, points = self._shape(element)
        for primitive in () if mesh is None else mesh:
            if _tag(primitive) in ("lines", "linestrips"):
                self._faceless.add(primitive)
            if _tag(primitive) not in _FACES:
                continue
            given = primitive.findall("{*}input")
            offsets = [int(each.get("offset", 0)) for each in given]
            if "VERTEX" not in (semantics := [each.get("semantic") for each in given]):
                raise InvalidInputError(f"a <{_tag(primitive)}> has no input for its vertices")
            place = offsets[semantics.index("VERTEX")]
            rows, sizes = _corner_rows(primitive, max(offsets) + 1, place, points)
            inputs = [*zip(given, offsets, strict=True)]
            inputs += [(each, place) for each in mesh.iterfind("{*}vertices/{*}input")]
            # Only data that shares the index of the positions forces a writer to split vertices.
            is_split = any(
                offset == place and each.get("semantic") not in ("VERTEX", "POSITION")
                for each, offset in inputs
            )
            polygons = PolygonList(np.ascontiguousarray(rows[:, place]), sizes, points)
            material = dict(materials).get(primitive.get("material"))
            looks = functools.partial(self._appearance, mesh, polygons, inputs, rows, material)
            yield dataclasses.replace(polygons, appearance=looks), is_split

    def _appearance(
        self, mesh: Any, polygons: PolygonList, inputs: list[Any], rows: Ids, material: str | None
    ) -> Appearance:
        found = Appearance()
        for given, offset in inputs:
            semantic = given.get("semantic")
            try:
                if semantic == "TEXCOORD" and found.corner_uvs is None:
                    found.corner_uvs = self._rows(mesh, given)[rows[:, offset]][:, [0, 1]]
                elif semantic == "COLOR" and found.vertex_colours is None:
                    colours = unit_colours(self._rows(mesh, given))[rows[:, offset]]
                    found.vertex_colours = np.ones((len(polygons.points), 4))
                    found.vertex_colours[polygons.corners, : colours.shape[1]] = colours
                    if (found.vertex_colours[polygons.corners, :3] != colours[:, :3]).any():
                        found.others.append("all colours of a vertex but one")
                elif semantic not in ("VERTEX", "POSITION"):
                    found.others.append(f"the input {shown(semantic or '')}")
            except (ValueError, IndexError, AttributeError):
                found.others.append(f"the input {shown(semantic)}, which is damaged")
        if material is not None:
            own, lost = self._material(material.removeprefix("#"))
            found.materials, found.others = [own], found.others + lost
            found.face_materials = np.zeros(len(polygons.sizes), np.int64)
        if (axis := self.root.findtext("{*}asset/{*}up_axis", "Y_UP").strip()) != "Y_UP":
            found.others.append(f"the up axis {shown(axis)}")
        found.others.append("all else of the scene, such as the names of its parts")
        return found

    @functools.cached_property
    def _materials(self) -> Any:
        """pycollada gets the materials alone, so that nothing else can stop it."""
        collada, etree = library("collada", "keeping materials"), library("lxml.etree")
        kinds = ("library_images", "library_effects", "library_materials")
        kept = b"".join(etree.tostring(each) for each in self.root if _tag(each) in kinds)
        space = self.root.tag.removesuffix("COLLADA").strip("{}").encode()
        text = b'<COLLADA xmlns="%b">%b</COLLADA>' % (space, kept)
        return collada.Collada(io.BytesIO(text), ignore=[collada.DaeError]).materials

    def _read_material(self, name: str) -> tuple[Material, list[str]]:
        try:
            given = self._materials[name]
        except InvalidInputError:
            raise
        except Exception:  # pycollada raises errors of many kinds for effects that it cannot read.
            return Material(name), [f"the material {shown(name)}, which is missing or damaged"]
        diffuse, lost = (
            given.effect.diffuse,
            ["all of a material but its diffuse colour or texture"],
        )
        fields: dict[str, Any] = {"metallicFactor": 0.0}
        if hasattr(diffuse, "sampler"):
            fields["baseColorTexture"] = self._file.image(diffuse.sampler.surface.image.path, lost)
        elif diffuse is not None:
            fields["baseColorFactor"] = np.clip(diffuse, 0.0, 1.0)
        return material_of(given.name or name, **fields), lost


def _corner_rows(primitive: Any, width: int, place: int, points: Floats) -> tuple[Ids, Ids]:
    """Return a row of indices for each corner, and the size of each face."""

    def rows_of(element: Any) -> Ids:
        indices = _numbers("".join(element.itertext()), np.int64)
        if len(indices) % width:
            raise InvalidInputError(f"the indices of a <{tag}> do not fit its inputs")
        return indices.reshape(-1, width)

    tag, lists = _tag(primitive), [np.empty((0, width), np.int64)]
    for child in primitive:
        if _tag(child) == "p":
            lists.append(rows_of(child))
        elif _tag(child) == "ph":
            rings = [rows_of(ring) for ring in child if _tag(ring) in ("p", "h")]
            rows = np.concatenate(rings)
            check_indices(rows[:, place], len(points))
            lists.append(rows[bridged(points[rows[:, place]], list(map(len, rings)))])
    rows, sizes = np.concatenate(lists), np.array(list(map(len, lists)))
    if tag in ("tristrips", "trifans"):
        triangles = unstripped if tag == "tristrips" else scenes.fanned
        rows = rows[triangles(np.arange(len(rows)), sizes).ravel()]
    if tag == "polylist":
        sizes = _numbers(primitive.findtext("{*}vcount"), np.int64)
    elif tag != "polygons":
        sizes = np.full(len(rows) // 3, 3)
    if sizes.sum() != len(rows) or ((sizes < 0) | (sizes > len(rows))).any():
        raise InvalidInputError(f"the indices of a <{tag}> do not fit the sizes of its faces")
    return rows, sizes[sizes > 0]


def _matrix_of(node: Any) -> Floats:
    matrix = np.eye(4)
    for child in node:
        if _tag(child) in _TRANSFORMS and len(values := _numbers(child.text)):
            matrix = matrix @ _transform(_tag(child), values)
    return matrix


def _transform(kind: str, values: Floats) -> Floats:
    def unit(vector: Floats) -> Floats:
        return vector / (np.linalg.norm(vector) or 1.0)

    matrix = np.eye(4)
    if kind == "matrix":
        matrix = values.reshape(4, 4)
    elif kind == "translate":
        matrix[:3, 3] = values
    elif kind == "scale":
        matrix[:3, :3] *= values
    elif kind == "rotate":
        crossing, angle = np.cross(np.eye(3), unit(values[:3])), np.radians(values[3])
        matrix[:3, :3] += np.sin(angle) * crossing + (1 - np.cos(angle)) * crossing @ crossing
    elif kind == "lookat":
        eye, interest, up = values.reshape(3, 3)
        back = unit(eye - interest)
        right = unit(np.cross(up, back))
        matrix[:3] = np.column_stack([right, np.cross(back, right), back, eye])
    else:  # A skew shifts points along its second axis, so that its first turns by the angle.
        turned, along = unit(values[1:4]), unit(values[4:7])
        across = unit(turned - (turned @ along) * along)
        before = np.arctan2(turned @ along, turned @ across)
        slope = np.tan(before + np.radians(values[0])) - np.tan(before)
        matrix[:3, :3] += slope * np.outer(along, across)
    return matrix
