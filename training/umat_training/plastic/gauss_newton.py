"""Fit the plastic network: stochastic gradients, preconditioned by a damped Gauss-Newton matrix.

The matrix is the mean outer product of gradients along random combinations of a path's errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from umat_surrogate.data.paths import Paths
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.kernel.sliders import Sliders
from umat_surrogate.surrogate.layout import strain_basis, stress_basis
from umat_surrogate.surrogate.model import Model

from ..optimisation.lengths import LengthGroups
from ..symmetries import Symmetry
from .free_sliders import FreeSliders
from .sliders import backward, forward, in_terms, lanes, told

_MOMENTUM = 0.8
_SMALLEST_ERROR = 2e-3  # below this share, a path's error counts as its square
NOISY_ERROR = 0.15  # the same for a noisy path
NOISY_SIZE = (0.1, 10.0)  # limits of the predicted stress's square over the data's
_PROBES = 8
_FEW = 16  # paths, which are then drawn together whatever their lengths
_ROWS_PER_WEIGHT = 1.5
_RATE = 0.15
_DAMPING = (3.0, 0.1)  # at the start, and from a quarter of the way on; over the matrix's median diagonal entry
_NOISY_DAMPING = 10.0  # of a refit on noisy paths, which can tell only the best-determined directions from their noise
_LONGEST = 0.1  # change of any one number in a step


@dataclass(frozen=True)
class Source:
    """Paths to fit, and their share of the loss.

    The error of a `noisy` path is squared, so that the fit is a mean and not a median. It is also relative to the
    predicted stress, component by component: against their own, weak specimens would count for more than strong ones.
    """

    data: Paths
    share: float = 1.0
    noisy: bool = False


class Misfit:
    """The mean over paths of the relative error, of each component and of the deviator's."""

    def __init__(
        self,
        model: Model,
        sources: Sequence[Source],
        free: FreeSliders,
        symmetry: Symmetry | None = None,
        lag: float = 0.0,
    ) -> None:
        """Of `model`, only the settings and the stiffness count. A `lag` is that of the gradients."""
        c, basis, self._spec, self._lag = free.components, model.slider_basis, model.spec, lag
        self.noisy = all(source.noisy for source in sources)
        self.free, self.basis, self._sources, self._symmetry = free, basis, sources, symmetry or Symmetry()
        # Of a few paths, the matrix could miss a whole group. Round sliders bear that, and released runs go on so.
        together = [free.law.apart and len(source.data) <= _FEW for source in sources]
        self._groups = [LengthGroups(s.data.lengths ** (not one)) for s, one in zip(sources, together, strict=True)]
        self._into, self._to_stress = strain_basis(c), model.top.energy_scale * strain_basis(c).T
        self._measures = np.vstack([np.eye(c), stress_basis(c, False, model.spec.stiff_axis)[1:]])

    def gradient(self, theta: Array, rng: np.random.Generator, paths: int) -> tuple[float, Array]:
        net = self.free.packed(theta)
        losses, parts = zip(*(self._drawn(theta, net, rng, 0) for _ in range(-(-paths // lanes(net)))), strict=True)
        means = [np.concatenate(part).mean(axis=0, keepdims=True) for part in zip(*parts, strict=True)]
        return float(np.mean(losses)), self.free.pull_back(theta, self.basis, *means)[0].astype(float)

    def curvature(self, theta: Array, rng: np.random.Generator) -> Array:
        """The upper triangle of the Gauss-Newton matrix."""
        net, size = self.free.packed(theta), self.free.size
        groups = -(-int(_ROWS_PER_WEIGHT * size) // (_PROBES * lanes(net)))
        rows = np.concatenate(
            [self.free.pull_back(theta, self.basis, *self._drawn(theta, net, rng, _PROBES)[1]) for _ in range(groups)]
        )
        # A path that just grazes a limit can have a gradient that would drown all others.
        lengths = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30
        rows *= np.minimum(1, 3 * np.quantile(lengths, 0.9) / lengths)
        return blas.ssyrk(1 / len(rows), rows.T)

    def rows(self, theta: Array, rng: np.random.Generator, probes: int) -> Array:
        """(paths, probes, weights): those of the Gauss-Newton matrix, for each path of the first source."""
        net, source = self.free.packed(theta), self._sources[0]
        found, w = np.empty((len(source.data), probes, self.free.size), np.float32), lanes(net)
        for paths in np.array_split(np.argsort(source.data.lengths, kind="stable"), -(-len(found) // w)):
            parts = self._group(theta, net, source, np.resize(paths, w), rng, probes)[1]
            rows = self.free.pull_back(theta, self.basis, *parts).reshape(probes, w, -1)
            found[paths] = rows[:, : len(paths)].swapaxes(0, 1)
        return found

    def _drawn(self, theta: Array, net: Sliders, rng: np.random.Generator, probes: int) -> tuple[float, list[Array]]:
        shares = np.array([source.share for source in self._sources])
        number = rng.choice(len(shares), p=shares / shares.sum())
        return self._group(theta, net, self._sources[number], self._groups[number].draw(rng, lanes(net)), rng, probes)

    def _group(
        self, theta: Array, net: Sliders, source: Source, paths: Array, rng: np.random.Generator, probes: int
    ) -> tuple[float, list[Array]]:
        """One register of paths: their loss, and each one's gradients of it, or else of `probes` random sums."""
        strain, stress, used = self._turned(source.data, paths, rng)
        dt, terms = (None if x is None else x[1:] for x in told(self._spec, source.data, paths, len(strain) + 1))
        c, bases, noisy = self.free.components, self.free.network(theta, self.basis).bases, source.noisy
        measure = self._measures @ self._to_stress
        total = in_terms(bases, terms, strain)
        trace = forward(net, total, dt, terms)
        elastic, target = total - trace.plastic[:, :c].cumsum(axis=0, dtype=float), self._measures @ stress
        predicted, sizes = measure @ in_terms(bases.swapaxes(1, 2), terms, elastic), self._sizes(target * used)
        if noisy:
            sizes = self._sizes(predicted * used).clip(*np.multiply.outer(NOISY_SIZE, sizes))
        weight = used / np.sqrt(np.where(sizes > 0, sizes, np.inf))
        error = weight * (predicted - target)
        norms = np.sqrt((error**2).sum(axis=0) + (NOISY_ERROR if noisy else _SMALLEST_ERROR) ** 2)
        if probes:
            by_error = (rng.integers(0, 2, (probes, *error.shape), np.int8) * 2 - 1) / np.sqrt(norms * len(norms))
        else:
            by_error = (error / (norms * len(norms)))[None]
        by_stress = measure.T @ (weight * by_error)
        by_elastic = in_terms(bases, terms, by_stress)
        by_rows, by_constants, by_total = backward(net, trace, -by_elastic, self._lag)
        by_bases = np.zeros((len(by_rows), lanes(net), len(bases), c, c))
        for term in (0, *(1 + term for term in self.free.fitted)) if self.free.fits_stiffness else ():
            factor = trace.terms[:, [term]]
            by_bases[:, :, term] = (by_total + by_elastic).transpose(0, 3, 2, 1) @ (factor * strain).transpose(2, 0, 1)
            by_bases[:, :, term] += (factor * elastic).T @ by_stress.transpose(0, 3, 1, 2)
        parts = [part.swapaxes(1, 2).reshape(-1, part.shape[1]) for part in (by_rows, by_constants)]
        return float(norms.mean()), [*parts, by_bases.reshape(-1, len(bases), c, c)]

    def _sizes(self, values: Array) -> Array:
        """(measures, paths): the square that an error is measured against, its own and some of the deviator's."""
        c, sizes = self.free.components, (values**2).sum(axis=0)
        deviator = sizes[min(c, len(sizes) - 1) :].mean(axis=0) + 1e-4 * sizes.mean(axis=0)
        return sizes + deviator * np.where(np.arange(len(sizes)) < c, 0.02, 1.0)[:, None]

    def _turned(self, data: Paths, paths: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Strain in basis coordinates, Voigt stress and the rows in use, each (steps, ., paths)."""
        steps = max(data.lengths[paths].max(), 2)
        strain = self._into @ data.strain[paths, :steps].transpose(1, 2, 0)
        stress = np.asarray(data.stress)[paths, :steps].transpose(1, 2, 0)
        if any(self._symmetry):
            turns, into = (
                self._symmetry.turns(rng, len(paths), self.free.components),
                stress_basis(self.free.components, False),
            )
            strain, stress = (turns @ strain.T).T, (np.linalg.inv(into) @ turns @ into @ stress.T).T
        used = (np.arange(1, steps)[:, None] < data.lengths[paths])[:, None]
        return strain[1:], stress[1:], used


class Descent:
    """Steps on a state of plain arrays. The matrix follows from that state, so a checkpoint need not hold it.

    The matrix is that of `metric`. If that holds more paths than `misfit`, the steps change the answers on them least.
    """

    def __init__(self, misfit: Misfit, metric: Misfit, batch: int, seed: int, warm: bool) -> None:
        self._misfit, self._metric, self._batch, self._seed, self._warm = misfit, metric, batch, seed, warm
        self._factor: tuple[int, Array] | None = None
        self._longest_wait = int(np.clip(misfit.free.size // 25, 30, 150))

    def start(self, theta: Array) -> dict[str, Array]:
        return {"theta": theta, "velocity": 0 * theta, "anchor": theta, "clock": np.zeros(4)}

    def step(self, state: dict[str, Array], rng: np.random.Generator, progress: float) -> float:
        count, due, anchored, then = state["clock"]  # the matrix dates from step `anchored`, at progress `then`
        if count >= due:
            wait = self._longest_wait if self._warm else min(15 + count // 2, self._longest_wait)
            state["anchor"], due, anchored, then = state["theta"], count + wait, count, progress
        state["clock"] = np.array([count + 1, due, anchored, then])
        if self._factor is None or self._factor[0] != anchored:
            self._factor = (anchored, self._factorised(state["anchor"], int(anchored), float(then)))
        loss, gradient = self._misfit.gradient(state["theta"], rng, self._batch)
        factor = self._factor[1]
        direction = blas.strsv(factor, blas.strsv(factor, gradient.astype(np.float32), trans=1))
        # The matrix holds nearby only: no step may promise more than the whole loss, or move the weights far.
        direction = direction * min(1.0, np.sqrt(2 * loss / max(gradient @ direction, 1e-30)))
        state["velocity"] = _MOMENTUM * state["velocity"] + (1 - _MOMENTUM) * direction
        move = _RATE * (1 - progress) * state["velocity"]
        state["theta"] = self._misfit.free.settled(
            state["theta"] - move * min(1, _LONGEST / (np.abs(move).max() + 1e-30))
        )
        return loss

    def _factorised(self, theta: Array, count: int, progress: float) -> Array:
        matrix = self._metric.curvature(theta, np.random.default_rng([self._seed, count, 1]))
        ramp = 1.0 if self._warm else min(4 * progress, 1)
        last = _NOISY_DAMPING if self._warm and self._misfit.noisy else _DAMPING[1]
        damping = _DAMPING[0] * (last / _DAMPING[0]) ** ramp * np.median(matrix.diagonal()) + 1e-12
        while True:
            matrix[np.diag_indices_from(matrix)] += damping
            factor, failed = lapack.spotrf(matrix)
            if not failed or not np.isfinite(damping):
                return factor
            damping *= 4
