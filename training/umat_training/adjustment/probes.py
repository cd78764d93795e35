"""Strain paths of the kind that a part sees, over which the band is judged. They need no simulation."""

from dataclasses import replace

import numpy as np

from umat_surrogate.materials.rotation import stress_turn
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.model import Model

from .coupon import Coupon, axes
from .rig import Rig, Run

_COUNT, _LEGS, _STEPS = 64, 3, 12


def multiaxial(model: Model, coupons: list[Coupon]) -> list[Coupon]:
    """Straight legs between random strains in the trained domain, at the tests' parameters."""
    rng, domain, c = np.random.default_rng(0), model.top.domain, model.spec.components
    slowest, fastest, _ = domain.rates or (1, 1, 0)
    found, marks = [], np.linspace(0, _LEGS, _LEGS * _STEPS + 1)
    for number in range(_COUNT):
        corners = rng.uniform(domain.low, domain.high, (_LEGS, c)) * 10 ** rng.uniform(-1.1, -0.25)
        strain = np.column_stack([np.interp(marks, range(_LEGS + 1), np.r_[0, column]) for column in corners.T])
        given = coupons[number % len(coupons)].parameters
        parameters = {name: np.full(len(marks), values.mean()) for name, values in given.items()}
        probe = Coupon("", np.ones(c, bool), strain, 0 * strain, parameters=parameters)
        found.append(replace(probe, time=probe.travel / (slowest * (fastest / slowest) ** rng.uniform(0.35, 0.85))))
    return found


def as_strain_paths(rig: Rig, run: Run) -> list[Coupon]:
    """The whole strain that the specimens had, in the model's axes."""
    spec, found = rig.factors.model.spec, []
    for coupon, strain in zip(rig.coupons, np.nan_to_num(run.strain), strict=True):
        if coupon.angle:
            strain = strain @ stress_turn(axes(spec, coupon.angle), spec.components)
        own, loaded = strain[: len(coupon)], np.ones(spec.components, bool)
        found.append(Coupon("", loaded, own, 0 * own, time=coupon.time, parameters=coupon.parameters))
    return found


def relative_slopes(rig: Rig, values: Array) -> Array:
    """(entries, factors): the slopes of each row's pressure and deviatoric parts, over the size of each on its path."""
    basis, found = rig.factors.model.spec.stress_basis, []
    for probe, stress, slopes in zip(
        rig.coupons, np.nan_to_num(rig.run(values).stress), rig.slopes(values), strict=True
    ):
        rows = np.linspace(1, len(probe) - 1, _LEGS * _STEPS).round().astype(int)
        squares = np.mean((stress[rows] @ basis.T) ** 2, axis=0)
        sizes = np.sqrt(np.maximum(squares, squares[-max(len(basis) - 1, 1) :].mean()) + 1e-300)
        found.append((basis @ slopes[rows] / sizes[:, None]).reshape(-1, len(values)))
    return np.concatenate(found)
