"""Writes the mesh of notched_bar.toml, with named boundaries. Usage: python notched_bar_mesh.py [FILE]"""

import sys

import meshio
import numpy as np
import skfem

grid = skfem.MeshQuad1.init_tensor(np.linspace(0, 1, 9), np.linspace(0, 1, 21))
across, along = grid.p
y = 2 * along**1.6
width = 1 - 0.3 * np.cos(np.pi / 2 * np.minimum(y / 0.6, 1)) ** 2
points = np.column_stack([across * width, y, 0 * y])

sides = {"axis": across == 0, "ligament": along == 0, "grip": along == 1}
cells = [("line", grid.facets[:, on[grid.facets].all(axis=0)].T) for on in sides.values()] + [
    ("quad", grid.t.T[:, ::-1])
]
tags = [np.full(len(block), tag) for tag, (_, block) in enumerate(cells, 1)]
names = {name: [tag, 1] for tag, name in enumerate(sides, 1)} | {"bar": [4, 2]}
mesh = meshio.Mesh(points, cells, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags}, field_data=names)
mesh.write(sys.argv[1] if len(sys.argv) > 1 else "notched_bar.msh", file_format="gmsh22", binary=False, float_fmt=".8g")
