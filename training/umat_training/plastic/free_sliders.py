"""The plastic network as a vector of free numbers, any of which give a convex energy and a sound law."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.kernel.sliders import Sliders, pack
from umat_surrogate.surrogate.layout import blocks_of, size_of
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.slider_laws import LAWS, Law
from umat_surrogate.surrogate.slider_laws.law import HARDENING
from umat_surrogate.surrogate.spec import Spec
from umat_surrogate.surrogate.stages.slider_weights import SPRING, SliderWeights, normalised

_YIELD = 2.5  # the yield strain over the core radius, which is the network's unit of strain
_LOGARITHMS = (-14.0, 10.0)
_STIFFNESS_GAIN = 0.3
_DIFFERENCE = 1e-5  # of a free number, for the constants' derivatives


class Network(NamedTuple):
    """All that decides a plastic network's stress, in float64."""

    rows: Array
    constants: Array
    growth: Array  # (terms, sliders, constants): of their logarithms
    bases: Array  # (1 + terms, components, components): from strain to the network's coordinates

    @classmethod
    def of(cls, model: Model) -> "Network":
        shape, weights, basis = model.spec.slider_shape(), model.sliders, model.slider_basis
        assert weights is not None
        trends = model.weights.get(model.name("trends"), np.zeros((0, size_of(shape.trend_blocks))))
        growth, stretch, _ = blocks_of(trends.astype(float), shape.trend_blocks)
        bases = np.concatenate([basis[None], stretch @ basis])
        return cls(weights.rows.astype(float), weights.constants.astype(float), growth, bases)

    @property
    def trends(self) -> Array:
        """As a model stores them, without stress_zz."""
        terms, (c, _) = len(self.growth), self.bases[0].shape
        stretch = np.triu(self.bases[1:] @ np.linalg.inv(self.bases[0]))
        parts = (self.growth.reshape(terms, self.constants.size), stretch.reshape(terms, c * c), np.zeros((terms, c)))
        return np.hstack(parts, dtype=np.float32)


