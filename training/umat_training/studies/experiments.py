"""The three kinds of experiment. Each returns rows of results, and finds finished work in its folder."""

import hashlib
import json
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from umat_surrogate.data.paths import Paths
from umat_surrogate.data.reading import read_paths
from umat_surrogate.materials.norms import path_error, tensor_norm
from umat_surrogate.micro.generation import DataRecipe, generate
from umat_surrogate.micro.problem import recorded
from umat_surrogate.support.files import write_json
from umat_surrogate.support.workers import completed
from umat_surrogate.surrogate.file import open_model
from umat_surrogate.surrogate.model import Model
from umat_surrogate.validation.metrics import score

from ..fidelity import Fidelity
from ..holdout import scattered
from ..prediction import predict
from ..recipe import LevelRecipe, Recipe
from ..runs import Run
from ..scales import model_spec
from ..trainer import asked_network, one_core, resolved_levels
from .plan import Plan, Series

Rows = list[dict[str, Any]]
_AS_BEFORE = {"law": ("round",), "timed": (False,)}  # what a plastic network was before it had these keys


def _name(*settings: Any) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]


def _settings(recipe: Recipe, level: LevelRecipe) -> dict[str, Any]:
    """Later keys are left out where they have no effect, so that stored runs are found."""
    later = ["network", "sliders", "modes", "network_iterations", "evidence", "layouts"]
    later = [] if level.sliders or level.kind != "rnn" else later
    keys = [item.name for item in fields(level)]
    for key in keys[keys.index("validation") :]:  # new keys go at the recipe's end
        if getattr(level, key) in (getattr(LevelRecipe, key), *_AS_BEFORE.get(key, ())):
            later.append(key)
    return asdict(recipe) | {"level": [{key: value for key, value in asdict(level).items() if key not in later}]}


def _data_file(recipe: DataRecipe, root: Path, where: dict[str, Any]) -> Path:
    path = root / "data" / f"{_name(recorded(recipe))}.npz"
    if not path.exists():
        generate(recipe, path, **where)
    return path


def training(plan: Plan, root: Path, seeds: int, where: dict[str, Any]) -> Rows:
    used = {*plan.test, *(name for series in plan.series for name in series.data)}
    files = {name: _data_file(plan.data[name].data_recipe(), root, where) for name in sorted(used)}
    tasks = {
        (number, seed): (plan, series, seed, files, root)
        for number, series in enumerate(plan.lines)
        for seed in range(min(seeds, plan.seeds or seeds))
    }
    done = dict(completed(_train_series, tasks, where["workers"]))
    return [row for key in sorted(done) for row in done[key]]


def _train_series(plan: Plan, series: Series, seed: int, files: dict[str, Path], root: Path) -> Rows:
    recipe, rows = plan.recipe(series, seed), []
    pools = [read_paths(files[name]) for name in series.data]
    if not plan.stress_zz:
        pools = [replace(pool, stress_zz=None) for pool in pools]
    for counts in series.counts:
        draws = (np.random.RandomState(seed).permutation(len(pool)) for pool in pools)
        datasets = [pool.select(draw[:count]) for pool, draw, count in zip(pools, draws, counts, strict=True)]
        # A data set's digest does not cover stress_zz.
        model, key = Model(model_spec(recipe, datasets), {}), "" if plan.stress_zz else "without stress_zz"
        levels = resolved_levels(recipe, datasets, asked_network(recipe) == "plastic")
        for number, (data, level) in enumerate(zip(datasets, levels, strict=True)):
            # Models that share their lower levels share those runs.
            key = _name(key, data.digest(), _settings(recipe, level))
            folder = root / "runs" / key
            if not (folder / "model.npz").exists():
                fidelity = Fidelity(data, recipe, level, Run(folder))
                with one_core():
                    model = fidelity.with_network(fidelity.begin(model), 1.0, datasets[:number])
                    fidelity.run.save_result(fidelity.finished(fidelity.with_gru(model), datasets[:number]))
            model = open_model(folder)
        costs = [count * plan.data[name].cost for name, count in zip(series.data, counts, strict=True)]
        point = {
            "series": series.label,
            "paths": counts,
            "cost": sum(costs),
            "seconds": sum(len(data) * data.meta["seconds_per_path"] for data in datasets),
            "low_share": 1.0 if plan.is_low_alone(series) else sum(costs[:-1]) / sum(costs),
        }
        learned_no_noise = levels[-1].kind == "vebrnn" and _noiseless(datasets[-1])
        for test in plan.test:
            found = _scores(model, folder, files[test], learned_no_noise)
            rows.append({**point, "test": test, "seed": seed, **{name: found.get(name) for name in plan.metrics}})
    return rows


def _noiseless(data: Paths) -> bool:
    return data.stress_var is None and not scattered(data)


def _scores(model: Model, folder: Path, test: Path, learned_no_noise: bool) -> dict[str, Any]:
    """The metrics on a test set. A variance that was learned from noiseless paths is compared with zero."""
    stored = folder / f"scores-{test.stem}{'-noiseless' * learned_no_noise}.json"
    if not stored.exists():
        data = read_paths(test)
        if learned_no_noise and _noiseless(data):
            data = replace(data, stress_var=np.zeros_like(data.stress))
        write_json(stored, score(predict(model, data), data))
    found = json.loads(stored.read_text(encoding="utf-8"))
    own, true = (sum(found.get(name) or ()) for name in ("aleatoric_std", "true_aleatoric_std"))
    return found | {"aleatoric_ratio": own / true if true else None}


def clusters(plan: Plan, root: Path, seeds: int, where: dict[str, Any]) -> Rows:
    """SCA's error and cost against the DNS of the same cell and paths."""
    rows = []
    for test in plan.test:
        recipe = plan.data[test].data_recipe()
        exact = read_paths(_data_file(recipe, root, where))
        for counts in plan.clusters:
            reduced = replace(recipe, simulation=replace(recipe.simulation, method="sca", clusters=counts))
            data = read_paths(_data_file(reduced, root, where))
            error = path_error(np.asarray(data.stress), np.asarray(exact.stress), exact.loaded)
            cost = data.meta["seconds_per_path"] / exact.meta["seconds_per_path"]
            rows.append(
                {
                    "series": "SCA",
                    "test": test,
                    "clusters": sum(counts),
                    "path_error": error,
                    "relative_cost": cost,
                }
            )
    return rows


def cell_size(plan: Plan, root: Path, seeds: int, where: dict[str, Any]) -> Rows:
    """Scatter between layouts of one volume fraction, as the cell grows at a constant pixel size."""
    rows = []
    for test in plan.test:
        recipe = plan.data[test].data_recipe()
        base = recipe.simulation
        for size in plan.sizes:
            cell = replace(base.cell, size=size, volume_fraction_std=0.0)
            problem = replace(base, cell=cell, pixels=round(base.pixels * size / base.cell.size))
            data = read_paths(_data_file(replace(recipe, simulation=problem), root, where))
            rows += [{"series": "DNS", "test": test, "size": size, "scatter": value} for value in _scatter(data)]
    return rows


def _scatter(data: Paths) -> list[float]:
    """Each path's deviation over its stress, in per cent."""
    std, mean = (
        np.linalg.norm(tensor_norm(item), axis=1)
        for item in (np.sqrt(np.asarray(data.stress_var)), np.asarray(data.stress))
    )
    return (100 * std / mean).tolist()
