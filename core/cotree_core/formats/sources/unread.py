"""Naming the kinds of file that are not read, with what to do instead."""

from cotree_core.formats.sources.content import extension_of
from cotree_core.model.errors import InvalidInputError

_ADVICE = {
    "fbx usd usda usdc usdz blend 3ds max wrl vrml x3d x3dv amf drc abc skp ma mb inp bdf nas su2"
    " xdmf xmf exo cgns med ele": "export the mesh as OBJ or PLY",
    "step stp ifc iges igs dxf dwg 3dm sldprt ipt f3d fcstd brep x_t sat scad": (
        "export the CAD model as STL or OBJ"
    ),
    "nii dcm nrrd mha mhd mgz mgh mrc": (
        "mesh the volume first, for example with scikit-image's marching_cubes"
    ),
    "las laz pcd e57 xyz pts": "reconstruct a surface from the point cloud first",
    "zip zae kmz 7z rar tar tgz xz bz2 zst": "unpack the archive first",
    "mtl": "give the .obj file that uses these materials",
}


def refuse_by_name(name: str) -> None:
    for extensions, advice in _ADVICE.items():
        if "." in name and (extension := extension_of(name)) in extensions.split():
            raise InvalidInputError(f".{extension} files are not read; {advice}")
