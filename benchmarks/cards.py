"""The figures of docs/reference/models.md, from new simulations that no model has seen.

Usage: python benchmarks/cards.py MODEL OUT [WORKERS]. It measures errors, not time, and resumes.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import umat_surrogate as us
from common import PLATE
from umat_surrogate.data.paths import join
from umat_surrogate.materials.conventions import shear_mask
from umat_surrogate.materials.norms import path_error
from umat_surrogate.micro.generation import DataRecipe, discard_parts, simulate
from umat_surrogate.micro.strain_paths import Family
from umat_surrogate.validation.metrics import picp
from umat_surrogate.validation.references import recorded_problem

SEED = 2**31 + 77
COLUMNS = (
    "paths",
    "path_error",
    "mean_field_error",
    "worst_field_error",
    "picp",
    "mpiw",
    "flagged_steps",
    "missed_steps",
)
SETS, LAYOUTS = 8, 8  # independent sets, each of so many balanced layouts
FRACTIONS = (0.25, 0.4, 0.55)
PULSES = [0, 1, *[0.6, 1] * 20]


def plane_paths(problem):
    families = {
        "The paper's kind": Family("paper", 40),
        "Structure-like": Family("structure", 60, amplitude=0.16, min_amplitude=0.004),
        "33 cycles": Family("cyclic", 32),
        "200 cycles": Family("cyclic", 4, steps=1604, cycles=200, amplitude=0.015),
    }
    paths = DataRecipe(tuple(families.values()), problem, SEED).strains()
    paths = replace(paths, kind=np.repeat(list(families), [family.count for family in families.values()]))
    ends = np.random.default_rng(SEED).normal(size=(6, 1, 3)) * [0.2, 1, 1] @ [[1, 1, 0], [1, -1, 0], [0, 0, 1]]
    ends *= 0.35 * (1 + shear_mask(3)) / np.abs(ends).max(axis=2, keepdims=True)
    there_and_back = np.r_[np.linspace(0, 1, 71) ** 1.5, 1 - 0.3 * np.linspace(0, 1, 31)[1:] ** 1.5][:, None] * ends
    return join([paths, us.Paths(there_and_back, kind=np.full(6, "To 0.35 and partly back"))])


def solid_paths(problem):
    families = (
        Family("paper", 14, 60),
        Family("structure", 18, 40, 0.16, 0.004),
        Family("cyclic", 9, 84, cycles=10),
        Family("cyclic", 8, 268, cycles=33),
        Family("structure", 3, 50, 0.4, 0.16),
    )
    return DataRecipe(families, problem, SEED + 1).strains()


def ply_paths(problem, along=0.3, counts=(24, 10, 6), seed=SEED + 4, **given):
    """Of the kinds that it learned, within the range that its card claims."""
    box, told = np.array([1, 1, along, 1, 1, 1]), {"rate": (1e-5, 0.1), "parameters": given or None}
    families = (
        Family("structure", counts[0], 50, tuple(0.05 * box), 0.005, **told),
        Family("paper", counts[1], 50, tuple(0.03 * box), **told),
        Family("cyclic", counts[2], 164, tuple(0.015 * box), cycles=20, **told),
    )
    return DataRecipe(families, problem, seed).strains()


def fraction_paths(problem):
    parts = [ply_paths(problem, 0.5, (6, 3, 1), SEED + 25 + i, volume_fraction=x) for i, x in enumerate(FRACTIONS)]
    return replace(join(parts), kind=np.repeat([f"A fraction of {x}" for x in FRACTIONS], len(parts[0])))


def constants(material):
    at_rest = material.update(np.zeros((1, 6)), material.initial_state(1), conditions=us.Conditions(0.0))
    compliance = np.linalg.inv(at_rest.tangent[0])
    print("E1, E2, E3, G12, G13, G23:", (1 / compliance.diagonal()).round())
    print("nu12, nu31:", (-compliance[[1, 0], [0, 2]] / compliance[[0, 2], [0, 2]]).round(3))


def coupons(material):
    """The stress of uniaxial tests at three rates."""
    for name, component, end in (("Tension 11", 0, 0.04), ("Compression 11", 0, -0.04), ("Shear 13", 4, 0.04)):
        strain, control = np.zeros((3, 41, 6)), ["strain" if i == component else "stress" for i in range(6)]
        strain[..., component], rates = np.linspace(0, end, 41), np.array([1e-5, 1e-3, 0.1])
        history = us.drive(material, strain, control=control, time=np.abs(strain[..., component]) / rates[:, None])
        for rate, stress, status in zip(
            rates, history.stress[:, [5, 10, 20, 40], component], history.status, strict=True
        ):
            print(f"| {name} | {rate:g} | {' | '.join(f'{x:.0f}' for x in stress)} |", "flagged" * bool(status.any()))


def scattered_paths(problem):
    families = (
        Family("paper", 10, 60),
        Family("structure", 16, 40, 0.16, 0.004),
        Family("cyclic", 6, 84, cycles=10),
        Family("cyclic", 2, 202, cycles=33),
    )
    return DataRecipe(families, problem, SEED + 3).strains()


def reference(problem, paths, file, workers, **layouts):
    if not file.exists():
        parts = Path(f"{file}.parts")
        simulate(problem, paths, parts=parts, workers=workers, **layouts).write(file)
        discard_parts(parts)
    return us.read_paths(file)


def against_layouts(material, problem, paths, out, workers):
    """The sets differ by the noise that is left in their mean, which is no error of the model's."""
    sets = [
        reference(problem, paths, out / f"set{i}.npz", workers, repeats=LAYOUTS, balanced=True, seed=SEED + 10 + i)
        for i in range(SETS)
    ]
    names = ("stress", "stress_zz", "stress_var")
    data = replace(sets[0], **{name: np.mean([getattr(item, name) for item in sets], axis=0) for name in names})
    table(material, data)
    history = us.drive(material, data.strain, tangent=False)
    both = np.sqrt(history.epistemic_std**2 + np.var([item.stress for item in sets], axis=0, ddof=1) / SETS)
    for kind in dict.fromkeys(data.kind.tolist()):
        chosen = data.kind == kind
        mean, rows = data.stress[chosen], data.loaded[chosen]
        own = np.mean([path_error(item.stress[chosen], mean, rows) for item in sets]) / np.sqrt(SETS - 1)
        covered = picp(history.stress[chosen], both[chosen], mean, rows)
        print(f"{kind}: the means' own path_error is {own:.2f}; the band and their noise cover {covered:.3f}.")


