"""One shape has one topology in every format, as other libraries write it."""

import io

import meshio
import numpy as np
import pytest
import pyvista
import trimesh
from vtkmodules import vtkFiltersCore, vtkFiltersParallel, vtkIOXML

from cotree_core import InvalidInputError, LimitError, load
from cotree_core.formats import from_mesh, read
from tests.core.formats import naive
from tests.surfaces import grid_triangles, torus_positions

BY_TRIMESH = ("obj", "off", "ply", "stl", "stl_ascii", "glb", "dae", "3mf")
BY_MESHIO = ("vtk", "vtk42", "vtu", "gmsh", "gmsh22", "medit")


def files_of(points, triangles, folder):
    for kind in BY_TRIMESH:
        data = trimesh.Trimesh(points, triangles, process=False).export(file_type=kind)
        yield kind, data.encode() if isinstance(data, str) else data
    for kind in BY_MESHIO:
        meshio.write(folder / "a", meshio.Mesh(points, [("triangle", triangles)]), kind)
        yield kind, (folder / "a").read_bytes()
    polydata = pyvista.PolyData.from_regular_faces(points, triangles)
    for name, data in ("a.vtp", polydata), ("a.vtk", polydata.strip()), ("a.vtkhdf", polydata):
        data.save(folder / name)
        yield name, (folder / name).read_bytes()
    yield "pieces", in_pieces(polydata)


def in_pieces(data, ghost_levels=1):
    if isinstance(data, pyvista.PolyData):
        cutter, writer = (
            vtkFiltersParallel.vtkExtractPolyDataPiece(),
            vtkIOXML.vtkXMLPolyDataWriter(),
        )
    else:
        cutter = vtkFiltersParallel.vtkExtractUnstructuredGridPiece()
        writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
    cutter.SetInputData(data)
    writer.SetInputConnection(cutter.GetOutputPort())
    writer.SetNumberOfPieces(3)
    writer.SetGhostLevel(ghost_levels)
    writer.WriteToOutputStringOn()
    writer.Write()
    return writer.GetOutputString().encode()


def random_shape(random):
    """Some tori, each turned and moved, with some faces gone."""
    points, triangles = np.empty((0, 3)), np.empty((0, 3), int)
    for place in range(random.integers(1, 4)):
        rows, columns = random.integers(4, 8, 2)
        faces = grid_triangles(rows, columns)
        faces = faces[random.random(len(faces)) >= random.choice([0, 0.05, 0.3])]
        turn = trimesh.transformations.random_rotation_matrix(random.random(3))[:3, :3]
        triangles = np.vstack([triangles, len(points) + faces])
        points = np.vstack([points, torus_positions(rows, columns) @ turn + 10 * place])
    return points * 10.0 ** random.integers(-1, 4), triangles


@pytest.mark.parametrize("seed", range(6))
def test_surfaces(seed, tmp_path):
    points, triangles = random_shape(random := np.random.default_rng(seed))
    right = naive.topology(from_mesh((points, triangles)).surface)
    for kind, data in files_of(points, triangles, tmp_path):
        assert naive.topology(read(data)[0].surface) == right, kind
    scene, parts = trimesh.Scene(), random.integers(3, size=len(triangles))
    for part in range(3):
        move = trimesh.transformations.random_rotation_matrix(random.random(3))
        own = trimesh.transform_points(points, move.T)[triangles[parts == part].ravel()]
        soup = trimesh.Trimesh(own, np.arange(len(own)).reshape(-1, 3), process=False)
        scene.add_geometry(soup, transform=move)
    assert naive.topology(read(scene.export(file_type="glb"))[0].surface) == right


