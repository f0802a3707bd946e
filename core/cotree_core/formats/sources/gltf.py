"""glTF 2.0, as pygltflib parses it. Each scene is one surface, in the pose that it is stored in."""

import dataclasses
import functools
import json
import re
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cotree_core.formats.sources import scenes
from cotree_core.formats.sources.content import narrowed, shown
from cotree_core.formats.sources.libraries import File, Surfaces, library, material_of
from cotree_core.formats.sources.values import (
    Appearance,
    Material,
    PolygonList,
    check_declared,
    unstripped,
)
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import ignored

_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_INSTANCING, _VISIBILITY = "EXT_mesh_gpu_instancing", "KHR_node_visibility"
_DRACO = "KHR_draco_mesh_compression"
#: The extensions that are read, and those that have no say in the shape.
_UNDERSTOOD = re.compile(
    rf"{_INSTANCING}|{_VISIBILITY}|KHR_mesh_quantization|KHR_animation_pointer"
    r"|[A-Z]+_(materials|texture|lights|techniques?|xmp|audio)_\w+"
)
_MAPS = ("normalTexture", "occlusionTexture", "emissiveTexture")


def read(file: File) -> Surfaces:
    document = _Document(file)
    gltf = document.gltf
    if gltf.scenes:
        first = _item(gltf.scenes, gltf.scene or 0, "scene")
        listed = [first, *(scene for scene in gltf.scenes if scene is not first)]
        roots = [tuple(dict.fromkeys(scene.nodes)) for scene in listed if scene.nodes]
    else:
        roots = [tuple(n for n in range(len(gltf.nodes)) if n not in document.parents)]
    if not any(node.mesh is not None for node in gltf.nodes):  # The file is a library of meshes.
        start, node_of = len(gltf.nodes), library("pygltflib").Node
        gltf.nodes += [node_of(mesh=mesh) for mesh in range(len(gltf.meshes))]
        roots = [tuple(range(start, len(gltf.nodes)))]
    shown_by = {root: document.meshes_under(root) for root in roots}
    unused = len(gltf.meshes) - len(set().union(*shown_by.values()))
    if unused and not any(shown_by.values()):
        raise InvalidInputError("the file has meshes, but no scene shows any of them")
    return [functools.partial(document.scene, root, unused) for root in roots if shown_by[root]]


def _item(items: list[Any], index: Any, noun: str) -> Any:
    if type(index) is not int or not 0 <= index < len(items):
        raise InvalidInputError(f"the file names {noun} {index!r}, which it does not have")
    return items[index]


def _parsed(data: bytes) -> Any:
    is_binary = data.startswith(b"glTF")
    if is_binary and data[4:8] == b"\1\0\0\0":
        raise InvalidInputError("glTF '1' is not read; export the file as glTF 2.0")
    if is_binary and len(data) < int.from_bytes(data[8:12], "little"):
        raise InvalidInputError(f"the file is truncated at byte {len(data)}")
    text = data[20 : 20 + int.from_bytes(data[12:16], "little")] if is_binary else data
    fields = json.loads(decoded := narrowed(text, "replace").decode().rstrip("\0"))
    if not (version := str(fields.get("asset", {}).get("version", 2))).startswith("2"):
        raise InvalidInputError(f"glTF {shown(version)} is not read; export the file as glTF 2.0")
    parser = library("pygltflib").GLTF2
    gltf = parser.load_from_bytes(data) if is_binary else parser.from_json(decoded)
    for node, given in zip(gltf.nodes, fields.get("nodes", ()), strict=True):
        node.weights = given.get("weights")  # pygltflib leaves them out.
    return gltf


def _refusal(extension: str) -> InvalidInputError:
    return InvalidInputError(
        f"the file needs the glTF extension {shown(extension)}, which is not read; export it"
        " without that, and without Draco or meshopt compression"
    )


