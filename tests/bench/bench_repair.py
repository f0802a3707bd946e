"""The repair of the large scan, beside MeshLib's `eliminateTunnels`.

Both remove the handles with loops shorter than 40, from the same arrays to a mesh in memory, and
so both times include building the mesh. They are wall-clock times, as MeshLib uses every core:
Cotree's is the median of three runs after compiling, and MeshLib's one run with `maxIters=100`.
The pairs of triangles that touch or cross are counted by MeshLib's `findSelfCollidingTriangles`.
The next rows are what trimesh makes of each result as an STL file holds it.

To genus 0, a scan also loses its true handle, whose loop is long and rough. The time of that varies
with the noise, so each size is the sum over three scans.

Then marching cubes of the MNI152 templates at 2 mm are repaired to genus 0. MeshLab counts their
crossing faces, and TetGen meshes their insides. The white matter is voxelised again by MeshLib, at
half the size of its cells. With `--fine`, the white matter at 1 mm is repaired too.
"""

import contextlib
import sys
import tempfile
import time

import numpy as np
import pymeshlab
import tetgen
import trimesh
from meshlib import mrmeshnumpy, mrmeshpy
from nilearn import datasets
from skimage.measure import marching_cubes

from cotree_core import load, loops
from cotree_core._mesh.polygons import surface_from_polygons
from tests.bench.report import Report, median_seconds
from tests.scans import LARGE, SMALL, scan

BELOW = 40


def meshlib_mesh(points, triangles):
    return mrmeshnumpy.meshFromFacesVerts(triangles.astype(np.int32), points.astype(np.float32))


def by_cotree(points, triangles):
    return loops.repair(surface_from_polygons(triangles, points)[0], below=BELOW)


def by_meshlib(points, triangles):
    mesh, settings = meshlib_mesh(points, triangles), mrmeshpy.DetectTunnelSettings()
    settings.maxTunnelLength, settings.maxIters = BELOW, 100
    mrmeshpy.eliminateTunnels(mesh, settings=settings)
    return mesh


def colliding_pairs(mesh):
    part = mrmeshpy.MeshPart(mesh)
    return len(mrmeshpy.findSelfCollidingTriangles(part, touchIsIntersection=True))


def describe(report, name, points, triangles):
    mesh = trimesh.Trimesh(points.astype(np.float32), triangles)
    report.add(f"{name}: watertight", mesh.is_watertight)
    report.add(f"{name}: bodies", mesh.body_count)
    report.add(f"{name}: genus", mesh.body_count - mesh.euler_number / 2)
    report.add(f"{name}: volume", abs(mesh.volume))


def brain(matter, resolution, binary):
    image = getattr(datasets, f"load_mni152_{matter}_template")(resolution=resolution).get_fdata()
    cells = np.pad(image > 0.5 if binary else image, 1).astype(np.float32)
    return marching_cubes(cells, 0.5, spacing=(resolution,) * 3, gradient_direction="ascent")[:2]


def crossing_faces(points, triangles):
    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(points, triangles.astype(np.int32)))
    meshes.compute_selection_by_self_intersections_per_face()
    return meshes.current_mesh().selected_face_number()


def tetgen_accepts(points, triangles):
    # It leaves files where it runs.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            tetgen.TetGen(points, triangles.astype(np.int32)).tetrahedralize(switches="pQ")
        except RuntimeError:
            return False
    return True


def genus_of_voxels(points, triangles, size):
    settings = mrmeshpy.OffsetParameters()
    settings.voxelSize = size
    mesh = mrmeshpy.mcOffsetMesh(mrmeshpy.MeshPart(meshlib_mesh(points, triangles)), 0.0, settings)
    mesh.pack()
    arrays = mrmeshnumpy.getNumpyVerts(mesh), mrmeshnumpy.getNumpyFaces(mesh.topology)
    return load(arrays, mend=True).genus


def repair_brain(report, matter, resolution, binary=False):
    name = f"{'binary ' if binary else ''}{matter} at {resolution} mm"
    given = load(brain(matter, resolution, binary), mend=True)
    made = loops.repair(given, genus=0, pieces_below=100, allow_crossings=True)
    result, handles = made.surface.to_mesh(), len(made.removed)
    report.add(f"{name}: handles", handles)
    report.add(f"{name}: crossing faces by MeshLab", crossing_faces(*result), at_most=0)
    report.add(f"{name}: TetGen accepts it", tetgen_accepts(*result), at_least=1)
    if (matter, resolution, binary) == ("wm", 2, False):
        genus = genus_of_voxels(*result, resolution / 2)
        report.add(f"{name}: genus when voxelised again", genus, at_most=handles // 10)


def to_genus_0(report):
    times = []
    for width in 56, 174:
        surfaces = [surface_from_polygons(*scan(width, seed)[::-1])[0] for seed in range(3)]
        start = time.perf_counter()
        for surface in surfaces:
            loops.repair(surface, genus=0)
        times.append((time.perf_counter() - start) / len(surfaces))
        report.add(f"to genus 0, at about {len(surfaces[0].ends):,} edges", times[-1], "s")
    report.add("its growth", times[1] / times[0], "×", at_most=15)


def main():
    report = Report("repair")
    loops.repair(surface_from_polygons(*scan(SMALL)[::-1])[0], genus=0)
    to_genus_0(report)
    given = scan(LARGE)
    ours = median_seconds(lambda: by_cotree(*given))
    start = time.perf_counter()
    peer = by_meshlib(*given)
    theirs = time.perf_counter() - start
    report.add("Cotree", ours, "s")
    report.add("MeshLib", theirs, "s")
    report.add("MeshLib's time over Cotree's", theirs / ours, "×", at_least=4)

    repaired = by_cotree(*given).surface.to_mesh()
    our_pairs, their_pairs = colliding_pairs(meshlib_mesh(*repaired)), colliding_pairs(peer)
    report.add("the scan: pairs that touch or cross", colliding_pairs(meshlib_mesh(*given)))
    report.add("MeshLib: pairs that touch or cross", their_pairs)
    report.add("Cotree: pairs that touch or cross", our_pairs, at_most=their_pairs // 10)
    peer.pack()
    describe(report, "the scan", *given)
    describe(report, "Cotree", *repaired)
    peer_arrays = mrmeshnumpy.getNumpyVerts(peer), mrmeshnumpy.getNumpyFaces(peer.topology)
    describe(report, "MeshLib", *peer_arrays)

    for matter, binary in ("wm", False), ("wm", True), ("gm", False):
        repair_brain(report, matter, 2, binary)
    if "--fine" in sys.argv:
        repair_brain(report, "wm", 1)


if __name__ == "__main__":
    main()