@dataclass(frozen=True)
class FreeSliders:
    """theta holds the rows and the plain springs, the law's constants, and a change of the elastic stiffness.

    Then come the changes of those last two with each `fitted` one of the parameters' terms.

    The hardening stands as its logarithms. Rows are multiplied by the root of the number of sliders, so that all
    entries are of order one.
    """

    components: int
    sliders: int
    modes: int
    fits_stiffness: bool
    law: Law = LAWS["round"]
    timed: bool = False
    terms: int = 0
    fitted: tuple[int, ...] = ()

    @classmethod
    def of(cls, spec: Spec, fits_stiffness: bool, fitted: Iterable[int] = ()) -> "FreeSliders":
        shape = spec.slider_shape()
        sizes = (shape.components, shape.sliders, shape.modes)
        return cls(*sizes, fits_stiffness, shape.law, spec.levels[-1].timed, shape.terms, tuple(fitted))

    @cached_property
    def _bounds(self) -> Array:
        return np.transpose([_LOGARITHMS] * HARDENING + [(item.low, item.high) for item in self.law.added])

    def _constants(self, free: Array) -> Array:
        used = [self.timed or item.kind != "sensitivity" for item in self.law.added]
        return np.concatenate([np.exp(free[..., :HARDENING]), self.law.from_free(free[..., HARDENING:]) * used], -1)

    @cached_property
    def _blocks(self) -> list[tuple[int, ...]]:
        c, size = self.components, self.modes + self.components
        own = [(self.sliders, self.law.size), (c, c)]
        return [(self.sliders * c + size, size), *own, *((len(self.fitted), *block) for block in own)]

    @property
    def size(self) -> int:
        return size_of(self._blocks)

    def initial(self, rng: np.random.Generator, rate: float = 1.0, reads: Array | None = None) -> Array:
        """Sliders that mostly follow the deviator and yield about the yield strain; springs that hold the pressure.

        `rate` is a slow one of the data's, in the network's unit of strain. If given, `reads` is the part of the
        strain that sliders follow, its pressure too, and the springs hold the rest.
        """
        k, c, n, root = self.sliders, self.components, self.modes, np.sqrt(self.sliders)
        deviator = np.diag(np.r_[{1: 1.0, 3: 0.4, 6: 0.1}[c], np.ones(c - 1)])
        rows = np.concatenate([rng.normal(0, 0.3, (k, c, n)), deviator + rng.normal(0, 0.25, (k, c, c))], axis=-1)
        springs = root * np.diag(np.r_[np.full(n, 0.1), 1.2 if c > 1 else 0.05, np.full(c - 1, 0.05)])
        if reads is not None:
            rows[..., n:] = (rows[..., n:] - deviator + np.eye(c)) @ reads
            springs[n:, n:] = root * np.linalg.cholesky(1.0025 * np.eye(c) - reads.T @ reads).T
        limit = _YIELD * rng.lognormal(-0.2, 0.4, k) / root
        hardening = [limit, np.full(k, 3e-3), 0.4 * limit, np.exp(rng.uniform(1, 6, k)) / root]
        # A lone force has no shape of limit to find.
        added = [
            np.linspace(item.start[0], item.start[c > 1], k) + np.log(rate / root) * (item.kind == "rate")
            for item in self.law.added
        ]
        free, constants = np.vstack([rows.reshape(k * c, -1), springs]), np.transpose([*np.log(hardening), *added])
        return self.settled(np.r_[free.ravel(), constants.ravel(), np.zeros(size_of(self._blocks[2:]))])

    def from_model(self, model: Model) -> Array:
        """With the model's own basis as the start."""
        weights, fitted = Network.of(model), [*self.fitted]
        stretch = weights.bases[1:][fitted] @ np.linalg.inv(weights.bases[0]) / _STIFFNESS_GAIN
        rows = weights.rows.reshape(self.sliders * self.components, -1) / np.sqrt(1 - SPRING)
        values, vectors = np.linalg.eigh(np.eye(rows.shape[1]) - rows.T @ rows)
        springs = vectors * np.sqrt(values.clip(1e-7)) @ vectors.T
        hardening, added = np.hsplit(weights.constants, [HARDENING])
        constants = np.hstack([np.log(hardening.clip(1e-30)), self.law.to_free(added)])
        parts = (rows, springs, constants, np.zeros(self.components**2), weights.growth[fitted], stretch)
        return self.settled(np.concatenate([part.ravel() for part in parts]))

    def settled(self, theta: Array) -> Array:
        """The same network with its rows normalised, which the other methods take for granted."""
        free, constants, change, growth, stretch = blocks_of(theta, self._blocks)
        parts = (np.sqrt(self.sliders) * normalised(free), constants.clip(*self._bounds), change.clip(-2.5, 10))
        return np.concatenate([part.ravel() for part in (*parts, growth * self.law.scaled, np.triu(stretch))])

    def weights(self, theta: Array) -> SliderWeights:
        """Without read-outs: no stress_zz, no features, and a clock in the network's own unit."""
        k, c = self.sliders, self.components
        free, constants, *_ = blocks_of(theta, self._blocks)
        rows = free[: k * c].reshape(k, c, -1) * np.sqrt((1 - SPRING) / k)
        clock = np.linalg.norm(rows[..., -c:], axis=(1, 2)) / np.sqrt(max(c - 1, 1)) + 1e-6
        return SliderWeights(rows, self._constants(constants), np.zeros((k, c)), clock, np.zeros((0, k * (c + 1))))

    def network(self, theta: Array, start: Array) -> Network:
        """`start` takes strain to the network's coordinates, before any change of the stiffness."""
        _, _, change, own_growth, stretch = blocks_of(theta, self._blocks)
        growth, changes = np.zeros((self.terms, *self._blocks[1])), np.zeros((1 + self.terms, *change.shape))
        growth[[*self.fitted]], changes[0], changes[1:][[*self.fitted]] = own_growth, change, stretch
        bases = _STIFFNESS_GAIN * np.triu(changes) @ start
        bases[0] += start
        return Network(*self.weights(theta)[:2], growth, bases)

    def packed(self, theta: Array) -> Sliders:
        """Whoever follows a path with it applies the stretch."""
        trends = self.network(theta, np.eye(self.components)).trends
        return pack(self.weights(theta), self.law, np.float32, trends)

    def pull_back(self, theta: Array, start: Array, by_rows: Array, by_constants: Array, by_bases: Array) -> Array:
        """Gradients (count, size) by theta, from as many by the weights and by the `Network.bases`."""
        count, k, dtype, scaled = len(by_rows), self.sliders, by_rows.dtype, self.law.scaled
        free, constants, *_ = blocks_of(theta.astype(dtype), self._blocks)
        by_rows = by_rows.reshape(count, k * self.components, -1) * dtype.type(np.sqrt((1 - SPRING) / k))
        # Cholesky's factor takes back whatever would change the columns' lengths and angles.
        upper = np.triu(free[: k * self.components].T @ by_rows) / dtype.type(k)
        by_free = -free @ (upper + np.triu(upper, 1).swapaxes(1, 2))
        by_free[:, : k * self.components] += by_rows
        by_change = np.triu(by_bases @ start.T) * (_STIFFNESS_GAIN * self.fits_stiffness)
        shifts = _DIFFERENCE * np.eye(self.law.size)[:, None]
        slopes = (self._constants(constants + shifts) - self._constants(constants - shifts)) / (2 * _DIFFERENCE)
        slopes = np.where(scaled, np.eye(self.law.size)[:, None], slopes)  # those are their logarithms already
        by_constants, fitted = by_constants.reshape(count, 1 + self.terms, k, -1), [1 + term for term in self.fitted]
        by_own = by_constants[:, 0].swapaxes(0, 1) @ slopes.transpose(1, 2, 0).astype(dtype)
        parts = (
            by_free,
            by_own.swapaxes(0, 1),
            by_change[:, 0],
            by_constants[:, fitted] * scaled,
            by_change[:, fitted],
        )
        return np.concatenate([part.reshape(count, part[0].size) for part in parts], axis=1, dtype=dtype)
