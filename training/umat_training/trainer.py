"""Train a model, one fidelity on top of the other."""

import ctypes
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from umat_surrogate.data.paths import Paths, in_one_unit
from umat_surrogate.support.errors import Error
from umat_surrogate.support.files import PathLike
from umat_surrogate.support.locks import locked
from umat_surrogate.support.outputs import Folder
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.spec import MAX_ENSEMBLE_BYTES, Spec

from .choice import choose
from .conditions import usable
from .defaults import resolved
from .fidelity import Fidelity, blank
from .legacy import Begun, begun, stored_files
from .recipe import LevelRecipe, Recipe
from .runs import Run
from .scales import model_spec
from .slider_choice import best_sliders

# Shares of a time budget, where a GRU's is 1.
_FIT, _REFIT, _FINISH = 1.2, 0.4, 0.05
_MOST_SLIDER_WEIGHTS = 12_000  # training factorises a matrix of this size


def train(
    datasets: Sequence[Paths],
    out: PathLike,
    recipe: Recipe | None = None,
    *,
    minutes: float | None = None,
    device: str = "cpu",
    inputs: Sequence[PathLike] = (),
) -> Model:
    """Train on `datasets`, lowest fidelity first, with checkpoints in the folder `out`. Call again to resume."""
    recipe = recipe or Recipe()
    _check(datasets, recipe, device)
    with locked(out, "train"), one_core():
        folder = Folder(out, "train", inputs, stored_files)
        folder.claim("model.npz")
        run = Run(Path(out), folder, minutes)
        model = _trained(datasets, recipe, run, device)
        if run.shortened_to:
            model = model.with_top(record={**model.top.record, "minutes": run.shortened_to})
        run.save_result(model)
    return model


def _trained(datasets: Sequence[Paths], recipe: Recipe, run: Run, device: str) -> Model:
    since, asked = begun(run.path), asked_network(recipe)
    recipe = replace(recipe, level=recipe.level or (LevelRecipe(),) * len(datasets))
    if since == Begun.FIRST_RELEASE:
        if asked == "plastic":
            raise Error(
                f"{run.path} holds a run of the GRU alone, but the recipe asks for a plastic network. "
                "Choose another --out."
            )
        recipe, asked = replace(recipe, level=tuple(replace(level, evidence="steps") for level in recipe.level)), "gru"
    # The first release took a recipe's unit as a label.
    datasets = in_one_unit(datasets, "" if since == Begun.FIRST_RELEASE else recipe.units or "")
    datasets = usable(datasets, recipe.level[0] if since == Begun.NOW and asked != "gru" else None)
    spec = model_spec(recipe, datasets, since == Begun.NOW)

    def fidelities(plastic: bool, **lowest: Any) -> list[Fidelity]:
        levels = resolved_levels(
            replace(recipe, level=(replace(recipe.level[0], **lowest), *recipe.level[1:])), datasets, plastic
        )
        _check_size(spec, levels)
        return [Fidelity(data, recipe, x, run, device, since) for data, x in zip(datasets, levels, strict=True)]

    if asked == "gru":
        return _grus(spec, fidelities(False))
    return _over_network(spec, partial(fidelities, True), None if asked or spec.parameters else fidelities(False))


def asked_network(recipe: Recipe) -> str | None:
    """What the lowest level is; None where the data is to decide."""
    asked = [level.asks_for for level in recipe.level]
    if "plastic" not in asked:
        return "gru" if "gru" in asked or recipe.clock != "strain" else None
    if recipe.clock != "strain":
        raise Error(f'A plastic network needs clock = "strain", but the recipe says "{recipe.clock}". Remove either.')
    if asked[0] == "gru":
        raise Error(
            'A plastic network cannot stand on a GRU. Give the lowest [[level]] network = "plastic" too: '
            "kind, hidden or layers on their own mean the GRU."
        )
    return "plastic"


def resolved_levels(recipe: Recipe, datasets: Sequence[Paths], plastic: bool) -> list[LevelRecipe]:
    levels = list[LevelRecipe]()
    for number, level in enumerate(recipe.level or (LevelRecipe(),) * len(datasets)):
        levels.append(resolved(level, number, len(datasets), datasets[number], levels[-1] if levels else None, plastic))
    return levels


def _grus(spec: Spec, levels: list[Fidelity]) -> Model:
    model, levels[0].run.budget.weight = Model(spec, {}), len(levels) + _finishing(levels)
    for level in levels:
        model = level.finished(level.with_gru(level.begin(model)), [])
    return model


