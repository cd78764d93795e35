"""What a model is compared with when there is no file: new simulations of the micro-problem that it records."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import fem
from ..data.paths import Paths, check_same_plane
from ..fem.results.histories import ModelPoints
from ..materials.contract import MaterialLike
from ..materials.drive import History
from ..materials.laws.tables import law_of
from ..micro.generation import DataRecipe, simulate
from ..micro.phase_records import name_of
from ..micro.problem import Problem
from ..micro.strain_paths import Family
from ..support.arrays import Array
from ..support.errors import Error
from ..support.files import PathLike
from ..support.settings import build, read_toml
from ..surrogate.model import Model

REPLAY_STEPS = 100  # a solve's increments are cut up so that the reference has at least this many
_DEFAULT_SECONDS = 900  # of one core
_SVE_REPEATS = 20
# The amplitude of a kind of path that a model was not trained on, over the largest strain that it was.
_REACH: dict[Any, float] = {"paper": 1 / 2, "structure": 1 / 2, "cyclic": 1 / 6}


def solve_folder(solve: PathLike | fem.Solution | fem.Results) -> PathLike:
    folder = solve.folder if isinstance(solve, fem.Solution | fem.Results) else solve
    if folder is None:
        raise Error("This needs a solve's stored histories. Solve with out=FOLDER.")
    if not isinstance(folder, str | os.PathLike):
        raise Error(f"This needs a solve or its folder, but got {solve!r:.60}.")
    return folder


def teacher_of(given: Any) -> MaterialLike | None:
    """A material; or a law's table, or a TOML file that holds one as its key `material`, as a job does."""
    if isinstance(given, str | os.PathLike):
        if "material" not in (table := read_toml(given)):
            raise Error(f"{given} has no key 'material'. Give it a [material] table, as in a job.")
        return law_of(table["material"], f"{given}: material", Path(given).parent)
    return law_of(given, "material", Path()) if isinstance(given, Mapping) else given


def recorded_problem(model: Model, teacher: MaterialLike | None = None) -> Problem:
    """The simulation that the model's highest fidelity learned; with a `teacher`, that as its material."""
    if "simulation" not in model.top.record:
        if teacher is not None:
            return Problem("material", phase=(teacher,), components=model.spec.components)
        raise Error(
            "This model was not trained on data from `generate`, so it records no micro-problem to simulate. "
            "Validate it against a file instead: validate MODEL DATA."
        )
    return build(Problem, model.top.record["simulation"], "The model's recorded simulation").taught_by(teacher)


def recorded_families(model: Model) -> list[Family]:
    """The kinds of path that the highest fidelity was trained on."""
    return [build(Family, item, "The model's recorded paths") for item in model.top.record.get("paths", [{}])]


def fresh_seed(model: Model, seed: int) -> int:
    """A seed that made none of the model's training data."""
    if not (isinstance(seed, int | np.integer) and 0 <= seed < 2**31):
        raise Error(f"seed is {seed}; it must lie between 0 and {2**31 - 1}.")
    seed = int(seed) + 2**31
    while seed in [level.record.get("seed") for level in model.spec.levels]:
        seed = (seed + 1) % 2**32
    return seed


def fresh_paths(model: Model, problem: Problem, count: int | None, seed: int) -> Paths:
    """New strain paths, a third of each kind, drawn as the model's first family of that kind was."""
    trained = recorded_families(model) if "simulation" in model.top.record else []
    known = {family.kind: family for family in reversed(trained)}
    first = trained[0] if trained else Family()
    families = [known.get(kind) or first.as_kind(kind, reach * model.top.domain.norm) for kind, reach in _REACH.items()]
    count = _affordable(problem, sum(family.steps for family in families) // 3, count)
    fixed = {item.name: item.fixed for item in model.spec.parameters if item.fixed is not None}
    if fixed:
        families = [replace(family, parameters=(family.parameters or {}) | fixed) for family in families]
    shares = [replace(family, count=share) for i, family in enumerate(families) if (share := (count + 2 - i) // 3)]
    return DataRecipe(tuple(shares), problem, seed=seed).strains()


def sampled_histories(
    seen: ModelPoints, problem: Problem, count: int | None, seed: int
) -> tuple[History, Array, Array]:
    """What a solve reported at some of its points, which points those are, and the kind of each.

    Four fifths are "representative", drawn in proportion to volume. The rest are the most "uncertain".
    """
    count = min(_affordable(problem, max(seen.steps, REPLAY_STEPS), count), len(seen.weights))
    drawn = count - count // 5
    # Systematic sampling spreads the draws evenly over the mesh.
    marks = (np.arange(drawn) + np.random.RandomState(seed).rand()) / drawn
    sample = np.searchsorted(np.cumsum(seen.weights)[:-1] / seen.weights.sum(), marks)
    which = np.r_[sample, np.argsort(-seen.doubt())[: count - drawn]]
    stored = seen.histories(which)
    history = History(**stored, step_scale=np.ones(stored["status"].shape), state=np.zeros((count, 0)))
    kind = np.where(np.arange(count) < drawn, "representative", "uncertain")
    return history, which, kind


def simulated(
    model: Model, problem: Problem, paths: Paths, seed: int, parts: Path | None, where: dict[str, Any]
) -> Paths:
    """`paths` with the stress of `problem`, in the model's unit. Random cells are averaged over layouts."""
    data = simulate(problem, paths, seed=seed, repeats=_repeats(problem), balanced=True, parts=parts, **where)
    check_same_plane(("The model", model.spec.plane), ("its teacher", data.plane))
    return replace(data, meta={**data.meta, "units": model.spec.units}) if model.spec.units else data


def named(problem: Problem) -> str:
    if not problem.has_cell:
        return name_of(problem.phase[0])
    size = f"{' × '.join(map(str, problem.grid))} {'voxels' if problem.cell.dimension == 3 else 'pixels'}"
    return f"{problem.method.upper()} at {size}" + f", as the mean of {_SVE_REPEATS} layouts" * problem.cell.per_path


def _repeats(problem: Problem) -> int:
    return _SVE_REPEATS if problem.cell.per_path else 1


def _affordable(problem: Problem, steps: int, count: int | None) -> int:
    if count is not None and not (isinstance(count, int | np.integer) and count >= 1):
        raise Error(f"--paths is {count}; it must be a whole number, at least 1.")
    return int(count or np.clip(_DEFAULT_SECONDS // (problem.seconds(steps) * _repeats(problem)), 15, 999))
