"""The paths that `learn` and `refine` pick, beside random ones.

Usage: python benchmarks/active_learning.py [CASE ...] [--out OUT] [--seeds N]. It measures errors, and resumes.

The cases of `learn` run its rounds on the shipped models' data in place of new simulations. A path there exists on one
grid only, and is charged that grid's recorded seconds in proportion to its steps.
"""

import argparse
import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

import umat_surrogate as us
from common import PLATE
from umat_surrogate.data.paths import join
from umat_surrogate.micro.generation import read_data_recipe
from umat_surrogate.support.files import write_json
from umat_surrogate.support.settings import build
from umat_surrogate.validation.metrics import score
from umat_training import refine
from umat_training.learning.costs import Simulated
from umat_training.learning.design import Grid
from umat_training.learning.learner import Learner, errors
from umat_training.learning.simulator import Simulator
from umat_training.recipe import Recipe
from umat_training.runs import Run
from umat_training.trainer import one_core

DATA = Path(__file__).parents[1] / "training/data"
# Paths to score on, the seconds of simulation after each round but the first, and the training recipe.
CASES = {
    "composite": (150, (32, 64, 128), {"negate": True}, {}),
    "glass-epoxy": (32, (24, 48, 96), {}, {"law": "pressure", "timed": True, "sliders": 16, "modes": 8}),
}
ARMS = {"picked": (True, 2), "random, half the time on each grid": (False, 2), "random, fine grid": (False, 1)}


def stored(name, out):
    """A shipped recipe's data, without the few very long paths, of which the two grids have other kinds."""
    file = next((file for file in (DATA / f"{name}.npz", out / f"{name}.npz") if file.exists()), None)
    data = us.read_paths(file) if file else us.generate(name, out / f"{name}.npz")
    data = data.select((data.lengths <= 101) | (data.lengths == 401))
    return join([replace(data, meta={key: value for key, value in data.meta.items() if key != "source"})])


def keys(paths):
    return [strain[:length].tobytes() for strain, length in zip(paths.strain, paths.lengths, strict=True)]


