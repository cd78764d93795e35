"""Writes the mesh of wound_pipe.toml, and the table of its elements' fibre content, into the current folder."""

import meshio
import numpy as np

BORE, WALL, LENGTH = 40.0, 4.0, 12.0  # mm; the first is a radius
PLIES, AROUND, ALONG = 4, 12, 2
INSIDE, OUTSIDE = 0.58, 0.42  # the winding's tension squeezes resin out of the inner plies

radius, angle, z = np.meshgrid(
    np.linspace(BORE, BORE + WALL, PLIES + 1),
    np.linspace(0, np.pi / 2, AROUND + 1),
    np.linspace(0, LENGTH, ALONG + 1),
    indexing="ij",
)
points = np.stack([radius * np.cos(angle), radius * np.sin(angle), z], axis=-1).reshape(-1, 3).round(6) + 0.0
nodes = np.arange(len(points)).reshape(radius.shape)


def corners(grid):
    """The four of each quadrilateral over the first two axes."""
    return np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=-1)


bricks = np.concatenate([corners(nodes[..., :-1]), corners(nodes[..., 1:])], axis=-1).reshape(-1, 8)
bore = corners(nodes[0]).reshape(-1, 4)
tags, names = [np.full(len(bore), 1), np.full(len(bricks), 2)], {"bore": [1, 2], "wall": [2, 3]}
blocks = [("quad", bore), ("hexahedron", bricks)]
mesh = meshio.Mesh(points, blocks, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags}, field_data=names)
mesh.write("wound_pipe.msh", file_format="gmsh22", binary=False, float_fmt=".8g")

numbers = len(bore) + 1 + np.arange(len(bricks))  # as the file counts its elements
fraction = INSIDE + (OUTSIDE - INSIDE) * (radius.ravel()[bricks].mean(axis=1) - BORE) / WALL
np.savetxt("wound_pipe.csv", np.c_[numbers, fraction], "%d,%.3f", header="element,volume_fraction", comments="")
