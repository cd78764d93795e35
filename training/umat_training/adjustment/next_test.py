"""Which further test would narrow the band most."""

from dataclasses import replace

import numpy as np

from umat_surrogate.materials.conventions import COMPONENTS
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.model import Model

from .coupon import Coupon, uniaxial
from .fitting import Fit, deviation
from .likelihood import whitened
from .rig import Rig, Run

_REACH = 0.35  # of the trained strain
_ROWS = 30
_NOISE = 0.005  # of a channel's peak
_HOLD = 1000  # times as long as the loading


def candidates(model: Model, coupons: list[Coupon]) -> list[Coupon]:
    """The usual tests, at the parameters of the first one. What they would measure is still zero."""
    spec, domain, c = model.spec, model.top.domain, model.spec.components
    slowest, fastest, _ = domain.rates or (1, 1, 0)
    ramp = np.linspace(0, 1, _ROWS + 1)
    cycle = np.interp(ramp, [0, 0.25, 1], [0, 0.5, -0.5])
    plans: list[tuple[str, Array, str | None, float | None]] = [("", ramp, None, None), ("", -ramp, None, None)]
    plans += [(", then reversed", cycle, None, None)]
    plans += [(", then held", np.minimum(2 * ramp, 1) / 2, None, None)] * model.top.timed
    if c > 1:
        plans += [(", with a transverse gauge", ramp, None, None), ("", ramp, "shear", None)]
        plans += [("", ramp, None, 45.0), (", with a transverse gauge", ramp, None, 0.0)] * (
            spec.stiff_axis is not None
        )
    found = []
    for words, course, along, angle in plans:
        if along is None and angle is None and spec.stiff_axis == 0 and c > 1:
            along = "22"  # the matrix shows across the fibres
        loaded, gauge = uniaxial(spec, along, angle, None)
        strain, measured = np.zeros((len(course), c)), np.full((len(course), c), np.nan)
        strain[:, loaded] = course * _REACH * (domain.high[loaded] - domain.low[loaded]) / 2
        measured[:, [loaded, *[gauge] * ("gauge" in words)]] = 0
        given = {name: np.full(len(course), values.mean()) for name, values in coupons[0].parameters.items()}
        plan = Coupon("", np.arange(c) == loaded, strain, measured, angle, parameters=given)
        time = plan.travel / (slowest * (fastest / slowest) ** 0.6)
        time = time * _HOLD ** (2 * ramp - 1).clip(0) if "held" in words else time
        name = plan.kind + words + f" ({COMPONENTS[c][gauge % c]})" * ("gauge" in words and angle is None)
        found.append(replace(plan, name=f"{name}, to a strain of {np.abs(strain).max():.2g}", time=time))
    return found


def gains(rig: Rig, run: Run, fit: Fit, slopes: Array) -> dict[str, float]:
    """The share by which each of the rig's tests would narrow the band of `slopes`, the largest first."""
    precision, now, found = np.linalg.inv(fit.covariance), np.linalg.norm(deviation(slopes, fit.covariance)), {}
    for plan, answer, own in zip(rig.coupons, run.answer, rig.slopes(fit.values), strict=True):
        if np.isfinite(answer).all():
            plan = replace(plan, measured=plan.measured + answer)
            plan = replace(plan, noise=plan.noise + _NOISE * plan.sizes)
            # A gauge that was never fitted may well be less true to the model than the stress was.
            form = (max(fit.likelihood.form), fit.likelihood.form[1])
            told = whitened(replace(fit.likelihood, coupons=[plan], curves=[answer], form=form).whiteners(), own[None])
            found[plan.name] = float(
                1 - np.linalg.norm(deviation(slopes, np.linalg.inv(precision + told.T @ told))) / now
            )
    return dict(sorted(found.items(), key=lambda item: -item[1]))
