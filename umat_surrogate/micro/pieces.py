"""A piece of a simulation: a few paths, simulated as one task and kept as one file until the whole is written."""

import json
import re
import threading
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numba.core import event

from ..data.paths import Paths, stack
from ..materials.conditions import Conditions
from ..materials.contract import Material, Status
from ..materials.drive import drive, subdivided
from ..support.arrays import Array
from ..support.errors import Error
from ..support.files import read_arrays
from .dns import Dns
from .phase_records import name_of
from .problem import FRACTION, Problem, recorded
from .sca import Sca

Piece = dict[str, Array]
_MAX_HALVINGS = 4
_ARRAYS = {"mean", "variance", "stiffness", "seconds"}


@dataclass(frozen=True)
class Task:
    problem: Problem
    paths: Paths
    layouts: Sequence[Sequence[int]]  # the seeds of each path's repeats
    paired: bool  # whether those come in opposite pairs
    first: int  # the number of its first path in the whole


class _Clock(event.Listener, threading.local):
    """A thread's processor time. It stands while numba compiles or loads a kernel, which is no path's own cost."""

    depth, stood = 0, 0.0

    def on_start(self, _: event.Event) -> None:
        self.stood -= 0.0 if self.depth else time.thread_time()
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        self.stood += 0.0 if self.depth else time.thread_time()

    def seconds(self) -> float:
        return time.thread_time() - self.stood


_CLOCK = _Clock()
event.register("numba:compiler_lock", _CLOCK)


def simulate_piece(task: Task) -> Piece:
    """Each path's mean stress over its layouts and their variance, (paths, rows, components), with zz last."""
    problem, paths = task.problem, task.paths
    varies = problem.has_cell and (problem.cell.per_path or with_fraction(problem, paths) is not problem)
    fixed = None if varies else fixed_material(problem)
    # A teacher may be Python's, which is far quicker on many paths in one call.
    together = len(paths) if problem.method == "material" else 1
    means, variances, stiffnesses, seconds = list[Array](), list[Array](), list[Array](), list[float]()
    for at in range(0, len(paths), together):
        some, seeds = paths.select(slice(at, at + together)), task.layouts[at]
        start, draws, stiffness = _CLOCK.seconds(), [], np.zeros((problem.components,) * 2)
        for seed in seeds:
            material = with_fraction(problem, some).material(seed) if fixed is None else fixed
            draws.append(_stress_along(material, some, task.first + at))
            stiffness += _stiffness(material, some) / len(seeds)
        means += list(np.mean(draws, axis=0))
        variances += list(_variance(np.array(draws), task.paired))
        stiffnesses += [stiffness] * len(some)
        seconds += [(_CLOCK.seconds() - start) / len(seeds) / len(some)] * len(some)
    return {
        "mean": stack(means).astype(np.float32),
        "variance": stack(variances).astype(np.float32),
        "stiffness": np.array(stiffnesses),
        "seconds": np.array(seconds),
    }


def read_piece(path: Path) -> Piece | None:
    """None for a file that is missing, damaged or of another kind."""
    with suppress(Error):
        if set(arrays := read_arrays(path)[0]) == _ARRAYS:
            return arrays
    return None


def discard_parts(parts: Path) -> None:
    """Delete the pieces that `simulate` left in a folder, and then the folder if nothing else is in it."""
    with suppress(OSError):
        for path in list(parts.iterdir()):
            half_written = re.fullmatch(r"\.[0-9a-f]{12}\.tmp", path.name)
            finished = re.fullmatch(r"[0-9a-f]{24}\.npz", path.name) and read_piece(path)
            if (half_written or finished) and not path.is_symlink():
                path.unlink()
        parts.rmdir()


def fixed_material(problem: Problem) -> Material:
    """The material of layout 0. It is kept for the next task, if its record tells all about it."""
    return _kept(_ByRecord(json.dumps(recorded(problem)), problem)) if problem.recordable else problem.material()


@dataclass(frozen=True)
class _ByRecord:
    record: str
    problem: Problem = field(compare=False)


@lru_cache(maxsize=2)
def _kept(key: _ByRecord) -> Material:
    return key.problem.material()


def with_fraction(problem: Problem, paths: Paths) -> Problem:
    """The problem with the volume fraction of the first path, where that is a parameter of a random cell."""
    if FRACTION not in paths.parameters or not problem.has_cell or problem.cell.labels is not None:
        return problem
    fractions = paths.parameters[FRACTION][0]
    if np.ptp(fractions):
        raise Error(f"{FRACTION} changes along a path, but a cell keeps its particles. Give one value for each path.")
    return replace(problem, cell=replace(problem.cell, volume_fraction=float(fractions[0])))


def _stiffness(material: Material, paths: Paths) -> Array:
    """Before any flow; NaN for a teacher that cannot tell."""
    if isinstance(material, Dns | Sca):
        return material.elastic_stiffness
    at_rest = Conditions(0.0, {name: table[0, 0] for name, table in paths.parameters.items()})
    with suppress(Error), np.errstate(all="ignore"):
        state = material.initial_state(1)
        return np.asarray(material.update(np.zeros((1, material.components)), state, True, at_rest).tangent)[0]
    return np.full((material.components,) * 2, np.nan)


def _variance(draws: Array, paired: bool) -> Array:
    """Of one draw: that about their mean, plus the mean's own. Opposite pairs leave far less of the latter."""
    if not paired:
        return draws.var(axis=0, ddof=min(1, len(draws) - 1))
    pairs = len(draws) // 2
    centres = draws[: 2 * pairs].reshape(pairs, 2, *draws.shape[1:]).mean(axis=1)
    squares = (draws - centres.mean(axis=0)) ** 2
    squares = np.concatenate([squares, squares[2 * pairs :]])  # an odd draw stands for its whole stratum
    return squares.mean(axis=0) + centres.var(axis=0, ddof=min(1, pairs - 1)) / pairs


def _stress_along(material: Material, paths: Paths, first: int, halvings: int = 0) -> Array:
    """(paths, rows, components), with zz last where there is one. A path that fails is run again in finer steps."""
    rows, times = paths.lengths.max(), 2**halvings

    def finer(table: Array) -> Array:
        return subdivided(table[:, :rows, None], times)[..., 0]

    history = drive(
        material,
        subdivided(paths.strain[:, :rows], times),
        tangent=False,
        time=None if paths.time is None else finer(paths.time),
        parameters={name: finer(table) for name, table in paths.parameters.items() if material.reads(name)},
    )
    zz = [] if history.stress_zz is None or paths.components != 3 else [history.stress_zz]
    stress = np.dstack([history.stress, *zz])[:, ::times]
    for at, length in enumerate(paths.lengths):
        status = history.status[at, : (length - 1) * times + 1]
        if status.max() == Status.FAILED and halvings == _MAX_HALVINGS:
            raise Error(
                f"Path {first + at} does not converge at step {-(-status.argmax() // times)}, even in {times} "
                "substeps. Lower the amplitude or the contrast between phases, or add hardening."
            )
        if status.max() == Status.FAILED:
            stress[at, :length] = _stress_along(material, paths.select([at]), first + at, halvings + 1)[0]
        elif status.max() == Status.UNRELIABLE:
            warnings.warn(f"{name_of(material)} calls some of its own answers unreliable; they are kept.", stacklevel=2)
        stress[at, length:] = stress[at, length - 1]
    return stress
