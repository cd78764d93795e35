"""`adjust` against a "real" material: the model's own cell on a coarse grid, with another matrix.

Usage: python benchmarks/adjusting.py [SEEDS]. A seed draws the noise of the tests; the paths that score are fixed.
"""

import sys
import tempfile
import time
from dataclasses import dataclass, replace

import numpy as np

import umat_surrogate as us
import umat_training
from common import Row
from umat_surrogate.micro.generation import DataRecipe, simulate
from umat_surrogate.validation.references import recorded_families, recorded_problem

NOISE = 0.01  # of a test's peak stress, in each row
ROWS, RATE = 40, 1e-3


@dataclass(frozen=True)
class Case:
    model: str
    pixels: int
    matrix: object
    tests: tuple  # of (angle from the fibres or None for axis 1, last strain)
    seed: int = 2401  # of the paths that score


def resin(young, strength, **others):
    curve = [(0, 30), (0.002, 45), (0.006, 60), (0.015, 73), (0.04, 83), (1, 180)]
    constants = {"compression_ratio": 1.35, "plastic_poisson": 0.3, "rate_sensitivity": 0.04} | others
    poisson = constants.pop("poisson", 0.39)
    curve = [(strain, stress * factor) for (strain, stress), factor in zip(curve, np.resize(strength, 6), strict=True)]
    return us.micro.Polymer(young, poisson, curve, reference_rate=1e-6, **constants)


STRONGER = Case("composite-3d", 24, us.micro.J2(115, 0.3, 0.7, 0.6, 0.4, components=6), ((None, 0.08),))
OTHER_RESIN = Case(
    "carbon-epoxy",
    96,
    resin(3100, (0.85, 0.8, 0.76, 0.74, 0.75, 0.8), poisson=0.38, compression_ratio=1.25, rate_sensitivity=0.05),
    ((90, 0.025), (90, -0.05), (45, 0.04)),
)


def real_material(case, paths=24):
    """The case's tests without noise, each as (strain, stress, angle), and multiaxial paths to score on."""
    model = us.load(case.model).model
    problem = recorded_problem(model)
    problem = replace(problem, pixels=case.pixels, phase=(case.matrix, *problem.phase[1:]))
    cell = us.micro.Dns(problem.cell.microstructure(), case.pixels, problem.phase, components=6)
    tests = []
    for angle, reach in case.tests:
        cos, sin = (f(np.radians(90 if angle is None else angle)) for f in (np.cos, np.sin))
        coupon = us.Rotated(cell, [[sin, 0, cos], [0, 1, 0], [-cos, 0, sin]])  # its fibres, along 3, at that angle to x
        strain = np.linspace(0, reach, ROWS + 1)
        control, clock = ["strain"] + ["stress"] * 5, np.abs(strain) / RATE
        history = us.drive(coupon, strain[None, :, None] * np.eye(6)[0], control=control, time=clock)
        tests.append((strain, history.stress[0, :, 0], angle))
    kinds = {family.kind: family for family in reversed(recorded_families(model))}
    families = tuple(replace(kinds[kind], count=paths // 2) for kind in ("paper", "structure"))
    return tests, simulate(problem, DataRecipe(families, problem, case.seed).strains(), seed=case.seed, workers=1)


def adjusted(case, tests, scored, seed):
    """The scores of the model that is adjusted to these tests with noise, and the seconds that adjusting took."""
    rng, given = np.random.default_rng(seed), []
    for strain, stress, angle in tests:
        noisy = stress + NOISE * np.abs(stress).max() * rng.normal(size=len(stress)) * (strain != 0)
        given.append({"strain": strain, "stress": noisy, "angle": angle, "rate": RATE})
    with tempfile.TemporaryDirectory() as out:
        start = time.process_time()
        material = umat_training.adjust(case.model, given, out)
        seconds = time.process_time() - start
    return us.validate(material, scored), seconds


def adjusting(seeds=5):
    for case in (STRONGER, OTHER_RESIN):
        tests, scored = real_material(case)
        before = us.validate(us.load(case.model), scored)["mean_field_error"]
        scores, seconds = zip(*(adjusted(case, tests, scored, seed) for seed in range(seeds)), strict=True)
        errors, covered = ([score[name] for score in scores] for name in ("mean_field_error", "picp"))
        detail = (
            f"{before:.1f} % before; {min(errors):.1f} to {max(errors):.1f} % over {seeds} draws of the noise; "
            f"coverage {min(covered):.2f} to {max(covered):.2f}; {np.median(seconds):.0f} s"
        )
        yield Row(
            f"`{case.model}` adjusted to {len(tests)} noisy tests, on multiaxial paths", np.mean(errors), " %", detail
        )


if __name__ == "__main__":
    print(*adjusting(*map(int, sys.argv[1:2])), sep="\n")
