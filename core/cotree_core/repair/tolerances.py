"""Every tolerance of a repair, and what it is relative to. None depends on where the mesh lies."""

import math

# Contacts between triangles

#: What is closer to a triangle than this share of its size touches it, and counts as crossing.
TOUCHING = 1e-9
#: A change keeps clear of a triangle by this share of its height, if it can. TetGen needs that.
CLEARANCE = 4e-3
#: Cosines of the angle between two triangles on one edge: they lie on each other, or nearly so.
FOLDED, NEARLY_FOLDED = math.cos(1e-3), math.cos(math.radians(10))
#: A triangle is flat if the cosine of its largest angle is below this.
FLAT = math.cos(math.radians(178))
#: A move is rounded to this many bits. Products of a voxel mesh's coordinates then stay exact, and
#: MeshLab's inexact test finds no crossing between neighbours in one plane.
MOVE_BITS = 11

# Vertices that coincide

#: The share of the mesh's extent that sets two vertices apart: four steps of a float32.
LEAST_MOVE = 2.0**-21
#: No vertex moves for that by more than this share of the longest edge beside it.
LONGEST_MOVE = 0.01
#: In the mesh's own unit. trimesh joins vertices that agree to eight decimals.
JOINED = 1e-8

# Cuts

#: Where a loop's caps would cross, the handle's other loop may be this many times as long.
LONGEST_DETOUR = 3.0
#: The shares of its free way by which a rim's vertex first moves, in the order of trial.
FIRST_SHARES = (0.2, 0.05, 0.01)
#: The share of its free way by which it may move to widen a gap or a plug.
WIDENING_SHARE = 0.8
#: By default a gap or a plug is at least this many typical edges wide.
LEAST_WIDTH = 1.5
#: A cap recedes along the surface while the sine of its slope against the loop's plane is above.
LEAST_SLOPE = math.sin(math.radians(20))
#: It does not recede to a rim with more than this many times its own edges, and these few more.
LARGEST_RIM, SPARE_EDGES = 2, 16
#: The radii, in typical edges, within which the surface is made anew round a crossing.
REACHES = (0.1, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0)
#: The largest share of a piece's area that is made anew at once.
LARGEST_PATCH = 0.25

# Holes

#: A piece is a sheet if the area that its rims enclose is above this share of its own.
SHEET = 0.98
#: A cap continues the surface if the cosine between their normals is above this, on average.
CONTINUING = 0.5
#: A rim is plane if it strays from a plane by less than this share of its length.
PLANE = 1e-4
#: A rim can be an inner rim of another if the cosine between their normals is below this.
OPPOSITE = -0.7
