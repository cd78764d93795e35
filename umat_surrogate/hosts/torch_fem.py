"""A Material for torch-fem's Planar (3 components), Solid (6) or Truss (1) models, at small strain."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..materials.adapter import adapted
from ..materials.conditions import Conditions, finite_numbers
from ..materials.contract import MaterialLike
from ..materials.rotation import Rotated, checked_rotation
from ..materials.tensors import Voigt
from ..materials.wrappers import points_of
from ..support.arrays import Array
from ..support.errors import Error, require
from .failures import FailedPoints, refuse_failed

_base: Any = require("torchfem.materials", "torch-fem").MechanicsMaterial
torch: Any = require("torch", "torch-fem")
_convergence: Any = require("torchfem.sparse", "torch-fem").ConvergenceError
_NUDGE = 1e-8  # of the load factor: torch-fem skips an increment in which that stays the same


class _CutBack(FailedPoints, _convergence):
    """torch-fem halves the increment on its own kind of error, and on no other."""


class TorchFemMaterial(_base):
    """Use as `torchfem.Planar(nodes, elements, TorchFemMaterial(material))`. Autograd does not pass through it.

    `conditions` hold for every increment; a value for each point is one for each element. For time, see `solve`.
    """

    symmetric_tangent = False

    def __init__(self, material: MaterialLike, conditions: Conditions | None = None) -> None:
        super().__init__()
        self.material, self._law, self.conditions = material, adapted(material), conditions
        voigt = Voigt(self._law.components)
        self.dim = voigt.dimensions
        self._select = voigt.selector  # not a tensor, which torch-fem would repeat for each element
        self.n_state = voigt.components + self._law.initial_state(1).shape[1]  # total mechanical strain first

    def rotate(self, R: Any) -> "TorchFemMaterial":
        """A copy whose axes are turned by `R`: one matrix, (d, d), or one for each element, (elements, d, d)."""
        given, d = torch.as_tensor(R).detach().cpu().numpy().astype(float), self.dim
        if given.shape[-2:] != (d, d) or given.ndim > 3:
            raise Error(f"R has shape {given.shape}; give ({d}, {d}), or (elements, {d}, {d}).")
        turned = copy.copy(self)
        rotation = checked_rotation(given.reshape(d, d) if given.size == d * d else given, "element {}".format)
        turned.material = turned._law = Rotated(self._law, rotation)
        return turned

    @staticmethod
    def solve(model: Any, increments: ArrayLike, time: ArrayLike, **options: Any) -> tuple[Any, ...]:
        """`model.solve(increments, **options)` with a time for each load factor. A cut-back divides the time too."""
        factors, times = finite_numbers(increments, "increments"), finite_numbers(time, "time")
        if factors.ndim != 1 or times.shape != factors.shape or (np.diff(times) < 0).any():
            raise Error(f"time is {time!r:.60}; give one for each of the {factors.size} load factors, never falling.")
        if not isinstance(model.material, TorchFemMaterial) or torch.get_default_dtype() != torch.float64:
            raise Error("Make the model with a TorchFemMaterial, after torch.set_default_dtype(torch.float64).")
        if not np.diff(factors).all():
            factors[1::2] += _NUDGE * max(np.abs(factors).max(), 1)
        plain, strain = model.material, model.ext_strain
        model.material, model.ext_strain = _Timed(plain, factors, times, strain), torch.ones_like(strain)
        try:
            *results, state = model.solve(torch.tensor(factors), **options)
        finally:
            model.material, model.ext_strain = plain, strain
        return *results, state[..., :-1]

    def step(self, H_inc: Any, F: Any, stress: Any, state: Any, de0: Any, cl: Any, iter: int) -> tuple[Any, Any, Any]:
        # A cut-back would not divide a fixed step of time.
        kind = _CutBack if self.conditions is None or self.conditions.dt is None else FailedPoints
        return self._answer(H_inc, state, de0, self.conditions, kind)

    def _answer(
        self, H_inc: Any, state: Any, de0: Any, conditions: Conditions | None, kind: type[Error]
    ) -> tuple[Any, Any, Any]:
        if (matrices := points_of(self._law)) not in (None, len(state)):
            raise Error(f"The material was rotated by {matrices} matrices, for {len(state)} elements.")
        select, c = H_inc.new_tensor(self._select), self._law.components
        strain = state[:, :c] + torch.einsum("cij,nij->nc", select, H_inc - de0)
        total, committed = (item.detach().cpu().numpy() for item in (strain, state[:, c:]))
        response = refuse_failed(self._law.update(total, committed, True, conditions), kind)
        new_stress, new_state, tangent = map(H_inc.new_tensor, (response.stress, response.state, response.tangent))
        return (
            torch.einsum("cij,nc->nij", select, new_stress),
            torch.cat([strain, new_state], 1),
            torch.einsum("aij,nab,bkl->nijkl", select, tangent, select),
        )


class _Timed(_base):
    """A material for one solve in time.

    torch-fem tells a material of its load factor only through the external strain, so that is set to ones: `de0` is
    then the factor's step. The distance that the factor has gone is one more state variable.
    """

    symmetric_tangent = False

    def __init__(self, plain: TorchFemMaterial, factors: Array, times: Array, external_strain: Any) -> None:
        super().__init__()
        self._plain, self._external_strain, self.dim, self.rho = plain, external_strain, plain.dim, plain.rho
        self.n_state, spans = plain.n_state + 1, np.abs(np.diff(factors))
        self._ends, self._paces = spans.cumsum()[:-1], np.diff(times) / spans

    def step(self, H_inc: Any, F: Any, stress: Any, state: Any, de0: Any, cl: Any, iter: int) -> tuple[Any, Any, Any]:
        step = float(de0.flatten()[0])
        increment = np.searchsorted(self._ends, float(state[0, -1].detach()) + abs(step) / 2)
        conditions = replace(self._plain.conditions or Conditions(), dt=abs(step) * self._paces[increment])
        external = step * self._external_strain
        stress, own, tangent = self._plain._answer(H_inc, state[:, :-1], external, conditions, _CutBack)
        return stress, torch.cat([own, state[:, -1:] + abs(step)], 1), tangent
