"""Which paths a plastic network would learn most from: the design, on that network linearised in its weights.

The rows of a path need its strain alone, so any number of paths can be weighed before one is simulated.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from umat_surrogate.data.paths import Paths
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.model import Model

from ..plastic.posterior import gradient_rows
from ..prediction import thinned
from .design import Grid, best_first, covariance

OFFERED, TARGETS = 384, 192  # paths to pick among, and paths to lower the error along
_PROBES = 12  # independent observations that a path counts for
_TARGET_PROBES = 4
_DIRECTIONS = 400  # of the weights: those that change the stress most
_MOST_KNOWN = 400  # paths of a grid, which stand for all of them
_LEAST_MISFIT = 1e-3


def most_useful(
    network: Model,
    known: Mapping[Grid, Paths],
    candidates: Paths,
    costs: Mapping[Grid, Array],
    target: Paths,
    rng: np.random.Generator,
    misfit: float = 0.01,
    gap: float = 0.0,
) -> Iterator[tuple[int, Grid]]:
    """Candidates with a grid, by how far each should lower the relative error along `target`, for its cost.

    `misfit` is the network's relative error on paths that it was fitted to, which no more of them would remove, and
    `gap` the relative difference between the grids.
    """
    wanted, offered = _rows(network, target, _TARGET_PROBES, rng), _rows(network, candidates, _PROBES, rng)
    # In this unit a prior variance of 1 says that nothing is known of a typical path's stress.
    unit = np.sqrt(np.median(_sizes(wanted)[_sizes(wanted) > 0])) if wanted.any() else 1.0
    misfit, basis = max(misfit, _LEAST_MISFIT), _leading([wanted, offered], rng) / unit
    seen = {}
    for grid, paths in known.items():
        some = thinned(paths, _MOST_KNOWN)
        seen[grid] = _rows(network, some, _PROBES, rng) @ basis * np.sqrt(len(paths) / len(some)) / misfit
    joint, wanted = covariance(1.0, gap**2, seen), wanted @ basis
    # The error is a mean of roots: each path's variance counts by the root's slope, so no wild path decides alone.
    variance = (wanted @ joint[Grid.FINE, :, Grid.FINE] * wanted).sum(axis=2).mean(axis=1) + misfit**2
    wanted = wanted / variance[:, None, None] ** 0.25
    return best_first(joint, wanted.reshape(-1, basis.shape[1]), offered @ basis / misfit, costs)


def _rows(network: Model, paths: Paths, probes: int, rng: np.random.Generator) -> Array:
    """Without their stress, so that simulated paths weigh as others do. One that grazes a limit is cut down to size."""
    rows = np.nan_to_num(gradient_rows(network, replace(paths, stress=None), probes, rng), posinf=0, neginf=0)
    sizes = _sizes(rows) + 1e-30
    return rows * np.sqrt(np.minimum(1, 9 * np.quantile(sizes, 0.9) / sizes), dtype=rows.dtype)[:, None, None]


def _sizes(rows: Array) -> Array:
    return np.square(rows, dtype=float).sum(axis=2).mean(axis=1)


def _leading(sets: list[Array], rng: np.random.Generator) -> Array:
    """(weights, directions), orthonormal: nearly the rows' first singular vectors, by a power iteration."""
    flat = np.concatenate([rows.reshape(-1, rows.shape[2]) for rows in sets])
    basis = rng.standard_normal((flat.shape[1], min(_DIRECTIONS, flat.shape[1])), np.float32)
    for _ in range(2):
        basis = np.linalg.qr(flat.T @ (flat @ basis))[0]
    return basis
