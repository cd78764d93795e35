"""The most probable factors and their covariance, by Laplace's approximation; and how well a test left out is met."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from umat_surrogate.data.paths import stack
from umat_surrogate.support.arrays import Array

from .coupon import Coupon, repeats
from .factors import Factors
from .likelihood import Likelihood, specimen_deviations, whitened
from .rig import Rig, Run

_EVALUATIONS = 15  # in each of the two rounds
_FOLDS = 5


@dataclass(frozen=True)
class Fit:
    values: Array
    covariance: Array
    prior: Array  # wider than the factors' own, if the material is far from its simulation
    run: Run
    slopes: Array
    likelihood: Likelihood


def fitted(rig: Rig, start: Array | None = None) -> Fit:
    """The first round finds how large the errors are, and the second weighs the tests by that."""
    factors, coupons, measured = rig.factors, rig.coupons, stack([x.measured for x in rig.coupons])
    run = lru_cache(2)(lambda *values: rig.run(np.array(values)))
    slopes = lru_cache(2)(lambda *values: rig.slopes(np.array(values)))

    def best(likelihood: Likelihood, prior: Array, start: Array) -> tuple[Array, Array]:
        """The values and their covariance. The search is in deviations of the prior, so shared factors move first."""
        whiteners, root = likelihood.whiteners(), np.linalg.cholesky(prior)
        found = least_squares(
            lambda x: np.r_[
                whitened(whiteners, run(*start + root @ x).answer - measured), np.linalg.solve(root, start) + x
            ],
            0 * start,
            lambda x: np.vstack([whitened(whiteners, slopes(*start + root @ x)) @ root, np.eye(len(x))]),
            ftol=3e-3,
            xtol=None,
            max_nfev=_EVALUATIONS,
        )
        return start + root @ found.x, root @ np.linalg.solve(found.jac.T @ found.jac, root.T)

    first = Likelihood(coupons, [np.nan_to_num(x.measured) for x in coupons])
    values, covariance = best(first, factors.prior, np.zeros(len(factors)) if start is None else start)
    # MacKay's rule: the factors that the tests tell show how far off the others may be.
    told = len(factors) - np.trace(np.linalg.solve(factors.prior, covariance))
    prior = factors.prior * max(1.0, values @ np.linalg.solve(factors.prior, values) / max(told, 1))
    likelihood = Likelihood.learned(coupons, run(*values).answer)
    values, covariance = best(likelihood, prior, values)
    fit = Fit(values, covariance, prior, run(*values), slopes(*values), likelihood)
    # No factor explains what is left of the misfit, but the band must hold it.
    left = np.mean(np.square(misfits(coupons, fit.run.answer)[:, 1]))
    return replace(fit, covariance=covariance + left * np.outer(factors.every_stress, factors.every_stress))


def errors(coupon: Coupon, answer: Array, noise: bool = True) -> Array:
    """Relative L2 errors, of the gauges and of the stress; with the `noise`, or less its share."""
    found = np.zeros(2)
    for loaded in {*coupon.loaded[coupon.channels].tolist()}:
        channels = coupon.channels[coupon.loaded[coupon.channels] == loaded]
        measured, sizes = coupon.measured[1:, channels], coupon.sizes[channels]
        square = (answer[1 : len(coupon), channels] - measured) ** 2 - (not noise) * coupon.noise[1:, channels] ** 2
        found[int(loaded)] = np.sqrt(np.maximum(square.mean(), 0) / max(np.mean(measured**2), np.mean(sizes**2) / 10))
    return found


def misfits(coupons: list[Coupon], answer: Array) -> Array:
    """(tests, 2): the `errors` that neither noise nor the scatter of repeats explains."""
    scales = 1 + specimen_deviations(coupons, answer)[0]
    cases = zip(coupons, answer, scales, strict=True)
    return np.array([errors(x, own * np.where(x.loaded, scale, 1), noise=False) for x, own, scale in cases])


def left_out(factors: Factors, coupons: list[Coupon], fit: Fit) -> list[tuple[Array, Array]]:
    """Each test's answer and its deviation, (rows, components), from a fit to the others. None for a lone test.

    Repeats are left out together, unless there is no other test.
    """
    groups = repeats(coupons)
    groups = groups if len(groups) > 1 else [[number] for number in groups[0]]
    found = {}
    for fold in range(min(len(groups), _FOLDS) if len(groups) > 1 else 0):
        out = [number for group in groups[fold::_FOLDS] for number in group]
        others = fitted(Rig(factors, [x for number, x in enumerate(coupons) if number not in out]), fit.values)
        answers = Rig(factors, [coupons[number] for number in out]).run(others.values).answer
        for number, answer in zip(out, answers, strict=True):
            rows = slice(len(coupons[number]))
            found[number] = answer[rows], deviation(fit.slopes[number, rows], others.covariance)
    return [found[number] for number in sorted(found)]


def deviation(slopes: Array, covariance: Array) -> Array:
    return np.sqrt(((slopes @ covariance) * slopes).sum(axis=-1).clip(0))
