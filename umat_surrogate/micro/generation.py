"""`generate`: from a recipe to a data set, with what is known of its phases and of its grid's error."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.paths import Paths
from ..materials.contract import MaterialLike
from ..support.files import PathLike
from ..support.locks import locked
from ..support.outputs import check_apart, check_suffix
from .data_recipe import RECIPES, DataRecipe, RecipeLike, read_data_recipe, recipe_and_inputs
from .grid_check import grid_check
from .phase_records import in_words
from .pieces import discard_parts
from .problem import FRACTION, Problem, recorded
from .simulation import check_parts, simulate

__all__ = ["RECIPES", "DataRecipe", "discard_parts", "generate", "read_data_recipe", "simulate"]


def generate(
    recipe: RecipeLike,
    out: PathLike | None = None,
    *,
    material: MaterialLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Paths:
    """Simulate the paths of a recipe: a shipped name, a .toml file, or a dict with such a file's keys.

    Any `material` takes the place of the recipe's cell. With `out`, an .npz file, finished work waits in the folder
    `out`.parts until that is written, and a repeated call goes on from there. `workers` processes share the work: by
    default one a core, and only this one for a class of your own. Or the dask cluster at the address `scheduler` does
    it. The data is the same either way.

    >>> from umat_surrogate.micro import J2
    >>> generate({"paths": [{"count": 2, "steps": 5}]}, material=J2(200e3, 0.3, yield_stress=250)).stress.shape
    (2, 6, 3)
    """
    recipe, inputs = recipe_and_inputs(recipe, material)
    problem, parts = recipe.simulation, None if out is None else Path(f"{out}.parts")
    if out is not None:
        check_apart(out, inputs)
        check_suffix(out, ".npz")
    check_parts(parts)
    strains = recipe.strains()
    how: dict[str, Any] = {"seed": recipe.seed, "parts": parts, "workers": workers, "scheduler": scheduler}
    with locked(parts, "generate"):
        paths = simulate(problem, strains, repeats=recipe.repeats, balanced=recipe.balanced, **how)
        paths = replace(paths, meta=paths.meta | provenance(recipe, strains, **how))
        if out is not None:
            paths.write(out)
    if parts is not None:
        discard_parts(parts)
    return paths


def provenance(recipe: DataRecipe, strains: Paths, **how: Any) -> dict[str, Any]:
    """What a data set records of its recipe, its phases and its grid's error. `how` goes to `simulate`."""
    problem = recipe.simulation
    meta = {"paths": list(recorded(recipe.paths)), "seed": recipe.seed, "units": recipe.units}
    meta |= {"phases": _phases(problem, strains)}
    checked = problem.method == "dns" and recipe.check_grid
    return meta | (grid_check(problem, strains, recipe.repeats, **how) if checked else {})


def _phases(problem: Problem, paths: Paths) -> list[dict[str, Any]]:
    """Each phase's value in the image, its share of the simulated grid or of the mean layout, and its law."""
    cell, phases = problem.cell, problem.used_phases
    if not problem.has_cell:
        shares = np.ones(1)
    elif cell.per_path or (FRACTION in paths.parameters and cell.labels is None):
        fraction = np.mean(paths.parameters.get(FRACTION, cell.volume_fraction))
        shares = np.r_[1 - fraction, fraction, np.zeros(len(phases))]
    else:
        labels = cell.microstructure().image(problem.pixels)
        shares = np.bincount(labels.ravel(), minlength=len(phases)) / labels.size
    values = [*(cell.values or ()), *[None] * len(phases)]
    return [
        {"value": value, "share": float(share), "law": in_words(phase)}
        for value, share, phase in zip(values, shares, phases, strict=False)
    ]
