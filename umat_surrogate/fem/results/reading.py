"""A solve's folder, read back."""

import csv
import io
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ...mesh.kinds import KINDS, MESHES, kind_of
from ...mesh.listing import by_value
from ...mesh.topology import Batch, Mesh, MixedMesh
from ...support.arrays import Array
from ...support.errors import Error
from ...support.files import PathLike, read_text
from ..discretisation.shapes import vtk_order
from ..model.criteria import von_mises
from .fields import stored_axes, stored_parameters
from .folder import CONJUGATE, POINT_FIELDS, read_geometry, read_histories, read_step, read_summary, vtu_name, whole
from .sentences import in_brief


@dataclass(frozen=True, repr=False, eq=False)
class Results:
    """The curve and the mesh of a solve. Its fields are read when they are asked for."""

    folder: Path
    summary: dict[str, Any]  # summary.json
    curve: dict[str, Array]  # the columns of curve.csv
    nodes: Array  # (nodes, dimension)
    elements: Array  # (elements, nodes of the largest), in VTK's order; a smaller element ends in -1
    points: Array  # (points, dimension): the integration points, element by element
    weights: Array  # (points,): the volume that each stands for

    def __repr__(self) -> str:
        return f"<Results in {self.folder}: {in_brief(self.summary)}>"

    @cached_property
    def mesh(self) -> Mesh:
        """The elements of the solve as `read_mesh` would give them, in a mesh whose `p` is `nodes`."""
        names = {kind.size: name for name, kind in KINDS.items() if kind.dimension == self.nodes.shape[1]}
        sizes = by_value((self.elements >= 0).sum(axis=1), np.arange(len(self.elements)))
        if len(sizes) > 1 or (make := MESHES.get(names[sizes[0][0]])) is None:
            return MixedMesh(
                self.nodes, [Batch(KINDS[names[size]], rows, self.elements[rows, :size]) for size, rows in sizes]
            )
        connectivity = self.elements[:, np.argsort(vtk_order(kind_of(make.elem)))]
        return make(np.ascontiguousarray(self.nodes.T), np.ascontiguousarray(connectivity.T))

    @cached_property
    def axes(self) -> Array:
        """(points, 3, 3): at each integration point, the columns are the material's own axes."""
        return stored_axes(self.summary, read_geometry(self.folder), np.arange(len(self.points)))

    @cached_property
    def parameters(self) -> dict[str, Array]:
        """Each parameter at the integration points; NaN where the material has none of that name."""
        return stored_parameters(read_geometry(self.folder))

    def fields(self, step: int = -1) -> dict[str, Array]:
        """A step's `displacement`, (nodes, dimension); and at the points `strain`, `stress`, `von_mises` and `status`.

        Where the material has them there are also `displacement_std`, `stress_zz`, `epistemic_std` and `aleatoric_std`.
        With nonlinear geometry `stress` is Cauchy's, `strain` is logarithmic, and `conjugate_stress` works on that.
        """
        count = self.summary["steps"] + 1
        if not isinstance(step, int | np.integer) or not -count <= step < count:
            raise Error(f"There is no step {step!r}; the solve in {self.folder} has steps 0 to {count - 1}.")
        stored = read_step(self.folder, step % count)
        nodal = stored if "displacement" in stored else self._nodal_from_vtu(step % count)
        fields = {name: nodal[name].reshape(self.nodes.shape) for name in nodal if name.startswith("displacement")}
        fields |= {name: stored[name] for name in (*POINT_FIELDS, CONJUGATE + "stress") if name in stored}
        return fields | {"von_mises": von_mises(stored["stress"], stored.get("stress_zz"))}

    def history(self, point: int) -> dict[str, Array]:
        """The fields of one integration point, a row for each step."""
        if not isinstance(point, int | np.integer) or not 0 <= point < len(self.points):
            raise Error(f"There is no point {point!r}; the solve has points 0 to {len(self.points) - 1}.")
        return {name: value[0] for name, value in read_histories(self.folder, np.array([point])).items()}

    def _nodal_from_vtu(self, step: int) -> dict[str, Array]:
        """Format 1 kept displacements only there."""
        try:
            stored = meshio.vtu.read(self.folder / vtu_name(step)).point_data
        except (OSError, meshio.ReadError):
            return {}
        return {name: value[:, :2] for name, value in stored.items()}


def read_results(folder: PathLike) -> Results:
    """The results in the `out` folder of a solve that has ended."""
    summary, geometry, path = read_summary(folder), read_geometry(folder), whole(folder) / "curve.csv"
    try:
        header, *rows = csv.reader(io.StringIO(read_text(path, 2**31)))
        curve = dict(zip(header, np.array(rows, float).T, strict=True))
        arrays = geometry["nodes"], geometry["cells"], geometry["points"], geometry["weights"].ravel()
        if not np.array_equal(curve["step"], np.arange(summary["steps"] + 1)):
            raise ValueError("curve.csv does not have the steps of summary.json")
    except (ValueError, KeyError, csv.Error) as error:
        raise Error(f"The results in {folder} are damaged ({error}). Solve again.") from error
    curve |= {name: curve[name].astype(int) for name in ("step", "iterations", "cutbacks") if name in curve}
    return Results(path.parent, summary, curve, *arrays)
