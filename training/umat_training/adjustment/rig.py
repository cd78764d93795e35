"""A model in the test machine: all specimens side by side, each under its own mixed control."""

from typing import NamedTuple

import numpy as np

from umat_surrogate.data.paths import stack
from umat_surrogate.materials.conditions import Conditions
from umat_surrogate.materials.contract import Material, Status
from umat_surrogate.materials.drive import meet_stress
from umat_surrogate.materials.rotation import Rotated
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.material import Surrogate
from umat_surrogate.surrogate.model import Model

from .coupon import Coupon, axes
from .factors import Factors

_TOLERANCE = 1e-6  # of the stress that should be zero
_STEP = 4e-3  # of a factor's logarithm, for slopes


class Run(NamedTuple):
    """(specimens, rows, components), in each specimen's axes. A short test repeats its last row."""

    strain: Array
    stress: Array
    answer: Array  # what is measured: the stress of a loaded component, and the strain of any other
    flagged: Array  # (specimens, rows)


class Rig:
    def __init__(self, factors: Factors, coupons: list[Coupon]) -> None:
        self.factors, self.coupons, model = factors, coupons, factors.model
        self._lean, self._network = model.lean(), model.select(residual=False)
        self._strain, self._free = stack([x.strain for x in coupons]), ~np.array([x.loaded for x in coupons])
        times = stack([np.asarray(x.time) for x in coupons]) if model.top.timed else None
        tables = {name: stack([x.parameters[name] for x in coupons]) for name in model.spec.free_parameters}
        self._conditions = [
            Conditions(
                None if times is None else times[:, row] - times[:, row - 1],
                {name: table[:, row] for name, table in tables.items()},
            )
            for row in range(1, self._strain.shape[1])
        ]

    def run(self, values: Array) -> Run:
        """Of the model that these values of the factors make."""
        return self._run(self.factors.applied(values, self._lean))

    def slopes(self, values: Array) -> Array:
        """(specimens, rows, components, factors), of the plastic network alone: the residual adds next to nothing."""
        here = self._run(self.factors.applied(values, self._network))
        nearby = (self.factors.applied(values + step, self._network) for step in _STEP * np.eye(len(values)))
        return np.nan_to_num(
            np.stack([self._run(model, here).answer - here.answer for model in nearby], axis=-1) / _STEP
        )

    def _run(self, model: Model, like: Run | None = None) -> Run:
        """Newton's method starts from the increments of a run that is `like` this one."""
        material: Material = Surrogate(model, threads=1)
        if any(x.angle for x in self.coupons):
            material = Rotated(material, [axes(model.spec, x.angle) for x in self.coupons])
        strain, stress, free = self._strain.copy(), np.zeros(self._strain.shape), self._free
        state, flagged = material.initial_state(len(strain)), np.zeros(strain.shape[:2], bool)
        steps = 0 * strain if like is None else np.nan_to_num(np.diff(like.strain, axis=1))
        for row, conditions in enumerate(self._conditions, 1):
            now = strain[:, row]
            now[free] = (strain[:, row - 1] + steps[:, row - 1])[free]
            if free.any():
                response = meet_stress(material, now, state, 0 * stress[:, 0], free, conditions, _TOLERANCE)
            else:
                response = material.update(now, state, False, conditions)
            stress[:, row] = np.where(np.isnan(now).any(axis=1, keepdims=True), np.nan, response.stress)
            state, flagged[:, row] = response.state, response.status != Status.OK
        return Run(strain, stress, np.where(free[:, None], strain, stress), flagged)
