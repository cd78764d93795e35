"""A solve's steps for ParaView."""

from html import escape

import numpy as np

from ...support.arrays import Array
from ...support.paraview import STRAIN_NAMES, STRESS_NAMES, TENSOR_ORDER, collection, data_array, data_set
from ..discretisation.assembly import Assembler
from ..discretisation.elements import Space
from ..discretisation.large import LargeAssembler
from ..discretisation.shapes import VTK_TYPES
from ..model.body import Body
from ..model.criteria import von_mises
from ..solvers.analysis import Step
from .fields import element_axes, point_axes, point_parameters
from .folder import vtu_name

_LARGE = "<!-- Stress is Cauchy's, in these axes. Strain is logarithmic, in axes that turn with the material. -->\n"


class VtuWriter:
    def __init__(self, space: Space, assembler: Assembler, regions: Array, body: Body) -> None:
        """`regions` has a number for each element."""
        self._mean, self._starts, self._dimension = assembler.means, assembler.starts, space.dimension
        elements, count, types = space.vtk_elements(), space.elements, np.zeros(space.elements, int)
        for batch in space.batches:
            linear, quadratic = VTK_TYPES[batch.kind.shape]
            types[batch.elements] = quadratic if batch.kind.quadratic else linear
            if quadratic == linear:
                elements[batch.elements, batch.kind.corners :] = -1
        connectivity, offsets = elements[elements >= 0], np.cumsum((elements >= 0).sum(axis=1))
        self._comment = _LARGE * isinstance(assembler, LargeAssembler)
        self._head = (
            f'<UnstructuredGrid>\n<Piece NumberOfPoints="{len(space.nodes)}" NumberOfCells="{count}">\n'
            f"<Points>\n{data_array('Points', self._in_space(space.nodes), 'f8')}</Points>\n<Cells>\n"
            f"{data_array('connectivity', connectivity, 'i8')}{data_array('offsets', offsets, 'i8')}"
            f"{data_array('types', types, 'u1')}</Cells>\n"
        )
        self._fixed = data_array("region", regions + 1, "i4") if regions.any() else ""
        if (axes := point_axes(body)) is not None:
            for number, axis in enumerate(element_axes(axes, assembler).transpose(2, 0, 1), 1):
                self._fixed += data_array(f"axis_{number}", axis, "f4", "XYZ")
        for name, values in point_parameters(body).items():
            self._fixed += data_array(f"parameter_{escape(name)}", self._mean(values), "f4")

    def text(self, step: Step) -> str:
        response = step.response
        nodal = {"displacement": step.displacement, "displacement_std": step.displacement_std}
        at_nodes = [data_array(name, self._in_space(u), "f8", "XYZ") for name, u in nodal.items() if u is not None]
        c = step.strain.shape[1]
        order, names, doubled = TENSOR_ORDER[c], STRESS_NAMES[c], STRAIN_NAMES[c]
        in_elements = [data_array("strain", self._mean(step.strain)[:, order], "f4", doubled)]
        for name in ("stress", "epistemic_std", "aleatoric_std"):
            value = vars(response)[name]
            mean = np.zeros((len(self._starts), len(order))) if value is None else self._mean(value)[:, order]
            in_elements.append(data_array(name, mean, "f4", names))
        if response.stress_zz is not None:
            in_elements.append(data_array("stress_zz", self._mean(response.stress_zz), "f4"))
        in_elements.append(data_array("von_mises", self._mean(von_mises(response.stress, response.stress_zz)), "f4"))
        in_elements.append(data_array("status", np.maximum.reduceat(response.status, self._starts), "i4"))
        return data_set(
            "UnstructuredGrid",
            f'{self._head}<PointData Vectors="displacement">\n{"".join(at_nodes)}</PointData>\n'
            f"<CellData>\n{''.join(in_elements)}{self._fixed}</CellData>\n</Piece>\n</UnstructuredGrid>\n",
            self._comment,
        )

    def _in_space(self, vectors: Array) -> Array:
        return np.pad(vectors.reshape(-1, self._dimension), ((0, 0), (0, 3 - self._dimension)))


def series_text(steps: int) -> str:
    """The .pvd file that lists that many steps."""
    return collection({step: vtu_name(step) for step in range(steps)})
