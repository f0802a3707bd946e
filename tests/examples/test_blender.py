"""The add-on, in a Blender without a window."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import cotree
from tests.blender import session

bpy = pytest.importorskip("bpy")
ADDON = Path(__file__).resolve().parents[2] / "examples" / "blender_addon.py"


@pytest.fixture
def addon(monkeypatch):
    import addon_utils

    def fail(error):
        raise error

    monkeypatch.syspath_prepend(ADDON.parent)
    yield addon_utils.enable(ADDON.stem, persistent=True, handle_error=fail)
    addon_utils.disable(ADDON.stem, handle_error=fail)


def drawn():
    (drawing,) = bpy.context.object.children
    return [[point.co.xyz[:] for point in spline.points] for spline in drawing.data.splines]


def assert_drawn(addon, genus):
    """The map is that of Blender's mesh, and the curves are its loops along Blender's edges."""
    active = bpy.context.object
    mesh, shape = active.data, addon.maps[active.session_uid]
    points = [vertex.co[:] for vertex in mesh.vertices]
    fresh = cotree.Map.from_polygons([face.vertices[:] for face in mesh.polygons], points)
    assert shape.summary() == fresh.summary() and shape.genus == genus
    edges = {frozenset(points[end] for end in edge.vertices) for edge in mesh.edges}
    assert len(drawn()) == 2 * genus
    for curve, loop in zip(drawn(), shape.generators(positions=True), strict=True):
        assert np.array_equal(curve, loop.positions) and curve[0] == curve[-1]
        assert edges.issuperset(map(frozenset, itertools.pairwise(curve)))


def test_the_loops_follow_five_edits(addon):
    summaries = {}
    for revision, step in enumerate(session(48), 1):
        if step == "torus":
            bpy.ops.object.cotree_follow_loops()
        assert_drawn(addon, 1 if step == "torus" else 2)
        (shape,) = addon.maps.values()
        assert shape.revision == revision
        summaries[step] = shape.summary()
    assert summaries["undo"] == summaries["decimation"] != summaries["voxel remesh"]


def test_an_undo_that_leaves_the_mesh_alone_brings_no_old_loops_back(addon):
    next(session(12))
    bpy.ops.object.cotree_follow_loops()
    bpy.context.object.data.transform(np.diag([2, 2, 2, 1]))
    bpy.context.object.data.update()
    bpy.ops.ed.undo_push(message="not drawn yet")
    bpy.context.view_layer.update()
    bpy.context.scene.cursor.location.x = 1
    bpy.ops.ed.undo_push(message="cursor")
    bpy.ops.ed.undo()
    bpy.context.view_layer.update()
    assert_drawn(addon, 1)


def test_they_follow_in_edit_mode_until_they_are_deleted(addon):
    next(session(12))
    bpy.ops.object.cotree_follow_loops()
    before = np.concatenate(drawn())
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.transform.resize(value=(2, 2, 2))
    assert np.array_equal(np.concatenate(drawn()), 2 * before)
    bpy.ops.object.mode_set(mode="OBJECT")
    bpy.data.objects.remove(bpy.context.object.children[0])
    bpy.context.view_layer.update()
    assert not addon.maps
