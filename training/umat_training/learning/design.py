"""Greedy I-optimal design for a linear model on two grids: which observation leaves least variance, for its cost.

The fine grid's weights are the coarse grid's plus a discrepancy that all paths share (Kennedy and O'Hagan, 2000). So
coarse paths can remove all variance but that one. A path is a few rows, each observed with unit noise.
"""

from collections.abc import Iterator, Mapping
from enum import IntEnum

import numpy as np
from scipy.linalg import solve_triangular

from umat_surrogate.support.arrays import Array


class Grid(IntEnum):
    COARSE = 0
    FINE = 1


def covariance(prior: float, discrepancy: float, known: Mapping[Grid, Array]) -> Array:
    """(grids, weights, grids, weights), after the `known` rows (paths, probes, weights) of each grid.

    `prior` is each coarse weight's variance before any path, and `discrepancy` that of the fine one less the coarse.
    """
    size = next(iter(known.values())).shape[-1]
    # In units of the two priors, so that the matrix can be inverted however small the discrepancy is.
    root = np.kron(np.sqrt([[prior, 0.0], [prior, discrepancy]]), np.eye(size)).reshape(len(Grid), size, -1)
    precision = np.eye(len(Grid) * size)
    for grid, rows in known.items():
        flat = rows.reshape(-1, size).astype(float)
        precision += root[grid].T @ (flat.T @ flat) @ root[grid]
    half = solve_triangular(np.linalg.cholesky(precision), root.reshape(len(precision), -1).T, lower=True)
    return (half.T @ half).reshape(len(Grid), size, len(Grid), size)


def best_first(
    covariance: Array, target: Array, rows: Array, costs: Mapping[Grid, Array]
) -> Iterator[tuple[int, Grid]]:
    """Each of the paths `rows` with a grid, by the variance that it removes for its cost once the earlier are known.

    The variance is that of the fine grid's answers along the rows `target`, (., weights). A path comes once at most,
    and never with a grid on which its cost is infinite.
    """
    count, probes, size = rows.shape
    rows, joint = rows.astype(float), covariance.reshape(len(Grid) * size, -1).copy()
    flat, weigh = rows.reshape(-1, size), np.asarray(np.linalg.qr(target.astype(float), "r")).T
    own = {grid: slice(grid * size, (grid + 1) * size) for grid in Grid}
    # For each path: the covariance of its observations, and that of them with the target's.
    spread = {
        g: (flat @ joint[own[g], own[g]]).reshape(rows.shape) @ rows.swapaxes(1, 2) + np.eye(probes) for g in costs
    }
    shared = {g: (flat @ (joint[own[g], own[Grid.FINE]] @ weigh)).reshape(count, probes, -1) for g in costs}
    prices = np.array(list(costs.values()))
    free = np.isfinite(prices)
    while free.any():
        gains = [np.linalg.solve(spread[g], shared[g] @ shared[g].swapaxes(1, 2)).trace(0, 1, 2) for g in costs]
        merit = np.where(free, np.array(gains) / prices, -np.inf)
        place, path = np.unravel_index(merit.argmax(), merit.shape)
        grid, free[:, path] = list(costs)[place], False
        yield int(path), grid
        learned = solve_triangular(np.linalg.cholesky(spread[grid][path]), rows[path] @ joint[own[grid]], lower=True)
        joint -= learned.T @ learned
        of_target = learned[:, own[Grid.FINE]] @ weigh
        for g in costs:
            overlap = (flat @ learned[:, own[g]].T).reshape(count, probes, probes)
            spread[g] -= overlap @ overlap.swapaxes(1, 2)
            shared[g] -= (overlap.reshape(-1, probes) @ of_target).reshape(shared[g].shape)
