"""How a test may differ from the model with the right factors: by noise, by its specimen, and by the model's form.

The last two are alike in neighbouring rows, so a test of ten thousand rows says little more than one of fifty.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from umat_surrogate.support.arrays import Array

from .coupon import Coupon, repeats

USUAL_SCATTER = 0.02  # of a specimen's stress, until repeats tell
_FORMS = 0.01 * 1.4 ** np.arange(12)  # the errors of form that are tried; none is less than the first
_REACH = 0.5  # of an error of form, along a curve whose peak strain and stress are 1
_LEAST_NOISE = 0.003  # of a channel's peak


@dataclass(frozen=True)
class Likelihood:
    """Deviations are relative. `curves` stand for each test's true (rows, components), and give errors their size."""

    coupons: list[Coupon]
    curves: list[Array]
    scatter: float = USUAL_SCATTER
    form: tuple[float, float] = (0.06, 0.03)  # of a gauge's strain, and of a stress

    @classmethod
    def learned(cls, coupons: list[Coupon], answer: Array) -> "Likelihood":
        """The one under which a fit's `answer` is likeliest."""
        curves = [own[: len(coupon)] for coupon, own in zip(coupons, answer, strict=True)]
        deviations, freedom = specimen_deviations(coupons, answer)
        scatter = np.sqrt((USUAL_SCATTER**2 + deviations @ deviations) / (1 + freedom))
        surprise = np.zeros((len(_FORMS), 2))
        for i, form in enumerate(_FORMS):
            for (number, channel), matrix in cls(coupons, curves, scatter, (form, form)).whiteners(False).items():
                white = matrix @ (curves[number] - coupons[number].measured)[1:, channel]
                surprise[i, int(coupons[number].loaded[channel])] += white @ white / 2 - np.log(matrix.diagonal()).sum()
        return cls(coupons, curves, float(scatter), tuple(_FORMS[surprise.argmin(axis=0)]))

    def whiteners(self, pooled: bool = True) -> dict[tuple[int, int], Array]:
        """For each test and channel, the matrix that makes its errors independent, and of variance 1.

        Repeats share the model's error of form. When they are `pooled`, it counts once.
        """
        counts = {number: len(group) if pooled else 1 for group in repeats(self.coupons) for number in group}
        found = {}
        for number, (coupon, curve) in enumerate(zip(self.coupons, self.curves, strict=True)):
            shape = np.column_stack(
                [coupon.strain / np.abs(coupon.strain).max(), (curve / coupon.sizes)[:, coupon.main]]
            )
            arc = np.linalg.norm(np.diff(shape, axis=0), axis=1).cumsum()
            near = np.exp(-np.abs(arc[:, None] - arc) / _REACH)
            for channel in coupon.channels:
                own, size, loaded = curve[1:, channel], coupon.sizes[channel], int(coupon.loaded[channel])
                form = self.form[loaded] * np.hypot(own, size / 3)
                whole = np.array([self.scatter * own, coupon.slack_doubt[1:] * loaded])
                covariance = counts[number] * near * np.outer(form, form) + whole.T @ whole
                covariance += np.diag(coupon.noise[1:, channel] ** 2 + (_LEAST_NOISE * size) ** 2)
                found[number, channel] = solve_triangular(np.linalg.cholesky(covariance), np.eye(len(own)), lower=True)
        return found


def whitened(whiteners: dict[tuple[int, int], Array], values: Array) -> Array:
    """From (tests, rows, components, ...) to one row for each thing measured."""
    return np.concatenate([matrix @ values[i, 1 : len(matrix) + 1, j] for (i, j), matrix in whiteners.items()])


def specimen_deviations(coupons: list[Coupon], answer: Array) -> tuple[Array, int]:
    """How much stronger each specimen is than the mean of its repeats; and the degrees of freedom of that."""
    pairs = [(x.curve[1], own[: len(x), x.main]) for x, own in zip(coupons, answer, strict=True)]
    scales, groups = np.array([measured @ own / (own @ own) for measured, own in pairs]), repeats(coupons)
    for group in groups:
        scales[group] /= scales[group].mean()
    return scales - 1, len(coupons) - len(groups)
