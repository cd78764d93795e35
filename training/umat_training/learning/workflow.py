"""`learn`: from a cell's recipe and a budget or a wanted error, to a model, its data and a report."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from umat_surrogate.micro.data_recipe import RecipeLike, recipe_and_inputs
from umat_surrogate.support.errors import Error
from umat_surrogate.support.files import PathLike
from umat_surrogate.support.locks import locked
from umat_surrogate.support.outputs import Folder, json_text
from umat_surrogate.support.settings import build
from umat_surrogate.surrogate.material import Surrogate, load
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.verified_onnx import checked_bytes
from umat_surrogate.validation.references import teacher_of

from ..recipe import Recipe, read_recipe
from ..runs import Run
from ..trainer import one_core
from . import report
from .costs import Simulated
from .design import Grid
from .learner import FIRST_PATHS, Learner, errors
from .simulator import Simulator, joined
from .stopping import FIRST_HELD_OUT, Goal, Reason, has_stalled, more_held_out, round_to_beat, standard_error

Round = dict[str, Any]
_RESULTS = ("model.onnx", "report.html", "metrics.json")
_DATA, _HELD_OUT = {Grid.COARSE: "coarse.npz", Grid.FINE: "fine.npz"}, "test.npz"
_ESTIMATE = 3.0  # times too long, that a simulation's estimate of its time may be
_OVERSPENT = 1.25


def learn(
    recipe: RecipeLike,
    out: PathLike,
    *,
    budget: float | None = None,
    error: float | None = None,
    coarse: int | None = None,
    training: PathLike | Mapping[str, Any] | None = None,
    material: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Round], object] | None = None,
) -> Surrogate:
    """Simulate the paths that teach a model most for their cost, and return that model. Call again to resume.

    `recipe` is as for `generate`; its counts give only the proportions of its kinds of path. The rounds end after
    `budget` minutes of simulation on one core, or once `path_error` on random paths is below `error` per cent.
    `coarse` is the cheaper grid's pixels, or 0 for none. `training` is a recipe of `train`, and `material` a teacher in
    place of the cell. `progress` is called with each round's row of metrics.json.

    >>> import umat_training
    >>> recipe = {"simulation": {"method": "j2"}, "paths": [{"steps": 20}]}
    >>> small = {"level": [{"sliders": 4, "modes": 2, "network_iterations": 150, "kind": "rnn", "iterations": 10}]}
    >>> umat_training.learn(recipe, "learned", error=3, training=small, workers=1).components
    3
    """
    goal, out = Goal(budget, error), Path(out)
    data_recipe, inputs = recipe_and_inputs(recipe, teacher_of(material))
    settings = (
        build(Recipe, training or {}, "training") if isinstance(training, Mapping | None) else read_recipe(training)
    )
    simulator = Simulator(data_recipe, coarse, out / "rounds" / "parts", workers=workers, scheduler=scheduler)
    if not (out / "rounds").exists():
        _check_budget(simulator, goal)
    with locked(out, "learn"), one_core():
        folder = Folder(out, "learn", inputs)
        folder.claim(*_RESULTS, *(_DATA[grid] for grid in simulator.recipes), _HELD_OUT, "model.npz")
        learner = Learner(simulator, settings, Run(out / "rounds", Folder(out / "rounds", "learn", inputs)))
        reason, rounds, held_out = _rounds(learner, goal, folder, progress or (lambda _: None))
        summary = report.outcome(reason, goal, rounds[-1])
        model = learner.networks.finished(learner.datasets, held_out.paths, f"round{learner.rounds}")
        model = model.with_top(record={**model.top.record, "choice": " ".join([*learner.networks.reasons, summary])})
        metrics = {"stopped_by": reason, "budget": budget, "error": error, "rounds": rounds}
        with folder.writing_together(*_RESULTS) as (model_file, report_file, metrics_file):
            model_file.write_bytes(checked_bytes(model))
            report_file.write_text(report.html(summary, rounds, model, held_out.paths), encoding="utf-8")
            metrics_file.write_text(json_text(metrics | model.top.record["scores"]), encoding="utf-8")
        Run(out, folder).save_result(model)
    _warn(reason, goal, rounds[-1], out)
    return load(out.resolve())


def _rounds(
    learner: Learner, goal: Goal, folder: Folder, progress: Callable[[Round], object]
) -> tuple[Reason, list[Round], Simulated]:
    """Paths that are held out are drawn at random, so that their error is that of the recipe. None is ever learned."""
    simulator, rounds, networks, spent = learner.simulator, list[Round](), list[Model](), list[float]()

    def random_paths(count: int) -> Simulated:
        name = f"held out after {learner.rounds}"
        return simulator.simulated(name, Grid.FINE, simulator.drawn(name, count))

    held_out, seconds = random_paths(FIRST_HELD_OUT), 0.0
    while learner.advance(seconds):
        if count := more_held_out(learner.seconds, held_out.seconds):
            held_out = joined(held_out, random_paths(count))
        networks.append(learner.networks.fitted[-1])
        spent.append(learner.seconds)
        found = errors(networks[-1], held_out.paths)
        rounds.append(_row(learner, held_out) | {"error": float(found.mean()), "standard_error": standard_error(found)})
        progress(rounds[-1])
        if learner.has_begun_another:
            continue
        for name, some in [*((_DATA[grid], some) for grid, some in learner.done.items()), (_HELD_OUT, held_out)]:
            with folder.writing(name) as file:
                some.paths.write(file)
        if goal.is_reached(found):
            return "error", rounds, held_out
        if not (seconds := goal.allowance(learner.seconds, held_out.seconds.sum())):
            break
        if (at := round_to_beat(spent)) is not None and has_stalled(found, errors(networks[at], held_out.paths)):
            return "stalled", rounds, held_out
    return "budget", rounds, held_out


def _row(learner: Learner, held_out: Simulated) -> Round:
    counts = {
        f"{grid.name.lower()}_paths": len(learner.done[grid].paths) if grid in learner.done else 0 for grid in Grid
    }
    minutes = float(learner.seconds + held_out.seconds.sum()) / 60
    return {"round": learner.rounds, **counts, "held_out_paths": len(held_out.paths), "minutes": minutes}


def _check_budget(simulator: Simulator, goal: Goal) -> None:
    """Refuse one that the first round would clearly overrun."""
    recipe, counts = simulator.recipe, FIRST_PATHS[len(simulator.recipes)]
    steps = int(np.average([x.steps for x in recipe.paths], weights=[x.count for x in recipe.paths])) * recipe.repeats
    paths = [*counts.items(), (Grid.FINE, FIRST_HELD_OUT)]
    minutes = sum(count * simulator.recipes[grid].simulation.seconds(steps) for grid, count in paths) / 60
    if goal.budget is not None and recipe.simulation.method == "dns" and minutes > _ESTIMATE * goal.budget:
        raise Error(
            f"budget is {goal.budget:g} minutes, but the first round alone takes about {minutes:.2g}. Raise --budget, "
            "or lower pixels or steps in the recipe."
        )


def _warn(reason: Reason, goal: Goal, last: Round, out: Path) -> None:
    if goal.error is not None and reason != "error":
        cure = {
            "budget": "Repeat the command with a larger --budget to go on.",
            "stalled": f"More paths do not help; try more sliders, with train on the data in {out}.",
        }[reason]
        found = f"{last['error']:.2g} ± {last['standard_error']:.1g} %"
        warnings.warn(f"The error is {found}, which is not safely below {goal.error:g} %. {cure}", stacklevel=3)
    if goal.budget is not None and last["minutes"] > _OVERSPENT * goal.budget:
        warnings.warn(f"The simulations took {last['minutes']:.3g} minutes; budget is {goal.budget:g}.", stacklevel=3)