class Pools(Simulator):
    """Draws among paths that have been simulated before."""

    def __init__(self, case, pools, seed, out):
        recipe, coarse = replace(read_data_recipe(f"{case}-high"), seed=seed), pools.get(Grid.COARSE)
        super().__init__(recipe, coarse.meta["simulation"]["pixels"] if coarse else 0, out)
        self.pools, self.free = pools, {grid: np.ones(len(pool), bool) for grid, pool in pools.items()}
        self.places = {grid: {key: at for at, key in enumerate(keys(pool))} for grid, pool in pools.items()}

    def drawn(self, name, count):
        rng, grids = np.random.default_rng(self.seed(name)), [grid for grid in self.pools if grid.name in name]
        grids, parts = grids or list(self.pools), []
        for grid in grids:
            among = np.flatnonzero(self.free[grid] | ("target" in name))
            chosen = rng.permutation(among)[: count // len(grids)]
            parts += [replace(self.pools[grid].select(chosen), stress=None, stress_zz=None)] if len(chosen) else []
        return join(parts)

    def costs(self, done, paths):
        return {
            grid: np.where([key in self.places[grid] for key in keys(paths)], self.seconds(grid, paths), np.inf)
            for grid in self.pools
        }

    def seconds(self, grid, paths):
        pool = self.pools[grid]
        return pool.meta["seconds_per_path"] * (paths.lengths - 1) / np.median(pool.lengths - 1)

    def simulated(self, name, grid, paths):
        chosen = [self.places[grid][key] for key in keys(paths)]
        self.free[grid][chosen] = False
        return Simulated(self.pools[grid].select(chosen), self.seconds(grid, paths))


class Random(Learner):
    def ranked(self, name, candidates, costs):
        """In a random order, on the grid that has had less time."""
        rng = np.random.default_rng(self.simulator.seed(name))
        waiting = {grid: list(rng.permutation(np.flatnonzero(np.isfinite(row)))) for grid, row in costs.items()}
        spent = {grid: some.seconds.sum() for grid, some in self.done.items()}
        while grids := [grid for grid in waiting if waiting[grid]]:
            grid = min(grids, key=spent.get)
            path = waiting[grid].pop()
            spent[grid] += costs[grid][path]
            yield path, grid


def curve(case, arm, seed, pools, test, out):
    """For each round: the seconds so far, the mean path_error, and the paths on each grid."""
    (_, times, shared, lowest), (picks, grids) = CASES[case], ARMS[arm]
    folder = out / f"{case}-{'picked' if picks else 'random'}-{grids}-{seed}"
    if not (folder / "curve.json").exists():
        training = build(Recipe, shared | {"seed": seed, "level": [lowest, {}][:grids]}, case)
        simulator = Pools(case, dict(list(pools.items())[-grids:]), seed, folder)
        learner, rows = (Learner if picks else Random)(simulator, training, Run(folder)), []
        with one_core():
            for seconds in (0, *times):
                learner.advance(seconds - learner.seconds)
                error = errors(learner.networks.fitted[-1], test).mean()
                rows.append([learner.seconds, float(error), *map(len, learner.datasets)])
        write_json(folder / "curve.json", rows)
    return json.loads((folder / "curve.json").read_text())


def time_to(error, seconds, found):
    """When a curve first falls to that error, between its rounds on logarithmic axes; None if outside them."""
    for (t0, e0), (t1, e1) in pairwise(zip(seconds, found, strict=True)):
        if e0 > error >= e1:
            return t0 * (t1 / t0) ** (np.log(e0 / error) / np.log(e0 / e1))
    return None


def learning(case, out, seeds):
    low, high = stored(f"{case}-low", out), stored(f"{case}-high", out)
    order, (scored, times, *_) = np.random.default_rng(0).permutation(len(high)), CASES[case]
    pools, test = {Grid.COARSE: low, Grid.FINE: high.select(order[scored:])}, high.select(order[:scored])
    print(f"\n{case}: path_error on {scored} other fine paths, as the mean of {seeds} seeds and its range\n")
    print(
        f"| Paths | {' | '.join(f'{seconds} s' for seconds in times)} | Paths at the end |",
        "|---" * (len(times) + 2) + "|",
        sep="\n",
    )
    means = {}
    for arm in ARMS:
        rows = np.array([curve(case, arm, seed, pools, test, out) for seed in range(seeds)])
        means[arm], counts = rows.mean(axis=0)[:, :2].T, " + ".join(f"{n:.0f}" for n in rows[:, -1, 2:].mean(axis=0))
        cells = [f"{found.mean():.2f} ({found.min():.2f} to {found.max():.2f})" for found in rows[:, 1:, 1].T]
        print(f"| {arm} | {' | '.join(cells)} | {counts} |", flush=True)
    for arm, (seconds, found) in list(means.items())[1:]:
        needed = time_to(found[-1], *means["picked"])
        share = f"{needed / seconds[-1]:.2f} of that" if needed else "a time outside these rounds"
        print(f"\n{arm}: {found[-1]:.2f} % after {seconds[-1]:.0f} s; picked paths reach it in {share}.")


def refining(model, out, seeds):
    """On a plate that takes the model outside its domain."""
    boundaries, out = [*PLATE[:2], us.fem.Boundary("ymax", uy=0.12)], out / f"refine-{model}"
    if not (out / "solve/summary.json").exists():
        us.fem.solve(us.fem.plate_with_hole(10), us.load(model), boundaries, [0, 1, 0.7], 20, out=out / "solve")
    flagged = json.loads((out / "solve/summary.json").read_text())["unreliable"]["share"]
    print(f"\n{model}: {flagged:.1%} of the area is flagged\n")
    # Paths of its own kinds, which `refine` does not train on.
    old = us.read_paths(DATA / "composite-high.npz")
    old = old.select((old.kind != "cyclic") & (np.abs(old.strain).max(axis=(1, 2)) < 0.25)).select(slice(None, None, 4))
    base = score(us.drive(us.load(model), old.strain), old)["path_error"]
    print(
        "| Seed | Selection | field_error before | after | Change of path_error on old paths |\n|---|---|---|---|---|"
    )
    for seed in range(seeds):
        for select in ("active", "random"):
            folder = out / f"{select}-{seed}"
            if not (folder / "metrics.json").exists():
                refine(model, out / "solve", folder, paths=8, test_paths=16, select=select, seed=seed)
            found = json.loads((folder / "metrics.json").read_text())
            change = score(us.drive(us.load(folder / "model.onnx"), old.strain), old)["path_error"] - base
            before, after = (found[name]["field_error"] for name in ("before", "after"))
            print(f"| {seed} | {select} | {before:.2f} % | {after:.2f} % | {change:+.3f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=[*CASES, "refine"])
    parser.add_argument("--out", type=Path, default=Path("out/active"))
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    for case in options.cases:
        if case == "refine":
            refining("composite-v1", options.out, options.seeds)
        else:
            learning(case, options.out, options.seeds)
