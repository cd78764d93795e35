"""One round after another: draw paths, simulate the most useful, and refit."""

from collections.abc import Iterator

import numpy as np

from umat_surrogate.data.paths import Paths
from umat_surrogate.materials.norms import path_errors
from umat_surrogate.micro.problem import recorded
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.model import Model

from ..prediction import predict, thinned
from ..recipe import Recipe
from ..runs import Run
from .costs import Simulated
from .design import Grid
from .networks import Networks
from .picking import OFFERED, TARGETS, most_useful
from .simulator import Simulator, joined

# Random paths, by the number of grids: nothing can be picked without a network and some costs.
FIRST_PATHS = {1: {Grid.FINE: 12}, 2: {Grid.COARSE: 24, Grid.FINE: 3}}
_MOST_PICKED = OFFERED // 3  # in a round, so that there is a choice


class Learner:
    """Every choice, simulation and fit is kept in `run`. A repeated call goes through the same rounds, cheaply."""

    def __init__(self, simulator: Simulator, training: Recipe, run: Run) -> None:
        self.simulator, self._run = simulator, run
        self.networks = Networks(training, len(simulator.recipes), simulator.recipe.paths, run)
        self.done, self.rounds = dict[Grid, Simulated](), 0
        coarse = simulator.recipes.get(Grid.COARSE)
        self._origin = recorded(simulator.recipe) | {"coarse": coarse.simulation.pixels if coarse else 0}
        if run.load("recipe.npz", self._origin) is None:
            run.save("recipe.npz", {}, self._origin, 0, 0)

    @property
    def seconds(self) -> float:
        return float(sum(some.seconds.sum() for some in self.done.values()))

    @property
    def datasets(self) -> list[Paths]:
        return [some.paths for some in self.done.values()]

    @property
    def has_begun_another(self) -> bool:
        """Whether an earlier call picked the paths of the next round."""
        return self._run.load(f"picked{self.rounds + 1}.npz", self._origin) is not None

    def advance(self, seconds: float) -> bool:
        """A round of about that much simulation; False if no path is so cheap. The first takes what it needs."""
        name = f"round{self.rounds + 1}"
        if self.done:
            batches = self._picked(name, seconds)
        else:
            counts = FIRST_PATHS[len(self.simulator.recipes)]
            batches = {grid: self.simulator.drawn(f"first {grid.name}", count) for grid, count in counts.items()}
        for grid, paths in batches.items():
            self.done[grid] = joined(self.done.get(grid), self.simulator.simulated(name, grid, paths))
        if batches:
            self.networks.fit(self.datasets, name)
            self.rounds += 1
        return bool(batches)

    def ranked(self, name: str, candidates: Paths, costs: dict[Grid, Array]) -> Iterator[tuple[int, Grid]]:
        lowest, known = self.networks.fitted[0], {grid: some.paths for grid, some in self.done.items()}
        misfit, apart = (errors(lowest, thinned(self.datasets[at], 200)).mean() / 100 for at in (0, -1))
        gap = np.sqrt(max(apart**2 - misfit**2, misfit**2 / 4)) if len(known) > 1 else 0.0
        target, rng = self.simulator.drawn(f"{name} target", TARGETS), np.random.default_rng(self.simulator.seed(name))
        return most_useful(self.networks.fitted[-1], known, candidates, costs, target, rng, misfit, gap)

    def _picked(self, name: str, seconds: float) -> dict[Grid, Paths]:
        candidates, file = self.simulator.drawn(name, OFFERED), f"picked{self.rounds + 1}.npz"
        if stored := self._run.load(file, self._origin):
            picks = stored[0]["picks"]
        else:
            costs = self.simulator.costs(self.done, candidates)
            picks = affordable(self.ranked(name, candidates, costs), costs, seconds)
            if len(picks):
                self._run.save(file, {"picks": picks}, self._origin, 0, 0)
        return {grid: candidates.select(picks[on, 0]) for grid in self.done if (on := picks[:, 1] == grid).any()}


def affordable(ranked: Iterator[tuple[int, Grid]], costs: dict[Grid, Array], seconds: float) -> Array:
    """(picks, 2): the first paths with their grids, less any that is too dear for the time that is left."""
    picks, cheapest = list[tuple[int, Grid]](), min(np.median(row[np.isfinite(row)]) for row in costs.values())
    for _, (path, grid) in zip(range(2 * _MOST_PICKED), ranked, strict=False):
        if costs[grid][path] <= seconds:
            picks.append((path, grid))
            seconds -= costs[grid][path]
        if seconds < cheapest or len(picks) == _MOST_PICKED:
            break
    return np.array(picks, int).reshape(-1, 2)


def errors(model: Model, data: Paths) -> Array:
    """Each path's `path_error`, in per cent. One without an answer counts as all wrong."""
    stress = np.nan_to_num(predict(model, data).stress)
    true = np.asarray(data.in_units(model.spec.units).stress)
    return np.ma.compressed(path_errors(stress, true, data.loaded).mean(axis=1))
