"""A data recipe as a source of any number of strain paths, and of their stress on a fine and a coarse grid."""

import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from umat_surrogate.data.paths import Paths, join
from umat_surrogate.micro.generation import DataRecipe, provenance
from umat_surrogate.micro.simulation import simulate_timed
from umat_surrogate.support.arrays import Array
from umat_surrogate.support.errors import Error

from .costs import Simulated, expected_seconds
from .design import Grid

_COARSE = 0.4  # of the fine grid's side
_COARSEST = 12  # pixels; on fewer, little is left of a cell's layout


class Simulator:
    """Each batch of paths has a name, which seeds it. Finished work waits in `parts`, with the time that it took."""

    def __init__(self, recipe: DataRecipe, coarse: int | None, parts: Path, **where: Any) -> None:
        self.recipe, self._how, self._meta = recipe, {"parts": parts, **where}, dict[Grid, dict[str, Any]]()
        self.recipes = {Grid.FINE: recipe}
        if pixels := _coarse_pixels(recipe, coarse):
            cheap = replace(recipe, simulation=replace(recipe.simulation, pixels=pixels), check_grid=False)
            self.recipes = {Grid.COARSE: cheap} | self.recipes

    def seed(self, name: str) -> int:
        """Below those that `validate` draws its paths from."""
        return int(np.random.default_rng([self.recipe.seed, zlib.crc32(name.encode())]).integers(2**31))

    def drawn(self, name: str, count: int) -> Paths:
        """Strain, with the recipe's kinds of path in the proportions of their counts."""
        families, seed = self.recipe.paths, self.seed(name)
        ends = np.cumsum([0, *(family.count for family in families)])
        counts = np.diff((count * ends + np.random.default_rng(seed).integers(ends[-1])) // ends[-1])
        kept = tuple(replace(family, count=int(n)) for family, n in zip(families, counts, strict=True) if n)
        return replace(self.recipe, paths=kept, seed=seed).strains()

    def costs(self, done: dict[Grid, Simulated], paths: Paths) -> dict[Grid, Array]:
        return expected_seconds(done, paths)

    def simulated(self, name: str, grid: Grid, paths: Paths) -> Simulated:
        recipe, seed = self.recipes[grid], self.seed(f"{name} on {grid.name}")
        paths = _trimmed(paths)
        layouts: dict[str, Any] = {"repeats": recipe.repeats, "balanced": recipe.balanced}
        data, seconds = simulate_timed(recipe.simulation, paths, seed=seed, **layouts, **self._how)
        if grid not in self._meta:
            self._meta[grid] = provenance(recipe, paths, seed=recipe.seed, **self._how)
        return Simulated(replace(data, meta=data.meta | self._meta[grid]), seconds)


def joined(earlier: Simulated | None, new: Simulated) -> Simulated:
    """One grid's paths so far. The stiffness is a mean over them, since their layouts may differ."""
    if earlier is None:
        return new
    paths, seconds = join([earlier.paths, new.paths]), np.r_[earlier.seconds, new.seconds]
    meta = paths.meta | {"seconds_per_path": float(np.median(seconds)) / paths.meta.get("repeats", 1)}
    if all("stiffness" in part.paths.meta for part in (earlier, new)):
        total = sum(len(part.paths) * np.array(part.paths.meta["stiffness"]) for part in (earlier, new))
        meta["stiffness"] = np.divide(total, len(paths)).tolist()
    return Simulated(replace(paths, meta=meta), seconds)


def _trimmed(paths: Paths) -> Paths:
    """Without the padding of longer paths that were not picked."""
    rows = slice(paths.lengths.max())
    time = None if paths.time is None else paths.time[:, rows]
    parameters = {name: table[:, rows] for name, table in paths.parameters.items()}
    return replace(paths, strain=paths.strain[:, rows], time=time, parameters=parameters)


def _coarse_pixels(recipe: DataRecipe, asked: int | None) -> int:
    """0 where there is only the recipe's own simulation."""
    problem = recipe.simulation
    if asked is None:
        pixels = next_fast_len(max(round(_COARSE * problem.pixels), 1), real=True)
        return pixels if problem.method == "dns" and pixels >= _COARSEST else 0
    if asked != 0 and problem.method != "dns":
        raise Error(f'coarse is {asked!r}, but only method = "dns" is cheaper on a coarser grid. Leave coarse out.')
    if not isinstance(asked, int | np.integer) or not (asked == 0 or 2 <= asked < problem.pixels):
        raise Error(
            f"coarse is {asked!r}; give a whole number of pixels from 2 to {problem.pixels - 1}, below the recipe's, "
            "or 0 for the recipe's grid alone."
        )
    return int(asked)
