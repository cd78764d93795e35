"""Held-out paths whose true mean is known well enough to calibrate on, where a single draw is noisy."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from umat_surrogate.data.paths import Paths
from umat_surrogate.micro.generation import simulate
from umat_surrogate.micro.problem import Problem
from umat_surrogate.support.arrays import Array

from ..optimisation.loop import Loop
from ..optimisation.samplers import State


class Means(NamedTuple):
    data: Paths
    noise: Array | None = None  # the variance of `data.stress` about the true mean; None where that is exact


def repeated(data: Paths) -> list[Array]:
    """The paths that share their strain and any conditions, as a list of numbers for each strain."""
    groups: dict[bytes, list[int]] = {}
    for number, (strain, length) in enumerate(zip(data.strain, data.lengths, strict=True)):
        time = b"" if data.time is None else (data.time[number, :length] - data.time[number, 0]).tobytes()
        given = b"".join(table[number, :length].tobytes() for table in data.parameters.values())
        groups.setdefault(strain[:length].tobytes() + time + given, []).append(number)
    return [np.array(group) for group in groups.values()]


def of_specimens(data: Paths) -> Means | None:
    """The mean over each path that `data` holds more than once."""
    groups, stress = [group for group in repeated(data) if len(group) > 1], np.asarray(data.stress)
    if not groups:
        return None
    means = np.array([stress[group].mean(axis=0) for group in groups])
    noise = np.array([stress[group].var(axis=0, ddof=1) / len(group) for group in groups])
    return Means(replace(data.select([group[0] for group in groups]), stress=means, stress_zz=None), noise)


def of_layouts(problem: Problem, data: Paths, layouts: int, loop: Loop, time_weight: float) -> Means:
    """The mean over new layouts, for as many of the paths as time allows. Two halves of them tell its noise."""

    def advance(state: State, rng: np.random.Generator, progress: float) -> torch.Tensor:
        path, seeds = data.select([len(state["halves"])]), rng.integers(2**32, size=2).tolist()
        halves = [simulate(problem, path, seed=s, repeats=layouts // 2, balanced=True, workers=1).stress for s in seeds]
        state["halves"] = torch.cat(
            [state["halves"], torch.tensor(np.array(halves).swapaxes(0, 1), dtype=torch.float32)]
        )
        return torch.zeros(1)

    none = {"halves": torch.zeros(0, 2, *data.strain.shape[1:])}
    halves = replace(loop, device="cpu").run("layouts", len(data), time_weight, lambda _: none, advance)["halves"]
    first, second = halves.double().numpy().swapaxes(0, 1)
    means = replace(data.select(slice(len(first))), stress=(first + second) / 2, stress_zz=None)
    return Means(means, (first - second) ** 2 / 4)
