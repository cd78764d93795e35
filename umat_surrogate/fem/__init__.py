"""Nonlinear plane solves on scikit-fem, with any Material."""

from .boundary import Boundary
from .mesh import read_mesh
from .points import MaterialPoints
from .shapes import plate_with_hole
from .solver import Solution, Stopped, solve

__all__ = ["Boundary", "MaterialPoints", "Solution", "Stopped", "plate_with_hole", "read_mesh", "solve"]
