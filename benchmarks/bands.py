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


if __name__ == "__main__":
    for seed in sys.argv[2:] or range(3):
        trial(Path(sys.argv[1]), int(seed))
