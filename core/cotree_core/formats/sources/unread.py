"""Naming the kinds of file that are not read, with what to do instead."""

import re

from cotree_core.formats.sources.content import extension_of
from cotree_core.model.errors import InvalidInputError

_EXPORT = "{}, which is not read; export it as OBJ or PLY"
_TESSELLATE = "{}, a CAD format that is not read; export it as STL or OBJ"
_VOLUME = "{}, a volume and not a surface; mesh it first, as by scikit-image's marching_cubes"
_POINTS = "{}, a point cloud with no faces; reconstruct a surface first"
_UNPACK = "{}; unpack it first"
_SNIFFED_BYTES = 2048

#: What to say, its subject, what the start of the file matches, and the extensions.
_KINDS = [
    (_EXPORT, "FBX", rb"Kaydara FBX|; FBX", "fbx"),
    (_EXPORT, "USD", rb"PXR-USDC|#usda|PK\x03\x04.{26}[^\0]{0,200}?\.usd", "usd usda usdc usdz"),
    (_EXPORT, "a Blender project", rb"BLENDER", "blend"),
    (_EXPORT, "3D Studio", rb"MM....\x02\0\x0a\0", "3ds max"),
    (_EXPORT, "VRML", rb"#VRML", "wrl vrml"),
    (_EXPORT, "X3D", rb"<.{0,999}<X3D|<X3D|#X3D", "x3d x3dv"),
    (_EXPORT, "AMF", rb"<.{0,999}<amf|<amf", "amf"),
    (_EXPORT, "Draco", rb"DRACO", "drc"),
    (_EXPORT, "Alembic", rb"Ogawa", "abc"),
    (_EXPORT, "SketchUp", None, "skp"),
    (_EXPORT, "a Maya scene", rb"//Maya ASCII", "ma mb"),
    (_EXPORT, "a VTK grid or collection", rb"<.{0,999}<VTKFile|<VTKFile", "vti vtr vts vtm vtkhdf"),
    (_EXPORT, "a solver's mesh", None, "inp bdf nas su2 xdmf xmf exo cgns med ele"),
    (_TESSELLATE, "STEP", rb"ISO-10303-21", "step stp ifc"),
    (_TESSELLATE, "IGES", rb"[^\r\n]{72}S[ 0]{6}1[\r\n]", "iges igs"),
    (_TESSELLATE, "DXF or DWG", rb"0\s++SECTION|AC10\d\d", "dxf dwg"),
    (_TESSELLATE, "Rhino", rb"3D Geometry File Format", "3dm"),
    (_TESSELLATE, "a solid model", None, "sldprt ipt f3d fcstd brep x_t sat scad"),
    (_VOLUME, "NIfTI", rb".{344}n\+1\0", "nii"),
    (_VOLUME, "DICOM", rb".{128}DICM", "dcm"),
    (_VOLUME, "an image stack", rb"NRRD0", "nrrd mha mhd mgz mgh mrc"),
    (_POINTS, "LAS", rb"LASF", "las laz"),
    (_POINTS, "a scan", rb"# \.PCD|ASTM-E57", "pcd e57 xyz pts"),
    (_UNPACK, "a zip archive", rb"PK\x03\x04", ""),
    (_UNPACK, "compressed with xz", rb"\xfd7zXZ", ""),
    (_UNPACK, "compressed with bzip2", rb"BZh", ""),
    (_UNPACK, "compressed with zstd", rb"\x28\xb5\x2f\xfd", ""),
    ("{}", "compressed with gzip twice, or damaged", rb"\x1f\x8b", ""),
    ("{}", "a Git LFS pointer, not the file that it points to", rb"version https://git-lfs", ""),
    ("{}", "HTML or XML, not a mesh in a format that is read", rb"<", ""),
    ("{}", "rich text; save it as plain text", rb"\{\\rtf", ""),
    ("{}", "an OBJ's materials; give the .obj file", None, "mtl"),
]


def refuse_by_signature(head: bytes) -> None:
    starts = head[:_SNIFFED_BYTES], head[:_SNIFFED_BYTES].lstrip()
    for message, subject, signature, _ in _KINDS:
        if signature and any(re.match(signature, start, re.S) for start in starts):
            raise InvalidInputError(f"the file is {message.format(subject)}")


def refuse_by_name(name: str) -> None:
    for message, subject, _, extensions in _KINDS:
        if "." in name and extension_of(name) in extensions.split():
            raise InvalidInputError(f"by its name the file is {message.format(subject)}")
