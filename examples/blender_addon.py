"""A Blender add-on that draws the loops of a mesh, and keeps them current while you edit it.

Install Cotree with Blender's own Python, and this file with Preferences > Add-ons > Install from
Disk. Then select a mesh, and choose Object > Follow Loops. Delete the loops to stop. The first
edits on a machine wait for Cotree to compile its kernels.
"""

import bpy
import numpy as np

import cotree

bl_info = {"name": "Cotree loops", "blender": (5, 0, 0), "category": "Mesh"}

#: By `session_uid`, since an undo replaces Blender's objects.
maps: dict[int, cotree.Map] = {}


def column(items: bpy.types.bpy_prop_collection, name: str, dtype: type, width: int = 1):
    values = np.empty(len(items) * width, dtype)
    items.foreach_get(name, values)
    return values


def arrays_of(evaluated: bpy.types.Object) -> dict[str, np.ndarray]:
    """The arguments of `sync`, for the mesh with its modifiers."""
    mesh = evaluated.to_mesh()
    arrays = {
        "positions": column(mesh.vertices, "co", np.float32, 3).reshape(-1, 3),
        "faces": column(mesh.loops, "vertex_index", np.int32),
        "face_sizes": column(mesh.polygons, "loop_total", np.int32),
    }
    evaluated.to_mesh_clear()
    return arrays


def draw(evaluated: bpy.types.Object, curve: bpy.types.Curve) -> None:
    shape = maps.setdefault(evaluated.original.session_uid, cotree.Map())
    shape.sync(**arrays_of(evaluated), mend=True)
    curve.splines.clear()
    for loop in shape.generators(positions=True):
        spline = curve.splines.new("POLY")
        spline.points.add(len(loop.edges))
        points = np.pad(loop.positions, ((0, 0), (0, 1)), constant_values=1)
        spline.points.foreach_set("co", points.astype(np.float32).ravel())


@bpy.app.handlers.persistent
def after_update(scene: bpy.types.Scene, depsgraph: bpy.types.Depsgraph) -> None:
    edited = {update.id.original for update in depsgraph.updates if update.is_updated_geometry}
    drawings = [one for one in scene.objects if "cotree" in one and one.parent]
    for gone in maps.keys() - {drawing.parent.session_uid for drawing in drawings}:
        del maps[gone]
    for drawing in drawings:
        if drawing.parent in edited or drawing.parent.session_uid not in maps:
            draw(drawing.parent.evaluated_get(depsgraph), drawing.data)


class FollowLoops(bpy.types.Operator):
    """Draw the loops round the handles and holes of the active mesh, also after each edit"""

    bl_idname, bl_label = "object.cotree_follow_loops", "Follow Loops"
    bl_options = {"REGISTER", "UNDO"}  # noqa: RUF012

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        active = context.object
        return bool(active) and active.type == "MESH" and active.session_uid not in maps

    def execute(self, context: bpy.types.Context) -> set[str]:
        curve = bpy.data.curves.new("Loops", "CURVE")
        curve.dimensions, curve.bevel_depth = "3D", max(context.object.dimensions) / 300
        drawing = bpy.data.objects.new(f"Loops of {context.object.name}", curve)
        drawing.parent, drawing.show_in_front, drawing["cotree"] = context.object, True, True
        context.collection.objects.link(drawing)
        return {"FINISHED"}


def menu_item(menu: bpy.types.Menu, context: bpy.types.Context) -> None:
    menu.layout.operator(FollowLoops.bl_idname)


def register() -> None:
    bpy.utils.register_class(FollowLoops)
    bpy.types.VIEW3D_MT_object.append(menu_item)
    bpy.app.handlers.depsgraph_update_post.append(after_update)


def unregister() -> None:
    bpy.app.handlers.depsgraph_update_post.remove(after_update)
    bpy.types.VIEW3D_MT_object.remove(menu_item)
    bpy.utils.unregister_class(FollowLoops)
    maps.clear()
