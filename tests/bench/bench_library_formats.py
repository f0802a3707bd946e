"""Reading the formats that other libraries parse, beside each library's own load of the same file.

The mesh is a triangulated torus of 1e6 edges. A library's load ends at its own arrays or objects.
The target is on Cotree's time to polygon arrays, with instances placed and seams joined. The time
to a finished `Surface` adds the stitching, which is the same for every format. pygltflib decodes no
arrays, so glTF is timed beside trimesh. Each time is the median of three runs.
"""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import collada
import lib3mf
import meshio
import numpy as np
import pyvista
import trimesh

from cotree_core import LimitError, formats
from cotree_core.formats.reading import polygons_in
from tests.bench.report import Report, median_seconds
from tests.core.formats import documents
from tests.surfaces import grid_triangles, torus_positions

SIDE = 578


def with_lib3mf(path):
    lib3mf.get_wrapper().CreateModel().QueryReader("3mf").ReadFromFile(str(path))


def files(folder, points, triangles):
    """Write each file, and give its name and its library's load."""
    mesh, cells = trimesh.Trimesh(points, triangles, process=False), [("triangle", triangles)]
    polydata = pyvista.PolyData.from_regular_faces(points, triangles)
    mesh.export(folder / "a.glb")
    yield "a.glb", partial(trimesh.load_mesh, process=False)
    trimesh.Trimesh(**trimesh.triangles.to_kwargs(mesh.triangles), process=False).export(
        folder / "split.glb"
    )
    yield "split.glb", lambda path: trimesh.load_mesh(path, process=True)
    shape = documents.geometry("g", points.round(7), documents.triangles(triangles))
    shape = shape.replace("<vertices>", '<vertices id="v">').replace(
        'offset="0"', 'offset="0" source="#v"'
    )
    (folder / "a.dae").write_bytes(documents.collada(shape))
    yield "a.dae", lambda path: collada.Collada(str(path))
    mesh.export(folder / "a.3mf")
    yield "a.3mf", with_lib3mf
    for name in "a.vtp", "a.vtk", "a.vtu":
        (polydata.cast_to_unstructured_grid() if name == "a.vtu" else polydata).save(folder / name)
        yield name, pyvista.read
    for name, is_binary in ("a.msh", True), ("text.msh", False):
        meshio.write(folder / name, meshio.Mesh(points, cells), "gmsh", binary=is_binary)
        yield name, meshio.gmsh.read


def refuse(source):
    try:
        formats.read(source, max_edges=10_000)
    except LimitError:
        return
    raise AssertionError("the file was not refused")


def main():
    report = Report("library formats")
    points, triangles = torus_positions(SIDE, SIDE), grid_triangles(SIDE, SIDE)
    edges = triangles.size // 2
    with tempfile.TemporaryDirectory() as folder:
        for name, load in files(Path(folder), points, triangles):
            path = Path(folder, name)
            assert len(formats.read(path)[0].surface.edge_ids) == edges
            theirs = median_seconds(partial(load, path))
            arrays = median_seconds(partial(polygons_in, path, None))
            whole = median_seconds(partial(formats.read, path))
            report.add(f"{name}: the library's load", theirs * 1e3, "ms")
            report.add(f"{name}: to arrays / the library", arrays / theirs, "x", at_most=1.5)
            report.add(f"{name}: to a Surface / the library", whole / theirs, "x")
            tracemalloc.start()
            formats.read(path)
            report.add(
                f"{name}: peak in Python", tracemalloc.get_traced_memory()[1] / edges, "B/edge"
            )
            tracemalloc.stop()
            if name in ("a.3mf", "a.vtu"):
                seconds = median_seconds(partial(refuse, path))
                report.add(f"{name}: refusal / the library", seconds / theirs, "x", at_most=0.5)
    bomb = documents.Gltf(nodes=[*({"children": [n + 1] * 10} for n in range(30)), {"mesh": 0}])
    bomb.showing(bomb.primitive(np.eye(3), [0, 1, 2]))
    seconds = median_seconds(partial(refuse, bomb.text()))
    report.add("refusing 1e30 instances", seconds * 1e3, "ms", at_most=100)


if __name__ == "__main__":
    main()
