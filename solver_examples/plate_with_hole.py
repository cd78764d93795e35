"""A quarter plate with a hole, pulled and reversed. Usage: python plate_with_hole.py [OUT]"""

import sys

import umat_surrogate as us
from umat_surrogate.fem import Boundary, plate_with_hole, solve

solution = solve(
    plate_with_hole(divisions=8),
    us.load("composite"),
    [Boundary("xmin", ux=0), Boundary("ymin", uy=0), Boundary("ymax", uy=0.02)],
    history=[0, 1, -0.5],
    increments=10,
    out=sys.argv[1] if len(sys.argv) > 1 else "out/plate",
)
force, deviation = solution.curve["force_y"], solution.curve["force_y_std"]
print(f"peak force {force.max():.4f} +- {deviation[force.argmax()]:.4f}")
