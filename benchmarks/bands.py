"""The figures of docs/how-to/trust.md: how default training's band holds on histories that it never saw.

Usage: python benchmarks/bands.py OUT [SEED ...]. It measures errors, not time, and resumes.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

import umat_surrogate as us
import umat_training
from umat_surrogate.validation.metrics import score

DATA = Path(__file__).parents[1] / "training/data/composite-high.npz"
TRAINED = 49
CURVE = [(0, 30), (0.002, 45), (0.006, 60), (0.015, 73), (0.04, 83), (1, 180)]
EPOXY = us.micro.Polymer(3760, 0.39, CURVE, 1.35, 0.3, 0.04, 1e-6)


def figures(material, data):
    history = us.drive(material, data.strain, tangent=False)
    found, rows = score(history, data), data.loaded[..., None]
    band, error, size = (
        np.linalg.norm(x * rows, axis=(1, 2))
        for x in (history.epistemic_std, history.stress - data.stress, data.stress)
    )
    return {
        "error": found["mean_field_error"],
        "coverage": found["picp"],
        "deviation over error": np.linalg.norm(band) / np.linalg.norm(error),
        "rank correlation": spearmanr(band / size, error / size)[0],
        "flagged steps": found["flagged_steps"],
        "missed steps": found["missed_steps"],
    }


def trial(out, seed):
    data = us.read_paths(DATA)
    smooth = np.random.default_rng(seed).permutation(np.flatnonzero(data.kind == "paper"))
    material = umat_training.train(data.select(smooth[:TRAINED]), out / f"seed{seed}", {"seed": seed})
    cycles = (data.kind == "cyclic") & (data.lengths == data.lengths[data.kind == "cyclic"].min())
    for name, paths in (
        ("its own kind", smooth[TRAINED:]),
        ("structure-like", data.kind == "structure"),
        ("cycles", cycles),
    ):
        found = figures(material, data.select(paths))
        print(f"Seed {seed}, {name}:", ", ".join(f"{key} {value:.3g}" for key, value in found.items()), flush=True)


def tension_alone(out, seed):
    """Six tests of an epoxy at one rate. Of other loads, the share of steps that are wrong, OK and outside the band."""
    ends, rise = np.random.default_rng(seed).uniform(0.02, 0.05, (6, 1)), np.linspace(0, 1, 31)

    def tests(course, rate):
        strain, time = ends * course, ends * np.abs(np.diff(course, prepend=0)).cumsum() / rate
        found = us.drive(EPOXY, strain[..., None] * np.eye(6)[0], control=["strain"] + ["stress"] * 5, time=time)
        return us.Paths(found.strain, found.stress, time=time)

    material = umat_training.train(tests(rise, 1e-2), out / f"tension{seed}", {"seed": seed})
    for name, data in (("reversed", tests(np.r_[rise, 1 - 2 * rise[1:]], 1e-2)), ("slowly", tests(rise, 1e-5))):
        found = us.predict(material, data)
        error = np.abs(found.stress - data.stress)[..., 0]
        wrong = error > 0.05 * np.abs(data.stress).max(axis=(1, 2))[:, None]
        trusted = (found.status == 0) & (error > 1.96 * found.epistemic_std[..., 0])
        print(f"Seed {seed}, {name}: wrong {wrong.mean():.3f}, and trusted {(wrong & trusted).mean():.3f}", flush=True)


if __name__ == "__main__":
    for seed in sys.argv[2:] or range(3):
        trial(Path(sys.argv[1]), int(seed))
        tension_alone(Path(sys.argv[1]), int(seed))