@pytest.mark.parametrize("seed", range(3))
def test_volumes(seed, tmp_path):
    mask = np.random.default_rng(seed).random((4, 4, 4)) < 0.7
    image = pyvista.ImageData(dimensions=(5, 5, 5))
    voxels = image.extract_cells(mask.ravel())
    blanked = image.cast_to_structured_grid()
    hexahedra = blanked.extract_cells(mask.ravel())
    blanked.hide_cells(~mask.ravel(), inplace=True)
    (converter := vtkFiltersCore.vtkConvertToPolyhedra()).SetInputData(hexahedra)
    converter.Update()
    twice = meshio.Mesh(hexahedra.points, [("hexahedron", hexahedra.cells_dict[12])] * 2)
    twice.write(tmp_path / "twice.vtu")
    twice.write(tmp_path / "twice.msh", "gmsh22")
    sources = [tmp_path / "twice.vtu", tmp_path / "twice.msh", twice, voxels, in_pieces(voxels)]
    halves = pyvista.MultiBlock([voxels.extract_cells(range(9), invert=i) for i in (False, True)])
    grids = {"a.vtu": voxels, "a.vts": blanked, "a.vtk": pyvista.wrap(converter.GetOutput())}
    for name, grid in (grids | {"a.vtm": halves}).items():
        grid.save(tmp_path / name)
        sources.append(tmp_path / name)
    outside = hexahedra.extract_surface(algorithm="dataset_surface")
    right = naive.topology(from_mesh(outside, mend=True).surface)
    for source in sources:
        surface = load(source, mend=True).snapshot()
        assert naive.topology(surface) == right, source
        solid = trimesh.Trimesh(*surface.to_mesh(triangles=True), process=False)
        assert solid.volume == pytest.approx(mask.sum()), source


def test_a_shell_beside_a_solid_is_kept_and_one_on_its_wall_is_not():
    points = np.random.default_rng(0).random((7, 3))
    found = load(
        meshio.Mesh(points, [("tetra", [[0, 1, 2, 3]]), ("triangle", [[0, 1, 2], [4, 5, 6]])])
    )
    assert (found.summary().components, found.summary().faces) == (2, 5)


def test_a_structured_grid_closes_where_it_repeats_its_points(tmp_path):
    u, v = np.meshgrid(np.linspace(0, 2 * np.pi, 9), np.linspace(0, 2 * np.pi, 7))
    radius = 2 + np.cos(v)
    pyvista.StructuredGrid(radius * np.cos(u), radius * np.sin(u), np.sin(v)).save(
        tmp_path / "a.vts"
    )
    assert naive.topology(read(tmp_path / "a.vts")[0].surface) == (1, 0, 2, True)
    assert naive.topology(read(tmp_path / "a.vts", join=False)[0].surface) == (1, 1, 0, True)
    with pytest.raises(LimitError):
        read(tmp_path / "a.vts", max_edges=20)


def test_a_large_image_gets_advice():
    with pytest.raises(InvalidInputError, match="marching_cubes"):
        load(pyvista.ImageData(dimensions=(200, 200, 200)))


def test_vtk_that_names_other_files_needs_its_path(tmp_path):
    pyvista.MultiBlock([pyvista.Sphere()]).save(tmp_path / "a.vtm")
    with pytest.raises(InvalidInputError, match="by its path"):
        read(io.BytesIO((tmp_path / "a.vtm").read_bytes()))


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("neighbour", [False, True])
def test_a_narrow_slit_far_from_the_origin_stays_open(axis, neighbour, tmp_path):
    angles, heights = np.meshgrid(np.linspace(3e-4, 2 * np.pi - 3e-4, 17), range(4))
    tube = np.stack([np.sin(angles), np.cos(angles), heights], axis=2).reshape(-1, 3)
    quads = (17 * np.arange(3)[:, None] + np.arange(16)).reshape(-1, 1) + np.array([0, 1, 18, 17])
    points = np.add(np.roll(tube, axis, axis=1), [1000, 0, 0])
    triangles = quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    if neighbour:
        points, triangles = np.vstack([points, np.eye(3)]), np.vstack([triangles, [68, 69, 70]])
    for kind, data in files_of(points, triangles, tmp_path):
        assert naive.topology(read(data)[0].surface)[1] == 1 + neighbour, kind