class Guided:
    """The DNS with the model's tangent, which costs far less than its own and changes only the iterations."""

    components, plane = 3, "strain"

    def __init__(self, resolved, guide):
        self.resolved, self.guide = resolved, guide

    def initial_state(self, n):
        return np.hstack([self.guide.initial_state(n), self.resolved.initial_state(n)])

    def update(self, strain, state, tangent=True):
        guide = self.guide.update(strain, state[:, : self.guide.n_state], tangent)
        exact = self.resolved.update(strain, state[:, self.guide.n_state :], tangent=False)
        return replace(exact, tangent=guide.tangent, state=np.hstack([guide.state, exact.state]))


def pulsating_plate(material, **settings):
    return us.fem.solve(us.fem.plate_with_hole(2), material, PLATE, PULSES, 2, **settings).curve


def fe2_force(problem, out):
    if not (out / "pulsating.npy").exists():
        guide = us.load("composite", dtype="float32", residual=False)
        # The cell's own equilibrium is solved to 1e-3, so the structure's cannot be much tighter.
        np.save(out / "pulsating.npy", pulsating_plate(Guided(problem.material(), guide), tolerance=1e-3)["force_y"])
    return np.load(out / "pulsating.npy")


def table(material, data):
    print(f"| | {' | '.join(COLUMNS)} |\n{'|---' * (len(COLUMNS) + 1)}|")
    found = us.validate(material, data)
    for kind, scores in {**found["kinds"], "all": found}.items():
        print(f"| {kind} | {' | '.join(f'{scores[name]:.3g}' if name in scores else '' for name in COLUMNS)} |")
    if "true_aleatoric_std" in found:
        print("Aleatoric deviation over the true one:", np.divide(found["aleatoric_std"], found["true_aleatoric_std"]))


if __name__ == "__main__":
    material, out = us.load(sys.argv[1]), Path(sys.argv[2])
    problem, workers = recorded_problem(material.model), int(sys.argv[3]) if sys.argv[3:] else None
    draw = scattered_paths if problem.cell.per_path else plane_paths if problem.components == 3 else solid_paths
    if "volume_fraction" in material.needs:
        draw = fraction_paths
        for fraction in FRACTIONS:
            constants(us.load(sys.argv[1], parameters={"volume_fraction": fraction}))
    elif material.needs:
        draw = ply_paths
        constants(material)
        coupons(material)
    paths = draw(problem)
    if draw is scattered_paths:
        against_layouts(material, problem, paths, out, workers)
    else:
        table(material, reference(problem, paths, out / "reference.npz", workers))
    if draw in (solid_paths, ply_paths, fraction_paths):
        print("Every fifth path, on another layout:")
        other = replace(problem, cell=replace(problem.cell, seed=problem.cell.seed + 1))
        table(material, reference(other, paths.select(np.arange(0, len(paths), 5)), out / "other.npz", workers))
    if draw is plane_paths:
        exact, found = fe2_force(problem, out), pulsating_plate(material)["force_y"]
        error = 100 * np.abs(found - exact).max() / exact.max()
        print(f"The pulsating plate's force is at most {error:.2f} % of the peak from FE².")
