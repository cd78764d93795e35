"""Simulate strain paths with a micro-problem: in parallel, seeded per path, and resumable."""

import hashlib
import json
import pickle
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import __version__
from ..data.paths import Paths, stack
from ..materials.conditions import TIME, checked_conditions, given_conditions
from ..materials.laws.tables import table_of
from ..support.arrays import Array
from ..support.errors import Error
from ..support.files import write_arrays
from ..support.workers import completed
from .cells.layouts import balanced_layouts
from .phase_records import name_of
from .pieces import Piece, Task, fixed_material, read_piece, simulate_piece, with_fraction
from .problem import FRACTION, Problem, recorded

_EFFORT_PER_TASK = 10**7  # a few seconds of work
_SAME_STRESS = 1e-5  # of the peak


def simulate(problem: Problem, paths: Paths, **how: Any) -> Paths:
    """The paths of `simulate_timed`."""
    return simulate_timed(problem, paths, **how)[0]


def simulate_timed(
    problem: Problem,
    paths: Paths,
    *,
    seed: int = 0,
    repeats: int = 1,
    balanced: bool = False,
    parts: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> tuple[Paths, Array]:
    """`paths` with the stress of `problem`, at their time and parameters; and the seconds of one core that each took.

    Pieces are kept in the folder `parts` and found there again. The `repeats` of a path are independent, or else
    `balanced` for the sake of their mean.
    """
    problem = replace(problem, cell=problem.cell.embedded(Path(), len(problem.phase)))
    if paths.components != problem.components:
        raise Error(f"The paths have {paths.components} components, but the micro-problem has {problem.components}.")
    check_parts(parts)
    # Bad settings fail here, not in a worker.
    densest = int(np.argmax(paths.parameters[FRACTION][:, 0])) if FRACTION in paths.parameters else 0
    material = fixed_material(with_fraction(problem, paths.select([densest])))
    told = given_conditions(None if paths.time is None else 0.0, dict.fromkeys(paths.parameters, 0.0))
    checked_conditions(told, 1, problem.needs, "The simulated material")
    workers = _usable_workers(problem, workers, scheduler)

    paired = balanced and repeats > 1
    tasks = _tasks(problem, paths, seed, repeats, paired)
    pieces = {} if parts is None else _finished(tasks, parts)
    waiting = {name: (task,) for name, task in tasks.items() if name not in pieces}
    done = sum(len(piece["seconds"]) for piece in pieces.values())
    with tqdm(total=len(paths), initial=done, unit="path", desc=problem.method, disable=None) as bar:
        for name, piece in completed(simulate_piece, waiting, workers, scheduler):
            if parts is not None:
                write_arrays(parts / name[1], piece, {})
            pieces[name] = piece
            bar.update(len(piece["seconds"]))

    merged = {array: [row for name in tasks for row in pieces[name][array]] for array in pieces[next(iter(tasks))]}
    mean, variance = (stack(merged[array], paths.strain.shape[1]).astype(np.float64) for array in ("mean", "variance"))
    c, stiffness = problem.components, np.mean(merged["stiffness"], axis=0)
    meta = {
        "generator": f"umat-surrogate {__version__}",
        "simulation": recorded(problem),
        "repeats": repeats,
        "seconds_per_path": float(np.median(merged["seconds"])),
    }
    meta |= {"stiffness": stiffness.tolist()} if np.isfinite(stiffness).all() else {}
    meta |= {"balanced": True} if paired else {}
    meta |= {"plane": material.plane} if c == 3 and material.plane else {}
    zz = mean[..., c] if mean.shape[2] > c else None
    scatter = variance[..., :c] if repeats > 1 else None
    data = replace(paths, stress=mean[..., :c], stress_zz=zz, stress_var=scatter, meta=meta)
    return data, repeats * np.array(merged["seconds"])


def check_parts(parts: Path | None) -> None:
    if parts is not None and parts.exists() and not parts.is_dir():
        raise Error(f"{parts} is a file, but finished work waits in a folder of that name. Move it away.")


def _tasks(problem: Problem, paths: Paths, seed: int, repeats: int, paired: bool) -> dict[tuple[int, str], Task]:
    """By first path and by the name of the piece's file, which is a digest of all that decides its stress."""
    size = max(1, _EFFORT_PER_TASK // (problem.effort * paths.strain.shape[1] * repeats))
    record, tasks = recorded(problem), {}
    for start in range(0, len(paths), size):
        some = replace(paths.select(slice(start, start + size)), meta={})
        layouts = [
            balanced_layouts(rng, repeats) if paired else rng.randint(2**31, size=repeats).tolist()
            for rng in (np.random.RandomState([seed, start + i]) for i in range(len(some)))
        ]
        digest = hashlib.sha256(json.dumps([record, layouts, *["paired"] * paired]).encode())
        in_use = np.arange(some.strain.shape[1]) < some.lengths[:, None]
        digest.update(some.strain[in_use].tobytes())
        for name, table in {TIME: some.time, **some.parameters}.items():
            if table is not None:
                digest.update(name.encode() + table[in_use].tobytes())
        tasks[start, f"{digest.hexdigest()[:24]}.npz"] = Task(problem, some, layouts, paired, start)
    return tasks


def _finished(tasks: dict[tuple[int, str], Task], parts: Path) -> dict[tuple[int, str], Piece]:
    """The pieces of an earlier call. No digest sees into a user's own material, so one of its paths is run again."""
    found = {name: piece for name in tasks if (piece := read_piece(parts / name[1]))}
    if not found or tasks[next(iter(found))].problem.recordable:
        return found
    name = max(found, key=lambda name: np.abs(tasks[name].paths.strain).max())
    task, at = tasks[name], int(np.abs(tasks[name].paths.strain).max(axis=(1, 2)).argmax())
    again = simulate_piece(replace(task, paths=task.paths.select([at]), layouts=[task.layouts[at]]))["mean"][0]
    before = found[name]["mean"][at, : len(again)]
    if before.shape == again.shape and np.abs(again - before).max() <= _SAME_STRESS * np.abs(again).max():
        return found
    warnings.warn(f"The material has changed since the work in {parts} was done, so that is done again.", stacklevel=3)
    for _, file in found:
        (parts / file).unlink(missing_ok=True)
    return {}


def _usable_workers(problem: Problem, workers: int | None, scheduler: str | None) -> int | None:
    """A user's class may live in a notebook or a script, where no other process finds it; so it goes only if asked."""
    own = [phase for phase in problem.used_phases if table_of(phase) is None]
    if scheduler is None and workers in (None, 1):
        return 1 if own else workers
    for phase in own:
        try:
            pickle.dumps(phase)
        except Exception as error:  # whatever the class's own pickling raises
            raise Error(
                f"{name_of(phase)} cannot be sent to other processes ({error}). Define its class at the top of a "
                "module, or use one worker."
            ) from error
    return workers
