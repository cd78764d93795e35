"""Which of a solve's integration points to simulate."""

from itertools import islice

import numpy as np

from umat_surrogate.data.paths import Paths
from umat_surrogate.fem.results.histories import ModelPoints
from umat_surrogate.support.arrays import Array
from umat_surrogate.support.errors import Error
from umat_surrogate.surrogate.layout import strain_basis
from umat_surrogate.surrogate.model import Model

from ..learning.design import Grid
from ..learning.picking import OFFERED, TARGETS, most_useful

CANDIDATES = 4000


def set_aside(seen: ModelPoints, doubt: Array, paths: int, test_paths: int, seed: int) -> tuple[Array, Array]:
    """Integration points that may be learned, in a random order, and those to score on."""
    rng = np.random.RandomState(seed)
    if paths + test_paths > len(doubt):
        raise Error(
            f"The solve in {seen.folder} has only {len(doubt)} points of this model. Lower --paths and --test-paths."
        )
    ranked, half = np.argsort(-doubt), test_paths // 2
    uncertain = rng.permutation(ranked[: max(len(ranked) // 10, half)])[:half]
    others = rng.permutation(np.setdiff1d(ranked, uncertain))
    return others[test_paths - half :], np.r_[uncertain, others[: test_paths - half]]


def by_design(seen: ModelPoints, doubt: Array, free: Array, count: int, model: Model, known: Paths, seed: int) -> Array:
    """As `learn` picks: those that remove most of the plastic network's uncertainty along the solve's histories.

    Candidates and targets are drawn by their rank in doubt, since a part's few worst points are those that matter. Past
    half of the candidates there is little left to choose, and further points are random.
    """
    rng, ranked = np.random.default_rng(seed), free[np.argsort(-doubt[free], kind="stable")]
    chances = 1 / np.arange(1, len(free) + 1)
    candidates, target = (
        rng.choice(ranked, min(size, len(free)), replace=False, p=chances / chances.sum())
        for size in (OFFERED, TARGETS)
    )
    costs = {Grid.FINE: np.ones(len(candidates))}
    order = most_useful(model, {Grid.FINE: known}, seen.paths(candidates), costs, seen.paths(target), rng)
    chosen = candidates[[path for path, _ in islice(order, min(count, OFFERED // 2))]]
    return np.r_[chosen, free[~np.isin(free, chosen)]][:count]


def by_distance(seen: ModelPoints, doubt: Array, free: Array, count: int) -> Array:
    """For a model whose stress no plastic network carries."""
    candidates = np.union1d(free[:CANDIDATES], free[np.argsort(-doubt[free])[:CANDIDATES]])
    strain = seen.paths(candidates).strain @ strain_basis(seen.model.components).T
    return candidates[most_informative(strain.reshape(len(strain), -1), doubt[candidates], count)]


def most_informative(histories: Array, doubt: Array, count: int) -> Array:
    """Greedily, the history with the largest product of doubt and distance from those chosen so far."""
    chosen, distance = list[int](), np.linalg.norm(histories, axis=1)
    for _ in range(count):
        merit = doubt * distance
        merit[chosen] = -1.0
        chosen.append(int(merit.argmax()))
        distance = np.minimum(distance, np.linalg.norm(histories - histories[chosen[-1]], axis=1))
    return np.array(chosen)
