"""Scale the ensemble's spread so that its 95 % band covers 95 % of held-out paths.

The GRUs' spread gets a factor for each output, and the plastic network's posterior one more.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from umat_surrogate.data.paths import Paths
from umat_surrogate.materials.conventions import Z95
from umat_surrogate.materials.norms import ROUNDING
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.material import Surrogate
from umat_surrogate.surrogate.model import Model

from ..prediction import stepped
from .directions import resized
from .references import Means

MIN_PATHS = 5  # rows of one path err together, so fewer say nothing about coverage
_FOLDS = 5
_MOST_ROWS = 15_000
_EVENNESS = 1.0  # weight of equal coverage over kinds of path and components, against a narrow band
_SOFTNESS = 0.05  # of the band's edge, in its logarithm, so that coverage is smooth
_ALIKE = 0.002  # pulls the outputs' factors together where the data cannot tell them apart
_KEPT = 0.05  # against widening the GRUs' spread in place of the network's, which is what grows far from the data
_DRAWS = 2.0  # independent errors that a noisy path's rows and components count for
_PRIOR = (0.7, 0.3)  # deviations of the factors' logarithms on noisy paths: of their mean, and about it


class Rows(NamedTuple):
    """Held-out rows. A component's variance is a quadratic form in the factors."""

    error: Array  # (rows, components), less what rounding explains
    noise: Array  # the reference's own variance
    forms: Array  # (rows, components, scales, scales)
    kind: Array
    path: Array

    def select(self, chosen: Array | slice) -> "Rows":
        return Rows(*(part[chosen] for part in self))

    def variance(self, scales: Array) -> Array:
        return (self.forms.reshape(*self.error.shape, -1) @ np.outer(scales, scales).ravel() + self.noise).clip(1e-300)

    def surprise(self, scales: Array) -> float:
        """The mean negative log density of a Gaussian."""
        variance = self.variance(scales)
        return float((np.log(variance) + np.minimum(self.error**2 / variance, 25)).mean() / 2)

    def shortfall(self, scales: Array) -> Array:
        """The logarithm of how many times wider the band would have to be, to hold each entry."""
        return np.log(self.error / (Z95 * np.sqrt(self.variance(scales)))).clip(-10, 10)


def calibrated(model: Model, held_out: Means) -> tuple[Model, float | None]:
    """The calibrated model, and the coverage of each fifth of the paths under the scales that the others give."""
    c, exact = model.spec.components, held_out.noise is None
    rows = _rows(model, held_out)
    if len(np.unique(rows.path)) < (2 if exact else MIN_PATHS):
        return model, None
    fit: Callable[[Rows, Array, int, int], tuple[Array, float]] = _fit if exact else _fit_noisy
    scales = fit(rows, np.full(rows.forms.shape[-1], 2.0), c, 60)[0]
    folds = np.unique(rows.path, return_inverse=True)[1] % _FOLDS
    inside = [
        rows.select(folds == fold).shortfall(fit(rows.select(folds != fold), scales, c, 15)[0]) <= 0
        for fold in np.unique(folds)
    ]
    model = resized(model, scales[c]) if model.direction_count else model
    factors = np.resize(scales[:c], model.spec.outputs)
    return model.with_top(calibration=tuple(factors.tolist())), float(np.concatenate(inside).mean())


def likeliest_size(model: Model, draws: Paths) -> float | None:
    """The factor on the network's posterior under which, alone, the stress of `draws` is likeliest."""
    rows = _rows(model, Means(draws))
    alone = np.eye(rows.forms.shape[-1])[-1]
    if not len(rows.path):
        return None
    start = np.quantile(rows.shortfall(alone), 0.9, keepdims=True).ravel()
    return float(np.exp(_least(lambda x: rows.surprise(alone * np.exp(x)), start, 60)[0][0]))


