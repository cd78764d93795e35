"""Random strain paths, (steps + 1, 3) with engineering shear and an unloaded first row."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.interpolate import make_interp_spline

from ..material import Array
from ..settings import positive, within

MAX_PATHS = 1_000_000
MAX_STEPS = 100_000
# From (mean normal strain, half the difference, tensor shear) to Voigt.
_TO_VOIGT = np.array([[1.0, 1.0, 0.0], [1.0, -1.0, 0.0], [0.0, 0.0, 2.0]])


@dataclass(frozen=True)
class Family:
    """`count` paths of one kind.

    `amplitude` bounds each tensor component of a "paper" path's control points. A "structure" path draws
    its own, log-uniformly from `min_amplitude` to `amplitude`.
    """

    kind: Literal["paper", "structure"] = "paper"
    count: int = 100
    steps: int = 100
    amplitude: float | None = None
    min_amplitude: float | None = None

    def __post_init__(self) -> None:
        within(self, count=(1, MAX_PATHS), steps=(2, MAX_STEPS))
        positive(self, "amplitude", "min_amplitude")

    def path(self, rng: np.random.RandomState) -> Array:
        if self.kind == "paper":
            return paper_path(rng, self.amplitude or 0.1, self.steps)
        largest = self.amplitude or 0.12
        smallest = self.min_amplitude or largest / 30
        return structure_path(rng, np.exp(rng.uniform(np.log(smallest), np.log(largest))), self.steps)


def paper_path(rng: np.random.RandomState, amplitude: float, steps: int) -> Array:
    """A quadratic spline through zero and five equally spaced uniform control points."""
    controls = np.vstack([np.zeros(3), rng.uniform(-amplitude, amplitude, (5, 3))])
    path = make_interp_spline(np.linspace(0, 1, 6), controls, k=2)(np.linspace(0, 1, steps + 1))
    path[0] = 0.0
    return path * [1.0, 1.0, 2.0]


def structure_path(rng: np.random.RandomState, amplitude: float, steps: int) -> Array:
    """What a structure's points see: 2 to 7 legs, often near one line and reversing, mostly near isochoric."""
    legs = min(rng.randint(2, 8), steps)
    volumetric = rng.uniform(0, 0.25) if rng.rand() < 0.65 else rng.uniform(0.25, 1.2)

    def directions(count: int) -> Array:
        drawn = rng.normal(size=(count, 3)) * [volumetric, 1.0, 1.0]
        return drawn / np.linalg.norm(drawn, axis=1, keepdims=True)

    style = rng.rand()
    if style < 0.6:  # along one line, with reversals
        loads = rng.uniform(-0.3, 1, legs) * (-1.0) ** np.arange(legs)
        loads[0] = rng.uniform(0.4, 1)
        corners = loads[:, None] * directions(1) + rng.uniform(0, 0.15) * directions(legs)
    elif style < 0.75:  # one long leg, then small loops in any direction
        loops = np.exp(rng.uniform(np.log(0.03), np.log(0.5))) * directions(legs)
        corners = directions(1) + loops
    else:
        corners = rng.uniform(0.2, 1, (legs, 1)) * directions(legs)
    corners = np.vstack([np.zeros(3), corners * amplitude / np.linalg.norm(corners, axis=1).max()])

    lengths = np.linalg.norm(np.diff(corners, axis=0), axis=1)
    shares = np.sqrt(lengths) * rng.uniform(0.5, 1.5, legs)
    counts = 1 + np.diff(np.round(np.cumsum(shares) / shares.sum() * (steps - legs)), prepend=0).astype(int)
    rows = [corners[:1]]
    for start, end, count, length in zip(corners, corners[1:], counts, lengths, strict=False):
        # Legs start slowly, as flow does after a reversal, and bow a little.
        along = (np.arange(1, count + 1) / count)[:, None] ** rng.uniform(1, 1.8)
        bow = rng.uniform(0, 0.3) * length * directions(1)
        rows.append(start + along * (end - start) + along * (1 - along) * bow)
    return np.vstack(rows) @ _TO_VOIGT.T