def _over_network(spec: Spec, fidelities: Callable[..., list[Fidelity]], rivals: list[Fidelity] | None) -> Model:
    """The network is fitted on the lowest level and refitted on each above; then come the residuals."""
    levels = fidelities()
    budget, residuals = levels[0].run.budget, sum(level.recipe.hidden is not None for level in levels)
    later = _REFIT * (len(levels) - 1) + residuals + _finishing(levels) + 0.3 * bool(rivals)
    best = best_sliders(spec, lambda **changes: fidelities(**changes)[0], _FIT, later)
    levels, networks, reasons = fidelities(**best.changes), [best.model], best.reasons
    budget.weight = later
    for number, level in enumerate(levels[1:], 1):
        lower = [item.parts[0] for item in levels[:number]]
        networks.append(level.with_network(level.begin(networks[-1]), _REFIT, lower))
    if rivals:
        budget.weight = 5 * len(levels)  # the trial gets a fifth of what is left
        keep, reason = choose(networks, levels, rivals)
        if not keep:
            return _with_choice(_grus(spec, rivals), [reason])
        reasons = [reason, *reasons]
    model, budget.weight = Model(spec, {}), residuals + _finishing(levels)
    for number, (level, network) in enumerate(zip(levels, networks, strict=True)):
        model = Model(replace(spec, levels=(*model.spec.levels, network.top)), network.weights | model.weights)
        model = level.finished(level.with_gru(model), [item.parts[0] for item in levels[:number]])
    return _with_choice(model, reasons)


def _finishing(levels: list[Fidelity]) -> float:
    return _FINISH + sum(level.time_weight for level in levels)


def _with_choice(model: Model, reasons: list[str]) -> Model:
    return model.with_top(record={**model.top.record, "choice": " ".join(reasons)}) if reasons else model


@contextmanager
def one_core() -> Iterator[None]:
    """Batches are too small to share between threads, and pools of torch and BLAS would only fight."""
    if sys.platform == "linux":
        # glibc would hand each iteration's megabytes back to the kernel, and fault them in again.
        with suppress(AttributeError, OSError):
            for option, value in ((-1, 2**29), (-3, 2**25)):  # M_TRIM_THRESHOLD, M_MMAP_THRESHOLD
                ctypes.CDLL(None).mallopt(option, value)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)


def _check(datasets: Sequence[Paths], recipe: Recipe, device: str) -> None:
    if not datasets or (recipe.level and len(recipe.level) != len(datasets)):
        raise Error(
            f"The recipe has {len(recipe.level)} [[level]] tables, but {len(datasets)} data sets were given. "
            "Give one for each, lowest fidelity first."
        )
    if recipe.mirror and datasets[0].components != 3:
        raise Error("mirror needs the 3 components of a plane problem. Remove it from the recipe.")
    if datasets[0].components == 1 and any(level.isotropic for level in recipe.level):
        raise Error("isotropic needs 3 or 6 components. Remove it from the recipe.")
    for number, data in enumerate(datasets, 1):
        name = data.meta.get("source", f"Data set {number}")
        if data.stress is None or not (data.stress.any() and data.strain.any()):
            raise Error(f"{name} has no stress or no strain to learn from. Training needs columns of both.")
        if data.components != datasets[0].components:
            raise Error(f"{name} has {data.components} components, but the first has {datasets[0].components}.")
    try:
        torch.zeros(1, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise Error(f"The device '{device}' is not available ({str(error).splitlines()[0]}). Use cpu.") from error


def _check_size(spec: Spec, levels: Sequence[LevelRecipe]) -> None:
    size, first = 0, levels[0]
    weights = (first.sliders or 0) * spec.components * ((first.modes or 0) + spec.components)
    if weights > _MOST_SLIDER_WEIGHTS:
        raise Error(
            f"This plastic network has {weights:,} weights, sliders x components x (modes + components); the limit is "
            f"{_MOST_SLIDER_WEIGHTS:,}. Lower sliders or modes."
        )
    for number, level in enumerate(levels):
        spec = replace(spec, levels=(*spec.levels, blank(spec, level)))
        size += 4 * spec.shape(number).size * (1 if level.kind == "rnn" else 1 + level.members)
    if size > MAX_ENSEMBLE_BYTES:
        raise Error(
            f"This ensemble's weights need {size / 2**30:.1f} GiB; the limit is {MAX_ENSEMBLE_BYTES // 2**30} GiB. "
            "Lower members, hidden or layers."
        )
