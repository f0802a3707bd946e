"""A session in Blender: a torus, and five edits of it.

With `bpy` installed, `python -m tests.blender` saves its meshes for the benchmarks.
"""

from pathlib import Path

import numpy as np

SAVED = Path("build/blender.npz")
STEPS = "torus", "boolean", "subdivision", "decimation", "voxel remesh", "undo"


def session(segments):
    """Take each step, and then give its name. The mesh is that of the active object."""
    import bpy

    def modify(kind, **settings):
        modifier = bpy.context.object.modifiers.new(kind, kind)
        for name, value in settings.items():
            setattr(modifier, name, value)
        bpy.ops.object.modifier_apply(modifier=modifier.name)

    def remesh():
        bpy.context.object.data.remesh_voxel_size = 3 / segments
        bpy.ops.object.voxel_remesh()

    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.mesh.primitive_cylinder_add(radius=0.15, location=(1, 0.01, 0))
    drill = bpy.context.object
    size = {"major_segments": segments, "minor_segments": segments // 2, "minor_radius": 0.4}
    edits = (
        lambda: bpy.ops.mesh.primitive_torus_add(**size),
        lambda: modify("BOOLEAN", object=drill),
        lambda: modify("SUBSURF", levels=1),
        lambda: modify("DECIMATE", ratio=0.3),
        remesh,
        bpy.ops.ed.undo,
    )
    for name, edit in zip(STEPS, edits, strict=True):
        edit()
        bpy.context.view_layer.update()
        yield name
        bpy.ops.ed.undo_push(message=name)  # As Blender does when it has a window.


def saved_meshes():
    """By step, the arguments of `sync`."""
    with np.load(SAVED) as saved:
        columns = "positions", "faces", "face_sizes"
        return {step: {name: saved[f"{step}: {name}"] for name in columns} for step in STEPS}


def main():
    import bpy

    from examples.blender_addon import arrays_of

    arrays = {}
    for step in session(128):
        evaluated = bpy.context.object.evaluated_get(bpy.context.evaluated_depsgraph_get())
        arrays |= {f"{step}: {name}": one for name, one in arrays_of(evaluated).items()}
    SAVED.parent.mkdir(exist_ok=True)
    np.savez(SAVED, **arrays)


if __name__ == "__main__":
    main()