class _Document:
    def __init__(self, file: File) -> None:
        self._file, self.gltf = file, _parsed(file.data)
        for extension in self.gltf.extensionsRequired or ():
            if not _UNDERSTOOD.fullmatch(extension):
                raise _refusal(extension)
        self.parents = {
            child: index for index, node in enumerate(self.gltf.nodes) for child in node.children
        }
        self._buffer = functools.cache(self._read_buffer)
        self._part = functools.cache(self._read_part)
        self._points = functools.cache(self._read_points)
        self._material = functools.cache(self._read_material)
        self._world = functools.cache(self._world_matrix)
        self._faceless: set[int] = set()

    def _visible(self, index: int) -> Any:
        node = _item(self.gltf.nodes, index, "node")
        return node if (node.extensions or {}).get(_VISIBILITY, {}).get("visible", True) else None

    def meshes_under(self, root: tuple[int, ...]) -> set[int]:
        seen: dict[int, Any] = {}
        waiting = list(root)
        while waiting:
            if (index := waiting.pop()) not in seen and (node := self._visible(index)):
                seen[index] = node.mesh
                waiting += node.children
        return set(seen.values()) - {None}

    def scene(self, root: tuple[int, ...], unused: int) -> PolygonList:
        mesh = scenes.placed(root, self._contents, self._file.max_edges, self._file.join)
        notes = ignored(unused, "mesh", "that no scene shows")
        notes += ignored(len(self._faceless), "primitive", "of points or lines")
        return dataclasses.replace(mesh, notes=mesh.notes + notes, unit=1.0)

    def _contents(self, index: int | tuple[int, ...]) -> Iterator[tuple[Hashable, Floats]]:
        node = None if isinstance(index, tuple) else self.gltf.nodes[index]
        if node is not None and node.mesh is not None:
            mesh = _item(self.gltf.meshes, node.mesh, "mesh")
            weights = tuple(getattr(node, "weights", None) or mesh.weights or ())
            part = self._part(node.mesh, weights, node.skin)
            yield part, self._placements(node, index)
        for child in index if isinstance(index, tuple) else node.children:  # type: ignore[union-attr]
            if self._visible(child):
                yield child, _matrix_of(self.gltf.nodes[child])

    def _placements(self, node: Any, index: Any) -> Floats:
        if node.skin is not None:  # Its joints alone place a skinned mesh.
            return np.linalg.pinv(self._world(index)).astype(np.float64)
        given = (node.extensions or {}).get(_INSTANCING, {}).get("attributes")
        if not given:
            return scenes.UNMOVED
        count = _item(self.gltf.accessors, next(iter(given.values())), "accessor").count
        check_declared(3 * count, "corners of instances", self._file.max_edges)
        names = ("TRANSLATION", "ROTATION", "SCALE")
        moves = _composed(*(self._numbers(given[n]) if n in given else None for n in names))
        return np.broadcast_to(moves, (count, 4, 4))

    def _world_matrix(self, index: int) -> Floats:
        matrix = scenes.UNMOVED
        for _ in self.gltf.nodes:
            matrix = _matrix_of(_item(self.gltf.nodes, index, "node")) @ matrix
            if (index := self.parents.get(index, -1)) < 0:
                break
        return matrix

    def _read_part(self, mesh: int, weights: tuple[float, ...], skin: int | None) -> scenes.Part:
        primitives = self._primitives(self.gltf.meshes[mesh], weights, skin)
        return scenes.part_of(primitives, self._file.max_edges, self._file.join, poles=True)

    def _primitives(
        self, mesh: Any, weights: tuple[float, ...], skin: int | None
    ) -> Iterator[tuple[PolygonList, bool]]:
        for primitive in mesh.primitives:
            given = {k: v for k, v in vars(primitive.attributes).items() if v is not None}
            mode = _TRIANGLES if primitive.mode is None else primitive.mode
            if mode in range(_TRIANGLES) or "POSITION" not in given:
                self._faceless.add(id(primitive))
                continue
            accessor = _item(self.gltf.accessors, given["POSITION"], "accessor")
            if _DRACO in (primitive.extensions or ()) and accessor.bufferView is None:
                raise _refusal(_DRACO)
            morphs = tuple(
                (target["POSITION"], weight)
                for target, weight in zip(primitive.targets or (), weights, strict=False)
                if weight and "POSITION" in target
            )
            influences = tuple(
                (given[name], given[name.replace("JOINTS", "WEIGHTS")])
                for name in given
                if skin is not None and name.startswith("JOINTS_")
            )
            points = self._points(given["POSITION"], morphs, skin, influences)
            corners = self._corners(primitive.indices, mode, len(points))
            sizes = np.full(len(corners) // 3, 3)
            looks = functools.partial(self._appearance, given, primitive.material, corners)
            yield PolygonList(corners, sizes, points, appearance=looks), True

    def _corners(self, indices: int | None, mode: int, vertex_count: int) -> Ids:
        items = np.arange(vertex_count) if indices is None else self._stored(indices)[:, 0]
        if items.dtype.kind == "f" or mode > _FAN or (mode == _TRIANGLES and len(items) % 3):
            raise InvalidInputError("the indices of a primitive do not describe triangles")
        items = items.astype(np.int64)
        if mode == _TRIANGLES:
            return items
        rows = (unstripped if mode == _STRIP else scenes.fanned)(items, np.array([len(items)]))
        return rows.ravel()

    def _read_points(
        self,
        position: int,
        morphs: tuple[tuple[int, float], ...],
        skin_index: int | None,
        influences: tuple[tuple[int, int], ...],
    ) -> Floats:
        points = self._numbers(position).reshape(self.gltf.accessors[position].count, 3)
        for target, weight in morphs:
            points = points + weight * self._numbers(target)
        if not influences:
            return points
        skin = _item(self.gltf.skins, skin_index, "skin")
        bones = np.concatenate([self._world(joint) for joint in skin.joints])
        if skin.inverseBindMatrices is not None:
            bones = (
                bones
                @ self._numbers(skin.inverseBindMatrices)
                .reshape(-1, 4, 4)
                .swapaxes(1, 2)[: len(bones)]
            )
        posed, total = np.zeros_like(points), np.zeros((len(points), 1))
        for joints, weights in influences:
            for joint, weight in zip(self._stored(joints).T, self._numbers(weights).T, strict=True):
                own = bones[np.where(weight, joint, 0), :3]
                posed += weight[:, None] * ((own[..., :3] * points[:, None]).sum(2) + own[..., 3])
                total += weight[:, None]
        return np.where(total, posed / total, points)

    def _numbers(self, index: int) -> Floats:
        stored = self._stored(index)
        if self.gltf.accessors[index].normalized and stored.dtype.kind != "f":
            stored = np.maximum(stored / np.iinfo(stored.dtype).max, -1.0)
        return stored.astype(np.float64)

    def _stored(self, index: int) -> NDArray[Any]:
        """The values of an accessor, with a row for each element."""
        accessor = _item(self.gltf.accessors, index, "accessor")
        check_declared(accessor.count, "elements of an accessor", self._file.max_edges)
        shape, kind = (accessor.count, _WIDTHS[accessor.type]), _COMPONENTS[accessor.componentType]
        is_stored = accessor.bufferView is not None
        rows = self._rows(accessor, shape, kind) if is_stored else np.zeros(shape, kind)
        if (sparse := accessor.sparse) is not None:
            place_kind = _COMPONENTS[sparse.indices.componentType]
            places = self._rows(sparse.indices, (sparse.count, 1), place_kind)[:, 0]
            rows = rows.copy()
            rows[places] = self._rows(sparse.values, (sparse.count, shape[1]), kind)
        return rows

    def _rows(self, user: Any, shape: tuple[int, int], kind: str) -> NDArray[Any]:
        view, size = _item(self.gltf.bufferViews, user.bufferView, "view"), np.dtype(kind).itemsize
        data, start = self._view(view), user.byteOffset or 0
        stride = view.byteStride or size * shape[1]
        end = start + stride * (shape[0] - 1) + size * shape[1]
        if min(start, stride, shape[0]) < 0 or end > len(data):
            raise InvalidInputError("an accessor reaches past its buffer, which may be truncated")
        return np.ndarray(shape, kind, data, start, (stride, size))

    def _view(self, view: Any) -> memoryview:
        return self._buffer(view.buffer)[view.byteOffset or 0 :][: view.byteLength]

    def _read_buffer(self, index: int) -> memoryview:
        uri = _item(self.gltf.buffers, index, "buffer").uri
        return memoryview(self._file.named(uri) if uri else self.gltf.binary_blob() or b"")

    def _appearance(self, given: dict[str, int], material: int | None, corners: Ids) -> Appearance:
        found, uv_set = Appearance(), 0
        if material is not None:
            own, uv_set, others = self._material(material)
            found.materials, found.others = [own], list(others)
            found.face_materials = np.zeros(len(corners) // 3, np.int64)
        if "COLOR_0" in given:
            found.vertex_colours = np.nan_to_num(self._numbers(given["COLOR_0"]), nan=1).clip(0, 1)
        if (uvs := f"TEXCOORD_{uv_set}") in given:  # glTF's images start at the top.
            found.corner_uvs = (self._numbers(given[uvs]) * (1, -1) + (0, 1))[corners]
        unkept = sorted(given.keys() - {"POSITION", "COLOR_0", uvs})
        found.others += [f"the attribute {shown(name)}" for name in unkept]
        found.others.append("all else of the scene, such as the names of its parts")
        return found

    def _read_material(self, index: int) -> tuple[Material, int, list[str]]:
        """Return it, the set of coordinates that its texture uses, and what is lost of it."""
        given = _item(self.gltf.materials, index, "material")
        metal = given.pbrMetallicRoughness or library("pygltflib").PbrMetallicRoughness()
        others = [f"the extension {shown(name)}" for name in given.extensions or ()]
        base = metal.baseColorTexture
        others += [f"the extension {shown(name)}" for name in (base and base.extensions) or ()]
        maps = {name: getattr(given, name) for name in _MAPS}
        maps |= {
            "baseColorTexture": base,
            "metallicRoughnessTexture": metal.metallicRoughnessTexture,
        }
        images = {name: self._image(used.index, others) for name, used in maps.items() if used}
        material = material_of(
            given.name,
            baseColorFactor=np.clip(metal.baseColorFactor or [1.0] * 4, 0.0, 1.0),
            metallicFactor=metal.metallicFactor,
            roughnessFactor=metal.roughnessFactor,
            emissiveFactor=given.emissiveFactor or None,
            alphaMode=given.alphaMode,
            alphaCutoff=given.alphaCutoff,
            doubleSided=bool(given.doubleSided),
            **images,
        )
        return material, (base and base.texCoord) or 0, others

    def _image(self, texture: int, lost: list[str]) -> Any:
        source = _item(self.gltf.textures, texture, "texture").source
        if source is None:
            lost.append("a texture in a format that needs an extension")
            return None
        image = _item(self.gltf.images, source, "image")
        if image.bufferView is None:
            return self._file.image(image.uri or "", lost)
        view = _item(self.gltf.bufferViews, image.bufferView, "view")
        return self._file.image(bytes(self._view(view)), lost)


def _matrix_of(node: Any) -> Floats:
    if node.matrix:
        return np.array(node.matrix, np.float64).reshape(1, 4, 4).swapaxes(1, 2)
    given = node.translation, node.rotation, node.scale
    if not any(given):
        return scenes.UNMOVED
    return _composed(*(np.array([part], np.float64) if part else None for part in given))


def _composed(shifts: Floats | None, turns: Floats | None, scales: Floats | None) -> Floats:
    """The matrices that scale, then turn by a quaternion, and then shift. Each has a row."""
    count = max((len(rows) for rows in (shifts, turns, scales) if rows is not None), default=1)
    matrices = np.repeat(scenes.UNMOVED, count, axis=0)
    if turns is not None:
        crossing = np.cross(np.eye(3), turns[:, None, :3])
        norms = (turns * turns).sum(axis=1).clip(1e-300)[:, None, None]
        matrices[:, :3, :3] += (
            2 * (turns[:, 3, None, None] * crossing + crossing @ crossing) / norms
        )
    if scales is not None:
        matrices[:, :3, :3] *= scales[:, None]
    if shifts is not None:
        matrices[:, :3, 3] = shifts
    return matrices
