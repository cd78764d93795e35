"""Laplace's approximation over the plastic network's weights: N(0, (H + d)⁻¹), with the fit's Gauss-Newton matrix H."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack, solve_triangular

from umat_surrogate.data.paths import Paths
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.model import Model

from ..prediction import predict
from ..symmetries import Symmetry
from .free_sliders import FreeSliders, Network
from .gauss_newton import Misfit, Source

LAG = 0.25  # see `Law.sensitivities`; about the change of a slider's limit along a direction
DAMPING = 1e-3  # d, over the median of H's diagonal
_ROUNDS = 2  # times the rows that a step of the fit takes for H: its smallest values decide here
_DIFFERENCE = 1e-4  # the largest change of a free number


def gradient_rows(model: Model, paths: Paths, probes: int, rng: np.random.Generator) -> Array:
    """(paths, probes, weights), whose mean outer product over the probes is a path's share of H.

    Where `paths` has no stress, the model's own stands in.
    """
    if paths.stress is None:
        paths = replace(paths, stress=predict(model.select(residual=False), paths).stress)
    misfit, theta = _misfit(model, [Source(paths)], Symmetry())
    return misfit.rows(theta, rng, probes)


def drawn_directions(
    model: Model, sources: Sequence[Source], symmetry: Symmetry, count: int, rng: np.random.Generator
) -> Array:
    """(count, weights), as a model stores them. Their common size is for the caller to set."""
    misfit, theta = _misfit(model, sources, symmetry)
    matrix = np.asfortranarray(sum(misfit.curvature(theta, rng) for _ in range(_ROUNDS)), float)
    diagonal = matrix.diagonal().copy()
    damping = DAMPING * np.median(diagonal[diagonal > 0]) if diagonal.any() else 1.0
    while True:
        np.fill_diagonal(matrix, diagonal + damping)
        factor, failed = lapack.dpotrf(matrix)
        if not failed or not np.isfinite(damping):
            break
        damping *= 4
    draws, free = solve_triangular(factor, rng.normal(size=(len(theta), count)), check_finite=False).T, misfit.free
    here, steps = free.network(theta, misfit.basis), _DIFFERENCE / np.abs(draws).max(axis=1)
    nearby = [free.network(free.settled(theta + step * x), misfit.basis) for step, x in zip(steps, draws, strict=True)]
    return np.array([direction(model, here, other) / step for other, step in zip(nearby, steps, strict=True)])


def direction(model: Model, here: Network, there: Network) -> Array:
    """The change from one network to another nearby, in the layout of `SliderShape.direction_blocks`."""
    law, inverse = model.spec.slider_shape().law, np.linalg.inv(here.bases[0])
    before, after = (np.where(law.scaled, np.log(x.constants.clip(1e-300)), x.constants) for x in (here, there))
    constants = np.concatenate([(after - before)[None], there.growth - here.growth]).reshape(len(here.bases), -1)
    stretch = ((there.bases - here.bases) @ inverse).reshape(len(here.bases), -1)
    return np.r_[(there.rows - here.rows).ravel(), np.hstack([constants, stretch]).ravel()]


def _misfit(model: Model, sources: Sequence[Source], symmetry: Symmetry) -> tuple[Misfit, Array]:
    """With everything free that the band may change: the stiffness, and every term of the parameters."""
    free = FreeSliders.of(model.spec, True, range(model.spec.slider_shape().terms))
    return Misfit(model, sources, free, symmetry, LAG), free.from_model(model)
