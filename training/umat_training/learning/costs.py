"""What a path will cost to simulate, from what earlier ones did."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from umat_surrogate.data.paths import Paths
from umat_surrogate.support.arrays import Array

from .design import Grid

_RIDGE = 1.0  # a few paths say little of a slope
_SHORTEST = 1e-6  # seconds; some clocks tick too slowly to see a cheap path


class Simulated(NamedTuple):
    paths: Paths
    seconds: Array  # of one core, for each path


def expected_seconds(done: Mapping[Grid, Simulated], paths: Paths) -> dict[Grid, Array]:
    """A step costs a factor of its grid, times a power of its size: a long step needs more iterations."""
    sizes = {grid: _step_size(some.paths) for grid, some in done.items()}
    rates = {grid: np.log(some.seconds.clip(_SHORTEST) / (some.paths.lengths - 1)) for grid, some in done.items()}
    x, y = (np.concatenate([values - values.mean() for values in table.values()]) for table in (sizes, rates))
    power = np.clip(x @ y / (x @ x + _RIDGE), 0, 1)

    def work(some: Paths) -> Array:
        return (some.lengths - 1) * np.exp(power * _step_size(some))

    return {g: work(paths) * some.seconds.clip(_SHORTEST).sum() / work(some.paths).sum() for g, some in done.items()}


def _step_size(paths: Paths) -> Array:
    """The logarithm of each path's mean one."""
    travelled = np.linalg.norm(np.diff(paths.strain, axis=1), axis=2).sum(axis=1)
    return np.log(travelled.clip(1e-30) / (paths.lengths - 1))