def _rows(model: Model, means: Means) -> Rows:
    spec, c, data = model.spec, model.spec.components, means.data
    model = model.with_top(calibration=None)
    material, to_stress, true = (
        Surrogate(model, dtype="float32", threads=1),
        spec.to_stress[:c, :c],
        np.asarray(data.stress),
    )
    sampled = data.loaded & (np.random.default_rng(0).random(data.loaded.shape) * data.loaded.sum() < _MOST_ROWS)
    # With its factors at zero, the same state gives the network's part of the offsets.
    network = Surrogate(model.with_top(calibration=(0.0,) * spec.outputs), dtype="float32", threads=1)
    parts = []
    for step, active, response in stepped(material, data):
        kept = sampled[active, step]
        paths, state = active[kept], response.state[kept]
        error = np.abs(response.stress[kept] - true[paths, step])
        scatter = 0 * error if response.aleatoric_std is None else response.aleatoric_std[kept]
        both = (material.member_offsets(state), network.member_offsets(state))
        parts.append((error, scatter.astype(float) ** 2, *both, paths, 0 * paths + step))
    error, scatter, whole, shared, path, row = map(np.concatenate, zip(*parts, strict=True))
    error = (error.astype(float) - ROUNDING * np.abs(true).max()).clip(1e-300)
    kind = np.zeros(len(path), int) if data.kind is None else np.unique(data.kind, return_inverse=True)[1][path]
    # A few repeats give a rough variance, so only its size is taken from them, and its course from the model.
    noise = 0 * error if means.noise is None else scatter * (means.noise[path, row] / scatter.clip(1e-300)).mean(axis=0)
    columns = [((whole - shared) @ np.linalg.inv(to_stress).T)[:, :, None] * to_stress]
    offsets = np.concatenate(columns + [shared[..., None]] * bool(model.direction_count), axis=-1).swapaxes(1, 2)
    forms = offsets.swapaxes(2, 3) @ offsets / (model.members - 1)
    # Rows without spread lie in the virgin core, which no factor changes.
    spread = np.trace(forms, axis1=2, axis2=3).min(axis=1) > 0
    return Rows(error, noise, forms, kind, path).select(spread & np.isfinite(error).all(axis=1))


def _least(loss: Callable[[Array], float], start: Array, effort: int) -> tuple[Array, float]:
    options = {
        "initial_simplex": start + np.vstack([0 * start, 0.7 * np.eye(len(start))]),
        "maxfev": effort * len(start),
    }
    result = minimize(loss, start, method="Nelder-Mead", options=options)
    return result.x, float(result.fun)


def _fit_noisy(rows: Rows, start: Array, factors: int, effort: int) -> tuple[Array, float]:
    """The most probable factors. They stay near 1 unless the paths show, through their noise, that this is wrong."""
    draws = _DRAWS * len(np.unique(rows.path))

    def loss(x: Array) -> float:
        prior = (x.mean() / _PRIOR[0]) ** 2 + len(x) * x.var() / _PRIOR[1] ** 2
        return float(draws * rows.surprise(np.exp(x)) + prior / 2)

    logarithms, least = _least(loss, np.log(start), effort)
    return np.exp(logarithms), least


def _fit(rows: Rows, start: Array, factors: int, effort: int) -> tuple[Array, float]:
    """The scales, and their loss: the quantile loss of the band's logarithm, and the unevenness of its coverage."""
    kinds = [rows.select(rows.kind == kind) for kind in np.unique(rows.kind)]
    shares = np.sqrt([len(np.unique(part.path)) for part in kinds])

    def quantiles(shortfalls: list[Array]) -> Array:
        return np.array([np.quantile(item, 0.95) for item in shortfalls])

    def loss(logarithms: Array) -> float:
        found = [part.shortfall(np.exp(logarithms)) for part in kinds]
        narrow = [np.maximum(0.95 * item, -0.05 * item).mean() for item in found]
        covered = np.array([expit(-item / _SOFTNESS).mean() for item in found])
        even = (covered - 0.95) ** 2 / 1e-3 + [0.2 * (np.quantile(item, 0.95, axis=0) ** 2).mean() for item in found]
        own = logarithms[:factors]
        prior = _ALIKE * own.var() + _KEPT * (len(start) > factors) * (own.clip(min=0) ** 2).sum()
        return float(np.average(narrow + _EVENNESS * even, weights=shares) + prior)

    centre = np.log(start) + np.quantile(rows.shortfall(start), 0.95)
    logarithms, least = _least(loss, centre, effort)
    wanting = np.average(quantiles([part.shortfall(np.exp(logarithms)) for part in kinds]), weights=shares)
    return np.exp(logarithms + wanting), least
