"""The plastic network's weights, and the limits that its definition and its kernel share."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Array
from ..layout import blocks_of, size_of
from ..slider_laws import Law

MAX_SLIDERS, MAX_MODES, MAX_FEATURES, MAX_DIRECTIONS = 256, 64, 64, 64
EVALUATIONS = 200  # of the balance in one increment, line searches included
SURFACE_ROUNDINGS = 16
_TOLERANCE = {"float64": 1e-12, "float32": 4e-6}
ACCURACY = {"float64": 3e-8, "float32": 3e-4}  # of a slider's excess before its last refinement
SPRING = 1e-5  # this share of the stiffness never flows, so that rounding leaves the energy convex


class SliderWeights(NamedTuple):
    rows: Any  # (sliders, components, modes + components): U, then A
    constants: Any  # (sliders, those of the law): y, H, Q and t first
    zz: Any  # (sliders, components): stress_zz per slip
    clock: Any  # (sliders,): the strain that a unit of slip counts for
    features: Any  # (features, sliders * (components + 1)): what the GRU reads of forces and accumulated slips


class SliderState(NamedTuple):
    """The parts of the plastic network's state, which is that of its last flow."""

    strain: Any  # (components,), in the network's coordinates
    plastic: Any  # (components + 1,): the plastic strain, and its stress_zz
    forces: Any  # (sliders * components,)
    slipped: Any  # (sliders,): in all


class DirectionState(NamedTuple):
    """What one direction of the posterior has changed."""

    stress: Any  # (components,)
    plastic: Any  # (components,)
    forces: Any  # (sliders * components,), less what its change of the strain's coordinates adds
    slipped: Any  # (sliders,)


@dataclass(frozen=True)
class SliderShape:
    components: int
    sliders: int
    modes: int
    features: int
    law: Law
    terms: int = 0  # of the parameters

    @property
    def blocks(self) -> list[tuple[int, ...]]:
        k, c = self.sliders, self.components
        return [(k, c, self.modes + c), (k, self.law.size), (k, c), (k,), (self.features, k * (c + 1))]

    @property
    def size(self) -> int:
        return size_of(self.blocks)

    @property
    def states(self) -> SliderState:
        """The size of each part."""
        return SliderState(self.components, self.components + 1, self.sliders * self.components, self.sliders)

    @property
    def direction_states(self) -> DirectionState:
        return DirectionState(self.components, self.components, self.sliders * self.components, self.sliders)

    @property
    def trend_blocks(self) -> list[tuple[int, ...]]:
        """What one term adds: to the constants' logarithms, to the strain's stretch, and to the elastic stress_zz."""
        return [(self.sliders, self.law.size), (self.components, self.components), (self.components,)]

    @property
    def direction_blocks(self) -> list[tuple[int, ...]]:
        """The change of the rows; then, for a constant and for each term, those of the first two `trend_blocks`."""
        return [self.blocks[0], (1 + self.terms, self.sliders * self.law.size + self.components**2)]

    def unpack_directions(self, flat: Any) -> list[Any]:
        return blocks_of(flat, self.direction_blocks)

    def starts(self, first: int = 0) -> SliderState:
        """Where each part starts, if the first does there."""
        return SliderState._make(accumulate(self.states[:-1], initial=first))

    def unpack(self, flat: Any) -> SliderWeights:
        return SliderWeights(*blocks_of(flat, self.blocks))


def tolerance(law: Law, dtype: str) -> float:
    """Of the balance, relative to the forces that slip. A return that is found by iteration has more rounding."""
    return _TOLERANCE[dtype] * (1 if law.exact else 6)


def flattened(weights: SliderWeights) -> Array:
    """The one row that a model stores."""
    return np.concatenate([np.ravel(part) for part in weights], dtype=np.float32)[None]


def normalised(free: Array) -> Array:
    """Any rows (forces, then plain springs; modes + components) with their columns made orthonormal, modes first."""
    return np.linalg.solve(np.linalg.cholesky(free.T @ free), free.T).T


def is_sound(weights: SliderWeights, law: Law) -> bool:
    """Whether the weights store a convex energy and keep the law's promises, as all that training gives do."""
    rows = weights.rows.astype(float).reshape(-1, weights.rows.shape[-1])
    return bool(
        law.admits(weights.constants) and weights.clock.min() > 0 and np.linalg.eigvalsh(rows.T @ rows).max() < 1
    )


def energy_basis(stiffness: Array, energy: float) -> Array:
    """The upper triangular B with BᵀB = stiffness / energy: from strain to the network's coordinates."""
    return np.linalg.cholesky(stiffness / energy).T
