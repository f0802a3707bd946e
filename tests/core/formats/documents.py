"""glTF and Collada documents, put together from arrays."""

import base64
import json

import numpy as np

_COMPONENTS = {"i1": 5120, "u1": 5121, "i2": 5122, "u2": 5123, "u4": 5125, "f4": 5126}
_TYPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4", 16: "MAT4"}


class Gltf(dict):
    def __init__(self, **fields):
        super().__init__(asset={"version": "2.0"}, accessors=[], bufferViews=[], **fields)
        self.blob = b""

    def accessor(self, values, kind="f4", **fields):
        rows = np.asarray(values).astype(kind).reshape(len(values), -1)
        view = {"buffer": 0, "byteOffset": len(self.blob), "byteLength": rows.nbytes}
        self.blob += rows.tobytes() + bytes(-rows.nbytes % 4)
        self["bufferViews"].append(view)
        own = {
            "componentType": _COMPONENTS[kind],
            "count": len(rows),
            "type": _TYPES[rows.shape[1]],
        }
        self["accessors"].append(own | {"bufferView": len(self["accessors"])} | fields)
        return len(self["accessors"]) - 1

    def primitive(self, points, faces, **attributes):
        indices = self.accessor(np.ravel(faces), "u4")
        return {"attributes": {"POSITION": self.accessor(points)} | attributes, "indices": indices}

    def showing(self, *primitives, **fields):
        self["meshes"] = [{"primitives": primitives} | fields]
        self.setdefault("nodes", [{"mesh": 0}])
        self.setdefault("scenes", [{"nodes": [0]}])
        return self

    def text(self, uri=None):
        uri = uri or "data:application/gltf-buffer;base64," + base64.b64encode(self.blob).decode()
        return json.dumps(self | {"buffers": [{"byteLength": len(self.blob), "uri": uri}]}).encode()


def words(values):
    return " ".join(map(str, np.ravel(values).tolist()))


def source(name, rows, params="XYZ"):
    rows = np.reshape(rows, (-1, len(params)))
    named = "".join(f'<param name="{p}"/>' if p != "_" else "<param/>" for p in params)
    return (
        f'<source id="{name}"><float_array id="{name}-a">{words(rows)}</float_array>'
        f'<technique_common><accessor source="#{name}-a" count="{len(rows)}"'
        f' stride="{len(params)}">{named}</accessor></technique_common></source>'
    )


def primitive(tag, body, inputs=""):
    return f'<{tag} material="m"><input semantic="VERTEX" offset="0"/>{inputs}{body}</{tag}>'


def triangles(faces, inputs=""):
    return primitive("triangles", f"<p>{words(faces)}</p>", inputs)


def geometry(name, points, primitives, params="XYZ"):
    return (
        f'<geometry id="{name}"><mesh>{source(name + "-p", points, params)}<vertices>'
        f'<input semantic="POSITION" source="#{name}-p"/></vertices>{primitives}</mesh></geometry>'
    )


def collada(geometries, nodes='<node><instance_geometry url="#g"/></node>', more=""):
    return (
        f'<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">{more}'
        f"<library_geometries>{geometries}</library_geometries><library_visual_scenes>"
        f'<visual_scene id="s">{nodes}</visual_scene></library_visual_scenes>'
        '<scene><instance_visual_scene url="#s"/></scene></COLLADA>'
    ).encode()
