"""From a solve's folder to a refined model, its new data and a report of before and after."""

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from umat_surrogate.data.paths import Paths
from umat_surrogate.fem.results.histories import ModelPoints, model_points
from umat_surrogate.materials.drive import History
from umat_surrogate.materials.norms import path_error
from umat_surrogate.micro.generation import discard_parts, simulate
from umat_surrogate.micro.problem import Problem
from umat_surrogate.support.arrays import Array
from umat_surrogate.support.errors import Error, choices
from umat_surrogate.support.files import read_arrays
from umat_surrogate.support.locks import locked
from umat_surrogate.support.outputs import Folder, json_text
from umat_surrogate.support.pages import Page
from umat_surrogate.support.settings import within
from umat_surrogate.surrogate.file import as_model, digest
from umat_surrogate.surrogate.material import Surrogate
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.verified_onnx import checked_bytes
from umat_surrogate.validation.figures import add_paths
from umat_surrogate.validation.metrics import score
from umat_surrogate.validation.references import REPLAY_STEPS, fresh_seed, recorded_problem, teacher_of

from ..legacy import refinement_files
from ..optimisation.loop import Loop
from ..prediction import predict
from ..runs import Run
from ..trainer import one_core
from .retraining import familiar_paths, retrain
from .selection import CANDIDATES, by_design, by_distance, set_aside

_FILES = ("model.onnx", "data.npz", "test.npz", "report.html", "metrics.json")
_KNOWN_PATHS = 100  # of each kind, which stand for the data that the model was trained on


@dataclass(frozen=True)
class Refinement:
    paths: int = 24
    test_paths: int = 24
    select: Literal["active", "random"] = "active"
    iterations: int = 1000
    minutes: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        within(self, paths=(1, CANDIDATES), test_paths=(1, CANDIDATES), iterations=(1, np.inf))
        if self.select not in ("active", "random"):
            raise Error(f"select is {self.select!r}. {choices(self.select, ('active', 'random'))}")


def refine_model(
    source: Any, results: Any, out: Path, settings: Refinement, where: dict[str, Any], teacher: Any = None
) -> dict[str, Any]:
    old, solve = as_model(source), _solve_folder(results)
    inputs = [Path(old.origin.file)] if old.origin else []
    if out.resolve() == solve.resolve() or any(
        path in (out.resolve() / n for n in ("model.onnx", "model.npz")) for path in inputs
    ):
        raise Error(f"--out is {out}, which holds the model or the solve that refine reads. Choose a new folder.")
    problem = recorded_problem(old, teacher_of(teacher))
    with locked(out, "refine"):
        folder = Folder(out, "refine", inputs, partial(refinement_files, results=_FILES))
        folder.claim(*_FILES, "model.npz")
        return _refined(old, problem, solve, out, folder, settings, where)


def _refined(
    old: Model, problem: Problem, solve: Path, out: Path, folder: Folder, settings: Refinement, where: dict[str, Any]
) -> dict[str, Any]:
    seed, parts = fresh_seed(old, settings.seed), out / "data.npz.parts"
    seen, run = model_points(solve, Surrogate(old)), Run(out, folder, settings.minutes)

    def simulated(points: Array, seed: int) -> Paths:
        return simulate(problem, seen.paths(points, REPLAY_STEPS), seed=seed, parts=parts, **where)

    designed = old.flow_clock and not _begun_without_design(out)
    learn, test = _points(seen, old, problem, settings, designed)
    data, unseen = simulated(learn, seed), simulated(test, seed ^ 1)
    origin = {"data": data.digest(), "refines": old.top.record.get("data"), "the model": digest(old)}
    origin |= {"iterations": settings.iterations, "seed": seed, "designed": designed}
    with one_core():
        new = retrain(old, problem, data, Loop(run, "refine", origin, seed, "cpu"), settings.iterations)

    familiar = familiar_paths(old, problem, 50, seed ^ 2)
    histories = {"before": predict(old, unseen), "after": predict(new, unseen)}
    result: dict[str, Any] = {name: score(history, unseen) for name, history in histories.items()}
    result["moved"] = path_error(predict(new, familiar).stress, predict(old, familiar).stress, familiar.loaded)
    result |= {
        **asdict(settings),
        "learned_points": seen.points[learn].tolist(),
        "test_points": seen.points[test].tolist(),
    }
    new = new.with_top(record={**new.top.record, "scores": {"held_out": result["after"]}})
    with folder.writing_together(*_FILES) as (model_file, data_file, test_file, report, metrics):
        model_file.write_bytes(checked_bytes(new))
        data.write(data_file)
        unseen.write(test_file)
        report.write_text(_report(result, histories, unseen, solve, old.spec.units), encoding="utf-8")
        metrics.write_text(json_text(result), encoding="utf-8")
    run.save_result(new)
    discard_parts(parts)
    return result


def _points(
    seen: ModelPoints, old: Model, problem: Problem, settings: Refinement, designed: bool
) -> tuple[Array, Array]:
    """To learn from, and to score on. The latter do not depend on `select`."""
    doubt, count, seed = seen.doubt(), settings.paths, settings.seed
    free, test = set_aside(seen, doubt, count, settings.test_paths, seed)
    if settings.select == "random":
        return free[:count], test
    if not designed:
        return by_distance(seen, doubt, free, count), test
    with one_core():
        return by_design(seen, doubt, free, count, old, familiar_paths(old, problem, _KNOWN_PATHS, seed), seed), test


def _begun_without_design(out: Path) -> bool:
    """Earlier releases picked by distance for every model, and a refinement goes on as it began."""
    checkpoint = out / "refine-plastic.npz"
    origin = read_arrays(checkpoint)[1].get("origin") if checkpoint.is_file() else None
    return isinstance(origin, dict) and not origin.get("designed")


def _solve_folder(results: Any) -> Path:
    folder = results if isinstance(results, str | Path) else getattr(results, "folder", None)
    if folder is None:
        raise Error("refine needs a solve's stored histories. Solve with out=FOLDER, and give that folder.")
    return Path(folder)


def _report(result: dict[str, Any], histories: dict[str, History], unseen: Paths, solve: Path, units: str) -> str:
    page = Page("Refinement")
    page.text(
        f"The model learned {result['paths']} histories of {solve}, and is scored on {len(unseen)} others: half drawn "
        f"from all points, half from the most uncertain tenth. On paths of the kind that it was first trained on it "
        f"moved by {result['moved']:.2g} %."
    )
    page.table(
        "Metrics",
        ["", *histories],
        [[name, result["before"][name], result["after"][name]] for name in result["before"]],
    )
    for name, history in histories.items():
        add_paths(page, history, unseen, units, prefix=f"{name.capitalize()}. ")
    return page.html()
